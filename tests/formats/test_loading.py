"""Every command takes a published name, a TOML file, an SBML file or file.py:Class."""

import pickle
import subprocess
import sys

import pytest

import stochvax as sv
from tests.support import ROOT, command, sir

SCRIPT = """
import stochvax as sv
from tests.support import sir

class Outbreak(sv.Scenario):
    beta: float = 0.3

    def build(self):
        return sir(beta=self.beta)

class Steered(Outbreak):
    def step(self, sim):
        pass

fast = Outbreak(beta=2)
plain = sir()

if __name__ == "__main__":
    raise SystemExit("this is only for running the script itself")
"""
SOURCES = [
    "sir.toml",
    "sir.xml",
    "variant.toml",
    "mine.py:Outbreak",
    "mine.py:fast",
    "mine.py:plain",
]


@pytest.fixture
def folder(tmp_path, write):
    sv.write_toml(sir(), tmp_path / "sir.toml")
    sv.write_sbml(sir(), tmp_path / "sir.xml")
    write("variant.toml", 'model = "sir.xml"\nsettings.beta = 9')
    write("mine.py", SCRIPT)
    return tmp_path


@pytest.mark.parametrize("source", SOURCES)
def test_each_kind_of_file_runs_with_other_settings(folder, source):
    options = ["--set", "beta=0.5", "--until", 30, "--engine", "ode", "--out", folder / "runs.h5"]
    assert command("run", folder / source, *options).status == 0
    expected = sv.simulate(sir(beta=0.5), times=[30], engine="ode").count("R").item()
    assert sv.load(folder / "runs.h5").count("R")[0, -1].item() == pytest.approx(expected)
    assert "beta" in command("list", folder / source).out


def test_scenarios_reach_a_process_that_has_none_of_their_files(folder, write):
    write("hsv.toml", 'model = "hsv2"\ntimes = [1, 2]\nsettings.kappa = 0.5')
    sent = [
        sv.read_scenario(folder / name).with_settings(beta=4) for name in [*SOURCES, "hsv.toml"]
    ]
    message = pickle.dumps(sent)
    for path in folder.iterdir():
        path.unlink()
    worker = (
        "import pickle, sys; scenarios = pickle.load(sys.stdin.buffer);"
        "pickle.dump([(repr(s), s.times, s.build()) for s in scenarios], sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", worker], input=message, capture_output=True, cwd=ROOT, check=True
    )
    assert pickle.loads(done.stdout) == [(repr(s), s.times, s.build()) for s in sent]
    assert {scenario.build().parameters["beta"] for scenario in sent} == {4}


def test_export_writes_the_scenario_that_was_asked_for(tmp_path):
    path = tmp_path / "hsv2.toml"
    assert (
        command("export", "hsv2", path, "--scenario", "no_vaccine", "--set", "mu=0.5").status == 0
    )
    assert sv.read_toml(path) == sv.published.HSV2.preset("no_vaccine", mu=0.5).build()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "hsv"], 'unknown model "hsv". Did you mean "hsv2"?'),
        (["run", "sri.toml"], 'no such file. Did you mean "sir.toml"?'),
        (["run", "sir.toml", "--set", "bta=1"], 'Did you mean "beta"?'),
        (["run", "sir.xml"], "--until"),
        (["run", "mine.py"], 'it defines "Outbreak", "Steered". Say which'),
        (["run", "mine.py:Outbrek"], 'Did you mean "Outbreak"?'),
        (["run", "broken.py:A"], "broken.py: line 2: ZeroDivisionError"),
        (["export", "mine.py:Steered", "out.toml"], "a file cannot hold code"),
        (["export", "hsv2", "out.json"], "end the name in .toml"),
        (["export", "hsv2", "sir.toml"], "exists"),
    ],
)
def test_a_wrong_source_gets_one_message(folder, write, monkeypatch, arguments, message):
    write("broken.py", "a = 1\nb = a / 0")
    monkeypatch.chdir(folder)
    ended = command(*arguments)
    assert ended.status == 2
    assert message in ended.err
