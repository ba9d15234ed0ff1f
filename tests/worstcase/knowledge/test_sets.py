"""Statements on sets and on totals: how they are read, refused, and shown by a law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from worstcase.api.problem import checked
from worstcase.knowledge.forms import SetRange
from worstcase.knowledge.statement import forms_of
from worstcase.problem.readings import ScoreSample, readings_of

NORMAL = stats.norm()
NAMES = tuple(f"x{k}" for k in range(60))
A, B, C = NAMES[:20], NAMES[20:40], NAMES[40:]
TOTALS = {"A": A, "B": B, "C": C}


def problem(known, law=NORMAL, **options):
    laws = dict.fromkeys(NAMES, law)
    return checked(wc.Problem(wc.Sum(), laws, known=known, totals=TOTALS, **options))


def test_a_set_stays_one_statement_however_many_pairs_it_has():
    names = tuple(f"x{k}" for k in range(20_000))
    laws = dict.fromkeys(names, stats.bernoulli(0.01))
    large = wc.Problem(wc.Sum(), laws, known={names: wc.Pearson(0.02)})
    (statement,) = checked(large).statements
    assert str(statement) == (
        'Pearson correlation 0.02 for every pair in ["x0", "x1", "x2" and 19,997 more]'
    )
    assert repr(large).endswith("and 19,980 more; 199,990,000 pairs may be linked>")


def test_expanded_it_gives_each_pair_with_the_corner_as_stated():
    tail = wc.JointTail(0, 0.1, level=0.9, corner="upper-lower")
    known = {NAMES[:3]: wc.Tau(0, 0.5), (("x4", "x0"), "x3"): tail, ("x0", "x1"): wc.Tau(0.2, 1)}
    stated = {one.pair: one.measure for one in problem(known).expanded.statements}
    assert stated == {
        (0, 1): wc.Tau(0.2, 0.5),
        (0, 2): wc.Tau(0, 0.5),
        (1, 2): wc.Tau(0, 0.5),
        (0, 3): tail,
        (3, 4): tail.flipped(),
    }


def test_a_set_across_independent_blocks_is_split():
    split = problem({A + B: wc.Pearson(0, 0.3), (A, C): wc.Pearson(0, 0.1)}, independent=[A])
    assert [form.first[0] for form in forms_of(split.statements, SetRange)] == [0, 20]
    assert len(split.implied) == 1


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({A: wc.Pearson(-0.06)}, "at least -0.0526"),
        ({A: wc.Pearson(0.1), B: wc.Pearson(0.1), (A, B): wc.Pearson(0.2)}, "no valid matrix"),
        ({A + B: wc.Tau(0.1), A: wc.Tau(0.3)}, "share a pair"),
        ({(A, B): wc.Tau(0.1), ("x21", "x3"): wc.Tau(0.3)}, "share a pair"),
        ({A: [wc.Tau(0.1), wc.Tau(0.2, 0.3)]}, "cannot both hold"),
        ({(A, NAMES[19:30]): wc.Tau(0.1)}, 'share "x19"'),
        ({(A, B): "gaussian"}, "must be a measure for every pair"),
        ({(A, ()): wc.Tau(0.1)}, "is empty"),
        ({(A, "B"): wc.Tau(0.1)}, 'names the total "B"'),
        ({(*A, "x0"): wc.Tau(0.1)}, "more than once"),
        ({(*A, "y1"): wc.Tau(0.1)}, '"y1" in a set in known is not an input'),
        ({A: wc.JointTail(0, 0.1, level=0.9, corner="upper-lower")}, "tells the two inputs"),
        ({"A": wc.Sd(20.5, 30)}, "at most 20"),
        ({"A": wc.Tau(0.1), A: wc.Tau(0.2)}, 'cannot both hold: .* for every pair in "A"'),
        ({"D": wc.Tau(0.1)}, "or the name of a total"),
        ({"x0": wc.Sd(1)}, "is an input"),
        ({"D": wc.Sd(1)}, "needs the name of a total"),
        ({("A", "B", "C"): wc.Tau(0.1)}, "must be one copula"),
        ({("A", "B"): wc.Tau(0.1), ("B", "A"): wc.Tau(0.2)}, 'both stated between "A" and "B"'),
        (dict.fromkeys([("A", "B"), ("A", "C"), ("B", "C")], wc.Pearson(-0.6)), "cannot all hold"),
    ],
)
def test_what_cannot_hold_is_refused(known, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        problem(known)


@pytest.mark.parametrize(
    ("known", "options", "message"),
    [
        ({A: wc.Pearson(-0.05)}, {"law": stats.bernoulli(0.01)}, "attainable range"),
        ({"A": wc.Sd(5)}, {"law": stats.lomax(2)}, "too heavy"),
        ({("A", "B"): wc.Pearson(0.2)}, {"law": stats.lomax(2)}, "too heavy"),
        ({A + B: wc.Pearson(0.2)}, {"independent": [A]}, "independent inputs do not meet it"),
        ({("A", "B"): wc.Tau(0.2)}, {"independent": [A]}, "independent inputs do not meet it"),
    ],
)
def test_what_the_margins_or_the_blocks_rule_out_is_refused(known, options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        problem(known, **options)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(-4, 30), min_size=6, max_size=6))
def test_buckets_are_refused_just_if_their_whole_matrix_is_invalid(hundredths):
    block = np.zeros((3, 3))
    block[np.triu_indices(3)] = np.array(hundredths) / 100
    sets = A, B, C
    known = {(sets[a], sets[b]): wc.Pearson(block[a, b]) for a in range(3) for b in range(a, 3)}
    whole = np.kron(block + np.triu(block, 1).T, np.ones((20, 20)))
    np.fill_diagonal(whole, 1)
    least = np.linalg.eigvalsh(whole)[0]
    if least >= 0:
        assert len(problem(known).statements) == 6
    elif least < -0.02:
        with pytest.raises(wc.WorstCaseError, match="no valid matrix"):
            problem(known)


def test_a_one_factor_law_shows_the_closed_forms():
    rng = np.random.default_rng(0)
    scores = 0.5 * rng.standard_normal(20_000) + 0.75**0.5 * rng.standard_normal((60, 20_000))
    variance = 20 + 380 * 0.25
    between = 400 * 0.25 / variance
    known = {
        A: [wc.Pearson(0.25), wc.Tau(0.5)],
        (A, B): wc.Spearman(0.3, 0.4),
        "C": wc.Sd(10, 11),
        ("A", "B"): [wc.Pearson(0.87), wc.Tau(0.1)],
    }
    readings = readings_of(problem(known), ScoreSample(scores))
    tau = 2 / np.pi * np.arcsin([0.25, between])
    expected = [0.25, tau[0], 6 / np.pi * np.arcsin(0.125), variance**0.5, between, tau[1]]
    assert [one.value for one in readings] == pytest.approx(expected, rel=0.04)
    assert [one.is_met for one in readings] == [True, False, False, True, True, False]
    assert readings[-1].inputs == ("A", "B")
