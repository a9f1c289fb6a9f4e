"""The cumulative hazard by quadrature, against closed forms."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from survmodels.hazards import Law
from survmodels.hazards.accelerated import LogLogistic, LogNormal
from survmodels.hazards.makeham import Makeham
from survmodels.hazards.piecewise import Piecewise
from survmodels.hazards.weibull import Weibull
from survmodels.numerics import jet
from survmodels.numerics.special import exprel
from survmodels.prediction.integrals import has_infinite_mean
from tests.hazards import own_laws as own


class Gompertz(own.Gompertz):
    """A closed form whose derivatives keep their digits over the shortest span."""

    def cumulative(self, entry, exit, eta):
        return np.exp(eta[0] + eta[1] * entry) * exprel(eta[1] * (exit - entry)) * (exit - entry)


CASES = {
    "singular at 0": (own.Weibull(), Weibull(), [-1.0, np.log(0.3)], 1),
    "very singular at 0": (own.Weibull(), Weibull(), [-1.0, np.log(0.06)], 1),
    "only the derivative is singular": (own.Weibull(), Weibull(), [-3.0, 0.0], 1),
    "steep": (own.Gompertz(), Gompertz(), [-11.0, 0.11], 1),
    "steep, in days": (own.Gompertz(), Gompertz(), [-17.0, 0.11 / 365], 365),
    "steep, in seconds": (own.Gompertz(), Gompertz(), [-28.0, 0.11 / 3e7], 3e7),
    "deaths of the first day": (own.Makeham(), Makeham(False), [0.0, -365.0, -7.0], 1),
    "log-normal": (own.LogNormal(), LogNormal(), [4.0, -1.0], 1),
    "log-logistic": (own.LogLogistic(), LogLogistic(), [4.0, -2.0], 1),
    "breaks": (own.Steps(), Piecewise([60, 75]), [-5.0, 1.0, 2.0], 1),
}
ENTRY, EXIT = np.array([0, 0, 0, 1e-6, 60, 60, 30, 75.0]), np.array([1e-3, 40, 110, 110, 60.0001, 75, 100, 90.0])


def assert_same(found, expected):
    assert found.value.shape == expected.value.shape
    assert_allclose(found.value, expected.value, rtol=1e-9, atol=1e-17)
    for ours, theirs in ((found.grad, expected.grad), (found.hess or {}, expected.hess or {})):
        for key in {*ours, *theirs}:
            error, size = ours.get(key, 0) - theirs.get(key, 0), np.abs(theirs.get(key, 0)) + expected.value
            assert (np.abs(error) <= 1e-8 * size + 1e-14).all(), key


@pytest.mark.parametrize(("law", "exact", "eta", "unit"), CASES.values(), ids=CASES)
def test_the_integral_and_its_derivatives(law, exact, eta, unit):
    with np.errstate(all="ignore"):
        assert_same(*(x.cumulative(ENTRY * unit, EXIT * unit, jet.seeded(eta, 2)) for x in (law, exact)))


@pytest.mark.parametrize(
    ("entry", "exit", "level"),
    [((), (), ()), ((4, 1), (4, 5), (4, 1)), ((5,), (5,), (4, 1)), ((), (5,), ()), ((1,), (3, 1, 5), (4, 5))],
)
def test_any_shapes_that_broadcast(entry, exit, level):
    rng = np.random.default_rng(0)
    entry, exit = np.asarray(rng.uniform(0, 50, entry)), np.asarray(rng.uniform(20, 100, exit))
    eta = jet.seeded([rng.normal(-9, 1, level), 0.09], 1)
    assert_same(*(law.integrated(entry, exit, eta) for law in (own.Gompertz(), Gompertz())))


def test_no_rows_and_missing_rows():
    assert own.Linear().cumulative(np.zeros(0), np.zeros(0), [np.zeros(0), 0.0]).shape == (0,)
    found = own.Linear().cumulative([0, np.nan, 0, 0], [2, 2, np.nan, 2], [np.array([0, 0, 0, np.nan]), 0.0])
    assert_allclose(found, [4, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("entry", [0.0, 60.0])
@pytest.mark.parametrize(
    ("law", "exact", "eta", "forever"),
    [
        (own.Gompertz(), Gompertz(), [-3.0, -0.1], True),
        (own.Gompertz(), Gompertz(), [-10.0, 0.1], False),
        (own.Weibull(), Weibull(), [-1.0, -1.2], False),
        (own.LogLogistic(), LogLogistic(), [3.0, 0.0], True),
        (own.LogLogistic(), LogLogistic(), [3.0, -0.001], False),
    ],
)
def test_enormous_times(law, exact, eta, forever, entry):
    start, exit = np.full(4, entry), np.array([1e3, 1e12, 1e50, 1e100])
    with np.errstate(all="ignore"):
        assert_allclose(law.cumulative(start, exit, eta), exact.cumulative(start, exit, eta), rtol=1e-9)
        assert has_infinite_mean(law, eta, start[:1], 50.0).tolist() == [forever]


def test_a_formula_that_overflows_does_not_make_life_endless():
    with np.errstate(all="ignore"):
        assert not has_infinite_mean(own.Kannisto(), [-10.0, 0.1], np.array([60.0]), 50.0).any()


def test_a_jump_that_was_not_declared_and_a_seasonal_hazard():
    class Undeclared(own.Steps):
        breaks = Law.breaks

    class Seasonal(Law):
        def log_hazard(self, time, eta):
            return eta[0] + np.log1p(0.5 * np.sin(2 * np.pi * time))

    eta = [-5.0, 1.0, 2.0]
    assert_allclose(Undeclared().cumulative(ENTRY, EXIT, eta), own.Steps().cumulative(ENTRY, EXIT, eta), rtol=1e-7)
    exact = EXIT - ENTRY - (np.cos(2 * np.pi * EXIT) - np.cos(2 * np.pi * ENTRY)) / (4 * np.pi)
    assert_allclose(Seasonal().cumulative(ENTRY, EXIT, [-4.0]), np.exp(-4) * exact, rtol=1e-9)
    assert np.isnan(Seasonal().cumulative(0, 1e6 + 0.3, [-14.0]))  # too many seasons to follow


def test_a_hazard_without_a_finite_integral():
    class Reciprocal(Law):
        def log_hazard(self, time, eta):
            return eta[0] - np.log(time)

    assert_allclose(Reciprocal().cumulative(np.array([0, 1.0]), np.array([2, 2.0]), [0.0]), [np.inf, np.log(2)])


def test_memory_does_not_grow_with_rows_times_nodes():
    exit = np.linspace(1, 100, 100_000)
    tracemalloc.start()
    own.Weibull().cumulative(exit / 2, exit, jet.seeded([0 * exit, -0.5], 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * exit.nbytes
