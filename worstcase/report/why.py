"""Why the law that attains a bracket is as bad as it is, in words and as tables of text."""

from typing import NamedTuple

from worstcase.core.labels import with_unit
from worstcase.engine.attribution.breakdown import Breakdown
from worstcase.report.explanation import (
    ContributionWriter,
    contribution_tables,
    is_a_quantile,
    todays_breakdown,
    typical_table,
)
from worstcase.report.guarantee import bracket_number
from worstcase.report.phrases import tail_name
from worstcase.report.reported import ATTAINING_LABEL, Bracketed, reported_law
from worstcase.report.shares import is_allocated
from worstcase.report.text_table import TextTable
from worstcase.results.result import Result


class AttainingReasons(NamedTuple):
    """The breakdown of a reported law that attains the bracket.

    Attributes:
        outcomes: Names the outcomes that were broken down, in words that follow "in".
        total: Names what the contributions add up to.
        total_text: That sum, with the headline's digits if it is the headline.
    """

    breakdown: Breakdown
    outcomes: str
    total: str
    total_text: str


def attaining_reasons(answer: Bracketed) -> AttainingReasons | None:
    explanation = reported_law(answer).explanation
    if not explanation or not explanation.breakdown:
        return None
    breakdown = explanation.breakdown
    allocation = breakdown.allocation
    adds_up = explanation.adds_up or bool(allocation)
    outcomes = tail_name(answer)
    if is_a_quantile(answer):
        outcomes = f"the outcomes {'at' if adds_up else 'nearest to'} the quantile"
    total = f"the {answer.quantity}" if adds_up else "the mean of those outcomes"
    if adds_up:
        text = bracket_number(answer, allocation.value if allocation else explanation.value)
    else:
        text = ContributionWriter(answer, [breakdown])(breakdown.tail_mean.value)
    return AttainingReasons(breakdown, outcomes, total, text)


def why_missing(answer: Bracketed) -> str:
    """Say why the reported law attains the bracket and has no breakdown, or else nothing."""
    law = reported_law(answer)
    if not law.is_attaining or attaining_reasons(answer):
        return ""
    return law.explanation.missing if law.explanation else "This result does not explain that law."


def adding_up_sentence(answer: Bracketed, reasons: AttainingReasons) -> str:
    """Say where the contributions start and end."""
    breakdown = reasons.breakdown
    end = with_unit(reasons.total_text, answer.labels.output_unit)
    if breakdown.allocation:
        return f"In {reasons.outcomes} under that law, the inputs add up to {end}"
    write = ContributionWriter(answer, [breakdown])
    start = with_unit(write(breakdown.at_medians), answer.labels.output_unit)
    return (
        f"With all inputs at their medians, {answer.labels.output_name} is {start}. In "
        f"{reasons.outcomes} under that law, the inputs move it to {end}"
    )


def why_tables(answer: Bracketed) -> list[TextTable]:
    """Return the contributions and the typical inputs, beside today's where those mean the same."""
    reasons = attaining_reasons(answer)
    tables = why_contributions(answer)
    if reasons and reasons.breakdown.typical:
        # Today's typical inputs are at the tail's edge.
        laws = _beside_todays(answer, reasons, is_a_quantile(answer))
        tables.append(typical_table(answer, laws, "why", f"Typical inputs in {reasons.outcomes}"))
    return tables


def why_contributions(answer: Bracketed) -> list[TextTable]:
    """Return what any totals add under the attaining law, and what the inputs add."""
    reasons = attaining_reasons(answer)
    if not reasons:
        return []
    laws = _beside_todays(answer, reasons, True)
    # Today's Shapley values are over the whole tail, and only its allocation is at the quantile.
    is_alike = not (reasons.breakdown.allocation or is_a_quantile(answer))
    if not (is_alike or is_allocated(laws.values())):
        laws = _beside_todays(answer, reasons, False)
    total = reasons.total.removeprefix("the ")
    tables = contribution_tables(answer, laws, "why", reasons.outcomes, total)
    for table in tables:
        table.totals[-1] = *table.totals[-1][:-1], reasons.total_text
    return tables


def _beside_todays(
    answer: Bracketed, reasons: AttainingReasons, compares: bool
) -> dict[str, Breakdown]:
    todays = todays_breakdown(answer) if compares and isinstance(answer, Result) else {}
    return todays | {ATTAINING_LABEL: reasons.breakdown}
