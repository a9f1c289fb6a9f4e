"""Parametric proportional hazards models."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from survmodels.base.options import with_options
from survmodels.base.parametric import ProportionalModel
from survmodels.data.arguments import points
from survmodels.data.formula.factor import Factor
from survmodels.data.formula.transforms import distinct, pooled, weighted_quantiles
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, check_choice, format_list, format_value
from survmodels.data.rows import ModelFrameBuilder, Rows, deaths_of
from survmodels.hazards.exponential import Exponential
from survmodels.hazards.gompertz import Gompertz
from survmodels.hazards.law import Law
from survmodels.hazards.makeham import Makeham
from survmodels.hazards.piecewise import Piecewise
from survmodels.hazards.spline import Spline
from survmodels.hazards.weibull import Weibull
from survmodels.likelihoods.full import entry_of
from survmodels.numerics.arrays import Array


class ExponentialPH(ProportionalModel):
    """A constant hazard, ``exp(x'b)``. Its options are those of `GompertzPH`, except ``shape``.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [2, 3, 5, 10], "died": [1, 1, 0, 0]}
    >>> res = sv.ExponentialPH.from_formula("Surv(years, died) ~ 1", rows).fit()
    >>> res.life_expectancy(0)["estimate"].round(6).tolist()
    [10.0]
    """

    baseline = Exponential()


class GompertzPH(ProportionalModel):
    """Proportional hazards that rise exponentially with age: ``exp(x'b + shape t)``.

    The shape may be zero or negative. Life expectancy at t is ``exp(z) E1(z) / shape``, where z is the hazard at t
    over the shape.

    Parameters
    ----------
    shape : str, optional
        Terms on which the shape depends. ``shape="g"`` adds the parameters ``shape:g[T.b]``.
    frailty : {"gamma", "inverse-gaussian", "pvf"}, optional
        Adds ``log_frailty_variance``. For ``"pvf"`` it also adds ``log_frailty_index``, the log of 1 minus the power.
    frailty_power : float, optional
        Fixes the power of ``"pvf"``: between 0 and 1 for Hougaard's family, below 0 for the compound Poisson.
    shared, subject : str or array, optional
        The groups that share a frailty, and the person to whom each row belongs.
    population_hazard : str or array, optional
        The hazard expected at exit. The model is then of the excess over it.

    Examples
    --------
    >>> import survmodels as sv
    >>> df = sv.datasets.load("flchain").query("futime > 0")
    >>> res = sv.GompertzPH.from_formula("Surv(age, age + futime / 365.25, death) ~ sex + flc", df).fit()
    >>> res.life_expectancy(60, by="flc", reference={"flc": "1-7"}).round(2).iloc[:, :6]
       flc    at  estimate    se  lower  upper
    0  1-7  60.0      0.00  0.00   0.00   0.00
    1  8-9  60.0     -2.73  0.45  -3.61  -1.86
    2   10  60.0     -7.60  0.48  -8.54  -6.66
    """

    baseline = Gompertz()


class WeibullPH(ProportionalModel):
    """Proportional hazards that are a power of time: ``exp(x'b) p t^(p-1)``, with ``p = exp(log_shape)``.

    Its options are those of `GompertzPH`. The terms of ``shape=`` act on log p.

    Examples
    --------
    >>> import survmodels as sv
    >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ C(sex)", sv.datasets.load("lung")).fit()
    >>> res.params.round(3).to_dict()
    {'Intercept': -7.793, 'C(sex)[T.2]': -0.524, 'log_shape': 0.281}
    """

    baseline = Weibull()


class _WithOwnOptions(ProportionalModel):
    """A model whose law has options of its own, in `_law_options`, beside those of all proportional models."""

    _own: tuple[str, ...]
    _law_options: Callable[..., dict[str, Any]]

    def _configured(self, caller: str, options: dict[str, Any], door: ModelFrameBuilder) -> dict[str, Any]:
        own = {name: value for name, value in options.items() if name in self._own}
        rest = {name: value for name, value in options.items() if name not in own}
        return super()._configured(caller, rest, door) | with_options(self._law_options, caller, own)


class MakehamPH(_WithOwnOptions):
    """Gompertz's law with a background risk: ``exp(x'b) (exp(shape t) + c)``, with ``c = exp(log_constant)``.

    Parameters
    ----------
    background : {"proportional", "additive"}
        With ``"additive"`` the hazard is ``exp(x'b + shape t) + c``, so the covariates leave the background alone.
    **options
        Those of `GompertzPH`.

    Examples
    --------
    >>> import survmodels as sv
    >>> res = sv.MakehamPH.from_params({"Intercept": -10.0, "shape": 0.1, "log_constant": -7.0}, background="additive")
    >>> res.life_expectancy(30)["estimate"].round(2).tolist()
    [40.83]
    """

    _own = ("background",)

    def _law_options(self, *, background: str = "proportional") -> dict[str, Any]:
        check_choice("background", background, ("proportional", "additive"))
        return {"background": background}

    def _baseline(self) -> Law:
        return Makeham(self._options["background"] == "additive")


class PiecewisePH(_WithOwnOptions):
    """A hazard ``exp(x'b)`` up to the first break, times a factor within each later (break, next break].

    Parameters
    ----------
    breaks : list of float
        The inner breaks. The parameter ``interval[70-80]`` is the log hazard ratio against the first interval.
    **options
        Those of `GompertzPH`.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [1, 3, 4, 6], "died": [1, 1, 1, 0]}
    >>> res = sv.PiecewisePH.from_formula("Surv(years, died) ~ 1", rows, breaks=[2]).fit()
    >>> (7 * res.hazard([1, 5])["estimate"]).round(6).tolist()
    [1.0, 2.0]
    """

    _own = ("breaks",)

    def _law_options(self, *, breaks: Any) -> dict[str, Any]:
        edges = points([edge for edge in np.ravel(breaks).tolist() if edge not in (0, np.inf)], "breaks")
        if (np.diff(edges) <= 0).any():
            raise DataError(f"breaks= must increase, but is {format_list(edges, 12)}.")
        return {"breaks": edges.tolist()}

    def _baseline(self) -> Law:
        return Piecewise(self._options["breaks"])

    def _prepare(self, parts: Partitions[Rows]) -> None:
        edges = np.array([0, *self._options["breaks"], np.inf])
        if empty := np.flatnonzero(sum(parts.collect(partial(_reaching, edges))) == 0).tolist():
            raise DataError(
                f"Nobody is at risk in {format_list([f'({edges[k]:g}, {edges[k + 1]:g}]' for k in empty])}. Give only "
                f"inner breaks=, between the first entry ({self._account.first:g}) and the last "
                f"exit ({self._account.last:g})."
            )
        super()._prepare(parts)


def _reaching(edges: Array, rows: Rows) -> Array:
    upper = rows.values.get("upper", np.inf)
    entry, exit = entry_of(rows.values), np.where(np.isfinite(upper), upper, rows.values["exit"])
    return np.array([((entry < high) & (exit > low)).sum() for low, high in pairwise(edges)])


class SplinePH(_WithOwnOptions):
    """Royston and Parmar's model: the log cumulative hazard is ``x'b`` plus a natural cubic spline in log time.

    Parameters
    ----------
    df : int
        The number of spline terms, ``spline1``, ``spline2``, ...; 1 is the Weibull model. Knots stand at equally spaced
        quantiles of the log event times, from the first event to the last.
    knots : list of float, optional
        The knots as times, the outer two included, in place of ``df``.
    shape : str, optional
        Terms whose effects vary in time: each gets a spline of its own.
    **options
        Those of `GompertzPH`.

    Examples
    --------
    >>> import survmodels as sv
    >>> res = sv.SplinePH.from_formula("Surv(time, status == 2) ~ C(sex)", sv.datasets.load("lung"), df=3).fit()
    >>> res.hazard_ratios()["estimate"].round(2).tolist()
    [0.59]
    """

    _own = ("df", "knots")

    def _law_options(self, *, df: int | None = None, knots: Any = None) -> dict[str, Any]:
        if knots is not None:
            knots = points(knots, "knots")
            if len(knots) < 2 or (np.diff(knots, prepend=0) <= 0).any() or df not in (None, len(knots) - 1):
                raise DataError("knots= takes df + 1 increasing times above zero, the outer two included.")
            return {"df": len(knots) - 1, "knots": knots.tolist()}
        if df is not None and (isinstance(df, bool) or not isinstance(df, int | np.integer) or not 1 <= df <= 30):
            raise DataError(f"df={format_value(df)} must be a whole number from 1 to 30.")
        return {"df": int(df or 3), "knots": None}

    def _baseline(self) -> Law:
        knots = self._options["knots"]
        if knots is None and hasattr(self, "_covariates"):
            raise DataError("Published spline coefficients mean nothing without their knots=.")
        return Spline(list(range(self._options["df"] + 1)) if knots is None else np.log(knots).tolist())

    @property
    def knots(self) -> list[float]:
        """The knots as times, the outer two included."""
        return list(self._options["knots"])

    def _learn(self, factors: Sequence[Factor], parts: Partitions[Rows]) -> None:
        super()._learn(factors, parts)
        if self._options["knots"] is None:
            times, counts = pooled(parts.collect(_event_times))
            share = np.linspace(0, 1, self._options["df"] + 1)
            knots = np.exp(weighted_quantiles(np.log(times), counts, share)) if len(times) else share * 0
            if (np.diff(knots) <= 0).any():
                raise DataError(
                    f"The events fall on too few distinct times for df={len(share) - 1}. Lower it, or pass knots=."
                )
            self._options["knots"] = knots.tolist()


def _event_times(rows: Rows) -> tuple[Array, Array]:
    values = rows.values
    upper = values.get("upper", np.inf)
    time = np.where(np.isfinite(upper), (values["exit"] + upper) / 2, values["exit"])
    count = deaths_of(values) * values.get("freq", 1.0) * (time > 0)
    return distinct(time[count > 0], count[count > 0])
