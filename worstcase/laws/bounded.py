"""Laws that have two ends of their own."""

from collections.abc import Sequence

import numpy as np

from worstcase.core.errors import WorstCaseError, real_number
from worstcase.laws.arguments import Maybe, by_percentiles, needs, peak_of, stated, stats, width
from worstcase.problem.elicited.matching import matched
from worstcase.problem.margins import Constant, Margin
from worstcase.problem.named_law import NamedLaw


def uniform(
    *,
    lower: Maybe = None,
    upper: Maybe = None,
    p10: Maybe = None,
    p90: Maybe = None,
    truncate_lower: Maybe = None,
    truncate_upper: Maybe = None,
) -> NamedLaw:
    """The uniform law. Give `lower` and `upper`, or `p10` and `p90`.

    Args:
        lower: The least value.
        upper: The greatest value.
        p10: The low value, with 10% of the law below it after any cut.
        p90: The high value, with 10% above it.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    if by_percentiles("uniform", p10, p90, lower=lower, upper=upper):
        return matched("uniform", p10, p90, truncate_lower, truncate_upper)
    lower, upper = needs("uniform", lower=lower, upper=upper)
    label = stated("uniform", lower=lower, upper=upper)
    law = stats().uniform(lower, width(lower, upper))
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def triangular(
    *,
    lower: Maybe = None,
    mode: float,
    upper: Maybe = None,
    p10: Maybe = None,
    p90: Maybe = None,
    truncate_lower: Maybe = None,
    truncate_upper: Maybe = None,
) -> NamedLaw:
    """The triangular law. Beside `mode`, give `lower` and `upper`, or `p10` and `p90`.

    Args:
        lower: The least value.
        mode: The most likely value.
        upper: The greatest value.
        p10: The low value, with 10% of the law below it after any cut.
        p90: The high value, with 10% above it.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    if by_percentiles("triangular", p10, p90, lower=lower, upper=upper):
        return matched("triangular", p10, p90, truncate_lower, truncate_upper, mode)
    lower, upper = needs("triangular", lower=lower, upper=upper)
    label = stated("triangular", lower=lower, mode=mode, upper=upper)
    law = stats().triang(peak_of(lower, mode, upper), lower, upper - lower)
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def pert(
    *,
    lower: Maybe = None,
    mode: float,
    upper: Maybe = None,
    p10: Maybe = None,
    p90: Maybe = None,
    truncate_lower: Maybe = None,
    truncate_upper: Maybe = None,
) -> NamedLaw:
    """The beta law with mean (lower + 4 mode + upper) / 6. `p10` and `p90` may replace its ends.

    Args:
        lower: The least value.
        mode: The most likely value.
        upper: The greatest value.
        p10: The low value, with 10% of the law below it after any cut.
        p90: The high value, with 10% above it.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    if by_percentiles("pert", p10, p90, lower=lower, upper=upper):
        return matched("pert", p10, p90, truncate_lower, truncate_upper, mode)
    lower, upper = needs("pert", lower=lower, upper=upper)
    label, peak = stated("pert", lower=lower, mode=mode, upper=upper), peak_of(lower, mode, upper)
    law = stats().beta(1 + 4 * peak, 5 - 4 * peak, lower, upper - lower)
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def beta(
    *,
    alpha: float,
    beta: float,
    lower: float = 0,
    upper: float = 1,
    truncate_lower: Maybe = None,
    truncate_upper: Maybe = None,
) -> NamedLaw:
    """The beta law, whose density on (0, 1) goes as x^(alpha - 1) (1 - x)^(beta - 1).

    Args:
        alpha: The first shape. A larger one moves the mass up.
        beta: The second shape. A larger one moves the mass down.
        lower: The least value.
        upper: The greatest value.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label = stated("beta", alpha=alpha, beta=beta, lower=lower, upper=upper)
    law = stats().beta(alpha, beta, lower, width(lower, upper))
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def discrete(*, values: Sequence[float], probabilities: Sequence[float]) -> NamedLaw:
    """A law on a few values.

    Args:
        values: The values, each given once.
        probabilities: That of the value in the same place. They add up to 1.

    Returns:
        The law, to give to `Problem` as an input.
    """
    if not (np.ndim(values) == np.ndim(probabilities) == 1 and len(values) == len(probabilities)):
        raise WorstCaseError("values and probabilities must be two lists of the same length.")
    atoms = {
        real_number("a value", v): real_number("a probability", p)
        for v, p in zip(values, probabilities, strict=True)
    }
    if len(atoms) < len(values):
        raise WorstCaseError("a value appears twice.")
    if min(atoms.values(), default=-1) < 0 or abs(sum(atoms.values()) - 1) > 1e-8:
        raise WorstCaseError("probabilities must add up to 1, and none may be negative.")
    label = f"discrete({', '.join(f'{value:g}: {share:g}' for value, share in atoms.items())})"
    law = stats().rv_discrete(values=np.array([atom for atom in atoms.items() if atom[1]]).T)
    return NamedLaw(label, law, None, None)


def constant(*, value: float) -> Margin:
    """An input that does not vary.

    Args:
        value: Its value.

    Returns:
        The law, to give to `Problem` as an input.
    """
    return Constant(real_number("value", value))
