"""A named law, fitted to all of a record."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vines import Array
from worstcase.core.errors import WorstCaseError, quoted, real_number, suggestion
from worstcase.problem.fit import Fit
from worstcase.problem.fitting.families import (
    Exponential,
    ExtremeValue,
    Family,
    Gamma,
    GeneralisedPareto,
    Gumbel,
    Normal,
)
from worstcase.problem.fitting.likelihood import MaximumLikelihood
from worstcase.problem.margins import Observations
from worstcase.problem.named_law import NamedLaw, scipy_laws

_LARGEST_CUT = 0.02
"""The probability that `lower` and `upper` may take from a fit. The likelihood leaves the cut out,
which biases the law by about as much."""

_Stated = tuple[dict[str, float], str, tuple[float, ...], float]
"""The parameters by our names; then SciPy's name, shapes and scale."""


class _Form(NamedTuple):
    """How a named law is a family: `state` takes a location, a scale and any shape."""

    family: Family
    state: Callable[..., _Stated]
    of_logs: bool = False


_FORMS = {
    "normal": _Form(Normal(), lambda m, s: ({"mean": m, "sd": s}, "norm", (), s)),
    "gumbel": _Form(Gumbel(1), lambda m, s: ({"loc": m, "scale": s}, "gumbel_r", (), s)),
    "gev": _Form(
        ExtremeValue(), lambda m, s, k: ({"loc": m, "scale": s, "shape": k}, "genextreme", (-k,), s)
    ),
    "lognormal": _Form(
        Normal(), lambda m, s: ({"log_mean": m, "log_sd": s}, "lognorm", (s,), math.exp(m)), True
    ),
    "weibull": _Form(
        Gumbel(-1),
        lambda m, s: ({"shape": 1 / s, "scale": math.exp(m)}, "weibull_min", (1 / s,), math.exp(m)),
        True,
    ),
    "pareto": _Form(
        Exponential(True),
        lambda m, s: ({"shape": 1 / s, "scale": math.exp(m)}, "pareto", (1 / s,), math.exp(m)),
        True,
    ),
    "exponential": _Form(Exponential(False), lambda _, s: ({"mean": s}, "expon", (), s)),
    "gamma": _Form(
        Gamma(), lambda _, s, k: ({"shape": math.exp(k), "scale": s}, "gamma", (math.exp(k),), s)
    ),
}
_FREE_IN_SCIPY = {"norm": "normal", "gumbel_r": "gumbel", "genextreme": "gev"}
_HELD_IN_SCIPY = {
    **{"lognorm": "lognormal", "weibull_min": "weibull", "pareto": "pareto"},
    **{"expon": "exponential", "gamma": "gamma"},
}
"""SciPy's names for the named laws, with a free location and with a held one."""


class WholeFit(Fit):
    def __init__(
        self,
        record: Array,
        found: MaximumLikelihood,
        of_logs: bool,
        start: float,
        ends: tuple[float, float],
    ) -> None:
        self.count, self.observed = len(record), (float(record[0]), float(record[-1]))
        self.p_value = found.p_value
        self._found, self._of_logs, self._start, self._ends = found, of_logs, start, ends

    def refits(self, count: int, rng: np.random.Generator) -> Array:
        found, ends = self._found, np.subtract(self._ends, self._start)
        with np.errstate(divide="ignore", over="ignore"):
            ends = np.log(ends.clip(0)) if self._of_logs else ends
            x = found.quantiles(found.refits(count, rng), (ends[0], ends[1]))
            return (self._start + (np.exp(x) if self._of_logs else x)).clip(*self._ends)


def fit_law(
    record: Observations, law: object, loc: float | None, lower: float | None, upper: float | None
) -> NamedLaw:
    """The arguments are those of `laws.fit`."""
    name, form = _form(law, loc is not None)
    values, start = record.values, 0.0 if loc is None else real_number("loc", loc)
    is_held = form.of_logs or not form.family.has_location
    if is_held and name in _FORMS and (outside := np.count_nonzero(values <= start)):
        raise WorstCaseError(
            f"a {name} law lies above {start:g}, and {outside:,} of the {len(values):,} "
            f"observations do not; the least is {values[0]:g}. Choose another law, or give loc."
        )
    moved = np.log(values - start) if form.of_logs else values - start
    found = MaximumLikelihood(form.family, moved, f"the {name} law")
    location, log_scale, *shapes = found.parameters.tolist()
    stated, scipy_name, scipy_shapes, scale = form.state(location, math.exp(log_scale), *shapes)
    if scipy_name == "pareto":  # rounding must not leave the least observation outside
        scale = values[0] - start
    stated |= {} if loc is None else {"loc": start}
    base = scipy_laws()[scipy_name](*scipy_shapes, start if is_held else location, scale)
    shown = ", ".join(f"{key}={value:g}" for key, value in stated.items())
    fitted = NamedLaw(f"{name}({shown})", base, lower, upper)
    ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
    _check_cut(fitted, values, ends)
    fitted.label += f", fitted to {record.label} ({found.verdict})"
    fitted.fit = WholeFit(values, found, form.of_logs, start, ends)
    notes = [record.note]
    if found.is_rejected:
        notes.append(
            f"The {name} law does not fit its {record.label} ({found.verdict}), so its tail may be "
            "far out. Try another law."
        )
    fitted.note = " ".join(filter(None, notes))
    return fitted


def _form(law: object, is_held: bool) -> tuple[str, _Form]:
    if not isinstance(law, str):
        raise WorstCaseError(f'the law to fit must be a name such as "gev", not {law!r}.')
    name = law.strip().lower()
    if name not in _FORMS:
        name = name.removeprefix("scipy.")
        if not (same := (_HELD_IN_SCIPY if is_held else _FREE_IN_SCIPY).get(name)):
            return f"scipy.{name}", _scipy_form(law, name, is_held)
        name = same
    if is_held and name in _FREE_IN_SCIPY.values():
        raise WorstCaseError(f"loc holds a law's least value, and a {name} law has none to hold.")
    return name, _FORMS[name]


def _scipy_form(law: str, name: str, is_held: bool) -> _Form:
    laws: dict[str, Any] = scipy_laws()
    if name not in laws:
        raise WorstCaseError(
            f'there is no law "{law}" to fit. {suggestion(name, _FORMS)} SciPy\'s continuous laws '
            "go by their own names."
        )
    if hasattr(laws[name], "pmf"):
        raise WorstCaseError(
            f'"{law}" is discrete, and only continuous laws are fitted, such as {quoted(_FORMS)}. '
            "State its parameters instead."
        )
    names = (laws[name].shapes or "").replace(",", " ").split()

    def state(location: float, scale: float, *shapes: float) -> _Stated:
        stated = dict(zip(names, shapes, strict=True)) | {"loc": location, "scale": scale}
        return stated, name, shapes, scale

    if name == "genpareto" and is_held:
        return _Form(GeneralisedPareto(), state)
    return _Form(Family(name, not is_held), state)


def _check_cut(law: NamedLaw, values: Array, ends: tuple[float, float]) -> None:
    if outside := np.count_nonzero((values < ends[0]) | (values > ends[1])):
        raise WorstCaseError(
            f"{outside:,} of the observations lie beyond lower or upper: they go from "
            f"{values[0]:g} to {values[-1]:g}."
        )
    if (cut := -math.expm1(law.log_mass)) > _LARGEST_CUT:
        raise WorstCaseError(
            f"lower and upper cut {cut:.1%} from the fitted law, and the fit allows for no more "
            f"than {_LARGEST_CUT:.0%}. For a record that starts at a threshold, give that as loc "
            'with a law such as "lognormal" or "genpareto".'
        )
