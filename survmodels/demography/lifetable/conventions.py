"""The choices that make one life table differ from another, and how four sources make them."""

import math
from collections.abc import Container, Hashable
from dataclasses import asdict, dataclass, replace
from typing import Any

from survmodels.data.arguments import point
from survmodels.data.problems import DataError, check_choice
from survmodels.inference.tidy import Scale

METHODS = ("chiang", "constant", "power", "keyfitz-frauenthal", "keyfitz")
ELIMINATIONS = ("chiang", "subtract", "dependent")


@dataclass(frozen=True)
class Settings:
    """Everything that turns rates into a life table. The defaults are those of no convention."""

    convention: str | None = None
    method: str = "chiang"
    ax: str = "midpoint"  # "midpoint", "graduated" or the name of a column
    infant: str | None = "andreev-kingkade"  # the rule for ages 0 and 1-4; also "coale-demeny" and "tenth"
    a0: float | None = None
    open_group: str = "1/m"
    smooth: str | None = None
    interpolation: str | None = None
    variance: str = "poisson"
    interval: Scale = "log"  # the scale of the limits of years of life and of present values
    elimination: str = "chiang"
    elimination_ax: str = "chiang"
    radix: float = 100_000
    cohort: bool = False
    age_at: str = "death"
    average: str | None = None

    @property
    def ax_column(self) -> str | None:
        return None if self.ax in ("midpoint", "graduated") else self.ax

    def record(self) -> dict[str, str | float | None]:
        """The settings that had an effect."""
        unused = {"ax": None, "infant": None, "a0": None} if self.method == "constant" else {}
        return asdict(self) | unused


_CONVENTIONS = {
    None: Settings(),
    "hmd": Settings("hmd", smooth="kannisto"),
    "phe": Settings("phe", infant="tenth", variance="chiang", interval="plain"),
    "preston": Settings("preston", ax="graduated", infant="coale-demeny", elimination_ax="graduated"),
    "rivm1990": Settings("rivm1990", method="power", infant=None, open_group="1/m - 1/2", elimination="subtract"),
}


def resolve_settings(convention: str | None, columns: Container[Hashable], **options: Any) -> Settings:
    """The settings of a convention, overridden by each option that is not None."""
    check_choice("convention", convention, _CONVENTIONS)
    base = _CONVENTIONS[convention]
    given = {name: value for name, value in options.items() if value is not None}
    for name, choices in (
        ("method", METHODS),
        ("smooth", ("kannisto", "topals", False)),
        ("interpolation", ("uniform", "balducci", "constant")),
        ("variance", ("poisson", "chiang")),
        ("age_at", ("death", "year-end")),
    ):
        if name in given:
            check_choice(name, given[name], choices)
    if "smooth" in given:
        given["smooth"] = given["smooth"] or None
    if "a0" in given:
        given["a0"] = point(given["a0"], "a0")
    if not 0 < point(options["radix"], "radix") < math.inf:
        raise DataError("radix= is the size of the table's cohort and must be above zero.", "The usual one is 100000.")
    if not isinstance(given.get("ax", ""), str):
        raise DataError(
            'ax= must be "midpoint", "graduated" or the name of a column that holds years.',
            "Put your own values in a column, and give its name.",
        )
    if given.get("ax") == "midpoint" and base.infant != "tenth":
        given["infant"] = None
    elif given.get("age_at") == "year-end" and base.infant is not None:
        given["infant"] = "tenth"  # the other rules are for a whole first year
    if convention == "preston" and "ax" not in given:
        given["ax"] = next((name for name in ("ax", "nax") if name in columns), base.ax)
    settings = replace(base, **given)
    if settings.smooth == "topals":
        if "variance" in given:
            raise DataError('variance= is for observed rates, not those of smooth="topals".', "Leave it out.")
        return replace(settings, variance="posterior")
    if settings.variance == "chiang" and settings.method != "chiang":
        if "variance" in given:
            raise DataError(f'variance="chiang" belongs to method="chiang", not {settings.method!r}.', "Leave it out.")
        return replace(settings, variance="poisson")
    return settings
