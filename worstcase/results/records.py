"""The records that the saved formats share: those of inputs, quantities and joint laws."""

import math
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal

import numpy as np

from worstcase.core.errors import WorstCaseError, require
from worstcase.core.quantities import Quantity
from worstcase.core.totals import Total
from worstcase.margins.fit_band import FitBand
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Constant, Interpolated, Margin, Observations


@dataclass
class InputRecord:
    name: str
    kind: Literal["constant", "observations", "table"]
    label: str
    support: tuple[float | None, float | None]
    values: list[float]
    scores: list[float]
    band: FitBand | None = None


@dataclass
class AlikeRecord:
    """An input whose law is that of the earlier input at the place `like`."""

    name: str
    like: int


def read_quantity(kind: str, arguments: dict[str, Any]) -> Quantity:
    try:
        return Quantity.kinds[kind](**arguments)
    except (KeyError, TypeError):
        raise WorstCaseError("its quantity is unknown") from None


def input_records(inputs: Inputs) -> list[InputRecord | AlikeRecord]:
    """Return a record for each input. A margin that several share is written once."""
    records: list[InputRecord | AlikeRecord] = []
    firsts: dict[int, int] = {}
    for k, (name, margin) in enumerate(zip(inputs.names, inputs.margins, strict=True)):
        first = firsts.setdefault(id(margin), k)
        is_new = first == k
        records.append(_input_record(name, margin.portable) if is_new else AlikeRecord(name, first))
    return records


def read_inputs(
    entries: list[InputRecord | AlikeRecord],
    ordered: tuple[tuple[str, str], ...],
    totals: tuple[Total, ...],
) -> Inputs:
    names = tuple(entry.name for entry in entries)
    require(len(set(names)) == len(names) > 1, "its inputs are missing or repeated")
    require({name for pair in ordered for name in pair} <= set(names), "a pair names no input")
    try:  # or sampling would swap values for ever
        TopologicalSorter({k: [a for a, b in ordered if b == k] for _, k in ordered}).prepare()
    except CycleError:
        raise WorstCaseError("its ordered inputs go round in a circle") from None
    orders = tuple((names.index(a), names.index(b)) for a, b in ordered)
    margins: list[Margin] = []
    for entry in entries:
        if isinstance(entry, AlikeRecord):
            require(0 <= entry.like < len(margins), f'input "{entry.name}" has no law')
        margins.append(margins[entry.like] if isinstance(entry, AlikeRecord) else _margin(entry))
    for total in totals:
        is_whole = len(total.members) == len(total.weights) > 0
        are_inputs = all(0 <= k < len(names) for k in total.members)
        require(is_whole and are_inputs, f'the total "{total.name}" is cut, or names no input')
    return Inputs(names, tuple(margins), orders, totals)


def _input_record(name: str, margin: Margin) -> InputRecord:
    low, high = (end if math.isfinite(end) else None for end in margin.support)
    described = margin.label, (low, high)
    if isinstance(margin, Constant):
        return InputRecord(name, "constant", *described, [margin.value], [])
    if isinstance(margin, Observations):
        return InputRecord(name, "observations", *described, margin.values.tolist(), [])
    assert isinstance(margin, Interpolated)
    return InputRecord(
        name, "table", *described, margin.values.tolist(), margin.scores.tolist(), margin.band
    )


def _margin(entry: InputRecord) -> Margin:
    values = np.array(entry.values)
    scores = np.array(entry.scores)
    require(len(values) > 0, f'input "{entry.name}" has no values')
    if entry.kind == "table":
        whole = len(scores) == len(values) and bool((np.diff(scores) >= 0).all())
        require(whole, f'the table of input "{entry.name}" is cut or out of order')
        low, high = entry.support
        support = -math.inf if low is None else low, math.inf if high is None else high
        return Interpolated(scores, values, entry.label, support, entry.band)
    margin = Constant(entry.values[0]) if entry.kind == "constant" else Observations(values)
    margin.label = entry.label
    return margin
