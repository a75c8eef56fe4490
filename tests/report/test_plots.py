import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import stochvax as sv
from stochvax.report.sketch import OUTSIDE, Sketch
from tests.support import sir, sis

SEEDED = {"seed": 1, "threads": 1}
AWKWARD = ["$5 to $10", r"$\bad{$", "_under"]


@pytest.fixture
def ax():
    return Figure().subplots()


def programme(coverage, price=10):
    return sir(
        events=[sv.Pulse("dose", "S", "R", fraction=coverage, at=0)],
        outcomes=[sv.Outcome("cost", flows={"dose": price})],
        time_unit="day",
    )


def words(ax):
    """What a reader sees, from the SVG."""
    image = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    return image.getvalue()


def widths(ax):
    return [bar.get_width() for bar in ax.patches]


def test_a_fan_has_the_mean_the_quantiles_and_the_ode(ax):
    runs = sv.simulate(programme(0.1), times=range(0, 60, 5), replicates=40, **SEEDED)
    before = dict(matplotlib.rcParams)
    assert sv.plot.fan(runs, "I", ax=ax) is ax
    infected = runs.count("I").values
    mean, ode = (line.get_ydata() for line in ax.lines)
    assert np.allclose(mean, infected.mean(axis=0))
    assert np.allclose(ode, sv.simulate(runs.model, times=runs.times, engine="ode").count("I")[0])
    for band, top in zip(ax.collections, (0.975, 0.75), strict=True):
        highest = band.get_paths()[0].vertices[:, 1].max()
        assert highest == pytest.approx(np.quantile(infected, top, axis=0).max())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (days)", "I (people)")
    assert dict(matplotlib.rcParams) == before


def test_incidence_is_a_rate_on_any_grid_and_labels_stay_text(ax):
    model = sv.Model(
        states=["S"],
        axes={"income": AWKWARD},
        flows=[sv.Flow("birth", None, "S", total_rate=dict(zip(AWKWARD, [1, 2, 3], strict=True)))],
        initial={},
        time_unit="year",
    )
    sv.plot.fan(sv.simulate(model, times=[0, 1, 10], engine="ode"), "birth", by="income", ax=ax)
    assert np.allclose([line.get_ydata() for line in ax.lines], [[1, 1], [2, 2], [3, 3]])
    assert ax.lines[0].get_xdata().tolist() == [0.5, 5.5]
    assert all(f">{text}<" in words(ax) for text in [*AWKWARD, "birth (people per year)"])


def test_steered_runs_are_not_shown_with_the_ode_of_their_bare_model(ax):
    sim = sv.Simulation(sir(), seed=1)
    sim.set_parameters(beta=0)
    sim.advance(5)
    assert len(sv.plot.fan(sim.runs(), "I", ax=ax).lines) == 1
    with pytest.raises(sv.ModelError, match="steered"):
        sv.plot.fan(sim.runs(), "I", ode=True, ax=ax)


def test_survival_is_the_share_of_runs_still_infected(ax):
    result = sv.extinction(sis(20, 5, 1.2), horizon=20, replicates=100, **SEEDED)
    (line,) = sv.plot.survival({AWKWARD[0]: result}, ax=ax).lines
    assert np.allclose(line.get_ydata(), [(result.times > t).mean() for t in line.get_xdata()])
    assert f">{AWKWARD[0]}<" in words(ax)


def test_a_rare_extinction_is_drawn_on_a_log_scale(ax):
    model = sis(40, 20, 2)
    result = sv.extinction(model, horizon=5, method="splitting", replicates=20, **SEEDED)
    (line,) = sv.plot.survival(result, ax=ax).lines
    assert ax.get_yscale() == "log"
    assert line.get_ydata()[-1] == pytest.approx(result.probability, rel=1e-12)


@pytest.mark.parametrize("form", [lambda x: x, pd.Series.unstack, pd.Series.to_xarray])
def test_the_elimination_map_puts_each_chance_at_its_labels(ax, form):
    cells = {(1, 0.2): 0.001, (1, 0.8): 0.999, (2, 0.2): 0.0, (2, 0.8): 0.4}
    sv.plot.elimination(form(pd.Series(cells).rename_axis(["r0", "coverage"])), ax=ax)
    written = {text.get_position(): text.get_text() for text in ax.texts}
    assert written == {(0, 0): "<1", (1, 0): ">99", (0, 1): "0", (1, 1): "40"}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("coverage", "r0")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.2", "0.8"]


def test_impact_is_the_same_from_comparisons_and_from_a_sweep():
    model, options = sir(), {"times": [50], "engine": "ode"}
    betas = dict(zip(AWKWARD, [0.1, 0.2, 0.4], strict=True))
    pairs = {name: sv.compare(sir(beta=beta), model, **options) for name, beta in betas.items()}
    changes = {"none": {}} | {name: {"beta": beta} for name, beta in betas.items()}
    study = sv.sweep(model, scenarios=changes, keep="infection", **options)
    expected = [pair.averted().item() for pair in pairs.values()]
    assert expected[0] > 0 > expected[2]
    for ax in (
        sv.plot.impact(pairs, ax=Figure().subplots()),
        sv.plot.impact(study, against="none", ax=Figure().subplots()),
    ):
        assert widths(ax) == pytest.approx(expected)
        assert all(f">{name}<" in words(ax) for name in betas)


def test_the_plane_joins_only_efficient_strategies(ax):
    strategies = {"none": programme(0), "dear": programme(0.2, 90), "wide": programme(0.5)}
    result = sv.cost_effectiveness(
        strategies, lost="infection", times=[100], replicates=10, **SEEDED
    )
    sv.plot.cost_effectiveness(result, ax=ax)
    wide = result.increments().loc["wide", ["health gained", "extra cost"]].to_numpy(float)
    assert np.allclose(ax.lines[-1].get_xydata(), [[0, 0], wide])
    assert ">dear (dominated)<" in words(ax)
    curves = sv.plot.acceptability(result, [0, 1e4], ax=Figure().subplots()).lines
    assert [line.get_ydata().tolist() for line in curves] == [[1, 0], [0, 0], [0, 1]]


def test_a_tornado_has_the_strongest_on_top(ax):
    sets = sv.latin_hypercube({"a": (0, 1), "b": (0, 1), "c": (0, 1)}, 50, seed=1)
    table = sv.correlations(sets, sets.a - 3 * sets.b, method="pearson")
    sv.plot.tornado(table.iloc[::-1], most=2, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    assert widths(ax) == table["correlation"].head(2).tolist()
    assert ax.yaxis_inverted()
    assert "strongest 2 of 3" in ax.get_xlabel()


def test_validation_and_its_ladder_show_their_tables(ax):
    options = {"times": range(0, 60, 10), "replicates": 100, **SEEDED}
    result = sv.validate(sir(), **options)
    errors = 100 * result.table.query("name == 'I'")["error"]
    assert np.allclose(sv.plot.validation(result, "I", ax=ax).lines[1].get_ydata(), errors)
    rungs = sv.ladder(sir(200, 2), scales=[1, 3, 300], **options)
    lines = sv.plot.ladder(rungs, ax=Figure().subplots()).lines
    dots = np.concatenate([line.get_xydata() for line in lines if line.get_marker() == "o"])
    assert sorted(dots.tolist()) == rungs.table[["people", "error"]].to_numpy().tolist()


def test_a_diagram_has_an_arrow_for_each_way():
    model = sv.Model(
        states=["S", "I"],
        flows=[
            sv.Flow("birth", None, "S", total_rate=1),
            sv.Flow(AWKWARD[0], "S", "I", rate=1),
            sv.Flow("cure", "I", "S", rate=1),
            sv.Flow("death", {}, None, rate=1),
        ],
        events=[sv.Pulse("cull", "I", None, fraction=1, at=1)],
        initial={},
    )
    sketch = Sketch(model, "state")
    assert {(a.text, a.source, a.target, a.is_pulse) for a in sketch.arrows} == {
        ("birth", OUTSIDE, 0, False),
        (AWKWARD[0], 0, 1, False),
        ("cure", 1, 0, False),
        ("cull", 1, OUTSIDE, True),
    }
    shown = words(sv.plot.diagram(model, ax=Figure().subplots()))
    assert f">{AWKWARD[0]}<" in shown
    assert "Out of every box: death." in shown


@pytest.mark.parametrize("seed", range(8))
def test_arrows_of_any_model_run_from_their_source_to_their_target(seed):
    random = np.random.default_rng(seed)
    states = [f"X{k}" for k in range(random.integers(1, 7))]
    ways = random.choice(states, (random.integers(0, 9), 2)).tolist()
    flows = [sv.Flow(f"flow {k}", *way, rate=1) for k, way in enumerate(ways)]
    sketch = Sketch(sv.Model(states=states, flows=flows, initial={}), "state")
    assert len(np.unique(sketch.centres, axis=0)) == len(states)
    assert len(sketch.arrows) == len({(a, b) for a, b in ways if a != b})
    for arrow in sketch.arrows:
        gaps = abs(arrow.curve[[0, 2]] - sketch.centres[[arrow.source, arrow.target]])
        assert np.all((gaps - sketch.half).max(axis=1) > 0)
        assert np.all(gaps < sketch.half + 0.3)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda runs: sv.plot.fan(runs, "infektion"), 'Did you mean "infection"'),
        (lambda runs: sv.plot.fan(runs, ["I", "infection"]), "different units"),
        (lambda runs: sv.plot.fan(runs, "I", kind="total"), "unknown kind"),
        (lambda runs: sv.plot.fan(runs, ax=Figure()), "one matplotlib Axes"),
        (lambda runs: sv.plot.survival(runs), "sv.extinction"),
        (lambda runs: sv.plot.ladder(runs), "sv.ladder"),
        (lambda runs: sv.plot.impact(runs), "sv.compare"),
        (lambda runs: sv.plot.elimination(np.eye(2)), "two named settings"),
        (lambda runs: sv.plot.diagram(runs.model, axis="age"), "unknown axis"),
    ],
)
def test_bad_input_is_refused(misuse, message):
    with pytest.raises(sv.ModelError, match=message):
        misuse(sv.simulate(sir(), times=[1, 2], engine="ode"))
