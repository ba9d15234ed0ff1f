"""Laws that are fitted to observations. All records are simulated."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import worstcase as wc
from worstcase import laws
from worstcase.margins.extrapolation import beyond_the_data
from worstcase.margins.fit import SCORES
from worstcase.margins.margin import as_margin
from worstcase.problem.arguments import read_inputs
from worstcase.study.inputs import read_input

MAXIMA = stats.genextreme(-0.15, 5, 1).rvs(40, random_state=1)
LOSSES = stats.lomax(2).rvs(600, random_state=0)


@pytest.mark.parametrize(
    ("name", "family", "held"),
    [
        ("gev", stats.genextreme, {}),
        ("gumbel", stats.gumbel_r, {}),
        ("normal", stats.norm, {}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("exponential", stats.expon, {"floc": 0}),
        ("pareto", stats.pareto, {"floc": 0}),
        ("scipy.logistic", stats.logistic, {}),
    ],
)
def test_a_fit_has_scipys_likelihood_at_least(name, family, held):
    theirs = family(*family.fit(MAXIMA, **held)).logpdf(MAXIMA).sum()
    assert theirs - 1e-8 <= np.log(laws.fit(MAXIMA, name).pdf(MAXIMA)).sum() <= theirs + 1e-4


@pytest.mark.parametrize(("offset", "scale"), [(-1300, 500), (1e9, 10), (0, 1e-12)])
def test_a_fit_moves_with_the_units(offset, scale):
    wanted = stats.genextreme(*stats.genextreme.fit(MAXIMA)).ppf([0.5, 0.999])
    found = laws.fit(offset + scale * MAXIMA, "gev").ppf([0.5, 0.999])
    assert (found - offset) / scale == pytest.approx(wanted, rel=1e-3)


def test_the_label_has_a_p_value_that_allows_for_the_fitted_parameters():
    law = laws.fit(MAXIMA, "gumbel")
    theirs = stats.goodness_of_fit(stats.gumbel_r, MAXIMA, n_mc_samples=399, rng=0).pvalue
    assert law.fit.p_value == pytest.approx(theirs, abs=0.1)
    assert f"fitted to 40 observations (Anderson-Darling p = {law.fit.p_value:.2g})" in repr(law)
    assert not law.note
    assert (
        'Input "x": The normal law does not fit' in as_margin("x", laws.fit(LOSSES, "normal")).note
    )


def test_refits_of_a_normal_law_give_students_exact_interval():
    x = MAXIMA[:12]
    refits = laws.fit(x, "normal").fit.refits(4000, np.random.default_rng(0))
    factors = stats.nct(11, 2 * np.sqrt(12)).ppf([0.025, 0.975]) / np.sqrt(12)
    found = np.quantile(refits[:, SCORES == 2], [0.025, 0.975])
    assert (found - x.mean()) / x.std(ddof=1) == pytest.approx(factors, rel=0.04)


def test_refits_of_a_long_record_scatter_as_fishers_information_says():
    x = stats.gamma(3e5).rvs(5000, random_state=0)
    refits = laws.fit(x, "gamma").fit.refits(200, np.random.default_rng(0))
    means = refits @ (stats.norm.pdf(SCORES) * (SCORES[1] - SCORES[0]))
    assert means.std() == pytest.approx(np.sqrt(3e5 / 5000), rel=0.15)


def test_refits_keep_a_cut_and_follow_their_seed():
    fit = pickle.loads(pickle.dumps(laws.fit(MAXIMA, "gev", upper=30))).fit
    first, again = (fit.refits(20, np.random.default_rng(0)) for _ in range(2))
    assert np.array_equal(first, again)
    assert first.max() <= 30
    assert (np.diff(first) >= -1e-9).all()


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_a_pareto_tail_is_scipys_beyond_the_threshold_and_the_record_before_it(side, sign):
    law = laws.pareto_tail(sign * LOSSES, threshold=sign * 2, side=side)
    excesses = LOSSES[LOSSES > 2] - 2
    tail, share = stats.genpareto(*stats.genpareto.fit(excesses, floc=0)), len(excesses) / 600
    quantile, beyond = (law.isf, law.sf) if sign > 0 else (law.ppf, law.cdf)
    assert sign * quantile(1e-6) == pytest.approx(2 + tail.isf(1e-6 / share), rel=2e-3)
    assert beyond(quantile(1e-30)) == pytest.approx(1e-30, rel=1e-6, abs=0)
    assert sign * quantile(0.501) == np.quantile(LOSSES, 0.499, method="inverted_cdf")
    medians = sign * law.fit.refits(200, np.random.default_rng(0))[:, SCORES == 0]
    resampled = np.median(np.random.default_rng(0).choice(LOSSES, (400, 600)), axis=1)
    assert medians.std() == pytest.approx(resampled.std(), rel=0.2)


@pytest.mark.parametrize(("lower", "width"), [(0, 1), (-3e-12, 1e-11), (1e9, 7e8)])
@pytest.mark.parametrize("shapes", [(2, 3), (0.5, 0.5), (500, 2)])
def test_a_beta_on_known_ends_is_scipys(shapes, lower, width):
    x = stats.beta(*shapes).rvs(20, random_state=0)
    law = laws.fit(lower + width * x, "beta", lower=lower, upper=lower + width)
    theirs = stats.beta(*stats.beta.fit(x, floc=0, fscale=1))
    levels = [0, 0.01, 0.5, 0.99, 1]
    assert (law.ppf(levels) - lower) / width == pytest.approx(theirs.ppf(levels), abs=1e-5)
    assert "truncated" not in repr(law)


@pytest.mark.parametrize("name", ["uniform", "triang", "semicircular"])
@pytest.mark.parametrize("ends", [{"lower": 2}, {"upper": 9}, {"lower": 2, "upper": 9}])
def test_a_law_with_two_ends_keeps_those_that_are_given(name, ends):
    x = stats.beta(2, 3, 2, 7).rvs(20, random_state=0)
    law = laws.fit(x, name, **ends)
    found = dict(zip(["lower", "upper"], law.support(), strict=True))
    assert {key: found[key] for key in ends} == pytest.approx(ends)
    assert found["lower"] <= x.min() + 1e-6 < x.max() - 1e-6 <= found["upper"]
    refits = law.fit.refits(20, np.random.default_rng(0))
    assert ends.get("lower", -np.inf) <= refits.min() < refits.max() <= ends.get("upper", np.inf)


@pytest.mark.parametrize(
    ("name", "options", "seed"),
    [("beta", {"loc": 0}, 1), ("beta", {"upper": 1}, 4), ("arcsine", {}, 1), ("dgamma", {}, 1)],
)
def test_no_fit_collapses_onto_an_observation(name, options, seed):
    """The likelihood of each is unbounded. The record's own median is the reference."""
    x = stats.beta(2, 3).rvs(20, random_state=seed).round(2)
    law = laws.fit(x, name, **options)
    assert law.ppf(0.5) == pytest.approx(np.median(x), abs=0.1)
    assert (law.cdf(x + 1e-4) - law.cdf(x - 1e-4)).max() < 0.01
    assert "maximum product of spacings" in law.note


def test_the_product_of_spacings_is_scipys():
    x = stats.arcsine(1, 2).rvs(20, random_state=0)
    bounds = {"loc": (0.5, x.min()), "scale": (np.ptp(x), 3)}
    search = partial(optimize.differential_evolution, rng=0, tol=1e-6)
    loc, scale = stats.fit(stats.arcsine, x, bounds, method="mse", optimizer=search).params
    assert laws.fit(x, "arcsine").support() == pytest.approx((loc, loc + scale), abs=1e-3)


def test_the_default_threshold_leaves_a_tenth():
    assert "fitted to the 60 above" in repr(laws.pareto_tail(LOSSES))


def test_a_question_far_beyond_the_record_is_warned_of():
    inputs = read_inputs({"sea": laws.fit(MAXIMA, "gumbel"), "wind": stats.norm(), "o": MAXIMA})
    assert beyond_the_data(inputs, 0.01) == []
    (warning,) = beyond_the_data(inputs, 1e-4)
    assert 'Input "sea" is fitted to 40 observations' in warning
    assert "1 in 10,000" in warning


def test_a_study_file_fits_a_column(tmp_path):
    rows = [f"{k};{x}".replace(".", ",") for k, x in enumerate(MAXIMA)]
    (tmp_path / "sea.csv").write_text("\n".join(["year;level", *rows, "40;NA"]))
    source = {"data": "sea.csv", "column": "level"}
    law = read_input({"law": "Gumbel", **source}, tmp_path.joinpath)
    assert law.ppf(0.99) == pytest.approx(stats.gumbel_r(*stats.gumbel_r.fit(MAXIMA)).ppf(0.99))
    assert 'column "level" of sea.csv' in repr(law)
    assert "1 of the 41 cells" in law.note
    tail = read_input({"law": "pareto_tail", "threshold": 5, **source}, tmp_path.joinpath)
    assert tail.threshold == 5
    with pytest.raises(wc.WorstCaseError, match='when fitted to data, has no parameter "shape"'):
        read_input({"law": "gev", "shape": 0, **source}, tmp_path.joinpath)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: laws.fit(MAXIMA[:9], "gev"), "at least 10"),
        (lambda: laws.fit([2] * 20, "gev"), "are 2, so no law fits"),
        (lambda: laws.fit([*MAXIMA, np.nan], "gev"), "1 of the 41 observations to fit are missing"),
        (lambda: laws.fit("gev", MAXIMA), "observations come first"),
        (lambda: laws.fit(MAXIMA, "gumble"), 'Did you mean "gumbel"'),
        (lambda: laws.fit(MAXIMA, "poisson"), "is discrete"),
        (lambda: laws.fit(MAXIMA - 5, "lognormal"), "lies above 0"),
        (lambda: laws.fit(MAXIMA, "genpareto", loc=5), "lies above 5"),
        (lambda: laws.fit(MAXIMA, "beta", lower=0, upper=6), "lies below 6"),
        (lambda: laws.fit([0, *MAXIMA], "beta", lower=0, upper=20), "lies above 0, and 1 of"),
        (lambda: laws.fit([-999, *MAXIMA], "gamma"), "lies above 0.* a code for a missing value"),
        (lambda: laws.fit(MAXIMA, "gev", loc=0), "none to hold"),
        (lambda: laws.fit(-(LOSSES[:30] ** 2), "gev"), "no maximum of the likelihood"),
        (lambda: laws.fit([0] * 20 + [1, 2, 3, 9], "gev"), "no maximum of the likelihood"),
        (lambda: laws.fit(MAXIMA, "gumbel", upper=6), "beyond lower or upper"),
        (lambda: laws.fit(LOSSES, "normal", lower=0), "lower and upper cut"),
        (lambda: laws.pareto_tail(LOSSES, threshold=1e3), "0 of the 600 observations lie above"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        make()


def test_scipys_pareto_with_a_fitted_location_has_the_records_quantiles():
    record = 10 + 4 * np.random.default_rng(2).pareto(3, 300)
    law = laws.fit(record, "scipy.pareto")
    assert law.ppf([0, 0.5]) == pytest.approx(np.quantile(record, [0, 0.5]), rel=0.01)
