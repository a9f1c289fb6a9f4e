"""Seeded simulations: do 95% intervals hold the truth 95% of the time? The truths come from quadrature done here."""

import numpy as np
import pytest
from scipy import integrate

import survmodels as sv
from tests.agreement import covers
from tests.cohorts import gompertz_life

pytestmark = pytest.mark.long

RUNS = 1000


def survival(t, start, *laws):
    return np.exp(-sum(np.exp(level) * (np.exp(shape * t) - np.exp(shape * start)) / shape for level, shape in laws))


def years(start, stop, *laws):
    return integrate.quad(survival, start, stop, (start, *laws))[0]


def holds(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def draw(rng, n, laws):
    """``laws`` has the level, shape and effect of smoking of each cause."""
    entry, smoker = rng.uniform(50, 80, n), rng.integers(2, size=n)
    lives = np.array([gompertz_life(rng, entry, level + effect * smoker, shape) for level, shape, effect in laws])
    exit = np.minimum(lives.min(axis=0), entry + rng.uniform(10, 25, n))
    return {
        "entry": entry,
        "exit": exit,
        "smoker": smoker,
        "cause": (lives.argmin(axis=0) + 1) * (exit == lives.min(axis=0)),
    }


def report(found, setting):
    for what, hits in found.items():
        covers(hits, what=what, setting=setting)


def test_gompertz():
    rng, truth = np.random.default_rng(1), [years(60, 130, (-10 + effect, 0.095)) for effect in (0, 0.6)]
    found = {"Gompertz life expectancy": [], "Gompertz difference in life expectancy": [], "Gompertz survival": []}
    for _ in range(RUNS):
        res = sv.GompertzPH.from_formula("Surv(entry, exit, cause) ~ smoker", draw(rng, 600, [(-10, 0.095, 0.6)])).fit()
        one = {"smoker": [1]}
        hits = [
            holds(res.life_expectancy(60, one), truth[1]),
            holds(res.life_expectancy(60, one, reference={"smoker": 0}), truth[1] - truth[0]),
            holds(res.survival(80, one, given=60), survival(80, 60, (-9.4, 0.095))),
        ]
        for log, hit in zip(found.values(), hits, strict=True):
            log.append(hit[0])
    report(found, "cohorts of 600 with delayed entry")


def test_cox():
    rng, truth = np.random.default_rng(2), [years(60, 85, (-10 + effect, 0.095)) for effect in (0, 0.6)]
    found = {"Cox restricted life expectancy": [], "Cox difference in life expectancy": [], "Cox median": []}
    median = np.log(np.exp(0.095 * 60) + 0.095 * np.log(2) / np.exp(-9.4)) / 0.095
    for _ in range(RUNS):
        res = sv.CoxPH.from_formula("Surv(entry, exit, cause) ~ smoker", draw(rng, 600, [(-10, 0.095, 0.6)])).fit()
        one = {"smoker": [1]}
        hits = [
            holds(res.life_expectancy(60, one, horizon=85), truth[1]),
            holds(res.life_expectancy(60, one, horizon=85, reference={"smoker": 0}), truth[1] - truth[0]),
            holds(res.quantile(0.5, one, given=60), median),
        ]
        for log, hit in zip(found.values(), hits, strict=True):
            log.append(hit[0])
    report(found, "cohorts of 600 with delayed entry")


def test_competing_causes():
    rng, laws = np.random.default_rng(3), [(-9, 0.07, 0.9), (-11.5, 0.11, 0.3)]
    smoker, other = [(level + effect, shape) for level, shape, effect in laws], [law[:2] for law in laws]
    lifetime = integrate.quad(lambda t: np.exp(smoker[0][0] + 0.07 * t) * survival(t, 60, *smoker), 60, 140)[0]
    halved = years(60, 140, (smoker[0][0] + np.log(0.5), 0.07), smoker[1])

    def share(t):
        gap = np.log(survival(t, 60, smoker[0]) / survival(t, 60, other[0]))
        mine, theirs = survival(t, 60, *smoker), survival(t, 60, *other)
        return gap * (mine - theirs) / np.log(mine / theirs)

    owed = integrate.quad(share, 60, 120)[0]
    found = {
        "Lifetime probability of a cause": [],
        "Life expectancy with a cause halved": [],
        "A cause's share of a gap, from a cohort": [],
    }
    for _ in range(RUNS):
        res = sv.CauseSpecific.from_formula("Surv(entry, exit, cause) ~ smoker", draw(rng, 800, laws)).fit()
        one = {"smoker": [1]}
        hits = [
            holds(res.incidence(data=one, given=60), lifetime),
            holds(res.life_expectancy(60, one, eliminate={1: 0.5}, horizon=130), halved),
            holds(res.decompose(60, one, reference={"smoker": 0}, breaks=[60], horizon=130).by("cause"), owed),
        ]
        for log, hit in zip(found.values(), hits, strict=True):
            log.append(hit[0])
    report(found, "cohorts of 800 with two causes")
