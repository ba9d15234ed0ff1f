"""A joint law in which blocks of inputs are independent of each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority, read_law


class Factor(NamedTuple):
    """One block of inputs, with the law of those `members` alone."""

    members: tuple[int, ...]
    law: JointLaw

    def scores(self, innovations: Array) -> Array:
        """Return the members' scores, given the innovations of all inputs."""
        return self.law.scores(innovations[list(self.members)])


@dataclass
class _FactorRecord:
    members: list[int]
    law: dict[str, Any]
    """The law's record, under the key of its kind."""


@dataclass(frozen=True, eq=False)
class ProductLaw(JointLaw):
    """The product of the `factors`. An input that is in none is independent of all the others."""

    input_count: int
    factors: tuple[Factor, ...]

    key = "factors"
    record_type = list[_FactorRecord]

    @property
    def dimension(self) -> int:
        return self.input_count

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        scores = innovations.copy()
        for factor in self.factors:
            scores[list(factor.members)] = factor.scores(innovations)
        return scores

    def with_factor(self, factor: Factor) -> ProductLaw:
        """Return this law with `factor` in the place of the one that has the same members."""
        factors = (factor if one.members == factor.members else one for one in self.factors)
        return ProductLaw(self.input_count, tuple(factors))

    def record(self) -> list[_FactorRecord]:
        return [_FactorRecord(list(own), {law.key: law.record()}) for own, law in self.factors]

    @classmethod
    def from_record(cls, record: list[_FactorRecord], dimension: int) -> JointLaw:
        named = [k for entry in record for k in entry.members]
        distinct = set(named) & set(range(dimension))
        are_valid = len(distinct) == len(named) and all(entry.members for entry in record)
        require(are_valid, "its independent blocks overlap, or name no input")
        factors = (
            Factor(tuple(one.members), read_law(one.law, len(one.members))) for one in record
        )
        return cls(dimension, tuple(factors))

    def __str__(self) -> str:
        return "a product of the laws of independent blocks"
