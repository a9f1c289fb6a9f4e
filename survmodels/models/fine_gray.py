"""Fine and Gray's regression for the cumulative incidence of one cause."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.partial_model import PartialModel
from survmodels.base.partial_results import PartialResults
from survmodels.base.questions import since
from survmodels.data import outcomes
from survmodels.data.arguments import points
from survmodels.data.causes import find_cause, learn_causes, one_cause
from survmodels.data.formula.parsing import Formula
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError
from survmodels.data.rows import ModelFrameBuilder, Rows
from survmodels.likelihoods.partial import PartialLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.likelihoods.subdistribution import FineGrayRiskSets
from survmodels.numerics.arrays import Array


class FineGrayResults(PartialResults):
    """Ratios, hazards and quantiles are those of the subdistribution, whose "survival" is 1 minus the incidence."""

    _ratio_name = "subdistribution hazard ratio"
    _conditions = False

    def incidence(
        self, at: Any, data: Any = None, *, by: Any = None, reference: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The probability of having died of the cause by ``at``."""
        keys = {"cause": [self.model._options["cause"]], "at": points(at)}
        return self._ask("incidence", None, keys, "log-log", (data, by, reference), alpha, {})

    def years_lost(
        self, horizon: Any, data: Any = None, *, by: Any = None, reference: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The time before ``horizon`` that is lost to the cause: the area under its incidence."""
        keys = {"cause": [self.model._options["cause"]], "horizon": points(horizon, "horizon")}
        return self._ask("years_lost", None, keys, "log", (data, by, reference), alpha, {})

    def life_expectancy(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Refused: a model of one cause's incidence does not say when people die of the others."""
        raise DataError(
            "FineGray models one cause only, so it has no life expectancy. Use years_lost(), or CauseSpecific."
        )

    def _ask(self, question: str, first: Any, *args: Any) -> pd.DataFrame:
        if question != "hazard" and since(first, np.inf):
            raise DataError(
                "FineGray cannot condition on being alive at given=. Use CauseSpecific, or fit from that time."
            )
        return super()._ask(question, first, *args)

    def _exact(self, what: str) -> Sample:
        if what != "plot_residuals()":
            raise DataError(
                f"{what} compares hazards among the living, which FineGray does not model. Use plot_residuals()."
            )
        return super()._exact(what)


class FineGray(PartialModel):
    """Proportional subdistribution hazards: the incidence of one cause is ``1 - exp(-exp(x'b) H0(t))``.

    Ties are Breslow's. The default covariance is Fine and Gray's sandwich, which counts the estimation of the censoring
    weights. Censoring and entry are taken to be independent of the covariates.

    Parameters
    ----------
    cause
        The value of the event that is modelled. Any other, except ``censored``, competes.
    censored
        The value that means alive at exit; 0 by default.

    Examples
    --------
    >>> import survmodels as sv
    >>> df = sv.datasets.load("mgus2").assign(cause=lambda d: d.pstat.where(d.pstat == 1, 2 * d.death))
    >>> res = sv.FineGray.from_formula("Surv(ptime, cause) ~ age + sex", df, cause=1).fit()
    >>> res.params.round(4).to_dict()
    {'sex[T.M]': -0.26, 'age': -0.0173}
    """

    _results = FineGrayResults
    _robust_by_default = True

    def _configure(self, door: ModelFrameBuilder, *, cause: Any, censored: Any = 0) -> dict[str, Any]:
        return {"cause": cause, "censored": censored}

    def _outcome(self, door: ModelFrameBuilder, parsed: Formula) -> outcomes.Outcome:
        super()._outcome(door, parsed)
        return partial(outcomes.competing, self._options["censored"])

    def _prepare(self, parts: Partitions[Rows]) -> None:
        rows, name = parts.only("FineGray"), self._facts.roles["event"]
        causes = learn_causes(parts, self._account, self._options["censored"], name)
        self._options["cause"] = find_cause(self._options["cause"], causes)
        own = one_cause(self._options["cause"], rows)
        own.values["competing"] = rows.values["event"] - own.values["event"]
        self._account = own.account = self._account.with_events(own.account.events)
        super()._prepare(Partitions([own]))

    def _make_likelihood(self, columns: Array, values: dict[str, Any], stratum: Array | None) -> PartialLikelihood:
        return PartialLikelihood(FineGrayRiskSets(values, stratum), columns, values, efron=False)

    def _working_scores(self, point: Array) -> Array:
        likelihood, sets = self._partial, self._partial.sets
        assert isinstance(sets, FineGrayRiskSets)
        state = likelihood.state(point)
        return likelihood.scores(state) + sets.weight_scores(likelihood, state)

    @property
    def _title(self) -> str:
        return f"Fine-Gray subdistribution hazards model for cause {self._options['cause']}"
