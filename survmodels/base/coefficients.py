"""The part of a fit's results that is about its coefficients: statsmodels' interface, tests and the summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base import comparison, wald
from survmodels.base.attributes import as_attribute
from survmodels.base.effects.linearity import covariate_tests
from survmodels.base.fit import Fit
from survmodels.base.intervals.choice import of_coefficients
from survmodels.base.intervals.options import IntervalKeywords, IntervalOptions, with_interval_options
from survmodels.base.methods_text import methods_text
from survmodels.base.statsmodels_bases import LikelihoodModelResults
from survmodels.base.summary import Summary, Summary2, contents
from survmodels.data.formula.design import Constraints
from survmodels.data.problems import DataError, check_choice, format_value, suggestion
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

    from survmodels.base.model import SurvivalModel


@lru_cache(maxsize=16)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """A simulation makes thousands of fits with the same names. Copying an index is quicker than making one."""
    return pd.Index(list(names))


class CoefficientResults(LikelihoodModelResults):
    """A statsmodels result whose estimates are labelled pandas objects. It is the base of `SurvivalResults`.

    Attributes
    ----------
    params : Series
        The estimates.
    model : SurvivalModel
        The model that was fitted.
    nobs, n_events : number
        The rows used and their events, both counting frequency weights.
    n_dropped : int
        The rows left out, for any reason but ``subset=``.
    converged : bool
        Whether the search found a maximum.
    on_boundary : list of str
        Parameters that stand for a quantity estimated as zero, such as a frailty variance.
    cov_type : str
        The kind of covariance.
    internals
        The fit behind the methods. It is not part of the public interface, and may change.

    Examples
    --------
    >>> import survmodels as sv
    >>> lung = sv.datasets.load("lung")
    >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
    >>> res.nobs, res.n_events, res.converged
    (228, 165, True)
    """

    model: SurvivalModel
    internals: Fit

    def __init__(self, model: SurvivalModel, fit: Fit) -> None:
        estimate, names, counts = fit.estimate, _labels(tuple(fit.estimator.names)).copy(deep=True), fit.data.counts
        self.model, self.internals, self.scale = model, fit, 1.0
        self.params = pd.Series(estimate.params, index=names, copy=True)
        self.cov_type, self.converged, self.on_boundary = estimate.cov_type, estimate.converged, list(estimate.boundary)
        events = np.nan if fit.of_rates_alone else counts.events
        self.nobs, self.n_events = (int(n) if float(n).is_integer() else n for n in (counts.nobs, events))
        self.n_dropped = counts.given - counts.used

    @cached_property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, under the name by which statsmodels asks for it."""
        factor, names = self.internals.estimate.cov_factor, pd.Index(self.internals.estimator.names)
        return pd.DataFrame(factor @ factor.T, names, names)

    def _by_parameter(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self.params.index)

    @property
    def _results(self) -> wald.BareResults:
        """The estimates as plain arrays, under the name by which statsmodels' ``MICE`` asks for them."""
        return wald.bare_results(self.model, self.internals)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._by_parameter(self.internals.estimate.se)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors; NaN for a parameter that a constraint fixes."""
        return self._by_parameter(self.internals.estimate.z)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`. Near a boundary they allow for it, as the summary then says."""
        return self._by_parameter(of_coefficients(self.internals, 0.05)[3])

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t. It can be set."""
        return self.internals.estimate.use_t

    @use_t.setter
    def use_t(self, wanted: bool) -> None:
        self.internals = replace(self.internals, estimate=replace(self.internals.estimate, use_t=bool(wanted)))

    @property
    def df_model(self) -> int:
        """The number of quantities estimated, the intercept and the baseline's parameters included."""
        return self.internals.df_model

    @property
    def df_resid(self) -> float:
        """``nobs`` less `df_model`."""
        return self.nobs - self.df_model

    @property
    def df_design(self) -> float | None:
        """The degrees of freedom of a survey's design; None without one."""
        return self.internals.df_design

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN for published estimates and for `AalenAdditive`, which have none."""
        return self.internals.estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self.internals.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of events as the size of the sample."""
        return self.internals.bic

    @property
    def llnull(self) -> float:
        """The log-likelihood of the same model without covariates. Strata, offsets and frailty stay in it."""
        with as_attribute():
            return comparison.null_fit(self.internals).llf

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model without covariates."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN if there are no covariates to test."""
        with as_attribute():
            return comparison.null_pvalue(self.internals)

    @property
    def mle_retvals(self) -> dict[str, float | None]:
        """How the search ended: ``converged``, ``iterations``, ``warnflag``, and ``fopt``, minus `llf` for each row."""
        return {
            "converged": self.converged,
            "iterations": self.internals.estimate.iterations,
            "warnflag": int(not self.converged),
            "fopt": -self.llf / (self.nobs or np.nan),
        }

    @property
    def mle_settings(self) -> dict[str, str]:
        """The ``optimizer`` that was asked for."""
        return {"optimizer": self.internals.estimate.method}

    @with_interval_options
    def conf_int(self, alpha: float = 0.05, **options: Unpack[IntervalKeywords]) -> pd.DataFrame:
        """Limits for the parameters: Wald's by default, unless a boundary is near.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        **options
            ``method`` (``"delta"``, ``"profile"`` or ``"bootstrap"``), ``seed``, ``draws`` and ``progress``.

        Returns
        -------
        DataFrame
            The lower and the upper limit, in the columns 0 and 1.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> res.conf_int().loc["C(sex)[T.2]"].round(2).tolist()
        [-0.83, -0.18]
        """
        _, lower, upper, _ = of_coefficients(self.internals, alpha, IntervalOptions(**options))
        return pd.DataFrame(np.column_stack([lower, upper]), index=self.params.index)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: int | str | Sequence[int | str] | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array:
        """The covariance of the parameters, of some of them, or of linear combinations.

        Parameters
        ----------
        r_matrix : matrix, optional
            A row for each combination.
        column : int, str or list, optional
            Only these parameters, by position or by name.
        scale : float, optional
            A factor for the covariance.
        cov_p : matrix, optional
            A covariance to use in place of the fit's.
        other : matrix, optional
            Further combinations, whose covariance with ``r_matrix`` is wanted.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame without arguments, and for a list of names.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> res.cov_params(column=["Intercept", "log_shape"]).round(3)
                   Intercept  log_shape
        Intercept      0.605     -0.031
        log_shape     -0.031      0.004
        """
        if all(argument is None for argument in (r_matrix, column, scale, cov_p, other)):
            return self.normalized_cov_params.copy()
        names = self.params.index
        if column is None or np.asarray(column).dtype.kind not in "UO":
            return self._results.cov_params(r_matrix, column, scale, cov_p, other)
        wanted = np.ravel(column).tolist()
        for name in wanted:
            if name not in names:
                raise DataError(f"There is no parameter {format_value(name)}.", suggestion(name, names))
        places = names.get_indexer(wanted).reshape(np.shape(column))
        found = self._results.cov_params(r_matrix, places, scale, cov_p, other)
        return pd.DataFrame(found, wanted, wanted) if places.ndim else found

    def t_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations of the parameters one by one.

        Parameters
        ----------
        r_matrix : str, matrix, or pair of a matrix and values
            The hypotheses, such as ``"sex[T.M] = 0"``.
        cov_p : matrix, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Whether to use Student's t. By default as the fit does.

        Returns
        -------
        statsmodels ContrastResults

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> res.t_test("10 * age = 0").effect.round(3).tolist()
        [0.163]
        """
        return self._results.t_test(r_matrix, cov_p=None if cov_p is None else np.asarray(cov_p), use_t=use_t)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare every pair of levels of a categorical term, with p-values adjusted for their number.

        Parameters
        ----------
        term_name : str
            The term as the formula has it, such as ``"C(region)"``.
        method : str or list of str
            The adjustment, as in statsmodels' ``multipletests``. By default Holm-Sidak.
        alpha : float
            The level at which the adjusted tests reject.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels MultiCompResult
            Its ``result_frame`` has a row for each pair.

        Examples
        --------
        >>> import survmodels as sv
        >>> df = sv.datasets.load("flchain").query("futime > 0")
        >>> res = sv.GompertzPH.from_formula("Surv(age, age + futime / 365.25, death) ~ sex + flc", df).fit()
        >>> res.t_test_pairwise("flc").result_frame["coef"].round(2).to_dict()
        {'8-9-1-7': 0.33, '10-1-7': 0.94, '10-8-9': 0.62}
        """
        return wald.t_test_pairwise(self, self.internals, term_name, method, alpha, factor_labels)

    def wald_test(
        self,
        r_matrix: Constraints,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        *,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear combinations jointly. The statistic does not depend on the units of the covariates.

        Parameters
        ----------
        r_matrix : str, matrix, or pair of a matrix and values
            The hypotheses, such as ``"a = 0, b = 0"``.
        cov_p : matrix, optional
            A covariance to use in place of the fit's.
        invcov : matrix, optional
            The inverse covariance of the combinations.
        use_f : bool, optional
            Refer to the F distribution, not to chi-square. By default if the fit uses Student's t.
        df_constraints : int, optional
            The degrees of freedom. By default the number of hypotheses.
        scalar : bool
            Give the statistic as a number, not as a matrix.

        Returns
        -------
        statsmodels ContrastResults

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> round(float(res.wald_test("age = 0, C(sex)[T.2] = 0").statistic), 2)
        12.97
        """
        return wald.wald_test(self.model, self.internals, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def f_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None
    ) -> ContrastResults:
        """`wald_test`, referred to the F distribution.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As in `wald_test`.

        Returns
        -------
        statsmodels ContrastResults

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> round(float(res.f_test("age = 0, C(sex)[T.2] = 0").fvalue), 2)
        6.49
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Constraints]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """One Wald test for each term of the formula, with all its columns together.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms with one column.
        extra_constraints : list of (name, hypotheses), optional
            Further tests for the table.
        combine_terms : list of str, optional
            For each, one more test of all terms that have it in their name.
        scalar : bool
            Without effect: the statistics are always numbers.

        Returns
        -------
        statsmodels WaldTestResults
            Its ``table`` has ``statistic, pvalue, df_constraint``.

        Examples
        --------
        >>> import survmodels as sv
        >>> df = sv.datasets.load("flchain").query("futime > 0")
        >>> res = sv.GompertzPH.from_formula("Surv(age, age + futime / 365.25, death) ~ sex + flc", df).fit()
        >>> res.wald_test_terms().table.loc[["sex", "flc"], "statistic"].round(1).to_dict()
        {'sex': 51.5, 'flc': 277.9}
        """
        return wald.wald_test_terms(
            self.model, self.internals, skip_single, extra_constraints or (), combine_terms or ()
        )

    def test_covariates(
        self, columns: str | Iterable[str] | None = None, *, test: Literal["wald", "lr"] = "wald"
    ) -> pd.DataFrame:
        """Joint tests of each covariate, over all the terms in which it stands, as rms's ``anova`` gives them.

        ``"overall"`` asks whether it has any effect. ``"nonlinear"`` asks whether a spline or polynomial departs from
        a straight line, in any of its interactions too; for a spline of a logarithm it is ``"nonlinear in log"``.
        ``"interaction"`` asks whether its effect depends on other covariates. The last two appear where the model
        allows both answers.

        Parameters
        ----------
        columns : str or list of str, optional
            The covariates, as the data name them. By default all.
        test : {"wald", "lr"}
            Wald's test, which is an F test where the fit uses Student's t, or the likelihood ratio.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue``, indexed by ``covariate`` and ``test``.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.CoxPH.from_formula("Surv(time, status == 2) ~ cr(age, df=4) + C(sex)", lung).fit()
        >>> res.test_covariates("age").round(2)
                             statistic  df  pvalue
        covariate test
        age       overall         6.47   3    0.09
                  nonlinear       2.80   2    0.25
        """
        check_choice("test", test, ("wald", "lr"))

        def tested(matrix: Array) -> tuple[float, float]:
            if test == "lr":
                return comparison.lr_test_of(self.internals, matrix)
            found = self.wald_test(matrix)
            return float(found.statistic), float(found.pvalue)

        return covariate_tests(self.internals, columns, tested)

    def lr_test_terms(self) -> pd.DataFrame:
        """Drop each term in turn, refit on the same rows, and test it by the likelihood ratio.

        The other columns stay as they are, as in `wald_test_terms`, so a main effect beside its interaction is tested
        where the other variable is 0 or at its reference. Strata and the baseline are not tested.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue``, indexed by term.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> res.lr_test_terms().round(3)
                statistic  df  pvalue
        C(sex)      9.679   1   0.002
        age         3.194   1   0.074
        """
        return comparison.lr_test_terms(self.internals)

    def compare_lr_test(self, restricted: CoefficientResults) -> tuple[float, float, int]:
        """The likelihood-ratio test of a model that is nested in this one, on the same rows.

        Where the restricted model puts a variance or a background risk at zero, the reference distribution is the
        mixture of chi-squares for a parameter on its boundary.

        Parameters
        ----------
        restricted : SurvivalResults
            The smaller fit.

        Returns
        -------
        tuple
            The statistic, its p-value, and the degrees of freedom.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> constant = sv.ExponentialPH.from_formula(res.model.formula, lung).fit()
        >>> [round(x, 2) for x in res.compare_lr_test(constant)]
        [18.09, 0.0, 1]
        """
        return comparison.lr_test(self.internals, comparison.fit_of(restricted))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
    ) -> Summary:
        """The fit as a statsmodels summary: its counts, coefficients and ratios, and a test against no covariates.

        That test is by the likelihood ratio. It is Wald's under sampling weights, clusters or overdispersion, and on
        Dask, where the other would cost a second fit.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        title : str, optional
            In place of the name of the model.
        xname : list of str, optional
            A label for each parameter.
        yname : str, optional
            A label for the outcome.

        Returns
        -------
        statsmodels Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> res.summary(title="Lung cancer").as_text().splitlines()[0].strip()
        'Lung cancer'
        """
        return Summary(contents(self.internals, alpha, title, xname, yname))

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """The fit as statsmodels' second kind of summary, whose ``tables`` are DataFrames.

        Parameters
        ----------
        yname, xname, title, alpha : optional
            As in `summary`.
        float_format : str
            How the coefficients are printed.

        Returns
        -------
        statsmodels summary2.Summary

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> list(res.summary2().tables[1].columns)
        ['Coef.', 'Std.Err.', 'z', 'P>|z|', '[0.025', '0.975]']
        """
        return Summary2(self.internals, alpha, title, xname, yname, float_format)

    def methods(self) -> str:
        """A paragraph for a paper: the model, the time scale, the rows used and dropped, the intervals and versions.

        Returns
        -------
        str

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> print(res.methods())
        We fitted a Weibull proportional hazards model, Surv(time, status == 2) ~ age + C(sex). ...
        """
        return methods_text(self.internals)

    def initialize(self, model: SurvivalModel | None = None, params: ArrayLike | None = None) -> None:
        """Refused: statsmodels puts other parameters in a result with this, and here the covariance would not follow.

        Parameters
        ----------
        model, params : optional
            Not used.

        Raises
        ------
        NotImplementedError
            Always.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
        >>> res.initialize(res.model, res.params)
        Traceback (most recent call last):
        NotImplementedError: Results do not change. For other parameters use from_params() or fit_constrained().
        """
        raise NotImplementedError("Results do not change. For other parameters use from_params() or fit_constrained().")

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
