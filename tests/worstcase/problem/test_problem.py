import re

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import worstcase as wc
from worstcase.margins.margin import as_margin

Q99 = wc.Quantile(0.99)
XY = {"x": stats.norm(), "y": stats.norm()}
SCORES = np.random.default_rng(0).uniform(-5, 5, 20_000)


class OnlyPpf:
    def ppf(self, u):
        return -2 * np.log1p(-u)


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (stats.lognorm(2), stats.lognorm(2)),
        (stats.lomax(0.5), stats.lomax(0.5)),
        (stats.triang(0.3, 49, 2), stats.triang(0.3, 49, 2)),
        (stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
        (ot.Gumbel(558, 1013), stats.gumbel_r(1013, 558)),
        (OnlyPpf(), stats.expon(scale=2)),
    ],
)
def test_a_margin_and_its_saved_form_follow_the_law(law, same):
    margin = as_margin("x", law)
    assert stats.norm.ppf(same.cdf(margin(SCORES))) == pytest.approx(SCORES, abs=1e-6)
    error = np.abs(stats.norm.ppf(same.cdf(margin.portable(SCORES))) - SCORES)
    assert error[np.abs(SCORES) < 3.5].max() < 5e-5
    assert error.max() < 2e-3


@pytest.mark.parametrize("law", [stats.poisson(3), stats.bernoulli(0.01), stats.randint(0, 300)])
def test_a_discrete_margin_keeps_its_atoms(law):
    margin, z = as_margin("x", law), SCORES / 2
    exact = law.ppf(stats.norm.cdf(z))
    assert np.array_equal(margin(z), exact)
    assert np.array_equal(margin.portable(z), margin.portable(z).round())
    assert np.mean(margin.portable(z) != exact) < 0.003


def test_a_score_of_nine_through_a_gumbel_margin():
    # -log(-log Phi(9)); the probability itself rounds to 1.
    assert as_margin("x", stats.gumbel_r())(np.array([9.0])) == pytest.approx(43.628, abs=5e-4)


def test_every_kind_of_input_in_one_search():
    inputs = {
        "count": stats.poisson(2),
        "fixed": 100,
        "seen": [0, 10, 20, 30],
        "ot": ot.Uniform(0, 1),
    }
    result = wc.search(wc.Problem(lambda x: x.sum(axis=1), inputs), wc.Quantile(0.9), seed=0)
    assert result.worst.value >= 4 + 100 + 30 + 0.89  # the sum of the 90% quantiles
    assert all("fixed" not in pair for pair in result.influence)
    x = result.sample(1000, seed=0)
    assert (set(x[:, 1]), set(x[:, 2])) == ({100}, {0, 10, 20, 30})


def writes_into_its_argument(x):
    x[:, 0] -= 2 * x[:, 1]
    x[:, 1] = np.nan
    return x[:, 0]


@pytest.mark.parametrize(
    ("model", "vectorized"),
    [
        (writes_into_its_argument, True),
        (lambda y, x: x - 2 * y, True),
        (lambda x: (x[:, 0] - 2 * x[:, 1])[:, None], True),
        (lambda row: row[0] - 2 * row[1], False),
        (lambda x, y: float(x) - 2 * float(y), False),
    ],
)
def test_every_way_to_write_a_model_gives_one_answer(model, vectorized):
    plain = wc.search(wc.Problem(lambda x: x[:, 0] - 2 * x[:, 1], XY), Q99, budget=10**5, seed=0)
    found = wc.search(wc.Problem(model, XY, vectorized), Q99, budget=10**5, seed=0)
    assert (found.worst, found.steps) == (plain.worst, plain.steps)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_output_is_counted_and_shown(bad):
    with pytest.raises(wc.WorstCaseError) as caught:
        wc.search(wc.Problem(lambda x, y: np.where(x > y, bad, x + y), XY), Q99, seed=0)
    found = re.search(r"for ([\d,]+) of the 8,192 .* x=(\S+), y=(\S+)\. ", str(caught.value))
    assert int(found[1].replace(",", "")) == pytest.approx(4096, abs=100)
    assert float(found[2]) > float(found[3])


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_model_that_raises_is_shown_with_the_row(vectorized):
    def model(x, y):
        if np.any(x > 3):
            raise ZeroDivisionError("too high")
        return x + y

    with pytest.raises(
        wc.WorstCaseError, match=r"ZeroDivisionError\('too high'\) at x=[34]\."
    ) as e:
        wc.search(wc.Problem(model, XY, vectorized), Q99, seed=0)
    assert isinstance(e.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: x, r"returned shape \(8192, 2\)"),
        (lambda x: x.sum(), r"returned shape \(\)"),
        (lambda x: x[0] + x[1], "vectorized=False"),
        (lambda x: None, "must return real numbers"),
        (lambda x: x[:, 0] * 1j, "must return real numbers"),
    ],
)
def test_a_wrong_output_is_refused(model, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.search(wc.Problem(model, XY), Q99, seed=0)


@pytest.mark.parametrize(
    ("inputs", "pairs", "message"),
    [
        (XY, [("x", "Y")], '"Y" .* is not an input. Did you mean "y"'),
        (XY, [("x", "x")], "to itself"),
        (XY, ("x", "y"), "A pair is two input names"),
        (XY, [], "pairs is empty"),
        (XY | {"c": 1}, [("x", "c")], "is a constant"),
        (XY | {"y": stats.norm}, None, '"y" is an unfrozen law'),
        (XY | {"y": stats.Normal}, None, '"y" is an unfrozen law'),
        (XY | {"y": stats.norm(0, -1)}, None, '"y" gives nan'),
        (XY | {"y": [1, np.nan, 2]}, None, "1 of the 3 observations"),
        (XY | {"y": "normal"}, None, '"y" must be a frozen SciPy law'),
        (XY | {"y": 3}, None, "at least two random inputs"),
        ([stats.norm(), stats.norm()], None, "must be a dict"),
        (dict.fromkeys(map(str, range(100_001)), 1), None, "past the limit of 100,000"),
    ],
)
def test_bad_problems_are_refused(inputs, pairs, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.Problem(lambda rows: rows[:, 0], inputs, pairs=pairs)


def test_a_misnamed_parameter_is_pointed_out():
    with pytest.raises(wc.WorstCaseError, match=r'no parameter for "y".*no input called "z"'):
        wc.Problem(lambda x, z: x, XY)


@pytest.mark.parametrize("analysis", [wc.search, wc.evaluate])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, y: x + np.max(y, 0), "changes with the other rows"),
        (lambda x, y: x + np.random.default_rng().normal(size=len(y)), "two outputs for the same"),
    ],
)
def test_a_model_that_is_no_function_of_its_row_is_refused(analysis, model, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        analysis(wc.Problem(model, XY), Q99, seed=0)
