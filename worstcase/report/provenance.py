"""What an answer rests on, as tables: the inputs, their totals and the reference's matrix."""

from itertools import islice

from worstcase.analyses.analysis import Findings, inputs_of
from worstcase.core.text import listed_briefly
from worstcase.report.reported import reported_breakdown
from worstcase.report.tables.shared import input_rows
from worstcase.report.text_table import MOST_ROWS, TextTable
from worstcase.results.bounds import Bounds
from worstcase.results.result import Result

_MOST_INPUTS_LISTED = 60
"""Of more inputs, a report lists only the leading ones."""

_MOST_INPUTS_IN_A_MATRIX = 10
"""A wider matrix does not fit a page, so its strongest entries are listed instead."""

_NEGLIGIBLE = 5e-4
"""An entry this small would be shown as zero."""

_MEASURES = {
    "correlation": "The entries are the copula's own correlations: those of the normal scores.",
    "tau": "The entries are Kendall's tau. They describe this copula, but do not fix it.",
}
_STUDENT = "The entries are the copula's own correlation parameters."


def input_table(answer: Findings) -> tuple[dict[int, tuple[object, ...]], str]:
    """Return the rows of the inputs to list, by their places, and a sentence on any others."""
    count = len(answer.names)
    if count <= _MOST_INPUTS_LISTED:
        return dict(enumerate(input_rows(answer)[1:])), ""
    breakdown = reported_breakdown(answer) if isinstance(answer, Result | Bounds) else None
    order = answer.names
    if breakdown:
        order = tuple(
            breakdown.allocation.inputs if breakdown.allocation else breakdown.contributions
        )
    places = [inputs_of(answer).places[name] for name in islice(order, MOST_ROWS)]
    shown = f"{len(places)} that add most" if breakdown else f"first {len(places)}"
    sentence = f'The table "inputs" holds all {count:,}; the {shown} are shown.'
    return dict(zip(places, input_rows(answer, places)[1:], strict=True)), sentence


def totals_table(answer: Findings) -> TextTable | None:
    totals = inputs_of(answer).totals
    if not totals:
        return None
    rows: list[tuple[str, ...]] = [
        (
            answer.labels.column(total.name),
            f"{len(total.members):,}",
            ("" if set(total.weights) == {1} else "with weights: ")
            + listed_briefly([answer.names[k] for k in total.members]),
        )
        for total in totals
    ]
    return TextTable("totals", "The totals", ("total", "inputs", "of"), rows, [], [], words=(0, 2))


def reference_table(answer: Findings) -> TextTable | None:
    """Return the reference's matrix, or for many inputs its entries, the strongest first."""
    reference = answer.origin.reference
    if not reference:
        return None
    names = reference.names
    title = f"The reference: {reference.copula}"
    is_student = reference.measure == "correlation" and "Student" in reference.copula
    notes = [_STUDENT if is_student else _MEASURES[reference.measure]]
    if len(names) <= _MOST_INPUTS_IN_A_MATRIX:
        header = ("input", *(str(number) for number in range(1, len(names) + 1)))
        rows: list[tuple[str, ...]] = [
            (f"{number}. {name}", *(f"{entry:z.3f}".rstrip("0").rstrip(".") for entry in row))
            for number, (name, row) in enumerate(zip(names, reference.matrix, strict=True), 1)
        ]
        return TextTable("reference", title, header, rows, [], notes)
    entries = [
        (f"{names[a]} ~ {names[b]}", row[b])
        for a, row in enumerate(reference.matrix)
        for b in range(a + 1, len(names))
        if abs(row[b]) >= _NEGLIGIBLE
    ]
    entries.sort(key=lambda entry: -abs(entry[1]))
    rows = [(pair, f"{value:.3f}") for pair, value in entries]
    notes.append("The strongest come first, and zeros are left out.")
    return TextTable("reference", title, ("pair", reference.measure), rows, [], notes)
