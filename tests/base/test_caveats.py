"""Fits and questions that give a number which misleads, or none. Any warning that is not expected fails a test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survmodels as sv
from survmodels.cli import main
from tests.cohorts import FOLLOW_UP, MODELS, ask, cohort, fit, shipped

DATA = cohort(300, seed=2).assign(time=lambda d: d.exit - d.entry, size=lambda d: np.exp(d.x / 3))
FAMILIES = ["gompertz", "log-normal", "cox", "aalen", "discrete", "poisson", "fine-gray", "causes"]


def lazily(data):
    return pytest.importorskip("dask.dataframe").from_pandas(data.reset_index(drop=True), npartitions=3)


def model(name, data, right="arm + x", **options):
    kind, left, own = MODELS[name]
    return kind.from_formula(f"{left} ~ {right}", data, **own | options)


# The rows


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "poisson"])
def test_the_exit_on_the_right_side(name):
    with pytest.warns(sv.DataWarning, match="tells when each row ends.*shape="):
        model(name, DATA, "x + x:stop" if name == "discrete" else "x + x:exit")


@pytest.mark.parametrize("source", [lambda data: data, lazily])
@pytest.mark.parametrize(
    "column",
    [DATA.time * 12, np.log(DATA.exit), DATA.exit > 75, DATA.x * np.log(DATA.exit), DATA.x + DATA.time],
)
def test_the_exit_under_another_name(source, column):
    with pytest.warns(sv.DataWarning, match="uses .*'z'"):
        model("gompertz", source(DATA.assign(z=column)), "x + z")


def test_the_last_exit_on_each_of_a_persons_rows():
    people = DATA[["x", "died"]].assign(years=np.ceil(DATA.time), total=np.ceil(DATA.time))
    rows = sv.person_period(people, exit="years", event="died")
    with pytest.warns(sv.DataWarning, match="uses 'total'"):
        sv.DiscreteLogit.from_formula("event ~ period + x + total", rows, period="period")
    sv.DiscreteLogit.from_formula(
        "event ~ x + since + product", rows.assign(since=rows.period, product=rows.x * rows.period), period="period"
    )


def test_the_bound_of_an_interval_on_the_right_side():
    with pytest.warns(sv.DataWarning, match="uses 'time'"):
        sv.WeibullPH.from_formula(
            "Interval(time, upper) ~ time", DATA.assign(upper=(DATA.time + 1).where(DATA.died == 1))
        )


def test_an_age_in_years_plus_days():
    with pytest.warns(sv.DataWarning, match="looks like age in years"):
        sv.GompertzPH.from_formula("Surv(age, age + futime, death) ~ sex", shipped("flchain"))


def test_many_deaths_without_a_time():
    with pytest.warns(sv.DataWarning, match="of the deaths are dropped.*lives are too long"):
        model("cox", DATA.assign(exit=DATA.exit.where((DATA.died == 0) | (DATA.site > 10))))


def test_matched_sets_may_be_numbered_by_time():
    sets = DATA.assign(matched=np.arange(300) // 3, time=np.arange(300) // 3 + 1.0, died=np.arange(300) % 3 == 0)
    assert sv.CoxPH.from_formula("Surv(time, died) ~ x + strata(matched)", sets).fit().converged
    assert sv.logrank("Surv(time, died) ~ arm + strata(matched)", sets).pvalue > 0


def test_a_curve_by_its_own_exit():
    with pytest.warns(sv.DataWarning, match="uses 'time'"):
        sv.kaplan_meier("Surv(time, died) ~ I(time > 5)", DATA)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(entry, entry + time, died) ~ entry",
        "Surv(exit - entry, died) ~ x * entry",
        "Surv(years_between(born, seen), died) ~ born.dt.year",
    ],
)
def test_the_start_of_the_clock_is_known_at_entry(formula):
    born = pd.Timestamp("1900-01-01") + pd.to_timedelta(DATA.site * 400, "D")
    sv.WeibullPH.from_formula(formula, DATA.assign(born=born, seen=born + pd.to_timedelta(DATA.exit * 365, "D")))


def test_rows_split_at_every_event_may_use_their_exit():
    people = DATA[["x", "died"]].assign(years=np.ceil(DATA.time))
    rows = sv.person_period(people, exit="years", event="died")
    at_exit, at_entry = (
        sv.CoxPH.from_formula(
            f"Surv(period_start, period, event) ~ x + x:{time}", rows.assign(period_start=rows.period - 1)
        ).fit()
        for time in ("period", "period_start")
    )
    assert at_exit.params.iloc[1] == pytest.approx(at_entry.params.iloc[1])


@pytest.mark.parametrize("name", FAMILIES)
def test_frequencies_that_are_not_whole(name):
    with pytest.warns(sv.DataWarning, match="'size' has values that are not whole.*prob_weights="):
        model(name, DATA, freq_weights="size", **({"ties": "breslow"} if name == "cox" else {}))


@pytest.mark.parametrize("source", [lambda data: data, lazily])
@pytest.mark.parametrize("column", ["exit", "died", "x"])
def test_only_the_dead_are_left(source, column):
    with pytest.warns(sv.DataWarning, match="leaves no censored row"):
        model("gompertz", source(DATA.assign(**{column: DATA[column].where(DATA.died == 1)})))


def test_nearly_only_the_dead_have_an_exit():
    known = (DATA.died == 1) | (DATA.site < 3)
    with pytest.warns(sv.DataWarning, match=r"leaves only \d+ censored rows"):
        sv.kaplan_meier("Surv(time, died) ~ 1", DATA.assign(time=DATA.time.where(known)))


def test_an_extinct_cohort_may_lack_some_values():
    dead = DATA.query("died == 1")
    assert fit("gompertz", dead.assign(x=dead.x.where(dead.site > 2))).n_dropped == (dead.site <= 2).sum()


def test_the_command_line_counts_dropped_rows(tmp_path, capsys):
    DATA.assign(x=DATA.x.where(np.arange(300) >= 30)).to_csv(tmp_path / "rows.csv", index=False)
    assert main(["fit", str(tmp_path / "rows.csv"), f"{FOLLOW_UP} ~ x", "--format", "json"]) == 0
    assert "Dropped 30 rows of 300" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("left", "factor", "message"),
    [
        ("Surv(12 * time, died)", 1, "alone would give"),
        ("Surv(365 * time, died)", 1, "alone would give"),
        ("Surv(time, died)", 1000, "alone would give"),
        (FOLLOW_UP, 1 / 365, "of the yearly death rate"),
        (FOLLOW_UP, 1, None),
        ("Surv(time, died)", 1, None),
        ("Surv(12 * time, died)", 1 / 12, None),
        ("Surv(365 * time, died)", 1 / 365, None),
    ],
)
def test_the_unit_of_a_population_hazard(left, factor, message):
    data = DATA.assign(rate=factor * np.exp(-9.5 + 0.09 * DATA.exit))
    if message is None:
        sv.WeibullPH.from_formula(
            f"{left} ~ x", data, population_hazard="rate", time_scale="age" if "entry" in left else None
        )
        return
    with pytest.warns(sv.DataWarning, match=message):
        sv.WeibullPH.from_formula(
            f"{left} ~ x", data, population_hazard="rate", time_scale="age" if "entry" in left else None
        )


def cells(seed, spread, mean=60.0):
    rng = np.random.default_rng(seed)
    means = mean * (rng.gamma(1 / spread, spread, 40) if spread else np.ones(40))
    return pd.DataFrame({"expected": mean, "x": np.arange(40) % 2, "deaths": rng.poisson(means)})


@pytest.mark.parametrize("source", [lambda data: data, lazily])
def test_overdispersed_counts(source):
    counts = sv.PoissonSMR.from_formula("deaths ~ x", source(cells(1, 0.1)), expected="expected")
    with pytest.warns(sv.DataWarning, match="times as much about the fit.*cov_type='quasi'"):
        counts.fit()
    assert counts.fit(cov_type="quasi").bse.iloc[0] > 2 * counts.fit(cov_type="nonrobust").bse.iloc[0]


def test_a_law_that_does_not_fit_its_counts():
    age = np.arange(40, 90)
    counts = {"age": age, "exposure": 1e6, "deaths": np.rint(1e6 * (0.002 + np.exp(-10 + 0.1 * (age + 0.5))))}
    with pytest.warns(sv.DataWarning, match="cov_type='quasi'"):
        sv.fit_law(counts, "gompertz")
    assert sv.fit_law(counts, "makeham").converged


def test_counts_that_are_counted_twice_or_in_another_unit():
    counts = cells(0, 0).assign(sex=np.tile(["F", "M"], 20))
    total = counts.groupby(counts.index // 2)[["deaths", "expected"]].sum().assign(sex="Total")
    for formula, data, message in [
        ("deaths ~ sex", pd.concat([counts, total]), "'Total' in 'sex' seems to be the total"),
        ("deaths ~ offset(np.log(expected))", counts, "counts twice"),
        ("deaths ~ sex", counts.assign(expected=60_000), "per 1,000"),
    ]:
        with pytest.warns(sv.DataWarning, match=message):
            sv.PoissonSMR.from_formula(formula, data, expected="expected")


def test_a_law_fitted_to_person_days():
    age = np.arange(40, 90)
    res = sv.fit_law({"age": age, "exposure": 365e4, "deaths": np.rint(1e4 * np.exp(-10 + 0.1 * age))}, "gompertz")
    with pytest.warns(sv.DataWarning, match="longer than anywhere on record.*person-years"):
        res.life_expectancy(50)


def test_poisson_counts_are_not_called_overdispersed():
    for seed in range(30):
        sv.PoissonSMR.from_formula("deaths ~ x", cells(seed, 0), expected="expected").fit()
    sv.PoissonSMR.from_formula("deaths ~ x", cells(0, 2, mean=0.5), expected="expected").fit()


# The questions


@pytest.mark.parametrize("name", FAMILIES)
def test_a_covariate_far_outside_the_data(name, tmp_path):
    res, (low, high) = fit(name, DATA, "size"), DATA["size"].agg(["min", "max"])
    res.save(tmp_path / "fit.json")
    far = {"size": [high + 0.6 * (high - low)]}
    for found, question in ((res, {"by": far}), (res, {"data": far}), (sv.load(tmp_path / "fit.json"), {"data": far})):
        with pytest.warns(sv.DataWarning) as caught:
            ask(name, found, **question)
        assert sum("far outside the fitted values" in str(warning.message) for warning in caught) == 1
    if name != "aalen":  # whose hazard turns negative
        ask(name, res, by={"size": [high + 0.4 * (high - low)]})


def test_a_reference_far_outside_the_data():
    with pytest.warns(sv.DataWarning, match="'entry' is 0.*fitted values, 30"):
        fit("gompertz", DATA, "arm + entry").life_expectancy(60, by="arm", reference={"entry": 0})


def test_classes_and_offsets_do_not_extrapolate():
    fit("gompertz", DATA, "I(x > 0) + offset(np.log(size))").survival(70, {"x": [40], "size": [10]})


def test_a_saved_range_shows_no_measurement(tmp_path):
    fit("gompertz", DATA).save(tmp_path / "fit.json")
    assert not any(f"{value:.6f}"[:-1] in (tmp_path / "fit.json").read_text() for value in DATA.x.agg(["min", "max"]))


@pytest.mark.parametrize(
    "made",
    [
        DATA.x**2,
        DATA["size"],
        pd.cut(DATA.x, [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"]),
        DATA.x > 1,
        DATA.x * DATA.entry,
        (DATA.x - 1) * (DATA.entry - 50),
    ],
)
def test_setting_a_column_that_another_is_made_from(made, tmp_path):
    data = DATA.assign(z=made)
    res = fit("gompertz", data, "x + entry + z")
    res.save(tmp_path / "fit.json")
    for found in (res, sv.load(tmp_path / "fit.json")):
        with pytest.warns(sv.DataWarning, match="Setting 'x' leaves.*'z' unchanged"):
            found.life_expectancy(60, data, by={"x": [0, 1]})
    res.life_expectancy(60, data.head())


def test_a_column_for_one_level_and_a_ratio_of_two():
    data = DATA.assign(male=np.where(DATA.site % 2, "yes", "no"), height=1.5 + DATA.site / 60, weight=70 * DATA["size"])
    data = data.assign(male_x=data.x * (data.male == "yes"), bmi=(data.weight / data.height**2).round(1))
    with pytest.warns(sv.DataWarning, match="'male_x'"):
        fit("cox", data, "male + x + male_x").survival(70, by="male", given=50)
    with pytest.warns(sv.DataWarning, match="'bmi'"):
        fit("gompertz", lazily(data), "height + weight + bmi").survival(70, by={"weight": 80})


def test_dummies_and_the_number_in_a_product():
    data = DATA.assign(b=(DATA.arm == "b") * 1, c=(DATA.arm == "c") * 1, b_entry=DATA.entry * (DATA.arm == "b"))
    with pytest.warns(sv.DataWarning, match="Setting 'c' leaves 'b'"):
        fit("gompertz", data, "b + c").survival(70, by="c")
    with pytest.warns(sv.DataWarning, match="Setting 'entry' leaves"):
        fit("gompertz", data, "b + entry + b_entry").survival(70, by={"entry": 60})


def test_a_warning_comes_once_for_all_levels():
    with pytest.warns(sv.DataWarning, match="Nobody was at risk") as caught:
        fit("cox", DATA).life_expectancy(0, horizon=80, by="arm")
    assert len(caught) == 1


def test_columns_that_merely_go_together_can_be_set():
    rng = np.random.default_rng(0)
    data = DATA.assign(
        z=DATA.x + rng.normal(0, 0.2, 300), rare=DATA.x.rank() > 299, copy=DATA.x > rng.normal(0, 0.3, 300)
    )
    res = model("gompertz", data.assign(died=data.died | data.rare), "x + z + rare + copy + arm + I(x**2)").fit()
    res.life_expectancy(60, by={"x": 0})


@pytest.mark.parametrize("option", ["prob_weights", "freq_weights"])
def test_weights_given_as_a_column_reach_the_average_over_data(option):
    res = fit("gompertz", DATA, **{option: DATA.copies})
    assert_allclose(res.survival(70, DATA, by="arm").estimate, res.survival(70, by="arm").estimate)
    with pytest.warns(sv.DataWarning, match="given as an array.*count equally"):
        fit("gompertz", DATA, **{option: DATA.copies.to_numpy()}).survival(70, DATA, by="arm")


@pytest.mark.parametrize("name", ["gompertz", "log-normal", "cox", "discrete", "poisson", "fine-gray", "causes"])
def test_the_coefficients_of_a_spline_are_no_ratios(name):
    res = fit(name, DATA, "arm + cr(x, df=3, constraints='center')")
    with pytest.warns(sv.DataWarning, match=r"The rows for .cr\(x.* are not .* ratios"):
        getattr(
            res,
            {"log-normal": "time_ratios", "discrete": "odds_ratios", "poisson": "rate_ratios"}.get(
                name, "hazard_ratios"
            ),
        )()


def test_a_spline_in_the_baseline_is_not_among_the_ratios():
    assert list(fit("discrete", DATA, "x").odds_ratios().index) == ["x"]


def test_a_quantile_that_some_people_never_reach():
    res = sv.CoxPH.from_formula("Surv(futime, death) ~ sex + age", shipped("flchain")).fit()
    with pytest.warns(sv.DataWarning, match="q=0.1 is NaN in 2 answers.*each person's own quantile"):
        assert res.quantile(0.1, by="sex").estimate.isna().all()
    assert res.quantile(0.1, by={"sex": None, "age": 75}).estimate.notna().all()


@pytest.mark.parametrize("name", ["cox", "aalen", "cox causes"])
@pytest.mark.parametrize("question", ["survival", "cumulative_hazard", "hazard"])
def test_a_time_after_follow_up(name, question):
    res = fit(name, DATA, "x")
    with pytest.warns(sv.DataWarning) as caught:
        assert getattr(res, question)(200, {"x": [0]}).estimate.isna().all()
    assert sum("at=200 lies past" in str(warning.message) for warning in caught) == 1


def test_a_missing_covariate_is_its_own_reason():
    assert fit("gompertz", DATA).survival(70, {"arm": "a", "x": [0, None]}).estimate.isna().tolist() == [False, True]


def test_infinite_answers():
    falling = sv.GompertzPH.from_params({"Intercept": -3.0, "shape": -0.2})
    with pytest.warns(sv.DataWarning, match="q=0.5 is NaN.*levels off"):
        assert np.isnan(falling.quantile(0.5).estimate[0])
    res = sv.WeibullPH.from_formula("Surv(time**3, died) ~ 1", DATA).fit()
    with pytest.warns(sv.DataWarning, match="no bound at time 0"):
        assert res.hazard(0).estimate[0] == np.inf


def test_a_ratio_that_overflows():
    with pytest.warns(sv.DataWarning, match="too large to be held"):
        assert fit("cox", DATA, "I(x / 1e4)").hazard_ratios().estimate.iloc[0] == np.inf


def test_residuals_of_a_negative_hazard():
    res = sv.AalenAdditive.from_formula("Surv(futime, death) ~ sex + age + kappa_flc", shipped("flchain")).fit()
    negative = int((res.residuals("cox_snell") < 0).sum())
    with pytest.warns(sv.DataWarning, match=f"in {negative:,} rows, for which the fitted cumulative hazard is zero or"):
        res.residuals("deviance")


def test_questions_too_large_to_answer():
    res, many = fit("gompertz", DATA, "x + entry"), np.linspace(0, 1, 1000)
    with pytest.raises(sv.DataError, match="1,000,000 averages"):
        res.survival(70, by={"x": many, "entry": 50 + many})
    with pytest.raises(sv.DataError, match="300,000,000 answers"):
        res.survival(np.linspace(50, 90, 1_000_000), DATA)
    counts = pd.DataFrame({"area": np.arange(200) // 2, "age": [0, 80] * 100, "mx": [0.01, 0.2] * 100})
    curves = sv.kaplan_meier("Surv(time, died) ~ area", DATA.assign(area=np.arange(300) % 100))
    for grouped in (curves, sv.life_table(counts, by="area")):
        with pytest.raises(sv.DataError, match="100,000,000 answers"):
            grouped.survival(np.linspace(0, 90, 1_000_000))
    with pytest.raises(sv.DataError, match="draws"):
        res.life_expectancy(60, method="simulation", draws=10**9)


def test_simulated_limits_follow_students_t_as_the_others_do():
    rows = DATA.assign(site=np.arange(len(DATA)) % 4)
    fits = [model("gompertz", rows, "x + cluster(site)").fit(use_t=use_t) for use_t in (False, True)]
    normal, wide = (res.life_expectancy(70, {"x": 0}, method="simulation", seed=1, draws=50_000) for res in fits)
    widths = [np.log(table["upper"] / table["lower"]).item() for table in (normal, wide)]
    assert_allclose(widths[1] / widths[0], 3.182 / 1.960, rtol=0.1)
