"""The functions that every formula can use."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.columns import spelling
from survmodels.data.dates import years_between
from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array

_T = TypeVar("_T")


@dataclass
class Categories:
    """What ``C(...)`` returns: values to be read as categories, and how to code them."""

    values: ArrayLike | pd.Series
    contrast: Any = None  # whatever patsy takes: a class, an object with its two methods, or a matrix
    levels: Sequence[Hashable] | None = None


@dataclass
class Contrast:
    """One of patsy's contrast objects, which refuse to be pickled, as its class and attributes."""

    kind: type
    attributes: dict[str, object]

    @classmethod
    def of(cls, contrast: _T) -> "Contrast | _T":
        """``contrast`` in a form that can be pickled; a class or a matrix already can."""
        return cls(type(contrast), vars(contrast)) if type(contrast).__module__.startswith("patsy") else contrast

    def made(self) -> object:
        """The contrast object again."""
        contrast: object = object.__new__(self.kind)
        vars(contrast).update(self.attributes)
        return contrast


def categories(
    data: ArrayLike | Categories, contrast: Any = None, levels: Sequence[Hashable] | None = None
) -> Categories:
    """``C(...)``: read ``data`` as categories, perhaps with a contrast and with the levels in a given order."""
    if isinstance(data, Categories):
        return Categories(
            data.values, data.contrast if contrast is None else contrast, data.levels if levels is None else levels
        )
    return Categories(data, contrast, levels)


def cut(
    x: ArrayLike, breaks: ArrayLike, labels: Sequence[Hashable] | None = None, right: bool = False
) -> pd.Categorical:
    """Classes below, between and above ``breaks``. A value on a break joins the class above, unless ``right``."""
    edges = np.asarray(breaks, dtype=float)
    limits.check_size(edges.size, limits.CUT_BREAKS, "breaks in cut()", "Use wider classes, or a spline")
    if edges.ndim != 1 or not edges.size or not (edges[1:] > edges[:-1]).all():
        raise DataError("cut() needs a list of increasing breaks.", "Write them as in cut(bmi, [18.5, 25, 30]).")
    edges = edges[np.isfinite(edges)]
    names = [f"{edge:.12g}" for edge in edges]
    below, above = ("<=", ">") if right else ("<", ">=")
    if labels is None:
        labels = [below + names[0], *(f"{a}-{b}" for a, b in pairwise(names)), above + names[-1]]
    elif len(labels) != len(edges) + 1:
        raise DataError(
            f"cut() with {len(edges)} breaks makes {len(edges) + 1} classes, but got {len(labels)} labels.",
            "Give one for each class.",
        )
    x = np.asarray(x, dtype=float)
    codes = np.searchsorted(edges, x, side="left" if right else "right")
    return pd.Categorical.from_codes(np.where(np.isfinite(x), codes, -1), list(labels), ordered=True)


def _identity(x: _T) -> _T:
    return x


def _as_labels(values: Array) -> pd.Series:
    codes, seen = pd.factorize(values)
    return pd.Series(np.array([spelling(value) for value in seen.tolist()], dtype=object)[codes], dtype=object)


def _combined(*columns: ArrayLike | Categories) -> Categories:
    """``strata(a, b)``: one category for each combination."""
    first, *others = (np.asarray(c.values if isinstance(c, Categories) else c) for c in columns)
    label = _as_labels(first)
    for other in others:
        label = label + ", " + _as_labels(other)
    return Categories(label.to_numpy(dtype=object))


CONTRASTS = {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Diff", "Helmert", "Poly")}
FUNCTIONS: dict[str, Callable[..., object]] = {
    "C": categories,
    "I": _identity,
    "cut": cut,
    "strata": _combined,
    "years_between": years_between,
    **CONTRASTS,
    "abs": abs,
    "round": round,
    "int": int,
    "float": float,
    "bool": bool,
    "str": str,
}
