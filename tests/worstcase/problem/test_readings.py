"""Each statement beside what a law shows."""

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from vines import from_vinecop
from worstcase.api.problem import checked
from worstcase.joint import VineLaw
from worstcase.problem.readings import ScoreSample, readings_of

AB = "a", "b"
NORMALS = dict.fromkeys("abc", stats.norm())
RHO = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
"""Its first pair has a tau of 1/3."""


def gaussian(tau):
    return wc.copulas.pair("gaussian", tau)


def read(law, **options):
    (reading,) = readings_of(checked(wc.Problem(np.sum, NORMALS, **options)), law)
    return reading


def weighted_sample():
    """Draw independent scores, and weight them to the Gaussian law."""
    z = 1.3 * np.random.default_rng(0).standard_normal((60_000, 3))
    weights = stats.multivariate_normal(cov=RHO).pdf(z) / stats.norm(0, 1.3).pdf(z).prod(axis=1)
    return ScoreSample(z.T, weights)


@pytest.mark.parametrize(
    "law",
    [VineLaw(from_vinecop(wc.copulas.gaussian(RHO, NORMALS))), weighted_sample()],
    ids=["vine", "sample"],
)
@pytest.mark.parametrize(
    ("stated", "value", "is_met", "is_at_limit"),
    [
        (wc.Pearson(0, 0.5), 0.5, True, True),
        (wc.Tau(0, 0.2), 1 / 3, False, False),
        (wc.JointTail(0, 0.9, level=0.5), 2 / 3, True, False),
        (wc.Between(None, gaussian(1 / 3)), 1 / 3, True, True),
        (wc.Between("independent", gaussian(0.7)), 1 / 3, True, False),
        ("independent", 1 / 3, False, False),
        (wc.Increasing(), 1 / 3, True, False),
        (gaussian(0.2), 1 / 3 - 0.2, False, False),
    ],
    ids=str,
)
def test_a_statement_is_read_in_its_own_measure(law, stated, value, is_met, is_at_limit):
    reading = read(law, known={AB: stated})
    assert reading.value == pytest.approx(value, abs=0.015)
    assert (reading.inputs, reading.is_met, reading.is_at_limit) == (AB, is_met, is_at_limit)


def test_blocks_are_linked_by_their_extremes_too():
    assert read(weighted_sample(), independent=["c"]).is_met
    z = np.random.default_rng(0).standard_normal((3, 20_000))
    z[2] = np.copysign(z[0], z[2])
    assert "extremes are linked" in read(ScoreSample(z), independent=["c"]).shown
    assert not read(ScoreSample(z), known={("a", "c"): wc.Increasing()}).is_met


def test_a_sample_does_not_claim_to_show_a_limit():
    assert read(weighted_sample(), known={AB: wc.UpperTail(0, 0.1)}).is_met is None
