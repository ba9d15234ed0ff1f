"""How a stressed law differs from the reference, pair by pair."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from vines import Array, Pair
from worstcase.analyses.bounds.advice import CORNERS, tail_level
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.analyses.stress.discretisation import kendall
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.analyses.stress.scaling import IterativeScaling
from worstcase.margins.inputs import Inputs

_LEADING = 8
"""Only the pairs among this many leading inputs are measured."""

_KEPT = 3
"""This many pairs are reported for each of the two measures."""


@dataclass(frozen=True)
class Move:
    """A pair's dependence, each time under the reference and then under the stressed law.

    Attributes:
        pair: The two inputs.
        tau: Kendall's tau.
        joint_tail: As in `JointTail`, in the corner where it rose most.
        level: That of the joint tail.
        corner: That corner, for the inputs in this order.
    """

    pair: tuple[str, str]
    tau: tuple[float, float]
    joint_tail: tuple[float, float]
    level: float
    corner: str

    @property
    def changes(self) -> tuple[float, float]:
        """How far the tau and the joint tail moved."""
        return abs(self.tau[1] - self.tau[0]), abs(self.joint_tail[1] - self.joint_tail[0])


class PairComparison:
    """Measures the leading pairs under the reference, and compares a stressed law with that."""

    def __init__(
        self,
        inputs: Inputs,
        rows: WeightedRows,
        scaling: IterativeScaling,
        importance: Mapping[int, float],
        tail: float,
    ) -> None:
        self._inputs = inputs
        self._scaling = scaling
        self._level = tail_level(tail)
        leading = sorted(sorted(importance, key=lambda k: -importance[k])[:_LEADING])
        self._sides = {}
        self._untied = {}
        for k in leading:
            margin = inputs.margins[k]
            x = margin(rows.scores(k))
            low, high = margin(ndtri([1 - self._level, self._level]))
            self._sides[k] = np.where(x > high, 0, np.where(x < low, 1, 2))
            masses = np.bincount(scaling.cells[k], scaling.weights)
            self._untied[k] = 1 if jumps_of(margin) is None else 1 - masses @ masses
        reference = scaling.weights
        if rows.log_ratios is not None:
            reference = reference * np.exp(rows.log_ratios.astype(float))
            reference /= reference.sum()
        self._before = {p: self._measures(p, reference) for p in combinations(leading, 2)}

    def under(self, weights: Array) -> tuple[Move, ...]:
        """Return the pairs whose tau or joint tail moved most, in order of the first."""
        moves = []
        for pair, (tau, tails) in self._before.items():
            new_tau, new_tails = self._measures(pair, weights)
            corner = int(np.argmax(new_tails - tails))
            tail = float(tails[corner]), float(new_tails[corner])
            named = self._inputs.named(pair)
            moves.append(Move(named, (tau, new_tau), tail, self._level, CORNERS[corner]))
        moves.sort(key=lambda move: -move.changes[0])
        by_tail = sorted(moves, key=lambda move: -move.changes[1])[:_KEPT]
        return tuple(move for k, move in enumerate(moves) if k < _KEPT or move in by_tail)

    def _measures(self, pair: Pair, weights: Array) -> tuple[float, Array]:
        """Return tau, and the joint tail in each of the corners."""
        a, b = pair
        tau = kendall(self._scaling.cells[a], self._scaling.cells[b], weights)
        corners = np.bincount(3 * self._sides[a] + self._sides[b], weights, 9)[[0, 1, 3, 4]]
        untied = math.sqrt(self._untied[a] * self._untied[b]) or 1
        return tau / untied, corners / (1 - self._level)
