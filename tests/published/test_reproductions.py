"""`stochvax reproduce` against independent solutions of the same equations, and the papers."""

import numpy as np
import pandas as pd
import pytest

import stochvax as sv
from stochvax.published.agreement import checked_against
from tests.support import command, reference


def reproduced(name, folder):
    """What is printed, on one line, and our `value` beside the `reference` for every row."""
    ended = command("reproduce", name, "--csv", folder / "ours.csv")
    assert ended.status == 0, ended.out + ended.err
    ours, theirs = pd.read_csv(folder / "ours.csv"), reference(name)
    assert list(ours.columns) == list(theirs.columns)
    if "scenario" in theirs:
        theirs = theirs[~theirs.scenario.isin(["lhs", "synthetic_fit"])]
    keys = list(theirs.columns[: theirs.columns.get_loc("value")])
    both = ours.merge(theirs.rename(columns={"value": "reference"}), on=keys, validate="1:1")
    assert len(both) == len(ours) == len(theirs)
    return " ".join(ended.out.split()), both


def assert_close(rows, relative, absolute=0.0):
    assert len(rows)
    allowed = np.maximum(relative * rows.reference.abs(), absolute)
    assert rows[~((rows.value - rows.reference).abs() <= allowed)].to_dict("records") == []


def test_chlamydia(tmp_path):
    printed, both = reproduced("chlamydia", tmp_path)
    is_increment = both.measure.isin(["incremental_cost", "qalys_gained", "icer"])
    assert_close(both[~is_increment], 1e-4)
    assert_close(both[is_increment], 1e-3)
    assert "Not reproduced: Table 3" in printed
    assert "Not reproduced: elimination" in printed
    assert "elimination needs a coverage of 95%" in printed
    assert "From a common start C's ICER is 36,762" in printed


def test_gonorrhoea_us(tmp_path):
    printed, both = reproduced("gonorrhoea-us", tmp_path)
    assert_close(both, 1e-4, 1e-9)
    assert "Every value for natural history and behaviour is assumed" in printed


def test_hsv2(tmp_path):
    printed, both = reproduced("hsv2", tmp_path)
    assert_close(both, 1e-4)
    assert "prevalence of 38% is not" in printed


def test_pneumococcus(tmp_path):
    printed, both = reproduced("pneumococcus", tmp_path)
    assert_close(both, 1e-4, 1e-9)
    assert "survey data were not available" in printed


def test_a_model_that_strays_from_its_paper_fails():
    class Strayed(sv.published.HSV2):
        beta: float = 2.4

    findings = Strayed.reproduce()
    assert not findings.passed
    assert "NOT reproduced" in findings.headline


@pytest.mark.parametrize(("worst", "passed"), [(1.0, True), (1.001, False), (np.nan, False)])
def test_a_check_passes_only_within_what_is_allowed(worst, passed):
    words = {"claim": "Figures", "caveat": "", "tables": {}, "notes": [], "data": pd.DataFrame()}
    assert checked_against(sv.published.HSV2, [("off", worst, 1)], **words).passed is passed
