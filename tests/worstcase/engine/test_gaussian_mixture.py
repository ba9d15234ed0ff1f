import numpy as np
import pytest
from scipy import stats

from worstcase.engine.sampling.gaussian_mixture import GaussianMixture


@pytest.mark.parametrize("d", [3, 8])  # full covariances, and spherical ones
def test_its_draws_and_weights_are_those_of_its_components(d):
    rng = np.random.default_rng(0)
    mixture = GaussianMixture.fitted(rng.normal(1, 1, (d, 300)), np.ones(300), 3)
    u = mixture.draw(rng.random(20_000), rng.normal(size=(d, 20_000)))
    assert u.mean(axis=1) == pytest.approx(mixture.shares @ mixture.means, abs=0.05)
    parts = zip(mixture.shares, mixture.means, mixture.factors, strict=True)
    density = sum(p * stats.multivariate_normal(m, f @ f.T).pdf(u.T) for p, m, f in parts)
    assert mixture.weights(u) == pytest.approx(stats.norm.pdf(u).prod(axis=0) / density, rel=1e-9)
    assert mixture.weights(u).mean() == pytest.approx(1, abs=0.1)
