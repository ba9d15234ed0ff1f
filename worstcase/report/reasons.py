"""The item of a report's first page that says which inputs make the worst case."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from worstcase.analyses.analysis import Findings, inputs_of
from worstcase.analyses.vine.findings import exceeds_the_whole
from worstcase.core.labels import with_unit
from worstcase.core.text import listed
from worstcase.engine.attribution.breakdown import Breakdown, Typical
from worstcase.report.explanation import (
    ContributionWriter,
    outcomes_shared_out,
    percentile,
    todays_breakdown,
    typical_texts,
)
from worstcase.report.narrative import intervals_overlap
from worstcase.report.notation import search_amount
from worstcase.report.reported import (
    Bracketed,
    reported_law,
    searched_kind,
    worst_label,
)
from worstcase.report.shares import OUTSIDE_TOTALS, ReportedShares, shares_of, totals_overlap
from worstcase.report.why import adding_up_sentence, attaining_reasons, why_missing
from worstcase.results.result import Result

_REASONS_SHOWN = 3


class BriefItem(NamedTuple):
    heading: str
    text: str
    points: tuple[str, ...] = ()
    figure: str = ""
    """The number that the text starts with, which the eye should find first."""
    is_the_answer: bool = False
    """Whether the figure is the one number to take away."""


def attaining_items(answer: Bracketed) -> list[BriefItem]:
    """Return an item on the inputs that add most under the reported law, if it attains."""
    reasons = attaining_reasons(answer)
    if not reasons:
        return []
    breakdown = reasons.breakdown
    (shares,) = shares_of(answer, [breakdown])
    shown = _leading(answer, breakdown, shares)
    points = _points(answer, shown, [breakdown])
    by_total = _is_by_total(answer, shares)
    others = {
        name: value
        for name, value in (shares.totals if by_total else shares.inputs).items()
        if name not in shown
    }
    if others and shown:
        added = sum(others.values())
        amount = ContributionWriter(answer, [breakdown], by_total)(abs(added))
        who = f"{next(iter(others))} {'adds' if added >= 0 else 'takes off'}"
        if len(others) > 1 or OUTSIDE_TOTALS in others:
            count = f"{len(others):,}{' totals' if by_total else ''}"
            count = "inputs" if OUTSIDE_TOTALS in others else count
            who = f"The other {count} {'add' if added >= 0 else 'take off'}"
        points.append(f"{who} {with_unit(amount, answer.labels.output_unit)}.")
    text = adding_up_sentence(answer, reasons) + (":" if points else ".")
    return [BriefItem("Why", text, tuple(points))]


def _is_by_total(answer: Findings, shares: ReportedShares) -> bool:
    """Tell whether the totals say more than a few inputs: they part the inputs, and add most."""
    if len(shares.totals.keys() - {OUTSIDE_TOTALS}) < 2 or totals_overlap(answer):
        return False
    outside = abs(shares.totals.get(OUTSIDE_TOTALS, 0))
    return 2 * outside <= sum(map(abs, shares.totals.values()))


def _leading(answer: Findings, breakdown: Breakdown, shares: ReportedShares) -> list[str]:
    """Return the first few totals, or else inputs, whose contributions are clearly not zero."""
    names, estimates = shares.inputs, breakdown.contributions
    if _is_by_total(answer, shares):
        names, estimates = shares.totals, breakdown.totals
    if shares.start is None:
        clear = (name for name in names if name in estimates and names[name])
    else:
        clear = (name for name, one in estimates.items() if one.low * one.high > 0)
    return list(islice(clear, _REASONS_SHOWN))


def vine_items(result: Result) -> list[BriefItem]:
    """Return an item on the inputs that add most under the vine, or else on its pairs."""
    is_reported = not reported_law(result).is_attaining
    heading = "Why" if is_reported else f"Why, for the {searched_kind(result)}"
    worst = result.explanation.worst
    if not worst:
        return _influential_pairs(result, heading)
    laws = [*todays_breakdown(result).values(), worst]
    shares = shares_of(result, laws)[-1]
    shown = _leading(result, worst, shares)
    if not shown:
        return []
    level = "totals" if _is_by_total(result, shares) else "inputs"
    text = f"These {level} move {result.labels.output_name} most"
    if shares.start is None:
        text = f"These {level} add most to {result.labels.output_name}"
    text += f" in {outcomes_shared_out(result, laws)}, under the {worst_label(result)}"
    if not is_reported:
        text = f"{why_missing(result)} {text}, which gives {search_amount(result, result.worst)}"
    estimates = worst.totals if level == "totals" else worst.contributions
    clear = [one for name, one in estimates.items() if name not in shown and one.low * one.high > 0]
    if clear and shares.start is not None and intervals_overlap(estimates[shown[-1]], clear[0]):
        text += ". Others move it about as much as the last"
    return [BriefItem(heading, f"{text}:", tuple(_points(result, shown, laws)))]


def _influential_pairs(result: Result, heading: str) -> list[BriefItem]:
    points = tuple(
        f"{listed(pair)}: {share.value:.0%}."
        for pair, share in islice(result.influence.items(), _REASONS_SHOWN)
        if share.low > 0 and not exceeds_the_whole(share)
    )
    text = "The share of the difference that a pair of inputs can cause alone:"
    return [BriefItem(heading, text, points)] if points else []


def _points(answer: Findings, names: list[str], laws: list[Breakdown]) -> list[str]:
    """Say what each adds under the last of the `laws` and under today's, and its value then."""
    shares = shares_of(answer, laws)
    by_total = _is_by_total(answer, shares[-1])
    write = ContributionWriter(answer, laws, by_total)
    *todays, worst = (one.totals if by_total else one.inputs for one in shares)

    def amount(value: float) -> str:
        return with_unit(write(value), answer.labels.output_unit)

    def point(name: str) -> str:
        sign = math.copysign(1, worst[name])
        text = f"{name} {'adds' if sign > 0 else 'takes off'} {amount(abs(worst[name]))}"
        for today in todays:
            text += f" (today {amount(sign * today.get(name, 0))})"
        if typical := laws[-1].typical.get(name):
            text += _typical_clause(answer, name, typical)
        return f"{text}."

    return list(map(point, names))


def _typical_clause(answer: Findings, name: str, typical: Typical) -> str:
    """Give the typical value, or the range of an input that is on or off, such as a strike."""
    unit = answer.labels.units.get(name, "")
    spread = typical.high - typical.low
    value, low, high = typical_texts(typical, spread)
    if spread > 0 and typical.value in (typical.low, typical.high):
        return f", and ranges from {low} to {with_unit(high, unit)}"
    margin = inputs_of(answer).margins[answer.names.index(name)]
    median = margin(np.zeros(1))[0]
    if not spread and typical.value == median:
        return ", through values too rare to be typical"
    rank = percentile(typical.percentile)
    return f", and is typically {with_unit(value, unit)} (percentile {rank})"
