"""The saved result: versioned JSON, checked when it is read. docs/api.md describes the format."""

import json
import math
from dataclasses import asdict, dataclass
from os import PathLike, fspath
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from vines import VineError
from worstcase.core.errors import WorstCaseError, require
from worstcase.core.estimate import Estimate
from worstcase.core.files.text import read_bytes
from worstcase.core.quantities import Quantity
from worstcase.joint import JointLaw
from worstcase.problem.inputs import Inputs
from worstcase.problem.margins import Constant, Interpolated, Margin, Observations
from worstcase.reliability.approximation import Approximation
from worstcase.results.assessment import Assessment
from worstcase.results.emulation import Emulation
from worstcase.results.known import Known, KnownGroup, check_stored
from worstcase.results.ladder import Ladder
from worstcase.results.provenance import Provenance
from worstcase.results.result import Detail, SearchResult, Settings, Step, detail
from worstcase.results.sweep import Sweep
from worstcase.solvers import Solver, stop_reasons
from worstcase.solvers.shared.curves import Curve
from worstcase.solvers.shared.validation import Tails

FORMAT = "worstcase-result"
VERSION = 1
MAX_MEGABYTES = 1000

_FINITE = ConfigDict(allow_inf_nan=False)
_Result = TypeVar("_Result", bound=SearchResult)


@dataclass
class _Input:
    name: str
    kind: Literal["constant", "observations", "table"]
    label: str
    support: tuple[float | None, float | None]
    values: list[float]
    scores: list[float]


@with_config(_FINITE)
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
    known: tuple[Known | KnownGroup, ...]
    ordered: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    stop_reason: str
    model_calls: int
    settings: Settings
    origin: Provenance
    steps: tuple[Step, ...]
    pairs: tuple[tuple[str, str], ...]
    influence: list[tuple[tuple[str, str], Estimate]]
    sweep_pair: tuple[str, str]
    sweep_given: tuple[str, ...]
    sweep_curves: tuple[Curve, ...]
    tails: Tails
    inputs: list[_Input]


_SHARED = _Record.__annotations__.keys() & SearchResult.__annotations__.keys() - {
    "quantity",
    "influence",
}
"""The fields that a record and a result hold alike."""


def encode(result: SearchResult) -> bytes:
    law, inputs = detail(result).law, detail(result).inputs
    record = _Record(
        quantity=(result.quantity.key, vars(result.quantity)),
        influence=list(result.influence.items()),
        sweep_pair=result.sweep.pair,
        sweep_given=result.sweep.given,
        sweep_curves=result.sweep.curves,
        tails=detail(result).tails,
        inputs=list(map(_input_record, inputs.names, inputs.margins)),
        **{field: getattr(result, field) for field in _SHARED},
    )
    fields = {"format": FORMAT, "version": VERSION, **vars(record), law.key: law.record()}
    lines = (f' "{key}": {_json(value)}' for key, value in fields.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _json(value: object) -> str:
    return json.dumps(value, allow_nan=False, default=asdict)


def read(path: str | PathLike[str], kind: type[_Result]) -> _Result:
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
        record = TypeAdapter(_Record).validate_python(fields)
        names = {entry.name for entry in record.inputs}
        require(len(names) == len(record.inputs) > 1, "its inputs are missing or repeated")
        return _result(kind, record, _law(fields, len(names)))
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


def _law(fields: dict[str, Any], dimension: int) -> JointLaw:
    key = next((key for key in JointLaw.kinds if key in fields), None)
    if key is None:
        raise WorstCaseError("it has no joint law that this release knows")
    kind = JointLaw.kinds[key]
    record = TypeAdapter(dict[str, kind.record_type], config=_FINITE)  # type: ignore[name-defined]
    return kind.from_record(record.validate_python({key: fields[key]})[key], dimension)


def _result(kind: type[_Result], record: _Record, law: JointLaw) -> _Result:
    names, quantity = tuple(entry.name for entry in record.inputs), _quantity(*record.quantity)
    pairs = [record.sweep_pair, *record.pairs, *record.ordered, *dict(record.influence)]
    pairs += [step.pair for step in record.steps]
    require({name for pair in pairs for name in pair} <= set(names), "a pair names no input")
    for known in record.known:
        check_stored(known, names)
    require(record.stop_reason in stop_reasons(), "its reason for stopping is unknown")
    require(len(set(map(len, vars(record.tails).values()))) == 1, "its tails differ in length")
    require(all(len(c.taus) == len(c.estimates) for c in record.sweep_curves), "a curve is cut")
    require(record.settings.method in Solver.kinds, "its method is unknown")
    linked = [(names[a], names[b]) for a, b in law.as_vine.linked] if law.as_vine else []
    require(linked == [step.pair for step in record.steps], "its steps and its vine disagree")
    orders = tuple((names.index(a), names.index(b)) for a, b in record.ordered)
    inputs = Inputs(names, tuple(map(_margin, record.inputs)), orders)
    return kind(
        names=names,
        quantity=quantity,
        influence=dict(record.influence),
        sweep=Sweep(
            record.sweep_pair, record.sweep_given, quantity, record.independent, record.sweep_curves
        ),
        _detail=Detail(law, inputs, record.tails),
        **{field: getattr(record, field) for field in _SHARED},
    )


def _quantity(kind: str, arguments: dict[str, Any]) -> Quantity:
    try:
        return Quantity.kinds[kind](**arguments)
    except (KeyError, TypeError):
        raise WorstCaseError("its quantity is unknown") from None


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
    require(len(values) > 0, f'input "{entry.name}" has no values')
    if entry.kind == "table":
        whole = len(scores) == len(values) and bool((np.diff(scores) >= 0).all())
        require(whole, f'the table of input "{entry.name}" is cut or out of order')
        low, high = entry.support
        support = -math.inf if low is None else low, math.inf if high is None else high
        return Interpolated(scores, values, entry.label, support)
    margin = Constant(entry.values[0]) if entry.kind == "constant" else Observations(values)
    margin.label = entry.label
    return margin
