"""The package's errors, and the checks that plain arguments share."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real

from vines import VineError

_MOST_CHOICES = 60
"""An error lists this many choices: all the named laws, but not a portfolio's inputs."""

_FEW_NAMES = 4
"""A sentence names this many of a long list, and counts the rest."""


class WorstCaseError(Exception):
    """A mistake in what was asked, or a failure of the model. The message names the cause."""


class ModelError(WorstCaseError):
    """The model failed, as opposed to the question about it."""


class ForeignCheckpointError(WorstCaseError):
    """A checkpoint belongs to another study."""


class OutputError(WorstCaseError):
    """A file could not be written, or would have replaced one."""


@contextmanager
def about(where: str) -> Iterator[None]:
    """Start the message of any error with `where`: a file, or a key in one."""
    try:
        yield
    except WorstCaseError as error:
        raise type(error)(f"{where}: {error}") from error.__cause__


@contextmanager
def vine_errors() -> Iterator[None]:
    """Raise the complaints of `vines` as the error that users catch."""
    try:
        yield
    except VineError as error:
        raise WorstCaseError(str(error)) from None


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int in [low, high]. A float such as 1e6 counts if it is whole."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool):
        raise WorstCaseError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)  # type: ignore[call-overload]
    if number < low:
        raise WorstCaseError(f"{name} must be at least {low:,}, not {number:,}.")
    if high is not None and number > high:
        raise WorstCaseError(f"{name}={number:,} is past the limit of {high:,}.")
    return number


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise WorstCaseError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        advice = f" {suggestion(value, choices)}" if nearest(value, choices) else ""
        raise WorstCaseError(f"{name} must be one of {quoted(choices)}, not {value!r}.{advice}")
    return value


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def quoted_few(names: Sequence[str], most: int = _FEW_NAMES) -> str:
    """Return the names in quotes. Past `most` of them, the rest are counted."""
    if len(names) <= most:
        return quoted(names)
    return f"{quoted(names[: most - 1])} and {len(names) - most + 1:,} more"


def nearest(name: object, choices: Collection[str]) -> str | None:
    """Return the choice that `name` is likeliest to be a misspelling of, if any is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    return next(map(by_lower.get, get_close_matches(str(name).lower(), by_lower, 1)), None)


def suggestion(name: object, choices: Collection[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or lists them."""
    close = nearest(name, choices)
    if close:
        return f'Did you mean "{close}"?'
    few = len(choices) if len(choices) <= _MOST_CHOICES else _FEW_NAMES
    return f"Choose from {quoted_few(list(choices), few)}."


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise WorstCaseError(fault)
