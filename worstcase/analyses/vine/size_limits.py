"""The largest problems that a vine on all the inputs can take."""

from worstcase.problem.checked import CheckedProblem

MAX_VINE_INPUTS = 500
"""A vine's baseline works on matrices of the inputs' number squared, however few pairs it links."""

MAX_PAIRS = 20_000
"""The pairs of 200 inputs. The screening takes about ten thousand model rows for each."""

MAX_LISTED_PAIRS = 5000
"""The pairs of statements on sets are written out up to this many. A search then takes minutes."""


def why_too_large_for_a_vine(problem: CheckedProblem) -> str:
    """Return a sentence on the limit that a vine of this problem would pass, or nothing."""
    if len(problem.inputs) > MAX_VINE_INPUTS:
        return f"{len(problem.inputs):,} inputs are past its limit of {MAX_VINE_INPUTS}."
    if problem.set_pair_count > MAX_LISTED_PAIRS:
        return (
            f"The {problem.set_pair_count:,} pairs of the statements on sets are past its limit of "
            f"{MAX_LISTED_PAIRS:,}."
        )
    return ""


def why_too_large_to_search(problem: CheckedProblem) -> str:
    """Return the same for the search of a vine, which also tries each pair."""
    if reason := why_too_large_for_a_vine(problem):
        return reason
    if problem.pair_count > MAX_PAIRS:
        return (
            f"{problem.pair_count:,} pairs are past its limit of {MAX_PAIRS:,}, unless the "
            "argument pairs names fewer."
        )
    return ""
