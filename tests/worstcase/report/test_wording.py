"""A study's reader meets no Python."""

import ast
import html
import re
from dataclasses import replace
from functools import partial

import pytest

import worstcase as wc
from tests.paths import ROOT, SAMPLES
from worstcase.core.diagnostics import Diagnostic
from worstcase.report.html import page
from worstcase.report.json_summary import as_data
from worstcase.report.wording import in_study_words
from worstcase.study.examples import example_names
from worstcase.study.study import Study

PYTHON = re.compile(
    r"""\b[a-z_]+=[\w"'\[(]  # a keyword argument
    | \b(True|False|None|JointTail|Vinecop|Bicop|Between\(|Problem)\b
    | \bwc\. | \bresult\.[a-z] | \s\.[a-z]+\b
    | \(["'][^"']+["'],  # a tuple of names
    | \b[a-z_]+\((\)|[a-z_]+[=:])  # a call
    """,
    re.VERBOSE,
)

BUDGETS = 400_000, 2_000_000
"""The first that suffices keeps the examples quick, and brings out warnings too."""

ALIKE = {"flood", "portfolio", "weighted_sum", "credit", "modules"}
"""These examples print no kind of sentence that the others lack, or a small portfolio does."""

ONLY_FROM_PYTHON = {"not_constrained", "independence_contradicts_knowledge"}
"""The codes of warnings from calls that a study cannot make."""


@pytest.mark.parametrize(
    ("python", "study"),
    [
        ('Use method="greedy" or n_jobs=1.', 'Use method = "greedy" or n_jobs = 1.'),
        ("surrogate=True, bounds=False", "surrogate = true, bounds = false"),
        ('independent=[("a", "b"), "c", ("d",)]', 'independent = [["a", "b"], "c", ["d"]]'),
        ('Give columns={"name": "Loan"}.', 'Give columns = { name = "Loan" }.'),
        ("The pair ('a', 'b') is odd.", 'The pair ["a", "b"] is odd.'),
        ('Input "x=1" in runs/n=3/a.csv (see "a").', 'Input "x=1" in runs/n=3/a.csv (see "a").'),
    ],
)
def test_python_is_respelled(python, study):
    assert in_study_words(python) == study
    assert in_study_words(study) == study


def test_the_users_own_text_stays():
    assert in_study_words("k=1 and n=2", own=["k=1"]) == "k=1 and n = 2"


def sentences_of_warnings():
    """Yield the code and the literal text of each `Diagnostic` in the source."""
    for path in ROOT.glob("worstcase/**/*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Diagnostic":
                code, *sentence = call.args[:2]
                texts = [one for part in sentence for one in ast.walk(part)]
                words = [one.value for one in texts if isinstance(one, ast.Constant)]
                yield getattr(code, "value", ""), "1".join(map(str, words))


def test_every_warning_has_a_spelling_for_studies():
    found = [one for one in sentences_of_warnings() if one[0] not in ONLY_FROM_PYTHON]
    assert len(found) > 50
    assert [one for one in found if PYTHON.search(in_study_words(one[1]))] == []


def test_only_a_studys_answer_is_respelled():
    warning = Diagnostic("odd", 'Write independent=[("a", "b")].', pairs=1)
    result = replace(wc.load(SAMPLES / "result-v2.json"), diagnostics=(warning,))
    assert warning in str(replace(result, origin=replace(result.origin, study="")))
    study = replace(result, origin=replace(result.origin, study="title = 'a'"))
    sentence = 'Write independent = [["a", "b"]].'
    assert sentence in str(study)
    assert as_data(study)["diagnostics"] == [
        {"code": "odd", "data": {"pairs": 1}, "sentence": sentence}
    ]


def quick_study(name):
    study = partial(Study, ROOT / "models" / f"{name}.toml", bounds=True)
    try:
        return study(budget=BUDGETS[0])
    except wc.WorstCaseError:
        return study(budget=BUDGETS[1])


@pytest.mark.parametrize("name", sorted(set(example_names()) - ALIKE - {"crest"}))
def test_an_examples_report_has_no_python_and_is_the_same_when_loaded(name, tmp_path):
    results = quick_study(name).run()
    report = page(results, [{}] * len(results))
    prose = re.sub(r"<(pre|style)>.*?</\1>|<[^>]*>", " ", report, flags=re.DOTALL)
    for text in (html.unescape(prose), *map(str, results)):
        assert [line for line in text.splitlines() if PYTHON.search(line)] == []
    loaded = []
    for result in results:
        result.save(tmp_path / "result.json")
        loaded.append(wc.load(tmp_path / "result.json"))
    assert page(loaded, [{}] * len(results)) == report
