"""The input of curves and rank tests: follow-up with a group, and perhaps a stratum, for each row."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data import limits, outcomes
from survmodels.data.causes import learn_causes
from survmodels.data.columns import level_codes
from survmodels.data.followup.state_space import StateSpace
from survmodels.data.followup.stays import Stays
from survmodels.data.formula.expression import quoted
from survmodels.data.formula.factor import Factor, learn
from survmodels.data.formula.parsing import follow_up_roles, parse_formula
from survmodels.data.formula.scope import caller_scope
from survmodels.data.grouping import Grouping
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.response import Units, Weights
from survmodels.data.rows import RoleNames, Rows, SampleCounts
from survmodels.data.survey import Survey, SurveyLayout
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance


class Carried(Protocol):
    """Makes numbers [row, number] that are to stay with the rows, from further ``columns`` that no row may lack."""

    @property
    def columns(self) -> list[str]: ...

    def __call__(self, rows: Rows) -> Array: ...


@dataclass
class GroupedRows:
    """The checked rows of one part. The arrays may be views of the user's frame: do not modify or keep them."""

    entry: Array | None  # None without delayed entry: at risk from 0, time 0 included
    exit: Array
    event: Array  # 0.0 or 1.0; with competing causes, integers: 0 for censored, else 1 + the place in Groups.causes
    weights: Weights  # all above zero
    group: Array  # the place in Groups.keys
    stratum: Array | None
    units: Units
    continued: Array | None = None  # whether the person goes on in the same group, in a row with another weight
    carried: Array | None = None

    def take(self, chosen: Array) -> "GroupedRows":
        return replace(self, **{name: values[chosen] for name, values in vars(self).items() if values is not None})


@dataclass
class Groups:
    """``parts.collect(work)`` runs on every part; ``parts.only(what)`` gives all rows, or refuses Dask.

    With sampling weights, clusters, subjects, a survey or carried numbers there is one part, in memory. In it the rows
    into which a person's follow-up was split are joined again, and sampling weights have a mean of 1.
    """

    parts: Partitions[GroupedRows]
    keys: pd.DataFrame  # one row a group that has rows, in sorted or category order; no columns for "~ 1"
    n_strata: int
    causes: list[Hashable]
    counts: SampleCounts  # nobs, events, given and used rows, first entry and last exit
    time_name: str
    roles: RoleNames
    survey: SurveyLayout | None = None

    @property
    def robust(self) -> bool:
        """Whether the rows are something else than a simple random sample of people."""
        sampled = self.roles.sampling, self.roles.cluster, self.survey
        return any(part is not None for part in sampled) or self.counts.recurrent > 0

    def unweighted(self) -> "Groups":
        """The same rows without their sampling weights, for counting."""
        return replace(
            self, parts=self.parts.map(lambda rows: replace(rows, weights=Weights.of(rows.weights.frequency)))
        )


def read_groups(
    formula: str,
    data: Table,
    *,
    freq_weights: ColumnOrValues | None = None,
    prob_weights: ColumnOrValues | None = None,
    subject: ColumnOrValues | None = None,
    design: Survey | None = None,
    subset: ArrayLike | None = None,
    missing: str = "drop",
    censored: Hashable = None,
    strata: bool = False,
    carried: Carried | None = None,
) -> Groups:
    """Read ``Surv(...) ~ a + b`` with every check and warning of the interface.

    With ``censored`` the event is a cause. With ``strata``, ``strata(g)`` fills `GroupedRows.stratum`; without, it
    is one more grouping column. Times are as given: merge ties with `survmodels.numerics.ties`.
    """
    builder, by, within = _declared(formula, data, freq_weights, prob_weights, subject, design, subset, missing, strata)
    for name in carried.columns if carried else ():
        builder.covariate(quoted(name))
    frame = builder.read(outcomes.follow_up if censored is None else partial(outcomes.competing, censored))
    parts = frame.rows
    if censored is not None:
        _check_causes(parts.only("cumulative_incidence"), frame.roles)
    learn(by + within, parts, frame.scans)
    causes = [] if censored is None else learn_causes(frame, censored)
    groups, layers, keys = _found(by, within, parts)

    def grouped(rows: Rows) -> GroupedRows:
        response, event = rows.follow_up, rows.response.event
        if causes:
            died, event = event > 0, np.zeros(len(rows), dtype=np.intp)
            event[died] = 1 + level_codes(pd.Series(response.cause)[died], causes, "cause")
        stratum = layers.locate(_codes(within, rows), len(rows)) if within else None
        group = groups.locate(_codes(by, rows), len(rows)) if by else np.broadcast_to(np.intp(0), len(rows))
        numbers = carried(rows) if carried else None
        return GroupedRows(
            response.entry, response.exit, event, rows.weights, group, stratum, rows.units, None, numbers
        )

    located = parts.map(grouped)
    if design is not None or carried is not None or {"sampling", "cluster", "subject"} & set(builder.roles):
        rows = _gathered(located, frame.counts.used)
        located = Partitions([_rescaled(_rejoined(rows, tie_tolerance(frame.counts.last)))])
    time_name = builder.roles["exit"].name
    return Groups(located, keys, len(layers), causes, frame.counts, time_name, frame.roles, frame.survey)


def read_grouped_stays(
    formula: str,
    data: Table,
    read: Callable[[ModelFrameBuilder], Stays],
    *,
    freq_weights: ColumnOrValues | None,
    prob_weights: ColumnOrValues | None,
    subject: ColumnOrValues | None,
    design: Survey | None,
    subset: ArrayLike | None,
    missing: str,
) -> tuple[Groups, StateSpace]:
    """The same for the stays that ``read`` checks. A row's stratum is its state, and its cause the state moved to."""
    builder, by, _ = _declared(formula, data, freq_weights, prob_weights, subject, design, subset, missing, False)
    stays = read(builder)
    frame, rows, space = stays.frame, stays.rows, stays.space
    learn(by, frame.rows)
    groups, _, keys = _found(by, [], frame.rows)
    entry, exit, group = rows.follow_up.entry, rows.follow_up.exit, groups.locate(_codes(by, rows), len(rows))
    located = _rescaled(GroupedRows(entry, exit, stays.destination + 1, rows.weights, group, stays.origin, rows.units))
    parts, states, time_name = Partitions([located]), list(space.states), builder.roles["exit"].name
    return Groups(parts, keys, len(space.living), states, frame.counts, time_name, frame.roles, frame.survey), space


def _declared(
    formula: str,
    data: Table,
    freq_weights: ColumnOrValues | None,
    prob_weights: ColumnOrValues | None,
    subject: ColumnOrValues | None,
    design: Survey | None,
    subset: ArrayLike | None,
    missing: str,
    strata: bool,
) -> tuple[ModelFrameBuilder, list[Factor], list[Factor]]:
    """A builder that is ready to read, with the factors that make the groups and those that make the strata."""
    parsed = parse_formula(formula)
    roles = follow_up_roles(parsed)
    if "exit" not in roles:
        raise DataError(f"The left side of {formula!r} must be Surv(time, event) or Surv(entry, exit, event).")
    if parsed.offsets:
        raise DataError("offset() belongs in a regression model; a curve or rank test takes groups only.", "Remove it.")
    builder = ModelFrameBuilder(data, caller_scope(), missing, subset)
    builder.review(parsed)
    builder.add(roles | ({"cluster": parsed.cluster} if parsed.cluster else {}))
    builder.add_sampling(freq_weights, prob_weights, subject, design)
    codes = [code for term in parsed.terms for code in term] + ([] if strata else parsed.strata)
    by, within = (
        [
            Factor(builder.covariate(code, stratum=strata and names is parsed.strata), categorical=True)
            for code in dict.fromkeys(names)
        ]
        for names in (codes, parsed.strata if strata else [])
    )
    return builder, by, within


def _found(
    by: Sequence[Factor], within: Sequence[Factor], parts: Partitions[Rows]
) -> tuple[Grouping, Grouping, pd.DataFrame]:
    """The groups and the strata that occur, and the keys of the groups."""
    groups, layers = _grouping(by, parts), _grouping(within, parts)
    names = format_list(factor.expression.name for factor in by)
    remedy = "Group a number with cut(); an id belongs in subject= or cluster()"
    limits.check_size(len(groups), limits.CURVE_GROUPS, f"groups of {names}", remedy)
    limits.check_size(len(groups) * len(layers), limits.CURVE_CELLS // 10, f"groups of {names} times strata", remedy)
    return groups, layers, groups.keys({factor.expression.name: factor.levels or () for factor in by})


def _check_causes(rows: Rows, roles: RoleNames) -> None:
    cause = rows.follow_up.cause
    assert cause is not None
    limits.check_size(
        len(pd.unique(cause.codes[rows.response.event > 0])),
        limits.CURVE_CAUSES,
        f"causes, one for each value of {format_value(roles.event)}",
        "Check that this column holds the cause of death, and join rare causes",
    )


def _gathered(parts: Partitions[GroupedRows], count: int) -> GroupedRows:
    """The rows of all parts as one."""
    if not parts.lazy:
        return parts.only("Gathering")
    limits.check_size(
        count,
        limits.CURVE_GATHERED_ROWS,
        "rows in memory, for prob_weights=, subject=, design=, cluster() or net survival",
        "Take a sample of the people or clusters",
    )
    pieces = [rows for rows in parts.collect(lambda rows: rows) if len(rows.exit)]

    def joined(items: Sequence[GroupedRows | Weights | Units], name: str) -> Array:
        return np.concatenate([np.asarray(getattr(item, name)) for item in items])

    def fields(items: Sequence[GroupedRows | Weights | Units]) -> dict[str, Array]:
        arrays = [name for name, values in vars(items[0]).items() if isinstance(values, np.ndarray | pd.Categorical)]
        return {name: joined(items, name) for name in arrays}

    arrays = fields(pieces)
    return GroupedRows(
        arrays.get("entry"),
        arrays["exit"],
        arrays["event"],
        Weights(**fields([rows.weights for rows in pieces])),
        arrays["group"],
        arrays.get("stratum"),
        Units(**fields([rows.units for rows in pieces])),
        carried=arrays.get("carried"),
    )


def _rejoined(rows: GroupedRows, tolerance: float) -> GroupedRows:
    """Join the rows of a person that follow each other with nothing changed, so that a split is not a censoring."""
    if rows.units.subject is None or rows.entry is None:
        return rows
    person = pd.factorize(rows.units.subject)[0]
    order = np.lexsort((rows.entry, person))
    earlier, later = order[:-1], order[1:]

    def unchanged(*columns: Array | None) -> Array:
        same = [values[earlier] == values[later] for values in columns if values is not None]
        return np.logical_and.reduce([np.ones(len(later), dtype=bool), *same])

    adjoining = (np.abs(rows.entry[later] - rows.exit[earlier]) <= tolerance) & (rows.event[earlier] == 0)
    continued = adjoining & unchanged(person, rows.group, rows.stratum)
    split = continued & unchanged(rows.weights.frequency, rows.weights.sampling)
    for matrix in (rows.units.replicates, rows.carried):
        split &= matrix is None or unchanged(*matrix.T)
    starts, ends = np.r_[True, ~split], np.r_[~split, True]
    return replace(rows.take(order[ends]), entry=rows.entry[order[starts]], continued=np.r_[continued, False][ends])


def _rescaled(rows: GroupedRows) -> GroupedRows:
    """Give sampling weights a mean of 1, so that nothing can depend on their scale."""
    frequency, sampling = rows.weights.frequency, rows.weights.sampling
    if sampling is None:
        return rows
    return replace(rows, weights=Weights.of(frequency, sampling / np.average(sampling, weights=frequency)))


def _grouping(factors: Sequence[Factor], parts: Partitions[Rows]) -> Grouping:
    """The combinations of levels that occur. Of a single factor all levels do, which saves a pass over the rows."""
    sizes = [len(factor.levels or ()) for factor in factors]
    if len(factors) > 1:
        return Grouping.union(parts.collect(lambda rows: Grouping.of(_codes(factors, rows), sizes, len(rows))[1]))
    return Grouping.of([np.arange(size) for size in sizes], sizes, sum(sizes))[1]


def _codes(factors: Sequence[Factor], rows: Rows) -> list[Array]:
    return [factor(rows.frame) if len(rows) else np.zeros(0, dtype=np.intp) for factor in factors]
