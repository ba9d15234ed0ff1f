"""The format of a saved stress. A search's result holds the same section."""

import base64
import binascii
import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal

import numpy as np

from vines import Array
from worstcase.analyses.bounds.rungs import Rungs
from worstcase.analyses.stress.discretisation import (
    ClassMasses,
    DiscretisedConstraints,
    MomentRange,
)
from worstcase.analyses.stress.findings import STRESSED, StressedRows, stressed
from worstcase.analyses.stress.moves import Move
from worstcase.analyses.stress.pair_grids import PairGrid
from worstcase.analyses.stress.rows import LEAST_SINGLE, WeightedRows
from worstcase.core.errors import WorstCaseError, require
from worstcase.core.estimate import Estimate
from worstcase.joint.scenarios import ScenarioLaw
from worstcase.margins.inputs import Inputs
from worstcase.results.storage import Format, Record, Subject
from worstcase.results.stress import Stress

_TYPES = "<i2", "<f8", "<f4"
"""Those of the rows' steps, outputs and weights."""


@dataclass
class _StressRecord(Record):
    sense: Literal["max", "min"]
    reference: Estimate
    reference_copula: str
    degrees: list[tuple[float, Estimate, tuple[Move, ...]]]
    reversed: list[tuple[float, float | None]]
    """An infinite radius is None."""
    unsupported: tuple[float, ...]
    least_radius: float
    data_radius: float | None
    at_data_radius: Estimate | None
    bounds: Rungs
    obeys_known: bool
    bounds_obey_known: bool
    unused: tuple[str, ...]
    seed: int
    shift: float
    holds: DiscretisedConstraints
    rows: tuple[str, str, str]
    """In base 64."""
    small_weights: str = ""
    """In base 64, the logarithms of the weights that single precision cannot hold."""
    may_be_infinite: bool = False
    block_ranks: str = ""
    log_ratios: str = ""
    """In base 64, what the rows hold for independent blocks. Version 1 has neither."""
    features: str = ""
    """In base 64, what the rows hold for statements on sets and totals."""
    ranks: str = ""
    """In base 64, the ranks of a table's scenarios. The rows then have only their outputs."""
    weights: tuple[tuple[float, str], ...] = ()
    """By radius, those scenarios' weights, in base 64."""


class StressFormat(Format):
    key = "worstcase-stress"
    version = 2
    answer = Stress
    record = _StressRecord
    section = "stress"

    def write(self, answer: Stress) -> dict[str, Any]:
        own = stressed(answer)
        small = np.log(own.rows.weights[own.rows.weights < LEAST_SINGLE].clip(min=1e-300))
        rows = list(map(_text, own.rows[: len(_TYPES)], _TYPES))
        ranks = None
        if own.rows.listed is not None:
            rows = ["", rows[1], ""]
            ranks = ScenarioLaw.of_columns(0, dict(enumerate(own.rows.listed)), True).ranks
        return {
            "features": _text(own.rows.features, "<f4"),
            "ranks": _text(ranks, "<i4"),
            "weights": [(radius, _text(w, "<f8")) for radius, w in own.weights.items()],
            "degrees": [
                (radius, one, answer.moves[radius]) for radius, one in answer.curve.items()
            ],
            "reversed": [
                (value, None if r == math.inf else r) for value, r in answer.reverse.items()
            ],
            "shift": own.shift,
            "holds": own.holds,
            "rows": rows,
            "small_weights": _text(small, "<f4"),
            "may_be_infinite": own.may_be_infinite,
            "block_ranks": _text(own.rows.block_ranks, "<i2"),
            "log_ratios": _text(own.rows.log_ratios, "<f4"),
        }

    def read(self, record: _StressRecord, file: dict[str, Any], subject: Subject) -> dict[str, Any]:
        inputs = subject.inputs
        radii = [radius for radius, _, _ in record.degrees]
        require(
            bool(radii) and radii == sorted(set(radii)), "its radii are missing or out of order"
        )
        require(
            min(radii[0], record.least_radius, record.data_radius or 0) >= 0, "a radius is negative"
        )
        named = {name for _, _, moves in record.degrees for move in moves for name in move.pair}
        require(named <= set(inputs.names), "a pair names no input")
        require(all(moves for _, _, moves in record.degrees), "a radius has no pairs")
        require(not record.emulation or STRESSED in record.emulation.error, "it has no error")
        holds = replace(record.holds, edges=dict(sorted(record.holds.edges.items())))
        _check_holds(holds, inputs)
        if record.ranks:
            rows = _table_rows(record, len(inputs))
        else:
            rows = _rows(record.rows, record.small_weights, len(inputs))
        rows = _with_features(_with_blocks(rows, record), record, inputs)
        weights = {radius: _array(text, "<f8") for radius, text in record.weights}
        for own in weights.values():
            is_law = len(own) == len(rows.y) and own.min() >= 0 and abs(own.sum() - 1) < 1e-6
            require(bool(is_law), "its scenarios' weights are no law")
        _check_grids(holds, rows)
        return {
            "curve": {radius: value for radius, value, _ in record.degrees},
            "moves": {radius: moves for radius, _, moves in record.degrees},
            "reverse": {value: math.inf if r is None else r for value, r in record.reversed},
            "_stressed": StressedRows(rows, holds, record.shift, record.may_be_infinite, weights),
        }


def _text(array: Array | None, kind: str) -> str:
    return "" if array is None else base64.b64encode(array.astype(kind).tobytes()).decode()


def _array(text: str, kind: str) -> Array:
    try:
        return np.frombuffer(base64.b64decode(text, validate=True), kind)
    except (binascii.Error, ValueError):
        raise WorstCaseError("its rows cannot be read") from None


def _rows(texts: tuple[str, str, str], small: str, dimension: int) -> WeightedRows:
    steps, y, weights = map(_array, texts, _TYPES)
    require(len(steps) == dimension * len(y) and len(y) == len(weights) > 0, "its rows are cut")
    weights = weights.astype(float)
    if small:
        logs = _array(small, "<f4").astype(float)
        require(len(logs) == np.sum(weights < LEAST_SINGLE), "its rows are cut")
        weights[weights < LEAST_SINGLE] = np.exp(logs.clip(max=0))
    is_law = weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6
    require(bool(is_law and np.isfinite(y).all()), "its rows are no sample")
    return WeightedRows(steps.reshape(dimension, -1), y, weights)


def _table_rows(record: _StressRecord, dimension: int) -> WeightedRows:
    ranks = _array(record.ranks, "<i4")
    y = _array(record.rows[1], "<f8")
    require(len(ranks) == dimension * len(y), "its rows are cut")
    require(bool(np.isfinite(y).all()), "its rows are no sample")
    table = ScenarioLaw.of_columns(dimension, dict(enumerate(ranks.reshape(dimension, -1))), True)
    return WeightedRows.of_table(table.listed_scores(), y)


def _with_features(rows: WeightedRows, record: _StressRecord, inputs: Inputs) -> WeightedRows:
    features = _array(record.features, "<f4")
    count, rest = divmod(len(features), len(rows.y))
    require(not rest and bool(np.isfinite(features).all()), "its rows are cut")
    for one in record.holds.pooled:
        require(one.fits(count, inputs.random), "a statement on a set or on totals is cut")
    return rows._replace(features=features.reshape(count, -1) if count else None)


def _with_blocks(rows: WeightedRows, record: _StressRecord) -> WeightedRows:
    factors = record.holds.factors
    ranks = _array(record.block_ranks, "<i2")
    ratios = _array(record.log_ratios, "<f4")
    n = len(rows.y)
    require(len(ranks) == n * len(factors.moving if factors else ()), "its rows are cut")
    require(len(ratios) in (0, n if factors else 0), "its rows are cut")
    require(bool(np.all(ranks >= 0) and np.isfinite(ratios).all()), "its rows are no sample")
    return rows._replace(
        block_ranks=ranks.reshape(-1, n) if len(ranks) else None,
        log_ratios=ratios if len(ratios) else None,
    )


def _check_grids(holds: DiscretisedConstraints, rows: WeightedRows) -> None:
    cells = holds.cells(rows) if holds.grids else {}
    for grid in holds.grids:
        for k, classes in zip(grid.pair, (grid.first, grid.second), strict=True):
            rises = classes[0] == 0 < classes[-1] and set(np.diff(classes)) <= {0, 1}
            require(rises, "a pair's classes are out of order")
            used = np.unique(np.take(classes, cells[k]))
            require(len(used) == classes[-1] + 1, "a pair's class has no rows")
        points = grid.first[-1] * grid.second[-1]
        sizes = {len(grid.low), len(grid.reference)}
        is_whole = len(grid.low) == len(grid.high) and sizes <= {0, points}
        require(is_whole and abs(grid.sign) <= 1, "a pair's grid is cut")


def _check_holds(holds: DiscretisedConstraints, inputs: Inputs) -> None:
    cells = {k: len(edges) - 1 for k, edges in holds.edges.items()}
    require(list(cells) == inputs.random, "its cells miss an input")
    rising = (len(edges) > 1 and edges == sorted(edges) for edges in holds.edges.values())
    require(all(rising), "its cells are out of order")
    stated: list[MomentRange | ClassMasses | PairGrid] = [
        *holds.ranges,
        *holds.tables,
        *holds.grids,
    ]
    for one in stated:
        lengths = [cells.get(k) for k in one.pair]
        require(lengths == [len(one.first), len(one.second)], "a statement misses some cells")
    if factors := holds.factors:
        members = sorted(k for block in factors.blocks for k in block)
        require(members == inputs.random, "its independent blocks miss an input")
        inside = {pair for block in factors.moving for pair in combinations(block, 2)}
        fits = all(block in factors.blocks for block in factors.moving) and factors.knots > 0
        require(fits and inside.issuperset(factors.pairs), "a block's factor spans other inputs")
    for table in holds.tables:
        size = holds.TABLE_SIZE
        is_whole = table.masses is None or len(table.masses) == size
        fits = min(*table.first, *table.second) >= 0 and max(table.first) + max(table.second) < size
        require(is_whole and fits, "a known copula is cut")
