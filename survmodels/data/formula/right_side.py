"""The right side of a formula: declared before the rows are read, and coded once its factors have been learned."""

import ast
from collections.abc import Hashable

from survmodels.data import limits
from survmodels.data.formula.covariates import Covariates, learn_categories
from survmodels.data.formula.design import code_design
from survmodels.data.formula.factor import Factor
from survmodels.data.formula.parsing import Formula, Term
from survmodels.data.formula.syntax import parse
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list
from survmodels.data.rows import Rows


def stratum_factor(builder: ModelFrameBuilder, parsed: Formula) -> Factor | None:
    """The strata as a categorical factor, named as the column would be if it stood in the formula."""
    if (code := parsed.stratum) is None:
        return None
    numeric = (
        isinstance(parse(code), ast.Name) and code in builder.data.columns and builder.data[code].dtype.kind in "iuf"
    )
    return Factor(builder.covariate(f"C({code})" if numeric else code, stratum=True), categorical=True)


class RightSide:
    """``terms`` has a list for each predictor. With ``plain_names``, ``Q('a b')`` is called ``a b``."""

    def __init__(
        self,
        builder: ModelFrameBuilder,
        terms: list[list[Term]],
        offsets: list[str],
        stratum: Factor | None,
        *,
        plain_names: bool,
    ) -> None:
        self.builder, self.terms, self.stratum = builder, terms, stratum
        most = max(len({frozenset(term) for term in listed if term}) for listed in terms)
        limits.check_size(most, limits.DESIGN_COLUMNS, "terms", "Use fewer covariates or interactions")
        self.factors = {stratum.name: stratum} if stratum else {}
        for code in dict.fromkeys(code for listed in terms for term in listed for code in term):
            if code not in self.factors:
                factor = self.factors[code] = Factor(builder.covariate(code))
                factor.name = factor.expression.name if plain_names else code
        self.offsets = [Factor(builder.covariate(code)) for code in offsets]
        self.all_factors = [*self.factors.values(), *self.offsets]

    def covariates(self, parts: Partitions[Rows], count: int, intercept: bool) -> Covariates:
        """Without ``intercept``, the first design is coded as if it had one, which is then left out."""
        self._check()
        coded = {tuple(listed): code_design(listed, self.factors, count) for listed in self.terms}
        designs = [coded[tuple(listed)] for listed in self.terms]
        size = sum(len(design.columns) for design in designs)
        limits.check_size(size, limits.PARAMETERS, "parameters", "Use fewer strata, shape= terms, breaks or knots")
        if not intercept:
            designs[0] = designs[0].select(lambda column: bool(column.parts))
        used = dict.fromkeys(name for factor in self.all_factors for name in factor.expression.columns)
        columns = [name for name in used if name not in self.builder.virtual]
        # Dates written as text are no categories: new rows bring new ones, and a saved fit must not list them.
        dates = {name for f in self.all_factors if "years_between(" in f.name for name in f.expression.columns}
        categories = self._categories(parts, [name for name in columns if name not in dates])
        kept = [name for name in self.builder.kept if name not in columns]
        return Covariates(columns, designs, self.offsets, self.stratum, categories, kept=kept)

    def _categories(
        self, parts: Partitions[Rows], columns: list[Hashable]
    ) -> dict[Hashable, tuple[list[Hashable], bool]]:
        """Where each column stands in the formula as it is, the factors know them, which saves a pass."""
        plain = {f.expression.columns[0]: f for f in self.all_factors if f.expression.is_column}
        if not set(columns) <= set(plain):
            return learn_categories(parts, columns)
        found = {name: plain[name] for name in columns}
        return {name: (list(f.levels or ()), f.ordered) for name, f in found.items() if f.ordered is not None}

    def _check(self) -> None:
        lone = [f for f in self.factors.values() if f.levels and len(f.levels) == 1 and f is not self.stratum]
        if constant := [f.name for f in lone if not set(f.expression.columns) & set(self.builder.virtual)]:
            raise DataError(
                f"On the rows used, {format_list(constant, 50)} is constant: it has one level. Remove it from the "
                "formula."
            )
        for offset in self.offsets:
            if offset.levels is not None or offset.width != 1:
                raise DataError(f"offset({offset.name}) must be one column of numbers.")
