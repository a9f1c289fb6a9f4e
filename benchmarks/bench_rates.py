"""Standardised rates for many areas and the splitting of follow-up, against what one would write in pandas."""

import numpy as np
import pandas as pd
from scipy import stats

import survmodels as sv
from benchmarks.cohort import cohort
from benchmarks.harness import Race, timed

STANDARD = sv.standard_population("esp2013")
RATES = np.exp(-10 + 0.09 * (5 * np.arange(len(STANDARD)) + 2.5))


def areas(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    exposure = np.outer(rng.lognormal(-2, 0.7, count), STANDARD["exposure"]) * rng.uniform(
        0.5, 1.5, (count, len(RATES))
    )
    table = pd.MultiIndex.from_product([range(count), STANDARD["age"]], names=["area", "age"]).to_frame(index=False)
    return table.assign(deaths=rng.poisson(exposure * RATES).ravel(), exposure=exposure.ravel())


def _gamma_upper(area):
    weight = STANDARD["exposure"].to_numpy() / area["exposure"].to_numpy()
    mean, variance = weight @ area["deaths"] + weight.max(), weight**2 @ area["deaths"] + weight.max() ** 2
    return stats.gamma.ppf(0.975, mean**2 / variance, scale=variance / mean)


def _exact_upper(area):
    return stats.gamma.ppf(0.975, area["deaths"].sum() + 1) / (area["exposure"] @ RATES)


def _cell_by_cell(people):
    """Person-years from the overlap of every row with every cell."""
    cells = {}
    for age in range(40, 105, 5):
        for year in range(2000, 2025, 5):
            start = np.maximum(people["entry"].clip(lower=age), year - people["born"])
            end = np.minimum(people["exit"].clip(upper=age + 5), year + 5 - people["born"])
            cells[age, year] = (end - start).clip(lower=0).sum()
    return np.array([lived for lived in cells.values() if lived > 1e-6])


def _race(task, size, ours, peer, theirs):
    (seconds, one), (peer_seconds, other) = timed(ours), timed(theirs, 1)
    return Race(task, size, seconds, peer, peer_seconds, float(np.abs(np.asarray(one) / np.asarray(other) - 1).max()))


def races(scale: float = 1.0) -> list[Race]:
    count, n = max(int(10_000 * scale), 20), max(int(1_000_000 * scale), 1000)
    table, nation, people = areas(count), STANDARD[["age"]].assign(mx=RATES), cohort(n)
    people["born"] = np.random.default_rng(1).uniform(2000, 2004, n) - people["entry"]
    each = table.groupby("area")[["deaths", "exposure"]]
    columns = {"entry": "entry", "exit": "exit", "event": "died", "birth": "born"}
    return [
        _race(
            "Direct rates with gamma intervals",
            f"{count:,} areas",
            lambda: sv.direct_rate(table, "esp2013", by="area")["upper"],
            "pandas and SciPy, area by area",
            lambda: each.apply(_gamma_upper),
        ),
        _race(
            "SMRs with exact intervals",
            f"{count:,} areas",
            lambda: sv.smr(table, nation, by="area")["upper"],
            "pandas and SciPy, area by area",
            lambda: each.apply(_exact_upper),
        ),
        _race(
            "Person-years by age and calendar period",
            f"{n:,} rows",
            lambda: sv.split_follow_up(people, **columns, ages=5, years=5, by=[])["exposure"],
            "pandas, cell by cell",
            lambda: _cell_by_cell(people),
        ),
    ]


if __name__ == "__main__":
    for race in races():
        print(f"{race.task}: {race.seconds:.3f} s against {race.peer_seconds:.3f} s, gap {race.gap:.0e}")
