"""The public results of the models of counts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import pandas as pd

from survmodels.base import diagnostics
from survmodels.base.effects.results import RateRatioResults
from survmodels.base.fit import Scenario
from survmodels.base.question_options import QuestionKeywords, with_question_options
from survmodels.base.results import SurvivalResults
from survmodels.data.problems import DataError
from survmodels.data.tables import Table
from survmodels.models.poisson.fit import CountFit, PoissonFit
from survmodels.models.poisson.questions import mean_rate
from survmodels.prediction.standardisation import By, Setting

PER_ROW = Scenario(of_person_time=True)

if TYPE_CHECKING:
    from survmodels.plots.style import Axes


class CountResults(SurvivalResults):
    """The results of a model of counts.

    Examples
    --------
    >>> import survmodels as sv
    >>> table = {"job": ["mine", "mine", "office", "office"], "deaths": [30, 22, 8, 12], "e": [12, 10, 10, 11]}
    >>> res = sv.PoissonSMR.from_formula("deaths ~ job", table, expected="e").fit()
    >>> res.residuals("pearson").round(2).tolist()
    [0.31, -0.34, -0.49, 0.47]
    """

    internals: CountFit

    def goodness_of_fit(self) -> pd.DataFrame:
        """The deviance and Pearson's statistic, against chi-square.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue, dispersion`` for each of the two.

        Examples
        --------
        >>> import survmodels as sv
        >>> table = {"job": ["mine", "mine", "office", "office"], "deaths": [30, 22, 8, 12], "e": [12, 10, 10, 11]}
        >>> res = sv.PoissonSMR.from_formula("deaths ~ job", table, expected="e").fit()
        >>> res.goodness_of_fit().round(2)
                  statistic  df  pvalue  dispersion
        deviance       0.68   2    0.71        0.34
        pearson        0.67   2    0.71        0.34
        """
        return self.internals.goodness_of_fit()

    def plot_residuals(self, kind: str = "pearson", *, x: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each cell's residual, with a smoother.

        Poisson counts keep about 95% of the Pearson or deviance residuals between the dotted lines at -2 and 2. A
        trend shows a term that is lacking. A spread that grows with the fitted deaths calls for ``cov_type="HC3"``.

        Parameters
        ----------
        kind : {"pearson", "deviance", "martingale"}
            The last is observed less fitted deaths.
        x : str, optional
            A covariate, or a column that the model was told to ``keep``. By default the fitted deaths, on a log
            scale; for `fit_law`, the age.
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import survmodels as sv
        >>> table = {"age": ["60-69", "70-79", "80-89"], "deaths": [100, 210, 400], "exposure": [10_000] * 3}
        >>> sv.fit_law(table).plot_residuals("deviance").get_ylabel()
        'Deviance residual'
        """
        return diagnostics.plot_count_residuals(self.internals, kind, x, ax)


class PoissonResults(CountResults, RateRatioResults):
    """The questions treat the hazard as constant within each age group, and the last group as open.

    A model of relative mortality needs ``rates=``, the reference counts table, which is multiplied by the fitted ratio;
    its other columns, such as sex, are matched to the rows. A model of rates needs ``age=``, the covariate that holds
    the age groups. Both take the column ``age`` by default, if the model has it.

    Examples
    --------
    >>> import survmodels as sv
    >>> table = {"job": ["mine", "mine", "office", "office"], "deaths": [30, 22, 8, 12], "e": [12, 10, 10, 11]}
    >>> res = sv.PoissonSMR.from_formula("deaths ~ job", table, expected="e").fit()
    >>> rates = {"age": [60, 70, 80], "mx": [0.01, 0.03, 0.12]}
    >>> res.life_expectancy(60, by="job", rates=rates)["estimate"].round(1).tolist()
    [15.9, 23.4]
    """

    internals: PoissonFit

    hazard_ratios = RateRatioResults.rate_ratios
    plot_hazard_ratios = RateRatioResults.plot_rate_ratios

    @with_question_options
    def smr(
        self,
        data: Table | None = None,
        *,
        by: By | None = None,
        reference: Setting | None = None,
        alpha: float = 0.05,
        **options: Unpack[QuestionKeywords],
    ) -> pd.DataFrame:
        """The fitted ratio of observed to expected deaths.

        Parameters
        ----------
        data, by : optional
            As in `life_expectancy`. Averages are weighted by the expected deaths.
        reference : dict, optional
            Divide by the ratio with these values put in.
        alpha : float
            One less the level of the intervals.
        **options
            ``contrast``, ``average``, ``target``, ``method``, ``seed``, ``draws`` and ``progress``; see
            `SurvivalResults`.

        Returns
        -------
        DataFrame
            A tidy table, with a ``pvalue`` against 1.

        Examples
        --------
        >>> import survmodels as sv
        >>> table = {"job": ["mine", "mine", "office", "office"], "deaths": [30, 22, 8, 12], "e": [12, 10, 10, 11]}
        >>> res = sv.PoissonSMR.from_formula("deaths ~ job", table, expected="e").fit()
        >>> res.smr(by="job").round(2)
              job  estimate    se  lower  upper  pvalue
        0    mine      2.36  0.33   1.80   3.10    0.00
        1  office      0.95  0.21   0.61   1.48    0.83
        """
        if not self.internals.estimator.spec.relative:
            raise DataError("This model was fitted with exposure=, so it has rates and no SMR.", "Use rate().")
        return mean_rate(self._query(data, by, reference, alpha, options, PER_ROW), relative=True)

    @with_question_options
    def rate(
        self,
        data: Table | None = None,
        *,
        by: By | None = None,
        reference: Setting | None = None,
        alpha: float = 0.05,
        **options: Unpack[QuestionKeywords],
    ) -> pd.DataFrame:
        """The fitted deaths for one unit of exposure.

        Parameters
        ----------
        data, by : optional
            As in `life_expectancy`. Averages are weighted by the exposure.
        reference : dict, optional
            Divide by the rate with these values put in.
        alpha : float
            One less the level of the intervals.
        **options
            ``contrast``, ``average``, ``target``, ``method``, ``seed``, ``draws`` and ``progress``; see
            `SurvivalResults`.

        Returns
        -------
        DataFrame
            A tidy table, with a ``pvalue`` for a ratio.

        Examples
        --------
        >>> import survmodels as sv
        >>> table = {"job": ["mine", "office"], "deaths": [30, 8], "years": [1500, 2000]}
        >>> sv.PoissonSMR.from_formula("deaths ~ job", table, exposure="years").fit().rate(by="job").round(4)
              job  estimate      se  lower   upper
        0    mine     0.020  0.0037  0.014  0.0286
        1  office     0.004  0.0014  0.002  0.0080
        """
        if self.internals.estimator.spec.relative:
            raise DataError("This model was fitted with expected=, so it has ratios and no rates.", "Use smr().")
        return mean_rate(self._query(data, by, reference, alpha, options, PER_ROW), relative=False)
