"""Calls the user's model in the way that it expects, and checks what comes back."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.errors import ModelError, WorstCaseError, nearest
from worstcase.core.signals import comes_from_a_handler
from worstcase.problem.signature import first_parameter, read_signature
from worstcase.problem.systems import System, system_in

_ARRAY_NAMES = ("x", "X")
"""What the array of all inputs is commonly called, so that an input of this name is in doubt."""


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
        self.is_noisy = False
        self._signature = read_signature(function, names, "The model")
        self._by_name = not self._signature.takes_array
        self._first = first_parameter(function)
        # One parameter with an input's name may stand for that input, or for the whole array.
        self._undecided = not self._by_name and self._first in self._signature.keywords
        if self._by_name and self._signature.near_miss:
            raise WorstCaseError(self._signature.near_miss)
        if self.system:
            self.system.check(names)

    @property
    def system(self) -> System | None:
        return system_in(self.function)

    def like(self, function: Callable[..., Any]) -> "Model":
        """Another function of the same inputs."""
        return Model(function, self._names, self.vectorized)

    def part(self, k: int) -> "Model":
        """Limit state `k` of a system."""
        assert self.system
        return self.like(self.system.alone(k))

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
        if self._undecided:
            return self._first_call(x)
        return self._call_by_name(x) if self._by_name else self.function(x.T)

    def _call_by_name(self, x: Array) -> Any:
        columns = dict(zip(self._names, x, strict=True))
        return self.function(**{name: columns[name] for name in self._signature.keywords})

    def _first_call(self, x: Array) -> Any:
        """The array is tried first, and kept to if it gives one output for each row."""
        failure = None
        try:
            with np.errstate(all="ignore"):  # it may be getting inputs that it was not made for
                output = self.function(x.copy().T)
        except Exception as error:
            # With one row, a true error of an array's model must not pass for a wish for a number.
            if comes_from_a_handler(error) or not (self.vectorized or "array" in str(error)):
                raise
            failure = error
        else:
            elementwise = np.shape(output) == x.T.shape
            if not elementwise or (self._first in _ARRAY_NAMES and np.array_equal(output, x.T)):
                self._undecided = False
                return output
        try:
            output = self._call_by_name(x)
        except Exception as error:
            if failure is None or comes_from_a_handler(error):
                raise
            raise failure from None
        if failure and np.shape(output) != x.shape[1:]:
            raise failure
        if self._signature.near_miss:
            raise ModelError(self._signature.near_miss)
        if self._first in _ARRAY_NAMES and len(self._signature.keywords) == 1:
            warnings.warn(
                f'The model gets only the input "{self._first}", since on the array of all inputs '
                f"it gives no single output for a row. If that is meant, write its parameters as "
                f"(*, {self._first}).",
                stacklevel=1,
            )
        self._by_name, self._undecided = True, False
        return output

    def _misspelling(self) -> str:
        """A sentence for a model that got the array, but may have wanted one input."""
        if self._by_name or self._first in (None, *self._names, *_ARRAY_NAMES):
            return ""
        close = nearest(self._first, self._names)
        return (
            f' There is no input called "{self._first}". Did you mean "{close}"?' if close else ""
        )

    def _all_at_once(self, columns: Array, build: Callable[[], Array], spare_calls: bool) -> Array:
        d, n = columns.shape
        hint = "If it takes one row at a time, pass vectorized=False."
        try:
            output = self._call(columns)
        except (Exception, SystemExit) as error:
            if comes_from_a_handler(error) or isinstance(error, ModelError):
                raise
            row = self._failing_row(build()) if spare_calls else None
            where = f"on a batch of {n:,} rows" if row is None else f"at {self._describe(row)}"
            advice = f" {hint}" if isinstance(error, TypeError | ValueError) else ""
            raise ModelError(f"The model raised {error!r} {where}.{advice}") from error
        y = _numbers(output)
        if y.shape not in ((n,), (n, 1)):
            count = len(self._signature.keywords)
            got = (
                f"{count} arrays of {n} values"
                if self._by_name
                else f"an array of shape ({n}, {d})"
            )
            raise ModelError(
                f"The model got {got} and returned shape {y.shape}; it must return one value for "
                f"each row, shape ({n},). {hint}{self._misspelling()}"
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
                        + self._misspelling()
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
