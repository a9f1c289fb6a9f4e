"""The panel model against msm, against the forward equations solved by SciPy, and under every design."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survmodels as sv
from survmodels.base.estimate import ConvergenceWarning
from tests.agreement import agrees, recorded
from tests.panels import AGEING, CLINIC, carried, panel

long = pytest.mark.long
OPTIONS = {"time": "age", "subject": "id", "transitions": list(AGEING), "exact": [3], "unknown": {99: [1, 2]}}
VISITS = panel(200, 1, hidden=0.15, waves=4).assign(z=lambda d: np.sin(d.index), w=lambda d: 1 + d.id % 3)
ONE = {"x": [1]}


def model(formula="state ~ x", data=VISITS, **options):
    return sv.PanelMultiState.from_formula(formula, data, **(OPTIONS | options))


@pytest.fixture(scope="module")
def res():
    return model().fit()


# Against msm


@pytest.mark.parametrize("case", ["exact", "one_exact", "covariates"])
def test_constant_intensities_agree_with_msm(case):
    reference = recorded("panel")
    theirs, pairs = reference[case], [(1, 2), (1, 3), (1, 4), (2, 1), (2, 3), (2, 4)]
    options = {"transitions": pairs, "exact": 3 if case == "one_exact" else [3, 4], "model": sv.ExponentialPH}
    formulas = {(1, 2): "x + z", "2->3": "z"} if case == "covariates" else None
    found = model("state ~ 1", reference["data"], time="time", formulas=formulas, **options).fit()
    names = [f"{a}->{b}:{term}" for term in ("Intercept", "x", "z") for a, b in pairs][: len(theirs["coef"])]
    what, source = f"PanelMultiState, {case.replace('_', ' ')}", "R msm"
    agrees(-2 * found.llf, theirs["minus2loglik"], what=f"{what}: likelihood", source=source, atol=1e-6)
    agrees(found.params.reindex(names).fillna(0), theirs["coef"], what=f"{what}: estimates", source=source, atol=1e-5)
    agrees(found.bse.reindex(names).fillna(0), theirs["se"], what=f"{what}: errors", source=source, rtol=1e-4)
    years = found.life_expectancy(0, {"x": [0], "z": [0]}, start=1)["estimate"][:2]
    agrees(years, theirs["years"], what=f"{what}: years in each state", source=source, rtol=1e-5)


@long
@pytest.mark.parametrize("case", ["constant", "age_stepwise", "age_continuous"])
def test_heart_transplant_patients(shared, case):
    theirs = json.loads((shared / "reference/expected.json").read_text())["b"][case]
    pairs = [tuple(map(int, own["transition"].split("-"))) for own in theirs["coef"][:7]]
    found = model(
        "state ~ I((age - 50) / 10)" if case == "age_stepwise" else "state ~ 1",
        pd.read_csv(shared / "reference/panel.csv"),
        transitions=pairs,
        exact=[4],
        model=sv.GompertzPH if case == "age_continuous" else sv.ExponentialPH,
    ).fit()
    rows = {"constant": [[1]], "age_stepwise": [[1, 0], [0, 1]], "age_continuous": [[1, 50], [0, 10]]}[case]
    ours = found.t_test(np.vstack([np.kron(np.eye(7), row) for row in rows]))
    coef, se = pd.DataFrame(theirs["coef"])[["coef", "se"]].to_numpy().T
    what = f"PanelMultiState, heart transplants, {case.replace('_', ' ')}"
    source = "Runge-Kutta in R" if case == "age_continuous" else "R msm"
    agrees(-2 * found.llf, theirs["minus2loglik"], what=f"{what}: likelihood", source=source, atol=1e-5)
    agrees(ours.effect / se, coef / se, what=f"{what}: estimates, in standard errors", source=source, atol=1e-3)
    agrees(ours.sd, se, what=f"{what}: errors", source=source, rtol=1e-3)
    if case != "age_stepwise":
        horizon, known = (None, "total_stay") if case == "constant" else (110, "expectancy")
        years = pd.concat(found.life_expectancy(50, start=state, horizon=horizon)[:3] for state in (1, 2, 3))
        table = pd.DataFrame(theirs[known]).rename(columns={"years_smooth": "years", "se_smooth": "se"})
        agrees(years["estimate"], table["years"], what=f"{what}: years in each state", source=source, rtol=1e-4)
        agrees(years["se"], table["se"], what=f"{what}: errors of the years", source=source, rtol=1e-3)


# Against SciPy


def by_scipy(visits, rates, size, unknown, exact, initial=None, maybe_dead=()):
    """The log-likelihood, a person at a time. ``rates(age, x)`` gives a dict of intensities."""

    def matrix(age, x):
        q = np.zeros((size, size))
        for (origin, to), rate in rates(age, x).items():
            q[origin - 1, to - 1] = rate
        return q

    def unseen(age, x):
        q = matrix(age, x)
        return q * [state not in exact or state in maybe_dead for state in range(1, size + 1)] - np.diag(q.sum(axis=1))

    total = 0.0
    for _, own in visits.groupby("id"):
        masks = [np.isin(np.arange(1, size + 1), unknown.get(state, state)) for state in own.state]
        chances = masks[0] * (1.0 if masks[0].sum() == 1 else initial)
        chances, rows = chances / chances.sum(), list(own.itertuples())
        for before, row, mask in zip(rows, rows[1:], masks[1:], strict=False):
            chances = carried(lambda age, x=before.x: unseen(age, x), chances, before.age, row.age)[0]
            entering = row.state in exact and row.state != before.state
            chances = (chances @ matrix(row.age, before.x) if entering else chances) * mask
        total += np.log(chances.sum())
    return total


def gompertz(truth):
    params = [x for rate, slope, effect in truth.values() for x in (np.log(rate) - 70 * slope, effect, slope)]
    return params, lambda age, x: {k: r * np.exp(s * (age - 70) + e * x) for k, (r, s, e) in truth.items()}


def test_unknown_states_at_the_start_in_the_middle_and_at_the_end():
    visits = panel(16, 2, hidden=0.4, waves=4).assign(x=lambda d: np.cos(d.index))
    visits.loc[visits.groupby("id").head(1).index[::3], "state"] = 99
    params, rates = gompertz(AGEING)
    theirs = by_scipy(visits, rates, 3, {99: [1, 2]}, [3], initial=np.array([0.7, 0.3, 0]))
    ours = model(data=visits, initial={1: 0.7, 2: 0.3}).loglike(params)
    agrees(ours, theirs, what="PanelMultiState, likelihood with unknown states", source="SciPy's LSODA", atol=1e-8)


@long
def test_long_gaps_and_high_rates():
    stiff = AGEING | {(1, 2): (3.0, 0.12, 0.4), (2, 1): (8.0, 0.05, 0.0)}
    for truth, ages in ((AGEING, (20, 90)), (stiff, (60, 90))):
        visits, (params, rates) = panel(25, 3, truth, ages=ages, gap=18, waves=2), gompertz(truth)
        theirs = by_scipy(visits, rates, 3, {}, [3])
        what = "PanelMultiState, likelihood over gaps of 18 years"
        agrees(model(data=visits).loglike(params), theirs, what=what, source="SciPy's LSODA", atol=1e-7)


@long
def test_a_law_for_each_transition_from_time_zero():
    visits = panel(20, 4, hidden=0.2).assign(age=lambda d: d.age - d.groupby("id").age.transform("first"))
    laws = {(1, 2): sv.WeibullPH, (1, 3): sv.MakehamPH, (2, 1): sv.ExponentialPH, (2, 3): sv.PiecewisePH}
    own = model("state ~ 1", visits, model=laws, options={(2, 3): {"breaks": [3]}})

    def rates(t, x):
        weibull = 0.1 * 0.7 * max(t, 1e-300) ** -0.3 if t else 0.0
        return {(1, 2): weibull, (1, 3): 0.02 * (np.exp(0.1 * t) + 0.5), (2, 1): 0.2, (2, 3): 0.1 * (1 + (t > 3))}

    params = np.log([0.1, 0.7, 0.02, np.exp(0.1), 0.5, 0.2, 0.1, 2])
    theirs = by_scipy(visits, rates, 3, {99: [1, 2]}, [3])
    agrees(own.loglike(params), theirs, what="PanelMultiState, four laws", source="SciPy's LSODA", atol=1e-7)
    check_derivatives(own, params)


def test_an_exact_illness_and_deaths_of_unknown_time_or_cause():
    histories = [[1, 2, 2, 4], [1, 1, 3, 3, 1, 5], [2, 3, 98], [1, 97], [3, 3, 1, 2, 4], [2, 99, 3, 5], [1, 2, 1, 98]]
    rows = [(i, 70 + 1.3 * k + i, state, k % 2) for i, own in enumerate(histories) for k, state in enumerate(own)]
    visits = pd.DataFrame(rows, columns=["id", "age", "state", "x"])
    pairs = [(1, 2), (1, 3), (1, 4), (2, 1), (2, 3), (2, 5), (3, 1), (3, 4), (3, 5)]
    truth = {pair: (0.05 + 0.03 * k, 0.01 * k, 0.0) for k, pair in enumerate(pairs)}
    unknown, exact, (params, rates) = {97: [4, 5], 98: [4, 5], 99: [1, 2]}, [3, 4, 5, 97], gompertz(truth)
    own, params = (
        model("state ~ 1", visits, transitions=pairs, exact=exact, unknown=unknown),
        np.delete(params, np.s_[1::3]),
    )
    assert own.loglike(params) == pytest.approx(by_scipy(visits, rates, 5, unknown, exact, None, [4, 5]), abs=1e-8)
    check_derivatives(own, params)


def check_derivatives(own, params):
    score, information = own.score(params), own.information(params)
    step = 1e-5 * np.random.default_rng(0).normal(size=len(params)) / np.sqrt(np.abs(np.diag(information)) + 1)
    assert (own.loglike(params + step) - own.loglike(params - step)) / 2 == pytest.approx(score @ step, rel=1e-6)
    np.testing.assert_allclose((own.score(params - step) - own.score(params + step)) / 2, information @ step, rtol=1e-5)
    np.testing.assert_allclose(own.score_obs(params).sum(axis=0), score, rtol=1e-9, atol=1e-9)
    assert own.loglikeobs(params).sum() == pytest.approx(own.loglike(params))


def test_score_and_information_are_those_of_the_likelihood():
    own = model("state ~ z + offset(x / 3)", shape="x", prob_weights="w", data=VISITS[VISITS.id < 60])
    check_derivatives(own, np.tile([-6, 0.2, 0.05, 0.004], 4))


def test_one_living_state_is_an_ordinary_survival_model():
    visits = VISITS.assign(state=np.where(VISITS.state == 3, "dead", "alive"))
    people = visits.groupby("id").agg(
        entry=("age", "first"), exit=("age", "last"), to=("state", "last"), x=("x", "max")
    )
    seen = model(data=visits, transitions=[("alive", "dead")], exact="dead", unknown=None).fit()
    plain = sv.GompertzPH.from_formula("Surv(entry, exit, to == 'dead') ~ x", people).fit()
    np.testing.assert_allclose([*seen.params, *seen.bse, seen.llf], [*plain.params, *plain.bse, plain.llf], rtol=1e-7)
    ours, theirs = (fit.life_expectancy(70, ONE)[["estimate", "se"]].iloc[-1] for fit in (seen, plain))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(0.01, 0.99))
def test_a_visit_that_says_nothing_changes_nothing(seed, share):
    visits, (params, _) = panel(40, seed, waves=3, ill=0.5, x=np.arange(40) % 2), gompertz(AGEING)
    blank = visits.assign(age=visits.age + share * (visits.groupby("id").age.shift(-1) - visits.age), state=99).dropna()
    more = pd.concat([visits, blank]).sort_values(["age"])
    assert model(data=more).loglike(params) == pytest.approx(model(data=visits).loglike(params), abs=1e-7)


# The search


@long
def test_calendar_years_and_days_give_the_same_fit():
    plain = model("state ~ y + I(y**2)", VISITS.assign(y=VISITS.id % 9)).fit()
    moved = model("state ~ y + I(y**2)", VISITS.assign(y=2000 + VISITS.id % 9, age=365.25 * (VISITS.age + 1930))).fit()
    assert moved.llf + np.log(365.25) * (VISITS.state == 3).sum() == pytest.approx(plain.llf, abs=1e-6)
    np.testing.assert_allclose(
        moved.tvalues.filter(regex="I\\(|shape"), plain.tvalues.filter(regex="I\\(|shape"), atol=1e-5
    )


@long
def test_no_other_start_finds_a_higher_maximum():
    for seed in range(3):
        visits = panel(500, seed, CLINIC, ages=(20, 62), gap=1.5, jitter=0.6, ill=0)
        own = model("state ~ 1", visits, transitions=list(CLINIC), exact=4)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            found, other = own.fit(), own.fit(np.delete(gompertz(CLINIC)[0], np.s_[1::3]))
        assert found.llf > other.llf - 1e-6


@long
@pytest.mark.parametrize(
    "options",
    [
        {"model": {(1, 2): sv.WeibullPH, (2, 3): sv.WeibullPH}},
        {"model": sv.PiecewisePH, "breaks": [70, 80]},
        {"model": sv.SplinePH, "df": 2, "scale": "hazard"},
        {"model": {(2, 3): sv.SplinePH}},
    ],
)
def test_other_laws_give_much_the_same_years(options, tmp_path):
    visits = panel(600, 5)
    found, plain = model(data=visits, **options).fit(), model(data=visits).fit()
    found.save(tmp_path / "fit.json")
    ours, kept, theirs = (
        x.life_expectancy(68, ONE, start=1, horizon=90) for x in (found, sv.load(tmp_path / "fit.json"), plain)
    )
    pd.testing.assert_frame_equal(ours, kept)
    assert (np.abs(ours["estimate"] - theirs["estimate"]) < theirs["se"]).all()


def test_a_transition_that_nobody_makes_is_named():
    visits = panel(150, 6, {pair: rates for pair, rates in AGEING.items() if pair != (2, 1)}, waves=3)
    with pytest.warns(ConvergenceWarning, match="'2->1:Intercept' runs to infinity.*transition 2 to 1"):
        found = model("state ~ 1", visits, model=sv.ExponentialPH).fit()
    assert not found.converged


def test_transitions_that_cannot_be_told_apart_are_named():
    first, last = VISITS.groupby("id").head(1).assign(state=1, age=0.0), VISITS.groupby("id").tail(1).assign(age=5.0)
    with pytest.warns(ConvergenceWarning) as caught:
        model("state ~ 1", pd.concat([first, last]), model=sv.ExponentialPH, exact=None).fit()
    assert any("estimate the transition" in str(one.message) and "2 to 3" in str(one.message) for one in caught)


# What every model has


def test_counts_and_words(res):
    assert (res.nobs, res.n_dropped) == (len(VISITS), 0)
    pairs = pd.crosstab(VISITS.state, VISITS.groupby("id").state.shift(-1))
    np.testing.assert_array_equal(res.state_table(), pairs)
    assert "200 people" in res.methods() and "99 stood for one of 1, 2" in res.methods()
    assert "2->3:x" in str(res.summary()) and res.predict().shape == (len(VISITS), 4)
    pd.testing.assert_series_equal(
        res.transitions[1, 2].hazard_ratios().iloc[0], res.hazard_ratios().iloc[0], check_names=False
    )
    with pytest.raises(sv.DataError, match="needs start="):
        res.life_expectancy(70)


def test_saved_and_pickled_fits_answer_alike(res, tmp_path):
    res.save(tmp_path / "fit.json")
    loaded, copy = sv.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))
    for other in loaded, copy:
        pd.testing.assert_frame_equal(
            other.occupancy(80, ONE, given=70, start=2), res.occupancy(80, ONE, given=70, start=2)
        )
        assert other.methods() == res.methods() and other.llnull == pytest.approx(res.llnull)
    pd.testing.assert_frame_equal(copy.check_prevalence(), res.check_prevalence())


@long
def test_likelihood_ratios(res):
    smaller = model(formulas={(1, 2): "1"}).fit()
    statistic, _, df = res.compare_lr_test(smaller)
    assert df == 1 and statistic == pytest.approx(2 * (res.llf - res.model.fit_constrained("1->2:x = 0").llf), abs=1e-6)
    with pytest.raises(sv.DataError, match="different kinds"):
        sv.compare(smaller, model(exact=None, model=sv.ExponentialPH).fit())


@long
def test_frequency_weights_repeat_people():
    copies = pd.concat([VISITS[VISITS.w > k].assign(id=lambda d, k=k: d.id + 1000 * k) for k in range(3)])
    weighted, repeated = (x.fit(cov_type="robust") for x in (model(freq_weights="w"), model(data=copies)))
    np.testing.assert_allclose([*weighted.params, *weighted.bse], [*repeated.params, *repeated.bse], rtol=1e-6)
    assert weighted.nobs == repeated.nobs
    pd.testing.assert_frame_equal(*(x.check_prevalence([60, 75, 99]) for x in (weighted, repeated)), rtol=1e-6)


def test_a_survey_sums_the_scores_of_its_units():
    visits = VISITS.assign(stratum=VISITS.id % 4, unit=VISITS.id % 40, w=1000 * VISITS.w)
    own = model("state ~ 1", visits, design=sv.Survey(weights="w", strata="stratum", psu="unit"))
    found = own.fit()
    totals = pd.DataFrame(own.score_obs(found.params)).groupby([visits.stratum, visits.unit]).sum()
    centred = (totals - totals.groupby("stratum").transform("mean")).to_numpy() @ np.linalg.inv(
        own.information(found.params)
    )
    np.testing.assert_allclose(found.cov_params(), 10 / 9 * centred.T @ centred, rtol=1e-6)
    assert found.df_design == 36


@long
def test_pooling_the_profile_the_bootstrap_and_table_two(res):
    fits = [model("state ~ x + z", VISITS.assign(z=np.sin(k * VISITS.id))).fit() for k in (1, 2)]
    years = [fit.life_expectancy(70, by="x", start=1)["estimate"] for fit in (sv.pool(fits), *fits)]
    np.testing.assert_allclose(years[0], np.sqrt(years[1] * years[2]))
    crude = fits[0].table().query("term == 'x'")["crude"]
    np.testing.assert_allclose(crude, res.hazard_ratios()["estimate"], rtol=1e-6)

    constant = model(model=sv.ExponentialPH).fit()
    upper = constant.conf_int(method="profile").loc["1->2:x", 1]
    assert 2 * (constant.llf - constant.model.fit_constrained(f"1->2:x = {upper}").llf) == pytest.approx(
        3.8415, abs=1e-3
    )
    ask = {"at": 70, "data": ONE, "start": 1, "horizon": 80}
    drawn = constant.life_expectancy(**ask, method="bootstrap", draws=100, seed=1, progress=False)
    np.testing.assert_allclose(drawn["se"], constant.life_expectancy(**ask)["se"], rtol=0.25)


# Prevalence


@long
def test_expected_prevalence_follows_each_person_from_their_first_state(res):
    def q(age, x):
        out = np.zeros((3, 3))
        for (origin, to), own in res.transitions.items():
            out[origin - 1, to - 1] = np.exp(own.params @ [1, x, age])
        return out - np.diag(out.sum(axis=1))

    first = VISITS.groupby("id").first()
    seen = VISITS[VISITS.id.duplicated() & (VISITS.state < 3) & VISITS.age.between(64, 66)]
    starts = first.loc[seen.id].itertuples()
    each = np.array(
        [
            carried(lambda t, x=a.x: q(t, x), np.eye(3)[a.state - 1], a.age, b)[0]
            for a, b in zip(starts, seen.age, strict=True)
        ]
    )
    row = res.check_prevalence([64, 66]).iloc[1]
    assert (row["state"], row["n"], row["observed"]) == (2, len(seen), pytest.approx((seen.state == 2).mean()))
    assert row["expected"] == pytest.approx(np.mean(each[:, 1] / each[:, :2].sum(axis=1)), abs=1e-8)
    assert len(res.plot_prevalence(by="x", state=2).get_legend().get_texts()) == 4
    assert [text.get_text() for text in res.plot_prevalence(state=2).get_legend().get_texts()][1:] == ["Expected"]


@long
@pytest.mark.parametrize("given", ["first", "previous"])
def test_the_check_tells_a_wrong_law_from_the_right_one(given):
    visits = panel(3000, 7, ages=(50, 90), hidden=0.1)
    tables = [
        model(data=visits, model=law).fit().check_prevalence(given=given) for law in (sv.GompertzPH, sv.ExponentialPH)
    ]
    right, wrong = (table["expected"].between(table["lower"], table["upper"]).mean() for table in tables)
    assert right >= 0.9 and wrong <= 0.4
