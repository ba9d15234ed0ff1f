"""What the inputs and the totals add to a law's value, as the figures and tables show it."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from worstcase.analyses.analysis import Findings, inputs_of
from worstcase.engine.attribution.breakdown import Breakdown

OUTSIDE_TOTALS = "inputs in no total"


class ReportedShares(NamedTuple):
    """The parts of one value: a sum's allocation, or else Shapley values from the medians.

    Attributes:
        start: The output with all inputs at their medians, or None for an allocation.
        end: What the start and the inputs add up to.
        inputs: By name, the most harmful first. Constants that add nothing are left out.
        totals: The same by total, and last for any inputs in none. It is empty without totals.
    """

    start: float | None
    end: float
    inputs: dict[str, float]
    totals: dict[str, float]


def is_allocated(breakdowns: Iterable[Breakdown]) -> bool:
    return all(one.allocation for one in breakdowns)


def shares_of(answer: Findings, breakdowns: Collection[Breakdown]) -> list[ReportedShares]:
    """Return each breakdown's shares. They are allocations if all can be, so that they compare."""
    allocated = is_allocated(breakdowns)
    return [_shares(answer, one, allocated) for one in breakdowns]


def totals_overlap(answer: Findings) -> bool:
    members = [k for total in inputs_of(answer).totals for k in total.members]
    return len(set(members)) < len(members)


def outside_totals(answer: Findings) -> list[str]:
    """Return the names of the inputs that no total holds."""
    inside = {k for total in inputs_of(answer).totals for k in total.members}
    return [name for k, name in enumerate(answer.names) if k not in inside]


def _shares(answer: Findings, breakdown: Breakdown, allocated: bool) -> ReportedShares:
    if allocated and (allocation := breakdown.allocation):
        found = ReportedShares(None, allocation.value, allocation.inputs, dict(allocation.totals))
    else:
        found = ReportedShares(
            breakdown.at_medians,
            breakdown.tail_mean.value,
            {name: one.value for name, one in breakdown.contributions.items()},
            {name: one.value for name, one in breakdown.totals.items()},
        )
    random = {answer.names[k] for k in inputs_of(answer).random}
    inputs = {name: value for name, value in found.inputs.items() if name in random or value}
    if found.totals and (others := [name for name in outside_totals(answer) if name in inputs]):
        found.totals[OUTSIDE_TOTALS] = sum(inputs[name] for name in others)
    return found._replace(inputs=inputs)
