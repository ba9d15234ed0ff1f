import json
import pickle
import zipfile

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from models import flood
from tests.paths import SAMPLES

SAMPLE = SAMPLES / "result-v1.json"


def test_samples_have_the_margins_and_the_worst_value(flood_result):
    x = flood_result.sample(200_000, seed=0)
    for column, law in zip(x.T, flood.inputs.values(), strict=True):
        assert stats.kstest(column, law.cdf).statistic < 0.005
    quantile = np.quantile(flood.overflow(*x.T), 0.99)
    assert quantile == pytest.approx(flood_result.worst.value, abs=0.05)
    assert stats.kendalltau(x[:5000, 1], x[:5000, 2])[0] == pytest.approx(
        flood_result.tau[1, 2], abs=0.002
    )


def test_a_result_comes_back_whole(flood_result, tmp_path):
    flood_result.save(tmp_path / "flood.json")
    for copy in (wc.load(tmp_path / "flood.json"), pickle.loads(pickle.dumps(flood_result))):
        for name, value in vars(flood_result).items():
            if name not in ("_detail", "_inputs", "tau"):
                assert getattr(copy, name) == value
        assert np.array_equal(copy.sample(100, seed=0), flood_result.sample(100, seed=0))
        assert copy.copula.to_json() == flood_result.copula.to_json()


def test_the_saved_sample_of_version_1_opens():
    result = wc.load(SAMPLE)
    assert result.names == ("débit", "count", "seen", "fixed")
    assert result.quantity == wc.Probability(above=9)
    assert result.steps[-1].given == ("débit",)
    assert len(result.influence) == 3
    failed = result.sample(200_000, seed=0).sum(axis=1) > 9
    assert failed.mean() == pytest.approx(result.worst.value, abs=0.005)


def test_the_saved_sample_of_version_2_opens():
    result = wc.load(SAMPLE.with_name("result-v2.json"))
    group, pair = sorted(result.known, key=lambda one: hasattr(one, "pair"))
    assert (group.names, pair.pair) == (("a", "b"), ("c", "d"))
    assert "joint tail" in " ".join(result.ladder.binding)
    assert result.worst.value < result.ladder.constrained.attained < result.ladder.attained
    x = result.sample(50_000, seed=0)
    assert stats.kendalltau(x[:, 0], x[:, 1]).statistic == pytest.approx(0.5, abs=0.01)
    assert np.quantile(x @ [0.2, 0.2, 1, 1], 0.99) == pytest.approx(result.worst.value, abs=0.1)


def test_the_saved_samples_with_blocks_and_envelopes_open():
    result = wc.load(SAMPLES / "result-v3.json")
    found = wc.load(SAMPLES / "bounds-v2.json")
    for answer, bracket in ((result, result.ladder), (found, found)):
        assert len(answer.known) == len(bracket.readings) == 5
        assert answer.origin.reference.names == answer.names
        assert bracket.comonotone.value == pytest.approx(2.75 * stats.norm.ppf(0.9), rel=0.001)
        assert bracket.advice[0].limit < bracket.bought[-1].limit < bracket.bought[0].limit
        assert list(bracket.explanation.breakdown.contributions)[:2] in (["a", "b"], ["b", "a"])
        assert "What each statement bought" in str(answer)
    x = found.sample(50_000, seed=0)
    total = x @ [1, 1, 0.25, 0.25, 0.25]
    assert np.quantile(total, 0.9) == pytest.approx(found.attained, abs=0.05)
    assert abs(stats.spearmanr(x[:, 0], x[:, 4]).statistic) < 0.02


def saved_portfolio(name, folder):
    with zipfile.ZipFile(SAMPLES / "portfolios.zip") as archive:
        return wc.load(archive.extract(f"{name}.json", folder))


@pytest.mark.parametrize("law", ["rearranged", "counts", "regimes", "buckets", "lifted"])
def test_a_saved_portfolio_still_draws_its_value(law, tmp_path):
    answer = saved_portfolio(law, tmp_path)
    assert law in json.loads((tmp_path / f"{law}.json").read_text())
    value = answer.worst.value if isinstance(answer, wc.Result) else answer.attained
    sums = answer.sample(10_000, seed=0).sum(axis=1)
    low, high = np.quantile(sums, [0.89, 0.91])
    assert low <= value <= high
    assert len(answer.table("totals")) > 1
    assert len(answer.readings) == len(answer.known) == {"rearranged": 0, "regimes": 2}.get(law, 1)


def test_a_saved_stress_of_a_table_still_gives_its_weights(tmp_path):
    found = saved_portfolio("table", tmp_path)
    sums = np.random.default_rng(0).random((2, 1000)).sum(axis=0)
    weights = np.asarray(found.weights(0.01))
    value = np.quantile(sums, 0.9, weights=weights, method="inverted_cdf")
    assert value == pytest.approx(found.curve[0.01].value, rel=0.005)


@pytest.mark.parametrize("name", ["result-v2.json", "bounds-v1.json"])
def test_an_older_file_has_no_advice_and_saves_again_whole(name, tmp_path):
    old = wc.load(SAMPLES / name)
    bracket = getattr(old, "ladder", old)
    assert (bracket.comonotone, bracket.bought, bracket.advice) == (None, (), ())
    old.save(tmp_path / name)
    assert str(wc.load(tmp_path / name)) == str(old)


def test_advice_on_an_unknown_input_is_refused(tmp_path):
    file = json.loads((SAMPLES / "bounds-v2.json").read_text())
    file["advice"][0]["independent"] = [["z"]]
    (tmp_path / "b.json").write_text(json.dumps(file))
    with pytest.raises(wc.WorstCaseError, match="its advice names no input"):
        wc.load(tmp_path / "b.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_saved_again_by_an_editor_opens(tmp_path, encoding):
    text = json.dumps(json.loads(SAMPLE.read_text()), indent=2, ensure_ascii=False)
    (tmp_path / "r.json").write_text(text, encoding=encoding, newline="\r\n")
    assert str(wc.load(tmp_path / "r.json")) == str(wc.load(SAMPLE))


def changed(**fields):
    return lambda content: json.dumps(json.loads(content) | fields).encode()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "cut short"),
        (lambda content: b"", "it is empty"),
        (lambda content: pickle.dumps([1]), "it is not JSON"),
        (lambda content: b"[1, 2]", "JSON, but not a result"),
        (changed(version=99), "version 99.*Upgrade"),
        (changed(worst={"value": 1}), r"damaged result \(worst.low: field required"),
        (changed(worst={"value": float("nan"), "low": 0, "high": 1}), "finite number"),
        (changed(edges=[]), "steps and its vine disagree"),
        (changed(quantity=["eval", {}]), "quantity is unknown"),
        (changed(inputs=[]), "inputs are missing"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(tmp_path, damage, message):
    (tmp_path / "r.json").write_bytes(damage(SAMPLE.read_bytes()))
    with pytest.raises(wc.WorstCaseError, match=rf"r\.json .*{message}"):
        wc.load(tmp_path / "r.json")


def test_missing_paths_are_named(flood_result, tmp_path):
    with pytest.raises(wc.WorstCaseError, match="could not be read"):
        wc.load(tmp_path / "none.json")
    with pytest.raises(wc.WorstCaseError, match="its folder does not exist"):
        flood_result.save(tmp_path / "none" / "r.json")


def test_a_failed_save_leaves_the_old_file(flood_result, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(wc.WorstCaseError, match="No space left"):
        flood_result.save(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_summary_says_what_was_searched(flood_result):
    text = " ".join(str(flood_result).split())
    for part in (str(flood_result.worst), "Q ~ Ks", "Gaussian, Clayton, Gumbel", "may be worse"):
        assert part in text
