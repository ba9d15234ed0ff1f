import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, RationalQuadratic, WhiteKernel

from worstcase.engine.emulator.kriging import Kriging

X = np.random.default_rng(0).normal(size=(25, 3))
Y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]
NOISE = np.linspace(0, 0.05, len(Y))
PARAMETERS = np.log([2, 2, 2, 1.5, 0.4, 0.01])


def by_scikit_learn(keep):
    trend = 0.4 * DotProduct(0.1) + (100 - 0.4 * 0.1**2)
    kernel = trend + 1.5 * RationalQuadratic(np.sqrt(2), 1) + WhiteKernel(0.01)
    return GaussianProcessRegressor(kernel, alpha=NOISE[keep], optimizer=None).fit(X[keep], Y[keep])


def test_it_predicts_as_scikit_learn_does():
    rows = np.random.default_rng(1).normal(size=(3000, 3))  # more than one block
    mean, std = by_scikit_learn(slice(None)).predict(rows, return_std=True)
    process = Kriging(X, Y, NOISE, PARAMETERS)
    assert process.mean(rows) == pytest.approx(mean, abs=1e-6)
    assert process.std(rows) == pytest.approx(std, abs=1e-6)


def test_a_run_left_out_is_predicted_as_if_it_were_absent():
    mean, std = by_scikit_learn(slice(-1)).predict(X[-1:], return_std=True)
    means, stds = Kriging(X, Y, NOISE, PARAMETERS).left_out()
    assert (means[-1], stds[-1]) == pytest.approx((mean[0], std[0]), abs=1e-6)


def test_the_gradient_of_the_likelihood():
    loss = Kriging(X, Y, NOISE, None).negative_log_likelihood
    at = PARAMETERS + np.linspace(-0.5, 0.5, 6)
    slopes = approx_fprime(at, lambda parameters: loss(parameters)[0], 1e-6)
    assert loss(at)[1] == pytest.approx(slopes, abs=1e-3)
