"""The summary that a search's result prints, and the sentences that its report shares with it."""

from itertools import islice

from vines.families import Band
from worstcase.analyses.analysis import inputs_of
from worstcase.analyses.vine.findings import BucketLink, detail
from worstcase.analyses.vine.solvers import Solver, stop_reasons
from worstcase.core.estimate import Estimate
from worstcase.core.labels import in_unit, with_unit
from worstcase.core.quantities.base import STAND_IN_TAIL
from worstcase.core.text import copula_label, law_label, listed, number, pair_label, table
from worstcase.knowledge.measures import Measure
from worstcase.knowledge.records import Known, KnownOfTotals
from worstcase.report.bounds_summary import ROWS_PRINTED, narrowing_lines
from worstcase.report.explanation import tables_of_a_sum, vine_contributions, vine_tables
from worstcase.report.guarantee import guarantee_paragraph
from worstcase.report.ladder import (
    any_law_answer,
    beyond_the_vines,
    independent_label,
    ladder_lines,
)
from worstcase.report.notation import notation, vine_gap
from worstcase.report.phrases import (
    failed_runs_note,
    known_to_the_search,
    largest_or_smallest,
    paragraph_lines,
    warning_lines,
)
from worstcase.report.refits import refit_sentence
from worstcase.report.reported import (
    is_of_factors,
    limit_of,
    reported_law,
    searched_kind,
    worst_label,
)
from worstcase.report.statements import statement_table
from worstcase.report.stress import stress_lines
from worstcase.report.text_table import TextTable
from worstcase.report.why import why_contributions, why_missing, why_tables
from worstcase.results.result import Result

_VERDICTS = {
    "quantitative": "the knowledge is quantitative, enough to fix the probability (up to 1.5)",
    "qualitative": "the knowledge is qualitative, enough for the order of magnitude (up to 10)",
    "insufficient": "the knowledge does not even fix the order of magnitude (above 10)",
}

_STEPS_SHOWN = 12
_PAIRS_SHOWN = 6


def search_summary(result: Result) -> str:
    lines = _value_lines(result)
    lines += warning_lines(result)
    lines += _explanation_lines(result)
    if result.ladder:
        lines += [*narrowing_lines(result), *ladder_lines(result)]
    elif statements := statement_table(result):
        lines += statements.lines(ROWS_PRINTED)
    lines += _worst_law_lines(result)
    lines += _influence_lines(result)
    if result.stress:
        lines += ["", *stress_lines(result.stress, notation(result))]
    for law, approximation in result.approximations.items():
        lines += ["", f"Under {law_label(law)}, by {approximation}"]
    lines += paragraph_lines([*assessment_paragraphs(result), scope_note(result)])
    return "\n".join(lines)


def _value_lines(result: Result) -> list[str]:
    """Return the headline, the value under each law, and what those laws are."""
    write = notation(result)
    rows = [
        (law, write.estimate(estimate), f"with refitted margins {refits}" if refits else "")
        for law, (estimate, refits) in values_by_law(result).items()
    ]
    law = reported_law(result)
    if law.is_attaining:
        rows.append((law.label, write.number(law.value.value, 4, vine_gap(result)), ""))
        if result.worst.low <= law.value.value <= result.worst.high:
            rows[-1] = (
                law.label,
                f"{rows[-1][1]}, inside the {searched_kind(result)}'s interval",
                "",
            )
    if (limit := limit_of(result)) is not None:
        rows.append(("limit", write.number(limit, 4, vine_gap(result)), ""))
    guarantee = guarantee_paragraph(result)
    paragraphs = [
        guarantee,
        baseline_note(result),
        refit_sentence(result),
        f"The reference is {result.reference_copula}." if result.reference else "",
        "" if result.ladder and guarantee else any_law_answer(result),
        emulator_note(result),
    ]
    title = f"{in_unit(headline(result), write.unit)}, with 95% intervals"
    return [title, *table(rows), *paragraph_lines(paragraphs)]


def _explanation_lines(result: Result) -> list[str]:
    """Return the contributions under the reported law, or else those under the worst vine."""
    lines = paragraph_lines([why_missing(result)])
    own = why_tables(result)
    tables = [*(own or vine_tables(result)), *tables_of_a_sum(result)]
    printed = why_contributions(result) or vine_contributions(result) or tables[:1]
    for one in printed:
        lines += one.lines(ROWS_PRINTED)
    names = {one.name for one in printed}
    if others := [f'"{other.name}"' for other in tables if other.name not in names]:
        lines.append(f"More is in the report, and in the tables: {listed(others)}.")
    missing = [one for one in result.explanation.missing if one != why_missing(result)]
    return lines + paragraph_lines(() if own else missing)


def _worst_law_lines(result: Result) -> list[str]:
    lines = []
    law = detail(result).law
    if law.as_vine is None:
        whose = "search's worst law" if result.scope else "worst law found"
        lines += paragraph_lines([f"The {whose} is {law}."])
    if buckets := bucket_table(result):
        lines += buckets.lines(ROWS_PRINTED)
    if result.steps:
        write = notation(result)
        header = "pair", "copula", "tau", in_unit("value", write.unit)
        rows = [
            (
                pair_label(step.pair, step.given),
                copula_label(step.family, step.rotation),
                f"{step.tau:+.3f}",
                write.number(step.value, spread=vine_gap(result)),
            )
            for step in result.steps[:_STEPS_SHOWN]
        ]
        lines += ["", steps_title(result), *table([header, *rows])]
        lines += _rows_left_out(len(result.steps) - _STEPS_SHOWN, "steps")
    return lines


def _influence_lines(result: Result) -> list[str]:
    if is_of_factors(result):
        return []
    if not result.influence:
        return paragraph_lines([nothing_worse_note(result)])
    if not any(share.low for share in result.influence.values()):
        return ["", "No single pair has a clear effect alone; it takes several together."]
    shown = dict(islice(result.influence.items(), _PAIRS_SHOWN))
    are_fixed = all(has_fixed_correlation(result, pair) for pair in shown)
    who = "a pair's tails reach" if are_fixed else "a pair reaches"
    rows = [
        (pair_label(pair), f"{share.value:.3f} [{share.low:.3f}, {share.high:.3f}]")
        for pair, share in shown.items()
    ]
    lines = ["", f"Influence among vines: the share of the gap that {who} alone", *table(rows)]
    return lines + _rows_left_out(len(result.influence) - _PAIRS_SHOWN, "influence")


def _rows_left_out(count: int, name: str) -> list[str]:
    return [f'  and {count:,} more in the table "{name}"'] if count > 0 else []


def bucket_table(result: Result) -> TextTable | None:
    """Return the copula by which each bucket follows the worst law's common factor, if any."""
    if not result.scope or not result.scope.links:
        return None
    inputs = inputs_of(result)
    holders = {inputs.names[k]: total.name for total in inputs.totals for k in total.members}

    def label(link: BucketLink) -> str:
        first = f"{link.first} (in {holders[link.first]})" if link.first in holders else link.first
        return f"{first} and {link.size - 1:,} more" if link.size > 1 else first

    rows: list[tuple[str, ...]] = [
        (
            label(link),
            copula_label(link.family, link.rotation),
            f"{link.tau:+.3g}",
        )
        for link in result.scope.links
    ]
    title = "How each bucket of inputs follows the common factor, in the search's worst law"
    return TextTable("buckets", title, ("bucket", "copula", "tau"), rows, [], [], words=(0, 1))


def headline(result: Result) -> str:
    return f"{largest_or_smallest(result.settings.sense)} {notation(result).subject}"


def values_by_law(result: Result) -> dict[str, tuple[Estimate, str]]:
    """Return each law's estimate, and its range over refitted margins as text, by its label."""
    labels = {"independent": independent_label(result)}
    if result.baseline != result.independent:
        labels["baseline"] = "baseline"
    if result.reference:
        labels["reference"] = "reference"
    labels["worst"] = worst_label(result)
    spans = {law: notation(result).span(*ends) for law, ends in result.refit_ranges.items()}
    return {label: (getattr(result, law), spans.get(law, "")) for law, label in labels.items()}


def emulator_note(result: Result) -> str:
    """Say what emulator the search rests on, or nothing if it rests on the model."""
    emulation = result.emulation
    if not emulation:
        return ""
    unit = result.labels.output_unit
    errors = {law: with_unit(number(error, 2), unit) for law, error in emulation.error.items()}
    text = (
        f"This rests on an emulator of {emulation.runs:,} true runs."
        f"{failed_runs_note(result.failed_runs)} "
        f"Checked on {emulation.held_out:,} runs that it had not seen, its error is put at "
        f"{errors['independent']} under independence and {errors['worst']} under the worst vine. "
        "The two values' intervals and the influences include that."
    )
    if error := errors.get("reference"):
        text += f" Under the reference it is put at {error}, which that interval includes."
    return text


def nothing_worse_note(result: Result) -> str:
    """Say why no pair is ranked, and what that leaves open. Only a limit can close it."""
    if is_of_factors(result):
        return f"The search ranks no pair, since it links whole buckets. {beyond_the_vines(result)}"
    start = "independence" if result.baseline == result.independent else "the baseline"
    text = f"The search found no vine clearly worse than {start}, so no pair is ranked."
    return f"{text} {beyond_the_vines(result)}"


def baseline_note(result: Result) -> str:
    """Say what the baseline is, or nothing if it is independence."""
    if result.baseline == result.independent:
        return ""
    known = known_to_the_search(result)
    return (
        f"The baseline is the search's start: a law that agrees with {known}, in the plainest "
        "copulas that fit. Other laws that agree can give a milder value."
    )


def assessment_paragraphs(result: Result) -> list[str]:
    """Say whether the knowledge is enough and what to learn next, if that was assessed."""
    assessment = result.assessment
    if not assessment:
        return []
    write = notation(result)
    spread = assessment.largest.value - assessment.smallest.value

    def amount(estimate: Estimate) -> str:
        return write.amount(estimate.value, spread=spread)

    text = (
        "Over the vines found that agree with what is known, values run from "
        f"{amount(assessment.smallest)} to {amount(assessment.largest)}."
    )
    if assessment.verdict and assessment.ratio:
        ratio = "no finite ratio"
        if assessment.smallest.value:
            ratio = f"a ratio of {number(assessment.ratio, 3)}"
        text += f" That is {ratio}: among vines, {_VERDICTS[assessment.verdict]}."
        if assessment.verdict != "insufficient":
            text += f" {beyond_the_vines(result)}"
    paragraphs = [text]
    if assessment.if_independent:
        values = "; ".join(
            f"{amount(one.worst)} for {pair_label(one.pair)}" for one in assessment.if_independent
        )
        paragraphs.append(
            f"If one pair were shown to be independent, the worst vine would give {values}."
        )
    if assessment.if_tightened:
        values = "; ".join(
            f"{amount(one.worst)} for {pair_label(one.pair)}, at {one.statement}"
            for one in assessment.if_tightened
        )
        paragraphs.append(
            "If one statement were tightened to a Gaussian pair, which has no tail dependence, the "
            f"worst vine would give {values}."
        )
    return paragraphs


def _known_of_pairs(result: Result) -> list[Known]:
    """Return what is stated of pairs, whether of inputs or of totals."""
    records = (one.relation if isinstance(one, KnownOfTotals) else one for one in result.known)
    return [one for one in records if isinstance(one, Known)]


def is_under_a_matrix(result: Result) -> bool:
    """Tell whether known pairs close a cycle, so that the vine was calibrated and not grown."""
    known = {one.pair for one in _known_of_pairs(result)}
    return any(step.given and step.pair in known for step in result.steps)


def has_fixed_correlation(result: Result, pair: tuple[str, str]) -> bool:
    """Tell whether a correlation of the pair is known exactly, so only its tails can change."""
    ranges = next((one.ranges for one in _known_of_pairs(result) if one.pair == pair), {})
    return any(
        low == high and Measure.kinds[key].is_correlation for key, (low, high) in ranges.items()
    )


def steps_title(result: Result) -> str:
    order = "tree by tree" if is_under_a_matrix(result) else "in order of selection"
    return f"Linked pairs of the worst vine, {order}"


def scope_note(result: Result) -> str:
    """Say what was searched, and why the search stopped."""
    settings = result.settings
    families = ", ".join(copula_label(family, 0) for family in _families_tried(result))
    searched = Solver.kinds[settings.method].searched.format(families=families)
    pairs = "1 pair" if len(result.pairs) == 1 else f"{len(result.pairs):,} pairs"
    searched = result.scope.searched if result.scope else f"{searched} on {pairs}"
    within = f", within {known_to_the_search(result)}" if result.known or result.ordered else ""
    method = f"{settings.grid} grid" if settings.grid else settings.method
    reason = f"Stopped because {stop_reasons()[result.stop_reason]}. "
    if is_of_factors(result) and result.stop_reason != "budget":
        reason = ""
    return (
        f"Searched: {searched}{within} "
        f"({method}, seed {settings.seed}, {result.model_calls:,} model rows). "
        f"{reason}A joint law outside this search may be worse."
    )


def _families_tried(result: Result) -> list[str]:
    """Return the families asked for, less the bands, which a search for a rare event leaves out."""
    is_rare = result.quantity.rarity(result.baseline.value) < STAND_IN_TAIL
    has_a_band = any(step.family.startswith(Band.name) for step in result.steps)
    if is_rare and not has_a_band:
        return [family for family in result.settings.families if family != Band.name]
    return list(result.settings.families)
