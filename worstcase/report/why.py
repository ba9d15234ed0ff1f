"""Why the law that attains a bracket is as bad as it is, in words and as tables of text."""

from typing import NamedTuple

from worstcase.core.labels import in_unit, with_unit
from worstcase.engine.attribution.breakdown import Breakdown
from worstcase.report.explanation import (
    ContributionWriter,
    contribution_table,
    todays_breakdown,
    typical_table,
)
from worstcase.report.guarantee import bracket_number
from worstcase.report.phrases import tail_name
from worstcase.report.reported import ATTAINING_LABEL, Bracketed, reported_law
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
    outcomes = tail_name(answer)
    if _is_a_quantile(answer):
        outcomes = f"the outcomes {'at' if explanation.adds_up else 'nearest to'} the quantile"
    total = f"the {answer.quantity}" if explanation.adds_up else "the mean of those outcomes"
    breakdown = explanation.breakdown
    text = ContributionWriter(answer, [breakdown])(breakdown.tail_mean.value)
    if explanation.adds_up:
        text = bracket_number(answer, explanation.value)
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
    write = ContributionWriter(answer, [breakdown])
    start = with_unit(write(breakdown.at_medians), answer.labels.output_unit)
    end = with_unit(reasons.total_text, answer.labels.output_unit)
    return (
        f"With all inputs at their medians, {answer.labels.output_name} is {start}. In "
        f"{reasons.outcomes} under that law, the inputs move it to {end}"
    )


def why_tables(answer: Bracketed) -> list[TextTable]:
    """Return the contributions and the typical inputs, beside today's where those mean the same."""
    reasons = attaining_reasons(answer)
    if not reasons:
        return []
    own = {ATTAINING_LABEL: reasons.breakdown}
    both = todays_breakdown(answer) | own if isinstance(answer, Result) else own
    output = answer.labels.output_name
    # Today's contributions are over the whole tail, and today's typical inputs at its edge.
    added, typical = (own, both) if _is_a_quantile(answer) else (both, own)
    title = in_unit(
        f"What each input adds to {output} in {reasons.outcomes}", answer.labels.output_unit
    )
    tables = [contribution_table(answer, added, "why", title, reasons.total.removeprefix("the "))]
    tables[0].totals[-1] = *tables[0].totals[-1][:-1], reasons.total_text
    if reasons.breakdown.typical:
        title = f"Typical inputs in {reasons.outcomes}"
        tables.append(typical_table(answer, typical, "why", title))
    return tables


def _is_a_quantile(answer: Bracketed) -> bool:
    return answer.quantity.level is not None and not answer.quantity.sides
