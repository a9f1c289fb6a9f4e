"""From a block's observed rates to its schedule and cause shares, with the sampling errors carried along."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from survmodels.demography.lifetable.algebra import safe_ratio
from survmodels.demography.lifetable.blocks import Block
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.elimination import Elimination, eliminated, widen_open_group
from survmodels.demography.lifetable.kannisto import FIRST_AGE, LAST_START
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array


def cause_classes(count: int, weights: Sequence[Array]) -> Array:
    """Number ``count`` causes so that those alike in all ``weights`` share a number.

    The causes of one class need only one column of the Jacobian for each age, which keeps it small.
    """
    if not weights:
        return np.zeros(count, dtype=np.intp)
    return np.unique(np.array(weights), axis=1, return_inverse=True)[1].ravel()


class Mortality:
    """The schedule of a block after smoothing and eliminations, and the share of each cause in it.

    Parameters
    ----------
    classes
        From `cause_classes`. Weights on causes, in eliminations and in `share`, must be equal within a class.
    slots
        A matrix [age, slot] that says which column of the Jacobian (error slot) each age's deaths use, within each
        class: the identity, a part of a wider identity to keep two tables apart, or no columns for values only.
    ratio_errors
        The tokens of the uncertain ratios in ``steps`` that get a column each, after those of the deaths.

    Attributes
    ----------
    last_with_deaths
        For each population, the position of the oldest group that the last elimination left with deaths.
    """

    def __init__(
        self,
        block: Block,
        settings: Settings,
        steps: Sequence[Elimination],
        classes: Array,
        slots: Array,
        ratio_errors: Sequence[str] = (),
    ) -> None:
        self.block, self.settings = block, settings
        self._example = np.unique(classes, return_index=True)[1]
        self._slots = slots
        variance = np.zeros_like(block.rates) if block.variance is None else block.variance
        self._sd = np.sqrt(variance @ (classes[:, None] == np.arange(len(self._example))))
        self._keep, self.eliminated = np.ones(len(classes)), False
        self._ratio_errors, self._log_sd = ratio_errors, np.zeros((len(classes), len(ratio_errors)))
        self.ends = block.ends  # until an elimination lets people outlive the final year
        self._pools: list[tuple[Array, Array]] = []
        m = self._observed(self._keep, self._log_sd)
        if block.smoother is not None and block.exposure is not None:
            self._pools = [_old_age_pool(block.lower, m.value, block.exposure, block.smoother.replaced)]
            m = block.smoother.apply(block.lower, m)
        self.schedule = block.construct(m, settings)
        self.last_with_deaths = np.full(len(block.members), len(block.lower) - 1)
        for step in steps:
            self.eliminate(step)

    @property
    def end(self) -> float:
        """The age that no one reaches; infinite if the last group is open."""
        return float(self.block.lower[-1]) + 1 if self.ends else np.inf

    @property
    def closes(self) -> bool:
        """Whether there is a final year, and a rule of interpolation that can spread its deaths within it."""
        return self.ends and self.settings.interpolation in (None, "uniform")

    def to_the_end(self) -> Schedule:
        """The schedule for a question that looks inside the last group, with one group more if it `closes`."""
        return self.schedule.ended() if self.closes else self.schedule

    def _observed(self, weights: Array, log_sd: Array) -> Uncertain:
        jacobian = (self._sd * weights[self._example])[..., None] * self._slots[:, None, :]
        shape = (*jacobian.shape[:2], jacobian.shape[2] * jacobian.shape[3])
        jacobian = jacobian.reshape(shape)
        if (borrowed := self.block.borrowed) is not None:  # such a block has one cause, and errors that its ages share
            jacobian = borrowed.factor @ (weights[0] * self._slots[: borrowed.factor.shape[2]])
        if log_sd.size:
            jacobian = np.concatenate([jacobian, self.block.rates @ (weights[:, None] * log_sd)], axis=2)
        return Uncertain(self.block.rates @ weights, jacobian)

    def _pooled(self, weights: Array, log_sd: Array) -> Uncertain:
        rate = self._observed(weights, log_sd)
        for cells, pool in self._pools:
            rate = where(cells, (rate * pool).sum()[:, None], rate)
        return rate

    def share(self, weights: Array, otherwise: float = 0.0, log_sd: Array | float = 0.0) -> Uncertain:
        """The share of each group's deaths that the weighted causes have; ``otherwise`` in a group without deaths.

        ``log_sd`` [cause, ratio error] holds the errors of the logs of the weights.
        """
        part = self._pooled(weights * self._keep, self._log_sd + log_sd)
        return safe_ratio(part, self._pooled(self._keep, self._log_sd), otherwise)

    def eliminate(self, step: Elimination) -> None:
        """Apply an elimination in place."""
        log_sd = np.zeros_like(self._log_sd)
        if step.log_sd is not None and log_sd.size:
            log_sd = step.log_sd @ np.array([[own == error for error in self._ratio_errors] for own in step.errors])
        old, kept = self.schedule, self.share(step.keep, 1.0, log_sd)
        new = eliminated(old, kept, step, self.block, self.settings, ends=self.ends)
        self.schedule, self.last_with_deaths = widen_open_group(new, old, kept, self.block.exposure)
        self._keep, self.eliminated = self._keep * step.keep, True
        self._log_sd, self.ends = self._log_sd + log_sd, self.ends and step.keeps_end
        offset = np.arange(len(old.lower)) - self.last_with_deaths[:, None]
        if (offset > 0).any():
            self._pools = [*self._pools, (offset > 0, offset == 0)]

    def without(self, step: Elimination) -> Mortality:
        """The same populations, with the same errors, after one more elimination."""
        other = copy.copy(self)
        other.eliminate(step)
        return other


def _old_age_pool(lower: Array, m: Array, exposure: Array, replaced: Array) -> tuple[Array, Array]:
    """Smoothed groups from age 95, and those without deaths, take their cause shares from the oldest ages together."""
    oldest = exposure * (lower >= LAST_START)
    pool = np.where((oldest * m).any(axis=1, keepdims=True), oldest, exposure * (lower >= FIRST_AGE))
    return replaced & ((m == 0) | (lower >= LAST_START)), pool
