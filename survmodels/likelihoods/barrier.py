"""The barrier method, which keeps a spline's hazard positive on the way to the maximum.

Newton's method alone can fail in two ways. It can jam against the points at which the hazard turns negative. And with
delayed entry the data say little about the cumulative hazard before entry, so the likelihood has a long curved ridge,
along which the level rises while the spline flattens. A barrier keeps the search off the first, and fitting the level
anew at each step takes it along the second.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from survmodels.hazards.law import Predictors
from survmodels.hazards.spline import Spline
from survmodels.likelihoods.rowwise import Basis, RowBlock, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric
from survmodels.numerics.newton import Maximum, Objective, maximise

_GAIN = 1e-5  # in log-likelihood, below which the search ends. All later weights together would gain a ninth of it.


class Barrier(RowLikelihood):
    """For each row, the mean log of the `Spline.margins` over its follow-up."""

    def __init__(self, spline: Spline, sizes: Sequence[int]) -> None:
        super().__init__(sizes)
        self.spline = spline

    def block_size(self, count: int) -> int:
        """Each row has a second derivative for every piece and every pair of coefficients."""
        return min(super().block_size(count), 20 + 1_000_000 // len(self.spline.knots) ** 3)

    def terms(self, eta: Predictors, block: RowBlock) -> Numeric:
        span = block.follow_up.start, block.follow_up.last
        if self.spline.negative(*span, eta).any():  # spare the derivatives
            return jet.as_jet(np.full(len(block), -np.inf))
        margins = self.spline.margins(*span, eta)
        pieces = np.zeros((len(self.spline.knots) - 1, len(block)))
        logs = jet.as_jet(sum((jet.log(margin) for margin in margins), pieces))
        return logs.rearranged(lambda a: a.mean(axis=0) / len(margins))


@dataclass
class BarrierSearch:
    """Maximises ``likelihood + weight * barrier`` for ever smaller weights.

    The first ``levels`` parameters are those of the level, on which the barrier does not depend. They are maximised out
    at every step, starting from what ``calibrated`` makes of ``point``, the last point that had a likelihood. ``size``
    is the number of events, ``share`` the part that one margin has in the barrier, and
    ``reach`` limits a step as in `maximise`.
    """

    likelihood: Objective
    barrier: Objective
    calibrated: Callable[[Array], Array]
    reach: Callable[[Array], float]
    point: Array
    levels: int
    size: float
    share: float

    def path(self) -> list[Array]:
        """The maximum for each weight. Each weight is a tenth of the one before, until that gains nothing."""
        k, value = self.levels, -np.inf
        out: list[Array] = []
        for weight in self.size * 10.0 ** -np.arange(-1, 16):
            start = self.point
            if len(out) > 1:  # the path is nearly linear in the weight, so the next point can be foreseen
                self._objective(weight, (out[-1] + (out[-1] - out[-2]) / 10)[k:])
            found = maximise(
                partial(self._objective, weight),
                self.point[k:],
                size=self.size,
                maxiter=30,
                tolerance=max(0.1 * weight * self.share / self.size, 1e-14),
                reported=np.zeros((0, len(start) - k)),  # what diverges is judged in the end
                reach=lambda step: self.reach(np.r_[np.zeros(k), step]),
            )
            if not np.isfinite(self._objective(weight, found.point)[0]):
                self.point = start
            out.append(self.point)
            value, before = self.likelihood(self.point)[0], value
            if len(out) > 1 and not abs(value - before) > _GAIN:
                break
        return out

    def _objective(self, weight: float, rest: Array) -> tuple[float, Array, Array]:
        """The value, score and information in the parameters after the level."""
        k, point = self.levels, np.r_[self.point[: self.levels], rest]
        barrier, push, stiffness = self.barrier(point)
        if not np.isfinite(barrier) or not (found := self._best_level(point)).settled:
            return -np.inf, push[k:], stiffness[k:, k:]
        self.point = found.point
        value, score, information = self.likelihood(found.point)
        tied = information[k:, :k] @ found.cov_factor[:k, :k]
        information = (information + weight * stiffness)[k:, k:] - tied @ tied.T
        return value + weight * barrier, (score + weight * push)[k:], information

    def _best_level(self, point: Array) -> Maximum:
        return maximise(
            self.likelihood,
            self.calibrated(point),
            size=self.size,
            maxiter=30,
            tolerance=1e-12,
            free=np.arange(len(point)) < self.levels,
            reported=np.zeros((0, len(point))),
        )


def limits_reached(
    spline: Spline, likelihood: RowLikelihood, point: Array, basis: Basis, sample: Sample
) -> tuple[bool, bool]:
    """Whether ``point`` is far out along the ridge, and whether it has a hazard of about zero during follow-up."""

    def work(block: RowBlock) -> tuple[bool, bool]:
        rows, eta = block.follow_up, likelihood.eta(block, point, 0)[: len(spline.knots)]
        before = jet.value_of(spline.integrated(np.zeros(len(block)), rows.start, eta))
        during = jet.value_of(spline.integrated(rows.start, rows.last, eta))
        flatter = [eta[0], eta[1] - 1e-3, *eta[2:]]  # this lowers the spline's slope alike at all times
        on_ridge = np.mean(before > 300 * np.maximum(during, 1)) > 0.02
        return bool(on_ridge), bool(spline.negative(rows.start, rows.last, flatter).any())

    found = list(likelihood.over(sample, basis, work))
    return any(ridge for ridge, _ in found), any(pressed for _, pressed in found)
