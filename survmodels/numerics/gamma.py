"""The density and tail of the log of a gamma variable, on jets, accurate at any shape.

With shape k, the log density of ``z = log x`` is ``k z - exp(z) - log Gamma(k)``. At a large shape these terms are of
size ``k log k`` and all but cancel. So it is computed from the distance to the mode, ``z - log k``, instead.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric, value_of
from survmodels.numerics.special import LOG_ROOT_2PI

_LARGE = np.log(20.0)  # from this log shape on, Stirling's series is exact to rounding
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_HUGE = np.log(1e4)  # and from this one on, three terms of Temme's expansion are
# The Taylor coefficients of those terms in the variable ``eta`` of `_temme`.
_TEMME = (
    (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600, -281 / 151559100),
    (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860),
    (25 / 6048, -139 / 51840, 1 / 1296),
)


def _at_mode(log_k: Array, derivative: int) -> Array:
    """The log density at the mode, ``k log k - k - log Gamma(k)``, or its first or second derivative in ``log k``."""
    k, large = np.exp(log_k), log_k > _LARGE
    if derivative == 0:
        direct = k * log_k - k - special.gammaln(k)
    else:
        direct = k * (log_k - special.digamma(k))
        if derivative == 2:
            direct = direct + k - k * k * special.zeta(2, k)
    if not large.any():
        return direct
    series = polyval(k**-2.0, [term * (-2 * j - 1) ** derivative for j, term in enumerate(_STIRLING)]) / k
    return np.where(large, (0.5 * log_k - LOG_ROOT_2PI, 0.5, 0.0)[derivative] - series, direct)


def log_gamma_density(log_k: Numeric, log_x: Numeric) -> Numeric:
    """The log of the density of ``log x``, where x is gamma distributed with shape ``k`` and scale 1."""
    a = value_of(log_k)
    k, distance = np.exp(a), value_of(log_x) - a
    excess = np.expm1(distance)  # x / k - 1
    value = _at_mode(a, 0) - k * (excess - distance)
    if not (order := jet.order_of(log_k, log_x)):
        return value
    second = {}
    if order == 2:
        second = {(0, 0): k * (distance - 1) + _at_mode(a, 2), (0, 1): k, (1, 1): -k * np.exp(distance)}
    return jet.chain(value, (log_k, log_x), (k * distance + _at_mode(a, 1), -k * excess), second)


def _temme(k: Array, distance: Array) -> Array:
    """The log tail near the mode at a huge shape: a normal tail with a correction."""
    eta = np.sign(distance) * np.sqrt(2 * np.maximum(np.expm1(distance) - distance, 0))
    w = eta * np.sqrt(k)
    correction = sum(polyval(eta, terms) / k**j for j, terms in enumerate(_TEMME)) / np.sqrt(k)
    normal = special.log_ndtr(-w)
    return normal + np.log1p(correction * np.exp(-0.5 * w * w - LOG_ROOT_2PI - normal))


def _log_tail(log_k: Array, log_x: Array) -> Array:
    k, x, distance = np.broadcast_arrays(np.exp(log_k), np.exp(log_x), log_x - log_k)
    out, central = np.empty(x.shape), (log_k > _HUGE) & (np.abs(distance) < 0.2)
    if central.any():
        out[central] = _temme(k[central], distance[central])
    early, late = (x < k) & ~central, ~((x < k) | central)
    out[early] = np.log1p(-special.gammainc(k[early], x[early]))
    out[late] = np.log(special.gammaincc(k[late], x[late]))
    if (far := late & (out < -600) & np.isfinite(x)).any():  # Legendre's continued fraction, where the tail underflows
        k, x, rest = k[far], x[far], np.zeros(far.sum())
        for j in range(30, 0, -1):
            rest = j * (k - j) / (x - k + 2 * j + 1 + rest)
        out[far] = value_of(log_gamma_density(np.log(k), np.log(x))) - np.log(x - k + 1 + rest)
    return out


def log_gamma_tail(log_k: Numeric, log_x: Numeric) -> Numeric:
    """The log of the probability that a gamma variable with shape ``k`` and scale 1 exceeds ``x``.

    The derivatives in ``log_k`` have no closed form; five-point differences give them to about 1e-9. At a large shape
    the differences are taken at a fixed distance from the mode, where the tail changes slowly.
    """
    a, z = value_of(log_k), value_of(log_x)
    y = _log_tail(a, z)
    if not any(isinstance(x, jet.Jet) and x.grad for x in (log_k, log_x)):
        return jet.chain(y, (log_k, log_x), (0.0, 0.0))
    k, follow = np.exp(a), (a > _LARGE).astype(float)  # the differences hold z - follow * log_k fixed
    h = np.where(follow, 0.01, 0.005 / np.sqrt(np.maximum(k, 1)))
    steps = np.reshape([-2.0, -1.0, 1.0, 2.0], (4,) + (1,) * y.ndim) * h
    far_low, low, high, far_high = _log_tail(a + steps, z + follow * steps) - y
    by_shape = (8 * (high - low) - (far_high - far_low)) / (12 * h)
    density = jet.as_jet(log_gamma_density(*jet.variables([a, z], 1)))
    hazard = np.exp(density.value - y)
    second = {
        (0, 0): (16 * (high + low) - (far_high + far_low)) / (12 * h * h),
        (0, 1): -hazard * (density.grad[0] + follow * density.grad[1] - by_shape),
        (1, 1): -hazard * (density.grad[1] + hazard),
    }
    return jet.chain(y, (log_k, log_x - follow * log_k if follow.any() else log_x), (by_shape, -hazard), second)
