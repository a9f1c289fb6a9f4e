"""Pictures that hold a fit against its data."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.nonparametric.smoothers_lowess import lowess

from survmodels.base.residuals import Residuals
from survmodels.data.arguments import point, points
from survmodels.data.columns import as_categorical
from survmodels.data.problems import DataError, check_choice, format_value, suggestion
from survmodels.data.tables import as_names, numbers
from survmodels.likelihoods.full import entry_of
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array


def smoothed(x: Array, y: Array) -> Array:
    """Lowess as rows of (x, y), without the robustness steps, which would bias skewed residuals."""
    known = np.isfinite(x) & np.isfinite(y)
    if len(np.unique(x[known])) < 8:
        return pd.Series(y[known]).groupby(x[known]).mean().reset_index().to_numpy()
    with np.errstate(all="ignore"):
        return lowess(y[known], x[known], frac=0.5, it=0, delta=0.02 * np.ptp(x[known]))


def _held(sample: Sample, name: Any) -> pd.Series:
    if name not in sample.frame.columns:
        raise DataError(
            f"The fit does not hold {format_value(name)}; fit with keep={name!r} to plot by it. "
            f"{suggestion(name, sample.frame.columns)}"
        )
    return sample.frame[name]


def _along(sample: Sample, name: Any) -> Array:
    if (values := _held(sample, name)).dtype == "category":
        raise DataError(
            f"x={format_value(name)} is a category, and this plot needs numbers. Use plot_fit(by={name!r})."
        )
    return numbers(values, name)


def _curve(values: dict[str, Any]) -> tuple[Array, Array, Array]:
    """Event times, with the numbers at risk and dying."""
    sets = RiskSets(values)
    return sets.times, *sets.tally(values.get("weight"))


class Diagnostics(Residuals):
    """Results on follow-up, which can be drawn against the data."""

    def _hazard_within(self, sample: Sample, low: Array, high: Array) -> Array:
        """The fitted cumulative hazard of each row over its own (low, high]."""
        raise NotImplementedError

    def _exact(self, what: str) -> Sample:
        sample = self.model._sample(what)
        if {"upper", "population"} & set(sample.values):
            raise DataError(f"{what} needs exact times and a model of all deaths: no Interval() or population_hazard=.")
        return sample

    def _groups(self, sample: Sample, by: Any) -> Iterator[tuple[dict[str, Any], Array]]:
        names = as_names(by)
        frame = pd.DataFrame({name: as_categorical(_held(sample, name)) for name in names})
        found = frame.groupby(names, observed=True).indices if names else {(): np.arange(len(sample))}
        if len(found) > 12:
            raise DataError(f"by={format_value(by)} makes {len(found)} groups, too many to draw.")
        for rows in sorted(found.values(), key=lambda r: [frame[name].cat.codes.iloc[r[0]] for name in names]):
            yield {name: frame[name].iloc[rows[0]] for name in names}, rows

    def _binned(self, sample: Sample, edges: Array, by: Any) -> pd.DataFrame:
        """Deaths, expected deaths and person-time in each bin and group."""
        values, groups, found = sample.values, list(self._groups(sample, by)), []
        weight, entry, exit = values.get("weight", 1.0), entry_of(values), values["exit"]
        for low, high in pairwise(edges):
            start, stop = np.clip(entry, low, high), np.clip(exit, low, high)
            with np.errstate(all="ignore"):
                expected = self._hazard_within(sample, start, stop)
            died = values["event"] * ((exit > low) | (low == 0)) * (exit <= high)
            sums = np.column_stack([died * weight, expected * weight, (stop - start) * weight])
            for keys, rows in groups:
                totals = dict(zip(("deaths", "expected", "exposure"), sums[rows].sum(axis=0), strict=True))
                found.append(keys | {"start": low, "stop": high} | totals)
        return pd.DataFrame(found).query("exposure > 0")

    def plot_fit(self, *, by: Any = None, given: float | None = None, ax: Any = None) -> Any:
        """Draw the Kaplan-Meier curve of each group with the curve that the model expects for the same people.

        The expected curve accumulates the mean fitted hazard of those at risk, so it is fair under delayed entry.
        """
        from survmodels.plots.checks import model_over_curves

        sample = self._exact("plot_fit()")
        start = self._span[0] if given is None else point(given, "given")
        bins, curves = self._binned(sample, np.linspace(start, self._span[1], 101), by), []
        for keys, rows in self._groups(sample, by):
            own: dict[str, Any] = {
                role: sample.values[role][rows]
                for role in ("entry", "exit", "event", "weight")
                if role in sample.values
            }
            times, at_risk, deaths = _curve(own) if own["event"].any() else np.zeros((3, 0))
            later = (times > start) | (start == 0)
            alive = np.cumprod(np.append(1, 1 - (deaths / at_risk)[later]))
            steps = {
                "time": np.r_[start, times[later], max(start, own["exit"].max())],
                "survival": np.append(alive, alive[-1]),
            }
            curves.append(pd.DataFrame(keys | steps))
        return model_over_curves(pd.concat(curves), bins, as_names(by), self._clock, ax)

    def plot_hazard(self, *, by: Any = None, breaks: Any = None, ax: Any = None, alpha: float = 0.05) -> Any:
        """Draw observed death rates between ``breaks`` on a log scale, with the fitted hazard of the same people."""
        from survmodels.plots.checks import rates_over_time

        edges = np.linspace(*self._span, 13) if breaks is None else np.unique(points(breaks, "breaks"))
        return rates_over_time(
            self._binned(self._exact("plot_hazard()"), edges, by), as_names(by), self._clock, alpha, ax
        )

    def plot_residuals(self, kind: str = "martingale", *, x: str | None = None, ax: Any = None) -> Any:
        """Draw residuals with a smoother, and return the Axes.

        Martingale and deviance residuals are drawn against the covariate ``x``, or the linear predictor. Scaled
        Schoenfeld residuals of the parameter ``x`` are drawn against time. For Cox-Snell residuals, their own
        cumulative hazard should follow the diagonal.
        """
        from survmodels.plots import checks

        check_choice("kind", kind, ("martingale", "deviance", "cox_snell", "schoenfeld", "scaled_schoenfeld"))
        sample, residuals = self._exact("plot_residuals()"), self.residuals(kind)
        if kind == "cox_snell":
            own = {role: sample.values[role] for role in ("event", "weight") if role in sample.values}
            times, at_risk, deaths = _curve(own | {"exit": residuals.to_numpy()})
            return checks.cox_snell(times, np.cumsum(deaths / at_risk), np.cumsum(deaths / at_risk**2), ax)
        label, level = f"{kind.replace('_', ' ').capitalize()} residual".replace("schoenfeld", "Schoenfeld"), 0.0
        if kind.endswith("schoenfeld"):
            x = next(iter(residuals.columns), "") if x is None else x
            if x not in residuals.columns:
                raise DataError(
                    f"x={format_value(x)} is not a covariate's parameter. {suggestion(x, residuals.columns)}"
                )
            residuals, along, name = residuals[x], sample.values["exit"][sample.values["event"] > 0], self._clock
            label, level = f"{label}: {x}", float(residuals.mean()) if kind == "scaled_schoenfeld" else 0.0
        else:
            along = self.predict().to_numpy() if x is None else _along(sample, x)
            name = "Linear predictor" if x is None else x
        return checks.scatter(
            along, residuals.to_numpy(), smoothed(along, residuals.to_numpy()), level, name, label, ax
        )

    def plot_diagnostics(self, *, by: Any = None) -> Any:
        """Draw the usual checks at once, with Schoenfeld residuals for up to four parameters; return the Figure."""
        from survmodels.plots.checks import panels

        self._exact("plot_diagnostics()")
        terms = self._effects()[:4] if "scaled_schoenfeld" in self._kinds else []
        figure, axes = panels(5 + len(terms))
        self.plot_fit(by=by, ax=axes[0])
        self.plot_hazard(by=by, ax=axes[1])
        for ax, kind in zip(axes[2:], ("cox_snell", "martingale", "deviance"), strict=False):
            self.plot_residuals(kind, ax=ax)
        for ax, term in zip(axes[5:], terms, strict=True):
            self.plot_residuals("scaled_schoenfeld", x=term, ax=ax)
        return figure


def score_tests(score: Array, information: Array, nuisance: int, terms: list[str]) -> pd.DataFrame:
    """Score tests of the parameters after the first ``nuisance``: one row for each of their terms, and ``GLOBAL``."""
    if not terms:
        raise DataError("This model has no covariates whose effects could change with time.")
    scale = np.sqrt(np.diag(information))
    scale[scale == 0] = 1
    score, information = score / scale, information / scale / scale[:, None]
    project = information[nuisance:, :nuisance] @ np.linalg.pinv(information[:nuisance, :nuisance], hermitian=True)
    score = score[nuisance:] - project @ score[:nuisance]
    variance = information[nuisance:, nuisance:] - project @ information[:nuisance, nuisance:]
    rows = {}
    for term in [*dict.fromkeys(terms), "GLOBAL"]:
        own = np.flatnonzero([term in (t, "GLOBAL") for t in terms])
        statistic = score[own] @ np.linalg.pinv(variance[np.ix_(own, own)], hermitian=True) @ score[own]
        rows[term] = statistic, len(own), special.chdtrc(len(own), statistic)
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=["statistic", "df", "pvalue"])
