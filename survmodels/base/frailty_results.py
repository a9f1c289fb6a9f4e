"""The questions that look behind the population's hazard, on a fit with a frailty."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base.query import Query
from survmodels.base.question_options import QuestionKeywords, with_question_options
from survmodels.base.questions import answer, as_given
from survmodels.base.results import ResultsMixin
from survmodels.data.arguments import point, points
from survmodels.data.problems import DataError
from survmodels.data.tables import Table
from survmodels.prediction import mean_curve
from survmodels.prediction.frailty import FrailtyPredictor
from survmodels.prediction.standardisation import By, Finished, OfMeans, Quantity, Setting


class FrailtyResults(ResultsMixin):
    """The frail die first, so the population's hazard is that of a person with frailty 1 times the survivors' mean.

    These two questions give those factors. They need a fit with a frailty.

    Examples
    --------
    >>> import survmodels as sv
    >>> res = sv.GompertzPH.from_params({"Intercept": -10, "shape": 0.1, "log_frailty_variance": -1}, frailty="gamma")
    >>> [ask(90)["estimate"].round(3).item() for ask in (res.individual_hazard, res.mean_frailty, res.hazard)]
    [0.368, 0.425, 0.156]
    """

    @with_question_options
    def mean_frailty(
        self,
        at: ArrayLike,
        data: Table | None = None,
        *,
        by: By | None = None,
        reference: Setting | None = None,
        alpha: float = 0.05,
        given: float | None = None,
        **options: Unpack[QuestionKeywords],
    ) -> pd.DataFrame:
        """The mean frailty of those who are alive at ``at``. It is 1 at time 0, and falls from there.

        Parameters
        ----------
        at : float or array
            Times on the model's clock.
        data, by, reference, alpha, given : optional
            As in `hazard`.
        **options
            ``contrast``, ``average``, ``target``, ``method``, ``seed``, ``draws`` and ``progress``; see
            `SurvivalResults`. With ``average="curve"`` each row counts by its chance of being alive.

        Returns
        -------
        DataFrame
            A tidy table. The limits are formed on the log scale, and are at most 1.

        Examples
        --------
        >>> import survmodels as sv
        >>> params = {"Intercept": -10, "shape": 0.1, "log_frailty_variance": -1}
        >>> res = sv.GompertzPH.from_params(params, frailty="gamma")
        >>> res.mean_frailty([0, 70, 100])["estimate"].round(2).tolist()
        [1.0, 0.85, 0.21]
        """
        query, times = self._query(data, by, reference, alpha, options), points(at)
        start = as_given(given, times)

        def measure(own: Query) -> Quantity | OfMeans:
            predictor = FrailtyPredictor.of(own.predictor)
            if query.options.average != "curve":
                return partial(predictor.mean_frailty, times)
            both = partial(predictor.frailty_and_alive, start, times)
            return OfMeans(lambda means: Finished(both, mean_curve.first_over_second))

        table = answer(query, measure, {"at": times}, "log")
        return table if query.target.reference else table.assign(upper=table["upper"].clip(upper=1))

    @with_question_options
    def individual_hazard(
        self,
        at: ArrayLike,
        data: Table | None = None,
        *,
        frailty: float = 1.0,
        by: By | None = None,
        reference: Setting | None = None,
        alpha: float = 0.05,
        given: float | None = None,
        **options: Unpack[QuestionKeywords],
    ) -> pd.DataFrame:
        """The hazard of one person with a known frailty. It rises faster than the population's, which `hazard` gives.

        Parameters
        ----------
        at : float or array
            Times on the model's clock.
        frailty : float
            That of the person. 1 is the mean at time 0.
        data, by, reference, alpha, given : optional
            As in `hazard`.
        **options
            ``contrast``, ``average``, ``target``, ``method``, ``seed``, ``draws`` and ``progress``; see
            `SurvivalResults`.

        Returns
        -------
        DataFrame
            A tidy table.

        Examples
        --------
        >>> import survmodels as sv
        >>> params = {"Intercept": -10, "shape": 0.1, "log_frailty_variance": -1}
        >>> res = sv.GompertzPH.from_params(params, frailty="gamma")
        >>> res.individual_hazard(100, frailty=0.5)["estimate"].round(6).item()
        0.5
        """
        query, times = self._query(data, by, reference, alpha, options), points(at)
        start, factor = as_given(given, times), point(frailty, "frailty")
        if not factor:
            raise DataError("frailty= must be above zero.")

        def measure(own: Query) -> Quantity | OfMeans:
            person = FrailtyPredictor.of(own.predictor).of_person(factor)
            if query.options.average == "curve":
                return OfMeans(partial(mean_curve.hazard, person, start, times, 0))
            return partial(person.hazard, None, times)

        return answer(query, measure, {"at": times}, "log")
