"""Names in any script reach the workbook and the figures, whatever fonts the machine has."""

import io
import warnings

import matplotlib
import openpyxl
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from scipy import stats

import worstcase as wc
from worstcase.report.folder import write_report
from worstcase.report.plots.canvas import offscreen_axes, shorten
from worstcase.report.spreadsheets import workbook

NAMES = ["流量", "水位"]


@pytest.fixture(scope="module")
def result():
    problem = wc.Problem(lambda x: x.sum(axis=1), dict.fromkeys(NAMES, stats.norm()))
    return wc.search(problem, wc.Quantile(0.9), families=["gaussian"], n=2**12, seed=0)


@pytest.fixture
def installed(monkeypatch):
    """The files of the machine's fonts. It starts with none but matplotlib's own."""
    files, manager = [], font_manager.fontManager
    own = [font for font in manager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    return files


def font_of_triangles(path, characters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((450, 800))
    pen.lineTo((900, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap({ord(c): "triangle" for c in characters})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2(usWeightClass=400)
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_without_a_font_one_warning_names_the_characters(result, installed, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", DeprecationWarning)  # of one library about another
        result.report(tmp_path / "alone.html")
        assert not caught  # its figures are drawn by the browser
        write_report([result], tmp_path, overwrite=False)
    (said,) = (str(warning.message) for warning in caught)
    assert all(character in said for character in "".join(NAMES))


def test_a_font_that_has_the_characters_is_used(result, installed, tmp_path):
    """Matplotlib warns of each character that it cannot draw, so no warning means no box."""
    installed.append(font_of_triangles(tmp_path / "triangles.ttf", "".join(NAMES)))
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", DeprecationWarning)
        write_report([result], tmp_path / "out", overwrite=False)
        for name in sorted({*wc.plots.__all__} - {"design"}):
            getattr(wc.plots, name)(result, offscreen_axes()).figure.savefig(io.BytesIO())


def test_a_wide_name_is_cut_to_the_width_of_any_other():
    assert shorten("abcdefghijklmnopqrstuvwxyz") == "abcdefghijklm…stuvwxyz"
    assert shorten("一二三四五六七八九十百千") == "一二三四五六…九十百千"


def test_a_workbook_keeps_every_character_that_xml_allows():
    """Narrow, full-width and thin spaces, a soft hyphen, joiners, and a private character."""
    kept = ("1\u202f000", "流\u3000量", "kN\u2009m", "a\xadb", "a\u200cb\u200dc", "\ue000\u2028a")
    content = workbook({"names": [kept, ("\x1b", "\uffff", "\ud800") * 2]})
    first, second = openpyxl.load_workbook(io.BytesIO(content))["names"].values
    assert first == kept
    assert second[:3] == ("\\x1b", "\\uffff", "\\ud800")


def test_a_unit_may_have_a_narrow_space(normals):
    assert normals(2, units={"x0": "kN\u202fm"})._checked.labels.units == {"x0": "kN\u202fm"}
