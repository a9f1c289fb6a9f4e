"""Cox's model on paper, at its edges, and against numerical derivatives."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import cohort

SIX = pd.DataFrame({"t": [1, 1, 6, 6, 8, 9], "d": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]})
AT_ZERO = pd.DataFrame({"t": [0, 0, 1, 2, 3, 4, 5, 6], "d": [1, 1, 1, 1, 1, 0, 1, 0]})


def cox(formula, data, **options):
    return sv.CoxPH.from_formula(formula, data, **options).fit()


def test_six_rows_on_paper():
    """Breslow's likelihood is r^2 / ((3r + 3)(r + 3)^2), which is greatest where r^2 = 3r + 6."""
    r, res = (3 + np.sqrt(33)) / 2, cox("Surv(t, d) ~ x", SIX, ties="breslow")
    information = r / (r + 1) ** 2 + 6 * r / (r + 3) ** 2
    jumps, means = np.array([1 / (3 * r + 3), 2 / (r + 3), 1]), np.array([r / (r + 1), r / (r + 3), 0])
    variance = np.cumsum(jumps**2 / [1, 2, 1]) + np.cumsum(jumps * means) ** 2 / information
    found = res.cumulative_hazard([1, 6, 9], {"x": [0]})
    agrees(
        [res.params["x"], res.bse["x"], res.llf, *found["estimate"], *found["se"]],
        [np.log(r), information**-0.5, np.log(r**2 / (3 * r + 3) / (r + 3) ** 2), *np.cumsum(jumps), *variance**0.5],
        what="Cox estimates, errors and baseline",
        source="six rows worked on paper",
        rtol=1e-9,
    )
    assert_allclose(res.residuals(), SIX.d - r**SIX.x * np.cumsum(jumps)[[0, 0, 1, 1, 1, 2]], atol=1e-9)
    assert_allclose(res.baseline_cumulative_hazard()["cumulative_hazard"], np.cumsum(jumps))


def test_six_rows_with_efron_ties():
    """The likelihood is r^2 / ((3r + 3)(r + 3)(r + 5) / 2), which is greatest where r^3 = 23r + 30."""
    assert np.exp(cox("Surv(t, d) ~ x", SIX).params["x"]) == pytest.approx(np.roots([1, 0, -23, -30]).real.max())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_statsmodels(ties):
    data = cohort(200).assign(exit=lambda d: np.ceil(d.exit))
    res = cox("Surv(entry, exit, died) ~ x + site + strata(arm)", data, ties=ties)
    exit, died, entry, arm = (data[name].to_numpy() for name in ("exit", "died", "entry", "arm"))
    theirs = PHReg(exit, data[["x", "site"]].to_numpy(), died, entry, arm, ties=ties).fit()
    agrees(
        [res.params, res.bse],
        [theirs.params, theirs.bse],
        what="Cox estimates, errors and tests",
        source="statsmodels PHReg",
        rtol=1e-6,
    )


def test_the_null_model_is_nelson_aalen():
    data, at = cohort(200), [60, 70, 80]
    null, curve = cox("Surv(entry, exit, died) ~ 1", data), sv.nelson_aalen("Surv(entry, exit, died) ~ 1", data)
    assert_allclose(null.cumulative_hazard(at), curve.cumulative_hazard(at))
    assert_allclose(*(fit.life_expectancy(at, horizon=85)["estimate"] for fit in (null, curve)))
    assert_allclose(*(fit.quantile([0.3, 0.6])["estimate"] for fit in (null, curve)))
    assert null.hazard_ratios().empty and "Cox" in repr(null)
    full = cox("Surv(entry, exit, died) ~ x", data)
    assert full.compare_lr_test(null)[0] == pytest.approx(full.global_tests()["statistic"].iloc[0])


def test_deaths_at_time_zero_count():
    res = cox("Surv(t, d) ~ 1", AT_ZERO, ties="breslow")
    alive = np.exp(-np.cumsum([2 / 8, 1 / 6, 1 / 5, 1 / 4, 0, 1 / 2]))
    for given in (None, 0):
        assert_allclose(res.survival(range(6), given=given)["estimate"], alive)
    assert_allclose(res.life_expectancy([0, 1], horizon=6)["estimate"], [alive.sum(), alive[1:].sum() / alive[1]])
    assert_allclose(res.quantile([0.1, 0.5])["estimate"], [0, 3])


@pytest.mark.parametrize("right", ["x + arm", "x + strata(arm)"])
def test_an_average_over_many_rows_is_the_mean_of_their_answers(right):
    data = cohort(700, seed=1)
    res = cox(f"Surv(entry, exit, died) ~ {right}", data, freq_weights="copies")
    for question, options in (("life_expectancy", {"horizon": 80}), ("survival", {"given": 50}), ("hazard", {})):
        ask = getattr(res, question)
        each = ask(65, data, **options)["estimate"]
        assert_allclose(ask(65, **options)["estimate"], np.average(each, weights=data.copies), rtol=1e-10)


def test_errors_of_life_expectancy_match_numerical_derivatives():
    """The estimate as a function of the coefficient and of the deaths at each time, which count as Poisson."""
    data = cohort(300, seed=2).assign(t=lambda d: np.ceil(d.exit - d.entry))
    res = cox("Surv(t, died) ~ x", data, ties="breslow")
    times, deaths = np.unique(data.t[data.died == 1], return_counts=True)
    at_risk, inside = data.t.to_numpy() >= times[:, None], (times > 2) & (times <= 20)

    def years(point, x):
        jumps = (point[1:] / (at_risk @ np.exp(point[0] * data.x.to_numpy())))[inside]
        alive = np.exp(-np.outer(np.exp(point[0] * np.asarray(x)), np.append(0, np.cumsum(jumps))))
        return (alive @ np.diff([2, *times[inside], 20])).mean()

    point, sd = np.r_[res.params, deaths], np.r_[res.bse, np.sqrt(deaths)]
    for options, truth in (
        ({"data": {"x": [1.0]}}, lambda p: years(p, [1.0])),
        ({}, lambda p: years(p, data.x)),
        ({"reference": {"x": 0}}, lambda p: years(p, data.x) - years(p, [0.0])),
    ):
        slopes = [(truth(point + step) - truth(point - step)) / 2e-5 for step in 1e-5 * np.diag(sd)]
        agrees(
            res.life_expectancy(2, horizon=20, **options)[["estimate", "se"]],
            [truth(point), np.linalg.norm(slopes)],
            what="Cox life expectancy and its error",
            source="numerical derivatives",
            rtol=1e-6,
        )


@pytest.mark.filterwarnings("ignore:.*far outside the fitted values")
def test_a_quantile_is_the_first_time_that_survival_falls_so_low():
    res, who = cox("Surv(entry, exit, died) ~ x", cohort(300)), {"x": [0.5]}
    for q, time in res.quantile([0.1, 0.5, 0.8], who, given=50)[["q", "estimate"]].to_numpy():
        before, after = res.survival([time - 1e-6, time], who, given=50)["estimate"]
        assert before > 1 - q >= after
    with pytest.warns(sv.DataWarning, match="has not fallen that far"):
        assert res.quantile(0.9, {"x": [-20]})["estimate"].isna().all()


def test_the_smoothed_hazard_is_a_kernel_sum_of_the_jumps():
    res = cox("Surv(entry, exit, died) ~ x", cohort(300))
    base = res.baseline_cumulative_hazard()
    kernel = 0.75 * np.maximum(1 - ((base["time"] - 65) / 6) ** 2, 0) / 6
    expected = kernel @ np.diff(base["cumulative_hazard"], prepend=0) * np.exp(res.params["x"])
    with pytest.warns(sv.DataWarning, match="at=200 lies past"):
        assert_allclose(res.hazard([65, 200], {"x": [1]}, bandwidth=6)["estimate"], [expected, np.nan])


def test_a_stratum_is_smoothed_over_its_own_follow_up():
    data = pd.DataFrame({"t": np.r_[np.linspace(0.05, 6, 120), np.linspace(0.3, 36, 120)], "g": np.repeat([1, 2], 120)})
    data = pd.concat([data.assign(d=1), data.assign(d=0, t=np.where(data.g == 1, 6, 36))])
    together = cox("Surv(t, d) ~ strata(g)", data).hazard(5.5, {"g": [1]}, bandwidth=3)
    alone = cox("Surv(t, d) ~ 1", data[data.g == 1]).hazard(5.5, bandwidth=3)
    assert_allclose(together["estimate"], alone["estimate"], rtol=1e-6)


def test_an_empty_risk_set_before_later_entries_is_reported():
    rows = {"entry": [0, 0, 0, 0, 4, 4, 4, 4], "t": [1, 2, 2, 2, 5, 6, 6, 6], "d": [1, 1, 0, 0, 1, 1, 0, 0]}
    with pytest.warns(sv.DataWarning, match="given="):
        found = cox("Surv(entry, t, d) ~ 1", rows).survival(6)
    assert found["estimate"].item() == pytest.approx(np.exp(-2 / 4 - 2 / 3))


@pytest.fixture(scope="module")
def steep():
    """Hazard ratios that span some 80 orders of magnitude."""
    rng = np.random.default_rng(1)
    x = 10 * rng.normal(size=300)
    data = pd.DataFrame({"x": x[np.argsort(np.log(rng.exponential(size=300)) - 3 * x)], "t": range(1, 301), "d": 1})
    return data, cox("Surv(t, d) ~ x", data)


@pytest.mark.parametrize("code", [150, 3000])  # a risk that swamps the others, and one that overflows
@pytest.mark.parametrize("n", [60, 600])  # sums by a full table, and running sums
@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (sv.CoxPH, "Surv(start, t, d) ~ x + z", {}),
        (sv.CoxPH, "Surv(start, t, d) ~ x + z", {"ties": "exact"}),
        (sv.CoxPH, "Surv(start, t, d) ~ x + z", {"tvc": {"z": "np.log(t)"}}),
        (sv.CoxPH, "Surv(start, t, d) ~ x + z + cluster(pair)", {"ties": "breslow"}),
        (sv.CoxPH, "Surv(t, d) ~ x + strata(z)", {}),
        (sv.FineGray, "Surv(t, cause) ~ x + strata(z)", {"cause": 1}),
    ],
)
def test_a_row_that_is_never_at_risk_has_no_say_however_extreme(model, formula, options, n, code):
    """Such as someone with a code for a missing value, who leaves before the first death of their stratum."""
    rng = np.random.default_rng(0)
    x, z, d = rng.normal(size=n), rng.integers(2, size=n), rng.random(n) < 0.7
    t = 2 + np.ceil(100 * rng.exponential(np.exp(-x / 2))) / 10
    data = pd.DataFrame({"x": x, "z": z, "t": t, "d": d, "start": t * rng.random(n) / 2, "pair": np.arange(n) // 2})
    data["cause"] = d * rng.choice([1, 1, 2], n)
    span = {"start": 5.01, "t": 5.02} if "start" in formula else {"t": 1.0}
    more = pd.concat([data, data[:1].assign(x=code, z=1, d=False, cause=0, **span)], ignore_index=True)
    without, found = (model.from_formula(formula, rows, **options).fit() for rows in (data, more))
    assert_allclose(found.params, without.params, rtol=1e-8)
    assert_allclose(found.bse, without.bse, rtol=1e-8)
    assert found.llf == pytest.approx(without.llf, rel=1e-11)
    assert_allclose(found.residuals("martingale"), [*without.residuals("martingale"), 0], atol=1e-8)


def test_huge_hazard_ratios(steep):
    data, res = steep
    eta = res.params["x"] * data.x.to_numpy()
    log_sums = np.logaddexp.accumulate(eta[::-1])[::-1]
    assert res.converged and abs(res.params["x"] - 3) < 3 * res.bse["x"]
    assert res.llf == pytest.approx((eta - log_sums).sum(), rel=1e-12)
    assert_allclose(res.residuals("cox_snell"), np.exp(eta + np.logaddexp.accumulate(-log_sums)), rtol=1e-8)
    each = res.life_expectancy(100, data, horizon=290)["estimate"]
    assert_allclose(res.life_expectancy(100, horizon=290)["estimate"], each.mean(), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*far outside the fitted values")
def test_a_hazard_ratio_beyond_floating_point(steep):
    assert_allclose(steep[1].survival(150, {"x": [500, -500]})["estimate"], [0, 1])


def test_exact_ties_count_every_subset():
    data = cohort(14, seed=4).assign(t=[1, 2, 3, 1, 2, 3, 2] * 2, died=[1, 1, 0, 1, 1, 1, 0] * 2)
    model, total = sv.CoxPH.from_formula("Surv(t, died) ~ x", data, ties="exact"), 0.0
    for t, dead in data[data.died == 1].groupby("t"):
        subsets = combinations(np.exp(0.7 * data.x[data.t >= t]), len(dead))
        total += 0.7 * dead.x.sum() - np.log(sum(np.prod(subset) for subset in subsets))
    assert model.loglike([0.7]) == pytest.approx(total, rel=1e-12)


@pytest.mark.filterwarnings("ignore:freq_weights counts how often")
def test_exact_ties_with_weights():
    data, formula = cohort(100).assign(t=lambda d: np.ceil((d.exit - d.entry) / 3)), "Surv(t, died) ~ x"
    weighted = cox(formula, data, ties="exact", freq_weights="copies")
    repeated = cox(formula, data.loc[data.index.repeat(data.copies)], ties="exact")
    assert_allclose(*([*res.params, *res.bse, res.llf] for res in (weighted, repeated)))
    for options, words in (
        ({"freq_weights": data.copies / 2}, "whole numbers"),
        ({"prob_weights": "copies"}, "prob_weights"),
        ({"freq_weights": data.copies * 10**12}, "limit"),
    ):
        with pytest.raises(sv.DataError, match=words):
            cox(formula, data, ties="exact", **options)


def sixty_and(time, died, x):
    rng = np.random.default_rng(0)
    own = rng.normal(size=60)
    rows = pd.DataFrame({"t": rng.exponential(np.exp(-0.8 * own)) + 0.01, "d": rng.random(60) < 0.8, "x": own})
    return rows, pd.concat([rows, pd.DataFrame({"t": [time], "d": [died], "x": [x]})], ignore_index=True)


@pytest.mark.parametrize(("time", "x"), [(0.001, 9999), (9.0, -9999)], ids=["never at risk", "with a risk of 0"])
def test_an_extreme_row_without_a_say_does_not_use_up_the_steps(time, x):
    without, res = (cox("Surv(t, d) ~ x", rows) for rows in sixty_and(time, False, x))
    assert res.converged
    assert_allclose([res.params, res.bse], [without.params, without.bse], rtol=1e-6)


def test_an_extreme_value_that_stops_the_search_is_named():
    with pytest.warns(sv.ConvergenceWarning, match="'x' has the value 9999, while nine rows in ten"):
        assert not cox("Surv(t, d) ~ x", sixty_and(0.001, True, 9999)[1]).converged
