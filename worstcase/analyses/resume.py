"""Whether a checkpoint belongs to the study that wants to resume from it."""

import dis
import hashlib
import json
from dataclasses import asdict, replace
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from worstcase.analyses.request import Request
from worstcase.engine.checkpoint import Checkpoint
from worstcase.engine.evaluator import Evaluator
from worstcase.errors import ForeignCheckpointError
from worstcase.results.origin import Origin


def resume(checkpoint: Checkpoint, request: Request) -> list[str]:
    """Bind a new checkpoint to `request`, or check an old one. The answer is what to warn of."""
    problem, stored, notes = request.problem, checkpoint.fact("study"), []
    checkpoint.recover()
    if not (checkpoint.holds("runs") or checkpoint.holds("progress")):
        stored = None  # nothing would be lost, as after a model that failed at once
    if stored and not request.has_own_seed:
        request.settings = replace(request.settings, seed=stored["options"]["seed"])
    study = json.loads(json.dumps(_describe(request)))
    changed = [part for part in stored or () if not _same(stored[part], study[part])]
    model = hashlib.sha256(repr(_fingerprint(problem._model.function)).encode()).hexdigest()
    if stored and not changed and checkpoint.fact("model") != model:
        if _gives_the_same(checkpoint, request):
            checkpoint.forget_progress()
            notes.append(
                "The model has changed since the checkpoint was made. It still gave the stored "
                "outputs at the lowest and the highest run, so the stored runs were used."
            )
        else:
            changed = ["model"]
    if changed:
        raise ForeignCheckpointError(
            f"The checkpoint {checkpoint.name} is of another study: it differs in its "
            f"{' and '.join(changed)}. Choose another path, or delete it to start again."
        )
    versions = Origin.here("").versions
    if checkpoint.fact("versions") != versions:
        checkpoint.forget_progress()
    for name, value in (("model", model), ("versions", versions), ("study", study)):
        checkpoint.set_fact(name, value)
    checkpoint.recover()
    return notes


def _describe(request: Request) -> dict[str, Any]:
    problem, scores = request.problem, np.linspace(-4, 4, 33)
    margins = zip(problem.names, problem._margins, strict=True)
    return {
        "inputs": [[name, margin(scores).tolist()] for name, margin in margins],
        "quantity": repr(request.quantity),
        "options": asdict(request.settings),
        "pairs": problem._pairs,
        "knowledge": [
            [
                [
                    *pair,
                    [[m.key, m.low, m.high] for m in fact.measures.values()],
                    list(map(str, fact.families)),
                ]
                for pair, fact in problem._facts.items()
            ],
            problem._orders,
        ],
    }


def _same(stored: Any, now: Any) -> bool:
    """Equal, but for rounding and for keys that a later release has added."""
    if isinstance(stored, dict):
        return all(_same(value, now.get(key)) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(now, list):
        return len(stored) == len(now) and all(map(_same, stored, now))
    if isinstance(stored, float) and isinstance(now, float):
        return bool(np.isclose(stored, now, rtol=1e-10, atol=0))
    return stored == now


def _gives_the_same(checkpoint: Checkpoint, request: Request) -> bool:
    x, y = checkpoint.runs()
    if len(y) < 3:
        return False
    ends = [y.argmin(), y.argmax()]
    with Evaluator(request.problem, 1, False, budget=2) as evaluator:
        return bool(np.allclose(evaluator.at(x[ends].T), y[ends], rtol=1e-9, atol=0))


def _fingerprint(value: Any, depth: int = 0) -> Any:
    """A model's code and the plain values that it refers to. Lists and dicts may be its logs."""
    inner = partial(_fingerprint, depth=depth + 1)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, int | float | str | bytes | None):
        return value
    if depth > 6:
        return None
    if isinstance(value, tuple):
        return list(map(inner, value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, inner(value.co_consts)
    if isinstance(value, FunctionType):
        code, cells = value.__code__, (cell.cell_contents for cell in value.__closure__ or ())
        named = {name: value.__globals__.get(name) for name in code.co_names}
        named |= zip(code.co_freevars, cells, strict=True)
        return inner((code, value.__defaults__, *_never_set_by(value, named)))
    if isinstance(value, partial):
        return inner((value.func, value.args, *value.keywords.items()))
    if hasattr(value, "_identity"):
        return inner(value._identity)
    if depth == 0:
        call = getattr(value, "__func__", type(value).__call__)
        return inner(
            (call, *_never_set_by(call, getattr(getattr(value, "__self__", value), "__dict__", {})))
        )
    return type(value).__name__


def _never_set_by(function: Any, named: dict[str, Any]) -> list[Any]:
    """What a model assigns to, such as a count of its calls, is no part of what it is."""
    steps = dis.get_instructions(function) if isinstance(function, FunctionType) else ()
    assigned = {step.argval for step in steps if step.opname.startswith("STORE_")}
    return [value for name, value in named.items() if name not in assigned]
