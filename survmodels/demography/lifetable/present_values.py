"""Annuities and insurances from a life table: what each age group is worth to those who enter it, summed backwards."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from survmodels.demography.lifetable import within
from survmodels.demography.lifetable.algebra import apply_smooth, backward_sum, exact
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.inference.uncertain import Uncertain, concatenate, stack, where
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.ties import tie_tolerance
from survmodels.prediction.payments import Payments


def present_values(payments: Payments, mortality: Mortality, at: Array) -> Uncertain:
    """[population, 2, point]: the value at each age, and without errors the part of it from the open age group."""
    phase = np.zeros(len(at))
    if payments.step and payments.defer is None:
        phase = ((at - at.min()) / payments.step % 1).round(11) % 1
    sets = [np.flatnonzero(phase == own) for own in np.unique(phase)]
    with np.errstate(over="ignore", invalid="ignore"):
        found = concatenate([_on_common_dates(payments, mortality, at[own]) for own in sets], axis=-1)
    found = found[..., np.argsort(np.concatenate(sets))]
    return where(at >= mortality.end, np.nan, found) if mortality.ends else found


def _on_common_dates(payments: Payments, mortality: Mortality, at: Array) -> Uncertain:
    """For ages whose dates of payment coincide, so that one sweep serves them all."""
    block, rule, youngest = mortality.block, mortality.settings.interpolation, float(at.min())
    schedule = mortality.schedule.ended() if mortality.ends else mortality.schedule
    # In the sweep an immediate annuity also pays at the age of valuation, which is taken off afterwards.
    early = payments.immediate and payments.defer is None
    terms = replace(payments, defer=float(payments.start(youngest)) - early * payments.step)
    start, reach = max(float(terms.start(youngest)), youngest), float(terms.reach(youngest))
    near = np.concatenate([at, schedule.lower])
    reach = min(near[np.abs(near - reach) <= tie_tolerance(near.max())], default=reach)
    fine = schedule.refined(rule, at, start, reach if np.isfinite(reach) else None)

    in_open_group = fine.lower >= schedule.lower[-1]
    paying = (fine.lower >= start) & (fine.lower < reach)
    closed = _in_closed_groups(terms, youngest, fine, rule, paying & ~in_open_group)
    flow = where(paying, where(in_open_group, _in_open_group(terms, youngest, fine, schedule), closed), 0.0)
    flow = flow + terms.last_payment(youngest) * (fine.lower == reach)
    carry = np.exp(-fine.hazard - terms.force * fine.n) * fine.closed

    opens = np.inf if mortality.ends else block.lower[mortality.last_with_deaths][:, None]
    unseen = (fine.lower >= opens) & (reach > opens)
    groups = fine.group(at)
    whole = backward_sum(flow, carry)[:, groups]
    part = backward_sum(exact(np.where(unseen, flow.value, 0)), exact(carry.value)).value[:, groups]
    if early:
        whole = where(payments.count(at) > 0, whole - payments.amount, 0.0)
        part = part - payments.amount * np.broadcast_to(unseen, flow.shape)[:, groups]
    return stack([whole, part], axis=1)


def _in_open_group(terms: Payments, at: float, fine: Schedule, schedule: Schedule) -> Uncertain:
    """The worth of each group of ``fine`` under the constant hazard of the open group of ``schedule``."""
    rate, upper = 1 / schedule.a[:, -1:], np.append(fine.lower[1:], np.inf)
    pieces = np.flatnonzero(fine.lower >= schedule.lower[-1])
    found = jet.as_jet(terms.at_constant_rate(at, fine.lower[pieces], upper[pieces], jet.variables([rate.value], 1)[0]))
    worth = Uncertain(found.value, found.grad[0][..., None] * rate.jacobian)
    worth = where(np.isinf(upper[pieces]) & (rate.value + terms.force <= 0), np.inf, worth)
    return worth[:, np.maximum(np.arange(len(upper)) - pieces[0], 0)]


def _in_closed_groups(terms: Payments, at: float, fine: Schedule, rule: str | None, paying: Array) -> Uncertain:
    """The worth of the ``paying`` groups: one amount for those who live through, and a mean for those who die."""
    k, force = fine.steepness(rule), terms.force
    if not terms.step:
        # Those who die live ``a`` years, as in life expectancy. Their spread only says how much those are discounted.
        def mean_discount(k: Array) -> Array:
            alive = within.still_to_die(rule, k[..., None], within.NODES) * within.WEIGHTS
            return np.asarray((alive * np.exp(-force * np.outer(n, within.NODES))).sum(axis=-1) / alive.sum(axis=-1))

        n = fine.n * paying
        lived = fine.a * apply_smooth(mean_discount, k)
        if terms.kind == "insurance":
            return fine.q * (1 - force * lived)
        return fine.p * (n * special.exprel(-force * n)) + fine.q * lived

    # The number of the first date in each group, and then every date with its group and its place there.
    low, high = (terms.dates_before(at, x) for x in (fine.lower, fine.lower + fine.n))
    low = np.maximum(low, terms.immediate)
    counts = (np.maximum(high - low, 0) * paying).astype(np.intp)
    first = (terms.start(at) + low * terms.step - fine.lower) * paying
    group = np.repeat(np.arange(len(counts)), counts)
    since = first[group] + terms.step * (np.arange(len(group)) - (np.cumsum(counts) - counts)[group])
    discount, u = np.exp(-force * since), np.clip(since / fine.n[group], 0, 1)
    by_group = sparse.csr_array((discount, group, np.arange(len(group) + 1)), shape=(len(group), len(counts)))

    def reached(k: Array) -> Array:
        """The discounted number of dates that are reached by those who die in each group."""
        blocks = row_blocks(len(group), max(1_000_000 // len(k), 1))
        parts = (within.still_to_die(rule, k[:, group[some]], u[some]) @ by_group[some] for some in blocks)
        return sum(parts, np.zeros(k.shape))

    dates = apply_smooth(reached, k)
    if terms.kind == "insurance":  # every date that is reached puts the payment off by a step
        return fine.q * (np.exp(-force * first) + np.expm1(-force * terms.step) * dates)
    return (fine.p * np.bincount(group, discount, len(counts)) + fine.q * dates) * terms.amount
