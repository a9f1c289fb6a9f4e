"""The likelihood when a group of rows shares one frailty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from survmodels.hazards.frailty import Frailty
from survmodels.likelihoods.full import FullLikelihood, at_events, entry_of
from survmodels.likelihoods.rowwise import Basis, RowBlock
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.numerics.special import softplus


class SharedLikelihood(FullLikelihood):
    """The frailty of each ``group`` is integrated out, given that all its members lived to their entry.

    A group with d events, whose cumulative hazards at frailty 1 add up to A before entry and B during follow-up,
    contributes its log hazards and ``log((-1)^d L^(d)(A + B) / L(A))``, with L the Laplace transform. Only rows marked
    ``opens`` count towards A; the others continue someone's follow-up. ``freq`` repeats a row within its group.
    """

    law: Frailty

    def __init__(self, law: Frailty, sizes: Sequence[int]) -> None:
        super().__init__(law, sizes)
        self.own = slice(self.slices[law.first].start, self.size)

    def _hazards(self, piece: RowBlock, params: Array, order: int) -> tuple[Any, Any, Any]:
        eta, values, base = self.eta(piece, params, order)[: self.law.first], piece.values, self.law.base
        entry = entry_of(values)
        before = base.integrated(np.zeros_like(entry), entry, eta) * values["opens"]
        return (
            before,
            base.integrated(entry, values["exit"], eta),
            at_events(base.log_hazard(values["exit"], eta), values["event"]),
        )

    def _groups(self, params: Array, basis: Basis, sample: Sample) -> tuple[jet.Jet, Any]:
        """Each group's term as a jet in (A, B, the frailty's parameters), and the matrix that adds rows by group."""
        group, weight = sample.values["group"], sample.values.get("weight", np.ones(len(sample)))
        members = sparse.csc_array((weight, group, np.arange(len(sample) + 1)))
        spans = self.by_row(sample, basis, lambda piece: np.column_stack(self._hazards(piece, params, 0)[:2]), 2)
        before, during, *own = jet.variables([*(members @ spans).T, *params[self.own]], 2)
        eta: list[jet.Numeric] = [*[0.0] * self.law.first, *own]
        events = np.rint(members @ sample.values["event"]).astype(np.intp)
        return self._events_term(before + during, events, eta) - self.law.marginal_cumulative(
            before, during, eta
        ), members

    def _events_term(self, total: jet.Jet, events: Array, eta: list[Any]) -> Any:
        """``log((-1)^d L^(d) / L)``, which is ``log sum_j c[d, j] z^(j a - d) b^(d - j)`` with ``z = 1 + b total``."""
        index, spread = self.law.mixing(eta)
        log_z, most = jet.log1p(spread * total), int(events.max())
        if self.law.power == 0:
            rising = jet.as_jet(jet.log1p(spread * np.arange(most))).map(lambda a: np.append(0, np.cumsum(a))[events])
            return rising - log_z * events
        counts = np.maximum(events, 1)
        starts, group = np.cumsum(counts) - counts, np.repeat(np.arange(len(events)), counts)
        d, j = counts[group], np.arange(len(group)) - starts[group] + 1
        logs = jet.pick(_log_coefficients(1 - index, np.unique(counts)), _places(np.unique(counts))[d] + j - 1)
        logs = logs + ((1 - index) * j - d) * jet.pick(log_z, group) + jet.log(spread) * (d - j)
        top = np.maximum.reduceat(logs.value, starts)
        summed = jet.exp(logs - top[group]).map(lambda a: np.add.reduceat(np.broadcast_to(a, group.shape), starts))
        return (jet.log(summed) + top) * (events > 0)

    def _linearised(self, piece: RowBlock, hazards: tuple[Any, Any, Any], groups: jet.Jet) -> jet.Jet:
        group = piece.values["group"]
        return hazards[0] * groups.grad[0][group] + hazards[1] * groups.grad[1][group] + hazards[2]

    def evaluate(self, params: Array, basis: Basis, sample: Sample) -> tuple[float, Array, Array]:
        groups, members = self._groups(params, basis, sample)
        slopes = np.empty((2, len(sample), self.size))

        def work(piece: RowBlock) -> tuple[float, Array, Array]:
            hazards = self._hazards(piece, params, 2)
            slopes[:, piece.rows] = self.chained(piece, hazards[0]), self.chained(piece, hazards[1])
            terms = self._linearised(piece, hazards, groups)
            return self.assembled(piece, jet.Jet(hazards[2].value, terms.grad, terms.hess))

        value, score, information = sum_tuples(self.over(sample, basis, work))
        own = np.eye(self.size)[self.own]
        score = score + np.array([groups.grad[k].sum() for k in range(2, 2 + len(own))]) @ own
        chains = [
            members @ slopes[0],
            members @ slopes[1],
            *(np.broadcast_to(e, (members.shape[0], self.size)) for e in own),
        ]
        for (j, k), bend in (groups.hess or {}).items():
            block = (chains[j].T * bend) @ chains[k]
            information = information - (block if j == k else block + block.T)
        return value + groups.value.sum(), score, information

    def scores(self, params: Array, basis: Basis, sample: Sample) -> Array:
        """Scores that add up to the group's; the frailty's own are spread evenly over its rows."""
        groups, members = self._groups(params, basis, sample)
        out = self.by_row(
            sample,
            basis,
            lambda p: self.chained(p, self._linearised(p, self._hazards(p, params, 1), groups)),
            self.size,
        )
        size = members @ np.ones(len(sample))
        for k, place in enumerate(range(self.own.start, self.size), 2):
            out[:, place] = (groups.grad[k] / size)[sample.values["group"]]
        return out

    def expected_events(self, params: Array, basis: Basis, sample: Sample) -> Array:
        """The cumulative hazard times the group's mean frailty given its data."""
        frailty = -self._groups(params, basis, sample)[0].grad[1][sample.values["group"]]
        return frailty * self.by_row(sample, basis, lambda piece: self._hazards(piece, params, 0)[1])


def _places(counts: Array) -> Array:
    """Where the coefficients for each number of events start."""
    out = np.zeros(counts[-1] + 1, dtype=np.intp)
    out[counts] = np.cumsum(counts) - counts
    return out


def _log_coefficients(power: Any, counts: Array) -> Any:
    """``log c[d, 1..d]`` for each d in ``counts``, from ``c[d+1, j] = c[d, j-1] + (d - j a) c[d, j]``."""
    places, size = _places(counts), counts.sum()
    row, out = power * np.zeros(1), power * np.zeros(size)
    for d in range(1, counts[-1] + 1):
        if d in counts:
            out = out + _padded(row, places[d], size - places[d] - d)
        stay = _padded(row + jet.log(d - power * np.arange(1, d + 1)), 0, 1) + np.append(np.zeros(d), -np.inf)
        move = _padded(row, 1, 0)
        both = move + softplus(stay - move)
        row = jet.where(np.arange(d + 1) > 0, both, stay)
    return out


def _padded(x: Any, before: int, after: int) -> Any:
    return x.map(lambda a: np.pad(a, (before, after))) if isinstance(x, jet.Jet) else np.pad(x, (before, after))
