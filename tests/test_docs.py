"""The examples in the README and the docs run as they are written."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from worstcase.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]

FIGURE = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")

CODE = re.compile(r"^```.*?^```|`[^`]+`", re.M | re.S)
"""In code, `margins[k](z)` is not a link."""

TOLERANCE = 0.02
"""Relative. On another processor a solver takes another path, and stops a percent or so away."""

NEAR_ZERO = 0.005
"""Of the block's largest figure. One near zero has the error of its neighbours, not a smaller."""


def blocks(page):
    pattern = r"^```(python|toml|console|sh)\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.M | re.S)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def worstcase(*arguments):
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome.stdout


def is_printed(line, block, printed):
    """Whether some printed line has the words of `line`, and its figures to within tolerance."""
    parts = FIGURE.split(" ".join(line.split()))
    pattern = FIGURE.pattern.join(map(re.escape, parts[::2]))
    largest = max((abs(float(figure)) for figure in FIGURE.findall(block)), default=0)
    shown = pytest.approx(list(map(float, parts[1::2])), rel=TOLERANCE, abs=NEAR_ZERO * largest)
    matches = (re.search(pattern, " ".join(one.split())) for one in printed.splitlines())
    return any(list(map(float, match.groups())) == shown for match in matches if match)


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("attained   1.879\nreference -0.1201", True),
        ("attained   1.789\nreference -0.1181", False),
        ("attained   1.889\nreference  0.1181", False),
        ("attained   1.889\nreference -0.1381", False),
        ("limit      1.889\nreference -0.1181", False),
    ],
)
def test_a_wrong_figure_or_word_is_noticed(printed, agrees):
    block = "attained  1.889\nreference  -0.1181"
    assert all(is_printed(line, block, printed) for line in block.splitlines()) == agrees


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    """A study must pass `check`; one without a model adds to the flood study. Output must match."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    worstcase("init", "scratch")
    worstcase("init", "scratch", "--example", "flood", "--overwrite")
    flood, scope, printed = Path("scratch/study.toml").read_text("utf-8"), {}, ""
    for language, text in blocks(page):
        if language == "python":
            exec(text, scope)
        elif language == "toml":
            Path("scratch/study.toml").write_text(text if "[inputs]" in text else flood + text)
            worstcase("check", "scratch/study.toml")
        for line in text.splitlines() if language in ("console", "sh") else []:
            if line.removeprefix("$ ").startswith("worstcase"):
                command, *arguments = shlex.split(line.removeprefix("$ "), comments=True)[1:]
                if (name_of(page), command) == ("README.md", "run"):
                    command = "check"  # The tutorial runs the same study, and checks its figures.
                printed = worstcase(command, *arguments)
            elif language == "console":
                assert is_printed(line, text, printed), f"{line}\nis not in\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = CODE.sub("", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/theory/*.md")), ids=name_of)
def test_a_theory_page_has_a_formula_and_a_picture(page):
    text = page.read_text("utf-8")
    assert "```math" in text
    assert "](../figures/" in text


def test_the_manual_lists_the_diagnostic_codes():
    sources = {path: path.read_text("utf-8") for path in ROOT.glob("worstcase/**/*.py")}
    page = (ROOT / "docs/reference/diagnostics.md").read_text("utf-8")
    listed = set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `.*?\|", page, re.M))))
    assert [code for code in listed if not any(f'"{code}"' in s for s in sources.values())] == []
    # The reasons for no limit have codes too, but reach the user only as an `assumption`.
    warning_sources = (text for path, text in sources.items() if path.name != "verdict.py")
    pattern = r'(?:Diagnostic\(|Fidelity\.[A-Z]+,)\s*"(\w+)"'
    assert {code for text in warning_sources for code in re.findall(pattern, text)} <= listed
