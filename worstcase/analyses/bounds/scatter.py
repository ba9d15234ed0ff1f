"""A few rows of an attaining law: enough to draw it, without the law itself."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.core.errors import require


@dataclass(frozen=True)
class Scatter:
    """The points of the scatter plot of an attaining law.

    `scores` and `values` have a row for each of `names`, the leading inputs.
    The first `ordinary` draws are a sample of the law. The rest are among its failing rows.
    """

    names: tuple[str, ...]
    scores: tuple[tuple[float, ...], ...]
    values: tuple[tuple[float, ...], ...]
    ordinary: int

    def check(self, inputs: tuple[str, ...]) -> None:
        """Refuse points that were read from a damaged file."""
        lengths = set(map(len, (*self.scores, *self.values)))
        has_all_inputs = len(self.names) == len(self.scores) == len(self.values) > 1
        is_complete = has_all_inputs and len(lengths) == 1 and 0 < self.ordinary <= min(lengths)
        require(is_complete, "its rows of the worst law are cut")
        require(set(self.names) <= set(inputs), "its rows of the worst law name no input")


def latin_hypercube(d: int, n: int, rng: np.random.Generator) -> Array:
    """Return (d, n) standard normal innovations, each input with one in each of n equal strata."""
    innovations = np.empty((d, n))
    for row in innovations:
        row[:] = ndtri(((rng.permutation(n) + rng.random(n)) / n).clip(1e-16, 1 - 1e-16))
    return innovations
