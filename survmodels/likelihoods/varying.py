"""Cox's partial likelihood where some effects change with time, without a row for each person and event time.

In slot k a row has the log risk ``x'beta + z'b(k)``. Its exponential is a sum of a few products of a factor for the row
and a factor for the slot, and for each such product the sums over the risk sets are running sums, as without b.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from survmodels.likelihoods.identification import refuse_dependent
from survmodels.likelihoods.partial import PartialLikelihood, RiskSums
from survmodels.likelihoods.risk_sets import RiskSets, Span
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import parallel_map, row_blocks
from survmodels.numerics.exp_products import LARGEST, Block, ExpProducts, Points
from survmodels.numerics.ranges import Ranges, scatter
from survmodels.numerics.whitening import triangle, whitener

_CELLS = 2_000_000  # the most numbers, rows times columns, that one pass gathers


class VaryingDesign(NamedTuple):
    """The covariates of every row in every slot, in working coordinates.

    Those of row i in slot k are the sum over a of ``time[k, a] * columns[i, 1:] @ lift[a]``.

    Attributes
    ----------
    columns : [row, 1 + column], a column of ones and then a nearly orthonormal basis for x and z
    time : [slot, a], a column of ones and then an orthonormal basis for the functions of time
    lift : [a, column, parameter]
    z, to_z : z less its centre, and the part of ``lift[1:]`` that multiplies it, as [a, column of z, parameter]
    centre : for each parameter, what is subtracted from its column of x or z
    whitening : the parameters are this times the working ones
    unmatched : for each effect that varies, whether its column of z is no combination of those of x
    """

    columns: Array
    time: Array
    lift: Array
    z: Points
    to_z: Array
    centre: Array
    whitening: Array
    unmatched: Array

    @classmethod
    def of(cls, fixed: tuple[Array, Array, Array], z: Array, which: Array, g: Array, names: Sequence[str]) -> Self:
        """``fixed`` is x as `standardised` gives it. Effect j is column ``which[j]`` of ``z`` times ``g[slot, j]``."""
        columns, x_centre, x_whitening = fixed
        used, which = np.unique(which, return_inverse=True)
        z, width, size = z[:, used], len(x_centre), len(names)
        mean = z.mean(axis=0)
        on_x = np.linalg.lstsq(columns, z - mean, rcond=None)[0]
        extra, on_extra = _basis(z - mean - columns @ on_x, _noise(z, 1e-8))
        time, on_time = _basis(g - g.mean(axis=0), _noise(g, 1e-11))

        to_z = np.zeros((1 + time.shape[1], len(used), size))
        to_z[:, which, np.arange(width, size)] = np.vstack([g.mean(axis=0), on_time])
        lift = np.vstack([on_x[1:], on_extra]) @ to_z
        lift[0, :width, :width] = np.linalg.inv(x_whitening)
        r = triangle(lift, size)
        refuse_dependent(r, names, centred=False, where=" and at their event times")
        whitening, z_centre = whitener(r, 1), mean + on_x[0]
        return cls(
            np.column_stack([columns, extra]),
            np.column_stack([np.ones(len(g)), time]),
            lift @ whitening,
            Points.of(z - z_centre),
            to_z[1:] @ whitening,
            np.append(x_centre, z_centre[which]),
            whitening,
            (np.linalg.norm(on_extra, axis=0) > 1e-6 * z.std(axis=0))[which],
        )

    def lifted(self, values: Array, slots: Array | slice) -> Array:
        """From ``values`` of `columns`, or sums of them, in these slots to the same of [1, covariates]."""
        out = np.zeros((len(values), 1 + self.lift.shape[2]))
        out[:, 0] = values[:, 0]
        for time, lift in zip(self.time[slots].T, self.lift, strict=True):
            out[:, 1:] += np.dot(values[:, 1:], lift) * time[:, None]
        return out


def _noise(values: Array, share: float) -> Array:
    """For each column, a size below which a change in it is rounding error."""
    return share * values.std(axis=0) + 1e-14 * np.abs(values).max(axis=0) + 1e-300


def _basis(values: Array, noise: Array) -> tuple[Array, Array]:
    """Orthogonal columns with a mean square of 1, and the matrix that makes ``values`` of them up to ``noise``."""
    root = np.sqrt(len(values))
    basis, sizes, turn = np.linalg.svd(values / (noise * root), full_matrices=False)
    real = sizes > 1
    return basis[:, real] * root, sizes[real, None] * turn[real] * noise


@dataclass(frozen=True)
class SlotRisks:
    """Sums between rows and the slots that their ``ranges`` cover, with each pair weighted by ``exp(z'b)``."""

    blocks: list[Block]
    ranges: Ranges

    @cached_property
    def _within(self) -> list[tuple[Block, Ranges]]:
        """Each block with its rows' ranges among its own slots."""
        found = []
        for block in self.blocks:
            before = np.append(0, np.cumsum(np.bincount(block.columns, minlength=self.ranges.size)))
            low, high = before[self.ranges.low[block.rows]], before[self.ranges.high[block.rows]]
            found.append((block, Ranges(low, high, len(block.columns))))
        return found

    @property
    def n_terms(self) -> int:
        return sum(len(block.left) for block in self.blocks)

    @property
    def spans(self) -> Iterator[Span]:
        for rows, slots, left, right in self.blocks:
            ranges = Ranges(self.ranges.low[rows], self.ranges.high[rows], self.ranges.size)
            for of_rows, of_slots in zip(left, right, strict=True):
                yield Span(rows, ranges, of_rows, np.bincount(slots, of_slots, ranges.size))

    def totals(self, weights: Array, columns: Array, careful: bool) -> Array:
        """For each slot, the weighted sum of ``columns`` [row, column] over the rows at risk."""

        def work(item: tuple[Block, Ranges]) -> Array:
            (rows, slots, left, right), ranges = item
            own, weight, total = columns[rows], weights[rows], np.zeros((len(slots), columns.shape[1]))
            for of_rows, of_slots in zip(left, right, strict=True):
                total += ranges.totals(weight * of_rows, own, careful=careful) * of_slots[:, None]
            return total

        out = np.zeros((self.ranges.size, columns.shape[1]))
        for block, total in zip(self.blocks, parallel_map(work, self._within, self._threads), strict=True):
            out[block.columns] += total
        return out

    def gathered(self, values: Array, careful: bool) -> Array:
        """For each row, the weighted sum of ``values`` [slot, column] over the slots in which it is at risk."""

        def work(item: tuple[Block, Ranges]) -> Array:
            (rows, slots, left, right), ranges = item
            own, total = values[slots], np.zeros((len(rows), values.shape[1]))
            for of_rows, of_slots in zip(left, right, strict=True):
                total += ranges.gathered(own * of_slots[:, None], careful=careful) * of_rows[:, None]
            return total

        out = np.zeros((len(self.ranges), values.shape[1]))
        for block, total in zip(self.blocks, parallel_map(work, self._within, self._threads), strict=True):
            out[block.rows] += total
        return out

    @property
    def _threads(self) -> bool:
        return len(self.ranges) > 20_000


@dataclass
class VaryingSums(RiskSums):
    """``risk`` is the part that does not change, and ``slot_risks`` the rest. ``at_death`` is both, at a death."""

    slot_risks: SlotRisks
    at_death: Array


class VaryingLikelihood(PartialLikelihood):
    """The sums in a slot are of the covariates as they are then, so all that follows from those sums is inherited."""

    def __init__(self, sets: RiskSets, design: VaryingDesign, sample: Sample, efron: bool) -> None:
        super().__init__(sets, design.columns, sample, efron)
        self.design, self._times = design, Points.of(design.time[:, 1:])
        self._dead_columns = design.lifted(design.columns[sets.dead], sets.slot)
        self.observed = self.dead_weight @ self._dead_columns

    @property
    def dead_columns(self) -> Array:
        return self._dead_columns

    def predictor(self, beta: Array, rows: slice = slice(None)) -> Array:
        """The part that does not change: the log risk with each function of time at its mean."""
        return super().predictor(self.design.lift[0] @ beta, rows)

    def at_death(self, beta: Array) -> Array:
        eta = self._dead_columns[:, 1:] @ beta
        return eta if self.offset is None else eta + self.offset[self.sets.dead]

    def sums(self, beta: Array) -> VaryingSums:
        sets, design = self.sets, self.design
        b = Points(self._times.values @ (design.to_z @ beta), self._times.codes)
        risk, at_death = self._risks(beta), np.exp(self.at_death(beta))
        if np.isfinite(beta).all() and (table := ExpProducts(design.z, b)).bound < LARGEST:
            slot_risks, careful = SlotRisks(list(table.blocks()), sets.ranges), table.bound > 12
        else:  # a step that the search has to take back
            slot_risks, careful, risk = SlotRisks([], sets.ranges), True, risk * np.nan
        weighted = risk if self.weight is None else risk * self.weight
        at_risk = slot_risks.totals(weighted, self.columns, careful)
        if not careful and (careful := bool(at_risk[:, 0].min() < 1e-8 * at_risk[:, 0].max())):
            at_risk = slot_risks.totals(weighted, self.columns, True)
        dying = scatter(sets.slot, at_death * self.dead_weight, self._dead_columns, sets.size)
        plain = self._with_denominators(risk, design.lifted(at_risk, slice(None)), dying, careful)
        return VaryingSums(**vars(plain), slot_risks=slot_risks, at_death=at_death)

    def exposed(self, sums: RiskSums, values: Array, tied: Array | None) -> Array:
        """For each row, the sum of its risk times ``values`` [slot, column], less that times ``tied`` where it dies."""
        assert isinstance(sums, VaryingSums)
        out = np.empty((len(self.columns), values.shape[1]))
        for some in self._batches(values.shape[1]):
            out[:, some] = sums.slot_risks.gathered(values[:, some], sums.careful) * sums.risk[:, None]
            if tied is not None:
                out[self.sets.dead, some] -= tied[self.sets.slot, some] * sums.at_death[:, None]
        return out

    def _batches(self, count: int) -> list[slice]:
        return row_blocks(count, max(3, _CELLS // len(self.columns)))

    def _hazards(self, sums: RiskSums, time_weights: Array) -> Array:
        """Each row's cumulative hazard under each of ``time_weights`` [slot, column]."""
        tied = sums.once[1][:, None] * time_weights if self.efron else None
        return self.exposed(sums, sums.once[0][:, None] * time_weights, tied)

    def expected(self, sums: RiskSums, time_weight: Array | float = 1.0) -> Array:
        return self._hazards(sums, np.reshape(time_weight, (-1, 1)))[:, 0]

    def derivatives(self, sums: RiskSums, time_weight: Array | float = 1.0) -> tuple[Array, Array]:
        time, lift, x = self.design.time, self.design.lift, self.columns[:, 1:]
        share, second = np.broadcast_to(time_weight, self.sets.size), np.zeros((lift.shape[2],) * 2)
        firsts, others = np.triu_indices(len(lift))
        for some in self._batches(len(firsts)):
            hazards = self._hazards(sums, time[:, firsts[some]] * time[:, others[some]] * share[:, None])
            for a, b, hazard in zip(firsts[some], others[some], hazards.T, strict=True):
                products = (
                    lift[a].T @ np.dot(x.T * (hazard if self.weight is None else hazard * self.weight), x) @ lift[b]
                )
                second += products if a == b else products + products.T
        score = (self.dead_weight * share[self.sets.slot]) @ self.schoenfeld(sums)
        return score, self._less_squared_means(np.pad(second, (1, 0)), sums, time_weight)

    def scores(self, sums: RiskSums) -> Array:
        out = self.exposed(sums, self.drift(sums)[:, 1:], self.drift(sums, 1)[:, 1:] if self.efron else None)
        for hazard, lift in zip(self._hazards(sums, self.design.time).T, self.design.lift, strict=True):
            out -= np.dot(self.columns[:, 1:], lift) * hazard[:, None]
        out[self.sets.dead] += self.schoenfeld(sums)
        return out
