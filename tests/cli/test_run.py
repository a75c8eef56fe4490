import pandas as pd
import pytest

import stochvax as sv
from tests.support import command

RUN = ("run", "gonorrhoea-england")


def test_the_main_job_prints_our_mean_beside_the_ode_and_the_paper():
    ended = command(*RUN, "--replicates", 4, "--seed", 1)
    assert ended.status == 0
    assert "36,905,024 people" in " ".join(ended.out.split())
    assert "95% interval" in ended.out
    every_age = next(line for line in ended.out.splitlines() if line.startswith("  all"))
    assert "50,096" in every_age
    assert "50,000 (31,000 to 80,000)" in every_age


def test_every_option_reaches_the_run_and_the_files(tmp_path):
    out, csv = tmp_path / "runs.h5", tmp_path / "runs.csv"
    options = (
        "--scenario C --engine tau --replicates 3 --population 1e6 --years 2.5 --seed 7 --threads 1"
    )
    ended = command(*RUN, *options.split(), "--set", "efficacy=0.5", "--out", out, "--csv", csv)
    assert ended.status == 0
    assert "Wrote" in ended.err
    runs = sv.load(out)
    assert (runs.engine, runs.replicates, runs.seed, runs.times.tolist()) == (
        "tau",
        3,
        7,
        [0, 1, 2, 2.5],
    )
    assert [runs.settings[name] for name in ("booster_uptake", "efficacy", "population")] == [
        0.4,
        0.5,
        10**6,
    ]
    assert set(pd.read_csv(csv).time) == {0, 1, 2, 2.5}
    assert "exists" in command(*RUN, "--out", out).err


def test_list():
    assert "gonorrhoea-england" in command("list").out
    assert "cohort_uptake" in command("list", "gonorrhoea-england").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run gonorrhea-england", 'Did you mean "gonorrhoea-england"'),
        ("run gonorrhoea-england --set eficacy=1", 'Did you mean "efficacy"'),
        ("run gonorrhoea-england --set efficacy=high", "must be a number"),
        ("run gonorrhoea-england --set efficacy", "NAME=VALUE"),
        ("run gonorrhoea-england --set cohort_uptake=85", "85"),
        ("run gonorrhoea-england --scenario Z", 'unknown scenario "Z"'),
        ("run gonorrhoea-england --population -5", "population"),
        ("run gonorrhoea-england --years 0", "must end after"),
        ("run gonorrhoea-england --replicates 100000000", "GB of memory"),
        ("run gonorrhoea-england --out nowhere/runs.h5", "no folder"),
    ],
)
def test_bad_input_gets_one_message_and_status_two(arguments, message):
    ended = command(*arguments.split())
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err
    assert len(ended.err.splitlines()) == 1
