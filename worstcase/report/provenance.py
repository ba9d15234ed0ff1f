"""What an answer rests on, as tables: the model, the files and the reference's matrix."""

from worstcase.analyses.analysis import Findings
from worstcase.report.text_table import TextTable

_MOST_INPUTS_IN_A_MATRIX = 10
"""A wider matrix does not fit a page, so its strongest entries are listed instead."""

_NEGLIGIBLE = 5e-4
"""An entry this small would be shown as zero."""

_MEASURES = {
    "correlation": "The entries are the copula's own correlations: those of the normal scores.",
    "tau": "The entries are Kendall's tau. They describe this copula, but do not fix it.",
}
_STUDENT = "The entries are the copula's own correlation parameters."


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
