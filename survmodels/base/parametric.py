"""The base of every model with a law: a subclass names its `baseline` and is done."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from survmodels.base.estimate import Estimate, square_root
from survmodels.base.model import Facts
from survmodels.base.parametric_results import AcceleratedResults
from survmodels.base.proportional_results import ProportionalResults
from survmodels.base.row_model import RowModel
from survmodels.data.followup.sharing import frailty_groups
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.design import Design
from survmodels.data.formula.parsing import Formula, Term, parse_terms
from survmodels.data.formula.published import published_designs
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_list, format_value
from survmodels.data.rows import ModelFrameBuilder, Rows, SampleCounts
from survmodels.data.tables import refuse
from survmodels.hazards.frailty import POWERS, Frailty
from survmodels.hazards.law import Law
from survmodels.likelihoods.full import FullLikelihood
from survmodels.likelihoods.rowwise import RowLikelihood
from survmodels.likelihoods.shared import SharedLikelihood
from survmodels.numerics.arrays import Array


class ParametricModel(RowModel):
    """A regression on the full likelihood of a law, with right or interval censoring and delayed entry."""

    baseline: ClassVar[Law]
    _takes_intervals = True
    _results: ClassVar[Any] = AcceleratedResults

    def _configure(self, door: ModelFrameBuilder, *, shape: str | None = None) -> dict[str, Any]:
        return {"shape": shape}

    def _baseline(self) -> Law:
        return self.baseline

    @property
    def _law(self) -> Law:
        return self._baseline()

    def _terms(self, parsed: Formula, stratum: str | None) -> list[list[Term]]:
        law, text = self._law, self._options["shape"]
        if text is not None and not law.shape_names:
            raise DataError(f"{type(self).__name__} has no shape, so shape={text!r} has nothing to act on.")
        shape: list[Term] = [(), *([(stratum,)] if stratum else []), *(parse_terms(text, "shape") if text else [])]
        return super()._terms(parsed, stratum) + [shape if name in law.shape_names else [()] for name in law.names]

    @property
    def _parameters(self) -> list[tuple[str, str]]:
        return law_parameters(self._law, self._covariates.designs)

    def _prepare(self, parts: Partitions[Rows]) -> None:
        if self._law.on_log_time and self._account.first == 0:
            parts.collect(partial(_refuse_time_zero, self._facts.roles.get("exit") or self._facts.roles["left"]))
        super()._prepare(parts)

    def _likelihood(self, law: Law | None = None) -> RowLikelihood:
        law = law or self._law
        sizes = self._sizes[: 1 + len(law.names)]
        if isinstance(law, Frailty) and "shared" in self._facts.roles:
            return SharedLikelihood(law, sizes)
        return FullLikelihood(law, sizes)

    def _contains(self, other: Any) -> list[tuple[int, int]] | None:
        if not isinstance(other, ParametricModel) or not self._law.contains(other._law):
            return None
        law, theirs = self._law, other._law
        if isinstance(theirs, Frailty) and other._facts.roles.get("shared") != self._facts.roles.get("shared"):
            return None
        pairs = [(0, 0)]
        for k, name in enumerate(theirs.names, 1):
            if not other._covariates.designs[k].is_constant:
                if not law.shape_names or self._results is not other._results:
                    return None
                pairs.append((1 + law.names.index(name if name in law.names else law.shape_names[0]), k))
        return pairs

    @property
    def _title(self) -> str:
        return f"{self._law.name} accelerated failure time model"

    @classmethod
    def from_params(
        cls,
        params: Mapping[str, float],
        cov: Any = None,
        *,
        levels: Mapping[str, Sequence[Any]] | None = None,
        **options: Any,
    ) -> Any:
        """Results that answer questions from published estimates.

        Parameters
        ----------
        params : dict or Series
            ``Intercept``, the law's own parameters, and a coefficient for each covariate. Names are as in a fit:
            ``"smoker"``, ``"sex[T.M]"``, ``"np.log(bmi)"``, ``"shape:sex[T.M]"``.
        cov : DataFrame or matrix, optional
            Their covariance, by name or in the order of ``params``. Without it the intervals are NaN.
        levels : dict, optional
            All levels of a categorical column, such as ``{"sex": ["F", "M"]}``; the names alone do not tell the
            reference level.
        **options
            What fixes the law, such as ``frailty=``, ``breaks=`` or ``knots=``.
        """
        given = pd.Series(params, dtype=float).rename(str)
        model = cls.__new__(cls)
        model._options = model._configured(f"{cls.__name__}.from_params", options, ModelFrameBuilder({}, {}))
        model._facts, model._account, law = Facts("", {}), SampleCounts(), model._law
        if lacking := [name for name in ("Intercept", *law.names) if name not in given.index]:
            raise DataError(
                f"params lacks {format_list(lacking)}. {cls.__name__} needs "
                f"{format_list(['Intercept', *law.names], 20)}."
            )
        if stray := [n for n in given.index if n.startswith("log_frailty_") and n not in law.names]:
            raise DataError(f"{format_list(stray)} belongs to a model with frailty. Say which with frailty=.")
        prefixes = [
            f"{name if len(law.shape_names) > 1 else 'shape'}:" if name in law.shape_names else None
            for name in law.names
        ]
        shaped = [[n.removeprefix(p) for n in given.index if p and n.startswith(p)] for p in prefixes]
        level = [
            n
            for n in given.index
            if n not in ("Intercept", *law.names) and not n.startswith(tuple(filter(None, prefixes)))
        ]
        designs = published_designs([["Intercept", *names] for names in (level, *shaped)], levels or {})
        columns = [c for design in designs for factor in design.factors.values() for c in factor.expression.columns]
        known = {name: (list(values), False) for name, values in (levels or {}).items()}
        model._covariates = Covariates(list(dict.fromkeys(columns)), designs, categories=known)
        root = _published_root(cov, given.index)[given.index.get_indexer(model.exog_names)]
        return cls._results(model, Estimate(model._vector(given, "params"), root, root, np.nan))


class ProportionalModel(ParametricModel):
    """A parametric model in which covariates multiply the hazard. These can have frailty, or model an excess."""

    _results = ProportionalResults

    def _configure(
        self,
        door: ModelFrameBuilder,
        *,
        shape: str | None = None,
        frailty: str | None = None,
        frailty_power: float | None = None,
        shared: Any = None,
        subject: Any = None,
        population_hazard: Any = None,
    ) -> dict[str, Any]:
        check_choice("frailty", frailty, (None, *POWERS))
        if frailty_power is not None and not (
            frailty == "pvf" and isinstance(frailty_power, int | float) and frailty_power < 1
        ):
            raise DataError(
                f"frailty_power={format_value(frailty_power)} must be a number below 1, and goes with frailty='pvf'."
            )
        if (shared is not None and frailty is None) or (subject is not None and shared is None):
            raise DataError("shared= goes with frailty=, such as frailty='gamma', and subject= goes with shared=.")
        for role, option, value in (
            ("shared", "shared", shared),
            ("subject", "subject", subject),
            ("population", "population_hazard", population_hazard),
        ):
            door.add_option(role, option, value)
        return {"shape": shape, "frailty": frailty, "frailty_power": frailty_power}

    @property
    def _law(self) -> Law:
        kind, power = self._options["frailty"], self._options["frailty_power"]
        return self._baseline() if kind is None else Frailty(self._baseline(), POWERS[kind] if power is None else power)

    def _prepare(self, parts: Partitions[Rows]) -> None:
        roles = self._facts.roles
        if "left" in roles and {"shared", "population"} & set(roles):
            raise DataError(
                "shared= and population_hazard= need exact times of death, so they cannot take Interval(...)."
            )
        if "shared" in roles:
            if {"population", "prob"} & set(roles):
                raise DataError("shared= cannot be combined with population_hazard= or prob_weights=.")
            rows = parts.only("A shared frailty")
            groups = frailty_groups(rows, roles["shared"], limited=self._options["frailty"] != "gamma")
            parts = Partitions([Rows(rows.frame, rows.values | groups)])
        super()._prepare(parts)

    @property
    def _title(self) -> str:
        roles, law = self._facts.roles, self._law
        frailty = law.name.removeprefix(law.base.name) if isinstance(law, Frailty) else ""
        shared = f" shared within {roles['shared']}" if "shared" in roles else ""
        excess = " for the excess hazard" if "population" in roles else ""
        return f"{self._baseline().name} proportional hazards model{excess}{frailty}{shared}"


def law_parameters(law: Law, designs: Sequence[Design]) -> list[tuple[str, str]]:
    """The name and term of each parameter. A law with one shape calls its further terms ``shape:...``."""
    out = [(column.name, column.term) for column in designs[0].columns]
    for name, design in zip(law.names, designs[1:], strict=True):
        prefix, term = (name, "shape") if len(law.shape_names) > 1 and name in law.shape_names else ("shape", name)
        out += [(f"{prefix}:{c.name}", f"shape:{c.term}") if c.parts else (name, term) for c in design.columns]
    return out


def _refuse_time_zero(name: str, rows: Rows) -> None:
    refuse(
        (rows.values["exit"] == 0) & (rows.values["event"] > 0),
        rows.frame.index,
        f"This model works on log time, but {format_value(name)} has an event at time 0",
        "Add a little time to those, such as half a day, or use GompertzPH or CoxPH",
    )


def _published_root(cov: Any, names: pd.Index) -> Array:
    if cov is None:
        return np.full((len(names), 1), np.nan)
    if isinstance(cov, pd.DataFrame) and not isinstance(cov.index, pd.RangeIndex):
        cov = cov.reindex(index=names, columns=names)
    matrix = np.asarray(cov, dtype=float)
    if matrix.shape != (len(names), len(names)) or not np.isfinite(matrix).all() or (np.diag(matrix) < 0).any():
        raise DataError(
            f"cov must be a complete covariance matrix with a row and a column for each of {format_list(names, 20)}."
        )
    root, scale = square_root(matrix), np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if (np.abs(root @ root.T - matrix) > 1e-6 * scale).any():
        raise DataError(
            "cov is not symmetric and positive semidefinite. If it was copied from print, it needs more digits."
        )
    return root
