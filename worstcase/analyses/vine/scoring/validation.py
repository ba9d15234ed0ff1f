"""The validation: every reported number, from fresh draws that played no part in the search."""

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vines import Array, FamilyPath, Pair, Path, Vine, locate
from vines.calibration import MANY_EDGES
from vines.sampling import MANY_VARIABLES
from worstcase.analyses.vine.scoring.curves import Curve, MovesByPath, measure_curves, points_at
from worstcase.analyses.vine.scoring.gains import Gain, GainsOverBaseline
from worstcase.analyses.vine.scoring.objective import Objective
from worstcase.analyses.vine.scoring.sample_sizes import WARM_DIVISOR
from worstcase.analyses.vine.scoring.tails import Tails
from worstcase.analyses.vine.space.moves import EdgeChange
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import IMPORTANCE_SAMPLED, Estimate, replicate_means, standard_error
from worstcase.engine.attribution.tail_rows import TailRows
from worstcase.engine.estimators.measurement import (
    Measurement,
    RowCounts,
    caveat_kind,
    count_caveats,
    estimate_each,
    measure,
)
from worstcase.engine.sampling.design import DesignOutputs, SamplingDesign, Stream
from worstcase.joint import JointLaw, Trial, VineLaw

_FAR_SHARE = 0.02
"""Far tails that move a value by this share of the gap are sampled for every figure."""

_PRECISION = 0.005
"""An interval within this share of the gap between the laws gives all the digits that are read."""

_WARM_PRECISION = WARM_DIVISOR * _PRECISION
"""The same for a search from a start. The error of Sobol points can fall as fast as 1 / n."""

_MOST_EDGE_DRAWS = 2**30
"""A default sample stops doubling at this many rows times edges, which take a few seconds."""

_TOLERATED_BIAS = 1 / 3
"""A bias of this share of an interval's half-width lowers its coverage from 95% to 90%. That of
rough draws is usually a tenth."""

_NOISE_ERRORS = 4
"""Noise may explain this many standard errors of a bias. A false alarm costs minutes."""

_SHOWN_INFLUENCES = 6
"""The largest influences, as many as a summary shows, may get more rows."""

_IMPRECISE_SHARE = 1 / 4
"""They get them while their half-widths pass this share of the largest, and so blur the ranking."""

_SECOND_LOOK_MULTIPLE = 6
"""All of them together get at most this many times n further rows."""

_WARM_SECOND_LOOK_MULTIPLE = 2
"""The same for a search from a start, whose n is smaller too."""

_MANY_STEPS = 100
"""Past this many conditional pairs, steps are measured after conditional trees 1, 3, 7, ..."""


class _ValidatedLaw(NamedTuple):
    law: JointLaw
    plain: DesignOutputs
    measured: Measurement
    is_rare: bool
    """Whether its plain sample saw too little of the event, and gave way to importance sampling."""


class Validation:
    """Measures `law`, independence and the baseline on the same rows, and then the lesser figures.

    It takes the quantity, the sizes and the moves from `objective`, and none of its draws.

    Attributes:
        n: The plain rows behind each of the estimates `independent`, `baseline` and `worst`.
    """

    def __init__(self, objective: Objective, independence: Vine, law: JointLaw) -> None:
        self._evaluator = objective.evaluator
        self._quantity = objective.quantity
        self._sizes = objective.sizes
        self._space = objective.space
        self._design = SamplingDesign(objective.seed, Stream.VALIDATION, objective.design.priority)
        self._rough_design = self._design._replace(rough=True)
        self._independence = independence
        self._vine = law.as_vine
        self._evaluator.announce("confirming on fresh draws")

        compared = VineLaw(independence), VineLaw(objective.baseline), law
        distinct = {one.identity: one for one in compared}
        samples = self._plain_samples(list(distinct.values()))
        self.n = len(samples[0].y)
        self._sizes = replace(self._sizes, n=self.n)
        laws = dict(zip(distinct, map(self._validated, distinct.values(), samples), strict=True))
        self._independent, self._baseline, self._worst = (laws[one.identity] for one in compared)
        self.independent = self._independent.measured.estimate
        self.baseline = self._baseline.measured.estimate
        self.worst = self._worst.measured.estimate

        self._has_rare_event = any(
            one.is_rare and one.measured.estimate.method == IMPORTANCE_SAMPLED
            for one in laws.values()
        )
        self._far_tails_count = objective.samples_far_tails or any(
            map(self._is_moved_by_far_tails, laws.values())
        )
        self._gains_are_paired = not (self._far_tails_count or self._worst.is_rare)
        self._gains = GainsOverBaseline(
            self._quantity, objective.sign, self.baseline, self._baseline.plain.y
        )
        self._lesser_figures: dict[str, list[Measurement]] = defaultdict(list)

    @property
    def is_on_a_step(self) -> bool:
        """Whether atoms of the worst law's output make the quantity move in jumps."""
        return not self._quantity.is_extreme and self._quantity.is_on_a_step(self._worst.plain.y)

    def caveats(self, worst_label: str = "the worst vine") -> list[Diagnostic]:
        """Return the caveats of all that was measured, each saying what it applies to.

        One that a law has is not repeated for lesser figures. `data["laws"]` names the laws as a
        result's fields do. `worst_label` is what the sentences call the law that was found.
        """
        laws = {"independent": self._independent, "worst": self._worst}
        if self._baseline is not self._independent:
            laws["baseline"] = self._baseline
        labels = {
            "independent": "independence",
            "worst": f"{worst_label} found",
            "baseline": "the baseline",
        }
        laws_with: dict[Diagnostic, list[str]] = defaultdict(list)
        for name, law in laws.items():
            for caveat in law.measured.caveats:
                laws_with[caveat].append(name)
        caveats = []
        for caveat, names in laws_with.items():
            under = " and ".join(f"under {labels[name]}" for name in names).capitalize()
            caveats.append(caveat.reworded(f"{under}, {caveat}", laws=names))
        said = set(map(caveat_kind, laws_with))
        for figures, measured in self._lesser_figures.items():
            for caveat, count in count_caveats(measured).items():
                if caveat_kind(caveat) not in said:
                    sentence = f"For {count} of {figures}, {caveat}"
                    caveats.append(caveat.reworded(sentence, figures=figures, count=count))
        return caveats

    def tail_rows(self) -> tuple[TailRows, TailRows]:
        """Return the tail's rows under the baseline and the worst law: one object, for one law."""

        def of(one: _ValidatedLaw) -> TailRows:
            return TailRows(one.law, self._quantity, one.measured, one.plain)

        worst = of(self._worst)
        baseline = worst if self._baseline is self._worst else of(self._baseline)
        return baseline, worst

    def tails(self) -> Tails:
        return Tails.of_samples(self._independent.plain.y, self._worst.plain.y)

    def influence(self, alone: list[EdgeChange]) -> dict[Pair, Estimate]:
        """Return each pair's share of the gap, largest first, or none if the gap may be noise."""
        if self._gains_are_paired:
            gap = self._gains.paired(self._worst.plain.y)
        else:
            gap = self._gains.unpaired(self.worst)
        if gap.value <= gap.error:
            return {}
        sizes = {move: self._sizes.influence_size(rank) for rank, move in enumerate(alone)}
        shares = self._shares(sizes, gap)
        multiple = _WARM_SECOND_LOOK_MULTIPLE if self._sizes.is_warm else _SECOND_LOOK_MULTIPLE
        spare_rows = multiple * self.n
        while self._gains_are_paired and not self._has_budget:
            imprecise = _imprecise_leaders(sizes, shares, self.n)
            larger = {move: min(4 * sizes[move], self.n) for move in imprecise}
            spare_rows -= sum(larger.values())
            if not larger or spare_rows < 0:
                break
            sizes |= larger
            shares |= self._shares(larger, gap)
        if self._vine is not None:
            changed = dict(self._vine.linked.items() ^ self._space.baseline.linked.items())
            if len(changed) == 1 and changed.keys() <= shares.keys():  # it makes the whole gap
                shares[next(iter(changed))] = Estimate(1.0, 1.0, 1.0)
        return dict(sorted(shares.items(), key=lambda item: -item[1].value))

    def curves(self, move: EdgeChange) -> tuple[Curve, ...]:
        """Return the coarse sweep of the move's pair. A warm search sweeps only its family."""
        grid = self._space.grid
        points = points_at(self._space, move.pair, grid.positions)
        if self._sizes.is_warm:
            points = _nearest_path(points, move)
        count = len({point for moves in points.values() for point in moves})
        # A known pair may have more points than a free one. They then share a free one's rows.
        usual = self._sizes.sweep_size
        n = min(usual, usual * (len(grid.whole) + 1) // count)
        curves, measured = measure_curves(
            self._evaluator, self._quantity, self._space, points, self._rough_design, self._rows(n)
        )
        self._lesser_figures["the sweep's points"] = measured
        return curves

    def step_values(self) -> list[float]:
        """Return the quantity as the vine's pairs join in turn, each with its final copula."""
        vine = self._vine
        if vine is None:
            return []
        edges = list(vine.linked.values())
        is_by_trees = sum(bool(edge.given) for edge in edges) > _MANY_STEPS
        measured_counts = [
            count
            for count, (edge, following) in enumerate(pairwise(edges), 1)
            if not (is_by_trees and 0 < edge.tree.bit_length() == following.tree.bit_length())
        ]
        ordered = {pair: edge.copula for pair, edge in self._independence.linked.items()}
        trials = list[Trial]()
        for later, count in pairwise([len(edges), *reversed(measured_counts)]):
            not_yet_linked = {edge.pair: ordered.get(edge.pair) for edge in edges[count:later]}
            vine = vine.relinked(not_yet_linked).pruned()
            trials.insert(0, Trial(VineLaw(vine)))
        estimates = []
        if trials:
            wanted = self._sizes.step_size(is_by_trees)
            n = int(min(wanted, self._evaluator.rows_left / len(trials)))
            estimates = self._lesser_estimates(trials, n, "the steps")
        estimates.append(self.worst)
        places = (bisect_left(measured_counts, count) for count in range(1, len(edges) + 1))
        return [estimates[place].value for place in places]

    @property
    def _has_budget(self) -> bool:
        return self._evaluator.rows_left < math.inf

    def _plain_samples(self, laws: list[JointLaw]) -> list[DesignOutputs]:
        """Return each law's outputs. Their number doubles until they are precise, or reach n."""
        evaluator = self._evaluator
        n = self._sizes.first_n
        # A budget may not stretch to drawing a law again, should its rough draws prove biased.
        designs = [
            self._rough_design if law.is_slow and not self._has_budget else self._design
            for law in laws
        ]
        drawn = list(zip(laws, designs, strict=True))
        outputs = [evaluator.output(law, design, n) for law, design in drawn]
        edges = max(len(law.as_vine.linked) if law.is_slow and law.as_vine else 1 for law in laws)
        while (
            n < self._sizes.n
            and 2 * n * edges <= _MOST_EDGE_DRAWS
            and not self._are_precise(outputs)
        ):
            more = [evaluator.output(law, design, n, first=n) for law, design in drawn]
            outputs = [np.r_[y, later] for y, later in zip(outputs, more, strict=True)]
            n *= 2
        samples = []
        for (law, design), y in zip(drawn, outputs, strict=True):
            if design.rough and self._is_biased(law, y):
                samples.append(DesignOutputs(self._design, evaluator.output(law, self._design, n)))
            else:
                samples.append(DesignOutputs(design, y))
        return samples

    def _is_biased(self, law: JointLaw, rough: Array) -> bool:
        """Return whether exact draws of the first rows change the value by enough to matter."""
        racing = self._sizes.racing
        is_large = law.as_vine is not None and len(law.as_vine.linked) > MANY_EDGES
        n = min(racing.small if is_large else racing.medium, len(rough))
        both = np.array([rough[:n], self._evaluator.output(law, self._design, n)])
        bias = np.ptp(self._quantity.smooth(both))
        if law.dimension > MANY_VARIABLES:  # its weak edges are drawn with noise, which is no bias
            changes = self._quantity.terms(both[0]) - self._quantity.terms(both[1])
            bias -= _NOISE_ERRORS * standard_error(replicate_means(changes))
        found = self._quantity.estimate(rough)
        return bool(bias > _TOLERATED_BIAS * (found.high - found.low) / 2)

    def _are_precise(self, outputs: list[Array]) -> bool:
        """Return whether more plain rows would add nothing. The last two laws span the gap."""
        quantity = self._quantity
        precision = _WARM_PRECISION if self._sizes.is_warm else _PRECISION
        estimates = [quantity.estimate(y) for y in outputs]
        gap = abs(estimates[-1].value - estimates[-2].value) if len(estimates) > 1 else 0
        return all(
            quantity.is_rare(y)
            or (found.high - found.low) / 2 < precision * quantity.scale(found.value, gap)
            for y, found in zip(outputs, estimates, strict=True)
        )

    def _validated(self, law: JointLaw, plain: DesignOutputs) -> _ValidatedLaw:
        sizes = self._sizes
        is_rare = sizes.rare_rows > 0 and self._quantity.is_rare(plain.y)
        counts = RowCounts(sizes.n, sizes.rare_rows, sizes.far_rows)
        y = None if is_rare else plain.y
        measured = measure(self._evaluator, self._quantity, law, self._design, y, counts)
        return _ValidatedLaw(law, plain, measured, is_rare)

    def _is_moved_by_far_tails(self, law: _ValidatedLaw) -> bool:
        quantity = self._quantity
        found = law.measured.estimate
        if not quantity.sides or quantity.is_extreme or found.method != IMPORTANCE_SAMPLED:
            return False
        gap = abs(self.worst.value - self.baseline.value)
        return gap > 0 and abs(found.value - quantity.value(law.plain.y)) > _FAR_SHARE * gap

    def _shares(self, sizes: dict[EdgeChange, int], gap: Gain) -> dict[Pair, Estimate]:
        """Return each move's share of the gap, from as many rows as `sizes` gives it."""
        shares = {}
        for n in dict.fromkeys(sizes.values()):
            of_this_size = [move for move in sizes if sizes[move] == n]
            moves, trials = self._space.trials(self._space.baseline, of_this_size)
            if self._gains_are_paired:
                gains = map(self._gains.paired, self._evaluator.rows(trials, self._rough_design, n))
            else:
                estimates = self._lesser_estimates(trials, n, "the influences")
                gains = map(self._gains.unpaired, estimates)
            for move, gain in zip(moves, gains, strict=True):
                shares[move.pair] = gain.share_of(gap)
        return shares

    def _lesser_estimates(self, trials: list[Trial], n: int, figures: str) -> list[Estimate]:
        """Return an estimate for each candidate, and keep its caveats under `figures`."""
        measured = estimate_each(
            self._evaluator, self._quantity, trials, self._rough_design, self._rows(n)
        )
        self._lesser_figures[figures] += measured
        return [one.estimate for one in measured]

    def _rows(self, n: int) -> RowCounts:
        """Return the rows for a lesser figure of size n. Under a budget, n covers all of them."""
        if not self._has_budget:
            tilted = self._sizes.lesser_importance_rows
            rare = tilted if self._has_rare_event else 0
            return RowCounts(n, rare, tilted if self._far_tails_count else None)
        far = None
        if self._far_tails_count:
            far = n // 2
            n -= far
        if self._has_rare_event and not self._quantity.is_extreme:
            n = n * 7 // 8  # the rest pays for the first look
        return RowCounts(n, n if self._has_rare_event else 0, far)


def _nearest_path(points: MovesByPath, move: EdgeChange) -> MovesByPath:
    """Return the points of the move's own path, or else of its family, or else of the first."""
    own = locate(move.copula)[0] if move.copula else None

    def distance(path: Path) -> tuple[bool, ...]:
        if not (isinstance(own, FamilyPath) and isinstance(path, FamilyPath)):
            return True, True, True
        return path.family.name != own.family.name, path.turn != own.turn, path != own

    path = min((path for path in points if points[path]), key=distance)
    return {path: points[path]}


def _imprecise_leaders(
    sizes: dict[EdgeChange, int], shares: dict[Pair, Estimate], most_rows: int
) -> list[EdgeChange]:
    """Return the moves with the largest shares, where noise may have put them there."""
    measured = [move for move in sizes if move.pair in shares]
    measured.sort(key=lambda move: -shares[move.pair].value)
    leaders = {move: shares[move.pair] for move in measured[:_SHOWN_INFLUENCES]}
    tolerated = _IMPRECISE_SHARE * max((share.value for share in leaders.values()), default=0)
    return [
        move
        for move, share in leaders.items()
        if share.high - share.value > tolerated and sizes[move] < most_rows
    ]
