"""The text of a formula, taken apart: the left side, the terms, and ``strata``, ``offset`` and ``cluster``."""

import ast
from dataclasses import dataclass, field
from functools import lru_cache

from patsy.parse_formula import parse_formula as syntax_tree

from survmodels.data import limits
from survmodels.data.formula.expression import EventCode
from survmodels.data.formula.syntax import called, parse, unparse
from survmodels.data.formula.terms import Expansion, Terms
from survmodels.data.formula.terms import Term as Term
from survmodels.data.problems import DataError, format_value

_SPECIALS = ("strata", "offset", "cluster")
_SHORT = 2_000  # characters


@dataclass
class Formula:
    """The parts of a formula, each as Python code: the left side, the terms, and the arguments of the specials.

    ``spans``, ``absent`` and ``stranded`` are those of `Expansion`. Models share one, so nothing changes it once read.
    """

    text: str
    left: str = ""
    terms: list[Term] = field(default_factory=list)
    strata: list[str] = field(default_factory=list)
    offsets: list[str] = field(default_factory=list)
    cluster: str | None = None
    spans: list[tuple[int, int]] = field(default_factory=list)
    absent: list[Term] = field(default_factory=list)
    stranded: bool = False

    @property
    def stratum(self) -> str | None:
        """The code of the one factor that tells the strata apart."""
        if len(self.strata) > 1:
            return f"strata({', '.join(self.strata)})"
        return self.strata[0] if self.strata else None


def parse_formula(text: str) -> Formula:
    """Read ``left ~ right``, or a right side alone."""
    if not isinstance(text, str):
        raise DataError(f"A formula is text, not {type(text).__name__}.", "Write one such as 'Surv(time, died) ~ sex'.")
    limits.check_size(len(text), limits.FORMULA_CHARACTERS, "characters in a formula", "Use fewer terms")
    limits.check_size(
        sum(map(text.count, "+*:")), limits.FORMULA_OPERATORS, "operators in a formula", "Use fewer terms"
    )
    return _remembered(str(text)) if len(text) < _SHORT else _parsed(text)


def _parsed(text: str) -> Formula:
    expand = Expansion()
    try:
        *before, right = [expand(side) for side in syntax_tree(text).args]
    except DataError:
        raise
    except Exception as error:  # patsy lets the tokenizer's own errors through
        raise DataError(
            f"The formula {_shown(text)} cannot be read: {getattr(error, 'message', error)}.",
            "Check its brackets and operators. Write a column name that has symbols in it as Q('my-name').",
        ) from None
    left = [code for side in before for term in side.listed for code in term]
    if len(left) > 1:
        raise DataError(
            f"The left side of {text!r} must be one term.",
            "Put arithmetic inside Surv(...) or I(...), and a column name that has symbols in it inside Q('...').",
        )
    if not left and text.lstrip().startswith(("Surv(", "Interval(")):
        raise DataError(f"The formula {text!r} has no right side.", "Add ~ and the covariates, or ~ 1 for none.")
    formula = Formula(text, "".join(left), spans=expand.spans, absent=expand.absent)
    formula.stranded = expand.stranded and right.intercept is not False
    _add_terms(right, formula)
    for code in expand.negated:
        if isinstance(call := parse(code), ast.Call) and called(call) == "offset":
            _add_special(call, formula)
            formula.offsets[-1] = f"-({formula.offsets[-1]})"
        else:
            formula.absent.append((code,))
    return formula


_remembered = lru_cache(maxsize=64)(_parsed)  # a simulation reads one formula thousands of times


def _shown(text: str) -> str:
    return repr(text if len(text) <= 300 else text[:297] + "...")


def _add_terms(terms: Terms, formula: Formula) -> None:
    nodes = {code: parse(code) for code in dict.fromkeys(code for term in terms.listed for code in term)}
    specials = {code: node for code, node in nodes.items() if isinstance(node, ast.Call) and called(node) in _SPECIALS}
    for codes in [()] * (terms.intercept is not False) + terms.listed:
        special = [specials[code] for code in codes if code in specials]
        if not special:
            formula.terms.append(codes)
        elif len(codes) > 1:
            raise DataError(
                f"{called(special[0])}() cannot be part of an interaction.",
                "For an effect of x that differs between strata, write strata(g) + x:g.",
            )
        else:
            _add_special(special[0], formula)


def _add_special(call: ast.Call, formula: Formula) -> None:
    """Record a call of ``strata``, ``offset`` or ``cluster`` in the formula."""
    name, arguments = called(call), [unparse(argument, formula.text) for argument in call.args]
    if call.keywords or not arguments or (name != "strata" and len(arguments) > 1):
        raise DataError(f"{format_value(ast.unparse(call))} must have the form {name}(column).")
    if name == "strata":
        formula.strata += arguments
    elif name == "offset":
        formula.offsets += arguments
    elif formula.cluster is None:
        formula.cluster = arguments[0]
    else:
        raise DataError("A formula can have only one cluster().", "Cluster on the coarser of the two.")


def parse_terms(text: str, option: str) -> list[Term]:
    """The terms of an option such as ``shape="sex"``, without the intercept."""
    formula = parse_formula(text)
    if formula.left or formula.strata or formula.offsets or formula.cluster:
        raise DataError(
            f"{option}={text!r} takes plain terms only.", "Leave out a left side, strata(), offset() and cluster()."
        )
    return [term for term in formula.terms if term]


def follow_up_roles(formula: Formula) -> dict[str, str]:
    """The code for each argument of ``Surv(...)`` or ``Interval(...)``; empty for any other left side."""
    return dict(_follow_up_roles(formula.left))


@lru_cache(maxsize=64)
def _follow_up_roles(left: str) -> dict[str, str]:
    call = parse(left) if left else None
    if not isinstance(call, ast.Call) or called(call) not in ("Surv", "Interval"):
        return {}
    named = {str(k.arg): unparse(k.value, left) for k in call.keywords}
    given = [unparse(argument, left) for argument in call.args]
    if called(call) == "Interval":
        order, usage = ["left", "right", "entry"], "Interval(left, right) or Interval(left, right, entry=entry)"
        needed = {"left", "right"}
    else:
        named = {"exit" if k == "time" else k: v for k, v in named.items()}
        three = len(given) + len(named) == 3 and "entry" not in named
        order = ["entry", "exit", "event"] if three else ["exit", "event", "entry"]
        needed, usage = {"exit", "event"}, "Surv(time, event) or Surv(entry, exit, event)"
    roles = dict(zip(order, given, strict=False)) | named
    if len(roles) != len(given) + len(call.keywords) or not needed <= set(roles) <= set(order):
        raise DataError(f"{format_value(left)} must have the form {usage}.")
    return {role: EventCode(code) if role == "event" else code for role, code in roles.items()}
