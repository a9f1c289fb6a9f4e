"""NumPy's and SciPy's functions on jets: the same values, right derivatives, and no derivative dropped in silence."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from survmodels.numerics import jet
from survmodels.numerics.jet import NotDifferentiableError
from survmodels.numerics.jet_numpy import UFUNCS

T = np.array([0.0, 0.5, 2.0])


def in_place(a, b):
    total = np.ones_like(T)
    total += a
    total *= b
    total -= T
    total /= 1 + a
    total **= 2
    power = T + 1
    power **= b
    return total + power


FORMULAS = {
    **{f.__name__: (lambda a, b, f=f: f(a * b) if f.nin == 1 else f(a, b)) for f in UFUNCS},
    **{f"{f.__name__}, array first": (lambda a, b, f=f: f(T + 0.3, a * b)) for f in UFUNCS if f.nin == 2},
    **{f"{f.__name__}, array second": (lambda a, b, f=f: f(a * b, T + 0.3)) for f in UFUNCS if f.nin == 2},
    "arrays on the left": lambda a, b: (T + a) * (T - b) + T * a + T / b + np.float64(2) * a * b,
    "powers": lambda a, b: a**b + 2**a + (-b) ** 3 + a**0 + (a - a) ** 2,
    "a power of time 0": lambda a, b: T ** (a + b),
    "signs": lambda a, b: abs(a - b) * +b * np.sign(-a),
    "comparisons": lambda a, b: a * (a < T) + b * (b >= T) + a * b * (a != b) + (a == a) * b,
    "where": lambda a, b: np.where(a < T, a * a, np.exp(b)) + np.where(T, b, 1),
    "select": lambda a, b: np.select([T > 1, T > 0], [a * b, b], a**2),
    "clip": lambda a, b: np.clip(a * b * T, 0.1, b * b) + np.clip(T, a, None) + (a * T).clip(0.1),
    "sum": lambda a, b: np.sum(np.stack([a * T, b * b + T, T]), axis=0) + sum([a, b]),
    "a basis": lambda a, b: (np.exp(a * b)[..., None] * np.vander(T)).sum(axis=-1),
    "shapes": lambda a, b: np.zeros_like(a) + np.ones_like(b) * np.broadcast_to(a * b, T.shape) * np.ndim(a),
    "full_like": lambda a, b: np.full_like(a * T, b) * a,
    "xlogy at 0": lambda a, b: special.xlogy(T, a * b * T),
    "a negative argument": lambda a, b: special.gamma(-a * b) + np.cbrt(-a),
    "in place": in_place,
}


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_values_and_derivatives(formula):
    point, h = np.array([[0.4], [0.7]]), 1e-5
    with np.errstate(all="ignore"):
        found = formula(*jet.variables(list(point), 2))
        assert_allclose(found.value, formula(*point), rtol=1e-13)
        assert_allclose(formula(*map(jet.as_jet, point)).value, found.value, rtol=1e-13)
        for k, step in enumerate(h * np.eye(2)[:, :, None]):
            up, down = (formula(*jet.variables(list(at), 1)) for at in (point + step, point - step))
            assert_allclose(found.grad.get(k, 0) - (up.value - down.value) / (2 * h), 0, atol=1e-6)
            for j in range(k + 1):
                difference = (up.grad.get(j, 0) - down.grad.get(j, 0)) / (2 * h)
                assert_allclose(found.hess.get((j, k), 0) + 0 * T, difference + 0 * T, rtol=1e-6, atol=1e-6)


def assigned(x):
    out = np.zeros(3)
    out[T > 0] = x


@pytest.mark.parametrize(
    "formula",
    [
        *(math.exp, float, np.asarray, np.floor, np.mean, np.sum, np.cumsum, special.j0, stats.norm.cdf, assigned),
        lambda x: np.array([x, x]),
        lambda x: np.sum([x, x], axis=0),
        lambda x: np.exp(x, out=np.empty(1)),
        lambda x: np.add(x, 1, out=x),
        lambda x: np.add.reduce(x),
        lambda x: np.interp(T, [0, 1], [x, x]),
        lambda x: x // 1,
    ],
)
def test_what_would_drop_the_derivatives_is_refused(formula):
    with pytest.raises(NotDifferentiableError, match="cannot carry the derivatives"):
        formula(jet.variables([np.array([0.5])], 2)[0])


def test_an_array_that_was_to_hold_a_jet_does_not_keep_its_old_values():
    out = np.ones(2)
    np.add(out, jet.variables([1.0], 1)[0], out=out)
    assert np.isnan(out).all()
