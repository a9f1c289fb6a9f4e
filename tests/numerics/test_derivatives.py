"""Jets, special functions and uncertain values against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from survmodels.inference import uncertain
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics import jet
from survmodels.numerics.gamma import log_gamma_tail
from survmodels.numerics.special import exprel, log_complement, log_gamma, log_normal_tail, softplus

FUNCTIONS = {
    "arithmetic": lambda a, b: (a * b - 2) / (3 + a * a) - 1 / b + (1 - a) * -b,
    "exp and log": lambda a, b: jet.log(jet.exp(a) + b) * jet.expm1(a) + jet.log1p(a * a * b),
    "exprel": lambda a, b: exprel(a * b),
    "softplus": lambda a, b: softplus(a * b),
    "log_complement": lambda a, b: log_complement(jet.exp(a) * b),
    "log_normal_tail": lambda a, b: log_normal_tail(a / b),
    "log_gamma": lambda a, b: log_gamma(jet.exp(a) + b),
    "log_gamma_tail": log_gamma_tail,
}


@pytest.mark.parametrize("point", [(-1.3, 0.7), (0.0, 2.0), (0.0099, 2.0), (0.0101, 2.0), (2.5, 1.5)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_jets(name, point):
    function, point = FUNCTIONS[name], np.array(point)

    def plain(at):
        return function(*at[:, None]).item()

    found = function(*jet.seeded(list(point[:, None]), 2))
    assert found.value.item() == pytest.approx(plain(point))
    assert_allclose(
        np.ravel([found.grad[0], found.grad[1]]), approx_fprime(point, plain, 1e-5, centered=True), atol=1e-7
    )
    second = [np.ravel(found.hess.get(pair, 0.0))[0] for pair in ((0, 0), (0, 1), (1, 1))]
    assert_allclose(second, approx_hess(point, plain, 1e-4)[np.triu_indices(2)], rtol=1e-5, atol=1e-5)


def test_the_other_branch_of_where_leaves_no_trace():
    (x,) = jet.seeded([np.array([2.0, np.nan])], 2)
    found = jet.where(np.array([True, False]), x * x, 5.0)
    assert_allclose([found.value, found.grad[0], found.hess[0, 0]], [[4, 5], [4, 0], [2, 0]])


def test_extreme_arguments():
    assert_allclose(softplus(np.array([-700.0, 800.0])), [np.exp(-700), 800])
    assert_allclose(log_complement(np.array([1e-300])), np.log(1e-300))
    (far,) = jet.seeded([np.array([100.0])], 1)
    assert_allclose(log_normal_tail(far).grad[0], -(100 + 1 / 100 - 2 / 100**3))  # Mills's ratio


@pytest.mark.parametrize(("k", "x"), [(0.3, 0.01), (5, 3), (5, 40), (0.5, 2000), (40, 900)])
def test_the_gamma_tail_where_it_underflows_too(k, x):
    beyond = integrate.quad(lambda u: np.exp((k - 1) * np.log1p(u / x) - u), 0, np.inf, epsrel=1e-12)[0]
    expected = stats.gamma.logsf(x, k) if x < 100 else (k - 1) * np.log(x) - x - special.gammaln(k) + np.log(beyond)
    with np.errstate(divide="ignore"):
        assert_allclose(log_gamma_tail(np.log([k]), np.log([x])), expected, rtol=1e-12)


def test_uncertain_values_follow_the_delta_method():
    point, sd = np.array([0.5, 2.0, 3.0]), np.array([0.1, 0.2, 0.3])

    def function(v):
        return np.sqrt(v) * np.exp(-v[0]) / v.sum() + np.log1p(v.cumsum()) ** v[1] - np.expm1(np.log(v))

    found = function(Uncertain.independent(point, sd))
    assert_allclose(found.value, function(point))
    assert_allclose(found.jacobian, approx_fprime(point, function, centered=True) * sd, atol=1e-8)


def test_errors_cancel_within_a_source_and_add_between_two():
    x = Uncertain.independent([1.0], [0.3])
    first, second = uncertain.beside(x, Uncertain.independent([2.0], [0.4]))
    assert_allclose([(x - x).se, (first - second).se], [[0], [0.5]])
    assert_allclose(uncertain.concatenate([x, [7.0]]).se, [0.3, 0])
