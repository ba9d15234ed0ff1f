"""`load`: a saved answer of any analysis."""

from os import PathLike

from worstcase.results.bounds import Bounds
from worstcase.results.design import Design
from worstcase.results.result import Result
from worstcase.results.storage import decode
from worstcase.results.stress import Stress


def load(path: str | PathLike[str]) -> Result | Bounds | Stress | Design:
    """Read a saved result, bounds, stress or design. It needs no model, and runs no code.

    Args:
        path: A file that `save` or the command wrote, in this release or an earlier one.

    Returns:
        The result, the bounds, the stress or the design.
    """
    return decode(path)
