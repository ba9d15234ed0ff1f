"""The folder that a run leaves: the result, the report, the figures and the tables."""

from pathlib import Path

from worstcase.files.atomic import claim, write_atomically
from worstcase.report.figures import CAPTIONS, draw, render
from worstcase.report.tables import TABLES, as_csv, tables
from worstcase.results.result import Result

RESULT = "result.json"
REPORT = "report.html"


def outputs(folder: Path) -> list[Path]:
    """Every file that a run may write."""
    figures = [f"figures/{name}.{kind}" for name in CAPTIONS for kind in ("png", "svg")]
    return [
        folder / name for name in (RESULT, REPORT, *figures, *map("tables/{}.csv".format, TABLES))
    ]


def write_report(result: Result, folder: Path, overwrite: bool) -> None:
    """Without `overwrite`, a file may exist only if it is what would be written."""
    from worstcase.report.html import page

    figures = draw(result)
    files = {f"tables/{name}.csv": as_csv(rows()) for name, rows in tables(result).items()}
    for name, ax in figures.items():
        files |= {f"figures/{name}.{kind}": render(ax, kind) for kind in ("png", "svg")}
    files[REPORT] = page(result, figures).encode()
    same = {folder / name: content for name, content in files.items()}
    others = [p for p in outputs(folder)[1:] if p.is_file() and p.read_bytes() != same.get(p)]
    claim(folder, others, overwrite)
    for path in others:  # also those that this result lacks, so that no earlier one's stay
        path.unlink()
    for name, content in files.items():
        claim((folder / name).parent, [], overwrite=True)
        write_atomically(folder / name, content)
