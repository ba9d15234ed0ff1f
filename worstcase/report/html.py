"""The report as one HTML file, and a result's view in a notebook. Jinja2 escapes all text."""

from __future__ import annotations

import base64
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from worstcase.core.estimate import digits
from worstcase.core.text import copula_label, law_label, number, pair_label
from worstcase.report import any_law, narrative, stress
from worstcase.report.figures import CAPTIONS, draw, render
from worstcase.report.summary import (
    assessment,
    emulation,
    headline,
    laws,
    scope,
    steps_title,
)
from worstcase.report.tables import tables
from worstcase.results.result import SearchResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TEMPLATES = Environment(
    loader=PackageLoader("worstcase.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(number=number, pair=pair_label)
_TEMPLATES.globals.update(
    copula_label=copula_label,
    digits=digits,
    headline=headline,
    law_label=law_label,
    laws=laws,
    any_law=any_law,
    emulation=emulation,
    assessment=assessment,
    scope=scope,
    steps_title=steps_title,
    narrative=narrative,
    stress=stress,
)


def page(result: SearchResult, figures: dict[str, Axes] | None = None) -> str:
    images = [
        (CAPTIONS[name], base64.b64encode(render(ax, "svg")).decode())
        for name, ax in (figures or draw(result)).items()
    ]
    inputs = tables(result)["inputs"]()[1:]
    return _TEMPLATES.get_template("report.html").render(
        result=result, images=images, inputs=inputs
    )


def notebook(result: SearchResult) -> str:
    return _TEMPLATES.get_template("notebook.html").render(result=result)
