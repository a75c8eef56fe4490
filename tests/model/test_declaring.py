"""What a declaration means, read from the ODE and the expanded table."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stochvax as sv
from tests.support import ENGINES, last, mean_fits, sir

AXES = {"sex": ["female", "male"], "age": ["young", "middle", "old"]}
PEOPLE = {
    "female": {"young": 10, "middle": 20, "old": 30},
    "male": {"young": 40, "middle": 50, "old": 60},
}
INFECTED = {
    "female": {"young": 1, "middle": 2, "old": 0},
    "male": {"young": 0, "middle": 5, "old": 4},
}


def stratified(**more):
    return sv.Model(
        **{"states": ["S", "I"], "axes": AXES, "initial": {"S": PEOPLE, "I": INFECTED}, **more}
    )


def solve(model, times=(0,)):
    return sv.simulate(model, times=times, engine="ode")


def value(expression, by=(), time=0):
    """An expression's value by NumPy, once it is known to be the kernels' value too."""
    flows = [sv.Flow("probe", "S", "S", rate="1000 + x")]
    runs = solve(
        stratified(parameters={"x": expression}, flows=flows, start=time), [time, time + 1e-7]
    )
    everywhere = (
        last(runs.cumulative("probe", by=list(AXES)))[0] / 1e-7 / pd.DataFrame(PEOPLE).T - 1000
    )
    expected = runs.count("x", by=by).isel(replicate=0, time=0)
    template = xr.DataArray(np.zeros((2, 3)), AXES, list(AXES))
    np.testing.assert_allclose(everywhere, template + expected, atol=1e-3)
    return expected.values


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("2 + 3 * 4 - 6 / 3", 12),
        ("-2 ^ 2 + 2 ** 3 ** 2 / 64", 4),
        ("I / N", 12 / 222),
        ("I[sex='male'] - I[age='young', sex='female']", 8),
        ("(1 < I <= 12) + 10 * (I != 12) + 100 * ((I > 20) | (I >= 12))", 101),
        ("min(I, 3, 7) + max(I, 20) + floor(I / 5) + ceil(I / 5) + abs(2 - I)", 38),
        ("exp(log(I)) + sqrt(I + 4) + sin(pi * I / 24) + cos(pi * I)", 18),
        ("where(I > 100, 1 / (I - 12), 5)", 5),
        ("I % 5", 2),
    ],
)
def test_expressions(expression, expected):
    assert value(expression) == pytest.approx(expected)


def test_totals_by_stratum():
    np.testing.assert_allclose(value("I[sex] / N[sex]", "sex"), [3 / 63, 9 / 159])
    np.testing.assert_allclose(value("other(I[sex], sex)", "sex"), [9, 3])
    np.testing.assert_allclose(value("sum(I[sex, age] ^ 2, age)", "sex"), [5, 41])


@pytest.mark.parametrize(
    ("time", "steps", "ramp"), [(-1, 7, 7), (0, 1, 1), (3, 1, 2.5), (4, 3, 3), (9, 3, 3)]
)
def test_schedules(time, steps, ramp):
    assert value(sv.Steps({0: 1, 4: 3}, before=7), time=time) == steps
    assert value(sv.Ramp({0: 1, 4: 3}, before=7), time=time) == ramp


def test_forces_of_infection():
    assert value(sv.Force("I", contacts=2)) == pytest.approx(24 / 222)
    assert value(sv.Force({"I": 0.5, "S": 0.1}, among=1)) == pytest.approx(27)
    np.testing.assert_allclose(value(sv.Force("I", opposite="sex"), "sex"), [9 / 159, 3 / 63])
    np.testing.assert_allclose(value(sv.Force("I", within="age"), "age"), [1 / 51, 7 / 77, 4 / 94])
    assert value(sv.Force("I", infectiousness={"female": 3, "male": 0})) == pytest.approx(9 / 222)
    mixed = value(sv.Force("I", contacts="assortative(N[age], 0.25)"), "age")
    np.testing.assert_allclose(mixed, 0.25 * np.array([1 / 51, 7 / 77, 4 / 94]) + 0.75 * 12 / 222)


def test_balanced_partnerships_are_the_same_from_both_sides():
    np.testing.assert_allclose(value("balance(N[sex], 1, sex)", "sex"), np.sqrt(63 * 159))


@pytest.mark.parametrize(
    "table",
    [
        PEOPLE,
        pd.DataFrame(PEOPLE),
        pd.DataFrame(PEOPLE).iloc[::-1, ::-1].T,
        pd.DataFrame(PEOPLE).rename_axis(index="age", columns="sex").stack(),
        xr.DataArray(pd.DataFrame(PEOPLE).iloc[::-1], dims=["age", "sex"]),
    ],
    ids=["dict", "frame", "shuffled", "series", "xarray"],
)
def test_values_are_matched_by_label(table):
    assert value(table, ["sex", "age"]).tolist() == [[10, 20, 30], [40, 50, 60]]


def test_declared_names_shadow_built_in_ones_and_keywords_are_names():
    model = sv.Model(
        states=["N", "V"],
        parameters={"lambda": 2, "t": 3},
        flows=[sv.Flow("move", "N", "V", total_rate="lambda * t")],
        initial={"N": 100, "V": 50},
    )
    assert solve(model, [1]).count("N").item() == pytest.approx(94)


def test_the_order_of_flows_and_axes_means_nothing():
    flows = [
        sv.Flow("infection", "S", "I", rate="I / N"),
        sv.Ageing("age", 2),
        sv.Flow("cure", "I", "S", rate=1),
    ]
    one = stratified(flows=flows)
    other = stratified(flows=flows[::-1], axes=dict(reversed(AXES.items())))
    first, second = (
        sv.simulate(m, times=[3], replicates=5, seed=1).count(by=["age", "sex"])
        for m in (one, other)
    )
    assert first.equals(second)


@pytest.mark.parametrize("engine", ENGINES)
def test_ageing_by_pulse_moves_nobody_twice_and_replaces_leavers(engine):
    model = stratified(events=[sv.Ageing("age", 1, every=1, newborn="S")])
    runs = sv.simulate(model, times=[1], engine=engine)
    assert runs.count("S", by="age").values.ravel().tolist() == [94, 50, 70]
    assert runs.count("I", by="age").values.ravel().tolist() == [0, 1, 7]


@pytest.mark.parametrize("engine", ENGINES)
def test_pulses_at_one_time_apply_as_listed(engine):
    infect, cure = (
        sv.Pulse("infect", "S", "I", fraction=1, at=0),
        sv.Pulse("cure", "I", "S", fraction=1, at=0),
    )
    for events, infected in (([infect, cure], 0), ([cure, infect], 222)):
        assert (
            sv.simulate(stratified(events=events), times=[0], engine=engine).count("I").item()
            == infected
        )


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_a_total_is_shared_by_counts_unless_it_is_labelled(engine):
    def moved(number):
        model = stratified(events=[sv.Pulse("dose", "S", "I", number=number, at=0)])
        return last(
            sv.simulate(model, times=[0], engine=engine, replicates=2000, seed=1).cumulative(
                "dose", by="sex"
            )
        )

    shared = moved(21)
    np.testing.assert_allclose(shared.sum(axis=1), 21)
    assert mean_fits(shared, [6, 15])
    np.testing.assert_allclose(moved({"female": 100, "male": 7}) - [60, 7], 0, atol=1e-9)


def test_shares_branch_and_a_matrix_of_rates_moves_between_labels():
    mixing = sv.Labelled(
        ["sex", "to_sex"], {"female": {"female": 0, "male": 2}, "male": {"female": 3, "male": 0}}
    )
    flows = [
        sv.Flow("swap", "S", {}, rate=mixing),
        sv.Flow("split", "I", "S", rate=4, shares={"age": {"young": 0.25, "old": 0.75}}),
    ]
    table = stratified(flows=flows).transitions()
    swap, split = (table[table.name == name] for name in ("swap", "split"))
    assert set(
        swap[["sex", "to_sex", "value"]].query("value > 0").itertuples(index=False, name=None)
    ) == {
        ("female", "male", 2),
        ("male", "female", 3),
    }
    assert set(zip(split.to_age, split.value, strict=True)) == {("young", 1), ("old", 3)}


def test_whole_starting_counts_keep_the_total_and_the_means():
    model = stratified(
        initial=[
            sv.People(
                "S", 2, shares={"sex": 0.5, "age": {"young": 0.01, "middle": 0.29, "old": 0.7}}
            )
        ]
    )
    counts = last(sv.simulate(model, times=[0], replicates=5000, seed=1).count("S", by="age"))
    assert (counts.sum(axis=1) == 2).all()
    assert mean_fits(counts, [0.02, 0.58, 1.4])


def test_a_changed_parameter_reaches_all_that_reads_it_and_nothing_is_rebuilt():
    def model(rate):
        parameters = {"a": rate, "b": "2 * a", "c": 1}
        return stratified(parameters=parameters, flows=[sv.Flow("move", "S", "I", rate="b * c")])

    first = model(0.1)
    second = first.with_parameters(a=0.4)
    assert second.expansion.layout is first.expansion.layout
    assert second == model(0.4)
    for rate, changed in ((0.8, second), (0.2, first), (0.6, first.with_parameters(c=3))):
        assert solve(changed, [1]).count("S").item() == pytest.approx(210 * np.exp(-rate))


def test_a_model_is_immutable_and_can_go_to_another_process():
    rates = {"female": 1, "male": 2}
    model = stratified(parameters={"rates": rates})
    rates["male"] = 5
    assert model.parameters["rates"]["male"] == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.start = 1
    assert pickle.loads(pickle.dumps(model)) == model


def test_equations():
    assert "dI/dt = infection - recovery" in sir().equations()
    assert "infection: S -> I, rate beta * I / N" in sir().equations()
