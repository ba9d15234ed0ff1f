"""The options of a search, as the user gave them, and those that only a vine search can take."""

from collections.abc import Iterable
from typing import NamedTuple

from worstcase.analyses.options import read_flag
from worstcase.analyses.request import Request
from worstcase.analyses.vine.families import family_names
from worstcase.analyses.vine.solvers import Greedy, Solver
from worstcase.core.errors import one_of, whole_number


class SearchOptions(NamedTuple):
    """The keywords of `search` that shape the search itself."""

    method: str = Greedy.key
    families: Iterable[str] | None = None
    max_pairs: int | None = None
    n: int | None = None
    grid: str | None = None
    grid_size: int | None = None
    assess: bool = False

    def checked(self) -> "SearchOptions":
        """Check those that any search reads. The families become a tuple, to be read again."""
        most = self.max_pairs
        return self._replace(
            method=one_of("method", self.method, tuple(Solver.kinds)),
            families=None if self.families is None else tuple(family_names(self.families)),
            max_pairs=None if most is None else whole_number("max_pairs", most, 1),
            assess=read_flag("assess", self.assess),
        )

    def need_for_all_pairs(self, request: Request) -> str:
        """Name an option that only a vine of all the inputs can serve, or return nothing."""
        if request.surrogate:
            return "An emulator"
        return "assess=True" if self.assess else ""

    @property
    def need_for_a_vine(self) -> str:
        """Name an option that a search among factor copulas cannot serve, or return nothing."""
        if self.method != Greedy.key:
            return f'method="{self.method}"'
        return "" if self.grid is None and self.grid_size is None else "A grid"
