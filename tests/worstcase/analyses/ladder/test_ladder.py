"""The ladder of a search. For two normals, Makarov's worst q of the sum is 2 z((1 + q) / 2)."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import worstcase as wc
from worstcase.analyses.bounds import brackets
from worstcase.analyses.ladder import default as default_ladder
from worstcase.cli import main
from worstcase.report import folder

Q90, Z90, MAKAROV = wc.Quantile(0.9), stats.norm.ppf(0.9), 2 * stats.norm.ppf(0.95)
QUICK = {"families": ["gaussian"], "n": 2**14, "seed": 0}
STUDY = """
model = "model.py:f"
quantity = { quantile = 0.9 }
inputs = { a = { law = "norm" }, b = { law = "norm" } }
[search]
advice = false
n = 4096
families = ["gaussian"]
seed = 0
"""


def words(found):
    return " ".join(str(found).split())


@pytest.fixture(scope="module")
def known(normals):
    problem = normals(2, known={("x0", "x1"): wc.Spearman(0, 0.2)})
    return wc.search(problem, Q90, bounds=True, advice=False, **QUICK)


@pytest.fixture
def altered(monkeypatch):
    """Makes each bracket a quick one, with the given fields changed."""
    real = brackets.bracket

    def alter(**changes):
        def bracket(evaluator, *arguments):
            with evaluator.allowing(brackets.least_rows(len(evaluator.inputs))):
                return real(evaluator, *arguments)._replace(warnings=(), **changes)

        monkeypatch.setattr(brackets, "bracket", bracket)

    return alter


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command on the study with further lines, and returns its JSON."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(folder, "draw", lambda result: {})  # figures are slow
    monkeypatch.setattr("worstcase.report.html.page", lambda *_: "")

    def command(more="", model="a + b", arguments=("run", "--overwrite")):
        Path("study.toml").write_text(STUDY + more)
        Path("model.py").write_text(f"import numpy as np\ndef f(a, b):\n    return {model}\n")
        outcome = CliRunner().invoke(main, [*arguments, "--json"], catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.stderr
        return json.loads(outcome.stdout)

    return command


def test_each_rung_names_its_laws(known):
    table = known.table("ladder")
    assert list(table.columns) == ["law", "value"]
    assert list(table["law"]) == [
        "independent",
        "worst vine found that obeys the knowledge",
        "comonotone",
        "any joint law that obeys the knowledge, attained",
        "any joint law that obeys the knowledge, limit",
        "any joint law, nothing known, attained",
        "any joint law, nothing known, limit",
    ]
    vine = Z90 * np.sqrt(2 + 4 * np.sin(np.pi * 0.2 / 6))
    expected = [Z90 * 2**0.5, vine, 2 * Z90, *[MAKAROV] * 4]
    assert list(table["value"]) == pytest.approx(expected, rel=0.02)
    assert known.ladder.vine.value == pytest.approx(2 * Z90, rel=0.01)
    assert known.ladder.constrained.attained <= known.ladder.attained <= known.ladder.limit
    assert "Over all joint laws that obey what is known, the worst 90% quantile" in words(known)


def test_the_ladder_is_saved_and_reported(known, tmp_path):
    known.save(tmp_path / "r.json")
    loaded = wc.load(tmp_path / "r.json")
    assert loaded.ladder == known.ladder
    loaded.report(tmp_path / "r.html")
    opening, rest = (tmp_path / "r.html").read_text("utf-8").split("</section>")
    assert "no dependence that agrees with what is known gives more" in opening
    assert "Over all joint laws that obey what is known" in rest
    assert "Failing rows are over-represented" in rest
    fields = json.loads((tmp_path / "r.json").read_text())
    fields["ladder"]["scatter"]["values"][0].pop()
    (tmp_path / "r.json").write_text(json.dumps(fields))
    with pytest.raises(wc.WorstCaseError, match="rows of the worst law are cut"):
        wc.load(tmp_path / "r.json")


def test_a_released_ladder_opens_and_claims_nothing_under_the_knowledge(known, tmp_path):
    known.save(tmp_path / "r.json")
    fields = json.loads((tmp_path / "r.json").read_text())
    fields["ladder"] = {k: fields["ladder"][k] for k in ("vine", "attained", "limit", "assumption")}
    del fields["why_no_ladder"]
    (tmp_path / "r.json").write_text(json.dumps(fields | {"version": 1}))
    old = wc.load(tmp_path / "r.json")
    assert "Over all joint laws, with nothing known" in words(old)
    assert len(old.table("ladder")) == 4
    assert "worst_law" not in folder.draw(old)


def test_a_restricted_search_with_nothing_known_has_one_pair_of_rungs(normals, altered):
    altered()
    result = wc.search(normals(3), Q90, max_pairs=1, bounds=True, advice=False, **QUICK)
    rungs = dict(result.table("ladder").to_numpy())
    assert rungs["worst vine found, with max_pairs=1"] == pytest.approx(Z90 * 5**0.5, rel=0.02)
    assert result.ladder.vine.value == pytest.approx(3 * Z90, rel=0.02)
    assert list(rungs)[2:] == ["comonotone", "any joint law, attained", "any joint law, limit"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_vine_counts_as_a_law_and_can_refute_a_limit(normals, altered, sign):
    quantity = wc.Quantile(0.5 + 0.4 * sign)
    altered(attained=sign * 1.0, limit=sign * 3.0)
    result = wc.search(normals(2), quantity, bounds=True, advice=False, **QUICK)
    assert result.ladder.attained == pytest.approx(sign * 2 * Z90, rel=0.01)
    assert (result.ladder.limit, result.warnings) == (sign * 3.0, ())
    altered(attained=sign * 1.0, limit=sign * 2.0)
    result = wc.search(normals(2), quantity, bounds=True, advice=False, **QUICK)
    assert result.ladder.attained == pytest.approx(sign * 2 * Z90, rel=0.01)
    assert result.ladder.limit is None
    assert "past the supposed limit" in result.warnings[-1]


def test_the_advised_joint_tail_is_low_enough_to_matter(normals):
    # The event has probability 2 * Phi(-3), all of which a laxer statement would still let through.
    quantity, options = wc.Probability(above=6), {"budget": 200_000, "seed": 0}
    free = wc.bounds(normals(2), quantity, **options)
    tail = free.table("joint_tails").iloc[0]
    known = {(tail["first"], tail["second"]): wc.JointTail(0, tail.suggested, level=tail.level)}
    bound = wc.bounds(normals(2, known=known), quantity, constrained=True, **options)
    assert bound.attained < 0.9 * free.attained


def test_ordered_inputs_stay_in_order_on_every_rung():
    def model(a, b):
        assert (a <= b).all()
        return a + b

    problem = wc.Problem(model, {"a": stats.norm(), "b": stats.norm(1)}, ordered=[("a", "b")])
    result = wc.search(problem, Q90, bounds=True, budget=400_000, **QUICK)
    assert result.ladder.constrained is None
    assert result.worst.low <= result.ladder.attained <= MAKAROV + 1.001
    assert "that keep the order" in words(result)


def test_one_budget_covers_the_search_and_the_ladder(normals, untouchable):
    rows = []
    problem = normals(
        2, lambda x: rows.append(len(x)) or x.sum(axis=1), known={("x0", "x1"): wc.Spearman(0, 0.2)}
    )
    result = wc.search(problem, Q90, bounds=True, budget=200_000, families=["gaussian"], seed=0)
    assert sum(rows) == result.model_calls <= 200_000
    assert result.ladder.attained == pytest.approx(MAKAROV, rel=0.03)
    assert result.ladder.vine is None
    with pytest.raises(wc.WorstCaseError, match=r"ladder alone needs.*surrogate=True"):
        wc.search(untouchable, Q90, bounds=True, budget=1000)


def test_an_emulated_ladder_has_its_error_and_no_limit(normals, altered):
    altered()
    result = wc.search(normals(2), Q90, bounds=True, surrogate=True, budget=30, **QUICK)
    assert (result.model_calls, result.ladder.limit) == (30, None)
    assert result.ladder.attained == pytest.approx(MAKAROV, rel=0.05)
    assert result.emulation.error["attaining"] < 0.01
    assert "the emulator's error is put at" in words(result)


def test_a_plain_search_says_how_to_get_the_ladder(flood_result):
    assert flood_result.ladder is None
    assert "bounds=True adds the ladder" in str(flood_result)


def test_a_few_discrete_inputs_get_the_exact_answer_unasked():
    # Ten events of 0.004 can come three at a time with probability 0.0133, and four with just 0.01.
    inputs = {f"x{k}": stats.bernoulli(0.004) for k in range(10)}
    result = wc.search(wc.Problem(lambda x: x.sum(axis=1), inputs), wc.Quantile(0.99), **QUICK)
    assert "Over all joint laws, the worst 99% quantile is 3:" in words(result)
    assert not result.settings.bounds


def test_the_command_adds_the_ladder_without_changing_the_search(run):
    default, plain = run(), run("bounds = false")
    assert default["ladder"]["attained"] == pytest.approx(MAKAROV, rel=0.01)
    assert "Over all joint laws" in default["any_law"]
    assert (plain["ladder"], plain["worst"]) == (None, default["worst"])
    with_it, without = (run(more, arguments=["check"]) for more in ("", "bounds = false"))
    assert with_it["expected_rows"] > without["expected_rows"]


def test_a_checkpoint_serves_with_or_without_the_default_ladder(run, altered):
    altered()
    first = run('checkpoint = "c"\nbounds = false')
    again = run('checkpoint = "c"', arguments=["run", "--out", "other"])
    assert again["ladder"]
    assert again["worst"] == first["worst"]


def test_the_command_says_why_it_left_the_ladder_out(run, monkeypatch):
    assert "left out, as there is a budget" in run("budget = 200000")["any_law"]
    monkeypatch.setattr(default_ladder, "_MOST_SECONDS", 0)
    assert "left out, as the model is slow" in run()["any_law"]
    assert "the model is slow" in str(wc.load("results/result.json"))


def test_a_default_ladder_that_fails_keeps_the_result(run):
    found = run(model="np.where((a > 4) & (b < -3.5), np.nan, a + b)")
    assert found["ladder"] is None
    assert "the search's result stands. The model returned NaN" in found["warnings"][-1]
    assert wc.load("results/result.json").worst.value == pytest.approx(2 * Z90, rel=0.03)


def test_advice_on_a_joint_tail_can_stand_beside_what_is_known(normals):
    # The failing rows alone give a joint tail of 0.2, and half of that is under the baseline's.
    problem = normals(2, known={("x0", "x1"): wc.Spearman(0.25, 0.8)})
    found = wc.bounds(problem, wc.Quantile(0.99), constrained=True, seed=0)
    (tail,) = found.joint_tails
    rho = 2 * np.sin(np.pi / 6 * 0.25)
    corner = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([stats.norm.ppf(0.05)] * 2)
    assert (tail.level, tail.least_known) == (0.95, pytest.approx(corner / 0.05, abs=0.03))
    assert found.table("joint_tails")["suggested"][0] > corner / 0.05
