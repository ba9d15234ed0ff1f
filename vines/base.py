"""The array type and the error that all of `vines` shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


class VineError(ValueError):
    """A pair copula or a vine that cannot exist was asked for."""
