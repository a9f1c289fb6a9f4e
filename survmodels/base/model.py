"""The base of all regression models: from a formula to samples, and from a maximum to results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from survmodels.base.array_form import as_formula
from survmodels.base.estimate import Estimate, progress_line, sandwich
from survmodels.base.options import with_options
from survmodels.data import outcomes
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.expression import quoted
from survmodels.data.formula.factor import Factor, learn
from survmodels.data.formula.parsing import Formula, Term, caller_scope, follow_up_roles, parse_formula
from survmodels.data.formula.right_side import RightSide, stratum_factor
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_list, format_value, warn
from survmodels.data.rows import ModelFrameBuilder, Rows, SampleCounts, require_events
from survmodels.data.tables import as_names
from survmodels.likelihoods.sample import Sample, as_sample
from survmodels.likelihoods.search import Watch
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas


@dataclass
class Facts:
    """How the data were named and weighted. ``roles`` has the user's name for each expression, by role."""

    formula: str
    roles: dict[str, str]

    @classmethod
    def of(cls, door: ModelFrameBuilder, parsed: Formula) -> Self:
        return cls(parsed.text, {role: e.name for role, e in door.roles.items()})


class RegressionModel(LikelihoodModel):
    """A statsmodels likelihood model that reads its rows through the package's own door.

    A subclass names its options in `_configure`, says what its designs are in `_terms`, and fits in `_maximise`.
    """

    _results: ClassVar[Any]
    _cov_types: ClassVar[tuple[str, ...]] = ("nonrobust", "robust")
    _robust_by_default: ClassVar[bool] = False
    _has_intercept: ClassVar[bool] = True
    _takes_intervals: ClassVar[bool] = False

    # A method that takes the door and the class's keyword-only options, and returns those that a saved fit must keep.
    _configure: Callable[..., dict[str, Any]]
    _facts: Facts
    _options: dict[str, Any]
    _covariates: Covariates
    _account: SampleCounts
    _samples: Partitions[Sample] | None = None
    _fingerprint: str | None = None
    _array_columns: list[str] | None = None  # the names of the columns of ``exog``, in the array form

    def __init__(self, endog: Any, exog: Any = None, status: Any = None, entry: Any = None, **options: Any) -> None:
        sides = {"strata": options.pop("strata", None), "offset": options.pop("offset", None)}
        formula, data, self._array_columns = as_formula(endog, exog, sides, self._has_intercept)
        self._read(formula, data, {}, status=status, entry=entry, **options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        missing: str = "drop",
        freq_weights: Any = None,
        prob_weights: Any = None,
        status: Any = None,
        entry: Any = None,
        keep: Any = None,
        **options: Any,
    ) -> Self:
        """Set the model up from a formula and a table.

        Parameters
        ----------
        formula : str
            ``Surv(time, event)`` or ``Surv(entry, exit, event)``, then ``~`` and patsy terms. The right side may
            also have ``strata(g)``, ``offset(x)``, ``cluster(id)`` and ``cut(x, breaks)``.
        data : DataFrame, dict, Dask DataFrame or anything with ``to_pandas()``
        missing : {"drop", "raise"}
            What becomes of a row with a missing value in a column that the model uses.
        freq_weights : str or array, optional
            The number of times that each row occurs.
        prob_weights : str or array, optional
            Sampling weights. They make the covariance robust by default.
        status, entry : str or array, optional
            The event and the entry time, where the left side is only the exit time.
        keep : str or list of str, optional
            Further columns to hold with the fitted rows, for diagnostic plots and for matching ``rates=``. They do not
            affect which rows are used.
        **options
            Those that the class lists.
        """
        model = cls.__new__(cls)
        given = {"freq_weights": freq_weights, "prob_weights": prob_weights, "status": status, "entry": entry}
        model._read(formula, data, caller_scope(), missing=missing, keep=keep, **given, **options)
        return model

    def _read(self, formula: str, data: Any, scope: Mapping[str, Any], **options: Any) -> None:
        door, parsed = ModelFrameBuilder(data, scope, options.pop("missing", "drop")), parse_formula(formula)
        for role, option in {
            "freq": "freq_weights",
            "prob": "prob_weights",
            "event": "status",
            "entry": "entry",
        }.items():
            door.add_option(role, option, options.pop(option, None))
        door.spare = [door.expression(quoted(name)).columns[0] for name in as_names(options.pop("keep", None))]
        adopt = self._declare(door, parsed, options)
        parts, account = door.read(self._outcome(door, parsed))
        require_events(account, (door.roles.get("event") or door.roles["right"]).name)
        with single_blas():
            adopt(parts, account)

    def _declare(
        self, door: ModelFrameBuilder, parsed: Formula, options: Mapping[str, Any]
    ) -> Callable[[Partitions[Rows], SampleCounts], None]:
        """Tell the door what is needed. The function that comes back takes the rows, once they are read."""
        self._options = self._configured(f"{type(self).__name__}.from_formula", dict(options), door)
        if parsed.cluster:
            door.add({"cluster": parsed.cluster})
        stratum = stratum_factor(door, parsed)
        terms = self._terms(parsed, stratum.name if stratum else None)
        right = RightSide(door, terms, parsed.offsets, stratum, plain_names=self._array_columns is not None)

        def adopt(parts: Partitions[Rows], account: SampleCounts) -> None:
            self._facts = Facts.of(door, parsed)
            self._account = account
            self._learn(right.everything, parts)
            self._covariates = right.covariates(parts, account.used, self._has_intercept)
            self._prepare(parts)
            if len(set(names := self.exog_names)) < len(names):
                twice = {name for name in names if names.count(name) > 1}
                raise DataError(
                    f"Two parameters would be named {format_list(twice)}. Rename the column, or write it as I(...)."
                )

        return adopt

    def _outcome(self, door: ModelFrameBuilder, parsed: Formula) -> outcomes.Outcome:
        roles = follow_up_roles(parsed)
        if roles and ("event" in door.roles or ("entry" in door.roles and "entry" in roles)):
            raise DataError(
                f"{format_value(parsed.left)} already says what status= and entry= would. Use one or the other."
            )
        if "left" in roles and not self._takes_intervals:
            raise DataError(
                f"{type(self).__name__} cannot take Interval(...). A parametric model such as WeibullPH can."
            )
        if not parsed.left:
            raise DataError(f"{parsed.text!r} has no left side. Write, for instance, 'Surv(time, died) ~ ...'.")
        if not roles and "event" not in door.roles:
            if self._array_columns is None:
                warn(
                    f"The left side {format_value(parsed.left)} does not say who died, so every row counts as a death. "
                    "If "
                    f"some are censored, write Surv({parsed.left}, event) or pass status=."
                )
            door.add({"event": "1"})
        door.add(roles or {"exit": parsed.left})
        return outcomes.intervals if "left" in roles else outcomes.follow_up

    def _configured(self, caller: str, options: dict[str, Any], door: ModelFrameBuilder) -> dict[str, Any]:
        return with_options(self._configure, caller, options, door)

    def _terms(self, parsed: Formula, stratum: str | None) -> list[list[Term]]:
        """The terms of each predictor."""
        return [parsed.terms + ([(stratum,)] if stratum else [])]

    def _learn(self, factors: Sequence[Factor], parts: Partitions[Rows]) -> None:
        learn(factors, parts)

    def _sampler(self) -> Callable[[Rows], Sample]:
        return partial(as_sample, self._covariates)

    def _prepare(self, parts: Partitions[Rows]) -> None:
        self._samples = parts.map(self._sampler())

    def _maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        raise NotImplementedError

    def _scorer(self, estimate: Estimate) -> Callable[[Sample], tuple[Sample, Array]]:
        """Gives each row's score, without its weight, in the errors of the estimate's plain root."""
        raise NotImplementedError

    def _derivatives(self, params: Array) -> tuple[float, Array, Array]:
        raise NotImplementedError

    def fit(
        self, start_params: Any = None, maxiter: int = 100, cov_type: str | None = None, *, progress: bool = False
    ) -> Any:
        """Maximise the likelihood by Newton's method.

        Parameters
        ----------
        start_params : array, Series or dict, optional
        maxiter : int
        cov_type : {"nonrobust", "robust"}, optional
            The inverse observed information, or the sandwich without a small-sample factor. The default is
            ``"robust"`` with ``cluster()`` or ``prob_weights``.
        progress : bool
            Report each step on standard error.
        """
        wanted = self._robust_by_default or {"cluster", "prob"} & set(self._facts.roles)
        default = "robust" if wanted and "robust" in self._cov_types else "nonrobust"
        check_choice("cov_type", cov_type := default if cov_type is None else cov_type, self._cov_types)
        if isinstance(maxiter, bool) or not isinstance(maxiter, int | np.integer) or maxiter < 0:
            raise DataError(f"maxiter={format_value(maxiter)} must be a whole number, 0 or more.")
        self._rows("A fit")
        start = None if start_params is None else self._vector(start_params, "start_params")
        with single_blas(), progress_line(progress, type(self).__name__) as watch, np.errstate(all="ignore"):
            estimate = self._maximise(start, maxiter, watch)
            if cov_type != "nonrobust":
                estimate.root, estimate.cov_type = estimate.plain_root @ self._widening(estimate, cov_type), cov_type
        estimate.announce()
        return self._results(self, estimate)

    def _widening(self, estimate: Estimate, cov_type: str) -> Array:
        return sandwich(self._rows("A fit"), self._scorer(estimate), len(estimate.params), self._cluster_role)

    @property
    def _cluster_role(self) -> str | None:
        return next((role for role in ("cluster", "shared") if role in self._facts.roles), None)

    def _vector(self, values: Any, name: str) -> Array:
        names = self.exog_names
        if isinstance(values, Mapping | pd.Series) and set(values.keys()) == set(names):
            values = [values[k] for k in names]
        try:
            out = np.array(values, dtype=float).reshape(len(names))
        except (TypeError, ValueError):
            raise DataError(f"{name} needs one number for each of {format_list(names, 20)}.") from None
        if not np.isfinite(out).all():
            raise DataError(f"{name} must be finite.")
        return out

    def _rows(self, what: str) -> Partitions[Sample]:
        if self._samples is None:
            raise DataError(
                f"{what} needs the fitted rows, and this fit has none: it was loaded, made from published estimates, "
                "or had its data removed. Questions can still be asked by passing data."
            )
        return self._samples

    def _sample(self, what: str) -> Sample:
        return self._rows(what).only(what)

    def _frames(self, order: Array, skipping: Self) -> Iterator[pd.DataFrame]:
        """The rows on which the designs are defined, in blocks, for the test of nesting."""
        frame = self._sample("The test").frame
        return (frame.iloc[order[start : start + 20_000]] for start in range(0, len(order), 20_000))

    def _contains(self, other: Self) -> list[tuple[int, int]] | None:
        """Pairs of own and other's designs that must be nested for the models to be; None if they cannot be."""
        return [(0, 0)] if type(other) is type(self) else None

    def _forget(self) -> None:
        """Drop everything that has one value a row."""
        self._samples = None

    def loglike(self, params: Any) -> float:
        """The log-likelihood at ``params``."""
        return float(self._derivatives(self._vector(params, "params"))[0])

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        return self._derivatives(self._vector(params, "params"))[1]

    def information(self, params: Any) -> Array:
        """The observed information."""
        return self._derivatives(self._vector(params, "params"))[2]

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the log-likelihood."""
        return -self.information(params)

    @property
    def formula(self) -> str:
        return self._facts.formula

    @property
    def _parameters(self) -> list[tuple[str, str]]:
        """The name of each parameter, and of its term."""
        return [(column.name, column.term) for column in self._covariates.designs[0].columns]

    @property
    def exog_names(self) -> list[str]:
        return [name for name, _ in self._parameters]

    @property
    def endog_names(self) -> str:
        return self._facts.roles.get("event", "death")

    @property
    def data(self) -> SimpleNamespace:
        """The names that statsmodels looks up here."""
        names = self.exog_names
        return SimpleNamespace(param_names=names, cov_names=names, xnames=names, ynames=self.endog_names)

    @property
    def exog(self) -> Array:
        """The design matrix of the covariates, on the rows used."""
        return self._covariates.designs[0].build(self._sample("exog").frame).T

    @property
    def endog(self) -> Array:
        """The exit times, or the counts, on the rows used."""
        values = self._sample("endog").values
        return values.get("exit", values["event"]).copy()

    @property
    def _title(self) -> str:
        """What the model is, in words that can follow "We fitted"."""
        raise NotImplementedError

    @property
    def _values_to_keep(self) -> int:
        """How many distinct values of a numeric column a fit without rows may keep: codes, never measurements."""
        return min(20, self._account.used // 5)

    @property
    def _label(self) -> str:
        return type(self).__name__

    @property
    def _kind(self) -> str:
        """Likelihoods of different kinds are not on one scale."""
        return "full"

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}>"
