"""The results of a parametric proportional hazards model, which may be of an excess over the population's rates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.parametric_results import LawResults
from survmodels.base.questions import as_horizon
from survmodels.data.arguments import points
from survmodels.data.counts.reference_rates import ReferenceRates
from survmodels.data.problems import DataError, format_value, warn
from survmodels.data.tables import numbers, refuse
from survmodels.hazards.combined import Competing, Tabulated
from survmodels.inference.tidy import limits
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import value_of


class ProportionalResults(LawResults):
    """The results of a parametric proportional hazards model.

    With ``population_hazard=``, the questions are about the excess hazard alone, unless they are given ``rates=``: a
    counts table of the population, whose other columns (such as sex) are matched to the rows. If the model's clock is
    not age, ``age=`` names the column with the age at time 0.
    """

    def hazard_ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard ratio of each covariate, indexed by parameter.

        With frailty it compares people of equal frailty. For a covariate that is in ``shape=`` too, the ratio changes
        with time; this is its value where the shape has no effect (time 0 for Gompertz), with a warning.
        """
        return self._ratios(alpha)

    def _effects(self) -> list[str]:
        level, stratum = self.model._covariates.designs[0], self.model._covariates.stratum
        return [c.name for c in level.columns if c.parts and not (stratum and c.term == stratum.name)]

    def _shifting(self) -> list[str]:
        level, *others = self.model._covariates.designs
        shaped = {name for design in others for f in design.factors.values() for name in f.expression.columns}
        shaped -= set(stratum.expression.columns if (stratum := self.model._covariates.stratum) else ())
        return [
            c.name for c in level.columns if any(shaped & set(level.factors[k].expression.columns) for k, _ in c.parts)
        ]

    def _answers(self, known: list[Any], *, rates: Any = None, age: str | None = None) -> tuple[Any, list[Any]]:
        engine, columns = super()._answers(known)
        roles = self.model._facts.roles
        if rates is None and age is None:
            return engine, columns
        if rates is None or (self.model._account.given and "population" not in roles):
            raise DataError("rates= and age= belong together, and to a model fitted with population_hazard=.")
        from_zero = "entry" not in roles or (self.model._account.first == 0 and "age" not in roles["entry"].lower())
        if age is None and from_zero and ("age" in known or "entry" not in roles):
            if "age" not in known:
                raise DataError("Time is counted from 0, so rates= needs age=, the column with each person's age then.")
            age = "age"
        reference = ReferenceRates(rates, known)
        population, place = Tabulated(reference.ages, reference.rates), partial(_place_in, reference, age)
        needed = [*reference.keys, *([age] if age else [])]
        self._check_clock(reference, population, age)
        engine = replace(
            engine, law=Competing([engine.law, population], [1.0, 1.0]), known=place, levels=reference.levels
        )
        return engine, list(dict.fromkeys(columns + needed))

    def _check_clock(self, reference: ReferenceRates, population: Tabulated, age: str | None) -> None:
        """Warn of a wrong unit or origin of time, which shows as absurd ages or as other hazards than the fit's own."""
        samples, account, doubt = self.model._samples, self.model._account, ""
        if account.given and (account.last > 130 or (age and account.first >= 15)):
            doubt = f"follow-up runs from {account.first:g} to {account.last:g}"
        elif samples is not None and not samples.lazy and (age is None or age in samples.only("").frame.columns):
            sample = samples.only("")
            start = np.zeros(len(sample)) if age is None else numbers(sample.frame[age], age)
            tables = np.arange(len(reference.rates))[:, None]
            theirs = np.exp(value_of(population.log_hazard(sample.values["exit"], [tables, start]))).mean(axis=1)
            ours = sample.values["population"].mean()
            if ours and not theirs.min() / 3 < ours < 3 * theirs.max():
                doubt = (
                    f"rates= gives the fitted rows a mean hazard of {theirs.mean():.3g}, and "
                    f"population_hazard= {ours:.3g}"
                )
        if doubt:
            clock = f"{format_value(age)} plus the model's time" if age else "the model's time"
            warn(f"Age is read as {clock}, but {doubt}. Time must be in years, and age= is the age at time 0.")

    def life_expectancy(self, at: Any, data: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """The time still to live for someone alive at ``at``; see `Questions.life_expectancy`.

        With ``rates=``, ``estimate`` is the patients' expectation. Further columns give that of the ``population``,
        and the ``years_lost`` to the disease with their standard error and limits.
        """
        table = super().life_expectancy(at, data, **options)
        if options.get("rates") is None:
            if "population" in self.model._facts.roles and options.get("horizon") is None:
                warn(
                    "This is life expectancy if the disease were the only cause of death. Pass rates= for the real one."
                )
            return table
        whom = (data, options.get("by"), options.get("reference"))
        engine, columns = self._engine(
            "life_expectancy", whom, {k: options[k] for k in ("rates", "age") if k in options}
        )
        engine = replace(engine, law=Competing([law for law, _, _ in engine.law.parts], [0.0, 1.0]))
        answer = partial(engine.life, as_horizon(options.get("horizon")), points(at))
        population = self._replies(engine, columns, answer, whom).estimate[:, : len(points(at))].ravel()
        lost, se = population - table["estimate"].to_numpy(), table["se"].to_numpy()
        lower, upper = limits(lost, se, "difference", options.get("alpha", 0.05))
        return table.assign(
            population=population, years_lost=lost, years_lost_se=se, years_lost_lower=lower, years_lost_upper=upper
        )

    def _observed(self, sample: Sample) -> Array:
        """With an excess hazard, each death counts for the share of it that the disease explains."""
        values = sample.values
        if "population" not in values:
            return super()._observed(sample)
        excess = np.exp(self.model._law.log_hazard(values["exit"], self._predictors(sample)))
        return np.where(values["event"] > 0, excess / (excess + values["population"]), 0)


def _place_in(reference: ReferenceRates, age: str | None, frame: pd.DataFrame) -> list[Array]:
    start = np.zeros(len(frame)) if age is None else numbers(frame[age], age)
    if age is not None:
        problem = f"{format_value(age)} lies below {reference.ages[0]:g}, where rates= starts,"
        refuse(start < reference.ages[0], frame.index, problem, "Add younger groups")
    return [reference.table_of(frame), start]
