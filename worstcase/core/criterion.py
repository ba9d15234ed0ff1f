"""Whether a value is acceptable, and a probability as engineers state it."""

from scipy.special import ndtri

PASS = "pass"
FAIL = "fail"
UNDECIDED = "undecided"

INDEPENDENCE = "independence"
REFERENCE = "reference"
VINE = "vine"
ANY = "any"
"""The names of the rungs. That of a radius is its number, in the format "g"."""


def verdict(low: float, high: float, acceptable: float, sign: int) -> str:
    """Judge a value that lies between `low` and `high`. An end that is not known is infinite.

    `sign` is 1 if a larger value is worse, and -1 if a smaller one is. The acceptable value itself
    passes. An end that is NaN decides nothing.
    """
    best, worst = (low, high) if sign > 0 else (high, low)
    if sign * worst <= sign * acceptable:
        return PASS
    return FAIL if sign * best > sign * acceptable else UNDECIDED


def reliability_index(probability: float) -> float:
    """Return the generalised index: the normal score that is exceeded with this probability."""
    return -float(ndtri(probability))
