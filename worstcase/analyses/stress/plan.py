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
from worstcase.analyses.bounds.staged import MOST_STAGED_INPUTS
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
from worstcase.analyses.stress.pooled import PooledKnowledge, is_pooled
from worstcase.analyses.stress.rows import ReferenceSampler, WeightedRows
from worstcase.analyses.stress.scaling import IterativeScaling
from worstcase.analyses.stress.table_classes import least_scenarios
from worstcase.core.errors import WorstCaseError, real_number, whole_number
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import JointLaw, VineLaw
from worstcase.joint.scenarios import ScenarioLaw
from worstcase.knowledge.lowering import Fidelity
from worstcase.model.noise import NO_STRESS
from worstcase.problem.checked import CheckedProblem

ROWS = 2**18
"""These give a stress to about 0.2%. Their proposal and the reference take as many each."""

LEAST_ROWS = 2**13
_MOST_ROWS = 2**22

MOST_INPUTS = 1000
"""Each sweep passes over every input's rows, so a stress of this many takes some minutes."""

_USUAL_VALUES = 2**26
"""With many inputs there are by default fewer rows, so that they hold no more scores than this."""

_MOST_VALUES = 2**28
"""The rows' scores take about 40 bytes each while they are solved for."""

_TABLE_ROWS_PER_ROW = 2
"""A table is run once. This covers the check of the model too, whose rows are few."""

_BOUNDS_SHARE = 4
"""The bounds take this many times fewer rows than a full bracket, or than the budget."""

_MOST_STATEMENTS = 500

_MOST_POOLED = 120
"""Those within and between 15 buckets. Each keeps a number for every row."""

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
        table = listed_law(problem)
        rows = _table_rows(problem, table, n) if table else _rows_that_fit(problem, rows, n)
        if budget := request.row_budget:
            fits = int((budget - bounds_rows(problem, budget)) / _rows_per_row(problem))
            needed = LEAST_ROWS if n is None and not table else rows
            if fits < needed:
                raise WorstCaseError(
                    f"A stress needs {least_budget(problem, needed):,} model rows, and the budget "
                    f"leaves it {budget:,}. Raise the budget, or spend it on an emulator with "
                    "surrogate=True."
                )
            rows = rows if table else min(rows, 2 ** (fits.bit_length() - 1))
        known = _read_knowledge(problem)
        knowledge = known.stated
        if known.needs_a_vine:
            product_centre(problem)  # it refuses a reference that has none
        if len(known.pairs) > _MOST_GRIDS:
            raise WorstCaseError(
                f"A stress can hold envelopes or monotone dependence for at most {_MOST_GRIDS} "
                f"pairs, and there are {len(known.pairs):,}. Leave out those on the inputs that "
                "matter least, or state that they are independent."
            )
        if len(known.pooled.ranges) > _MOST_POOLED:
            raise WorstCaseError(
                f"A stress can hold at most {_MOST_POOLED} statements on large sets and totals, "
                f"and there are {len(known.pooled.ranges):,}. Leave out those that matter least."
            )
        if len(knowledge.constraints) > _MOST_STATEMENTS:
            raise WorstCaseError(
                f"A stress can hold at most {_MOST_STATEMENTS} statements, and there are "
                f"{len(knowledge.constraints):,}. Leave out those on the inputs that matter least."
            )
        plan = cls(replace(request, problem=problem), known, radii, rows)
        is_broken = links_across(problem) or not all(one.is_met for one in known.pairs.values())
        if known.has_ranges or is_broken:
            _check_reach(plan)
        return plan

    @property
    def knowledge(self) -> AnyLawKnowledge:
        return self.known.stated

    @property
    def centre(self) -> JointLaw:
        """The reference, or else independence."""
        problem = self.request.problem
        return problem.reference.law if problem.reference else VineLaw(problem.independence)

    @property
    def law(self) -> JointLaw:
        """The law that is sampled: the reference, without any links across independent blocks."""
        problem = self.request.problem
        return VineLaw(product_centre(problem)) if links_across(problem) else self.centre

    @property
    def table(self) -> ScenarioLaw | None:
        """The reference, if its own scenarios are the rows."""
        return listed_law(self.request.problem)

    @property
    def sampling_rows(self) -> int:
        """The model rows to keep for the final sample and its pilots."""
        if self.table:
            return 0  # its rows are run first
        return math.ceil(2 * self.n * rows_per_row(len(self.known.moving)))

    @cached_property
    def bracketed(self) -> AnyLawKnowledge:
        """What the bounds obey, unless they find a law that meets the pooled statements too."""
        is_small = len(self.request.problem.inputs.random) <= MOST_STAGED_INPUTS
        if is_small and not self.known.pooled.treatments and _is_bracketed(self.knowledge):
            return self.knowledge
        return read_knowledge(self.request.problem.with_nothing_known())

    @cached_property
    def bracketed_whole(self) -> AnyLawKnowledge | None:
        """All that is known, with sets and totals as stated, if a quick bracket can use them.

        It may find no such law, so it is not tried within a budget.
        """
        problem = self.request.problem
        if self.bracketed is self.knowledge or self.request.budget or self.request.surrogate:
            return None
        if not any(map(is_pooled, problem.statements)):
            return None
        whole = read_knowledge(problem)
        left_out = (one for one in whole.treatments if one.fidelity is Fidelity.UNUSED)
        is_used = not any(is_pooled(one.statement) for one in left_out)
        return whole if is_used and _is_bracketed(whole) else None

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


def listed_law(problem: CheckedProblem) -> ScenarioLaw | None:
    """Return the reference, if it is a table. Refuse one that leaves some input's values open."""
    law = problem.reference.law if problem.reference else None
    if not isinstance(law, ScenarioLaw):
        return None
    if not law.is_listed:
        raise WorstCaseError(
            "A stress of a table reweights its scenarios, so each random input must have its own "
            "column's law, from Scenarios.inputs. For other laws, fit a copula: wc.copulas.fit."
        )
    return law


def _rows_that_fit(problem: CheckedProblem, rows: int, n: int | None) -> int:
    """Return the rows for so many inputs. Refuse too many inputs, or an `n` that is too large."""
    d = len(problem.inputs)
    if d > (MOST_STAGED_INPUTS if problem.model.sum_weights is None else MOST_INPUTS):
        raise WorstCaseError(
            f"A stress takes at most {MOST_STAGED_INPUTS:,} inputs, or {MOST_INPUTS:,} for a "
            f"wc.Sum, and there are {d:,}. Replace groups of them by the laws of their totals."
        )
    if n is None:
        return min(rows, 1 << (_USUAL_VALUES // d).bit_length() - 1)
    if rows * d > _MOST_VALUES:
        most = 1 << (_MOST_VALUES // d).bit_length() - 1
        raise WorstCaseError(f"n={rows:,} is past the limit of {most:,} for {d:,} inputs.")
    return rows


def _table_rows(problem: CheckedProblem, table: ScenarioLaw, n: int | None) -> int:
    """Return the number of scenarios, or refuse a table that cannot be stressed."""
    if n is not None:
        raise WorstCaseError("A stress of a table reweights its own rows. Leave out n.")
    _rows_that_fit(problem, table.count, None)
    least = least_scenarios(len(problem.inputs.random))
    if table.count < least:
        raise WorstCaseError(
            f"A table of {table.count:,} scenarios leaves its weights no room to keep the margins "
            f"of {len(problem.inputs.random):,} inputs. It needs {least:,}. Or use rearrange."
        )
    return table.count


def _read_knowledge(problem: CheckedProblem) -> StressKnowledge:
    """Write the statements on sets out pair by pair if those are few, and else pool them."""
    singly = sum(not is_pooled(one) for one in problem.statements)
    if singly + problem.set_pair_count <= _MOST_STATEMENTS:
        problem = problem.expanded
    pooled = PooledKnowledge(problem, listed_law(problem) is not None)
    if pooled.treatments:
        rest = tuple(one for one in problem.statements if not is_pooled(one))
        problem = replace(problem, statements=rest)
    return StressKnowledge(read_knowledge(problem), pooled)


def _is_bracketed(knowledge: AnyLawKnowledge) -> bool:
    """Tell whether the statements on pairs are few enough for a quick bracket."""
    tables = {form.pairs[0] for form in (*knowledge.envelopes, *knowledge.monotone_pairs)}
    pairs = [*(one.pair for one in knowledge.constraints), *tables]
    blocks = map(set, knowledge.independent)
    return max(sum(pair[0] in block for pair in pairs) for block in blocks) <= _MOST_BRACKETED


def _check_reach(plan: StressPlan) -> None:
    """Refuse knowledge that no weights can meet, or that no radius asked for reaches."""
    inputs = plan.request.problem.inputs
    if plan.table:
        rows = WeightedRows.of_table(plan.table.listed_scores(), np.zeros(plan.n))
    else:
        sampling = ReferenceSampler(
            lambda z: np.zeros(z.shape[1]), plan.law, inputs.random, _TRIAL_DEPTH
        )
        design = SamplingDesign(0, Stream.CHECK, tuple(range(len(inputs))))
        rows, _ = sampling.draw(design, [], _rows_that_fit(plan.request.problem, _TRIAL_ROWS, None))
    rows = plan.known.pooled.with_features(with_log_ratios(rows, plan.request.problem))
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
    if table := listed_law(problem):
        rows = table.count
    return math.ceil(_rows_per_row(problem) * rows) + bounds_rows(problem, 4 * rows)


def _rows_per_row(problem: CheckedProblem) -> float:
    """Return the model rows for each row of the sample: it, its pilots and the reference."""
    if listed_law(problem):
        return _TABLE_ROWS_PER_ROW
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
