"""A law of mortality fitted to deaths and exposure by age."""

from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.count_model import CountModel, CountResults
from survmodels.base.parametric import law_parameters
from survmodels.base.parametric_results import LawQuestions
from survmodels.data.arguments import point, points
from survmodels.data.counts.table import read_counts
from survmodels.data.formula.parsing import Formula, Term
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_count, format_value
from survmodels.data.rows import ModelFrameBuilder, Rows
from survmodels.data.tables import as_frame, column
from survmodels.hazards.exponential import Exponential
from survmodels.hazards.frailty import Frailty
from survmodels.hazards.gompertz import Gompertz
from survmodels.hazards.kannisto import Kannisto
from survmodels.hazards.law import Law
from survmodels.hazards.makeham import Makeham
from survmodels.hazards.weibull import Weibull

LAWS = {
    "exponential": Exponential(),
    "gompertz": Gompertz(),
    "makeham": Makeham(additive=False),
    "weibull": Weibull(),
    "gamma-gompertz": Frailty(Gompertz(), 0.0),
    "kannisto": Kannisto(),
}


class MortalityLawResults(LawQuestions, CountResults):
    """The results of `fit_law`. Residuals are labelled with the lower bound of their age group."""

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw the observed rates with their limits and the fitted law, on a log scale, and return the Axes."""
        from survmodels.plots.checks import law_over_rates

        values, (first, last) = self.model._sample("plot()").values, self._span
        curve = self.hazard(np.linspace(max(first, values["time"].min() / 2), last, 200), alpha=alpha)
        return law_over_rates(values["time"], values["event"], values["base"], curve, self.model._label, alpha, ax)


class MortalityLaw(CountModel):
    """The model behind `fit_law`."""

    _results = MortalityLawResults

    def _configure(self, door: ModelFrameBuilder, *, law: str, span: tuple[float, float]) -> dict[str, Any]:
        door.add({"base": "exposure", "time": "age"})
        return {"law": law, "span": list(span)}

    @property
    def _law(self) -> Law:
        return LAWS[self._options["law"]]

    def _terms(self, parsed: Formula, stratum: str | None) -> list[list[Term]]:
        return [[()]] * (1 + len(self._law.parameters))

    def _prepare(self, parts: Partitions[Rows]) -> None:
        self._account.first, self._account.last = self._options["span"]
        super()._prepare(parts)

    @property
    def _parameters(self) -> list[tuple[str, str]]:
        return law_parameters(self._law, self._covariates.designs)

    def _contains(self, other: Any) -> list[tuple[int, int]] | None:
        return [] if isinstance(other, MortalityLaw) and self._law.contains(other._law) else None

    @property
    def _label(self) -> str:
        return self._options["law"]

    @property
    def _title(self) -> str:
        return f"Poisson model of the law {self._law.name}"


def fit_law(
    data: Any,
    law: str = "gompertz",
    *,
    ages: Any = None,
    open_age: float | None = None,
    cov_type: str | None = None,
    age: str = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
) -> MortalityLawResults:
    """Fit a law to a counts table: deaths are Poisson with mean exposure times the hazard in the middle of the group.

    Parameters
    ----------
    law : {"gompertz", "exponential", "makeham", "weibull", "gamma-gompertz", "kannisto"}
        The parameters are named as in the regression models. Kannisto's law is ``expit(Intercept + shape age)``.
    ages : (float, float), optional
        Use only the groups whose lower bound lies in this range, both ends included.
    open_age : float, optional
        The mean age in the open group. Without it that group has no middle and is left out, as ``n_dropped`` shows.
    cov_type : {"nonrobust", "robust", "quasi"}, optional
        In a whole country the misfit of a law outweighs Poisson noise, and ``"quasi"`` allows for that.
    age, deaths, exposure : str
        The columns.

    Examples
    --------
    >>> import survmodels as sv
    >>> table = {"age": ["60-69", "70-79", "80-89"], "deaths": [100, 200, 400], "exposure": [10_000] * 3}
    >>> sv.fit_law(table).hazard(95)["estimate"].round(6).item()
    0.08
    """
    check_choice("law", law, LAWS)
    low, high = (0, np.inf) if ages is None else _range(ages)
    data = as_frame(data, "fit_law")
    if "cause" not in data.columns and column(data, age).duplicated().any():
        raise DataError(f"{format_value(age)} repeats, and fit_law takes one population. Select its rows first.")
    (grid,) = read_counts(data, age=age, deaths=deaths, exposure=exposure).grids
    lower, upper = grid.lower, np.append(grid.lower[1:], grid.end)
    middle = np.where(
        np.isfinite(upper), (lower + upper) / 2, np.nan if open_age is None else point(open_age, "open_age")
    )
    if middle[-1] <= lower[-1]:
        raise DataError(f"open_age={open_age:g} must lie above {lower[-1]:g}, where the open group starts.")
    chosen = (lower >= low) & (lower <= high)
    used = chosen & np.isfinite(middle) & (grid.exposure[0] > 0)
    if used.sum() < (needed := 1 + len(LAWS[law].parameters)):
        raise DataError(
            f"law={law!r} has {format_count(needed, 'parameter')}, but there are only "
            f"{format_count(int(used.sum()), 'usable age group')}."
        )
    table = pd.DataFrame({"age": middle, "deaths": grid.deaths[0], "exposure": grid.exposure[0]}, index=lower)[chosen]
    span = float(lower[used][0]), float((2 * middle - lower)[used][-1])
    return MortalityLaw.from_formula("deaths ~ 1", table, law=law, span=span).fit(cov_type=cov_type)


def _range(ages: Any) -> tuple[float, float]:
    if np.shape(ages) != (2,):
        raise DataError("ages= takes the lowest and the highest age, as in ages=(40, 90).")
    return point(ages[0], "ages"), np.inf if ages[1] == np.inf else points(ages, "ages")[1]
