"""The half page that opens a report, for a reader who decides and is no statistician."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from worstcase.analyses.analysis import Findings, inputs_of
from worstcase.analyses.vine.findings import exceeds_the_whole
from worstcase.core.estimate import Estimate
from worstcase.core.labels import with_unit
from worstcase.core.text import listed, roughly
from worstcase.engine.attribution.breakdown import Typical
from worstcase.report.advice import advice_sentence
from worstcase.report.bounds import (
    NO_LIMIT,
    bounds_emulator_note,
    bracket_amounts,
    ignored_knowledge,
    laws_covered,
)
from worstcase.report.explanation import (
    compared_breakdowns,
    contribution_text,
    percentile,
    typical_texts,
)
from worstcase.report.ladder import attained_past_the_vine, narrowest_bracket, worst_label
from worstcase.report.narrative import change_text, intervals_overlap, pair_to_measure_first
from worstcase.report.notation import notation, vine_gap
from worstcase.report.phrases import joined, known_to_the_search, percent, tail_name
from worstcase.report.refits import margins_matter_more, margins_pass_the_limit, refit_sentence
from worstcase.report.search_summary import nothing_worse_note
from worstcase.report.stress import (
    bracket_note,
    dependence_change,
    headline_point,
    reverse_note,
    stress_emulator_note,
    stressed_amount,
)
from worstcase.results.bounds import Bounds
from worstcase.results.result import Result
from worstcase.results.stress import Stress

_REASONS_SHOWN = 3

_ODDS_BELOW = 0.1
"""A smaller probability is easier to picture as one in so many."""

_WHOLE_WITHIN = 1e-3
"""A return period this close to a whole number, as a share of it, is given as that number."""

_NOT_RULED_OUT = "Far worse is not ruled out."


class BriefItem(NamedTuple):
    heading: str
    text: str
    points: tuple[str, ...] = ()
    figure: str = ""
    """The number that the text starts with, which the eye should find first."""


def brief(result: Result) -> list[BriefItem]:
    """Return the half page on a search."""
    today, worst, _ = headline_figures(result)
    today += _odds(result, (result.reference or result.baseline).value)
    worst += _odds(result, _worst_found(result).value)
    condition = _how_little_is_known(bool(result.known or result.ordered))
    return [
        _question(result, result.settings.sense, condition),
        BriefItem("Assumed today", _todays_law(result), figure=today),
        BriefItem("How bad it can get", _how_bad(result), figure=worst),
        *_reasons(result),
        BriefItem("What to measure next", _what_to_measure(result)),
    ]


def bounds_brief(bounds: Bounds) -> list[BriefItem]:
    """Return the half page on bounds."""
    attained, limit = bracket_amounts(bounds)
    attained += _odds(bounds, bounds.attained)
    law = f", under the worst law found among {laws_covered(bounds)}."
    if bounds.limit is None:
        beyond = joined(bounds.assumption, _NOT_RULED_OUT)
        limit = ""
    else:
        beyond = f", which none of those laws passes. {bounds.assumption}"
        limit += _odds(bounds, bounds.limit)
    items = [
        _question(bounds, bounds.sense, _how_little_is_known(bounds.constrained)),
        BriefItem("How bad it can get", joined(law, ignored_knowledge(bounds)), figure=attained),
        BriefItem("The limit", beyond, figure=limit),
        *_emulator(bounds_emulator_note(bounds)),
        *_unused_statements(bounds),
    ]
    if advice := advice_sentence(bounds, "the worst law found"):
        items.append(BriefItem("What to measure next", advice))
    return items


def stress_brief(stress: Stress) -> list[BriefItem]:
    """Return the half page on a stress."""
    write = notation(stress)
    today = write.in_a_sentence(stress.reference) + _odds(stress, stress.reference.value)
    reference = f", under the reference, which is {stress.reference_copula}."
    not_ruled_out = _NOT_RULED_OUT if stress.bounds.limit is None else ""
    return [
        _question(stress, stress.sense, "if the dependence differs from the reference"),
        BriefItem("Assumed today", reference, figure=today),
        *_under_stress(stress),
        BriefItem("Any dependence", joined(bracket_note(stress, write), not_ruled_out)),
        *_emulator(stress_emulator_note(stress)),
        *_unused_statements(stress),
    ]


def _under_stress(stress: Stress) -> list[BriefItem]:
    """Return an item on the headline radius and the largest, or none if every radius is 0."""
    write = notation(stress)
    largest = max(stress.curve)
    radius, estimate = headline_point(stress)
    if not radius:
        radius = largest
        estimate = stress.curve[largest]
    if not radius:
        return []
    sentences = [f", under the worst {dependence_change(stress, radius)} (a radius of {radius:g})."]
    if largest > radius:
        furthest = stressed_amount(stress, largest, stress.curve[largest], write)
        sentences.append(f"Within the largest radius, {largest:g}, it is {furthest}.")
    text = joined(*sentences, reverse_note(stress, write))
    figure = stressed_amount(stress, radius, estimate, write)
    if radius not in stress.unsupported:
        figure += _odds(stress, estimate.value)
    return [BriefItem("Under stress", text, figure=figure)]


def _emulator(note: str) -> list[BriefItem]:
    return [BriefItem("Emulated", note)] if note else []


def _unused_statements(answer: Bounds | Stress) -> list[BriefItem]:
    if not answer.unused:
        return []
    text = "The laws found may break these statements, so the true worst case may be milder:"
    return [BriefItem("Not used", text, answer.unused)]


def _how_little_is_known(has_knowledge: bool) -> str:
    known = "only partly known" if has_knowledge else "not known"
    return f"when it is {known} how the inputs move together"


def _question(answer: Findings, sense: str, condition: str) -> BriefItem:
    direction = "high" if sense == "max" else "low"
    question = f"How {direction} can the {notation(answer).subject} be, {condition}?"
    return BriefItem("The question", joined(question, _meaning_of_the_quantity(answer)))


def _meaning_of_the_quantity(answer: Findings) -> str:
    """Explain a quantile or a shortfall. A probability or a mean needs no words."""
    quantity = answer.quantity
    output = answer.labels.output_name
    if quantity.level is None:
        return ""
    if quantity.sides:
        return f"That is the mean of {output} in {tail_name(answer)}."
    return_period = 1 / quantity.tail
    how_often = f"in {percent(quantity.tail)} of"
    if abs(return_period / round(return_period) - 1) < _WHOLE_WITHIN:
        how_often = f"once in {return_period:,.0f}"
    passes = "falls below" if quantity.in_lower_tail else "exceeds"
    return f"That is the value that {output} {passes} {how_often} outcomes."


def _odds(answer: Findings, value: float) -> str:
    """Write a small probability as " (1 in 2,000)", and anything else as nothing."""
    if answer.quantity.is_probability and 0 < value < _ODDS_BELOW:
        return f" (1 in {roughly(1 / value):,.10g})"
    return ""


def headline_figures(result: Result) -> tuple[str, str, str]:
    """Write today's value, the worst found under what is known, and the limit, with their unit."""
    limit = _limit(result)
    return (
        _amount(result, result.reference or result.baseline),
        _amount(result, _worst_found(result)),
        NO_LIMIT if limit is None else _amount(result, limit),
    )


def _limit(result: Result) -> float | None:
    bracket, _ = narrowest_bracket(result)
    return bracket.limit if bracket else None


def _amount(result: Result, value: Estimate | float) -> str:
    write = notation(result)
    if not isinstance(value, Estimate):
        return write.amount(value, 4, vine_gap(result))
    if value.low < value.high:
        return write.in_a_sentence(value, vine_gap(result))
    return _amount(result, value.value)


def _worst_found(result: Result) -> Estimate:
    """Return the vine's value, unless a law that obeys all that is known passes it."""
    attained = attained_past_the_vine(result)
    _, obeys = narrowest_bracket(result)
    if attained is not None and obeys:
        return Estimate(attained, attained, attained)
    return result.worst


def _todays_law(result: Result) -> str:
    if result.reference:
        law = f"the dependence in use, {result.reference_copula}"
    elif result.baseline != result.independent:
        law = f"a plain dependence that agrees with {known_to_the_search(result)} (the baseline)"
    else:
        order = ", apart from their order" if result.ordered else ""
        return f", if the inputs are independent{order}."
    return f", with {law}. Independent inputs would give {_amount(result, result.independent)}."


def _how_bad(result: Result) -> str:
    today = result.reference or result.baseline
    worst = _worst_found(result)
    _, worst_text, limit_text = headline_figures(result)
    vine_text = _amount(result, result.worst)
    is_bound = result.known or result.ordered
    agrees = f" that agrees with {known_to_the_search(result)}" if is_bound else ""
    sentences = [f", with the worst dependence found{agrees}."]
    if intervals_overlap(worst, today):
        sentences.append("That is about today's value.")
    elif (worst.value > today.value) == (result.settings.sign > 0):
        sentences.append(f"That is {change_text(result, today, worst)}.")
    else:
        sentences.append("Today's value is worse still.")
    if worst_text != vine_text:
        sentences.append(
            f"Among the ordinary kinds of dependence (vines), the worst found gives {vine_text}."
        )
    attained = attained_past_the_vine(result)
    if worst is result.worst and attained is not None:
        sentences.append(
            "With any limits on pairs, families and tail coefficients set aside, one gives "
            f"{_amount(result, attained)}."
        )
    if _limit(result) is None:
        sentences.append(_NOT_RULED_OUT)
    else:
        beyond = "is worse" if limit_text == worst_text else f"passes {limit_text}"
        sentences.append(f"No dependence{agrees} {beyond}, on an assumption stated below.")
    if result.emulation:
        sentences.append(f"All this rests on an emulator of {result.emulation.runs:,} true runs.")
    return joined(*sentences, refit_sentence(result))


def _reasons(result: Result) -> list[BriefItem]:
    """Return an item on the inputs that add most, or on pairs if there are no contributions."""
    if not result.explanation.worst:
        return _influential_pairs(result)
    contributions = result.explanation.worst.contributions
    clear = [name for name, added in contributions.items() if added.low * added.high > 0]
    if not clear:
        return []
    output = result.labels.output_name
    text = f"These inputs move {output} most in {tail_name(result)}, "
    text += f"under the {worst_label(result)}"
    shown = clear[:_REASONS_SHOWN]
    left_out = clear[_REASONS_SHOWN:]
    if left_out and intervals_overlap(contributions[shown[-1]], contributions[left_out[0]]):
        text += ". Others move it about as much as the last"
    return [BriefItem("Why", f"{text}:", tuple(_contribution(result, name) for name in shown))]


def _influential_pairs(result: Result) -> list[BriefItem]:
    points = tuple(
        f"{listed(pair)}: {share.value:.0%}."
        for pair, share in islice(result.influence.items(), _REASONS_SHOWN)
        if share.low > 0 and not exceeds_the_whole(share)
    )
    text = "The share of the difference that a pair of inputs can cause alone:"
    return [BriefItem("Why", text, points)] if points else []


def _contribution(result: Result, name: str) -> str:
    """Say what an input adds under the worst vine and today, and what value it then has."""
    *todays, worst = compared_breakdowns(result).values()
    added = worst.contributions[name].value

    def amount(value: float) -> str:
        return with_unit(contribution_text(result, value), result.labels.output_unit)

    sign = math.copysign(1, added)
    text = f"{name} {'adds' if sign > 0 else 'takes off'} {amount(abs(added))}"
    for today in todays:
        text += f" (today {amount(sign * today.contributions[name].value)})"
    if typical := worst.typical.get(name):
        text += _typical_clause(result, name, typical)
    return f"{text}."


def _typical_clause(result: Result, name: str, typical: Typical) -> str:
    """Give the typical value, or the range of an input that is on or off, such as a strike."""
    unit = result.labels.units.get(name, "")
    spread = typical.high - typical.low
    value, low, high = typical_texts(typical, spread)
    if spread > 0 and typical.value in (typical.low, typical.high):
        return f", and ranges from {low} to {with_unit(high, unit)}"
    margin = inputs_of(result).margins[result.names.index(name)]
    median = margin(np.zeros(1))[0]
    if not spread and typical.value == median:
        return ", through values too rare to be typical"
    rank = percentile(typical.percentile)
    return f", and is typically {with_unit(value, unit)} (percentile {rank})"


def _what_to_measure(result: Result) -> str:
    sentences = []
    if margins_matter_more(result):
        helps = "help most" if margins_pass_the_limit(result) else "help"
        sentences.append(f"More records of {listed(result.fitted)} would {helps}.")
    vine_is_passed = _worst_found(result) is not result.worst
    if not result.influence:
        sentences.append(nothing_worse_note(result))
    elif vine_is_passed:
        sentences.append(f"For the vines: {pair_to_measure_first(result)}")
    else:
        sentences.append(pair_to_measure_first(result))
    if vine_is_passed and result.ladder and result.ladder.joint_tails:
        pair = listed(result.ladder.joint_tails[0].pair)
        sentences.append(f"To rule out the very worst, find how often {pair} are extreme together.")
    return joined(*sentences)
