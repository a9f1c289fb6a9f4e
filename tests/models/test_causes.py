"""Competing risks against quadrature, identities and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tools.numdiff import approx_fprime

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import AGE_SCALE, cohort

DATA = cohort(250)
KINDS = {"parametric": sv.GompertzPH, "cox": sv.CoxPH, "mixed": {1: sv.CoxPH}}
WHO, OTHER = {"x": [1.0]}, {"x": -0.5}


def causes(right="x", data=DATA, left="Surv(entry, exit, cause)", **options):
    return sv.CauseSpecific.from_formula(f"{left} ~ {right}", data, **options).fit()


@pytest.fixture(scope="module", params=KINDS)
def res(request):
    return causes(model=KINDS[request.param])


def test_each_cause_has_its_own_model():
    res = causes(
        "arm", model={1: sv.CoxPH, 2: sv.PiecewisePH}, formulas={1: "x + strata(arm)"}, options={2: {"breaks": [70]}}
    )
    first = sv.CoxPH.from_formula("Surv(entry, exit, cause == 1) ~ x + strata(arm)", DATA).fit()
    second = sv.PiecewisePH.from_formula("Surv(entry, exit, cause == 2) ~ arm", DATA, breaks=[70]).fit()
    assert_allclose([res.params, res.bse], [[*first.params, *second.params], [*first.bse, *second.bse]])
    assert res.llf == pytest.approx(first.llf + second.llf)
    one, two, both = (fit.cumulative_hazard(75, DATA.head(3), given=50) for fit in (first, second, res))
    assert_allclose(both["estimate"], one["estimate"] + two["estimate"])
    assert_allclose(both["se"], np.hypot(one["se"], two["se"]))


def test_the_joint_sandwich():
    res = causes("x + cluster(site)")
    alone = [sv.GompertzPH.from_formula(f"Surv(entry, exit, cause == {k}) ~ x", DATA).fit() for k in (1, 2)]
    pulls = pd.concat([fit.residuals("dfbeta") for fit in alone], axis=1).groupby(DATA.site).sum()
    assert_allclose(res.cov_params(), pulls.T @ pulls, rtol=1e-6)


def test_parametric_answers_and_their_errors():
    res, t = causes(), np.linspace(50, 125, 1501)

    def answers(b):
        def hazards(x):
            return [np.exp(level + effect * x + shape * t) for level, effect, shape in b.reshape(2, 3)]

        def totals(x):
            return [(h - h[0]) / shape for h, shape in zip(hazards(x), b[[2, 5]], strict=True)]

        (first, second), others = totals(1.0), totals(-0.5)
        alive, reference = np.exp(-first - second), np.exp(-sum(others))
        dying = [h * alive for h in hazards(1.0)]
        lost = [integrate.simpson((y * (80 - t))[:601], x=t[:601]) for y in dying]
        gains = [np.exp(-0.5 * first - second) - alive, np.exp(-first - 0.5 * second) - alive]
        gap = sum(others) - first - second
        parts = [
            (alive - reference) * np.divide(theirs - mine, gap, out=np.zeros(len(t)), where=gap != 0)
            for mine, theirs in zip((first, second), others, strict=True)
        ]
        return np.r_[integrate.simpson(dying, x=t), lost, integrate.simpson(gains + parts, x=t)]

    found = pd.concat(
        [
            res.incidence(data=WHO, given=50),
            res.years_lost(80, WHO, given=50),
            res.elimination_gain(50, WHO, fraction=0.5),
            res.decompose(50, WHO, reference=OTHER).by("cause"),
        ]
    )
    slopes = approx_fprime(res.params.to_numpy(), answers, 1e-6, centered=True)
    agrees(
        found[["estimate", "se"]].T,
        [answers(res.params.to_numpy()), np.sqrt(np.diag(slopes @ res.cov_params() @ slopes.T))],
        what="Incidence, years lost, elimination and decomposition, with errors",
        source="Simpson's rule and numerical derivatives",
        rtol=1e-6,
    )


def test_cox_answers_and_their_errors():
    """Each estimate as a function of the coefficients and of the deaths by cause and time, which count as Poisson."""
    data = DATA.assign(t=np.ceil((DATA.exit - DATA.entry) / 3))
    res, times = causes(data=data, left="Surv(t, cause)", model=sv.CoxPH, ties="breslow"), np.arange(1, 7)
    deaths = [((data.t == t) & (data.cause == k)).sum() for k in (1, 2) for t in times]
    at_risk = data.t.to_numpy() >= times[:, None]

    def answers(point):
        b = point[:2, None]
        jumps = point[2:].reshape(2, -1) / (np.exp(b * data.x.to_numpy()) @ at_risk.T) * np.exp(b)

        def alive(total):
            return np.exp(-np.append(0, np.cumsum(total)))

        total = jumps.sum(axis=0)
        dying = -np.diff(alive(total)) * jumps / total
        gains = [(alive(total - own) - alive(total))[:-1].sum() for own in jumps]
        return np.r_[dying.sum(axis=1), dying @ (6 - times), gains]

    point, sd = np.r_[res.params, deaths], np.r_[res.bse, np.sqrt(deaths)]
    found = pd.concat([res.incidence(6, WHO), res.years_lost(6, WHO), res.elimination_gain(0, WHO, horizon=6)])
    agrees(
        found[["estimate", "se"]].T,
        [answers(point), np.linalg.norm(approx_fprime(point, answers, 1e-5, centered=True) * sd, axis=1)],
        what="Cause-specific Cox answers, with errors",
        source="numerical derivatives",
        rtol=1e-6,
    )


def test_the_living_and_the_dead_add_up(res):
    dead, lost = res.incidence(85, WHO, given=50), res.years_lost(85, WHO, given=50)
    assert dead["estimate"].sum() + res.survival(85, WHO, given=50)["estimate"].item() == pytest.approx(1, abs=1e-9)
    assert lost["estimate"].sum() + res.life_expectancy(50, WHO, horizon=85)["estimate"].item() == pytest.approx(35)


def test_removing_one_cause_leaves_the_other(res):
    """Beside a Cox model a law is constant within each of 2,000 cells, which costs about 1e-7."""
    found = res.life_expectancy(50, WHO, horizon=85, eliminate=1)
    assert_allclose(found, res.causes[2].life_expectancy(50, WHO, horizon=85), rtol=1e-6)
    gain = found["estimate"].item() - res.life_expectancy(50, WHO, horizon=85)["estimate"].item()
    assert res.elimination_gain(50, WHO, horizon=85)["estimate"].iloc[0] == pytest.approx(gain)
    assert res.incidence(80, WHO, eliminate={1: 1})["estimate"].iloc[0] == 0


def test_the_parts_sum_to_the_gap(res):
    options = {"data": DATA.head(5), "reference": OTHER, "horizon": 85}
    parts, gap = res.decompose(50, breaks=[60, 70], **options), res.life_expectancy(50, **options)
    assert_allclose(parts.total[["estimate", "se"]], gap[["estimate", "se"]], rtol=1e-6)
    for table in (parts.table, parts.by("age"), parts.by("cause")):
        assert_allclose(table.groupby("x", sort=False)["estimate"].sum(), parts.total["estimate"], rtol=1e-12)


def test_a_cause_without_the_covariate_owes_nothing():
    parts = causes(formulas={2: "1"}).decompose(50, WHO, reference=OTHER)
    assert_allclose(parts.by("cause")["estimate"], [parts.total["estimate"].item(), 0], atol=1e-12)


@pytest.mark.parametrize("stepped", [1, 2])
def test_deaths_at_time_zero_count_in_any_order_of_the_causes(stepped):
    rows = {"t": [0, 0, 1, 2, 3, 4, 5, 6], "k": [stepped, stepped, 3 - stepped, stepped, 3 - stepped, 0, 0, 0]}
    res = causes("1", rows, "Surv(t, k)", model={stepped: sv.CoxPH, 3 - stepped: sv.ExponentialPH})
    assert res.survival(0)["estimate"].item() == pytest.approx(np.exp(-1 / 8 - 1 / 7))


def test_the_error_of_a_quantile_follows_the_hazard_of_all_causes():
    """The delta method gives the error of the cumulative hazard over the hazard, here about 0.09 a year."""
    res = causes("1", cohort(2000), model={1: sv.CoxPH})
    found = res.quantile(np.linspace(0.4, 0.6, 9), given=50)
    at = found["estimate"]
    expected = res.cumulative_hazard(at, given=50)["se"] / res.hazard(at)["estimate"]
    assert_allclose(found["se"], expected, rtol=0.35)


def test_an_option_need_suit_only_the_models_that_are_used():
    listed = causes(model={1: sv.CoxPH, 2: sv.CoxPH}, ties="breslow")
    assert_allclose(listed.params, causes(model=sv.CoxPH, ties="breslow").params)


def test_a_code_for_survivors_that_no_row_has():
    with pytest.warns(sv.DataWarning, match="censored=9"):
        causes(censored=9)


def test_bad_questions():
    res = causes(model=sv.CoxPH)
    for call, words in (
        (lambda: res.incidence(), "parametric"),
        (lambda: res.elimination_gain(50), "horizon="),
        (lambda: res.survival(60, eliminate=3), "no cause 3"),
        (lambda: res.survival(60, eliminate={1: 2}), "0 to 1"),
    ):
        with pytest.raises(sv.DataError, match=words):
            call()


def test_flchain_by_chapter():
    data, left = sv.datasets.load("flchain").query("futime > 0"), AGE_SCALE.replace("death", "chapter")
    chapter = data.chapter.astype(object)
    data["chapter"] = chapter.where(chapter.isin(["Circulatory", "Neoplasms"]), "Other").where(data.death == 1)
    with pytest.warns(sv.DataWarning, match="blank"):
        causes("sex", data, left)
    res = causes("sex", data.fillna({"chapter": "alive"}), left, censored="alive")
    assert list(res.causes) == ["Circulatory", "Neoplasms", "Other"] and res.n_events == data.death.sum()
    assert_allclose(res.incidence(given=60, by="sex").groupby("sex")["estimate"].sum(), 1)
    options = {"by": "sex", "reference": {"sex": "F"}}
    gap = res.life_expectancy(60, **options)[["estimate", "se"]].tail(1)
    assert_allclose(res.decompose(60, **options).total[["estimate", "se"]], gap, rtol=1e-7)
    pooled = sv.GompertzPH.from_formula(f"{AGE_SCALE} ~ sex", data).fit().life_expectancy(60, **options)
    assert_allclose(gap, pooled[["estimate", "se"]].tail(1), rtol=0.05)


@pytest.mark.parametrize("options", [{"formulas": "x"}, {"options": ["shape"]}, {"options": {"shape": "x"}}])
def test_options_that_are_not_by_cause_are_refused(options):
    rows = {"time": [1, 2, 3, 4], "cause": [1, 2, 0, 1], "x": [0, 1, 0, 1]}
    with pytest.raises(sv.DataError, match="takes a dict whose keys are causes"):
        sv.CauseSpecific.from_formula("Surv(time, cause) ~ x", rows, **options)


def test_empty_options_of_any_kind_are_none():
    rows = {"time": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 0, 1, 2, 0]}
    plain, empty = (
        sv.CauseSpecific.from_formula("Surv(time, cause) ~ 1", rows, model=sv.ExponentialPH, **options).fit()
        for options in ({}, {"formulas": [], "options": []})
    )
    assert empty.llf == plain.llf
