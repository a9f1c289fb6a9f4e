"""Which expressions a saved fit may hold: columns, plain values and a known list of functions, and nothing else."""

from __future__ import annotations

import ast
from typing import TypeAlias

import numpy as np

from survmodels.data.formula.expression import Expression
from survmodels.data.formula.syntax import called, unparse
from survmodels.data.formula.transforms import TRANSFORMS
from survmodels.data.formula.vocabulary import FUNCTIONS
from survmodels.data.problems import DataError, format_value

PlainValue: TypeAlias = "str | int | float | list[PlainValue | None]"
_NUMPY = {
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "cbrt", "square", "power", "abs", "absolute", "sign"),
    *("floor", "ceil", "round", "rint", "minimum", "maximum", "clip", "where", "isin", "digitize", "mod"),
    *("sin", "cos", "tan", "tanh", "arcsinh", "arctan", "logical_and", "logical_or", "logical_not", "pi", "e", "inf"),
}
_METHODS = {"isin", "between", "clip", "abs", "round", "astype", "dt", "year", "month"}
_SYNTAX = (
    *(ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Compare, ast.cmpop),
    *(ast.UnaryOp, ast.unaryop, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.BitAnd, ast.BitOr, ast.BitXor),
)
_LONGEST = 2_000


def plain_value(value: object) -> PlainValue | None:
    """A number, a text or a flat list of them, as JSON can hold it; else None."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        items = [plain_value(v) for v in value]
        return None if any(v is None or isinstance(v, list) for v in items) else items
    return value if isinstance(value, str | int | float) else None


def _is_number(node: ast.AST, expression: Expression) -> bool:
    """Arithmetic on numbers alone that cannot grow without bound."""
    if isinstance(node, ast.Name):
        return isinstance(plain_value(expression.borrowed.get(node.id)), int | float)
    if isinstance(node, ast.UnaryOp):
        return _is_number(node.operand, expression)
    if isinstance(node, ast.BinOp):
        if isinstance(node.op, ast.Pow):
            power = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
            small = isinstance(power, ast.Constant) and isinstance(power.value, int | float) and power.value <= 20
            return small and isinstance(node.left, ast.Constant) and _is_number(node.left, expression)
        return _is_number(node.left, expression) and _is_number(node.right, expression)
    if isinstance(node, ast.Attribute | ast.Call):
        return getattr(getattr(getattr(node, "func", node), "value", None), "id", "") == "np"
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float)


def _allowed(node: ast.AST, expression: Expression) -> bool:
    if isinstance(node, ast.Attribute):
        return node.attr in (_NUMPY if getattr(node.value, "id", "") == "np" else _METHODS)
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Attribute) or called(node) in {"Q", *FUNCTIONS, *TRANSFORMS}
    if isinstance(node, ast.BinOp):
        on_column = any(called(n) == "Q" or getattr(n, "id", None) in expression.columns for n in ast.walk(node))
        lists = any(isinstance(side, ast.List | ast.Tuple) for side in (node.left, node.right))
        return (on_column and not lists) or _is_number(node, expression)
    return isinstance(node, _SYNTAX)


def check_safe(expression: Expression) -> None:
    """Refuse an expression that could do anything but compute a column. A learned option is never run again."""
    nodes = expression.running_nodes()
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    strange = [
        name
        for name, value in expression.borrowed.items()
        if (name in used and plain_value(value) is None) or name.startswith("_")
    ]
    strange += [unparse(node, expression.code) for node in nodes if not _allowed(node, expression)]
    if strange or len(expression.code) > _LONGEST:
        raise DataError(
            f"A saved fit cannot hold {format_value(expression.code)}, because of "
            f"{format_value((strange or ['its length'])[0])}: "
            "opening a file must run no code. Compute that term as a column before fitting, or use pickle."
        )
