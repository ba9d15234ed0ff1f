"""A stated measure as a statistic of the pair's copula, given the margins and any ties."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr

from vines.measures import Correlation, Kendall, Statistic, TailCoefficient
from vines.variates import Ties, Variate
from worstcase.core.errors import WorstCaseError
from worstcase.problem.knowledge.measures import Measure, Pearson, Spearman, Tau, UpperTail
from worstcase.problem.margins import Margin, Observations

_LEFT_OUT = 1e-6
"""The share of a variance that may lie beyond the scores used. It moves a correlation by half."""

_STAGES = 6.0, 12.5, 20.0, 28.0, 37.0
"""The scores that a tail is followed to in turn. An ordinary law needs only the first two."""

# Each margin is prepared once, for all its pairs.
_variates: WeakKeyDictionary[Margin, Variate] = WeakKeyDictionary()
_ties: WeakKeyDictionary[Margin, Ties] = WeakKeyDictionary()


def statistic_of(stated: Measure, names: Sequence[str], margins: Sequence[Margin]) -> Statistic:
    """A rank measure has the ties of the data that it came from, or else those of the margins."""
    if isinstance(stated, Pearson):
        return pearson_of(names, margins)
    if not isinstance(stated, Tau | Spearman):
        return TailCoefficient(isinstance(stated, UpperTail))
    own = stated.source.ties
    first, second = (
        own[n] if n in own else _ties_of(m) for n, m in zip(names, margins, strict=True)
    )
    if isinstance(stated, Tau):
        return Kendall(first, second)
    return Correlation(first.ranks, second.ranks)


def pearson_of(names: Sequence[str], margins: Sequence[Margin]) -> Correlation:
    for name, margin in zip(names, margins, strict=True):
        if margin not in _variates:
            _variates[margin] = Variate(margin, -_reach(name, margin, -1), _reach(name, margin, 1))
    return Correlation(_variates[margins[0]], _variates[margins[1]])


def _ties_of(margin: Margin) -> Ties:
    if margin not in _ties:
        if isinstance(margin, Observations):
            _ties[margin] = Ties.of_sample(margin.values)
        else:
            _ties[margin] = Ties.of_function(margin)
    return _ties[margin]


def _reach(name: str, margin: Margin, sign: int) -> float:
    """The size of score, on this side, within which nearly all of the variance lies."""
    median = float(margin(np.zeros(1))[0])
    room = abs(margin.support[sign > 0] - median)
    for stage in _STAGES:
        z = np.arange(
            0, min(stage, margin.reach(sign) if stage > _STAGES[0] else stage) + 0.1, 0.25
        )
        sizes = np.abs(margin(sign * z) - median)
        if sizes[-1] > 1e140:  # its square would soon overflow
            break
        beyond = np.cumsum((sizes[1:] ** 2 * -np.diff(ndtr(-z)))[::-1])[::-1]
        allowed = _LEFT_OUT * beyond[0]
        bounded = room < 1e140 and room**2 * ndtr(-z[-1]) <= allowed
        # A law that gives no more is let off with less, as its correlation still has three digits.
        slack = 1e3 if z[-1] < stage or stage == _STAGES[-1] else 1
        if bounded or (stage > _STAGES[0] and beyond[-4] <= slack * allowed):
            return max(float(z[np.count_nonzero(beyond > allowed)]), 5.5)
        if z[-1] < stage:
            break
    raise WorstCaseError(
        f'The tail of input "{name}" is too heavy for a Pearson correlation to be computed, or to '
        "exist. Use Tau or Spearman."
    )
