"""The input of curves and rank tests: follow-up with a group, and perhaps a stratum, for each row."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from survmodels.data import outcomes
from survmodels.data.causes import learn_causes
from survmodels.data.columns import level_codes
from survmodels.data.formula.factor import Factor, learn
from survmodels.data.formula.parsing import follow_up_roles, parse_formula
from survmodels.data.formula.scope import caller_scope
from survmodels.data.grouping import Grouping
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError
from survmodels.data.rows import Rows, SampleCounts
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.numerics.arrays import Array


@dataclass
class GroupedRows:
    """The checked rows of one part. The arrays may be views of the user's frame: do not modify or keep them."""

    entry: Array | None  # None without delayed entry: at risk from 0, time 0 included
    exit: Array
    event: Array  # 0.0 or 1.0; with competing causes, integers: 0 for censored, else 1 + the place in Groups.causes
    weight: Array | None  # frequency weights, all above zero
    group: Array  # the place in Groups.keys
    stratum: Array | None


@dataclass
class Groups:
    """``parts.collect(work)`` runs on every part; ``parts.only(what)`` gives all rows, or refuses Dask."""

    parts: Partitions[GroupedRows]
    keys: pd.DataFrame  # one row a group that has rows, in sorted or category order; no columns for "~ 1"
    n_strata: int
    causes: list[Hashable]
    account: SampleCounts  # nobs, events, given and used rows, first entry and last exit
    time_name: str


def read_groups(
    formula: str,
    data: Table,
    *,
    freq_weights: ColumnOrValues | None = None,
    missing: str = "drop",
    censored: Hashable = None,
    strata: bool = False,
) -> Groups:
    """Read ``Surv(...) ~ a + b`` with every check and warning of the interface.

    With ``censored`` the event is a cause. With ``strata``, ``strata(g)`` fills `GroupedRows.stratum`; without, it
    is one more grouping column. Times are as given: merge ties with `survmodels.numerics.ties`.
    """
    parsed = parse_formula(formula)
    roles = follow_up_roles(parsed)
    if "exit" not in roles:
        raise DataError(f"The left side of {formula!r} must be Surv(time, event) or Surv(entry, exit, event).")
    if parsed.offsets or parsed.cluster:
        raise DataError("offset() and cluster() belong in a regression model; a curve or rank test takes groups only.")
    builder = ModelFrameBuilder(data, caller_scope(), missing)
    builder.review(parsed)
    builder.add(roles)
    builder.add_column("frequency", builder.column_name("freq_weights", freq_weights))
    codes = [code for term in parsed.terms for code in term] + ([] if strata else parsed.strata)
    by, within = (
        [Factor(builder.covariate(code), categorical=True) for code in dict.fromkeys(names)]
        for names in (codes, parsed.strata if strata else [])
    )
    frame = builder.read(outcomes.follow_up if censored is None else partial(outcomes.competing, censored))
    parts = frame.rows
    learn(by + within, parts)
    causes = [] if censored is None else learn_causes(frame, censored)
    groups, layers = _grouping(by, parts), _grouping(within, parts)

    def grouped(rows: Rows) -> GroupedRows:
        response, event = rows.follow_up, rows.response.event
        if causes:
            died, event = event > 0, np.zeros(len(rows), dtype=np.intp)
            event[died] = 1 + level_codes(pd.Series(response.cause)[died], causes, "cause")
        stratum = layers.locate(_codes(within, rows), len(rows)) if within else None
        group = groups.locate(_codes(by, rows), len(rows))
        return GroupedRows(response.entry, response.exit, event, rows.weights.frequency, group, stratum)

    keys = groups.keys({factor.expression.name: factor.levels or () for factor in by})
    return Groups(parts.map(grouped), keys, len(layers), causes, frame.counts, builder.roles["exit"].name)


def _grouping(factors: Sequence[Factor], parts: Partitions[Rows]) -> Grouping:
    """The combinations of levels that occur. Of a single factor all levels do, which saves a pass over the rows."""
    sizes = [len(factor.levels or ()) for factor in factors]
    if len(factors) > 1:
        return Grouping.union(parts.collect(lambda rows: Grouping.of(_codes(factors, rows), sizes, len(rows))[1]))
    return Grouping.of([np.arange(size) for size in sizes], sizes, sum(sizes))[1]


def _codes(factors: Sequence[Factor], rows: Rows) -> list[Array]:
    return [factor(rows.frame) if len(rows) else np.zeros(0, dtype=np.intp) for factor in factors]
