"""A model that is a sum: the law of each unit's term, and the limits that follow from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from vines import Array
from worstcase.joint.cells import FAR, mass_between
from worstcase.solvers.any_law.loss import Loss
from worstcase.solvers.any_law.pieces import jumps_of
from worstcase.solvers.any_law.quadrature import LEFT_OUT
from worstcase.solvers.any_law.statements import Function, Product

_STEP = 1 / 1024
"""In scores. A normal term's means are then overstated by 0.0005 standard deviations."""


class Term:
    """What one unit adds to the loss at the medians, in steps of its score."""

    def __init__(self, z: Array, values: Array) -> None:
        self.scores, self.means = (z[1:] + z[:-1]) / 2, (values[1:] + values[:-1]) / 2
        edges = np.r_[-FAR, z[1:-1], FAR]
        self.probabilities = mass_between(edges[:-1], edges[1:])
        # Each step takes its larger end, so the integrals err on the safe side.
        highest = np.maximum(values[1:], values[:-1])
        order = np.argsort(-highest, kind="stable")
        self._shares = np.r_[0, np.cumsum(self.probabilities[order])]
        self._integrals = np.r_[0, np.cumsum((highest * self.probabilities)[order])]

    def integral(self, share: Array | float) -> Array:
        """Over its highest `share`."""
        return np.asarray(np.interp(share, self._shares, self._integrals))

    def variance(self) -> float:
        """It is infinite if the last unit of score still holds some of it."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = self.probabilities * (self.means - self.probabilities @ self.means) ** 2
            total, outer = squares.sum(), squares[np.abs(self.scores) > self.scores.max() - 1].sum()
        return float(total) if outer <= LEFT_OUT * total else math.inf


class Terms:
    def __init__(self, loss: Loss, reach: float, rows: float) -> None:
        d, leads = len(loss.inputs), {block.members[0] for block in loss.blocks}
        self.centre, self.of = float(loss.at(np.zeros((d, 1)))[0]), dict[int, Term]()
        for k in loss.units:
            z = np.linspace(-reach, reach, int(min(2 * reach / _STEP, rows / len(loss.units))))
            if k not in leads and (jumps := jumps_of(loss.inputs.margins[k])) is not None:
                z = np.union1d(z[:: max(len(z) // 1024, 1)], np.r_[jumps - 1e-11, jumps + 1e-11])
            scores = np.zeros((d, len(z)))
            scores[k] = z
            self.of[k] = Term(z, loss.at(scores) - self.centre)

    def top_mean(self, share: float) -> float:
        """The terms' own add up, if they all rise together, and no law gives more."""
        return self.centre + sum(float(term.integral(share)) for term in self.of.values()) / share

    def range_means(self, shares: Array) -> Array:
        """Each term's mean from its own row of `shares` on, over the width in the last row."""
        parts = (
            term.integral(start + shares[-1]) - term.integral(start)
            for term, start in zip(self.of.values(), shares, strict=False)
        )
        return self.centre + sum(parts) / shares[-1]

    def moments(self, statements: Sequence[Product]) -> tuple[float, float]:
        """The loss's mean, and the most that its standard deviation can be."""
        mean = self.centre + sum(float(t.probabilities @ t.means) for t in self.of.values())
        if math.inf in (term.variance() for term in self.of.values()):
            return mean, math.inf
        kinds: list[dict[int, Function]] = []
        for one in (one for one in statements if one.is_correlation):
            variates = dict(zip(one.pair, (one.first, one.second), strict=True))
            fitting = (k for k in kinds if all(k.get(i, f) is f for i, f in variates.items()))
            if (kind := next(fitting, None)) is None:
                kinds.append(kind := {})
            kind |= variates
        return mean, min((self._spread(kind, statements) for kind in kinds), default=math.inf)

    def _spread(self, variates: dict[int, Function], statements: Sequence[Product]) -> float:
        """A term is a multiple of its variate, whose correlations are known, and a remainder."""
        slopes, remainders = {}, 0.0
        for k, term in self.of.items():
            slopes[k] = math.sqrt(variance := term.variance())
            if k in variates:
                centred = term.means - term.probabilities @ term.means
                variate = variates[k](term.scores)
                slopes[k] = float(term.probabilities @ (centred * variate))
                variance = float(term.probabilities @ (centred - slopes[k] * variate) ** 2)
                remainders += math.sqrt(variance)
        most = {(a, b): abs(slopes[a] * slopes[b]) for a, b in combinations(sorted(slopes), 2)}
        for one in statements:
            if [variates.get(k) for k in one.pair] == [one.first, one.second]:
                both = slopes[one.pair[0]] * slopes[one.pair[1]]
                most[one.pair] = min(most[one.pair], max(both * one.low, both * one.high))
        variance = sum(slope**2 for slope in slopes.values()) + 2 * sum(most.values())
        return math.sqrt(max(variance, 0)) + remainders
