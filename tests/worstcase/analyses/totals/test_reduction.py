"""The reduction to totals, against the closed forms of normal sums and the laws' own draws."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from vines import Vine
from vines.spans import GAUSSIAN
from worstcase.analyses.totals import reduced_to_totals
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.joint import VineLaw
from worstcase.joint.base import read_law
from worstcase.problem.arguments import check_problem
from worstcase.problem.totals.reference import law_through_totals

INPUTS = dict.fromkeys("abcdef", stats.norm()) | {"fee": 3.0}
TOTALS = {"A": {"a": 1, "b": -2, "fee": 1}, "B": ["c", "d", "e"]}
RELATED = {("A", "B"): wc.Pearson(0.5)}
INSIDE = {("a", "b"): wc.Pearson(0.25), ("c", "d", "e"): wc.Pearson(0.5)}
"""With these, A has the variance 1 + 4 - 4 * 0.25 = 4, and B has 3 + 6 * 0.5 = 6."""

NOISE = np.random.default_rng(0).standard_normal((len(INPUTS), 2**15))


def net(A, B, f):
    return A + np.minimum(B, 2) + f


def problem_with(known, model=net, **options):
    return check_problem(model, INPUTS, known=known, totals=TOTALS, **options)


def between(dimension):
    return VineLaw(Vine(dimension).link((0, 1), GAUSSIAN.at(1 / 3)))  # a correlation of 0.5


def covariances(problem, law):
    """Return those of the inputs, and then of the totals."""
    x = problem.inputs.values(law.scores(NOISE))
    return np.cov(x), np.cov([total.of(x) for total in problem.inputs.totals])


@pytest.fixture(scope="module")
def problem():
    return problem_with(INSIDE | RELATED)


@pytest.fixture(scope="module")
def reduction(problem):
    return reduced_to_totals(problem, 0)


def test_the_totals_are_the_inputs_with_their_own_laws(reduction):
    inputs = reduction.problem.inputs
    z = np.array([-6, -3, 0, 1, 3, 6.0])
    assert inputs.names == ("A", "B", "f", "fee")
    assert [str(one) for one in reduction.problem.statements] == [
        'Pearson correlation 0.5 between "A" and "B"'
    ]
    assert inputs.margins[0](z) == pytest.approx(3 + 2 * z, rel=0.01, abs=0.01)
    assert inputs.margins[1](z) == pytest.approx(6**0.5 * z, rel=0.01, abs=0.01)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_tables_bound_covers_the_true_quantiles(reduction, side):
    z = np.linspace(-3.5, 3.5, 50)
    excess = reduction.tables[1].quantile_bound(z, side) - 6**0.5 * z
    assert excess.min() >= 0
    assert excess.max() < 0.1


def test_a_lifted_law_meets_the_statements_at_both_levels_and_is_saved(problem, reduction):
    law = reduction.lift(between(4))
    of_inputs, of_totals = covariances(problem, law)
    assert of_inputs.diagonal()[:6] == pytest.approx(1, abs=0.03)
    assert of_inputs[[0, 2, 3], [1, 3, 4]] == pytest.approx([0.25, 0.5, 0.5], abs=0.03)
    assert of_totals.ravel() == pytest.approx([4, 6**0.5, 6**0.5, 6], rel=0.04)
    saved = json.loads(json.dumps({law.key: asdict(law.record())}))
    few = NOISE[:, :100]
    assert read_law(saved, len(INPUTS)).scores(few) == pytest.approx(law.scores(few))
    saved[law.key]["places"].pop()
    with pytest.raises(wc.WorstCaseError, match="its totals miss an input"):
        read_law(saved, len(INPUTS))


def test_rows_go_through_the_callers_evaluator(problem, reduction):
    outer = Evaluator(problem, 1, False, budget=3)
    x = np.array([[1.0, 7.0], [5.0, -1.0], [0.5, 0.5], [3.0, 3.0]])
    own = reduction.evaluator(outer)
    assert own.at(x) == pytest.approx([3.5, 6.5])
    assert outer.model_calls == 2
    with pytest.raises(BudgetSpent):
        own.at(x)


def test_totals_are_comonotone_unless_an_sd_or_independence_is_stated():
    free = reduced_to_totals(problem_with(RELATED), 0)
    bound = reduced_to_totals(problem_with({"B": wc.Sd(0.5, 1)}, independent=["a", "b"]), 0)
    assert [table.sd for table in free.tables] == pytest.approx([3, 3], rel=1e-4)
    assert [table.sd for table in bound.tables] == pytest.approx([5**0.5, 1], rel=5e-3)
    assert bound.known == {"A"}
    assert bound.problem.independent_blocks == ((0,), (1, 2))


@pytest.mark.parametrize(
    ("known", "options", "message"),
    [
        ({("a", "c"): wc.Tau(0.2)}, {}, "ties some of its inputs to others outside it"),
        ({("a", "B"): wc.Tau(0.2)}, {}, 'both hold "a"'),
        ({}, {"independent": ["a"]}, "independent separates some of its inputs"),
        (INSIDE | {"B": wc.Sd(1, 2)}, {}, 'No law inside the total "B" was found'),
    ],
)
def test_what_cannot_be_reduced_is_refused(known, options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        reduced_to_totals(problem_with(RELATED | known, **options), 0)


def test_a_reference_between_totals_has_the_gaussian_copulas_inside_them(problem):
    law = law_through_totals(between(3), ["A", "B", "f"], problem.inputs, problem.statements)
    assert covariances(problem, law)[1].ravel() == pytest.approx([4, 6**0.5, 6**0.5, 6], rel=0.04)


@pytest.mark.parametrize(
    ("names", "known", "message"),
    [
        (["A", "B"], {}, 'leaves out "f"'),
        (["A", "B", "f", "a"], {}, 'both hold the input "a"'),
        (["A", "B", "f"], {}, 'nothing is stated between "a" and "b"'),
        (["A", "B", "f"], {("a", "b"): wc.Tau(0, 0.5)}, "only a range is stated"),
    ],
)
def test_a_reference_needs_one_law_inside_each_total(names, known, message):
    problem = problem_with(known)
    with pytest.raises(wc.WorstCaseError, match=message):
        law_through_totals(between(len(names)), names, problem.inputs, problem.statements)
