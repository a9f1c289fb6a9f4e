"""The right side of a formula: declared at the door, and coded once its factors have been learned."""

import ast

from survmodels.data.formula.covariates import Covariates, learn_categories
from survmodels.data.formula.design import code_design
from survmodels.data.formula.expression import parse
from survmodels.data.formula.factor import Factor
from survmodels.data.formula.parsing import Formula, Term
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list
from survmodels.data.rows import ModelFrameBuilder, Rows


def stratum_factor(door: ModelFrameBuilder, parsed: Formula) -> Factor | None:
    """The strata as a categorical factor, named as the column would be if it stood in the formula."""
    if (code := parsed.stratum) is None:
        return None
    numeric = isinstance(parse(code), ast.Name) and code in door.data.columns and door.data[code].dtype.kind in "iuf"
    return Factor(door.covariate(f"C({code})" if numeric else code), categorical=True)


class RightSide:
    """``terms`` has a list for each predictor. With ``plain_names``, ``Q('a b')`` is called ``a b``."""

    def __init__(
        self,
        door: ModelFrameBuilder,
        terms: list[list[Term]],
        offsets: list[str],
        stratum: Factor | None,
        *,
        plain_names: bool,
    ) -> None:
        self.door, self.terms, self.stratum = door, terms, stratum
        self.factors = {stratum.name: stratum} if stratum else {}
        for code in dict.fromkeys(code for listed in terms for term in listed for code in term):
            if code not in self.factors:
                factor = self.factors[code] = Factor(door.covariate(code))
                factor.name = factor.expression.name if plain_names else code
        self.offsets = [Factor(door.covariate(code)) for code in offsets]
        self.everything = [*self.factors.values(), *self.offsets]

    def covariates(self, parts: Partitions[Rows], count: int, intercept: bool) -> Covariates:
        """Without ``intercept``, the first design is coded as if it had one, which is then left out."""
        self._check()
        coded = {tuple(listed): code_design(listed, self.factors, count) for listed in self.terms}
        designs = [coded[tuple(listed)] for listed in self.terms]
        if not intercept:
            designs[0] = designs[0].select(lambda column: bool(column.parts))
        used = dict.fromkeys(name for factor in self.everything for name in factor.expression.columns)
        columns = [name for name in used if name not in self.door.virtual]
        # Dates written as text are no categories: new rows bring new ones, and a saved fit must not list them.
        dates = {name for f in self.everything if "years_between(" in f.name for name in f.expression.columns}
        categories = learn_categories(parts, [name for name in columns if name not in dates])
        kept = [name for name in self.door.spare if name not in columns]
        return Covariates(columns, designs, self.offsets, self.stratum, categories, kept=kept)

    def _check(self) -> None:
        lone = [f for f in self.factors.values() if f.levels and len(f.levels) == 1 and f is not self.stratum]
        if constant := [f.name for f in lone if not set(f.expression.columns) & set(self.door.virtual)]:
            raise DataError(
                f"On the rows used, {format_list(constant, 50)} is constant: it has one level. Remove it from the "
                "formula."
            )
        for offset in self.offsets:
            if offset.levels is not None or offset.width != 1:
                raise DataError(f"offset({offset.name}) must be one column of numbers.")
