"""How time and memory grow with the rows, and how far each fit is from the floor."""

from collections.abc import Callable
from functools import partial

import numpy as np

import survmodels as sv
from benchmarks import bench_curves
from benchmarks.bench_models import CORE, FINE_GRAY, aalen, people
from benchmarks.cohort import COLUMNS, FORMULA
from benchmarks.harness import peak_bytes, timed
from survmodels.numerics.blocks import row_blocks, single_blas


def floor(n: int) -> float:
    """The seconds for one exp and one weighted X'WX over the rows: the least that a Newton step can cost."""
    x = np.random.default_rng(0).normal(size=(COLUMNS, n))
    with single_blas():
        return timed(lambda: sum((x[:, r] * np.exp(x[0, r])) @ x[:, r].T for r in row_blocks(n)), 5)[0]


def scaling(scale: float = 1.0) -> list[dict]:
    found = []
    for n in (int(size * scale) for size in (100_000, 1_000_000, 10_000_000)):
        data, least = people(n), floor(n)
        for name, work in CORE.items():
            seconds, memory = timed(partial(work, data), 3 if n < 5e6 else 2)[0], peak_bytes(partial(work, data))
            found.append(
                {
                    "model": name,
                    "rows": n,
                    "seconds": seconds,
                    "floors": seconds / least,
                    "memory": memory / (8 * COLUMNS * n),
                }
            )
            print(found[-1], flush=True)
    return found


def _after_cox(formula: str, question: Callable) -> Callable:
    return lambda data: question(sv.CoxPH.from_formula(formula, data).fit(), data[:3])


def growth(scale: float = 1.0) -> dict[str, tuple[float, float]]:
    """Seconds on a tenth of the rows and on all, without ties. A Cox task includes its fit."""
    large = people(max(int(1_000_000 * scale), 200_000), ties=False)
    large = large.assign(site=large.index % 10_000, years=large["exit"] - large["entry"])
    questions = {
        "score residuals": lambda res, rows: res.residuals("score"),
        "survival curves": lambda res, rows: res.survival([60, 65, 70], rows),
        "test of proportional hazards": lambda res, rows: res.test_proportional_hazards(),
        "concordance": lambda res, rows: res.concordance(),
    }
    tasks = {
        f"Cox {name}{label}": _after_cox(FORMULA + more, question)
        for label, more in (("", ""), (", 10,000 strata", " + strata(site)"))
        for name, question in questions.items()
    }
    tasks |= {"Fine-Gray with its sandwich": FINE_GRAY, "Aalen": aalen}
    found = {
        name: tuple(timed(partial(work, rows), 2)[0] for rows in (large[: len(large) // 10], large))
        for name, work in tasks.items()
    }
    return found | bench_curves.growth(scale)


def questions(scale: float = 1.0) -> dict[str, float]:
    data = people(int(1_000_000 * scale))
    some = data[: len(data) // 10]
    seconds, res = timed(lambda: sv.GompertzPH.from_formula(FORMULA, some).fit(), 5)
    large, cox = (model.from_formula(FORMULA, data).fit() for model in (sv.GompertzPH, sv.CoxPH))
    return {
        f"One Gompertz fit of {len(some):,} rows": seconds,
        "Life expectancy with intervals, 1,000 people at 3 ages": timed(
            lambda: res.life_expectancy([50, 60, 70], data[:1000]), 5
        )[0],
        f"Life expectancy by sex, standardised over {len(data):,} distinct rows": timed(
            lambda: large.life_expectancy(60, by="sex"), 2
        )[0],
        "The same from a Cox model, up to age 90": timed(lambda: cox.life_expectancy(60, by="sex", horizon=90), 2)[0],
    }
