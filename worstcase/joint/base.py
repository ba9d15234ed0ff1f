"""The interface of a joint law: the copula of the inputs, on the scale of normal scores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from vines import Array, Vine
from worstcase.core.errors import WorstCaseError
from worstcase.core.registry import Registered
from worstcase.core.validation import validated

Priority = tuple[int, ...] | None
"""The inputs, most important first. A law that draws them in turn should follow it."""

_TAU_ROWS = 2**16
"""A sample of this size gives a Kendall's tau to about 0.005."""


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
        """Turn (d, n) independent standard normal innovations into scores of this law."""

    @abstractmethod
    def record(self) -> Any:
        """Return the law as dataclasses, lists and numbers, for saving."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Any, dimension: int) -> JointLaw:
        """Rebuild the law from its `record`. A damaged record raises `WorstCaseError`."""

    @abstractmethod
    def __str__(self) -> str:
        """Describe the law for a reader, as in "a vine copula"."""

    @property
    def as_vine(self) -> Vine | None:
        """The law as a vine, if it is one. Only a vine has steps, trees and a library form."""
        return None

    @property
    def identity(self) -> object:
        """A hashable value that two laws share only if they are the same law."""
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
        """Return, by input, the scores that may differ from the `scores` drawn from `before`.

        A `before` of None stands for independence.
        """
        return dict(enumerate(self.scores(innovations, priority)))

    def kendall_matrix(self) -> Array:
        """Estimate Kendall's tau of every pair from a fixed sample."""
        from scipy.stats import kendalltau

        scores = self.scores(np.random.default_rng(0).standard_normal((self.dimension, _TAU_ROWS)))
        tau = np.eye(self.dimension)
        for a, b in combinations(range(self.dimension), 2):
            tau[a, b] = tau[b, a] = kendalltau(scores[a], scores[b], method="asymptotic").statistic
        return tau


def read_law(fields: dict[str, Any], dimension: int) -> JointLaw:
    """Return the law whose record is among these fields, under the key of its kind."""
    key = next((key for key in JointLaw.kinds if key in fields), None)
    if key is None:
        raise WorstCaseError("it has no joint law that this release knows")
    kind = JointLaw.kinds[key]
    return kind.from_record(validated(kind.record_type, fields, key), dimension)
