"""A fit as tables and in words."""

import numpy as np
import pandas as pd

from survmodels.base.summary import Block, Contents, number
from survmodels.data.counts.populations import describe
from survmodels.data.problems import check_choice, format_count, format_list
from survmodels.inference.tidy import normal_quantile, tidy, two_sided
from survmodels.models.forecast.fit import PopulationFit, SurfaceFit
from survmodels.models.forecast.likelihood import WELL_SEEN, Parameters
from survmodels.models.forecast.spec import AXES
from survmodels.models.forecast.surface import Surfaces
from survmodels.numerics.arrays import Array

_LISTED = 40  # a summary lists so many populations


def _names(own: PopulationFit) -> pd.DataFrame:
    levels = [own.surface.labels(AXES[block]) for block in own.spec.blocks]
    blocks = np.repeat(own.spec.blocks, list(map(len, levels)))
    return pd.DataFrame({"parameter": blocks, "level": np.concatenate(levels)})


def _flat(fit: SurfaceFit, values: Parameters) -> Array:
    return np.concatenate([values[block] for block in fit.spec.blocks])


def parameters(fit: SurfaceFit, alpha: float) -> pd.DataFrame:
    parts = [tidy(_names(own), _flat(fit, own.params), _flat(fit, own.errors), "plain", alpha) for own in fit.each]
    return fit.surfaces.keyed(parts)


def named(fit: SurfaceFit, values: list[Parameters], name: str) -> pd.Series:
    """The ``values`` of each population, indexed by the keys and by names such as ``a[65]``."""
    parts = [_names(own).assign(**{name: _flat(fit, x)}) for own, x in zip(fit.each, values, strict=True)]
    table = fit.surfaces.keyed(parts)
    table["parameter"] += "[" + table["level"].astype(str) + "]"
    return table.set_index([*fit.surfaces.keys.columns, "parameter"])[name]


def block(fit: SurfaceFit, name: str) -> pd.Series:
    """One block of parameters, indexed by the keys and its ages, years or cohorts."""
    if name not in fit.spec.blocks:
        raise AttributeError(f"The {fit.spec.name} model has no {name!r}, only {format_list(fit.spec.blocks)}.")
    axis = AXES[name]
    parts = [pd.DataFrame({axis: own.surface.labels(axis), name: own.params[name]}) for own in fit.each]
    return fit.surfaces.keyed(parts).set_index([*fit.surfaces.keys.columns, axis])[name]


def by_population(fit: SurfaceFit, column: str) -> float | pd.Series:
    """A column of `statistics`, which without ``by=`` is one number."""
    table, keys = statistics(fit), list(fit.surfaces.keys.columns)
    return table.set_index(keys)[column] if keys else float(table[column].item())


def by_index(fit: SurfaceFit, values: list[Array], name: str) -> float | pd.Series | pd.DataFrame:
    """A number for each population and period index, without the axes that have one entry by the model's nature."""
    keys = fit.surfaces.keys
    if keys.columns.empty:
        return float(values[0][0]) if fit.spec.bilinear else pd.Series(values[0], fit.spec.indexes, name=name)
    table = pd.DataFrame(values, keys.set_index(list(keys.columns)).index, fit.spec.indexes)
    return table["k"].rename(name) if fit.spec.bilinear else table


def step_covariance(fit: SurfaceFit) -> pd.DataFrame:
    names = list(fit.spec.indexes)
    parts = [pd.DataFrame(own.walk.covariance, columns=names).assign(parameter=names) for own in fit.each]
    return fit.surfaces.keyed(parts).set_index([*fit.surfaces.keys.columns, "parameter"])


def statistics(fit: SurfaceFit) -> pd.DataFrame:
    def row(own: PopulationFit) -> dict[str, float]:
        years = {"first_year": own.surface.first_year, "last_year": own.surface.last_year}
        sizes = {"nobs": own.nobs, "deaths": own.surface.deaths.sum(), "df_resid": own.nobs - own.df_model}
        return years | sizes | {name: getattr(own, name) for name in ("deviance", "dispersion", "llf", "converged")}

    return fit.surfaces.keyed([pd.DataFrame([row(own)]) for own in fit.each])


def residuals(fit: SurfaceFit, kind: str) -> pd.DataFrame:
    check_choice("kind", kind, ("deviance", "pearson", "response"))
    parts = []
    for own in fit.each:
        surface = own.surface
        year, age = np.nonzero(surface.exposure.T)
        deaths, fitted = surface.deaths[age, year], own.fitted[age, year]
        residual = deaths - fitted
        if kind == "deviance":
            residual = np.sign(residual) * np.sqrt(own.deviances[age, year])
        elif kind == "pearson":
            residual = residual / np.sqrt(np.where(fitted == 0, 1, fitted))
        cells = {"year": surface.years[year], "age": surface.ages.lower[age]}
        counts = {"deaths": deaths, "exposure": surface.exposure[age, year], "fitted": fitted, "residual": residual}
        parts.append(pd.DataFrame(cells | counts))
    return fit.surfaces.keyed(parts)


def span(surfaces: Surfaces) -> str:
    each = surfaces.each
    return f"{min(own.first_year for own in each)} to {max(own.last_year for own in each)}"


def _left_out(fit: SurfaceFit) -> list[str]:
    gaps = np.unique(np.concatenate([np.setdiff1d(own.years, own.observed_years) for own in fit.surfaces.each]))
    return [f"Left out of the fit and the drift: {format_list(gaps, 12)}."] * bool(len(gaps))


def _constraints(fit: SurfaceFit) -> list[str]:
    over = f", over the cohorts c with {WELL_SEEN} cells or more" * fit.spec.cohort_effect
    return [f"Constraints: {', '.join(fit.spec.constraints)}{over}."] * bool(fit.spec.constraints)


def contents(fit: SurfaceFit, alpha: float, title: str | None) -> Contents:
    keys, each, spec = fit.surfaces.keys, fit.each, fit.spec
    state = "converged" if all(own.converged for own in each) else "did not converge"
    last = ["Populations:", str(len(each))] if len(keys.columns) else ["Dispersion:", f"{each[0].dispersion:.3f}"]
    facts = [
        ["Model:", spec.model, "Covariance:", fit.cov_type],
        ["Ages:", str(fit.surfaces.ages), "Log-likelihood:", f"{fit.llf:.3f}"],
        ["Years:", span(fit.surfaces), "AIC:", f"{fit.aic:.3f}"],
        ["Cells used:", str(fit.nobs), "BIC:", f"{fit.bic:.3f}"],
        [
            "Deaths:",
            f"{sum(own.surface.deaths.sum() for own in each):.0f}",
            "Deviance:",
            f"{sum(own.deviance for own in each):.3f}",
        ],
        ["Parameters:", str(fit.df_model), "Residual df:", str(fit.nobs - fit.df_model)],
        [*last, "Fit:", state],
    ]
    drifts = Block(["drift", "std err", "t", "P>|t|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "sigma"], [], [])
    groups = Block(["deviance", "df", "dispersion"], [], [])
    cohorts = Block(["rho", "std err", "sigma"], [], [])
    for p, own in enumerate(each[:_LISTED]):
        label, walk = describe(keys, p), own.walk
        for name, drift, sigma in zip(spec.indexes, walk.drift, np.sqrt(np.diag(walk.covariance)), strict=True):
            se = sigma / np.sqrt(walk.span)
            t, half = drift / se if se > 0 else np.nan, se * normal_quantile(alpha, walk.df)
            test = [f"{t:.3f}", f"{two_sided(np.array(t), walk.df):.3f}"]
            drifts.names.append(f"{label} {name}".strip())
            drifts.cells.append([number(drift), number(se), *test, *map(number, (drift - half, drift + half, sigma))])
        if label:
            groups.names.append(label)
            groups.cells.append([f"{own.deviance:.3f}", str(own.nobs - own.df_model), f"{own.dispersion:.3f}"])
        if spec.cohort_effect and not own.is_empty:
            series = own.autoregression
            cohorts.names.append(f"{label} g".strip())
            cohorts.cells.append([number(x) for x in (series.rho, series.rho_se, series.sigma)])
    lines = [spec.formula(fit.surfaces.ages), *_constraints(fit), *_left_out(fit), *fit.troubles]
    lines += [f"The first {_LISTED} populations are listed; .statistics and .drift have all."] * (len(each) > _LISTED)
    lines.append("For the parameters by age and year, use parameters().")
    return Contents(f"{spec.name} model" if title is None else str(title), facts, [drifts, cohorts, groups], lines)


def methods(fit: SurfaceFit) -> str:
    keys, spec = fit.surfaces.keys, fit.spec
    groups = f"{format_count(len(keys), 'group')} of {format_list(keys.columns)}"
    apart = f", apart for each of {groups}" if len(keys.columns) else ""
    others = ", ".join(f"{name} {version}" for name, version in fit.versions.items() if name != "survmodels")
    sentences = [
        f"We fitted the {spec.name} model, {spec.formula(fit.surfaces.ages)}, by Poisson maximum likelihood to "
        f"the deaths at ages {fit.surfaces.ages} in {span(fit.surfaces)}{apart}.",
        *_constraints(fit),
        *_left_out(fit),
        *["Standard errors allow for overdispersion by Pearson's statistic."] * (fit.cov_type == "quasi"),
        "Forecasts follow a random walk with drift in the period "
        + ("index" if spec.bilinear else "indexes")
        + ", and an autoregression of order one in the cohort effect" * spec.cohort_effect
        + ". Their intervals are percentiles of simulated paths, which hold the errors of the parameters, of the drift "
        "and of the walk.",
        *fit.troubles,
        f"The analysis used survmodels {fit.versions['survmodels']} ({others}).",
    ]
    return " ".join(sentences)
