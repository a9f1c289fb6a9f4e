"""The door for curves and rank tests: follow-up with a group, and perhaps a stratum, for each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data import outcomes
from survmodels.data.causes import learn_causes
from survmodels.data.columns import level_codes
from survmodels.data.formula.factor import Factor, learn
from survmodels.data.formula.parsing import caller_scope, follow_up_roles, parse_formula
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError
from survmodels.data.rows import ModelFrameBuilder, Rows, SampleCounts, require_events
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
    causes: list[Any]
    account: SampleCounts  # nobs, events, given and used rows, first entry and last exit
    time_name: str


def read_groups(
    formula: str,
    data: Any,
    *,
    freq_weights: Any = None,
    missing: str = "drop",
    censored: Any = None,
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
    door = ModelFrameBuilder(data, caller_scope(), missing)
    door.add(roles)
    door.add_option("freq", "freq_weights", freq_weights)
    codes = [code for term in parsed.terms for code in term] + ([] if strata else parsed.strata)
    by, within = (
        [Factor(door.covariate(code), categorical=True) for code in dict.fromkeys(names)]
        for names in (codes, parsed.strata if strata else [])
    )
    parts, account = door.read(outcomes.follow_up if censored is None else partial(outcomes.competing, censored))
    require_events(account, door.roles["event"].name)
    learn(by + within, parts)
    causes = [] if censored is None else learn_causes(parts, account, censored, door.roles["event"].name)
    groups, layers = _Combinations(by, parts), _Combinations(within, parts)

    def grouped(rows: Rows) -> GroupedRows:
        values, event = rows.values, rows.values["event"]
        if causes:
            died, event = event > 0, np.zeros(len(rows), dtype=np.intp)
            event[died] = 1 + level_codes(pd.Series(values["cause"][died]), causes, "cause")
        stratum = layers(rows) if within else None
        return GroupedRows(values.get("entry"), values["exit"], event, values.get("freq"), groups(rows), stratum)

    return Groups(parts.map(grouped), groups.keys(), len(layers.seen), causes, account, door.roles["exit"].name)


class _Combinations:
    """Numbers the combinations of levels that occur."""

    def __init__(self, factors: Sequence[Factor], parts: Partitions[Rows]) -> None:
        self.factors = factors
        self.sizes = [len(f.levels or ()) for f in factors]
        if len(factors) > 1:
            self.seen = np.unique(np.concatenate(parts.collect(lambda rows: pd.unique(self._cells(rows)))))
        else:
            self.seen = np.arange(self.sizes[0] if factors else 1)

    def _cells(self, rows: Rows) -> Array:
        if not self.factors or not len(rows):
            return np.zeros(len(rows), dtype=np.intp)
        codes = [f(rows.frame) for f in self.factors]
        return codes[0].astype(np.intp) if len(codes) == 1 else np.asarray(np.ravel_multi_index(codes, self.sizes))

    def __call__(self, rows: Rows) -> Array:
        return np.searchsorted(self.seen, self._cells(rows)) if len(self.factors) > 1 else self._cells(rows)

    def keys(self) -> pd.DataFrame:
        places = np.unravel_index(self.seen, self.sizes) if self.factors else ()
        columns = {f.expression.name: pd.Index(f.levels)[i] for f, i in zip(self.factors, places, strict=True)}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.seen)))
