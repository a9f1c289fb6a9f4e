"""The public results of a model of death rates by age and calendar year."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from survmodels.base.intervals.options import Seed
from survmodels.base.saving import files, pickling
from survmodels.base.summary import Summary
from survmodels.data.problems import DataError, check_choice
from survmodels.demography.lifetable.populations import matching_rows
from survmodels.inference.tidy import check_alpha
from survmodels.models.forecast import backtest, pictures, reports
from survmodels.models.forecast.fit import SurfaceFit
from survmodels.models.forecast.forecast import Forecast
from survmodels.models.forecast.paths import Options, Simulation

if TYPE_CHECKING:
    from survmodels.models.forecast.model import CairnsBlakeDowd, LeeCarter
    from survmodels.plots.style import Axes

__all__ = ["SurfaceResults"]


class SurfaceResults:
    """A fitted `LeeCarter` or `CairnsBlakeDowd` model, as ``fit()`` returns it.

    With ``by=``, the likelihood, the deviance and the degrees of freedom are sums over the populations, `statistics`
    has those of each, and the estimates are indexed by the ``by`` columns first.

    Examples
    --------
    >>> import survmodels as sv
    >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
    >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
    >>> round(res.drift, 3), round(res.sigma, 3), res.df_resid
    (-0.586, 0.519, 1102)
    """

    def __init__(self, fit: SurfaceFit) -> None:
        self.internals = fit

    @property
    def model(self) -> LeeCarter | CairnsBlakeDowd:
        """The model, with its counts."""
        from survmodels.models.forecast.model import model_around  # that module imports this one

        return model_around(self.internals.spec, self.internals.surfaces)

    @property
    def converged(self) -> bool:
        """Whether every estimate is finite and at a maximum."""
        return all(own.converged for own in self.internals.each)

    @property
    def cov_type(self) -> str:
        """``"quasi"`` or ``"nonrobust"``."""
        return self.internals.cov_type

    @property
    def nobs(self) -> int:
        """The number of cells with exposure."""
        return self.internals.nobs

    @property
    def df_model(self) -> int:
        """The number of parameters less that of the constraints."""
        return self.internals.df_model

    @property
    def df_resid(self) -> int:
        """The cells less `df_model`."""
        return self.nobs - self.df_model

    @property
    def llf(self) -> float:
        """The Poisson log-likelihood, with its constant."""
        return self.internals.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, which makes no allowance for overdispersion."""
        return self.internals.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion on `nobs` cells, which makes none either."""
        return self.internals.bic

    @property
    def deviance(self) -> float:
        """The Poisson deviance."""
        return sum(own.deviance for own in self.internals.each)

    @property
    def dispersion(self) -> float | pd.Series:
        """Pearson's statistic over its degrees of freedom, in the cells with one fitted death or more."""
        return reports.by_population(self.internals, "dispersion")

    @property
    def statistics(self) -> pd.DataFrame:
        """By population, ``first_year, last_year, nobs, deaths, df_resid, deviance, dispersion, llf, converged``."""
        return reports.statistics(self.internals)

    @property
    def params(self) -> pd.Series:
        """All estimates, with names such as ``a[65]`` and ``k[2019]``. `parameters` has them with their limits."""
        return reports.named(self.internals, [own.params for own in self.internals.each], "estimate")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors, under the model's constraints."""
        return reports.named(self.internals, [own.errors for own in self.internals.each], "se")

    @property
    def ax(self) -> pd.Series:
        """Lee-Carter's mean log rate, by age."""
        return reports.block(self.internals, "a")

    @property
    def bx(self) -> pd.Series:
        """Lee-Carter's share of each age in the trend."""
        return reports.block(self.internals, "b")

    @property
    def kt(self) -> pd.Series | pd.DataFrame:
        """The period index by year, NaN in a year that was left out; for `CairnsBlakeDowd` a column for each index."""
        each = [reports.block(self.internals, name) for name in self.internals.spec.indexes]
        return each[0] if len(each) == 1 else pd.concat(each, axis=1)

    @property
    def gc(self) -> pd.Series:
        """The cohort effect, by year less age."""
        return reports.block(self.internals, "g")

    @property
    def drift(self) -> float | pd.Series | pd.DataFrame:
        """The mean yearly step of the period index: a number, or one for each index and each population."""
        return reports.by_index(self.internals, [own.walk.drift for own in self.internals.each], "drift")

    @property
    def sigma(self) -> float | pd.Series | pd.DataFrame:
        """The sample standard deviation of those steps, in the same form."""
        spreads = [np.sqrt(np.diag(own.walk.covariance)) for own in self.internals.each]
        return reports.by_index(self.internals, spreads, "sigma")

    @property
    def step_covariance(self) -> pd.DataFrame:
        """The sample covariance of the yearly steps of the period indexes."""
        return reports.step_covariance(self.internals)

    def parameters(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Every parameter with its interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by`` columns, ``parameter`` (such as ``"b"``), ``level`` (its age, year or cohort), and
            ``estimate, se, lower, upper``.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> res.parameters().head(2).round(3)
          parameter  level  estimate     se  lower  upper
        0         a     60    -4.558  0.006 -4.570 -4.545
        1         a     61    -4.483  0.006 -4.495 -4.471
        """
        return reports.parameters(self.internals, alpha)

    def residuals(self, kind: Literal["deviance", "pearson", "response"] = "deviance") -> pd.DataFrame:
        """The observed and the fitted deaths of each cell with exposure.

        Parameters
        ----------
        kind : {"deviance", "pearson", "response"}
            The signed root of the cell's deviance, the difference over the root of the fitted deaths, or the plain
            difference. None is divided by the root of the `dispersion`.

        Returns
        -------
        DataFrame
            The ``by`` columns, then ``year, age, deaths, exposure, fitted, residual``.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> res.residuals().head(2).round(1)
           year  age  deaths  exposure  fitted  residual
        0  1980   60   969.0   63784.0   978.1      -0.3
        1  1980   61  1050.0   62005.0  1036.9       0.4
        """
        return reports.residuals(self.internals, kind)

    def select(
        self,
        values: Mapping[str, Hashable | Iterable[Hashable]] | None = None,
        /,
        **keys: Hashable | Iterable[Hashable],
    ) -> SurfaceResults:
        """The results of some of the populations.

        Parameters
        ----------
        values : dict, optional
            For ``by`` columns, the value or the list of values to keep.
        **keys
            The same, as keywords.

        Returns
        -------
        SurfaceResults
            With the same ``by`` columns.

        Examples
        --------
        >>> import survmodels as sv
        >>> res = sv.LeeCarter(sv.datasets.load("simulated_country"), ages=(60, 89), years=(1980, 2019), by="sex").fit()
        >>> res.nobs, res.select(sex="F").nobs
        (2400, 1200)
        """
        chosen = matching_rows(self.internals.surfaces.keys, {**(values or {}), **keys}, "select()", "model")
        return SurfaceResults(self.internals.take(np.flatnonzero(chosen)))

    def compare_lr_test(self, restricted: SurfaceResults) -> tuple[float, float, int]:
        """The likelihood-ratio test of this model with a cohort effect against the same model without.

        Under ``cov_type="quasi"``, each population's fall in deviance is divided by its dispersion in this fit.

        Parameters
        ----------
        restricted : SurfaceResults
            The smaller fit, to the same counts.

        Returns
        -------
        tuple
            The statistic, its p-value, and the degrees of freedom.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> plain, with_cohorts = (sv.LeeCarter(men, ages=(60, 89), cohort_effect=c).fit() for c in (False, True))
        >>> [round(x) for x in with_cohorts.compare_lr_test(plain)]
        [478, 0, 69]
        """
        if not isinstance(restricted, SurfaceResults):
            raise DataError("Only results of LeeCarter or CairnsBlakeDowd can be compared.", "Was .fit() left off?")
        spec, other = self.internals.spec, restricted.internals.spec
        if (test := self.internals.test_against(restricted.internals)) is None or not spec.contains(other):
            raise DataError(
                "The restricted model is not nested in this one, so there is no likelihood-ratio test.",
                "Call it on the larger fit, with the smaller as the argument."
                if other.contains(spec)
                else "Compare their AIC with compare().",
            )
        return test

    def forecast(
        self,
        until: int,
        *,
        draws: int = 5000,
        seed: Seed = None,
        jump_off: Literal["fitted", "observed"] = "fitted",
        denoise: bool = True,
        close_from: int | None = None,
    ) -> Forecast:
        """Carry the rates on by a random walk with drift in the period indexes.

        The intervals hold the errors of the parameters, of the drift and of the walk. They are right only if the
        trend and the swings of the fitted years go on.

        Parameters
        ----------
        until : int
            The last calendar year. The whole life of a cohort needs its year of birth plus 110.
        draws : int
            The number of simulated paths.
        seed : int or Generator, optional
            The same seed gives the same paths. The estimates do not depend on it.
        jump_off : {"fitted", "observed"}
            The rates of the last year, from which the forecast starts. The observed ones avoid a jump where the model
            fits that year badly, but carry its chance along for ever; they suit large populations.
        denoise : bool
            Take out of the walk's variance what Poisson chance in the deaths adds to the steps of the estimated index.
            That matters in a small population, whose intervals are otherwise much too wide.
        close_from : int, optional
            The age from which Kannisto's curve, fitted to each year's rates from 80 up to there, replaces the model. By
            default that is past the last fitted age, at an open group, or at the first age from 90 with under 100
            deaths in all years together.

        Returns
        -------
        Forecast
            It answers for any year or cohort from the first fitted year to ``until``.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> future = res.forecast(2040, seed=1)
        >>> future.life_expectancy(65, year=2040)[["estimate", "lower", "upper"]].round(1)
           estimate  lower  upper
        0      22.5   21.3   23.6
        """
        options = Options.of(self.internals, until, draws, seed, jump_off, denoise, close_from)
        return Forecast(Simulation(self.internals, options).checked())

    def backtest(
        self,
        years: int = 10,
        *,
        at: float | None = None,
        draws: int = 2000,
        seed: Seed = None,
        jump_off: Literal["fitted", "observed"] = "fitted",
        denoise: bool = True,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Fit again without the last years, forecast them, and compare with what was observed.

        The intervals are for what will be observed, so they also hold chance in the deaths. The years of one backtest
        share one path of history, and tend to be covered or missed together.

        Parameters
        ----------
        years : int
            How many of the fitted years to hold out. Excluded years play no part.
        at : float, optional
            The age from which life expectancy and rates are compared; by default the first.
        draws : int
            The number of simulated paths.
        seed : int or Generator, optional
            The same seed gives the same paths. The estimates do not depend on it.
        jump_off : {"fitted", "observed"}
            The rates of the last year, from which the forecast starts. The observed ones avoid a jump where the model
            fits that year badly, but carry its chance along for ever; they suit large populations.
        denoise : bool
            Take out of the walk's variance what Poisson chance in the deaths adds to the steps of the estimated index.
            That matters in a small population, whose intervals are otherwise much too wide.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            A row for each population and ``year``, which is so many years ``ahead``. ``estimate, se, lower, upper`` are
            the forecast of the years lived from ``at`` to ``horizon``, where the fitted rates end. Then come those
            ``observed``, the ``error`` (forecast less observed), and whether they are ``covered``. For the age groups,
            ``rate_bias`` is forecast over observed deaths less 1, ``rate_error`` the summed absolute errors as a share
            of the deaths, and ``coverage`` the share of groups whose deaths lie in their interval.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> res.backtest(3, seed=1)[["year", "estimate", "observed", "covered", "rate_error"]].round(2)
           year  estimate  observed  covered  rate_error
        0  2017     22.49     22.34     True        0.03
        1  2018     22.60     22.52     True        0.03
        2  2019     22.71     22.73     True        0.03
        """
        check_alpha(alpha)
        early = backtest.without_last_years(self.internals, years)
        until = max(surface.last_year for surface in self.internals.surfaces.each)
        simulation = Simulation(early, Options.of(early, until, draws, seed, jump_off, denoise, None)).checked()
        return backtest.backtest(self.internals, simulation, at, alpha)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """The fit, the drift with Student's limits, the standard deviation of the steps, and the constraints.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the intervals.
        title : str, optional
            A heading of your own.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> "Constraints: sum b = 1, sum k = 0." in str(res.summary())
        True
        """
        check_alpha(alpha)
        return Summary(reports.contents(self.internals, alpha, title))

    def methods(self) -> str:
        """A paragraph for a paper: the model, the counts, how forecasts are made, and the versions.

        Returns
        -------
        str
            The text.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> print(res.methods())
        We fitted the Lee-Carter model, log m(x, t) = a[x] + b[x] k[t], by Poisson maximum likelihood to ...
        """
        return reports.methods(self.internals)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as a JSON file, which `survmodels.load` opens. It holds the deaths and exposure of each cell.

        Parameters
        ----------
        path : str or path
            The file. If writing fails, an older file of that name stays whole.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/fit.json")
        ...     sv.load(f"{folder}/fit.json").drift == res.drift
        True
        """
        files.save_surfaces(self.internals, path)

    def plot(self, ax: Axes | None = None, *, parameter: str | None = None, alpha: float = 0.05) -> Axes:
        """Draw one kind of parameter with its band, by default the first period index.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default in a new figure.
        parameter : str, optional
            ``"a"``, ``"b"`` or ``"k"``; for `CairnsBlakeDowd` ``"k1"``, ``"k2"`` or ``"k3"``; or ``"g"``, for cohorts.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        Axes
            What was drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> res = sv.LeeCarter(men, ages=(60, 89), years=(1980, 2019)).fit()
        >>> res.plot(parameter="b").get_xlabel()
        'Age'
        """
        spec = self.internals.spec
        check_choice("parameter", block := spec.indexes[0] if parameter is None else parameter, spec.blocks)
        return pictures.parameters(self.internals, [block], [ax], alpha)[0]

    def plot_parameters(self, axes: Iterable[Axes] | None = None, *, alpha: float = 0.05) -> list[Axes]:
        """Draw every kind of parameter, each in a panel of its own.

        Parameters
        ----------
        axes : list of Axes, optional
            One for each panel; by default they are made in a new figure.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        list of Axes
            The panels.

        Examples
        --------
        >>> import survmodels as sv
        >>> men = sv.datasets.load("simulated_country").query("sex == 'M'")
        >>> [ax.get_ylabel() for ax in sv.CairnsBlakeDowd(men, ages=(60, 89)).fit().plot_parameters()]
        ['Level (k1)', 'Slope (k2)']
        """
        return pictures.parameters(self.internals, self.internals.spec.blocks, axes, alpha)

    def plot_residuals(self, ax: Axes | None = None, *, kind: Literal["deviance", "pearson"] = "deviance") -> Axes:
        """Draw one population's residuals as colours over year and age. Diagonal stripes call for a cohort effect.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default in a new figure.
        kind : {"deviance", "pearson"}
            As in `residuals`.

        Returns
        -------
        Axes
            What was drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> res = sv.LeeCarter(sv.datasets.load("simulated_country"), ages=(60, 89), years=(1980, 2019), by="sex").fit()
        >>> res.select(sex="F").plot_residuals().get_ylabel()
        'Age'
        """
        return pictures.residuals(self.internals, kind, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce__(self) -> pickling.Reduced:
        return pickling.reduce_surfaces(self, self.internals)
