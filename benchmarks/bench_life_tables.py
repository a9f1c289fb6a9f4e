"""Many life tables in one call, against single calls and against the usual pandas recipe."""

import numpy as np
import pandas as pd

import survmodels as sv
from benchmarks.harness import Race, timed

AGES = np.array([0, 1, *range(5, 95, 5)])
CALLS_ALLOWED = 200  # 10,000 tables in one call may cost as much as this many single calls


def areas(count: int) -> pd.DataFrame:
    """Deaths and exposure in ``count`` areas of about 100,000 people."""
    n = np.append(np.diff(AGES), 4)
    rates = 2e-4 + 2.5e-5 * np.exp(0.097 * (AGES + n / 2)) + 0.004 * (AGES == 0)
    exposure = np.tile(1250 * n * np.exp(n * rates / 2 - np.cumsum(n * rates)), count)
    deaths = np.random.default_rng(0).poisson(np.tile(rates, count) * exposure)
    index = pd.MultiIndex.from_product([range(count), AGES], names=["area", "age"])
    return pd.DataFrame({"deaths": deaths, "exposure": exposure}, index).reset_index()


def recipe(rows: pd.DataFrame) -> pd.Series:
    """Life expectancy at birth with the standard error of Chiang and Silcocks, as a script would compute it."""
    deaths, n = rows["deaths"].to_numpy(), np.diff(rows["age"])
    m, a = deaths / rows["exposure"].to_numpy(), np.where(rows["age"][:-1] == 0, 0.1, n / 2)
    q = n * m[:-1] / (1 + (n - a) * m[:-1])
    alive = np.cumprod(np.append(1, 1 - q))
    e = np.append(alive[:-1] * (n - (n - a) * q), alive[-1] / m[-1])[::-1].cumsum()[::-1] / alive
    closed = (alive[:-1] * (n - a + e[1:])) ** 2 * q**2 * (1 - q) / np.maximum(deaths[:-1], 1)
    return pd.Series({"estimate": e[0], "se": np.sqrt(closed.sum() + alive[-1] ** 2 / (deaths[-1] * m[-1] ** 2))})


def _gap(ours: pd.DataFrame, theirs: pd.DataFrame) -> float:
    columns = ["estimate", "se"]
    return float(np.abs(ours[columns].to_numpy()[: len(theirs)] / theirs[columns].to_numpy() - 1).max())


def races(scale: float = 1.0) -> list[Race]:
    count = max(int(10_000 * scale), CALLS_ALLOWED)
    data, size = areas(count), f"{count:,} tables of {len(AGES)} age groups"
    singles = [rows for _, rows in data[data["area"] < CALLS_ALLOWED].groupby("area")]
    seconds, ours = timed(lambda: sv.life_table(data, by="area").life_expectancy(0))
    looped, theirs = timed(lambda: [sv.life_table(rows).life_expectancy(0) for rows in singles])
    peer = f"survmodels, only {CALLS_ALLOWED} tables in single calls"
    found = [Race("Life tables with intervals", size, seconds, peer, looped, _gap(ours, pd.concat(theirs)))]

    seconds, ours = timed(lambda: sv.life_table(data, by="area", convention="phe").life_expectancy(0))
    looped, theirs = timed(lambda: data.groupby("area")[["age", "deaths", "exposure"]].apply(recipe), repeats=1)
    return [
        *found,
        Race("Life tables with Chiang's intervals", size, seconds, "pandas groupby", looped, _gap(ours, theirs)),
    ]


if __name__ == "__main__":
    for race in races():
        print(race)
