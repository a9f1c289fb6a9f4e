"""Causes of death and their elimination."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survmodels as sv
from tests.agreement import agrees
from tests.demography.synthetic import ABRIDGED, CAUSES, METHODS, all_causes, counts, estimates, longhand

DATA = counts(seed=1)
DEATHS = DATA["deaths"].to_numpy().reshape(-1, 3)
RATES = DEATHS / DATA["exposure"].to_numpy().reshape(-1, 3)
SHARES, N = DEATHS / DEATHS.sum(axis=1, keepdims=True), np.diff(ABRIDGED)
ALIVE, LIVED = longhand(ABRIDGED, RATES.sum(axis=1))
DYING = -np.diff(ALIVE, append=0)[:, None] * SHARES
AGE_AT_DEATH = ABRIDGED + np.append(N / 2, 1 / RATES[-1].sum())
TABLE = sv.life_table(DATA, cause="cause", ax="midpoint")
ELIMINATIONS = ["chiang", "subtract", "dependent"]


def by_hand(ours, expected):
    agrees(ours, expected, what="Causes of death and their elimination", source="worked by hand", rtol=1e-10)


def test_multiple_decrements():
    by_hand(estimates(TABLE.cause_probability(0)), DYING.sum(axis=0))
    by_hand(estimates(TABLE.cause_probability(5, horizon=70)), DYING[2:15].sum(axis=0) / ALIVE[2])
    by_hand(estimates(TABLE.life_expectancy_by_cause(0)), AGE_AT_DEATH @ DYING / DYING.sum(axis=0))
    p, rows = (ALIVE[1:] / ALIVE[:-1])[:, None], TABLE.cause_table
    by_hand(rows["dx"], 1e5 * DYING)
    by_hand(rows["lx"], 1e5 * DYING[::-1].cumsum(axis=0)[::-1])
    by_hand(rows["qx_net"][:-3], 1 - p ** SHARES[:-1])
    by_hand(rows["qx_without"][:-3], 1 - p ** (1 - SHARES[:-1]))
    by_hand(estimates(TABLE.cause_probability(0, horizon=90, kind="net")), 1 - (p ** SHARES[:-1]).prod(axis=0))
    np.testing.assert_allclose(rows["mx_se"], (RATES / np.sqrt(np.maximum(DEATHS, 1))).ravel())


def test_years_lost():
    before = np.maximum(75 - AGE_AT_DEATH, 0)
    by_hand(estimates(TABLE.years_lost(75)), before @ DEATHS)
    by_hand(estimates(TABLE.years_lost(75, per="person")), before @ DYING)
    fine = np.linspace(ABRIDGED[:-1], ABRIDGED[1:], 41)[1::2].T
    at_death = estimates(TABLE.life_expectancy(fine.ravel())).reshape(fine.shape).mean(axis=1)
    np.testing.assert_allclose(
        estimates(TABLE.years_lost()), np.append(at_death, 1 / RATES[-1].sum()) @ DEATHS, rtol=1e-4
    )
    old = sv.life_table(DATA, convention="rivm1990")
    e = old.table["ex"].to_numpy()
    by_hand(estimates(old.years_lost()), (e + np.append(e[1:], 0)) / 2 @ DEATHS)


@pytest.mark.parametrize("method", ELIMINATIONS)
def test_elimination(method):
    kept, q = 1 - SHARES @ [0.4, 0.4, 0], 1 - ALIVE[1:] / ALIVE[:-1]
    if method == "subtract":
        expected = longhand(ABRIDGED, RATES.sum(axis=1) * kept)[1].sum()
    else:
        new = 1 - (1 - q) ** kept[:-1] if method == "chiang" else kept[:-1] * q
        a = N - kept[:-1] * q / new * N / 2 if method == "chiang" else N / 2
        alive = np.cumprod([1, *(1 - new)])
        expected = (N * alive[1:] + a * alive[:-1] * new).sum() + alive[-1] / RATES[-1].sum() / kept[-1]
    by_hand(estimates(TABLE.eliminate(["cancer", "heart"], fraction=0.4, method=method).life_expectancy(0)), expected)
    by_hand(estimates(TABLE.eliminate({"cancer": 0.4, "heart": 0.4}, method=method).life_expectancy(0)), expected)
    gain = TABLE.elimination_gain(0, cause=["cancer", "heart"], fraction=0.4, method=method)
    by_hand(estimates(gain), expected - LIVED.sum())
    assert gain["cause"].tolist() == ["cancer + heart"]


def test_gain_among_the_dying():
    everyone, dying = (estimates(TABLE.elimination_gain([0, 62], among=among)) for among in ("all", "dying"))
    np.testing.assert_allclose(dying, everyone / estimates(TABLE.cause_probability([0, 62])))


@pytest.mark.parametrize("method", ELIMINATIONS)
def test_eliminations_can_follow_one_another(method):
    stepwise = TABLE.eliminate("cancer", method=method).eliminate("heart", fraction=0.5, method=method)
    at_once = TABLE.eliminate({"cancer": 1, "heart": 0.5}, method=method)
    pd.testing.assert_frame_equal(stepwise.cause_table, at_once.cause_table, rtol=1e-8, atol=1e-9)
    assert estimates(stepwise.cause_probability(0))[0] == 0


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from(METHODS), st.sampled_from(ELIMINATIONS), st.sampled_from([None, "preston"]))
def test_eliminating_nothing_changes_nothing(seed, method, how, convention):
    data = counts(5e4, seed=seed)
    data = pd.concat([data, data[data["cause"] == "other"].assign(cause="none", deaths=0.0)])
    table = sv.life_table(data, method=method, convention=convention)
    for same in (table.eliminate("heart", fraction=0, method=how), table.eliminate("none", method=how)):
        pd.testing.assert_frame_equal(same.table, table.table, rtol=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from(METHODS), st.floats(0, 95))
def test_causes_sum_to_the_whole(seed, method, at):
    data = counts(5e4, seed=seed)
    table = sv.life_table(data, method=method)
    pd.testing.assert_frame_equal(table.table, sv.life_table(all_causes(data), method=method).table, rtol=1e-9)
    shares = estimates(table.cause_probability(at))
    assert shares.sum() == pytest.approx(1)
    assert np.nansum(shares * estimates(table.life_expectancy_by_cause(at))) == pytest.approx(
        estimates(table.life_expectancy(at))[0]
    )
    assert estimates(table.years_lost(per="person")).sum() == pytest.approx(estimates(table.inequality(0))[0])
    unlived = at - estimates(table.life_expectancy(0, horizon=at))[0]
    assert estimates(table.years_lost(at, per="person")).sum() == pytest.approx(unlived, abs=1e-10)


@pytest.mark.filterwarnings("ignore:.*longer than anywhere on record, although its deaths are many")
def test_an_open_group_emptied_by_elimination_is_joined():
    data = DATA.assign(deaths=DATA["deaths"].where((DATA["age"] < 90) | (DATA["cause"] == "heart"), 0))
    with pytest.warns(sv.DataWarning, match="open age group.*85"):
        ours = sv.life_table(data).eliminate("heart", method="subtract")
    with pytest.warns(sv.DataWarning, match="open age group.*85"):
        direct = sv.life_table(data.assign(deaths=data["deaths"].where(data["cause"] != "heart", 0)))
    for question in ("life_expectancy", "cause_probability"):
        pd.testing.assert_frame_equal(
            *(getattr(t, question)([0, 85, 92]) for t in (ours, direct)), rtol=1e-9, atol=1e-12
        )


@pytest.mark.filterwarnings("ignore:.*longer than anywhere on record, although its deaths are many")
def test_a_population_with_one_cause_has_no_gain_to_give():
    data = counts(seed=1, runs=2).query("run == 0 or cause == 'heart'")
    with pytest.warns(sv.DataWarning, match="run=1.*no deaths"):
        table = sv.life_table(data.assign(deaths=data["deaths"] + 1), by="run")
        answers = table.elimination_gain(0, cause="heart"), table.eliminate("heart").life_expectancy(0)
    assert all(answer["estimate"].isna().tolist() == [False, True] for answer in answers)


def test_smoothed_ages_without_deaths_still_have_causes():
    data = counts(2e5, lower=np.arange(111.0), seed=2)
    assert all_causes(data)["deaths"].iloc[-1] == 0
    table = sv.life_table(data, convention="hmd")
    assert estimates(table.cause_probability([0, 110])).reshape(3, 2).sum(axis=0) == pytest.approx(1)
    assert table.elimination_gain(0)["cause"].tolist() == CAUSES


def test_by_may_be_an_iterator():
    two = pd.concat([DATA.assign(area=area) for area in "ab"])
    pd.testing.assert_frame_equal(sv.life_table(two, by=iter(["area"])).table, sv.life_table(two, by="area").table)
