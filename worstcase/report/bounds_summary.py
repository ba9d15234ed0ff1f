"""The summary that bounds print, and the part of it that a search with a ladder prints too."""

from worstcase.report.advice import advice_lines
from worstcase.report.bought import bought_table
from worstcase.report.bounds import bounds_emulator_note, bounds_headline, ignored_knowledge
from worstcase.report.guarantee import bracket_amount, guarantee_paragraph, limit_text
from worstcase.report.phrases import joined, paragraph_lines, warning_lines
from worstcase.report.reported import Bracketed
from worstcase.report.statements import statement_table
from worstcase.report.why import why_contributions
from worstcase.results.bounds import Bounds

ROWS_PRINTED = 8
"""A printed table names its other rows' whereabouts after this many."""


def bounds_summary(bounds: Bounds) -> str:
    lines = [
        bounds_headline(bounds),
        f"Attained by a joint law: {bracket_amount(bounds, bounds.attained)}",
        f"Limit: {limit_text(bounds)}",
    ]
    if bounds.comonotone:
        ignoring = ", ignoring what is known" if bounds.bought else ""
        lines.append(f"Comonotone{ignoring}: {bracket_amount(bounds, bounds.comonotone.value)}")
    assumption = joined(guarantee_paragraph(bounds) or bounds.assumption, ignored_knowledge(bounds))
    lines += paragraph_lines([assumption, bounds_emulator_note(bounds), *bounds.unused])
    lines += warning_lines(bounds)
    for table in why_contributions(bounds):
        lines += table.lines(ROWS_PRINTED)
    return "\n".join([*lines, *narrowing_lines(bounds)])


def narrowing_lines(answer: Bracketed) -> list[str]:
    """Return what each statement bought, what the law shows of each, and the advice."""
    lines = []
    if bought := bought_table(answer):
        lines += bought.lines(len(bought.rows))
    if statements := statement_table(answer):
        lines += statements.lines(ROWS_PRINTED)
    return [*lines, *advice_lines(answer)]
