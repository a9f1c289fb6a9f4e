"""Fine and Gray's risk sets, in which those who died of another cause stay on with a decreasing weight."""

from typing import NamedTuple

import numpy as np

from survmodels.data import limits
from survmodels.likelihoods.observation import Observation, joints
from survmodels.likelihoods.partial import PartialLikelihood, RiskSums
from survmodels.likelihoods.risk_sets import RiskSets, Span
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.ranges import Ranges, scatter
from survmodels.numerics.ties import count_up_to


class CensoringGroup(NamedTuple):
    """The ``rows`` that share one G, and the span over which those of them who died of another cause stay on."""

    rows: Array
    observation: Observation
    staying: Span


class FineGrayRiskSets(RiskSets):
    """After a competing death at T, a row weighs G(t) / G(T), where G is the chance of being under observation.

    That is a factor for the slot times a factor for the row, so the sums stay running sums: one for each ``group`` of
    rows with a G of its own. Where one row of a person ends and the next begins, nobody leaves or enters.
    """

    def __init__(self, sample: Sample, stratum: Array | None, group: Array) -> None:
        super().__init__(rows := sample.follow_up, stratum)
        assert rows.competing is not None
        self.exit, self.weight = rows.exit, sample.weights.filled(len(sample))
        goes_on, follows = joints(rows, sample.units.subject, group, self.tolerance)
        lost = (1 - rows.event - rows.competing) * ~goes_on
        delayed = bool(np.ptp(rows.start[~follows]) > self.tolerance)
        sizes = np.bincount(group)
        limits.check_size(len(sizes) * self.size, limits.CURVE_CELLS, "weights for censoring", "Use fewer groups")
        self.groups = []
        for own in np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1]):
            if len(others := own[rows.competing[own] > 0]):
                observation = Observation(rows[own], self.weight[own], lost[own], delayed, self.tolerance)
                strata = np.zeros(len(others), dtype=np.intp) if stratum is None else stratum[others]
                later = Ranges(self.ranges.high[others], np.searchsorted(self.strata, strata, "right"), self.size)
                at_slots, at_death = np.split(observation.at(np.append(self.times, rows.exit[others])), [self.size])
                self.groups.append(CensoringGroup(own, observation, Span(others, later, 1 / at_death, at_slots)))
        stays_on = np.zeros(len(sample), dtype=bool)
        for _, _, (others, later, _, _) in self.groups:
            stays_on[others] = later.low < later.high
        self.idle = self.idle[~stays_on[self.idle]]

    @property
    def spans(self) -> list[Span]:
        return [*super().spans, *(group.staying for group in self.groups)]

    def totals(self, weights: Array, columns: Array, careful: bool = False) -> tuple[Array, Array]:
        out, dying = super().totals(weights, columns, careful)
        for _, _, (rows, later, row_factor, slot_factor) in self.groups:
            out += (later.totals(weights[rows] * row_factor, columns[rows], careful=careful).T * slot_factor).T
        return out, dying

    def gathered(self, values: Array, careful: bool = False, spared: Array | None = None) -> Array:
        out = super().gathered(values, careful, spared)
        for _, _, (rows, later, row_factor, slot_factor) in self.groups:
            out[rows] += (later.gathered((values.T * slot_factor).T, careful=careful).T * row_factor).T
        return out

    def weight_scores(self, likelihood: PartialLikelihood, sums: RiskSums) -> Array:
        """What each row adds to the score through its influence on the estimate of G; left out with delayed entry.

        As in cmprsk, a group's G counts at the events of that group. Counting it at the others' too would move an
        error by about 1% under heavy censoring.
        """
        out = np.zeros((len(self.exit), likelihood.columns.shape[1] - 1))
        by_slot = np.column_stack([sums.once[0], likelihood.drift(sums)[:, 1:]])
        for own, observation, (others, later, row_factor, slot_factor) in self.groups:
            if (censorings := observation.censorings) is None:
                continue
            times, columns = censorings.times, likelihood.columns[others]
            dead = own[observation.rows.event > 0]
            share = np.bincount(self.ranges.high[dead] - 1, self.weight[dead], self.size) / likelihood.events
            mass, ahead = sums.risk[others] * row_factor * self.weight[others], by_slot * (share * slot_factor)[:, None]

            # A pair of a competing death and a later event depends on the censorings from the one up to the other. So
            # the effect of a censoring time is that of the pairs begun before it, less that of the pairs already ended.
            reach, staying = later.gathered(ahead), later.totals(mass, columns)
            begun = columns[:, 1:] * reach[:, :1] - reach[:, 1:]
            ended = staying[:, 1:] * ahead[:, :1] - staying[:, :1] * ahead[:, 1:]
            changes = scatter(count_up_to(times, self.exit[others], self.tolerance), mass, begun, len(times) + 1)
            changes -= scatter(count_up_to(times, self.times, self.tolerance), np.ones(self.size), ended, len(changes))
            at_risk, lost = censorings.tally(observation.weight)
            effect = np.cumsum(changes[:-1], axis=0) / at_risk[:, None]
            out[own] = -censorings.gathered(effect * (lost / at_risk)[:, None])
            out[own[censorings.dead]] += effect[censorings.slot]
        return out
