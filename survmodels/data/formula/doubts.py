"""The places where a formula is valid but may not mean what its writer thinks."""

import re
from collections.abc import Hashable, Iterable, Mapping

from survmodels.data.formula.expression import quoted
from survmodels.data.formula.parsing import Formula
from survmodels.data.formula.scope import SYNTAX, is_callers_own
from survmodels.data.problems import format_list, format_value

_OPERATOR = re.compile(r"[-+*/:]")
_CALL = re.compile(r"(?<![\w.])(\w+)\s*\(")


def doubts(formula: Formula, columns: Iterable[Hashable], scope: Mapping[str, object]) -> dict[str, str]:
    """The problems to warn about, each with its remedy."""
    found = {}
    split = [name for name in columns if isinstance(name, str) and _is_taken_apart(name, formula)]
    for name in split:
        found[f"The formula takes {format_value(name)} apart at its operator, although a column has that name."] = (
            f"For the column, write {quoted(name)}. For the separate terms, change the spaces around the operator."
        )
    absent = [":".join(term) for term in formula.absent]
    if absent := [term for term in absent if not any(term in name for name in split)]:
        found[
            f"Subtracting {format_list(absent)} has no effect: a minus sign only removes a term that came before."
        ] = "For a difference write I(a - b), and for a column with a hyphen in its name Q('a-b')."
    if formula.stranded:
        found["Inside these brackets, '- 1' or '0' neither removes the intercept nor subtracts a number."] = (
            "To remove the intercept, start the right side with 0 +. For arithmetic, write I(x - 1)."
        )
    for name in dict.fromkeys(_CALL.findall(formula.text)):
        value = scope.get(name)
        if name in SYNTAX and is_callers_own(name, value):
            found[f"In a formula {name}() keeps its usual meaning, so your own function {name} is not used."] = (
                "Give your function another name."
            )
        elif name == "cut" and str(getattr(value, "__module__", "")).startswith("pandas"):
            found[
                "In a formula cut() is not pandas.cut: a value on a break joins the class above, and no end is closed."
            ] = "For pandas' own, write pd.cut(...). Otherwise import pandas' cut under another name."
    return found


def _is_taken_apart(name: str, formula: Formula) -> bool:
    """Whether ``name`` stands in the text as whole factors with operators between or around them."""
    if not _OPERATOR.search(name) or name not in formula.text or not re.search(r"[^\W\d]", name):
        return False
    for match in re.finditer(re.escape(name), formula.text):
        start, end = match.span()
        touched = [(a, b) for a, b in formula.spans if a < end and b > start]
        if touched and touched != [(start, end)] and all(start <= a and b <= end for a, b in touched):
            return True
    return False
