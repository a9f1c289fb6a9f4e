"""What a law declares about each of its parameters."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import isfinite
from numbers import Real

from survmodels.data.problems import DataError, format_list, format_value


@dataclass(frozen=True)
class Parameter:
    """One parameter of a law: its name, and what kind of quantity it is.

    In `Law.parameters` a plain string is short for ``Parameter(name, log=name.startswith("log_"))``. Nothing else
    depends on how a name is spelled.

    Parameters
    ----------
    name : str
        Its label in ``params`` and in the summary.
    start : float, optional
        Where the search starts, on the parameter's own scale. By default the best of several values that follow the
        unit of time.
    log : bool, default False
        Whether it is the logarithm of a positive quantity. The search then changes it by at most 2 in a step. The law
        still receives the logarithm, and takes ``np.exp`` of it.
    may_vanish : bool, default False
        Whether that positive quantity may truly be zero, as Makeham's constant may. An estimate that heads for minus
        infinity is then reported as a boundary and not as a failure, and a likelihood-ratio test of it uses a mixture
        of chi-square distributions. Implies ``log``.
    shape : bool, default False
        Whether ``shape=`` and ``strata()`` act on it, so that it can depend on covariates.
    requires : str, optional
        The name of an earlier parameter that may vanish, and without which this one has no effect on the hazard. Once
        that has vanished, this one is reported as on the boundary too.

    Examples
    --------
    >>> from survmodels.hazards import Parameter
    >>> background = Parameter("log_background", start=-7.0, may_vanish=True)
    >>> background.log, background.shape
    (True, False)
    """

    name: str
    _: KW_ONLY
    start: float | None = None
    log: bool = False
    may_vanish: bool = False
    shape: bool = False
    requires: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise DataError(f"A parameter is named {format_value(self.name)}.", "Name it with text, such as 'slope'.")
        if self.start is not None and not (isinstance(self.start, Real) and isfinite(self.start)):
            raise DataError(
                f"The parameter {self.name!r} has start={format_value(self.start)}.",
                "Give a finite number, or leave it out.",
            )
        if self.may_vanish:
            object.__setattr__(self, "log", True)


def declare(
    owner: str, parameters: Sequence[str | Parameter], shapes: Sequence[str], vanishing: Sequence[str]
) -> tuple[Parameter, ...]:
    """The parameters of the law called ``owner``, checked, with strings and the two lists of names spelled out."""
    if isinstance(parameters, str | Parameter):
        raise DataError(
            f"{owner}.parameters must be a tuple.", f"Add a comma: parameters = ({format_value(parameters)},)."
        )
    shapes, vanishing = ((names,) if isinstance(names, str) else names for names in (shapes, vanishing))
    out: dict[str, Parameter] = {}
    for given in parameters:
        p = given if isinstance(given, Parameter) else Parameter(given, log=str(given).startswith("log_"))
        if p.name in out or p.name == "Intercept":
            raise DataError(f"{owner} has two parameters named {p.name!r}.", "Rename one of them.")
        if p.requires is not None and not (p.requires in out and out[p.requires].may_vanish):
            raise DataError(
                f"The parameter {p.name!r} of {owner} requires {p.requires!r}.",
                "That must be an earlier parameter with may_vanish=True.",
            )
        if p.name in shapes or p.name in vanishing:
            p = replace(p, shape=p.shape or p.name in shapes, may_vanish=p.may_vanish or p.name in vanishing)
        out[p.name] = p
    if unknown := [name for name in (*shapes, *vanishing) if name not in out]:
        raise DataError(
            f"{owner} lists {format_list(unknown)} in shapes or vanishing, but not in parameters.",
            f"Use the names {format_list(out, 20)}.",
        )
    return tuple(out.values())
