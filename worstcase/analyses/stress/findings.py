"""What `stress` finds, as frozen data."""

import math
from dataclasses import dataclass, field

from vines import Array
from worstcase.analyses.analysis import Findings
from worstcase.analyses.bounds.rungs import Rungs
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.moves import Move
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.core.estimate import Estimate

STRESSED = "stressed"
"""The name of the stressed laws among an emulator's errors."""

_ODDS = 3
"""The logarithm of 20. Each observation adds the radius to the expected log odds."""


@dataclass(frozen=True)
class StressedRows:
    """What `sample` and `radius_for` need, and users do not."""

    rows: WeightedRows
    holds: DiscretisedConstraints
    shift: float
    """What is added to a severity on these rows."""
    may_be_infinite: bool
    """Whether the worst value may be infinite, and so within any radius."""
    weights: dict[float, Array] = field(default_factory=dict)
    """If the rows are a table's: their weights at each radius that is reported."""


@dataclass(frozen=True, eq=False, repr=False)
class StressFindings(Findings):
    """Its subclass `Stress` describes the fields."""

    reference: Estimate
    curve: dict[float, Estimate]
    moves: dict[float, tuple[Move, ...]]
    reverse: dict[float, float]
    unsupported: tuple[float, ...]
    least_radius: float
    data_radius: float | None
    at_data_radius: Estimate | None
    bounds: Rungs
    obeys_known: bool
    bounds_obey_known: bool
    reference_copula: str
    unused: tuple[str, ...]
    sense: str
    seed: int
    _stressed: StressedRows


def observations_for(radius: float) -> float:
    return _ODDS / radius if radius else math.inf


def stressed(found: StressFindings) -> StressedRows:
    return found._stressed  # noqa: SLF001 (kept off the public class, and read only here)
