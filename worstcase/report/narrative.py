"""A search's answer in plain words."""

from dataclasses import asdict
from itertools import accumulate

from worstcase.analyses.vine.findings import exceeds_the_whole
from worstcase.core.estimate import Estimate
from worstcase.core.text import listed, pair_label, roughly
from worstcase.report.ladder import any_law_answer
from worstcase.report.notation import notation, vine_gap
from worstcase.report.phrases import joined, known_to_the_search
from worstcase.report.reported import worst_label
from worstcase.report.search_summary import has_fixed_correlation, is_under_a_matrix
from worstcase.report.stress import stress_answer
from worstcase.results.result import Result

_MOST_OF_THE_GAP = 0.7
"""The leading pairs are named until they make this share of the difference."""

_MOST_PAIRS_NAMED = 5
_MOST_RIVALS_NAMED = 3

_ROUNDS_TO_ALL = 0.995
"""A larger share would be written as 100%, or more."""


def answer_paragraphs(result: Result) -> list[str]:
    """Say what the search found: its values, the worst of any joint law, and the leading pairs."""
    values = _search_values(result)
    if result.reference:
        values += f" {_under_reference(result, result.reference)}"
    stress = stress_answer(result.stress, notation(result)) if result.stress else ""
    cause = _cause_of_the_gap(result)
    if result.ladder:
        paragraphs = [joined(values, cause), stress, any_law_answer(result)]
    else:
        paragraphs = [joined(values, any_law_answer(result)), stress, cause]
    return list(filter(None, paragraphs))


def change_text(result: Result, start: Estimate, end: Estimate) -> str:
    """Describe the change from `start` to `end`, as in "higher by 3.6 m"."""
    if result.quantity.is_probability and end.value > 2 * start.value and start.low > 0:
        return f"about {roughly(end.value / start.value):,.10g} times as likely"
    gap = end.value - start.value
    return f"{'higher' if gap > 0 else 'lower'} by {notation(result).amount(abs(gap), 3)}"


def intervals_overlap(first: Estimate, second: Estimate) -> bool:
    return first.low <= second.high and second.low <= first.high


def _has_a_clear_gap(result: Result) -> bool:
    return bool(result.influence) or not intervals_overlap(result.independent, result.worst)


def _search_values(result: Result) -> str:
    """State the values under independence and under the worst vine."""
    write = notation(result)
    gap = vine_gap(result)
    order = ", apart from their order" if result.ordered else ""
    agrees = f" that agrees with {known_to_the_search(result)}" if result.known else ""
    text = (
        f"If the inputs are independent{order}, the {write.subject} is "
        f"{write.in_a_sentence(result.independent, gap)}. "
        f"Under the {worst_label(result)}{agrees}, it is {write.in_a_sentence(result.worst, gap)}"
    )
    if _has_a_clear_gap(result):
        return f"{text}: {change_text(result, result.independent, result.worst)}."
    return f"{text}."


def _cause_of_the_gap(result: Result) -> str:
    """Say what makes the worst vine differ from independence, or nothing if that is not clear."""
    if not _has_a_clear_gap(result):
        return ""
    if is_under_a_matrix(result) or result.scope:  # a first step then holds more than its pair
        return _beyond_the_baseline(result) if result.baseline != result.independent else ""
    return _leading_pairs(result) if vine_gap(result) and result.steps else ""


def _under_reference(result: Result, reference: Estimate) -> str:
    write = notation(result)
    label = worst_label(result)
    value = write.in_a_sentence(reference, vine_gap(result))
    text = f"Under the reference, {result.reference_copula}, it is {value}"
    if intervals_overlap(result.worst, reference):
        return f"{text}, which the intervals do not tell apart from the {label}."
    gap = result.worst.value - reference.value
    if result.settings.sign * gap < 0:
        return f"{text}, which is worse than the {label}."
    side = "above" if gap > 0 else "below"
    return f"{text}; the {label} is {side} that by {write.amount(abs(gap), 3)}."


def python_call(result: Result) -> str:
    """Write the call that repeats the search."""
    settings = asdict(result.settings)
    keywords = [f"{name}={value!r}" for name, value in settings.items() if value is not None]
    return f"wc.search(problem, wc.{result.quantity!r}, {', '.join(keywords)})"


def _beyond_the_baseline(result: Result) -> str:
    cause = "what the knowledge leaves open"
    if not result.scope and all(has_fixed_correlation(result, pair) for pair in result.pairs):
        cause = "the shape of the dependence, which no correlation fixes"
    baseline = notation(result).in_a_sentence(result.baseline, vine_gap(result))
    return (
        f"The baseline, a plain law that agrees with {known_to_the_search(result)}, gives "
        f"{baseline}. The rest comes from {cause}."
    )


def _leading_pairs(result: Result) -> str:
    """Name the few steps that make most of the difference from independence."""
    values_before = [result.independent.value, *(step.value for step in result.steps[:-1])]
    gains = {
        step: (step.value - before) / vine_gap(result)
        for step, before in zip(result.steps, values_before, strict=True)
    }
    steps = sorted(gains, key=gains.__getitem__, reverse=True)
    shares = list(accumulate(gains[step] for step in steps))
    needed = next(count for count, share in enumerate(shares, 1) if share >= _MOST_OF_THE_GAP)
    named = min(needed, _MOST_PAIRS_NAMED)
    pairs = listed([pair_label(step.pair, step.given) for step in steps[:named]])
    share = "all" if shares[named - 1] > _ROUNDS_TO_ALL else f"{shares[named - 1]:z.0%}"
    if needed == 1:
        text = f"One pair makes {share} of the difference: {pairs}."
    elif needed == named:
        text = f"Together, {named} pairs make {share} of the difference: {pairs}."
    else:
        text = (
            f"The difference is spread widely: it takes {needed} pairs to make "
            f"{_MOST_OF_THE_GAP:.0%} of it. The first {named} make {share}: {pairs}."
        )
    if result.influence and next(iter(result.influence)) != steps[0].pair:
        text += (
            " That is what each adds to the pairs linked before it, and not its influence alone."
        )
    return text


def pair_to_measure_first(result: Result) -> str:
    """Name the most influential pair, or say why none stands out. There must be influences."""
    (pair, share), *others = result.influence.items()
    if share.low <= 0:
        return "No single pair stands out from the sampling error, so none can be measured first."
    if exceeds_the_whole(share):
        return "The pairs' influences are in doubt, so none is named here. Read the warnings."
    whole = "the difference" if result.baseline == result.independent else "what is left open"
    what = f"how {listed(pair)} move together"
    if has_fixed_correlation(result, pair):
        what = f"how often {listed(pair)} are extreme together"
    text = f"Measure first {what}: alone, that pair can cause {share.value:.0%} of {whole}."
    rivals = [pair_label(rival) for rival, other in others if other.high >= share.value]
    if rivals:
        who = listed(rivals) if len(rivals) <= _MOST_RIVALS_NAMED else f"{len(rivals)} other pairs"
        text += f" Within the sampling error, {who} could matter as much."
    return text
