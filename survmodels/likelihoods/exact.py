"""The exact partial likelihood for tied events: the chance that just these died, given how many did."""

import numpy as np
from scipy import optimize, special

from survmodels.data import limits
from survmodels.data.problems import DataError
from survmodels.likelihoods.partial import PartialLikelihood, whole_counts
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import parallel_map, row_blocks, sum_tuples


class ExactLikelihood(PartialLikelihood):
    """Slots with one event are as Breslow's; residuals and the baseline use his form throughout."""

    def __init__(self, sets: RiskSets, columns: Array, sample: Sample) -> None:
        if sample.weights.sampling is not None:
            raise DataError("ties='exact' cannot take prob_weights. Use ties='efron'.")
        super().__init__(sets, columns, sample, efron=False)
        self.copies = whole_counts(np.ones(len(columns)) if self.weight is None else self.weight, "exact")
        self.tied = np.flatnonzero(self.counts > 1)
        steps = sets.tally(None)[0][self.tied] @ _angles(self.counts[self.tied]) + len(self.tied) * len(columns) / 20
        limits.check_size(steps, limits.EXACT_TIE_STEPS, "steps for exact ties", "Use ties='efron', or DiscreteLogit")

    def _tied_slot(self, eta: Array, slot: int) -> tuple[float, Array, Array]:
        rows = np.flatnonzero((self.sets.ranges.low <= slot) & (slot < self.sets.ranges.high))
        return _subsets(eta[rows], self.columns[rows, 1:], self.copies[rows], self.counts[slot])

    def log_denominators(self, beta: Array) -> Array:
        out, eta = super().log_denominators(beta), self.predictor(beta)
        out[self.tied] = [self._tied_slot(eta, slot)[0] for slot in self.tied.tolist()]
        return out

    def __call__(self, beta: Array) -> tuple[float, Array, Array]:
        sums, eta, single = self.sums(beta), self.predictor(beta), (self.counts == 1).astype(float)
        score, information = self.derivatives(sums, single)
        score = score + (self.dead_weight * (1 - single)[self.sets.slot]) @ self.columns[self.sets.dead, 1:]
        value = self.dead_weight @ eta[self.sets.dead] - single @ sums.log_denominators

        def work(slot: int) -> tuple[float, Array, Array]:
            total, mean, variance = self._tied_slot(eta, slot)
            return -total, -mean, variance

        if not np.isfinite(eta).all():
            return np.nan, score, information
        return sum_tuples([(value, score, information), *parallel_map(work, self.tied.tolist())])


def _angles(deaths: Array | float) -> Array:
    return np.ceil(5 * np.sqrt(deaths) + 10)


def _subsets(eta: Array, x: Array, copies: Array, deaths: float) -> tuple[float, Array, Array]:
    """The log of the sum, over all sets of ``deaths`` rows, of their product of risks, and its two derivatives.

    Let each row die independently with odds ``exp(eta + tilt)``, tilted so that ``deaths`` are expected. The sum is
    then a multiple of the probability of exactly that many, which a discrete Fourier transform gives to rounding
    error from about ten angles for each standard deviation. Nothing overflows, however many are tied.
    """
    size = copies.sum()
    if deaths >= size:
        return float(copies @ eta), copies @ x, np.zeros((x.shape[1], x.shape[1]))
    even = special.logit(deaths / size)
    tilt = optimize.brentq(
        lambda t: copies @ special.expit(eta + t) - deaths, even - eta.max() - 1, even - eta.min() + 1, xtol=1e-3
    )
    p, half = special.expit(eta + tilt), int(_angles(deaths))
    angles = 2 * np.pi * np.arange(half + 1) / (2 * half + 1)
    unit_roots, blocks = np.exp(1j * angles), row_blocks(len(p), 2_000)
    log_terms = (
        sum(copies[rows] @ np.log(1 + p[rows, None] * (unit_roots - 1)) for rows in blocks) - 1j * deaths * angles
    )
    terms = np.exp(log_terms) * np.where(angles > 0, 2, 1)  # each angle stands for its mirror image too
    chance = terms.real.sum()
    shift, spread = np.zeros((x.shape[1], half + 1), complex), np.empty(len(p))
    for rows in blocks:
        share = p[rows, None] * unit_roots / (1 + p[rows, None] * (unit_roots - 1))
        shift += (x[rows].T * copies[rows]) @ (share - p[rows, None])
        spread[rows] = copies[rows] * ((share * (1 - share)) @ terms).real / chance
    mean = (shift @ terms).real / chance
    variance = (x.T * spread) @ x + ((shift * terms) @ shift.T).real / chance - np.outer(mean, mean)
    total = np.log(chance / (2 * half + 1)) + copies @ np.logaddexp(0, eta + tilt) - deaths * tilt
    return total, mean + (copies * p) @ x, variance
