"""The slope and the relative index of inequality."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import survmodels as sv
from tests.agreement import agrees, covers
from tests.demography.areas.simulated import areas, national, smoothed
from tests.demography.synthetic import estimates

COLUMNS = {"rank": "income", "population": "people"}


@pytest.fixture
def wards():
    return pd.DataFrame(
        {
            "ward": list("abcdef"),
            "estimate": [81.0, 74.5, 79.0, 80.5, 76.0, 83.5],
            "se": [0.4, 0.6, 0.3, 0.5, 0.7, 0.4],
            "income": [40, 10, 30, 30, 20, 50],
            "people": [20, 10, 25, 15, 10, 20],
        }
    )


def test_it_is_weighted_least_squares_on_ridits(wards):
    design = sm.add_constant([0.7, 0.05, 0.4, 0.4, 0.15, 0.9])  # worked out on paper; two wards tie
    fit = sm.WLS(wards["estimate"], design, wards["people"]).fit()
    (start, slope), pull = fit.params, fit.model.pinv_wexog * np.sqrt(wards["people"].to_numpy())
    cov = pull * wards["se"].to_numpy() ** 2 @ pull.T
    ours = sv.slope_index(wards, **COLUMNS, scatter=False)[["estimate", "se", "lowest", "highest"]]
    theirs = [slope, np.sqrt(cov[1, 1]), start, start + slope]
    agrees(ours, theirs, what="Slope index of inequality", source="statsmodels WLS", rtol=1e-10)
    ours = sv.slope_index(wards, **COLUMNS, scatter=False, contrast="ratio")[["estimate", "se"]]
    gradient = np.array([-slope / start**2, 1 / start])
    theirs = [1 + slope / start, np.sqrt(gradient @ cov @ gradient)]
    agrees(ours, theirs, what="Relative index of inequality", source="statsmodels WLS", rtol=1e-10)


def test_without_standard_errors_it_is_the_usual_regression(wards):
    wards = wards.assign(people=1, se=np.nan, income=range(6))
    fit = sm.OLS(wards["estimate"], sm.add_constant((np.arange(6) + 0.5) / 6)).fit()
    assert sv.slope_index(wards, **COLUMNS)["se"][0] == pytest.approx(fit.bse.iloc[1])


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(3, 12), st.integers(0, 999))
def test_only_order_and_shares_count(count, seed):
    columns = np.random.default_rng(seed).uniform(0.5, 3, (4, count))
    table = pd.DataFrame(dict(zip(["estimate", "se", "income", "people"], columns, strict=True)))
    one = sv.slope_index(table, **COLUMNS)
    other = sv.slope_index(table.assign(income=-np.exp(table["income"]), people=7 * table["people"])[::-1], **COLUMNS)
    np.testing.assert_allclose(other[["estimate", "lower", "upper"]], -one[["estimate", "upper", "lower"]])


def test_ways_to_give_ranks_and_groups(wards):
    expected, by_name = sv.slope_index(wards, **COLUMNS), wards.set_index("ward")[::-1]
    bare = wards[["ward", "estimate", "se"]]
    for rank in (
        by_name["income"],
        wards["income"],
        list(wards["income"]),
        pd.Categorical(list("daccbe"), ordered=True),
    ):
        pd.testing.assert_frame_equal(sv.slope_index(bare, rank=rank, population=by_name["people"]), expected)
    both = pd.concat([wards, wards.assign(estimate=2 * wards["estimate"])], keys=[0, 65], names=["at"]).reset_index(0)
    np.testing.assert_allclose(estimates(sv.slope_index(both, **COLUMNS)), expected["estimate"][0] * np.array([1, 2]))
    with pytest.raises(sv.DataError, match=r"also by 'sex'.*by=\['sex'\]"):
        sv.slope_index(both.rename(columns={"at": "sex"}), **COLUMNS)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"income": [1, 2, 3, 4, 5, None]}, {}, "rank= is missing in 1 row"),
        ({"income": list("uvwxyz")}, {}, "must hold numbers"),
        ({"income": 1}, {}, "two ranks"),
        ({"people": -1}, {}, "population= is missing or negative"),
        ({"se": np.nan}, {"scatter": False}, "no standard error"),
        ({}, {"rank": [1, 2]}, "each of the 6 rows"),
        ({}, {"rank": pd.Series(range(6), index=list("fedcba"))}, "Name it"),
        ({"estimate": [0, 1, 2, 3, 4, 5], "se": [0, 1, 1, 1, 1, 1], "pvalue": np.nan}, {}, "Leave out reference="),
    ],
)
def test_bad_input(wards, change, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.slope_index(wards.assign(**change), **COLUMNS | options)


def test_doubtful_input(wards):
    with pytest.warns(sv.DataWarning, match="missing in 1 row"):
        found = sv.slope_index(wards.assign(estimate=[77, np.nan, 74, 74, 71.5, 79]), **COLUMNS)
    assert found["estimate"][0] == pytest.approx(10)  # the others keep their places
    with pytest.warns(sv.DataWarning, match="falls to 0"):
        assert np.isnan(
            sv.slope_index(wards.assign(estimate=[2, 0, 0, 0, 0, 9]), **COLUMNS, contrast="ratio")["estimate"][0]
        )


def test_shrinking_flattens_the_slope_and_is_told():
    made = areas(2000, seed=1)
    place = {"rank": made.level, "population": np.ones(2000)}
    truth = sv.slope_index(made.truth.life_expectancy(), **place)["estimate"][0]
    answers = smoothed(made.counts).life_expectancy()
    with pytest.warns(sv.DataWarning, match=r"shrunk towards their mean, by about \d\d%"):
        flat = sv.slope_index(answers, **place)["estimate"][0]
    assert flat / truth == pytest.approx(1 - answers["shrinkage"].mean(), abs=0.05)
    with pytest.warns(sv.DataWarning, match="shrunk"):
        sv.slope_index(sv.smr(made.counts, national(), by="area", shrink=True), **place)


@pytest.mark.long
@pytest.mark.parametrize(
    ("count", "between", "unequal", "options", "low"),
    [
        (10, 0, 0, {}, 0.93),
        (10, 0, 0.7, {"scatter": False}, 0.93),
        (10, 0.5, 0, {}, 0.93),
        (10, 2, 0.7, {}, 0.93),
        (100, 1, 0.7, {}, 0.93),
        (100, 1, 0.7, {"contrast": "ratio"}, 0.93),
        (5, 1, 0, {}, 0.9),  # three degrees of freedom often miss the scatter altogether
    ],
)
def test_coverage(count, between, unequal, options, low):
    rng, runs = np.random.default_rng(1), 3000
    people = rng.lognormal(0, unequal, count)
    place, se = (people.cumsum() - people / 2) / people.sum(), 0.5 / np.sqrt(people)
    value = 75 + 8 * place + rng.normal(size=(runs, count)) * np.hypot(se, between)
    table = pd.DataFrame({"run": np.repeat(range(runs), count), "estimate": value.ravel()})
    table = table.assign(
        **{name: np.tile(x, runs) for name, x in {"se": se, "income": place, "people": people}.items()}
    )
    found, ratio = sv.slope_index(table, **COLUMNS, by="run", **options), "contrast" in options
    truth, what = (83 / 75, "Relative") if ratio else (8, "Slope")
    setting = f"{count} classes, errors near 0.5, scatter {between}" + ", scatter=False" * ("scatter" in options)
    covers(
        (found["lower"] < truth) & (truth < found["upper"]),
        what=f"{what} index of inequality",
        setting=setting,
        low=low,
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*longer than anywhere on record")  # by chance, in a few of 15,000 tables
def test_coverage_from_the_life_tables_of_tenths():
    runs, made = 1500, areas(10, 60_000, level=0)
    factor = np.repeat(np.exp(np.linspace(0.25, -0.25, 10)), 20)
    rates = made.rates.assign(mx=made.rates["mx"] * factor)
    truth = np.polyfit(np.arange(0.05, 1, 0.1), estimates(sv.life_table(rates, by="area").life_expectancy()), 1)[0]
    counts = pd.concat([made.counts] * runs, keys=range(runs), names=["run"]).reset_index(0)
    counts["deaths"] = np.random.default_rng(2).poisson(np.tile(rates["mx"], runs) * counts["exposure"])
    answers = sv.life_table(counts, by=["run", "area"]).life_expectancy()
    for scatter in (True, False):
        found = sv.slope_index(answers.assign(people=1), rank="area", population="people", by="run", scatter=scatter)
        setting = f"life tables of ten classes of 60,000 person-years, scatter={scatter}"
        covers((found["lower"] < truth) & (truth < found["upper"]), what="Slope index of inequality", setting=setting)


def test_each_horizon_has_its_own_index():
    # Two equal classes stand at 1/4 and 3/4, so the slope is twice their gap.
    lost = pd.DataFrame({"income": [1, 1, 2, 2], "horizon": [5, 10] * 2, "estimate": [1, 4, 0.5, 2], "se": 0.1})
    found = sv.slope_index(lost, rank="income", population=[1] * 4, scatter=False)
    np.testing.assert_allclose(found[["horizon", "estimate"]], [[5, -1], [10, -4]])


def test_every_answer_of_a_smoothed_table_tells_its_shrinkage():
    made = areas(12, seed=1)
    table, plain = smoothed(made.counts), sv.life_table(national())
    own = table.smoothing.set_index("area")["shrinkage"]
    prevalence = {"age": [0, 65], "prevalence": [0.1, 0.4], "n": [2000, 500]}
    healthy, gap = table.health_expectancy(prevalence, [0, 65]), sv.decompose(plain, table)
    answers = [
        *(ask(65) for ask in (table.survival, table.hazard, table.cumulative_hazard, table.inequality)),
        *(ask(65, interest=0.03) for ask in (table.annuity, table.insurance)),
        table.death_probability(),
        table.quantile(0.5),
        table.multiply_hazard(2).health_expectancy(prevalence, share=True),
        *(healthy, gap.total, gap.table, gap.effects, gap.by("age"), gap.by("cause")),
    ]
    for answer in answers:
        np.testing.assert_array_equal(answer["shrinkage"], own[answer["area"]])
    against_one = sv.decompose(table.select(area=own.index[3]), table).total
    np.testing.assert_array_equal(against_one["shrinkage"], np.maximum(own, own.iloc[3]))
    assert gap.plot() and sv.decompose(plain, table.select(area=own.index[3])).plot()
    assert "shrinkage" not in [*plain.health_expectancy(prevalence), *sv.decompose(plain, plain).total]
    for answer in (healthy, gap.total):
        with pytest.warns(sv.DataWarning, match="shrunk towards their mean"):
            sv.slope_index(answer, rank="area", population=np.ones(len(answer)))
