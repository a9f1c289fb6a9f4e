"""What every fit offers: the statsmodels interface, comparison, saving and a description."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from survmodels.base import comparison, saving, summary
from survmodels.base.array_form import as_table
from survmodels.base.estimate import Estimate
from survmodels.data.formula.design import Design, constraint_matrix
from survmodels.data.problems import format_list, warn
from survmodels.data.tables import as_frame, is_dask
from survmodels.inference.tidy import normal_quantile, tidy, two_sided
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.base.model import RegressionModel


class RegressionResults(LikelihoodModelResults):
    """A statsmodels result whose estimates are labelled pandas objects.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
    llf, aic, bic : float
        ``bic`` counts events, not rows.
    nobs, n_events : number
        Rows used and their events, both counting frequency weights.
    n_dropped : int
        Rows left out, for any reason.
    converged : bool
    on_boundary : list of str
        Parameters that stand for a quantity estimated as zero, such as a frailty variance.
    df_model : int
        The number of estimated parameters.
    """

    _ratio_name = "hazard ratio"

    def __init__(self, model: RegressionModel, estimate: Estimate) -> None:
        self._estimate, self._versions = estimate, summary.versions()
        names, account = model.exog_names, model._account
        covariance = pd.DataFrame(estimate.root @ estimate.root.T, index=names, columns=names)
        super().__init__(model, pd.Series(estimate.params, index=names), covariance)
        self.cov_type, self.converged, self.on_boundary = estimate.cov_type, estimate.converged, list(estimate.boundary)
        self.nobs, self.n_events = (int(n) if float(n).is_integer() else n for n in (account.nobs, account.events))
        self.n_dropped = account.given - account.used

    @property
    def df_model(self) -> int:
        return len(self.params)

    @property
    def df_resid(self) -> float:
        return self.nobs - self.df_model

    @property
    def llf(self) -> float:
        return self._estimate.llf

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return -2 * self.llf + float(np.log(self.n_events or np.nan)) * self.df_model

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.linalg.norm(self._estimate.root, axis=1), index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return pd.Series(two_sided(self.tvalues.to_numpy()), index=self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits for the parameters, in the columns 0 and 1."""
        half = normal_quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def _bare(self) -> LikelihoodModelResults:
        """The same estimates as plain arrays, which is how statsmodels' own tests want them."""
        bare = LikelihoodModelResults(self.model, self._estimate.params, self.normalized_cov_params.to_numpy())
        bare.df_resid = self.df_resid
        return bare

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of the parameters, or with arguments that of combinations, as in statsmodels."""
        return self._bare().cov_params(*args, **kwargs) if args or kwargs else self.normalized_cov_params.copy()

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear combinations one by one, given as a matrix or as text such as ``"sex[T.M] = 0"``."""
        return self._bare().t_test(r_matrix, cov_p=None if cov_p is None else np.asarray(cov_p), use_t=use_t)

    def wald_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, **options: Any) -> Any:
        """Test linear combinations jointly. The statistic does not depend on the units of the covariates."""
        cov_p = None if cov_p is None else np.asarray(cov_p)
        if cov_p is None and invcov is None:
            spread = constraint_matrix(r_matrix, self.model.exog_names) @ self._estimate.root
            scale = np.linalg.norm(spread, axis=1)[:, None]
            if np.isfinite(spread).all() and scale.all() and np.linalg.matrix_rank(spread / scale) == len(spread):
                inverse = np.linalg.pinv(spread / scale) / scale.T
                invcov = inverse.T @ inverse
        return self._bare().wald_test(r_matrix, cov_p=cov_p, invcov=invcov, **{"scalar": True} | options)

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, combine_terms: Any = None, scalar: bool = True
    ) -> WaldTestResults:
        """One Wald test for each term of the formula, with all its columns together."""
        terms, identity = np.array([term for _, term in self.model._parameters]), np.eye(len(self.params))
        tests = [(t, identity[terms == t]) for t in dict.fromkeys(terms.tolist()) if (terms == t).sum() > skip_single]
        tests += [(part, identity[[part in term for term in terms]]) for part in combine_terms or ()]
        found = {name: self.wald_test(constraint) for name, constraint in tests + list(extra_constraints or ())}
        rows = [(float(t.statistic), float(t.pvalue), int(t.df_denom)) for t in found.values()]
        table = pd.DataFrame(rows, index=list(found), columns=["statistic", "pvalue", "df_constraint"])
        return WaldTestResults(None, "chi2", None, table=table)

    def _effects(self) -> list[str]:
        """The parameters whose exponential is a ratio."""
        return [column.name for column in self.model._covariates.designs[0].columns if column.parts]

    def _shifting(self) -> list[str]:
        """Those of them whose ratio changes with time."""
        return []

    def _ratios(self, alpha: float) -> pd.DataFrame:
        names = self._effects()
        if shifting := self._shifting():
            warn(
                f"The ratio for {format_list(shifting)} changes with time, through shape=, and the "
                "figure here holds only where "
                "the shape has no effect, such as at time 0. Use hazard(at, by=) for the times that matter."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            ratio, limits = np.exp(self.params[names]), np.exp(self.conf_int(alpha).loc[names])
            table = tidy(pd.DataFrame(index=names), ratio, ratio * self.bse[names], "plain", alpha)
        return table.assign(lower=limits[0], upper=limits[1], pvalue=self.pvalues[names])

    def _table(self, data: Any) -> Any:
        names = self.model._array_columns
        return data if data is None or names is None or is_dask(data) else as_table(data, names)

    def _level(self, frame: pd.DataFrame) -> Design:
        return self.model._covariates.designs[0]

    def predict(self, data: Any = None) -> pd.Series:
        """The linear predictor x'b, with any ``offset()``, for each row; NaN where a covariate is missing."""
        covariates = self.model._covariates
        given = (
            self.model._sample("predict() without data").frame
            if data is None
            else as_frame(self._table(data), "predict()")
        )
        design = self._level(given)
        columns = [c for factor in (*design.factors.values(), *covariates.offsets) for c in factor.expression.columns]
        frame, keep = (given, None) if data is None else covariates.read(given, list(dict.fromkeys(columns)))
        out = np.full(len(given), np.nan)
        if len(frame):
            offset = covariates.offset(frame)
            linear = self.params[design.names].to_numpy() @ design.build(frame)
            out[slice(None) if keep is None else keep] = linear if offset is None else linear + offset
        return pd.Series(out, index=given.index, name="linear_predictor")

    def compare_lr_test(self, restricted: RegressionResults) -> tuple[float, float, int]:
        """The likelihood-ratio test of a model nested in this one, on the same rows: ``(statistic, pvalue, df)``.

        Where the restricted model puts a variance or a background risk at zero, the reference distribution is the
        mixture of chi-squares for a parameter on its boundary.
        """
        return comparison.lr_test(self, restricted)

    def summary(self, alpha: float = 0.05) -> summary.Summary:
        """The fit as a statsmodels summary, with `as_text`, `as_html`, `as_latex` and `as_csv`."""
        return summary.Summary(self, alpha)

    def methods(self) -> str:
        """A paragraph for a paper: the model, time scale, rows used and dropped, intervals and versions."""
        return summary.methods(self)

    def _notes(self) -> list[str]:
        return self._estimate.problems

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file without rows of data, for `survmodels.load`. A failed save leaves an older file whole."""
        saving.write(path, self._dump())

    def _dump(self) -> dict[str, Any]:
        return saving.dump_model(self.model) | {"estimate": self._estimate.dump(), "versions": self._versions}

    def _restore(self, saved: Mapping[str, Any]) -> None:
        """Take back what a subclass added in `_dump`."""

    @classmethod
    def _from_saved(cls, model_class: Any, saved: Mapping[str, Any], load: Callable[[Any], Any]) -> Any:
        """``load`` opens a fit that is nested in this one."""
        model = saving.load_model(model_class, saved)
        results = cls(model, Estimate.load(saved["estimate"], len(model.exog_names)))
        results._versions = {name: str(version) for name, version in saved["versions"].items()}
        results._restore(saved)
        return results

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Refused, since statsmodels would unpickle the file here. Use `survmodels.load`."""
        raise TypeError("Open a saved fit with survmodels.load(path).")

    def remove_data(self) -> None:
        """Drop the fitted rows, so that a pickle holds none. Questions then need ``data``."""
        saving.remember(self.model)
        self.model._forget()

    def _working(self, what: str) -> Array:
        """The estimate in the optimiser's coordinates, which exists where the rows do."""
        self.model._rows(what)
        assert self._estimate.working is not None
        return self._estimate.working.point

    def _by_row(self, values: Array, name: str, columns: Sequence[str] = (), rows: Any = slice(None)) -> Any:
        index = self.model._sample("This").frame.index[rows]
        return pd.Series(values, index, name=name) if values.ndim == 1 else pd.DataFrame(values, index, list(columns))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
