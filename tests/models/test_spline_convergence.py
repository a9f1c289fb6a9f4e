"""A spline finds its maximum or says why there is none, and no law reports a likelihood that it cannot have."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from scipy.interpolate import CubicSpline

import survmodels as sv
from survmodels.hazards import Law
from survmodels.hazards.spline import Spline

BY_AGE = "Surv(entry, exit, died) ~ x"


def cohort(seed, n=200):
    """Gompertz lives, entered at 50 to 80 and followed for ten years."""
    rng = np.random.default_rng(seed)
    x, entry = rng.integers(0, 2, n), rng.uniform(50, 80, n)
    life = np.log1p(0.1 * rng.exponential(size=n) / np.exp(-10.5 + 0.5 * x + 0.1 * entry)) / 0.1
    years, z = np.minimum(life, 10), np.random.default_rng(1).normal(size=n)
    return pd.DataFrame({"entry": entry, "exit": entry + years, "years": years, "died": life < 10, "x": x, "z": z})


def fitted(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = sv.SplinePH.from_formula(formula, data, **options).fit()
    return res, [str(w.message) for w in caught]


def natural_basis(knots, times, derivative=0):
    """Another basis of the same splines, from SciPy. It is 0 at the last knot."""
    x, logs = np.log(times), np.log(knots)
    spline = CubicSpline(logs, -np.triu(np.ones((len(logs), len(logs) - 1))), bc_type="natural")
    inside = np.clip(x, logs[0], logs[-1])
    return spline(inside, 1) if derivative else spline(inside) + spline(inside, 1) * (x - inside)[:, None]


def highest(data, knots):
    """The supremum by SLSQP, and the effect of x and the c at which it lies.

    With ``H = exp(b x + c u(t)) / c`` for a spline u, the end of the ridge is the ordinary point c = 0.
    """
    died, x = data.died.to_numpy(), data.x.to_numpy()
    early, late = (natural_basis(knots, data[name].to_numpy()) for name in ("entry", "exit"))
    slopes = (natural_basis(knots, data.exit.to_numpy(), 1) / data[["exit"]].to_numpy())[died]

    def loss(p):
        b, c, before, during = p[0], p[1], early @ p[2:], (late - early) @ p[2:]
        log_hazards = (b * x + c * (before + during))[died] + np.log(np.maximum(slopes @ p[2:], 1e-12))
        return np.exp(b * x + c * before) @ (special.exprel(c * during) * during) - log_hazards.sum()

    bounds, steps = [(-5, 5), (0, 50)] + [(0, 50)] * (len(knots) - 1), np.diff(np.log(knots))
    with np.errstate(all="ignore"):
        runs = [
            optimize.minimize(loss, np.r_[0.5, c, steps * (2 + c)], method="SLSQP", bounds=bounds, tol=1e-11)
            for c in (0, 1, 5)
        ]
    best = min(runs, key=lambda run: run.fun)
    return -best.fun, *best.x[:2]


@pytest.mark.parametrize("df", [3, 5])
def test_ordinary_cohorts_converge_in_silence_unless_they_have_no_maximum(df):
    failures = 0
    for data in map(cohort, range(31, 43)):
        res, said = fitted(BY_AGE, data, df=df)
        if res.converged:
            assert not said
            continue
        failures += 1
        llf, effect, c = highest(data, res.model.knots)
        assert c < 1e-6 and res.llf == pytest.approx(llf, abs=1e-4)
        assert res.params["x"] == pytest.approx(effect, abs=1e-3)
        assert len(said) == 1 and "'Intercept'" in said[0] and "no maximum" in said[0] and "lower df=" in said[0]
        assert "Use scale='hazard'" in said[0] and fitted(BY_AGE, data, df=df, scale="hazard")[0].converged
        assert fitted(BY_AGE, data, df=2)[0].converged and sv.GompertzPH.from_formula(BY_AGE, data).fit().converged
    assert failures == 1


def test_the_ridge_is_the_same_in_days():
    data = cohort(38)
    years, _ = fitted(BY_AGE, data)
    in_days = data.assign(entry=data.entry * 365.25, exit=data.exit * 365.25)
    days, said = fitted(BY_AGE, in_days, knots=np.multiply(years.model.knots, 365.25))
    assert days.llf + data.died.sum() * np.log(365.25) == pytest.approx(years.llf, abs=1e-4)
    assert "give fewer knots=" in said[0]


def test_a_maximum_is_found_behind_points_with_a_negative_hazard():
    res, said = fitted(BY_AGE + " + z", cohort(16), df=2, shape="z")
    assert res.converged and not said
    assert res.llf > fitted(BY_AGE + " + z", cohort(16), df=2)[0].llf
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-5


def test_a_fit_against_a_hazard_of_zero_is_the_constrained_maximum_and_says_so():
    data = cohort(8)
    res, said = fitted("Surv(years, died) ~ z", data, df=2, shape="z")
    assert not res.converged and len(said) == 1 and "hazard falls to zero" in said[0] and "drop shape=" in said[0]
    assert (
        "Use scale='hazard'" in said[0]
        and fitted("Surv(years, died) ~ z", data, df=2, shape="z", scale="hazard")[0].converged
    )
    plain, _ = fitted("Surv(years, died) ~ z", data, df=2)
    assert plain.converged and plain.llf < res.llf

    knots, years, z, died = res.model.knots, data.years.to_numpy(), data.z.to_numpy(), data.died.to_numpy()

    def design(times, z, derivative):
        basis = natural_basis(knots, times, derivative)
        return np.column_stack([np.full(len(z), 1 - derivative), z * (1 - derivative), basis, basis * z[:, None]])

    values, slopes = design(years, z, 0), design(years, z, 1)[died]
    grid = np.vstack([design(np.clip(t, 0, years), z, 1) for t in np.geomspace(knots[0], knots[-1], 12)])

    def loss(p):
        log_hazards = (values @ p - np.log(years))[died] + np.log(np.maximum(slopes @ p, 1e-12))
        return np.exp(values @ p).sum() - log_hazards.sum()

    start, rising = np.r_[-1, 0, np.diff(np.log(knots)), 0, 0], optimize.LinearConstraint(np.unique(grid, axis=0), 0)
    best = optimize.minimize(loss, start, method="SLSQP", constraints=rising, tol=1e-10)
    assert res.llf == pytest.approx(-best.fun, abs=1e-3)


def test_a_group_without_deaths_keeps_the_general_remedy():
    data = cohort(1)
    _, said = fitted(BY_AGE, data.assign(died=data.died & (data.x == 0)))
    assert len(said) == 1 and "'x'" in said[0] and "Merge or drop" in said[0]


def test_the_spans_with_a_negative_hazard_are_those_seen_on_a_grid():
    rng, spline = np.random.default_rng(0), Spline(np.log([1, 2, 4, 8]))
    entry = rng.uniform(0.5, 6, 300)
    exit, eta = entry + rng.uniform(0.1, 5, 300), [0.0, *rng.normal([[1], [0], [0]], 1.5, (3, 300))]
    changes = np.diff(spline.cumulative(np.zeros(1), np.linspace(entry, exit, 4000), eta), axis=0)
    fall, rise = np.maximum(-changes, 0).sum(axis=0), np.maximum(changes, 0).sum(axis=0)
    negative, falls = spline.negative(entry, exit, eta), spline.falls(entry, exit, eta)
    assert 50 < falls.sum() < negative.sum() < 250
    assert (negative == (fall > 0)).all() and (falls == (fall > 0.02 * np.minimum(rise, 1))).all()


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("Surv(entry, exit, died)", {}),
        ("Surv(exit, died)", {}),
        ("Interval(exit, upper)", {}),
        ("Surv(entry, exit, died)", {"population_hazard": "rate"}),
        ("Surv(entry, exit, died)", {"frailty": "gamma"}),
        ("Surv(entry, exit, died)", {"frailty": "gamma", "shared": "family"}),
    ],
)
def test_a_spline_that_falls_after_the_last_death_has_no_likelihood(response, options):
    data = pd.DataFrame({"entry": [0.5, 0.5, 3], "exit": [1, 1.2, 9], "died": [1, 1, 0], "upper": [1.1, 1.3, np.nan]})
    data = data.assign(rate=0.01, family=[1, 1, 2])
    model = sv.SplinePH.from_formula(f"{response} ~ 1", data, knots=[1, 3, 9], **options)
    rising, falling = ([0, 1, bend, 0][: len(model.exog_names)] for bend in (0, 1))
    assert np.isfinite(model.loglike(rising))
    assert model.loglike(falling) == model.loglikeobs(falling)[2] == -np.inf


class Linear(Law):
    parameters = ("slope",)

    def log_hazard(self, time, eta):
        return eta[0] + np.log1p(eta[1] * time)

    def cumulative(self, entry, exit, eta):
        return np.exp(eta[0]) * (exit - entry) * (1 + eta[1] * (exit + entry) / 2)


class LinearPH(sv.GompertzPH):
    baseline = Linear()


@pytest.mark.parametrize("options", [{}, {"frailty": "gamma", "shared": "family"}])
def test_a_users_law_is_not_rewarded_for_a_negative_hazard(options):
    data = pd.DataFrame({"entry": [0, 0, 0, 8], "exit": [1, 2, 3, 20], "died": [1, 1, 1, 0], "family": [1, 1, 2, 3]})
    model = LinearPH.from_formula("Surv(entry, exit, died) ~ 1", data, **options)
    for slope in (-0.1, -0.5):  # the last row's cumulative hazard is negative; then also the hazard at a death
        assert model.loglike([0, slope, -3][: len(model.exog_names)]) == -np.inf
    with pytest.warns(sv.ConvergenceWarning):
        res = model.fit()
    assert not res.converged and res.llf < 0 and res.params["slope"] > -1 / 14 - 1e-6


@pytest.mark.parametrize("scale", [1e5, 1e8, 1e12])
def test_the_log_normal_law_tends_to_a_pareto_law_without_gaining_from_rounding(scale):
    data = cohort(1)
    model, params = sv.LogNormalAFT.from_formula("Surv(entry, exit, died) ~ 1", data), [-3 * scale**2, np.log(scale)]
    pareto = (data.died * np.log(3 / data.exit) - 3 * np.log(data.exit / data.entry)).sum()
    assert model.loglike(params) == pytest.approx(pareto, abs=1e-6)


def test_the_log_normal_law_is_smooth_where_its_far_tail_begins():
    data = pd.DataFrame({"entry": [1.0], "exit": [1.01], "died": [1]})
    model = sv.LogNormalAFT.from_formula("Surv(entry, exit, died) ~ 1", data)
    for level in (-19.995, -20 + 1e-9, -20 - 1e-9, -25):
        w = np.log([1, 1.01]) - level
        exact = -(w[1] ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * 1.01) - special.log_ndtr(-w[0])
        assert model.loglike([level, 0]) == pytest.approx(exact, abs=1e-10)
    for derivative in (model.score, model.hessian):
        np.testing.assert_allclose(derivative([-20 - 1e-9, 0]), derivative([-20 + 1e-9, 0]), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("frailty", [{}, {"log_frailty_variance": 0}])
@pytest.mark.parametrize(
    "ask",
    [
        lambda res, stop: res.survival(stop),
        lambda res, stop: res.cumulative_hazard(stop, given=0.5),
        lambda res, stop: res.life_expectancy(0, horizon=stop),
        lambda res, stop: res.annuity(1, interest=0.03, horizon=stop),
    ],
)
def test_a_question_warns_if_the_cumulative_hazard_falls_on_the_way(ask, frailty):
    # log H = -2 + x - x^3 / 4 up to x = log t = 1. It peaks near t = 3, and at 19 it is still above that at 1.
    params = {"Intercept": -2, "spline1": 1, "spline2": 0.5} | frailty
    res = sv.SplinePH.from_params(params, knots=np.exp([0, 1, 2]), frailty="gamma" if frailty else None)
    ask(res, 3)
    with pytest.warns(sv.DataWarning, match="fitted hazard is negative") as said:
        assert ask(res, 19)["estimate"].item() > 0
    assert len(said) == 1
