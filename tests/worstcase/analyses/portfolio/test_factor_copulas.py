"""Factor copulas by bucket: their draws, and their calibration to statements."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from vines import PairCopula, parse_family
from vines.measures import JointExceedance
from worstcase.analyses.portfolio.buckets import partition
from worstcase.analyses.portfolio.calibration import FactorCalibration
from worstcase.analyses.portfolio.curves import CORRELATIONS, FactorRule, curve
from worstcase.analyses.portfolio.roles import roles_in
from worstcase.joint.buckets import BucketLaw, CommonCause, FactorLink
from worstcase.problem.arguments import check_problem

COPULAS = [
    CommonCause(0.1, 0.4),
    PairCopula.from_tau(parse_family("gumbel"), 0.15),
    PairCopula.from_tau(parse_family("clayton"), 0.15, 180),
    PairCopula.from_tau(parse_family("student(4)"), 0.15),
]
NAMES = tuple("abcdefg")
LAWS = dict.fromkeys(NAMES[:3], stats.bernoulli(0.2)) | dict.fromkeys(NAMES[3:], stats.gamma(3))


def draws(law, rows=2**15):
    return law.scores(stats.norm.ppf(stats.qmc.Sobol(law.dimension, rng=0).random(rows).T))


def test_a_common_cause_binds_its_share_of_rows_and_inverts():
    link = FactorLink(CommonCause(0.05, 0.6), -1)
    factor, level = stats.norm.ppf(stats.qmc.Sobol(2, rng=0).random(2**14).T)
    z = link.scores(factor, level)
    assert stats.kstest(z, "norm").statistic < 0.003
    cut = stats.norm.isf(0.05)
    assert np.mean(z[factor > cut] < -cut) == pytest.approx(0.6 + 0.4 * 0.05, abs=0.01)
    assert link.levels(factor, z) == pytest.approx(level, abs=1e-8)
    assert stats.kendalltau(factor, -z).statistic == pytest.approx(link.copula.tau, abs=0.002)


def test_a_curve_with_no_link_is_the_bivariate_normal_law():
    statistic = JointExceedance((2.0, 3.0), (1, 1), 1.0)
    values = curve(statistic, (None, None), FactorRule()).values
    for place in (450, 512, 700, 900):
        r = CORRELATIONS[place]
        law = stats.multivariate_normal(cov=[[1, r], [r, 1]], abseps=1e-12)
        assert values[place] == pytest.approx(law.cdf([-2, -3]), rel=1e-4)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.sampled_from(COPULAS), st.floats(0.2, 0.5), st.floats(-0.15, 0.15))
def test_a_calibrated_law_meets_the_statements_in_its_own_draws(copula, within, across):
    first, second = NAMES[:3], NAMES[3:]
    known = {first: wc.Pearson(within), (first, second): wc.Spearman(across), "t": wc.Sd(4.5)}
    problem = check_problem(wc.Sum(), LAWS, known=known, totals={"t": second})
    roles = roles_in(problem)
    buckets = partition(problem.inputs, roles.others, roles.forms, roles.blocks)
    links = FactorLink(copula, 1), FactorLink(copula, -1 if across < 0 else 1)
    law = FactorCalibration(buckets, links).nearest(np.zeros((2, 2))).law(np.arange(1.0, 8))
    z = draws(BucketLaw.from_record(law.record(), 7))
    assert max(stats.kstest(row, "norm").statistic for row in z) < 0.01
    x = problem.inputs.values(z)
    assert np.corrcoef(x[:3])[np.triu_indices(3, 1)] == pytest.approx(within, abs=0.02)
    assert stats.spearmanr(x.T).statistic[:3, 3:] == pytest.approx(across, abs=0.02)
    assert x[3:].sum(axis=0).std() == pytest.approx(4.5, rel=0.01)


@pytest.mark.parametrize(
    ("field", "value", "fault"),
    [
        ("members", [0, 0], "overlap"),
        ("loadings", [1.5], "out of range"),
        ("loadings", [], "cut"),
        ("common_cause", (0.1, 1.0), "out of range"),
    ],
)
def test_a_damaged_law_is_refused(field, value, fault):
    (record,) = BucketLaw(((0, 1),), np.array([[0.8]]), (FactorLink(COPULAS[0], 1),)).record()
    setattr(record, field, value)
    with pytest.raises(wc.WorstCaseError, match=fault):
        BucketLaw.from_record([record], 2)
