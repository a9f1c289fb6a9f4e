"""The search for the maximum of a row likelihood: where to start, in which coordinates, and what the end means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from survmodels.data.partitions import Partitions
from survmodels.data.rows import deaths_of
from survmodels.hazards.law import Deaths, Law
from survmodels.likelihoods.identification import products
from survmodels.likelihoods.rowwise import Basis, RowLikelihood, slices_of
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.numerics.newton import Maximum, Objective, inverse_root, maximise

Watch = Callable[[int, float], None] | None


@dataclass
class Search:
    """Newton's method on ``samples``, started from a fit to the ``thin`` ones if there are any.

    Points are in working coordinates; ``turn @ point`` are the parameters that the user sees.
    """

    samples: Partitions[Sample]
    thin: Partitions[Sample] | None
    basis: Basis
    sizes: Sequence[int]
    events: float
    _known: dict[int, tuple[Array, Array, Array]] = field(default_factory=dict)

    @property
    def turn(self) -> Array:
        return block_diag(*(np.eye(n) if t is None else t for n, t in zip(self.sizes, self.basis, strict=True)))

    @property
    def precision(self) -> float:
        """Of standard errors on large data. It keeps fits on Dask and in memory within 1e-7 of each other."""
        return 1e-8 if self.samples.lazy else 5e-8

    def objective(self, likelihood: RowLikelihood, parts: Partitions[Sample]) -> Objective:
        return lambda point: sum_tuples(parts.collect(partial(likelihood.evaluate, point, self.basis)))

    def columns(self, likelihood: RowLikelihood, k: int) -> tuple[Array, Array, Array]:
        """For design ``k``: the inverse of the mean of xx', the mean of x, and the coefficients of a constant."""
        if k not in self._known:
            gram, total, count = sum_tuples(
                (self.thin or self.samples).collect(partial(products, likelihood, self.basis, k))
            )
            root, _ = inverse_root((gram + 1e-12 * np.diag(np.diag(gram) + 1)) / count)
            self._known[k] = root @ root.T, total / count, root @ (root.T @ total) / count
        return self._known[k]

    def run(self, likelihood: RowLikelihood, start: Array, maxiter: int, watch: Watch) -> Maximum:
        """Climb from ``start``, first on the thin samples."""
        if self.thin is not None:
            rough = self.climb(likelihood, self.thin, start, maxiter=20, tolerance=1e-6)
            if rough.converged:
                return self.climb(
                    likelihood, self.samples, rough.point, maxiter=maxiter, watch=watch, precision=self.precision
                )
        return self.climb(likelihood, self.samples, start, maxiter=maxiter, watch=watch)

    def climb(self, likelihood: RowLikelihood, parts: Partitions[Sample], point: Array, **options: Any) -> Maximum:
        view = self.turn[: len(point), : len(point)]
        return maximise(self.objective(likelihood, parts), point, size=self.events, reported=view, **options)


def _moments(sample: Sample) -> Array:
    values = sample.values
    time = values["time"] if "time" in values else values["exit"]
    if "upper" in values:
        time = np.where(np.isfinite(values["upper"]), (time + values["upper"]) / 2, time)
    weight = deaths_of(values) * values.get("weight", 1.0) * (time > 0)
    time, weight = time[weight > 0], weight[weight > 0]
    return np.array([weight @ x for x in (time**0, time, time**2, np.log(time), np.log(time) ** 2)])


def _observed_and_expected(
    likelihood: RowLikelihood, point: Array, basis: Basis, sample: Sample
) -> tuple[float, float]:
    weight = sample.values.get("weight", 1.0)
    return (deaths_of(sample.values) * weight).sum(), (likelihood.expected_events(point, basis, sample) * weight).sum()


def _patterns(likelihood: RowLikelihood, basis: Basis, sample: Sample) -> dict[bytes, tuple[Array, Array, int]]:
    """For each distinct row of the shape's design: that row, the sum of the level's columns, and the count."""
    found: dict[bytes, Any] = {}
    for make in likelihood.pieces(sample)[:4]:
        piece = make().rotated(basis)
        x, z = piece.full(0), piece.full(1)
        _, first, pattern = np.unique(np.sqrt(np.arange(2, 2 + len(z))) @ z, return_index=True, return_inverse=True)
        if len(first) > 200:
            return {b"": (z.mean(axis=1), x.sum(axis=1), len(piece))}
        for j, row in enumerate(first):
            _, total, count = found.get(z[:, row].tobytes(), (None, 0, 0))
            found[z[:, row].tobytes()] = z[:, row].copy(), total + x @ (pattern == j), count + (pattern == j).sum()
    return found


class LawSearch:
    """Fits a law by way of its simpler laws. ``likelihood_of(law)`` makes the likelihood for any of them."""

    def __init__(self, search: Search, likelihood_of: Callable[[Law], RowLikelihood]) -> None:
        self.search, self.likelihood_of, self.slices = search, likelihood_of, slices_of(search.sizes)
        self._held = False
        self._deaths: Deaths | None = None

    @property
    def deaths(self) -> Deaths:
        if self._deaths is None:
            total = np.sum((self.search.thin or self.search.samples).collect(_moments), axis=0)
            count, mean, square, log_mean, log_square = np.divide(total, total[0]) if total[0] else (1, 1, 2, 0, 1)
            sd, log_sd = np.sqrt(max(square - mean**2, 0)), np.sqrt(max(log_square - log_mean**2, 0))
            self._deaths = Deaths(
                count, mean, sd if sd > 1e-6 * mean else mean, log_mean, log_sd if log_sd > 1e-6 else 1
            )
        return self._deaths

    def boundary(self, law: Law, found: Maximum) -> Array:
        """Which runaways are quantities that may truly vanish, and have."""
        mask = np.zeros(len(found.point), bool)
        for k, name in enumerate(law.parameters, 1):
            if name in law.vanishing:
                place = self.slices[k].start
                mask[place] = found.runaway[place] and (name == "log_frailty_index" or found.direction[place] < 0)
        return mask

    def run(self, law: Law, start: Array | None, maxiter: int, watch: Watch) -> Maximum:
        search = self.search
        if start is None and search.thin is not None:
            rough = self._climb(law, search.thin, self._start(law, search.thin), maxiter=25, tolerance=1e-6)
            if rough.converged:
                return self._climb(
                    law, search.samples, rough.point, maxiter=maxiter, watch=watch, precision=search.precision
                )
        self._held = False
        start = self._start(law, search.samples) if start is None else start
        return self._climb(law, search.samples, start, maxiter=maxiter, watch=watch)

    def _start(self, law: Law, parts: Partitions[Sample]) -> Array:
        likelihood, search, point, found = self.likelihood_of(law), self.search, np.zeros(0), []
        if law.simpler is not None:
            first = self._start(law.simpler, parts)
            inner = self._climb(law.simpler, parts, first, maxiter=60, tolerance=1e-8)
            gone = self.boundary(law.simpler, inner)
            # A quantity that vanished gets a new chance, but a frailty without variance has no index to estimate.
            self._held = law.parameters[-1] == "log_frailty_index" and bool(gone[-1])
            point = inner.point if self._held else np.where(gone, first, inner.point)
            found = [
                float(search.columns(likelihood, k)[1] @ point[own])
                for k, own in enumerate(self.slices)
                if own.stop <= len(point)
            ]
        values = law.start(self.deaths, found) if law.parameters else [0.0]
        point = np.concatenate(
            [point, *(v * search.columns(likelihood, k)[2] for k, v in enumerate(values, len(found)))]
        )
        if law.proportional and law.simpler is None:
            observed, expected = sum_tuples(
                parts.collect(partial(_observed_and_expected, likelihood, point, search.basis))
            )
            if 0 < expected < np.inf and observed > 0:
                point[self.slices[0]] += np.log(observed / expected) * search.columns(likelihood, 0)[2]
        return point

    def _climb(self, law: Law, parts: Partitions[Sample], point: Array, **options: Any) -> Maximum:
        likelihood, search = self.likelihood_of(law), self.search
        logs = [k for k, name in enumerate(law.parameters, 1) if name.startswith("log_")]
        means = [search.columns(likelihood, k)[1] for k in logs]
        options["reach"] = lambda step: max(
            (abs(m @ step[self.slices[k]]) / 2 for k, m in zip(logs, means, strict=True)), default=0
        )
        held = self._held and law.parameters[-1] == "log_frailty_index"
        if held:
            options["free"] = np.arange(len(point)) < len(point) - 1
        if law.parameters and law.level_shift(self.deaths, 0.0) is not None:
            found = self._along_ridge(law, likelihood, parts, point, options)
        else:
            found = search.climb(likelihood, parts, point, **options)
        if held:
            found.runaway[-1], found.root[-1, -1] = True, 1e4
        return found

    def _along_ridge(
        self, law: Law, likelihood: RowLikelihood, parts: Partitions[Sample], point: Array, options: Any
    ) -> Maximum:
        """Climb in coordinates in which the level is that at a typical time, which straightens a curved ridge."""
        search, (level, shape) = self.search, self.slices[:2]
        seen = [
            p
            for part in (search.thin or parts).collect(partial(_patterns, likelihood, search.basis))
            for p in part.values()
        ]
        z, totals, counts = map(np.array, zip(*seen, strict=True))
        project = search.columns(likelihood, 0)[0] @ totals.T / counts.sum()
        project += np.outer(search.columns(likelihood, 0)[2] - project.sum(axis=1), counts / counts.sum())
        plain = search.objective(likelihood, parts)

        def moved(at: Array) -> tuple[Array, Array, Array]:
            shift = law.level_shift(self.deaths, jet.seeded([z @ at[shape]], 2)[0])
            real, jacobian = at.copy(), np.eye(len(at))
            real[level] += project @ shift.value
            jacobian[level, shape] = (project * shift.grad[0]) @ z
            return real, jacobian, shift.hess[0, 0]

        def objective(at: Array) -> tuple[float, Array, Array]:
            real, jacobian, bend = moved(at)
            value, score, information = plain(real)
            information = jacobian.T @ information @ jacobian
            information[shape, shape] -= (z.T * (score[level] @ project * bend)) @ z
            return value, score @ jacobian, information

        view = search.turn[: len(point), : len(point)]
        found = maximise(objective, 2 * point - moved(point)[0], size=search.events, reported=view, **options)
        with np.errstate(all="ignore"):
            real, jacobian, _ = moved(found.point)
            return replace(found, point=real, root=jacobian @ found.root)
