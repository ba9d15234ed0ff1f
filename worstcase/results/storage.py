"""The saved result: versioned JSON, checked when it is read. docs/api.md describes the format."""

import json
import math
from dataclasses import asdict, dataclass
from os import PathLike, fspath
from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from vines import Copula, Edge, OrderedCopula, Ordering, PairCopula, Vine, VineError, parse_family
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import Estimate
from worstcase.core.files.atomic import write_atomically
from worstcase.core.files.text import read_bytes
from worstcase.core.quantities import ExpectedShortfall, Mean, Probability, Quantile, Quantity
from worstcase.problem.margins import Constant, Interpolated, Margin, Observations
from worstcase.reliability.approximation import Approximation
from worstcase.report.summary import STOP_REASONS
from worstcase.results.assessment import Assessment
from worstcase.results.emulation import Emulation
from worstcase.results.ladder import Ladder
from worstcase.results.provenance import Provenance
from worstcase.results.result import Known, Result, Settings, Step, Tails
from worstcase.results.sweep import Curve, Sweep

FORMAT = "worstcase-result"
VERSION = 1
MAX_MEGABYTES = 1000

_QUANTITIES = {kind.__name__: kind for kind in (Quantile, ExpectedShortfall, Probability, Mean)}


@dataclass
class _Input:
    name: str
    kind: Literal["constant", "observations", "table"]
    label: str
    support: tuple[float | None, float | None]
    values: list[float]
    scores: list[float]


@dataclass
class _Edge:
    pair: tuple[int, int]
    given: list[int]
    copula: tuple[str, int, float, float] | None
    """Family, rotation, tau and parameter."""
    ordering: tuple[list[float], list[float], bool] | None = None


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass
class _Record:
    quantity: tuple[str, dict[str, float | None]]
    independent: Estimate
    baseline: Estimate
    worst: Estimate
    assessment: Assessment | None
    approximations: dict[str, Approximation]
    emulation: Emulation | None
    ladder: Ladder | None
    known: tuple[Known, ...]
    ordered: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    stop_reason: str
    model_calls: int
    settings: Settings
    origin: Provenance
    steps: tuple[Step, ...]
    pairs: tuple[tuple[str, str], ...]
    influence: list[tuple[tuple[str, str], Estimate]]
    edges: list[_Edge]
    sweep_pair: tuple[str, str]
    sweep_given: tuple[str, ...]
    sweep_curves: tuple[Curve, ...]
    tails: Tails
    inputs: list[_Input]


_SHARED = _Record.__annotations__.keys() & Result.__annotations__.keys() - {"quantity", "influence"}
"""The fields that a record and a result hold alike."""


def write(result: Result, path: str | PathLike[str]) -> None:
    write_atomically(path, encode(result))


def encode(result: Result) -> bytes:
    record = _Record(
        quantity=(type(result.quantity).__name__, vars(result.quantity)),
        influence=list(result.influence.items()),
        edges=[_edge_record(edge) for edge in result._vine.edges.values()],
        sweep_pair=result.sweep.pair,
        sweep_given=result.sweep.given,
        sweep_curves=result.sweep.curves,
        tails=result._tails,
        inputs=list(map(_input_record, result.names, result._margins)),
        **{field: getattr(result, field) for field in _SHARED},
    )
    fields = {"format": FORMAT, "version": VERSION, **asdict(record)}
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in fields.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read(path: str | PathLike[str]) -> Result:
    name, fields = fspath(path), _parse(path)
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise WorstCaseError(f"{name} is JSON, but not a result that worstcase saved.")
    if not isinstance(fields.get("version"), int):
        raise WorstCaseError(f"{name} is a damaged result (its version is not a whole number).")
    if fields["version"] != VERSION:
        raise WorstCaseError(
            f"{name} has format version {fields['version']}, and this release reads version "
            f"{VERSION}. Upgrade worstcase-dependence."
        )
    try:
        return _result(TypeAdapter(_Record).validate_python(fields))
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"
    except (WorstCaseError, VineError) as error:
        fault = str(error).rstrip(".")
    raise WorstCaseError(f"{name} is a damaged result ({fault}).")


def _parse(path: str | PathLike[str]) -> Any:
    name, content = fspath(path), read_bytes(path, "a result", MAX_MEGABYTES)
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        if FORMAT.encode() in content[:100]:
            raise WorstCaseError(f"{name} is a result that was cut short or damaged.") from None
        cause = "it is not JSON" if content.strip() else "it is empty"
        raise WorstCaseError(f"{name} is not a result that worstcase saved: {cause}.") from None


def _result(record: _Record) -> Result:
    names, quantity = tuple(entry.name for entry in record.inputs), _quantity(*record.quantity)
    pairs = [record.sweep_pair, *record.pairs, *record.ordered, *dict(record.influence)]
    pairs += [step.pair for step in record.steps]
    _require(len(set(names)) == len(names) > 1, "its inputs are missing or repeated")
    _require({name for pair in pairs for name in pair} <= set(names), "a pair names no input")
    _require(record.stop_reason in STOP_REASONS, "its reason for stopping is unknown")
    _require(len(set(map(len, vars(record.tails).values()))) == 1, "its tails differ in length")
    _require(all(len(c.taus) == len(c.estimates) for c in record.sweep_curves), "a curve is cut")
    edges = {entry.pair: _edge(entry, len(names)) for entry in record.edges}
    Vine.from_edges(len(names), edges.values())
    vine = Vine(len(names), edges)
    linked = [(names[a], names[b]) for a, b in vine.linked]
    _require(linked == [step.pair for step in record.steps], "its steps and its vine disagree")
    return Result(
        names=names,
        quantity=quantity,
        influence=dict(record.influence),
        sweep=Sweep(
            record.sweep_pair, record.sweep_given, quantity, record.independent, record.sweep_curves
        ),
        _tails=record.tails,
        _vine=vine,
        _margins=tuple(map(_margin, record.inputs)),
        **{field: getattr(record, field) for field in _SHARED},
    )


def _quantity(kind: str, arguments: dict[str, Any]) -> Quantity:
    try:
        return _QUANTITIES[kind](**arguments)
    except (KeyError, TypeError):
        raise WorstCaseError("its quantity is unknown") from None


def _edge_record(edge: Edge) -> _Edge:
    copula = edge.copula
    assert isinstance(copula, Copula | None)
    described = (str(copula.family), *copula[1:]) if copula else None
    entry = _Edge(edge.pair, list(edge.conditioning), described)
    if isinstance(copula, OrderedCopula):
        family = copula.family
        entry.ordering = family.lower.tolist(), family.upper.tolist(), family.lower_first
    return entry


def _edge(entry: _Edge, dimension: int) -> Edge:
    _require(all(0 <= k < dimension for k in (*entry.pair, *entry.given)), "an edge names no input")
    copula: Copula | None = None
    if entry.copula and entry.ordering:
        lower, upper, lower_first = entry.ordering
        _require(1 < len(lower) == len(upper) < 5000, "an ordered pair's cells are cut")
        _require(
            min(np.diff([lower, upper]).ravel()) >= 0, "an ordered pair's cells are disordered"
        )
        ordering = Ordering(np.array(lower), np.array(upper), lower_first)
        copula = OrderedCopula(ordering, *entry.copula[1:])
    elif entry.copula:
        family, rotation, tau, parameter = entry.copula
        copula = PairCopula.from_tau(parse_family(family), tau, rotation)
        if copula is None or not np.isclose(copula.parameter, parameter):
            raise WorstCaseError("an edge's tau and parameter disagree")
        copula = copula._replace(parameter=parameter)
    return Edge.of(entry.pair, entry.given, copula)


def _input_record(name: str, margin: Margin) -> _Input:
    low, high = (end if math.isfinite(end) else None for end in margin.support)
    described = margin.label, (low, high)
    if isinstance(margin, Constant):
        return _Input(name, "constant", *described, [margin.value], [])
    if isinstance(margin, Observations):
        return _Input(name, "observations", *described, margin.values.tolist(), [])
    assert isinstance(margin, Interpolated)
    return _Input(name, "table", *described, margin.values.tolist(), margin.scores.tolist())


def _margin(entry: _Input) -> Margin:
    values, scores = np.array(entry.values), np.array(entry.scores)
    _require(len(values) > 0, f'input "{entry.name}" has no values')
    if entry.kind == "table":
        whole = len(scores) == len(values) and bool((np.diff(scores) >= 0).all())
        _require(whole, f'the table of input "{entry.name}" is cut or out of order')
        low, high = entry.support
        support = -math.inf if low is None else low, math.inf if high is None else high
        return Interpolated(scores, values, entry.label, support)
    margin = Constant(entry.values[0]) if entry.kind == "constant" else Observations(values)
    margin.label = entry.label
    return margin


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise WorstCaseError(fault)
