"""A checkerboard copula: a mixture of boxes of scores, in each of which the law is even."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from scipy.special import ndtr

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import Priority
from worstcase.joint.cells import CellLaw, CellRecord


@dataclass
class CheckerboardRecord(CellRecord):
    """The saved form of a `CheckerboardLaw`."""

    drivers: list[int] = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class CheckerboardLaw(CellLaw):
    """A mixture of cells in each of which the inputs are independent, and not on one diagonal.

    Input k crosses a cell with the uniform value of input `drivers[k]`. That is its own, unless it
    must move with another: one that it follows perfectly, or must stay in order with.

    The first innovation picks the cell: the higher it is, the earlier the cell. Only `scores` and
    `inside` draw from this law. The methods that take one latent value give the cells' diagonals.
    """

    drivers: tuple[int, ...]

    key = "checkerboard"
    record_type = CheckerboardRecord

    @staticmethod
    def filling(cells: CellLaw, drivers: Sequence[int]) -> CheckerboardLaw:
        """Return the law that fills these cells evenly."""
        return CheckerboardLaw(cells.starts, cells.ends, cells.weights, tuple(drivers))

    def of_inputs(self, inputs: Sequence[int]) -> CheckerboardLaw:
        drivers = [self.drivers[k] for k in inputs]
        return self.filling(super().of_inputs(inputs), list(map(drivers.index, drivers)))

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        first = priority[0] if priority else 0
        cells, position = self.locate(ndtr(-innovations[first]))
        along = ndtr(innovations)
        rest = ndtr(-innovations)
        along[self.drivers[first]] = position
        rest[self.drivers[first]] = 1 - position
        return self.inside(cells, along, rest)

    def inside(self, cells: Array, along: Array, rest: Array) -> Array:
        """Return the scores in these cells, for the drivers' (d, n) uniform values `along`.

        `rest` is 1 - along, unrounded.
        """
        drivers = list(self.drivers)
        return self.within(cells, along[drivers], rest[drivers])

    def record(self) -> CheckerboardRecord:
        return CheckerboardRecord(**vars(super().record()), drivers=list(self.drivers))

    @classmethod
    def from_record(cls, record: CellRecord, dimension: int) -> CheckerboardLaw:
        assert isinstance(record, CheckerboardRecord)
        are_inputs = set(record.drivers) <= set(range(dimension))
        require(are_inputs and len(record.drivers) == dimension, "its cells miss an input")
        return cls.filling(CellLaw.from_record(record, dimension), record.drivers)

    def __str__(self) -> str:
        return f"a mixture of {len(self.weights):,} evenly filled cells"
