"""Calls the user's model in the way that it expects, and checks what comes back."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from vines import Array
from worstcase.errors import ModelError, WorstCaseError, quoted
from worstcase.signals import comes_from_a_handler


class Model:
    def __init__(
        self, function: Callable[..., Any], names: tuple[str, ...], vectorized: bool
    ) -> None:
        if not callable(function):
            raise WorstCaseError(
                f"The model must be a function; it is of type {type(function).__name__}. "
                "The call is Problem(model, inputs)."
            )
        self.function = function
        self.name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "the model")
        self._names = names
        self.vectorized = vectorized
        self._by_name = _takes_names(function, names)

    def run(self, build: Callable[[], Array], spare_calls: bool) -> Array:
        """The checked outputs for the rows that `build` returns, as a (d, n) array.

        The model may write into its argument, so an error message builds the rows again. With
        `spare_calls`, a model that raises is called on ever fewer rows to find a culprit.
        """
        columns = build()
        n = columns.shape[1]
        y = self._all_at_once(columns, build, spare_calls) if self.vectorized else None
        if y is None:
            y = self._row_by_row(columns)
        finite = np.isfinite(y)
        if not finite.all():
            row = int(finite.argmin())
            raise ModelError(
                f"The model returned NaN or infinity for {n - finite.sum():,} of the {n:,} rows in "
                f"one batch, such as {y[row]} at {self._describe(build()[:, row])}. Rows cannot be "
                "dropped, since that would change the dependence under study: make the model "
                "finite there, or narrow the inputs' laws."
            )
        return y

    def _call(self, x: Array) -> Any:
        """`x` is one row, or the (d, n) columns of many."""
        if self._by_name:
            return self.function(**dict(zip(self._names, x, strict=True)))
        return self.function(x.T)

    def _all_at_once(self, columns: Array, build: Callable[[], Array], spare_calls: bool) -> Array:
        d, n = columns.shape
        hint = "If it takes one row at a time, pass vectorized=False."
        try:
            output = self._call(columns)
        except (Exception, SystemExit) as error:
            if comes_from_a_handler(error):
                raise
            row = self._failing_row(build()) if spare_calls else None
            where = f"on a batch of {n:,} rows" if row is None else f"at {self._describe(row)}"
            advice = f" {hint}" if isinstance(error, TypeError | ValueError) else ""
            raise ModelError(f"The model raised {error!r} {where}.{advice}") from error
        y = _numbers(output)
        if y.shape not in ((n,), (n, 1)):
            got = f"{d} arrays of {n} values" if self._by_name else f"an array of shape ({n}, {d})"
            raise ModelError(
                f"The model got {got} and returned shape {y.shape}; it must return one value for "
                f"each row, shape ({n},). {hint}"
            )
        return y.reshape(n)

    def _row_by_row(self, columns: Array) -> Array:
        y = np.empty(columns.shape[1])
        for index, row in enumerate(columns.T.copy()):
            try:
                output = self._call(row)
            except (Exception, SystemExit) as error:
                if comes_from_a_handler(error):
                    raise
                where = self._describe(columns[:, index])
                if isinstance(error, ModelError):
                    raise ModelError(f"At {where}: {error}") from None
                raise ModelError(f"The model raised {error!r} at {where}.") from error
            if not isinstance(output, float):
                output = _numbers(output)
                if output.size != 1:
                    raise ModelError(
                        f"With vectorized=False the model must return one number for a row; it "
                        f"returned shape {output.shape} at {self._describe(columns[:, index])}."
                    )
                output = output.item()
            y[index] = output
        return y

    def _failing_row(self, columns: Array) -> Array | None:
        """A row that makes the model raise on its own, found by halving, if there is one."""

        def fails(part: Array) -> bool:
            try:
                self._call(part.copy())
            except (Exception, SystemExit) as error:
                if comes_from_a_handler(error):
                    raise
                return True
            return False

        while columns.shape[1] > 1:
            first, second = np.array_split(columns, 2, axis=1)
            columns = first if fails(first) else second
        return columns[:, 0] if fails(columns) else None

    def _describe(self, row: Array) -> str:
        return ", ".join(f"{name}={x!r}" for name, x in zip(self._names, row.tolist(), strict=True))


def _numbers(output: Any) -> Array:
    try:
        if output is None or np.asarray(output).dtype.kind not in "biufO":
            raise TypeError
        if isinstance(output, np.ma.MaskedArray):
            return np.ma.filled(output.astype(float), np.nan)
        return np.asarray(output, dtype=float)
    except (TypeError, ValueError):
        kind = getattr(output, "dtype", type(output).__name__)
        raise ModelError(f"The model must return real numbers; it returned {kind}.") from None


def _takes_names(function: Callable[..., Any], names: tuple[str, ...]) -> bool:
    """Whether the model takes the inputs by keyword. An error if it fits neither way."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions often have none
        return False

    def accepts(*args: None, **keywords: None) -> bool:
        try:
            signature.bind(*args, **keywords)
        except TypeError:
            return False
        return True

    parameters = signature.parameters
    named = [name for name in names if name in parameters]
    if accepts(**dict.fromkeys(names)) and (len(named) > 1 or not accepts(None)):
        return True
    if len(named) < 2 and accepts(None):
        return False
    unused = [name for name in names if name not in parameters]
    unknown = [
        name
        for name, parameter in parameters.items()
        if name not in names
        and parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    faults = [f" It has no parameter for {quoted(unused)}."] if unused else []
    faults += [f" There is no input called {quoted(unknown)}."] if unknown else []
    raise WorstCaseError(
        f"The model must take one array, or every input by name; its parameters are {signature}."
        + "".join(faults)
    )
