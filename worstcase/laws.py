"""The laws of study files, for Python. Every parameter has a name.

`lower` and `upper` truncate a law; its other parameters describe it before truncation. Where
`lower` and `upper` are the law's own ends, `truncate_lower` and `truncate_upper` truncate it.

>>> import worstcase as wc
>>> wc.laws.lognormal(mean=5, sd=0.4)
lognormal(log_mean=1.60625, log_sd=0.0798724), from mean=5, sd=0.4
"""

import math
from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from worstcase.core.errors import WorstCaseError, real_number, suggestion
from worstcase.problem.margins import Constant, Margin, Observations
from worstcase.problem.named_law import NamedLaw, check_keys, scipy_laws

__all__ = [
    *(
        "beta",
        "constant",
        "data",
        "discrete",
        "exponential",
        "gamma",
        "gev",
        "gumbel",
        "lognormal",
        "normal",
    ),
    *("pareto", "pert", "scipy", "triangular", "uniform", "weibull"),
]

_Maybe = float | None
_POSITIVE = {"sd", "log_sd", "scale", "rate", "alpha", "beta", "shape"}


def normal(*, mean: float, sd: float, lower: _Maybe = None, upper: _Maybe = None) -> NamedLaw:
    """The normal law.

    Args:
        mean: The mean, before any cut.
        sd: The standard deviation, before any cut.
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    return NamedLaw(_stated("normal", mean=mean, sd=sd), _stats().norm(mean, sd), lower, upper)


def lognormal(
    *,
    mean: _Maybe = None,
    sd: _Maybe = None,
    log_mean: _Maybe = None,
    log_sd: _Maybe = None,
    lower: _Maybe = None,
    upper: _Maybe = None,
) -> NamedLaw:
    """The lognormal law. Give `mean` and `sd`, or `log_mean` and `log_sd`.

    Args:
        mean: The mean of the input itself, before any cut.
        sd: Its standard deviation.
        log_mean: The mean of its natural logarithm.
        log_sd: The standard deviation of its natural logarithm.
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    of_input, a, b = _either(
        "lognormal", {"mean": mean, "sd": sd}, {"log_mean": log_mean, "log_sd": log_sd}
    )
    origin = f", from mean={a:g}, sd={b:g}" * of_input
    if of_input:
        variance = math.log1p((b / _positive("mean", a)) ** 2)
        a, b = math.log(a) - variance / 2, math.sqrt(variance)
    elif abs(a) > 700:
        raise WorstCaseError(f"log_mean={a:g} is the mean of the logarithm; did you mean mean?")
    label = _stated("lognormal", log_mean=a, log_sd=b) + origin
    return NamedLaw(label, _stats().lognorm(b, scale=math.exp(a)), lower, upper)


def uniform(
    *, lower: float, upper: float, truncate_lower: _Maybe = None, truncate_upper: _Maybe = None
) -> NamedLaw:
    """The uniform law.

    Args:
        lower: The least value.
        upper: The greatest value.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label = _stated("uniform", lower=lower, upper=upper)
    law = _stats().uniform(lower, _width(lower, upper))
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def triangular(
    *,
    lower: float,
    mode: float,
    upper: float,
    truncate_lower: _Maybe = None,
    truncate_upper: _Maybe = None,
) -> NamedLaw:
    """The triangular law.

    Args:
        lower: The least value.
        mode: The most likely value.
        upper: The greatest value.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label = _stated("triangular", lower=lower, mode=mode, upper=upper)
    law = _stats().triang(_peak(lower, mode, upper), lower, upper - lower)
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def pert(
    *,
    lower: float,
    mode: float,
    upper: float,
    truncate_lower: _Maybe = None,
    truncate_upper: _Maybe = None,
) -> NamedLaw:
    """The beta law with mean (lower + 4 mode + upper) / 6.

    Args:
        lower: The least value.
        mode: The most likely value.
        upper: The greatest value.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label, peak = _stated("pert", lower=lower, mode=mode, upper=upper), _peak(lower, mode, upper)
    law = _stats().beta(1 + 4 * peak, 5 - 4 * peak, lower, upper - lower)
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def beta(
    *,
    alpha: float,
    beta: float,
    lower: float = 0,
    upper: float = 1,
    truncate_lower: _Maybe = None,
    truncate_upper: _Maybe = None,
) -> NamedLaw:
    """The beta law, whose density on (0, 1) goes as x^(alpha - 1) (1 - x)^(beta - 1).

    Args:
        alpha: The first shape. A larger one moves the mass up.
        beta: The second shape. A larger one moves the mass down.
        lower: The least value.
        upper: The greatest value.
        truncate_lower: A value below which the law is cut off.
        truncate_upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label = _stated("beta", alpha=alpha, beta=beta, lower=lower, upper=upper)
    law = _stats().beta(alpha, beta, lower, _width(lower, upper))
    return NamedLaw(label, law, truncate_lower, truncate_upper)


def gumbel(
    *,
    loc: _Maybe = None,
    scale: _Maybe = None,
    mean: _Maybe = None,
    sd: _Maybe = None,
    lower: _Maybe = None,
    upper: _Maybe = None,
) -> NamedLaw:
    """The law of maxima. Give `loc` and `scale`, or `mean` and `sd`.

    Args:
        loc: The most likely value.
        scale: The spread: the standard deviation is 1.28 times this.
        mean: The mean, before any cut.
        sd: The standard deviation, before any cut.
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    moments, a, b = _either("gumbel", {"mean": mean, "sd": sd}, {"loc": loc, "scale": scale})
    if moments:
        b *= math.sqrt(6) / math.pi
        a -= np.euler_gamma * b
    return NamedLaw(_stated("gumbel", loc=a, scale=b), _stats().gumbel_r(a, b), lower, upper)


def gev(
    *, loc: float, scale: float, shape: float, lower: _Maybe = None, upper: _Maybe = None
) -> NamedLaw:
    """The generalised extreme value law.

    Args:
        loc: The location: 63% of the law lies above it.
        scale: The spread.
        shape: Positive for a heavy upper tail, 0 for Gumbel's law. SciPy's `c` has the opposite
            sign.
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label = f"{_stated('gev', loc=loc, scale=scale)[:-1]}, shape={real_number('shape', shape):g})"
    return NamedLaw(label, _stats().genextreme(-shape, loc, scale), lower, upper)


def weibull(
    *, shape: float, scale: float, loc: float = 0, lower: _Maybe = None, upper: _Maybe = None
) -> NamedLaw:
    """P(X > x) = exp(-((x - loc) / scale)^shape).

    Args:
        shape: 1 gives the exponential law; more gives a narrower one.
        scale: The distance from `loc` within which 63% of the law lies.
        loc: The least value.
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label = _stated("weibull", shape=shape, scale=scale, loc=loc)
    return NamedLaw(label, _stats().weibull_min(shape, loc, scale), lower, upper)


def exponential(
    *, rate: _Maybe = None, mean: _Maybe = None, lower: _Maybe = None, upper: _Maybe = None
) -> NamedLaw:
    """The exponential law. Give `rate` or `mean`.

    Args:
        rate: One over the mean.
        mean: The mean, before any cut.
        lower: A value below which the law is cut off, which shifts it to start there.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    by_rate, value = _either("exponential", {"rate": rate}, {"mean": mean})
    scale = 1 / value if by_rate else _positive("mean", value)
    return NamedLaw(_stated("exponential", mean=scale), _stats().expon(0, scale), lower, upper)


def gamma(
    *,
    shape: _Maybe = None,
    scale: _Maybe = None,
    mean: _Maybe = None,
    sd: _Maybe = None,
    lower: _Maybe = None,
    upper: _Maybe = None,
) -> NamedLaw:
    """The gamma law. Give `shape` and `scale`, or `mean` and `sd`.

    Args:
        shape: The square of the mean over the standard deviation.
        scale: The mean over the shape; one over the rate.
        mean: The mean, before any cut.
        sd: The standard deviation, before any cut.
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    moments, a, b = _either("gamma", {"mean": mean, "sd": sd}, {"shape": shape, "scale": scale})
    if moments:
        a, b = (_positive("mean", a) / b) ** 2, b * b / a
    return NamedLaw(_stated("gamma", shape=a, scale=b), _stats().gamma(a, 0, b), lower, upper)


def pareto(
    *, shape: float, scale: float, loc: float = 0, lower: _Maybe = None, upper: _Maybe = None
) -> NamedLaw:
    """P(X > x) = ((x - loc) / scale)^-shape, from x = loc + scale on.

    Args:
        shape: The tail index. The mean is infinite at 1 or less.
        scale: The distance from `loc` to the least value.
        loc: A shift.
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.

    Returns:
        The law, to give to `Problem` as an input.
    """
    label = _stated("pareto", shape=shape, scale=scale, loc=loc)
    return NamedLaw(label, _stats().pareto(shape, loc, scale), lower, upper)


def discrete(*, values: Sequence[float], probabilities: Sequence[float]) -> NamedLaw:
    """A law on a few values.

    Args:
        values: The values, each given once.
        probabilities: That of the value in the same place. They add up to 1.

    Returns:
        The law, to give to `Problem` as an input.
    """
    if not (np.ndim(values) == np.ndim(probabilities) == 1 and len(values) == len(probabilities)):
        raise WorstCaseError("values and probabilities must be two lists of the same length.")
    atoms = {
        real_number("a value", v): real_number("a probability", p)
        for v, p in zip(values, probabilities, strict=True)
    }
    if len(atoms) < len(values):
        raise WorstCaseError("a value appears twice.")
    if min(atoms.values(), default=-1) < 0 or abs(sum(atoms.values()) - 1) > 1e-8:
        raise WorstCaseError("probabilities must add up to 1, and none may be negative.")
    label = f"discrete({', '.join(f'{value:g}: {share:g}' for value, share in atoms.items())})"
    law = _stats().rv_discrete(values=np.array([atom for atom in atoms.items() if atom[1]]).T)
    return NamedLaw(label, law, None, None)


def constant(*, value: float) -> Margin:
    """An input that does not vary.

    Args:
        value: Its value.

    Returns:
        The law, to give to `Problem` as an input.
    """
    return Constant(real_number("value", value))


def scipy(name: str, /, *, lower: _Maybe = None, upper: _Maybe = None, **parameters: float) -> Any:
    """The law `scipy.stats.<name>`.

    Args:
        name: As in "genpareto".
        lower: A value below which the law is cut off.
        upper: A value above which the law is cut off.
        **parameters: The law's shapes, `loc` and `scale`, by SciPy's own names.

    Returns:
        The law, to give to `Problem` as an input.
    """
    laws = scipy_laws()
    if name not in laws:
        raise WorstCaseError(f'SciPy has no law "{name}". {suggestion(name, laws)}')
    required = (laws[name].shapes or "").replace(",", " ").split()
    allowed = [*required, "loc", *["scale"] * hasattr(laws[name], "pdf"), "lower", "upper"]
    check_keys(f"SciPy's {name}", parameters, required, allowed)
    shown = ", ".join(f"{key}={real_number(key, value):g}" for key, value in parameters.items())
    return NamedLaw(f"scipy.{name}({shown})", laws[name](**parameters), lower, upper)


def data(
    path: str | PathLike[str],
    /,
    *,
    column: str,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Margin:
    """The observations in a column of a CSV or xlsx file. Results report empty and hidden cells.

    Args:
        path: The file.
        column: The column's heading.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.

    Returns:
        The law, to give to `Problem` as an input.
    """
    from worstcase.core.files.table import read_table

    table = read_table(path, [column], sheet, decimal)
    numbers = table.numbers(column)
    values, source = numbers[~np.isnan(numbers)], f'column "{column}" of {Path(path).name}'
    if not len(values):
        raise WorstCaseError(f'{fspath(path)}: column "{column}" holds no numbers.')
    margin, notes = Observations(values, source), table.notes
    if empty := len(numbers) - len(values):
        gaps = f"{empty:,} of the {len(numbers):,} cells in {source} are empty, and left out."
        notes = [gaps, *notes]
    margin.note = " ".join(notes)
    return margin


def _stats() -> Any:
    from scipy import stats

    return stats


def _stated(law: str, **parameters: object) -> str:
    """The law's label, once its parameters are checked."""
    numbers = {key: _checked(key, value) for key, value in parameters.items()}
    return f"{law}({', '.join(f'{key}={value:g}' for key, value in numbers.items())})"


def _either(law: str, first: dict[str, _Maybe], second: dict[str, _Maybe]) -> tuple[Any, ...]:
    """Whether the `first` set of parameters was given, and the values of the set that was."""
    given = {key: value for key, value in (first | second).items() if value is not None}
    if given.keys() not in (first.keys(), second.keys()):
        raise WorstCaseError(
            f"{law} takes either {' and '.join(first)}, or {' and '.join(second)}; it got "
            f"{' and '.join(given) or 'neither'}."
        )
    return given.keys() == first.keys(), *(_checked(key, value) for key, value in given.items())


def _checked(key: str, value: object) -> float:
    number = real_number(key, value)
    return _positive(key, number) if key in _POSITIVE else number


def _positive(key: str, value: float) -> float:
    if value <= 0:
        raise WorstCaseError(f"{key} must be positive, not {value:g}.")
    return value


def _width(lower: float, upper: float) -> float:
    if upper <= lower:
        raise WorstCaseError(f"lower={lower:g} must be less than upper={upper:g}.")
    return upper - lower


def _peak(lower: float, mode: float, upper: float) -> float:
    if not 0 <= (peak := (mode - lower) / _width(lower, upper)) <= 1:
        raise WorstCaseError(f"mode={mode:g} must lie from lower={lower:g} to upper={upper:g}.")
    return peak
