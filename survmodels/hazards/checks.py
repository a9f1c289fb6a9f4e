"""Checks of a law's formulas against differences and quadrature, which share no code with them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations_with_replacement, islice, pairwise, product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.problems import DataError, format_list, warn
from survmodels.hazards.law import Deaths, Law, Predictors
from survmodels.hazards.starts import start_candidates
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric

Formula = Callable[[Predictors], Numeric]
Finding = tuple[str, float, float, str, str]  # the check, its error and tolerance, and the problem and remedy
_NOT_PROPORTIONAL = "says proportional = True, but its hazard is not exp(eta[0]) times a function of the rest"
_SAY_SO = "Set proportional = False in the class."


def check_law(law: Law, *, params: Mapping[str, float] | None = None, times: ArrayLike | None = None) -> pd.DataFrame:
    """Check that the formulas of a law agree with each other, at one set of parameters.

    Derivatives are compared with finite differences, `Law.cumulative` with the integral of the hazard, and
    `Law.expectancy` with the integral of the survival curve. The law must use all its parameters, treat each row by
    itself, and be proportional if it says so.

    Parameters
    ----------
    law : Law
        An instance, such as ``Linear()``.
    params : dict or Series, optional
        Values by name, with ``"Intercept"`` for the level. Those left out lie near the law's start.
    times : array_like, optional
        Positive times that are typical of the data. By default from 0.3 to 15, and on both sides of each break.

    Returns
    -------
    DataFrame
        A row for each ``check``, with the largest relative ``error`` and the ``tolerance``.

    Raises
    ------
    DataError
        At the first check that fails. The message names the method, and the parameter or time.

    Examples
    --------
    >>> import numpy as np
    >>> from survmodels.hazards import Law, check_law
    >>> class Linear(Law):
    ...     parameters = ("log_slope",)
    ...
    ...     def log_hazard(self, time, eta):
    ...         return eta[0] + np.log1p(np.exp(eta[1]) * time)
    >>> report = check_law(Linear(), params={"log_slope": -2.0}, times=[1, 10, 50])
    >>> bool((report["error"] < report["tolerance"]).all())
    True
    >>> class Mistaken(Linear):
    ...     def cumulative(self, entry, exit, eta):
    ...         return np.exp(eta[0]) * (exit - entry)
    >>> check_law(Mistaken())
    Traceback (most recent call last):
    survmodels.data.problems.DataError: Mistaken.cumulative gives ...
    """
    if not isinstance(law, Law):
        raise DataError(f"check_law needs an instance of a Law, not {law!r}.", "Call it as check_law(Linear()).")
    report = []
    with np.errstate(all="ignore"):
        at = _checked_times(law, times)
        eta = _typical_predictors(law, at, {} if params is None else dict(params))
        for check, error, tolerance, problem, remedy in _findings(law, at, eta):
            if not error <= tolerance:
                point = ", ".join(f"{n} = {x:.4g}" for n, x in zip(("Intercept", *law.names), eta, strict=True))
                raise DataError(f"{type(law).__name__}{problem} (at {point}).", remedy)
            report.append((check, error, tolerance))
    return pd.DataFrame(report, columns=["check", "error", "tolerance"])


def check_before_fit(law: Law, deaths: Deaths) -> None:
    """The two checks that are cheap enough for every fit: each predictor is used, and ``proportional`` is true."""
    # Any values will do that are not special, as 0 may be.
    eta = [0.0, *((p.start or 0.0) + 0.0123 / max(deaths.mean, 1) for p in law.declared)]
    with np.errstate(all="ignore"):
        found = jet.as_jet(law.log_hazard(deaths.mean * np.array([0.1, 1, 3]), jet.variables(eta, 1)))
    _refuse_unused(law, found)
    if law.proportional and (np.abs(found.grad[0] - 1) > 1e-8).any():
        warn(f"{type(law).__name__} {_NOT_PROPORTIONAL}, so averages and hazard ratios may be wrong. {_SAY_SO}")


def _refuse_unused(law: Law, log_hazard: jet.Jet) -> None:
    labels = ["the level x'b", *map(repr, law.names)]
    if unused := [f"eta[{k}] ({label})" for k, label in enumerate(labels) if k not in log_hazard.grad]:
        raise DataError(
            f"{type(law).__name__}.log_hazard does not use {' or '.join(unused)}, which so cannot be estimated.",
            "Use every entry of eta in the formula, or take the parameter out of parameters.",
        )


def _checked_times(law: Law, times: ArrayLike | None) -> Array:
    if times is None:
        breaks = np.array(law.breaks([0.0] * (1 + len(law.declared))), dtype=float).ravel()
        breaks = breaks[(breaks > 0) & np.isfinite(breaks)]
        return np.unique([0.3, 1.1, 2.3, 6.7, 15.1, *(0.93 * breaks), *(1.07 * breaks)])
    at = np.ravel(times)
    if not len(at) or at.dtype.kind not in "fiu" or not (np.isfinite(at) & (at > 0)).all():
        raise DataError(f"times is [{format_list(at)}].", "Give positive, finite numbers, such as times=[1, 10, 50].")
    return np.unique(at).astype(float)


def _typical_predictors(law: Law, times: Array, given: Mapping[str, float]) -> list[float]:
    """The given values, and for the rest a point near the start at which the hazard is finite."""
    names = ("Intercept", *law.names)
    if unknown := [name for name in given if name not in names]:
        raise DataError(f"params has {format_list(unknown)}.", f"The names of this law are {format_list(names, 20)}.")
    logs = np.log(times)
    deaths = Deaths(1, times.mean(), times.std() or times.mean(), logs.mean(), logs.std() or 1)

    def candidates(inner: Law) -> list[list[float]]:
        first = [] if inner.simpler is None else candidates(inner.simpler)
        return first + start_candidates(inner, deaths, [values[0] for values in first])

    # Move off the start, where a parameter of 0 could hide a mistake in the term that it multiplies.
    nudges = [0.0, *(0.21 if p.log else 0.11 / max(times[-1], 1) for p in law.declared)]
    options = [
        [float(given[name])] if name in given else [value + nudge for value in values]
        for name, values, nudge in zip(names, candidates(law), nudges, strict=True)
    ]
    for level, *rest in islice(product(*options), 5000):
        if (np.abs(log_hazard := jet.value_of(law.log_hazard(times, [level, *rest]))) < 200).any() and (
            log_hazard < 200
        ).all():
            if "Intercept" not in given and law.proportional:  # so that some live past the last time, and some do not
                level -= float(np.max(log_hazard + logs))
            return [level, *rest]
    raise DataError(
        f"{type(law).__name__}.log_hazard is not finite at the times {format_list(times)}.",
        "Pass params= and times= at which the hazard is positive and finite.",
    )


def _relative_errors(found: Array, expected: Array, floor: jet.Plain = 0.0) -> Array:
    errors = np.abs(found - expected) / (np.maximum(np.abs(found), np.abs(expected)) + floor)
    return np.atleast_1d(np.where(found == expected, 0.0, np.where(np.isnan(errors), np.inf, errors)))


def _findings(law: Law, times: Array, eta: list[float]) -> Iterator[Finding]:
    _refuse_unused(law, jet.as_jet(law.log_hazard(times, jet.variables(eta, 1))))
    log_hazard = jet.value_of(law.log_hazard(times, eta))
    # Each time alone, against all at once with predictors that differ from row to row.
    rows = [x * (1 + 1e-3 * np.arange(len(times))) + 1e-6 * np.arange(len(times)) for x in eta]
    alone = [jet.value_of(law.log_hazard(times[[i]], [x[i] for x in rows]))[0] for i in range(len(times))]
    error = _relative_errors(jet.value_of(law.log_hazard(times, rows)), np.array(alone), 1.0).max()
    problem = ".log_hazard gives another value for a row when other rows are beside it"
    yield "rows are separate", error, 1e-9, problem, "Do not sum, average or index over time or eta."
    if law.proportional:
        shifted = [jet.value_of(law.log_hazard(times, [eta[0] + step, *eta[1:]])) - step for step in (-1, 3)]
        error = _relative_errors(np.array(shifted), log_hazard, 1.0).max()
        yield "proportional", error, 1e-9, f" {_NOT_PROPORTIONAL}", _SAY_SO
    yield _derivatives(law, "log_hazard", partial(law.log_hazard, times[np.isfinite(log_hazard)]), eta, 2)

    entry, exit = np.concatenate([0 * times, times[:-1], times]), np.concatenate([times, times[1:], 1.001 * times])
    breaks = [float(edge) for edge in law.breaks(eta)]

    def hazard(time: float) -> float:
        return float(np.exp(jet.value_of(law.log_hazard(np.array([time]), eta)))[0])

    found = jet.value_of(law.cumulative(entry, exit, eta))
    expected = np.array([_area(hazard, low, high, breaks) for low, high in zip(entry, exit, strict=True)])
    errors = _relative_errors(found, expected, 1e-7 * np.abs(expected[np.isfinite(expected)]).max(initial=0))
    errors[~np.isfinite(found)] = np.inf
    i = errors.argmax()
    problem = (
        f".cumulative gives {found[i]:.8g} over ({entry[i]:.4g}, {exit[i]:.4g}], where the integral of the hazard is "
        f"{expected[i]:.8g}"
    )
    remedy = "Correct the formula or leave it out, and list in breaks() the times at which the hazard jumps."
    if type(law).cumulative is Law.cumulative:
        remedy = "The hazard must have a finite integral from time 0. List in breaks() the times at which it jumps."
    yield "cumulative", errors[i], 1e-6, problem, remedy
    yield _derivatives(law, "cumulative", partial(law.cumulative, entry, exit), eta, 2)

    starts = np.append(0.0, times)
    starts = starts[~np.isnan(jet.value_of(law.expectancy(starts, eta)))]
    if len(starts):
        found = jet.value_of(law.expectancy(starts, eta))
        expected = np.array([_years_left(law, eta, start, times[-1], breaks) for start in starts])
        errors = _relative_errors(found, expected)
        i = errors.argmax()
        problem = (
            f".expectancy gives {found[i]:.8g} at time {starts[i]:.4g}, where the integral of survival is "
            f"{expected[i]:.8g}"
        )
        yield "expectancy", errors[i], 1e-6, problem, "Correct the formula, or leave it out."
        yield _derivatives(law, "expectancy", partial(law.expectancy, starts[np.isfinite(found)]), eta, 1)


def _area(function: Callable[[float], float], low: float, high: float, breaks: Sequence[float]) -> float:
    from scipy.integrate import quad  # slow to import, and needed nowhere else

    edges = [low, *sorted(edge for edge in breaks if low < edge < high), high]
    return sum(quad(function, a, b, epsabs=0, epsrel=1e-10, limit=200, full_output=1)[0] for a, b in pairwise(edges))


def _years_left(law: Law, eta: list[float], start: float, scale: float, breaks: Sequence[float]) -> float:
    """The integral of survival from ``start``, over spans that grow until they add nothing."""

    def survival(time: float) -> float:
        return float(np.exp(-jet.value_of(law.integrated(np.array([start]), np.array([time]), eta)))[0])

    total = 0.0
    for low, high in pairwise(start + scale * np.append(0, 10.0 ** np.arange(-4, 100))):
        total += (part := _area(survival, low, high, breaks))
        if not part > 1e-10 * total or not survival(high) > 0:
            return total
    return np.inf


def _derivatives(law: Law, method: str, formula: Formula, eta: list[float], order: int) -> Finding:
    """The worst disagreement of the formula's derivatives, up to ``order``, with finite differences."""
    names, found = ("Intercept", *law.names), jet.as_jet(formula(jet.variables(eta, order)))

    def value(at: list[float]) -> Array:
        return jet.value_of(formula(at))

    def slope(j: int, at: list[float]) -> Array:
        return np.asarray(jet.as_jet(formula(jet.variables(at, 1))).grad.get(j, 0.0))

    errors = {
        f"first derivative in {name!r}": _difference_error(value, eta, k, found.grad.get(k, 0.0))
        for k, name in enumerate(names)
    }
    if order == 2 and max(errors.values()) <= 1e-5:
        for j, k in combinations_with_replacement(range(len(eta)), 2):
            error = _difference_error(partial(slope, j), eta, k, (found.hess or {}).get((j, k), 0.0))
            errors[f"second derivative in {names[j]!r} and {names[k]!r}"] = error
    worst = max(errors, key=errors.__getitem__)
    problem = f".{method} has a {worst} that differs from finite differences by a share of {errors[worst]:.2g}"
    remedy = (
        "Compute with eta itself, not with values taken out of it. The formula must be smooth in the parameters, so "
        "a jump or corner cannot move with them."
    )
    return f"derivatives of {method}", errors[worst], 1e-5, problem, remedy


def _difference_error(function: Callable[[list[float]], Array], eta: list[float], k: int, exact: jet.Plain) -> float:
    """The error of ``exact`` against five-point differences in ``eta[k]``, at the step that suits that parameter."""
    best, size = np.inf, np.abs(function(eta))
    for step in (1e-3, 1e-4, 1e-2, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10, 1.0):
        far_low, low, high, far_high = (
            function([x + n * step * (j == k) for j, x in enumerate(eta)]) for n in (-2, -1, 1, 2)
        )
        estimate = (8 * (high - low) - (far_high - far_low)) / (12 * step)
        floor = 1e-3 * np.abs(estimate).max(initial=0) + 1e-6 * size + 1e-12
        best = min(best, float(_relative_errors(np.asarray(exact), estimate, floor).max(initial=0)))
        if best < 1e-6:
            break
    return best
