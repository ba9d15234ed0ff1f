"""Sample sizes: how many rows each stage gets, and how a budget shrinks them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from vines import Choice
from vines.calibration import MANY_EDGES
from worstcase.analyses.vine.space.copula_grid import CopulaGrid
from worstcase.core.errors import WorstCaseError, whole_number
from worstcase.core.quantities import Quantity
from worstcase.engine.bootstrap.refit_ranges import refit_rows
from worstcase.engine.estimators.far_tails import LEAST_FAR_ROWS, SCORE_LIMITS
from worstcase.engine.estimators.measurement import RowCounts
from worstcase.engine.estimators.rare_events import LEAST_RARE_ROWS, USUAL_RARE_ROWS
from worstcase.engine.estimators.tail_correction import far_rows_for
from worstcase.engine.sampling.design import BLOCK

MAX_N = 2**24
MIN_TAIL = 1e-12

TAIL_ROWS = 8
"""The rows that the smallest sample puts in the tail: enough to discard the worse candidates."""

LEADING_PAIRS = 10
"""Pairs whose effect alone is tuned on the whole grid, and confirmed on a large sample."""

MIDDLE_PAIRS = 64
"""Pairs, the leading ones included, whose best probes get a second look."""

EXPLAINING_SHARE = 40
"""One row in this many of a budget is kept to explain the result, if the search can spare it."""

_LEAN_LEADING_PAIRS = 3
"""The leading pairs under a tight budget, since the whole grid is most of a screening's cost."""

WARM_DIVISOR = 4
"""A search from a start divides its default samples by this. The values alone take up to two
thirds of a search's rows, so no lesser cut would save two thirds in all."""

_WARM_LEADING_PAIRS = 6
"""The leading pairs in a search from a start, which has ranked them: those that a summary shows."""

_LESSER_IMPORTANCE_ROWS = 2**15
"""A lesser figure's importance sample is usually a quarter of a value's."""

_MOST_EXPLAINING_ROWS = 2**18
"""Without a budget the explanation gets twice n, up to this."""

_REFIT_MULTIPLE = 32
"""A law's refits get up to this many times n rows, since a user who lowers n has a slow model."""

_EARLY_LOOK_DIVISOR = 4
"""A validation of the default size first looks at this many times fewer rows."""

_DEFAULT_TAIL_ROWS = 5000
"""The default n puts this many rows in the tail, which gives its probability to about 1%."""

_DEFAULT_N_RANGE = (2**19, 2**22)
"""The default n is held within this: a fraction of a second to a few seconds of a cheap model."""

_FEW_INPUTS = 32
"""With more inputs, drawing them is no longer cheap, and the default n of a value is cut."""

_DEFAULT_N_OF_MANY_INPUTS = 2**20
"""It is then at most this, which puts 1,000 rows in the tail of the rarest plain level."""

_DEFAULT_VALUES = 2**28
"""It also draws at most this many values, which takes a few seconds."""

_DEFAULT_LEAST_TAIL_ROWS = 30
"""But it puts at least this many rows in the tail, so that the interval holds."""

_LEAST_TAIL_ROWS = 10
"""With fewer rows in the tail, a reported value has no usable interval."""

_LEAST_SAMPLE = 256
"""No sample is smaller by default, so that each of the 16 replicates has 16 rows."""

_LEAST_PILOT = 64
"""Fewer rows could not rank even a handful of inputs."""

_MOST_FAR_PILOT_ROWS = 1024
"""These are spread over the depths of the tails, which they then cover finely."""

_PILOT_BUDGET_DIVISOR = 128
"""The pilot gets about one row in this many of a budget, since it only orders the work."""

_VALUE_BUDGET_DIVISOR = 32
"""Each law's value gets about one row in this many of a budget, which leaves most to the search."""

_FAR_BUDGET_DIVISOR = 24
"""Each law's far tails get at most one row in this many of a budget."""

_MODEL_CHECK_ROWS = 16
"""The most that the pilot takes to check that a model's rows are separate."""


def sample_size(quantity: Quantity, n: int | None, tail: float = 0, share: float = 1) -> int:
    """Return the user's `n`, checked, or else `share` of what puts 5,000 rows in the tail."""
    if quantity.tail < 0.99 * MIN_TAIL:
        raise WorstCaseError(
            f"The {quantity} is past the limit: a level must be at least {MIN_TAIL:g} from 0 and 1."
        )
    least = _least_n(quantity)
    if n is None:
        low, high = _DEFAULT_N_RANGE
        wanted = min(max(_DEFAULT_TAIL_ROWS / (tail or quantity.plain_tail), low), high)
        return _power_of_two(max(share * wanted, least))
    n = whole_number("n", n, 1, MAX_N)
    if n < least:
        raise WorstCaseError(
            f"n={n:,} is too small for the {quantity}: it needs at least {least:,} rows."
        )
    return n


def evaluation_rows(quantity: Quantity, n: int | None, dimension: int) -> RowCounts:
    """Return the rows for one law's value. By default, many inputs get fewer."""
    rows = sample_size(quantity, n)
    if n:
        return RowCounts(rows, rows, far_rows_for(rows))
    if dimension > _FEW_INPUTS:
        affordable = min(_DEFAULT_VALUES // dimension, _DEFAULT_N_OF_MANY_INPUTS)
        least = _DEFAULT_LEAST_TAIL_ROWS / quantity.plain_tail
        rows = min(rows, max(2 ** int(math.log2(affordable)), _power_of_two(least)))
    rare = min(max(rows // 2, LEAST_RARE_ROWS), USUAL_RARE_ROWS)
    return RowCounts(rows, rare, far_rows_for(rows))


def explaining_rows(n: int) -> int:
    """Return the most rows for the contributions under two laws whose values rest on n rows."""
    return min(2 * n, _MOST_EXPLAINING_ROWS)


def refit_rows_for(quantity: Quantity, n: int) -> int:
    """Return the rows for one law's range over refitted margins."""
    least, usual = refit_rows(quantity)
    return min(max(_REFIT_MULTIPLE * n, least), usual)


def pilot_size(budget: int | None) -> int:
    if budget is None:
        return BLOCK
    return min(_power_of_two(max(budget / _PILOT_BUDGET_DIVISOR, _LEAST_PILOT)), BLOCK)


class RacingSizes(NamedTuple):
    """The rows of a race's rounds. Each is about four times the last, unless a floor lifts that."""

    tiny: int
    small: int
    medium: int
    large: int


@dataclass(frozen=True)
class SampleSizes:
    """The rows for each stage of a search. `n` is the most behind each validated value."""

    n: int
    racing: RacingSizes
    grid: CopulaGrid
    lean: bool = False
    """Whether a budget has cut the probes and the smallest sample below what is reliable."""
    least_reported: int = 0
    """The fewest rows for any estimate that is reported."""
    may_be_rare: bool = False
    far_rows: int = 0
    """The rows for the far tails of a mean or a shortfall, under each law in the validation."""
    may_stop_early: bool = False
    """Whether the validation may take fewer than `n` rows, where they are precise enough."""
    kept_to_explain: int = 0
    """The rows of a budget that the search and the validation leave for the explanation."""
    is_warm: bool = False
    """Whether the search starts from an earlier result, and so spends less on every figure."""
    is_emulated: bool = False
    """Whether the model is an emulator, whose error the lesser figures' intervals leave out."""
    is_rough: bool = False
    """Whether the search only shows where to run the model, so that no pair is measured alone."""

    @property
    def lesser_importance_rows(self) -> int:
        """The importance sample of an influence, a step or a sweep's point."""
        divisor = WARM_DIVISOR if self.is_warm else 2 if self.is_emulated else 1
        return _LESSER_IMPORTANCE_ROWS // divisor

    @property
    def first_n(self) -> int:
        """The rows for each law at the validation's first look."""
        return self.n // _EARLY_LOOK_DIVISOR if self.may_stop_early else self.n

    @property
    def far_pilot_rows(self) -> int:
        """The rows for one look at whether the search itself must sample the far tails."""
        return min(self.far_rows // 16, _MOST_FAR_PILOT_ROWS)

    @property
    def leading_pairs(self) -> int:
        if self.lean:
            return _LEAN_LEADING_PAIRS
        return _WARM_LEADING_PAIRS if self.is_warm else LEADING_PAIRS

    @property
    def rare_rows(self) -> int:
        """The rows for the importance sample of each law in the validation."""
        return min(self.n, USUAL_RARE_ROWS) if self.may_be_rare and self.n >= LEAST_RARE_ROWS else 0

    @property
    def sweep_size(self) -> int:
        """The rows for each point of the sweep."""
        return self._lesser_size(self.racing.medium)

    def reported_size(self, rows: int) -> int:
        """Return `rows`, held between the least for a reported estimate and n."""
        return max(min(rows, self.n), self.least_reported)

    def influence_size(self, rank: int) -> int:
        """Return the rows that confirm the effect of the pair that is `rank`-th strongest alone."""
        if rank < self.leading_pairs:
            return self._lesser_size(self.racing.large)
        if rank >= MANY_EDGES:
            return self._lesser_size(self.racing.tiny)
        return self._lesser_size(self.racing.medium if rank < MIDDLE_PAIRS else self.racing.small)

    def step_size(self, is_by_trees: bool) -> int:
        """Return the rows for each step's value. A vine that is measured by trees draws slowly."""
        return self._lesser_size(self.racing.medium if is_by_trees else self.racing.large)

    def _lesser_size(self, rows: int) -> int:
        """Return `rows`, halved for a warm search, whose racing sizes a floor may have held up."""
        return self.reported_size(max(rows // 2, self.racing.tiny) if self.is_warm else rows)

    def validation_rows(self, pairs: int, laws: int) -> int:
        """Return the most that a validation needs for its laws, steps, influences and sweep."""
        values = laws * (self.n + self.rare_rows + self.far_rows)
        steps = max(self.n // 2, pairs * self.reported_size(self.racing.tiny))
        influences = sum(map(self.influence_size, range(pairs)))
        sweep = (len(self.grid.whole) + 1) * self.sweep_size
        return values + steps + influences + sweep

    def screening_rows(self, pairs: int) -> int:
        """Return the most that trying every pair alone needs, as `screen` does it."""
        tiny, small, medium, _ = self.racing
        # A candidate is scored once on each size, so a size that repeats the last is free.
        second_round = small if small > tiny else 0
        third_round = medium if medium > small else 0
        probes = pairs * len(self.grid.probes) * tiny
        second_looks = min(pairs, MIDDLE_PAIRS) * 3 * second_round
        race = len(self.grid.whole) * tiny + 9 * second_round + 3 * third_round
        refinement = 8 * medium
        leaders = min(pairs, self.leading_pairs) * (race + refinement)
        return probes + second_looks + leaders + 2 * sum(self.racing)

    @property
    def confirmation_rows(self) -> int:
        """The most that testing one vine against the baseline needs."""
        return 3 * self.racing.medium + (2 if self.lean else 10) * self.racing.large

    @property
    def step_rows(self) -> int:
        """About what one step of growth, or one comonotone start, needs."""
        return 24 * self.racing.small + 8 * self.racing.medium + 6 * self.racing.large


def choose_sample_sizes(
    quantity: Quantity,
    tail: float,
    families: Sequence[Choice],
    pairs: int,
    laws: int,
    candidates: int,
    has_knowledge: bool,
    n: int | None,
    budget: int | None,
    is_warm: bool = False,
    is_emulated: bool = False,
    is_rough: bool = False,
) -> SampleSizes:
    """Return the largest sizes that leave most of `budget` for growth, or else the smallest.

    `laws` get n rows each in the validation. `candidates` are those beyond the screening's: a
    solver's own, and those of known pairs. A search that `has_knowledge` chooses between tails
    at one correlation, which takes twice the rows. One that `is_warm` has a smaller default n.
    """
    share = 1 / WARM_DIVISOR if is_warm else 1
    final_n, far_rows = _rows_for_a_value(quantity, tail, n, budget, share)
    may_be_rare = quantity.is_extreme or quantity.is_probability
    # The racing sizes are the same for every n at which a validation may stop, so that the n
    # which a result records repeats it.
    default_first_n = sample_size(quantity, None, tail, share) // _EARLY_LOOK_DIVISOR
    first_n = max(min(final_n, default_first_n), final_n // _EARLY_LOOK_DIVISOR)
    for sizes in _descending_sizes(tail, families, final_n, first_n // (4 if has_knowledge else 8)):
        sizes = replace(
            sizes,
            least_reported=2 * LEAST_RARE_ROWS if quantity.is_extreme else 0,
            may_be_rare=may_be_rare,
            far_rows=far_rows,
            may_stop_early=n is None and budget is None,
            is_warm=is_warm,
            is_emulated=is_emulated,
            is_rough=is_rough,
        )
        if budget is None:
            return sizes
        needed = (
            2 * pilot_size(budget)
            + _MODEL_CHECK_ROWS
            + len(SCORE_LIMITS) * sizes.far_pilot_rows
            + sizes.screening_rows(pairs)
            + candidates * sizes.racing.tiny
            + 2 * sizes.step_rows
            + sizes.validation_rows(pairs, laws)
        )
        inputs = math.isqrt(2 * pairs)
        growth = 2 * (inputs - 1) * sizes.step_rows
        spare = min(budget // EXPLAINING_SHARE, _MOST_EXPLAINING_ROWS, budget - needed)
        sizes = replace(sizes, kept_to_explain=max(spare, 0))
        if needed + growth <= budget:
            return sizes
    assert budget is not None
    if needed <= budget:
        return sizes
    needed -= laws * far_rows + len(SCORE_LIMITS) * sizes.far_pilot_rows
    if needed <= budget:  # the result then says that the far tails were not looked at
        return replace(sizes, far_rows=0)
    # The pilot and the default n grow with the budget, so the figure offered allows for them.
    allowance = 1.04 if n else 1.7 if may_be_rare else 1.35
    enough = math.ceil(needed * allowance / 1000) * 1000
    raise WorstCaseError(
        f"budget={budget:,} is too small for the {quantity} with {pairs:,} pair{'s' * (pairs > 1)}"
        f"{f' and n={n:,}' if n else ''}: plain sampling needs about {enough:,} model rows. "
        "Raise the budget, allow fewer pairs, or search on an emulator with surrogate=True."
    )


def reference_rows(quantity: Quantity, n: int | None, budget: int | None) -> RowCounts:
    """Return the rows for the value under the reference: those of a law in the validation."""
    n, far_rows = _rows_for_a_value(quantity, quantity.plain_tail, n, budget)
    may_be_rare = (quantity.is_extreme or quantity.is_probability) and n >= LEAST_RARE_ROWS
    return RowCounts(n, min(n, USUAL_RARE_ROWS) if may_be_rare else 0, far_rows)


def _rows_for_a_value(
    quantity: Quantity, tail: float, n: int | None, budget: int | None, share: float = 1
) -> tuple[int, int]:
    """Return the plain rows behind one reported value, and those for a mean's far tails."""
    plain_rows = sample_size(quantity, n, tail, share)
    if budget is not None and n is None:
        least = max(_least_n(quantity), math.ceil(_LEAST_TAIL_ROWS / tail))
        plain_rows = min(plain_rows, max(_power_of_two(budget / _VALUE_BUDGET_DIVISOR), least))
    if not quantity.sides:
        return plain_rows, 0
    far_rows = min(far_rows_for(plain_rows), int(share * far_rows_for(MAX_N)))
    if budget is not None:
        far_rows = min(far_rows, budget // _FAR_BUDGET_DIVISOR)
    return plain_rows, max(far_rows, LEAST_FAR_ROWS)


def _descending_sizes(
    tail: float, families: Sequence[Choice], n: int, large: int
) -> Iterator[SampleSizes]:
    """Yield ever smaller sizes, from those that no budget limits down to the lean ones."""
    floor = _power_of_two(max(TAIL_ROWS / tail, _LEAST_SAMPLE))
    large = max(large, 16 * floor)
    # Three leading bits: a Sobol sample of this size is a union of three balanced ones at most.
    large -= large % 2 ** (large.bit_length() - 3)
    grid = CopulaGrid(families)
    while large >= 4 * floor:
        racing = RacingSizes(*(max(large // divisor, floor) for divisor in (64, 16, 4, 1)))
        yield SampleSizes(n, racing, grid)
        large //= 2
    grid = CopulaGrid(families, lean=True)
    for size in (floor, floor // 2, floor // 4):
        yield SampleSizes(n, RacingSizes(size, size, size, 2 * size), grid, lean=True)


def _least_n(quantity: Quantity) -> int:
    if quantity.is_extreme:
        return 2 * LEAST_RARE_ROWS
    return max(math.ceil(round(_LEAST_TAIL_ROWS / quantity.tail, 6)), _LEAST_SAMPLE)


def _power_of_two(at_least: float) -> int:
    return 2 ** math.ceil(math.log2(max(at_least, 1)) - 1e-9)
