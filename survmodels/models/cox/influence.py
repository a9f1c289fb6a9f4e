"""How each row moves the jumps of Breslow's baseline, with the coefficients held still."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from survmodels.likelihoods.partial import PartialLikelihood, RiskSums
from survmodels.likelihoods.risk_sets import Span
from survmodels.likelihoods.varying import VaryingSums
from survmodels.numerics.arrays import Array, Matrix
from survmodels.numerics.blocks import row_blocks
from survmodels.prediction.source import Runs, Stretches


@dataclass(frozen=True, eq=False)
class BaselineInfluence:
    """A `JumpInfluence`. A row's death raises one jump, and its being at risk lowers all those in its range.

    The sum over a range is a difference of two running sums. Within a run all jumps have one slope, so a running sum
    is its value where that run begins, plus the slope times a number that is known beforehand. So the features are the
    slope of each run and the running sum before it, and a row has a handful of them.
    """

    likelihood: PartialLikelihood
    sums: RiskSums

    @property
    def spans(self) -> list[Span]:
        return self.likelihood.sets.spans

    @property
    def risk_at_death(self) -> Array:
        return self.sums.risk[self.likelihood.sets.dead]

    @property
    def by_death(self) -> Array:
        """How much each death raises its own jump."""
        sums, slot = self.sums, self.likelihood.sets.slot
        own = (sums.once[0] / self.likelihood.events)[slot]
        return own + self.risk_at_death * sums.twice[1][slot] if self.likelihood.efron else own

    def on(self, runs: Runs) -> tuple[Matrix, Callable[[Array], Array]]:
        sets, sums, spans = self.likelihood.sets, self.sums, self.spans
        stretches = Stretches.of(runs.of_jump)
        stretch, run = stretches.of_slot, stretches.run
        count, shape = len(run), (len(sums.risk), len(run) * (1 + len(spans)))

        entries, totals = [(sets.dead, stretch[sets.slot], self.by_death)], []
        for place, span in enumerate(spans, 1):
            within, total = stretches.split(np.append(0, np.cumsum(sums.twice[0] * span.slot_factor)))
            totals.append(total)
            risk = sums.risk[span.rows] * span.row_factor
            for end, amount in ((span.ranges.high, -risk), (span.ranges.low, risk)):
                if end.any():
                    own = stretch[end]
                    entries += [(span.rows, own, amount * within[end]), (span.rows, place * count + own, amount)]
        kinds = (np.int32 if max(shape) < 2**31 else np.int64,) * 2 + (np.float64,)
        rows, columns, values = (np.concatenate(x, dtype=kind) for *x, kind in zip(*entries, kinds, strict=True))
        del entries

        def to_features(by_run: Array) -> Array:
            zero = np.zeros((1, by_run.shape[1]))
            slopes = np.vstack([by_run, zero])[run]
            before = (np.vstack([zero, np.cumsum(slopes[:-1] * total[:, None], axis=0)]) for total in totals)
            return np.vstack([slopes, *before])

        return sparse.coo_array((values, (rows, columns)), shape=shape).tocsr(), to_features


@dataclass(frozen=True, eq=False)
class VaryingInfluence(BaselineInfluence):
    """Where effects change with time, each term of `SlotRisks` is a way of being at risk.

    If that makes more features than there are rows, each row is a feature, whose slope is its whole influence.
    """

    @property
    def _sums(self) -> VaryingSums:
        assert isinstance(self.sums, VaryingSums)
        return self.sums

    @property
    def spans(self) -> list[Span]:
        return list(self._sums.slot_risks.spans)

    @property
    def risk_at_death(self) -> Array:
        return self._sums.at_death

    def on(self, runs: Runs) -> tuple[Matrix, Callable[[Array], Array]]:
        sets, sums, count = self.likelihood.sets, self._sums, len(self.sums.risk)
        if runs.size * (1 + sums.slot_risks.n_terms) < count and not sums.careful:
            return super().on(runs)

        def to_features(by_run: Array) -> Array:
            out = np.empty((count, by_run.shape[1]))
            for some in row_blocks(out.shape[1], max(4, 500_000 // count)):
                slopes = np.pad(by_run[:, some], ((0, 1), (0, 0)))[runs.of_jump]
                lowered = sums.slot_risks.gathered(slopes * sums.twice[0][:, None], sums.careful)
                out[:, some] = -sums.risk[:, None] * lowered
                out[sets.dead, some] += self.by_death[:, None] * slopes[sets.slot]
            return out

        return sparse.csr_array(sparse.identity(count)), to_features
