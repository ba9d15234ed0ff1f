"""What each statement bought, the comonotone value, and advice that is solved."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from experiments.advice import followed, miss, narrowest
from worstcase.analyses.bounds.knowledge import read_knowledge
from worstcase.analyses.bounds.narrowing import further, suggestions
from worstcase.analyses.bounds.narrowing.candidates import CandidateAdvice, Candidates
from worstcase.analyses.bounds.narrowing.comonotone import OutputSpread, comonotone
from worstcase.analyses.bounds.narrowing.findings import (
    ProposedCopula,
    ProposedEntry,
    ProposedMargin,
    Suggestion,
)
from worstcase.analyses.bounds.narrowing.gain import Comparison
from worstcase.analyses.bounds.narrowing.grouping import grouped
from worstcase.analyses.bounds.narrowing.ranking import Harm
from worstcase.analyses.bounds.narrowing.steps import in_order
from worstcase.analyses.bounds.narrowing.writing import python_lines
from worstcase.analyses.bounds.rungs import Rungs
from worstcase.analyses.ladder import default
from worstcase.analyses.request import read_request
from worstcase.api.problem import read_question
from worstcase.engine.evaluator import Evaluator
from worstcase.problem.stated import stated_in
from worstcase.study.study import Study

Q90 = wc.Quantile(0.9)
Z90 = stats.norm.ppf(0.9)
QUICK = {"families": ["gaussian"], "n": 2**13, "seed": 0}

STUDY = """\
model = "model.py:f"
{top}
quantity = {{ quantile = 0.9 }}
search = {{ n = 8192, families = ["gaussian"], seed = 0 }}

[inputs]
a = {{ law = "normal", mean = 0, sd = 1 }}
"b 2" = {{ law = "normal", mean = 0, sd = 1 }}
{more}
"""


def study(folder, text, **options):
    (folder / "model.py").write_text("def f(x):\n    return x.sum(axis=1)\n")
    (folder / "study.toml").write_text(text)
    return Study(folder / "study.toml", **options)


def checked(problem):
    return read_question(problem, Q90)


def together(problem, quantity=Q90, sense=None):
    request = read_request(checked(problem), quantity, sense, seed=0)
    return comonotone(Evaluator(request.problem, 1, False), request)[0]


@pytest.fixture
def no_advice(monkeypatch):
    """Solves the steps alone."""
    monkeypatch.setattr(suggestions, "_stated", lambda *_: iter(()))


# The comonotone value


def test_the_floods_comonotone_value(flood_problem):
    found = together(flood_problem, wc.Quantile(0.99))
    assert found.value == pytest.approx(-4.590, abs=0.001)  # from 2^24 Sobol points
    assert (found.rising, found.note) == (("Q", "Zv", "L"), "")


@pytest.mark.parametrize(
    ("quantity", "sense", "expected"),
    [
        (Q90, "min", 3 * Z90),
        (wc.Quantile(0.1), None, -3 * Z90),
        (wc.ExpectedShortfall(0.9), None, 3 * stats.norm.pdf(Z90) / 0.1),
        (wc.Probability(below=-15), None, stats.norm.cdf(-5)),
    ],
)
def test_the_comonotone_value_of_a_difference(normals, quantity, sense, expected):
    found = together(normals(2, lambda x0, x1: x0 - 2 * x1), quantity, sense)
    assert found.value == pytest.approx(expected, rel=0.005)


def test_ordered_inputs_move_the_same_way():
    inputs = {"a": stats.uniform(0, 1), "b": stats.uniform(0.5, 1), "c": stats.uniform()}
    problem = wc.Problem(lambda a, b, c: a - 3 * b + c, inputs, ordered=[("a", "b")])
    found = together(problem)
    assert found.value == pytest.approx(0.1 - 3 * 0.6 + 0.9, abs=0.001)
    assert (found.falling, "To stay in order" in found.note) == (("a", "b"), True)


def test_a_product_gets_its_worse_directions(normals):
    found = together(normals(2, lambda x0, x1: -x0 * x1))
    assert found.value == pytest.approx(stats.chi2(1).ppf(0.9), rel=0.005)
    assert "both rises and falls" in found.note


# What each statement bought


def test_a_correlation_buys_nothing_and_a_joint_tail_something(normals, no_advice):
    known = {("x0", "x1"): [wc.JointTail(0, 0.1, level=0.95), wc.Spearman(-0.1, 0.5)]}
    problem = normals(2, known=known)
    found = wc.bounds(problem, wc.Quantile(0.99), constrained=True, advice=True, seed=0)
    free, correlation, tail = found.bought
    assert free.limit == pytest.approx(2 * stats.norm.ppf(0.995), rel=0.005)  # Makarov's
    assert (correlation.gain, tail.gain) == ("nothing", "something")
    assert (tail.attained, tail.limit) == (found.attained, found.limit)
    assert tail.limit == pytest.approx(4.452, abs=0.05)  # a linear programme in SciPy


def test_a_matrix_is_one_step_and_no_statement_is_lost(normals):
    names = [f"x{k}" for k in range(4)]
    known = wc.knowledge.from_matrix(0.2 + 0.8 * np.eye(4), names, wc.Spearman)
    known = {pair: [*np.atleast_1d(one), wc.Increasing()] for pair, one in known.items()}
    problem = checked(normals(7, known=known, independent=["x4", "x5", "x6"]))
    steps = grouped(problem.statements, problem.inputs, 5)
    assert [len(step.statements) for step in steps] == [6, 3, 6]
    assert steps[0].label.startswith("6 correlations")
    for most in (1, 2):
        steps = grouped(problem.statements, problem.inputs, most)
        assert (len(steps), sum(len(step.statements) for step in steps)) == (most, 15)


@settings(max_examples=50)
@given(st.lists(st.tuples(st.floats(0, 1), st.none() | st.floats(0, 1))), st.sampled_from([1, -1]))
def test_neither_end_ever_rises_along_the_steps(middle, sign):
    def ends(attained, width):
        return Rungs(sign * attained, None if width is None else sign * (attained + width), "")

    steps = in_order(ends(0.8, 0.1), [ends(*one) for one in middle], ends(0.2, 0.1), sign)
    for before, after in pairwise(steps):
        assert sign * after.attained <= min(sign * before.attained, sign * after.limit)
        assert sign * after.limit <= sign * before.limit


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
def test_only_the_attained_value_shows_that_nothing_was_bought(unit, offset):
    def gain(attained, limit):
        before = Rungs(offset + 10 * unit, offset + 11 * unit, "")
        after = Rungs(offset + attained * unit, offset + limit * unit, "")
        return Comparison(Q90, 1, OutputSpread(offset, unit)).gain(before, after)

    assert [gain(9.95, 10.99), gain(9, 11), gain(9, 10.5)] == ["nothing", "unclear", "something"]


# Advice


def test_following_the_first_advice_gives_the_bracket_shown(tmp_path):
    text = STUDY.format(top="", more="")
    (result,) = study(tmp_path, text).run()
    advice = result.ladder.advice
    limits = [one.limit for one in advice]
    assert limits == sorted(limits)
    assert limits[-1] < result.ladder.limit
    (again,) = study(tmp_path, followed(text, advice[0]), advice=False).run()
    assert advice[0].limit == pytest.approx(2**0.5 * Z90, rel=0.01)  # independence
    assert miss(advice[0], narrowest(again)) < 0.02
    result.save(tmp_path / "result.json")
    assert wc.load(tmp_path / "result.json").ladder == result.ladder


@pytest.mark.parametrize(
    "entry",
    [
        ProposedEntry(("a", "b 2"), "independent"),
        ProposedEntry(("a", "b 2"), "decreasing"),
        ProposedEntry(("a", "b 2"), "joint_tail", at_most=0.1, level=0.9, corner="lower-upper"),
        ProposedEntry(("a", "b 2"), "between", None, ProposedCopula("student(4)", 0.3)),
        ProposedEntry(
            ("a", "b 2"),
            "between",
            ProposedCopula("clayton", -0.3, 270),
            ProposedCopula("independent"),
        ),
    ],
)
def test_python_and_a_study_state_what_was_solved(tmp_path, entry):
    more = "".join(f'{name} = {{ law = "norm" }}\n' for name in "cde")
    text = STUDY.format(top='independent = [\n  ["c", "d"],\n]', more=more)
    candidate = CandidateAdvice("", "", (("c",), ("d",), ("a", "b 2")), (entry,))
    solved = list(stated_in(candidate.applied_to(study(tmp_path, text).request.problem)))
    suggestion = Suggestion(*candidate, 0, 0)
    assert list(stated_in(study(tmp_path, followed(text, suggestion)).request.problem)) == solved
    argument, line = python_lines(suggestion)
    inputs = dict.fromkeys(["a", "b 2", "c", "d", "e"], stats.norm())
    typed = f"wc.Problem(lambda x: x.sum(axis=1), inputs, {argument}, known={{{line}}})"
    assert list(stated_in(checked(eval(typed, {"wc": wc, "inputs": inputs})))) == solved


def test_envelopes_round_the_reference_are_one_line(tmp_path):
    (tmp_path / "r.csv").write_text(",a,b 2\na,1,0.4\nb 2,0.4,1\n")
    more = 'fixed = 1\n[reference]\nmatrix = "r.csv"\nfamily = "gaussian"'
    text = STUDY.format(top="", more=more)
    candidate = CandidateAdvice("", "", (), (ProposedMargin(0.1),))
    (solved,) = stated_in(candidate.applied_to(study(tmp_path, text).request.problem))
    typed = study(tmp_path, followed(text, Suggestion(*candidate, 0, 0)))
    (stated,) = stated_in(typed.request.problem)
    assert stated.upper[0].tau == pytest.approx(solved.upper[0].tau)


def test_no_candidate_parts_inputs_that_are_known_or_believed_to_be_linked(normals):
    matrix = np.eye(6)
    matrix[2, 3] = matrix[3, 2] = 0.4
    reference = wc.copulas.gaussian(matrix, [f"x{k}" for k in range(6)])
    known = {("x0", "x1"): wc.Tau(0.2, 0.4)}
    problem = checked(normals(6, known=known, reference=reference, independent=["x5"]))
    kinds = Candidates(read_knowledge(problem), Harm(np.ones(6), np.ones(6)))
    for candidate in (*kinds.splits(), *kinds.assumed_blocks(), *kinds.all_splits()):
        blocks = candidate.applied_to(problem).independent_blocks
        assert (5,) in blocks
        assert {(0, 1), (2, 3)} <= {pair for block in blocks for pair in combinations(block, 2)}
    for candidate in (*kinds.independent_pairs(), *kinds.envelopes(), *kinds.monotone_pairs()):
        assert "x5" not in candidate.known[0].pair
    envelopes = {entry.pair: entry for entry in list(kinds.all_envelopes())[-1].known}
    assert (envelopes["x0", "x1"].low.tau, envelopes["x0", "x1"].high.tau) == (0.2, 0.4)
    assert (envelopes["x2", "x3"].low.tau, envelopes["x2", "x3"].high.tau) == (0.16, 0.36)


# Cost


def test_a_failure_in_a_further_bracket_loses_nothing(normals, monkeypatch):
    monkeypatch.setattr(further, "bracket", lambda *_: 1 / 0)
    problem = normals(2, known={("x0", "x1"): wc.Spearman(0, 0.5)})
    found = wc.search(problem, Q90, bounds=True, **QUICK)
    plain = wc.search(problem, Q90, bounds=True, advice=False, **QUICK)
    assert "ZeroDivisionError" in found.ladder.left_out[0]
    assert replace(found.ladder, left_out=()) == plain.ladder
    assert (found.worst, found.warnings) == (plain.worst, plain.warnings)


def test_advice_is_left_out_where_it_is_costly(normals, monkeypatch):
    monkeypatch.setattr(further, "bracket", lambda *_: pytest.fail("advice was solved"))
    for advice, reason in [(None, "there is a budget"), (True, "the budget is spent")]:
        found = wc.search(normals(2), Q90, bounds=True, advice=advice, budget=300_000, **QUICK)
        assert reason in found.ladder.left_out[-1]
        assert found.model_calls <= 300_000
    monkeypatch.setattr(default, "_MOST_SECONDS", 0)
    found = wc.search(normals(2), Q90, bounds=True, **QUICK)
    assert "the model is slow" in found.ladder.left_out[-1]
    assert found.ladder.comonotone.value == pytest.approx(2 * Z90, rel=0.001)


def test_advice_needs_the_bracket_that_it_would_narrow(untouchable, normals):
    with pytest.raises(wc.WorstCaseError, match="needs the bounds"):
        wc.search(untouchable, Q90, advice=True)
    with pytest.raises(wc.WorstCaseError, match="advice must be True or False"):
        wc.bounds(untouchable, Q90, advice="yes")
    with pytest.raises(wc.WorstCaseError, match="constrained=True"):
        wc.bounds(normals(2, independent=["x0"]), Q90, advice=True)
