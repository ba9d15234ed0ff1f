"""Fills the gallery from the example studies, and runs the quick ones for their reports."""

import ast
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

MODELS = Path(__file__).parents[2] / "models"

FIGURES = {"dyke": "ladder", "flood": "contributions", "frame": "tails", "nonmonotone": "sweep"}
"""The examples that are run, each with the figure to show. They take some seconds each."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    with ThreadPoolExecutor() as pool:
        for outputs in pool.map(_run, FIGURES):
            for path, content in outputs.items():
                files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    if "<!-- examples -->" not in markdown:
        return markdown
    studies = sorted(MODELS.glob("*.toml"), key=lambda path: (path.stem not in FIGURES, path.stem))
    parts = (part for study in studies for part in _section(study))
    return markdown.replace("<!-- examples -->", "\n\n".join(parts))


def _run(name: str) -> dict[str, bytes]:
    """The report and the figure, by their paths in the site."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["worstcase", "run", MODELS / f"{name}.toml", "--out", folder, "--no-checkpoint"]
        done = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
        if done.returncode:
            raise PluginError(f'The example "{name}" failed: {done.stderr}')
        return {
            f"examples/{name}.html": Path(folder, "report.html").read_bytes(),
            f"examples/{name}.png": Path(folder, "figures", f"{FIGURES[name]}.png").read_bytes(),
        }


def _section(study: Path) -> Iterator[str]:
    name, text = study.stem, study.read_text("utf-8")
    title = tomllib.loads(text).get("title", name)
    yield f"## {title}"
    yield _leading_comment(text) or _summary_of_model(text)
    yield f"```sh\nworstcase init {name} --example {name}\n```"
    if name in FIGURES:
        yield f"![The figure `{FIGURES[name]}` of this study](examples/{name}.png)"
        yield f"[Read its report](examples/{name}.html)."


def _leading_comment(study: str) -> str:
    lines = takewhile(lambda line: line.startswith("#"), study.splitlines())
    return " ".join(line.lstrip("# ") for line in lines)


def _summary_of_model(study: str) -> str:
    """The first paragraph of the docstring of its model's file."""
    script = re.search(r'"(\w+\.py):', study)
    docstring = script and ast.get_docstring(ast.parse((MODELS / script[1]).read_text("utf-8")))
    return (docstring or "").partition("\n\n")[0]
