"""Whether a question lies far beyond the observations that a margin was fitted to."""

import math

from worstcase.core.text import roughly
from worstcase.problem.inputs import Inputs

_FAR = 3
"""In record lengths. Hydrologists trust a fitted return level to two or three times the record."""


def beyond_the_data(inputs: Inputs, tail: float) -> list[str]:
    """A warning for each fitted input whose record is short for a tail of this probability."""
    warnings = []
    for name, margin in zip(inputs.names, inputs.margins, strict=True):
        if not (fit := margin.fit) or _FAR * fit.count * tail >= fit.per_draw:
            continue
        rarity = f"a 1 in {roughly(1 / tail):,.0f} event" if tail > 0 else "a rarer event"
        text = (
            f'Input "{name}" is fitted to {fit.count:,} observations, from {fit.observed[0]:.4g} '
            f"to {fit.observed[1]:.4g}, and the question is about {rarity}. So far beyond the "
            "data, its values rest on the choice of law."
        )
        if fit.sides == (1,):
            text += " It never goes below the least observation."
        elif fit.sides == (-1,):
            text += " It never goes above the greatest observation."
        if 1 in fit.sides and math.isfinite(end := margin.support[1]):
            text += f" That law allows no value above {end:.4g}."
        warnings.append(text)
    return warnings
