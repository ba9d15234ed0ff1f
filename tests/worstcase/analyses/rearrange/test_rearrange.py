"""Re-ordered tables, against every order of small ones and against closed forms."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import worstcase as wc
from worstcase.analyses.bounds import rearrangement

ORDERS = np.array(list(permutations(range(4))))
FRAME = pd.DataFrame(np.random.default_rng(0).lognormal(size=(400, 4)), columns=list("abcd"))
TABLE = wc.Scenarios(FRAME)
Q90 = wc.Quantile(0.9)

OF_SORTED_ROWS = {
    wc.Quantile(0.5): lambda y: y[:, 1],
    wc.Quantile(0.7): lambda y: y[:, 2],
    wc.ExpectedShortfall(0.5): lambda y: y[:, 2:].mean(axis=1),
    wc.ExpectedShortfall(0.375): lambda y: (y[:, 0] + y[:, 1] / 2) / 1.5,
    wc.Probability(above=2): lambda y: (y > 2).mean(axis=1),
    wc.Probability(below=2): lambda y: (y < 2).mean(axis=1),
    wc.Mean(): lambda y: y.mean(axis=1),
}


@settings(max_examples=8)
@given(
    arrays(int, (3, 4), elements=st.integers(-9, 20), unique=True),
    arrays(float, 3, elements=st.sampled_from([1, 0.25, 0, -2])),
)
def test_a_sum_is_bracketed_around_the_worst_of_all_orders(x, weights):
    x[2] //= 8
    terms = weights[:, None] * x
    y = np.sort((terms[0] + terms[1][ORDERS][:, None] + terms[2][ORDERS]).reshape(-1, 4))
    table = wc.Scenarios(dict(zip("abc", x, strict=True)))
    problem = wc.Problem(wc.Sum(dict(zip("abc", weights, strict=True))), table.inputs)
    for quantity, values in OF_SORTED_ROWS.items():
        for sense, sign in (("max", 1), ("min", -1)):
            found = wc.rearrange(problem, quantity, sense=sense, seed=0)
            worst = (sign * values(y)).max()
            assert sign * found.original <= sign * found.value <= worst + 1e-12
            assert worst <= sign * found.limit + 1e-12


@pytest.mark.parametrize("model", [wc.Sum(), lambda a, b, c, d: a * b - np.abs(c - d)])
@pytest.mark.parametrize("quantity", [Q90, wc.Probability(above=6), wc.ExpectedShortfall(0.1)])
def test_the_value_is_the_new_tables_own(monkeypatch, model, quantity):
    monkeypatch.setattr(rearrangement, "_SWAP_ROWS", 50_000)
    found = wc.rearrange(wc.Problem(model, TABLE.inputs), quantity, seed=0)
    for name in FRAME:
        rows = found.source_rows[name].to_numpy()
        assert sorted(rows) == list(range(len(FRAME)))
        assert np.array_equal(FRAME[name].to_numpy()[rows], found.table[name])
    new = wc.Scenarios(found.table)
    assert wc.evaluate(wc.Problem(model, new.inputs, reference=new), quantity).value == found.value
    assert found.value != found.original
    assert (found.limit is None) == callable(model)


@pytest.mark.parametrize("model", [wc.Sum(), lambda x: x.sum(axis=1)])
def test_lomax_margins_near_their_closed_form(model):
    column = stats.lomax(2).ppf((np.arange(10_000) + 0.5) / 10_000)
    problem = wc.Problem(model, wc.Scenarios(dict.fromkeys("abcde", column)).inputs)
    found = wc.rearrange(problem, Q90, seed=0)
    assert found.value == pytest.approx(2 * np.sqrt(5 * 4 / 0.1) - 5, rel=0.003)
    assert (found.limit or found.value) == pytest.approx(found.value, rel=0.004)


@pytest.mark.parametrize("model", [wc.Sum(), lambda x: x.sum(axis=1)])
def test_related_columns_keep_their_rows_together(model):
    frame = FRAME.assign(b=FRAME.a + FRAME.b)
    known = {("c", "d"): wc.Spearman(-0.2, 0.2)}
    problem = wc.Problem(model, wc.Scenarios(frame).inputs, ordered=[("a", "b")], known=known)
    with pytest.warns(UserWarning, match="keep their rows together"):
        found = wc.rearrange(problem, Q90, seed=0)
    assert found.source_rows.a.equals(found.source_rows.b)
    assert found.source_rows.c.equals(found.source_rows.d)
    tops = (np.sort(frame[a] + frame[b])[-41:] for a, b in ("ab", "cd"))
    assert found.value == pytest.approx(min(next(tops) + next(tops)[::-1]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_the_table_does_not_obey_is_named():
    known = {("a", "b"): wc.Spearman(0.8)}
    problem = wc.Problem(wc.Sum(), TABLE.inputs, known=known, independent=["d"])
    found = wc.rearrange(problem, wc.Quantile(0.999), seed=0)
    assert [one.code for one in found.unused] == ["independence_not_kept"]
    codes = {one.code for one in found.diagnostics}
    assert codes >= {"reference_contradicts_statement", "level_beyond_table"}
    assert "re-ordered or not, contradicts" in " ".join(repr(found).split())


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_file_keeps_the_labels_and_every_digit(tmp_path, suffix):
    frame = FRAME[:30].assign(b=FRAME.b * 1e-300, c=np.arange(30) % 7, name="=1+1")
    table = wc.Scenarios(frame, index="name")
    found = wc.rearrange(wc.Problem(wc.Sum(), table.inputs), Q90, seed=0)
    found.write(path := tmp_path / f"worst{suffix}")
    again = wc.Scenarios(path, index="name")
    assert all(np.array_equal(law.in_order, found.table[k]) for k, law in again.inputs.items())
    assert list(found.table.index) == list(frame.name)
    assert np.array_equal(found.table.a, frame.a)
    with pytest.raises(wc.WorstCaseError, match="must be one of"):
        found.write(tmp_path / "worst.txt")


def test_a_flat_model_is_no_evidence():
    problem = wc.Problem(lambda a, b, c, d: np.maximum(a - b - 1e3, 0), TABLE.inputs)
    with pytest.warns(UserWarning, match="That shows nothing"):
        assert wc.rearrange(problem, Q90, seed=0).value == 0


def test_a_frames_own_index_is_kept():
    frame = FRAME.set_index(pd.Index(10**17 + np.arange(400), name="run"))
    found = wc.rearrange(wc.Problem(wc.Sum(), wc.Scenarios(frame).inputs), Q90, seed=0)
    assert found.table.a.equals(frame.a)
    assert not found.warnings


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"e": stats.norm()}, 'These are not: "e"'),
        ({"e": wc.Scenarios(FRAME).inputs["a"]}, "from different Scenarios"),
    ],
)
def test_inputs_must_be_from_one_table(inputs, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.rearrange(wc.Problem(wc.Sum(), TABLE.inputs | inputs), Q90)
