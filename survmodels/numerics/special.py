"""Special functions on jets, stable at extreme arguments."""

from math import factorial

import numpy as np
from scipy import special

from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Jet, N, Numeric, apply, chain, order_of, value_of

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
    return apply(x, y, lambda: -np.exp(-0.5 * v * v - LOG_ROOT_2PI - y), lambda slope: -slope * (slope + v))


def log_gamma(x: N) -> N:
    v = value_of(x)
    return apply(x, special.gammaln(v), lambda: special.digamma(v), lambda _: special.polygamma(1, v))


def _log_gamma_tail(k: Array, x: Array) -> Array:
    k, x = np.broadcast_arrays(k, x)
    out, early = np.empty(x.shape), x < k
    out[early] = np.log1p(-special.gammainc(k[early], x[early]))
    out[~early] = np.log(special.gammaincc(k[~early], x[~early]))
    if (far := (out < -600) & np.isfinite(x)).any():  # Legendre's continued fraction, where the tail underflows
        k, x, rest = k[far], x[far], np.zeros(far.sum())
        for j in range(30, 0, -1):
            rest = j * (k - j) / (x - k + 2 * j + 1 + rest)
        out[far] = k * np.log(x) - x - special.gammaln(k) - np.log(x - k + 1 + rest)
    return out


def log_gamma_tail(log_k: Numeric, log_x: Numeric) -> Numeric:
    """The log of the probability that a gamma variable with shape ``k`` exceeds ``x``.

    The derivatives in ``log_k`` have no closed form; five-point differences give them to about 1e-9.
    """
    k, z = np.exp(value_of(log_k)), value_of(log_x)
    x = np.exp(z)
    y = _log_gamma_tail(k, x)
    if not order_of(log_k, log_x):
        return y
    h = 0.005 / np.sqrt(np.maximum(k, 1))
    far_low, low, high, far_high = (_log_gamma_tail(k * np.exp(j * h), x) - y for j in (-2, -1, 1, 2))
    by_k = (8 * (high - low) - (far_high - far_low)) / (12 * h)
    rate = np.exp(k * z - x - special.gammaln(k) - y)
    second = {
        (0, 0): (16 * (high + low) - (far_high + far_low)) / (12 * h * h),
        (0, 1): -rate * (k * (z - special.digamma(k)) - by_k),
        (1, 1): -rate * (k - x + rate),
    }
    return chain(y, (log_k, log_x), (by_k, -rate), second)
