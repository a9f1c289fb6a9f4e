"""Special functions on jets, stable at extreme arguments."""

from math import factorial

import numpy as np
from scipy import special

from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Jet, N, apply, value_of

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def exprel(x: N) -> N:
    """``(exp(x) - 1) / x``, which is 1 at 0."""
    v = np.asarray(value_of(x), dtype=float)
    y = special.exprel(v)
    if not isinstance(x, Jet):
        return y
    small, grown = np.abs(v) < 0.02, np.exp(v)
    safe = np.where(small, 1.0, v)

    def derivative(k: int, previous: Array) -> Array:
        out = np.array((grown - k * previous) / safe)
        out[small] = np.polynomial.polynomial.polyval(v[small], [1 / (factorial(j) * (j + k + 1)) for j in range(7)])
        return out

    return apply(x, y, lambda: derivative(1, y), lambda slope: derivative(2, slope))


def softplus(x: N) -> N:
    """``log(1 + exp(x))``."""
    v = value_of(x)
    small = np.exp(-np.abs(v))
    near = 1 / (1 + small)
    return apply(
        x,
        np.maximum(v, 0) + np.log1p(small),
        lambda: np.where(v > 0, near, small * near),
        lambda _: small * near * near,
    )


def log_complement(x: N) -> N:
    """``log(1 - exp(-x))``: the log probability of dying under a cumulative hazard ``x``."""
    v = value_of(x)
    dying = -np.expm1(-v)
    return apply(x, np.log(dying), lambda: np.exp(-v) / dying, lambda slope: -slope / dying)


def log_normal_tail(x: N) -> N:
    """The log of the probability that a standard normal exceeds ``x``."""
    v = value_of(x)
    y = special.log_ndtr(-v)

    def first() -> Array:
        hazard = np.exp(-0.5 * v * v - LOG_ROOT_2PI - y)
        if (far := v > 20).any():  # where the terms of that exponent cancel
            hazard = np.where(far, np.sqrt(2 / np.pi) / special.erfcx(np.maximum(v, 20) / np.sqrt(2)), hazard)
        return -hazard

    return apply(x, y, first, lambda slope: -slope * (slope + v))


def log_normal_hazard(x: N) -> N:
    """The log of the hazard of a standard normal."""
    v = value_of(x)
    y = -0.5 * v * v - LOG_ROOT_2PI - special.log_ndtr(-v)
    hazard = np.exp(y)
    slope = hazard - v
    curvature = hazard * slope - 1
    if (far := v > 20).any():  # all three cancel there, so take Laplace's continued fraction for the hazard less v
        large, rest = np.maximum(v, 20), np.zeros(())
        for j in range(12, 1, -1):
            rest = j / (large + rest)
        excess = 1 / (large + rest)
        y, slope = np.where(far, np.log(large + excess), y), np.where(far, excess, slope)
        curvature = np.where(far, excess * (excess - rest), curvature)
    return apply(x, y, lambda: slope, lambda _: curvature)


def log_gamma(x: N) -> N:
    """The log of the gamma function."""
    v = value_of(x)
    return apply(x, special.gammaln(v), lambda: special.digamma(v), lambda _: special.polygamma(1, v))
