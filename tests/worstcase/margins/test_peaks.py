"""Peaks from dated records, and the figure of a fitted margin."""

import datetime
import json

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from scipy import stats
from scipy.special import ndtr

import worstcase as wc
from worstcase.files.dates import read_dates
from worstcase.margins.fit_band import BAND_SCORES
from worstcase.margins.margin import as_margin
from worstcase.study.study import Study

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("ignore::worstcase.knowledge.tables.TableWarning")


def daily(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range("2001-01-01", periods=len(frame), name="time"))


def codes(peaks):
    return [one.code for one in peaks.diagnostics]


def test_joint_events_by_hand():
    record = daily(
        a=[0, 2, 0, 3, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 9, 0, 0],
        b=[4, 0, 0, 0, 0, 4.5, 0, 0, 0, 7, 0, 0, 0, 0, 0, NAN, 0, 0],
    )
    led = wc.Peaks(record, {"a": 1}, columns=["b"], separation_days=2)
    assert led.table.to_numpy().tolist() == [[3, 4]]
    assert codes(led) == ["record_has_gaps", "events_left_out"]
    assert led.years == pytest.approx(17 / 365.25)
    either = wc.Peaks(record[::-1], {"a": 1, "b": 5}, separation_days=2)
    assert either.table.to_numpy().tolist() == [[3, 4], [1, 7]]
    assert either.table.index.day.tolist() == [2, 10]
    twice = wc.Peaks(pd.concat([record, record + 1]), {"a": 5}, separation_days=2)
    assert (twice.years * 365.25, codes(twice)) == (pytest.approx(18), ["repeated_dates"])


def test_the_rate_has_its_closed_form_despite_gaps():
    """An independent day starts an event if it passes, and the three before it did not."""
    x = np.random.default_rng(0).random(100_000)
    x[20_000:40_000] = NAN
    record = daily(x=x).drop(daily(x=x).index[50_000:60_000])
    found = wc.Peaks(record, {"x": 0.9}, separation_days=3)
    assert found.years == pytest.approx(70_000 / 365.25)
    assert found.events_per_year == pytest.approx(365.25 * 0.1 * 0.9**3, rel=0.03)


def test_a_step_that_changes_and_a_list_of_events():
    times = pd.date_range("2001", "2002", freq="D").union(pd.date_range("2002", "2003", freq="h"))
    found = wc.Peaks({"t": times, "x": np.ones(len(times))}, {"x": 0}, date="t", separation_days=1)
    assert (found.years, codes(found)) == (pytest.approx(2, rel=0.002), ["events_merged"])
    days = np.random.default_rng(0).choice(5000, 100, replace=False)
    listed = daily(x=np.ones(5000)).iloc[days]
    with pytest.raises(wc.WorstCaseError, match="not evenly spaced"):
        wc.Peaks(listed, {"x": 0}, separation_days=0)
    assert wc.Peaks(listed, {"x": 0}, separation_days=0, years=20).events_per_year == 5


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (daily(x=[1, 2, 3]), {"separation_days": 0.5}, "an event of its own"),
        (daily(x=[2]), {}, "not evenly spaced"),
        (daily(x=[0, 1, 0]), {}, "go up to 1"),
        (daily(x=[2, np.inf]), {}, "infinite"),
        (daily(x=[2, 2]), {"date": "when"}, "needs a date"),
        (pd.DataFrame({"x": [2, 2]}), {}, "is no date"),
        ({"t": ["2001-01-01", None], "x": [2, 2]}, {"date": "t"}, "Row 2: the reading has no date"),
    ],
)
def test_bad_records(record, options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.Peaks(record, {"x": 1}, **{"separation_days": 1} | options)


FORMATS = {
    "%Y-%m-%dT%H:%M:%SZ": None,
    "%Y%m%d%H%M": None,
    "%Y/%m/%d %H:%M": None,
    "%a, %d %b %Y %H:%M": None,
    "%B %d, %Y %I:%M %p": None,
    "%d.%m.%Y %H:%M": "dmy",
    "%m/%d/%y %I:%M:%S %p": "mdy",
}


@settings(max_examples=30)
@given(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2020, 1, 1)))
def test_dates_come_back(moment):
    moment = moment.replace(second=0, microsecond=0, tzinfo=datetime.UTC)
    for form, order in FORMATS.items():
        assert read_dates([moment.strftime(form)], order, str) == [moment.timestamp()]
    east = moment.astimezone(datetime.timezone(datetime.timedelta(hours=-3.5)))
    assert read_dates([east.isoformat()], None, str) == [moment.timestamp()]


def test_day_and_month_are_never_guessed():
    with pytest.raises(wc.WorstCaseError, match=r"'01/02/2024' can be read.*date_order"):
        read_dates(["01/01/2024", "01/02/2024"], None, str)
    assert np.diff(read_dates(["01/02/2024", "13/02/2024"], None, str)) == 12 * 86_400
    for bad in ("02/13/2024", "30/02/2024", "14/02/2024 25:00"):
        with pytest.raises(wc.WorstCaseError, match=f"^1: '{bad}' is no date"):
            read_dates(["13/02/2024", bad], None, str)


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_workbook(tmp_path, from_1904):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    book.active.append(["day", "hour", "x", "y", "m", "d"])
    for day in range(1, 6):
        book.active.append([datetime.date(2020, 3, day), datetime.time(18), day, 2020, 3, day])
    path = tmp_path / "gauge.xlsx"
    book.save(path)
    for date, hour in (("day", 0), (["day", "hour"], 18), (["y", "m", "d"], 0)):
        found = wc.Peaks(path, {"x": 3}, date=date, separation_days=1)
        assert list(found.table.index) == [pd.Timestamp(2020, 3, 4, hour)]
    book.active.append(["13/03/2020", None, 1])
    book.save(path)
    with pytest.raises(wc.WorstCaseError, match="text among true dates"):
        wc.Peaks(path, {"x": 3}, date="day", separation_days=1)


def test_a_study_takes_its_rate_from_the_peaks(tmp_path):
    rng = np.random.default_rng(0)
    daily(a=rng.exponential(size=3000), b=rng.lognormal(size=3000)).to_csv(tmp_path / "gauge.csv")
    peaks = wc.Peaks(tmp_path / "gauge.csv", {"a": 4}, date="time", separation_days=2)

    def study(rate=""):
        (tmp_path / "study.toml").write_text(f"""
            model = "sum"
            quantity = {{ return_period = 10{rate} }}
            reference = {{ data = "peaks", families = ["gaussian"] }}
            known = [{{ data = "peaks", columns = ["a", "b"] }}]
            inputs.a = {{ law = "exponential", data = "peaks", column = "a", loc = 4 }}
            inputs.b = {{ data = "peaks", column = "b" }}
            [peaks]
            data = "gauge.csv"
            date = "time"
            thresholds = {{ a = 4 }}
            columns = ["b"]
            separation_days = 2
        """)
        return Study(tmp_path / "study.toml")

    assert study().request.quantity.tail == pytest.approx(peaks.years / len(peaks.table) / 10)
    with pytest.raises(wc.WorstCaseError, match=r"events_per_year: .* Leave the key out"):
        study(", events_per_year = 1")
    problem = wc.Problem(wc.Sum(), {"a": peaks["a"], "b": stats.norm()})
    found = wc.bounds(problem, wc.Quantile(return_period=10, events_per_year=1), seed=0)
    assert "rates_disagree" in codes(found)


def test_a_normal_band_is_the_noncentral_t_interval():
    x = stats.norm(10, 2).rvs(30, random_state=0)
    band = as_margin("x", wc.laws.fit(x, "normal")).band
    at = np.searchsorted(BAND_SCORES, 2.5)
    factors = stats.nct(29, 2.5 * np.sqrt(30)).ppf([0.025, 0.975]) / np.sqrt(30)
    exact = x.mean() + factors * x.std(ddof=1)
    assert [band.low[at], band.high[at]] == pytest.approx(exact, abs=0.1 * np.ptp(exact))


def test_the_figure_of_a_loaded_answer(tmp_path, monkeypatch):
    x = stats.gumbel_r(5).rvs(1000, random_state=0)
    law = wc.laws.fit(x, "gumbel")
    losses = wc.laws.compound(
        wc.laws.scipy("poisson", mu=2),
        wc.laws.fit(np.exp(stats.norm.rvs(size=30, random_state=1)), "lognormal"),
    )
    inputs = {"$a_$": law, "b": stats.norm(), "c": losses}
    quantity = wc.Quantile(return_period=20, events_per_year=2)
    with monkeypatch.context() as patch:
        patch.setattr("worstcase.margins.margin.fit_band", None)  # no analysis waits for a band
        found = wc.bounds(wc.Problem(wc.Sum(), inputs), quantity, seed=0)
    path = tmp_path / "bounds.json"
    found.save(path)
    ax = wc.plots.margin(wc.load(path))
    ax.figure.canvas.draw()
    curve, points = ax.child_axes[1].lines
    assert curve.get_ydata() == pytest.approx(law.isf(1 / (2 * curve.get_xdata())))
    assert points.get_xydata()[-1] == pytest.approx([1001 / 2, x.max()])
    lower = wc.plots.margin(law, side="lower").child_axes[1].lines[0]
    assert lower.get_ydata()[0] == pytest.approx(law.ppf(1 / lower.get_xdata()[0]))
    assert lower.get_xdata().min() == pytest.approx(1 / ndtr(1))
    assert "each loss" in wc.plots.margin(found, name="c").child_axes[0].get_ylabel()
    plt.close("all")
    file = json.loads(path.read_text())
    file["inputs"][0]["band"]["low"].pop()
    path.write_text(json.dumps(file))
    with pytest.raises(wc.WorstCaseError, match="damaged"):
        wc.load(path)


def test_a_threshold_in_the_everyday_noise_is_warned_of():
    record = daily(a=np.random.default_rng(0).normal(size=1000))
    assert codes(wc.Peaks(record, {"a": 0}, separation_days=3)) == ["events_merged"]
    assert codes(wc.Peaks(record, {"a": 2}, separation_days=3)) == []
