"""The warnings that void a number for a verdict, by their codes and by what they void."""

from collections.abc import Set

from worstcase.analyses.analysis import Findings

EMULATED = {
    "emulator_poor",
    "emulator_extrapolates_in_tails",
    "emulator_input_never_varied",
    "no_past_runs_nearby",
    *("failures_cluster", "failures_where_decided", "failing_region_estimated"),
}
"""No value can be trusted."""

SAMPLED = {
    *("low_effective_sample_size", "far_tails_low_effective_sample_size", "too_many_tail_regions"),
    *("heavy_tail", "tail_not_exhausted", "output_never_varied", "noise_not_importance_sampled"),
    *("far_tails_not_explored", "model_fails_in_far_tails", "margin_truncated"),
}
"""The interval of a sampled value may not hold the truth."""

TODAY_DISOBEYS = {
    "reference_contradicts_statement",
    "independence_contradicts_knowledge",
    "knowledge_needs_a_radius",
}
"""The reference's value stands, but says nothing of the laws that obey what is known."""

STRESS_TOO_MILD = {
    *("stress_output_flat", "stress_corners_not_probed"),
    *("stress_may_be_infinite", "stress_block_has_several_effects"),
}
STRESS_RELAXED = {
    *("stress_misses_statement", "copula_held_on_classes", "margins_held_on_classes"),
    *("statement_held_on_a_grid", "set_held_on_average", "stress_totals_relation_unused"),
}

SEARCH_TOO_MILD = {
    *("search_out_of_budget", "leading_inputs_not_searched", "totals_kept_plain"),
    *("influence_above_one", "narrower_search_is_worse", "method_missed_vine"),
    "emulator_poor_beside_dependence",
}
VINE_RELAXED = {
    *("envelope_widened", "statement_held_at_centre", "vine_misses_at_some_level"),
    "vine_meets_perfect_pair_nearly",
}

ATTAINED = {
    *("attaining_law_misses", "attained_past_limit", "attained_on_few_rows"),
    *("few_rows_for_group", "group_sample_thin_in_tail", "product_law_thin_in_tail"),
}
"""The value attained may be worse than that of any law which obeys the statements."""

LIMIT = {"limit_passed"}

NO_BRACKET = {"ladder_failed", "stress_failed"}
"""The widest rung was asked for and lost. A narrower one must not stand in for it."""


def first(answer: Findings, codes: Set[str]) -> str:
    """Name the answer's first warning among `codes`, in a clause, or return nothing."""
    # One that names its "figures" is about a sweep or the influences, which no verdict rests on.
    on_values = (one for one in answer.diagnostics if "figures" not in one.data)
    found = next((one.code for one in on_values if one.code in codes), None)
    return f'the warning "{found}" puts the value in doubt' if found else ""
