"""Residuals, written once for every model that can say what it expected of each row."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import special

from survmodels.base.pictures import Pictures
from survmodels.data import limits
from survmodels.data.problems import DataError, check_choice, format_list
from survmodels.data.rows import deaths_of
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks, single_blas

KINDS = ("martingale", "deviance", "cox_snell", "pearson", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld")


class Residuals(Pictures):
    """Results with residuals."""

    _kinds: ClassVar[tuple[str, ...]] = KINDS

    def residuals(self, kind: str = "martingale") -> Any:
        """One residual for each row used, under that row's label and in the order of the data.

        Parameters
        ----------
        kind : str
            ``"martingale"`` (observed minus expected events), ``"deviance"``, ``"cox_snell"`` (the expected events)
            and ``"pearson"`` give a Series. ``"score"`` and ``"dfbeta"`` (about how much the row raises each estimate)
            give a DataFrame. So do ``"schoenfeld"`` and ``"scaled_schoenfeld"``, with one row for each event.
            With frequency weights, a residual is that of one copy of its row.
        """
        check_choice("kind", kind, KINDS)
        if kind not in self._kinds:
            raise DataError(
                f"{type(self.model).__name__} has no {kind} residuals. Choose from {format_list(self._kinds, 10)}."
            )
        sample = self.model._sample("residuals()")
        with single_blas(), np.errstate(all="ignore"):
            if kind.endswith("schoenfeld"):
                values, names = self._schoenfeld(sample)
                if kind == "scaled_schoenfeld":
                    values = self._scaled(values, names)
                return self._by_row(values, kind, names, np.flatnonzero(sample.values["event"]))
            return self._by_row(getattr(self, f"_{kind}")(sample), kind, self.params.index)

    def _observed(self, sample: Sample) -> Array:
        return deaths_of(sample.values)

    def _cox_snell(self, sample: Sample) -> Array:
        return self.model._likelihood().expected_events(self._working("residuals()"), self.model._basis, sample)

    def _martingale(self, sample: Sample) -> Array:
        return self._observed(sample) - self._cox_snell(sample)

    def _pearson(self, sample: Sample) -> Array:
        expected = self._cox_snell(sample)
        return np.where(expected == 0, 0.0, (self._observed(sample) - expected) / np.sqrt(expected))

    def _deviance(self, sample: Sample) -> Array:
        observed, expected = self._observed(sample), self._cox_snell(sample)
        return np.sign(observed - expected) * np.sqrt(2 * np.maximum(special.kl_div(observed, expected), 0))

    def _score(self, sample: Sample) -> Array:
        return np.linalg.solve(self._estimate.plain_root.T, self.model._scorer(self._estimate)(sample)[1].T).T

    def _dfbeta(self, sample: Sample) -> Array:
        change = self.model._scorer(self._estimate)(sample)[1] @ self._estimate.plain_root.T
        return change * sample.values["prob"][:, None] if "prob" in sample.values else change

    def _schoenfeld(self, sample: Sample) -> tuple[Array, list[str]]:
        raise NotImplementedError

    def _scaled(self, values: Array, names: list[str]) -> Array:
        """Grambsch and Therneau's scaling, under which their mean at a time estimates the coefficient then."""
        root = self._estimate.plain_root[self.params.index.get_indexer(names)]
        return self.params[names].to_numpy() + self.n_events * (values @ root) @ root.T


def against_risk_sets(sample: Sample, x: Array, hazards: Callable[[slice, Array], Array]) -> Array:
    """Each death's ``x`` [row, column] minus the mean of those at risk, weighted by ``hazards(rows, times)``."""
    sets = RiskSets(sample.values)
    remedy = "Fit a sample of the rows, or round the times"
    limits.check_size(len(sample) * sets.size, limits.SCHOENFELD_STEPS, "hazards for Schoenfeld residuals", remedy)
    sums, slots = np.zeros((sets.size, 1 + x.shape[1])), np.arange(sets.size)
    weight = sample.values.get("weight", np.ones(len(sample)))
    for rows in row_blocks(len(sample), max(1, 200_000 // sets.size)):
        at_risk = (sets.ranges.low[rows, None] <= slots) & (slots < sets.ranges.high[rows, None])
        sums += np.where(at_risk, hazards(rows, sets.times), 0).T @ np.column_stack(
            [weight[rows], x[rows] * weight[rows, None]]
        )
    return x[sets.dead] - (sums[:, 1:] / sums[:, :1])[sets.slot]
