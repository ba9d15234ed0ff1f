"""`copulas`: the copula that an analyst uses today, from a matrix, loadings or observations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from vines.exchange import to_bicop
from worstcase.analyses.options import read_flag
from worstcase.core.diagnostics import warn
from worstcase.core.errors import WorstCaseError
from worstcase.files.digests import digests_of
from worstcase.files.options import Missing, TableOptions
from worstcase.files.table import source_name
from worstcase.joint.elliptical import EllipticalLaw
from worstcase.knowledge.measures import Measure, Pearson
from worstcase.knowledge.pair_copula import read_pair_copula
from worstcase.knowledge.tables import TableWarning, read_repair
from worstcase.margins.inputs import Inputs
from worstcase.problem.arguments import read_inputs
from worstcase.problem.copulas.elliptical import read_df, read_elliptical
from worstcase.problem.copulas.fitting import fitted
from worstcase.problem.copulas.loadings import read_factor_law
from worstcase.problem.copulas.observations import read_observations
from worstcase.problem.reference import pair_lines, pair_records, read_reference

if TYPE_CHECKING:
    import pyvinecopulib as pv


def gaussian(
    correlation: Any,
    inputs: Mapping[str, Any] | Iterable[str],
    measure: type[Measure] | None = None,
    *,
    repair: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
) -> pv.Vinecop:
    """Build the Gaussian copula of a correlation matrix.

    An input for which the matrix has no entry is independent of the others, and other blanks are
    filled in so as to add the least dependence. A warning says so.

    Args:
        correlation: A CSV or xlsx file or a DataFrame, labelled with the inputs' names, or an array
            in their order. It may be full or one triangle.
        inputs: From name to margin, as in `Problem`. Their names alone will do, except for
            `Pearson`; the inputs are then taken as continuous.
        measure: What the entries are: `Tau`, `Spearman` or `Pearson`, which the inputs then have.
            Default: the copula's own parameter, the correlation of their normal scores.
        repair: Whether a matrix that no such copula gives the inputs moves to the nearest that one
            does, in the Frobenius norm. A warning lists each change, and so does a search's result.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.
        missing: The numbers and texts that stand for a blank, such as [-99, "?"].

    Returns:
        A `pyvinecopulib.Vinecop` whose variable k + 1 is input k, constants included. As a
        reference it may have 5,000 inputs. The library's own methods work for up to 500.

    >>> import worstcase as wc
    >>> copula = wc.copulas.gaussian([[1, 0.5], [0.5, 1]], ["a", "b"], wc.Tau)
    >>> copula.get_parameters(0, 0).round(4).item()
    0.7071
    """
    checked = _inputs(inputs, measure)
    options = TableOptions(sheet, decimal, missing)
    found = read_elliptical(correlation, checked, measure, None, options, read_repair(repair))
    warn(
        [one for one in (*found.notes, found.repair, *found.choices) if one], category=TableWarning
    )
    return _elliptical(found.law, checked, correlation, found.repair)


def student(
    correlation: Any,
    inputs: Mapping[str, Any] | Iterable[str],
    df: float,
    measure: type[Measure] | None = None,
    *,
    repair: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
) -> pv.Vinecop:
    """Build the Student copula of a correlation matrix. Its extremes coincide even at 0.

    Blanks, and inputs for which the matrix has no entry, are treated as in `gaussian`.

    Args:
        correlation: A matrix in any form that `gaussian` takes.
        inputs: From name to margin, as in `Problem`. Their names alone will do, except for
            `Pearson`; the inputs are then taken as continuous.
        df: The degrees of freedom, above 0. The fewer, the more the extremes coincide.
        measure: What the entries are: `Tau`, `Spearman` or `Pearson`, which the inputs then have.
            Default: the copula's own parameter.
        repair: Whether a matrix that no such copula gives the inputs moves, as in `gaussian`.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.
        missing: The numbers and texts that stand for a blank, such as [-99, "?"].

    Returns:
        A `pyvinecopulib.Vinecop` whose variable k + 1 is input k, constants included. As a
        reference it may have any `df`. The library's own methods, a group and FORM need one from 2
        to 52 less the number of inputs in the matrix.

    >>> import worstcase as wc
    >>> copula = wc.copulas.student([[1, 0.5], [0.5, 1]], ["a", "b"], 3, wc.Spearman)
    >>> copula.get_parameters(0, 0).round(3).ravel().tolist()
    [0.537, 3.0]
    """
    df = read_df(df)
    checked = _inputs(inputs, measure)
    options = TableOptions(sheet, decimal, missing)
    found = read_elliptical(correlation, checked, measure, df, options, read_repair(repair))
    warn(
        [one for one in (*found.notes, found.repair, *found.choices) if one], category=TableWarning
    )
    return _elliptical(found.law, checked, correlation, found.repair)


def factor(
    loadings: Any, inputs: Mapping[str, Any] | Iterable[str], df: float | None = None
) -> pv.Vinecop:
    """Build a Gaussian or Student factor copula, for any number of inputs.

    Each input's variable is its loadings times common, uncorrelated factors, plus noise of its own.
    So two inputs' correlation is the sum of the products of their loadings: one loading of
    sqrt(0.2) for all gives every pair 0.2.

    Args:
        loadings: One number for all random inputs; a dict from name to one number, or to a list
            with one for each factor; an array with a row for each input; or a Series or DataFrame
            whose index is the inputs' names. The squares of a row must add to 1 at most. An input
            that has no row is independent of the others, with a warning.
        inputs: From name to margin, as in `Problem`, or their names alone.
        df: The degrees of freedom of a Student copula, above 0. Default: the Gaussian copula.

    Returns:
        A `pyvinecopulib.Vinecop`, for a `reference` or for `evaluate`. The library's own methods
        have the limits that `gaussian` and `student` give.

    >>> import worstcase as wc
    >>> copula = wc.copulas.factor({"a": 0.8, "b": 0.5}, ["a", "b"])
    >>> copula.get_parameters(0, 0).round(4).item()
    0.4
    """
    df = None if df is None else read_df(df)
    checked = _inputs(inputs)
    law, notes = read_factor_law(loadings, checked, df)
    warn(notes, category=TableWarning)
    return _elliptical(law, checked, None)


def fit(
    observations: Any,
    inputs: Mapping[str, Any] | Iterable[str],
    *,
    columns: Sequence[str] | None = None,
    families: Sequence[str] | None = None,
    show: bool = True,
    sheet: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
) -> pv.Vinecop:
    """Fit a vine copula to the ranks of joint observations. The same data give the same vine.

    pyvinecopulib selects it: the trees by Kendall's tau (Dissmann and others, 2013), and each
    pair's family by AIC. Tied values count as the interval of ranks that they share. A pair rests
    on the rows in which its cells are filled. Any warning, such as of a likely code for a missing
    value or of serial dependence, comes again in each result that has the vine as its reference.

    Args:
        observations: A CSV or xlsx file, a DataFrame or a dict, with columns named after inputs, or
            an array with a row for each observation and columns in the order of the inputs.
        inputs: From name to margin, as in `Problem`, or their names alone. One that has no column
            is independent of the others, with a warning.
        columns: The inputs to fit, and the order of an array that has just their columns. The
            others are independent. Default: all that have a column.
        families: Those to choose from, by pyvinecopulib's names, such as "indep", "gumbel" and
            "bb1". Default: all, with the nonparametric "tll".
        show: Whether to print the pair copulas that were chosen.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.
        missing: The numbers and texts that stand for a missing value, such as [-999, "Ice"], or a
            dict of such lists by column.

    Returns:
        A `pyvinecopulib.Vinecop` whose variable k + 1 is input k, constants included. Its `nobs`
        counts the rows with two or more cells filled.
    """
    checked = _inputs(inputs)
    show = read_flag("show", show)
    options = TableOptions(sheet, decimal, missing)
    members, values, notes = read_observations(observations, checked, columns, options)
    source = source_name(observations, "the observations")
    copula, fit_notes = fitted(values, members, checked, families, source)
    warn([*notes, *fit_notes], category=TableWarning)
    reference = read_reference(copula, checked, ())
    if show:
        lines = pair_lines(pair_records(reference, checked.names))
        print(f"The copula is {reference}.", *lines, sep="\n")
    return _named(copula, checked, observations, fit_notes=[*notes, *fit_notes])


def pair(family: str, tau: float, rotation: int | None = None) -> pv.Bicop:
    """Build the copula of a pair from its family and its Kendall's tau.

    Args:
        family: "gaussian", "clayton", "gumbel", "frank" or "joe"; or, with the second parameter in
            brackets, "student(4)" for 4 degrees of freedom, "bb1(...)" or "bb8(...)".
        tau: Kendall's tau. One that the family cannot reach is refused, with its range.
        rotation: For a family with unlike tails: 0 or 180 for a positive tau, where 180 exchanges
            the tails; 90 or 270 for a negative tau, which reverse the first or the second input.
            Default: 0 or 90.

    Returns:
        A `pyvinecopulib.Bicop`, for an end of `Between`, a group of two, or a reference.

    >>> import worstcase as wc
    >>> copula = wc.copulas.pair("clayton", -0.5)
    >>> copula.rotation, copula.parameters.item(), copula.tau
    (90, 2.0, -0.5)
    """
    return to_bicop(read_pair_copula(family, tau, rotation))


def _named(
    copula: pv.Vinecop, inputs: Inputs, table: object, fit_notes: Sequence[str]
) -> pv.Vinecop:
    from worstcase.problem.copulas.named import named

    return named(copula, inputs.names, "", fit_notes, digests_of(table))


def _elliptical(
    law: EllipticalLaw, inputs: Inputs, table: object, repair_note: str = ""
) -> pv.Vinecop:
    from worstcase.problem.copulas.named import elliptical_copula

    return elliptical_copula(law, inputs.names, repair_note, digests_of(table))


def _inputs(inputs: Mapping[str, Any] | Iterable[str], measure: object = None) -> Inputs:
    if isinstance(inputs, Mapping | str) or not isinstance(inputs, Iterable):
        return read_inputs(inputs)  # type: ignore[arg-type]
    from scipy.stats import norm

    if measure is Pearson:
        raise WorstCaseError(
            "A Pearson correlation depends on the margins, so inputs must be the dict from name to "
            "law, and not only the names."
        )
    names = [name if isinstance(name, str) else None for name in inputs]
    if None in names or len(set(names)) < len(names):
        raise WorstCaseError("inputs must be a dict from name to law, or a list of distinct names.")
    return read_inputs(dict.fromkeys(map(str, names), norm()))
