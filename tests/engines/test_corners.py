"""Corners where a step, a rounding or an order of names could change the answer."""

import numpy as np
import pytest

import stochvax as sv
from stochvax import Flow, Pulse
from tests.support import ENGINES, last, mean_fits

every_engine = pytest.mark.parametrize("engine", ENGINES)


def model(initial, *flows, states="SAB", **more):
    return sv.Model(states=list(states), flows=flows, initial=initial, **more)


def at_end(declared, end, engine, state, replicates=20):
    runs = sv.simulate(declared, times=[end], engine=engine, replicates=replicates, seed=1)
    return last(runs.count(state))


def test_a_leap_does_not_pass_over_an_epidemic_that_is_still_latent():
    seir = model(
        {"S": 20_000},
        Flow("import", None, "E", total_rate=0.2),
        Flow("infection", "S", "E", rate="1.5 * I / N"),
        Flow("onset", "E", "I", rate=0.5),
        Flow("recovery", "I", "R", rate=0.5),
        Flow("dose", "S", "V", rate="0.001 + 2 * I / N"),
        states="SEIRV",
    )
    tau, exact = (at_end(seir, 100, engine, "V", 100) for engine in ("tau", "gillespie"))
    assert mean_fits(tau - exact, 0, slack=0.005 * exact.mean())


def test_a_leap_follows_a_changing_rate_out_of_a_compartment_that_is_still_empty():
    filling = model({}, Flow("in", None, "A", total_rate=1e4), Flow("on", "A", "B", rate="0.1 * t"))
    assert mean_fits(at_end(filling, 10, "tau", "A"), at_end(filling, 10, "ode", "A"), slack=50)


def test_a_leap_is_short_enough_for_the_discount():
    cost = sv.Outcome("cost", flows=["go"], discount=0.035)
    slow = model({"S": 1e6}, Flow("go", "S", "A", rate=0.001), outcomes=[cost])
    runs = sv.simulate(slow, times=[100], engine="tau", replicates=20, seed=1)
    assert mean_fits(last(runs.outcome("cost")), 1000 / 0.036 * -np.expm1(-3.6), slack=30)


@pytest.mark.parametrize("name", ["a booster", "the booster"])
@pytest.mark.parametrize(("source", "expected"), [("A", 1000), ("S", 750)])
def test_spent_supplies_feed_each_other_and_share_arrivals(name, source, expected):
    flows = [
        Flow("birth", None, "S", total_rate=10),
        Flow("first", "S", "A", total_rate=100),
        Flow(name, source, "B", total_rate=300),
    ]
    assert at_end(model({}, *flows), 100, "ode", "B") == pytest.approx(expected)


@every_engine
def test_remainders_and_floors_are_exact_on_whole_numbers(engine):
    events = [
        Pulse("weekly", None, "A", number="t % 7 == 1", every=1),
        Pulse("squares", None, "B", number="floor(S / 49)", at=1),
    ]
    counted = model({"S": 49}, events=events)
    assert [at_end(counted, 364, engine, state, 1) for state in "AB"] == [52, 1]


def test_the_ode_sees_a_faint_burst_in_a_large_population():
    faint = model({"S": 1e8}, Flow("go", "S", "A", rate="1e-6 * exp(-(t - 500) ^ 2)"))
    assert at_end(faint, 1000, "ode", "A") == pytest.approx(100 * np.pi**0.5, rel=1e-5)


def test_the_stiff_solver_sees_bursts_and_bad_rates():
    def stiff(rate):
        fast = [Flow("there", "A", "B", rate=1e4), Flow("back", "B", "A", rate=1e4)]
        return model({"S": 1000, "A": 100}, *fast, Flow("go", "S", None, rate=rate))

    left = at_end(stiff("exp(-(t - 500) ^ 2)"), 1000, "ode", "S")
    assert left == pytest.approx(1000 * np.exp(-(np.pi**0.5)), rel=1e-5)
    with pytest.raises(sv.ModelError, match='flow "go" from S: the rate is -'):
        at_end(stiff("0.001 * (1 - t / 400)"), 1000, "ode", "S")


def test_outputs_do_not_change_the_order_or_the_size_of_pulses():
    events = [
        Pulse("first", "S", "A", fraction=1, at=1),
        Pulse("second", "S", "B", fraction="t > 0.9", every=1 / 3),
        Pulse("third", None, "A", number=sv.Steps({0: 0, 0.9: 5}), at=0.9),
    ]
    for times in ([2], [1, 2], np.arange(6) * 0.3):
        runs = sv.simulate(model({"S": 100}, events=events), times=times)
        assert last(runs.count("A")) == 105


def test_a_programme_that_begins_at_the_start_is_no_part_of_a_cycles_equilibrium():
    flows = [Flow("dose", "S", "A", rate="0.5 * (t >= 0)"), Flow("waning", "A", "S", rate=0.1)]
    yearly = Pulse("loss", "A", "S", fraction=0.01, every=1)
    assert at_end(model(sv.Equilibrium({"S": 1000}), *flows, events=[yearly]), 0, "ode", "A") == 0


def test_a_fraction_of_a_person_keeps_its_mean_beside_a_billion():
    assert mean_fits(at_end(model({"S": 1e9, "A": 0.4}), 0, "tau", "A", 1000), 0.4)


def test_what_cannot_be_right_is_refused():
    with pytest.raises(sv.ModelError, match=r"2\^53"):
        at_end(model({"S": 100}, Flow("birth", None, "S", total_rate="S")), 45, "tau", "S", 1)
    with pytest.raises(sv.ModelError, match="must add up to 1"):
        model({}, Flow("go", "S", {}, rate=1, shares={"state": {"A": "0.5 + t", "B": 0.5}}))
    with pytest.raises(sv.ModelError, match="Count time from 0"):
        model({}, start=1.7e12)
    young = Flow("go", {"age": [0, 1]}, "A", rate={0: 0, 1: 100})
    with pytest.raises(sv.ModelError, match="Say which"):
        model({}, young, axes={"age": [0, 1, 2], "dose": [0, 1]})


def test_a_count_too_large_for_whole_floats_is_refused():
    births = [Flow("birth", None, "S", total_rate=1e4)]
    model = sv.Model(states=["S"], flows=births, initial={"S": 2**53 - 100})
    with pytest.raises(sv.ModelError, match=r"2\^53"):
        sv.simulate(model, times=np.linspace(0, 1, 5001), seed=1)


def test_events_too_close_for_the_clock_are_refused():
    def moved(start, engine):
        flows = [Flow("move", "A", "B", rate=1)]
        model = sv.Model(states=["A", "B"], flows=flows, initial={"A": 10**13}, start=start)
        return sv.simulate(model, times=[start + 2e-7], engine=engine, seed=1).count("B").item()

    with pytest.raises(sv.ModelError, match="too close together"):
        moved(2020, "gillespie")
    # Five standard deviations, for a false alarm of 1 in a million.
    assert [moved(0, "gillespie"), moved(2020, "tau")] == pytest.approx([2e6] * 2, abs=7100)
