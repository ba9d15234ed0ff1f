"""Observations as they are up to a threshold, and a generalised Pareto law beyond it."""

import math

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr, ndtri, ndtri_exp

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.margins.built_in_law import ScoreLaw
from worstcase.margins.fit import SCORES, Fit
from worstcase.margins.fitting.families import GeneralisedParetoFamily
from worstcase.margins.fitting.likelihood import LEAST_OBSERVATIONS, MaximumLikelihood
from worstcase.margins.margin import Observations
from worstcase.margins.notes import join_notes
from worstcase.margins.serial import inflation_of_mean

_DEFAULT_SHARE = 0.1
"""The default tail is the customary tenth of the record."""

_FEWEST_EXCEEDANCES = 25
"""The default tail has at least this many values. Fewer often leave the likelihood unbounded."""

_MOST_PER_ROOT = 5
"""It has at most this times the root of the count, so that it moves outward as the record grows."""

_BODY_CELLS = 1024
"""A resampled body is drawn at this many ranks, which is finer than `SCORES`."""


class ParetoTail(ScoreLaw):
    """The empirical law up to a threshold, with a generalised Pareto tail beyond it.

    Its attributes describe `sign` times the input, so that the tail is the upper one.

    Attributes:
        body: The sorted observations up to `threshold`.
        share: The share of the observations that lie beyond it.
    """

    def __init__(self, record: Observations, threshold: float | None, sign: int) -> None:
        values = np.sort(sign * record.values)
        self.sign = sign
        self.count = len(values)
        self.threshold = _default_threshold(values) if threshold is None else sign * threshold
        self.body = values[values <= self.threshold]
        excesses = values[len(self.body) :] - self.threshold
        beyond = f"{'above' if sign > 0 else 'below'} {sign * self.threshold:g}"
        if len(np.unique(excesses)) < 3 or len(excesses) < LEAST_OBSERVATIONS:
            raise WorstCaseError(
                f"{len(excesses):,} of the {record.label} lie {beyond}, with "
                f"{len(np.unique(excesses)):,} different values. A tail needs at least "
                f"{LEAST_OBSERVATIONS}, with 3 different values."
            )
        self.share = len(excesses) / len(values)
        is_beyond = sign * record.in_order > self.threshold
        clustering = inflation_of_mean(record.in_order, is_beyond)
        subject = f"the Pareto tail {beyond}"
        found = MaximumLikelihood(GeneralisedParetoFamily(), excesses, subject, clustering)
        self.scale = math.exp(found.parameters[1])
        self.shape = float(found.parameters[2])
        self.fit = TailFit(self, found, record)
        self.label = (
            f"{record.label}, with a generalised Pareto tail (scale={self.scale:g}, "
            f"shape={self.shape:g}) fitted to the {len(excesses):,} {beyond} ({found.verdict})"
        )
        notes = [record.note, found.serial_dependence_note(record)]
        if found.is_rejected:
            notes.append(
                Diagnostic(
                    "tail_fit_rejected",
                    f"A generalised Pareto tail does not fit the {len(excesses):,} observations "
                    f"{beyond} ({found.verdict}), so it may be far out. Try another threshold.",
                    exceedances=len(excesses),
                    threshold=sign * self.threshold,
                    p_value=found.p_value,
                )
            )
        self.files = record.files
        self.events_per_year = record.events_per_year
        self.note = join_notes(notes)

    def support(self) -> tuple[float, float]:
        first = float(self.body[0]) if len(self.body) else self.threshold
        last = self.threshold - self.scale / self.shape if self.shape < 0 else math.inf
        return (first, last) if self.sign > 0 else (-last, -first)

    def at(self, z: Array) -> Array:
        z = self.sign * z
        rank = np.ceil(ndtr(z) * self.count - 1e-9).astype(np.intp) - 1
        body = np.r_[self.body, self.threshold].take(rank, mode="clip")
        depth = math.log(self.share) - log_ndtr(-z)
        tail = self.threshold + _excess(depth, self.scale, self.shape)
        return self.sign * np.where(rank >= len(self.body), tail, body)

    def score(self, x: Array) -> Array:
        x = self.sign * x
        inside = np.searchsorted(self.body, x, side="right" if self.sign > 0 else "left")
        shape = self.shape or 1e-100
        with np.errstate(divide="ignore"):
            rise = np.maximum(shape * np.maximum(x - self.threshold, 0) / self.scale, -1)
            tail = -ndtri_exp(math.log(self.share) - np.log1p(rise) / shape)
        return self.sign * np.where(x > self.threshold, tail, ndtri(inside / self.count))


class TailFit(Fit):
    """The refits of a `ParetoTail`, which vary its body, share and tail, but not its threshold."""

    def __init__(self, law: ParetoTail, found: MaximumLikelihood, record: Observations) -> None:
        self.values = record.values
        self.sides = (law.sign,)
        self.p_value = found.p_value
        self._body = law.body
        self._threshold = law.threshold
        self._found = found
        self._inflation = inflation_of_mean(record.in_order)

    def refits(self, count: int, rng: np.random.Generator) -> Array:
        body = self._body
        size = len(self._body)
        _, log_scale, shape = self._found.refits(count, rng).T[..., None]
        beyond, within = np.array([self.count - size, size]) / self._found.inflation
        share = rng.beta(beyond + 0.5, within + 0.5, (count, 1)) if size else np.ones(1)
        depth = np.log(share) - log_ndtr(-SCORES)
        x = self._threshold + _excess(depth, np.exp(log_scale), shape)
        if size:
            # The ranks of a resampled record are those of sorted uniforms, whose gaps are gamma.
            cells = min(size, _BODY_CELLS)
            gap = (size + 1) / (cells + 1) / self._inflation
            ranks = rng.gamma(gap, size=(count, cells + 1)).cumsum(axis=1)
            ranks = (size * ranks[:, :-1] / ranks[:, -1:]).astype(np.intp)
            places = np.minimum(cells * ndtr(SCORES) / (1 - share), cells - 1).astype(np.intp)
            x = np.where(depth > 0, x, body.take(np.take_along_axis(ranks, places, 1), mode="clip"))
        return x if self.sides == (1,) else -x[:, ::-1]


def _excess(depth: Array, scale: Array | float, shape: Array | float) -> Array:
    """Return the excess beyond which lies a share exp(-depth) of the tail."""
    depth = np.maximum(depth, 0)
    with np.errstate(over="ignore"):
        return scale * depth * exprel(shape * depth)


def _default_threshold(values: Array) -> float:
    n = len(values)
    wanted = min(_DEFAULT_SHARE * n, _MOST_PER_ROOT * math.sqrt(n))
    beyond = int(min(max(wanted, _FEWEST_EXCEEDANCES), n / 2))
    threshold = float(values[-beyond - 1])
    # Rounded observations stand for the values round them, so the tail starts between two.
    if np.count_nonzero(values == threshold) > 1 and threshold < values[-1]:
        return (threshold + float(values[values > threshold][0])) / 2
    return threshold
