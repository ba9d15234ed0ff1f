"""The files and the reference that a problem's answers record."""

import hashlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import worstcase as wc
from worstcase.api.problem import checked
from worstcase.problem.provenance import provenance_of

NORMALS = dict.fromkeys("abc", stats.norm())
MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])


def total(x, weight=1):
    return weight * x.sum(axis=1)


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def test_every_file_that_was_read_has_its_digest(tmp_path):
    record = "v\n" + "\n".join(map(str, stats.expon.ppf(np.linspace(0.01, 0.99, 60))))
    paths = [tmp_path / name for name in ("fitted.csv", "tail.csv", "loss.csv", "x/fitted.csv")]
    paths[-1].parent.mkdir()
    for k, path in enumerate(paths):
        path.write_text(f"{record}\n0.{k + 1}")
    fitted, tail, loss, plain = (wc.laws.data(path, column="v") for path in paths)
    inputs = {
        "a": wc.laws.fit(fitted, "exponential"),
        "b": wc.laws.pareto_tail(tail),
        "c": wc.laws.compound(frequency=stats.poisson(2), severity=loss),
        "d": plain,
    }
    paths.append(tmp_path / "reference.csv")
    paths[-1].write_text(",a,b,c,d\na,1,.5,0,0\nb,.5,1,0,0\nc,0,0,1,0\nd,0,0,0,1\n")
    reference = wc.copulas.gaussian(paths[-1], inputs)
    paths += tmp_path / "matrix.csv", tmp_path / "joint.csv"
    paths[-2].write_text(",a,b\na,1,.4\nb,.4,1\n")
    paths[-1].write_text("c,d\n" + "".join(f"{k},{k * 7 % 30}\n" for k in range(30)))
    known = wc.knowledge.from_matrix(paths[-2], ["a", "b"], wc.Spearman)
    known |= wc.knowledge.from_observations(paths[-1], ["c", "d"])
    problem = wc.Problem(partial(total, weight=2), inputs, known=known, reference=reference)
    files = provenance_of(checked(problem)).files
    assert sorted(files.values()) == sorted(map(sha256, [*paths, __file__]))
    assert files["test_provenance.py"] == sha256(__file__)


@pytest.mark.parametrize("df", [None, 4])
def test_an_elliptical_reference_keeps_its_matrix(df):
    make = partial(wc.copulas.student, df=df) if df else wc.copulas.gaussian
    problem = wc.Problem(total, NORMALS, reference=make(MATRIX, inputs=NORMALS))
    record = provenance_of(checked(problem)).reference
    assert (record.measure, record.names) == ("correlation", ("a", "b", "c"))
    assert record.matrix == tuple(map(tuple, MATRIX))


def test_another_reference_keeps_its_taus():
    clayton = pv.Bicop(pv.BicopFamily.clayton, parameters=np.array([[2.0]]))
    problem = wc.Problem(total, dict.fromkeys("ab", stats.norm()), reference=clayton)
    record = provenance_of(checked(problem)).reference
    assert (record.measure, record.matrix) == ("tau", ((1, 0.5), (0.5, 1)))
