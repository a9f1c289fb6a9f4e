"""Fits to multiply imputed data: against mice, against Rubin's rules worked by hand, and on awkward input."""

import functools
import inspect
import json
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import survmodels as sv
from survmodels.base import questions
from survmodels.base.intervals import choice
from survmodels.base.intervals.problem import Interval
from survmodels.base.pooling.questions import Question
from survmodels.base.saving import files, registry
from survmodels.inference.contrasts import RATIO
from tests.agreement import agrees, recorded
from tests.cohorts import RATES, cohort, fit

MICE = recorded("pooling")
COLUMNS = ["estimate", "se", "lower", "upper"]


def completed_lung(k):
    """The fixed rule of tests/reference/pooling.R."""
    data = sv.datasets.load("lung").dropna(subset="ph_ecog")
    for name in ("meal_cal", "wt_loss"):
        x = data[name].to_numpy(dtype=float, na_value=np.nan).copy()
        known = x[~np.isnan(x)]
        x[np.isnan(x)] = known[(np.arange(1, np.isnan(x).sum() + 1) * (2 * k + 1) + 7 * k) % len(known)]
        data = data.assign(**{name: x})
    return data.assign(ecog=data.ph_ecog.clip(upper=2), died=(data.status == 2) * 1)


@functools.cache
def lung_fits(kind):
    right, frames = "C(ecog) + age + meal_cal + wt_loss", [completed_lung(k) for k in range(1, 8)]
    if kind == "counts":
        return [sv.PoissonSMR.from_formula(f"died ~ {right}", data, exposure="time").fit() for data in frames]
    return [sv.CoxPH.from_formula(f"Surv(time, died) ~ {right}", data, ties=kind).fit() for data in frames]


def completions(m=3, n=200):
    data, rng = cohort(n, seed=4), np.random.default_rng(1)
    data = data.assign(w=rng.uniform(1, 3, n), z=rng.normal(size=n), population=0.02)
    return [data.assign(x=np.where(np.arange(n) % 3, data.x, rng.normal(size=n))) for _ in range(m)]


FRAMES = completions()


@functools.cache
def pooled(name, right="arm + x"):
    return sv.pool(fit(name, data, right) for data in FRAMES)


def by_hand(tables, scale, df_complete, alpha=0.05):
    """Rubin's rules on the tidy tables of single fits, as the textbooks write them."""
    q, se = (np.array([table[name] for table in tables]) for name in ("estimate", "se"))
    forward, back, slope = {
        "plain": (lambda x: x, lambda x: x, lambda x: 1),
        "log": (np.log, np.exp, lambda x: x),
        "log-log": (lambda p: np.log(-np.log(p)), lambda x: np.exp(-np.exp(x)), lambda p: p * np.log(p)),
    }[scale]
    m, mean = len(q), forward(q).mean(axis=0)
    added = (1 + 1 / m) * forward(q).var(axis=0, ddof=1)
    total = ((se / slope(q)) ** 2).mean(axis=0) + added
    observed = (df_complete + 1) / (df_complete + 3) * df_complete * (1 - added / total)
    df = 1 / ((added / total) ** 2 / (m - 1) + 1 / observed)
    half = stats.t.isf(alpha / 2, df) * np.sqrt(total)
    lower, upper = np.sort([back(mean - half), back(mean + half)], axis=0)
    columns = [back(mean), np.sqrt(total) * np.abs(slope(back(mean))), lower, upper]
    return pd.DataFrame(
        dict(zip(COLUMNS, columns, strict=True)) | {"pvalue": 2 * stats.t.sf(abs(mean) / total**0.5, df)}
    )


def assert_by_hand(ours, tables, scale, df, alpha=0.05):
    kept = (ours["se"] > 0).to_numpy()
    theirs = by_hand([table[kept] for table in tables], scale, df, alpha)
    columns = [name for name in theirs if name in ours]
    assert list(ours.columns) == list(tables[0].columns) and ours.index.equals(tables[0].index) and kept.any()
    np.testing.assert_allclose(ours[kept][columns], theirs[columns], rtol=1e-7, atol=1e-12)


def assert_as_mice(res, theirs, what, source):
    ours = res.diagnostics().rename(columns={"within": "ubar", "between": "b", "total": "t"})
    ours = ours.assign(lower=res.conf_int()[0], upper=res.conf_int()[1], pvalue=res.pvalues)
    ours = ours.assign(estimate=res.params, se=res.bse, df=res.df, riv=res.riv, fmi=res.fmi).drop(columns="mc_error")
    ratio = ours.to_numpy() / pd.DataFrame(theirs)[ours.columns].to_numpy()
    agrees(ratio, np.ones_like(ratio), what=what, source=source, rtol=1e-5)


# Against R


@pytest.mark.parametrize(
    ("key", "kind", "df"), [("cox", "efron", None), ("counts", "counts", None), ("large", "efron", np.inf)]
)
def test_coefficients_agree_with_mice(key, kind, df):
    res = sv.pool(lung_fits(kind), df_complete=df)
    assert res.df_complete == (df or MICE[key]["dfcom"][0])
    assert_as_mice(res, MICE[key], f"pooled coefficients, errors, df, limits, p and fmi ({key})", "R mice::pool")
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)
    tests = res.t_test(np.eye(len(res.params)))
    np.testing.assert_allclose(
        [tests.tvalue, tests.pvalue, *tests.conf_int().T], [res.tvalues, res.pvalues, *res.conf_int().T.to_numpy()]
    )
    assert "Test for Constraints" in str(tests)


@pytest.mark.parametrize(
    ("key", "kind", "m", "df"),
    [
        ("both", "efron", 7, None),
        ("few_df", "efron", 7, 15),
        ("counts", "counts", 7, None),
        ("large", "efron", 7, np.inf),
        ("large_two", "efron", 2, np.inf),
    ],
)
def test_joint_tests_agree_with_mice(key, kind, m, df):
    res = sv.pool(lung_fits(kind)[:m], df_complete=df)
    for hypotheses in ("meal_cal = 0, wt_loss = 0", "1e9 * meal_cal = 0, wt_loss = 0, 2 * wt_loss = 0"):
        test = res.wald_test(hypotheses)
        ratio = np.array([test.statistic, test.df_num, test.df_denom, test.pvalue, test.riv]) / MICE["joint"][key]
        agrees(ratio, np.ones(5), what=f"pooled joint Wald test ({key})", source="R mice::D1", rtol=1e-5)


def test_terms_and_survival_agree_with_mice():
    table = sv.pool(lung_fits("efron")).wald_test_terms().table
    for term, key in (("C(ecog)", "ecog"), ("meal_cal", "meal_cal")):
        ours = table.loc[term, ["statistic", "df_constraint", "df_denom", "pvalue"]] / MICE["joint"][key][:4]
        agrees(ours, np.ones(4), what=f"pooled test of a term ({key})", source="R mice::D1", rtol=1e-5)
    found = sv.pool(lung_fits("breslow")).survival(365, {"ecog": 1, "age": 60, "meal_cal": 600, "wt_loss": 20})
    ours = found[["estimate", "lower", "upper"]]
    agrees(ours, MICE["survival"], what="pooled Cox survival", source="R survfit and mice::pool.scalar", rtol=1e-6)


def test_nhanes_agrees_with_mice(shared):
    folder = shared / "reference"
    data, imputed = (pd.read_csv(folder / f"{name}.csv", index_col="id") for name in ("survey", "imputed"))
    formula = "Surv(time, dead) ~ age + male + former + current + bmi + drinker"
    res = sv.pool(sv.CoxPH.from_formula(formula, data.fillna(own)).fit() for _, own in imputed.groupby("imputation"))
    theirs = json.loads((folder / "expected.json").read_text())["f"]["pooled"]
    assert_as_mice(res, theirs, "pooled Cox fits to NHANES: estimates, errors, df, limits, p and fmi", "R mice::pool")


# Questions

AGAINST_A = {"by": "arm", "reference": {"arm": "a"}}
QUESTIONS = [
    ("gompertz", "life_expectancy", ([60, 70],), {"by": "arm", "alpha": 0.2}, "log"),
    ("gompertz", "life_expectancy", (60,), AGAINST_A | {"target": "population"}, "plain"),
    ("gompertz", "survival", ([70, 80], FRAMES[0].head(3)), {"given": 60}, "log-log"),
    ("gompertz", "hazard", (70,), {"by": {"x": [0, 1]}}, "log"),
    ("gompertz", "hazard_ratios", (), {"alpha": 0.1}, "log"),
    ("weibull aft", "quantile", (0.5,), {"given": 60}, "log"),
    ("weibull aft", "time_ratios", (), {}, "log"),
    ("cox", "cumulative_hazard", (80,), {"given": 60}, "log"),
    ("aalen", "cumulative_coefficients", ([70, 80],), {}, "plain"),
    ("discrete", "odds_ratios", (), {}, "log"),
    ("discrete", "hazard", (15,), {}, "log-log"),
    ("poisson", "smr", (), AGAINST_A, "log"),
    ("poisson", "rate_ratios", (), {}, "log"),
    ("fine-gray", "years_lost", (15,), {}, "log"),
    ("causes", "incidence", (80,), {"given": 60, "eliminate": {1: 0.5}}, "log-log"),
    ("causes", "elimination_gain", (60,), {"horizon": 90}, "plain"),
    ("causes", "hazard_ratios", (), {}, "log"),
]


@pytest.mark.parametrize(
    ("name", "question", "args", "options", "scale"), QUESTIONS, ids=[f"{q[0]} {q[1]}" for q in QUESTIONS]
)
def test_questions_follow_rubins_rules(name, question, args, options, scale):
    res = pooled(name)
    ours, *tables = (getattr(one, question)(*args, **options) for one in (res, *res.fits))
    size = res.nobs if name == "poisson" else res.n_events
    assert_by_hand(ours, tables, scale, size - res.df_model, options.get("alpha", 0.05))
    if "reference" in options:
        null = float(name == "poisson")
        np.testing.assert_array_equal(ours.iloc[0][[*COLUMNS, "pvalue"]].astype(float), [null, 0, null, null, np.nan])
    own = getattr(res.fits[0], question)
    assert inspect.signature(getattr(res, question)) == inspect.signature(own)
    assert getattr(res, question).__doc__ == own.__doc__


def test_every_question_of_every_family_is_pooled():
    classes = {registry.built_in(name).family.results_class for name in registry.MODELS}
    methods = {
        (name, f) for cls in classes for name, f in inspect.getmembers(cls, inspect.isfunction) if name[0] != "_"
    }
    asked = {name for name, f in methods if "reference" in inspect.signature(f).parameters or name.endswith("_ratios")}
    assert "survival" in asked and not {
        name for name in asked if not isinstance(vars(sv.PooledResults).get(name), Question)
    }


def test_a_question_that_changes_its_query_changes_that_of_every_fit(monkeypatch):
    def survival(self, at):
        query = self._query(None, "arm", {"arm": "a"}, 0.05, {})
        query = replace(query, standardiser=replace(query.standardiser, contrast=RATIO))
        return questions.survival(replace(query, target=replace(query.target, reference={"arm": "b"})), at, 60)

    def mean_of_rows(self):
        return self._query(None, None, None, 0.05, {}).of_rows(lambda fit: fit.data.sample("x").frame["x"].to_numpy())

    res = pooled("gompertz")
    monkeypatch.setattr(sv.SurvivalResults, "survival", survival)
    assert_by_hand(res.survival(80), [one.survival(80) for one in res.fits], "log", res.df_complete)
    monkeypatch.setattr(sv.SurvivalResults, "survival", mean_of_rows)
    np.testing.assert_allclose(res.survival(), np.mean([data.x for data in FRAMES], axis=0))
    monkeypatch.setattr(sv.SurvivalResults, "survival", lambda self: self.params)
    with pytest.raises(NotImplementedError, match="one imputation"):
        res.survival()


def test_causes_and_their_decomposition():
    res = pooled("causes")
    alone = sv.pool(sv.GompertzPH.from_formula("Surv(entry, exit, cause == 2) ~ arm + x", d).fit() for d in FRAMES)
    np.testing.assert_allclose(res.causes[2].hazard_ratios(), alone.hazard_ratios(), rtol=1e-5)
    options = {"by": {"arm": ["b"]}, "reference": {"arm": "a"}, "horizon": 90}
    parts, gap = res.decompose(60, breaks=[75], **options), res.life_expectancy(60, **options)
    np.testing.assert_allclose(parts.total[COLUMNS], gap[COLUMNS], rtol=1e-6)
    assert parts.table["estimate"].sum() == pytest.approx(gap["estimate"].item())


def test_years_lost_to_a_disease_count_the_imputations():
    res = sv.pool(fit("gompertz", data, population_hazard="population") for data in FRAMES)
    ours, *tables = (one.life_expectancy(60, rates=RATES) for one in (res, *res.fits))
    lost = [table[["years_lost", "years_lost_se"]].set_axis(["estimate", "se"], axis=1) for table in tables]
    theirs = by_hand(lost, "plain", res.df_complete)[["se", "lower", "upper"]]
    np.testing.assert_allclose(ours[["years_lost_se", "years_lost_lower", "years_lost_upper"]], theirs, rtol=1e-7)


def test_a_survey_lends_its_degrees_of_freedom():
    res = sv.pool(fit("cox", data, design=sv.Survey(weights="w", psu="site")) for data in FRAMES)
    ours, *tables = (one.survival(80, given=60, by="arm") for one in (res, *res.fits))
    assert res.df_complete == res.df_design == 24
    assert_by_hand(ours, tables, "log-log", 24)
    assert "25 sampling units" in res.methods() and "from 24 for complete" in res.methods()
    assert res.methods().count("Student's t") == 1 and "Design df:" in repr(res)


def test_a_frame_for_each_imputation():
    res, frames = pooled("gompertz"), [data.head(4) for data in FRAMES]
    ours = res.survival(80, frames)
    assert_by_hand(
        ours, [one.survival(80, d) for one, d in zip(res.fits, frames, strict=True)], "log-log", res.df_complete
    )
    assert ours["x"].isna().tolist() == [True, False, False, True] and ours["arm"].notna().all()
    pd.testing.assert_frame_equal(res.survival(80, FRAMES, by="arm"), res.survival(80, by="arm"))
    with pytest.raises(sv.DataError, match="2 frames, but there are 3"):
        res.survival(80, frames[:2])
    with pytest.raises(sv.DataError, match="Frames 1 and 3"):
        res.survival(80, [*frames[:2], frames[2][::-1]])


def test_missing_values_in_data_give_nan():
    res, rows = pooled("gompertz"), pd.DataFrame({"arm": "a", "x": [np.nan, 1]})
    assert res.life_expectancy([60, 70], rows)["lower"].isna().tolist() == [True, True, False, False]
    assert res.life_expectancy([60, 70], rows[:1])[COLUMNS].isna().all(axis=None)
    with pytest.warns(sv.DataWarning, match="lacking in 1 of the 3 fits"):
        assert res.survival([60, 70], [rows[:1], *[rows[:1].fillna(0)] * 2])[COLUMNS].isna().all(axis=None)


def test_answers_at_the_ends_of_their_scale():
    with pytest.warns(sv.DataWarning, match="lies past") as said:
        found = pooled("cox").survival([1, 500])
    assert len(said) == 1 and found.loc[0, COLUMNS].tolist() == pytest.approx([1, 0, 1, 1])
    assert found.loc[1, COLUMNS].isna().all()
    with pytest.warns(sv.DataWarning, match="far outside") as said:
        pooled("gompertz").hazard(60, by={"x": [30]})
    assert len(said) == 1


def test_an_infinite_answer_in_one_fit_is_not_averaged_away():
    first, *others = pooled("gompertz").fits
    params = first.params.where(first.params.index != first.params.index[-1], -0.01).to_numpy()
    falling = type(first)(first.model, first.internals.at(params, first.internals.estimate.cov_factor))
    with pytest.warns(sv.DataWarning) as said:
        found = sv.pool([*others, falling]).life_expectancy(60)
    assert np.isinf(found["estimate"].item()) and found[["se", "lower"]].isna().all(axis=None)
    assert "1 of the 3 fits (3)" in str(said[0].message) and "horizon=" in str(said[1].message)


def test_levels_must_agree():
    frames = [data.assign(g=np.where(data.x > 1, k + 2, data.x > 0)) for k, data in enumerate(FRAMES[:2])]
    res = sv.pool(fit("gompertz", data, "g") for data in frames)
    with pytest.raises(sv.DataError, match=r"only one of them has 2, 3.*by=\{'g': \[0, 1\]\}"):
        res.survival(80, by="g")
    assert len(res.survival(80, by={"g": [0, 1]})) == 2


def test_identical_fits_give_the_fit_itself():
    one = pooled("gompertz").fits[0]
    res = sv.pool([one] * 3, df_complete=np.inf)
    pd.testing.assert_frame_equal(res.life_expectancy(60, **AGAINST_A), one.life_expectancy(60, **AGAINST_A), rtol=1e-7)
    options = {"method": "bootstrap", "draws": 8, "seed": 1, "alpha": 0.3}
    pd.testing.assert_frame_equal(res.survival(80, **options), one.survival(80, **options), rtol=1e-7)
    pd.testing.assert_frame_equal(res.conf_int(**options), one.conf_int(**options), rtol=1e-7)
    assert res.params.equals(one.params) and not res.riv.any() and "same estimates" in res.methods()
    assert res.wald_test("x = 0").pvalue == pytest.approx(one.pvalues["x"], rel=1e-5)
    events = one.n_events - one.df_model
    np.testing.assert_allclose(sv.pool([one] * 3).df, events * (events + 1) / (events + 3))
    with pytest.raises(sv.DataError, match="does not pool"):
        res.life_expectancy(60, method="simulation")


def test_default_limits_that_are_not_walds_are_respected(monkeypatch):
    def lopsided(problem):
        reach = stats.norm.isf(problem.alpha / 2) * problem.se
        return Interval(problem.value - reach, problem.value + np.inf, np.ones(len(reach)))

    res = pooled("gompertz")
    wald, limits = res.life_expectancy(60, **AGAINST_A), res.conf_int()
    monkeypatch.setitem(choice._METHODS, "delta", lopsided)
    found = res.life_expectancy(60, **AGAINST_A)
    np.testing.assert_allclose([*found["lower"], *res.conf_int()[0]], [*wald["lower"], *limits[0]])
    assert np.isinf([*found["upper"][1:], *res.conf_int()[1]]).all() and found["pvalue"][1] == 1


def test_a_parameter_on_its_boundary_has_no_pooled_value():
    with warnings.catch_warnings(action="ignore"):
        res = sv.pool(fit("exponential", data, "x", frailty="gamma") for data in FRAMES)
    (name,) = res.on_boundary
    with pytest.warns(sv.DataWarning, match="on its boundary"):
        assert res.params.isna().to_dict() == {"Intercept": False, "x": False, name: True}
    assert "boundary" in repr(res) and res.hazard_ratios().notna().all(axis=None)


def test_a_constraint_stays_fixed():
    res = sv.pool(one.model.fit_constrained("x = 0.3") for one in pooled("gompertz").fits)
    assert res.params["x"] == pytest.approx(0.3) and res.bse["x"] == 0 and np.isnan(res.pvalues["x"])
    assert np.isnan(res.wald_test_terms().table.loc["x", "pvalue"])


@pytest.mark.parametrize(
    ("name", "right", "lacking"),
    [
        ("gompertz", "arm + center(x) + center(z) + I(z - z.mean()):x", "Intercept"),
        ("cox", "arm + center(x) + I(x**2)", ""),
        ("cox", "z * center(x) + arm", "z"),
        ("cox", "z + standardize(x)", "standardize(x)"),
        ("cox", "z + x + I(center(x) ** 2)", "x; I(center(x) ** 2)"),
        ("cox", "z + I(x - x.mean())", "I(x - x.mean())"),
        ("cox", "z + bs(x, df=2, degree=1)", "bs(x, df=2, degree=1)[0]; bs(x, df=2, degree=1)[1]"),
        ("cox", "z + bs(x, knots=[0], degree=1, lower_bound=-9, upper_bound=9)", ""),
        ("gompertz", "0 + arm + z + center(x)", "arm[a]; arm[b]; arm[c]"),
        ("gompertz", "z + offset(center(x))", "Intercept"),
        ("causes", "center(x)", "1:Intercept; 2:Intercept"),
    ],
)
def test_which_coefficients_stay_comparable(name, right, lacking):
    res = sv.pool(fit(name, data, right) for data in FRAMES[:2])
    with pytest.warns(sv.DataWarning, match="different knots") if lacking else warnings.catch_warnings(action="error"):
        params = res.params
    assert "; ".join(params.index[params.isna()]) == lacking
    assert ("different knots" in res.methods()) == bool(lacking) and "fmi" in repr(res)


def test_centres_change_no_answer():
    plain, centred = pooled("gompertz"), pooled("gompertz", "arm + center(x)")
    np.testing.assert_allclose(centred.hazard_ratios(), plain.hazard_ratios(), rtol=1e-5)
    pd.testing.assert_frame_equal(centred.survival(80, by="arm"), plain.survival(80, by="arm"), rtol=1e-6)
    assert centred.wald_test("center(x) = 0").pvalue == pytest.approx(plain.wald_test("x = 0").pvalue, rel=1e-5)
    with pytest.raises(sv.DataError, match="no pooled value for 'Intercept'"):
        centred.t_test("Intercept = 0")
    with pytest.warns(sv.DataWarning, match="'Intercept'"):
        assert centred.wald_test_terms().table["pvalue"].isna().tolist() == [True, False, False, False]


def test_plots_draw_the_pooled_answers():
    res = pooled("gompertz")
    np.testing.assert_allclose(res.plot().lines[0].get_xdata(), res.hazard_ratios()["estimate"])
    np.testing.assert_allclose(res.plot_survival([70, 80]).lines[0].get_ydata(), res.survival([70, 80])["estimate"])
    assert res.plot_life_expectancy([60, 70]).lines and pooled("cox", "1").plot().lines
    x, y = pooled("aalen").plot(terms="x").lines[0].get_data()
    np.testing.assert_allclose(y, pooled("aalen").cumulative_coefficients(x).query("term == 'x'")["estimate"])


# Refusals, summaries and files


def test_what_cannot_be_pooled_is_refused():
    data, one = FRAMES[1], pooled("cox").fits[0]
    curve = sv.kaplan_meier("Surv(exit - entry, died) ~ 1", data)
    moved = data.assign(exit=data.exit + 1e-3)
    cases = {
        "at least two fits, and got one": one,
        "at least two fits, and got 1": [one],
        "of type dict": {1: one, 2: one},
        "Call its fit": [one, one.model],
        "Item 1 is of type PooledResults": [pooled("cox"), one],
        "KaplanMeier.*strata": [curve, curve],
        "Fits 1 and 3 differ in their model: CoxPH against GompertzPH": [one, one, pooled("gompertz").fits[0]],
        "formula": [one, pooled("cox", "1").fits[0]],
        "option ties=": [one, fit("cox", data, ties="breslow")],
        "model for the cause 1": [pooled("causes").fits[0], fit("mixed causes", data)],
        "200 rows, the other 199": [one, fit("cox", data[1:])],
        "events, the other 200": [one, fit("cox", data.assign(died=1))],
        "same times": [one, fit("cox", moved)],
        "sampling weights": [one, fit("cox", data, prob_weights="w")],
        "weights and expected": [fit("cox", d, prob_weights="w") for d in (data, data.assign(w=data.w**2))],
        "design=": [one, fit("cox", data, design=sv.Survey(psu="site"))],
        "cov_type=": [one, one.model.fit(cov_type="robust")],
        "constraints": [one, one.model.fit_constrained("x = 0")],
    }
    for message, fits in cases.items():
        with pytest.raises(sv.DataError, match=message):
            sv.pool(fits)
    with pytest.raises(sv.DataError, match="df_complete"):
        sv.pool([one, one], df_complete=0)
    shuffled = sv.pool([one, fit("cox", data[::-1], "arm+x")])
    np.testing.assert_allclose(shuffled.bse, sv.pool(pooled("cox").fits[:2]).bse)


def test_the_remedy_for_curves_works():
    frames = [data.assign(group=data.x > 0) for data in FRAMES]
    res = sv.pool(sv.CoxPH.from_formula("Surv(exit - entry, died) ~ strata(group)", data).fit() for data in frames)
    curves = [sv.kaplan_meier("Surv(exit - entry, died) ~ group", data).survival(10) for data in frames]
    np.testing.assert_allclose(
        res.survival(10, by="group")[COLUMNS], by_hand(curves, "log-log", res.df_complete)[COLUMNS], atol=0.005
    )
    assert "Imputations:" in repr(res) and res.params.empty


def test_a_fit_that_did_not_converge_is_named():
    good = pooled("gompertz").fits
    with warnings.catch_warnings(action="ignore"):
        bad = good[1].model.fit(maxiter=1)
    with pytest.warns(sv.ConvergenceWarning, match=r"1 of the 2 fits did not converge \(2\)"):
        res = sv.pool([good[0], bad])
    with pytest.warns(sv.ConvergenceWarning):
        res.survival(80)
    assert not res.converged and "Fit 2: The fit did not converge" in res.methods()


def test_what_has_no_pooled_meaning_says_so():
    res = pooled("cox")
    for name in ("llf", "aic", "compare_lr_test", "residuals", "predict", "concordance"):
        with pytest.raises(sv.DataError, match=f"{name} has no pooled meaning"):
            getattr(res, name)
    assert not hasattr(res, "llf") and "smr" not in dir(res) and "survival" in dir(res)
    with pytest.raises(AttributeError, match="of CoxPH have no attribute 'smr'"):
        res.smr()
    with pytest.raises(TypeError, match="Did you mean 'horizon'"):
        res.life_expectancy(60, horizn=90)
    with pytest.raises(sv.DataError, match="link"):
        pooled("discrete").hazard_ratios()


def test_the_summary_shows_the_pooled_numbers_and_escapes_text():
    res = pooled("gompertz")
    row = next(line for line in res.summary().as_csv().splitlines() if line.startswith("x,")).split(",")[1:]
    own = [res.params, res.bse, res.tvalues, res.pvalues, *(res.conf_int()[k] for k in (0, 1)), res.df, res.fmi]
    np.testing.assert_allclose(np.array(row, dtype=float), [x["x"] for x in own], atol=6e-4, rtol=0.01)
    summary = res.summary(title="<b>&")
    assert "&lt;b&gt;" in summary.as_html() and "{lrrrrrrrr}" in summary.as_latex() and "<table" in res._repr_html_()
    assert "P>F" in str(res.wald_test_terms()) and f"{res.params['x']:.4f}" in str(summary_col([res, res.fits[0]]))
    assert "AIC" not in repr(res) and "3 multiply imputed" in res.methods()


@pytest.mark.parametrize(("name", "right"), [("gompertz", "arm + center(x)"), ("cox causes", "arm + x")])
def test_saving_and_pickling(name, right, tmp_path):
    res, path = sv.pool(pooled(name, right).fits, df_complete=np.inf), tmp_path / "pooled.json"
    res.save(path)
    for k, one in enumerate(res.fits):
        one.save(tmp_path / f"{k}.json")
    of_loaded = sv.pool([sv.load(tmp_path / f"{k}.json") for k in range(3)], df_complete=np.inf)
    res.label = "mine"
    whole, given = pickle.loads(pickle.dumps(res)), res.fits
    pd.testing.assert_frame_equal(whole.survival(80, given=60), res.survival(80, given=60))
    theirs, text = res.survival(80, FRAMES, given=60, by="arm"), repr(res)
    res.remove_data()
    assert whole.label == "mine" and b"p199" not in pickle.dumps(res) + path.read_bytes() and len(given[0].fittedvalues)
    for other in (sv.load(path), of_loaded, pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(other.survival(80, FRAMES, given=60, by="arm"), theirs)
        assert repr(other) == text
        with pytest.raises(sv.DataError, match="needs the fitted rows"):
            other.survival(80)
    saved = json.loads(path.read_text())
    del saved["fit"]["imputations"][1:]
    path.write_text(json.dumps(saved | {"sha256": files.checksum(saved["fit"])}))
    with pytest.raises(sv.DataError, match="damaged"):
        sv.load(path)


def test_pooled_results_are_sent_from_compare_to_wald_tests():
    lung = sv.datasets.load("lung")
    formula = "Surv(time, status == 2) ~ wt_loss"
    fits = [sv.ExponentialPH.from_formula(formula, lung.fillna({"wt_loss": guess})).fit() for guess in (0, 20)]
    pooled = sv.pool(fits)
    for ask, given in [
        (sv.compare, [pooled, pooled]),
        (sv.compare, [fits[0], pooled]),
        (fits[0].compare_lr_test, [pooled]),
    ]:
        with pytest.raises(sv.DataError, match=r"Pooled results have no likelihood.*wald_test_terms\(\).*\.fits"):
            ask(*given)
    assert pooled.wald_test_terms().table.shape[0] and len(sv.compare(pooled.fits[0])) == 1
