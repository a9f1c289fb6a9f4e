"""Laws fitted to counts, rebuilt from published estimates, and fitted to intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import FOLLOW_UP, cohort


def gamma_gompertz(t, level, shape, log_variance):
    return np.exp(level + shape * t) / (1 + np.exp(log_variance + level) * np.expm1(shape * t) / shape)


LAWS = {
    "exponential": (lambda t, a: np.exp(a) + 0 * t, [-3.0]),
    "gompertz": (lambda t, a, b: np.exp(a + b * t), [-10.0, 0.1]),
    "makeham": (lambda t, a, b, c: np.exp(a) * (np.exp(b * t) + np.exp(c)), [-10.0, 0.1, 4.0]),
    "weibull": (lambda t, a, p: np.exp(a + p) * t ** (np.exp(p) - 1), [-26.0, 1.8]),
    "gamma-gompertz": (gamma_gompertz, [-10.0, 0.1, -1.5]),
    "kannisto": (lambda t, a, b: special.expit(a + b * t), [-10.0, 0.1]),
}
AGES = np.arange(30, 105, 5)


def counts(law, noise=True):
    hazard, truth = LAWS[law]
    exposure = np.linspace(50_000, 1_000, len(AGES))
    mean = exposure * hazard(AGES + 2.5, *truth)
    deaths = np.random.default_rng(0).poisson(mean) if noise else mean
    return pd.DataFrame({"age": [f"{a}-{a + 4}" for a in AGES], "deaths": deaths, "exposure": exposure})


@pytest.mark.parametrize("law", LAWS)
def test_exact_rates_give_back_the_law(law):
    assert_allclose(sv.fit_law(counts(law, noise=False), law).params, LAWS[law][1], rtol=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_the_poisson_likelihood_and_life_expectancy(law):
    data, hazard = counts(law), LAWS[law][0]
    res = sv.fit_law(data, law)
    point, root = res.params.to_numpy(), np.linalg.cholesky(res.cov_params())

    def height(errors):
        return stats.poisson.logpmf(data.deaths, data.exposure * hazard(AGES + 2.5, *point + root @ errors)).sum()

    zero = np.zeros(len(point))
    assert res.llf == pytest.approx(height(zero))
    assert_allclose(approx_fprime(zero, height, 1e-4, centered=True), 0, atol=1e-5)
    assert_allclose(-approx_hess(zero, height, 1e-2), np.eye(len(point)), atol=1e-3)

    def change(t, state):
        return [-hazard(t, *point) * state[0], state[0]]

    end = 1000 if law == "exponential" else 140
    agrees(
        res.life_expectancy(60)["estimate"],
        integrate.solve_ivp(change, (60, end), [1, 0], rtol=1e-10, atol=1e-12).y[1, -1],
        what="Life expectancy under laws fitted to counts",
        source="SciPy solve_ivp",
        rtol=1e-7,
    )


@pytest.mark.filterwarnings("ignore:The deaths vary")
def test_laws_are_tested_where_they_are_nested():
    fits = [sv.fit_law(counts("makeham"), law) for law in ("exponential", "gompertz", "makeham", "weibull")]
    table = sv.compare(*fits)
    assert table["aic"].idxmin() == "makeham"
    assert_allclose(table["lr"], [np.nan, *2 * np.diff(table["llf"])[:2], np.nan])
    small, big = (sv.fit_law(counts("gamma-gompertz"), law, ages=(30, 85)) for law in ("gompertz", "gamma-gompertz"))
    statistic, pvalue, _ = big.compare_lr_test(small)
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / 2)
    with pytest.raises(sv.DataError, match="different rows"):
        sv.compare(small, sv.fit_law(counts("gamma-gompertz")))


def test_the_open_group_needs_its_mean_age():
    data = counts("gompertz", noise=False).assign(age=AGES)
    left_out, kept = sv.fit_law(data), sv.fit_law(data, open_age=102.5)
    assert (left_out.n_dropped, kept.n_dropped) == (1, 0)
    assert_allclose([left_out.params, kept.params], [[-10, 0.1]] * 2)
    with pytest.raises(sv.DataError, match="open_age"):
        sv.fit_law(data, open_age=100)
    with pytest.raises(sv.DataError, match="usable age group"):
        sv.fit_law(data, "makeham", ages=(30, 35))


def gompertz_sum(t, level, shape=0.1):
    return np.exp(level) * np.expm1(shape * t) / shape


GOMPERTZ, ON_LOG_TIME = {"Intercept": -10, "shape": 0.1}, {"Intercept": 3.5, "log_scale": -1.5}
FRAIL, SCALE = GOMPERTZ | {"log_frailty_variance": np.log(0.5)}, np.exp(-1.5)
# The model, its estimates and options, and survival for someone whose covariate adds 0.5 to the intercept.
PUBLISHED = {
    "exponential": (sv.ExponentialPH, {"Intercept": -4}, {}, stats.expon(scale=np.exp(3.5)).sf),
    "gompertz": (sv.GompertzPH, GOMPERTZ, {}, stats.gompertz(np.exp(-9.5) / 0.1, scale=10).sf),
    "weibull": (
        sv.WeibullPH,
        {"Intercept": -12.5, "log_shape": np.log(3)},
        {},
        stats.weibull_min(3, scale=np.exp(4)).sf,
    ),
    "makeham": (
        sv.MakehamPH,
        GOMPERTZ | {"log_constant": 3},
        {},
        lambda t: np.exp(-gompertz_sum(t, -9.5) - np.exp(-6.5) * t),
    ),
    "additive makeham": (
        sv.MakehamPH,
        GOMPERTZ | {"log_constant": -6},
        {"background": "additive"},
        lambda t: np.exp(-gompertz_sum(t, -9.5) - np.exp(-6) * t),
    ),
    "gamma frailty": (sv.GompertzPH, FRAIL, {"frailty": "gamma"}, lambda t: (1 + gompertz_sum(t, -9.5) / 2) ** -2),
    "inverse Gaussian frailty": (
        sv.GompertzPH,
        FRAIL,
        {"frailty": "inverse-gaussian"},
        lambda t: np.exp(2 - 2 * np.sqrt(1 + gompertz_sum(t, -9.5))),
    ),
    "weibull aft": (sv.WeibullAFT, ON_LOG_TIME, {}, stats.weibull_min(1 / SCALE, scale=np.exp(4)).sf),
    "log-normal": (sv.LogNormalAFT, ON_LOG_TIME, {}, stats.lognorm(SCALE, scale=np.exp(4)).sf),
    "log-logistic": (sv.LogLogisticAFT, ON_LOG_TIME, {}, stats.fisk(1 / SCALE, scale=np.exp(4)).sf),
    "gamma": (sv.GammaAFT, {"Intercept": 1.5, "log_shape": np.log(8)}, {}, stats.gamma(8, scale=np.exp(2)).sf),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_estimates(name):
    model, params, options, alive = PUBLISHED[name]
    res, who = model.from_params({"smoker": 0.5} | params, **options), {"smoker": [1]}
    life = res.life_expectancy(40, who, horizon=120)
    agrees(
        [
            life["estimate"].item(),
            res.survival(70, who)["estimate"].item(),
            alive(res.quantile(0.3, who)["estimate"].item()),
        ],
        [integrate.quad(alive, 40, 120)[0] / alive(40), alive(70), 0.7],
        what="Answers from published estimates",
        source="SciPy distributions and quad",
        rtol=1e-8,
    )
    assert life[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("model", "right", "options"),
    [
        (sv.PiecewisePH, "x", {"breaks": [60, 75]}),
        (sv.SplinePH, "x", {"knots": [35, 65, 90], "shape": "x"}),
        (sv.WeibullPH, "strata(arm) + x", {}),
        (sv.GompertzPH, "arm * x", {}),
        (sv.GompertzPH, "C(arm, Treatment('b')) + np.exp(x)", {}),
        (sv.GompertzPH, "cut(x, [-0.5, 0.5])", {}),
        (sv.GompertzPH, "I(arm.isin(['a', 'c']))", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is taken as the reference level")
def test_the_names_of_a_fit_can_be_read_back(model, right, options):
    data = cohort(300)
    res = model.from_formula(f"{FOLLOW_UP} ~ {right}", data, **options).fit()
    again = model.from_params(res.params[::-1], res.cov_params(), **options)
    assert_allclose(*(fit.life_expectancy(60, data.head(20))[["estimate", "se"]] for fit in (again, res)), rtol=1e-7)


def test_a_covariate_may_be_named_as_a_contrast_is():
    assert sv.ExponentialPH.from_params({"Intercept": -3, "Diff": 0.5}).predict({"Diff": [2]}).item() == -2


def test_a_frailty_variance_is_no_covariate():
    with pytest.raises(sv.DataError, match="frailty="):
        sv.GompertzPH.from_params(FRAIL)


@pytest.mark.parametrize(
    ("model", "alive"),
    [
        (sv.GompertzPH, lambda t, level, shape: np.exp(-gompertz_sum(t, level, shape))),
        (sv.WeibullPH, lambda t, level, shape: np.exp(-np.exp(level) * t ** np.exp(shape))),
        (sv.LogNormalAFT, lambda t, level, shape: stats.norm.sf((np.log(t) - level) / np.exp(shape))),
    ],
)
def test_intervals_with_delayed_entry(model, alive):
    """Deaths are known to five years since entry; in the first five, only that they came before the first visit."""
    data = cohort(300)
    start = data.entry + (data.exit - data.entry) // 5 * 5
    data = data.assign(low=start.where(data.died == 1, data.exit), high=(start + 5).where(data.died == 1))
    data["left"] = data.low.where(data.low > data.entry)
    res = model.from_formula("Interval(left, high, entry=entry) ~ x", data).fit()
    root = np.linalg.cholesky(res.cov_params())

    def height(errors):
        a, b, shape = res.params.to_numpy() + root @ errors
        entry, low, high = (np.nan_to_num(alive(t, a + b * data.x, shape)) for t in (data.entry, data.low, data.high))
        return np.log((low - high) / entry).sum()

    assert res.n_dropped == 0 and res.n_events == data.died.sum()
    agrees(
        res.llf,
        height(np.zeros(3)),
        what="Intervals with delayed entry",
        source="the likelihood written out",
        rtol=1e-9,
    )
    assert_allclose(approx_fprime(np.zeros(3), height, 1e-4, centered=True), 0, atol=1e-5)
    assert_allclose(-approx_hess(np.zeros(3), height, 2e-3), np.eye(3), atol=1e-3)
