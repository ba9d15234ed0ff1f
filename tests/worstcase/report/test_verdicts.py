"""Verdicts, on the sum of two standard normal inputs.

Its 99% quantile is 3.290 under independence, 4.653 if they are comonotone, and at worst
2 ndtri(0.995) = 5.152 (Makarov, 1981).
"""

import json
import math
from dataclasses import replace

import openpyxl
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from worstcase.analyses import doubts
from worstcase.cli import main
from worstcase.core.criterion import verdict
from worstcase.core.diagnostics import Diagnostic
from worstcase.engine.emulator.summary import ANY_LAW, Emulation
from worstcase.report.json_summary import as_data

PASS, FAIL, OPEN = "pass", "fail", "undecided"
INPUTS = {"a": stats.norm(), "b": stats.norm()}
QUICK = {"families": ["gaussian"], "n": 2**14, "seed": 0, "bounds": True, "advice": False}


@pytest.fixture(scope="module")
def problem():
    return wc.Problem(wc.Sum(), INPUTS)


@pytest.fixture(scope="module")
def result(problem):
    return wc.search(problem, wc.Quantile(0.99), **QUICK)


@pytest.fixture(scope="module")
def stress(problem):
    return wc.stress(problem, wc.Quantile(0.99), radii=[0.001, 0.01], n=2**14, seed=0)


def judged(answer, acceptable, code=None, **changes):
    if code:
        changes["diagnostics"] = (Diagnostic(code, "A warning."),)
    return replace(answer, quantity=replace(answer.quantity, acceptable=acceptable), **changes)


def words(*arguments, **changes):
    return list(judged(*arguments, **changes).verdicts.values())


@given(st.lists(st.floats(allow_nan=False), min_size=2, max_size=2), st.floats(-1e300, 1e300))
def test_a_verdict_holds_for_every_value_of_the_interval(ends, acceptable):
    low, high = sorted(ends)
    word = verdict(low, high, acceptable, 1)
    assert word == {2: PASS, 1: OPEN, 0: FAIL}[sum(end <= acceptable for end in ends)]
    assert verdict(-high, -low, -acceptable, -1) == word


def test_each_rung(result, stress):
    assert result.verdicts == {}
    assert judged(result, 4).verdicts == {"independence": PASS, "vine": FAIL, "any": FAIL}
    assert words(result, 3) == [FAIL, FAIL, FAIL]
    assert words(result, 5) == [PASS, PASS, FAIL]
    assert words(result, 5.2) == [PASS, PASS, PASS]
    assert words(result, result.worst.value) == [PASS, OPEN, FAIL]
    assert "Another may fail" in " ".join(str(judged(result, 5)).split())
    between = (stress.curve[0.001].value + stress.curve[0.01].value) / 2
    expected = {"reference": PASS, "0.001": PASS, "0.01": FAIL, "any": FAIL}
    assert judged(stress, between).verdicts == expected


def test_the_sense_decides_the_side(problem):
    low = wc.bounds(problem, wc.Quantile(0.01), seed=0)
    assert (words(low, -5.2), words(low, -5.1), words(low, 0)) == ([PASS], [FAIL], [FAIL])
    assert "must be at least -5.2" in str(judged(low, -5.2))


def test_only_a_limit_passes_any_law_and_only_a_law_fails_it(result):
    wide = replace(result.ladder, attained=4.8, limit=5.5)
    assert [words(result, x, ladder=wide)[-1] for x in (4.7, 5.2, 5.5)] == [FAIL, OPEN, PASS]
    endless = replace(wide, limit=None)
    assert [words(result, x, ladder=endless)[-1] for x in (4.7, 1e9)] == [FAIL, OPEN]
    assert words(result, 6, "limit_passed")[-1] == OPEN
    assert words(result, 6, "ladder_failed", ladder=None) == [PASS, PASS, OPEN]


def test_a_law_that_ignores_a_statement_fails_nothing():
    known = wc.Problem(wc.Sum(), INPUTS, known={("a", "b"): "independent"})
    ignoring = wc.bounds(known, wc.Quantile(0.99), seed=0)
    assert (words(ignoring, 4), words(ignoring, 6)) == ([OPEN], [PASS])


def test_warnings_void_their_numbers(result, stress):
    assert words(result, 4, "emulator_poor") == [OPEN] * 3
    assert words(result, 5, "attaining_law_misses")[-1] == OPEN
    assert words(result, 4, "attaining_law_misses")[-1] == FAIL  # by the vine
    assert words(result, 4, "envelope_widened") == [PASS, OPEN, FAIL]
    assert words(result, 5, "search_out_of_budget") == [PASS, OPEN, FAIL]
    assert words(result, 6, "heavy_tail") == [PASS] * 3  # by the limit
    assert '"heavy_tail"' in judged(result, 4, "heavy_tail").table("verdicts").reason[0]
    of_the_sweep = Diagnostic("heavy_tail", "A warning.", figures="the sweep's points")
    assert words(result, 4, diagnostics=(of_the_sweep,)) == [PASS, FAIL, FAIL]
    assert words(stress, 5, unsupported=(0.01,)) == [PASS, PASS, OPEN, FAIL]
    assert words(stress, 3.4, "statement_held_on_a_grid")[1:3] == [OPEN, OPEN]
    rough = Emulation(100, 20, {ANY_LAW: 0.3}, (), "")
    assert words(result, 5, emulation=rough)[-1] == OPEN


def test_a_vine_does_not_pass_beside_a_reference_that_fails(result):
    reference = wc.Estimate(5, 4.95, 5.05)
    assert words(result, 4.9, reference=reference, ladder=None) == [FAIL, OPEN]


def test_each_voiding_code_is_documented(request):
    page = (request.config.rootpath / "docs/reference/diagnostics.md").read_text("utf-8")
    codes = set().union(*(one for one in vars(doubts).values() if isinstance(one, set)))
    assert {code for code in codes if f"`{code}`" not in page} == set()


def test_a_probability_in_years(problem, tmp_path):
    quantity = wc.Probability(above=6, events_per_year=4, acceptable_return_period=50)
    wc.bounds(problem, quantity, seed=0).save(tmp_path / "bounds.json")
    found = wc.load(tmp_path / "bounds.json")
    assert found.quantity == quantity
    assert found.quantity.acceptable == 1 / 200
    worst = 2 * stats.norm.sf(3)
    limit = found.table("reliability").iloc[-1]
    expected = [worst, stats.norm.isf(worst), 4 * worst, 1 / (4 * worst)]
    expected.append(stats.norm.ppf(math.exp(-4 * worst)))
    assert list(limit[1:]) == pytest.approx(expected, rel=0.01)
    assert as_data(found)["verdicts"][0]["verdict"] == PASS
    assert str(found).startswith("Verdict")
    found.to_excel(tmp_path / "tables.xlsx")
    assert openpyxl.load_workbook(tmp_path / "tables.xlsx")["verdicts"]["B2"].value == PASS


def test_a_return_period_is_a_level():
    level = wc.Quantile(return_period=100, events_per_year=3.2, acceptable=0)
    assert (str(level), level.bare) == ("100-year level", wc.Quantile(1 - 1 / 320))
    assert eval(f"wc.{level!r}") == level
    low = wc.ExpectedShortfall(return_period=1e4, events_per_year=1, lower=True)
    assert (low.alpha, low.default_sense) == (1e-4, "min")
    assert str(low) == "expected shortfall beyond the 10,000-year low level"
    # Released checkpoints hold these texts.
    assert repr(wc.Mean(acceptable=1).bare) == "Mean()"
    assert (
        repr(wc.Probability(above=1, acceptable=0.1).bare) == "Probability(above=1.0, below=None)"
    )


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        (wc.Quantile, {"return_period": 100}, "needs events_per_year"),
        (wc.Quantile, {"return_period": 0.2, "events_per_year": 3}, "longer than"),
        (wc.Quantile, {"return_period": 1.5, "events_per_year": 1}, "no tail"),
        (wc.Quantile, {"return_period": 1e30, "events_per_year": 1}, "too long"),
        (wc.Quantile, {"alpha": 0.9, "return_period": 10}, "not both"),
        (wc.Quantile, {"alpha": 0.9, "events_per_year": 0}, "above 0"),
        (wc.Mean, {"acceptable": math.nan}, "finite"),
        (wc.Probability, {"above": 0, "acceptable": 100}, "acceptable_return_period"),
    ],
)
def test_bad_quantities(kind, keywords, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        kind(**keywords)


def test_the_flag(tmp_path, monkeypatch):
    monkeypatch.setattr("worstcase.report.folder.draw", lambda _: {})
    study = tmp_path / "study.toml"

    def run(criterion, *flags, section="[bounds]\nadvice = false"):
        normal = '{ law = "normal", mean = 0, sd = 1 }'
        study.write_text(
            f'model = "sum"\n[quantity]\nquantile = 0.99\n{criterion}\n'
            f"[inputs]\na = {normal}\nb = {normal}\n{section}\nseed = 0"
        )
        return CliRunner().invoke(main, ["run", str(study), "--overwrite", "--json", *flags])

    assert "needs an acceptable value" in run("", "--require-pass").stderr
    refused = run("acceptable = 5", "--rung", "vine")
    assert (refused.exit_code, (tmp_path / "results").exists()) == (2, False)
    failed = run("acceptable = 5", "--require-pass")
    assert (failed.exit_code, json.loads(failed.stdout)["verdicts"][0]["verdict"]) == (4, FAIL)
    assert '<td class="fail">' in (tmp_path / "results/report.html").read_text("utf-8")
    search = '[search]\nn = 16384\nfamilies = ["gaussian"]\nadvice = false'
    assert run("acceptable = 5", "--rung", "vine", section=search).exit_code == 0
