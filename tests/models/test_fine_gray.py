"""Fine and Gray's model against its likelihood written out, row by row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import cohort

DATA = cohort(150).assign(t=lambda d: d.exit - d.entry, tied=lambda d: np.ceil(d.t / 3), zero=0.0, one=1.0)


def fine_gray(right="x", data=DATA, left="Surv(t, cause)", **options):
    return sv.FineGray.from_formula(f"{left} ~ {right}", data, cause=1, **options).fit()


def written_out(b, time, weight, stratum):
    """The log-likelihood. Those who died of the other cause stay, weighted by the curve of censoring just before."""
    t, w, g, x, cause = (DATA[name].to_numpy() for name in (time, weight, stratum, "x", "cause"))
    kept = {s: 1 - w[(t == s) & (cause == 0)].sum() / w[t >= s].sum() for s in np.unique(t)}
    watched = np.array([np.prod([share for s, share in kept.items() if s < own]) for own in t])
    total = 0.0
    for i in np.flatnonzero(cause == 1):
        present = np.where(t >= t[i], 1, (cause == 2) * watched[i] / watched) * (g == g[i])
        total += w[i] * (b * x[i] - np.log(present * w @ np.exp(b * x)))
    return total


@pytest.mark.parametrize("time", ["t", "tied"])
@pytest.mark.parametrize(("weight", "stratum"), [("one", "one"), ("copies", "one"), ("copies", "arm")])
def test_the_likelihood(time, weight, stratum):
    res = fine_gray(f"x + strata({stratum})", left=f"Surv({time}, cause)", freq_weights=weight)
    low, top, high = (written_out(res.params["x"] + step, time, weight, stratum) for step in (-1e-3, 0, 1e-3))
    agrees(
        [res.llf, res.model.fit(cov_type="nonrobust").bse["x"]],
        [top, 1e-3 / np.sqrt(2 * top - low - high)],
        what="Fine-Gray with strata, weights and ties",
        source="the likelihood written out",
        rtol=1e-5,
    )
    assert (high - low) / 2e-3 == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("right", ["x", "x + strata(arm)"])
def test_dfbeta_is_the_pull_of_a_weight(right):
    """The sandwich counts a row's influence on the curve of censoring too, which censored rows show most."""
    res, rows = fine_gray(right), [*np.flatnonzero(DATA.cause == 0)[:3], 0, 1]
    pulls = [
        (fine_gray(right, prob_weights=1 + 1e-5 * (np.arange(len(DATA)) == i)).params["x"] - res.params["x"]) / 1e-5
        for i in rows
    ]
    assert_allclose(res.residuals("dfbeta")["x"].iloc[rows], pulls, atol=1e-4)


def test_copies_within_a_cluster_add_nothing():
    data = DATA.assign(person=range(len(DATA)))
    once, twice = fine_gray(), fine_gray("x + cluster(person)", pd.concat([data, data]))
    assert_allclose([twice.params, twice.bse], [once.params, once.bse])


def test_without_competition_it_is_cox():
    ours = fine_gray(left="Surv(tied, died)")
    cox = sv.CoxPH.from_formula("Surv(tied, died) ~ x", DATA, ties="breslow").fit(cov_type="robust")
    assert_allclose([ours.params, ours.bse], [cox.params, cox.bse])
    dead, alive = ours.incidence([2, 5], {"x": [1]}), cox.survival([2, 5], {"x": [1]})
    assert_allclose([dead["estimate"], dead["se"]], [1 - alive["estimate"], alive["se"]])


def test_split_follow_up_gives_the_same_estimate():
    halves = pd.concat([DATA.assign(t=DATA.t / 2, cause=0), DATA.assign(zero=DATA.t / 2)])
    for data in (DATA, halves):
        assert_allclose(fine_gray(data=data, left="Surv(zero, t, cause)").params, fine_gray().params)


def test_the_null_model_is_close_to_aalen_johansen():
    ours = fine_gray("1").incidence([5, 15])
    theirs = sv.cumulative_incidence("Surv(t, cause) ~ 1", DATA).incidence([5, 15]).query("cause == 1")
    assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], rtol=0.02)


def test_years_lost_is_the_area_under_the_incidence():
    res = fine_gray(left="Surv(tied, cause)")
    assert res.years_lost(6)["estimate"].item() == pytest.approx(res.incidence(range(6))["estimate"].sum())


def test_what_it_cannot_answer_is_refused():
    res = fine_gray()
    for call in (lambda: res.life_expectancy(0, horizon=5), lambda: res.survival(9, given=2)):
        with pytest.raises(sv.DataError, match="CauseSpecific"):
            call()
    with pytest.raises(sv.DataError, match="no cause 7"):
        sv.FineGray.from_formula("Surv(t, cause) ~ x", DATA, cause=7)
