"""A stress's options, checked, and what they will cost. Nothing here runs the model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from worstcase.analyses.bounds.bracket import expected_rows, least_rows
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge, read_knowledge
from worstcase.analyses.request import Request
from worstcase.analyses.stress.block_outputs import rows_per_row
from worstcase.analyses.stress.block_tilting import BlockTilting
from worstcase.analyses.stress.discretisation import discretise
from worstcase.analyses.stress.independent_blocks import (
    independent_blocks,
    links_across,
    product_centre,
    with_log_ratios,
)
from worstcase.analyses.stress.known import StressKnowledge
from worstcase.analyses.stress.rows import ReferenceSampler
from worstcase.analyses.stress.scaling import IterativeScaling
from worstcase.core.errors import WorstCaseError, real_number, whole_number
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import VineLaw
from worstcase.model.noise import NO_STRESS
from worstcase.problem.checked import CheckedProblem

ROWS = 2**18
"""These give a stress to about 0.2%. Their proposal and the reference take as many each."""

LEAST_ROWS = 2**13
_MOST_ROWS = 2**22

_BOUNDS_SHARE = 4
"""The bounds take this many times fewer rows than a full bracket, or than the budget."""

_MOST_STATEMENTS = 500

_MOST_GRIDS = 66
"""The pairs of twelve inputs. Each grid costs a pass over the rows in every sweep."""

_MOST_BRACKETED = 28
"""With more statements in a block than eight inputs' matrix has, the bounds would outlast the
stress. They are then those with nothing known."""

_MOST_RADII = 100

_TRIAL_ROWS = 2**16
"""The rows that show, before the model runs, whether the knowledge is within the radii."""

_TRIAL_DEPTH = 2.5
"""The normal score that those rows reach out to."""

_TRIAL_ERROR = 0.05
"""The share of the least radius by which they may be off."""


@dataclass(frozen=True)
class StressPlan:
    request: Request
    known: StressKnowledge
    radii: tuple[float, ...] | None
    n: int

    @classmethod
    def plan(
        cls, request: Request, radii: Iterable[float] | None = None, n: int | None = None
    ) -> Self:
        problem = request.problem.without_noise(NO_STRESS)
        radii, rows, _ = check_options(radii, n)
        if budget := request.row_budget:
            fits = int((budget - bounds_rows(problem, budget)) / _rows_per_row(problem))
            needed = LEAST_ROWS if n is None else rows
            if fits < needed:
                raise WorstCaseError(
                    f"A stress needs {least_budget(problem, needed):,} model rows, and the budget "
                    f"leaves it {budget:,}. Raise the budget, or spend it on an emulator with "
                    "surrogate=True."
                )
            rows = min(rows, 2 ** (fits.bit_length() - 1))
        knowledge = read_knowledge(problem)
        known = StressKnowledge(knowledge)
        if len(known.pairs) > _MOST_GRIDS:
            raise WorstCaseError(
                f"A stress can hold envelopes or monotone dependence for at most {_MOST_GRIDS} "
                f"pairs, and there are {len(known.pairs):,}. Leave out those on the inputs that "
                "matter least, or state that they are independent."
            )
        if len(knowledge.constraints) > _MOST_STATEMENTS:
            raise WorstCaseError(
                f"A stress can hold at most {_MOST_STATEMENTS} statements, and there are "
                f"{len(knowledge.constraints):,}. Leave out those on the inputs that matter least."
            )
        plan = cls(replace(request, problem=problem), known, radii, rows)
        is_broken = links_across(problem) or not all(one.is_met for one in known.pairs.values())
        if knowledge.constraints or is_broken:
            _check_reach(plan)
        return plan

    @property
    def knowledge(self) -> AnyLawKnowledge:
        return self.known.stated

    @property
    def law(self) -> VineLaw:
        """The law that is sampled: the reference, without any links across independent blocks."""
        return VineLaw(product_centre(self.request.problem))

    @property
    def sampling_rows(self) -> int:
        """The model rows to keep for the final sample and its pilots."""
        return math.ceil(2 * self.n * rows_per_row(len(self.known.moving)))

    @cached_property
    def bracketed(self) -> AnyLawKnowledge:
        """What the bounds obey."""
        problem = self.request.problem
        pairs = [*(one.pair for one in self.knowledge.constraints), *self.known.pairs]
        counts = (sum(pair[0] in block for pair in pairs) for block in problem.independent_blocks)
        if max(counts) <= _MOST_BRACKETED:
            return self.knowledge
        return read_knowledge(problem.with_nothing_known())

    @property
    def expected_rows(self) -> int:
        problem = self.request.problem
        return math.ceil(_rows_per_row(problem) * self.n) + bounds_rows(problem, math.inf)


def check_options(
    radii: Iterable[float] | None = None, n: int | None = None, reverse: Iterable[float] = ()
) -> tuple[tuple[float, ...] | None, int, tuple[float, ...]]:
    rows = ROWS if n is None else whole_number("n", n, LEAST_ROWS, _MOST_ROWS)
    values = tuple(real_number("A value to reverse", value) for value in reverse)
    return _read_radii(radii), 2 ** math.ceil(math.log2(rows)), values


def _check_reach(plan: StressPlan) -> None:
    """Refuse knowledge that no weights can meet, or that no radius asked for reaches."""
    inputs = plan.request.problem.inputs
    sampling = ReferenceSampler(
        lambda z: np.zeros(z.shape[1]), plan.law, inputs.random, _TRIAL_DEPTH
    )
    rows, _ = sampling.draw(
        SamplingDesign(0, Stream.CHECK, tuple(range(len(inputs)))), [], _TRIAL_ROWS
    )
    rows = with_log_ratios(rows, plan.request.problem)
    holds = discretise(rows, plan.known, dict.fromkeys(inputs.random, 1.0))
    scaling = IterativeScaling(rows, holds)
    if holds.factors:
        least = BlockTilting(rows, holds.factors, scaling).start.entropy
    else:
        least = scaling.nearest().dual
    if plan.radii and max(plan.radii) < (1 - _TRIAL_ERROR) * least - 1 / _TRIAL_ROWS**0.5:
        raise WorstCaseError(f"{too_small(plan.radii, least)} Give larger radii, or none.")


def too_small(radii: Iterable[float], least: float) -> str:
    return (
        f"No law within a radius of {listed(radii)} obeys what is known: the nearest is at "
        f"{least:.3g}."
    )


def listed(radii: Iterable[float]) -> str:
    return ", ".join(f"{radius:g}" for radius in radii)


def least_budget(problem: CheckedProblem, rows: int = LEAST_ROWS) -> int:
    return math.ceil(_rows_per_row(problem) * rows) + bounds_rows(problem, 4 * rows)


def _rows_per_row(problem: CheckedProblem) -> float:
    """Return the model rows for each row of the sample: it, its pilots and the reference."""
    blocks = independent_blocks(problem)
    moving = sum(len(block) > 1 for block in blocks) if len(blocks) > 1 else 0
    references = 2 if links_across(problem) else 1
    return references + 2 * rows_per_row(moving)


def bounds_rows(problem: CheckedProblem, budget: float) -> int:
    d = len(problem.inputs.random)
    return int(max(min(expected_rows(d), budget) // _BOUNDS_SHARE, least_rows(d)))


def _read_radii(radii: object) -> tuple[float, ...] | None:
    if radii is None:
        return None
    if isinstance(radii, str) or not isinstance(radii, Iterable):
        raise WorstCaseError(f"radii must be a list, such as [0.001, 0.01, 0.1], not {radii!r}.")
    found = sorted({real_number("A radius", radius) for radius in radii})
    if not 1 <= len(found) <= _MOST_RADII:
        raise WorstCaseError(f"Give from 1 to {_MOST_RADII} radii, not {len(found):,}.")
    if found[0] < 0:
        raise WorstCaseError(f"A radius is a relative entropy, so it cannot be {found[0]:g}.")
    return tuple(found)
