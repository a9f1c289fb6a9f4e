"""The pictures of a fit show the numbers that its tables give."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import survmodels as sv
from tests.cohorts import FOLLOW_UP, RATES, fit, standard_cohort

DATA = standard_cohort()


@cache
def fitted(name):
    return fit(name, DATA)


def line(ax, label):
    (found,) = [drawn for drawn in ax.lines if drawn.get_label() == label]
    return np.array(found.get_data(), dtype=float)


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("gompertz", "Hazard ratio"),
        ("log-normal", "Time ratio"),
        ("discrete", "Odds ratio"),
        ("poisson", "Rate ratio"),
        ("fine-gray", "Subdistribution hazard ratio"),
    ],
)
def test_the_forest_plot(name, label):
    res, (_, ax) = fitted(name), plt.subplots()
    assert res.plot(ax, alpha=0.1) is ax and ax.get_xlabel() == f"{label} (90% interval)"
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert names == ["arm[T.b]", "arm[T.c]", "x"]
    assert_allclose(ax.lines[0].get_xdata(), np.exp(res.params[names]))
    assert_allclose([bar[:, 0] for bar in ax.collections[0].get_segments()], np.exp(res.conf_int(0.1).loc[names]))


@pytest.mark.parametrize("name", ["gompertz", "cox", "discrete", "poisson", "fine-gray", "cox causes"])
def test_survival_by_group(name):
    res, options = fitted(name), {"rates": RATES} if name == "poisson" else {}
    at, drawn = line(res.plot_survival(by={"arm": ["a", "b"], "x": [0]}, **options), "b, 0")
    table = res.survival(at, {"arm": ["b"], "x": [0]}, given=at[0], **options)
    assert_allclose(drawn, table["estimate"])
    assert drawn[0] == 1 and drawn[-1] < 0.9


def test_survival_starts_where_the_model_does():
    counts = {"age": ["40-59", "60-79", "80+"], "deaths": [50, 200, 1000], "exposure": [10_000] * 3}
    at, alive = (
        sv.PoissonSMR.from_formula("deaths ~ age", counts, exposure="exposure")
        .fit()
        .plot_survival()
        .lines[0]
        .get_data()
    )
    assert (np.asarray(at)[0], np.asarray(alive)[0]) == (40, 1)


def test_fine_gray_with_delayed_entry():
    res = sv.FineGray.from_formula("Surv(entry, exit, cause) ~ x", DATA, cause=1).fit()
    at, drawn = res.plot_survival().lines[0].get_data()
    assert_allclose(drawn, 1 - res.incidence(at)["estimate"])


def test_differences_in_life_expectancy():
    res, options = fitted("gompertz"), {"by": "arm", "reference": {"arm": "a"}}
    ax = res.plot_life_expectancy(**options)
    at, drawn = line(ax, "b")
    assert_allclose(drawn, res.life_expectancy(at, **options).query("arm == 'b'")["estimate"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time", "Difference in life expectancy")


def test_the_fit_is_drawn_over_kaplan_meier():
    ax = fitted("gompertz").plot_fit(by="arm", given=50)
    at, drawn = line(ax, "a")
    curve = sv.kaplan_meier(f"{FOLLOW_UP} ~ 1", DATA[DATA.arm == "a"], given=50)
    with pytest.warns(sv.DataWarning, match="survival has reached 0"):
        assert_allclose(drawn, curve.survival(at)["estimate"], atol=1e-12)
    assert np.abs(np.interp(at, *ax.lines[1].get_data()) - drawn).max() < 0.12


@pytest.mark.parametrize("name", ["piecewise", "cox"])
def test_observed_and_fitted_rates_meet_where_the_model_is_free(name):
    edges = [30, 60, 75, 120]
    expected, observed = (drawn.get_ydata() for drawn in fitted(name).plot_hazard(breaks=edges).lines[:2])
    exposure = np.diff(np.clip(edges, DATA[["entry"]].to_numpy(), DATA[["exit"]].to_numpy())).sum(axis=0)
    assert_allclose(observed, np.histogram(DATA.exit, edges, weights=DATA.died)[0] / exposure)
    assert_allclose(expected, observed, rtol=1e-6)


def test_residual_plots():
    res = fitted("cox")
    assert_allclose(res.plot_residuals("deviance", x="x").lines[0].get_data(), [DATA.x, res.residuals("deviance")])
    drawn = res.plot_residuals("scaled_schoenfeld", x="x").lines[0].get_data()
    assert_allclose(drawn, [DATA.exit[DATA.died == 1], res.residuals("scaled_schoenfeld")["x"]])
    with pytest.raises(sv.DataError, match="arm\\[T.b\\]"):
        res.plot_residuals("schoenfeld", x="arm")


@pytest.mark.parametrize(("name", "panels"), [("gompertz", 8), ("cox", 8), ("log-normal", 8), ("aalen", 5)])
@pytest.mark.filterwarnings("ignore:.*too few were at risk")
@pytest.mark.filterwarnings("ignore:The deviance residual is infinite")
def test_all_diagnostics_at_once(name, panels):
    figure = fitted(name).plot_diagnostics(by="arm")
    assert len(figure.axes) == panels
    assert all(np.isfinite(ax.lines[0].get_ydata()).any() and ax.get_ylabel() for ax in figure.axes)


@pytest.mark.filterwarnings("ignore:.*too few were at risk")
def test_cumulative_coefficients():
    res = fitted("aalen")
    at, drawn = line(res.plot(), "x")
    assert_allclose(drawn, res.cumulative_coefficients(at).query("term == 'x'")["estimate"])


def test_laws_share_one_set_of_observed_rates():
    counts = {"age": ["60-69", "70-79", "80-89"], "deaths": [100, 200, 400], "exposure": [10_000] * 3}
    ax = sv.fit_law(counts, "weibull").plot(sv.fit_law(counts).plot())
    assert ax.get_legend_handles_labels()[1] == ["Observed", "Gompertz", "Weibull"]
    assert_allclose(line(ax, "Observed"), [[65, 75, 85], [0.01, 0.02, 0.04]])
    at, drawn = line(ax, "Gompertz")
    assert_allclose(drawn, 0.01 * 2 ** ((at - 65) / 10))


def test_labels_are_drawn_as_they_are():
    """Matplotlib reads text between dollars as mathematics, and hides a label that starts with an underscore."""
    res = fit("exponential", DATA.assign(arm=DATA.arm.map({"a": "$0^^$", "b": "_b", "c": "c"})))
    ax = res.plot_survival(by="arm")
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 3


def test_too_many_curves_are_refused():
    with pytest.raises(sv.DataError, match="by="):
        fitted("gompertz").plot_survival(data=DATA.head(30))
