"""The text of a formula, taken apart: the left side, the terms, and ``strata``, ``offset`` and ``cluster``."""

import ast
from dataclasses import dataclass, field

import patsy

from survmodels.data.formula.expression import called, parse
from survmodels.data.problems import DataError, format_value

Term = tuple[str, ...]  # the code of each factor; the intercept has none
_SPECIALS = ("strata", "offset", "cluster")


@dataclass
class Formula:
    """The parts of a formula, each as Python code: the left side, the terms, and the arguments of the specials."""

    text: str
    left: str = ""
    terms: list[Term] = field(default_factory=list)
    strata: list[str] = field(default_factory=list)
    offsets: list[str] = field(default_factory=list)
    cluster: str | None = None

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
    try:
        description = patsy.ModelDesc.from_formula(text)
    except Exception as error:  # patsy lets the tokenizer's own errors through
        raise DataError(
            f"The formula {text!r} cannot be read: {getattr(error, 'message', error)}.",
            "Check its brackets and operators.",
        ) from None
    left = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if len(left) > 1:
        raise DataError(f"The left side of {text!r} must be one term.", "Put arithmetic inside Surv(...) or I(...).")
    if not left and text.lstrip().startswith(("Surv(", "Interval(")):
        raise DataError(f"The formula {text!r} has no right side.", "Add ~ and the covariates, or ~ 1 for none.")
    formula = Formula(text, "".join(left))
    for term in description.rhs_termlist:
        codes = tuple(factor.code for factor in term.factors)
        special = [node for node in map(parse, codes) if isinstance(node, ast.Call) and called(node) in _SPECIALS]
        if not special:
            formula.terms.append(codes)
        elif len(codes) > 1:
            raise DataError(
                f"{called(special[0])}() cannot be part of an interaction.",
                "For an effect of x that differs between strata, write strata(g) + x:g.",
            )
        else:
            _add_special(special[0], formula)
    return formula


def _add_special(call: ast.Call, formula: Formula) -> None:
    """Record a call of ``strata``, ``offset`` or ``cluster`` in the formula."""
    name, arguments = called(call), [ast.unparse(argument) for argument in call.args]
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
    call = parse(formula.left) if formula.left else None
    if not isinstance(call, ast.Call) or called(call) not in ("Surv", "Interval"):
        return {}
    named = {str(k.arg): ast.unparse(k.value) for k in call.keywords}
    given = [ast.unparse(argument) for argument in call.args]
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
        raise DataError(f"{format_value(formula.left)} must have the form {usage}.")
    return roles
