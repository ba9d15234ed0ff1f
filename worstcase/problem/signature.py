"""How a function wants its inputs, as far as its parameters show."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from worstcase.core.errors import WorstCaseError, nearest, quoted


class Signature(NamedTuple):
    takes_array: bool
    """Whether it can be called with one array of all the inputs."""
    keywords: tuple[str, ...]
    """The inputs that it gets if it is called by name. Empty if it cannot be."""
    near_miss: str = ""
    """A sentence about a parameter whose default may be standing in for an input."""


def read_signature(function: Callable[..., Any], names: Sequence[str], role: str) -> Signature:
    """An error if it can be called neither way. `role` is what the error calls the function."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions often have none
        return Signature(True, ())

    def accepts(*args: None, **keywords: None) -> bool:
        try:
            signature.bind(*args, **keywords)
        except TypeError:
            return False
        return True

    parameters = signature.parameters.values()
    named = [name for name in names if name in signature.parameters]
    keywords = tuple(names if any(p.kind == p.VAR_KEYWORD for p in parameters) else named)
    unused = [name for name in names if name not in keywords]
    others = [
        p
        for p in parameters
        if p.name not in names and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    takes_array = len(named) < 2 and accepts(None)
    if keywords and accepts(**dict.fromkeys(keywords)):
        misses = (
            f'{role} never gets the input "{close}", and its parameter "{p.name}" keeps its '
            "default. If they are one thing, give them one name; if not, add **others to its "
            "parameters."
            for p in others
            if (close := nearest(p.name, unused))
        )
        return Signature(takes_array, keywords, next(misses, ""))
    if takes_array:
        return Signature(True, ())
    unknown = [p.name for p in others if p.default is p.empty]
    faults = [f" It has no parameter for {quoted(unused)}."] if unused else []
    faults += [f" There is no input called {quoted(unknown)}."] if unknown else []
    raise WorstCaseError(
        f"{role} must take one array, or inputs by name; its parameters are {signature}."
        + "".join(faults)
    )


def first_parameter(function: Callable[..., Any]) -> str | None:
    try:
        return next(iter(inspect.signature(function).parameters), None)
    except (TypeError, ValueError):
        return None
