"""A start for a large Cox fit, from a sketch of the partial likelihood that costs a small share of one pass.

The sketch keeps the covariates of all who die, since they enter only through their sum. It thins the denominators: a
few hundred deaths stand for all, and their risk sets hold a subsample of the rows.
"""

from dataclasses import dataclass

import numpy as np

from survmodels.likelihoods.partial import PartialLikelihood
from survmodels.numerics.arrays import Array
from survmodels.numerics.gram import weighted_gram
from survmodels.numerics.newton import maximise
from survmodels.numerics.ranges import Ranges

_STEP = 48  # one row in so many
_DEATHS = 500
_FEW_AT_RISK = 20  # of the subsample, which then says little about a risk set, as in matched sets
_WIDE_OFFSET = 20.0  # a range of offsets over which a few rows can outweigh all the rest
_MOST_VARIANCE = 1e4  # of all coefficients together, from one event; about 1 for each is usual


@dataclass(frozen=True)
class _Sketch:
    """Breslow's log-likelihood for each event. ``observed`` is the mean of the ``columns`` over all who die."""

    observed: Array
    columns: Array  # [1 + covariate, row]
    factors: Array  # each row's weight times the exponential of its offset
    ranges: Ranges

    def __call__(self, beta: Array) -> tuple[float, Array, Array]:
        risk, size = self.factors * np.exp(np.dot(beta, self.columns[1:])), self.ranges.size
        at_risk = self.ranges.totals(risk, self.columns.T)
        total, means = at_risk[:, 0], at_risk / at_risk[:, :1]
        second = weighted_gram(self.columns, risk * self.ranges.gathered(1 / (size * total)))
        value = self.observed[1:] @ beta - np.log(total).mean()
        return value, (self.observed - second[0])[1:], (second - means.T @ means / size)[1:, 1:]

    def reach(self, step: Array) -> float:
        """In units of a change of 10 in a log risk. A level that the subsample lacks would invite any step at all."""
        return float(np.abs(np.dot(step, self.columns[1:])).max()) / 10


def _sketch(likelihood: PartialLikelihood) -> _Sketch | None:
    """None if the subsample cannot stand for the risk sets."""
    if likelihood.offset is not None and np.ptp(likelihood.offset) > _WIDE_OFFSET:
        return None
    count, whole = len(likelihood.columns) // _STEP, likelihood.sets.ranges
    # One from each run of rows, at random, as a fixed step could fall in with the order of the table.
    rows = np.arange(count) * _STEP + np.random.default_rng(0).integers(_STEP, size=count)
    events = likelihood.events.cumsum()
    slots = events.searchsorted((np.arange(_DEATHS) + 0.5) / _DEATHS * events[-1])

    def ranges_over(slots: Array) -> Ranges:
        before = np.append(0, np.bincount(slots, minlength=whole.size).cumsum())
        return Ranges(before.take(whole.low.take(rows)), before.take(whole.high.take(rows)), len(slots))

    ranges = ranges_over(slots)
    at_risk = ranges.totals(np.ones(count), np.ones((count, 1)))[:, 0]
    if np.median(at_risk) < _FEW_AT_RISK:
        return None
    if not at_risk.all():
        ranges = ranges_over(slots[at_risk > 0])
    factors = np.ones(count) if likelihood.weight is None else likelihood.weight[rows]
    if likelihood.offset is not None:
        factors = factors * np.exp(likelihood.offset[rows])
    return _Sketch(likelihood.observed / events[-1], likelihood.columns.take(rows, axis=0).T, factors, ranges)


def rough_estimate(likelihood: PartialLikelihood) -> Array | None:
    """The maximum of the sketch, or None unless it has one at which every coefficient is well determined."""
    if (sketch := _sketch(likelihood)) is None:
        return None
    start = np.zeros(len(sketch.observed) - 1)
    found = maximise(sketch, start, size=1, maxiter=7, tolerance=1e-4, reach=sketch.reach)
    return found.point if found.converged and np.square(found.cov_factor).sum() < _MOST_VARIANCE else None
