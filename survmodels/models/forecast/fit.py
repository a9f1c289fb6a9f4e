"""A finished fit: the estimates of each population, and what follows from them without a forecast."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from survmodels.base.estimate import ConvergenceWarning
from survmodels.base.fit import versions
from survmodels.data.counts.populations import located
from survmodels.data.problems import DataError, format_count, format_list, warn
from survmodels.models.forecast.cohorts import Autoregression
from survmodels.models.forecast.estimator import Solution, solve
from survmodels.models.forecast.likelihood import Likelihood, Parameters
from survmodels.models.forecast.spec import AXES, Spec
from survmodels.models.forecast.surface import Surface, Surfaces
from survmodels.models.forecast.walk import Components, Walk
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas

_JUDGED_FROM = 1.0  # fitted deaths. In a cell with far fewer, one death would swamp Pearson's statistic.
_NAMED = 3  # a warning names this many populations


@dataclass(frozen=True, eq=False)
class PopulationFit:
    """The fit of one surface. If it is ``quasi``, its errors allow for overdispersion."""

    spec: Spec
    surface: Surface
    solution: Solution
    quasi: bool

    @property
    def params(self) -> Parameters:
        return self.solution.params

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of the cells whose parameters all have estimates."""
        used = self.surface.exposure > 0
        places = self.surface.places(*np.indices(used.shape))
        for block, values in self.params.items():
            used = used & np.isfinite(values)[places[AXES[block]]]
        return Likelihood(self.spec, self.surface, used)

    @property
    def is_empty(self) -> bool:
        """Whether there were too few deaths for any estimate."""
        return not self.likelihood.used.any()

    @cached_property
    def point(self) -> Array:
        return self.likelihood.point_of(self.params)

    @cached_property
    def lost(self) -> dict[str, Array]:
        """For each block that has any, the ages, years or cohorts that have exposure but no finite estimate."""
        places, lost = self.surface.places(*np.nonzero(self.surface.exposure)), {}
        for block, values in self.params.items():
            seen = np.flatnonzero(np.bincount(places[AXES[block]]))
            if len(own := seen[np.isnan(values[seen])]):
                lost[block] = self.surface.labels(AXES[block])[own]
        return lost

    @property
    def converged(self) -> bool:
        return self.solution.settled and not self.lost

    @property
    def trouble(self) -> str:
        """Why it has not converged."""
        if self.is_empty:
            return "There are too few deaths for any finite estimate."
        lost = {AXES[block]: labels for block, labels in self.lost.items()}
        named = "; ".join(f"{axis} {format_list(labels, 12)}" for axis, labels in lost.items())
        without = f"There are too few deaths for a finite estimate at {named}. The rest is fitted without them."
        unsettled = "The search ended before it reached a maximum."
        return " ".join([without] * bool(lost) + [unsettled] * (not self.solution.settled))

    @cached_property
    def fitted(self) -> Array:
        """The deaths [age, year]. Where an estimate runs to infinity they tend to those observed."""
        if self.is_empty:
            return np.full(self.surface.deaths.shape, np.nan)
        fitted, likelihood = self.surface.deaths.copy(), self.likelihood
        fitted[likelihood.used] = likelihood.exposure * np.exp(likelihood.predictor(self.point)[0])
        return fitted

    @cached_property
    def deviances(self) -> Array:
        """The part [age, year] that each cell has in the deviance."""
        return 2 * np.maximum(special.kl_div(self.surface.deaths, self.fitted), 0)

    @property
    def deviance(self) -> float:
        return float(self.deviances.sum())

    @property
    def llf(self) -> float:
        deaths = self.surface.deaths
        return float((special.xlogy(deaths, self.fitted) - self.fitted - special.gammaln(deaths + 1)).sum())

    @property
    def nobs(self) -> int:
        return int(np.count_nonzero(self.surface.exposure))

    @property
    def _n_free(self) -> int:
        return 0 if self.is_empty else len(self.point) - len(self.spec.constraints)

    @property
    def df_model(self) -> int:
        return self._n_free + min(sum(map(len, self.lost.values())), self.nobs - len(self.likelihood.deaths))

    @cached_property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom, among the cells that can bear it."""
        deaths, fitted = self.likelihood.deaths, self.fitted[self.likelihood.used]
        if len(deaths) <= self._n_free:
            return np.nan
        judged = fitted >= min(_JUDGED_FROM, np.median(fitted))
        return float(np.mean((deaths - fitted)[judged] ** 2 / fitted[judged]) / (1 - self._n_free / len(deaths)))

    @property
    def scale(self) -> float:
        """The variance of a cell's deaths over their mean, as the errors take it."""
        return self.dispersion if self.quasi and self.dispersion > 1 else 1.0

    @property
    def passing_scale(self) -> float:
        """The part of `scale` that does not last into the next year, and so adds noise to the steps of an index."""
        judged = self.likelihood.used & (self.fitted >= _JUDGED_FROM)
        if self.scale == 1 or not (runs := judged[:, 2:] & judged[:, 1:-1] & judged[:, :-2]).any():
            return 1.0
        pearson = (self.surface.deaths - self.fitted) / np.sqrt(np.where(judged, self.fitted, 1))
        # The next year undoes what passes, so its variance is minus the covariance of successive changes.
        changes = np.diff(pearson, axis=1)
        passing = -np.mean((changes[:, 1:] * changes[:, :-1])[runs]) / np.mean(pearson[judged] ** 2)
        return float(np.clip(self.scale * passing, 1, self.scale))

    @cached_property
    def poisson_factor(self) -> Array | None:
        """``F`` [parameter, error] with ``F F'`` the covariance under the search's constraints; None off a maximum."""
        if not self.solution.settled:
            return None
        with single_blas():
            basis = self.likelihood.directions(self.point)
            try:
                root = linalg.cholesky(self.likelihood.within(self.point, basis)[2], lower=True)
            except linalg.LinAlgError:
                return None
            return np.asarray(linalg.solve_triangular(root, basis.T, lower=True).T)

    @cached_property
    def errors(self) -> Parameters:
        """The standard errors under the constraints that are reported."""
        if self.poisson_factor is None:
            return {block: np.full(len(values), np.nan) for block, values in self.params.items()}
        factor = self.likelihood.parameters_of(self.poisson_factor * np.sqrt(self.scale))
        if self.spec.bilinear:
            stretch = np.nansum(factor["b"], axis=0)
            factor["b"] -= np.outer(self.params["b"], stretch)
            factor["k"] += np.outer(self.params["k"], stretch)
        return {block: np.linalg.norm(rows, axis=1) for block, rows in factor.items()}

    @cached_property
    def walk(self) -> Walk:
        k = np.column_stack([self.params[name] for name in self.spec.indexes])
        known = np.isfinite(k[:, 0]) | self.is_empty
        return Walk(self.surface.years[known], k[known])

    @cached_property
    def components(self) -> Components | None:
        if self.poisson_factor is None:
            return None
        rows = [self.poisson_factor[self.likelihood.slices[name]] for name in self.spec.indexes]
        return Components(self.walk, np.stack(rows, axis=1) * np.sqrt(self.passing_scale))

    @cached_property
    def autoregression(self) -> Autoregression:
        effects = self.params["g"].copy()
        effects[self.likelihood.levels("g")[~self.likelihood.well_seen]] = np.nan
        return Autoregression.of(effects)


@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """The fits of all populations."""

    spec: Spec
    surfaces: Surfaces
    solutions: list[Solution]
    cov_type: str
    maxiter: int
    versions: dict[str, str] = field(default_factory=versions)

    @classmethod
    def of(cls, spec: Spec, surfaces: Surfaces, cov_type: str, maxiter: int) -> SurfaceFit:
        with single_blas(), np.errstate(all="ignore"):
            fit = cls(spec, surfaces, [solve(spec, surface, maxiter) for surface in surfaces.each], cov_type, maxiter)
        if fit.troubles:
            unsettled = not all(solution.settled for solution in fit.solutions)
            remedy = "Choose ages= with more deaths, or join ages with regroup()."
            warn(" ".join(fit.troubles), remedy + " A larger maxiter= may help." * unsettled, ConvergenceWarning)
        return fit

    @cached_property
    def each(self) -> list[PopulationFit]:
        pairs = zip(self.surfaces.each, self.solutions, strict=True)
        return [PopulationFit(self.spec, surface, solution, self.cov_type == "quasi") for surface, solution in pairs]

    def check_parts(self) -> None:
        """Raise `ValueError` if the parts of a saved fit do not belong together."""
        if len(self.each) != len(self.surfaces.keys) or self.cov_type not in ("quasi", "nonrobust"):
            raise ValueError("the populations or the covariance are not as they were saved")
        for own in self.each:
            surface, sizes = own.surface, {block: len(values) for block, values in own.params.items()}
            expected = {block: len(surface.labels(AXES[block])) for block in self.spec.blocks}
            if sizes != expected or surface.deaths.shape != surface.exposure.shape:
                raise ValueError("the parameters do not suit the counts")

    @property
    def troubles(self) -> list[str]:
        failed = [p for p, own in enumerate(self.each) if not own.converged]
        named = [located(self.surfaces.keys, p) + self.each[p].trouble for p in failed[:_NAMED]]
        more = len(failed) - _NAMED
        return named + [f"The results' .statistics marks {format_count(more, 'more group')}."] * (more > 0)

    def take(self, rows: Array) -> SurfaceFit:
        keys, each = self.surfaces.keys.iloc[rows].reset_index(drop=True), [self.surfaces.each[p] for p in rows]
        surfaces = replace(self.surfaces, keys=keys, each=each)
        return replace(self, surfaces=surfaces, solutions=[self.solutions[p] for p in rows])

    @property
    def label(self) -> str:
        return self.spec.name

    @property
    def nobs(self) -> int:
        return sum(own.nobs for own in self.each)

    @property
    def df_model(self) -> int:
        return sum(own.df_model for own in self.each)

    @property
    def llf(self) -> float:
        return sum(own.llf for own in self.each)

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_model

    def test_against(self, other: object) -> tuple[float, float, int] | None:
        """The statistic, p-value and degrees of freedom for two fits of which either holds the other; else None."""
        if not isinstance(other, SurfaceFit) or not self.surfaces.equals(other.surfaces):
            raise DataError(
                "The fits are on different counts, so their likelihoods cannot be compared.",
                "Give both the same table, and the same ages=, years=, exclude= and by=.",
            )
        full, restricted = (self, other) if self.spec.contains(other.spec) else (other, self)
        if not full.spec.contains(restricted.spec):
            return None
        if not all(solution.settled for solution in full.solutions + restricted.solutions):
            warn("One of the fits did not converge, so the likelihood-ratio test cannot be trusted.")
        pairs = zip(full.each, restricted.each, strict=True)
        statistic = max(sum((small.deviance - big.deviance) / big.scale for big, small in pairs), 0.0)
        df = full.df_model - restricted.df_model
        return statistic, float(special.chdtrc(df, statistic)), df
