"""The functions that every formula can use."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import patsy

from survmodels.data.columns import spelling
from survmodels.data.dates import years_between
from survmodels.data.problems import DataError


@dataclass
class Categories:
    """What ``C(...)`` returns: values to be read as categories, and how to code them."""

    values: Any
    contrast: Any = None
    levels: Any = None


@dataclass
class Contrast:
    """One of patsy's contrast objects, which refuse to be pickled, as its class and attributes."""

    kind: type
    attributes: dict[str, Any]

    @classmethod
    def of(cls, contrast: Any) -> Any:
        """``contrast`` in a form that can travel; a class or a matrix already can."""
        return cls(type(contrast), vars(contrast)) if type(contrast).__module__.startswith("patsy") else contrast

    def made(self) -> Any:
        contrast: Any = object.__new__(self.kind)
        vars(contrast).update(self.attributes)
        return contrast


def categories(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    if isinstance(data, Categories):
        return Categories(
            data.values, data.contrast if contrast is None else contrast, data.levels if levels is None else levels
        )
    return Categories(data, contrast, levels)


def cut(x: Any, breaks: Any, labels: Any = None, right: bool = False) -> pd.Categorical:
    """Classes below, between and above ``breaks``. A value on a break joins the class above, unless ``right``."""
    edges = np.asarray(breaks, dtype=float)
    if edges.ndim != 1 or not edges.size or not (edges[1:] > edges[:-1]).all():
        raise DataError("cut() needs a list of increasing breaks, as in cut(bmi, [18.5, 25, 30]).")
    edges = edges[np.isfinite(edges)]
    names = [f"{edge:.12g}" for edge in edges]
    below, above = ("<=", ">") if right else ("<", ">=")
    if labels is None:
        labels = [below + names[0], *(f"{a}-{b}" for a, b in pairwise(names)), above + names[-1]]
    elif len(labels) != len(edges) + 1:
        raise DataError(f"cut() with {len(edges)} breaks makes {len(edges) + 1} classes, but got {len(labels)} labels.")
    x = np.asarray(x, dtype=float)
    codes = np.searchsorted(edges, x, side="left" if right else "right")
    return pd.Categorical.from_codes(np.where(np.isfinite(x), codes, -1), list(labels), ordered=True)


def _identity(x: Any) -> Any:
    return x


def _spelt(values: Any) -> pd.Series:
    codes, seen = pd.factorize(values)
    return pd.Series(np.array([spelling(value) for value in seen.tolist()], dtype=object)[codes], dtype=object)


def _combined(*columns: Any) -> Categories:
    """``strata(a, b)``: one category for each combination."""
    first, *others = (np.asarray(c.values if isinstance(c, Categories) else c) for c in columns)
    label = _spelt(first)
    for other in others:
        label = label + ", " + _spelt(other)
    return Categories(label.to_numpy(dtype=object))


CONTRASTS = {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Diff", "Helmert", "Poly")}
FUNCTIONS: dict[str, Any] = {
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
