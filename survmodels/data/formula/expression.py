"""One Python expression of a formula: which columns it reads, and its value on a frame."""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import unicodedata
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property, partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.formula.transforms import TRANSFORMS, State, Tally, tensor
from survmodels.data.formula.vocabulary import FUNCTIONS
from survmodels.data.problems import DataError, format_value, suggestion
from survmodels.data.tables import numbers
from survmodels.numerics.arrays import Array

# Methods and functions with which an expression deals with missing values itself.
_FILLERS = {
    "isna",
    "notna",
    "isnull",
    "notnull",
    "fillna",
    "isnan",
    "isfinite",
    "nan_to_num",
    "fmin",
    "fmax",
    "combine_first",
}


def parse(code: str) -> ast.expr:
    """The syntax tree of one expression."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise DataError(
            f"{format_value(code)} is not a valid expression.",
            "Write a column name with spaces or symbols as Q('my name').",
        ) from None


def called(node: ast.AST) -> str | None:
    """The name of the function, if ``node`` is a call such as ``f(x)``."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def quoted(name: Hashable) -> str:
    """The code that stands for a column."""
    return f"Q({name!r})"


class Expression:
    """Code, with every name in it resolved as a column, a function of the vocabulary or a value of the caller's.

    Parameters
    ----------
    code : str
        A Python expression, such as ``"np.log(bmi)"``.
    columns : collection
        The columns of the data. They go before variables, except for a name that is being called.
    scope : mapping
        The caller's variables. Those that the code uses are kept in ``borrowed``.

    Attributes
    ----------
    columns, filled : list
        The columns that the code reads, and those of them whose missing values it deals with itself.
    transforms, states : list
        Its calls of stateful transforms, innermost first, and what each has learned so far.
    is_column, name
        Whether the code is one bare column, and the name of that column or else the code.
    """

    def __init__(self, code: str, columns: Collection[Hashable], scope: Mapping[str, object]) -> None:
        self.code = code
        self.columns: list[Any] = []
        self.borrowed: dict[str, Any] = {}
        self.transforms: list[ast.Call] = []  # innermost first
        self.states: list[State] = []
        self._own_names = _bound_names(tree := parse(code))
        self._syntax = {getattr(n, "attr", type(getattr(n, "op", None))) for n in ast.walk(tree)}
        self._uses_methods = any(
            isinstance(n, ast.Attribute) and getattr(n.value, "id", "") != "np" for n in ast.walk(tree)
        )
        if any(
            isinstance(n, ast.BinOp) and isinstance(n.op, ast.BitXor) and isinstance(n.right, ast.Constant)
            for n in ast.walk(tree)
        ):
            raise DataError(f"In {format_value(code)}, ^ is not a power.", "Write ** instead.")
        self._tree = self._resolve(tree, columns, scope)
        fills = [n for n in ast.walk(self._tree) if isinstance(n, ast.Call) and getattr(n.func, "attr", "") in _FILLERS]
        self.filled = [name for call in fills for n in ast.walk(call) for name in _column_read(n)]
        self.is_column = bool(_column_read(self._tree))
        self.name = str(self.columns[0]) if self.is_column else code

    def _resolve(
        self, node: Any, columns: Collection[Hashable], scope: Mapping[str, object], role: str = ""
    ) -> ast.expr:
        """The tree with columns as look-ups and stateful transforms as calls of what they will learn."""
        function = called(node)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._column(node.args[0].value, columns)
        if isinstance(node, ast.Name):
            return self._name(node, columns, scope, role)
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(node, field, [self._resolve(c, columns, scope) if isinstance(c, ast.AST) else c for c in child])
            elif isinstance(child, ast.AST) and not (field == "func" and function in TRANSFORMS):
                setattr(node, field, self._resolve(child, columns, scope, field))
        if function in TRANSFORMS:
            if not node.args:
                raise DataError(f"{function}() in {format_value(self.code)} needs a column as its first argument.")
            if function == "te":
                node.args = [ast.Call(ast.Name("_tensor", ast.Load()), node.args, [])]
            self.transforms.append(node)
            return ast.Call(ast.Name(f"_learned{len(self.transforms) - 1}", ast.Load()), node.args[:1], [])
        return node

    def _name(self, node: ast.Name, columns: Collection[Hashable], scope: Mapping[str, object], role: str) -> ast.expr:
        name = node.id
        if name in self._own_names or (name == "np" and role == "value"):
            return node
        if role != "func" and name in columns:
            return self._column(name, columns)
        # Python normalises identifiers, so that a micro sign arrives as a Greek mu.
        for other in columns if role != "func" and not name.isascii() else ():
            if unicodedata.normalize("NFKC", str(other)) == name:
                return self._column(other, columns)
        if name in FUNCTIONS and (role == "func" or name not in scope):
            return node
        if name in scope and (role == "value" or not isinstance(scope[name], ModuleType)):
            value = scope[name]
            self.borrowed[name] = copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value
        elif role == "func" and hasattr(builtins, name):
            self.borrowed[name] = getattr(builtins, name)
        elif role == "func":
            hint = f"Write np.{name}." if hasattr(np, name) else suggestion(name, [*FUNCTIONS, *TRANSFORMS, "offset"])
            raise DataError(f"There is no function {name}() for {format_value(self.code)}.", hint)
        else:
            return self._column(name, columns)
        return node

    def _column(self, name: Any, columns: Collection[Hashable]) -> ast.expr:
        if name not in columns:
            raise DataError(f"There is no column {format_value(name)}.", suggestion(name, columns), column=name)
        if name not in self.columns:
            self.columns.append(name)
        return ast.Subscript(ast.Name("_column", ast.Load()), ast.Constant(name), ast.Load())

    def __call__(self, frame: pd.DataFrame) -> Any:
        return frame[self.columns[0]] if self.is_column else self._run(self._compiled, frame)

    @cached_property
    def _compiled(self) -> CodeType:
        return _compile(self._tree)

    def _operand(self, values: pd.Series) -> pd.Series:
        """Text as text for methods such as ``map``, and integers as floats wherever they could wrap round."""
        own_order = values.dtype == "category" and not values.cat.categories.is_monotonic_increasing
        if self._uses_methods and "cat" not in self._syntax and not own_order:
            values = _as_text(values)
        if values.dtype.kind in "iu" and len(values) and {ast.Pow, ast.Mult, "power", "square"} & self._syntax:
            powers = {ast.Pow, "power", "square"} & self._syntax
            return values.astype(float) if powers or np.abs(values.to_numpy()).max() > 2**20 else values
        return values

    def _run(self, code: CodeType, frame: pd.DataFrame) -> Any:
        names = {"__builtins__": {}, "np": np, "_tensor": tensor, **FUNCTIONS, **self.borrowed}
        for i, state in enumerate(self.states):
            names[f"_learned{i}"] = partial(_apply, str(called(self.transforms[i])), state)
        columns = {name: self._operand(frame[name]) for name in self.columns}
        with np.errstate(all="ignore"):
            try:
                try:
                    return eval(code, names | {"_column": columns})
                except TypeError:  # text is held as categories, which cannot be added or ordered as text can
                    return eval(code, names | {"_column": {k: _as_text(v) for k, v in columns.items()}})
            except DataError as error:
                raise error.with_context(f"In {format_value(self.code)}: ") from None
            except Exception as error:
                dated = any(v.dtype.kind in "mM" for v in columns.values())
                problem = f"{format_value(self.code)} cannot be computed: {error}."
                if not dated and (stray := _stray_words(columns)):
                    raise stray.with_context(f"{problem} ") from error
                raise DataError(problem, "For dates, use years_between(start, end)." if dated else "") from error

    def tally(self, frame: pd.DataFrame, weight: Array | None) -> Tally:
        """The sums or distinct values of one partition, from which the next transform learns."""
        call = self.transforms[len(self.states)]
        argument = self._run(_compile(call.args[0]), frame)
        x = numbers(argument, str(argument.name)) if isinstance(argument, pd.Series) else np.asarray(argument, float)
        if x.shape[:1] != (len(frame),) or not np.isfinite(x).all():
            raise DataError(
                f"The argument of {called(call)}() in {format_value(self.code)} must be finite in every row.",
                "Correct or drop the other rows.",
            )
        return TRANSFORMS[str(called(call))].tally(x, np.ones(len(x)) if weight is None else weight)

    def learn(self, tallies: list[Tally]) -> None:
        """Learn the state of the next transform from the tallies of all partitions."""
        call = self.transforms[len(self.states)]
        learn = partial(TRANSFORMS[str(called(call))].learn, tallies)
        options = _compile(ast.Call(ast.Name("_learn", ast.Load()), call.args[1:], call.keywords))
        try:
            self.states.append(eval(options, {"__builtins__": {}, "np": np, **self.borrowed, "_learn": learn}))
        except DataError as error:
            raise error.with_context(f"The options in {format_value(self.code)} cannot be used: ") from None
        except Exception as error:
            raise DataError(
                f"The options in {format_value(self.code)} cannot be used: {error}.",
                "They must be plain values, not columns.",
            ) from error

    def __getstate__(self) -> dict[str, object]:
        state = {k: v for k, v in vars(self).items() if k != "_compiled"}
        modules = {k: v.__name__ for k, v in self.borrowed.items() if isinstance(v, ModuleType)}
        return state | {"borrowed": {k: v for k, v in self.borrowed.items() if k not in modules}, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {k: importlib.import_module(v) for k, v in state.pop("modules").items()}
        vars(self).update(state, borrowed=state["borrowed"] | modules)


def _column_read(node: ast.AST) -> list[Hashable]:
    """The name of the column, if a resolved ``node`` is the look-up of one; otherwise nothing."""
    match node:
        case ast.Subscript(value=ast.Name(id="_column"), slice=ast.Constant(value=name)):
            return [name]
    return []


def _bound_names(tree: ast.AST) -> set[str]:
    """Names that a lambda or a comprehension makes for itself."""
    stored = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return stored | {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}


def _compile(tree: ast.expr) -> CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def _apply(name: str, state: State, x: ArrayLike) -> Array:
    return TRANSFORMS[name].apply(state, np.asarray(x, dtype=float))


def _as_text(values: pd.Series) -> pd.Series:
    plain = isinstance(values.dtype, pd.CategoricalDtype) and not values.dtype.ordered
    return values.astype(object) if plain else values


def _stray_words(columns: dict[Hashable, pd.Series]) -> DataError | None:
    """The error about text in a column, the usual reason why arithmetic fails."""
    for name, values in columns.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            try:
                numbers(values, name)
            except DataError as error:
                return error
    return None
