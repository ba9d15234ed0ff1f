"""The package's errors, and the checks that plain arguments share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral

from vines import VineError


class WorstCaseError(Exception):
    """A mistake in what was asked, or a failure of the model. The message names the cause."""


@contextmanager
def vine_errors() -> Iterator[None]:
    """Raise the complaints of `vines` as the error that users catch."""
    try:
        yield
    except VineError as error:
        raise WorstCaseError(str(error)) from None


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """`value` as an int in [low, high]. A float such as 1e6 counts if it is whole."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool):
        raise WorstCaseError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)  # type: ignore[call-overload]
    if number < low:
        raise WorstCaseError(f"{name} must be at least {low:,}, not {number:,}.")
    if high is not None and number > high:
        raise WorstCaseError(f"{name}={number:,} is past the limit of {high:,}.")
    return number


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise WorstCaseError(f"{name} must be one of {quoted(choices)}, not {value!r}.")
    return value


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def suggestion(name: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them."""
    by_lower = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(str(name).lower(), by_lower, 1):
        return f'Did you mean "{by_lower[close[0]]}"?'
    return f"Choose from {quoted(by_lower.values())}."
