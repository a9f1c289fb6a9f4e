"""Lee-Carter, Cairns-Blake-Dowd and their cohort effects: the estimates, the input, saving and comparing."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import survmodels as sv
from survmodels.base.saving.files import checksum
from tests.agreement import agrees, recorded
from tests.surfaces import table, world

COUNTRY = sv.datasets.load("simulated_country").query("70 <= age <= 89 and year >= 1998")
MEN = COUNTRY.query("sex == 'M' and year <= 2019").reset_index(drop=True)
MODELS = {
    "lee_carter": (sv.LeeCarter, False),
    "renshaw_haberman": (sv.LeeCarter, True),
    "cbd": (sv.CairnsBlakeDowd, False),
    "m7": (sv.CairnsBlakeDowd, True),
}
SAVED = Path(__file__).parents[1] / "base" / "saved"


def changed(counts, where, **values):
    counts = counts.astype({"deaths": float, "exposure": float})
    counts.loc[counts.eval(where), list(values)] = list(values.values())
    return counts


@pytest.mark.parametrize("name", MODELS)
def test_against_r_with_an_empty_cell_a_cell_without_deaths_and_a_year_left_out(name):
    (model, cohort_effect), theirs = MODELS[name], recorded("forecasts")[name]
    counts = changed(MEN, "age == 75 and year == 2003", deaths=0, exposure=0)
    counts = changed(counts, "age == 71 and year == 2010", deaths=0, exposure=50)
    res = model(counts, exclude=2008, cohort_effect=cohort_effect).fit(cov_type="nonrobust")
    last = res.residuals().query("year == 2019")
    ours = {"deviance": res.deviance, "llf": res.llf, "last_rates": last["fitted"] / last["exposure"]}
    estimates = res.parameters().dropna()
    for block in "bkg":
        ours[block] = estimates.loc[estimates["parameter"].str[0] == block, "estimate"]
    ours["se"] = estimates.loc[estimates["parameter"].str[0] == "k", "se"]
    assert res.converged and res.df_resid == theirs.pop("df_resid")
    source = "R gnm" if model is sv.LeeCarter else "R glm"
    for key, values in theirs.items():
        agrees(ours[key], values, what=f"{res.internals.label} fit", source=source, rtol=1e-6)


@pytest.mark.parametrize("sex", ["male", "female"])
def test_the_united_states_against_r(shared, sex):
    theirs = json.loads((shared / "reference" / "expected.json").read_text())["d"][sex]
    counts = pd.read_csv(shared / "reference" / "deaths_exposures.csv").query("sex == @sex")
    res, fit = sv.LeeCarter(counts, ages=theirs["ages"]).fit(), theirs["lee_carter"]
    source = {"source": "R gnm and forecast, on the USA"}
    assert res.df_resid == fit["df_residual"]
    agrees([res.deviance, res.llf], [fit["deviance"], fit["loglik"]], what="Lee-Carter deviance", rtol=1e-9, **source)
    for key in ("ax", "bx", "kt", "drift", "sigma"):
        agrees(getattr(res, key), fit[key], what="Lee-Carter parameters and drift", rtol=1e-6, **source)

    ahead = pd.DataFrame(fit["forecast"])
    years, future = 2019 + ahead["h"], res.forecast(2039, seed=1, draws=20_000 if sex == "male" else 100)
    lived = future.life_expectancy(65, year=years, horizon=90)
    ours = {
        "kt": future.period_index().set_index("year").loc[years, "estimate"],
        "rate_65": future.hazard(65, year=years)["estimate"],
        "e65_to_90": lived["estimate"],
    }
    for key, values in ours.items():
        agrees(values, ahead[key], what="Lee-Carter forecast", rtol=1e-7, **source)
    if sex == "male":  # R's limits are normal, and lack the errors of the parameters
        wider = (lived["upper"] - lived["lower"]) / (ahead["e65_upper"] - ahead["e65_lower"])
        assert wider.between(1, 1.2).all() and wider.iloc[-1] < 1.07

        res, fit = sv.CairnsBlakeDowd(counts, ages=theirs["ages"]).fit(), theirs["cbd_log"]
        ours = {"deviance": res.deviance, "df_residual": res.df_resid, "drift": res.drift, **res.kt}
        ours["step_covariance"] = res.step_covariance
        ours["k_in_20_years"] = res.forecast(2039, draws=100).period_index().query("year == 2039")["estimate"]
        for key, values in fit.items():
            agrees(ours[key], values, what="Cairns-Blake-Dowd and its drift", source="R glm, on the USA", rtol=1e-7)


def test_lee_carters_errors_are_those_of_a_numerical_hessian_under_its_constraints():
    counts = MEN.query("age <= 73 and year >= 2014")
    res = sv.LeeCarter(counts).fit(cov_type="nonrobust")
    deaths, exposure = (counts.pivot(index="age", columns="year", values=v).to_numpy() for v in ("deaths", "exposure"))

    def whole(free):
        return np.r_[free[:7], 1 - free[4:7].sum(), free[7:], -free[7:].sum()]

    def llf(free):
        a, b, k = np.split(whole(free), [4, 8])
        return stats.poisson.logpmf(deaths, exposure * np.exp(a[:, None] + np.outer(b, k))).sum()

    at, steps = np.delete(res.params.to_numpy(), [7, 13]), 1e-4 * np.eye(12)
    second = [[llf(at + u + v) - llf(at + u - v) - llf(at - u + v) + llf(at - u - v) for u in steps] for v in steps]
    spread = np.array([whole(unit) - whole(0 * unit) for unit in np.eye(12)])
    se = np.sqrt(np.diag(spread.T @ np.linalg.inv(-np.array(second) / 4e-8) @ spread))
    agrees(res.bse, se, what="Lee-Carter standard errors", source="a numerical Hessian", rtol=1e-4)
    assert res.llf == pytest.approx(llf(at))


def test_params_need_no_covariance_and_agree_with_the_table():
    res = sv.LeeCarter(COUNTRY, by="sex", exclude=2008).fit()
    params = res.params
    assert not any("poisson_factor" in vars(own) for own in res.internals.each)
    table = res.parameters()
    assert params.index[0] == (table["sex"][0], "a[70]") and (params.name, res.bse.name) == ("estimate", "se")
    np.testing.assert_array_equal(np.column_stack([params, res.bse]), table[["estimate", "se"]])


def test_overdispersion_scales_the_errors_and_never_shrinks_them():
    model = sv.LeeCarter(world(1, 30, dispersion=6).counts)
    res, poisson = model.fit(), model.fit(cov_type="nonrobust")
    assert res.dispersion == pytest.approx((res.residuals("pearson")["residual"] ** 2).sum() / res.df_resid)
    assert 5 < res.dispersion < 7 and np.allclose(res.bse, poisson.bse * np.sqrt(res.dispersion))
    assert (res.residuals()["residual"] ** 2).sum() == pytest.approx(res.deviance)
    smooth = sv.LeeCarter(res.residuals().assign(deaths=lambda cells: cells["fitted"])).fit()
    assert smooth.dispersion < 1e-9 and np.allclose(smooth.bse, poisson.bse, rtol=0.02)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(list(MODELS)), st.floats(0.5, 100))
def test_the_constraints_hold_and_neither_order_nor_size_matters(seed, name, size):
    model, cohort_effect = MODELS[name]
    counts = world(seed, 10, people=50_000).counts.query("age >= 80")
    other = counts.sample(frac=1, random_state=1).eval("deaths = deaths * @size").eval("exposure = exposure * @size")
    res, scaled = (model(own, cohort_effect=cohort_effect).fit() for own in (counts, other))
    assert np.allclose(res.params, scaled.params, atol=1e-6) and scaled.deviance == pytest.approx(size * res.deviance)
    if model is sv.LeeCarter:
        assert res.bx.sum() == pytest.approx(1) and abs(res.kt.sum()) < 1e-9
    if cohort_effect:
        seen = res.gc.iloc[3:-3]
        trend = np.polyfit(seen.index - 1900, seen, 1 if model is sv.LeeCarter else 2)
        assert np.abs(trend).max() < 1e-9 < seen.abs().max()


def test_years_left_out_play_no_part_and_the_drift_steps_over_them():
    res = sv.LeeCarter(changed(MEN, "year == 2005", deaths=np.nan), exclude=[2005, 2006, 2019]).fit()
    absent = sv.LeeCarter(MEN.query("year not in [2005, 2006, 2019]"), exclude=range(2005, 2007)).fit()
    pd.testing.assert_series_equal(res.params, absent.params)
    k = res.kt.dropna()
    gaps = np.diff(k.index)
    assert res.kt.index[res.kt.isna()].tolist() == [2005, 2006] and k.index[-1] == 2018
    assert res.drift == pytest.approx((k[2018] - k[1998]) / 20)
    assert res.sigma**2 == pytest.approx(((np.diff(k) - gaps * res.drift) ** 2 / gaps).sum() / (len(gaps) - 1))
    assert "2005, 2006" in str(res.summary()) and "2005, 2006" in res.methods()


@pytest.mark.parametrize("model", [sv.LeeCarter, sv.CairnsBlakeDowd])
def test_each_population_has_its_own_fit_and_its_own_years(model):
    counts = COUNTRY.query("year <= 2019 and (sex == 'M' or 2000 <= year <= 2015)")
    res, alone = model(counts, by="sex").fit(), model(MEN).fit()
    assert np.allclose(res.params["M"], alone.params) and np.allclose(res.drift.loc["M"], alone.drift)
    assert res.select(sex="M").deviance == pytest.approx(alone.deviance)
    assert res.statistics["last_year"].tolist() == [2015, 2019] and res.dispersion["M"] == alone.dispersion
    assert res.deviance == pytest.approx(res.statistics["deviance"].sum())
    assert "2 groups of 'sex'" in repr(res.model)


def test_other_names_labels_and_causes():
    halves = pd.concat(
        [MEN.assign(cause=cause, deaths=MEN["deaths"] * share) for cause, share in (("a", 0.3), ("b", 0.7))]
    )
    halves = halves.assign(age=halves["age"].astype(str) + " years", year=halves["year"].astype(str))
    names = {"age": "x", "year": "t", "deaths": "D", "exposure": "E"}
    before = halves.rename(columns=names)
    given = before.copy()
    assert sv.LeeCarter(given, **names).fit().deviance == pytest.approx(sv.LeeCarter(MEN).fit().deviance)
    pd.testing.assert_frame_equal(given, before)


def test_age_groups_stand_at_their_middle():
    ages, years = np.arange(60, 90, 5), np.arange(6)
    deaths = 1e5 * np.exp(-3 - 0.02 * years + 0.1 * (ages[:, None] + 2 - 74.5))
    counts = table(ages, deaths, 1e5).assign(age=lambda rows: rows["age"].map(lambda age: f"{age}-{age + 4}"))
    res = sv.CairnsBlakeDowd(counts, ages=(60, 89)).fit()
    assert np.allclose(res.kt["k1"], -3 - 0.02 * years) and np.allclose(res.kt["k2"], 0.1)


@pytest.mark.parametrize(
    ("model", "emptied", "named"),
    [
        (sv.LeeCarter, "age == 72", "age 72"),
        (sv.LeeCarter, "age == 72 and year > 1998", "age 72"),
        (sv.LeeCarter, "year == 2007", "year 2007"),
        (sv.CairnsBlakeDowd, "year == 2007 and age < 89", "year 2007"),
    ],
)
def test_what_has_no_finite_estimate_is_named_and_the_rest_is_fitted(model, emptied, named):
    counts = MEN.assign(deaths=MEN["deaths"] * np.where(MEN["year"] == 1998, 1.1, 1))
    with pytest.warns(sv.ConvergenceWarning, match=f"finite estimate at {named}\\.") as caught:
        res = model(changed(counts, emptied, deaths=0)).fit()
    rest = model(changed(counts, named.replace(" ", " == "), deaths=0, exposure=0), exclude=[2007] * ("year" in named))
    assert len(caught) == 1 and not res.converged and "did not converge" in str(res.summary())
    assert np.allclose(res.params, rest.fit().params, equal_nan=True, atol=1e-7)
    assert res.deviance == pytest.approx(rest.fit().deviance)


def test_a_corner_cohort_without_deaths_is_named_and_does_not_stop_a_forecast():
    with pytest.warns(sv.ConvergenceWarning, match="cohort 1949"):
        res = sv.LeeCarter(changed(MEN, "age == 70 and year == 2019", deaths=0), cohort_effect=True).fit()
    assert np.isfinite(res.forecast(2021, draws=100).hazard()["upper"]).all()


def test_a_search_that_is_cut_short_says_so_and_gives_no_forecast():
    with pytest.warns(sv.ConvergenceWarning, match="before it reached a maximum.*maxiter="):
        res = sv.LeeCarter(MEN, cohort_effect=True).fit(maxiter=1)
    assert res.bse.isna().all()
    with pytest.raises(sv.DataError, match="no forecast"):
        res.forecast(2030)


def test_a_population_with_hardly_a_death_does_not_stop_the_others():
    few = changed(changed(MEN, "year > 0", deaths=0), "age < 73 and year == 2000", deaths=1).assign(sex="X")
    with pytest.warns(sv.ConvergenceWarning, match="sex='X'.*any finite estimate"):
        res = sv.LeeCarter(pd.concat([MEN, few]), by="sex").fit()
    with pytest.warns(sv.DataWarning, match="sex='X'.*no forecast"):
        future = res.forecast(2021, draws=100)
    assert future.life_expectancy(70, year=2021)["estimate"].isna().tolist() == [False, True]
    assert future.life_table(year=2021).life_expectancy(70)["estimate"].isna().tolist() == [False, True]
    assert "nan" in str(res.summary())


@pytest.mark.long
def test_downloads_as_they_come(shared):
    hmd = shared / "files" / "hmd"
    iceland = sv.read_hmd(hmd / "ISL.Deaths_1x1.txt", hmd / "ISL.Exposures_1x1.txt")
    with pytest.warns(sv.ConvergenceWarning, match="sex='M'.*age 106, 107"):
        res = sv.LeeCarter(iceland, by="sex", years=(1970, 2018)).fit()
    future = res.forecast(2070, draws=200, seed=1)
    observed = sv.life_table(iceland.query("year >= 2016"), by=["sex", "year"], convention="hmd").life_expectancy(0)
    fitted = future.life_expectancy(0, year=[2016, 2017, 2018])
    assert np.abs(fitted["estimate"] - observed["estimate"]).max() < 0.5
    assert future.settings["close_from"] == [101, 99]

    dutch = sv.read_cbs(shared / "files" / "cbs" / "Doodsoorzaken.csv")
    future = sv.LeeCarter(dutch, by="sex", exclude=[2020, 2021, 2022]).fit().forecast(2070, draws=200, seed=1)
    assert future.annuity(65, cohort=1960, interest=0.03)["estimate"].between(14, 17).all()
    assert future.excess_deaths(dutch, by="year")["estimate"].between(10_000, 17_000).all()


@pytest.mark.long
def test_groups_of_five_years_against_single_years(shared):
    answers = []
    for size in (1, 5):
        counts = sv.read_hmd(
            *(shared / "files" / "hmd" / f"USA.{kind}_{size}x1.txt" for kind in ("Deaths", "Exposures"))
        )
        future = sv.LeeCarter(counts, ages=(55, 99), years=(1970, 2019), by="sex").fit().forecast(2070, draws=100)
        answers.append([future.life_expectancy(65, year=2040), future.annuity(65, cohort=1960, interest=0.03)])
    single, grouped = (pd.concat(own)["estimate"] for own in answers)
    agrees(grouped, single, what="forecast from five-year age groups", source="single years, on the USA", atol=0.1)


GROUPED = sv.regroup(MEN, by="year", ages=5)
BAD = [
    (MEN.query("year != 2005"), {}, "no counts for 2005.*exclude="),
    (MEN, {"years": (1990, 2019)}, "no counts for 1990, 1991"),
    (changed(MEN, "year == 2005", deaths=0, exposure=0), {}, "no counts for 2005"),
    (MEN, {"years": (2017, 2019)}, "3 years there are too few for a drift"),
    (MEN, {"years": (1900, 1950)}, "No year is left"),
    (MEN, {"years": 2019}, "the first and the last"),
    (MEN, {"ages": (89, 70)}, "the first and the last"),
    (MEN, {"ages": (60, 89)}, "outside the table"),
    (MEN, {"ages": (70, 95)}, "outside the table"),
    (MEN, {"ages": (20, 30)}, "outside the table"),
    (MEN, {"exclude": (2005, 2008)}, r"range\(2005, 2009\)"),
    (MEN, {"exclude": 2005.5}, "whole years"),
    (MEN, {"by": "year"}, "the model's time"),
    (MEN, {"cohort_effect": "yes"}, "cohort_effect="),
    (MEN.query("year < 2010 or age < 89"), {}, "age groups change.*at age 89"),
    (MEN.drop(columns="year"), {}, "no column 'year'"),
    (MEN.drop(columns="exposure"), {}, "no column 'exposure'"),
    (MEN.assign(year=MEN["year"] + 0.5), {}, "whole calendar year"),
    (MEN.assign(year=MEN["year"].where(MEN.index > 0)), {}, "'year' is missing in 1 row"),
    (MEN.assign(last_year=MEN["year"] + 4), {}, "periods of several years"),
    (MEN.assign(deaths=0), {}, "deaths in 0 age groups"),
    (MEN.iloc[:0], {}, "no rows"),
    (MEN.query("age == 70"), {}, "only the age group 70"),
    (COUNTRY, {}, "They differ in 'sex'"),
    (changed(MEN, "age == 75 and year == 2003", deaths=np.nan), {}, "year=2003.*missing or suppressed"),
    (changed(MEN, "age == 75 and year == 2003", exposure=0), {}, "above zero while 'exposure' is zero"),
    (GROUPED, {"cohort_effect": True}, "single years of age"),
    (GROUPED, {"ages": (72, 84)}, "cuts through an age group"),
    (GROUPED, {"ages": (70, 82)}, "cuts through an age group"),
]


@pytest.mark.parametrize(("counts", "options", "message"), BAD, ids=[case[2] for case in BAD])
def test_bad_input(counts, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.LeeCarter(counts, **options)


def test_doubtful_input():
    with pytest.warns(sv.DataWarning, match="exclude= names 20, 21"):
        sv.LeeCarter(MEN, exclude=[20, 21])
    with pytest.warns(sv.DataWarning, match="straight line"):
        sv.CairnsBlakeDowd(MEN.assign(age=MEN["age"] - 70))
    with pytest.warns(sv.DataWarning, match=r"hold all older people.*ages=\(70, 84\)"):
        sv.CairnsBlakeDowd(sv.regroup(MEN, by="year", ages=range(70, 86)))


@pytest.mark.parametrize("by", [None, "sex"])
def test_a_faulty_year_can_be_skipped(by):
    with pytest.warns(sv.DataWarning, match="year=2003"):
        res = sv.LeeCarter(changed(MEN, "age == 75 and year == 2003", deaths=np.nan), by=by, errors="skip").fit()
    assert res.deviance == pytest.approx(sv.LeeCarter(MEN, exclude=2003).fit().deviance)


def test_comparisons():
    plain, cohorts, lines = (model(MEN, cohort_effect=own).fit() for model, own in list(MODELS.values())[:3])
    statistic, pvalue, df = cohorts.compare_lr_test(plain)
    assert df == 41 - 2 and statistic == pytest.approx((plain.deviance - cohorts.deviance) / max(cohorts.dispersion, 1))
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, df))
    both = sv.compare(plain, cohorts, lines)
    assert both.index.tolist() == ["Lee-Carter", "Renshaw-Haberman", "Cairns-Blake-Dowd"]
    assert both["lr"].isna().tolist() == [True, False, True] and both["lr"].iloc[1] == statistic
    assert both["aic"].iloc[2] == pytest.approx(-2 * lines.llf + 2 * 44)
    weibull = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ 1", sv.datasets.load("lung")).fit()
    for attempt, message in [
        (lambda: plain.compare_lr_test(cohorts), "Call it on the larger fit"),
        (lambda: cohorts.compare_lr_test(lines), "Compare their AIC"),
        (lambda: cohorts.compare_lr_test(plain.model), "left off"),
        (lambda: sv.compare(plain, plain.model), "cannot be compared|left off"),
        (lambda: sv.compare(plain, sv.LeeCarter(MEN, exclude=2005).fit()), "different counts"),
        (lambda: sv.compare(weibull, plain), "another kind of likelihood"),
    ]:
        with pytest.raises(sv.DataError, match=message):
            attempt()
    with pytest.raises(AttributeError, match="has no 'b'"):
        _ = lines.bx


@pytest.mark.parametrize(("name", "by"), [("lee_carter", None), ("m7", "sex")])
def test_a_saved_or_pickled_fit_gives_the_same_forecast(name, by, tmp_path):
    (model, cohort_effect), counts = MODELS[name], COUNTRY.astype({"sex": "category"}) if by else MEN
    res = model(counts, by=by, exclude=[2008, 2020, 2021], cohort_effect=cohort_effect).fit()
    res.save(tmp_path / "fit.json")
    future = res.forecast(2025, draws=50, seed=3)
    res.note = "mine"
    pickled = pickle.loads(pickle.dumps(res))
    assert pickled.note == "mine" and b"forecast" not in pickle.dumps(future)
    for back in (sv.load(tmp_path / "fit.json"), pickled, pickle.loads(pickle.dumps(res.model)).fit()):
        assert str(back.summary()) == str(res.summary()) and type(back.model) is model
        assert np.allclose(back.forecast(2025, draws=50, seed=3).paths(80), future.paths(80), rtol=1e-9)
    assert np.allclose(pickle.loads(pickle.dumps(future)).paths(80), future.paths(80), rtol=1e-9)


def test_a_file_of_this_version_opens_for_ever():
    res = sv.load(SAVED / "surfaces" / "renshaw_haberman_3.json")
    fresh = sv.LeeCarter(MEN, ages=(80, 89), years=(2008, 2019), exclude=2012, by="sex", cohort_effect=True).fit()
    assert np.allclose(res.params, fresh.params, equal_nan=True) and np.allclose(res.bse, fresh.bse, equal_nan=True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda fit: fit["spec"].update(model="os.system"),
        lambda fit: fit["solutions"][0]["params"][0][1].pop(),
        lambda fit: fit["surfaces"]["each"][0]["deaths"].pop(),
        lambda fit: fit.pop("solutions"),
    ],
)
def test_a_file_whose_parts_do_not_fit_is_refused(damage, tmp_path):
    whole = json.loads((SAVED / "surfaces" / "renshaw_haberman_3.json").read_text())
    damage(whole["fit"])
    (tmp_path / "fit.json").write_text(json.dumps(whole | {"sha256": checksum(whole["fit"])}))
    with pytest.raises(sv.DataError, match="damaged"):
        sv.load(tmp_path / "fit.json")


def test_labels_stay_text():
    res = sv.LeeCarter(MEN.assign(sex="<b>$x_1$"), by="sex").fit()
    for html in (res._repr_html_(), res.forecast(2020, draws=50)._repr_html_()):
        assert "<b>" not in html and "&lt;b&gt;" in html
    assert res.plot().get_legend().get_texts()[0].get_text() == r"<b>\$x_1\$"


def test_only_overdispersion_that_passes_is_taken_for_noise_in_the_steps():
    passing = sv.LeeCarter(world(3, 40, dispersion=6).counts).fit().internals.each[0]
    lasting = sv.LeeCarter(world(3, 40, people=3e6, cohort_effect=True).counts).fit().internals.each[0]
    assert passing.passing_scale == pytest.approx(6, rel=0.15)
    assert lasting.scale > 10 and lasting.passing_scale < lasting.scale / 4
