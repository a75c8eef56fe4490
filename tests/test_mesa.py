import inspect
import pickle

import mesa
import numpy as np
import pandas as pd
import pytest

import stochvax as sv
from stochvax.mesa import Person, ScenarioModel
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


class Village(sv.Scenario):
    times = range(6)

    def build(self):
        return sv.Model(
            states=["S", "I", "V"],
            axes={"sex": ["f", "m"]},
            flows=[
                sv.Flow("infection", "S", "I", rate="0.5 * I / N"),
                sv.Flow("birth", None, "S", total_rate={"f": 5, "m": 5}),
                sv.Flow("death", {}, None, rate=0.05),
            ],
            events=[sv.Pulse("dose", "S", "V", fraction=1, at=[])],
            personal=[sv.Trait("risk", "infection", "gamma", shape=2)],
            initial={"S": {"f": 100, "m": 80}, "I": {"f": 10, "m": 10}},
        )


def test_agents_are_made_on_request_and_follow_births_and_deaths():
    model = Village().to_mesa(engine="individuals", rng=1)
    model.step()
    assert not model._persons
    first = list(model.agents)
    for person in first:
        person.note = person.sex
    model.run_model()
    sim, agents = model.simulation, model.agents
    assert len(agents) == sim.count() == len(model.agents_by_type[Person])
    counted = sim.count(by=["state", "sex"]).to_series()
    assert agents.groupby(lambda a: (a.state, a.sex)).count() == counted[counted > 0].to_dict()
    assert agents.get("risk") == sim.people()["risk"].tolist()
    stayed, gone = ([a for a in first if (a in agents) == is_in] for is_in in (True, False))
    assert len(stayed) > 100
    assert all(person.note == person.sex for person in stayed)
    with pytest.raises(AttributeError, match="has left"):
        _ = gone[0].state
    assert np.array_equal(sim.runs().count("I"), Village().run(**sim.runs().options).count("I"))


def test_a_selection_is_vaccinated_and_reported():
    model = Village().to_mesa(engine="individuals", rng=2, agent_reporters={"state": "state"})
    chosen = model.agents.select(lambda a: a.sex == "f" and a.risk > 1)
    eligible = {a.unique_id for a in chosen if a.state == "S"}
    model.pulse("dose", chosen)
    assert {a.unique_id for a in model.agents if a.state == "V"} == eligible
    assert model.simulation.cumulative("dose") == len(eligible) > 10
    model.step()
    states = model.datacollector.get_agent_vars_dataframe()["state"].loc[1]
    assert set(states.index[states == "V"]) == eligible & set(states.index)
    assert (states == "I").sum() == model.simulation.count("I")


def test_a_batch_reports_agents():
    options = {"engine": "individuals", "times": [0, 1, 2], "agent_reporters": {"is": "state"}}
    rows = batch(type(Village().to_mesa(rng=1, **options)), {"replicate": [0, 1]})
    for _, moment in rows.groupby(["RunId", "Step"]):
        assert (moment["is"] == "I").sum() == moment["I"].iloc[0]


def test_a_view_cannot_be_changed_behind_the_engine():
    model = Village().to_mesa(engine="individuals", rng=1)
    person = next(iter(model.agents))
    for misuse in (lambda: setattr(person, "state", "V"), person.remove):
        with pytest.raises(sv.ModelError, match=r"model\.pulse"):
            misuse()
    with pytest.raises(AttributeError, match='Did you mean "risk"'):
        _ = person.risc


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
