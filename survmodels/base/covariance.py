"""The covariances that ``fit(cov_type=)`` offers.

A new one is a function here, a line in `COVARIANCES`, and its name in `CovType` and in the ``cov_types`` of the specs
that can have it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, Protocol, TypeAlias, TypedDict, runtime_checkable

import numpy as np
import pandas as pd

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.base.model_data import ModelData
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value, warn
from survmodels.data.response import Labels
from survmodels.data.rows import CLUSTERS, GivenLabels, Rows
from survmodels.data.tables import ColumnOrValues, refuse
from survmodels.inference.influence import Influence, SamplingDesign, covariance_factor
from survmodels.numerics.arrays import Array

CovType: TypeAlias = Literal["nonrobust", "robust", "HC0", "HC3", "cluster", "quasi"]


class CovKeywords(TypedDict, total=False):
    """What ``cov_kwds`` may hold."""

    groups: ColumnOrValues
    use_correction: bool


@runtime_checkable
class HasDispersion(Protocol):
    """An estimator of counts."""

    def pearson(self, estimate: Estimate) -> float: ...

    def matched(self, estimate: Estimate) -> tuple[Array, list[object]]:
        """The directions [error, direction] in which one cell or cluster has a leverage of 1, and their labels."""


@runtime_checkable
class HasEquations(Protocol):
    """An estimator whose parameters only sum up what it solved for, and so hide what rests on a single unit."""

    def equations(self) -> tuple[Partitions[Influence], Array]:
        """Each row's share in the estimating equations, and the factor [parameter, equation] of their solution."""


@dataclass(frozen=True)
class CovarianceRequest:
    """The covariance that was asked for, checked before the fit is made."""

    cov_type: str
    design: SamplingDesign
    clustered_on: str | None
    use_correction: bool

    @classmethod
    def of(cls, estimator: Estimator, cov_type: str | None, keywords: CovKeywords | None) -> "CovarianceRequest":
        spec, roles, keywords = estimator.spec, estimator.data.roles, keywords or {}
        if estimator.data.survey is not None and (cov_type not in (None, "robust") or keywords):
            raise DataError(
                "With design=, the errors come from the design, which cov_type= and cov_kwds= would set aside.",
                "Leave them out, or fit with prob_weights= in the place of design=.",
            )
        if cov_type is None:
            data = estimator.data
            sampled = spec.robust_by_default or roles.cluster or data.is_weighted_sample or data.has_dependent_events
            cov_type = "robust" if sampled and "robust" in spec.cov_types else "nonrobust"
        if isinstance(cov_type, str) and cov_type in COVARIANCES and cov_type not in spec.cov_types:
            raise DataError(f"{spec.name} has no cov_type={cov_type!r}.", f"Choose from {format_list(spec.cov_types)}.")
        check_choice("cov_type", cov_type, spec.cov_types)
        allowed = COVARIANCES[cov_type].keywords
        if not isinstance(keywords, Mapping) or (strange := [k for k in keywords if k not in allowed]):
            named = format_list(strange) if isinstance(keywords, Mapping) else format_value(keywords)
            raise DataError(
                f"cov_kwds= has {named}, which cov_type={cov_type!r} does not take.",
                f"It takes {format_list(allowed)}."
                if "groups" in allowed
                else "For clusters, put cluster() in the formula."
                if cov_type == "HC3"
                else "For clusters, write cov_type='cluster', cov_kwds={'groups': ...}.",
            )
        name, groups = _units(estimator.data, cov_type, keywords.get("groups"))
        design = SamplingDesign.of(roles, estimator.data.survey, groups, unclustered=cov_type == "HC0")
        if cov_type == "HC3" and design.in_units and not estimator.data.in_memory:
            raise DataError(
                f"cov_type='HC3' leaves out one {format_value(name)} at a time, and needs its rows in memory for that.",
                "Call compute() on the table first, or use cov_type='robust', which is as good with many clusters.",
            )
        return cls(cov_type, design, name, bool(keywords.get("use_correction")))

    @property
    def uses_t(self) -> bool:
        """Whether tests and intervals use Student's t, unless the user says otherwise."""
        return self.design.survey is not None or COVARIANCES[self.cov_type].uses_t

    def apply(self, estimator: Estimator, estimate: Estimate) -> Estimate:
        return COVARIANCES[self.cov_type].apply(estimator, replace(estimate, cov_type=self.cov_type), self)


def _inverse_information(estimator: Estimator, estimate: Estimate, request: CovarianceRequest) -> Estimate:
    return estimate


def _meat(estimator: Estimator, estimate: Estimate, request: CovarianceRequest) -> tuple[Array, int | None]:
    """The covariance of the errors under the design, and the number of clusters if there are any."""
    data, name = estimator.data, request.clustered_on
    meat, units = request.design.covariance(estimator.influence(estimate))
    if name == data.roles.subject and name not in (None, data.roles.cluster) and request.design.clusters is None:
        units = max(units, round(data.counts.people))  # a frequency weight makes several people
    return meat, None if name is None else units


def _sandwich(estimator: Estimator, estimate: Estimate, request: CovarianceRequest) -> Estimate:
    data, name, width = estimator.data, request.clustered_on, estimate.model_cov_factor.shape[1]
    (meat, clusters), correction = _meat(estimator, estimate, request), 1.0
    if clusters is not None and width:
        meat = _with_enough_clusters(estimator, estimate, meat, clusters, request)
    if data.survey is not None:
        _check_survey(estimator, estimate, meat, request)
    if request.use_correction:
        rows, free = data.counts.nobs, len(estimate.params) - estimate.n_constraints
        count = rows if clusters is None else clusters
        correction = count / (count - 1) * (rows - 1) / (rows - free) if count > 1 and rows > free else np.nan
    cov_factor = estimate.model_cov_factor @ covariance_factor(meat * correction)
    return replace(estimate, cov_factor=cov_factor, clustered_on=name, n_clusters=clusters, correction=correction)


def _check_survey(estimator: Estimator, estimate: Estimate, meat: Array, request: CovarianceRequest) -> None:
    survey = request.design.survey
    assert survey is not None
    free = len(estimate.params) - estimate.n_constraints
    if (survey.n_replicates or survey.n_units) <= free:
        warn(
            f"The design has only {survey.description} for {format_count(free, 'parameter')}, so some errors may be "
            "far too small.",
            "Use fewer terms.",
        )
    elif (survey.rank - 1 if survey.n_replicates else survey.n_units - survey.n_strata) >= free > 0:
        _warn_of_lone_terms(estimator, estimate, meat, request, "unit of the design", "Merge that level with another.")


def _with_enough_clusters(
    estimator: Estimator, estimate: Estimate, meat: Array, count: int, request: CovarianceRequest
) -> Array:
    """The scores add up to zero, so the sandwich is blind to whatever the fit can match in each cluster exactly."""
    name = request.clustered_on
    remedy = "Cluster on smaller units, or put the groups in the model as a term or in strata() and not in cluster()."
    if count == 1:
        warn(f"{format_value(name)} has one cluster, from which no error can be estimated: they are NaN.", remedy)
        return np.full_like(meat, np.nan)
    free = len(estimate.params) - estimate.n_constraints
    if count <= free + (not estimator.spec.has_intercept):
        baseline = "" if estimator.spec.has_intercept else " and a baseline"
        warn(
            f"{format_value(name)} has only {count} clusters for {format_count(free, 'parameter')}{baseline}, so the "
            "robust errors are too small, some of them by far.",
            remedy,
            column=name,
        )
    else:
        remedy = "Merge that level with another, or cluster on smaller units."
        _warn_of_lone_terms(estimator, estimate, meat, request, f"cluster of {format_value(name)}", remedy)
    return meat


def _warn_of_lone_terms(
    estimator: Estimator, estimate: Estimate, meat: Array, request: CovarianceRequest, unit: str, remedy: str
) -> None:
    if not estimate.converged or estimate.boundary or not np.isfinite(meat).all():
        return
    factor = estimate.model_cov_factor
    if isinstance(estimator, HasEquations):
        shares, factor = estimator.equations()
        meat = request.design.covariance(shares)[0]
    values, vectors = np.linalg.eigh(meat)
    moved = np.abs(factor @ vectors[:, values < 1e-10 * values[-1]]).max(axis=1, initial=0)
    spread = np.linalg.norm(factor, axis=1)
    if lone := [own for own, a, b in zip(estimator.names, moved, spread, strict=True) if a > 0.5 * b]:
        warn(
            f"{format_list(lone)} rests on a single {unit}, whose chance variation the sandwich cannot see, so its "
            "robust error is too small.",
            remedy,
            column=request.clustered_on,
        )


def _residual_df(estimator: Estimator, estimate: Estimate) -> float:
    if (df := estimator.data.counts.nobs - len(estimate.params) + estimate.n_constraints) <= 0:
        raise DataError(
            f"cov_type={estimate.cov_type!r} needs more rows than parameters, to estimate the dispersion.",
            "Use fewer terms, or leave cov_type= out.",
        )
    return df


def _quasi_poisson(estimator: Estimator, estimate: Estimate, request: CovarianceRequest) -> Estimate:
    assert isinstance(estimator, HasDispersion)
    df = _residual_df(estimator, estimate)
    return replace(estimate, cov_factor=estimate.model_cov_factor * np.sqrt(estimator.pearson(estimate) / df))


def _leave_one_out(estimator: Estimator, estimate: Estimate, request: CovarianceRequest) -> Estimate:
    """The estimator's influences allow for leverage. What one unit settles alone gets the quasi-Poisson variance."""
    assert isinstance(estimator, HasDispersion)
    df, name = _residual_df(estimator, estimate), request.clustered_on
    (meat, clusters), (directions, labels) = _meat(estimator, estimate, request), estimator.matched(estimate)
    if clusters is not None and len(meat) and (clusters == 1 or not labels):
        meat = _with_enough_clusters(estimator, estimate, meat, clusters, request)
    elif labels:
        meat = meat + directions @ directions.T * estimator.pearson(estimate) / df
        units = format_count(len(labels), "row" if name is None else "cluster")
        warn(
            f"A parameter rests wholly on {units}{'' if name is None else f' of {format_value(name)}'} "
            f"({format_list(labels)}), with a leverage of 1 and so no residual. That part of the variance is taken "
            "from the dispersion of all rows, as cov_type='quasi' does, and may be too small.",
            "Merge the level that stands alone with another.",
            column=name,
        )
    cov_factor = estimate.model_cov_factor @ covariance_factor(meat)
    return replace(estimate, cov_factor=cov_factor, clustered_on=name, n_clusters=clusters)


class Covariance(NamedTuple):
    """How a covariance is computed, how `methods` describes it, and what it takes in ``cov_kwds``.

    ``uses_t`` marks those that are made for few rows, where the error of the variance itself matters.
    """

    apply: Callable[[Estimator, Estimate, CovarianceRequest], Estimate]
    description: str
    keywords: tuple[str, ...] = ()
    uses_t: bool = False


COVARIANCES = {
    "nonrobust": Covariance(_inverse_information, "the inverse observed information"),
    "robust": Covariance(_sandwich, "the sandwich estimator", ("use_correction",)),
    "HC0": Covariance(_sandwich, "the sandwich estimator"),
    "HC3": Covariance(_leave_one_out, "the leverage-adjusted sandwich estimator (HC3)", uses_t=True),
    "cluster": Covariance(_sandwich, "the sandwich estimator", ("groups", "use_correction")),
    "quasi": Covariance(_quasi_poisson, "the inverse information times the Pearson dispersion", uses_t=True),
}


def _units(
    data: ModelData, cov_type: str, groups: ColumnOrValues | None
) -> tuple[str | None, Callable[[Rows], Labels] | None]:
    """The name of the clusters of a sandwich, if it has any, and the way to the labels of the user's ``groups``."""
    if data.survey is not None:
        return None, None
    if groups is not None:
        name = groups if isinstance(groups, str) else str(getattr(groups, "name", None) or "groups")
        labels = _group_labels(data, groups)
        if data.roles.shared:
            sample = data.sample("A shared frailty")
            if pd.Series(labels(sample)).groupby(sample.units.group).nunique().max() > 1:
                raise DataError(f"Each group of {format_value(data.roles.shared)} must lie within one of the groups.")
        return name, labels
    if data.roles.cluster and cov_type != "HC0":
        return data.roles.cluster, None
    if data.roles.shared:  # the likelihood has a term for each group, not for each row
        return data.roles.shared, None
    if data.roles.subject:
        return data.roles.subject, None
    if cov_type == "cluster":
        raise DataError(
            "cov_type='cluster' needs the clusters.", "Pass cov_kwds={'groups': ...}, or put cluster() in the formula."
        )
    return None, None


def _group_labels(data: ModelData, groups: ColumnOrValues) -> Callable[[Rows], Labels]:
    if isinstance(groups, str):
        if groups == data.roles.cluster:
            return CLUSTERS
        if groups not in data.covariates.held:
            raise DataError(
                f"The fitted rows do not hold {format_value(groups)}.",
                f"Pass the column itself as the groups, or put cluster({groups}) in the formula.",
            )
        return partial(_held_labels, groups)
    if not data.in_memory or data.origin is None:
        raise DataError("On Dask the groups cannot be an array.", "Put cluster() in the formula.")
    index, origin = data.sample("Clustering").frame.index, data.origin
    if np.ndim(groups) != 1:
        raise DataError(f"The groups have shape {np.shape(groups)}.", "Give one label for each row.")
    values = groups if isinstance(groups, pd.Series) else pd.Series(groups)
    by_position = None
    if len(values) == origin.length and origin.positions is not None:
        by_position = values.iloc[origin.positions]
    elif len(values) == len(index):
        by_position = values
    if isinstance(groups, pd.Series) and groups.index.is_unique and index.isin(groups.index).all():
        values = values.reindex(index)
        if by_position is not None and isinstance(groups.index, pd.RangeIndex) and not by_position.index.equals(index):
            warn(
                "The groups are matched to the rows by their labels, which stand in another order than the data's.",
                "To match them by position, as statsmodels does, pass an array.",
            )
    elif by_position is not None:
        values = by_position
    else:
        raise DataError(
            f"The groups have {len(values):,} labels, but the data have {origin.length:,} rows, of which "
            f"{len(index):,} are used.",
            "Pass a column of the data.",
        )
    return GivenLabels(_known(values.set_axis(index), "The group"))


def _held_labels(name: str, rows: Rows) -> Labels:
    return _known(rows.frame[name], format_value(name))


def _known(labels: pd.Series, name: str) -> Array:
    refuse(labels.isna().to_numpy(), labels.index, f"{name} is missing", "Fill it in, or drop those rows first")
    return labels.to_numpy()
