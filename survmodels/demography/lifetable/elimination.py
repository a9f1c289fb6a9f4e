"""A schedule after a share of the deaths at each age has been taken away."""

from dataclasses import dataclass, replace

import numpy as np

from survmodels.demography.lifetable.algebra import safe_ratio
from survmodels.demography.lifetable.blocks import Block
from survmodels.demography.lifetable.construction import constant
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.multiplication import multiplied
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.demography.lifetable.separation import graduated, interior
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class Elimination:
    """One call of ``eliminate``: the share of each cause that is kept, the method, and the rule for the new ax.

    A call of ``multiply_hazard`` has the method ``"multiply"``, and its ratios in ``keep``.

    Attributes
    ----------
    errors, log_sd
        A token for each uncertain ratio, and how much its error moves the log of ``keep``, [cause, error].
    """

    keep: Array
    method: str
    ax: str
    errors: tuple[str, ...] = ()
    log_sd: Array | None = None

    @property
    def keeps_end(self) -> bool:
        """Whether a table that ends still does. Those who are saved from a cause may outlive its final year."""
        return self.method == "multiply" or bool((self.keep == 1).all())

    def reordered(self, order: Array) -> "Elimination":
        """The same step for the causes in another order."""
        return replace(self, keep=self.keep[order], log_sd=None if self.log_sd is None else self.log_sd[order])


def eliminated(
    old: Schedule, kept: Uncertain, how: Elimination, block: Block, settings: Settings, *, ends: bool
) -> Schedule:
    """The schedule when the share ``kept`` of each group's deaths remains. ``ends`` says whether ``old`` does."""
    if how.method == "multiply":
        return multiplied(old, kept, ends=ends)
    n, closed = old.n, old.closed
    if how.method == "subtract" or (how.method, how.ax, settings.method) == ("chiang", "chiang", "constant"):
        new = block.construct(old.m * kept, settings)
    else:
        hazard = old.hazard * kept if how.method == "chiang" else -np.log(1 - kept + kept * (old.p + ~closed))
        new = Schedule(old.lower, old.m, hazard, where(closed, old.a, safe_ratio(old.a, kept, np.nan)))
        if how.method == "chiang" and how.ax != "unchanged":
            new = replace(new, a=where(closed, n - (n - old.a) * safe_ratio(kept * old.q, new.q, 1.0), new.a))
        if how.ax == "graduated":
            new = replace(new, a=where(interior(old.lower), graduated(new), new.a))
        new = replace(new, m=old.m * safe_ratio(new.q * old.years, new.years * old.q, 1.0))
    same = (kept.value == 1) & (how.method != "subtract" or (kept.value == 1).all(axis=1, keepdims=True))
    return _select(same, old, new, new.capped & ~np.asarray(old.capped))


def widen_open_group(new: Schedule, old: Schedule, kept: Uncertain, exposure: Array | None) -> tuple[Schedule, Array]:
    """Join an open group that is left without deaths with the groups below it, until it has one.

    The grid stays as it is: the joined groups share one constant hazard, which is what an open group means. Also
    returns the position of the oldest group that still has deaths, or -1 if none has.
    """
    remaining, position = old.m * kept, np.arange(len(old.lower))
    last = np.where(remaining.value > 0, position, -1).max(axis=1)
    tail = (position >= last[:, None]) & (last < position[-1])[:, None]
    if not tail.any():
        return new, last
    weights = ((old.alive.value * old.years.value) if exposure is None else exposure) * tail
    pooled = safe_ratio((remaining * weights).sum(), weights.sum(axis=1), 1.0)
    joined = constant(old.lower, pooled[:, None] * np.ones(len(position)))
    return _select(tail, joined, new, new.capped & ~tail), last


def _select(mask: Array, yes: Schedule, no: Schedule, capped: Array) -> Schedule:
    if not mask.any():
        return replace(no, capped=capped)
    return Schedule(
        no.lower, where(mask, yes.m, no.m), where(mask, yes.hazard, no.hazard), where(mask, yes.a, no.a), capped
    )
