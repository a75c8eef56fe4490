"""Sweeps in memory: what they run, what they keep, and what they make of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochvax as sv
from stochvax.studies.sweeps import summary
from tests.support import ENGINES, FALSE_ALARM, command, sir

TIMES = [0, 20, 40]
DECAY = sv.Model(
    states=["A", "B"],
    axes={"sex": ["f", "m"]},
    parameters={"rate": {"f": 0.1, "m": 0.2}, "boost": 1, "left": "A[sex] / 100"},
    flows=[sv.Flow("decay", "A", "B", rate="boost * rate")],
    initial={"A": {"f": 100, "m": 50}},
    outcomes=[sv.Outcome("cost", flows={"decay": 3})],
)


def sweep(subject=None, **options):
    return sv.sweep(subject or sir(200), **{"times": TIMES, "seed": 1, "threads": 1} | options)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_run_is_the_one_that_simulate_gives(engine):
    scenarios, sets = {"slow": {}, "fast": {"gamma": 0.2}}, sv.grid(beta=[0.2, 0.5], gamma=[0.1])
    study = sweep(scenarios=scenarios, sets=sets, engine=engine, replicates=7)
    assert study.names == ("S", "I", "R", "infection", "recovery")
    assert study["I"].dims == ("scenario", "set", "replicate", "time")
    for name, changes in scenarios.items():
        for row, seed in enumerate(study.seeds):
            model = sir(200, beta=sets.beta[row], **changes)
            runs = sv.simulate(model, times=TIMES, engine=engine, replicates=7, seed=seed)
            ours = study["infection"].sel(scenario=name, set=row)
            assert np.array_equal(ours, runs.cumulative("infection"))


def test_scenarios_share_their_chance_and_sets_do_not():
    study = sweep(scenarios={"a": {}, "b": {}}, sets={"beta": [0.3, 0.3]}, replicates=20, keep="R")
    values = study["R"].values
    assert np.array_equal(values[0], values[1])
    assert not np.array_equal(values[:, 0], values[:, 1])
    assert study.summary(against="a")[["mean", "sd_chance"]].values.tolist() == [[0, 0]]


def test_measures_against_their_closed_forms():
    keep = {
        "count": sv.Measure(count="A", by="sex", at=2),
        "share": sv.Measure(prevalence="A", where={"sex": "m"}),
        "classes": sv.Measure(prevalence={}, by=["sex", "state"], at=2),
        "new": sv.Measure(incidence="decay", where={"sex": "f"}),
        "left": sv.Measure(count="left", by="sex", where={"sex": "m"}, at=2),
        "cost": "cost",
        "own": lambda runs: runs.count("B", by="sex").max("time").T,
    }
    study = sweep(DECAY, sets={"rate[m]": [0.5]}, keep=keep, times=[0, 1, 2], engine="ode")
    f, m = np.exp(-0.1 * np.arange(3)), np.exp(-0.5 * np.arange(3))
    expected = {
        "count": [100 * f[2], 50 * m[2]],
        "share": m,
        "classes": [[f[2], 1 - f[2]], [m[2], 1 - m[2]]],
        "new": -100 * np.diff(f, prepend=1),
        "left": [m[2] / 2],
        "cost": 3 * (150 - 100 * f - 50 * m),
        "own": [100 - 100 * f[2], 50 - 50 * m[2]],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(study[name][0, 0, 0], values, rtol=1e-6, atol=1e-9)


def test_parameter_uncertainty_and_chance_are_told_apart():
    """Survivors are binomial. With four replicates, a set's mean still holds much chance."""
    sets = sv.latin_hypercube({"boost": (0.9, 1.1)}, 400, seed=1)
    keep = {"A": sv.Measure(count="A", where={"sex": "f"})}
    row = sweep(DECAY, sets=sets, keep=keep, times=[7], replicates=4).summary().iloc[0]
    chances = np.exp(-0.7 * sets.boost)
    chance, parameters = (100 * chances * (1 - chances)).mean(), (100 * chances).var()
    limit = stats.norm.isf(FALSE_ALARM / 6)
    assert abs(row["mean"] - 100 * chances.mean()) < limit * row["se"]
    assert abs(row.sd_chance**2 - chance) < limit * chance * np.sqrt(2 / 1200)
    error = np.sqrt((2 * (chance / 4) ** 2 * (1 + 1 / 3) + parameters * chance) / 400)
    assert abs(row.sd_parameters**2 - parameters) < limit * error < chance / 4


def test_a_summary_made_in_blocks_is_that_of_the_whole(monkeypatch):
    study = sweep(sets=sv.grid(beta=[0.2, 0.3, 0.5]), replicates=25, keep="R")
    monkeypatch.setattr(summary, "BLOCK", 7)
    row, values = study.summary(at=20).iloc[0], study["R"].values[0, :, :, 1]
    assert row["mean"] == pytest.approx(values.mean())
    assert row.sd_chance**2 == pytest.approx(values.var(axis=1, ddof=1).mean())
    assert row["97.5% of runs"] == pytest.approx(np.quantile(values, 0.975))
    assert row["2.5% of sets"] == pytest.approx(np.quantile(values.mean(axis=1), 0.025))


def test_a_failing_set_is_recorded_and_loses_no_other():
    study = sweep(sets={"gamma": [-1, 0.1, "gama", 0.2]}, replicates=5, keep="R")
    assert study.failures[["set", "runs"]].values.tolist() == [[0, 5], [2, 5]]
    assert 'flow "recovery"' in study.failures.reason[0]
    assert "gama" in study.failures.reason[1]
    assert np.isnan(study["R"]).any(["scenario", "replicate", "time"]).values.tolist() == [1, 0] * 2
    assert study.summary().sets[0] == 2
    assert "10 runs failed" in " ".join(study.findings().notes)


def test_only_the_replicates_that_fail_are_lost():
    def picky(runs):
        final = runs.count("R").isel(time=-1)
        if (final % 5 == 0).any():
            raise ZeroDivisionError(f"at {final.values[final.values % 5 == 0][0]}")
        return final

    options = {"sets": sv.grid(beta=[0.3, 0.4, 0.5]), "replicates": 16}
    study, whole = sweep(keep={"R": picky}, **options), sweep(keep="R", **options)["R"][..., -1]
    assert np.array_equal(study["R"], whole.where(whole % 5 != 0), equal_nan=True)
    firsts = [f"ZeroDivisionError: at {row[row % 5 == 0][0]:.0f}" for row in whole.values[0]]
    assert study.failures.reason.tolist() == firsts


def test_a_scenario_that_reacts_is_swept_with_its_presets():
    class Closing(sv.Scenario):
        times = TIMES
        presets = {"never": {"closes": False}, "closing": {}}  # noqa: RUF012
        step_interval = 10
        closes: bool = True
        beta: float = 0.3

        def build(self):
            return sir(beta=self.beta)

        def step(self, sim):
            if self.closes and sim.time >= 20:
                sim.set_parameters(beta=0)

    study = sv.sweep(Closing(), scenarios=["never", "closing"], sets={"beta": [0.2]}, engine="ode")
    new = study["infection"].diff("time").isel(time=-1).squeeze()
    assert new.sel(scenario="never") > 100
    assert new.sel(scenario="closing") == 0


def test_functions_can_read_histories():
    def infected(runs):
        return np.bincount(runs.infections().replicate, minlength=runs.replicates)

    keep = {"people": infected, "count": sv.Measure(cumulative="infection", at=40)}
    study = sweep(engine="individuals", histories=True, keep=keep, replicates=4)
    assert np.array_equal(study["people"], study["count"])


def test_a_latin_hypercube_has_one_value_in_each_interval():
    law = stats.gamma(3)
    table = sv.latin_hypercube({"a": (2, 4), "b": law}, 50)
    for shares in ((table.a - 2) / 2, law.cdf(table.b)):
        assert sorted(np.floor(50 * shares)) == list(range(50))
    assert table.equals(sv.latin_hypercube({"a": (2, 4), "b": law}, 50, seed=table.attrs["seed"]))


def test_correlations_against_their_definitions():
    random = np.random.default_rng(1)
    inputs = pd.DataFrame(random.random((60, 3)), columns=list("abc")).assign(fixed=1)
    inputs["b"] += inputs.a
    result = np.exp(3 * inputs.a - inputs.b) + random.normal(0, 0.5, 60)
    for name in "abc":
        pearson = stats.pearsonr(inputs[name], result)
        ours = sv.correlations(inputs, result, method="pearson").loc[name]
        theirs = [pearson.statistic, *pearson.confidence_interval(), pearson.pvalue]
        np.testing.assert_allclose(ours[["correlation", "low", "high", "p_value"]], theirs)
        ours = sv.correlations(inputs, result[::-1], method="rank").loc[name]
        theirs = stats.spearmanr(inputs[name], result)
        np.testing.assert_allclose(ours[["correlation", "p_value"]], theirs)
        others = inputs.drop(columns=name).rank().to_numpy()
        both = np.column_stack([inputs[name].rank(), result.rank()])
        left = both - others @ np.linalg.lstsq(others, both)[0]
        partial = sv.correlations(inputs, result).correlation[name]
        assert partial == pytest.approx(np.corrcoef(left.T)[0, 1])
    assert sv.correlations(inputs, inputs.c**3).correlation.tolist() == [1, 0, 0]


def test_partial_rank_intervals_cover_an_input_with_no_effect():
    """With 30 inputs and 50 sets, an interval that ignored the other inputs would cover 78%."""
    random, covered = np.random.default_rng(1), 0
    for _ in range(150):
        inputs = pd.DataFrame(random.random((50, 30)))
        row = sv.correlations(inputs, inputs[1] + random.random(50)).loc["0"]
        covered += row.low < 0 < row.high
    assert stats.binomtest(covered, 150, 0.95).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": {"bta": [1]}}, 'sets: unknown parameter "bta". Did you mean "beta"'),
        ({"sets": {"beta": [1, 2], "gamma": [1]}}, "same length"),
        ({"sets": {"beta": [1, np.nan]}}, "no value in row 1"),
        ({"sets": [{"beta": 1}, {"gamma": 1}]}, "only one of rows"),
        ({"sets": {"beta[f]": [1]}}, "not given by label"),
        ({"sets": {"gamma": [-1, -2]}}, 'all 2 runs that were tried failed.*flow "recovery"'),
        ({"sets": {"beta": [1]}, "scenarios": {"a": {"beta": 2}}}, "never be used"),
        ({"scenarios": {"a": {"gama": 2}}}, 'scenario "a": unknown parameter'),
        ({"scenarios": ["a"]}, 'unknown scenario "a"'),
        ({"keep": "infections"}, 'Did you mean "infection"'),
        ({"keep": {"x": sv.Measure(count="I", at=21)}}, "nearest is 20"),
        ({"keep": {"x": lambda runs: runs.count("I").mean("replicate")}}, "lost the dimension"),
        ({"keep": {"x": lambda runs: 1.0}}, "one for each"),
        ({"executor": "process"}, 'Did you mean "processes"'),
        ({"executor": map}, "concurrent.futures"),
        ({"replicates": 10**12}, "out="),
        ({"times": [3, 1]}, "must increase"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(sv.ModelError, match=message):
        sweep(**options)


def test_the_command_gives_what_python_gives(tmp_path):
    (tmp_path / "sets.csv").write_text("K;country\n0,05;Norway\n0,1;Greece\n")
    ended = command(
        *("sweep", "pneumococcus", "--engine", "ode", "--until", 12, "--keep", "V:vaccine"),
        *("--scenario", "ramp", "--scenario", "rho=0.1,VE=0.5", "--against", "ramp"),
        *("--grid", "p0=0.2,0.4", "--range", "R0=2:3", "--size", 2),
        *(
            "--table",
            tmp_path / "sets.csv",
            "--out",
            tmp_path / "a.h5",
            "--csv",
            tmp_path / "a.csv",
        ),
    )
    assert ended.status == 0, ended.err
    study = sv.load(tmp_path / "a.h5")
    assert len(study.sets.drop_duplicates()) == 8
    scenario = sv.published.Pneumococcus(rho=0.1, VE=0.5, **study.sets.iloc[5])
    runs = scenario.run(engine="ode", times=[0, 6, 12])
    assert np.array_equal(study["V:vaccine"][1, 5], runs.count("V", by="vaccine"))
    written = pd.read_csv(tmp_path / "a.csv")["mean"]
    np.testing.assert_allclose(written, study.summary(against="ramp")["mean"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--range", "R0=2:3"], "--size"),
        (["--range", "R0=2", "--size", "3"], "LOW:HIGH"),
        (["--range", "R0=3:2", "--size", "3"], "not below"),
        (["--grid", "R0=2,,3"], "empty item"),
        (["--grid", "R0=2", "--set", "R0=3"], "both set and varied"),
        (["--grid", "R0=2", "--range", "R0=2:3", "--size", "3"], "varied twice"),
        (["--against", "ramp"], "two scenarios"),
    ],
)
def test_bad_commands(arguments, message):
    ended = command("sweep", "pneumococcus", *arguments)
    assert ended.status == 2
    assert message in ended.err
