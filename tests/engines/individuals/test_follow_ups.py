"""Delivery that depends on a person's past, and steering chosen people."""

import numpy as np
import pytest
from scipy import stats

import stochvax as sv
from tests.support import FALSE_ALARM


def programme(*personal, deliveries=None, duration=3, take=None):
    return sv.Model(
        states=["S", "I"],
        parameters={"years": duration},
        flows=[sv.Flow("diagnosis", "I", "S", rate=1)],
        vaccines=[sv.Vaccine("jab", duration="years", take=take)],
        deliveries=[sv.Continuous("first", rate=1, until=2)] if deliveries is None else deliveries,
        personal=[sv.Duration("jab waning", "fixed"), *personal],
        initial={"I": 2000},
    )


def run(model, end=30):
    return sv.simulate(model, times=[end], engine="individuals", seed=1, histories=True)


def times(runs, flow):
    return runs.histories().query("flow == @flow").set_index("person")["time"]


def test_a_booster_comes_five_years_after_ones_own_dose():
    runs = run(programme(sv.FollowUp("booster", {}, vaccine="jab", after="first", delay=5)))
    first = times(runs, "first").sort_index()
    assert len(first) > 1000
    np.testing.assert_allclose(times(runs, "booster").sort_index(), first + 5)
    assert runs.cumulative("jab waning").item() == 2 * len(first)


def test_a_booster_can_repeat_and_starts_protection_afresh():
    booster = sv.FollowUp("booster", {}, vaccine="jab", after=["first", "booster"], delay=2)
    runs = run(programme(booster), 21)
    assert runs.cumulative("jab waning").item() == 0
    assert runs.cumulative("booster").item() == ((21 - times(runs, "first")) // 2).sum()


def test_vaccination_on_diagnosis_has_its_coverage_and_its_take():
    offer = sv.FollowUp("offer", {}, vaccine="jab", after="diagnosis", fraction=0.6)
    runs = run(programme(offer, deliveries=[], take=0.5))
    doses = times(runs, "offer")
    np.testing.assert_array_equal(doses, times(runs, "diagnosis")[doses.index])
    ends = runs.count(by="jab").sel(jab=["never", "failed", "waned"]).values.ravel()
    assert stats.chisquare(ends, [800, 600, 600]).pvalue > FALSE_ALARM


def test_an_offer_is_made_only_to_those_who_are_eligible_when_it_falls_due():
    offer = sv.FollowUp("offer", "I", vaccine="jab", after="first", delay=1, fraction="t < 2")
    runs = run(programme(offer))
    due = times(runs, "first") + 1
    eligible = due[(due < times(runs, "diagnosis")[due.index]) & (due < 2)]
    assert sorted(times(runs, "offer").index) == sorted(eligible.index) != []


def test_a_dose_at_entry_is_followed_up_but_not_in_whoever_takes_the_seat():
    model = sv.Model(
        states=["S"],
        flows=[sv.Flow("birth", {}, "S", rate=0.5, replaces=True)],
        vaccines=[sv.Vaccine("jab")],
        deliveries=[sv.Routine("infant", on="birth", coverage=0.5)],
        personal=[sv.FollowUp("booster", {}, vaccine="jab", after="infant", delay=1)],
        initial={"S": 500},
    )
    runs = run(model, 10)
    people = runs.people().fillna({"left": 10})
    due = people.query("to_jab == 'protected' and left > arrived + 1")
    np.testing.assert_allclose(times(runs, "booster").sort_index(), due["arrived"] + 1)


def test_a_change_of_parameter_sets_a_new_pace_for_clocks_that_are_running():
    model = programme(deliveries=[sv.Campaign("round", coverage=1, at=0)], duration=4)
    simulation = sv.Simulation(model, engine="individuals", seed=1, histories=True)
    simulation.advance(1)
    simulation.set_parameters(years=8)
    simulation.advance(30)
    assert set(times(simulation.runs(), "jab waning")) == {7}


@pytest.mark.parametrize("personal", [[], [sv.Duration("jab waning", "fixed")]])
def test_a_pulse_can_act_on_chosen_people(personal):
    model = sv.Model(
        states=["S"],
        vaccines=[sv.Vaccine("jab", duration=1e9 if not personal else 3)],
        deliveries=[sv.Campaign("call", coverage=1, at=[])],
        personal=personal,
        initial={"S": 100},
        outcomes=[sv.Outcome("cost", flows={"call": 2}, discount=0.1)],
    )
    simulation = sv.Simulation(model, engine="individuals", seed=1)
    simulation.advance(1)
    simulation.pulse("call", people=[3, 50])
    simulation.pulse("call", people=[3, 99])
    assert list(simulation.people().query("jab == 'protected'").index) == [3, 50, 99]
    assert simulation.outcome("cost") == pytest.approx(6 * np.exp(-0.1))
    simulation.advance(4)
    assert simulation.count({"jab": "waned"}) == 3 * len(personal)
