"""Whatever is typed as an expression has its arithmetic meaning, or gets a clear error."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochvax as sv
from stochvax.model.functions import AXIS_FUNCTIONS, FUNCTIONS
from stochvax.model.syntax import MAX_DEPTH, MAX_LENGTH, NAME, parse, unparse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

OPERATORS = ["+", "-", "*", "/", "%", "^", "**", "<", "<=", ">", ">=", "==", "!=", "&", "|"]
AXES = ["age", "sex", "from_age", "to_sex", "state"]
ATOMS = ["S", "I", "N", "t", "pi", "k", "w", "m", "lambda", "steps", "'old'", "'f'", *AXES]
ATOMS += ["0", "1", "2.5", "1e999", "1e-320"]
CALLED = [name for name in (*FUNCTIONS, *AXIS_FUNCTIONS) if NAME.match(name)]
PICKS = [*AXES, "age='old'", "age=from_age", "from_age=age", "sex=to_sex", "state='I'", "age=3"]


def compound(inner):
    listed = st.lists(inner, min_size=1, max_size=3).map(", ".join)
    picks = st.lists(st.sampled_from(PICKS), min_size=1, max_size=2).map(", ".join)
    return st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-"]), inner),
        st.builds("{}({})".format, st.sampled_from(CALLED), listed),
        st.builds("({})[{}]".format, inner, picks),
    )


grammatical = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=6)
jumbled = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *"()[],='\" ."]), max_size=12).map("".join)


def model_with(text, place):
    values = {"rate": 1, "total_rate": 1, "fraction": 0, "weight": 1, "people": 9, "own": 1}
    values[place] = text
    return sv.Model(
        states=["S", "I"],
        axes={"age": ["young", "old"], "sex": ["f", "m"]},
        parameters={
            "k": 0.5,
            "w": {"young": 0, "old": 2},
            "m": "1 + (age == from_age)",
            "lambda": sv.Force("I", contacts="m"),
            "steps": sv.Steps({0: 0, 1: 1}),
            "own": values["own"],
        },
        flows=[
            sv.Flow("infection", "S", "I", rate=values["rate"]),
            sv.Flow("cure", "I", "S", total_rate=values["total_rate"]),
        ],
        events=[sv.Pulse("campaign", "I", "S", fraction=values["fraction"], at=1)],
        outcomes=[sv.Outcome("cost", flows={"cure": values["weight"]})],
        initial=[sv.People("S", values["people"], shares={"age": 0.5, "sex": 0.5})],
    )


def complaint(action, *arguments):
    try:
        action(*arguments)
    except sv.ModelError as error:
        return str(error)
    return None


@seeded
@given(st.text(max_size=30) | jumbled)
def test_any_text_parses_or_is_quoted_back(text):
    message = complaint(parse, text)
    assert message is None or (text in message and "expected" in message)


@seeded
@given(grammatical)
def test_a_tree_written_out_parses_to_itself(text):
    assert parse(unparse(parse(text))) == parse(text)


@pytest.mark.filterwarnings("error")
@seeded
@given(grammatical, st.sampled_from(["rate", "total_rate", "fraction", "weight", "people", "own"]))
def test_any_expression_resolves_or_names_its_place(text, place):
    message = complaint(model_with, text, place)
    places = ('flow "', 'pulse "', 'outcome "', 'parameter "', "initial")
    assert message is None or message.startswith(places)


arithmetic = st.recursive(
    st.sampled_from(["2.0", "3.0", "0.5", "7.0"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "abs"]), inner)
        | st.builds("{} ** 2.0".format, st.sampled_from(["2.0", "-3.0", "0.5 ** -0.5"]))
    ),
    max_leaves=8,
)


@seeded
@given(arithmetic)
def test_arithmetic_agrees_with_python(text):
    try:
        expected = eval(text)
    except ZeroDivisionError:
        return
    model = sv.Model(states=["S"], initial={"S": f"1e6 + max(min({text}, 1e6), -1e6)"})
    clipped = max(min(expected, 1e6), -1e6)
    assert math.isclose(model.expansion.initial[0], 1e6 + clipped, abs_tol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(" * 5000 + "1" + ")" * 5000, f"more than {MAX_DEPTH} deep"),
        ("-" * 5000 + "1", f"more than {MAX_DEPTH} deep"),
        ("k" + "^k" * 5000, f"more than {MAX_DEPTH} deep"),
        ("k" + "<k" * 5000, f"more than {MAX_DEPTH} deep"),
        ("1+" * MAX_LENGTH + "1", "longer than"),
        ("__import__('os')", 'unknown function "__import__"'),
        ("k.__class__", 'found "."'),
    ],
    ids=["brackets", "signs", "powers", "comparisons", "length", "import", "attribute"],
)
def test_what_is_too_deep_too_long_or_python_is_refused(text, message):
    with pytest.raises(sv.ModelError, match=message):
        model_with(text, "rate")
