"""The cumulative hazard of a law that gives only its hazard, with derivatives, by quadrature."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np

from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.jet import Numeric, Plain
from survmodels.numerics.time_quadrature import integrate_rates

LogHazard = Callable[[Array, Sequence[Numeric]], Numeric]


def integrate_hazard(
    log_hazard: LogHazard, entry: Array, exit: Array, eta: Sequence[Numeric], breaks: Sequence[Plain]
) -> Numeric:
    """The integral of ``exp(log_hazard)`` over (entry, exit], split at ``breaks``. All arguments are broadcast."""
    values = [jet.value_of(x) for x in eta]
    shape = np.broadcast_shapes(*(np.shape(x) for x in (entry, exit, *values, *breaks)))
    order = jet.order_of(*(x for x in eta if isinstance(x, jet.Jet) and x.grad))
    singles = range(len(eta) if order else 0)
    pairs = list(combinations_with_replacement(singles, 2)) if order == 2 else []

    def flat(x: Plain) -> Array:
        return np.broadcast_to(np.asarray(x, dtype=float), shape).ravel()

    start, stop, edges = flat(entry), flat(exit), [flat(edge) for edge in breaks]
    # Many exits after one entry, as along a survival curve, are integrated from each to the next and added up.
    width = shape[-1] if shape else 0
    if consecutive := width > 1 and all(np.shape(x)[-1:] in ((), (1,)) for x in (entry, *values, *breaks)):
        ends = np.maximum(start, stop).reshape(-1, width)
        ranking = np.argsort(ends, axis=1)
        ends = np.take_along_axis(ends, ranking, axis=1)
        start, stop = np.column_stack([start[::width], ends[:, :-1]]).ravel(), ends.ravel()
    values = [x.reshape(()) if x.size == 1 else flat(x) for x in values]
    out = np.empty((1 + len(singles) + len(pairs), len(start)))
    with np.errstate(all="ignore"):
        for rows in row_blocks(len(start), max(100, 4000 // (1 + len(edges)))):
            cuts = np.sort([start[rows], *(np.clip(e[rows], start[rows], stop[rows]) for e in edges), stop[rows]], 0)
            out[:, rows] = _integrate_block(log_hazard, cuts, [jet.pick(x, rows) for x in values], order, pairs)
    out[:, stop <= start] = 0.0
    out[:, np.isnan(start + stop) | (start < 0)] = np.nan
    if consecutive:
        with np.errstate(all="ignore"):
            running = np.cumsum(out.reshape(len(out), -1, width), axis=2)
        out = np.take_along_axis(running, np.argsort(ranking, axis=1)[None], axis=2)
    total, *derivatives = out.reshape(len(out), *shape)
    if not order:
        return total
    return jet.chain(total, eta, derivatives[: len(eta)], dict(zip(pairs, derivatives[len(eta) :], strict=True)))


def _integrate_block(
    log_hazard: LogHazard, cuts: Array, eta: list[Array], order: int, pairs: list[tuple[int, int]]
) -> Array:
    """The integral and its derivatives in ``eta``, as [channel, row], between ``cuts`` [cut, row]."""
    singles = range(len(eta) if order else 0)

    def rates(rows: Array, times: Array) -> list[Plain]:
        found = log_hazard(times, jet.seeded([jet.pick(x, (rows, None)) for x in eta], order))
        hazard = jet.as_jet(jet.exp(found))
        derivatives = [hazard.grad.get(k, 0.0) for k in singles] + [(hazard.hess or {}).get(p, 0.0) for p in pairs]
        if order and not hazard.value.all():  # where the hazard is 0, its log has no derivatives
            derivatives = [np.where(hazard.value == 0, 0.0, x) for x in derivatives]
        return [hazard.value, *derivatives]

    used = (cuts[1:] > cuts[:-1]) & (cuts[0] >= 0)
    shape = 1 + len(singles) + len(pairs), cuts.shape[1]
    out = integrate_rates(rates, np.nonzero(used)[1], cuts[:-1][used], cuts[1:][used], shape)
    out[:, _lost_to_overflow(log_hazard, cuts[-1], eta)] = np.nan
    return out


def _lost_to_overflow(log_hazard: LogHazard, time: Array, eta: list[Array]) -> Array:
    """The rows whose hazard is 0 at ``time`` only because a formula such as ``z - log(1 + exp(z))`` overflowed.

    Taken at its word, such a hazard would let people live for ever.
    """
    rows = np.flatnonzero(np.broadcast_to(jet.value_of(log_hazard(time, eta)) == -np.inf, time.shape))
    overflows: list[str] = []
    if len(rows):
        with np.errstate(over="call", call=lambda kind, flag: overflows.append(kind)):
            log_hazard(time[rows], [jet.pick(x, rows) for x in eta])
    return rows if overflows else rows[:0]
