"""The questions about money that a life table answers."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.demography.lifetable.doubts import warn_of_end, warn_of_open_group
from survmodels.demography.lifetable.populations import Populations
from survmodels.demography.lifetable.present_values import present_values
from survmodels.inference.contrasts import Reference
from survmodels.inference.tidy import check_names_free
from survmodels.numerics.arrays import Array
from survmodels.prediction.payments import AnnuityTiming, InsuranceTiming, Payments, share_of


class PaymentQuestions:
    """The annuities and insurances of a `LifeTable`."""

    _populations: Populations

    def annuity(
        self,
        at: ArrayLike | None = None,
        *,
        interest: float,
        timing: AnnuityTiming = "due",
        frequency: int = 1,
        defer: float | None = None,
        horizon: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The present value of 1 a year for as long as someone lives, who is alive at ``at``.

        Between the bounds of the age groups, survival is that of `survival`.

        Parameters
        ----------
        at : float or array_like, optional
            The ages, which need not be bounds of the age groups; by default the table's first age.
        interest : float
            The effective rate for a year, such as 0.03 for 3%. It may be zero or negative.
        timing : {"due", "immediate", "continuous"}
            Whether it is paid in advance, in arrears, or all the time.
        frequency : int
            The number of equal parts in which a year's amount is paid, such as 12.
        defer : float, optional
            The age at which it starts, if that is later than ``at``.
        horizon : float, optional
            The age at which it ends. A payment at that very age is made if immediate, and not if due.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.
            Last comes ``extrapolated``, the share of the population's own value that is paid in the open age group.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> sv.life_table(counts).annuity([40, 65], interest=0.03, frequency=12, defer=65).round(2)
             at  estimate    se  lower  upper  extrapolated
        0  40.0      5.19  0.10   5.00   5.39          0.64
        1  65.0     12.60  0.19  12.23  12.99          0.64
        """
        ages, end = self._populations.ages(at, horizon=horizon)
        payments = Payments.of(
            "annuity", ages, interest=interest, timing=timing, frequency=frequency, defer=defer, horizon=end
        )
        return self._present_value(payments, ages, reference, contrast, alpha)

    def insurance(
        self,
        at: ArrayLike | None = None,
        *,
        interest: float,
        timing: InsuranceTiming = "due",
        frequency: int = 1,
        defer: float | None = None,
        horizon: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The present value of 1 that is paid on the death of someone who is alive at ``at``.

        Parameters
        ----------
        at : float or array_like, optional
            The ages, which need not be bounds of the age groups; by default the table's first age.
        interest : float
            The effective rate for a year, such as 0.03 for 3%. It may be zero or negative.
        timing : {"due", "continuous"}
            Whether it falls due at the end of the year of death, counted from the start of cover, or at death.
        frequency : int
            With 12 it is paid at the end of the month of death, and so on.
        defer, horizon : float, optional
            The ages between which deaths are covered; by default from ``at``, for life.
        reference : dict, optional
            Values of ``by=`` columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the
            population that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The ``by=`` columns, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.
            Last comes ``extrapolated``, the share of the population's own value from deaths in the open age group.

        Examples
        --------
        >>> import survmodels as sv
        >>> counts = {"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
        >>> sv.life_table(counts).insurance(40, interest=0.03, horizon=65).round(3)
             at  estimate     se  lower  upper  extrapolated
        0  40.0     0.096  0.006  0.085  0.109           0.0
        """
        ages, end = self._populations.ages(at, horizon=horizon)
        payments = Payments.of(
            "insurance", ages, interest=interest, timing=timing, frequency=frequency, defer=defer, horizon=end
        )
        return self._present_value(payments, ages, reference, contrast, alpha)

    def _present_value(
        self, payments: Payments, at: Array, reference: Reference | None, contrast: str, alpha: float
    ) -> pd.DataFrame:
        populations, horizon = self._populations, payments.horizon if np.isfinite(payments.horizon) else None
        check_names_free(populations.keys, ["extrapolated"])
        found = populations.evaluate(partial(present_values, payments), at, shape=(2,), reach=horizon)
        numbers, unseen = found[:, :, 0], found[0, :, 1]
        warn_of_end(populations, at.max())
        warn_of_open_group(populations, payments.start(at), horizon)
        if len(infinite := np.flatnonzero(np.isinf(numbers[0]).any(axis=1))):
            populations.warn(
                infinite,
                f"The {payments.kind} is infinite: the negative interest outweighs the rate of the open age group.",
                "End it at an age with horizon=.",
            )
        answer = populations.answer(numbers, {"at": at}, populations.settings.interval, reference, contrast, alpha)
        return answer.assign(extrapolated=share_of(unseen, numbers[0]).ravel())
