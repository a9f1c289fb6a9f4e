"""Time this tree against another commit in one run. The two take turns, so that a busy machine slows both alike."""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def tasks(folder: Path) -> dict[str, Callable[[], object]]:
    """Our side of the benchmarks, through the public interface alone."""
    import numpy as np
    import pandas as pd

    import survmodels as sv
    from benchmarks.bench_models import FROM_ZERO, people
    from benchmarks.cohort import FORMULA, RIGHT_SIDE

    large = people(1_000_000)
    large["cause"] = large["died"] * (1 + np.arange(len(large)) % 2)
    medium, some, small = (large[:n].copy() for n in (100_000, 10_000, 200))
    medium.to_csv(folder / "rows.csv", index=False)
    rng, ages = np.random.default_rng(0), np.r_[0, 1, 5:95:5]
    counts = pd.DataFrame({"area": np.repeat(np.arange(10_000), len(ages)), "age": np.tile(ages, 10_000)})
    counts = counts.assign(exposure=20_000.0, deaths=rng.poisson(np.exp(0.09 * counts["age"]) + 5))

    def fit(model, data, formula=FORMULA, **options):
        return lambda: model.from_formula(formula, data, **options).fit().bse

    gompertz, cox = (model.from_formula(FORMULA, some).fit() for model in (sv.GompertzPH, sv.CoxPH))
    return {
        "Gompertz, 1M": fit(sv.GompertzPH, large),
        "Weibull, 1M": fit(sv.WeibullPH, large),
        "Cox, 1M": fit(sv.CoxPH, large),
        "Poisson, 1M": fit(sv.PoissonSMR, large, f"died ~ {RIGHT_SIDE}", exposure="years"),
        "discrete logit, 1M": fit(sv.DiscreteLogit, large, f"Surv(periods, died) ~ {RIGHT_SIDE}"),
        "gamma frailty, 100k": fit(sv.GompertzPH, medium, frailty="gamma"),
        "Makeham, 100k": fit(sv.MakehamPH, medium),
        "piecewise, 100k": fit(sv.PiecewisePH, medium, breaks=[60, 70, 80]),
        "spline, 100k": fit(sv.SplinePH, medium, FROM_ZERO),
        "log-normal, 100k": fit(sv.LogNormalAFT, medium, FROM_ZERO),
        "gamma, 100k": fit(sv.GammaAFT, medium, FROM_ZERO),
        "two causes, 100k": fit(sv.CauseSpecific, medium, f"Surv(entry, exit, cause) ~ {RIGHT_SIDE}"),
        "Fine-Gray, 10k": fit(sv.FineGray, some, f"Surv(years, cause) ~ {RIGHT_SIDE}", cause=1),
        "Aalen, 10k": fit(sv.AalenAdditive, some, FROM_ZERO),
        "Gompertz, 200": fit(sv.GompertzPH, small),
        "Cox, 200": fit(sv.CoxPH, small),
        "life expectancy, Gompertz": partial(gompertz.life_expectancy, 60, by="sex"),
        "restricted mean, Cox": partial(cox.life_expectancy, 60, by="sex", horizon=85),
        "Kaplan-Meier, 1M": lambda: sv.kaplan_meier("Surv(entry, exit, died) ~ sex", large).survival(80),
        "log-rank, 1M": partial(sv.logrank, "Surv(years, died) ~ region", large),
        "incidence, 1M": lambda: sv.cumulative_incidence("Surv(years, cause) ~ sex", large).incidence(5),
        "splitting, 100k": partial(sv.split_follow_up, medium, entry="entry", exit="exit", event="died", ages=5),
        "10,000 life tables": lambda: sv.life_table(counts, by="area").life_expectancy(0),
        "10,000 direct rates": partial(sv.direct_rate, counts, "esp2013", by="area"),
        "10,000 SMRs": partial(sv.smr, counts, counts[: len(ages)].drop(columns="area"), by="area"),
        "read_table, 100k": partial(sv.read_table, folder / "rows.csv"),
    }


def serve() -> None:
    """Print the names of the tasks, then the time of each one that is named on standard input."""
    import survmodels  # noqa: F401  # statsmodels sets warning filters of its own when it is imported
    from benchmarks.harness import timed

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        work = tasks(Path(folder))
        print("\t".join(work), flush=True)
        for name in sys.stdin:
            print(timed(work[name.strip()], 2)[0], flush=True)


def worker(source: Path) -> subprocess.Popen:
    """A process that takes the package from ``source``, and the benchmarks from this tree."""
    return subprocess.Popen(
        [sys.executable, "-c", "from benchmarks.against import serve; serve()"],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--only", default="", help="the tasks with this in their name")
    arguments = parser.parse_args()
    archive = subprocess.run(
        ["git", "archive", arguments.revision, "survmodels"], cwd=ROOT, check=True, capture_output=True
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with worker(Path(folder)) as then, worker(ROOT) as now:
            names, _ = (side.stdout.readline().strip().split("\t") for side in (then, now))
            print(f"{'best time in ms':28}{arguments.revision[:9]:>10}{'this tree':>11}{'ratio':>7}")
            for name in (name for name in names if arguments.only in name):
                best = {then: float("inf"), now: float("inf")}
                for side in (then, now, now, then) * (arguments.rounds // 2):
                    print(name, file=side.stdin, flush=True)
                    best[side] = min(best[side], float(side.stdout.readline()))
                print(
                    f"{name:28}{1e3 * best[then]:10.1f}{1e3 * best[now]:11.1f}{best[now] / best[then]:7.2f}", flush=True
                )


if __name__ == "__main__":
    main()
