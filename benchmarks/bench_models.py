"""The regression models against their peers, from data frame to standard errors."""

import json
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import patsy
import statsmodels.api as sm
import statsmodels.formula.api as smf

import survmodels as sv
from benchmarks.cohort import FORMULA, NORMALS, RIGHT_SIDE, cohort
from benchmarks.harness import Race, timed

TERMS = ["sex[T.M]", "region[T.north]", "region[T.south]", "region[T.west]", *NORMALS]
RSCRIPT = os.environ.get("RSCRIPT") or shutil.which("Rscript")
FROM_ZERO = f"Surv(years, died) ~ {RIGHT_SIDE}"
# Peers that stop their optimiser early agree less closely; the table shows the gap that was found.
LOOSE = 2e-2


def people(n, **options):
    data = cohort(n, **options)
    years = np.rint((data["exit"] - data["entry"]) * 365.25) / 365.25
    return data.assign(years=years, periods=np.ceil(years).astype(int), alive=1 - data["died"])


def gap(ours, theirs):
    return float(np.abs(np.asarray(ours) - np.asarray(theirs)).max() / np.abs(ours).max())


def fitting(model, formula=FORMULA, **options):
    def work(data):
        res = model.from_formula(formula, data, **options).fit()
        assert res.converged and np.isfinite(res.bse).all()
        return res.params[TERMS].to_numpy()

    return work


def surpyval(name):
    def work(data):
        import surpyval

        model = surpyval.PH(surpyval.Gompertz) if name == "Gompertz" else getattr(surpyval, name)
        fit = model.fit_from_df(data, x_col="exit", c_col="alive", tl_col="entry", formula=RIGHT_SIDE)
        fit.standard_errors()
        return np.asarray(fit.params)[-10:]

    return "SurPyval", find_spec("surpyval"), lambda data: timed(lambda: work(data), 1)


def lifelines_weibull():
    def work(data):
        import lifelines

        fit = lifelines.WeibullAFTFitter().fit(data, "exit", "died", entry_col="entry", formula=RIGHT_SIDE)
        return -fit.params_["lambda_"][TERMS].to_numpy() * np.exp(fit.params_["rho_"].item())

    return "lifelines", find_spec("lifelines"), lambda data: timed(lambda: work(data), 1)


def by_formula(data):
    import survival

    fit = survival.coxph(FORMULA, data)
    assert np.isfinite(np.diag(survival.vcov(fit))).all()
    return np.array(survival.coef(fit))


def survival_by_formula(repeats=1):
    return "survival, by formula", find_spec("survival"), lambda data: timed(lambda: by_formula(data), repeats)


def survival_bare(right_side=RIGHT_SIDE):
    """The call on arrays, which checks little. Its matrix comes from patsy, or from the frame if all is numeric."""

    def work(data):
        from survival.regression import coxph_fit_raw

        columns = right_side.split(" + ")
        x = patsy.dmatrix(right_side, data)[:, 1:] if "sex" in columns else data[columns].to_numpy()
        times = {name: data[name].to_numpy() for name in ("exit", "died", "entry")}
        fit = coxph_fit_raw(times["exit"], times["died"], np.asarray(x), entry=times["entry"], resid=False)
        return np.array(fit.coefficients)

    return "survival, bare call", find_spec("survival"), lambda data: timed(lambda: work(data), 1)


def statsmodels_poisson():
    def work(data):
        fit = smf.glm(f"died ~ {RIGHT_SIDE}", data, family=sm.families.Poisson(), exposure=data["years"]).fit()
        assert np.isfinite(fit.bse).all()
        return fit.params[TERMS].to_numpy()

    return "statsmodels GLM", True, lambda data: timed(lambda: work(data), 1)


def statsmodels_logit():
    def run(data):
        rows = sv.person_period(data, exit="periods", event="died")  # not timed
        seconds, fit = timed(lambda: smf.logit(f"event ~ C(period) + {RIGHT_SIDE}", rows).fit(disp=0), 1)
        return seconds, fit.params[TERMS].to_numpy()

    return "statsmodels Logit", True, run


def r(label, task):
    def run(data):
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder) / "cohort.csv", index=False)
            done = subprocess.run(
                [RSCRIPT, Path(__file__).with_name("peers.R"), task, path], capture_output=True, text=True
            )
        if done.returncode:
            raise RuntimeError(done.stderr.strip()[-300:])
        found = json.loads(done.stdout[done.stdout.index("{") :])
        return found["seconds"], np.array(found["estimates"])

    return f"R {label}", RSCRIPT, run


def best_of_peer(run, data):
    """The best of up to three runs, so that no ratio rests on one slow spell. Half a minute is enough."""
    start, runs = time.perf_counter(), []
    while len(runs) < 3 and time.perf_counter() - start < 30:
        runs.append(run(data))
    return min(runs, key=lambda found: found[0])


def race(task, data, ours, peers, repeats=5):
    """``peers`` pairs each peer with the gap that it is allowed."""
    seconds, estimates = timed(lambda: ours(data), repeats)
    for (name, installed, run), tolerance in peers:
        if installed:
            try:
                with warnings.catch_warnings(action="ignore"):
                    peer_seconds, theirs = best_of_peer(run, data)
            except RuntimeError as error:
                print(f"{task}: {name} could not run: {error}", flush=True)
                continue
            found = Race(task, f"{len(data):,} rows", seconds, name, peer_seconds, gap(estimates, theirs), tolerance)
            print(found, flush=True)
            yield found


POISSON = fitting(sv.PoissonSMR, f"died ~ {RIGHT_SIDE}", exposure="years")
DISCRETE = fitting(sv.DiscreteLogit, f"Surv(periods, died) ~ {RIGHT_SIDE}")
CORE = {
    "Gompertz": fitting(sv.GompertzPH),
    "Weibull": fitting(sv.WeibullPH),
    "Cox": fitting(sv.CoxPH),
    "Poisson": POISSON,
    "Discrete logit": DISCRETE,
}


def races(scale: float = 1.0) -> list[Race]:
    """The core models, with the two categorical columns as text and as ready categories. R always gets factors."""
    found = []
    for kind in ("text", "categories"):
        data = people(max(int(1_000_000 * scale), 20_000), categories=kind == "categories")
        in_r = kind == "categories"
        peers = {
            "Gompertz": [(surpyval("Gompertz"), 1e-3)],
            "Weibull": [(surpyval("WeibullPH"), 1e-3), (lifelines_weibull(), 1e-3)],
            "Cox": [(peer, 1e-6) for peer in (surpyval("CoxPH"), survival_by_formula(), survival_bare())]
            + [(r("coxph", "coxph"), 1e-6)] * in_r,
            "Poisson": [(statsmodels_poisson(), 1e-6)] + [(r("glm", "glm"), 1e-6)] * in_r,
            "Discrete logit": [(statsmodels_logit(), 1e-6)],
        }
        for name, ours in CORE.items():
            found += race(f"{name}, {kind}", data[: len(data) // 10] if ours is DISCRETE else data, ours, peers[name])
    return found + cox_races(len(data))


def cox_races(n: int) -> list[Race]:
    """Ten numeric covariates, and a fit as small as those that a simulation repeats."""
    more = {f"x{j}": np.random.default_rng(j).normal(size=n) for j in range(7, 11)}
    right_side = " + ".join([*NORMALS, *more])

    def numeric(data):
        return sv.CoxPH.from_formula(f"Surv(entry, exit, died) ~ {right_side}", data).fit().params.to_numpy()

    def small(data):
        res = sv.CoxPH.from_formula(FORMULA, data).fit()
        assert np.isfinite(res.bse.to_numpy()).all()
        return res.params.to_numpy()

    return [
        *race("Cox, ten numbers", people(n).assign(**more), numeric, [(survival_bare(right_side), 1e-6)]),
        *race("Cox, small", people(200), small, [(survival_by_formula(100), 1e-6)], 300),
        *simulation_race(small),
    ]


def simulation_race(ours, count: int = 300) -> list[Race]:
    """Small fits one after the other, each to a new table. The two sides take turns."""
    if not find_spec("survival"):
        return []
    found = {ours: [], by_formula: []}
    for _ in range(5):
        for work, runs in found.items():
            tables = [people(200, seed=seed) for seed in range(count)]
            runs.append(timed(lambda work=work, tables=tables: [work(table) for table in tables], 1))
    (seconds, mine), (peer_seconds, theirs) = (min(runs, key=lambda run: run[0]) for runs in found.values())
    task, size = f"Cox, {count} small fits in a row", "200 rows each"
    return [Race(task, size, seconds, "survival, by formula", peer_seconds, gap(mine, theirs))]


def aalen(data):
    table = sv.AalenAdditive.from_formula(FROM_ZERO, data).fit().cumulative_coefficients(10)
    return table.set_index("term").loc[TERMS, "estimate"].to_numpy()


def causes(data):
    model = sv.CauseSpecific.from_formula(
        f"Surv(entry, exit, cause) ~ {RIGHT_SIDE}", data, model=sv.CoxPH, ties="breslow"
    )
    return model.fit(cov_type="robust").params.to_numpy()


FINE_GRAY = fitting(sv.FineGray, f"Surv(years, cause) ~ {RIGHT_SIDE}", cause=1)


def other_races(scale: float = 1.0) -> list[Race]:
    """The other models against R. crr and aareg take quadratic time, so they are raced on a tenth of the rows."""
    data = people(max(int(100_000 * scale), 10_000), categories=True)
    mixed = people(len(data), categories=True, background=0.002)
    few = data[: len(data) // 10]
    flexsurv = {
        "Gompertz": (sv.GompertzPH, "gompertz"),
        "Weibull AFT": (sv.WeibullAFT, "weibull"),
        "Log-normal AFT": (sv.LogNormalAFT, "lnorm"),
    }
    flexsurv |= {"Log-logistic AFT": (sv.LogLogisticAFT, "llogis"), "Gamma AFT": (sv.GammaAFT, "gamma")}
    entries = [(name, data, fitting(model), [(r("flexsurv", task), LOOSE)]) for name, (model, task) in flexsurv.items()]
    entries += [
        (
            f"{name} AFT, no delayed entry",
            data,
            fitting(model, FROM_ZERO),
            [(r("survreg", f"survreg_{name.lower().replace('-', '')}"), 1e-6)],
        )
        for name, model in (
            ("Weibull", sv.WeibullAFT),
            ("Log-normal", sv.LogNormalAFT),
            ("Log-logistic", sv.LogLogisticAFT),
        )
    ]
    entries += [
        ("Makeham", mixed, fitting(sv.MakehamPH), [(r("flexsurv", "makeham"), LOOSE)]),
        (
            "Gompertz with gamma frailty",
            people(len(data), categories=True, frailty=0.3),
            fitting(sv.GompertzPH, frailty="gamma"),
            [(r("flexsurv", "frailty"), LOOSE)],
        ),
        (
            "Spline, 3 df",
            data,
            fitting(sv.SplinePH, FROM_ZERO, df=3),
            [(r("flexsurv", "spline"), LOOSE), (r("rstpm2", "stpm2"), LOOSE)],
        ),
        (
            "Piecewise, 5 intervals",
            data,
            fitting(sv.PiecewisePH, breaks=[55, 65, 75, 85]),
            [(r("survSplit and glm", "piecewise"), 1e-6)],
        ),
        ("Cause-specific Cox, robust", data, causes, [(r("coxph", "causes"), 1e-6)]),
        ("Fine-Gray", few, FINE_GRAY, [(r("crr", "crr"), 1e-3)]),
        ("Aalen", few, aalen, [(r("aareg", "aareg"), 1e-6)]),
    ]
    return [found for entry in entries for found in race(*entry)]


if __name__ == "__main__":
    races()
    other_races()
