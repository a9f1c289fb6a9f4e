"""One Python expression of a formula: which columns it reads, and its value on a frame."""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.formula import syntax
from survmodels.data.formula.options import OptionRows, all_rows, option_value
from survmodels.data.formula.scope import SYNTAX, is_callers_own
from survmodels.data.formula.syntax import called, column_read, columns_read
from survmodels.data.formula.transforms import TRANSFORMS, State, Tally, tensor
from survmodels.data.formula.vocabulary import FUNCTIONS
from survmodels.data.plain_columns import Columns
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


# The rules by which code is read. A saved fit keeps those under which it was made. Under the first, a sum of booleans
# is an "or", dates are in UTC, the vocabulary goes before the caller's functions, and no option is learned.
DIALECT = 2
# In the resolved tree the vocabulary has names of its own, which no variable of the caller's can hide.
_VOCABULARY = {f"_own_{name}": function for name, function in FUNCTIONS.items()}


class EventCode(str):
    """The code of an event, in which ``died + transplanted`` means either of them."""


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
    dialect : int
        The rules of reading; see `DIALECT`.
    learns : bool
        Whether an option that reads columns is learned. A response is never read on new rows, and needs no such thing.

    Attributes
    ----------
    columns, filled : list
        The columns that the code reads, and those of them whose missing values it deals with itself.
    transforms, states : list
        Its calls of stateful transforms, innermost first, and what each has learned so far. An option that is
        computed from columns, such as knots at percentiles, is among them as a call of ``_option``.
    option_columns : list
        The columns that only such options read. They leave ``columns`` once all is learned.
    is_column, name
        Whether the code is one bare column, and the name of that column or else the code.
    """

    def __init__(
        self,
        code: str,
        columns: Collection[Hashable],
        scope: Mapping[str, object],
        dialect: int = DIALECT,
        *,
        learns: bool = True,
    ) -> None:
        self.code, self.dialect = str(code), dialect
        self.columns: list[Any] = []
        self.option_columns: list[Hashable] = []
        self.borrowed: dict[str, Any] = {}
        self.transforms: list[ast.Call] = []  # innermost first
        self.states: list[State] = []
        self._learns = learns and dialect > 1
        self._options: list[ast.expr] = []
        self._option_places: list[int] = []
        self._own_names: set[str] = set()
        self._syntax: set[object] = set()
        self._uses_methods = False
        self.filled: list[Hashable] = []
        if syntax.is_name(self.code) and self.code in columns:  # by far the most common case, and it needs no parsing
            self._tree = self._column(self.code, columns)
        else:
            self._read(code, columns, scope)
        self.is_column = bool(column_read(self._tree))
        self.name = str(self.columns[0]) if self.is_column else self.code

    def _read(self, code: str, columns: Collection[Hashable], scope: Mapping[str, object]) -> None:
        """Parse the code and resolve its names."""
        nodes = list(ast.walk(tree := syntax.parse(code)))
        self._own_names = syntax.bound_names(nodes)
        self._syntax = {getattr(n, "attr", type(getattr(n, "op", None))) for n in nodes}
        self._uses_methods = any(isinstance(n, ast.Attribute) and getattr(n.value, "id", "") != "np" for n in nodes)
        syntax.check_powers(nodes, code)
        try:
            self._tree = self._resolve(tree, columns, scope)
        except RecursionError:
            raise syntax.too_long(code) from None
        self._option_places = [nodes.index(option) for option in self._options]
        if self.dialect > 1:
            for root in (self._tree, *(call.args[0] for call in self.transforms if called(call) == "_option")):
                syntax.count_booleans(root, logical=isinstance(code, EventCode))
        fills = [n for n in ast.walk(self._tree) if isinstance(n, ast.Call) and getattr(n.func, "attr", "") in _FILLERS]
        self.filled = columns_read(*fills)

    @property
    def is_elementwise(self) -> bool:
        """Whether the code alone shows that the value in a row depends on no other row."""
        return syntax.is_elementwise(syntax.parse(self.code), {"Q", "I", "years_between", "abs"} - set(self.borrowed))

    def running_nodes(self) -> list[ast.AST]:
        """The nodes of the code as written, without the options that are learned: those never run on new rows."""
        nodes = list(ast.walk(syntax.parse(self.code)))
        learned = {node for place in self._option_places for node in ast.walk(nodes[place])}
        return [node for node in nodes if node not in learned or isinstance(node, ast.operator)]  # operators are shared

    def _resolve(
        self, node: Any, columns: Collection[Hashable], scope: Mapping[str, object], role: str = ""
    ) -> ast.expr:
        """The tree with columns as look-ups and stateful transforms as calls of what they will learn."""
        function = called(node)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._column(node.args[0].value, columns)
        if isinstance(node, ast.Name):
            return self._name(node, columns, scope, role)
        if function is not None and self._callers_goes_first(function, scope):
            function = None
        if function == "cut" or function in TRANSFORMS:
            return self._resolve_learning(function, node, columns, scope)
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(node, field, [self._resolve(c, columns, scope) if isinstance(c, ast.AST) else c for c in child])
            elif isinstance(child, ast.AST):
                setattr(node, field, self._resolve(child, columns, scope, field))
        return node

    def _resolve_learning(
        self, function: str, node: ast.Call, columns: Collection[Hashable], scope: Mapping[str, object]
    ) -> ast.expr:
        """A call of ``cut`` or of a transform: its data, then its options."""
        if not node.args and function != "cut":
            raise DataError(f"{function}() in {format_value(self.code)} needs a column as its first argument.")

        def resolved(argument: ast.expr, is_option: bool) -> ast.expr:
            tree = self._resolve(argument, columns, scope)
            if not (is_option and self._learns) or isinstance(tree, ast.Starred) or not columns_read(tree):
                return tree
            self._options.append(argument)
            self.transforms.append(syntax.call("_option", tree))
            return ast.Name(f"_learned{len(self.transforms) - 1}", ast.Load())

        node.args = [resolved(argument, k > 0 and function != "te") for k, argument in enumerate(node.args)]
        for keyword in node.keywords:
            keyword.value = resolved(keyword.value, keyword.arg not in ("x", None))
        if function == "cut":
            node.func = ast.Name("_own_cut", ast.Load())
            return node
        if function == "te":
            node.args = [syntax.call("_tensor", *node.args)]
        self.transforms.append(node)
        return syntax.call(f"_learned{len(self.transforms) - 1}", node.args[0])

    def _callers_goes_first(self, name: str, scope: Mapping[str, object]) -> bool:
        """Whether a call of ``name`` is one of the caller's own function, even if the vocabulary has that name."""
        return self.dialect > 1 and name not in SYNTAX and is_callers_own(name, scope.get(name))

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
        if name in FUNCTIONS and (not self._callers_goes_first(name, scope) if role == "func" else name not in scope):
            return ast.Name(f"_own_{name}", ast.Load())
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
            raise DataError(f"There is no column {format_value(name)}.", _hint(name, columns), column=name)
        if name not in self.columns:
            self.columns.append(name)
        return ast.Subscript(ast.Name("_column", ast.Load()), ast.Constant(name), ast.Load())

    def __call__(self, frame: Columns) -> Any:
        if not self.is_column:
            return self._run(self._compiled, frame, self.columns)
        return frame[self.columns[0]] if self.dialect > 1 else _without_zone(frame[self.columns[0]], utc=True)

    @cached_property
    def _compiled(self) -> CodeType:
        return self._compile(self._tree)

    def _compile(self, tree: ast.expr) -> CodeType:
        try:
            return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
        except RecursionError:
            raise syntax.too_long(self.code) from None

    def _operand(self, values: pd.Series) -> pd.Series:
        """Text as text for methods such as ``map``, and integers as floats wherever they could wrap round."""
        if self.dialect < 2 or ("tz_localize" in self._syntax and "tz_convert" in self._syntax):
            values = _without_zone(values, utc=True)
        own_order = values.dtype == "category" and not values.cat.categories.is_monotonic_increasing
        if self._uses_methods and "cat" not in self._syntax and not own_order:
            values = _as_text(values)
        if values.dtype.kind in "iu" and len(values) and {ast.Pow, ast.Mult, "power", "square"} & self._syntax:
            powers = {ast.Pow, "power", "square"} & self._syntax
            return values.astype(float) if powers or np.abs(values.to_numpy()).max() > 2**20 else values
        return values

    def _names(self) -> dict[str, object]:
        """All that the resolved code may name, except the columns."""
        names = {"np": np, **self.borrowed, "__builtins__": {}, "_tensor": tensor, "_count": _count, **_VOCABULARY}
        for i, state in enumerate(self.states):
            kind = str(called(self.transforms[i]))
            names[f"_learned{i}"] = state["value"] if kind == "_option" else partial(_apply, kind, state)
        return names

    def _run(self, code: CodeType, frame: Columns, needed: Iterable[Hashable]) -> Any:
        names, columns = self._names(), {name: self._operand(frame[name]) for name in needed}
        if self.borrowed:  # the caller's own function may change its argument
            columns = {name: values.copy() for name, values in columns.items()}
        with np.errstate(all="ignore"):
            try:
                try:
                    return eval(code, names | {"_column": columns})
                except TypeError:
                    # Text is held as categories, which cannot be added or ordered as text can. A date with a time
                    # zone cannot be set against one without, and goes by its own clock.
                    plain = {k: _without_zone(_as_text(v), utc=False) for k, v in columns.items()}
                    return eval(code, names | {"_column": plain})
            except DataError as error:
                raise error.with_context(f"In {format_value(self.code)}: ") from None
            except Exception as error:
                dated = any(v.dtype.kind in "mM" for v in columns.values())
                problem = f"{format_value(self.code)} cannot be computed: {error}."
                if not dated and (stray := _stray_words(columns)):
                    raise stray.with_context(f"{problem} ") from error
                raise DataError(problem, "For dates, use years_between(start, end)." if dated else "") from error

    def tally(self, frame: pd.DataFrame, weight: Array | None) -> Tally | OptionRows:
        """The sums, distinct values or rows of one partition, from which the next transform learns."""
        call = self.transforms[len(self.states)]
        if called(call) == "_option":
            return OptionRows(frame[columns_read(call)], weight)
        argument = self._run(self._compile(call.args[0]), frame, self.columns)
        x = numbers(argument, str(argument.name)) if isinstance(argument, pd.Series) else np.asarray(argument, float)
        if x.shape[:1] != (len(frame),) or not np.isfinite(x).all():
            raise DataError(
                f"The argument of {called(call)}() in {format_value(self.code)} must be finite in every row.",
                "Correct or drop the other rows.",
            )
        return TRANSFORMS[str(called(call))].tally(x, np.ones(len(x)) if weight is None else weight)

    def learn(self, tallies: Sequence[Tally | OptionRows]) -> None:
        """Learn the state of the next transform from the tallies of all partitions."""
        call = self.transforms[len(self.states)]
        if called(call) == "_option":
            rows = all_rows([part for part in tallies if isinstance(part, OptionRows)], self.code)
            value = self._run(self._compile(call.args[0]), rows, rows.columns)
            self.remember({"value": option_value(value, len(rows), self.code)})
            return
        learn = partial(TRANSFORMS[str(called(call))].learn, tallies)
        options = self._compile(ast.Call(ast.Name("_learn", ast.Load()), call.args[1:], call.keywords))
        try:
            self.remember(eval(options, self._names() | {"_learn": learn}))
        except DataError as error:
            raise error.with_context(f"The options in {format_value(self.code)} cannot be used: ") from None
        except Exception as error:
            raise DataError(
                f"The options in {format_value(self.code)} cannot be used: {error}.",
                "Check their names and values.",
            ) from error

    def remember(self, state: State) -> None:
        """Take the state of the next transform. After the last, new rows need no column that only an option read."""
        self.states.append(state)
        if len(self.states) == len(self.transforms):
            needed = columns_read(self._tree)
            self.option_columns = [name for name in self.columns if name not in needed]
            self.columns = [name for name in self.columns if name in needed]

    def __getstate__(self) -> dict[str, object]:
        state = {k: v for k, v in vars(self).items() if k != "_compiled"}
        modules = {k: v.__name__ for k, v in self.borrowed.items() if isinstance(v, ModuleType)}
        return state | {"borrowed": {k: v for k, v in self.borrowed.items() if k not in modules}, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {k: importlib.import_module(v) for k, v in state.pop("modules").items()}
        vars(self).update(state, borrowed=state["borrowed"] | modules)


def _hint(name: Hashable, columns: Collection[Hashable]) -> str:
    """What may have been meant by a column that is not there, such as a piece of ``age-group``."""
    for other in columns:
        if isinstance(other, str) and str(name) in map(str.strip, re.split(r"[-+*/:.]", other)):
            return f"For the column {format_value(other)}, write {quoted(other)}."
    return suggestion(name, columns)


def _count(value: object) -> object:
    if isinstance(value, pd.Series | np.ndarray | np.bool_) and value.dtype == bool:
        return value.astype(np.int64)
    return value


def _without_zone(values: pd.Series, *, utc: bool) -> pd.Series:
    if not isinstance(values.dtype, pd.DatetimeTZDtype):
        return values
    return values.dt.tz_convert(None) if utc else values.dt.tz_localize(None)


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
