"""Answers where strata or causes were followed over different times, and those that reach past the data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survmodels as sv


def two_waves(n=1200, later=5.0):
    """A hazard of 0.2. Group a is followed from 0 to 6, and group b for 20 years from ``later``."""
    rng = np.random.default_rng(0)
    group = np.repeat(["a", "b"], n // 2)
    entry, end = np.where(group == "b", later, 0), np.where(group == "b", later + 20, 6)
    life = entry + rng.exponential(5, n)
    data = pd.DataFrame({"g": group, "entry": entry, "exit": np.minimum(life, end), "dead": (life < end) * 1})
    return data.assign(cause=data.dead * rng.choice([1, 2], n), h=np.where(group == "a", np.arange(n) % 2, 0))


DATA = two_waves()
LATE = DATA[DATA.g == "b"]
NUMBERS = ["estimate", "se"]


def cox(data, right="1"):
    return sv.CoxPH.from_formula(f"Surv(entry, exit, dead) ~ {right}", data).fit()


def causes(data, **options):
    return sv.CauseSpecific.from_formula("Surv(entry, exit, cause) ~ 1", data, **options).fit()


def smoothed_deaths(data, deaths, at, start, bandwidth):
    """The value at ``at`` of a straight line that is fitted to Nelson and Aalen's jumps, with the kernel as weight."""
    times = data.exit[deaths].to_numpy()
    jumps = 1 / ((data.entry.to_numpy() < times[:, None]) & (times[:, None] <= data.exit.to_numpy())).sum(axis=1)
    edges = np.linspace(start, at + bandwidth, 200_001)

    def powers(t, count):
        return np.maximum(1 - ((t - at) / bandwidth) ** 2, 0) * (t - at) ** np.arange(count)[:, None]

    m = powers((edges[1:] + edges[:-1]) / 2, 3) @ np.diff(edges)
    return np.linalg.solve([m[:2], m[1:]], powers(times, 2) @ (jumps * (times > start)))[0]


@pytest.mark.parametrize(("average", "rtol"), [(None, 1e-4), ("curve", 2e-3)])  # a mean curve's jumps are binned
@pytest.mark.parametrize("free", [1, 2])
def test_a_law_beside_cox_adds_no_hazard_from_before_the_first_entry(free, average, rtol):
    res = causes(LATE, model={free: sv.CoxPH, 3 - free: sv.ExponentialPH})
    rate = (LATE.cause == 3 - free).sum() / (LATE.exit - LATE.entry).sum()
    expected = [rate + smoothed_deaths(LATE, LATE.cause == free, at, 5, 2) for at in (5.1, 5.8)]
    assert_allclose(res.hazard([5.1, 5.8], bandwidth=2, average=average)["estimate"], expected, rtol=rtol)


@pytest.mark.parametrize("free", [1, 2])
def test_a_start_before_the_first_entry_gets_a_warning_whichever_cause_is_cox(free):
    res = causes(LATE, model={free: sv.CoxPH})
    for question in (partial(res.survival, 10), partial(res.quantile, 0.5)):
        with pytest.warns(sv.DataWarning, match="Nobody was at risk from 0 to 5"):
            question(given=0)


@pytest.mark.parametrize("late", [1, 2])
def test_causes_with_strata_of_their_own(late):
    res = causes(DATA, model=sv.CoxPH, formulas={late: "strata(g)", 3 - late: "strata(h)"})
    person = {"g": ["b"], "h": [0]}
    with pytest.warns(sv.DataWarning, match="Nobody was at risk from 0 to 5"):
        whole, unseen = (res.life_expectancy(0, person, horizon=end).iloc[0] for end in (10, 5))
    assert whole["extrapolated"] == pytest.approx(unseen["estimate"] / whole["estimate"])
    strata = (LATE, late), (DATA[DATA.h == 0], 3 - late)
    expected = sum(smoothed_deaths(rows, rows.cause == cause, 5.2, 5, 2) for rows, cause in strata)
    assert res.hazard(5.2, person, bandwidth=2)["estimate"].item() == pytest.approx(expected, rel=1e-6)


def test_the_mean_curve_of_a_stratum_is_that_of_its_own_rows():
    res, alone = cox(DATA, "strata(g)"), cox(LATE)
    median = res.quantile(0.5, by={"g": "b"}, given=5, average="curve")
    assert_allclose(median[NUMBERS], alone.quantile(0.5, given=5)[NUMBERS], rtol=1e-6)
    with pytest.warns(sv.DataWarning, match="NaN"):
        found = res.hazard([3, 5.2, 10], by="g", bandwidth=2, average="curve")["estimate"].to_numpy()
    assert np.isnan(found).tolist() == [False, False, True, True, False, False]
    assert_allclose(found[4:], [smoothed_deaths(LATE, LATE.dead == 1, at, 5, 2) for at in (5.2, 10)], rtol=2e-3)


def test_the_deaths_of_other_strata_do_not_move_the_error_of_a_quantile():
    data = LATE.assign(g=np.arange(len(LATE)) % 15)
    found = cox(data, "strata(g)").quantile(0.5, by={"g": [0, 1]}, given=5, average="curve")
    alone = pd.concat([cox(data[data.g == g]).quantile(0.5, given=5) for g in (0, 1)])
    assert_allclose(found[NUMBERS], alone[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize("average", [None, "curve"])
def test_a_quantile_of_several_states_after_another_stratum_has_ended(average):
    data = DATA.assign(state="well", to=np.array(["none", "ill", "dead"])[DATA.cause], id=np.arange(len(DATA)))
    ill = data[data.to == "ill"].assign(state="ill", entry=lambda d: d.exit, exit=lambda d: d.exit + 0.9, to="dead")
    stays = pd.concat([data, ill], ignore_index=True)

    def median(rows, right, **people):
        options = {"state": "state", "subject": "id", "censored": "none", "model": sv.CoxPH}
        res = sv.MultiState.from_formula(f"Surv(entry, exit, to) ~ {right}", rows, **options).fit()
        return res.quantile(0.5, given=5, start="well", average=average, **people)[NUMBERS]

    assert_allclose(median(stays, "strata(g)", by={"g": "b"}), median(stays[stays.g == "b"], "1"), rtol=1e-6)


@pytest.mark.parametrize("average", [None, "curve"])
def test_a_hazard_that_is_smoothed_over_a_gap_gets_a_warning(average):
    res = cox(two_waves(later=10))
    with pytest.warns(sv.DataWarning, match="Nobody was at risk from 6 to 10"):
        res.hazard(5.5, bandwidth=2, average=average)
    res.hazard(3, bandwidth=2, average=average)


@pytest.mark.parametrize("average", [None, "curve"])
def test_a_quantile_in_period_zero(average):
    rows = pd.DataFrame({"period": [0, 0, 1, 1], "dead": [1, 0, 1, 0], "n": [60, 40, 20, 20]})
    res = sv.DiscreteLogit.from_formula("dead ~ C(period)", rows, period="period", freq_weights="n").fit()
    assert res.quantile([0.3, 0.7], average=average)["estimate"].tolist() == [0, 1]


@pytest.mark.parametrize("average", [None, "curve"])
@pytest.mark.parametrize("along_cohorts", [False, True])
def test_a_quantile_past_the_last_age_group_gets_a_warning(along_cohorts, average):
    counts = pd.DataFrame({"age": ["40-49", "50-59"], "deaths": [50, 100], "base": 1e4})
    res = sv.PoissonSMR.from_formula("deaths ~ age", counts, **{"expected" if along_cohorts else "exposure": "base"})
    rates = pd.DataFrame({"age": [40, 50] * 2, "year": [2000, 2000, 2010, 2010], "mx": 1.0})
    scenario = {"data": {"born": [1960]}, "rates": rates, "year": "born"} if along_cohorts else {}
    ask = partial(res.fit().quantile, average=average, **scenario)
    assert ask(0.12)["estimate"].item() == pytest.approx(50 + (-np.log(0.88) - 0.05) / 0.01)
    with pytest.warns(sv.DataWarning, match="age groups of the fit end at 60"):
        assert ask(0.5)["estimate"].item() == pytest.approx(50 + (np.log(2) - 0.05) / 0.01)


def test_everyone_counts_for_the_mean_hazard_in_period_zero():
    rows = pd.DataFrame({"period": 0, "g": list("aabb"), "dead": [1, 0, 1, 0], "n": [80, 20, 20, 80]})
    res = sv.DiscreteLogit.from_formula("dead ~ g", rows, period="period", freq_weights="n").fit()
    assert res.hazard(0, {"g": ["a", "b"]}, average="curve")["estimate"].item() == pytest.approx(0.5)
