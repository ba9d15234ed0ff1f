"""The price of correlation: what it costs to choose a design as if the inputs were independent."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

from worstcase.api.options import read_seed
from worstcase.api.request import Request
from worstcase.api.search import run
from worstcase.core.errors import WorstCaseError, about
from worstcase.core.quantities import Mean, Quantity
from worstcase.core.text import table
from worstcase.problem.problem import Problem
from worstcase.results.result import Result


@dataclass(frozen=True, repr=False)
class Price:
    """`naive` is the cheapest design under independence, and `robust` under its own worst law."""

    results: dict[Hashable, Result]
    naive: Hashable
    robust: Hashable

    @property
    def ratio(self) -> float | None:
        """The worst cost of `naive` over that of `robust`. None unless costs are positive."""
        naive, robust = (self.results[design].worst.value for design in (self.naive, self.robust))
        return naive / robust if robust > 0 else None

    def __repr__(self) -> str:
        rows = [(str(key), str(r.independent), str(r.worst)) for key, r in self.results.items()]
        price = (
            "not defined, as a cost is not positive" if self.ratio is None else f"{self.ratio:.3g}"
        )
        lines = [f"Best under independence: {self.naive}. Best under the worst law: {self.robust}."]
        lines += [
            f"The price of correlation is {price}.",
            *table([("design", "independent", "worst found"), *rows]),
        ]
        return "\n".join(
            lines
            + [f"Warning for {key}: {w}" for key, r in self.results.items() for w in r.warnings]
        )


def price_of_correlation(
    designs: Mapping[Hashable, Problem],
    quantity: Quantity | None = None,
    *,
    families: Iterable[str] | None = None,
    n: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Price:
    """Search each of `designs`, a dict from label to a problem whose output is a cost.

    `quantity` defaults to the mean, as in Agrawal and others (2012). The options are `search`'s.
    """
    if not isinstance(designs, Mapping) or len(designs) < 2:
        raise WorstCaseError("designs must be a dict from label to Problem, with two or more.")
    seed, requests = read_seed(seed), {}
    for label, problem in designs.items():
        with about(f"Design {label!r}"):
            requests[label] = Request(
                problem, quantity or Mean(), "max", families=families, n=n, seed=seed
            )
    results = {label: run(request, n_jobs, progress, None) for label, request in requests.items()}
    naive = min(results, key=lambda label: results[label].independent.value)
    return Price(results, naive, min(results, key=lambda label: results[label].worst.value))
