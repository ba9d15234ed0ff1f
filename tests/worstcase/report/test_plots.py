from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

import worstcase as wc

FIGURES = [getattr(wc.plots, name) for name in sorted({*wc.plots.__all__} - {"margin", "design"})]
"""Those of a fitted margin and of a design are tested with the peaks and the designs."""

ODD_INPUTS = ["$a_$", "<b>x</b>", r"$\nope$"]
ODD_OUTPUT = "$y_$"
ODD_UNIT = "$m^$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def odd_problem():
    inputs = dict.fromkeys(ODD_INPUTS, stats.norm())
    units = dict.fromkeys([*ODD_INPUTS, ODD_OUTPUT], ODD_UNIT)
    return wc.Problem(lambda x: x.sum(axis=1), inputs, output=ODD_OUTPUT, units=units)


@pytest.fixture(scope="module")
def odd_names(odd_problem):
    """A result that has something to show in every figure."""
    quantity = wc.Quantile(0.9)
    options = {"method": "grid", "families": ["gaussian"], "grid_size": 4, "bounds": True}
    options["advice"] = False
    result = wc.search(odd_problem, quantity, sense="min", n=2**14, seed=0, **options)
    stress = wc.stress(odd_problem, quantity, sense="min", radii=[0.01], n=2**14, seed=0)
    return replace(result, stress=stress)


@pytest.fixture(scope="module")
def no_effect(normals):
    return wc.search(normals(2, lambda x: x[:, 0]), wc.Probability(below=-1), n=2**14, seed=0)


def texts(ax):
    ax.figure.canvas.draw()
    return " ".join(text.get_text() for text in ax.figure.findobj(Text))


@pytest.mark.parametrize("figure", FIGURES)
def test_names_stay_text(figure, odd_names):
    """Each of these names would raise an error if Matplotlib read it as mathematics."""
    _, ax = plt.subplots()
    assert figure(odd_names, ax) is ax
    shown = texts(ax)
    assert figure is wc.plots.bought or "$a_$" in shown or f"{ODD_OUTPUT} ({ODD_UNIT})" in shown


def test_a_unit_stays_text_in_a_message(odd_names):
    assert ODD_UNIT in texts(wc.plots.influence_ranking(replace(odd_names, influence={})))


@pytest.mark.parametrize("figure", FIGURES)
def test_a_result_without_an_effect_draws(figure, no_effect):
    shown = texts(figure(no_effect))
    assert ("no vine clearly worse" in shown) == ("influence" in figure.__name__)


@pytest.mark.parametrize("figure", FIGURES)
def test_anything_else_is_refused(figure):
    with pytest.raises(wc.WorstCaseError, match="takes the Result"):
        figure(None)


def test_the_figures_show_the_results_numbers(flood_result):
    steps, shares = flood_result.steps, list(flood_result.influence.values())
    assert list(wc.plots.trace(flood_result).lines[0].get_xdata()[1:]) == [s.value for s in steps]
    assert wc.plots.influence_ranking(flood_result).patches[0].get_width() == shares[0].value
    assert wc.plots.influence_map(flood_result).images[0].get_array()[0, 0] == shares[0].value
    assert len(wc.plots.sweep(flood_result).lines) == 9 + 1
    assert "Ks" in texts(wc.plots.vine(flood_result))
    lines = wc.plots.tails(flood_result).lines
    for line, estimate in zip(lines, (flood_result.independent, flood_result.worst), strict=False):
        x, share = line.get_data()
        assert np.interp(-0.01, -share, x) == pytest.approx(estimate.value, abs=0.01)


def test_a_shortfall_is_not_drawn_as_a_point_of_the_tail(normals):
    options = {"families": ["gaussian"], "n": 2**14, "seed": 0}
    for kind, points in ((wc.Quantile, 2), (wc.ExpectedShortfall, 0)):
        ax = wc.plots.tails(wc.search(normals(2), kind(1 - 1e-5), **options))
        assert sum(line.get_marker() == "o" for line in ax.lines) == points
