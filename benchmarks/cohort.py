"""The cohort that all benchmarks share."""

import numpy as np
import pandas as pd

NORMALS = [f"x{i}" for i in range(1, 7)]
RIGHT_SIDE = " + ".join(["sex", "region", *NORMALS])
FORMULA = f"Surv(entry, exit, died) ~ {RIGHT_SIDE}"
COLUMNS = 11  # of the design matrix, with the intercept


def cohort(
    n: int, *, seed: int = 1, categories: bool = False, ties: bool = True, frailty: float = 0, background: float = 0
) -> pd.DataFrame:
    """Entry at 40 to 80 years, hazard exp(-10.5 + 0.095 age + x'b), 5 to 20 years of follow-up, whole days.

    ``sex`` and the four-level ``region`` are text, or ready categories. ``cause`` is 0, 1 or 2. For the laws
    that need them, ``frailty`` is the variance of a gamma frailty and ``background`` a constant hazard.
    """
    rng = np.random.default_rng(seed)
    sex, region, normals = rng.integers(2, size=n), rng.integers(4, size=n), rng.normal(size=(6, n))
    level = -10.5 + 0.4 * sex + np.array([0, 0.1, 0.2, -0.1])[region] + [0.3, -0.2, 0.1, 0.05, 0, -0.1] @ normals
    entry, follow_up = rng.uniform(40, 80, n), rng.uniform(5, 20, n)
    if frailty:
        level += np.log(rng.gamma(1 / frailty, 1 / (1 / frailty + np.exp(level) * np.expm1(0.095 * entry) / 0.095)))
    life = np.log1p(0.095 * rng.exponential(size=n) / np.exp(level + 0.095 * entry)) / 0.095
    if background:
        life = np.minimum(life, rng.exponential(size=n) / background / np.exp(level + 10.5))
    exit = entry + np.minimum(life, follow_up)
    if ties:
        entry, exit = np.floor(entry * 365.25) / 365.25, np.ceil(exit * 365.25) / 365.25
    died = (life <= follow_up).astype(int)
    data = pd.DataFrame(
        {
            "entry": entry,
            "exit": exit,
            "died": died,
            "cause": died * (1 + (rng.random(n) < 0.6)),
            "sex": np.array(["F", "M"], dtype=object)[sex],
            "region": np.array(["east", "north", "south", "west"], dtype=object)[region],
            **dict(zip(NORMALS, normals, strict=True)),
        }
    )
    return data.astype({"sex": "category", "region": "category"}) if categories else data
