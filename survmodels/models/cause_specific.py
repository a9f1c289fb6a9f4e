"""One hazard model for each cause of death, fitted on the same rows."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from survmodels.base.estimate import Estimate, sandwich
from survmodels.base.model import Facts, RegressionModel
from survmodels.base.parametric import ProportionalModel
from survmodels.data import limits, outcomes
from survmodels.data.causes import find_cause, learn_causes, one_cause
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.parsing import Formula, parse_formula
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_value
from survmodels.data.rows import ModelFrameBuilder, Rows, SampleCounts
from survmodels.likelihoods.rowwise import slices_of
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.search import Watch
from survmodels.models.cause_results import CauseSpecificResults
from survmodels.models.cox import CoxPH
from survmodels.models.proportional import GompertzPH
from survmodels.numerics.arrays import Array


class CauseSpecific(RegressionModel):
    """Competing risks: each cause has its own proportional hazards model, in which other deaths are censored.

    The event of ``Surv(entry, exit, cause)`` is the cause. Parameters are named ``cause:parameter``, and have one
    joint covariance. Removing a cause assumes that the causes act independently, which data cannot confirm.

    Parameters
    ----------
    model : class or dict
        `GompertzPH` (the default), another parametric proportional hazards class or `CoxPH`; or a dict from causes
        to classes, with Gompertz for the rest.
    censored
        The value of the cause that means alive at exit; 0 by default.
    formulas : dict, optional
        A right side of its own for some causes, such as ``{"cancer": "sex + smoker"}``.
    options : dict, optional
        Options of its own for some causes, such as ``{"cancer": {"shape": "sex"}}``.
    **others
        Options for the models of all causes, such as ``shape=``.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [2, 3, 5, 4, 6], "cause": ["cancer", "heart", "heart", "heart", "alive"]}
    >>> model = sv.CauseSpecific.from_formula("Surv(years, cause) ~ 1", rows, model=sv.ExponentialPH, censored="alive")
    >>> res = model.fit()
    >>> res.incidence()["estimate"].round(6).tolist()
    [0.25, 0.75]
    >>> res.life_expectancy(0, eliminate={"heart": 1})["estimate"].round(6).item()
    20.0
    """

    _results = CauseSpecificResults
    _causes: dict[Any, Any]
    _parts: Partitions[Rows] | None = None

    def _declare(
        self, door: ModelFrameBuilder, parsed: Formula, options: Mapping[str, Any]
    ) -> Callable[[Partitions[Rows], SampleCounts], None]:
        common = dict(options)
        self._options = {"censored": common.pop("censored", 0)}
        model = common.pop("model", GompertzPH)
        own = [
            dict(x or {})
            for x in (
                model if isinstance(model, Mapping) else None,
                common.pop("formulas", None),
                common.pop("options", None),
            )
        ]

        def declared(cause: Any) -> tuple[Any, Any]:
            kind, text, more = (
                next((v for k, v in x.items() if str(k) == str(cause) or k == cause), None) for x in own
            )
            kind = kind or (GompertzPH if isinstance(model, Mapping) else model)
            if not (isinstance(kind, type) and issubclass(kind, ProportionalModel | CoxPH)):
                raise DataError(
                    f"model= takes a proportional hazards class such as GompertzPH or CoxPH, not {format_value(kind)}."
                )
            settings = common | (more or {})
            formula = parsed if text is None else parse_formula(f"{parsed.left} ~ {text.rpartition('~')[2].strip()}")
            if {"shared", "population_hazard"} & set(settings) or formula.cluster not in (None, parsed.cluster):
                raise DataError(
                    "CauseSpecific takes no shared= or population_hazard=, and cluster() only in its main formula."
                )
            part = kind.__new__(kind)
            return part, part._declare(door, formula, settings)

        # The causes are known only once the rows are read, but the door must know before then what they will need.
        for cause in (cause for x in own for cause in x):
            declared(cause)
        with suppress(*[TypeError] * isinstance(model, Mapping)):  # its default may serve no cause in the end
            declared(None)

        def adopt(parts: Partitions[Rows], account: SampleCounts) -> None:
            self._facts, self._account = Facts.of(door, parsed), account
            causes = learn_causes(parts, account, self._options["censored"], door.roles["event"].name)
            limits.check_size(len(causes), limits.CAUSES, "causes", "Merge them into chapters")
            for cause in (cause for x in own for cause in x):
                find_cause(cause, causes)
            self._causes = {}
            for cause in causes:
                self._causes[cause], take = declared(cause)
                rows = parts.map(partial(one_cause, cause))
                try:
                    take(rows, account.with_events(sum(rows.collect(lambda part: part.account.events))))
                except DataError as error:
                    raise DataError(f"For the cause {format_value(cause)}: {error}") from None
            self._combine()
            self._samples = parts.map(partial(_bare_sample, self._covariates.columns + self._covariates.kept))
            self._parts = parts if parts.lazy else None

        return adopt

    def _combine(self) -> None:
        each = [model._covariates for model in self._causes.values()]
        columns, categories = (
            [c for x in each for c in x.columns],
            {k: v for x in each for k, v in x.categories.items()},
        )
        others = [f for x in each for f in (*x.offsets, *([x.stratum] if x.stratum else []))]
        self._covariates = Covariates(
            list(dict.fromkeys(columns)),
            [d for x in each for d in x.designs],
            others,
            None,
            categories,
            kept=[c for c in each[0].kept if c not in columns],
        )

    def _outcome(self, door: ModelFrameBuilder, parsed: Formula) -> outcomes.Outcome:
        super()._outcome(door, parsed)
        return partial(outcomes.competing, self._options["censored"])

    @property
    def _slices(self) -> list[slice]:
        return slices_of([len(model.exog_names) for model in self._causes.values()])

    @property
    def _parameters(self) -> list[tuple[str, str]]:
        return [(f"{c}:{name}", f"{c}:{term}") for c, model in self._causes.items() for name, term in model._parameters]

    def _maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        found = [
            m._maximise(None if start is None else start[own], maxiter, watch)
            for m, own in zip(self._causes.values(), self._slices, strict=True)
        ]
        root = block_diag(*(np.zeros((0, 0)) if not len(e.params) else e.root for e in found))
        names = (
            [f"{c}:{name}" for c, e in zip(self._causes, found, strict=True) for name in getattr(e, kind)]
            for kind in ("runaway", "boundary")
        )
        params, llf, settled = (
            np.concatenate([e.params for e in found]),
            sum(e.llf for e in found),
            all(e.settled for e in found),
        )
        return Estimate(params, root, root, llf, settled, next(names), next(names), parts=found)

    def _widening(self, estimate: Estimate, cov_type: str) -> Array:
        models = list(self._causes.values())
        scorers = [model._scorer(part) for model, part in zip(models, estimate.parts, strict=True)]
        if self._parts is None:
            samples: Partitions[Any] = Partitions([[model._sample("A fit") for model in models]])
        else:
            samples = self._parts.map(partial(_samples_by_cause, {c: m._sampler() for c, m in self._causes.items()}))
        return sandwich(samples, partial(_side_by_side, scorers), len(estimate.params), self._cluster_role)

    def _derivatives(self, params: Array) -> tuple[float, Array, Array]:
        found = [m._derivatives(params[own]) for m, own in zip(self._causes.values(), self._slices, strict=True)]
        return sum(f[0] for f in found), np.concatenate([f[1] for f in found]), block_diag(*(f[2] for f in found))

    def _forget(self) -> None:
        self._samples = self._parts = None

    @property
    def _kind(self) -> str:
        return "by cause: " + "; ".join(f"{cause} {model._kind}" for cause, model in self._causes.items())

    @property
    def _title(self) -> str:
        return "cause-specific hazards model"


def _bare_sample(columns: list[Any], rows: Rows) -> Sample:
    values = {role: v.copy() for role, v in rows.values.items() if role != "cause"}
    values["competing"] = (
        pd.util.hash_array(np.asarray(rows.values["cause"].astype(str), dtype=object)) % 2**32 * values["event"]
    )
    return Sample([], values, rows.frame[columns].copy())


def _samples_by_cause(samplers: Mapping[Any, Any], rows: Rows) -> list[Sample]:
    return [sampler(one_cause(cause, rows)) for cause, sampler in samplers.items()]


def _side_by_side(scorers: list[Any], samples: list[Sample]) -> tuple[Sample, Array]:
    return samples[0], np.hstack([scorer(sample)[1] for scorer, sample in zip(scorers, samples, strict=True)])
