"""The answer of a search."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from vines import Array, Sampler, Vine, kendall_matrix, to_vinecop
from worstcase.core.errors import WorstCaseError, one_of, vine_errors, whole_number
from worstcase.core.estimate import Estimate
from worstcase.core.files.atomic import write_atomically
from worstcase.core.quantities import Quantity
from worstcase.problem.knowledge.order import keep_order
from worstcase.problem.margins import Margin
from worstcase.reliability.approximation import Approximation
from worstcase.report.summary import summary
from worstcase.results.assessment import Assessment
from worstcase.results.emulation import Emulation
from worstcase.results.ladder import Ladder
from worstcase.results.provenance import Provenance
from worstcase.results.sweep import Sweep

if TYPE_CHECKING:
    import pandas as pd
    import pyvinecopulib as pv

MAX_SAMPLE_VALUES = 2**28


@dataclass(frozen=True)
class Step:
    """A linked pair. `tau` is conditional on the inputs in `given`, if there are any.

    `value` is the quantity with this pair and the earlier ones linked, each as in the final vine.
    """

    pair: tuple[str, str]
    given: tuple[str, ...]
    family: str
    rotation: int
    tau: float
    value: float


@dataclass(frozen=True)
class Settings:
    """The keywords of `search` that repeat a result."""

    sense: str
    method: str
    families: tuple[str, ...]
    max_pairs: int | None
    n: int
    budget: int | None
    grid: str | None
    grid_size: int | None
    seed: int
    assess: bool
    surrogate: bool
    bounds: bool


@dataclass(frozen=True)
class Known:
    """What was stated of a pair: a range for each measure, and the families if any."""

    pair: tuple[str, str]
    ranges: dict[str, tuple[float, float]]
    families: tuple[str, ...]


@dataclass(frozen=True)
class Tails:
    """The output's quantiles at `levels`, under the two laws."""

    levels: tuple[float, ...]
    independent: tuple[float, ...]
    worst: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `search` found. Print it for a summary.

    Attributes:
        names: The inputs, in order.
        independent: The quantity under independence; ordered pairs have sub-square copulas.
        baseline: The quantity under the law nearest to that which agrees with what is known.
        worst: The quantity under the worst vine found. A law outside the search may be worse.
        steps: The linked pairs, in order of selection.
        influence: For each pair, largest first, the share of the gap between `baseline` and
            `worst` that it reaches alone. It is empty if dependence has no detectable effect.
        sweep: A coarse sweep of the most influential pair.
        model_calls: The rows that the model was asked for, all stages counted.
        stop_reason: "no_gain", "max_pairs", "budget", "all_pairs", "grid" or "bayes".
        warnings: Reasons not to take the numbers at face value.
        pairs: The pairs that the search was allowed to link.
        known: What was stated of each pair.
        ordered: The pairs kept in order, the lower input first.
        assessment: How much the knowledge leaves open, if the search was asked to assess it.
        approximations: FORM or SORM under the "independent" and "worst" laws, if a study asks.
        emulation: The emulator that the result rests on, if it does.
        ladder: The worst over all copulas, if the search was asked for bounds.
        origin: The model, the software and the study file behind the result.
    """

    names: tuple[str, ...]
    quantity: Quantity
    independent: Estimate
    baseline: Estimate
    worst: Estimate
    steps: tuple[Step, ...]
    influence: dict[tuple[str, str], Estimate]
    sweep: Sweep
    model_calls: int
    stop_reason: str
    warnings: tuple[str, ...]
    settings: Settings
    pairs: tuple[tuple[str, str], ...]
    known: tuple[Known, ...]
    ordered: tuple[tuple[str, str], ...]
    origin: Provenance
    _tails: Tails
    _vine: Vine
    _margins: tuple[Margin, ...]
    assessment: Assessment | None = None
    emulation: Emulation | None = None
    ladder: Ladder | None = None
    approximations: dict[str, Approximation] = field(default_factory=dict)

    @cached_property
    def tau(self) -> Array:
        """The d x d matrix of unconditional Kendall's tau of the worst copula."""
        return kendall_matrix(self._vine)

    @property
    def copula(self) -> pv.Vinecop:
        """The worst vine as a `pyvinecopulib.Vinecop`. Its variable k + 1 is input k."""
        with vine_errors():
            return to_vinecop(self._vine)

    def sample(self, n: int, seed: int | None = None) -> Array:
        """An (n, d) array of inputs drawn from the worst law."""
        n, d = check_sample_size(n, len(self.names)), len(self.names)
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        sampler, x = Sampler(self._vine), np.empty((n, d))
        for start in range(0, n, 2**14):
            rows = x[start : start + 2**14]
            for k, z in enumerate(sampler.draw(rng.standard_normal(rows.shape).T.copy())):
                rows[:, k] = self._margins[k](z)
        keep_order(x.T, [(self.names.index(a), self.names.index(b)) for a, b in self.ordered])
        return x

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result as versioned JSON, which `load` reads without the model."""
        from worstcase.results.storage import write

        write(self, path)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the report: one HTML file that needs nothing else."""
        from worstcase.report.html import page

        write_atomically(path, page(self).encode())

    def table(self, name: str) -> pd.DataFrame:
        """A pandas table: "summary", "steps", "influence", "tau", "inputs", "sweep" or "tails"."""
        import pandas as pd

        from worstcase.report.tables import tables

        found = tables(self)
        header, *rows = found[one_of("name", name, tuple(found))]()
        frame = pd.DataFrame(rows, columns=header)
        return frame.iloc[:, 1:].set_axis(self.names) if name == "tau" else frame

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        from worstcase.report.html import notebook

        return notebook(self)


def check_sample_size(n: int, inputs: int) -> int:
    n = whole_number("n", n, 0)
    if n * inputs > MAX_SAMPLE_VALUES:
        raise WorstCaseError(
            f"{n:,} rows of {inputs} inputs are past the limit of {MAX_SAMPLE_VALUES:,} values. "
            "Draw several samples, with different seeds."
        )
    return n


def load(path: str | PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. It needs no model, and runs no code."""
    from worstcase.results.storage import read

    return read(path)
