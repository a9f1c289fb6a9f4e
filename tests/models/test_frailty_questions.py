"""The survivors' frailty and a person's hazard; the gamma law for counts; the check of accelerated life."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import survmodels as sv
from tests.agreement import agrees
from tests.models.frail_causes import frail_cohort

PARAMS = {"Intercept": -10, "x": 0.5, "shape": 0.1, "log_frailty_variance": np.log(0.4)}
AGES, PEOPLE = np.array([0.0, 70, 100]), pd.DataFrame({"x": [0.0, 2.0]})


@pytest.mark.parametrize(
    ("kind", "density"),
    [("gamma", stats.gamma(1 / 0.4, scale=0.4).pdf), ("inverse-gaussian", stats.invgauss(0.4, scale=1 / 0.4).pdf)],
)
def test_the_mean_frailty_is_that_of_the_survivors(kind, density):
    res = sv.GompertzPH.from_params(PARAMS, frailty=kind)
    total = np.exp(-10 + 0.5 * PEOPLE.to_numpy()) * np.expm1(0.1 * AGES) / 0.1
    frailty, alive = integrate.quad_vec(
        lambda z: density(z) * np.exp(-z * total) * np.reshape([z, 1], (2, 1, 1)), 0, 80, epsrel=1e-12
    )[0]
    ours = res.mean_frailty(AGES, PEOPLE)["estimate"]
    agrees(ours, frailty / alive, what=f"Mean {kind} frailty of survivors", source="quadrature", rtol=1e-7)
    mixed = res.mean_frailty(AGES, PEOPLE, average="curve")["estimate"]
    assert_allclose(mixed, frailty.sum(axis=0) / alive.sum(axis=0), rtol=1e-7)
    person = res.individual_hazard(AGES, PEOPLE, frailty=2)["estimate"]
    assert_allclose(person, 2 * np.exp(-10 + 0.5 * PEOPLE.to_numpy() + 0.1 * AGES).ravel())
    assert_allclose(person / 2 * ours, res.hazard(AGES, PEOPLE)["estimate"])


def test_their_errors_and_a_ratio():
    res = sv.GompertzPH.from_formula("Surv(entry, exit, cause > 0) ~ x", frail_cohort(0, 1500), frailty="gamma").fit()
    ratio = res.individual_hazard(90, by={"x": 1}, reference={"x": 0}, contrast="ratio")
    assert_allclose(ratio[["estimate", "se"]], res.hazard_ratios()[["estimate", "se"]])
    level, _, shape, log_variance = res.params
    spent = np.exp(log_variance + level) * np.expm1(80 * shape) / shape
    slopes = np.array([1, 0, 80 / -np.expm1(-80 * shape) - 1 / shape, 1]) * spent / (1 + spent) ** 2
    table = res.mean_frailty([0, 80], {"x": 0})
    assert_allclose(table["se"], [0, np.sqrt(slopes @ res.cov_params() @ slopes)])
    assert (table["upper"] <= 1).all()
    for name in ("mean_frailty", "individual_hazard"):
        pooled, own = (getattr(fit, name)(80, {"x": 0}) for fit in (sv.pool([res, res]), res))
        assert_allclose(pooled, own, rtol=5e-3)


def test_they_need_a_frailty():
    with pytest.raises(sv.DataError, match="no frailty"):
        sv.GompertzPH.from_params({"Intercept": -10, "shape": 0.1}).mean_frailty(70)
    with pytest.raises(sv.DataError, match="frailty="):
        sv.GompertzPH.from_params(PARAMS, frailty="gamma").individual_hazard(70, {"x": 0}, frailty=0)


@pytest.mark.parametrize("shape", [2.0, 50.0])
def test_the_gamma_law_for_counts(shape, tmp_path):
    ages, life = np.arange(30, 100), stats.gamma(shape, scale=78 / shape)
    deaths = np.random.default_rng(0).poisson(5000 * life.pdf(ages + 0.5) / life.sf(ages + 0.5))

    def deviance(params):
        law = stats.gamma(np.exp(params[1]), scale=np.exp(params[0]))
        return -stats.poisson.logpmf(deaths, 5000 * law.pdf(ages + 0.5) / law.sf(ages + 0.5)).sum()

    best = optimize.minimize(deviance, np.log([78 / shape, shape]), method="Nelder-Mead", tol=1e-9)
    res = sv.fit_law({"age": [f"{a}-{a}" for a in ages], "deaths": deaths, "exposure": [5000] * 70}, "gamma")
    agrees(res.params, best.x, what="The gamma law for counts", source="scipy", rtol=1e-5)
    rates = {"age": [f"{a}-{a}" for a in ages], "mx": life.pdf(ages + 0.5) / life.sf(ages + 0.5)}
    assert_allclose(sv.fit_law(rates, "gamma").params, np.log([78 / shape, shape]), rtol=1e-5)
    res.save(tmp_path / "fit.json")
    assert sv.load(tmp_path / "fit.json").quantile(0.5)["estimate"].item() == pytest.approx(life.median(), rel=0.03)


def test_a_stretched_life_lies_on_a_line_parallel_to_the_diagonal():
    life = np.random.default_rng(0).weibull(2, 200)
    data = pd.DataFrame({"time": np.r_[life, 3 * life, life**2], "died": 1, "arm": np.repeat(["a", "b", "c"], 200)})
    res = sv.WeibullAFT.from_formula("Surv(time, died) ~ arm", data).fit()
    drawn = {line.get_label(): line.get_xydata().T for line in res.plot_accelerated_life(by="arm").lines}
    assert_allclose(drawn["b"], np.outer([1, 3], np.sort(life)[9:190:10]))
    assert_allclose(drawn["c"][1], drawn["c"][0] ** 2)
    with pytest.raises(sv.DataError, match="no deaths after 4"):
        res.plot_accelerated_life(by="arm", given=4)
    with pytest.raises(sv.DataError, match="no two groups"):
        res.plot_accelerated_life(by=[])


def test_a_negative_hazard_of_a_spline_is_told():
    params = {"Intercept": -2, "spline1": 1, "spline2": 0.5, "log_frailty_variance": 0}
    res = sv.SplinePH.from_params(params, knots=np.exp([0, 1, 2]), frailty="gamma")
    # log H = -2 + x - x^3 / 4 up to x = log t = 1, and -1/2 - x / 2 from x = 2, where H falls.
    early, late = np.exp([0.5, 3])
    total = np.exp(-2 + 0.5 - 0.5**3 / 4)
    curve = {"data": PEOPLE, "average": "curve"}
    assert_allclose(res.mean_frailty(early, given=1, **curve)["estimate"], 1 / (1 + total))
    assert_allclose(res.individual_hazard(early, given=1, **curve)["estimate"], total * (1 - 0.75 * 0.5**2) / early)

    with pytest.warns(sv.DataWarning, match="fitted hazard is negative at some of these times") as said:
        found = res.mean_frailty(late, given=10, **curve)
    assert len(said) == 1
    assert_allclose(found["estimate"], 1 / (1 + np.exp(-2)))
    with pytest.warns(sv.DataWarning) as said:
        assert res.individual_hazard(late, given=10, **curve)["estimate"].isna().all()
    assert "fitted hazard is negative at some of these times" in str(said[0].message)
    with pytest.warns(sv.DataWarning, match="estimate is NaN"):
        assert res.individual_hazard(late)["estimate"].isna().all()
