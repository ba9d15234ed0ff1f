"""A model can change although its code does not. The worst q99 of x + k y is 2.3263 (1 + k)."""

import shutil

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import worstcase as wc
from tests.paths import SAMPLES

Q99 = wc.Quantile(0.99)
XY = {"x": stats.norm(), "y": stats.norm()}
PLAIN = {"n": 2**12, "families": ["gaussian"], "seed": 0}
EMULATED = PLAIN | {"surrogate": True, "budget": 30}


@pytest.mark.parametrize("options", [EMULATED, PLAIN], ids=["runs", "progress"])
def test_a_change_in_what_the_model_reads_is_seen(tmp_path, options):
    gain, path = {"k": 1}, tmp_path / "c"
    problem = wc.Problem(lambda x, y: x + gain["k"] * y, XY)
    first, again = (wc.search(problem, Q99, checkpoint=path, **options) for _ in "ab")
    assert (again.worst, again.warnings) == (first.worst, first.warnings)
    gain["k"] = 10
    with pytest.raises(wc.WorstCaseError, match="no longer gives the stored outputs"):
        wc.search(problem, Q99, checkpoint=path, **options)
    gain["k"] = 1  # nothing was lost
    assert wc.search(problem, Q99, checkpoint=path, **options).worst == first.worst
    gain["k"] = 10
    path.unlink()
    found = wc.search(problem, Q99, checkpoint=path, **options)
    assert found.worst.value == pytest.approx(25.59, rel=0.01)


def test_a_noisy_model_resumes_with_a_warning_unless_it_has_moved(tmp_path):
    rng, offset = np.random.default_rng(0), [0]
    problem = wc.Problem(lambda x, y: x + y + offset[0] + 0.01 * rng.normal(), XY, vectorized=False)
    options = EMULATED | {"checkpoint": tmp_path / "c"}
    wc.search(problem, Q99, **options)
    assert "does not repeat its outputs" in wc.search(problem, Q99, **options).warnings[-1]
    offset[0] = 1
    with pytest.raises(wc.WorstCaseError, match="differs in its model"):
        wc.search(problem, Q99, **options)


def test_runs_stored_under_a_margin_that_was_since_corrected_are_used(tmp_path):
    """Version 0.1 wrote this file, and took each upper quantile of the binomial 1 too low."""
    path, rows = tmp_path / "c", []
    shutil.copy(SAMPLES / "checkpoint-v1-binomial.sqlite", path)

    def search(law):
        problem = wc.Problem(lambda x, y: rows.extend(x) or x + y, {"x": law, "y": stats.norm()})
        return wc.search(problem, Q99, surrogate=True, budget=30, n=2**14, checkpoint=path, seed=0)

    result = search(ot.Binomial(16, 0.75))
    assert result.worst.value == pytest.approx(16 + 2.3263, abs=0.05)
    assert 'wrong quantiles of "x"' in " ".join(result.warnings)
    assert len(rows) == 2


def test_runs_stored_before_knowledge_added_default_families_are_used(tmp_path):
    """Version 0.1 wrote this file, with the default families."""
    path, rows = tmp_path / "c", []
    shutil.copy(SAMPLES / "checkpoint-v1-known.sqlite", path)
    problem = wc.Problem(lambda x, y: rows.extend(x) or x + y, XY, known={("x", "y"): wc.Tau(0)})
    options = {"surrogate": True, "budget": 30, "n": 2**14, "checkpoint": path, "seed": 0}
    # A Student pair with two degrees of freedom gives 3.74.
    assert wc.search(problem, Q99, **options).worst.value == pytest.approx(3.74, abs=0.1)
    assert len(rows) == 2


def test_past_runs_say_that_they_use_no_checkpoint(tmp_path):
    x = np.random.default_rng(0).normal(size=(2, 40))
    runs = wc.PastRuns({"x": x[0], "y": x[1], "load": x.sum(axis=0)}, "load")
    result = wc.search(wc.Problem(runs, XY), Q99, checkpoint=tmp_path / "c", **PLAIN)
    assert "no checkpoint was read or written" in result.warnings[-1]
