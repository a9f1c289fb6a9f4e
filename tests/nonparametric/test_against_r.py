"""Real cohorts against R's survival and cmprsk, as recorded by tests/reference/curves.R."""

from contextlib import nullcontext
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import agrees, recorded

FOUR = ["estimate", "se", "lower", "upper"]
COLUMNS = {
    "lung": lambda d: {"exit": d.time, "event": d.status == 2, "g": d.sex, "s": d.age // 15},
    "heart": lambda d: {"entry": d.start, "exit": d.stop, "event": d.event, "g": d.surgery, "s": d.year // 3},
    "flchain": lambda d: {
        "entry": d.age,
        "exit": d.age + d.futime / 365.25,
        "event": d.death,
        "g": (d.flc_grp - 1) // 4,
        "s": d.sex,
    },
    "channing": lambda d: {"entry": d.entry, "exit": d.exit, "event": d.cens, "g": d.sex, "s": d.entry % 2},
    "mgus2": lambda d: {"exit": d.futime, "event": d.death, "g": d.age // 35, "s": d.sex},
}
R = recorded("curves")
cohorts = pytest.mark.parametrize("name", COLUMNS)
weightings = pytest.mark.parametrize(("weighting", "weights"), [("plain", None), ("weighted", "w")])


@cache
def cohort(name):
    rows = pd.DataFrame(COLUMNS[name](sv.datasets.load(name)))
    rows["w"] = 1 + (rows.index + 1) % 3
    if "entry" in rows:
        return "Surv(entry, exit, event) ~ g", rows[rows["exit"] > rows["entry"]]
    return "Surv(exit, event) ~ g", rows


@cohorts
@weightings
def test_curves(name, weighting, weights):
    at, given, r = R[name]["at"], R[name]["given"], R[name][weighting]["curves"]
    options = {"given": given or None, "freq_weights": weights}
    same = partial(agrees, source="R survival", rtol=1e-6)
    fits = {kind: sv.kaplan_meier(*cohort(name), conf_type=kind, **options) for kind in ("log-log", "log", "plain")}
    km, na = fits["log-log"], sv.nelson_aalen(*cohort(name), **options)
    for kind, fit in fits.items():
        same(fit.survival(at)[FOUR], r[kind], what="Kaplan-Meier")
    t = km.table
    sums = [len(t), t.time.sum(), t.n_risk.sum(), t.n_event @ t.time, t.n_censor @ t.time, t.estimate.sum()]
    same(np.divide(sums, r["table"]), np.ones(6), what="Kaplan-Meier")
    same(na.survival(at)[FOUR], r["fleming"], what="Nelson-Aalen and Fleming-Harrington")
    for fit in (km, na):
        same(fit.cumulative_hazard(at)[FOUR[:2]], r["hazard"], what="Nelson-Aalen and Fleming-Harrington")
    for fit, alpha, key in ((km, 0.05, "quantile"), (fits["plain"], 0.1, "quantile_plain")):
        unreached = name == "mgus2" or (name, weighting) == ("heart", "plain")
        with pytest.warns(sv.DataWarning, match="not reached") if unreached else nullcontext():
            ours = fit.quantile([0.1, 0.25, 0.5], alpha=alpha)[["estimate", "lower", "upper"]]
        same(ours, r[key], what="Quantiles of curves")
    for fit, key in ((km, "mean"), (na, "fleming_mean")):
        same(fit.life_expectancy(given, horizon=at[-1])[FOUR[:2]], r[key], what="Restricted life expectancy of curves")


@cohorts
@weightings
def test_rank_tests(name, weighting, weights):
    (formula, rows), r = cohort(name), R[name][weighting]["tests"]
    test = partial(sv.logrank, data=rows, freq_weights=weights)
    source = "R mantelhaen.test on the risk sets" if "entry" in rows else "R survival"
    same = partial(agrees, what="Rank tests", source=source, rtol=1e-6)
    same(test(formula).statistic, r["plain"])
    same(test(formula + " + strata(s)").statistic, r["strata"])
    if "entry" not in rows:
        same(test(formula + " + strata(s)", method="fleming-harrington", p=1.5).statistic, r["rho"])
        same(test(formula).table[["n", "observed", "expected", "variance"]], r["table"])
        same(test(formula, trend=True).statistic, r["trend"])


@pytest.mark.parametrize(
    ("method", "powers"),
    [("wilcoxon", {}), ("tarone-ware", {}), ("peto", {}), ("fleming-harrington", {"p": 1, "q": 2})],
)
def test_weights_that_r_lacks(method, powers):
    peer = pytest.importorskip("lifelines.statistics")
    formula, rows = cohort("mgus2")
    theirs = peer.multivariate_logrank_test(rows["exit"], rows["g"], rows["event"], weightings=method, **powers)
    ours = sv.logrank(formula, rows, method=method, **powers)
    agrees(ours.statistic, theirs.test_statistic, what="Rank tests", source="lifelines", rtol=1e-9)


@weightings
def test_competing_causes(weighting, weights):
    d, r = sv.datasets.load("mgus2"), R["competing"][weighting]
    d = d.assign(time=d.ptime.where(d.pstat == 1, d.futime), cause=(2 * d.death).mask(d.pstat == 1, 1))
    d = d.assign(band=d.age // 35, w=1 + (d.index + 1) % 3)
    fit = partial(sv.cumulative_incidence, data=d, freq_weights=weights)
    months, ages = fit("Surv(time, cause) ~ sex"), fit("Surv(12 * age, 12 * age + time, cause) ~ sex", given=600)
    same = partial(agrees, what="Cumulative incidence and years lost", source="R survival", rtol=1e-6)
    for curves, at, key in ((months, [60, 120, 240], "months"), (ages, [780, 900, 1020], "ages")):
        same(curves.incidence(at)[FOUR], r[key]["incidence"])
        same(curves.years_lost(at[-1])[FOUR[:2]], r[key]["lost"])
    same(months.incidence([60, 120, 240])["estimate"], r["cuminc"], source="R cmprsk")
    tests = {
        "sex": months.gray_test(),
        "band": fit("Surv(time, cause) ~ band").gray_test(),
        "strata": fit("Surv(time, cause) ~ band + sex").gray_test(strata="sex", rho=1),
        "years": fit("Surv(time // 24, cause) ~ band").gray_test(rho=0.5),
    }
    for key, test in tests.items():
        same(test[["statistic", "pvalue", "df"]], r["gray"][key], what="Gray's test", source="R cmprsk")
