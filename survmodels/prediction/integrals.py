"""Integrals and roots of a law's survival curve, for many people at once. Every argument has one value a person."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from survmodels.hazards.law import Law, Predictors
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.jet import Index, Numeric
from survmodels.numerics.quadrature import integrate
from survmodels.prediction.doubts import warn_of_long_tail

# (people [n], times [n, nodes]) -> a factor that all integrands share, and then the rest of each
Factors = Callable[[Array, Array], Sequence[Numeric]]


def among(eta: Predictors, people: Index) -> list[Numeric]:
    """The predictors of some of the people."""
    return [jet.pick(x, people) for x in eta]


def plain(eta: Predictors) -> list[Numeric]:
    """The predictors without their derivatives."""
    return [jet.value_of(x) for x in eta]


def time_until(law: Law, eta: Predictors, start: Array, target: Array | float, scale: float, bits: int = 60) -> Array:
    """How long after ``start`` the cumulative hazard reaches ``target``; infinity if it never does.

    This is bisection on the log scale, which for few people tries many points at once.
    """
    eta, low, width = among(plain(eta), (slice(None), None)), np.full(len(start), np.log(scale) - 100), 200.0
    at_once = int(np.clip(np.log2(2048 / len(start)), 1, 6))
    for _ in range(0, bits, at_once):
        width /= 2**at_once
        times = start[:, None] + np.exp(low[:, None] + width * np.arange(1, 2**at_once))
        short = law.integrated(start[:, None], times, eta) < np.reshape(target, (-1, 1))
        low += width * np.cumprod(short, axis=1).sum(axis=1)
    return np.where(low > np.log(scale) + 99, np.inf, np.exp(low + width / 2))


def has_infinite_mean(law: Law, eta: Predictors, start: Array, scale: float) -> Array:
    """Whose survival falls no faster than 1 / t in the end, so that life expectancy is infinite."""
    eta, power = plain(eta), np.full(len(start), np.nan)
    for far in (1e50, 1e12, 1e4):
        near, further = (law.integrated(start, start + scale * f, eta) for f in (far, far**2))
        power = np.where(np.isfinite(power), power, (further - near) / np.log(far))
    return power <= 1 + 1e-6


def cuts(law: Law, eta: Predictors, start: Array, stop: Array, scale: float) -> tuple[list[Array | float], Array]:
    """Where to split the range (at breaks, near the median, and where nobody is left), and the scale of the tail."""
    half, most = (time_until(law, eta, start, target, scale, 22) for target in (0.7, 3.0))
    inner = [start + half, *law.breaks(plain(eta))]
    if np.isfinite(stop).any():
        inner.append(start + time_until(law, eta, start, 40.0, scale, 22))
    return inner, np.where(np.isfinite(most), np.maximum(most - half, 1e-4 * half), scale)


def integral(
    integrand: Callable[[Array, Array], Numeric], start: Array, stop: Array, inner: Sequence[Array | float], tail: Array
) -> Numeric:
    """The integral from ``start`` to ``stop``, which may be infinite, split at the ``inner`` times."""
    return integrals_of_products(lambda people, times: [integrand(people, times), 1.0], start, stop, inner, tail)[0]


def _product_sums(factors: Sequence[Numeric], keys: Sequence[int], weights: Array, count: int) -> tuple[Array, Array]:
    """The sums of the first factor times each later one, and of their sizes, as [product and derivative, person].

    The first factor may have a derivative in every predictor, and each later one has few. So most of the work is one
    product of matrices for each person.
    """

    def table(channels: Sequence[Numeric]) -> Array:
        out = np.empty((len(channels), count, len(weights)))
        for row, channel in zip(out, channels, strict=True):
            row[:] = jet.value_of(channel)
        if not np.isfinite(out.sum()):
            out[~np.isfinite(out)] = 0  # overflow, far out where nobody is alive
        return out

    common, *terms = (jet.as_jet(x, 1) for x in factors)
    term, channel = (
        np.array([(j, 1 + keys.index(k)) for j, x in enumerate(terms) for k in x.grad], int).reshape(-1, 2).T
    )
    tables = (
        table([common, *(common.grad.get(k, 0.0) for k in keys)]) * weights,
        table(terms),
        table([slope for x in terms for slope in x.grad.values()]),
    )

    def sums(left: Array, right: Array, slopes: Array) -> Array:
        out = (right.transpose(1, 0, 2) @ left.transpose(1, 2, 0)).transpose(1, 2, 0)
        out[term, channel] += np.einsum("cpn,pn->cp", slopes, left[0])
        return np.asarray(out.reshape(-1, count))

    return sums(*tables), sums(*(np.abs(x, out=x) for x in tables))


def integrals_of_products(
    factors: Factors, start: Array, stop: Array, inner: Sequence[Array | float], tail: Array
) -> list[Numeric]:
    """The `integral` of the first of the ``factors`` times each of the others."""
    sample = factors(np.arange(1), start[:1, None] + tail[:1, None])
    keys = list(dict.fromkeys(key for x in sample if isinstance(x, jet.Jet) for key in x.grad))

    def sums(people: Array, which: Array, times: Array, weights: Array) -> tuple[Array, Array]:
        return _product_sums(factors(people[which], times), keys, weights, len(which))

    inside = [np.clip(np.where(np.isfinite(edge), edge, 0.0), start, stop) for edge in inner]
    edges = np.sort([start, *inside, stop], axis=0)
    total = np.zeros(((len(sample) - 1) * (1 + len(keys)), len(start)))
    rough = False
    for low, high in pairwise(edges):
        for unbounded in (False, True):
            chosen = np.flatnonzero((high > low) & (np.isinf(high) == unbounded))
            for some in row_blocks(len(chosen), 500):
                people = chosen[some]
                length = tail[people] if unbounded else high[people] - low[people]
                floor = np.abs(total[:, people]) + 1e-300
                part, left = integrate(partial(sums, people), low[people], length, floor, unbounded=unbounded)
                total[:, people] += part
                rough = rough or len(left) > 0
    if rough:
        warn_of_long_tail()
    return [
        jet.Jet(value, dict(zip(keys, slopes, strict=True)), None) if keys else value
        for value, *slopes in total.reshape(-1, 1 + len(keys), len(start))
    ]


def years_alive(law: Law, eta: Predictors, start: Array, stop: Array, scale: float) -> Numeric:
    """The expected time lived from ``start`` up to ``stop``: in closed form where that is sound, else by quadrature."""
    years = whole = law.expectancy(start, eta)
    if (bounded := np.isfinite(stop)).any() and np.isfinite(jet.value_of(whole)).any():
        end = np.where(bounded, stop, start)
        alive = jet.exp(-law.integrated(start, end, eta))
        years = whole - jet.where(bounded & ~(jet.value_of(alive) < 1e-18), alive * law.expectancy(end, eta))
    left = ~(jet.value_of(years) > 1e-4 * jet.value_of(whole))
    years = jet.where(~left, years)
    people = np.flatnonzero(left & (stop > start))
    if not len(people):
        return years
    eta, start, stop = among(eta, people), start[people], stop[people]
    forever = np.isinf(stop) & has_infinite_mean(law, eta, start, scale)
    stop = np.where(forever, start, stop)

    def survival(some: Array, times: Array) -> Numeric:
        return jet.exp(-law.integrated(start[some, None], times, among(eta, (some, None))))

    found = integral(survival, start, stop, *cuts(law, eta, start, stop, scale))
    found = found + np.where(forever, np.inf, 0.0)
    return years + jet.scatter(found, people, len(left))
