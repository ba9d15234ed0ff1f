"""An importance sample of a copula, widened in the direction that does harm."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array
from vines.samples import noise

REPLICATES = 8
"""A table is made of this many independent samples. Their spread gives its error."""

_WIDEST = 2.0
"""The rows' spread in the direction that does harm. Across it they are widened less, and the less
the more inputs there are, so that the weights stay even."""

_COVERED_SDS = 4.0
"""A table has a few rows this many of their own standard deviations out, in every direction."""

_ROWS_PER_SCORE = 2
"""With fewer rows for each score, their correlations may form a singular matrix."""


class ImportanceRows(NamedTuple):
    """Rows of a copula, with weights that add up to 1.

    Attributes:
        origins: For each row, the independent normal scores that it was drawn from.
    """

    scores: Array
    weights: Array
    origins: Array


def importance_rows(
    draw: Callable[[Array], Array],
    directions: Array,
    drawn: Sequence[int],
    size: int,
    rng: np.random.Generator,
    aim: Array | float = 0.0,
) -> ImportanceRows:
    """Return about `size` quasi-random rows, half of them drawn round the origin `aim`.

    Args:
        draw: It turns (d, n) innovations into scores.
        directions: For each of the d scores, the harm that a unit of it does.
        drawn: The innovations that matter. The others are left at 0.
        size: A power of two.
        rng: It scrambles the rows.
        aim: In the coordinates of `origins`, of which the first is the direction of harm.
    """
    d = len(directions)
    drawn = list(drawn)
    slopes = (draw(np.eye(d)) - draw(np.zeros((d, 1))))[:, drawn]
    axes = np.linalg.qr(np.c_[directions @ slopes, np.eye(len(drawn))])[0]
    widths = np.r_[_WIDEST, np.full(len(drawn) - 1, 1 + 1 / len(drawn))][:, None]
    centres = 0.0, np.reshape(aim, (-1, 1))
    origins = np.hstack(
        [
            centre + widths * _normal_rows(len(drawn), size // 2, seed)
            for centre, seed in zip(centres, rng.integers(2**31, size=2).tolist(), strict=True)
        ]
    )
    exponents = ((origins**2 - ((origins - one) / widths) ** 2).sum(axis=0) / 2 for one in centres)
    weights = np.exp(-np.logaddexp(*exponents))
    weights /= weights.sum()
    innovations = np.zeros((d, len(weights)))
    innovations[drawn] = axes @ origins
    return ImportanceRows(draw(innovations), weights, origins)


def _normal_rows(dimension: int, size: int, seed: int) -> Array:
    """Return independent normal scores, evenly spread and uncorrelated if the rows allow that."""
    if size < _ROWS_PER_SCORE * dimension:
        return np.random.default_rng(seed).standard_normal((dimension, size))
    return noise(dimension, range(dimension), size, np.empty((0, dimension)), seed).plain


def unseen_probability(drawn: int) -> float:
    """Return the probability of a region that a table on so many innovations may have missed."""
    return float(ndtr(-_COVERED_SDS * (1 + 1 / drawn)))
