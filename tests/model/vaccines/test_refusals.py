import re

import pytest

import stochvax as sv
from tests.model.vaccines.cohorts import cohort

SEXES = {"axes": {"sex": ["f", "m"]}, "initial": {"S": {"f": 600, "m": 400}}}
BIRTHS = {"flows": [sv.Flow("birth", None, {"state": "S", "sex": "f"}, total_rate=1)], **SEXES}


def product(**options):
    return lambda: cohort(sv.Vaccine("vaccine", **options))


def given(kind, more=SEXES, **options):
    return lambda: cohort(sv.Vaccine("vaccine", duration=1), kind("doses", **options), **more)


CASES = {
    "say what susceptibility acts on": product(susceptibility=0.5),
    'Did you mean "infection"?': product(susceptibility={"infecton": 0.5}),
    'susceptibility of "infection" is 31. It must be 1 or less': product(
        susceptibility={"infection": 31}
    ),
    "must be below 1": product(episode_length={"infection": 1}),
    "declare the force of infection": product(infectiousness={"infection": 0.5}),
    "pathogenicity and instead go together": product(pathogenicity={"infection": 0.5}),
    "instead names neither": product(pathogenicity={"infection": 0.5}, instead={"S": "I"}),
    'unknown flow or state "Y"': product(pathogenicity={"infection": 0.5}, instead={"Y": "I"}),
    'vaccine "vaccine": take is 75': product(take=75),
    'take: unknown name "e"': product(take="e"),
    "duration is 0": product(duration=0),
    "Give a duration too": product(stages=2),
    'works_in: unknown state "R"': product(works_in="R"),
    'changes: unknown state "R"': product(changes={"R": "S"}),
    "give it a take": product(responses=[sv.Response("mild")]),
    "which the model has already": lambda: cohort(axes={"vaccine": ["no", "yes"]}),
    "no vaccine to deliver": given(sv.Continuous, {"vaccines": []}, rate=1),
    'unknown vaccine "other"': given(sv.Continuous, rate=1, vaccine="other"),
    "it vaccinates nobody": given(sv.Continuous),
    "either rate or coverage": given(sv.Continuous, rate=1, coverage=0.5, until=1),
    "with until=": given(sv.Continuous, coverage=0.5),
    "no rate reaches everyone": given(sv.Continuous, coverage=1, until=1),
    "must come after start": given(sv.Continuous, rate=1, start=2, until=1),
    "of numbers": given(sv.Continuous, coverage=0.5, until=1, phase_in="t"),
    'continuous "doses": rate is -1': given(sv.Continuous, rate=-1),
    "phase_in is 2": given(sv.Continuous, rate=1, phase_in=sv.Ramp({0: 0, 5: 2})),
    'campaign "doses": it never fires': given(sv.Campaign, coverage=0.5),
    'campaign "doses": coverage is 85': given(sv.Campaign, coverage=85, at=0),
    'no value for sex "m"': given(sv.Campaign, coverage={"f": 0.5}, at=0),
    'eligible: unknown vaccine label "wanned"': given(
        sv.Campaign, coverage=1, at=0, eligible={"vaccine": "wanned"}
    ),
    "how the doses are divided": given(sv.Campaign, coverage={"f": 1, "m": 0}, doses=5, at=0),
    'unknown flow or pulse "entry"': given(sv.Routine, on="entry", coverage=1),
    "nobody is eligible": given(sv.Routine, BIRTHS, on="birth", coverage=1, eligible={"sex": "m"}),
    "after flow": given(sv.Routine, BIRTHS, on="birth", coverage=1, eligible={"vaccine": "waned"}),
    "some of the same people": lambda: cohort(
        None, *(sv.Routine(name, on="birth", coverage=0.1) for name in "ab"), **BIRTHS
    ),
    'is called "infection" too': lambda: cohort(None, sv.Continuous("infection", rate=1)),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_is_refused_with_its_place_and_its_mend(message):
    with pytest.raises(sv.ModelError, match=re.escape(message)):
        CASES[message]()


def test_a_changed_parameter_is_checked_too():
    model = cohort(sv.Vaccine("vaccine", take="e"), parameters={"e": 0.5})
    with pytest.raises(sv.ModelError, match=r"take is 1\.5"):
        model.with_parameters(e=1.5)
