"""A large answer is shown by its leading inputs, and still adds up."""

import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import worstcase as wc
from worstcase.report.figures import BOUNDS_FIGURES, draw_figures
from worstcase.report.html import page
from worstcase.report.tables import sheets
from worstcase.report.text_table import TextTable, adding_up

COUNT = 90


@pytest.fixture(scope="module")
def found():
    rows = {
        "name": [f"<loan{k}>" for k in range(COUNT)],
        "exposure": np.arange(1, COUNT + 1),
        "pd": [0.02] * COUNT,
        "rating": ["$A_$", "B", ""] * (COUNT // 3),
    }
    book = wc.laws.from_table(rows, groups="rating")
    known = {tuple(book): wc.Pearson(0, 0.1)}
    problem = wc.Problem(wc.Sum(), book, known=known, totals=book.groups["rating"])
    with pytest.warns(UserWarning, match="none of its groups"):
        return wc.bounds(problem, wc.Quantile(0.99), constrained=True, seed=0)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(-99, 99), min_size=1, max_size=50), st.integers(1, 30))
def test_a_shortened_table_keeps_the_largest_rows_and_its_sum(values, shown):
    blank = TextTable("why", "", ("input", "adds"), [], [], [])
    table = adding_up(blank, list(map(str, range(len(values)))), np.array([values]).T, str)
    figures = [int(figure) for _, figure in table.leading(shown)]
    assert sum(figures) == sum(values)
    assert sorted(map(abs, figures[:shown])) == sorted(map(abs, values))[-shown:]


def test_the_summary_adds_up_at_both_levels(found):
    blocks = [block for block in str(found).split("\n\n") if block.startswith("What each")]
    assert [block.split()[2] for block in blocks] == ["total", "input"]
    assert "inputs in no total" in blocks[0]
    assert f"and {COUNT - 8} more" in blocks[1]
    for block in blocks:
        parts = map(float, re.findall(r" ([-+][\d.]+)$", block, re.MULTILINE))
        assert sum(parts) == pytest.approx(found.attained, rel=1e-3)


def test_a_set_is_one_line_and_the_report_is_short(found):
    assert found.table("statements")["inputs"].tolist() == ["within all inputs"]
    report = page([found], [{}])
    assert "<loan" not in report
    assert len(set(re.findall(r"&lt;loan\d+&gt;", report))) < COUNT * 2 / 3
    assert len(found.table("inputs")) == len(found.table("allocation")) == COUNT


def test_the_figures_end_at_the_value(found):
    names = "why", "why_by_total"
    for figure in draw_figures({name: BOUNDS_FIGURES[name] for name in names}, found).values():
        bars = figure.axes.patches
        assert len(bars) <= 13
        assert sum(bar.get_width() for bar in bars) == pytest.approx(found.attained)


def test_a_workbook_gathers_the_rest(found, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_INPUTS_ON_A_SHEET", 10)
    found.to_excel(tmp_path / "tables.xlsx")
    _, *rows = openpyxl.load_workbook(tmp_path / "tables.xlsx")["allocation"].values
    assert len(rows) == 11
    assert rows[-1][1].startswith(f"and {COUNT - 10} more")
    assert sum(row[2] for row in rows) == pytest.approx(found.attained)
