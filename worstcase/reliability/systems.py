"""Series and parallel systems of limit states, as models. A limit state fails below 0."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from vines import Array
from worstcase.errors import WorstCaseError


class System:
    def __init__(self, kind: str, parts: tuple[Callable[..., Any], ...]) -> None:
        if not parts or not all(map(callable, parts)):
            raise WorstCaseError(f"{kind} takes functions, as {kind}(first, second).")
        self.__name__, self.kind, self.parts = f"a {kind} system", kind, parts

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.kind, *self.parts

    def __call__(self, /, **columns: Array) -> Array:
        values = np.broadcast_arrays(*(_call_part(part, columns) for part in self.parts))
        return np.min(values, axis=0) if self.kind == "series" else np.max(values, axis=0)


def series(*limit_states: Callable[..., Any]) -> System:
    """A model that is below 0 when any of `limit_states` is. Each may take only some inputs.

    >>> import worstcase as wc
    >>> wc.series(lambda r, s: r - s, lambda s: 3 - s)(r=5, s=4).item()
    -1.0
    """
    return System("series", limit_states)


def parallel(*limit_states: Callable[..., Any]) -> System:
    """A model that is below 0 when all of `limit_states` are. Each may take only some inputs."""
    return System("parallel", limit_states)


def _call_part(part: Callable[..., Any], columns: dict[str, Array]) -> Array:
    """One limit state, on copies of the inputs that it names, or else on an array of them all."""
    parameters = inspect.signature(part).parameters
    takes_all = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
    named = {
        name: np.array(x, float) for name, x in columns.items() if takes_all or name in parameters
    }
    value = np.asarray(part(**named) if named else part(np.stack(list(columns.values()), axis=-1)))
    shape = np.shape(next(iter(columns.values())))
    if value.size != np.prod(shape):
        raise ValueError(f"a limit state returned shape {value.shape}, not {shape}")
    return value.reshape(shape)
