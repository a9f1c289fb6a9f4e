"""What models of counts share: the Poisson likelihood, dispersion and goodness of fit."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from survmodels.base.estimate import Estimate
from survmodels.base.residuals import Residuals
from survmodels.base.row_model import RowModel
from survmodels.data import outcomes
from survmodels.data.formula.parsing import Formula, follow_up_roles
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, warn
from survmodels.data.rows import ModelFrameBuilder, Rows
from survmodels.hazards.exponential import Exponential
from survmodels.hazards.law import Law
from survmodels.likelihoods.full import PoissonLikelihood, poisson_constant
from survmodels.likelihoods.rowwise import Basis, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array


def _with_constant(rows: Rows) -> Rows:
    return Rows(rows.frame, rows.values | {"constant": poisson_constant(rows.values["event"], rows.values["base"])})


def _misfit(likelihood: RowLikelihood, point: Array, basis: Basis, sample: Sample) -> Array:
    deaths, expected = sample.values["event"], likelihood.expected_events(point, basis, sample)
    rows = np.array([2 * special.kl_div(deaths, expected), (deaths - expected) ** 2 / expected, expected < 1])
    return (rows * sample.values.get("weight", 1.0)).sum(axis=1)


class CountModel(RowModel):
    _cov_types = ("nonrobust", "robust", "quasi")

    @property
    def _law(self) -> Law:
        return Exponential()

    def _outcome(self, door: ModelFrameBuilder, parsed: Formula) -> outcomes.Outcome:
        if not parsed.left or follow_up_roles(parsed) or {"event", "entry"} & set(door.roles):
            raise DataError(
                f"The left side of {type(self).__name__} is the count of deaths alone, as in 'deaths ~ sex'."
            )
        door.add({"event": parsed.left})
        return outcomes.counts

    def _prepare(self, parts: Partitions[Rows]) -> None:
        super()._prepare(parts.map(_with_constant))

    def _likelihood(self, law: Law | None = None) -> RowLikelihood:
        law = law or self._law
        return PoissonLikelihood(law, self._sizes[: 1 + len(law.parameters)])

    def _misfit(self, estimate: Estimate) -> Array:
        """The deviance, Pearson's statistic, and the number of rows with less than one expected death."""
        samples = self._rows("The goodness of fit")
        assert estimate.working is not None
        return np.sum(
            samples.collect(partial(_misfit, self._likelihood(), estimate.working.point, self._basis)), axis=0
        )

    def _widening(self, estimate: Estimate, cov_type: str) -> Array:
        if cov_type != "quasi":
            return super()._widening(estimate, cov_type)
        if (df := self._account.nobs - len(estimate.params)) <= 0:
            raise DataError("cov_type='quasi' needs more rows than parameters, to estimate the dispersion.")
        return np.sqrt(self._misfit(estimate)[1] / df) * np.eye(len(estimate.params))

    @property
    def _kind(self) -> str:
        return "Poisson"


class CountResults(Residuals):
    """The results of a model of counts."""

    _kinds = ("martingale", "deviance", "cox_snell", "pearson", "score", "dfbeta")

    def goodness_of_fit(self) -> pd.DataFrame:
        """The deviance and Pearson's statistic against chi-square: ``statistic, df, pvalue, dispersion``."""
        *statistics, sparse = self.model._misfit(self._estimate)
        if sparse > 0.2 * self.nobs:
            warn(
                f"{sparse:,.0f} of {self.nobs:,} rows expect less than one death, too few for these p-values. "
                "Sum the rows into larger cells."
            )
        df = self.df_resid if self.df_resid > 0 else np.nan
        table = {"statistic": statistics, "df": self.df_resid, "pvalue": special.chdtrc(df, statistics)}
        return pd.DataFrame(table | {"dispersion": np.divide(statistics, df)}, index=["deviance", "pearson"])
