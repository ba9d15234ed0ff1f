"""How a function wants its inputs, as far as its parameters show."""

import inspect
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, nearest, quoted, quoted_few
from worstcase.model.binding import Binding, read_binding
from worstcase.model.noise import RNG, ModelNoise, noise_of

_MOST_NAMED = 20
"""An error names this many of the inputs that a function has no parameter for."""


class Signature(NamedTuple):
    """The ways in which a function can be called with the inputs."""

    takes_array: bool
    """Whether it can be called with one array of all the inputs."""
    keywords: tuple[str, ...]
    """The inputs that it gets if it is called by name. Empty if it cannot be."""
    misspelling: Diagnostic | None = None
    """Set if a parameter's name is close to an input's, so that its default may stand in for it."""
    noise: ModelNoise = ModelNoise.NONE
    binding: Binding = Binding()
    """How it gets the array, if it is called with that."""
    positional: tuple[str, ...] = ()
    """Those of the `keywords` that it takes only by position, in its order."""

    def by_name(self, function: Callable[..., Any], /, **keywords: Any) -> Any:
        """Call `function` with these keywords, some of which it may take only by position."""
        return function(*[keywords.pop(name) for name in self.positional], **keywords)


def read_signature(function: Callable[..., Any], names: Sequence[str], role: str) -> Signature:
    """Return how `function` can be called, or raise if it takes neither an array nor names.

    `role` is what the error calls the function.
    """
    if (noise := noise_of(function, names)) is not ModelNoise.NONE:
        try:
            return _read_with(function, names, role, {RNG: None})._replace(noise=noise)
        except WorstCaseError:
            if first_parameter(function) != RNG:  # or else it may be the array's name
                raise
    return _read_with(function, names, role, {})


def _read_with(
    function: Callable[..., Any], names: Sequence[str], role: str, extra_keywords: dict[str, None]
) -> Signature:
    """Return the signature of a function that gets `extra_keywords` however it is called."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions often have none
        return Signature(True, (), binding=read_binding(function, names, role) or Binding())

    def accepts(*args: None, **keywords: None) -> bool:
        try:
            signature.bind(*args, **keywords, **extra_keywords)
        except TypeError:
            return False
        return True

    parameters = signature.parameters.values()
    named = [name for name in names if name in signature.parameters]
    keywords = tuple(names if any(p.kind == p.VAR_KEYWORD for p in parameters) else named)
    takes_all = len(keywords) == len(names)
    unused = [] if takes_all else [name for name in names if name not in signature.parameters]
    others = [
        p
        for p in parameters
        if p.name not in (*names, *extra_keywords)
        and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    takes_array = len(named) < 2 and accepts(None)
    if takes_array and (binding := read_binding(function, names, role)):
        return Signature(True, (), binding=binding)
    leading = takewhile(lambda p: p.kind == p.POSITIONAL_ONLY and p.name in names, parameters)
    positional = () if takes_array else tuple(p.name for p in leading)
    by_keyword = dict.fromkeys(name for name in keywords if name not in positional)
    if keywords and accepts(*[None] * len(positional), **by_keyword):
        misspellings = (
            Diagnostic(
                "parameter_keeps_default",
                f'{role} never gets the input "{close}", and its parameter "{p.name}" keeps its '
                "default. If they are one thing, give them one name; if not, add **others to its "
                "parameters.",
                input=close,
                parameter=p.name,
            )
            for p in others
            if (close := nearest(p.name, unused))
        )
        return Signature(takes_array, keywords, next(misspellings, None), positional=positional)
    if takes_array:
        return Signature(True, ())
    unknown = [p.name for p in others if p.default is p.empty]
    faults = []
    if unused:
        faults.append(f" It has no parameter for {quoted_few(unused, _MOST_NAMED)}.")
    if unknown:
        faults.append(f" There is no input called {quoted(unknown)}.")
    if RNG in unknown:
        faults.append(' A generator is passed by keyword, so "rng" must come after the array.')
    raise WorstCaseError(
        f"{role} must take one array, or inputs by name; its parameters are {signature}."
        + "".join(faults)
    )


def parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


def first_parameter(function: Callable[..., Any]) -> str | None:
    return next(iter(parameter_names(function)), None)
