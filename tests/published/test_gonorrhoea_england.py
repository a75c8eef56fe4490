import numpy as np
import pandas as pd
import pytest

import stochvax as sv
from stochvax.published.gonorrhoea_england import inputs
from tests.support import command, reference

England = sv.published.GonorrhoeaEngland


def test_reproduce_meets_the_tolerances_of_the_reference_and_the_paper(tmp_path):
    ended = command("reproduce", "gonorrhoea-england", "--csv", tmp_path / "ours.csv")
    assert ended.status == 0
    assert "our correction, not the paper's" in ended.out
    ours, theirs = pd.read_csv(tmp_path / "ours.csv"), reference("gonorrhoea-england")
    assert list(ours.columns) == list(theirs.columns)
    both = ours.merge(theirs, on=list(theirs.columns[:-1]), validate="one_to_one")
    assert len(both) == len(ours) == len(theirs)
    is_percent = both.measure == "percent_averted"
    np.testing.assert_allclose(both.value_x[is_percent], both.value_y[is_percent], atol=0.01)
    np.testing.assert_allclose(both.value_x[~is_percent], both.value_y[~is_percent], rtol=1e-4)


def test_it_has_all_38_scenarios():
    assert len(inputs.SCENARIOS) == 38
    assert England.preset("A").settings == England().settings


@pytest.mark.parametrize(
    ("age", "from_age", "expected"),
    [("19-24", "19-24", 3.70956), ("15-16", "17-18", 2.11012), ("25-64", "19-24", 0.318523)],
)
def test_the_contact_matrix_has_the_specified_cells(age, from_age, expected):
    where = {"age": age, "from_age": from_age, "activity": 3, "from_activity": 3}
    contacts = England().run(engine="ode", times=[0]).count("C", where=where)
    assert contacts.item() == pytest.approx(expected, rel=1e-5)


def test_the_ode_does_not_depend_on_the_size():
    def prevalence(population):
        runs = England(population=population).run(engine="ode")
        return (runs.count("I") / runs.count("N")).values

    np.testing.assert_allclose(prevalence(10_400), prevalence(36_905_024), rtol=1e-6)
