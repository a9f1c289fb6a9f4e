"""Cox's partial likelihood, with Breslow's or Efron's treatment of ties."""

from dataclasses import dataclass

import numpy as np

from survmodels.data import limits
from survmodels.data.problems import DataError
from survmodels.likelihoods.efron import TiedDeaths
from survmodels.likelihoods.raw_design import RawDesign
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import for_each, parallel_map, row_blocks
from survmodels.numerics.gram import weighted_gram

_ROWS = 42_000  # in a block. Fewer are taken whole, since sharing out work costs a small fit more than the work does.


@dataclass
class RiskSums:
    """The sums at one value of the coefficients.

    Each event has a denominator ``S - f D``: the total risk of those at risk, less Efron's share f of the risk of
    those who die then. By slot, ``once[m]`` adds up weight times ``f**m`` over it, and ``twice[m]`` over its square.
    So ``once[0]`` is the jump of the baseline hazard, and ``twice[0]`` its variance. ``careful`` is set where the risks
    span so many orders of magnitude that running sums would lose their digits.
    """

    risk: Array
    at_risk: Array  # [slot, 1 + covariate]
    dying: Array
    once: list[Array]
    twice: list[Array]
    log_denominators: Array
    careful: bool


class PartialLikelihood:
    """``columns`` is [row, 1 + covariate]: a column of ones, then the centred and whitened covariates.

    ``raw`` is a quicker way to products with them, for large data.
    """

    def __init__(
        self, sets: RiskSets, columns: Array, sample: Sample, efron: bool, raw: RawDesign | None = None
    ) -> None:
        self.sets, self.columns, self.weight, self._raw = sets, columns, sample.weights.total, raw
        self.offset = None if sample.offset is None else sample.offset - sample.offset.mean()
        self.dead_weight = np.ones(len(sets.dead)) if self.weight is None else self.weight[sets.dead]

        def observed(some: slice) -> Array:
            return np.dot(self.dead_weight[some], columns.take(sets.dead[some], axis=0))

        self.observed = np.asarray(sum(for_each(observed, row_blocks(len(sets.dead)))))
        self._dead_offsets = 0.0 if self.offset is None else self.dead_weight @ self.offset[sets.dead]
        self.events = np.bincount(sets.slot, self.dead_weight, sets.size)
        self.counts = np.bincount(sets.slot, sample.weights[sets.dead].frequency, sets.size)
        self.efron = efron and bool((self.counts != 1).any())
        terms = whole_counts(self.counts, "efron") if self.efron else np.ones(sets.size, dtype=np.intp)
        limits.check_size(terms.sum(), limits.EFRON_EVENTS, "terms for tied events", "Use ties='breslow'")
        self._tied, self._mass = TiedDeaths(terms), self.events / terms

    def predictor(self, beta: Array, rows: slice = slice(None)) -> Array:
        eta = self._raw.times(beta, rows) if self._raw else np.dot(self.columns[rows], np.concatenate([[0.0], beta]))
        return eta if self.offset is None else eta + self.offset[rows]

    @property
    def dead_columns(self) -> Array:
        """The `columns` of those who die."""
        return self.columns[self.sets.dead]

    def at_death(self, beta: Array) -> Array:
        """The `predictor` of those who die."""
        return self.predictor(beta)[self.sets.dead]

    def _risks(self, beta: Array) -> Array:
        """The exponential of the `predictor`, but 0 for a row that is never at risk.

        Such a row has no say, so its risk can be anything. Added to a running sum and taken off again, a huge one
        would leave nothing of the others' digits.
        """
        risk = np.empty(len(self.columns))
        if self.offset is None and not np.count_nonzero(beta):  # where every search starts
            risk[:] = 1
        elif len(risk) <= _ROWS:
            np.exp(self.predictor(beta), out=risk)
        else:
            for_each(lambda rows: np.exp(self.predictor(beta, rows), out=risk[rows]), row_blocks(len(risk), _ROWS))
        risk[self.sets.idle] = 0
        return risk

    def sums(self, beta: Array) -> RiskSums:
        risk = self._risks(beta)
        weighted = risk if self.weight is None else risk * self.weight
        at_risk, dying = self.sets.totals(weighted, self.columns)
        if careful := bool(at_risk[:, 0].min() < 1e-8 * at_risk[:, 0].max()):
            at_risk, dying = self.sets.totals(weighted, self.columns, True)
        return self._with_denominators(risk, at_risk, dying, careful)

    def _with_denominators(self, risk: Array, at_risk: Array, dying: Array, careful: bool) -> RiskSums:
        if not self.efron:
            hazard, nothing = self._mass / at_risk[:, 0], np.zeros(1)
            once, twice = [hazard, nothing], [hazard / at_risk[:, 0], nothing, nothing]
            return RiskSums(risk, at_risk, dying, once, twice, np.log(at_risk[:, 0]) * self._mass, careful)
        *powers, logs = self._tied.sums(at_risk[:, 0], dying[:, 0]) * self._mass
        return RiskSums(risk, at_risk, dying, powers[:2], powers[2:], logs, careful)

    def expected(self, sums: RiskSums, time_weight: Array | float = 1.0) -> Array:
        """Each row's cumulative hazard, with that of each slot times its ``time_weight``."""
        spared = sums.once[1] * time_weight if self.efron else None
        hazard = self.sets.gathered(sums.once[0] * time_weight, sums.careful, spared)
        hazard *= sums.risk
        return hazard

    def derivatives(self, sums: RiskSums, time_weight: Array | float = 1.0) -> tuple[Array, Array]:
        """Score and information, with the share of each slot times its ``time_weight`` (an array, or 1)."""
        expected = self.expected(sums, time_weight)
        if self.weight is not None:
            expected *= self.weight
        second, observed = self._gram(expected), self.observed
        if isinstance(time_weight, np.ndarray):
            observed = (self.dead_weight * time_weight[self.sets.slot]) @ self.dead_columns
        return (observed - second[0])[1:], self._less_squared_means(second, sums, time_weight)

    def _gram(self, weights: Array) -> Array:
        if len(weights) <= _ROWS:
            return weighted_gram(self.columns.T, weights)

        def of_block(rows: slice) -> Array:
            own = weights[rows]
            return self._raw.gram(own, rows) if self._raw else weighted_gram(self.columns[rows].T, own)

        return np.asarray(sum(parallel_map(of_block, row_blocks(len(weights), _ROWS))))

    def _less_squared_means(self, second: Array, sums: RiskSums, time_weight: Array | float) -> Array:
        """The information, from the sum over the events of the mean products of the columns among those at risk."""

        def product(power: int) -> Array:
            drift = self.drift(sums, power)
            drift = drift * time_weight[:, None] if isinstance(time_weight, np.ndarray) else drift
            return np.dot((sums.dying if power else sums.at_risk).T, drift)

        if not self.efron:
            return (second - product(0))[1:, 1:]
        at_risk, dying = for_each(product, [0, 1], self.sets.size > 5_000)
        return (second - at_risk + dying)[1:, 1:]

    def drift(self, sums: RiskSums, power: int = 0) -> Array:
        """By slot, the baseline hazard times the mean covariates at risk: minus its derivative in the coefficients."""
        out = sums.twice[power][:, None] * sums.at_risk
        return out - sums.twice[power + 1][:, None] * sums.dying if self.efron else out

    def __call__(self, beta: Array) -> tuple[float, Array, Array]:
        sums = self.sums(beta)
        value = self.observed[1:] @ beta + self._dead_offsets - sums.log_denominators.sum()
        return value, *self.derivatives(sums)

    def row_terms(self, beta: Array) -> Array:
        """Each row's share of the log-likelihood, without its weight. Tied deaths share their denominators evenly."""
        out, dead = np.zeros(len(self.columns)), self.sets.dead
        out[dead] = self.at_death(beta) - (self.log_denominators(beta) / self.events)[self.sets.slot]
        return out

    def log_denominators(self, beta: Array) -> Array:
        """What each slot subtracts from the log-likelihood."""
        return self.sums(beta).log_denominators

    def schoenfeld(self, sums: RiskSums) -> Array:
        """Each death's covariates, less their mean among those at risk."""
        means = sums.once[0][:, None] * sums.at_risk - sums.once[1][:, None] * sums.dying
        return (self.dead_columns - (means / self.events[:, None])[self.sets.slot])[:, 1:]

    def scores(self, sums: RiskSums) -> Array:
        """Each row's own share of the score, without its weight."""
        spared = self.drift(sums, 1)[:, 1:] if self.efron else None
        out = self.sets.gathered(self.drift(sums)[:, 1:], sums.careful, spared)
        out *= sums.risk[:, None]
        out -= self.expected(sums)[:, None] * self.columns[:, 1:]
        out[self.sets.dead] += self.schoenfeld(sums)
        return out


def whole_counts(counts: Array, ties: str) -> Array:
    if np.abs(counts - np.rint(counts)).max() > 1e-8:
        raise DataError(
            f"ties={ties!r} counts events one by one, so freq_weights must be whole numbers. Use prob_weights, or "
            "ties='breslow'."
        )
    return np.rint(counts).astype(np.intp)
