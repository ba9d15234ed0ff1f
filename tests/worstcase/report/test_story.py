"""What a report says of a bracket. The findings are set by hand, so that no solver runs."""

import html
import re
from dataclasses import replace

import pytest

import worstcase as wc
from tests.paths import SAMPLES
from worstcase.analyses.bounds.narrowing.findings import (
    Comonotone,
    KnowledgeStep,
    ProposedEntry,
    Suggestion,
)
from worstcase.analyses.bounds.rungs import Rungs
from worstcase.core.diagnostics import Diagnostic
from worstcase.knowledge.readings import Reading
from worstcase.knowledge.records import Known
from worstcase.report.advice import advice_texts
from worstcase.report.bought import bought_sentence, bought_table
from worstcase.report.brief import brief
from worstcase.report.html import page
from worstcase.report.ladder import ladder_texts
from worstcase.report.statements import statement_table

OLD = wc.load(SAMPLES / "result-v2.json")
A, B = OLD.names[:2]


def with_ladder(**fields):
    defaults = {"attained": 90.0, "limit": 100.0, "constrained": Rungs(70, 80, ""), "unused": ()}
    return replace(OLD, ladder=replace(OLD.ladder, **defaults | fields))


def headings(result):
    return [item.heading for item in brief(result)]


def test_an_old_result_does_not_pass_off_the_vines_reasons():
    explained = wc.load(SAMPLES / "result-v2-explained.json")
    result = replace(explained, ladder=with_ladder().ladder)
    assert "Why, for the vine" in headings(result)
    assert "Why" not in headings(result)


def test_only_a_sound_limit_on_harm_is_one_to_design_to():
    result = with_ladder()
    assert "Design to" in headings(result)
    doubted = replace(result, diagnostics=(Diagnostic("limit_passed", "A law passes it."),))
    best_case = replace(result, settings=replace(result.settings, sense="min"))
    for other in (doubted, best_case, with_ladder(constrained=Rungs(70, None, "None is proved."))):
        assert "Design to" not in headings(other)
        assert "Design to" not in str(other)


def test_equal_rungs_merge_but_not_in_the_table():
    together = Comonotone(90.0, (A, B), ())
    result = with_ladder(limit=90.0, constrained=Rungs(90, 90, ""), comonotone=together)
    label, value = ladder_texts(result)[-1]
    assert value == "90"
    assert label.startswith("comonotone = any joint law")
    assert label.endswith("with or without the knowledge, attained and limit")
    assert (result.table("ladder")["value"] == 90).sum() == 5


def test_advice_for_a_known_pair_says_not_to_replace_what_is_known():
    entry = ProposedEntry((B, A), "increasing")
    advised = with_ladder(advice=(Suggestion("Rising?", "that", (), (entry, entry), 60, 70),))
    for known, is_warned in [((), False), ((Known((A, B), {"tau": (0, 0.5)}, ()),), True)]:
        (text,) = advice_texts(replace(advised, known=known, origin=replace(OLD.origin, study="")))
        assert ("in one list" in text.where) == is_warned
        assert eval(f"{{{' '.join(text.lines)}}}", {"wc": wc}) == {(B, A): wc.Increasing()}


def test_it_says_plainly_that_a_matrix_bought_nothing():
    steps = (
        KnowledgeStep("nothing known", (), 90, 100),
        KnowledgeStep("the matrix", ("x", "y"), 90, 100, "nothing"),
        KnowledgeStep("a range", ("z",), 90, 100, "nothing"),
        KnowledgeStep("a block", ("w",), 70, 80, "something"),
    )
    result = with_ladder(bought=steps)
    assert "a block bought 20." in bought_sentence(result)
    assert "the matrix and a range bought nothing." in bought_sentence(result)
    assert [row[-1] for row in bought_table(result).rows] == ["", "nothing", "20"]
    assert len(result.table("bought")) == 4
    result = with_ladder(bought=(*steps, KnowledgeStep("another", ("v",), 70, 76, "nothing")))
    assert bought_table(result).rows[-1][-1] == "only a tighter proof"


@pytest.mark.parametrize(
    ("study", "line"), [("", f'independent=["{A}"]'), ("a = 1", f'independent = ["{A}"]')]
)
def test_advice_comes_with_its_value_and_its_lines(study, line):
    advice = Suggestion("Is it linked?", "it alone", ((A,),), (), 41, 43, "something")
    result = replace(with_ladder(advice=(advice,)), origin=replace(OLD.origin, study=study))
    for text in (str(result), html.unescape(page([result], [{}]))):
        assert "the limit moves from 80 to 43, and a law attains 41." in re.sub(r"\s+", " ", text)
        assert line in text
    hostile = with_ladder(advice=(replace(advice, question="Is <i> linked?"),))
    assert "Is &lt;i&gt; linked?" in hostile._repr_html_()


def test_of_hundreds_of_statements_the_telling_ones_come_first():
    met = Reading((A, B), "tau in [0, 1]", "0.5", 0.5, True, origin="the matrix m.csv")
    readings = (*[met] * 300, replace(met, is_at_limit=True), replace(met, is_met=False))
    result = with_ladder(readings=readings)
    table = statement_table(result)
    assert [row[-1] for row in table.rows[:3]] == ["NOT MET", "at its end", "met"]
    assert "meets 301, is at an end of 1 and breaks 1" in table.opening[0]
    assert str(result).count("tau in [0, 1]") < 10
    assert len(result.table("statements")) == 302
