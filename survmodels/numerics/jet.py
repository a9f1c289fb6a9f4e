"""Exact first and second derivatives of a row's contribution in a few linear predictors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from survmodels.numerics.arrays import Array


class Jet:
    """An array with its derivatives: ``grad[i]`` in predictor ``i``, and ``hess[i, j]`` for ``i <= j``.

    Derivatives that are zero are absent, and constant ones are scalars, so a formula written with jets costs little
    more than its derivatives written by hand. ``hess`` is None where only first derivatives are wanted. Every function
    here also takes plain arrays, and then returns one.

    Examples
    --------
    >>> x, y = seeded([2.0, 3.0], order=2)
    >>> z = x * x * y
    >>> z.value, z.grad, z.hess
    (12.0, {0: 12.0, 1: 4.0}, {(0, 0): 6.0, (0, 1): 4.0})
    """

    __slots__ = ("grad", "hess", "value")
    __array_ufunc__ = None  # so that ``array * jet`` reaches __rmul__

    def __init__(self, value: Any, grad: dict[int, Any], hess: dict[tuple[int, int], Any] | None) -> None:
        self.value, self.grad, self.hess = value, grad, hess

    def map(self, linear: Callable[[Any], Any]) -> Jet:
        """Apply a linear map to the value and to every derivative."""
        hess = None if self.hess is None else {k: linear(v) for k, v in self.hess.items()}
        return Jet(linear(self.value), {k: linear(v) for k, v in self.grad.items()}, hess)

    def __add__(self, other: Any) -> Any:
        return chain(self.value + value_of(other), (self, other), (1.0, 1.0))

    def __sub__(self, other: Any) -> Any:
        return chain(self.value - value_of(other), (self, other), (1.0, -1.0))

    def __rsub__(self, other: Any) -> Any:
        return chain(other - self.value, (self,), (-1.0,))

    def __neg__(self) -> Jet:
        return self.map(np.negative)

    def __mul__(self, other: Any) -> Any:
        theirs = value_of(other)
        return chain(self.value * theirs, (self, other), (theirs, self.value), {(0, 1): 1.0})

    def __truediv__(self, other: Any) -> Any:
        return self * _reciprocal(other)

    def __rtruediv__(self, other: Any) -> Any:
        return _reciprocal(self) * other

    __radd__, __rmul__ = __add__, __mul__


def seeded(values: Sequence[Any], order: int) -> list[Any]:
    """The predictors as jets with derivatives up to ``order``; plain for order 0."""
    return [Jet(v, {i: 1.0}, {} if order == 2 else None) for i, v in enumerate(values)] if order else list(values)


def value_of(x: Any) -> Any:
    return x.value if isinstance(x, Jet) else x


def order_of(*items: Any) -> int:
    return max((1 + (x.hess is not None) for x in items if isinstance(x, Jet)), default=0)


def _times(a: Any, b: Any) -> Any:
    if type(a) is float and a == 1.0:
        return b
    return a if type(b) is float and b == 1.0 else a * b


def _add(into: dict[Any, Any], key: Any, factor: Any, term: Any) -> None:
    if key not in into:
        into[key] = _times(factor, term)
    elif type(factor) is float and factor == -1.0:
        into[key] = into[key] - term
    else:
        into[key] = into[key] + _times(factor, term)


def chain(value: Any, args: Sequence[Any], first: Sequence[Any], second: Mapping[tuple[int, int], Any] = {}) -> Any:
    """The chain rule, for a function of ``args`` with the given value, ``first[a]`` and ``second[a, b]``, a <= b."""
    live = [(a, x) for a, x in enumerate(args) if isinstance(x, Jet)]
    if not live:
        return value
    grad: dict[int, Any] = {}
    for a, x in live:
        for i, slope in x.grad.items():
            _add(grad, i, first[a], slope)
    if live[0][1].hess is None:
        return Jet(value, grad, None)
    hess: dict[tuple[int, int], Any] = {}
    for a, x in live:
        for pair, curvature in (x.hess or {}).items():
            _add(hess, pair, first[a], curvature)
        for b, y in live:
            if (bend := second.get((min(a, b), max(a, b)))) is not None:
                for i, slope in x.grad.items():
                    if others := [(j, other) for j, other in y.grad.items() if i <= j]:
                        scaled = _times(bend, slope)
                        for j, other in others:
                            _add(hess, (i, j), scaled, other)
    return Jet(value, grad, hess)


def apply(x: Any, value: Any, first: Callable[[], Any], second: Callable[[Any], Any]) -> Any:
    """A function of one argument. Its derivatives are computed only if needed; ``second`` is given the first."""
    if not isinstance(x, Jet):
        return value
    slope = first()
    return chain(value, (x,), (slope,), {} if x.hess is None else {(0, 0): second(slope)})


def _reciprocal(x: Any) -> Any:
    y = 1 / value_of(x)
    return apply(x, y, lambda: -y * y, lambda slope: -2 * slope * y)


def exp(x: Any) -> Any:
    y = np.exp(value_of(x))
    return apply(x, y, lambda: y, lambda slope: y)


def expm1(x: Any) -> Any:
    return apply(x, np.expm1(value_of(x)), lambda: np.exp(value_of(x)), lambda slope: slope)


def log(x: Any) -> Any:
    return apply(x, np.log(value_of(x)), lambda: 1 / value_of(x), lambda slope: -slope * slope)


def log1p(x: Any) -> Any:
    return apply(x, np.log1p(value_of(x)), lambda: 1 / (1 + value_of(x)), lambda slope: -slope * slope)


def where(condition: Array, yes: Any, no: Any = 0.0) -> Any:
    """`numpy.where`. Whatever the other branch holds, even NaN, leaves no trace."""

    def kept(x: Any, where: Array) -> Any:
        return x.map(lambda a: np.where(where, a, 0.0)) if isinstance(x, Jet) else np.where(where, x, 0.0)

    return kept(yes, condition) + kept(no, ~condition)


def pick(x: Any, index: Any) -> Any:
    """Some rows of a jet or an array. Scalars stand for all rows."""
    return x.map(lambda a: pick(a, index)) if isinstance(x, Jet) else x[index] if np.ndim(x) else x
