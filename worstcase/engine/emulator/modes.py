"""An output as the largest, or the smallest, of a few Gaussian processes: its failure modes.

A run gives the value of the mode that is largest there, and a ceiling for the others. Which mode
that is, is not known. Expectation propagation turns each run into a noisy value for each mode: an
exact one for a mode that surely made it, and none for a mode that lies far below.

Inputs and outputs are standardised, and rows are (n, d).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from vines import Array
from worstcase.engine.emulator.kriging import Kriging

_TUNINGS = (True, False, False, True, False, False, False, False)
"""For each pass of expectation propagation, whether it tunes the processes' parameters."""

_UNINFORMATIVE = 0.9
"""A run that leaves this share of a mode's variance is not kept for it, which saves time."""

_LARGEST_SCORE = 1e3
"""A run's distance from a mode is cut to so many deviations, past which rounding decides."""

_WORST_RUN = 20.0
"""No run counts for less than the median run by more than this, in the logarithm of its density,
so that one surprise does not choose between two fits."""


class _Sites(NamedTuple):
    """What the runs say of one mode: noisy values at the runs in these places."""

    places: Array
    values: Array
    noise: Array


class Modes:
    """Processes of which the largest is `sign` times the output.

    Args:
        x: The runs' rows.
        y: Their outputs.
        sign: 1 if the output is the largest of its modes, and -1 if it is the smallest.
        labels: A first guess at the mode that made each run.
        starts: For each label, a process whose parameters are a first guess at its own.
        may_tune: Whether those parameters may change.

    Attributes:
        errors: Each run's error, were it left out.
        labels: The mode that is largest at each run, were it left out.
        counts: The runs that have each label.
        score: The sum of the logarithms of the densities that the runs would then have.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        sign: int,
        labels: Array,
        starts: Sequence[Kriging] = (),
        may_tune: bool = True,
    ) -> None:
        self.sign = sign
        used = np.unique(labels)
        groups = [np.flatnonzero(labels == k) for k in used]
        sites = [_Sites(at, sign * y[at], np.zeros(len(at))) for at in groups]
        parameters = [starts[k].parameters if starts else None for k in used]
        for tunes in _TUNINGS if len(used) > 1 else _TUNINGS[:1]:
            fits = [
                (one, Kriging(x[one.places], one.values, one.noise, own, tunes and may_tune))
                for one, own in zip(sites, parameters, strict=True)
                if len(one.places)
            ]
            means, stds = np.stack([_left_out(x, *fit) for fit in fits], axis=1)
            sites, scores = _matched_sites(sign * y, means, stds)
            parameters = [process.parameters for _, process in fits]
        self.processes = [process for _, process in fits]
        self.errors = y - sign * means.max(axis=0)
        self.labels = means.argmax(axis=0)
        self.counts = np.bincount(self.labels, minlength=len(fits))
        self.score = float(np.maximum(scores, np.median(scores) - _WORST_RUN).sum())

    def refitted(self, x: Array, y: Array, may_tune: bool, without: int | None = None) -> "Modes":
        """Return these modes, perhaps `without` one, fitted afresh to these runs."""
        kept = [process for k, process in enumerate(self.processes) if k != without]
        labels = np.argmax([process.mean(x) for process in kept], axis=0)
        return Modes(x, y, self.sign, labels, kept, may_tune)


def _left_out(x: Array, sites: _Sites, process: Kriging) -> Array:
    """Return a mode's mean and deviation at each run, given the other runs."""
    moments = np.empty((2, len(x)))
    others = np.delete(np.arange(len(x)), sites.places)
    moments[:, others] = process.mean(x[others]), process.std(x[others])
    moments[:, sites.places] = process.left_out()
    return moments


def _matched_sites(y: Array, means: Array, stds: Array) -> tuple[list[_Sites], Array]:
    """Return each mode's sites, and each run's log density, from the (modes, runs) moments.

    Given that the largest mode is y, each is y with some chance, and else a normal cut off at y.
    Its site is the noisy value that would give it the same mean and variance.
    """
    z = np.clip((y - means) / stds, -_LARGEST_SCORE, _LARGEST_SCORE)
    log_below = log_ndtr(z)
    log_hazard = -(z**2 + np.log(2 * np.pi)) / 2 - log_below
    log_odds = log_hazard - np.log(stds)
    chance = softmax(log_odds, axis=0)
    hazard = np.exp(log_hazard)
    gap = z + hazard  # from the mean of the cut normal up to y
    variance = (1 - chance) * (np.maximum(1 - hazard * gap, 0) + chance * gap**2)
    gain = 1 / (1 - np.minimum(variance, _UNINFORMATIVE))
    values = means + stds * gain * (z - (1 - chance) * gap)
    noise = stds**2 * gain * variance
    places = map(np.flatnonzero, variance < _UNINFORMATIVE)
    sites = [_Sites(at, values[k, at], noise[k, at]) for k, at in enumerate(places)]
    return sites, log_below.sum(axis=0) + np.logaddexp.reduce(log_odds, axis=0)
