"""Joint tests of a covariate: of all the terms in which it stands, and of their departure from a straight line."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survmodels.base.effects.relative import columns_of
from survmodels.base.effects.terms import some_rows
from survmodels.base.fit import Fit
from survmodels.data.formula.design import Design
from survmodels.data.problems import DataError, format_value, suggestion
from survmodels.data.tables import as_names
from survmodels.likelihoods.rowwise import slices_of
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    Test = Callable[[Array], tuple[float, float]]  # from hypotheses [row, parameter] to a statistic and its p-value

_NOTHING = 1e-9  # of a column's size


def covariate_tests(fit: Fit, columns: str | Iterable[str] | None, test: Test) -> pd.DataFrame:
    fit.data.require_rows("test_covariates()")
    used = set().union(*(columns_of(c) for c in fit.estimator.coefficients if c.name in fit.effects))
    known = [name for name in fit.data.covariates.columns if name in used]
    for name in as_names(columns):
        if name not in known:
            hint = suggestion(name, known) if known else "It has none."
            raise DataError(f"{format_value(name)} is not a covariate of this model.", hint)
    rows = {
        (name, kind): (statistic, len(matrix), pvalue)
        for name in as_names(columns) or known
        for kind, matrix in hypotheses(fit, name).items()
        for statistic, pvalue in [test(matrix)]
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["covariate", "test"])
    return pd.DataFrame(list(rows.values()), index=index, columns=["statistic", "df", "pvalue"])


def hypotheses(fit: Fit, name: Hashable) -> dict[str, Array]:
    """The tests that differ from each other, as matrices [row, parameter] whose product with the parameters is 0."""
    coefficients = fit.estimator.coefficients
    own = np.array([name in columns_of(c) for c in coefficients])
    mixed = np.array([len(columns_of(c)) > 1 for c in coefficients]) & own
    overall, bent = _variation(fit, name)
    found = {"overall": overall}
    if 0 < len(bent) < len(overall):  # else it is a line, or no line is among its shapes
        found["nonlinear"] = bent
    elif len(bent) > 1 and some_rows(fit)[name].min() > 0:
        bent = _variation(fit, name, in_logs=True)[1]
        found |= {"nonlinear in log": bent} if 0 < len(bent) < len(overall) else {}
    if 0 < mixed.sum() < own.sum():
        found["interaction"] = np.eye(len(own))[mixed]
    return found


def _variation(fit: Fit, name: Hashable, *, in_logs: bool = False) -> tuple[Array, Array]:
    """The ways in which the predictors can change with a column, and those of them that are not straight.

    They are found by evaluating the designs along the column, for some values of the others, so that any spline,
    power or interaction is understood.
    """
    coefficients, rows = fit.estimator.coefficients, some_rows(fit)
    numeric = name in fit.data.support.ranges
    along = _spread_over(rows[name], 60 if numeric else len(rows))
    scale = _centred(np.log(along) if in_logs else along) if numeric else np.ones(len(along))
    line = np.linalg.qr(np.vander(scale, 1 + numeric, True))[0]
    designs = {id(c.design): c.design for c in coefficients}
    parts = [fit.causes[cause] for cause in fit.causes] or [fit]
    blocks: tuple[list[Array], list[Array]] = [], []
    for part, own in zip(parts, slices_of([len(part.estimate.params) for part in parts]), strict=True):
        for key, predictor in dict.fromkeys(_predictor_of(part, k) for k in range(len(part.estimate.params))):
            places = [
                own.start + k
                for k, c in enumerate(part.estimator.coefficients)
                if _predictor_of(part, k) == (key, predictor) and name in columns_of(c)
            ]
            if not places:
                continue
            design = Design.of([coefficients[k].column for k in places], designs[key].factors)
            values = _on_grid(fit, design, rows, name, along)
            for found, basis in zip(blocks, (line[:, :1], line), strict=True):
                space = _row_space(values, values - values @ basis @ basis.T)
                found.append(np.zeros((len(space), len(coefficients))))
                found[-1][:, places] = space
    return np.vstack(blocks[0]), np.vstack(blocks[1]) if numeric else np.zeros((0, len(coefficients)))


def _predictor_of(fit: Fit, place: int) -> tuple[int, int]:
    """Which linear predictor a parameter belongs to. Several of them can have one design."""
    ends = np.cumsum(fit.data.covariates.sizes)
    return id(fit.estimator.coefficients[place].design), int(np.searchsorted(ends, place, "right"))


def _centred(values: pd.Series) -> Array:
    x = values.to_numpy(dtype=float)
    return (x - x.mean()) / np.ptp(x)


def _spread_over(values: pd.Series, most: int) -> pd.Series:
    """At most about ``most`` of the distinct values, which follow both their quantiles and their range."""
    distinct = values.drop_duplicates().sort_values()
    if len(distinct) <= most or distinct.dtype.kind not in "iuf":
        return distinct
    by_range = np.searchsorted(distinct, np.linspace(distinct.iloc[0], distinct.iloc[-1], most // 2))
    by_rank = np.searchsorted(distinct, np.quantile(values, np.linspace(0, 1, most), method="lower"))
    return distinct.iloc[np.union1d(by_rank, np.minimum(by_range, len(distinct) - 1))]


def _on_grid(fit: Fit, design: Design, rows: pd.DataFrame, name: Hashable, along: pd.Series) -> Array:
    """The design as [column, values of the other covariates, value of this one]."""
    others = {column for x in design.factors.values() for column in x.expression.columns} - {name}
    count, rng = 12 * len(design.columns) if others else 1, np.random.default_rng(0)
    frame = {name: along.array.take(np.tile(np.arange(len(along)), count))}
    for other in sorted(others, key=str):
        values = _spread_over(rows[other] if other in rows else _clock(fit), 60)
        frame[other] = values.array.take(rng.permutation(np.arange(count) * len(values) // count).repeat(len(along)))
    return design.build(pd.DataFrame(frame)).reshape(len(design.columns), count, len(along))


def _clock(fit: Fit) -> pd.Series:
    """Times, or periods, within follow-up."""
    first, last = fit.span
    if fit.data.time_scale == "period":
        return pd.Series(np.arange(int(first) + 1, int(last) + 1))
    return pd.Series(np.linspace(first, last, 62)[1:-1])


def _row_space(values: Array, rest: Array) -> Array:
    """A basis for the combinations of the columns that ``rest`` holds, each column measured by its whole size."""
    size = np.linalg.norm(values.reshape(len(values), -1), axis=1)
    size = np.where(size > 0, size, 1)
    vectors, strengths, _ = np.linalg.svd(rest.reshape(len(rest), -1) / size[:, None], full_matrices=False)
    return vectors[:, strengths > _NOTHING].T * size
