"""Curves and rank tests, from data frame to standard errors, against lifelines."""

from importlib.util import find_spec

import numpy as np

import survmodels as sv
from benchmarks.cohort import cohort
from benchmarks.harness import Race, timed


def _kaplan_meier(task, data, entry=None, group=None):
    from lifelines import KaplanMeierFitter

    formula = f"Surv({'entry, ' if entry else ''}exit, died) ~ {group or 1}"

    def peer():
        parts = [part for _, part in data.groupby(group)] if group else [data]
        return [KaplanMeierFitter().fit(p["exit"], p["died"], entry=p[entry] if entry else None) for p in parts]

    seconds, _ = timed(lambda: sv.kaplan_meier(formula, data).table, 7)
    peer_seconds, fits = timed(peer)
    at = np.quantile(data["exit"], [0.2, 0.5, 0.8]) + 1e-4
    ours = sv.kaplan_meier(formula, data).survival(at)["estimate"]
    theirs = np.concatenate([fit.predict(at) for fit in fits])
    return Race(task, f"{len(data):,} rows", seconds, "lifelines", peer_seconds, float(np.abs(ours / theirs - 1).max()))


def _logrank(data):
    from lifelines.statistics import multivariate_logrank_test

    seconds, ours = timed(lambda: sv.logrank("Surv(exit, died) ~ region", data))
    peer_seconds, theirs = timed(lambda: multivariate_logrank_test(data["exit"], data["region"], data["died"]))
    gap = abs(ours.statistic / theirs.test_statistic - 1)
    return Race("Log-rank test, four groups", f"{len(data):,} rows", seconds, "lifelines", peer_seconds, gap)


def races(scale: float = 1.0) -> list[Race]:
    if not find_spec("lifelines"):
        return []
    n = max(int(1_000_000 * scale), 2000)
    data, untied = cohort(n), cohort(n, ties=False)
    days = data.assign(exit=np.rint((data["exit"] - data["entry"]) * 365.25))
    return [
        _kaplan_meier("Kaplan-Meier", days),
        _kaplan_meier("Kaplan-Meier, delayed entry", data, "entry"),
        _kaplan_meier("Kaplan-Meier, delayed entry, four groups", data, "entry", "region"),
        _kaplan_meier("Kaplan-Meier, no ties", untied),
        _logrank(days),
    ]


def growth(scale: float = 1.0) -> dict[str, tuple[float, float]]:
    """Seconds for a tenth of the rows and for all, without ties. Growth as n log n makes their ratio about 12."""
    tasks = {
        "Kaplan-Meier": lambda d: sv.kaplan_meier("Surv(entry, exit, died) ~ 1", d).table,
        "Kaplan-Meier, 10,000 groups": lambda d: sv.kaplan_meier("Surv(exit, died) ~ site", d).table,
        "Log-rank test, 10,000 strata": lambda d: sv.logrank("Surv(entry, exit, died) ~ sex + strata(site)", d),
        "Cumulative incidence": lambda d: sv.cumulative_incidence("Surv(entry, exit, cause) ~ sex", d).table,
        "Gray's test": lambda d: sv.cumulative_incidence("Surv(exit, cause) ~ region", d).gray_test(),
    }
    large = cohort(max(int(1_000_000 * scale), 20_000), ties=False)
    large["site"] = large.index // 2 % 10_000
    small = large[: len(large) // 10]
    return {
        task: (timed(lambda w=work: w(small))[0], timed(lambda w=work: w(large))[0]) for task, work in tasks.items()
    }


if __name__ == "__main__":
    for race in races():
        print(f"{race.task}: {race.seconds:.3f} s against {race.peer_seconds:.3f} s, gap {race.gap:.0e}")
    for task, (small, large) in growth().items():
        print(f"{task}, no ties: {large:.2f} s, {large / small:.1f} times as long as on a tenth of the rows")
