"""The discrete-time model against life tables on paper and a GLM on rows unfolded here."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.numdiff import approx_fprime

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import cohort

PEOPLE = cohort(300).assign(t=lambda d: np.ceil((d.exit - d.entry) / 6).clip(upper=5).astype(int))
PEOPLE = PEOPLE.assign(late=(PEOPLE.site % 3).clip(upper=PEOPLE.t - 1))
ROWS = PEOPLE.loc[PEOPLE.index.repeat(PEOPLE.t - PEOPLE.late)].rename_axis("id").reset_index()
ROWS["period"] = ROWS.late + 1 + ROWS.groupby("id").cumcount()
ROWS["event"] = ROWS.died * (ROWS.period == ROWS.t)

# Nobody survives period 2, and others enter then.
WIPED_OUT = {"entry": [0, 0, 0, 2, 2, 2, 2, 2, 2], "t": [1, 2, 2, 3, 3, 4, 4, 5, 5], "d": [1, 1, 1, 1, 0, 1, 0, 1, 0]}
# Nobody is at risk in periods 3 and 4.
GAP = {"entry": [0, 0, 0, 0, 4, 4, 4, 4], "t": [1, 2, 2, 2, 5, 6, 6, 6], "d": [1, 1, 0, 0, 1, 1, 0, 0]}
quietly = pytest.mark.filterwarnings("ignore::survmodels.data.problems.DataWarning")


def discrete(formula, data=PEOPLE, **options):
    return sv.DiscreteLogit.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize(
    ("baseline", "right", "theirs"),
    [
        ("C(period)", "x + arm", None),
        ("1", "x", None),
        ("period", "x + x:period", None),
        ("np.log(period)", "center(x)", None),
        ("cr(period, df=3)", "x", "0 + cr(period, df=3) + x"),
        ("bs(period, df=3)", "x", None),
        ("cut(period, [3])", "x", "I(period >= 3) + x"),
        ("C(period)", "I(period > copies)", None),
        ("period", "x + strata(arm)", "arm * period + x"),
        ("C(period)", "x + strata(site > 12)", "I(site > 12) * C(period) + x"),
        ("C(period)", "arm + offset(x)", "C(period) + arm"),
    ],
)
def test_against_a_glm(baseline, right, theirs):
    res = discrete(f"Surv(late, t, died) ~ {right}", baseline=baseline)
    offset = ROWS.x if "offset" in right else None
    glm = smf.glm(f"event ~ {theirs or f'{baseline} + {right}'}", ROWS, family=sm.families.Binomial(), offset=offset)
    glm = glm.fit(tol=1e-13)
    fitted, person = glm.get_prediction(ROWS, offset=offset).summary_frame(), ROWS.id == ROWS.id.value_counts().idxmax()
    found = res.hazard(ROWS.period[person].tolist(), ROWS[person].head(1).drop(columns="period"))
    agrees(
        [res.llf, res.df_model, *found["estimate"], *found["se"]],
        [glm.llf, len(glm.params), *fitted["mean"][person], *fitted["mean_se"][person]],
        what="Discrete time: baselines, strata, offsets",
        source="statsmodels GLM",
        rtol=1e-6,
    )
    assert_allclose(res.predict(ROWS), special.logit(glm.fittedvalues), atol=1e-7)
    assert_allclose(res.residuals(), glm.resid_response.groupby(ROWS.id).sum()[PEOPLE.index], atol=1e-7)
    assert (res.residuals("deviance") ** 2).sum() == pytest.approx(glm.deviance)


@pytest.mark.parametrize("link", ["logit", "cloglog", "probit", "log"])
def test_person_period_rows_give_the_same_fit(link):
    people = discrete("Surv(late, t, died) ~ x + cluster(site)", link=link, freq_weights="copies")
    rows = discrete("event ~ C(period) + x + cluster(site)", ROWS, period="period", link=link, freq_weights="copies")
    assert_allclose(rows.params, people.params, atol=1e-8)
    assert_allclose(rows.cov_params(), people.cov_params(), atol=1e-8)
    assert_allclose(*(res.life_expectancy([0, 2], {"x": [1]}, horizon=5) for res in (rows, people)), atol=1e-7)
    assert rows.n_periods == people.n_periods == ROWS.copies.sum()


def test_periods_without_events_or_survivors():
    res = discrete("Surv(t, d) ~ 1", {"t": [1, 1, 2, 3, 3, 4, 4, 4], "d": [1, 0, 0, 1, 0, 1, 1, 1]})
    assert res.converged and res.df_model == 4
    assert_allclose(res.hazard([1, 2, 3, 4])["estimate"], [1 / 8, 0, 1 / 5, 1])
    alive = res.survival([1, 2, 3, 4, 9])
    assert_allclose(alive["estimate"], [7 / 8, 7 / 8, 0.7, 0, 0])
    assert alive["se"][2] == pytest.approx(0.7 * np.sqrt(1 / (8 * 7) + 1 / (5 * 4)))  # Greenwood's
    assert_allclose(res.life_expectancy([0, 2])["estimate"], [1 + 7 / 4 + 0.7, 1.8])
    assert_allclose(res.predict({"period": [1, 2, 4]}), [np.log(1 / 7), -np.inf, np.inf])
    assert_allclose(res.quantile([0.1, 0.125, 0.2, 0.9])["estimate"], [1, 2, 3, 4])
    assert res.residuals().sum() == pytest.approx(0, abs=1e-9)
    assert "no events in period 2" in " ".join(repr(res).split())


def test_the_cumulative_hazard_of_certain_death_is_infinite():
    res = discrete("Surv(t, d) ~ 1", {"t": [1, 2, 2], "d": [1, 1, 1]})
    with pytest.warns(sv.DataWarning, match="is infinite"):
        assert_allclose(res.cumulative_hazard([1, 2])["estimate"], [np.log(1.5), np.inf])


@quietly
def test_later_entrants_outlive_a_period_without_survivors():
    found = discrete("Surv(entry, t, d) ~ 1", WIPED_OUT).life_expectancy([0, 2], horizon=5)
    assert_allclose(found["estimate"], [1 + 2 / 3, 1 + 5 / 6 + 5 / 6 * 3 / 4])


@pytest.mark.parametrize(("rows", "alive"), [(WIPED_OUT, 0), (GAP, 3 / 4 * 2 / 3 * 3 / 4)], ids=["wiped out", "gap"])
def test_a_break_in_the_risk_sets_is_reported(rows, alive):
    with pytest.warns(sv.DataWarning, match="given="):
        found = discrete("Surv(entry, t, d) ~ 1", rows).survival(5)
    assert found["estimate"].item() == pytest.approx(alive)


@quietly
@pytest.mark.parametrize(("baseline", "hazard"), [("1", 4 / 14), ("cut(period, [6])", 3 / 11)])
def test_a_baseline_bridges_a_gap_that_it_covers(baseline, hazard):
    found = discrete("Surv(entry, t, d) ~ 1", GAP, baseline=baseline).hazard([2, 3, 4, 5])
    assert_allclose(found["estimate"], hazard)


def test_a_period_numbered_zero_is_counted_or_refused():
    rows = {"period": [0, 0, 0, 0, 1, 1, 2], "event": [1, 1, 0, 0, 1, 0, 0]}
    try:
        found = discrete("event ~ C(period)", rows, period="period").survival([0, 1])
    except sv.DataError as error:
        assert "period" in str(error)
    else:
        assert_allclose(found["estimate"], [0.5, 0.25])


@pytest.mark.parametrize("horizon", [4, 30, None])
def test_life_expectancy_and_its_error(horizon):
    res = discrete("Surv(t, died) ~ x", baseline="period")

    def years(b):
        eta = b[0] + b[1] * np.arange(2, horizon or 3000) + b[2] * PEOPLE.x.to_numpy()[:5, None]
        return 1 + np.cumprod(special.expit(-eta), axis=1).sum(axis=1)

    slopes = approx_fprime(res.params.to_numpy(), years, centered=True)
    agrees(
        res.life_expectancy(1, PEOPLE.head(), horizon=horizon)[["estimate", "se"]].T,
        [years(res.params.to_numpy()), np.sqrt(np.diag(slopes @ res.cov_params() @ slopes.T))],
        what="Discrete life expectancy and its error",
        source="numerical derivatives",
        rtol=1e-6,
    )


def test_a_constant_hazard_is_geometric():
    res, p = discrete("Surv(t, died) ~ 1", baseline="1"), PEOPLE.died.sum() / PEOPLE.t.sum()
    found = res.life_expectancy(0)
    assert_allclose(found[["estimate", "extrapolated"]].iloc[0], [1 / p, (1 - p) ** 5])
    assert_allclose(res.quantile([0.5, 0.99])["estimate"], np.ceil(np.log([0.5, 0.01]) / np.log1p(-p)))


def test_the_interval_of_a_quantile_holds_every_period_that_it_may_be():
    """Survival past period 1 is 0.51 with an error of 0.035, so the median is 1 almost as likely as 2."""
    rows = {"t": [1, 2, 3, 3], "d": [1, 1, 1, 0], "n": [98, 50, 26, 26]}
    found = discrete("Surv(t, d) ~ 1", rows, baseline="C(period)", freq_weights="n").quantile(0.5).iloc[0]
    assert found["estimate"] == 2 and found["lower"] <= 1 and found["upper"] >= 2


def test_a_baseline_of_categories_cannot_be_extended():
    res = discrete("Surv(t, died) ~ x")
    with pytest.raises(sv.DataError, match="horizon="):
        res.life_expectancy(0)
    with pytest.raises(sv.DataError, match="up to period 5"):
        res.survival(6)
    with pytest.raises(sv.DataError, match="whole periods"):
        res.hazard(1.5)


def test_likelihood_ratio_tests_count_periods_without_a_parameter():
    data = PEOPLE.assign(died=PEOPLE.died * (PEOPLE.t != 2))
    free, flat = discrete("Surv(t, died) ~ 1", data), discrete("Surv(t, died) ~ 1", data, baseline="1")
    at_risk, deaths = np.transpose([[(data.t >= t).sum(), data.died[data.t == t].sum()] for t in range(1, 6)])

    def height(p):
        return (special.xlogy(deaths, p) + special.xlogy(at_risk - deaths, 1 - p)).sum()

    statistic, _, df = free.compare_lr_test(flat)
    assert df == 4 and statistic == pytest.approx(2 * (height(deaths / at_risk) - height(deaths.sum() / at_risk.sum())))
    with pytest.raises(sv.DataError, match="not nested"):
        free.compare_lr_test(discrete("Surv(t, died) ~ 1", data, baseline="1", link="probit"))


def test_code_that_looks_across_periods_is_right_or_refused():
    try:
        res = discrete("event ~ I(period - period.mean())", ROWS, period="period")
    except sv.DataError as error:
        assert "other rows" in str(error)
    else:
        assert_allclose(res.params, discrete("event ~ center(period)", ROWS, period="period").params)


def test_ratios_go_with_their_link():
    logit, cloglog = (discrete("Surv(t, died) ~ x", link=link) for link in ("logit", "cloglog"))
    for ratios, res in ((logit.odds_ratios(), logit), (cloglog.hazard_ratios(), cloglog)):
        pd.testing.assert_series_equal(ratios["estimate"], np.exp(res.params[["x"]]), check_names=False)
    with pytest.raises(sv.DataError, match="cloglog"):
        logit.hazard_ratios()
