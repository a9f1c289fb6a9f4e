"""The few operations on estimates [population, age] from which every life-table quantity is made."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from survmodels.inference.uncertain import Operand, Uncertain, value_of, where
from survmodels.numerics.arrays import Array


def exact(value: ArrayLike) -> Uncertain:
    """Numbers with an empty Jacobian, for a calculation that needs no standard errors."""
    return Uncertain(value, np.zeros(0))


def safe_ratio(top: Operand, bottom: Uncertain | Array, otherwise: Operand) -> Uncertain:
    """``top / bottom``, or ``otherwise`` where ``bottom`` is zero. One of the two must be `Uncertain`."""
    zero = value_of(bottom) == 0
    return where(zero, otherwise, top / (bottom + zero)) if zero.any() else top / bottom


def clipped(x: Uncertain, low: Array | float, high: Array | float) -> Uncertain:
    """`numpy.clip` with exact limits."""
    inside = np.clip(x.value, low, high)
    return where(inside == x.value, x, inside)


def shifted(x: Uncertain, step: int) -> Uncertain:
    """At each age the value of the next group (``step=1``) or of the one before (-1); zero where there is none."""
    source = np.arange(x.shape[1]) + step
    inside = (source >= 0) & (source < x.shape[1])
    return x[:, np.where(inside, source, 0)] * inside


def backward_sum(flow: Uncertain, carry: Uncertain) -> Uncertain:
    """The sum ``v[x] = flow[x] + carry[x] * v[x + 1]``, from the oldest age down.

    With survival probabilities as ``carry`` this is what someone alive at each age can still expect. It never divides
    by survivors, so it holds where they underflow.
    """
    value, jacobian = flow.value.copy(), flow.jacobian.copy()
    for x in range(value.shape[1] - 2, -1, -1):
        value[:, x] += carry.value[:, x] * value[:, x + 1]
    if jacobian.size:
        jacobian[:, :-1] += value[:, 1:, None] * carry.jacobian[:, :-1]
        for x in range(value.shape[1] - 2, -1, -1):
            jacobian[:, x] += carry.value[:, x, None] * jacobian[:, x + 1]
    return Uncertain(value, jacobian)


def apply_smooth(function: Callable[..., Array], *arguments: Uncertain) -> Uncertain:
    """A smooth elementwise function of estimates of moderate size, with its derivatives by central differences."""
    values, step = [x.value for x in arguments], 1e-5
    jacobian = np.zeros(arguments[0].jacobian.shape[-1])
    for i, x in enumerate(arguments if jacobian.size else ()):
        up, down = (function(*values[:i], x.value + h, *values[i + 1 :]) for h in (step, -step))
        jacobian = jacobian + ((up - down) / (2 * step))[..., None] * x.jacobian
    return Uncertain(function(*values), jacobian)
