"""The derivative rules by which NumPy's and SciPy's functions act on jets. A function without a rule is refused."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.gamma import log_gamma_tail
from survmodels.numerics.jet import Jet, NotDifferentiableError, Numeric, Plain, value_of
from survmodels.numerics.special import exprel, log_gamma, log_normal_tail, softplus

Rule: TypeAlias = Callable[..., Numeric]
_ROOT_PI = np.sqrt(np.pi)


def _unary(
    function: Callable[[Array], Array],
    first: Callable[[Array, Array], Array],
    second: Callable[[Array, Array, Array], Plain],
) -> Rule:
    """The rule for ``y = function(x)``, from its derivatives ``first(x, y)`` and ``second(x, y, first)``."""

    def rule(argument: Numeric) -> Numeric:
        x = value_of(argument)
        y = function(x)
        return jet.apply(argument, y, lambda: first(x, y), lambda slope: second(x, y, slope))

    return rule


def _scaled(factor: Plain, values: Array) -> Array:
    """``factor * values``, which is 0 where the factor is, even if the values are infinite."""
    return np.where(factor == 0, 0.0, factor * values)


def _power(base: Numeric, exponent: Numeric) -> Numeric:
    x, p = value_of(base).astype(float), value_of(exponent)
    y = x**p
    with np.errstate(all="ignore"):
        by_base: Plain = 0.0
        by_exponent: Plain = 0.0
        second = {}
        if varies := isinstance(base, Jet) and bool(base.grad):
            by_base, second[0, 0] = _scaled(p, x ** (p - 1)), _scaled(p * (p - 1), x ** (p - 2))
        if isinstance(exponent, Jet) and exponent.grad:
            log = np.log(x)
            by_exponent = _scaled(y, log)
            second[1, 1] = _scaled(by_exponent, log)
            if varies:
                second[0, 1] = _scaled(x ** (p - 1), 1 + p * log)
        return jet.chain(y, (base, exponent), (by_base, by_exponent), second)


def _logaddexp(a: Numeric, b: Numeric) -> Numeric:
    x, y = value_of(a), value_of(b)
    total = np.logaddexp(x, y)
    if not any(isinstance(term, Jet) and term.grad for term in (a, b)):
        return jet.chain(total, (a, b), (0.0, 0.0))
    p, q = special.expit(x - y), special.expit(y - x)
    return jet.chain(total, (a, b), (p, q), {(0, 0): p * q, (0, 1): -p * q, (1, 1): p * q})


def _maximum(a: Numeric, b: Numeric) -> Numeric:
    return jet.where((value_of(a) >= value_of(b)) | np.isnan(value_of(a)), a, b)


def _minimum(a: Numeric, b: Numeric) -> Numeric:
    return jet.where((value_of(a) <= value_of(b)) | np.isnan(value_of(a)), a, b)


def _x_times(log: Rule, x: Numeric, y: Numeric) -> Numeric:
    """``x * log(y)``, which is 0 where x is 0 and the logarithm infinite."""
    with np.errstate(all="ignore"):
        logarithm = log(y)
        return jet.where((value_of(x) == 0) & np.isinf(value_of(logarithm)), 0.0, x * logarithm)


def _log_upper_gamma(shape: Numeric, x: Numeric) -> Numeric:
    positive = value_of(x) != 0
    return jet.where(positive, log_gamma_tail(jet.log(shape), jet.log(jet.where(positive, x, 1.0))))


def _log_beta(a: Numeric, b: Numeric) -> Numeric:
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


UFUNCS: dict[np.ufunc, Rule] = {
    np.negative: operator.neg,
    np.positive: lambda x: x,
    np.reciprocal: jet.reciprocal,
    np.absolute: lambda x: x * np.sign(x.value),
    np.fabs: lambda x: x * np.sign(x.value),
    np.square: lambda x: x * x,
    np.power: _power,
    np.float_power: _power,
    np.sqrt: _unary(np.sqrt, lambda x, y: 0.5 / y, lambda x, y, d: -0.5 * d / x),
    np.cbrt: _unary(np.cbrt, lambda x, y: y / (3 * x), lambda x, y, d: -2 * d / (3 * x)),
    np.hypot: lambda x, y: _power(x * x + y * y, 0.5),
    np.exp: jet.exp,
    np.exp2: lambda x: jet.exp(x * np.log(2)),
    np.expm1: jet.expm1,
    np.log: jet.log,
    np.log2: lambda x: jet.log(x) / np.log(2),
    np.log10: lambda x: jet.log(x) / np.log(10),
    np.log1p: jet.log1p,
    np.logaddexp: _logaddexp,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.sin: _unary(np.sin, lambda x, y: np.cos(x), lambda x, y, d: -y),
    np.cos: _unary(np.cos, lambda x, y: -np.sin(x), lambda x, y, d: -y),
    np.tan: _unary(np.tan, lambda x, y: 1 + y * y, lambda x, y, d: 2 * y * d),
    np.arcsin: _unary(np.arcsin, lambda x, y: (1 - x * x) ** -0.5, lambda x, y, d: x * d**3),
    np.arccos: _unary(np.arccos, lambda x, y: -((1 - x * x) ** -0.5), lambda x, y, d: x * d**3),
    np.arctan: _unary(np.arctan, lambda x, y: 1 / (1 + x * x), lambda x, y, d: -2 * x * d * d),
    np.sinh: _unary(np.sinh, lambda x, y: np.cosh(x), lambda x, y, d: y),
    np.cosh: _unary(np.cosh, lambda x, y: np.sinh(x), lambda x, y, d: y),
    np.tanh: _unary(np.tanh, lambda x, y: np.cosh(x) ** -2.0, lambda x, y, d: -2 * y * d),
    np.arcsinh: _unary(np.arcsinh, lambda x, y: (1 + x * x) ** -0.5, lambda x, y, d: -x * d**3),
    np.arctanh: _unary(np.arctanh, lambda x, y: 1 / (1 - x * x), lambda x, y, d: 2 * x * d * d),
    special.expit: _unary(special.expit, lambda x, y: y * special.expit(-x), lambda x, y, d: -d * np.tanh(x / 2)),
    special.logit: _unary(special.logit, lambda x, y: 1 / (x * (1 - x)), lambda x, y, d: (2 * x - 1) * d * d),
    special.log_expit: lambda x: -softplus(-x),
    special.expm1: jet.expm1,
    special.log1p: jet.log1p,
    special.exprel: exprel,
    special.xlogy: partial(_x_times, jet.log),
    special.xlog1py: partial(_x_times, jet.log1p),
    special.erf: _unary(special.erf, lambda x, y: 2 / _ROOT_PI * np.exp(-x * x), lambda x, y, d: -2 * x * d),
    special.erfc: _unary(special.erfc, lambda x, y: -2 / _ROOT_PI * np.exp(-x * x), lambda x, y, d: -2 * x * d),
    special.ndtr: _unary(special.ndtr, lambda x, y: np.exp(-x * x / 2) / np.sqrt(2 * np.pi), lambda x, y, d: -x * d),
    special.ndtri: _unary(
        special.ndtri, lambda x, y: np.sqrt(2 * np.pi) * np.exp(y * y / 2), lambda x, y, d: y * d * d
    ),
    special.log_ndtr: lambda x: log_normal_tail(-x),
    special.gammaln: log_gamma,
    special.gamma: lambda x: jet.exp(log_gamma(x)) * special.gammasgn(x.value),
    special.digamma: _unary(
        special.digamma, lambda x, y: special.polygamma(1, x), lambda x, y, d: special.polygamma(2, x)
    ),
    special.betaln: _log_beta,
    special.gammainc: lambda shape, x: -jet.expm1(_log_upper_gamma(shape, x)),
    special.gammaincc: lambda shape, x: jet.exp(_log_upper_gamma(shape, x)),
    special.exp1: _unary(special.exp1, lambda x, y: -np.exp(-x) / x, lambda x, y, d: -d * (1 + 1 / x)),
    special.expi: _unary(special.expi, lambda x, y: np.exp(x) / x, lambda x, y, d: d * (1 - 1 / x)),
}
# Tests of the value. Their results are plain, and have no derivative to lose.
_PREDICATES = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.isfinite, np.isinf, np.isnan, np.sign),
}


def apply_ufunc(ufunc: np.ufunc, inputs: Sequence[Numeric]) -> Numeric:
    """A universal function of arguments of which at least one is a jet."""
    if ufunc in _PREDICATES:
        return ufunc(*map(value_of, inputs))
    if ufunc not in UFUNCS:
        raise NotDifferentiableError(f"{ufunc.__name__}()")
    return UFUNCS[ufunc](*(x if isinstance(x, Jet) else np.asarray(x) for x in inputs))


def _where(condition: Array, x: Numeric, y: Numeric) -> Numeric:
    return jet.where(np.asarray(condition, dtype=bool), x, y)


def _select(condlist: Sequence[Array], choicelist: Sequence[Numeric], default: Numeric = 0.0) -> Numeric:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _clip(
    a: Numeric,
    a_min: Numeric | None = None,
    a_max: Numeric | None = None,
    *,
    min: Numeric | None = None,
    max: Numeric | None = None,
) -> Numeric:
    for limit, rule in ((a_min, _maximum), (min, _maximum), (a_max, _minimum), (max, _minimum)):
        a = a if limit is None else rule(a, limit)
    return a


def _sum(a: Jet, axis: int | None = None, *, keepdims: bool = False) -> Jet:
    if axis is None:
        raise NotDifferentiableError("sum() without axis=, which would add up the rows of different people,")
    return a.rearranged(lambda x: np.sum(x, axis=axis, keepdims=keepdims))


def _stack(arrays: Sequence[Numeric], axis: int = 0) -> Jet:
    """`numpy.stack`, after broadcasting, since a predictor may be one number or one for each row."""
    shape = np.broadcast_shapes(*(value_of(x).shape for x in arrays))
    parts = [jet.as_jet(x) for x in arrays]

    def stacked(items: Sequence[Plain]) -> Array:
        return np.stack([np.broadcast_to(x, shape) for x in items], axis)

    def merged(tables: Sequence[Mapping[jet.Key, Array]]) -> dict[jet.Key, Array]:
        return {key: stacked([t.get(key, 0.0) for t in tables]) for table in tables for key in table}

    hess = merged([x.hess or {} for x in parts]) if jet.order_of(*arrays) == 2 else None
    return Jet(stacked([x.value for x in parts]), merged([x.grad for x in parts]), hess)


FUNCTIONS: dict[Callable[..., object], Rule] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.sum: _sum,
    np.stack: _stack,
    np.copy: lambda a: a,
    np.broadcast_to: lambda array, shape: array.rearranged(lambda x: np.broadcast_to(x, shape)),
    np.expand_dims: lambda a, axis: a.rearranged(lambda x: np.expand_dims(x, axis)),
    np.full_like: lambda a, fill_value: np.zeros(a.shape) + fill_value,
}
# Functions that read only the shape of a jet, or test its value.
_INSPECTIONS = {np.shape, np.ndim, np.size, np.zeros_like, np.ones_like, np.isclose, np.allclose}


def apply_function(function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """Any other NumPy function, with a jet among its arguments."""
    if function in _INSPECTIONS:
        return function(*(x.value if isinstance(x, Jet) else x for x in args), **kwargs)
    if function not in FUNCTIONS:
        raise NotDifferentiableError(f"{function.__name__}()")
    return FUNCTIONS[function](*args, **kwargs)
