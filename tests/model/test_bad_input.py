"""Each kind of bad input gets one message that names the place and the mend."""

import re

import numpy as np
import pytest

import stochvax as sv
from tests.support import sir

BY_SEX = {"female": 5, "male": 5}


def model(**more):
    declared = {
        "states": ["S", "I"],
        "axes": {"sex": ["female", "male"]},
        "parameters": {"gamma": 1},
        "initial": {"S": BY_SEX},
    }
    return sv.Model(**declared | more)


def with_flow(source="I", target="S", **options):
    return lambda: model(flows=[sv.Flow("recovery", source, target, **options)])


def with_pulse(**options):
    return lambda: model(events=[sv.Pulse("dose", "S", "I", **options)])


def with_value(value):
    return lambda: model(parameters={"x": value})


def simulated(**options):
    return lambda: sv.simulate(sir(), **{"times": [1]} | options)


CASES = [
    (
        with_flow(rate="gama * 2"),
        'flow "recovery": unknown name "gama" in rate "gama * 2". Did you mean "gamma"?',
    ),
    (with_flow("i", rate=1), 'source: unknown state "i". Did you mean "I"?'),
    (
        with_flow(target={"sex": "femail"}, rate=1),
        'target: unknown sex label "femail". Did you mean "female"?',
    ),
    (with_flow({"gender": "male"}, rate=1), 'unknown axis "gender"'),
    (with_flow(rate=-1), 'flow "recovery" from I[sex=female]: the rate is -1'),
    (with_flow(rate={"female": 1, "male": float("nan")}), "from I[sex=male]: the rate is nan"),
    (with_flow(rate="1 / (gamma - 1)"), "the rate is inf"),
    (with_flow(rate="2 gamma"), 'found "gamma" at column 3'),
    (with_flow(rate="__import__('os')"), 'unknown function "__import__"'),
    (with_flow(rate=lambda t: 1), "cannot use a function"),
    (with_flow(rate=1, total_rate=1), "give either rate (per person) or total_rate"),
    (with_flow(None, rate=1), "Give total_rate"),
    (with_flow(None, total_rate=1), "it does not say which sex people have"),
    (with_flow(target=["S", "I"], rate=1), "a person can take only one state"),
    (with_flow(rate=1, shares={"sex": 0.4}), 'the shares of "sex" add up to 0.8'),
    (with_flow(rate=1, shares={"sex": {"female": 1.5, "male": -0.5}}), "is -0.5"),
    (
        with_flow(rate=1, shares={"sex": sv.Steps({0: 0.5, 3: 0.6})}),
        "add up to 1.2 for I[sex=female] at time 3",
    ),
    (
        with_pulse(fraction=1.2, at=3),
        'pulse "dose" from S[sex=female]: the fraction is 1.2 at time 3',
    ),
    (with_pulse(number=-2, at=3), "the number is -2"),
    (with_pulse(fraction=1, at=[3, 2]), "must increase"),
    (with_pulse(fraction=1, at=-1), "before the model starts"),
    (with_pulse(fraction=1), "it never fires"),
    (with_value([1, 2]), 'parameter "x": a list or a bare array has no labels'),
    (with_value(np.eye(2)), "never matched by position"),
    (with_value({"female": 1}), 'there is no value for sex "male"'),
    (with_value({"female": BY_SEX, "male": BY_SEX}), 'sv.Labelled(["sex", "from_sex"]'),
    (with_value("x + 1"), "depends on itself: x -> x"),
    (with_value(sv.Steps({5: 1})), "Give before="),
    (lambda: sv.Steps({5: 1, 2: 3}), "Put the times in order"),
    (lambda: model(initial={"S": 10}), "it does not say which sex"),
    (lambda: model(initial={"S": {"female": -1, "male": 1}}), "S[sex=female] has -1 people"),
    (lambda: model(initial={"S": {"female": "N", "male": 1}}), "Use a parameter for the size"),
    (lambda: model(states="SI"), "states: give a list"),
    (lambda: model(states=["S", "S"]), '"S" appears twice'),
    (lambda: model(infected=["E"]), 'infected: unknown state "E"'),
    (lambda: model(flows=[sv.Flow("a", "S", "I", rate=1)] * 2), "has this name"),
    (
        lambda: model(flows=[sv.Pulse("a", "S", "I", fraction=1, at=1)]),
        'flows: pulse "a" is not an sv.Flow',
    ),
    (lambda: model().with_parameters(gama=2), 'Did you mean "gamma"?'),
    (simulated(times=[2, 1]), "1 comes after 2"),
    (simulated(times=[-1]), "before the model starts"),
    (simulated(times=5), "times must be a list"),
    (simulated(times=["1"]), "times must be a list"),
    (simulated(times=range(10**12)), "Ask for fewer"),
    (simulated(engine="gilespie"), 'Did you mean "gillespie"?'),
    (simulated(replicates=0), "replicates must be a whole number, 1 or more"),
    (simulated(seed=-1), "seed must be a whole number"),
    (simulated(tolerance=0.01), "has no tolerance"),
    (simulated(replicates=10**9, times=range(1000)), "GB of memory"),
    (lambda: sv.simulate(sv.published.GonorrhoeaEngland(), times=[1]), "call its own method"),
]


@pytest.mark.parametrize(("attempt", "message"), CASES, ids=[message for _, message in CASES])
def test_it_is_refused(attempt, message):
    with pytest.raises(sv.ModelError, match=re.escape(message)):
        attempt()


@pytest.mark.parametrize("engine", ["ode", "gillespie", "tau"])
def test_a_fraction_that_grows_past_one_is_refused_when_it_does(engine):
    growing = with_pulse(fraction="t / 2.5", every=1)()
    sv.simulate(growing, times=[2], engine=engine)
    refilled = model(
        events=[*growing.events, sv.Pulse("back", "I", "S", fraction=1, every=1)],
    )
    with pytest.raises(sv.ModelError, match=r"the fraction is 1\.2 at time 3"):
        sv.simulate(refilled, times=[5], engine=engine)
