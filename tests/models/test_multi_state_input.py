"""What a multi-state model says of bad histories, thin transitions and questions that it cannot answer."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.histories import DIES_ILL, DIES_WELL, ILL, ILLNESS, RECOVERS, fit, histories

STAYS = histories(200, 9, ILLNESS)


def with_person(*stays):
    rows = pd.DataFrame(stays, columns=["state", "entry", "exit", "to"]).assign(id=777, x=1)
    return pd.concat([STAYS, rows], ignore_index=True)


@pytest.fixture(scope="module")
def res():
    return fit(STAYS)


@pytest.mark.parametrize(
    ("stays", "options", "message"),
    [
        ([("well", 60, 64, "ill"), ("ill", 63, 66, "dead")], {}, "overlap"),
        ([("well", 60, 64, "ill"), ("well", 64, 66, "dead")], {}, "another state than the last one ended in"),
        ([("well", 60, 64, "dead"), ("well", 65, 66, "none")], {}, "after a death"),
        ([("well", 60, 64, "dead"), ("dead", 64, 66, "well")], {"deaths": "dead"}, "a move out of one"),
        ([("ill", 60, 64, "well")], {"transitions": list(ILLNESS)}, "does not allow .'ill' to 'well'"),
    ],
)
def test_bad_histories_name_the_people(stays, options, message):
    with pytest.raises(sv.DataError, match=f"{message}.*777") as caught:
        fit(with_person(*stays), **options)
    assert caught.value.values == (777,)


@pytest.mark.parametrize("options", [{}, {"model": sv.CoxPH}, {"model": sv.WeibullPH, "clock": {DIES_ILL: "reset"}}])
def test_illness_and_death_on_one_day_lose_no_death(res, options):
    stays = with_person(("well", 60, 64, "ill"), ("ill", 64, 64, "dead"))
    before = stays.copy()
    with pytest.warns(sv.DataWarning, match="same day.*777") as said:
        same_day = fit(stays, **options)
    assert len(said) == 1 and same_day.converged
    assert (same_day.counts.n - res.counts.n).tolist() == [1, 0, 1]
    pd.testing.assert_frame_equal(stays, before)


def test_a_transition_without_events_is_named():
    with pytest.raises(sv.DataError, match="Nobody makes the transition 'ill' to 'well'"):
        fit(STAYS, transitions=[*ILLNESS, RECOVERS])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_transition_with_too_few_events_is_named():
    stays = with_person(("well", 60, 64, "ill"), ("ill", 64, 70, "well"))
    with pytest.warns(sv.DataWarning, match="'ill' to 'well' has 1 event for 3 parameters.*formulas="):
        fit(stays)
    remedy = fit(stays, formulas={RECOVERS: "1"}, model={RECOVERS: sv.ExponentialPH})
    assert np.exp(remedy.params["ill->well:Intercept"]) == pytest.approx(1 / remedy.counts.person_time.iloc[-1])


def test_a_group_without_events_is_named_with_its_transition():
    spared = STAYS.assign(to=STAYS.to.mask((STAYS.state == "ill") & (STAYS.x == 1), "none"))
    with pytest.warns(sv.ConvergenceWarning, match="'ill->dead:x' runs to infinity"):
        assert not fit(spared).converged
    with pytest.raises(sv.DataError, match="For the transition 'ill->dead'.*'x' is constant"):
        fit(STAYS.assign(x=STAYS.x.mask(STAYS.state == "ill", 1)))


def test_a_state_that_nobody_is_seen_to_leave():
    """Its years have no end, and its lifetime risk is as sound as ever."""
    stays = STAYS.assign(to=STAYS.to.mask(STAYS.state == "ill", "none"))
    with pytest.warns(sv.DataWarning, match="Nobody makes the transition 'ill' to 'dead'.*live for ever"):
        res = fit(stays)
    with pytest.warns(sv.DataWarning, match="horizon="):
        assert np.isinf(res.life_expectancy(70).estimate).tolist() == [False, True, True]
    pd.testing.assert_frame_equal(*(own.lifetime_risk("ill", given=70) for own in (res, fit(STAYS))))
    assert fit(stays, transitions=[ILL, DIES_WELL]).deaths == ["dead"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {RECOVERS: "1"}}, "no transition 'ill->well'.*Choose from 'well' to 'ill'"),
        ({"clock": {RECOVERS: "reset"}}, "no transition 'ill->well'"),
        ({"model": {"ill": sv.CoxPH}}, "A transition is a pair of states"),
        ({"formulas": "1"}, "takes a dict"),
        ({"options": {DIES_ILL: 3}}, "values are dicts of options"),
        ({"clock": "back"}, "clock"),
        ({"model": sv.WeibullAFT}, "proportional hazards class"),
        ({"deaths": ["gone"]}, "'dead'|'gone'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sv.DataError, match=message):
        fit(STAYS, **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.life_expectancy(70, start="dead"), "is a death"),
        (lambda res: res.life_expectancy(70, start="sick"), "not one of the states"),
        (lambda res: res.life_expectancy(70, start={"well": 0.9, "ill": 0.2}), "add up to 1.1"),
        (lambda res: res.occupancy(60, given=70), "lies before given"),
        (lambda res: res.lifetime_risk("sick"), "not one of the states"),
        (lambda res: res.decompose(70, reference={"x": 0}, state="dead"), "names a death"),
        (lambda res: res.hazard(70), r"res.transitions\[from, to\]"),
        (lambda res: res.life_expectancy(70, method="simulation"), "need no simulation"),
    ],
)
def test_bad_questions(res, ask, message):
    with pytest.raises(sv.DataError, match=message):
        ask(res)


def test_people_who_are_first_seen_ill():
    stays = histories(200, 9, ILLNESS, ill=0.3)
    res = fit(stays)
    with pytest.raises(sv.DataError, match="needs start="):
        res.life_expectancy(70)
    with pytest.raises(sv.DataError, match=r"res.transitions\[from, to\]"):
        res.hazard(70)
    with pytest.warns(sv.DataWarning, match="the move into 'ill' was not seen") as said:
        fit(stays, clock={DIES_ILL: "reset"})
    assert list(said[0].message.values) == stays.drop_duplicates("id").query("state == 'ill'").id[:20].tolist()


def test_a_cox_hazard_is_not_made_up_where_nobody_was():
    res = fit(STAYS, model={ILL: sv.CoxPH})
    with pytest.raises(sv.DataError, match="'well' to 'ill'.*horizon="):
        res.life_expectancy(70)
    with pytest.warns(sv.DataWarning, match="past the last usable time"):
        assert res.life_expectancy(70, horizon=120).estimate.isna().all()
    with pytest.warns(sv.DataWarning, match="Nobody was in 'well' from 30"):
        res.life_expectancy(30, horizon=80)
    assert np.isfinite(res.life_expectancy(70, start="ill").estimate).all()


def test_the_time_of_entry_tests_the_markov_assumption_and_predicts_nothing():
    stays = histories(1000, 9, ILLNESS, shapes={DIES_ILL: 0.6})
    res = fit(stays, formulas={DIES_ILL: "x + entry"})
    assert res.tvalues["ill->dead:entry"] > 4
    assert abs(fit(STAYS, formulas={DIES_ILL: "x + entry"}).tvalues["ill->dead:entry"]) < 2
    with pytest.warns(sv.DataWarning, match="holds that at one value"):
        res.life_expectancy(70, {"x": [0], "entry": [70]}, horizon=90)


def test_a_covariate_that_only_the_ill_have():
    stays = STAYS.assign(grade=(STAYS.id % 3).where(STAYS.state == "ill"))
    options = {"formulas": {DIES_ILL: "x + grade"}}
    with pytest.warns(sv.DataWarning, match="in 'well' because 'grade' is missing there"):
        fit(stays, **options)
    filled = fit(stays.fillna({"grade": 0}), **options)
    assert filled.transitions[DIES_WELL].nobs == 200


def test_a_category_that_one_state_lacks():
    ward = np.where((STAYS.state == "well") & (STAYS.id % 3 == 0), "home", np.where(STAYS.id % 2, "a", "b"))
    with pytest.raises(sv.DataError, match="For the transition 'ill' to 'dead': 'ward' has 'home'"):
        fit(STAYS.assign(ward=ward), "ward").life_expectancy(70)
