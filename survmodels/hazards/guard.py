"""What stands between the package and the formulas of a user's law.

A formula always receives jets and its own copy of the times, so it behaves alike with and without derivatives, and
``+=`` cannot change the caller's arrays. Its result is given the full shape, and its errors name the law.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Real
from typing import TypeVar

import numpy as np

from survmodels.data.problems import DataError
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Jet, NotDifferentiableError, Numeric

L = TypeVar("L")
_USE_NUMPY = (
    "Write it with operators and the elementwise functions of NumPy and scipy.special, such as np.exp for math.exp, "
    "np.where for `if` or for assigning to part of an array, and a + b for np.sum([a, b], axis=0)."
)


def guard_at_time(
    method: Callable[[L, Array, Sequence[Numeric]], Numeric],
) -> Callable[[L, Array, Sequence[Numeric]], Numeric]:
    """Wrap a method of ``(time, eta)``."""

    @wraps(method)
    def guarded(self: L, time: Array, eta: Sequence[Numeric]) -> Numeric:
        return _evaluate(method, self, (time,), eta)

    return guarded


def guard_over_span(
    method: Callable[[L, Array, Array, Sequence[Numeric]], Numeric],
) -> Callable[[L, Array, Array, Sequence[Numeric]], Numeric]:
    """Wrap a method of ``(entry, exit, eta)``."""

    @wraps(method)
    def guarded(self: L, entry: Array, exit: Array, eta: Sequence[Numeric]) -> Numeric:
        return _evaluate(method, self, (entry, exit), eta)

    return guarded


def _evaluate(method: Callable[..., Numeric], law: L, times: Sequence[Array], eta: Sequence[Numeric]) -> Numeric:
    order, name = jet.order_of(*eta), f"{type(law).__name__}.{method.__name__}"
    jets = [jet.as_jet(x, order) for x in eta]
    shape = np.broadcast_shapes(*(np.shape(t) for t in times), *(x.shape for x in jets))
    try:
        result = method(law, *(np.array(t, dtype=float) for t in times), jets)
    except DataError:
        raise
    except NotDifferentiableError as error:
        raise DataError(f"In {name}, {error}.", _USE_NUMPY) from error
    except IndexError as error:
        remedy = f"eta has {len(eta)} entries: x'b, then one for each of the law's parameters. Times have any shape."
        raise DataError(f"{name} raised IndexError: {error}.", remedy) from error
    except (TypeError, ValueError) as error:
        remedy = f"Times and the entries of eta may be arrays of any shape. {_USE_NUMPY}"
        raise DataError(f"{name} raised {type(error).__name__}: {str(error).rstrip('.')}.", remedy) from error
    if not isinstance(result, Jet | np.ndarray | Real) or jet.value_of(result).dtype.kind not in "fiu":
        raise DataError(f"{name} returned {type(result).__name__}.", "It must return one number for each time.")
    if (found := jet.value_of(result).shape) != shape:
        if len(found) > len(shape) or any(a not in (1, b) for a, b in zip(found[::-1], shape[::-1], strict=False)):
            raise DataError(f"{name} returned shape {found}, not {shape}.", "It must return one number for each time.")
        result = result + np.zeros(shape)
    return jet.as_jet(result, order) if order else jet.value_of(result)
