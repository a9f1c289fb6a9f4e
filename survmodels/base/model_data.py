"""A model's data: the rows as a likelihood reads them, and what must be remembered when the rows are gone."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from survmodels.data.columns import as_categorical
from survmodels.data.followup.people import succession
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.support import Support
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError
from survmodels.data.response import DeathCounts, FollowUp, Labels
from survmodels.data.rows import RoleNames, RowOrigin, Rows, SampleCounts
from survmodels.data.survey import SurveyLayout
from survmodels.data.tables import is_dask
from survmodels.data.time_scale import TimeScale
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance

MOST_VALUES = 150  # the most values of a numeric column that ``by=`` runs through unless it is given them


@dataclass(frozen=True, eq=False)
class ModelData:
    """The rows of a model with their designs, and what is known about them.

    ``samples`` is None for a fit that was loaded, was made from published estimates, or had its data removed.
    Such a fit has its ``kept_fingerprint``, so that it can still be compared with others, and its ``kept_support``.
    """

    covariates: Covariates
    counts: SampleCounts
    roles: RoleNames
    time_scale: TimeScale
    samples: Partitions[Sample] | None = None
    origin: RowOrigin | None = None
    kept_fingerprint: str | None = None
    kept_support: Support | None = None
    survey: SurveyLayout | None = None

    @property
    def in_memory(self) -> bool:
        return self.samples is not None and not self.samples.lazy

    @property
    def published(self) -> bool:
        """Whether there never were any rows."""
        return not self.counts.given

    @property
    def is_weighted_sample(self) -> bool:
        """Whether there are sampling weights or a survey design, under which a likelihood ratio is not chi-square."""
        return bool(self.roles.sampling or self.survey)

    @property
    def has_dependent_events(self) -> bool:
        """Whether some people have several events, with no shared frailty to account for that."""
        return self.counts.recurrent > 0 and not self.roles.shared

    def rows(self, what: str) -> Partitions[Sample]:
        """The fitted rows, which ``what`` needs."""
        if self.samples is None:
            raise DataError(
                f"{what} needs the fitted rows, and this fit has none: it was loaded, made from published estimates, "
                "or had its data removed.",
                "Questions can still be asked by passing data.",
            )
        return self.samples

    def require_rows(self, what: str) -> None:
        """Refuse ``what`` if the fitted rows are gone."""
        self.rows(what)

    def sample(self, what: str) -> Sample:
        """The fitted rows, which ``what`` needs all at once."""
        return self.rows(what).only(what)

    @cached_property
    def fingerprint(self) -> str | None:
        """A digest of the responses and weights that does not depend on the order or the partitions of the rows."""
        if self.samples is None:
            return self.kept_fingerprint
        return f"{sum(self.samples.collect(_hash_total)) % 2**64:016x}"

    @cached_property
    def support(self) -> Support:
        if self.samples is None:
            return self.kept_support or Support()
        return Support.of(self.covariates, self.samples, self.counts.used)

    @cached_property
    def _following(self) -> dict[Callable[[Rows], Labels], bool]:
        return {}

    def rows_follow_each_other(self, clusters: Callable[[Rows], Labels]) -> bool:
        """Whether the rows within ``clusters`` lie in time as the pieces of someone's follow-up do."""
        if not (self.roles.entry or self.roles.period):
            return False
        if clusters not in self._following:
            lie = succession(self.rows("An average"), clusters, tie_tolerance(self.counts.last))
            self._following[clusters] = lie.rows_follow_each_other
        return self._following[clusters]

    def without_rows(self, most_values: int) -> ModelData:
        """Nothing with one value a row. Of numeric columns with at most ``most_values`` values, those are kept."""
        if self.samples is None:
            return self
        covariates = replace(self.covariates, values=self._distinct_values(self.covariates.columns, most_values))
        kept = replace(self, kept_fingerprint=self.fingerprint, kept_support=self.support.rounded())
        return replace(kept, covariates=covariates, samples=None, origin=None)

    def _distinct_values(self, columns: Sequence[Hashable], most: int) -> dict[Hashable, list[Hashable]]:
        """The sorted values of those numeric columns of the fitted rows that have at most ``most`` of them."""
        columns = [name for name in columns if name not in self.covariates.categories]
        parts = zip(*self.rows("Listing values").collect(partial(_distinct, columns, most)), strict=True)
        seen = {name: np.unique(np.concatenate(found)) for name, found in zip(columns, parts, strict=True)}
        return {name: x.tolist() for name, x in seen.items() if len(x) <= most and x.dtype.kind in "biuf"}

    def levels_of(self, name: Hashable, data: pd.DataFrame | None) -> list[Hashable] | None:
        """The fitted levels of a column, or else its values in ``data``; None if there are too many or none."""
        covariates = self.covariates
        if name in covariates.categories:
            return covariates.categories[name][0]
        for factor in [*covariates.factors.values(), *([covariates.stratum] if covariates.stratum else [])]:
            if factor.levels and not factor.open and factor.name == f"C({name})":
                return factor.levels
        if self.samples is not None and name in covariates.columns:
            fitted = self._distinct_values([name], MOST_VALUES).get(name)
        else:
            fitted = covariates.values.get(name)
        if fitted is None and data is not None and not is_dask(data) and name in data.columns:
            given = as_categorical(data[name].dropna()).remove_unused_categories().categories.tolist()
            return given if len(given) <= MOST_VALUES else None
        return fitted


def _distinct(columns: Sequence[Hashable], most: int, sample: Sample) -> list[Array]:
    """The distinct values of each column, or as soon as there are more than ``most`` of them, only some."""

    def found(values: pd.Series) -> Array:
        first = values.iloc[: 4 * most].unique()
        return first if len(first) > most else values.unique()[: most + 1]

    return [found(sample.frame[name]) for name in columns]


def row_hashes(rows: Rows) -> Array:
    """A hash of each row's response and weight. Saved fits hold their sum, so the columns and their order are fixed."""
    response = rows.response
    given: dict[str, Array | None] = {"event": response.event, "weight": rows.weights.total}
    if isinstance(response, FollowUp):
        given |= {"entry": response.entry, "exit": response.exit, "upper": response.upper}
        given |= {"population": response.population, "competing": response.competing}
        if response.cause is not None:
            causes = pd.util.hash_array(np.asarray(response.cause.astype(str), dtype=object))
            given["competing"] = causes % 2**32 * response.event
    elif isinstance(response, DeathCounts):
        given |= {"base": response.base, "time": response.time}
    absent = {"entry": 0, "exit": 0, "event": 0, "upper": np.inf, "base": 0, "time": 0, "population": 0}
    absent |= {"competing": 0, "weight": 1}
    columns = {name: default if given.get(name) is None else given[name] for name, default in absent.items()}
    if isinstance(response, FollowUp) and response.population_within is not None:
        columns["population_within"] = response.population_within
    return pd.util.hash_pandas_object(pd.DataFrame(columns, dtype=float), index=False).to_numpy()


def _hash_total(sample: Sample) -> int:
    return int(row_hashes(sample).sum())
