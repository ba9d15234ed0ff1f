"""Laws that are stated by their percentiles."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtri

import worstcase as wc
from worstcase import laws
from worstcase.margins.extrapolation import beyond_the_data
from worstcase.margins.margin import as_margin
from worstcase.problem.arguments import read_inputs
from worstcase.study.inputs import read_input

LEVELS = np.array([1e-9, 0.01, 0.1, 0.5, 0.9, 0.9999])
NORMAL = {p: ndtri(p) for p in (0.5, 0.9, 0.99)}


@pytest.mark.parametrize(
    ("law", "others", "twin"),
    [
        (laws.normal, {}, stats.norm(1200, 500)),
        (laws.normal, {"lower": 0}, stats.truncnorm(0.5, np.inf, -1, 2)),
        (laws.normal, {"lower": 1, "upper": 4}, stats.truncnorm(-2, 1, 3, 1)),
        (laws.lognormal, {}, stats.lognorm(5, scale=1e6)),
        (laws.gumbel, {}, stats.gumbel_r(1013, 558)),
        (laws.gamma, {}, stats.gamma(0.1, scale=3)),
        (laws.weibull, {"loc": 2}, stats.weibull_min(1.7, 2, 9)),
        (laws.weibull, {"upper": 3}, stats.truncweibull_min(2, 0, 1.5, scale=2)),
        (laws.uniform, {}, stats.uniform(7, 2)),
        (laws.triangular, {"mode": 2}, stats.triang(0.25, 1, 4)),
        (laws.triangular, {"mode": 1}, stats.triang(0, 1, 4)),
        (laws.pert, {"mode": 2}, stats.beta(2, 4, 1, 4)),
        (laws.beta, {"upper": 7}, stats.beta(0.6, 9, 0, 7)),
        (laws.gev, {"shape": 0.2}, stats.genextreme(-0.2, 3, 0.4)),
        (laws.pareto, {}, stats.pareto(1.5, scale=1e-12)),
        (laws.pareto, {"upper": 50}, stats.truncpareto(1.5, 25, scale=2)),
    ],
)
def test_any_two_percentiles_give_back_the_law_that_has_them(law, others, twin):
    for keys, levels in [("p5 p95", [0.05, 0.95]), ("p50 p99_5", [0.5, 0.995])]:
        found = law(**dict(zip(keys.split(), twin.ppf(levels), strict=True)), **others)
        assert found.ppf(LEVELS) == pytest.approx(twin.ppf(LEVELS), rel=1e-6, abs=0)
    stated = twin.ppf([0.1, 0.9])
    found = law(p10=stated[0], p90=stated[1], **others)
    assert found.ppf(LEVELS) == pytest.approx(twin.ppf(LEVELS), rel=1e-6)
    margin = as_margin("x", found)
    for table in (margin, margin.portable):
        assert table(ndtri([0.1, 0.9])) == pytest.approx(stated, rel=1e-6, abs=0)


@pytest.mark.parametrize("law", [laws.triangular, laws.pert])
def test_a_truncated_law_keeps_its_mode_and_percentiles(law):
    found = law(p10=1.5, mode=4, p90=12, truncate_lower=0)
    assert found.ppf([0, 0.1, 0.9]) == pytest.approx([0, 1.5, 12])
    x = np.linspace(0, 12, 1201)
    assert x[found.pdf(x).argmax()] == pytest.approx(4)


@settings(max_examples=25)
@given(
    st.lists(st.integers(1, 999), min_size=2, max_size=7, unique=True),
    st.lists(st.floats(0.01, 100), min_size=8, max_size=8),
    st.booleans(),
    st.booleans(),
)
def test_any_percentiles_are_met_by_a_rising_law_within_its_bounds(levels, gaps, below, above):
    p, x = np.sort(levels) / 1000, np.cumsum(gaps)[: len(levels) + 1]
    low, high = (0 if below else -np.inf), (x[-1] if above else np.inf)
    law = laws.percentiles(dict(zip(p, x[:-1], strict=True)), lower=low, upper=high)
    assert law.ppf(p) == pytest.approx(x[:-1], rel=1e-9)
    assert law.cdf(x[:-1]) == pytest.approx(p, rel=1e-9)
    values = law.at(np.linspace(-3.5, 3.5, 2001))
    assert (values[1:] >= values[:-1]).all()
    assert low <= values[0] < values[-1] <= high


@pytest.mark.parametrize(
    ("ends", "twin"),
    [
        ({}, stats.norm(3, 2)),
        ({"lower": 1}, stats.lognorm(0.8, 1, 5)),
        ({"lower": 1, "upper": 5}, stats.johnsonsb(0.5, 1.5, 1, 4)),
    ],
)
def test_the_tails_are_the_documented_ones(ends, twin):
    law = laws.percentiles({p: twin.ppf(p) for p in (0.05, 0.5, 0.9)}, **ends)
    assert as_margin("x", law)(ndtri(LEVELS)) == pytest.approx(twin.ppf(LEVELS), rel=1e-6)
    assert law.sf(twin.isf(1e-9)) == pytest.approx(1e-9, rel=1e-5, abs=0)


def test_one_percentile_gives_an_exponential_law():
    assert laws.exponential(p95=3 * np.log(20)).ppf(LEVELS) == pytest.approx(-3 * np.log1p(-LEVELS))
    twin = stats.truncexpon(2, 1, 3)
    cut = laws.exponential(p50=twin.median(), lower=1, upper=7)
    assert cut.ppf(LEVELS) == pytest.approx(twin.ppf(LEVELS))


@pytest.mark.parametrize(
    ("twin", "levels", "options"),
    [
        (stats.lomax(2.5, scale=1e-15), [0.5, 0.9, 0.99, 0.995], {"lower": 0}),
        (stats.genpareto(0.1, -50, 2), [0.1, 0.5, 0.9], {}),
        (stats.pareto(0.8, scale=1e12), [0.5, 0.995], {}),
        (stats.pareto(3, loc=-4), [0.5, 0.995], {"lower": -4}),
        (stats.lomax(3), [0.5, 0.9], {"tail_index": 3}),
    ],
)
def test_a_pareto_tail_gives_back_scipys_on_either_side(twin, levels, options):
    rare = np.array([4e-3, 1e-4, 1e-15])
    law = laws.percentiles({p: twin.ppf(p) for p in levels}, tail="pareto", **options)
    assert law.ppf(levels) == pytest.approx(twin.ppf(levels), rel=1e-9, abs=0)
    assert as_margin("x", law)(-ndtri(rare)) == pytest.approx(twin.isf(rare), rel=1e-6, abs=0)
    assert law.sf(twin.isf(rare)) == pytest.approx(rare, rel=1e-6, abs=0)
    assert (np.diff(law.at(np.linspace(-3, 6, 2001))) > 0).all()
    turned = {"upper": -options["lower"]} if "lower" in options else options
    stated = {1 - p: -twin.ppf(p) for p in levels}
    mirror = laws.percentiles(stated, tail="pareto", side="lower", **turned)
    assert mirror.ppf(rare) == pytest.approx(-twin.isf(rare), rel=1e-6, abs=0)
    assert mirror.cdf(-twin.isf(rare)) == pytest.approx(rare, rel=1e-6, abs=0)


def two_losses(**options):
    stated = {p: stats.lomax(2, scale=10).ppf(p) for p in (0.5, 0.9, 0.99, 0.995)}
    law = laws.percentiles(stated, lower=0, **options)
    return wc.Problem(lambda a, b: a + b, {"a": law, "b": law})


def test_a_pareto_tail_gives_the_worst_quantile_of_the_pareto_laws():
    """Two equal laws with a falling density have the worst 2 F^-1((1 + level) / 2) (Makarov)."""
    found = wc.bounds(two_losses(tail="pareto"), wc.Quantile(0.995), seed=0)
    assert found.attained == pytest.approx(2 * 10 * (0.0025**-0.5 - 1), rel=0.005)


def test_every_answer_warns_of_a_question_beyond_the_percentiles():
    problem, level = two_losses(), wc.Quantile(0.995)
    said = 'beyond the percentiles stated for "a", "b" (p50 to p99.5)'
    with pytest.warns(UserWarning, match=re.escape(said)):
        wc.evaluate(problem, level, seed=0)
    for answer in (wc.search, wc.bounds, wc.stress):
        assert sum(said in text for text in answer(problem, level, seed=0).warnings) == 1


@pytest.mark.parametrize(
    ("law", "tail", "side", "warns"),
    [
        (laws.lognormal(p50=1, p99_5=9), 1 - 0.99, 1, True),
        (laws.lognormal(p50=1, p99_5=9), 0.05, 1, False),
        (laws.lognormal(p50=1, p99_5=9), 0.05, -1, True),
        (laws.lognormal(p10=1, p90=9), 0.5, 1, False),
        (laws.lognormal(mean=1, sd=9), 1e-6, 1, False),
        (laws.compound(stats.poisson(25), laws.gamma(p50=1, p99_9=9)), 0.01, 1, True),
    ],
)
def test_the_warning_follows_the_last_percentile_on_the_side_asked(law, tail, side, warns):
    inputs = read_inputs({"a": law, "b": stats.norm()})
    assert len(beyond_the_data(inputs, tail, side)) == warns


def test_percentiles_in_a_study_file():
    entry = {"law": "percentiles", "p05": 1, "p50": 2, "p97_5": 4, "p99": {"9": 9}, "lower": 0}
    assert read_input(entry, None).ppf([0, 0.05, 0.5, 0.975, 0.999]) == pytest.approx(
        [0, 1, 2, 4, 9]
    )
    named = read_input({"law": "lognormal", "p5": 1, "p99": {"5": 7}}, None)
    assert named.ppf([0.05, 0.995]) == pytest.approx([1, 7])
    entry = {"law": "percentiles", "p90": 10, "p99": 100, "tail": "pareto", "tail_index": 1}
    assert read_input(entry, None).ppf(0.999) == pytest.approx(1000)
    with pytest.raises(wc.WorstCaseError, match="negative_binomial takes no percentiles"):
        read_input({"law": "negative_binomial", "p5": 1, "p95": 2}, None)
    with pytest.raises(wc.WorstCaseError, match='no parameter "median"'):
        read_input({"law": "percentiles", "p5": 1, "median": 2}, None)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: laws.lognormal(p10=9, p90=3), "p10 is the low value.*oil and gas"),
        (lambda: laws.percentiles({0.1: 9, 0.5: 5, 0.9: 3}), "oil and gas"),
        (lambda: laws.normal(p10=3, p90=3), "both 3"),
        (lambda: laws.normal(p10=3), 'takes two percentiles.*it got "p10"'),
        (lambda: laws.normal(p5=1, p50=2, p95=3), 'two percentiles.*"percentiles" meets any'),
        (lambda: laws.exponential(p5=1, p95=3), "takes one percentile"),
        (lambda: laws.normal(p5=1, p05=2), "given twice"),
        (lambda: laws.normal(P10=1, P90=2), "as p10. p10 is the low value"),
        (lambda: laws.normal(p025=1, p975=2), "For 2.5%, write p2_5"),
        (lambda: laws.normal(men=1, sd=2), 'no parameter "men". Did you mean "mean"'),
        (lambda: laws.pert(p90=6.87, p99_5=8.8, mode=3.96), "more than one pert law"),
        (lambda: laws.beta(p5=0.5, p95=2), "no values above 1"),
        (lambda: laws.percentiles(NORMAL, tail="pareto"), "thin out.*tail_index"),
        (lambda: laws.percentiles(NORMAL, tail="pareto", upper=9), "has no end"),
        (lambda: laws.percentiles(NORMAL, tail="heavy"), 'one of "pareto"'),
        (lambda: laws.percentiles(NORMAL, tail_index=3), 'add tail="pareto"'),
        (lambda: laws.percentiles(NORMAL, tail="pareto", tail_index=0), "must be positive"),
        (lambda: laws.percentiles({0.1: -1, 0.9: 1}, tail="pareto"), "third percentile"),
        (lambda: laws.normal(mean=3), 'needs "sd"'),
        (lambda: laws.normal(p10=1, p90=3, sd=1), "both by percentiles and by sd"),
        (lambda: laws.pert(p10=1, mode=2, p90=3, lower=0), "use truncate_lower"),
        (lambda: laws.lognormal(p10=0, p90=3), "lies above 0"),
        (lambda: laws.normal(p10=1, p90=3, lower=1), "no values below 1"),
        # Cut at 0, a normal law has a p90 of at most log(0.1) / log(0.9) = 21.9 times its p10.
        (lambda: laws.normal(p10=1, p90=23, lower=0), "no normal law has"),
        # The right triangle on (0, 1) has 1 - sqrt(0.9) and 1 - sqrt(0.1) as its percentiles.
        (lambda: laws.triangular(p10=0.0513167, mode=-0.1, p90=0.683772), "mode lies from .* to"),
        (lambda: laws.percentiles({0.5: 1}), "two or more"),
        (lambda: laws.percentiles({10: 1, 90: 2}), "For 10%, write 0.1"),
        (lambda: laws.percentiles({"p10": 1, 0.1: 2}), "given twice"),
        (lambda: laws.percentiles({"p0": 1, "p50": 2}), "ends of a law are lower and upper"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        make()
