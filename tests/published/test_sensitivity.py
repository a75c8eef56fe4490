"""The chlamydia paper's sensitivity analysis, at its full size."""

from analysis import chlamydia_sensitivity as analysis


def test_strong_rank_correlations_match_those_of_an_independent_solution():
    # None of that solution's 40 designs strayed so far from their median, so false alarms are rare.
    table = analysis.beside_the_others(analysis.analyse(seed=1))
    assert len(analysis.ranges()) == 44
    assert table.index.str.startswith("prcc_icer").sum() == 21
    strong = analysis.strong(table)
    assert len(strong) == 15
    assert ((strong.ours - strong.reference).abs() <= 0.3).all()
