"""The gamma law at very large shapes, as when the clock is calendar time."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survmodels as sv
from survmodels.numerics import jet
from survmodels.numerics.gamma import log_gamma_density, log_gamma_tail
from tests.cohorts import fit, standard_cohort

DATA = standard_cohort()


def shifted(years):
    return DATA.assign(entry=DATA.entry + years, exit=DATA.exit + years)


def exact_density(log_k, z):
    return mpmath.exp(log_k) * z - mpmath.exp(z) - mpmath.loggamma(mpmath.exp(log_k))


def exact_tail(log_k, z):
    return mpmath.log(mpmath.gammainc(mpmath.exp(log_k), mpmath.exp(z), regularized=True))


@pytest.mark.parametrize("k", [0.4, 19.9, 20.1, 700.3, 9999.5, 25_000.5, 400_000.5])
@pytest.mark.parametrize(("ours", "exact"), [(log_gamma_density, exact_density), (log_gamma_tail, exact_tail)])
def test_values_and_derivatives_against_fifty_digits(k, ours, exact):
    """Along the ridge and across it, which are the directions in which the likelihood must be accurate."""
    log_k = np.log(k)
    for deviations in (-3.0, 0.0, 0.8, 5.0):
        z, width = log_k + deviations / np.sqrt(k + 1), 1 / np.sqrt(k)
        along, across = jet.variables([np.zeros(1), np.zeros(1)], 2)
        found = ours(log_k + along, z + along + across * width)
        with mpmath.workdps(50):
            h = mpmath.mpf(10) ** -12
            f = {
                (i, j): exact(log_k + i * h, z + i * h + j * h * width)
                for i, j in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
            }
            first = [(f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h)]
            aa, bb, both = ((f[i, j] - 2 * f[0, 0] + f[-i, -j]) / h**2 for i, j in [(1, 0), (0, 1), (1, 1)])
            second = [aa, (both - aa - bb) / 2, bb]
        assert_allclose(found.value, float(f[0, 0]), rtol=1e-11, atol=1e-12)
        assert_allclose(np.ravel([found.grad[0], found.grad[1]]), np.array(first, float), rtol=1e-8, atol=1e-9)
        curvatures = np.ravel([found.hess[pair] for pair in ((0, 0), (0, 1), (1, 1))])
        assert_allclose(curvatures, np.array(second, float), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("ratio", [0.81, 0.82, 1.22, 1.23, 1.5])
def test_the_tail_on_both_sides_of_where_its_formula_changes(ratio):
    log_k, z = np.log(10_500.5), np.log(10_500.5 * ratio)
    with mpmath.workdps(150), np.errstate(divide="ignore"):
        assert_allclose(log_gamma_tail(np.array([log_k]), np.array([z])), float(exact_tail(log_k, z)), rtol=1e-9)


@pytest.mark.parametrize("years", range(1900, 1940))
def test_every_calendar_shift_converges_to_the_likelihood_of_scipy(years):
    data = shifted(years)
    res = fit("gamma", data)
    assert res.converged and np.exp(res.params["log_shape"]) > 1e4
    b = res.params
    level = b["Intercept"] + b["x"] * data.x + data.arm.map({"a": 0, "b": b["arm[T.b]"], "c": b["arm[T.c]"]})
    law = stats.gamma(np.exp(b["log_shape"]), scale=np.exp(level))
    terms = np.where(data.died, law.logpdf(data.exit), law.logsf(data.exit)) - law.logsf(data.entry)
    assert res.llf == pytest.approx(terms.sum(), abs=1e-6)


@pytest.mark.parametrize("years", [1920, 20_000])
def test_rounding_of_the_data_does_not_show_in_the_fit(years):
    data = shifted(years)
    res = fit("gamma", data)
    for seed in range(4):
        noise = 1 + 4e-16 * np.random.default_rng(seed).integers(-2, 3, len(data))
        other = fit("gamma", data.assign(exit=data.exit * noise))
        assert other.converged
        assert_allclose((other.params - res.params) / res.bse, 0, atol=1e-6)
        assert_allclose(other.bse, res.bse, rtol=1e-6)


def test_a_huge_shape_answers_like_the_log_normal_that_it_approaches():
    rows = DATA[:3]
    gamma, normal = (
        model.from_formula("Surv(entry, exit, died) ~ x", shifted(20_000)).fit().life_expectancy(20_050, rows)
        for model in (sv.GammaAFT, sv.LogNormalAFT)
    )
    assert_allclose(gamma[["estimate", "se"]], normal[["estimate", "se"]], rtol=2e-3)
