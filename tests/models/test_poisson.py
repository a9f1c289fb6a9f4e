"""Poisson regression: ratios on paper, and life expectancy against life tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import survmodels as sv
from tests.agreement import agrees

NATION = pd.DataFrame(
    {
        "age": ["0-39", "40-59", "60-79", "80+"] * 2,
        "sex": list("FFFFMMMM"),
        "deaths": [10, 50, 200, 1000, 20, 80, 300, 1400],
        "exposure": 10_000.0,
    }
)
JOBS = pd.DataFrame({"job": list("aabb"), "sex": list("FMFM"), "expected": [5.0, 10, 20, 4], "deaths": [9, 22, 18, 5]})
BY_AGE = NATION.assign(expected=NATION.deaths / 20, deaths=[1, 4, 12, 60, 2, 6, 25, 80])
WORKING_AGES = pd.DataFrame({"age": ["40-49", "50-59", "60-69"], "deaths": [20, 50, 120], "exposure": 10_000.0})
quietly = pytest.mark.filterwarnings("ignore::survmodels.data.problems.DataWarning")


def relative(right, data=JOBS):
    return sv.PoissonSMR.from_formula(f"deaths ~ {right}", data, expected="expected").fit()


def absolute(right, data=NATION):
    return sv.PoissonSMR.from_formula(f"deaths ~ {right}", data, exposure="exposure").fit()


def years_from_forty(sex, ratios):
    """Life expectancy at 40 under the nation's three older rates times ``ratios``."""
    rates = NATION.deaths[NATION.sex == sex].to_numpy()[1:] / 10_000 * ratios
    alive = np.exp(-20 * np.cumsum([0, *rates[:2]]))
    return (-np.diff(alive, append=0) / rates).sum()


def test_smrs_on_paper():
    res = relative("job")
    assert_allclose(res.smr()[["estimate", "se"]].iloc[0], [54 / 39, np.sqrt(54) / 39])
    assert_allclose(res.smr(by="job")[["estimate", "se"]].T, [[31 / 15, 23 / 24], [31**0.5 / 15, 23**0.5 / 24]])
    ratio, spread = 31 / 15 / (23 / 24), np.sqrt(1 / 31 + 1 / 23)
    found = res.smr(by="job", reference={"job": "b"})
    assert_allclose(found[["estimate", "se"]].T, [[ratio, 1], [ratio * spread, 0]])
    assert found["upper"][0] == pytest.approx(ratio * np.exp(1.959964 * spread))
    assert found["pvalue"][0] == pytest.approx(res.pvalues["job[T.b]"])


def test_a_standardised_smr_is_weighted_by_expected_deaths():
    res = relative("job * sex")
    share, cells = np.array([25, 14]) / 39, (JOBS.deaths / JOBS.expected).to_numpy().reshape(2, 2)
    variance = (JOBS.deaths / JOBS.expected**2).to_numpy().reshape(2, 2) @ share**2
    for data in (None, JOBS):
        assert_allclose(res.smr(data, by="job")[["estimate", "se"]].T, [cells @ share, np.sqrt(variance)])
    assert_allclose(res.smr(JOBS)["estimate"], cells.ravel())


def test_rates_on_paper():
    res = absolute("age + sex")
    assert_allclose(res.rate(by="sex")["estimate"], [1260 / 40_000, 1800 / 40_000])
    assert_allclose(res.rate(by="sex", reference={"sex": "F"})["estimate"], [1, 1800 / 1260])
    with pytest.raises(sv.DataError, match="rate"):
        res.smr()
    with pytest.raises(sv.DataError, match="smr"):
        relative("job").rate()


def test_against_a_glm():
    data = BY_AGE.assign(z=np.linspace(0, 1, 8))
    res = relative("sex + offset(z)", data)
    glm = smf.glm("deaths ~ sex", data, family=sm.families.Poisson(), exposure=data.expected, offset=data.z)
    glm = glm.fit(tol=1e-13)
    agrees(
        [*res.params, *res.bse, res.llf, res.aic, *res.residuals("deviance"), *res.residuals("pearson")],
        [*glm.params, *glm.bse, glm.llf, glm.aic, *glm.resid_deviance, *glm.resid_pearson],
        what="Poisson regression",
        source="statsmodels GLM",
        rtol=1e-6,
    )


@pytest.mark.parametrize("reference", [None, {"sex": "F"}])
@pytest.mark.filterwarnings("ignore:.*deep inside the open age group")  # age 90 is asked of a group 80+
@pytest.mark.filterwarnings("ignore:.*longer than anywhere on record")
def test_a_saturated_model_of_rates_is_the_life_table(reference):
    res, table = absolute("age * sex", NATION[::-1]), sv.life_table(NATION, by="sex", method="constant")
    for question, at in (("life_expectancy", [0, 50, 60, 90]), ("survival", [40, 70]), ("quantile", [0.2, 0.9])):
        agrees(
            getattr(res, question)(at, by="sex", reference=reference)[["estimate", "se"]],
            getattr(table, question)(at, reference=reference)[["estimate", "se"]],
            what="Questions to a Poisson model of rates",
            source="life table with constant hazards",
            rtol=1e-6,
        )


def test_the_age_column_may_have_any_name():
    res = absolute("band + sex", NATION.rename(columns={"age": "band"}))
    assert_allclose(res.life_expectancy(40, age="band"), absolute("age + sex").life_expectancy(40))
    with pytest.raises(sv.DataError, match="age="):
        res.life_expectancy(40)


@pytest.mark.parametrize(("right", "data"), [("job", JOBS), ("job + sex", JOBS), ("age + sex", BY_AGE)])
def test_life_expectancy_from_reference_rates(right, data):
    res, who = relative(right, data), {"job": ["b"], "sex": ["M"]}
    present = np.array(
        [
            [name in ("Intercept", "job[T.b]", "sex[T.M]", f"age[T.{age}]") for name in res.params.index]
            for age in NATION.age[1:4]
        ]
    )

    def years(b):
        return years_from_forty("M", np.exp(present @ b))

    slopes = approx_fprime(res.params.to_numpy(), years, centered=True)
    agrees(
        res.life_expectancy(40, who, rates=NATION)[["estimate", "se"]],
        [years(res.params.to_numpy()), np.sqrt(slopes @ res.cov_params() @ slopes)],
        what="Life expectancy from an SMR, and its error",
        source="numerical derivatives",
        rtol=1e-6,
    )


def test_by_takes_its_levels_from_the_reference_rates():
    found = relative("job").life_expectancy(40, rates=NATION, by=["job", "sex"])
    assert_allclose(found["estimate"], [years_from_forty(sex, smr) for smr in (31 / 15, 23 / 24) for sex in "FM"])


def test_reference_rates_are_asked_for_and_checked():
    res = relative("job")
    with pytest.raises(sv.DataError, match="rates="):
        res.life_expectancy(40)
    with pytest.raises(sv.DataError, match="'sex'"):
        res.life_expectancy(40, rates=NATION)
    with pytest.raises(sv.DataError, match="'X'"):
        res.life_expectancy(40, {"job": ["a"], "sex": ["X"]}, rates=NATION)


def test_running_on_past_a_closed_last_group_is_reported():
    with pytest.warns(sv.DataWarning):
        found = absolute("age", WORKING_AGES).life_expectancy(40).iloc[0]
    assert found["extrapolated"] == pytest.approx(np.exp(-0.19) / 0.012 / found["estimate"])


@quietly
def test_ratios_carried_to_other_ages_count_as_extrapolated():
    res = relative("age + sex", BY_AGE[BY_AGE.age.isin(["40-59", "60-79"])])
    assert_allclose(res.life_expectancy(0, rates=NATION, horizon=40)["extrapolated"], 1)
    assert_allclose(res.life_expectancy(40, rates=NATION, horizon=80)["extrapolated"], 0)
    assert_allclose(res.life_expectancy(80, rates=NATION)["extrapolated"], 1)


@quietly
def test_the_hazard_is_the_rate_of_the_age_group():
    found = absolute("age", WORKING_AGES).hazard([40, 45, 50, 69])
    assert_allclose(found[["estimate", "se"]].T * 10_000, np.power([20, 20, 50, 120], [[1], [0.5]]), rtol=1e-7)
