"""What the figures share: their axes, their colours, and labels for inputs."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from worstcase.analyses.analysis import Findings, inputs_of
from worstcase.core.errors import WorstCaseError
from worstcase.core.labels import Labels
from worstcase.core.quantities import Quantity
from worstcase.report.phrases import capitalised
from worstcase.report.plots.fonts import text_width
from worstcase.results.bounds import Bounds
from worstcase.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WORST = "#b2182b"
INDEPENDENT = "#555555"
REFERENCE = "#2166ac"

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text options that keep a name such as $a_$ from being read as mathematics."""

LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 2,
    "frameon": False,
    "fontsize": 9,
}
"""Legend options that keep it clear of the data."""

NO_LADDER = "This result has no ladder. Search with bounds=True."

_LABEL_WIDTH = 22
"""The characters in the label of an input. A longer name is cut in the middle."""

_ENDING_WIDTH = 8
"""The characters kept from the end of a long name, where similar names tend to differ."""

_AXIS_WIDTH = 42
"""The characters that fit along the shortest axis of any figure."""

_MESSAGE_WIDTH = 80
"""The characters that fit across a figure."""

MESSAGE_HEIGHT = 1.3
"""The inches that a figure takes if it holds only a message."""

_WIDE_RATIO = 30
"""Values that differ by more than this factor get a logarithmic axis."""

_OFFSCREEN = "worstcase-offscreen"


def offscreen_axes() -> Axes:
    """Return axes that pyplot does not know, so that no window opens and no notebook shows them."""
    from matplotlib.figure import Figure

    return Figure(layout="constrained").add_subplot(label=_OFFSCREEN)


def new_axes(ax: Axes | None, width: float = 7, height: float = 4) -> Axes:
    """Return `ax`, or new axes of this size in inches. Offscreen axes take the size too."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(width, height), layout="constrained").add_subplot()
    elif ax.get_label() == _OFFSCREEN and (figure := ax.get_figure(root=True)):
        figure.set_size_inches(width, height)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise WorstCaseError(
            f"This figure takes the Result of a search, not one of type {type(result).__name__}."
        )


def check_bracketed(answer: object) -> None:
    if not isinstance(answer, Result | Bounds):
        raise WorstCaseError(
            "This figure takes the Result of a search, or Bounds, not one of type "
            f"{type(answer).__name__}."
        )


def short_names(result: Result) -> dict[str, str]:
    """Return the label of each input and total, after refusing anything but a search's result."""
    check_result(result)
    return short_input_names(result)


def short_labels(answer: Findings, names: Iterable[str]) -> list[str]:
    labels = short_input_names(answer)
    return [labels.get(name, name) for name in names]


def short_input_names(answer: Findings) -> dict[str, str]:
    """Return a short label for each input and total, numbered if it clashes with another."""
    names = *answer.names, *(total.name for total in inputs_of(answer).totals)
    labels = {name: shorten(name) for name in names}
    uses = Counter(labels.values())
    return {
        name: label if uses[label] == 1 else f"{label} #{number}"
        for number, (name, label) in enumerate(labels.items(), 1)
    }


def shorten(name: str) -> str:
    """Return the name as one printable line, cut in the middle if it is long."""
    if len(name) <= _LABEL_WIDTH and name.isascii() and name.isprintable():
        return " ".join(name.split())
    line = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    if text_width(line) <= _LABEL_WIDTH:
        return line
    start = _start_within(line, _LABEL_WIDTH - _ENDING_WIDTH - 1)
    ending = _start_within(line[::-1], _ENDING_WIDTH)[::-1]
    return f"{start}…{ending}"


def _start_within(text: str, width: int) -> str:
    """Return the longest start of `text` that is no wider than this."""
    return next(text[:k] for k in range(width, -1, -1) if text_width(text[:k]) <= width)


def shortened_labels(labels: Labels) -> Labels:
    """Return the labels with names and units that fit an axis."""
    units = {shorten(name): shorten(unit) for name, unit in labels.units.items()}
    return Labels(shorten(labels.output), units)


def axis_label(labels: Labels, quantity: Quantity) -> str:
    """Return the label for an axis of the quantity's values, to be set with `LITERAL`."""
    return textwrap.fill(capitalised(shortened_labels(labels).heading(quantity)), _AXIS_WIDTH)


def message_figure(ax: Axes | None, message: str) -> Axes:
    """Show `message` in place of a figure that has nothing to draw."""
    ax = new_axes(ax, height=MESSAGE_HEIGHT)
    # Matplotlib's own wrapping reads text as mathematics, and a message may hold the user's unit.
    lines = textwrap.fill(message, _MESSAGE_WIDTH)
    ax.text(0.5, 0.5, lines, ha="center", va="center", transform=ax.transAxes, **LITERAL)
    ax.set_axis_off()
    return ax


def log_if_wide(set_scale: Callable[[str], None], values: Sequence[float]) -> None:
    """Make an axis logarithmic if the values on it span a wide range."""
    positive = [value for value in values if value > 0]
    if positive and max(positive) > _WIDE_RATIO * min(positive):
        set_scale("log")
