"""A survey's design as the user states it, and what is left of it once a table has been read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Literal, TypeAlias, get_args

import numpy as np

from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value
from survmodels.numerics.arrays import Array

Lonely: TypeAlias = Literal["raise", "adjust", "average", "certainty"]

_USUAL_SCALES = (
    "With R replicates it is 1 / R for balanced half-samples or a bootstrap, 1 / (R * (1 - rho)**2) for Fay's method, "
    "4 / R for successive differences and (R - 1) / R for a jackknife. The survey's documentation says which."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Survey:
    """How a complex survey was sampled. Models, curves and rank tests take it as ``design=``.

    It names columns and holds no data, so one design serves every wave and every imputation. Give the analysis the
    whole survey, and choose a subpopulation with ``subset=``: the other rows then stay in the design. Errors are by
    linearisation, with units taken as drawn with replacement, and limits use Student's t.

    Parameters
    ----------
    weights : str, optional
        The column of sampling weights. Without it all rows weigh the same.
    strata : str, optional
        The column of the design's strata.
    psu : str, optional
        The column of the primary sampling units, which are numbered within strata. Without it the units are those of
        ``cluster()``, or else the people of ``subject=``, or else the rows.
    replicates : list of str, optional
        Columns of replicate weights, which take the place of ``strata`` and ``psu``. Each is a whole set of weights,
        not a factor for ``weights``.
    scale : float or list of float, optional
        What multiplies the squared deviation of a replicate in the variance: one number, or one for each. With R
        replicates it is 1 / R for balanced half-samples, 4 / R for successive differences, and (R - 1) / R for a
        jackknife without strata.
    lonely_psu : {"raise", "adjust", "average", "certainty"}
        What becomes of a stratum with one unit. ``"adjust"`` measures that unit from the overall mean, which is
        conservative; ``"average"`` gives the stratum the mean variance of the others; under ``"certainty"`` it adds
        none.
    df : float, optional
        The degrees of freedom, where the survey's documentation prescribes them. By default they are the units less
        the strata, or the rank of the replicate weights less 1.

    Examples
    --------
    >>> import survmodels as sv
    >>> lung = sv.datasets.load("lung").assign(w=lambda d: 1 + d.sex, region=lambda d: d.inst % 2)
    >>> design = sv.Survey(weights="w", strata="region", psu="inst")
    >>> res = sv.CoxPH.from_formula("Surv(time, status == 2) ~ age", lung, design=design).fit()
    >>> res.df_design, res.bse.round(4).item()
    (16, 0.0067)
    """

    weights: str | None = None
    strata: str | None = None
    psu: str | None = None
    replicates: Iterable[str] = ()
    scale: float | Sequence[float] | Array | None = None
    lonely_psu: Lonely = "raise"
    df: float | None = None

    def __post_init__(self) -> None:
        for option in ("weights", "strata", "psu"):
            if not isinstance(getattr(self, option), str | None):
                raise DataError(f"In Survey(), {option}= is the name of one column.", "Put the values in the data.")
        check_choice("lonely_psu", self.lonely_psu, get_args(Lonely))
        if self.df is not None and not (isinstance(self.df, Real) and 0 < self.df < np.inf):
            raise DataError(f"df={format_value(self.df)} must be a number above zero.")
        object.__setattr__(self, "replicates", self._checked_replicates())
        object.__setattr__(self, "scale", self._checked_scale())
        if not self.columns:
            raise DataError("Survey() names no column.", "Give weights=, strata= or psu=.")

    def _checked_replicates(self) -> tuple[str, ...]:
        given = () if self.replicates is None else self.replicates
        names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        if len(names) == 1 or not all(isinstance(name, str) for name in names):
            raise DataError(
                "replicates= is a list with the names of two or more columns.",
                "For those that begin alike, write [c for c in data if c.startswith('rep')].",
            )
        if twice := [name for name, count in Counter([*names, self.weights]).items() if count > 1]:
            raise DataError(f"{format_list(twice)} stands twice among weights= and replicates=.", "Name each once.")
        if names and self.weights is None:
            raise DataError("replicates= needs weights=, those of the full sample.")
        if names and (self.strata or self.psu):
            raise DataError("Replicate weights already hold the strata and units.", "Leave strata= and psu= out.")
        return tuple(map(str, names))

    def _checked_scale(self) -> float | tuple[float, ...] | None:
        if not self.replicate_names:
            if self.scale is not None:
                raise DataError("scale= belongs to replicates=, which names no column.")
            return None
        if self.scale is None:
            raise DataError("replicates= needs scale=, which multiplies their squared deviations.", _USUAL_SCALES)
        scale, count = np.asarray(self.scale), len(self.replicate_names)
        fits = scale.dtype.kind in "iuf" and scale.shape in ((), (count,))
        if not (fits and np.isfinite(scale).all() and scale.min() >= 0 < scale.max()):
            raise DataError(f"scale= must be a positive number, or one for each of {count} replicates.", _USUAL_SCALES)
        return tuple(scale.astype(float).tolist()) if scale.ndim else float(scale)

    @property
    def replicate_names(self) -> list[str]:
        """The columns of replicate weights."""
        return list(self.replicates)

    @property
    def columns(self) -> list[str]:
        """All the columns that the design reads."""
        return [name for name in (self.weights, self.strata, self.psu, *self.replicates) if name is not None]

    def __repr__(self) -> str:
        given = ((option.name, getattr(self, option.name), option.default) for option in fields(self))
        shown = (
            f"{name}={f'[{format_list(value, 3)}]' if isinstance(value, tuple) else repr(value)}"
            for name, value, default in given
            if value != default
        )
        return f"Survey({', '.join(shown)})"


def part_within(survey: Survey, columns: Collection[Hashable]) -> Survey | None:
    """As much of a design as another table's ``columns`` state. That table may be any part of a survey."""
    if set(survey.columns) <= set(columns):
        return replace(survey, lonely_psu="adjust")
    if survey.strata is None or survey.strata not in columns:  # without it, units cannot be told apart
        return None
    return Survey(strata=survey.strata, lonely_psu="adjust")


@dataclass(frozen=True, eq=False)
class SurveyLayout:
    """A design as one table fills it. It holds nothing about any row.

    ``sizes`` counts the units of each stratum in the whole table, and is 0 for a stratum of which the analysis uses no
    row. With replicate weights it is empty, and ``rank`` is theirs.
    """

    survey: Survey
    sizes: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    rank: int = 0

    @property
    def n_replicates(self) -> int:
        return len(self.survey.replicate_names)

    @property
    def n_units(self) -> int:
        return int(self.sizes.sum())

    @property
    def n_strata(self) -> int:
        return int(np.count_nonzero(self.sizes))

    @property
    def df(self) -> float:
        """The degrees of freedom of the design."""
        if self.survey.df is not None:
            return int(self.survey.df) if float(self.survey.df).is_integer() else self.survey.df
        return self.rank - 1 if self.n_replicates else self.n_units - self.n_strata

    @property
    def inflation(self) -> Array:
        """What multiplies the sum of squares in each stratum: n / (n - 1), or what ``lonely_psu`` asks for."""
        lonely, rule = self.sizes == 1, self.survey.lonely_psu
        usual = self.sizes / np.maximum(self.sizes - 1, 1)
        if rule == "average":
            usual *= self.n_strata / max(self.n_strata - int(lonely.sum()), 1)
        return np.where(lonely, float(rule == "adjust"), usual)

    @property
    def centring(self) -> Array:
        """The share of each stratum's squared total that is taken off its sum of squares."""
        return (self.sizes > 1) / np.maximum(self.sizes, 1)

    @property
    def description(self) -> str:
        """The design in a few words, such as "30 units in 15 strata"."""
        if self.n_replicates:
            return f"{self.n_replicates:,} sets of replicate weights"
        strata = f" in {self.n_strata:,} {'stratum' if self.n_strata == 1 else 'strata'}" if self.survey.strata else ""
        return format_count(self.n_units, "sampling unit") + strata
