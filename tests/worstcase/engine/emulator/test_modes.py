import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from worstcase.engine.emulator import rounds
from worstcase.engine.emulator.gaussian_process import Emulator

ROWS = np.random.default_rng(1).normal(size=(200, 4))
NORMALS = {f"x{k}": stats.norm() for k in range(10)}


def three_modes(x):
    return np.max([x[:, 0] + 0.1 * x[:, 1] ** 2, x[:, 1] - x[:, 2], x[:, 3] - x[:, 0]], axis=0)


def fitted(model, runs=90):
    x = 1.3 * np.random.default_rng(0).normal(size=(4, runs))
    return Emulator(x, model(x.T))


@pytest.mark.parametrize(("sign", "runs"), [(1, 90), (-1, 90), (1, 450)])
def test_the_kinks_between_modes_are_kept(sign, runs):
    emulator = fitted(lambda x: sign * three_modes(x), runs)
    assert (emulator.modes.sign, len(emulator.modes.processes)) == (sign, 3)
    assert emulator(ROWS) == pytest.approx(sign * three_modes(ROWS), abs=0.01)


def test_a_smooth_output_has_one_mode():
    assert len(fitted(lambda x: np.sin(x[:, 0]) + x[:, 1] * x[:, 2]).modes.processes) == 1


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(-100, 100), st.integers(-100, 100))
def test_units_do_not_matter(input_power, output_power):
    x = 10.0**input_power * np.random.default_rng(0).normal(size=(4, 50))
    emulator = Emulator(x, 10.0**output_power * np.abs(x[0] - x[1]) / 10.0**input_power)
    found = emulator(10.0**input_power * ROWS) / 10.0**output_power
    assert found == pytest.approx(np.abs(ROWS[:, 0] - ROWS[:, 1]), abs=1e-3)


def test_a_constant_output_and_repeated_rows_are_fitted():
    assert fitted(lambda x: np.full(len(x), 0.1))(ROWS) == pytest.approx(0.1)
    x = np.random.default_rng(0).integers(2, size=(4, 60)).astype(float)
    assert Emulator(x, x[0] * x[1] + x[2])(x.T) == pytest.approx(x[0] * x[1] + x[2], abs=0.01)


def test_a_mode_that_few_runs_have_met_is_in_doubt():
    def model(x):
        return np.maximum(x[:, 0], 5 * (x[:, 1] - 2.6))

    emulator = fitted(model, 120)
    known, little_known = emulator.predictive_std(np.array([[2.0, -2, 0, 0], [0, 3.5, 2, -2]]))
    assert little_known > 100 * known


def hidden_modes(x):
    """The first mode is nearly always the largest, yet it makes only a third of the tail."""
    steep = 3 * (x[:, 5:9].sum(axis=1) / 2 - 3.9)
    return np.max([x[:, :5].sum(axis=1) / np.sqrt(5) - 3.9, steep, 9 * (x[:, 9] - 3.9)], axis=0)


def test_modes_that_are_hidden_at_the_median_are_found():
    problem = wc.Problem(hidden_modes, NORMALS)
    truth = 1 - stats.norm.cdf(3.9) ** 3
    options = {"surrogate": True, "budget": 250, "seed": 0}
    found = wc.evaluate(problem, wc.Probability(above=0), **options)
    assert (found.low, found.high) == pytest.approx((truth, truth), rel=0.2)
    found = wc.evaluate(problem, wc.Quantile(1 - truth), **options)
    assert (found.low, found.high) == pytest.approx((0, 0), abs=0.08)


@pytest.mark.parametrize(("threshold", "reach"), [(1.5, 3), (3.7, 4.3), (50, 5.3)])
def test_the_first_runs_go_only_as_deep_as_the_event(threshold, reach):
    batches = []
    problem = wc.Problem(lambda x: batches.append(x.copy()) or x[:, 0], NORMALS)
    quantity = wc.Probability(above=threshold)
    with warnings.catch_warnings(action="ignore"):  # that no failure was found
        wc.evaluate(problem, quantity, surrogate=True, budget=100, n=2**14, seed=0)
    assert reach - 0.4 < np.abs(np.vstack(batches)[:40]).max() < reach


def test_a_checkpoint_whose_first_runs_are_one_step_resumes(tmp_path, monkeypatch):
    """Released versions wrote such checkpoints for a probability."""
    problem = wc.Problem(lambda x0, x1: x0 + x1, {"x0": stats.norm(), "x1": stats.norm()})
    options = {"surrogate": True, "budget": 30, "n": 2**14, "seed": 0, "checkpoint": tmp_path / "c"}
    with monkeypatch.context() as patch:
        patch.setattr(rounds, "_FAR_SHARE", 0)
        first = wc.evaluate(problem, wc.Probability(above=5), **options)
    assert wc.evaluate(problem, wc.Probability(above=5), **options) == first
