import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import worstcase as wc
from worstcase.files import sheets
from worstcase.files.table import read_table

CLEAN = "day,débit,wind\n1,1250.5,3\n2,-0.25,4\n3,987,5\n"
VALUES = [1250.5, -0.25, 987]


@pytest.fixture
def column(tmp_path):
    def read(content, name="débit", **options):
        path = tmp_path / "gauge.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, [name], **options).numbers(name).tolist()

    return read


def workbook(**pages):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in pages.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman")),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.encode().replace(b"day", b"d\xe4y"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        "Débit\nRiver gauge, 2024\n\n" + CLEAN,
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace("débit", " DE\u0301BIT\xa0").replace(",", " , "),
        CLEAN.replace("1250.5", '"1,250.5"').replace("-", "\u2212"),
        "day;débit\n1;1.250,5\n2;-0,25\n# checked\n3;987",
        "débit\n1\u202f250,5\n-0,25\n987\n\n",
        workbook(
            notes=[["hello"]], data=[["Title"], [], [None, "Débit "], *([1, x] for x in VALUES)]
        ),
    ],
    ids=range(19),
)
def test_files_as_people_save_them(column, content):
    assert column(content) == VALUES


def test_the_code_page_is_the_one_that_spells_the_column(column):
    assert column("день;расход\n1;2,5\n".encode("cp1251"), "Расход") == [2.5]


def test_exact_letter_case_wins(column):
    assert column("q,Q\n1,2\n", "Q") == [2]


def test_the_decimal_mark_comes_from_the_file_or_the_user(column):
    assert column("débit;b\n1.234;0,5\n") == [1234]
    assert column("débit;b\n1.234;0.5\n") == column("débit,b\n1.234,5\n") == [1.234]
    assert column("débit;b\n1.234;5\n", decimal=",") == [1234]


@given(
    st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 2)), min_size=1, max_size=8),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["", ",", " "]),
    st.booleans(),
)
def test_any_locale_reads_back(tmp_path_factory, values, separator, thousands, swapped):
    text, path = io.StringIO(), tmp_path_factory.getbasetemp() / "locale.csv"
    cells = [f"{x:,.2f}".replace(",", thousands) for x in values]
    cells = [cell.translate(str.maketrans(",.", ".,")) if swapped else cell for cell in cells]
    csv.writer(text, delimiter=separator).writerows([["n", "x"], *enumerate(cells)])
    path.write_text(text.getvalue())
    assert read_table(path, ["x"]).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("débit;b\n1.234;5\n", "line 2.*'1.234' can be read in two ways"),
        ("débit\tb\n1,234\t5\n", "two ways"),
        ("débit;b\n1.5;5\n2,5;1\n", "line 3.*decimal mark"),
        ("day,débit\n1,2,5\n", "line 2 has 3 cells and the header has 2"),
        ("day,débit\n1,12 m\n", "line 2.*'12 m' is not a number"),
        ("day,débit\n1,inf\n", "not a number"),
        ("day,débit\n1,2\n2,3\nTotal,5\n", "line 4 looks like a total"),
        ("day,débit\n1,2\n2,3\nTotal 2001-2002,5\n", "line 4 looks like a total"),
        ("day,débit\n1,2\n2,3\n3,4\n,9\n", "line 5 looks like a total"),
        ("day débit wind\n1 2 3\n2   6\n", "line 3 lacks a cell"),
        ('day,débit\n1,2\n"2,3\n4,5\n', "quote that opens on line 3"),
        ("day,debit\n1,2\n", 'no column "débit". Did you mean "debit"'),
        ("débit,débit\n1,2\n", "2 columns are called"),
        ("1,2\n3,4\n", "needs a header row"),
        ("day,débit\n", "no rows under the header"),
        ("", "it is empty"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (workbook(a=[["débit"], [1]])[:500], "damaged"),
        (workbook(a=[["débit"], ["=1+1"]]), "formula with no stored value"),
        (workbook(a=[["débit"], [1]], b=[["débit"], [2]]), 'sheets "a", "b" all fit'),
    ],
    ids=range(20),
)
def test_doubt_is_an_error_that_names_the_cause(column, content, message):
    with pytest.raises(wc.WorstCaseError, match=rf"gauge\.csv.*{message}"):
        column(content)


def test_a_sheet_can_be_chosen(column):
    assert column(workbook(a=[["débit"], [1]], b=[["débit"], [2]]), sheet="B") == [2]


def test_tables_past_the_limits_are_refused(column, tmp_path, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(101 * 10**6)
    with pytest.raises(wc.WorstCaseError, match="past the limit of 100 MB"):
        read_table(tmp_path / "huge.csv", ["x"])
    monkeypatch.setattr(sheets, "MAX_ROWS", 300)
    with pytest.raises(wc.WorstCaseError, match="past the limit of 300 rows"):
        column("débit\n" + "1\n" * 400)


@pytest.mark.parametrize("content", ["a,w\n1,2\n2,\n3,N/A\n\n4,5\n", "w\n2\n\nNaN\n5\n\n"])
def test_empty_cells_are_counted_in_the_result(tmp_path, content):
    (tmp_path / "g.csv").write_text(content)
    wind = wc.laws.data(tmp_path / "g.csv", column="w")
    assert np.array_equal(wind.values, [2, 5])
    result = wc.search(wc.Problem(lambda a, b: a + b, {"a": wind, "b": wind}), wc.Mean(), n=999)
    assert result.warnings == ('2 of the 4 cells in column "w" of g.csv are empty, and left out.',)
