import inspect
import pickle

import mesa
import numpy as np
import pandas as pd
import pytest

import stochvax as sv
from stochvax.mesa import ScenarioModel
from tests.support import ENGINES, sir

TAKES_RNG = "rng" in inspect.signature(mesa.batch_run).parameters


class Town(sv.Scenario):
    times = range(0, 31, 3)
    step_interval = 5

    people: int = 1000
    threshold: float = 60

    def build(self):
        return sir(
            self.people,
            events=[sv.Pulse("campaign", "S", "R", fraction=0.5, at=[])],
            outcomes=[sv.Outcome("cost", flows={"campaign": 2})],
        )

    def step(self, sim):
        if sim.count("I") > self.threshold and not sim.cumulative("campaign"):
            sim.pulse("campaign")


def batch(kind, parameters, **options):
    rows = mesa.batch_run(
        kind, parameters, data_collection_period=1, display_progress=False, **options
    )
    return pd.DataFrame(rows).sort_values(["RunId", "Step"], ignore_index=True)


def paths(rows):
    return [tuple(run["I"]) for _, run in rows.groupby("RunId")]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_collected_run_is_the_scenario_s_own(engine):
    model = Town().to_mesa(engine=engine, rng=4, model_reporters={"twice": lambda m: 2 * m.steps})
    assert isinstance(model, mesa.Model)
    model.run_model()
    data, runs = model.datacollector.get_model_vars_dataframe(), Town().run(engine=engine, seed=4)
    assert data["time"].tolist() == list(Town.times)
    assert data["twice"].tolist() == list(range(0, 21, 2))
    assert np.allclose(data["I"], runs.count("I")[0])
    assert np.allclose(data["cumulative campaign"], runs.cumulative("campaign")[0])
    assert np.allclose(data["total cost"], runs.outcome("cost")[0])
    assert data["total cost"].iloc[-1] > 0


def test_mesa_s_clock_counts_steps_whatever_the_model_s_start():
    model = ScenarioModel(sir(start=2020), engine="ode", beta=0)
    for _ in range(3):
        model.step()
    assert (model.steps, model.simulation.time, model.running) == (3, 2023, True)
    assert model.simulation.cumulative("infection") == 0


def test_the_class_remembers_settings_and_options():
    kind = type(Town(people=500).to_mesa(engine="tau", times=[0, 2]))
    for rebuilt in (kind, pickle.loads(pickle.dumps(kind))):
        model = rebuilt(threshold=5, rng=np.int64(7))
        assert model.subject.settings == {"people": 500, "threshold": 5}
        model.run_model()
        runs = model.simulation.runs()
        assert (runs.engine, runs.seed, runs.times.tolist()) == ("tau", 7, [0, 2])


def test_a_generator_seeds_it_and_mesa_s_own_randomness_repeats():
    first, second = (Town().to_mesa(rng=np.random.default_rng(1)) for _ in range(2))
    assert first.simulation.seed == second.simulation.seed
    assert first.random.random() == second.random.random()
    assert first.rng.random() == second.rng.random()


def test_batch_replicates_are_those_of_run():
    rows = batch(type(Town().to_mesa(rng=5)), {"people": [500, 800], "replicate": range(3)})
    assert len(set(paths(rows))) == 6
    for (people, replicate), run in rows.groupby(["people", "replicate"]):
        expected = Town(people=people).run(replicates=3, seed=5).count("I")[replicate]
        assert run["I"].tolist() == expected.sel(time=run["time"].values).values.tolist()


def test_batch_seeds_given_mesa_s_way_repeat():
    kind = type(Town().to_mesa())
    seeded = batch(kind, {}, rng=[0, 1, 2]) if TAKES_RNG else batch(kind, {"rng": [0, 1, 2]})
    assert paths(seeded) == paths(batch(kind, {"seed": [0, 1, 2]}))
    assert len(set(paths(seeded))) == 3


def test_unseeded_iterations_differ_and_each_can_be_repeated():
    kind = type(Town().to_mesa(rng=1))
    rows = batch(kind, {}, **({"rng": [None] * 3} if TAKES_RNG else {"iterations": 3}))
    assert rows["seed"].nunique() == 3
    assert paths(batch(kind, {"seed": rows["seed"].unique()})) == paths(rows)


def test_a_batch_in_another_process_is_the_same():
    kind = type(sv.published.GonorrhoeaUS(population=2000).to_mesa(rng=1, times=[0, 1, 2]))
    here, there = (batch(kind, {"replicate": range(4)}, number_processes=n) for n in (1, 2))
    pd.testing.assert_frame_equal(here, there)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Town().to_mesa(peeple=3), 'Did you mean "people"'),
        (lambda: Town().to_mesa(rng=0.5), "rng must be a whole number"),
        (lambda: Town().to_mesa(rng=1, seed=2), "only one of"),
        (lambda: Town().to_mesa(agent_reporters={"state": "state"}), 'engine="individuals"'),
        (lambda: Town().to_mesa().pulse("campaign", []), 'engine="individuals"'),
        (lambda: Town().to_mesa().pulse("campaign", [3]), "agents of this model"),
    ],
)
def test_bad_input_is_refused(misuse, message):
    with pytest.raises(sv.ModelError, match=message):
        misuse()
