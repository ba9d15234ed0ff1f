"""The law of the sum, as a table of its quantiles."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.margins.built_in_law import BuiltInLaw, ScoreLaw
from worstcase.margins.compound.bands import BandSolver, QuantileBand
from worstcase.margins.compound.frequency import read_frequency
from worstcase.margins.compound.refits import CompoundFit
from worstcase.margins.compound.severity import Severity
from worstcase.margins.fitting.parametric import ParametricFit
from worstcase.margins.margin import Constant, Margin, TabulatedLaw
from worstcase.margins.notes import Note, join_notes

_SCORE_STEP = 1e-3
"""The table keeps a point at each such step in the score."""

_LOG_STEP = 5e-3
"""It also keeps one at each such step in the value's logarithm."""

_NO_ATOM = 1e-9
"""A rise in the score under this is rounding, and no value that the sum can take."""

_EXTRAPOLATION_BASE = 0.5
"""Past the last score, the values carry on as they did over this much of it."""


class Compound(ScoreLaw):
    """The law of the sum of a random number of independent losses."""

    def __init__(self, frequency: Margin, severity: Margin) -> None:
        if isinstance(severity, TabulatedLaw) and isinstance(severity.law, Compound):
            raise WorstCaseError("the severity cannot be a compound itself.")
        counts = read_frequency(frequency)
        losses = Severity(severity)
        self.label = f"compound(frequency: {_shown(frequency)}; severity: {_shown(severity)})"
        if isinstance(fit := severity.fit, ParametricFit) and fit.has_scale_and_shape:
            self.fit = CompoundFit(fit, partial(Compound, frequency), counts.mean)
        self.severity = severity
        self.mean_count = counts.mean
        own = severity.law if isinstance(severity, TabulatedLaw) else None
        self.severity_stated = own.stated if isinstance(own, BuiltInLaw) else ()
        self.files = frequency.files + severity.files
        self.note = _note(frequency, severity, self.fit is not None)
        low, high = (float(counts.support[k] * losses.support[k]) for k in (0, 1))
        if low == high:
            raise WorstCaseError(f"neither part varies, so the sum is the constant {low:g}.")
        self._ends = (low, high)
        least = max(low, losses.least)
        bands = BandSolver(counts, losses, (least, high))
        below, to_start = bands.side(-1)
        above, to_end = bands.side(1)
        z, x = _table([*below[::-1], *above])
        self.reach = math.inf if to_start else -z[0], math.inf if to_end else z[-1]
        if to_start and bands.zero_score > -math.inf:
            atom = min(bands.zero_score, z[0])
            z = np.r_[atom, atom, z]
            x = np.r_[0, least, x]
        elif to_start:
            z = np.r_[z[0] - _NO_ATOM, z]
            x = np.r_[least, x]
        if to_end:
            z = np.r_[z, z[-1] + _NO_ATOM]
            x = np.r_[x, high]
        self._scores = z
        self._values = np.maximum.accumulate(x.clip(low, high))
        if not np.isfinite([self._scores, self._values]).all():
            raise WorstCaseError(f"the law of {self.label} could not be computed.")

    def support(self) -> tuple[float, float]:
        return self._ends

    def at(self, z: Array) -> Array:
        x = np.interp(z, self._scores, self._values)
        last = self._scores[-1]
        if math.isfinite(self.reach[1]) and (np.asarray(z) > last).any():
            before = max(
                np.interp(last - _EXTRAPOLATION_BASE, self._scores, self._values),
                self._values[self._values > 0][0],
            )
            growth = (self._values[-1] / before) ** (np.maximum(z - last, 0) / _EXTRAPOLATION_BASE)
            return np.minimum(x * growth, self._ends[1])
        return x

    def score(self, x: Array) -> Array:
        z = np.interp(x, self._values, self._scores, left=-math.inf, right=math.inf)
        if (
            math.isfinite(self.reach[1])
            and (beyond := (x > self._values[-1]) & np.isfinite(x)).any()
        ):
            rate = math.log(self.at(self._scores[-1:] + 1)[0] / self._values[-1]) or math.ulp(1)
            further = np.log(np.where(beyond, x, self._values[-1]) / self._values[-1]) / rate
            z = np.where(beyond, self._scores[-1] + further, z)
        return np.where(x >= self._ends[1], math.inf, z)


def _table(bands: list[QuantileBand]) -> tuple[Array, Array]:
    """Return the scores and values of a piecewise linear function through the rising bands."""
    scores: list[Array] = []
    values = []
    last = QuantileBand(np.array([0.0]), np.array([-math.inf]))
    for band in bands:
        is_new = band.values > last.values[-1] * (1 + 1e-12)
        x = band.values[is_new]
        z = band.scores[is_new]
        if not len(x):
            continue
        before = last.scores[-1] if scores else band.scores[0]
        z = np.maximum.accumulate(np.maximum(z, before))
        last = QuantileBand(x, z)
        if band.is_exact:  # each value holds from the score before it up to its own
            previous = np.r_[before, z[:-1]]
            atoms = z - previous > _NO_ATOM
            if not scores:
                atoms[0] = True
            z = np.column_stack([previous, z])[atoms].ravel()
            x = np.repeat(x[atoms], 2)
        else:
            steps = np.diff(np.floor([z / _SCORE_STEP, np.log(x) / _LOG_STEP])).any(axis=0)
            kept = np.r_[True, steps] | np.r_[steps, True]
            z = z[kept]
            x = x[kept]
        scores.append(z)
        values.append(x)
    return np.concatenate(scores), np.concatenate(values)


def _shown(margin: Margin) -> str:
    return f"{margin.value:g}" if isinstance(margin, Constant) else margin.label


def _note(frequency: Margin, severity: Margin, is_refitted: bool) -> Note:
    notes = [_unprefixed_note(frequency), _unprefixed_note(severity)]
    if (fit := severity.fit) and not is_refitted:
        notes.append(
            Diagnostic(
                "severity_fit_uncertainty_omitted",
                f"Its severity is fitted to {fit.count:,} observations, of up to "
                f"{fit.observed[1]:.4g}. The uncertainty of that fit is left out of every interval "
                "and range, and in the tail it may be far larger than they are.",
                observations=fit.count,
                greatest=fit.observed[1],
            )
        )
    elif not isinstance(severity, TabulatedLaw | Constant):
        notes.append(
            Diagnostic(
                "empirical_severity",
                f"No loss in it goes beyond the greatest of its {severity.label}. A fitted "
                "severity may give a worse value.",
                greatest=severity.support[1],
            )
        )
    return join_notes(notes)


def _unprefixed_note(part: Margin) -> Note:
    """Return the note of a frequency or a severity, without the words that call it an input."""
    if not isinstance(part, TabulatedLaw):
        return part.note
    return part.law.note if isinstance(part.law, BuiltInLaw) else ""
