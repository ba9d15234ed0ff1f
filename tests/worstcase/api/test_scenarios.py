"""A table as the inputs and as the reference."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy import stats

import worstcase as wc
from worstcase.joint.scenarios import ScenarioLaw

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": RNG.poisson(1, 200), "b": RNG.normal(size=200), "c": 2.5})


def codes(table):
    note = next(iter(table.inputs.values())).note
    return note.data.get("codes", [note.code]) if note else []


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-2, 2)), min_size=2, max_size=40))
def test_evaluate_gives_the_tables_own_value_with_ties(rows):
    a, b = np.array([*rows, (4, 3)], dtype=float).T
    table = wc.Scenarios({"a": a, "b": b})
    problem = wc.Problem(lambda a, b: a * b + a, table.inputs, reference=table)
    y = np.sort(a * b + a)
    quantile = wc.evaluate(problem, wc.Quantile(0.6))
    assert quantile.low == quantile.high == np.quantile(y, 0.6, method="inverted_cdf")
    assert wc.evaluate(problem, wc.Probability(above=1)).value == np.mean(y > 1)
    assert wc.evaluate(problem, wc.Mean()).value == pytest.approx(y.mean())
    shortfall = wc.evaluate(problem, wc.ExpectedShortfall(0.5)).value
    assert shortfall == pytest.approx(y.repeat(2)[len(y) :].mean())


def test_columns_are_matched_by_name_beside_constants():
    table = wc.Scenarios(FRAME)
    inputs = {"k": 3, **dict(reversed(table.inputs.items()))}
    problem = wc.Problem(lambda a, b, c, k: k * a - b + c, inputs, reference=table)
    assert wc.evaluate(problem, wc.Mean()).value == pytest.approx(FRAME.eval("3*a - b + c").mean())


def test_other_laws_take_their_ranks_from_the_table():
    x = RNG.normal(size=500)
    table = wc.Scenarios({"a": x, "b": -x})
    inputs = dict.fromkeys("abc", stats.norm())
    with pytest.warns(UserWarning, match='no column for "c"') as caught:
        problem = wc.Problem(wc.Sum(), inputs, reference=table)
    assert caught[0].filename == __file__
    found = wc.evaluate(problem, wc.Quantile(0.9), n=2**14, seed=0)
    assert found.value == pytest.approx(stats.norm.ppf(0.9), rel=0.02)


def test_the_law_has_normal_margins_despite_ties_and_is_saved():
    law = ScenarioLaw.of_columns(3, {2: FRAME.a.to_numpy(), 0: FRAME.b.to_numpy()}, False)
    innovations = RNG.normal(size=(3, 5000))
    scores = law.scores(innovations)
    assert all(stats.kstest(z, "norm").pvalue > 1e-3 for z in scores)
    assert np.array_equal(ScenarioLaw.from_record(law.record(), 3).scores(innovations), scores)


def test_ordered_inputs_are_checked_in_the_rows():
    table = wc.Scenarios({"a": [1, 2, 3], "b": [2, 3, 4]})
    problem = wc.Problem(wc.Sum(), table.inputs, ordered=[("a", "b")], reference=table)
    assert wc.evaluate(problem, wc.Quantile(0.5)).value == 5
    crossed = wc.Scenarios({"a": [1, 2, 3], "b": [4, 3, 2]})
    with pytest.raises(wc.WorstCaseError, match="first in row 2"):
        wc.Problem(wc.Sum(), crossed.inputs, ordered=[("a", "b")], reference=crossed)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1.5,2\n3,4.25\n", []),
        (",a,b\n0,1.5,2\n1,3,4.25\n", []),
        ("Run of May\n\na;b\n1,5;2\n3;4,25\n", []),
        ("a  b\n1.5  2\n3  4.25\n", []),
        ("a,b\nkN,m\n1.5,2\n3,4.25\n", ["subheader_left_out"]),
        ("Scenario ID,name,a,b\n7,wet,1.5,2\n9,dry,3,4.25\n", ["columns_taken_as_labels"]),
        ("date,a,b\n45322,1.5,2\n45351,3,4.25\n", ["columns_taken_as_labels"]),
    ],
)
def test_a_file_needs_no_names(tmp_path, text, expected):
    (path := tmp_path / "t.csv").write_text(text)
    table = wc.Scenarios(path)
    columns = {name: law.in_order.tolist() for name, law in table.inputs.items()}
    assert columns == {"a": [1.5, 3], "b": [2, 4.25]}
    assert codes(table) == expected


def test_a_workbook_with_several_tables_needs_its_sheet(tmp_path):
    book = Workbook()
    for title in ("old", "new"):
        sheet = book.create_sheet(title)
        for row in (["id", "a", "b"], ["x", 1, 2], ["y", 3, len(title)]):
            sheet.append(row)
    book.save(path := tmp_path / "t.xlsx")
    with pytest.raises(wc.WorstCaseError, match="Choose one with sheet"):
        wc.Scenarios(path)
    table = wc.Scenarios(path, sheet="new", index="id")
    assert (list(table.inputs), len(table), codes(table)) == (["a", "b"], 2, [])


@pytest.mark.parametrize("extra", [np.arange(200), FRAME.sum(axis=1).round(3)])
def test_a_counter_or_a_total_is_pointed_out(extra):
    assert codes(wc.Scenarios(FRAME.assign(z=extra))) == ["column_may_be_no_input"]
    assert not codes(wc.Scenarios(FRAME.assign(z=extra), columns=["a", "z"]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b\n1,2\n3,\n", 'line 3, column "b" has no finite number'),
        ("a,b\n1,2\n3,x\n", "'x' is not a number"),
        ("a,b,c\n1,2,$5\n3,4,$6\n", "'\\$5' is not a number"),
        ("a,a\n1,2\n", '2 columns are called "a"'),
        ("a,,b\n1,2,3\n", "column 2 has values and no name"),
        ("1,2\n3,4\n", "no row of names"),
        ("", "it is empty"),
        ({"a": [1, 2], "b": [1, np.inf]}, 'Row 1 \\(from 0\\), column "b"'),
        ({"a": [1, 2], "b": [1, "x"]}, "Row 1 .* 'x' is not a number"),
        ({"a": [1, 2], "b": [1]}, "equally long"),
        ({"a": ["x", "y"]}, "no column of numbers"),
        ({"a": [1, 2], "weight": [0.3, 0.7]}, "must be equally likely"),
        (np.ones((3, 2)), "must be a DataFrame"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, table, message):
    if isinstance(table, str):
        (tmp_path / "t.csv").write_text(table)
        table = tmp_path / "t.csv"
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.Scenarios(table)
