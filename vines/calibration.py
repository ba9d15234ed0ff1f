"""Calibration: all conditional edges of a vine are moved at once, until its pairs meet targets.

Beside the vine stands a Gaussian one with the same edge taus, whose correlations are known
exactly. Each round draws the vine on fixed rows, reads every measure, and notes by how much the
Gaussian twin's correlation overstates it. The twin is then solved for ranges shifted by these
offsets, and gives the next taus. The offsets change slowly with the taus, so few rounds are needed.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from vines.base import Array
from vines.correlation import GaussianVine, Ranges, gaussian_vine
from vines.families import Gaussian
from vines.measures import Correlation, TailCoefficient
from vines.paths import END, FamilyPath, Path
from vines.pointwise import PointwiseStatistic
from vines.samples import Innovations, VineSample, noise
from vines.sampling import columns_of, roots_first
from vines.spans import GAUSSIAN, KNOTS, SLACK, Span, Target, measure, span
from vines.structure import Pair, Vine

RequestedEdges = Mapping[Pair, tuple[Path, float]]
"""The path and position asked for each edge. A position that a target rules out gives way to it."""

_rho = Gaussian().parameter
_tau = Gaussian().tau

_CANDIDATE_ROWS = 2**12
"""A candidate is read on this many rows, which give a rank correlation to 0.005."""

_FINAL_ROWS = 2**16
"""A final vine is read on this many, which give it to 0.001."""

_FINAL_TOLERANCE = 5e-4
"""A final vine is calibrated no finer than its rows can tell. A candidate's is `SLACK`."""

_NEAR = 5 * SLACK
"""A round cuts a miss to a fifth or less, so one more takes this within the slack."""

_OPEN = [[-np.inf], [np.inf]]
"""The ends of a range that excludes nothing."""

_MOST_ROUNDS = 30
"""Three to six rounds are usual."""

_PATIENCE = 3
"""At most this many rounds in a row may bring no progress."""

_LEAST_PROGRESS = 0.9
"""A round makes progress if it leaves less than this share of the least error so far."""

_LARGEST_MIX = 10
"""An extrapolation with larger weights comes from rounds that were too alike to say anything."""

_MEMORY = 3
"""The earlier rounds from which the next offsets are extrapolated (Anderson, 1965)."""

_MOST_DRAWS = 2**25
"""Heavy tails get more rows, while rows times edges stay under this."""

_MOST_FINAL_FACTOR = 16
"""A final vine then gets up to this many times its usual rows."""

_MOST_CANDIDATE_FACTOR = 4
"""A candidate gets up to this many times its own."""

MANY_EDGES = 1200
"""A frame with more edges, those of a matrix of 50 inputs, takes a second to calibrate."""

_TAU_DECIMALS = 7
"""Taus are rounded to this many places, so that the last digits of a solver make no new vine."""

_TAU_DECIMALS_OF_MANY = 4
"""Among many edges this lets hundreds share a copula. It is a tenth of the final tolerance."""

MOST_INTEGRATED = 4
"""A pair whose whole copula is bound is integrated over the variables that its edge is given,
unless it has a closed form. A vine may need this many in all: those of a matrix of four inputs."""


class Calibrated(NamedTuple):
    """The outcome of a calibration, which may have missed its targets."""

    vine: Vine
    miss: float
    """The furthest that a measure lies outside its range."""
    pair: Pair | None
    """The pair that has that measure."""
    offsets: Array
    spans: Mapping[Pair, Span]
    """For each conditional edge, the partial correlations that its targets allow."""

    @property
    def is_met(self) -> bool:
        return self.miss <= SLACK


class Calibration:
    """Brings vines on `frame` to `targets`, which bind conditional pairs."""

    def __init__(self, frame: Vine, targets: Mapping[Pair, tuple[Target, ...]]) -> None:
        self.frame = frame
        self._targets = targets
        self.columns = columns_of(frame, roots_first(frame, None))
        self._pairs = [pair for pair, some in targets.items() for _ in some]
        self._all_targets = [target for some in targets.values() for target in some]
        self._ends = np.array([target[1:] for target in self._all_targets]).reshape(-1, 2).T
        self._is_tail = np.array(
            [isinstance(t.statistic, TailCoefficient) for t in self._all_targets]
        )
        self.pointwise_pairs = [
            pair
            for pair, some in targets.items()
            if any(isinstance(target.statistic, PointwiseStatistic) for target in some)
        ]
        self._noises: dict[tuple[bool, int], Innovations] = {}

    def calibrate(
        self, requested: RequestedEdges, offsets: Array | None = None, exact: bool = False
    ) -> Calibrated:
        """Return the vine nearest to `requested`. The `offsets` of a like vine save rounds."""
        if all(path == GAUSSIAN for path, _ in requested.values()):
            return self._gaussian(requested)
        start = np.zeros(len(self._all_targets)) if offsets is None else offsets
        rough = self._iterate(requested, start, exact=False)
        if exact and rough.miss <= _NEAR:
            return self._iterate(requested, rough.offsets, exact=True)
        return rough

    def _iterate(self, requested: RequestedEdges, offsets: Array, exact: bool) -> Calibrated:
        partials = _partials(requested)
        tolerance = _FINAL_TOLERANCE if exact else SLACK
        is_large = len(self.frame.edges) > MANY_EDGES
        decimals = _TAU_DECIMALS_OF_MANY if is_large else _TAU_DECIMALS
        binding = ~self._is_tail
        rounds: list[Calibrated] = []
        errors: list[float] = []
        history: list[tuple[Array, Array]] = []
        while not _has_stalled(errors):
            ends = np.where(binding, self._rhos + offsets, _OPEN)
            twin = self.twin(partials, self._ranges(ends))
            vine = self._vine(requested, twin, decimals)
            own = np.array([twin.correlations[pair] for pair in self._pairs])
            # The last step of a candidate or a large vine is short, and so is sure unmeasured.
            is_near = errors and errors[-1] <= (_NEAR / 2 if exact else _NEAR)
            if is_near and (is_large or not exact) and self._can_skip_check(own, ends):
                return Calibrated(vine, 0.0, None, offsets, twin.spans)
            sample = VineSample(vine, self._noise(exact))
            if self._is_too_costly(sample):
                return Calibrated(vine, math.inf, None, offsets, twin.spans)
            values = self._values(sample)
            misses = np.abs(values - values.clip(*self._ends))
            shifted = own - self._as_rho(values)
            rounds.append(
                Calibrated(vine, misses.max(), self._pairs[misses.argmax()], shifted, twin.spans)
            )
            # A pair that is pressed against an end of its range should not stop short of it.
            pressed = np.abs(own - ends) < 1e-9
            errors.append(max(misses.max(), (np.abs(values - self._ends) * pressed).max() / 2))
            if errors[-1] <= tolerance:
                break
            # A tail coefficient is flat along much of a path, so it binds only once it is missed.
            binding = binding | (misses > tolerance)
            history.append((shifted, shifted - offsets))
            offsets = _extrapolated(history[-1 - _MEMORY :], pressed.any(axis=0) | (misses > 0))
        return rounds[min(range(len(rounds)), key=lambda k: (not rounds[k].is_met, errors[k]))]

    def _can_skip_check(self, own: Array, ends: Array) -> bool:
        """Tell whether the twin met all its ranges, and each is that of a smooth measure."""
        if self._is_tail.any() or self.pointwise_pairs:
            return False
        return bool(np.abs(own - own.clip(*ends)).max() < 1e-9)

    def _is_too_costly(self, sample: VineSample) -> bool:
        integrated = (pair for pair in self.pointwise_pairs if not sample.margins.known(pair))
        counts = accumulate(self.frame.edges[pair].tree for pair in integrated)
        return any(count > MOST_INTEGRATED for count in counts)

    def check(self, vine: Vine) -> tuple[float, Pair]:
        """Return the largest miss on rows that the calibration never saw, and its pair."""
        shared = self.frame.edges.keys() & vine.linked
        core = self.frame.relinked({pair: vine.edges[pair].copula for pair in shared})
        values = self._values(VineSample(core, self._noise(True, seed=1)))
        misses = np.abs(values - values.clip(*self._ends))
        return float(misses.max()), self._pairs[misses.argmax()]

    def shifted_ranges(self, offsets: Array) -> dict[Pair, Span]:
        """Return the twin's correlations that would meet the targets, by these offsets."""
        return self._ranges(np.where(self._is_tail, [[-1], [1]], self._rhos + offsets).clip(-1, 1))

    def twin(self, partials: Mapping[Pair, float], ranges: Ranges) -> GaussianVine:
        """Return the Gaussian vine on this frame nearest to `partials`, within `ranges`."""
        return gaussian_vine(self.frame.dimension, self.columns, partials, ranges, _rho(END))

    @cached_property
    def has_heavy_tails(self) -> bool:
        return bool(self._heavy_variables)

    def _gaussian(self, requested: RequestedEdges) -> Calibrated:
        """Calibrate a Gaussian vine in closed form, with no sample."""
        offsets = np.zeros(len(self._all_targets))
        taus = {}
        for pair, targets in self._targets.items():
            if (found := span(targets, GAUSSIAN)) is None:
                return Calibrated(self.frame, math.inf, pair, offsets, {})
            taus[pair] = found
        ranges = {pair: (_rho(low), _rho(high)) for pair, (low, high) in taus.items()}
        twin = self.twin(_partials(requested), ranges)
        reached = {pair: _tau(twin.correlations[pair]) for pair in taus}
        misses = {p: max(low - reached[p], reached[p] - high, 0) for p, (low, high) in taus.items()}
        worst = max(misses, key=misses.__getitem__, default=None)
        miss = misses[worst] if worst else 0.0
        return Calibrated(
            self._vine(requested, twin, _TAU_DECIMALS), miss, worst, offsets, twin.spans
        )

    def _vine(self, requested: RequestedEdges, twin: GaussianVine, decimals: int) -> Vine:
        copulas = {}
        for pair in self.frame.edges:
            path, position = requested[pair]
            if pair in self._targets:
                position = round(_tau(twin.partials[pair]), decimals) + 0.0
            copulas[pair] = path.at(position)
        return self.frame.relinked(copulas)

    def _values(self, sample: VineSample) -> Array:
        return np.array(
            [
                t.statistic.in_sample(sample, p)
                for p, t in zip(self._pairs, self._all_targets, strict=True)
            ]
        )

    def _ranges(self, ends: Array) -> dict[Pair, Span]:
        ranges: dict[Pair, Span] = {}
        for pair, (low, high) in zip(self._pairs, ends.T.tolist(), strict=True):
            if pair in ranges:
                low = max(low, ranges[pair][0])
                high = min(high, ranges[pair][1])
            ranges[pair] = (low, high) if low <= high else ((low + high) / 2,) * 2
        return ranges

    @cached_property
    def _curves(self) -> Array:
        """Each statistic at the knots of the Gaussian path. For a tail coefficient, a line."""
        curves = {
            statistic: [measure(statistic, GAUSSIAN, at) for at in KNOTS.clip(-END, END).tolist()]
            for statistic in {target.statistic for target in self._all_targets}
        }
        curves |= {s: (2 * KNOTS).tolist() for s in curves if isinstance(s, TailCoefficient)}
        return np.maximum.accumulate(
            [curves[target.statistic] for target in self._all_targets], axis=1
        )

    def _as_rho(self, values: Array) -> Array:
        """Return the correlations of Gaussian pairs with these measures, linear past the ends."""
        curves = self._curves
        rows = np.arange(len(values))
        inside = values.clip(curves[:, 0], curves[:, -1])
        cell = ((curves < inside[:, None]).sum(axis=1) - 1).clip(0, len(KNOTS) - 2)
        below = curves[rows, cell]
        above = curves[rows, cell + 1]
        share = (inside - below) / np.maximum(above - below, 1e-12)
        rhos = np.sin(np.pi / 2 * KNOTS)
        return rhos[cell] + share * (rhos[cell + 1] - rhos[cell]) + (values - inside)

    @cached_property
    def _rhos(self) -> Array:
        """The ends of each range, on the twin's scale. One that excludes nothing is infinite."""
        low, high = self._ends
        is_open = [low <= np.where(self._is_tail, 0, -1), high >= 1]
        return np.where(is_open, _OPEN, [self._as_rho(low), self._as_rho(high)])

    @cached_property
    def _heavy_variables(self) -> list[int]:
        found = {
            variable
            for pair, target in zip(self._pairs, self._all_targets, strict=True)
            if isinstance(target.statistic, Correlation)
            for variable, variate in zip(pair, target.statistic, strict=True)
            if variate.is_heavy
        }
        return sorted(found)

    def _noise(self, exact: bool, seed: int = 0) -> Innovations:
        if (exact, seed) not in self._noises:
            dimension = self.frame.dimension
            size = _FINAL_ROWS if exact else _CANDIDATE_ROWS
            wide = np.empty((0, dimension))
            if self._heavy_variables:
                # Tail-dependent pairs are far out when an innovation is, the first above all.
                # Gaussian ones are when a whole combination is.
                twin = self.twin({}, self.shifted_ranges(np.zeros(len(self._all_targets))))
                first = list(self.columns)[:1] * max(len(self.columns) // 2, 1)
                axes = np.eye(dimension)[[*first, *self.columns]]
                wide = np.vstack([axes, twin.factor[self._heavy_variables]])
                affordable = max(_MOST_DRAWS // (_FINAL_ROWS * len(self.frame.edges)), 2)
                factor = min(affordable, _MOST_FINAL_FACTOR if exact else _MOST_CANDIDATE_FACTOR)
                size *= 2 ** (factor.bit_length() - 1)  # Sobol rows come in powers of two
            self._noises[exact, seed] = noise(dimension, list(self.columns), size, wide, seed)
        return self._noises[exact, seed]


def _partials(requested: RequestedEdges) -> dict[Pair, float]:
    def tau(path: Path, position: float) -> float:
        if isinstance(path, FamilyPath):
            return math.copysign(min(abs(position), path.end), position)
        return path.at(position).tau

    return {pair: _rho(tau(*place)) for pair, place in requested.items()}


def _has_stalled(errors: list[float]) -> bool:
    earlier = errors[:-_PATIENCE]
    latest = errors[-_PATIENCE:]
    return len(errors) >= _MOST_ROUNDS or (
        bool(earlier) and min(latest) > _LEAST_PROGRESS * min(earlier)
    )


def _extrapolated(tried: list[tuple[Array, Array]], binding: Array) -> Array:
    """Return the mix of the latest offsets whose changes would cancel best, where they bind."""
    offsets, changes = (np.array(column).T for column in zip(*tried, strict=True))
    mix = np.linalg.lstsq(np.diff(changes[binding]), changes[binding, -1], rcond=1e-3)[0]
    return offsets[:, -1] - (np.diff(offsets) @ mix if np.abs(mix).sum() < _LARGEST_MIX else 0)
