"""What the solvers for a sum are given, and what they return."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.sums.terms import SumTerms
from worstcase.joint import CellLaw, JointLaw
from worstcase.joint.cells import INFINITE_SCORE

CLOSED = 2.5e-3
"""A bracket narrower than this share of its scale is not worth more work."""


class SumWork(NamedTuple):
    """A sum to bracket. Unless it `needs_law`, the law is the comonotone one."""

    terms: SumTerms
    rng: np.random.Generator
    announce: Callable[[str], None]
    needs_law: bool

    @property
    def comonotone(self) -> CellLaw:
        """The law in which all inputs do harm together. Its latent value is their tail."""
        starts = INFINITE_SCORE * self.terms.directions[:, None]
        return CellLaw(starts, -starts, np.ones(1))


class SumOutcome(NamedTuple):
    """A law with its severity, and a limit, which may be infinite.

    Attributes:
        scale: The order of the severity's range.
        mass: The law's highest losses have latent values below this.
        parts: Each input's part of the severity, unless that is a probability.
        failing: The scores of its failing rows, if no range of latent values holds those.
    """

    law: JointLaw
    severity: float
    limit: float
    scale: float
    mass: float
    parts: Array | None = None
    failing: Array | None = None
    may_be_infinite: bool = False

    @property
    def is_closed(self) -> bool:
        return self.limit - self.severity <= CLOSED * self.scale
