"""The public class of the discrete-time model."""

from __future__ import annotations

from typing import Self, Unpack

from survmodels.base.model import Family, SurvivalModel
from survmodels.base.row_options import RowOptions, open_data, with_row_options
from survmodels.data.tables import Table
from survmodels.models.discrete.estimator import DiscreteEstimator
from survmodels.models.discrete.fit import DiscreteFit
from survmodels.models.discrete.results import DiscreteResults
from survmodels.models.discrete.spec import DiscreteSpec, LinkName


class DiscreteLogit(SurvivalModel[DiscreteResults]):
    """The probability of an event in a period, for someone at risk in it: ``link(p) = baseline(period) + x'b``.

    With ``Surv(entry, exit, event)`` a row is at risk in the periods entry + 1 to exit. The person-period table is
    never written out, so there is no ``exog``. ``period`` may stand on the right side, as in ``x:period``.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [1, 1, 2, 2, 2, 3, 3, 3], "died": [1, 1, 1, 1, 0, 1, 0, 0]}
    >>> res = sv.DiscreteLogit.from_formula("Surv(years, died) ~ 1", rows).fit()
    >>> res.hazard([1, 2, 3])["estimate"].round(4).tolist()
    [0.25, 0.3333, 0.3333]
    >>> res.life_expectancy(0, horizon=3)["estimate"].round(4).item()
    2.25
    """

    family = Family("discrete", DiscreteSpec, DiscreteEstimator, DiscreteFit, DiscreteResults)

    @classmethod
    @with_row_options
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        baseline: str | None = None,
        link: LinkName = "logit",
        period: str | None = None,
        **rows: Unpack[RowOptions],
    ) -> Self:
        """Set the model up from a formula and a table.

        Parameters
        ----------
        formula : str
            ``Surv(time, event)`` or ``Surv(entry, exit, event)`` in whole periods, then ``~`` and the terms.
        data : DataFrame, dict, Dask DataFrame or anything with ``to_pandas()``
            The rows.
        baseline : str, optional
            Terms in ``period``: ``"C(period)"`` (the default), ``"1"``, ``"period"`` or ``"cr(period, df=4)"``. Where
            each period has its own parameter, one without events gets probability 0, and one that nobody survives 1.
        link : {"logit", "cloglog", "probit", "log"}
            The function of the probability that is linear in the covariates.
        period : str, optional
            For person-period rows, ``"event ~ C(period) + x"``: the column of periods. The formula is then taken as
            it is.
        **rows
            The options of `SurvivalModel.from_formula`, which choose and weigh the rows.

        Returns
        -------
        SurvivalModel
            The model, ready for `fit`.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung").assign(quarter=lambda d: d.time // 91 + 1)
        >>> res = sv.DiscreteLogit.from_formula("Surv(quarter, status == 2) ~ C(sex)", lung, baseline="period").fit()
        >>> res.model.exog_names
        ['Intercept', 'C(sex)[T.2]', 'period']
        """
        return cls._prepared(DiscreteSpec(cls, formula, baseline, link, period), open_data(data, **rows))
