"""Someone else's deterministic result: another model, or a table."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import stochvax as sv
from tests.support import command, sir

MODEL = sir(10**6, 10**4)
DAYS = np.arange(0, 101, 5)


def solved(beta=0.3):
    def slopes(_, y):
        infection, recovery = beta * y[0] * y[1] / 1e6, 0.1 * y[1]
        return [-infection, infection - recovery, recovery]

    path = solve_ivp(slopes, (0, 100), [990_000, 10_000, 0], t_eval=DAYS, rtol=1e-9).y
    return pd.DataFrame({"time": DAYS, **dict(zip("SIR", path, strict=True))})


def check(against, model=MODEL, **options):
    return sv.validate(
        model, against=against, **{"engine": "tau", "replicates": 30, "seed": 1} | options
    )


def test_another_model():
    assert check(sir(10**6, 10**4, beta=0.3001), times=DAYS).verdict == "agrees"
    found = check(sir(10**6, 10**4, beta=0.304), times=DAYS)
    assert found.verdict == "disagrees"
    assert found.worst["mean"] != found.worst["deterministic"]


def test_a_wrong_model_is_not_excused_by_a_small_population():
    assert check(sir(200, 2, beta=0.31), sir(200, 2), times=DAYS).verdict == "disagrees"
    assert check(sir(200, 2), sir(200, 2), times=DAYS, replicates=500).verdict == "finite-size"


def test_what_one_model_lacks_is_named():
    flows = [dataclasses.replace(MODEL.flows[0], name="transmission"), MODEL.flows[1]]
    found = check(dataclasses.replace(MODEL, flows=flows), times=DAYS)
    assert found.verdict == "agrees"
    assert any("infection" in note and "transmission" in note for note in found.notes)


def test_a_table_from_another_solver():
    assert check(solved()).verdict == "agrees"
    assert check(solved(0.304)).verdict == "disagrees"


def test_steps_of_a_day_by_eulers_method_are_found_out():
    rows, (s, i) = [], (990_000, 10_000)
    for day in range(100):
        rows.append({"t": day, "I": i})
        s, i = s - 0.3 * s * i / 1e6, i + 0.3 * s * i / 1e6 - 0.1 * i
    assert check(pd.DataFrame(rows)).verdict == "disagrees"


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.set_index("time"),
        lambda table: table.iloc[::-1, ::-1],
        lambda table: table.set_axis(["TIME", "S:1", "i:1", "R:1"], axis=1),
        lambda table: sv.simulate(MODEL, times=DAYS, engine="ode").to_frame(),
    ],
)
def test_forms_of_a_table(change):
    found, plain = (check(each, measures="I").table for each in (change(solved()), solved()))
    pd.testing.assert_frame_equal(found, plain, rtol=1e-5)


def test_empty_cells_and_other_times_are_left_out():
    table = solved()
    table.loc[1:, "S"] = np.nan
    found = check(table, times=[0, 50])
    assert found.table["name"].tolist() == ["S", "I", "I", "R", "R"]
    assert found.verdict == "agrees"


def test_a_file(tmp_path):
    solved().to_csv(tmp_path / "ode.csv", sep=";", decimal=",", encoding="utf-8-sig")
    pd.testing.assert_frame_equal(check(tmp_path / "ode.csv").table, check(solved()).table)


def test_strata_are_matched_by_label():
    model = sv.Model(
        states=["S", "I"],
        axes={"sex": ["f", "m"]},
        flows=[sv.Flow("infection", "S", "I", rate={"f": 0.1, "m": 0.2})],
        initial={"S": {"f": 1e6, "m": 1e6}},
    )
    table = pd.DataFrame({"time": 1, "sex": ["m", "f"], "S": 1e6 * np.exp([-0.2, -0.1])})
    assert check(table, model).verdict == "agrees"
    assert check(table.assign(sex=["f", "m"]), model).verdict == "disagrees"
    reordered = dataclasses.replace(model, axes={"sex": ["m", "f"]})
    assert check(reordered, model, times=[1], by="sex").verdict == "agrees"


def test_a_table_of_shares_is_pointed_out():
    found = check(solved().set_index("time") / 1e6)
    assert found.verdict == "disagrees"
    assert any("shares" in note for note in found.notes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table.rename(columns={"I": "Inf"}), {}, '"Inf" is not a state'),
        (lambda table: table.drop(columns="time"), {}, 'no column is called "time"'),
        (lambda table: pd.concat([table, table]), {}, "two values at time 0"),
        (lambda table: table.assign(I="many"), {}, '"many" in row 1'),
        (lambda table: table.assign(I=np.inf), {}, "finite number"),
        (lambda table: table[["time"]], {}, "no values"),
        (lambda table: table[:0], {}, "no values"),
        (lambda table: table, {"times": [7]}, "no row at time 7"),
        (lambda table: table, {"measures": "infection"}, 'no values for "infection"'),
    ],
)
def test_bad_tables(change, options, message):
    with pytest.raises(sv.ModelError, match=f"against: .*{message}"):
        check(change(solved()), **options)


def test_the_exit_status_follows_the_verdict(tmp_path):
    def status(population, *more):
        fixed = ["--population", population, "--years", 2, "--seed", 1, "--engine", "tau"]
        ended = command("validate", "gonorrhoea-us", *fixed, *more)
        return ended.status, ended.out.partition(".")[0].removeprefix("Verdict: ")

    pd.DataFrame({"time": [0, 1, 2], "Y": 5}).to_csv(tmp_path / "theirs.csv", index=False)
    assert status(1e9, "--replicates", 20, "--csv", tmp_path / "all.csv") == (0, "agrees")
    assert pd.read_csv(tmp_path / "all.csv")["within"].all()
    assert status(1e9, "--replicates", 2, "--against", tmp_path / "theirs.csv") == (1, "disagrees")
    assert status(1e5, "--replicates", 5) == (3, "inconclusive")
    assert status(500, "--replicates", 400) == (0, "finite-size")
    assert status(500, "--replicates", 400, "--strict") == (1, "finite-size")
    assert status(1e9, "--against", tmp_path / "absent.csv")[0] == 2
    assert status(1e9, "--scale", 2)[0] == 2
    assert status(1e9, "--ladder", "--scale", 1, "--scale", 2, "--replicates", 20)[0] == 0
