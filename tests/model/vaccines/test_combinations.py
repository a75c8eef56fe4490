"""Mechanisms and deliveries drawn at random, all in one model."""

import numpy as np
import pytest

import stochvax as sv
from tests.support import STOCHASTIC, mean_fits

LABELS = ("never", "protected", "waned")


def random_model(seed):
    random = np.random.default_rng(seed)

    def some(options):
        return {name: value for name, value in options.items() if random.random() < 0.6}

    def share():
        values = random.uniform(0.1, 0.9, 3).tolist()
        forms = [values[0], {"f": values[1], "m": values[2]}, sv.Ramp({0: values[0], 2: values[1]})]
        return forms[random.integers(3)]

    def who(*statuses):
        chosen = [label for label in statuses if random.random() < 0.6] or ["never"]
        return {"vaccine": chosen, **some({"sex": "f", "state": ["S", "A"]})}

    effects = {
        "susceptibility": {"infection": share()},
        "infectiousness": {"force": share()},
        "episode_length": {"healing": share()},
        "episode_rate": {"recurrence": share()},
    }
    mild = sv.Response(
        "mild", take=share(), pathogenicity={"infection": share()}, instead={"Y": "A"}
    )
    options = {"take": share(), "works_in": ["S", "A"], "stages": 2, "responses": [mild]}
    vaccine = sv.Vaccine(
        "vaccine",
        duration=3,
        **{"susceptibility": {"infection": 0.5}, **some(effects), **some(options)},
        **some({"changes": {"A": "S"}}),
    )
    capped = some({"doses": 300})
    return sv.Model(
        states=["S", "Y", "A"],
        axes={"sex": ["f", "m"]},
        parameters={"force": sv.Force({"Y": 1, "A": 0.3}, contacts=2, opposite="sex")},
        flows=[
            sv.Flow("infection", "S", {}, rate="force", shares={"state": {"Y": 0.7, "A": 0.3}}),
            sv.Flow("healing", "Y", "A", rate=2),
            sv.Flow("recurrence", "A", "Y", rate={"f": 1, "m": 0.5}),
            sv.Flow("turnover", {}, "S", rate=0.3, replaces=True, shares={"sex": 0.5}),
        ],
        vaccines=[vaccine],
        deliveries=[
            sv.Routine("debut", on="turnover", coverage=share(), eligible=who(), start=0.5),
            sv.Continuous("clinic", rate=share(), eligible=who(*LABELS), **capped),
            sv.Campaign("rounds", coverage=share(), eligible=who(*LABELS), every=1),
            sv.Routine(
                "on recurrence", on="recurrence", coverage=share(), eligible={"vaccine": LABELS}
            ),
        ],
        initial=[
            sv.People(state, n, shares={"sex": 0.5}) for state, n in (("S", 3000), ("Y", 1000))
        ],
    )


@pytest.mark.parametrize("seed", range(8))
def test_any_combination_keeps_its_people_and_agrees_across_engines(seed):
    model = random_model(seed)

    def results(engine):
        runs = sv.simulate(model, times=[2], engine=engine, replicates=40, seed=seed, threads=1)
        np.testing.assert_allclose(runs.count(), 4000)
        assert runs.record.counts.min() >= 0
        names = ("infection", "debut", "clinic", "rounds", "on recurrence", "vaccine waning")
        return np.hstack([runs.count("Y"), *map(runs.cumulative, names)])

    assert mean_fits(results(STOCHASTIC[seed % len(STOCHASTIC)]), results("ode")[0], slack=2)
