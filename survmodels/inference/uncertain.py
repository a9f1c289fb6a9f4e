"""A value with its Jacobian: the type through which every number gets its interval."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import EllipsisType
from typing import TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from survmodels.numerics.arrays import Array

_Index: TypeAlias = int | np.integer | slice | Sequence[int] | Array | EllipsisType | None

# For each ufunc, the derivative in each argument, given the arguments and the result.
_SLOPES: dict[np.ufunc, tuple[Callable[..., Array | float], ...]] = {
    np.add: (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    np.subtract: (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    np.multiply: (lambda a, b, y: b, lambda a, b, y: a),
    np.divide: (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    np.power: (lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * np.log(np.where(y == 0, 1.0, a))),
    np.negative: (lambda a, y: -1.0,),
    np.exp: (lambda a, y: y,),
    np.expm1: (lambda a, y: y + 1,),
    np.log: (lambda a, y: 1 / a,),
    np.log1p: (lambda a, y: 1 / (1 + a),),
    np.sqrt: (lambda a, y: 0.5 / y,),
}


class Uncertain(NDArrayOperatorsMixin):
    """An array of estimates with their derivatives in independent errors of unit variance.

    ``jacobian`` has the shape of ``value`` and one more axis, last, for the errors. A covariance enters once, when
    the Jacobian in the parameters is multiplied by a square root of it. From then on arithmetic carries the delta
    method along, and a standard error is the length of a row. A position on the last axis is called an error slot.

    Examples
    --------
    >>> rates = Uncertain.independent([2.0, 5.0], sd=[0.3, 0.4])
    >>> gap = rates[1] - rates[0]
    >>> float(gap.value), float(gap.se)
    (3.0, 0.5)
    """

    __slots__ = ("jacobian", "value")

    def __init__(self, value: ArrayLike, jacobian: ArrayLike) -> None:
        self.value: Array = np.asarray(value, dtype=float)
        jacobian = np.asarray(jacobian, dtype=float)
        self.jacobian: Array = np.broadcast_to(jacobian, (*self.value.shape, jacobian.shape[-1]))

    @classmethod
    def independent(cls, value: ArrayLike, sd: ArrayLike) -> Uncertain:
        """Estimates whose errors are independent along the last axis.

        Leading axes reuse the same error slots, so they must hold populations that are never combined by arithmetic;
        use `beside` to combine two.
        """
        value = np.asarray(value, dtype=float)
        return cls(value, np.asarray(sd, dtype=float)[..., None] * np.eye(value.shape[-1]))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the estimates."""
        return self.value.shape

    @property
    def se(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.einsum("...k,...k->...", self.jacobian, self.jacobian))

    def __repr__(self) -> str:
        return f"Uncertain(value={self.value!r}, se={self.se!r})"

    def __getitem__(self, index: _Index | tuple[_Index, ...]) -> Uncertain:
        index = index if isinstance(index, tuple) else (index,)
        return Uncertain(self.value[index], self.jacobian[(*index, slice(None))])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand, **kwargs: object) -> Uncertain:
        # ``out`` arrives from ``a += b``; a new object is returned, so that shared arrays are never written to.
        if method != "__call__" or set(kwargs) - {"out"} or ufunc not in _SLOPES:
            return NotImplemented
        values = [value_of(x) for x in inputs]
        result = ufunc(*values)
        terms = [
            np.asarray(slope(*values, result))[..., None] * x.jacobian
            for slope, x in zip(_SLOPES[ufunc], inputs, strict=True)
            if isinstance(x, Uncertain)
        ]
        return Uncertain(result, terms[0] if len(terms) == 1 else terms[0] + terms[1])

    def along(self, linear: Callable[[Array, int], Array], axis: int) -> Uncertain:
        """Apply a linear map, written as ``linear(array, axis)``, to value and Jacobian alike."""
        axis %= self.value.ndim
        return Uncertain(linear(self.value, axis), linear(self.jacobian, axis))

    def sum(self, axis: int = -1) -> Uncertain:
        """The sum along an axis of the estimates."""
        return self.along(np.sum, axis)

    def cumsum(self, axis: int = -1, *, reverse: bool = False) -> Uncertain:
        """The running sum along an axis of the estimates; from its end if ``reverse``."""
        if reverse:
            return self.along(lambda a, k: np.flip(np.cumsum(np.flip(a, k), k), k), axis)
        return self.along(np.cumsum, axis)

    def reshape(self, *shape: int) -> Uncertain:
        """The same estimates in another shape."""
        value = self.value.reshape(shape)
        return Uncertain(value, self.jacobian.reshape(*value.shape, self.jacobian.shape[-1]))


# What arithmetic accepts: estimates, or plain numbers, which count as exact.
Operand: TypeAlias = Uncertain | ArrayLike


def value_of(x: Operand) -> Array:
    """The estimates in ``x``, which may be a plain array."""
    return x.value if isinstance(x, Uncertain) else np.asarray(x, dtype=float)


def _as_uncertain(items: Sequence[Operand]) -> list[Uncertain]:
    width = max((x.jacobian.shape[-1] for x in items if isinstance(x, Uncertain)), default=0)
    return [x if isinstance(x, Uncertain) else Uncertain(x, np.zeros(width)) for x in items]


def where(condition: ArrayLike, yes: Operand, no: Operand) -> Uncertain:
    """`numpy.where`; a plain array counts as exact."""
    yes, no = _as_uncertain([yes, no])
    condition = np.asarray(condition)
    return Uncertain(
        np.where(condition, yes.value, no.value), np.where(condition[..., None], yes.jacobian, no.jacobian)
    )


def concatenate(items: Sequence[Operand], axis: int = 0) -> Uncertain:
    """`numpy.concatenate` of estimates that share their errors."""
    parts = _as_uncertain(items)
    axis %= parts[0].value.ndim
    return Uncertain(np.concatenate([x.value for x in parts], axis), np.concatenate([x.jacobian for x in parts], axis))


def stack(items: Sequence[Operand], axis: int = 0) -> Uncertain:
    """`numpy.stack` of estimates that share their errors."""
    parts = _as_uncertain(items)
    axis %= parts[0].value.ndim + 1
    return Uncertain(np.stack([x.value for x in parts], axis), np.stack([x.jacobian for x in parts], axis))


def beside(first: Uncertain, second: Uncertain) -> tuple[Uncertain, Uncertain]:
    """Give estimates from two independent sources separate error slots, so that they can be combined."""

    def padded(x: Uncertain, before: int, after: int) -> Uncertain:
        return Uncertain(x.value, np.pad(x.jacobian, [(0, 0)] * x.value.ndim + [(before, after)]))

    return padded(first, 0, second.jacobian.shape[-1]), padded(second, first.jacobian.shape[-1], 0)
