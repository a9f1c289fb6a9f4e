"""Forward-mode automatic differentiation: exact first and second derivatives in a few linear predictors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import EllipsisType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from survmodels.numerics.arrays import Array

Plain: TypeAlias = Array | float  # numbers without derivatives
_Axis: TypeAlias = Array | slice | int | EllipsisType | None
Index: TypeAlias = _Axis | tuple[_Axis, ...]
Key = TypeVar("Key")

# The derivative of a predictor in itself. It is recognised by identity, which saves multiplying by it.
_ONE: Array = np.ones(())
_ONE.flags.writeable = False


class NotDifferentiableError(TypeError):
    """An operation on a jet would have lost its derivatives."""

    def __str__(self) -> str:
        return f"{self.args[0]} cannot carry the derivatives of the parameters"


class Jet(NDArrayOperatorsMixin):
    """An array with its derivatives: ``grad[i]`` in predictor ``i``, and ``hess[i, j]`` for ``i <= j``.

    Derivatives that are zero are absent, and the others need only broadcast against the value, so a formula written
    with jets costs little more than its derivatives written by hand. ``hess`` is None where only first derivatives are
    wanted. Every function in this module also takes plain arrays, and then returns one.

    NumPy's own functions work on jets by the rules in `jet_numpy`. Whatever would drop the derivatives, such as
    ``float()`` or `numpy.asarray`, raises `NotDifferentiableError`. A jet is never changed in place.

    Examples
    --------
    >>> x, y = variables([2.0, 3.0], order=2)
    >>> z = x * x * y
    >>> print(z.value, z.grad[0], z.grad[1], z.hess[0, 0], z.hess[0, 1])
    12.0 12.0 4.0 6.0 4.0
    """

    __slots__ = ("grad", "hess", "value")

    def __init__(self, value: Plain, grad: dict[int, Array], hess: dict[tuple[int, int], Array] | None) -> None:
        self.value: Array = np.asarray(value)
        self.grad, self.hess = grad, hess

    def map(self, linear: Callable[[Array], Array]) -> Jet:
        """Apply a linear map to the value and to every derivative."""
        hess = None if self.hess is None else {k: linear(v) for k, v in self.hess.items()}
        return Jet(linear(self.value), {k: linear(v) for k, v in self.grad.items()}, hess)

    def rearranged(self, linear: Callable[[Array], Array]) -> Jet:
        """`map`, for a map that depends on the shape, so that the derivatives must first be broadcast."""
        return self.map(lambda a: linear(np.broadcast_to(a, self.shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    @property
    def ndim(self) -> int:
        return self.value.ndim

    def sum(self, axis: int | None = None) -> Jet:
        return self.__array_function__(np.sum, (), (self, axis), {})

    def clip(self, min: Numeric | None = None, max: Numeric | None = None) -> Jet:
        return self.__array_function__(np.clip, (), (self, min, max), {})

    def copy(self) -> Jet:
        return self

    def __repr__(self) -> str:
        return f"Jet({self.value}, with derivatives in {sorted(self.grad)})"

    def __getitem__(self, index: Index) -> Jet:
        return self.rearranged(lambda a: a[index])

    def __add__(self, other: Numeric) -> Jet:
        return _chain(self.value + _plain(other), (self, other), (1.0, 1.0))

    def __sub__(self, other: Numeric) -> Jet:
        return _chain(self.value - _plain(other), (self, other), (1.0, -1.0))

    def __rsub__(self, other: Plain) -> Jet:
        return _chain(other - self.value, (self,), (-1.0,))

    def __neg__(self) -> Jet:
        return self.map(np.negative)

    def __mul__(self, other: Numeric) -> Jet:
        theirs = _plain(other)
        return _chain(self.value * theirs, (self, other), (theirs, self.value), {(0, 1): 1.0})

    def __truediv__(self, other: Numeric) -> Jet:
        return self * reciprocal(other)

    def __rtruediv__(self, other: Plain) -> Jet:
        return reciprocal(self) * other

    def __radd__(self, other: Plain) -> Jet:
        return self + other

    def __rmul__(self, other: Plain) -> Jet:
        return self * other

    # As for Python's numbers, ``x += y`` binds the name to a new jet.
    __iadd__, __isub__, __imul__, __itruediv__ = __add__, __sub__, __mul__, __truediv__

    def __pow__(self, other: Numeric) -> Jet:
        return as_jet(self.__array_ufunc__(np.power, "__call__", self, other))

    __ipow__ = __pow__

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        raise NotDifferentiableError("a conversion to a plain number, as by float() or the math module,")

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        raise NotDifferentiableError("a conversion to a plain array, as by np.array() or scipy.stats,")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Numeric:
        arithmetic = _ARITHMETIC.get(ufunc) if method == "__call__" else None
        if arithmetic is not None and not kwargs:
            left, right = inputs
            return arithmetic[0](left, right) if isinstance(left, Jet) else arithmetic[1](right, left)
        (out,) = kwargs.get("out", (None,))[:1]
        in_place = (arithmetic or ufunc is np.power) and isinstance(out, np.ndarray) and out is inputs[0]
        if in_place and list(kwargs) == ["out"]:
            # ``array += jet`` binds the name to a jet. The array cannot hold the result, so it is filled with NaN,
            # lest another name for it go on with the old values.
            result = ufunc(out.copy(), inputs[1])
            if out.dtype.kind == "f" and out.flags.writeable:
                out.fill(np.nan)
            return result
        if method != "__call__" or kwargs:
            called = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
            raise NotDifferentiableError(f"{called}({', '.join(f'{name}=' for name in kwargs)})")
        from survmodels.numerics.jet_numpy import apply_ufunc  # which imports this module

        return apply_ufunc(ufunc, inputs)

    def __array_function__(
        self, function: Callable[..., object], types: Sequence[type], args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> Any:
        from survmodels.numerics.jet_numpy import apply_function  # which imports this module

        return apply_function(function, args, kwargs)


Numeric: TypeAlias = Jet | Array | float
# For each arithmetic function, the method for a jet on the left and for one on the right.
_ARITHMETIC: dict[np.ufunc, tuple[Callable[[Jet, Numeric], Jet], Callable[[Jet, Plain], Jet]]] = {
    np.add: (Jet.__add__, Jet.__radd__),
    np.subtract: (Jet.__sub__, Jet.__rsub__),
    np.multiply: (Jet.__mul__, Jet.__rmul__),
    np.divide: (Jet.__truediv__, Jet.__rtruediv__),
}
# For functions that give a jet for a jet and an array for an array.
N = TypeVar("N", Jet, Array, Numeric)


def variables(values: Sequence[Plain], order: int) -> list[Jet]:
    """The values as independent variables, with derivatives up to ``order``, which is 1 or 2."""
    return [Jet(v, {i: _ONE}, {} if order == 2 else None) for i, v in enumerate(values)]


def seeded(values: Sequence[Plain], order: int) -> list[Numeric]:
    """`variables`, or for order 0 the values as they are."""
    return [*variables(values, order)] if order else [*values]


def as_jet(x: Numeric, order: int = 2) -> Jet:
    """``x`` if it is a jet, and else a constant: a jet of that ``order`` whose derivatives are all zero."""
    return x if isinstance(x, Jet) else Jet(x, {}, {} if order == 2 else None)


def value_of(x: Numeric) -> Array:
    """The value without its derivatives."""
    return x.value if isinstance(x, Jet) else np.asarray(x)


def order_of(*items: Numeric) -> int:
    """The highest order of derivative that any of the items carries."""
    return max((1 + (x.hess is not None) for x in items if isinstance(x, Jet)), default=0)


def _plain(x: Numeric) -> Plain:
    return x.value if isinstance(x, Jet) else x


def _times(factor: Plain, term: Array) -> Array:
    if type(factor) is float and factor == 1.0:
        return term
    return np.asarray(factor) if term is _ONE else factor * term


def _accumulate(into: dict[Key, Array], key: Key, factor: Plain, term: Array) -> None:
    if key not in into:
        into[key] = _times(factor, term)
    elif type(factor) is float and factor == -1.0:
        into[key] = into[key] - term
    else:
        into[key] = into[key] + _times(factor, term)


def _chain(
    value: Plain, args: Sequence[Numeric], first: Sequence[Plain], second: Mapping[tuple[int, int], Plain] = {}
) -> Jet:
    jets = [(a, x) for a, x in enumerate(args) if isinstance(x, Jet)]
    grad: dict[int, Array] = {}
    for a, x in jets:
        for i, slope in x.grad.items():
            _accumulate(grad, i, first[a], slope)
    if jets[0][1].hess is None:
        return Jet(value, grad, None)
    hess: dict[tuple[int, int], Array] = {}
    for a, x in jets:
        for pair, inner in (x.hess or {}).items():
            _accumulate(hess, pair, first[a], inner)
        for b, y in jets:
            if (curvature := second.get((min(a, b), max(a, b)))) is not None:
                for i, slope in x.grad.items():
                    if others := [(j, other) for j, other in y.grad.items() if i <= j]:
                        scaled = _times(curvature, slope)
                        for j, other in others:
                            _accumulate(hess, (i, j), 1.0 if scaled is _ONE else scaled, other)
    return Jet(value, grad, hess)


def chain(
    value: Plain, args: Sequence[Numeric], first: Sequence[Plain], second: Mapping[tuple[int, int], Plain] = {}
) -> Numeric:
    """The chain rule, for a function of ``args`` with the given value, ``first[a]`` and ``second[a, b]``, a <= b."""
    return _chain(value, args, first, second) if any(isinstance(x, Jet) for x in args) else value


def apply(x: N, value: Array, first: Callable[[], Array], second: Callable[[Array], Plain]) -> N:
    """A function of one argument. Its derivatives are computed only if needed; ``second`` is given the first."""
    if not isinstance(x, Jet):
        return value
    if not x.grad:
        return Jet(value, {}, x.hess)
    slope = first()
    return _chain(value, (x,), (slope,), {} if x.hess is None else {(0, 0): second(slope)})


def reciprocal(x: N) -> N:
    y = 1 / value_of(x)
    return apply(x, y, lambda: -y * y, lambda slope: -2 * slope * y)


def exp(x: N) -> N:
    y = np.exp(value_of(x))
    return apply(x, y, lambda: y, lambda slope: y)


def expm1(x: N) -> N:
    return apply(x, np.expm1(value_of(x)), lambda: np.exp(value_of(x)), lambda slope: slope)


def log(x: N) -> N:
    return apply(x, np.log(value_of(x)), lambda: 1 / value_of(x), lambda slope: -slope * slope)


def log1p(x: N) -> N:
    return apply(x, np.log1p(value_of(x)), lambda: 1 / (1 + value_of(x)), lambda slope: -slope * slope)


def where(condition: Array, yes: Numeric, no: Numeric = 0.0) -> Numeric:
    """`numpy.where`. Whatever the other branch holds, even NaN, does not reach the value or the derivatives."""

    def masked(x: Numeric, keep: Array) -> Numeric:
        return x.map(lambda a: np.where(keep, a, 0.0)) if isinstance(x, Jet) else np.where(keep, x, 0.0)

    return masked(yes, condition) + masked(no, ~condition)


def pick(x: N, index: Index) -> N:
    """Some rows of a jet or an array. Scalars stand for all rows."""
    if isinstance(x, Jet):
        return x.map(lambda a: a[index] if np.ndim(a) else a)
    return np.asarray(x)[index] if np.ndim(x) else x


def scatter(x: Numeric, rows: Array, count: int) -> Numeric:
    """The reverse of `pick`: ``count`` zeros, with ``x`` in the given rows."""

    def placed(values: Plain) -> Array:
        out = np.zeros(count)
        out[rows] = values
        return out

    return x.map(placed) if isinstance(x, Jet) else placed(x)
