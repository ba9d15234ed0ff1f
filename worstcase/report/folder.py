"""The folder that a run leaves: the result, the report, the figures and the tables."""

import os
import tempfile
import uuid
from pathlib import Path

from worstcase.core.files.atomic import claim, write_atomically, write_together, writing
from worstcase.report.figures import CAPTIONS, draw, render
from worstcase.report.tables import TABLES, as_csv, tables
from worstcase.results.result import SearchResult

RESULT = "result.json"
REPORT = "report.html"


def outputs(folder: Path) -> list[Path]:
    """Every file that a run may write."""
    figures = [f"figures/{name}.{kind}" for name in CAPTIONS for kind in ("png", "svg")]
    return [
        folder / name for name in (RESULT, REPORT, *figures, *map("tables/{}.csv".format, TABLES))
    ]


def write_report(
    result: SearchResult, folder: Path, overwrite: bool, with_result: bool = False
) -> None:
    """Write every file or none, so that a folder never mixes two results.

    Without `overwrite`, a file may exist only if it is what would be written.
    """
    from worstcase.report.html import page
    from worstcase.results.storage import encode

    figures = draw(result)
    files = {f"tables/{name}.csv": as_csv(rows()) for name, rows in tables(result).items()}
    for name, ax in figures.items():
        files |= {f"figures/{name}.{kind}": render(ax, kind) for kind in ("png", "svg")}
    files[REPORT] = page(result, figures).encode()
    if with_result:
        files[RESULT] = encode(result)
    new, old = {folder / name: content for name, content in files.items()}, []
    for path in filter(os.path.isfile, outputs(folder)[0 if with_result else 1 :]):
        with writing(path):
            if path.read_bytes() == new.get(path):
                del new[path]
            else:
                old.append(path)
    claim(folder, [*old, *new], overwrite)
    for home in {path.parent for path in new}:
        claim(home, [], overwrite=True)
    write_together(new, stale=[path for path in old if path not in new])


def rescue(result: SearchResult) -> Path:
    """Save a result that its folder would not take in the temporary one, for its owner alone."""
    from worstcase.results.storage import encode

    with writing("The temporary folder"):
        path = Path(tempfile.gettempdir(), f"worstcase-result-{uuid.uuid4().hex[:16]}.json")
    write_atomically(path, encode(result), private=True)
    return path
