"""Independent events from a dated record, by runs declustering, and the time that it covers."""

from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.core.errors import WorstCaseError

_NEIGHBOURS = 31
"""A record's step is the median of so many intervals, so that it may change over the years."""

_STEP_TOLERANCE = 1.5
"""An interval within this factor of the step is no gap. One missing reading makes a factor of 2."""

_LEAST_REGULAR_SHARE = 0.6
"""Of readings at random times 26% of the intervals are within that factor of their median, or up to
half if they are rounded to days. Of working days, 80% are."""


class ClusterPeaks(NamedTuple):
    """The events, a column each."""

    seconds: Array
    """The time of each one's first exceedance."""
    peaks: Array
    duration: float
    """The seconds from first to last exceedance, added up over the events."""
    left_out: int
    """The events that lie wholly in time that does not count as observed."""


def decluster(seconds: Array, values: Array, thresholds: Array, separation: float) -> ClusterPeaks:
    """Return the events in (columns, times) `values`. A column with no threshold has infinity.

    Exceedances belong to one event until more than `separation` passes without any. Its window
    reaches half of that beyond its first and its last, so that no reading serves two events.
    """
    rows = np.flatnonzero((values > thresholds[:, None]).any(axis=0))
    times = seconds[rows]
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > separation)
    lasts = np.flatnonzero(np.diff(times, append=np.inf) > separation)
    is_complete = ~np.isnan(values[:, rows]).any(axis=0)
    is_observed = np.logical_or.reduceat(is_complete, firsts)
    starts = np.searchsorted(seconds, times[firsts] - separation / 2, "left")
    ends = np.searchsorted(seconds, times[lasts] + separation / 2, "right")
    windows = zip(starts[is_observed], ends[is_observed], strict=True)
    peaks = [np.nanmax(values[:, start:end], axis=1) for start, end in windows]
    duration = float((times[lasts] - times[firsts]).sum())
    starting = times[firsts[is_observed]]
    return ClusterPeaks(starting, np.transpose(peaks), duration, int((~is_observed).sum()))


def observed_time(seconds: Array) -> tuple[float, float, float]:
    """Return the seconds that readings at these times cover, those of the gaps, and the usual step.

    A reading stands for the interval to the next, or before a gap for one step.
    """
    from scipy.ndimage import median_filter

    intervals = np.diff(seconds)
    steps = median_filter(intervals, min(_NEIGHBOURS, len(intervals)) | 1, mode="mirror")
    is_gap = intervals > _STEP_TOLERANCE * steps
    is_regular = ~is_gap & (_STEP_TOLERANCE * intervals >= steps)
    if not len(steps) or is_regular.mean() < _LEAST_REGULAR_SHARE:
        raise WorstCaseError(
            "the readings are not evenly spaced, so a gap cannot be told from a quiet spell. Give "
            "the length of time that was observed, as years."
        )
    covered = np.where(is_gap, steps, intervals)
    gaps = float((intervals - covered).sum())
    return float(covered.sum() + steps[-1]), gaps, float(np.average(steps, weights=covered))
