"""Files that a release wrote open whole in every later one. Add fixtures, and never change one."""

import stochvax as sv
from tests.support import FIXTURES


def test_runs_of_format_1():
    runs = sv.load(FIXTURES / "runs-format-1.h5")
    assert (runs.engine, runs.seed, runs.replicates, runs.scenario) == (
        "individuals",
        1,
        2,
        "Stored",
    )
    assert runs.settings == {"coverage": 0.5}
    assert runs.model.vaccines[0].take == 0.9
    assert runs.count("I", by="sex").values.tolist() == [[[10, 9], [10, 8]], [[8, 6], [10, 10]]]
    assert runs.count(by="vaccine", side="before").sel(time=1).values.tolist() == [
        [40, 0, 0, 0],
        [40, 0, 0, 0],
    ]
    assert runs.cumulative("campaign").values.tolist() == [[20, 20], [19, 19]]
    assert runs.outcome("cost").round(3).values.tolist() == [[229.799, 270.318], [206.617, 235.091]]
    assert len(runs.histories()) == 247
    assert sv.simulate(runs.model, **runs.options).count().equals(runs.count())
