"""Comparisons under ``reference=``: the kinds of contrast, each group's reference, and the table of the result."""

import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from survmodels.data.counts.populations import describe
from survmodels.data.problems import DataError, check_choice, format_list, format_value, suggestion
from survmodels.inference.tidy import ExactLimits, Labels, Scale, crossed, tidy
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array

# Values of grouping columns, such as {"sex": "F"}.
Reference: TypeAlias = Mapping[str, Hashable]
_ROUNDING = 1e-13  # of the size of the numbers compared


def _is_rounding(amount: Array, size: Array | float) -> Array:
    return np.abs(amount) < _ROUNDING * size


def without_rounding(x: Uncertain, size: Array | float, null: float = 0.0) -> Uncertain:
    """``x``, made exactly ``null`` where its distance from that and its error are mere rounding in numbers of ``size``.

    One rounding error over another would give a p-value that can be anything.
    """
    near = _is_rounding(x.value - null, size)
    return where(near & _is_rounding(x.se, size), null, x) if near.any() else x


@dataclass(frozen=True)
class Contrast:
    """How an answer is compared with its reference, and the ``scale`` of the comparison's interval and test."""

    operation: Callable[[Uncertain, Uncertain], Uncertain]
    scale: Scale

    def __call__(self, own: Uncertain, reference: Uncertain) -> Uncertain:
        with np.errstate(all="ignore"):
            result = self.operation(own, reference)
        return without_rounding(result, self._size(own.value), self.null)

    def _size(self, own: Array) -> Array | float:
        """What the rounding error of the contrast is in proportion to."""
        return 1.0 if self.scale == "ratio" else np.abs(own)

    @property
    def null(self) -> float:
        """The value of the contrast where the two sides are equal."""
        return 1.0 if self.scale == "ratio" else 0.0

    def linearised(self, own: Array, reference: Array) -> tuple[Array, Array, Array]:
        """The contrast of two arrays of estimates, and its derivatives in the first and in the second."""
        with np.errstate(all="ignore"):
            result = self.operation(Uncertain(own, [1.0, 0.0]), Uncertain(reference, [0.0, 1.0]))
        return result.value, result.jacobian[..., 0], result.jacobian[..., 1]

    def of_independent(
        self, own: Array, own_se: Array, reference: Array, reference_se: Array, itself: Array | bool = False
    ) -> tuple[Array, Array]:
        """The contrast of independent estimates, and its standard error by the delta method.

        The mask ``itself`` marks estimates that are their own reference, whose contrast is `null` without error.
        """
        value, own_slope, reference_slope = self.linearised(own, reference)
        with np.errstate(all="ignore"):
            se = np.hypot(own_slope * own_se, reference_slope * reference_se)
        size = self._size(own)
        equal = (itself & np.isfinite(own)) | (_is_rounding(value - self.null, size) & _is_rounding(se, size))
        return np.where(equal, self.null, value), np.where(equal, 0.0, se)


DIFFERENCE = Contrast(operator.sub, "difference")
RATIO = Contrast(operator.truediv, "ratio")
NOT_ABOVE_ZERO = "the ratio has no limits or p-value, since one of its two sides is not above 0"
_CONTRASTS = {"difference": DIFFERENCE, "ratio": RATIO}


def contrast_named(name: str) -> Contrast:
    """The contrast that a user asks for with ``contrast=``."""
    check_choice("contrast", name, _CONTRASTS)
    return _CONTRASTS[name]


def contrast_with(reference: Reference | None, name: str) -> Contrast:
    """The same, for groups. A ratio that was asked for must not come back as a plain answer."""
    contrast = contrast_named(name)
    if reference is None and contrast is not DIFFERENCE:
        raise DataError(
            f"contrast={format_value(name)} compares each group with a reference, but reference= is not given.",
            "Name the group to compare with, as in reference={'sex': 'F'}.",
        )
    return contrast


def group_table(
    keys: pd.DataFrame,
    labels: Mapping[str, Labels],
    estimate: Array,
    se: Array,
    scale: Scale,
    reference: Reference | None,
    alpha: float,
    *,
    contrast: Contrast = DIFFERENCE,
    bounds: tuple[float, float] | None = None,
    exact: ExactLimits | None = None,
    correlation: Array | None = None,
    df: float | None = None,
) -> pd.DataFrame:
    """The tidy table of answers for independent groups, or of their contrasts with a reference group.

    Parameters
    ----------
    keys
        One row for each group.
    labels
        The name and the values of each further key column, such as ``{"at": [60, 70]}``.
    estimate, se
        The answers and their standard errors, with an axis for the groups and then one for each of ``labels``.
    scale, bounds, exact
        As in `tidy`. They describe the answers themselves, and play no part in a contrast.
    reference
        If given, each group is compared with the group that has these values and is otherwise the same.
    alpha
        One minus the confidence level.
    contrast
        How the groups are compared.
    correlation
        The correlation of each answer with that of its reference, where the groups are not independent.
    df
        The degrees of freedom of Student's t, if it replaces the normal distribution.

    Returns
    -------
    DataFrame
        A tidy table with the columns of ``keys`` and ``labels``.

    Examples
    --------
    >>> keys, years, se = pd.DataFrame({"sex": ["F", "M"]}), np.array([[24.0], [21.0]]), np.array([[0.3], [0.4]])
    >>> group_table(keys, {"at": [60]}, years, se, "log", {"sex": "F"}, 0.05).round(2)
      sex  at  estimate   se  lower  upper  pvalue
    0   F  60       0.0  0.0   0.00   0.00     NaN
    1   M  60      -3.0  0.5  -3.98  -2.02     0.0
    """
    rows = keys
    for name, values in labels.items():
        rows = crossed(rows, name, values)
    if reference is None:
        return tidy(rows, estimate, se, scale, alpha, df, bounds=bounds, exact=exact)
    other = reference_rows(keys, reference)
    itself = (other == np.arange(len(keys))).reshape(-1, *[1] * (estimate.ndim - 1))
    value, error = contrast.of_independent(estimate, se, estimate[other], se[other], itself)
    if correlation is not None and correlation.any():
        _, own_slope, reference_slope = contrast.linearised(estimate, estimate[other])
        with np.errstate(all="ignore"):
            shared = np.where(itself, 0, 2 * correlation * own_slope * se * reference_slope * se[other])
            error = np.sqrt(np.maximum(error**2 + shared, 0))
    if contrast.scale == "ratio":
        error = np.where(not_above_zero(keys, estimate, reference), np.nan, error)
    return tidy(rows, value, error, contrast.scale, alpha, df)


def not_above_zero(keys: pd.DataFrame, estimate: Array, reference: Reference) -> Array:
    """Mask of the ratios [group, ...] that have no log, and so no interval, since one of their sides has none."""
    other = reference_rows(keys, reference)
    compared = (other != np.arange(len(keys))).reshape(-1, *[1] * (estimate.ndim - 1))
    return ((estimate <= 0) | (estimate[other] <= 0)) & compared


def reference_rows(keys: pd.DataFrame, reference: Reference) -> Array:
    """For each row of ``keys``, the number of the row that has the values of ``reference`` put in.

    Examples
    --------
    >>> reference_rows(pd.DataFrame({"year": [1, 1, 2, 2], "sex": list("FMFM")}), {"sex": "F"}).tolist()
    [0, 0, 2, 2]
    """
    if keys.columns.empty:
        raise DataError("reference= compares groups, but there is only one.", "Name the columns that make the groups.")
    if not isinstance(reference, Mapping) or not reference:
        example = {keys.columns[0]: keys.iloc[:1, 0].tolist()[0]}
        raise DataError(
            f"reference= must give a value for a grouping column, such as reference={example}.", "Pass it as a dict."
        )
    chosen = np.ones(len(keys), dtype=bool)
    for name, value in reference.items():
        if name not in keys.columns:
            raise DataError(
                f"reference= names {format_value(name)}, which makes no groups.", suggestion(name, keys.columns)
            )
        cells = keys[name].astype(object)
        single = np.asarray(value).ndim == 0
        match = np.array([single and (cell == value or str(cell) == str(value)) for cell in cells])
        if not match.any():
            raise DataError(
                f"{format_value(name)} has no group {format_value(value)}.",
                f"Choose from {format_list(cells.unique(), 12)}.",
            )
        chosen &= match
    others = [name for name in keys.columns if name not in reference]
    block = keys.groupby(others, observed=True).ngroup().to_numpy() if others else np.zeros(len(keys), dtype=np.intp)
    found = np.full(len(keys), -1)
    found[block[chosen]] = np.flatnonzero(chosen)
    if (unmatched := found[block] < 0).any():
        raise DataError(
            f"There is no group with {dict(reference)} to compare with {describe(keys, np.flatnonzero(unmatched))}.",
            "Leave those groups out, or choose another reference.",
        )
    return found[block]
