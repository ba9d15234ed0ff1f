"""How often a return-level plot's 95% band holds the true level, and whether peaks have their rate.

The first table fits yearly maxima. The second takes peaks from daily records with gaps, in which
each storm lasts three days. An argument sets the number of records (400).
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

import worstcase as wc
from worstcase.margins.fit_band import BAND_SCORES
from worstcase.margins.margin import as_margin

RECORDS = int(sys.argv[1]) if sys.argv[1:] else 400
PERIODS = np.array([10, 100, 1000])
MAXIMA = [
    ("gumbel", stats.gumbel_r(5), 40),
    ("gev", stats.genextreme(-0.1, 5), 40),
    ("lognormal", stats.lognorm(0.5), 40),
]
DAILY = stats.genpareto(0.1)
YEAR = 365.25
SHARE = 0.01
"""Of the days, so many start a storm that passes the threshold."""


def holds(law, rate, true):
    band = as_margin("x", law).band
    scores = -ndtri(1 / (rate * PERIODS))
    low, high = (np.interp(scores, BAND_SCORES, end) for end in (band.low, band.high))
    return (low <= true) & (true <= high)


def show(label, held):
    shares = (
        f"{period} years {share:.1%}"
        for period, share in zip(PERIODS, np.mean(held, 0), strict=True)
    )
    print(f"{label}, {len(held)} records: {', '.join(shares)}")


def maxima():
    for name, law, n in MAXIMA:
        held = []
        for seed in range(RECORDS):
            try:
                fitted = wc.laws.fit(law.rvs(n, random_state=seed), name)
            except wc.WorstCaseError:
                continue
            held.append(holds(fitted, 1, law.isf(1 / PERIODS)))
        show(f"{name}, {n} maxima", held)


def peaks():
    threshold = DAILY.isf(SHARE)
    days = pd.date_range("1970-01-01", periods=round(50 * YEAR))
    held, rates = [], []
    for seed in range(RECORDS):
        rng = np.random.default_rng(seed)
        x = pd.Series(DAILY.rvs(len(days), random_state=rng), days).rolling(3).max()
        for start in rng.integers(len(days), size=20):
            x.iloc[start : start + 180] = np.nan
        found = wc.Peaks(x.to_frame("x"), {"x": threshold}, separation_days=1)
        law = wc.laws.pareto_tail(found["x"], threshold=threshold)
        rates.append(found.events_per_year)
        held.append(holds(law, found.events_per_year, DAILY.isf(1 / (YEAR * PERIODS))))
    show("Peaks of 50 years, a sixth of them missing", held)
    # A storm is an event of its own if none began on the three days before it.
    exact = YEAR * SHARE * (1 - SHARE) ** 3
    print(f"Events a year: {np.mean(rates):.3f} ± {stats.sem(rates):.3f}; exactly {exact:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    maxima()
    peaks()
