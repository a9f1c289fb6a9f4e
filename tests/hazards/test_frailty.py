"""Frailty against integration over the frailty itself, and against known parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import FOLLOW_UP, cohort, gompertz_life

DENSITIES = {
    "gamma": lambda v: stats.gamma(1 / v, scale=v),
    "inverse-gaussian": lambda v: stats.invgauss(v, scale=1 / v),
}
NODES = np.exp(np.linspace(-40, 5, 3000))


def families(n=150, size=3, seed=1, variance=0.6):
    """Families in which all were alive at their entry, which leaves the frail families under-represented."""
    rng = np.random.default_rng(seed)
    entry, x, family = rng.uniform(40, 80, n * size), rng.normal(size=n * size), np.arange(n * size) // size
    before = np.bincount(family, np.exp(-9 + 0.4 * x) * np.expm1(0.09 * entry) / 0.09)
    frailty = rng.gamma(1 / variance, 1 / (1 / variance + before))[family]
    life, end = gompertz_life(rng, entry, -9 + 0.4 * x + np.log(frailty), 0.09), entry + 25
    return pd.DataFrame(
        {"family": family, "x": x, "entry": entry, "exit": np.minimum(life, end), "died": (life < end) * 1}
    )


def by_integration(params, data, groups, kind):
    level, shape = params[0] + params[1] * data.x.to_numpy(), params[2]
    before, after = (
        np.bincount(groups, np.exp(level) * np.expm1(shape * data[t].to_numpy()) / shape) for t in ("entry", "exit")
    )
    deaths, mass = np.bincount(groups, data.died), DENSITIES[kind](np.exp(params[3])).pdf(NODES) * NODES
    chance = (
        (NODES ** deaths[:, None] * np.exp(-after[:, None] * NODES)) @ mass / (np.exp(-before[:, None] * NODES) @ mass)
    )
    return np.log(chance).sum() + data.died @ (level + shape * data.exit)


@pytest.mark.parametrize("kind", DENSITIES)
@pytest.mark.parametrize("shared", ["family", None])
def test_maximum_of_the_integrated_likelihood(kind, shared):
    data = families(n=120, seed=4)
    groups = data.family.to_numpy() if shared else np.arange(len(data))
    res = sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ x", data, frailty=kind, shared=shared).fit()
    root = np.linalg.cholesky(res.cov_params())
    found = optimize.minimize(
        lambda z: -by_integration(res.params.to_numpy() + root @ z, data, groups, kind), np.full(4, 0.1)
    )
    source = "integration over the frailty, maximised numerically"
    agrees(res.llf, -found.fun, what="Frailty with delayed entry: log-likelihood", source=source, rtol=1e-9)
    agrees(
        found.x, np.zeros(4), what="Frailty with delayed entry: estimates, in standard errors", source=source, atol=1e-3
    )


@pytest.mark.parametrize(("kind", "power"), [("gamma", 1e-9), ("inverse-gaussian", 0.5)])
def test_the_power_variance_family_holds_the_other_two(kind, power):
    data, params = families(size=6, n=40), [-9, 0.3, 0.09, -0.5]
    special, general = (
        sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ x", data, frailty=f, shared="family") for f in (kind, "pvf")
    )
    assert general.loglike([*params, np.log(1 - power)]) == pytest.approx(special.loglike(params), rel=1e-8)


@pytest.mark.parametrize(
    "options", [{"frailty": "gamma"}, {"frailty": "pvf"}, {"frailty": "pvf", "frailty_power": -0.5, "shape": "x"}]
)
def test_shared_score_and_information(options):
    model = sv.WeibullPH.from_formula(f"{FOLLOW_UP} ~ x", families(n=30, size=5), shared="family", **options)
    params = np.array([-22, 0.3, 1.6, 0.01, -0.3][: len(model.exog_names)])
    steps = 1e-6 * np.eye(len(params))
    np.testing.assert_allclose(
        model.score(params),
        [(model.loglike(params + h) - model.loglike(params - h)) / 2e-6 for h in steps],
        rtol=1e-5,
        atol=1e-6,
    )
    np.testing.assert_allclose(
        model.hessian(params),
        [(model.score(params + h) - model.score(params - h)) / 2e-6 for h in steps],
        rtol=1e-5,
        atol=1e-5,
    )


def test_groups_of_one_are_individual_frailty():
    data = cohort(1500, seed=2, variance=0.8).assign(person=range(1500))
    alone, grouped = (
        sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ x", data, frailty="inverse-gaussian", shared=s).fit(
            cov_type="robust"
        )
        for s in (None, "person")
    )
    np.testing.assert_allclose([grouped.params, grouped.bse], [alone.params, alone.bse], rtol=1e-6)


def test_splitting_follow_up_changes_nothing():
    data = families().assign(person=lambda d: d.index)
    middle = (data.entry + data.exit) / 2
    split = pd.concat([data.assign(exit=middle, died=0), data.assign(entry=middle)])

    def fit(rows, **options):
        return sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ x", rows, frailty="gamma", **options).fit()

    whole = fit(data, shared="family")
    np.testing.assert_allclose(fit(split, shared="family", subject="person").params, whole.params, rtol=1e-7)
    with pytest.warns(sv.DataWarning, match="subject="):
        np.testing.assert_allclose(fit(split, shared="family").params, whole.params, rtol=1e-7)
    np.testing.assert_allclose(fit(split, shared="person").params, fit(data).params, rtol=1e-6)
    assert abs(whole.residuals().sum()) < 0.1 * whole.n_events


def test_known_parameters_are_recovered():
    individual = sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ arm + x", cohort(30_000, variance=0.5), frailty="pvf").fit()
    shared = sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ x", families(n=4000), frailty="gamma", shared="family").fit()
    makeham = sv.MakehamPH.from_formula(f"{FOLLOW_UP} ~ arm + x", cohort(30_000, background=0.005)).fit()
    for res, truth in (
        (individual, [-9, 0.5, 0, 0.4, 0.09, np.log(0.5), 0]),
        (shared, [-9, 0.4, 0.09, np.log(0.6)]),
        (makeham, [-9, 0.5, 0, 0.4, 0.09, np.log(0.005) + 9]),
    ):
        z = (res.params - truth) / res.bse
        agrees(
            z,
            0 * z,
            what="Makeham and frailty: estimates, in standard errors",
            source="the parameters of a simulation",
            atol=3,
        )


def test_the_compound_exponential_has_a_pareto_tail():
    res = sv.ExponentialPH.from_params({"Intercept": np.log(0.1), "log_frailty_variance": np.log(0.4)}, frailty="gamma")
    assert res.survival(7)["estimate"].item() == pytest.approx((1 + 0.4 * 0.7) ** -2.5)
    assert res.life_expectancy(5)["estimate"].item() == pytest.approx((1 + 0.4 * 0.5) / (0.1 * 0.6), rel=1e-9)


def test_the_compound_poisson_leaves_some_alive():
    res = sv.ExponentialPH.from_params({"Intercept": 0, "log_frailty_variance": 0}, frailty="pvf", frailty_power=-1)
    assert res.survival(1e12)["estimate"].item() == pytest.approx(np.exp(-2))
    with pytest.warns(sv.DataWarning, match="horizon="):
        assert res.life_expectancy(0)["estimate"].item() == np.inf


def test_the_population_outlives_the_typical_person():
    params = {"Intercept": -9, "shape": 0.09, "log_frailty_variance": 0.0}
    mixed = integrate.quad(lambda z: np.exp(-z - z * np.exp(-9) * np.expm1(0.09 * 85) / 0.09), 0, np.inf)[0]
    assert sv.GompertzPH.from_params(params, frailty="gamma").survival(85)["estimate"].item() == pytest.approx(mixed)


@pytest.mark.parametrize("frailty", ["gamma", "pvf"])
def test_a_fit_on_the_boundary_says_so(frailty):
    data = sv.datasets.load("flchain").query("futime > 0")
    formula = "Surv(age, age + futime / 365.25, death) ~ sex"
    plain = sv.GompertzPH.from_formula(formula, data).fit()
    with pytest.warns(sv.ConvergenceWarning, match="boundary.*log_frailty_variance"):
        res = sv.GompertzPH.from_formula(formula, data, frailty=frailty).fit()
    assert res.converged and "log_frailty_variance" in res.on_boundary and "boundary" in str(res.summary())
    assert res.compare_lr_test(plain)[:2] == pytest.approx((0, 1), abs=1e-4)
    pd.testing.assert_frame_equal(res.life_expectancy(60), plain.life_expectancy(60), rtol=1e-5)


def test_the_boundary_test_halves_the_p_value():
    data = cohort(1500, seed=2, variance=0.8)
    plain, frail = (sv.GompertzPH.from_formula(f"{FOLLOW_UP} ~ x", data, frailty=f).fit() for f in (None, "gamma"))
    statistic, pvalue, df = frail.compare_lr_test(plain)
    assert statistic > 1 and df == 1 and pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
