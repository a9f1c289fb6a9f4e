"""What a fit found, and the sandwich covariance."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from survmodels.data.partitions import Partitions
from survmodels.data.problems import format_list, warn
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.numerics.newton import Maximum
from survmodels.numerics.ranges import scatter

__all__ = ["ConvergenceWarning"]


@dataclass
class Estimate:
    """``root @ root.T`` is the covariance in use and ``plain_root`` belongs to the inverse information.

    ``working`` is the maximum in the optimiser's coordinates, which residuals need; a saved fit does not keep it.
    """

    params: Array
    root: Array
    plain_root: Array
    llf: float
    settled: bool = True
    runaway: list[str] = field(default_factory=list)
    boundary: list[str] = field(default_factory=list)
    cov_type: str = "nonrobust"
    working: Maximum | None = None
    parts: list[Any] = field(default_factory=list)  # the estimate for each cause, under competing risks

    @classmethod
    def of(cls, found: Maximum, turn: Array, names: list[str], boundary: Any = False) -> Self:
        named, root = np.array(names, dtype=object), turn @ found.cov_factor
        runaway, vanished = (named[found.diverging & flag].tolist() for flag in (np.logical_not(boundary), boundary))
        return cls(turn @ found.point, root, root, float(found.value), found.settled, runaway, vanished, working=found)

    @property
    def converged(self) -> bool:
        return self.settled and not self.runaway

    @property
    def problems(self) -> list[str]:
        out = []
        if self.runaway:
            out.append(
                f"The fit did not converge: the estimate of {format_list(self.runaway, 20)} runs to infinity, as it "
                "does for "
                "a group without events, or where a covariate separates deaths from survivors. Merge or drop that "
                "group or term."
            )
        elif not self.settled:
            out.append(
                "The fit did not converge, so its numbers cannot be used. Raise maxiter=, pass start_params=, or "
                "choose a simpler model: the data may not tell these parameters apart."
            )
        if self.boundary:
            out.append(
                f"The fit ends on the boundary for {format_list(self.boundary)}: the data are described best without "
                "it, so "
                "its estimate stands for an infinite one and its standard error means nothing. The other estimates "
                "are those of the simpler model."
            )
        return out

    def announce(self) -> None:
        for problem in self.problems:
            warn(problem, ConvergenceWarning)

    def dump(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("working", "parts")}

    @classmethod
    def load(cls, saved: Mapping[str, Any], size: int) -> Self:
        arrays = [np.array(saved[k], dtype=float) for k in ("params", "root", "plain_root")]
        roots = [root.reshape(size, -1 if size else 0) for root in arrays[1:]]
        names = ([str(name) for name in saved[k]] for k in ("runaway", "boundary"))
        flags = float(saved["llf"]), bool(saved["settled"])
        return cls(
            arrays[0].reshape(size), roots[0], roots[1], *flags, next(names), next(names), str(saved["cov_type"])
        )


def square_root(covariance: Array) -> Array:
    """``R`` with ``R R'`` the covariance, which may be singular."""
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def sandwich(
    samples: Partitions[Any], scores: Callable[[Any], tuple[Sample, Array]], width: int, cluster: str | None
) -> Array:
    """The factor that turns the plain root into the robust one. ``scores`` are in the plain root's errors."""
    if cluster is None:
        meat = sum_tuples(samples.collect(partial(_row_products, scores)))[0]
    else:
        meat = samples.cluster_products(partial(_cluster_sums, scores, cluster), width)
    return square_root(meat) if np.isfinite(meat).all() else meat


def _row_products(scores: Callable[[Any], tuple[Sample, Array]], part: Any) -> tuple[Array]:
    sample, found = scores(part)
    return ((found.T * (sample.values.get("weight", 1.0) * sample.values.get("prob", 1.0))) @ found,)


def _cluster_sums(scores: Callable[[Any], tuple[Sample, Array]], role: str, part: Any) -> pd.DataFrame:
    sample, found = scores(part)
    codes, labels = pd.factorize(sample.values[role])
    weight = sample.values.get("weight", np.ones(len(codes)))
    return pd.DataFrame(scatter(codes, weight, found, len(labels)), index=np.asarray(labels))


@contextmanager
def progress_line(wanted: bool, name: str) -> Iterator[Callable[[int, float], None] | None]:
    """Reports each Newton step on standard error: on one line in a terminal, else on one line each."""
    start, live = time.monotonic(), sys.stderr.isatty()

    def show(text: str) -> None:
        print(f"\r{text}\x1b[K" if live else text, end="" if live else "\n", file=sys.stderr, flush=True)

    def watch(iteration: int, value: float) -> None:
        show(f"{name}: step {iteration}, log-likelihood {value:.4f}, {time.monotonic() - start:.1f} s")

    if wanted:
        show(f"{name}: looking for start values")
    try:
        yield watch if wanted else None
    finally:
        if wanted and live:
            show("")
