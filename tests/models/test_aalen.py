"""Aalen's additive model against least squares at each death, and against Nelson-Aalen curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import cohort

DATA = cohort(400).assign(t=lambda d: d.exit - d.entry)


def aalen(right, data=DATA, left="Surv(t, died)", **options):
    return sv.AalenAdditive.from_formula(f"{left} ~ {right}", data, **options).fit()


def test_least_squares_at_each_death():
    data = DATA.assign(start=np.floor(DATA.t * (DATA.site % 2) / 2), t=np.ceil(DATA.t))
    res, x = aalen("x", data, "Surv(start, t, died)", freq_weights="copies"), np.column_stack([data.x * 0 + 1, data.x])
    dead, pulls = np.flatnonzero((data.died == 1) & (data.t <= 15)), []
    for i in dead:
        weight = (data.copies * (data.start < data.t.iloc[i]) * (data.t >= data.t.iloc[i])).to_numpy()
        pulls.append(np.linalg.solve(x.T * weight @ x, x[i]))
    pulls, copies = np.array(pulls), data.copies.to_numpy()[dead]
    same = {"what": "Aalen's additive model", "source": "least squares written out", "rtol": 1e-8}
    agrees(res.cumulative_coefficients(15)[["estimate", "se"]].T, [copies @ pulls, np.sqrt(copies @ pulls**2)], **same)
    own = pulls @ [1, 2]
    agrees(res.cumulative_hazard(15, {"x": [2]})[["estimate", "se"]], [copies @ own, np.sqrt(copies @ own**2)], **same)


@pytest.mark.parametrize("reference", [None, {"arm": "a"}])
def test_groups_have_their_nelson_aalen_curves(reference):
    res, curves, columns = aalen("arm"), sv.nelson_aalen("Surv(t, died) ~ arm", DATA), ["estimate", "se"]
    for question in ("cumulative_hazard", "survival"):
        ours = getattr(res, question)([5, 15], by="arm", reference=reference)
        assert_allclose(ours[columns], getattr(curves, question)([5, 15], reference=reference)[columns], atol=1e-9)
    assert_allclose(res.quantile(0.3, by="arm")["estimate"], curves.quantile(0.3)["estimate"])
    years = res.life_expectancy(2, by="arm", horizon=20, reference=reference)
    assert_allclose(years["estimate"], curves.life_expectancy(2, horizon=20, reference=reference)["estimate"])


def test_without_covariates_it_is_the_null_cox_model():
    rows = {"t": [0, 0, 1, 2, 3, 4, 5, 6], "died": [1, 1, 1, 1, 1, 0, 1, 0]}
    cox = sv.CoxPH.from_formula("Surv(t, died) ~ 1", rows, ties="breslow").fit()
    assert_allclose(*(res.life_expectancy([0, 1], horizon=6) for res in (aalen("1", rows), cox)))
    assert_allclose(aalen("1", rows).residuals(), cox.residuals())


def test_constant_excess_hazards_are_recovered():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=4000)
    life = rng.exponential(size=4000) / (0.1 + 0.2 * x)
    res = aalen("x", {"x": x, "t": np.minimum(life, 8), "died": life < 8})
    assert (np.abs(res.params - [0.1, 0.2]) < 3 * res.bse).all() and (res.bse < 0.015).all()


def test_martingale_residuals_are_orthogonal_to_the_covariates():
    residuals = aalen("x").residuals()
    assert_allclose([residuals.sum(), residuals @ DATA.x], 0, atol=1e-8)


def test_the_curves_end_where_too_few_are_left():
    res, last = aalen("x", min_at_risk=100), np.sort(DATA.t)[-100]
    assert res.cumulative_coefficients()["at"].max() == DATA.t[(DATA.died == 1) & (DATA.t <= last)].max()
    with pytest.warns(sv.DataWarning, match="lies past"):
        assert res.survival(last + 1)["estimate"].isna().all()
    with pytest.warns(sv.DataWarning, match="lies past"):
        assert res.cumulative_coefficients(last + 1)["estimate"].isna().all()


@pytest.mark.filterwarnings("ignore:.*far outside the fitted values")
def test_a_negative_fitted_hazard_is_reported():
    """Otherwise someone would live more than 20 of the next 20 years without a word."""
    res = aalen("x")
    with pytest.warns(sv.DataWarning, match="negative"):
        res.life_expectancy(0, {"x": [-20]}, horizon=20)
