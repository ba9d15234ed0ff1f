"""The examples in the README and the docs run as they are written."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from worstcase.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    pattern = r"^```(python|toml|console|sh)\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.M | re.S)


def worstcase(*arguments):
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A study must pass `check`; one without a model adds to the flood study. Output must match."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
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
                printed = worstcase(*shlex.split(line.removeprefix("$ "), comments=True)[1:])
            elif language == "console":
                assert line in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
