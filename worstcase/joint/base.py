"""What every joint law provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from vines import Array, Vine
from worstcase.core.registry import Registered

Priority = tuple[int, ...] | None
"""The inputs, most important first. A law that draws them in turn should follow it."""

_TAU_ROWS = 2**16
"""These give a Kendall's tau to about 0.005."""


class JointLaw(Registered, ABC):
    """An immutable, hashable law of scores, each of them standard normal. Margins come later.

    A saved result holds its `record` under its `key`.
    """

    record_type: ClassVar[Any]
    """The type of its record, against which a file is checked before `from_record` sees it."""

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        """The (d, n) scores for independent standard normal ones, row by row."""

    @abstractmethod
    def record(self) -> Any:
        """The law as dataclasses, lists and numbers."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Any, dimension: int) -> JointLaw:
        """The inverse of `record`. A damaged record raises `WorstCaseError`."""

    @abstractmethod
    def __str__(self) -> str:
        """What it is, for a reader, as in "a vine copula"."""

    @property
    def as_vine(self) -> Vine | None:
        """A vine has steps, a figure of its trees and a form in pyvinecopulib."""
        return None

    @property
    def identity(self) -> object:
        """A hashable value. Laws that agree in it are the same law."""
        return self

    @property
    def rough(self) -> JointLaw:
        """The law to about three digits, if that is faster to draw."""
        return self

    @property
    def is_slow(self) -> bool:
        """Whether `rough` is so much faster that it is worth checking and using for any sample."""
        return False

    def redraw(
        self,
        innovations: Array,
        scores: Sequence[Array],
        before: JointLaw | None,
        priority: Priority,
    ) -> dict[int, Array]:
        """By input, the scores that may differ from the `scores` that `before` gave.

        None stands for independence.
        """
        return dict(enumerate(self.scores(innovations, priority)))

    def kendall_matrix(self) -> Array:
        from scipy.stats import kendalltau

        scores = self.scores(np.random.default_rng(0).standard_normal((self.dimension, _TAU_ROWS)))
        tau = np.eye(self.dimension)
        for a, b in combinations(range(self.dimension), 2):
            tau[a, b] = tau[b, a] = kendalltau(scores[a], scores[b], method="asymptotic").statistic
        return tau
