from math import exp

import numpy as np
import pytest
from scipy import stats

import stochvax as sv
from tests.model.vaccines.cohorts import EVERYONE, PEOPLE, close, cohort, labelled, solve
from tests.support import ENGINES, FALSE_ALARM, STOCHASTIC, fit, last

LEAKY = sv.Vaccine("vaccine", susceptibility={"infection": 0.5})
ALL_OR_NOTHING = sv.Vaccine("vaccine", take=0.5, susceptibility={"infection": 1})
BOTH = sv.Vaccine("vaccine", take=0.8, susceptibility={"infection": 0.75})
ATTACK_RATES = {
    LEAKY: 1 - exp(-1),
    ALL_OR_NOTHING: 0.5 * (1 - exp(-2)),
    BOTH: 0.8 * (1 - exp(-0.5)) + 0.2 * (1 - exp(-2)),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("vaccine", ATTACK_RATES, ids=["leaky", "all or nothing", "both"])
def test_take_and_degree_give_different_attack_rates(vaccine, engine):
    model = cohort(vaccine, EVERYONE, hazard=2)
    runs = sv.simulate(model, times=[1], engine=engine, replicates=400, seed=1, threads=1)
    infected, chance = last(runs.count("I")), ATTACK_RATES[vaccine]
    if engine == "ode":
        assert infected == pytest.approx(PEOPLE * chance)
    else:
        assert fit(infected, stats.binom.pmf(range(PEOPLE + 1), PEOPLE, chance)) > FALSE_ALARM
        assert fit(infected, stats.binom.pmf(range(PEOPLE + 1), PEOPLE, 1.02 * chance)) < 1e-6


def test_efficacy_and_take_can_differ_by_label():
    vaccine = sv.Vaccine(
        "vaccine", take={"f": 1, "m": 0.5}, susceptibility={"infection": {"f": 0.5, "m": 1}}
    )
    model = cohort(
        vaccine,
        EVERYONE,
        hazard={"f": 2, "m": 1},
        axes={"sex": ["f", "m"]},
        initial={"S": {"f": 100, "m": 100}},
    )
    assert close(solve(model, 1).count("I", by="sex"), [100 * (1 - exp(-1)), 50 * (1 - exp(-1))])


def test_a_therapeutic_vaccine_cuts_the_infectiousness_of_the_infected_alone():
    model = cohort(
        sv.Vaccine("vaccine", works_in="C", infectiousness={"force": 0.75}),
        sv.Campaign("mass", coverage=0.4, at=0),
        hazard="force",
        states=["S", "I", "C"],
        parameters={"force": sv.Force("C", contacts=2, infectiousness=0.5)},
        initial={"S": 500, "C": 500},
    )
    runs = solve(model, 3)
    assert close(runs.count("S"), [500 * exp(-0.5 * (1 - 0.4 * 0.75) * 3)])
    assert close(runs.cumulative("mass"), [400])
    assert close(labelled(runs, "failed"), [200])


@pytest.mark.parametrize(
    ("flows", "instead", "severe"),
    [
        (
            [sv.Flow("onset", "S", "Y", rate=0.6), sv.Flow("silent", "S", "A", rate=0.4)],
            {"onset": "silent"},
            0.6,
        ),
        (
            [sv.Flow("onset", "S", {}, rate=1, shares={"state": {"Y": 0.6, "A": 0.4}})],
            {"Y": "A"},
            0.6,
        ),
        ([sv.Flow("onset", "S", "Y", rate=1)], {"Y": "A"}, 1),
    ],
    ids=["two flows", "shares", "one target"],
)
def test_pathogenicity_makes_infections_mild_without_preventing_them(flows, instead, severe):
    vaccine = sv.Vaccine(
        "vaccine",
        pathogenicity={"onset": 0.75},
        instead=instead,
        susceptibility={flow.name: 0.5 for flow in flows},
    )
    runs = solve(cohort(vaccine, EVERYONE, states=["S", "Y", "A"], flows=flows), 2)
    infected = PEOPLE * (1 - exp(-1))
    assert close(runs.count("Y"), [infected * severe * 0.25])
    assert close(runs.count(["Y", "A"]), [infected])


@pytest.mark.parametrize(
    ("effects", "begin", "end"),
    [
        ({"episode_rate": {"recurrence": 0.75}}, 0.5, 6),
        ({"episode_length": {"healing": 0.4}}, 2, 10),
        ({"episode_rate": {"recurrence": 0.5}, "episode_length": {"healing": 0.5}}, 1, 12),
    ],
)
def test_episodes_become_rarer_or_shorter(effects, begin, end):
    flows = [sv.Flow("recurrence", "S", "I", rate=2), sv.Flow("healing", "I", "S", rate=6)]
    runs = solve(cohort(sv.Vaccine("vaccine", **effects), EVERYONE, flows=flows), 0.2)
    assert close(
        runs.count("I"), [PEOPLE * begin / (begin + end) * (1 - exp(-0.2 * (begin + end)))]
    )


def test_each_response_has_its_own_independent_take():
    responses = [
        sv.Response("immune", take=0.2, susceptibility={"infection": 1}),
        sv.Response("partial", take=0.6, susceptibility={"infection": 0.5}),
    ]
    runs = solve(
        cohort(sv.Vaccine("vaccine", take=0.5, responses=responses), EVERYONE, hazard=2), 1
    )
    assert runs.model.space.labels["vaccine"] == (
        "never",
        "immune",
        "partial",
        "immune+partial",
        "failed",
    )
    assert close(runs.count(by="vaccine"), [0, 40, 240, 60, 660])
    assert close(runs.count("I"), [240 * (1 - exp(-1)) + 660 * (1 - exp(-2))])


def test_a_dose_that_takes_can_change_the_state():
    vaccine = sv.Vaccine("vaccine", take=0.7, changes={"I": "S"})
    runs = solve(cohort(vaccine, EVERYONE, initial={"S": 100, "I": 200}), 0)
    assert close(runs.count(by=["state", "vaccine"]), [0, 210, 30, 0, 0, 60])


@pytest.mark.parametrize("stages", [1, 3])
def test_protection_lasts_for_an_exponential_or_an_erlang_time(stages):
    runs = solve(cohort(sv.Vaccine("vaccine", duration=6, stages=stages), EVERYONE), 2, 6, 15)
    left = PEOPLE * stats.gamma.sf(runs.times, stages, scale=6 / stages)
    assert close(labelled(runs, "protected"), left)
    assert close(runs.cumulative("vaccine waning"), PEOPLE - left)


@pytest.mark.parametrize("engine", STOCHASTIC)
def test_infection_waits_for_protection_to_wane(engine):
    vaccine = sv.Vaccine("vaccine", susceptibility={"infection": 1}, duration=2, stages=2)
    model = cohort(vaccine, EVERYONE, hazard=1)
    runs = sv.simulate(model, times=[3], engine=engine, replicates=400, seed=2, threads=1)
    chances = stats.binom.pmf(range(PEOPLE + 1), PEOPLE, stats.gamma.cdf(3, 3))
    assert fit(last(runs.count("I")), chances) > FALSE_ALARM


def test_two_vaccines_multiply():
    vaccines = [sv.Vaccine(name, susceptibility={"infection": 0.5}) for name in ("a", "b")]
    deliveries = [sv.Campaign(f"mass {n}", vaccine=n, coverage=0.5, at=0) for n in ("a", "b")]
    runs = solve(cohort(None, *deliveries, vaccines=vaccines, hazard=4), 1)
    assert close(runs.count("S"), [PEOPLE * np.dot([0.25, 0.5, 0.25], np.exp([-4, -2, -1]))])
