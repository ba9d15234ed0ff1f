"""The folder that a run leaves: the result, the report, the figures and the tables.

With several quantities, each has a folder of its own beside the one report and the one workbook.
"""

import os
import re
import tempfile
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import cast

from worstcase.core.errors import WorstCaseError
from worstcase.files.atomic import check_writable, write_atomically, write_together, writing
from worstcase.report.figures import SHARED_FIGURES, CaptionedFigure, render
from worstcase.report.plots.fonts import warn_of_boxes
from worstcase.report.presentations import PlainPresentation
from worstcase.report.reported import Bracketed
from worstcase.report.spreadsheets import as_csv, workbook
from worstcase.report.tables.bounds import BOUNDS_TABLES
from worstcase.report.tables.design import DESIGN_TABLES
from worstcase.report.tables.search import SEARCH_TABLES
from worstcase.report.tables.shared import RUN_TABLES
from worstcase.report.tables.sheets import numbered_sheets, sheets_of
from worstcase.report.tables.stress import STRESS_TABLES
from worstcase.results.answer import Answer
from worstcase.results.presentation import Rows
from worstcase.results.storage import encode

RESULT = "result.json"
REPORT = "report.html"
WORKBOOK = "tables.xlsx"

_SUBFOLDER_PREFIX = "quantity-"
_IMAGE_FORMATS = "png", "svg"


def outputs(folder: Path) -> list[Path]:
    """Return every file that a run may replace or remove, whatever kind of answer left it."""
    figures = [
        _figure_file(name, extension)
        for presentation in PlainPresentation.kinds.values()
        for name in (*getattr(presentation, "figures", ()), *SHARED_FIGURES)
        for extension in _IMAGE_FORMATS
    ]
    tables = map(
        _table_file, SEARCH_TABLES | BOUNDS_TABLES | STRESS_TABLES | DESIGN_TABLES | RUN_TABLES
    )
    names = dict.fromkeys([RESULT, REPORT, WORKBOOK, *figures, *tables])
    return [home / name for home in (folder, *_subfolders(folder).values()) for name in names]


def saved_results(folder: Path) -> list[Path]:
    """Return the files of the results that a run left, in the order of its quantities."""
    files = {number: home / RESULT for number, home in _subfolders(folder).items()}
    saved = {number: path for number, path in files.items() if path.exists()}
    if not saved or (folder / RESULT).exists():
        return [folder / RESULT]
    count = max(*saved, 2)  # a run with only one quantity has no subfolders
    for number in range(1, count + 1):
        if number not in saved:
            raise WorstCaseError(
                f"{_subfolder(folder, number) / RESULT} is missing. For a report on one quantity, "
                "name its folder."
            )
    return [saved[number] for number in sorted(saved)]


def draw(answer: Answer) -> dict[str, CaptionedFigure]:
    """Draw the figures of the answer's report."""
    return PlainPresentation.of(answer).drawn_figures(answer)


def write_report(
    answers: Sequence[Answer], folder: Path, overwrite: bool, with_result: bool = False
) -> None:
    """Write every file or none, so that a folder never mixes two answers.

    Several answers must be all searches or all bounds. Without `overwrite`, a file may exist only
    if it is what would be written.
    """
    figures = list(map(draw, answers))
    contents = _contents(answers, figures, folder, with_result)
    outdated = []
    for path in filter(os.path.isfile, outputs(folder)):
        with writing(path):
            if path.read_bytes() == contents.get(path):
                del contents[path]
            elif with_result or path.name != RESULT:
                outdated.append(path)
    check_writable(folder, [*outdated, *contents], overwrite)
    for home in {path.parent for path in contents}:
        check_writable(home, [], overwrite=True)
    write_together(contents, stale=[path for path in outdated if path not in contents])
    warn_of_boxes(figure.axes for drawn in figures for figure in drawn.values())


def rescue(result: Answer) -> Path:
    """Save a result that its folder would not take in the temporary one, for its owner alone."""
    with writing("The temporary folder"):
        path = Path(tempfile.gettempdir(), f"worstcase-result-{uuid.uuid4().hex[:16]}.json")
    write_atomically(path, encode(result), private=True)
    return path


def _contents(
    answers: Sequence[Answer],
    figures: Sequence[dict[str, CaptionedFigure]],
    folder: Path,
    with_result: bool,
) -> dict[Path, bytes]:
    """Return what each file is to hold."""
    tables = [PlainPresentation.of(answer).built_tables(answer) for answer in answers]
    contents = {}
    for k, answer in enumerate(answers):
        home = folder if len(answers) == 1 else _subfolder(folder, k + 1)
        for name, rows in tables[k].items():
            contents[home / _table_file(name)] = as_csv(rows)
        for name, figure in figures[k].items():
            for extension in _IMAGE_FORMATS:
                contents[home / _figure_file(name, extension)] = render(figure.axes, extension)
        if with_result:
            contents[home / RESULT] = encode(answer)
    report, sheets = _report_and_sheets(answers, figures, tables)
    contents[folder / REPORT] = report.encode()
    contents[folder / WORKBOOK] = workbook(sheets)
    return contents


def _report_and_sheets(
    answers: Sequence[Answer],
    figures: Sequence[dict[str, CaptionedFigure]],
    tables: Sequence[dict[str, Rows]],
) -> tuple[str, dict[str, Rows]]:
    from worstcase.report.html import page

    if len(answers) == 1:
        report = PlainPresentation.of(answers[0]).page_with(answers[0], figures[0])
        return report, sheets_of(tables[0])
    results = cast(Sequence[Bracketed], answers)
    return page(results, figures), numbered_sheets(results, tables)


def _table_file(name: str) -> str:
    return f"tables/{name}.csv"


def _figure_file(name: str, extension: str) -> str:
    return f"figures/{name}.{extension}"


def _subfolder(folder: Path, number: int) -> Path:
    return folder / f"{_SUBFOLDER_PREFIX}{number}"


def _subfolders(folder: Path) -> dict[int, Path]:
    """Return the folders of a study's several quantities that exist, by their numbers."""
    with suppress(OSError):  # it is no folder yet, or the check before writing says what is wrong
        pattern = re.compile(rf"{_SUBFOLDER_PREFIX}([1-9]\d*)")
        matches = filter(None, map(pattern.fullmatch, os.listdir(folder)))
        return {int(match[1]): folder / match[0] for match in matches}
    return {}
