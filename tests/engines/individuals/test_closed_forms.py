"""Durations and traits against theory. Each statistical check has the error rate FALSE_ALARM."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import stochvax as sv
from tests.support import FALSE_ALARM, fit, last, mean_fits, sir

# Each has a mean of 1.
SHAPES = {
    "gamma": (2.5, stats.gamma(2.5, scale=0.4)),
    "weibull": (0.7, stats.weibull_min(0.7, scale=1 / math.gamma(1 + 1 / 0.7))),
    "lognormal": (0.8, stats.lognorm(0.8, scale=math.exp(-0.32))),
    "beta": ((2, 6), stats.beta(2, 6, scale=4)),
}


def run(model, times, **options):
    return sv.simulate(model, times=times, engine="individuals", seed=1, threads=1, **options)


def waiting(*personal, rate=0.5, people=20_000, **more):
    """People who wait to recover, and meanwhile change group."""
    return sv.Model(
        states=["I", "R"],
        axes={"group": ["a", "b"]},
        flows=[
            sv.Flow("recovery", "I", "R", rate=rate),
            sv.Flow(
                "drift", {"state": "I", "group": "b"}, {"group": "a"}, rate=more.pop("drift", 1)
            ),
        ],
        events=[sv.Pulse("move", {"group": "a"}, {"group": "b"}, fraction=0.5, at=[0.5, 1.5])],
        personal=personal,
        initial=[sv.People({"state": "I", "group": "a"}, people)],
        **more,
    )


def recoveries(model):
    return run(model, [1000], histories=True).histories().query("flow == 'recovery'")["time"]


def final_sizes(susceptible, contact, transform):
    """The law of the number infected by one case (Ball 1986). `transform` is E exp(-x period)."""
    chances = []
    for size in range(susceptible + 1):
        escape = transform(contact * (susceptible - size))
        earlier = sum(
            special.comb(susceptible - k, size - k) * chance / escape ** (k + 1)
            for k, chance in enumerate(chances)
        )
        chances.append((special.comb(susceptible, size) - earlier) * escape ** (size + 1))
    return np.array(chances)


def exponential(x):
    return 1 / (1 + 10 * x)


@pytest.mark.parametrize(
    ("personal", "transform"),
    [
        ([], exponential),
        ([sv.Duration("recovery", "weibull", shape=1)], exponential),
        ([sv.Duration("recovery", "fixed")], lambda x: math.exp(-10 * x)),
        ([sv.Duration("recovery", "gamma", shape=0.5)], lambda x: (1 + 20 * x) ** -0.5),
    ],
)
def test_the_final_size_has_its_exact_law(personal, transform):
    sizes = last(run(sir(15, 1, 0.2, personal=personal), [1e4], replicates=1200).count("R")) - 1
    assert fit(sizes, final_sizes(14, 0.2 / 15, transform)) > FALSE_ALARM
    assert fit(sizes, final_sizes(14, 0.2 / 15, lambda x: (1 + 5 * x) ** -2)) < FALSE_ALARM


@pytest.mark.parametrize("distribution", SHAPES)
def test_a_wait_has_its_distribution_through_moves_on_another_axis(distribution):
    shape, law = SHAPES[distribution]
    waits = recoveries(waiting(sv.Duration("recovery", distribution, shape=shape)))
    assert stats.kstest(waits / 2, law.cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("distribution", SHAPES)
def test_a_staggered_wait_is_what_is_left_in_a_steady_state(distribution):
    shape, law = SHAPES[distribution]
    waits = recoveries(waiting(sv.Duration("recovery", distribution, shape=shape, staggered=True)))
    grid = np.linspace(0, 60, 60_001)
    left = np.append(0, np.cumsum(law.sf(grid[1:] - 0.0005)) * 0.001)
    assert stats.kstest(waits / 2, lambda x: np.interp(x, grid, left)).pvalue > FALSE_ALARM


def test_without_a_clock_the_next_to_go_is_anyone():
    model = waiting()
    table = run(model, [1000], histories=True).histories().query("flow == 'recovery'")
    assert stats.kstest(table["time"] / 2, "expon").pvalue > FALSE_ALARM
    assert stats.spearmanr(table["person"], table["time"]).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("rate", "ends"),
    [
        (0.5, {2}),
        # Those who move at 0.5 are a quarter through, and those who move at 1.5 three quarters.
        ({"a": 0.5, "b": 0.25}, {2, 2.5, 3.5}),
        (sv.Steps({0: 0.5, 1: 0, 3: 0.25}), {5}),
        (sv.Steps({0: {"a": 0.5, "b": 0}, 4: 1}), {2, 4.25, 4.75}),
    ],
)
def test_a_fixed_wait_goes_on_at_the_pace_of_the_moment(rate, ends):
    model = waiting(sv.Duration("recovery", "fixed"), rate=rate, people=100, drift=0)
    assert set(recoveries(model).round(9)) == ends


def test_a_named_move_starts_the_wait_again():
    model = waiting(sv.Duration("recovery", "fixed", restarts="move"), people=100, drift=0)
    assert set(recoveries(model)) == {2, 2.5, 3.5}


def test_people_age_on_their_birthdays_and_are_replaced():
    model = sv.Model(
        states=["S"],
        axes={"age": [0, 1, 2]},
        flows=[sv.Ageing("age", 0.1, newborn="S")],
        personal=[sv.Duration(name, "fixed") for name in ("ageing", "ageing out")],
        initial=[sv.People({"age": 0}, 5)],
    )
    runs = run(model, [turn / 10 for turn in range(30)], histories=True)
    np.testing.assert_array_equal(runs.count(by="age")[0], 5 * np.tile(np.eye(3), (10, 1)))
    people = runs.people().dropna(subset="left")
    np.testing.assert_allclose(people["left"] - people["arrived"], np.full(45, 0.3))


@pytest.mark.parametrize("engine", ["ode", "gillespie", "tau", "individuals"])
def test_a_whole_gamma_shape_runs_on_every_engine_with_its_stages_unseen(engine):
    model = waiting(sv.Duration("recovery", "gamma", shape=4), people=2000)
    runs = sv.simulate(model, times=[1, 2, 3], engine=engine, replicates=20, seed=1)
    recovered, expected = runs.count("R").values, 2000 * stats.gamma(4, scale=0.5).cdf([1, 2, 3])
    if engine == "ode":
        np.testing.assert_allclose(recovered[0], expected, rtol=1e-6)
    else:
        assert mean_fits(recovered, expected, slack=10 * (engine == "tau"))
    np.testing.assert_allclose(runs.cumulative("recovery"), recovered)
    assert set(runs.summary()["name"]) == {"I", "R", "recovery", "drift", "move"}


def test_erlang_waits_share_an_axis_and_can_be_staggered():
    model = sv.Model(
        states=["E", "I", "R"],
        flows=[sv.Flow("onset", "E", "I", rate=1), sv.Flow("recovery", "I", "R", rate=0.5)],
        personal=[
            sv.Duration("onset", "gamma", shape=2, staggered=True),
            sv.Duration("recovery", "gamma", shape=4),
        ],
        initial={"E": 1},
    )
    assert model.space.size == 3 * 4
    recovered = sv.simulate(model, times=[1, 3], engine="ode").count("R")[0]
    either = [stats.gamma(stages, scale=0.5).cdf([1, 3]) for stages in (5, 6)]
    np.testing.assert_allclose(recovered, np.mean(either, axis=0), rtol=1e-6)


def test_erlang_stages_settle_in_an_equilibrium_and_give_r0():
    model = sv.Model(
        states=["S", "I"],
        flows=[sv.Flow("infection", "S", "I", rate="I / N"), sv.Flow("cure", "I", "S", rate=0.25)],
        personal=[sv.Duration("cure", "gamma", shape=3)],
        initial=sv.Equilibrium({"S": 990, "I": 10}),
        infected=["I"],
    )
    np.testing.assert_allclose(sv.simulate(model, times=[0, 1], engine="ode").count("I"), 750)
    assert sv.r0(model) == pytest.approx(4)


@pytest.mark.parametrize("shape", [0.1, 2.0])
def test_gamma_risk_thins_out_those_at_most_risk(shape):
    trait = sv.Trait("risk", "recovery", "gamma", shape=shape)
    runs = run(waiting(trait, drift=0), [40], histories=True)
    waits = runs.histories().query("flow == 'recovery'").set_index("person")["time"]
    edges = np.array([0, 0.1, 0.3, 1, 2, 4, 10, 40])
    observed = [*np.histogram(waits, edges)[0], 20_000 - len(waits)]
    chances = -np.diff((1 + 0.5 * edges / shape) ** -shape, append=0)
    assert stats.chisquare(observed, 20_000 * chances).pvalue > FALSE_ALARM
    # Those at high risk have all gone, each after an exponential wait at their own rate.
    risk = runs.people().query("risk > 1")["risk"]
    assert stats.kstest(0.5 * risk * waits[risk.index], "expon").pvalue > FALSE_ALARM


def test_gamma_risk_gives_the_smaller_final_size_of_theory():
    model = sir(10_000, 100, personal=[sv.Trait("risk", "infection", "gamma", shape=0.5)])
    share = optimize.brentq(lambda z: 1 - 0.99 * (1 + 3 * z / 0.5) ** -0.5 - z, 0.1, 1)
    assert mean_fits(last(run(model, [1e4], replicates=20).count("R")), 10_000 * share)


def test_traits_multiply_and_act_only_where_they_are_meant_to():
    model = waiting(
        sv.Trait("risk", "recovery", "beta", shape=(5, 5)),
        sv.Trait("response", "recovery", "lognormal", shape=0.5, where={"group": "b"}),
        rate=sv.Steps({0: 0, 2: 1}),
        drift=0,
    )
    runs = run(model, [1e4], histories=True)
    table = runs.histories().query("flow == 'recovery'").merge(runs.people(), on="person")
    hazard = table["risk"] * table["response"].where(table["from_group"] == "b", 1)
    assert len(table) == 20_000
    assert stats.kstest(hazard * (table["time"] - 2), "expon").pvalue > FALSE_ALARM


@pytest.mark.parametrize(("distribution", "shape"), [("fixed", None), ("gamma", 3)])
def test_a_trait_sets_the_pace_of_a_duration(distribution, shape):
    model = waiting(
        sv.Duration("recovery", distribution, shape=shape),
        sv.Trait("pace", "recovery", "gamma", shape=9),
        rate=sv.Steps({0: 0, 1: 0.5}),
        people=5000,
    )
    runs = run(model, [1e3], histories=True)
    table = runs.histories().query("flow == 'recovery'").merge(runs.people(), on="person")
    waits = (table["time"] - 1) * table["pace"] / 2
    if shape is None:
        np.testing.assert_allclose(waits, np.ones(5000))
    else:
        assert stats.kstest(3 * waits, stats.gamma(3).cdf).pvalue > FALSE_ALARM


def test_someone_alone_keeps_their_own_rate_through_moves_in_place():
    model = sv.Model(
        states=["A"],
        flows=[sv.Flow("visit", "A", "A", rate=1)],
        personal=[sv.Trait("keenness", "visit", "gamma", shape=4)],
        initial={"A": 1},
    )
    runs = run(model, [1000], replicates=10, histories=True)
    expected = 1000 * runs.people()["keenness"].to_numpy()
    assert np.all(abs(last(runs.cumulative("visit")) - expected) < 4.5 * np.sqrt(expected))


def test_a_wait_that_ends_as_its_rate_stops_still_branches():
    ends = {"state": {"R": 0.25, "D": 0.75}}
    model = sv.Model(
        states=["I", "R", "D"],
        flows=[sv.Flow("end", "I", {}, rate=sv.Steps({0: 1, 1: 0}), shares=ends)],
        personal=[sv.Duration("end", "fixed")],
        initial={"I": 1000},
    )
    runs = run(model, [1])
    assert runs.count("I").item() == 0
    assert stats.binomtest(runs.count("R").item(), 1000, 0.25).pvalue > FALSE_ALARM
