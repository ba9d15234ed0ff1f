"""Independent blocks: the partition, what spans it, and the zeros of a matrix."""

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import worstcase as wc
from worstcase.api.problem import checked
from worstcase.problem.contradictions import contradictions
from worstcase.problem.stated import stated_in

NORMALS = dict.fromkeys("abcd", stats.norm())
AB, AC, CD = ("a", "b"), ("a", "c"), ("c", "d")
TWO_BLOCKS = np.kron(np.eye(2), [[1, 0.5], [0.5, 1]])


def problem(inputs=NORMALS, **options):
    return checked(wc.Problem(lambda x: pytest.fail("it ran"), inputs, **options))


def test_the_inputs_that_are_not_listed_form_one_more_block():
    found = problem(NORMALS | {"g": 9.81, "e": stats.norm()}, independent=[("c", "a", "g"), "d"])
    assert found.independent_blocks == ((0, 2), (1, 5), (3,))
    assert found.pairs == [(0, 2), (1, 5)]
    assert found.unused_pairs_note is None
    assert found.with_independent(["a"]).independent_blocks == ((0,), (1, 5), (2,), (3,))
    assert len(found.with_statements([]).pairs) == 10
    assert problem().independent_blocks == ((0, 1, 2, 3),)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"independent": "a"}, "must be a list"),
        ({"independent": [()]}, "name or a list of names"),
        ({"independent": ["A"]}, 'Did you mean "a"'),
        ({"independent": [AB, AC]}, '"a" in two blocks'),
        ({"independent": [tuple("abcd")]}, "list each name alone"),
        ({"known": {AC: wc.Tau(0.001, 0.5)}}, 'tau in .*; .* the block of "a", "b"'),
        ({"known": {AC: wc.JointTail(0, 0.01, level=0.95)}}, "independent inputs do not meet it"),
        ({"known": {AC: "student"}}, "no copula of that family is independence"),
        ({"known": {AC: wc.Between(wc.copulas.pair("frank", 0.1), None)}}, "at least Frank"),
        ({"known": {AC: wc.copulas.pair("student(4)", 0)}}, 'dependence between "a" and "c"'),
        ({"inputs": NORMALS | {"c": stats.norm(3)}, "ordered": [AC]}, "their ranges overlap"),
    ],
)
def test_what_cannot_hold_is_refused(options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        problem(**{"independent": [AB]} | options)


def test_what_independence_implies_stays_in_the_records_only():
    known = {AC: [wc.Tau(0, 0.3), wc.Increasing(), "independent", "gaussian"]}
    inputs = NORMALS | {"a": stats.uniform(), "d": stats.uniform(1)}
    found = problem(inputs, known=known, independent=[AB], ordered=[("a", "d")])
    assert [one.key for one in found.statements] == ["order", "independent"]
    assert len(list(stated_in(found))) == 4


def test_a_group_that_is_independent_across_blocks_is_split():
    gumbel, clayton = wc.copulas.pair("gumbel", 0.5), wc.copulas.pair("clayton", -0.3)
    # In the order a, c, b, d, the two dependent pairs are each given an input of the other block.
    trees = [[pv.Bicop()] * 3, [gumbel, clayton], [pv.Bicop()]]
    group = pv.Vinecop.from_structure(pv.DVineStructure([1, 3, 2, 4]), pair_copulas=trees)
    found = problem(known={tuple("abcd"): group}, independent=[AB], reference=group)
    assert [(one.members, one.vine.edges[one.members].given) for one in found.groups] == [
        ((0, 1), 0),
        ((2, 3), 0),
    ]
    assert not contradictions(found)


def test_a_group_does_not_swallow_its_own_block():
    found = problem(known={AB: wc.copulas.pair("gumbel", 0.5)}, independent=[AB])
    assert found.independent_blocks == ((0, 1), (2, 3))


def test_a_reference_that_links_blocks_warns_once():
    reference = wc.copulas.student(TWO_BLOCKS, list("abcd"), 5)
    (warning,) = contradictions(problem(independent=[AB, "c", "d"], reference=reference))
    assert len(warning.data["inputs"]) == 3
    reference = wc.copulas.gaussian(TWO_BLOCKS, list("abcd"))
    assert not contradictions(problem(independent=[AB], reference=reference))


def test_pairs_and_independent_pairs_show_the_blocks_that_they_suggest():
    note = problem(pairs=[AB]).unused_pairs_note
    assert 'independent = [["a", "b"], "c", "d"]' in note
    assert problem(independent=note.data["independent"]).pairs == [(0, 1)]
    assert "independent" not in problem(pairs=[AB, AC, CD]).unused_pairs_note.data
    found = problem(known={("a", name): "independent" for name in "bcd"})
    assert len(found.independent_blocks) == 1
    assert found.knowledge_notes[0].data == {"independent": ["a", ["b", "c", "d"]]}


def zeros(matrix, names="abcd", **options):
    return wc.knowledge.from_matrix(matrix, names, wc.Pearson, zeros="independent", **options)


def test_zeros_that_cut_the_matrix_are_blocks_and_the_others_are_pairs():
    found = problem(known={**zeros(TWO_BLOCKS)})
    assert found.independent_blocks == ((0, 1), (2, 3))
    assert ({one.origin for one in found.statements}, found.implied) == ({"the matrix"}, ())
    chain = np.eye(4) + 0.3 * np.eye(4, k=1) + 0.3 * np.eye(4, k=-1)
    chain[2, 3] = chain[3, 2] = 0
    found = problem(known=zeros(chain))
    assert found.independent_blocks == ((0, 1, 2), (3,))
    assert 'independence between "a" and "c"' in map(str, found.statements)
    plain = problem(known=wc.knowledge.from_matrix(TWO_BLOCKS, "abcd", wc.Pearson))
    assert len(plain.independent_blocks) == 1


def test_zeros_say_nothing_of_a_blank_or_of_an_input_outside_the_matrix():
    blank = TWO_BLOCKS.copy()
    blank[0, 2] = blank[2, 0] = np.nan
    assert len(problem(known=zeros(blank)).independent_blocks) == 1
    inputs = NORMALS | {"e": stats.norm()}
    found = problem(inputs, known=zeros(TWO_BLOCKS))
    assert len(found.independent_blocks) == 1
    assert found.knowledge_notes[0].data["outside"] == ["e"]
    found = problem(inputs, known=zeros(TWO_BLOCKS), independent=["e"])
    assert (found.independent_blocks, found.knowledge_notes) == (((0, 1), (2, 3), (4,)), [])


@pytest.mark.filterwarnings("ignore:.*was repaired")
def test_zeros_that_cannot_be_independence_are_refused():
    with pytest.raises(wc.WorstCaseError, match="no sign of independence"):
        wc.knowledge.from_matrix(TWO_BLOCKS, "abcd", wc.UpperTail, zeros="independent")
    with pytest.raises(wc.WorstCaseError, match="the repair moves this zero"):
        zeros([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]], "abc", repair=True)
    with pytest.raises(wc.WorstCaseError, match="cannot both hold"):
        problem(known=zeros(TWO_BLOCKS) | {("c", "a"): wc.Tau(0.2)})


def test_a_statement_that_forgotten_brackets_make_idle_gets_a_warning():
    positive = wc.Between("independent", None)
    known = {AB: [positive, wc.Increasing()], AC: wc.Tau(0), CD: wc.Tau(0, 0.2)}
    (note,) = problem(independent=["a", "b"], known=known).knowledge_notes
    assert note.code == "statement_idle_across_blocks"
    assert len(note.data["statements"]) == 2
    assert not problem(independent=[["a", "b"]], known=known).knowledge_notes


@pytest.mark.parametrize(
    ("ends", "along", "against"),
    [
        (("independent", None), wc.Increasing(), wc.Decreasing()),
        ((None, "independent"), wc.Decreasing(), wc.Increasing()),
    ],
)
def test_a_direction_out_of_its_envelope_gets_a_warning(ends, along, against):
    (note,) = problem(known={AB: [wc.Between(*ends), against]}).knowledge_notes
    assert note.code == "statements_leave_only_independence"
    assert not problem(known={AB: [wc.Between(*ends), along]}).knowledge_notes


def test_a_direction_as_a_word_is_refused_with_its_class():
    with pytest.raises(wc.WorstCaseError, match=r"wc\.Increasing\(\)"):
        problem(known={AB: "increasing"})
