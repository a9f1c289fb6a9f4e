"""The base class of every law of mortality."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import isfunction
from typing import ClassVar, TypeAlias

import numpy as np

from survmodels.data.problems import DataError
from survmodels.hazards.guard import guard_at_time, guard_over_span
from survmodels.hazards.integration import integrate_hazard
from survmodels.hazards.parameter import Parameter, declare
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Jet, Numeric, Plain

Predictors: TypeAlias = Sequence[Numeric]  # the level x'b, then one for each parameter


@dataclass
class Deaths:
    """The mean and standard deviation of the times of death, and of their logs, from which a law takes its start."""

    count: float
    mean: float
    sd: float
    log_mean: float
    log_sd: float


class Law:
    """A hazard as a function of time and of a few linear predictors.

    A subclass names its ``parameters`` and writes `log_hazard`; everything else is optional. The predictors arrive as
    ``eta``: first the level ``x'b``, then one for each parameter. Operators and the elementwise functions of NumPy and
    ``scipy.special`` work on them, and yield exact first and second derivatives. A function that cannot do so raises
    a `DataError`. Times and predictors may have any shapes that broadcast together.

    Attributes
    ----------
    name : str
        What the summary calls the law. By default the name of the class.
    parameters : tuple of str or Parameter
        A string is short for a `Parameter`, which is a logarithm if the name begins with ``log_``.
    shapes, vanishing : tuple of str
        Another way to set ``shape=True`` and ``may_vanish=True`` on the parameters with these names.
    proportional : bool, default True
        Whether the hazard is ``exp(eta[0])`` times a function of the rest.
    on_log_time : bool, default False
        Whether an event at time 0 is impossible, and so refused.
    simpler : Law, optional
        A special case of this law, whose parameters are the first of this one's. It is fitted first to find a start.

    See Also
    --------
    Parameter, check_law

    Examples
    --------
    >>> import numpy as np
    >>> from survmodels.hazards import Law
    >>> class Linear(Law):
    ...     name = "linear"
    ...     parameters = ("log_slope",)
    ...
    ...     def log_hazard(self, time, eta):
    ...         return eta[0] + np.log1p(np.exp(eta[1]) * time)
    >>> Linear().cumulative(np.array([0.0, 1.0]), np.array([2.0, 3.0]), [0.0, 0.0]).round(6)
    array([4., 6.])
    """

    name = ""
    parameters: tuple[str | Parameter, ...] = ()
    shapes: tuple[str, ...] = ()
    vanishing: tuple[str, ...] = ()
    proportional = True
    on_log_time = False
    simpler: Law | None = None
    built_in: ClassVar[bool] = False

    def __init_subclass__(cls, *, built_in: bool = False) -> None:
        """Guard the formulas of a subclass, unless it is one of the package's own, which are trusted for speed."""
        super().__init_subclass__()
        cls.built_in = built_in
        if built_in:
            return
        cls.name = cls.name or cls.__name__
        for name in ("log_hazard", "expectancy", "cumulative"):
            if isfunction(method := vars(cls).get(name)):
                setattr(cls, name, guard_over_span(method) if name == "cumulative" else guard_at_time(method))

    @property
    def declared(self) -> tuple[Parameter, ...]:
        """Each of ``parameters`` as a `Parameter`, with ``shapes`` and ``vanishing`` taken into account."""
        return declare(type(self).__name__, self.parameters, self.shapes, self.vanishing)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(p.name for p in self.declared)

    @property
    def shape_names(self) -> tuple[str, ...]:
        """The names of the parameters that ``shape=`` and ``strata()`` act on."""
        return tuple(p.name for p in self.declared if p.shape)

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        """The log of the hazard. Every law writes this.

        Parameters
        ----------
        time : ndarray
            Times on the model's clock.
        eta : sequence
            The level ``x'b``, then one predictor for each parameter.

        Returns
        -------
        ndarray
            One value for each time, with derivatives if ``eta`` has them.

        Examples
        --------
        >>> import survmodels as sv
        >>> sv.GompertzPH.baseline.log_hazard(np.array([50.0, 80.0]), [-10.0, 0.1])
        array([-5., -2.])
        """
        raise DataError(f"{type(self).__name__} has no hazard.", "Give it a method log_hazard(self, time, eta).")

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        """The hazard integrated over (entry, exit].

        By default this is adaptive quadrature, accurate to about 1e-9. A closed form is many times faster. Write it
        for the span directly, since the difference of two large cumulative hazards loses digits.

        Parameters
        ----------
        entry, exit : ndarray
            The ends of each span. The result is used only where ``exit > entry``.
        eta : sequence
            The level ``x'b``, then one predictor for each parameter.

        Returns
        -------
        ndarray
            One value for each span, with derivatives if ``eta`` has them.

        Examples
        --------
        >>> import survmodels as sv
        >>> sv.GompertzPH.baseline.cumulative(np.array([50.0]), np.array([80.0]), [-10.0, 0.1]).round(3)
        array([1.286])
        """
        return integrate_hazard(self.log_hazard, entry, exit, eta, self.breaks([jet.value_of(x) for x in eta]))

    def integrated(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        """`cumulative`, made zero over an empty span. Models call this; a law does not override it.

        Parameters
        ----------
        entry, exit : ndarray
            The ends of each span.
        eta : sequence
            The level ``x'b``, then one predictor for each parameter.

        Returns
        -------
        ndarray
            One value for each span, with derivatives if ``eta`` has them.

        Examples
        --------
        >>> import survmodels as sv
        >>> sv.GompertzPH.baseline.integrated(np.array([50.0, 90.0]), np.array([80.0]), [-10.0, 0.1]).round(3)
        array([1.286, 0.   ])
        """
        total, nonempty = self.cumulative(entry, exit, eta), exit > entry
        return total if nonempty.all() else jet.where(nonempty, total)

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        """Where the search starts.

        Unless a law overrides this, the search also tries other values that follow the unit of time, and takes the
        best. ``Parameter(start=)`` wins over both. The level of a proportional law is then scaled to give the observed
        number of deaths.

        Parameters
        ----------
        deaths : Deaths
            Has the ``mean`` and ``sd`` of the times of death, and the ``log_mean`` and ``log_sd`` of their logs.
        found : sequence of float
            The estimates for the ``simpler`` law, level first. Empty if there is none.

        Returns
        -------
        list of float
            A value for each predictor beyond those ``found``.

        Examples
        --------
        >>> import survmodels as sv
        >>> sv.GompertzPH.baseline.start(Deaths(1, mean=80, sd=10, log_mean=4.4, log_sd=0.13), [])
        [0.0, 0.0]
        """
        return [0.0, *(p.start or 0.0 for p in self.declared)][len(found) :]

    def expectancy(self, time: Array, eta: Predictors) -> Numeric:
        """Remaining life expectancy in closed form, which saves integrating the survival curve.

        Parameters
        ----------
        time : ndarray
            The times at which people are alive.
        eta : sequence
            The level ``x'b``, then one predictor for each parameter.

        Returns
        -------
        ndarray
            One value for each time. NaN, the default, asks for quadrature there.

        Examples
        --------
        >>> import survmodels as sv
        >>> sv.ExponentialPH.baseline.expectancy(np.array([60.0]), [np.log(0.05)]).round(6)
        array([20.])
        """
        return np.full(np.shape(time), np.nan)

    def breaks(self, eta: Predictors) -> Sequence[Plain]:
        """The times at which the hazard jumps or has a corner. Integrals are split there.

        Parameters
        ----------
        eta : sequence
            The predictors. The breaks must not depend on parameters that are estimated.

        Returns
        -------
        list of float
            Empty by default.

        Examples
        --------
        >>> class Retirement(Law):
        ...     parameters = ("step",)
        ...
        ...     def log_hazard(self, time, eta):
        ...         return eta[0] + eta[1] * (time > 65)
        ...
        ...     def breaks(self, eta):
        ...         return [65.0]
        >>> Retirement().cumulative(np.array([60.0]), np.array([70.0]), [0.0, np.log(2)]).round(6)
        array([15.])
        """
        return []

    def level_shift(self, deaths: Deaths, shape: Jet) -> Jet | None:
        """What the level must add to keep the hazard at a typical time fixed while the first parameter changes.

        Where that is far from linear, the likelihood has a curved ridge, and the search uses this to straighten it.
        It changes the path to the maximum, not the maximum.

        Parameters
        ----------
        deaths : Deaths
            The moments of the times of death, as in `start`.
        shape : Jet
            The first parameter, with its derivatives.

        Returns
        -------
        Jet or None
            None, the default, leaves the search as it is.

        Examples
        --------
        >>> import survmodels as sv
        >>> deaths, (log_shape,) = Deaths(1, 80, 10, 4.4, 0.13), jet.variables([0.0], order=2)
        >>> print(sv.WeibullPH.baseline.level_shift(deaths, log_shape).value)
        -4.4
        """
        return None

    def contains(self, other: Law) -> bool:
        """Whether ``other`` is this law, or this law with some parameters fixed. Likelihood-ratio tests ask this.

        Parameters
        ----------
        other : Law
            The law of the restricted model.

        Returns
        -------
        bool
            By default true for a law of the same class, and for whatever the ``simpler`` law contains.

        Examples
        --------
        >>> import survmodels as sv
        >>> sv.GompertzPH.baseline.contains(sv.ExponentialPH.baseline)
        True
        """
        return type(other) is type(self) or (self.simpler is not None and self.simpler.contains(other))


def log_time(time: Array) -> Array:
    """The log of a time, with 0 read as 1. The caller must discard the results for time 0."""
    return np.log(np.where(time > 0, time, 1.0))
