"""The algebra of a formula: from patsy's syntax tree to a list of terms.

The rules are patsy's. Its own evaluator recurses once for each term, builds any number of interactions, and drops what
has no effect without a word, so the tree is evaluated here.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from patsy.infix_parser import ParseNode

from survmodels.data import limits
from survmodels.data.problems import DataError

Term = tuple[str, ...]  # the code of each factor; the intercept has none
_FEWER = "Join main effects with +, and write only the interactions that you need"


@dataclass
class Terms:
    """Distinct terms in order. ``intercept`` is None unless the formula asks for one or removes it."""

    by_factors: dict[frozenset[str], Term] = field(default_factory=dict)
    intercept: bool | None = None

    def extend(self, terms: Iterable[Term]) -> "Terms":
        for term in terms:
            self.by_factors.setdefault(frozenset(term), term)
        return self

    @property
    def listed(self) -> list[Term]:
        return list(self.by_factors.values())


class Expansion:
    """Expands the sides of one formula.

    Attributes
    ----------
    spans : list
        Where each factor or number starts and ends in the text.
    absent : list
        The terms that are subtracted without having been there.
    negated : list of str
        The calls of ``offset`` that are subtracted in that way.
    stranded : bool
        Whether a ``0`` or ``- 1`` stands in brackets, where it leaves the intercept in place.
    """

    def __init__(self) -> None:
        self.spans: list[tuple[int, int]] = []
        self.absent: list[Term] = []
        self.negated: list[str] = []
        self.stranded = False
        self._products = 0

    def __call__(self, node: ParseNode) -> Terms:
        chain = []  # a + b + c leans to the left, and is walked without recursion
        while len(node.args) == 2 and node.type != "~":
            chain.append(node)
            node = node.args[0]
        terms = self._operand(node)
        for step in reversed(chain):
            terms = self._apply(step.type, terms, step.args[1])
        return terms

    def _operand(self, node: ParseNode) -> Terms:
        if node.type == "~":
            raise ValueError("~ can only be used once, and only at the top level")
        if node.type == "+":
            return self(node.args[0])
        if node.type == "-":
            if node.args[0].type not in ("ZERO", "ONE"):
                raise ValueError("a minus sign without a term before it can only be applied to 1 or 0")
            return Terms(intercept=not self(node.args[0]).intercept)
        if node.type == "NUMBER":
            raise ValueError("numbers besides '0' and '1' are only allowed with **")
        self.spans.append((node.origin.start, node.origin.end))
        return Terms().extend([(node.token.extra,)]) if node.type == "PYTHON_EXPR" else Terms({}, node.type == "ONE")

    def _apply(self, operator: str, left: Terms, node: ParseNode) -> Terms:
        if operator == "**":
            return self._power(left, node)
        right = self(node)
        if operator == "+":
            if right.intercept is False and right.by_factors:
                self.stranded = True
            elif right.intercept is not None:
                left.intercept = right.intercept
            return left.extend(right.listed)
        if operator == "-":
            return self._subtract(left, right)
        self._leave_intercept(left, right)
        if operator == "/":
            whole = tuple(dict.fromkeys(code for term in left.listed for code in term))
            return Terms(left.by_factors).extend(self._interact([whole], right.listed))
        products = self._interact(left.listed, right.listed)
        return (Terms(left.by_factors).extend(right.listed) if operator == "*" else Terms()).extend(products)

    def _subtract(self, left: Terms, right: Terms) -> Terms:
        absent = [term for key, term in right.by_factors.items() if key not in left.by_factors]
        if len(absent) < len(right.by_factors):  # of a set such as (a + b)**2, a part may well be missing
            known = {code for term in left.listed for code in term}
            absent = [term for term in absent if not known.issuperset(term)]
        for term in absent:
            if len(term) == 1 and term[0].startswith("offset("):
                self.negated.append(term[0])
            else:
                self.absent.append(term)
        for key in right.by_factors:
            left.by_factors.pop(key, None)
        if right.intercept or (right.intercept is False and not right.by_factors):
            left.intercept = not right.intercept
        return left

    def _power(self, base: Terms, node: ParseNode) -> Terms:
        self._leave_intercept(base)
        if node.type not in ("ONE", "NUMBER") or not node.token.extra.isdigit() or int(node.token.extra) < 1:
            raise ValueError("'**' requires a positive integer")
        first, terms = base.listed, Terms(base.by_factors)
        latest = first
        for _ in range(1, min(len(first), int(node.token.extra))):
            latest = Terms().extend(self._interact(first, latest)).listed
            terms.extend(latest)
        return terms

    def _leave_intercept(self, *operands: Terms) -> None:
        if any(terms.intercept for terms in operands):
            raise ValueError("intercept term cannot interact with anything else")
        self.stranded |= any(terms.intercept is False for terms in operands)

    def _interact(self, left: list[Term], right: list[Term]) -> list[Term]:
        self._products += len(left) * len(right)
        try:
            limits.check_size(self._products, limits.INTERACTIONS, "or more interactions of terms", _FEWER)
        except DataError as error:
            raise error.with_context("The formula is too large. ") from None
        return [tuple(dict.fromkeys(a + b)) for a in left for b in right]
