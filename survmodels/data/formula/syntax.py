"""What can be told of a Python expression from its syntax tree alone."""

import ast
import keyword
import math
import operator
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from survmodels.data.problems import DataError, format_value

_ARITHMETIC: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: math.pow,
    ast.LShift: lambda a, b: a * math.pow(2, b),
}
_ELEMENTWISE = (
    *(ast.Name, ast.Load, ast.Constant, ast.Attribute, ast.Call),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def parse(code: str) -> ast.expr:
    """The syntax tree of one expression."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_long(code) from None
    except (SyntaxError, ValueError):
        raise DataError(
            f"{format_value(code)} is not a valid expression.",
            "Write a column name with spaces or symbols as Q('my name').",
        ) from None


def is_name(code: str) -> bool:
    """Whether the code is one name, which Python would read as it is spelt."""
    return code.isascii() and code.isidentifier() and not keyword.iskeyword(code)


def unparse(node: ast.AST, code: str) -> str:
    """The text of a ``node`` of ``code``."""
    try:
        return ast.unparse(node)
    except RecursionError:
        raise too_long(code) from None


def too_long(code: str) -> DataError:
    return DataError(f"{format_value(code)} has too many operations in a row.", "Compute it as a column first.")


def called(node: ast.AST) -> str | None:
    """The name of the function, if ``node`` is a call such as ``f(x)``."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def column_read(node: ast.AST) -> list[Hashable]:
    """The name of the column, if a resolved ``node`` is the look-up of one; otherwise nothing."""
    match node:
        case ast.Subscript(value=ast.Name(id="_column"), slice=ast.Constant(value=name)):
            return [name]
    return []


def columns_read(*trees: ast.AST) -> list[Hashable]:
    """The columns that are looked up anywhere in resolved ``trees``."""
    return list(dict.fromkeys(name for tree in trees for node in ast.walk(tree) for name in column_read(node)))


def bound_names(nodes: Sequence[ast.AST]) -> set[str]:
    """Names that a lambda or a comprehension makes for itself."""
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return stored | {n.arg for n in nodes if isinstance(n, ast.arg)}


def is_elementwise(tree: ast.AST, functions: set[str]) -> bool:
    """Whether there are only operators, NumPy's elementwise functions and calls of ``functions``."""
    for node in ast.walk(tree):
        if not isinstance(node, _ELEMENTWISE) or isinstance(node, ast.MatMult | ast.In | ast.NotIn):
            return False
        if isinstance(node, ast.Attribute):
            function = getattr(np, node.attr, None) if getattr(node.value, "id", "") == "np" else None
            if not isinstance(function, np.ufunc) or function.signature:
                return False
        elif isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute) and called(node) not in functions:
            return False
    return True


def check_powers(nodes: Sequence[ast.AST], code: str) -> None:
    """Refuse ``x^2``, and a power such as ``9**9**9``, which Python would work out to its last digit."""
    known: dict[ast.AST, float] = {}
    for node in reversed(nodes):  # in reverse order of `ast.walk`, operands come before their operation
        try:
            match node:
                case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                    raise DataError(f"In {format_value(code)}, ^ is not a power.", "Write ** instead.")
                case ast.Constant(value=int() as value):
                    known[node] = float(value)
                case ast.UnaryOp(op=ast.USub(), operand=operand) if operand in known:
                    known[node] = -known[operand]
                case ast.BinOp(left, op, right) if left in known and right in known and type(op) in _ARITHMETIC:
                    if known[right] >= 0 or not isinstance(op, ast.Pow):
                        known[node] = _ARITHMETIC[type(op)](known[left], known[right])
        except OverflowError:
            raise DataError(f"{format_value(code)} holds a number beyond 1e308.", "Check its powers.") from None


def count_booleans(tree: ast.expr, *, logical: bool) -> None:
    """Put ``_count(...)`` around the operands of sums, differences and signs, so that True counts as 1.

    NumPy reads ``a + b`` of booleans as "or", and pandas ``-a`` as "not". A sum stays an "or" where only a truth value
    can be meant: under ``&``, ``|`` and ``~``, and at the top if ``logical``.
    """
    pending: list[tuple[ast.AST, bool]] = [(tree, logical)]
    while pending:
        node, truth = pending.pop()
        op = getattr(node, "op", None)
        truth = isinstance(op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert) or (
            truth and (isinstance(op, ast.Add | ast.Mult) or called(node) == "_own_I")
        )
        pending += [(child, truth) for child in ast.iter_child_nodes(node)]
        if truth:
            continue
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Div() | ast.Pow()):
                node.left, node.right = _counted(node.left), _counted(node.right)
            case ast.UnaryOp(op=ast.USub()):
                node.operand = _counted(node.operand)
            case ast.Call(func=ast.Attribute(attr="add" | "sub" | "subtract" | "negative")):
                node.args = [_counted(argument) for argument in node.args]


def _counted(node: ast.expr) -> ast.expr:
    """A sum is a number already, and leaving it bare keeps a long one from growing deeper."""
    is_sum = isinstance(getattr(node, "op", None), ast.Add | ast.Sub)
    return node if is_sum or isinstance(node, ast.Constant | ast.Starred) else call("_count", node)
