import pickle
from typing import ClassVar, Literal

import numpy as np
import pytest

import stochvax as sv
from tests.support import sir


class Outbreak(sv.Scenario):
    times = range(5)
    presets: ClassVar = {"high": {"uptake": 0.9}}

    uptake: float = 0.4
    people: int = 1000
    place: Literal["town", "city"] = "town"
    label = "plain"

    def build(self):
        return sir(self.people)


def test_presets_and_copies_keep_other_settings():
    scenario = Outbreak.preset("high", people=1e4)
    assert scenario.settings == {"uptake": 0.9, "people": 10_000, "place": "town"}
    assert scenario.with_settings(place="city").settings == scenario.settings | {"place": "city"}
    assert pickle.loads(pickle.dumps(scenario)).settings == scenario.settings
    assert Outbreak().uptake == 0.4


def test_settings_are_inherited_from_scenarios_and_plain_mixins():
    class Priced:
        price: float = 3

    class Child(Priced, Outbreak):
        uptake = 1
        doses: int = 2

    assert Child().settings == Outbreak().settings | {"uptake": 1, "price": 3, "doses": 2}
    assert Child.preset("high").uptake == 0.9
    assert "doses" not in Outbreak().settings


def test_annotated_times_and_interval_are_settings(tmp_path):
    class Timed(Outbreak):
        times: range = range(3)
        step_interval: float = 7

    assert Timed(step_interval=2).step_interval == 2
    assert Timed().run(engine="ode").times.tolist() == [0, 1, 2]
    runs = Timed(times=np.array([1, 9])).run(engine="ode")
    runs.save(tmp_path / "runs.h5")
    assert sv.load(tmp_path / "runs.h5").times.tolist() == [1, 9]


def test_times_outlast_a_run_and_a_copy():
    class Generated(Outbreak):
        times = (2 * day for day in range(3))

    assert [len(Generated().run(engine="ode").times) for _ in range(2)] == [3, 3]
    scenario = Outbreak()
    scenario.times = [7]
    assert scenario.with_settings(uptake=1).times == [7]


def test_an_annotation_that_cannot_be_resolved_leaves_the_others_checked():
    class Quoted(Outbreak):
        table: "pd.DataFrame" = None  # noqa: F821
        share: "float" = 0.5

    with pytest.raises(sv.ModelError, match="must be a number"):
        Quoted(share="half")


def test_a_scenario_can_keep_attributes_of_its_own():
    class Keeper(Outbreak):
        uptakes: ClassVar = [0.1]

        def remember(self):
            self.time = 3

    scenario = Keeper()
    scenario.remember()
    scenario.uptake_so_far = 0.2
    assert scenario.settings == Outbreak().settings


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Outbreak(uptak=0.5), 'Did you mean "uptake"'),
        (lambda: setattr(Outbreak(), "uptak", 0.5), 'Did you mean "uptake"'),
        (lambda: type("Child", (Outbreak,), {"uptak": 0.5}), 'Did you mean "uptake"'),
        (lambda: type("Child", (Outbreak,), {"step_intervall": 7}), 'mean "step_interval"'),
        (lambda: type("Child", (Outbreak,), {"uptake": "high"})(), "must be a number"),
        (lambda: type("Child", (Outbreak,), {"__annotations__": {"run": int}}), "Rename it"),
        (lambda: type("Child", (Outbreak,), {"__annotations__": {"k": int}})(), "needs a value"),
        (lambda: Outbreak(label="x"), "annotate it"),
        (lambda: Outbreak(times=[1]), "give times= to run"),
        (lambda: Outbreak(people=2.5), "whole number"),
        (lambda: Outbreak(place="cty"), 'Did you mean "city"'),
        (lambda: Outbreak.preset("hihg"), 'Did you mean "high"'),
        (lambda: sv.Scenario().run(times=[1]), "needs a build method"),
    ],
)
def test_a_mistake_is_named(misuse, message):
    with pytest.raises(sv.ModelError, match=message):
        misuse()
