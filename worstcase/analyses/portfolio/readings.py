"""What a factor copula shows of each statement. A sample would miss a rare common cause."""

import math
from dataclasses import replace

from worstcase.analyses.portfolio.calibration import CalibratedFactors
from worstcase.core.text import number
from worstcase.joint import JointLaw
from worstcase.knowledge.forms import Form, SetRange, StatisticRange
from worstcase.knowledge.readings import Reading, Shown
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.readings import readings_of

_AT_LIMIT = 0.01
"""A value within this share of a range's width from its end goes as far as the range allows."""


def readings_under(
    problem: CheckedProblem, calibrated: CalibratedFactors, law: JointLaw
) -> tuple[Reading, ...]:
    """Return a reading for each statement: from the calibration, or else from a sample of `law`."""
    shown = _shown(calibrated)
    statements = (*problem.statements, *problem.implied)
    readings = {}
    for one in statements:
        if one.forms and all(form in shown for form in one.forms):
            names = tuple(problem.inputs.names[k] for k in one.inputs)
            readings[one] = Reading(names, one.claim, *shown[one.forms[0]], one.origin)
    others = tuple(one for one in statements if one not in readings)
    sampled = readings_of(replace(problem, statements=others, implied=()), law)
    readings |= dict(zip(others, sampled, strict=True))
    return tuple(readings[one] for one in statements)


def _shown(calibrated: CalibratedFactors) -> dict[Form, Shown]:
    values: dict[SetRange | StatisticRange, list[float]] = {}
    for condition, value in zip(calibrated.buckets.pairs, calibrated.values.tolist(), strict=True):
        if isinstance(condition.form, SetRange | StatisticRange):
            values.setdefault(condition.form, []).append(value)
    shown: dict[Form, Shown] = {}
    for form, own in values.items():
        title = form.measure.title if isinstance(form, SetRange) else form.name
        ends = " to ".join(dict.fromkeys(f"{round(end, 6):z.3g}" for end in (min(own), max(own))))
        is_at_limit = any(_is_at_limit(value, form.low, form.high) for value in own)
        shown[form] = Shown(f"{title} {ends}", sum(own) / len(own), True, is_at_limit)
    for total in calibrated.buckets.variances:
        sd = math.sqrt(max(calibrated.variance(total), 0))
        is_at_limit = _is_at_limit(sd, total.form.low, total.form.high)
        shown[total.form] = Shown(f"a standard deviation of {number(sd, 3)}", sd, True, is_at_limit)
    return shown


def _is_at_limit(value: float, low: float, high: float) -> bool:
    return low < high and min(value - low, high - value) <= _AT_LIMIT * (high - low)
