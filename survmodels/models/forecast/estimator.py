"""The search for the maximum: a start from the data, Newton's method, and setting aside what has no finite estimate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from survmodels.models.forecast.likelihood import Likelihood, Parameters
from survmodels.models.forecast.spec import AXES, Spec
from survmodels.models.forecast.surface import Surface
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Maximum, maximise

_SWEEPS = 60
_TOLERANCE = 1e-15  # of the Newton decrement, for each death
_LONGEST_STEP = 3.0  # in any cell's log rate
_NEVER = 1e-6  # so few fitted deaths, in a cell that has none, show a rate on its way to zero
_STEPS = 15  # of Newton's method, between two looks for estimates that run away


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the search ended. If it ``settled``, the parameters that are not NaN are at a maximum."""

    params: Parameters
    settled: bool
    iterations: int


def solve(spec: Spec, surface: Surface, maxiter: int) -> Solution:
    """Maximise the likelihood.

    An age, year or cohort whose estimate runs to infinity is fitted exactly in the limit, and then says nothing about
    the others. So its cells are set aside, and the rest is fitted without them.
    """
    likelihood, iterations = Likelihood(spec, surface, surface.exposure > 0), 0
    while _is_enough(likelihood := _estimable(likelihood)):
        point, settled, left = _start(likelihood), False, maxiter
        aside = _one_sided(likelihood, point)
        if (
            spec.bilinear
            and not (spec.cohort_effect or aside.any())
            and (top := _confirmed(likelihood, point)) is not None
        ):
            point, settled = top, True
        while left > 0 and not (settled or aside.any()):
            found = _newton(likelihood, point, min(left, _STEPS))
            point, settled = found.point, found.converged
            left, iterations = left - _STEPS, iterations + found.iterations
            if not settled:
                aside = _one_sided(likelihood, point) | _vanishing(likelihood, point)
                if found.settled:  # it has seen an estimate diverge, which a fresh search might miss
                    break
        if not aside.any():
            return Solution(_normalised(likelihood.parameters_of(point)), settled, iterations)
        likelihood = _without(likelihood, aside)
    return Solution(_nothing(likelihood), False, iterations)


def _without(likelihood: Likelihood, cells: Array) -> Likelihood:
    used = likelihood.used.copy()
    used[likelihood.used] = ~cells
    return replace(likelihood, used=used)


def _estimable(likelihood: Likelihood) -> Likelihood:
    """Without the levels that have no deaths, or fewer cells than parameters."""
    while likelihood.used.any():
        spec, lost = likelihood.spec, np.zeros(len(likelihood.deaths), dtype=bool)
        for block in spec.blocks:
            codes, needed = likelihood.codes(block), sum(AXES[other] == AXES[block] for other in spec.blocks)
            lost |= ((np.bincount(codes, likelihood.deaths) == 0) | (np.bincount(codes) < needed))[codes]
        if not lost.any():
            break
        likelihood = _without(likelihood, lost)
    return likelihood


def _is_enough(likelihood: Likelihood) -> bool:
    spec = likelihood.spec
    if likelihood.used.any(axis=0).sum() < spec.fewest_years or likelihood.used.any(axis=1).sum() < 2:
        return False
    return not spec.cohort_effect or likelihood.well_seen.sum() > spec.cohort_constraints + 2


def _nothing(likelihood: Likelihood) -> Parameters:
    return {block: np.full(len(likelihood.surface.labels(AXES[block])), np.nan) for block in likelihood.spec.blocks}


def _start(likelihood: Likelihood) -> Array:
    spec, used = likelihood.spec, likelihood.used
    cells = np.ix_(used.any(axis=1), used.any(axis=0))
    deaths, exposure = (likelihood.surface.deaths * used)[cells], (likelihood.surface.exposure * used)[cells]
    level = np.log(np.maximum(deaths.sum(axis=1), 1e-9) / exposure.sum(axis=1))
    if spec.bilinear:
        blocks = list(_alternate(deaths, exposure, level))
    else:
        functions = np.column_stack(list(spec.age_functions(likelihood.surface.ages).values()))[used.any(axis=1)]
        weight = np.sqrt(deaths.sum(axis=1))
        line = np.linalg.lstsq(functions * weight[:, None], level * weight, rcond=None)[0]
        blocks = [np.full(deaths.shape[1], value) for value in line]
        blocks[0] += np.log(deaths.sum(axis=0) / (np.exp(functions @ line) @ exposure))
    return np.concatenate(blocks + [np.zeros(len(likelihood.levels("g")))] * spec.cohort_effect)


def _alternate(deaths: Array, exposure: Array, a: Array) -> tuple[Array, Array, Array]:
    """Lee-Carter by turns: a Newton step for each age given the years, then one for each year given the ages.

    A sweep costs a hundredth of a joint step, and with a clear trend a dozen leave that step nothing to do.
    """
    b, k = np.ones(len(a)), np.log(deaths.sum(axis=0) / (np.exp(a) @ exposure))
    for _ in range(_SWEEPS):
        fitted = exposure * np.exp(a[:, None] + np.outer(b, k))
        total = fitted.sum(axis=1)
        centre = fitted @ k / total
        spread = np.maximum(fitted @ k**2 - total * centre**2, 0) + 1e-3 * np.ptp(k) ** 2 + 1e-300
        shortfall = (residual := deaths - fitted).sum(axis=1)
        slope = (residual @ k - centre * shortfall) / spread
        gain = slope**2 @ spread + shortfall**2 @ (1 / total)
        slope /= np.maximum(np.abs(slope) * np.ptp(k), 1)
        a, b = a + np.log1p(shortfall / total) - slope * centre, b + slope

        fitted = exposure * np.exp(a[:, None] + np.outer(b, k))
        score = b @ (deaths - fitted)
        step = score / (b**2 @ fitted)
        k = k + step / np.maximum(np.abs(step) * np.abs(b).max(), 1)
        if gain + step @ score < _TOLERANCE / 100 * deaths.sum():
            break
    return a + b * k.mean(), b, k - k.mean()


def _confirmed(likelihood: Likelihood, point: Array) -> Array | None:
    """The maximum, if ``point`` is already as near it as Newton's method would come. That takes one Cholesky factor."""
    _, gradient, information = likelihood.within(point, basis := likelihood.directions(point))
    try:
        step = linalg.cho_solve(linalg.cho_factor(information), gradient)
    except ValueError:  # the information is not positive definite, or not finite
        return None
    return point + basis @ step if step @ gradient < _TOLERANCE * likelihood.deaths.sum() else None


def _newton(likelihood: Likelihood, start: Array, maxiter: int) -> Maximum:
    """The result is in the likelihood's own parameters."""
    basis, here = likelihood.directions(start), [start]

    def objective(move: Array) -> tuple[float, Array, Array]:
        here[0] = start + basis @ move
        return likelihood.within(here[0], basis)

    def reach(step: Array) -> float:
        change = likelihood.predictor(here[0] + basis @ step)[0] - likelihood.predictor(here[0])[0]
        return float(np.sqrt(max(change.max(), 0) / _LONGEST_STEP))

    size = float(likelihood.deaths.sum())
    found = maximise(
        objective,
        np.zeros(basis.shape[1]),
        size=size,
        maxiter=maxiter,
        tolerance=_TOLERANCE,
        reported=basis,
        reach=reach,
    )
    return replace(found, point=start + basis @ found.point)


def _one_sided(likelihood: Likelihood, point: Array) -> Array:
    """The cells of each age whose deaths all fall in the year with the highest or the lowest ``k``.

    The slope through such an age is infinite. So is that through a year whose deaths all fall at its first or last age.
    """
    spec, died = likelihood.spec, likelihood.deaths > 0
    block = "b" if spec.bilinear else "k2"
    codes, along = likelihood.codes(block), likelihood.predictor(point)[1][block]
    aside = np.zeros(len(codes), dtype=bool)
    for level in np.flatnonzero(np.bincount(codes, died) == 1):
        own = codes == level
        aside |= own & (along[own & died][0] in (along[own].min(), along[own].max()))
    return aside


def _vanishing(likelihood: Likelihood, point: Array) -> Array:
    """The cells of each age, or without terms for age each year, in which a rate is on its way to zero."""
    fitted = likelihood.exposure * np.exp(likelihood.predictor(point)[0])
    vanishing = (likelihood.deaths == 0) & (fitted < _NEVER * np.minimum(likelihood.exposure, 1))
    codes = likelihood.codes(likelihood.spec.blocks[0])
    return np.isin(codes, codes[vanishing])


def _normalised(params: Parameters) -> Parameters:
    """With sum b = 1. The search has kept the other constraints."""
    if "b" not in params:
        return params
    total = np.nansum(params["b"])
    return params | {"b": params["b"] / total, "k": params["k"] * total}
