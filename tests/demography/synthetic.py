"""A made-up population with three causes of death, and a life table written the long way."""

import numpy as np
import pandas as pd

ABRIDGED = np.array([0, 1, *range(5, 95, 5)], dtype=float)
CAUSES = ["cancer", "heart", "other"]
METHODS = ["chiang", "constant", "power", "keyfitz-frauenthal", "keyfitz"]
DECOMPOSITIONS = ["arriaga", "pollard", "stepwise", "replacement"]


def cause_rates(lower=ABRIDGED, factors=(1, 1, 1)):
    """Rates [age, cause] that give a life expectancy near 79."""
    x = lower + np.append(np.diff(lower), 2 * min(np.diff(lower)[-1], 3)) / 2
    cancer = 2e-5 + 0.03 / (1 + np.exp(-0.11 * (x - 85)))
    heart, other = 4e-6 * np.exp(0.108 * x), 1.5e-4 + 2e-6 * np.exp(0.114 * x) + 0.004 * (x < 1)
    return np.column_stack([cancer, heart, other]) * factors


def pyramid(size, lower=ABRIDGED):
    """Person-years by age in a slowly growing population of ``size``."""
    n, m = np.append(np.diff(lower), 4), cause_rates(lower).sum(axis=1)
    people = n * np.exp(-np.cumsum(n * m) + n * m / 2 - 0.004 * lower)
    return size * people / people.sum()


def counts(size=1e6, *, lower=ABRIDGED, factors=(1, 1, 1), seed=None, runs=None):
    """A counts table by cause: the expected deaths or, with ``seed``, Poisson draws, for ``runs`` populations."""
    exposure = pyramid(size, lower)
    deaths = np.tile(cause_rates(lower, factors) * exposure[:, None], (runs or 1, 1, 1))
    if seed is not None:
        deaths = np.random.default_rng(seed).poisson(deaths)
    table = pd.MultiIndex.from_product([range(runs or 1), lower, CAUSES], names=["run", "age", "cause"]).to_frame(False)
    table = table.assign(deaths=deaths.ravel().astype(float), exposure=np.tile(np.repeat(exposure, 3), runs or 1))
    return table if runs else table.drop(columns="run")


def all_causes(table):
    keys = [name for name in table.columns if name not in ("cause", "deaths", "exposure")]
    return table.groupby(keys, as_index=False).agg(deaths=("deaths", "sum"), exposure=("exposure", "first"))


def longhand(lower, m):
    """Survivors and person-years with ax = n/2, one group at a time."""
    alive, lived = [1.0], []
    for n, rate in zip(np.diff(lower), m, strict=False):
        alive.append(alive[-1] * (1 - n * rate / (1 + n * rate / 2)))
        lived.append(n * (alive[-2] + alive[-1]) / 2)
    return np.array(alive), np.array([*lived, alive[-1] / m[-1]])


def estimates(answer):
    return answer["estimate"].to_numpy()
