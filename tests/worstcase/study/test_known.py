"""The keys of a study for independence, envelopes and monotone pairs."""

import numpy as np
import pytest
from click.testing import CliRunner

from worstcase.cli import main

HEAD = 'model = "model.py:total"\nquantity = { quantile = 0.9 }\n'
INPUTS = "[inputs]\n" + "".join(
    f'{name} = {{ law = "normal", mean = 0, sd = 1 }}\n' for name in "abc"
)
PAIR = '[[known]]\npair = ["a", "b"]\n'


@pytest.fixture
def check(tmp_path):
    (tmp_path / "model.py").write_text("def total(x):\n    return x.sum(axis=1)\n")
    (tmp_path / "taus.csv").write_text(",a,b,c\na,1,0.4,0\nb,0.4,1,0\nc,0,0,1\n")
    rows = np.random.default_rng(0).random((40, 2))
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,b", comments="")

    def run(sections, top=""):
        (tmp_path / "study.toml").write_text(HEAD + top + "\n" + INPUTS + sections)
        done = CliRunner().invoke(main, ["check", str(tmp_path / "study.toml")])
        return done.exit_code, " ".join(done.output.split())

    return run


@pytest.mark.parametrize(
    ("sections", "shown"),
    [
        (PAIR + "independent = true", "a ~ b independence"),
        (PAIR + "decreasing = true", "a ~ b decreasing dependence"),
        (PAIR + 'between = { low = "independent" }', "a ~ b positive dependence"),
        (
            PAIR + 'between.high = { family = "clayton", tau = 0.4, rotation = 180 }',
            "a copula of at most Clayton 180 (tau 0.4)",
        ),
        (
            '[[known]]\nmatrix = "taus.csv"\nmeasure = "tau"\nzeros = "independent"',
            "independent of each other: a, b; c. Known from the matrix taus.csv: a ~ b Kendall's",
        ),
        (
            '[[known]]\nlow_matrix = "independent"\nhigh_matrix = "taus.csv"\nmeasure = "tau"',
            "a ~ b a copula from independence to Gaussian (tau 0.4) a ~ c independence",
        ),
        (
            '[[known]]\ntau_margin = 0.1\n[reference]\nmatrix = "taus.csv"\nfamily = "gaussian"\n'
            'measure = "tau"',
            "a ~ b a copula from Gaussian (tau 0.3) to Gaussian (tau 0.5)",
        ),
        (
            '[[known]]\nband = "rows.csv"\ncolumns = ["a", "b"]\nconfidence = 0.9',
            "inside the 90% confidence band of 40 observations",
        ),
    ],
)
def test_the_check_describes_each_kind(check, sections, shown):
    status, text = check(sections)
    assert status == 0
    assert shown in text


def test_independent_blocks_are_a_key_at_the_top(check):
    assert "independent of each other: a, c; b." in check("", 'independent = [["a", "c"]]')[1]
    assert "belongs at the top of the file" in check('independent = ["a"]')[1]
    assert "belongs in a [[known]] entry" in check("", "increasing = true")[1]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (PAIR + 'independent = ["c"]', "belongs at the top of the file"),
        (PAIR + "between = [0.1, 0.3]", "between: write it as { low = ..., high = ... }"),
        (PAIR + "between = {}", "it needs a low end, a high end or both"),
        (PAIR + "between = { high = 0.3 }", 'high: must be "independent", or a family and a tau'),
        (PAIR + 'between.high = { family = "gumbel" }', "between: high: tau: this key is missing"),
        (PAIR + 'between.high = { family = "frank", tau = 0.95 }', "out of the frank family"),
        (PAIR + 'high = "independent"', "write an envelope as between ="),
        (PAIR + "increasing = false", "it states nothing"),
        (PAIR + "increasing = true\ndecreasing = true", "Only independence is both"),
        ("[[known]]\ntau_margin = 0.1", "add a [reference]"),
        ('[[known]]\nhigh_matrx = "taus.csv"', 'Did you mean "high_matrix"'),
        ('[[known]]\nlow_matrix = "independent"\nmeasure = "tau"', "must be a matrix"),
        ('[[known]]\ndata = "rows.csv"\nband = true', "band names the file itself"),
    ],
)
def test_a_slip_is_named_without_python(check, sections, message):
    status, text = check(sections)
    assert status != 0
    assert message in text
    assert not any(word in text for word in ("wc.", "None", "True", "Between("))
