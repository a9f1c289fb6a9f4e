"""Averages over many people take shortcuts. Each must give what the long way gives, errors included."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survmodels as sv
from survmodels.data.formula import design
from survmodels.hazards.piecewise import Piecewise
from survmodels.numerics import jet
from survmodels.prediction import by_level
from survmodels.prediction.cox_source import CoxSource
from tests.cohorts import FOLLOW_UP, cohort, fit

DATA = cohort(700, seed=4, background=0.005)
NUMBERS = ["estimate", "se", "lower", "upper"]


def both_ways(monkeypatch, ask, module, name, value):
    short = ask()
    monkeypatch.setattr(module, name, value)
    long = ask()
    assert np.isfinite(short[NUMBERS]).all(axis=None)
    pd.testing.assert_frame_equal(short, long, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", ["gompertz by arm", "piecewise", "spline", "log-normal"])
def test_integrals_at_a_few_levels(monkeypatch, name):
    res = fit(name, DATA)

    def ask():
        years = res.life_expectancy([50, 90], by="arm", target="population")
        return pd.concat([years, res.annuity(60, DATA, interest=0.03, horizon=80)])

    both_ways(monkeypatch, ask, by_level, "_GAIN", len(DATA))


@pytest.mark.parametrize(
    ("function", "sizes"),
    [
        (lambda x: np.exp(-np.exp(x)), [160]),
        (lambda x: 1 + np.abs(x - 0.3), [160, 1000]),
        (lambda x: np.where(x < -1, np.inf, 1.0), [160, 1000]),
    ],
)
def test_only_what_is_smooth_is_interpolated(function, sizes):
    level, kind, asked = np.linspace(-3, 1.5, 1000), np.arange(1000) % 2 + 1.0, []

    def answers(eta, count):
        asked.append(count)
        return [jet.Jet((function(eta[0]) * eta[1])[:, None], {}, None)]

    with np.errstate(invalid="ignore"):
        (found,) = by_level.ByLevel().interpolated(answers, [level, kind], 1000)
    assert asked == sizes
    assert_allclose(found.value[:, 0], function(level) * kind, rtol=1e-10)


def test_panels_serve_again_only_where_all_levels_move_alike(monkeypatch):
    made, of = [], by_level.Panels.of
    monkeypatch.setattr(by_level.Panels, "of", lambda *given: made.append(1) or of(*given))
    level, kind, question = np.linspace(-3, 1.5, 1000), np.arange(1000) % 2 + 1.0, by_level.ByLevel()

    def answers(eta, count):
        return [jet.Jet((np.exp(-np.exp(eta[0] - 2)) * eta[1])[:, None], {}, None)]

    settings = [
        (level, kind, 1),
        (level + 0.7, 3 * kind, 1),
        (level + 1e-8 * kind, kind, 2),
        (level + 1e-8 * kind, np.sort(kind), 3),
        (level[:900], kind[:900], 4),
    ]
    for *eta, count in settings:
        (found,) = question.interpolated(answers, eta, len(eta[0]))
        assert_allclose(found.value, answers(eta, 0)[0].value, rtol=1e-11)
        assert len(made) == count


def test_a_piecewise_life_expectancy_on_paper():
    """Rates 0.1 up to 10 and 0.5 after. At 4 there are 6 years left in the first piece."""
    eta = jet.variables([np.log(0.1), np.log(5)], 1)
    years, alive = Piecewise([10]).expectancy(np.array([4.0, 12.0]), eta), np.exp(-0.6)
    assert_allclose(years.value, [10 * (1 - alive) + 2 * alive, 2])
    assert_allclose(years.grad[1], [-2 * alive, -2])
    assert_allclose(years.grad[0], [-10 * (1 - alive) + 6 * alive - 1.2 * alive - 2 * alive, -2])


@pytest.mark.parametrize("right", ["x + arm", "x + strata(arm)", "x + arm + cluster(site)"])
@pytest.mark.parametrize("target", ["sample", "population"])
def test_cox_quantiles_by_a_search(monkeypatch, right, target):
    res = sv.CoxPH.from_formula(f"{FOLLOW_UP} ~ {right}", DATA).fit()

    def ask():
        return res.quantile([0.1, 0.3], by="arm", given=45, target=target)

    both_ways(monkeypatch, ask, CoxSource, "one_baseline", False)


def test_an_average_with_a_quantile_that_is_never_reached():
    res = sv.CoxPH.from_formula(
        f"{FOLLOW_UP} ~ x + arm", DATA[DATA.exit < 60].assign(died=lambda d: d.died * (d.site < 9))
    )
    with pytest.warns(sv.DataWarning):
        assert res.fit().quantile(0.999, by="arm", given=35)["estimate"].isna().all()


@pytest.mark.parametrize("right", ["C(site) * x", "0 + C(site)", "C(site, Sum) + x"])
def test_people_who_all_share_one_of_many_levels(monkeypatch, right):
    res = sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ {right}", DATA.assign(site=DATA.site % 12), shape="C(site)").fit()
    both_ways(monkeypatch, lambda: res.survival([60, 70], by={"site": [0, 7, 11]}, given=50), design, "_WIDE", 100)
