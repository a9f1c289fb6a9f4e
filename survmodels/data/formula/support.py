"""Where the fitted rows lie: the range of each covariate, and which covariates are made from others."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.formula.covariates import Covariates
from survmodels.data.partitions import Partitions
from survmodels.data.rows import WeightedRows
from survmodels.numerics.arrays import Array

_ROWS = 5_000  # in which relations are looked for
_MOST_COLUMNS = 60
_MOST_FOR_PRODUCTS = 25


@dataclass(frozen=True)
class Support:
    """``ranges`` has the least and greatest value of columns that enter as numbers.

    Each of ``linked`` is a set of columns that are tied to each other, like a value and its square.
    """

    ranges: dict[Hashable, tuple[float, ...]] = field(default_factory=dict)
    linked: list[tuple[Hashable, ...]] = field(default_factory=list)

    @classmethod
    def of(cls, covariates: Covariates, parts: Partitions[WeightedRows], count: int) -> Support:
        """From ``count`` rows in all."""
        factors = [*covariates.factors.values(), *([covariates.stratum] if covariates.stratum else [])]
        used = {name for factor in factors for name in factor.expression.columns}
        as_numbers = {name for factor in factors if factor.levels is None for name in factor.expression.columns}
        columns = [name for name in covariates.columns if name in used]
        measured = [name for name in columns if name in as_numbers]
        related = columns if 1 < len(columns) <= _MOST_COLUMNS else []
        if not measured and not related:
            return cls()
        found = parts.collect(partial(_look, measured, related, -(-count // _ROWS)))
        ends = {name: [end for own, _ in found for end in own.get(name, ())] for name in measured}
        ranges = {name: (min(values), max(values)) for name, values in ends.items() if values}
        some = [rows for _, rows in found if len(rows)]
        return cls(dict(ranges), _linked(some[0] if len(some) == 1 else pd.concat(some)) if related else [])

    def rounded(self) -> Support:
        """With each range widened to round numbers, so that it shows nobody's measurement."""

        def widened(low: float, high: float) -> tuple[float, float]:
            digits = 1 - int(np.floor(np.log10(high - low or abs(high) or 1)))
            return float(np.floor(low * 10.0**digits) / 10.0**digits), float(
                np.ceil(high * 10.0**digits) / 10.0**digits
            )

        return Support({name: widened(*ends) for name, ends in self.ranges.items()}, self.linked)

    def far_outside(self, name: Hashable, values: Array) -> Array:
        """Those of ``values`` that lie beyond the fitted ones by more than half their range."""
        low, high = self.ranges[name]
        reach = (high - low) / 2 * (1 + 1e-9)
        return values[(values < low - reach) | (values > high + reach)]


def _look(
    measured: Sequence[Hashable], related: Sequence[Hashable], step: int, rows: WeightedRows
) -> tuple[dict[Hashable, tuple[float, float]], pd.DataFrame]:
    ranges = {}
    for name in measured:
        if len(rows) and (values := rows.frame[name]).dtype.kind in "biuf":
            array = values.to_numpy(dtype=float)
            ranges[name] = float(array.min()), float(array.max())
    return ranges, rows.frame.iloc[::step][list(related)] if related else pd.DataFrame()


def _linked(frame: pd.DataFrame) -> list[tuple[Hashable, ...]]:
    codes = {name: pd.factorize(values)[0] for name, values in frame.items()}
    numbers = {name: values.to_numpy(dtype=float) for name, values in frame.items() if values.dtype.kind in "biuf"}
    pairs: list[tuple[Hashable, ...]] = []
    for source, values in numbers.items():
        order = np.argsort(values)
        tied = np.diff(values[order]) == 0
        for name in codes:
            if name == source or (name, source) in pairs:
                continue
            if _follows(tied, codes[name][order], numbers[name][order] if name in numbers else None):
                pairs.append((source, name))
    flags = {name: values for name, values in numbers.items() if np.isin(values, (0, 1)).all()}
    for (a, one), (b, other) in combinations(flags.items(), 2):  # the dummies of one category exclude each other
        if not one @ other and one.sum() * other.sum() > 10 * len(frame) and not {(a, b), (b, a)} & set(pairs):
            pairs.append((a, b))
    numbers |= {name: code * 1.0 for name, code in codes.items() if name not in numbers and code.max() == 1}
    if not 3 <= len(numbers) <= _MOST_FOR_PRODUCTS or len(frame) < 20:
        return pairs
    logs = {name: np.log(values) for name, values in numbers.items() if values.min() > 0}
    triples = {frozenset(names): names for names in (*_products(numbers, 1e-3), *_products(logs, 2e-2))}
    return pairs + list(triples.values())


def _follows(tied: Array, codes: Array, values: Array | None) -> bool:
    """Whether a column, put in the order of another, is a class or a smooth function of it, beyond all chance."""
    changes = np.diff(codes) != 0
    if (changes & tied).any():
        return False
    counts = np.bincount(codes)
    if values is not None and changes.sum() >= 20:
        return bool(np.count_nonzero(np.diff(np.sign(np.diff(values)[changes]))) <= 2)
    # Of all the orders of these values, the share in which equal ones stand together.
    log_chance = special.gammaln(counts + 1).sum() + special.gammaln(len(counts) + 1) - special.gammaln(len(codes) + 1)
    return bool(changes.sum() == len(counts) - 1 and log_chance < -14)


def _products(numbers: dict[Hashable, Array], tolerance: float) -> Iterator[tuple[Hashable, ...]]:
    """Columns a, b and c for which c is a sum of multiples of a, b and their product, and needs both."""
    names = [name for name, values in numbers.items() if (values != np.median(values)).sum() >= 5]
    if len(names) < 3:
        return
    x = np.array([numbers[name] - numbers[name].mean() for name in names])
    x /= np.linalg.norm(x, axis=1)[:, None]
    alike = np.abs(x @ x.T) > 0.998
    for a, b in combinations(range(len(names)), 2):
        product = x[a] * x[b] - np.mean(x[a] * x[b])
        basis = np.array([x[a], x[b], product / (np.linalg.norm(product) or 1)])
        shares = basis @ x.T
        explained = np.sum(shares * (np.linalg.pinv(basis @ basis.T, 1e-10, hermitian=True) @ shares), axis=0)
        for c in np.flatnonzero((1 - explained < tolerance**2) & ~alike[a] & ~alike[b]):
            yield names[a], names[b], names[c]
