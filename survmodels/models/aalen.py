"""Aalen's additive hazards model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.diagnostics import Diagnostics
from survmodels.base.estimate import Estimate, square_root
from survmodels.base.model import RegressionModel
from survmodels.data import limits
from survmodels.data.arguments import point, points
from survmodels.data.formula.parsing import Formula, Term
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_count, format_list, warn
from survmodels.data.rows import ModelFrameBuilder, Rows
from survmodels.inference.tidy import crossed, tidy
from survmodels.likelihoods.additive import inverse_products, solved
from survmodels.likelihoods.full import entry_of
from survmodels.likelihoods.identification import standardised
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.search import Watch
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import count_up_to, tie_tolerance
from survmodels.prediction.coverage import Coverage
from survmodels.prediction.gridded import GriddedAnswers
from survmodels.prediction.step_sources import AdditiveSource


class AalenResults(Diagnostics):
    """The estimates are curves: see `cumulative_coefficients`. Nothing keeps a fitted hazard above zero.

    ``params`` sums each curve up as one excess hazard: its increments averaged with Aalen's weights. Their ``tvalues``
    are his tests of no effect. There is no likelihood, so ``llf`` is NaN.
    """

    _smooths = True
    _kinds = ("martingale", "deviance", "cox_snell", "pearson")

    def __init__(self, model: Any, estimate: Estimate) -> None:
        super().__init__(model, estimate)
        self._curves: dict[str, Array] = getattr(model, "_curves", {})

    @property
    def _span(self) -> tuple[float, float]:
        return self.model._account.first, float(self._curves["end"])

    def _answers(self, known: list[Any]) -> tuple[Any, list[Any]]:
        times, jumps, spread = (self._curves[name] for name in ("times", "jumps", "spread"))
        coverage = replace(Coverage.over(self._span), gaps=self._curves["gaps"].reshape(-1, 3))
        source = AdditiveSource(
            self.model._covariates, times, jumps, spread, self._span, coverage, "entry" not in self.model._facts.roles
        )
        return GriddedAnswers([source], 0), self.model._covariates.columns

    def _running(self, values: Array, at: Array) -> Array:
        place = count_up_to(self._curves["times"], at, tie_tolerance(self.model._account.last))
        return np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])[place]

    def cumulative_coefficients(self, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each coefficient integrated up to ``at`` (by default every event time), keyed by ``term`` and ``at``."""
        at = np.unique(self._curves["times"]) if at is None else points(at)
        known = np.where(at > self._span[1] + tie_tolerance(self._span[1]), np.nan, 1)[:, None]
        value, variance = (self._running(x, at) * known for x in (self._curves["jumps"], self._curves["spread"] ** 2))
        return tidy(
            crossed(pd.DataFrame({"term": self.params.index}), "at", at), value.T, np.sqrt(variance.T), "plain", alpha
        )

    def plot(self, ax: Any = None, *, alpha: float = 0.05, terms: Any = None) -> Any:
        """Draw the cumulative coefficients of ``terms`` (by default all covariates) with bands, and return the Axes."""
        from survmodels.plots.answers import bands

        table = self.cumulative_coefficients(np.linspace(*self._span, 400), alpha=alpha)
        chosen = np.ravel(terms).tolist() if terms is not None else self._effects() or ["Intercept"]
        if strange := [term for term in chosen if term not in self.params.index]:
            raise DataError(
                f"There is no coefficient {format_list(strange)}. Choose from {format_list(self.params.index, 12)}."
            )
        return bands(table[table["term"].isin(chosen)], ["term"], self._clock, "Cumulative coefficient", ax)

    def _hazard_within(self, sample: Sample, low: Array, high: Array) -> Array:
        jumps = self._curves["jumps"]
        low = np.where((low == 0) & ("entry" not in sample.values), -1, low)
        return np.einsum(
            "ji,ij->i", np.asarray(sample.designs[0]), self._running(jumps, high) - self._running(jumps, low)
        )

    def _cox_snell(self, sample: Sample) -> Array:
        return self._hazard_within(sample, entry_of(sample.values), sample.values["exit"])

    def _observed(self, sample: Sample) -> Array:
        times, exit, tolerance = self._curves["times"], sample.values["exit"], tie_tolerance(self.model._account.last)
        return sample.values["event"] * (count_up_to(times, exit, tolerance) > count_up_to(times, exit, -2 * tolerance))

    def _notes(self) -> list[str]:
        return [
            f"Each coefficient is a weighted mean excess hazard up to {self._span[1]:g}; see cumulative_coefficients()."
        ]

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | {"curves": self._curves}

    def _restore(self, saved: Mapping[str, Any]) -> None:
        curves = {
            name: np.array(saved["curves"][name], dtype=float) for name in ("times", "jumps", "spread", "end", "gaps")
        }
        shape = len(curves["times"]), len(self.params)
        self._curves = curves | {name: curves[name].reshape(shape) for name in ("jumps", "spread")}


class AalenAdditive(RegressionModel):
    """The hazard ``b0(t) + x1 b1(t) + ...``, in which every effect is free to change with time.

    The integrals of the coefficients are estimated by least squares at each event time. That needs enough people
    at risk, so the curves end, and questions give NaN, from the time when too few are left.

    Parameters
    ----------
    min_at_risk : float, optional
        The fewest people at risk with whom an event time is used; by default three for each covariate.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [1, 2, 3, 4, 5, 6], "died": [1, 1, 0, 1, 0, 0], "x": [1, 0, 1, 0, 1, 0]}
    >>> res = sv.AalenAdditive.from_formula("Surv(years, died) ~ x", rows).fit()
    >>> res.cumulative_coefficients(4)["estimate"].round(4).tolist()
    [0.8333, -0.5]
    """

    _results = AalenResults
    _cov_types = ("nonrobust",)

    def _configure(self, door: ModelFrameBuilder, *, min_at_risk: float | None = None) -> dict[str, Any]:
        return {"min_at_risk": None if min_at_risk is None else point(min_at_risk, "min_at_risk")}

    def _terms(self, parsed: Formula, stratum: str | None) -> list[list[Term]]:
        if parsed.offsets or parsed.cluster or () not in parsed.terms:
            raise DataError("AalenAdditive needs its intercept, and takes no offset() or cluster().")
        return super()._terms(parsed, stratum)

    def _prepare(self, parts: Partitions[Rows]) -> None:
        parts.only("AalenAdditive")
        cells = self._account.events * len(self.exog_names) ** 2
        limits.check_size(cells, limits.DESIGN_CELLS, "cells for the risk sets", "Use fewer covariates, or CoxPH")
        super()._prepare(parts)

    def _maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        sample, names = self._sample("A fit"), self.exog_names
        values, sets = sample.values, RiskSets(sample.values)
        columns, centre, inner = standardised(np.asarray(sample.designs[0])[1:], names[1:])
        turn = np.block([[np.ones((1, 1)), -centre[None] @ inner], [np.zeros((len(centre), 1)), inner]])
        weight = values.get("weight", np.ones(len(sample)))
        inverses, usable = inverse_products(sets, columns, weight)
        fewest = 3 * len(centre) if self._options["min_at_risk"] is None else self._options["min_at_risk"]
        usable &= sets.tally(values.get("freq"))[0] >= fewest
        if not usable.any():
            raise DataError(
                "At no event time are enough people at risk to tell the covariates apart. Use fewer covariates."
            )
        final = np.flatnonzero(usable)[-1]
        if skipped := np.flatnonzero(~usable[:final]).tolist():
            warn(
                f"At {format_count(len(skipped), 'event time')} ({format_list(sets.times[skipped])}) too few were at "
                "risk to tell "
                "the covariates apart, and those deaths are left out. Ask about later times, with given=."
            )
        order = np.flatnonzero(usable[sets.slot])
        order = order[np.argsort(sets.slot[order], kind="stable")]
        dead, slot = sets.dead[order], sets.slot[order]
        unit = solved(inverses, slot, columns[dead]) @ turn.T
        jumps, spread = unit * weight[dead, None], unit * np.sqrt(weight * values.get("prob", 1.0))[dead, None]
        end = self._account.last if final == sets.size - 1 else sets.times[final]
        self._curves = {
            "times": sets.times[slot],
            "jumps": jumps,
            "spread": spread,
            "end": np.array(end),
            "gaps": Coverage.of(values, None).gaps,
        }

        emphasis = np.where(usable[:, None], 1 / ((inverses @ turn.T) * turn.T).sum(axis=1), 0)
        emphasis /= np.diff(sets.times, prepend=self._account.first) @ emphasis
        errors = emphasis[slot] * spread
        root = square_root(errors.T @ errors) if np.isfinite(errors).all() else np.full((len(names), 1), np.nan)
        return Estimate((emphasis[slot] * jumps).sum(axis=0), root, root, np.nan)

    def _derivatives(self, params: Array) -> tuple[float, Array, Array]:
        raise DataError("AalenAdditive is fitted by least squares and has no likelihood.")

    @property
    def _title(self) -> str:
        return "Aalen additive hazards model"
