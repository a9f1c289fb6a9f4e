"""The table itself: its methods and inputs, against formulas worked the long way."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special

import survmodels as sv
from tests.agreement import agrees
from tests.demography.synthetic import ABRIDGED, METHODS, all_causes, counts, longhand

TOTAL = all_causes(counts(seed=1))
RATES = (TOTAL["deaths"] / TOTAL["exposure"]).to_numpy()


def test_columns_against_the_long_way():
    table = sv.life_table(TOTAL, ax="midpoint", radix=1000).table
    alive, lived = longhand(ABRIDGED, RATES)
    assert list(table.columns) == ["age", "n", "mx", "ax", "qx", "lx", "dx", "Lx", "Tx", "ex", "ex_se"]
    remaining = lived[::-1].cumsum()[::-1]
    expected = np.column_stack([1000 * alive, 1000 * lived, 1000 * remaining, remaining / alive])
    agrees(table[["lx", "Lx", "Tx", "ex"]], expected, what="Life-table columns", source="worked by hand", rtol=1e-12)
    np.testing.assert_allclose(table["dx"] / table["Lx"], RATES, rtol=1e-12)


@pytest.mark.parametrize(
    ("m0", "sex", "a0", "a1"),
    [
        (0.01, "F", 0.14903 - 0.0205527, 1.522 - 0.01518),
        (0.05, "M", 0.02832 + 0.1630105, 1.651 - 0.1408),
        (0.2, "female", 0.31411, 1.361),
        (0.2, None, (0.31411 + 0.29915) / 2, (1.361 + 1.352) / 2),
    ],
)
def test_infant_rules(m0, sex, a0, a1):
    rates = pd.DataFrame({"age": [0, 1, 5, 10], "mx": [m0, 0.001, 0.001, 0.02]})
    np.testing.assert_allclose(sv.life_table(rates, sex=sex).table["ax"], [a0, a1, 2.5, 50])
    np.testing.assert_allclose(sv.life_table(rates.assign(sex=sex or "all"), by="sex").table["ax"][:2], [a0, a1])
    np.testing.assert_allclose(sv.life_table(rates, sex=sex, a0=0.3).table["ax"][:2], [0.3, a1])


def test_constant_and_power():
    n = np.diff(ABRIDGED)
    constant, power = (sv.life_table(TOTAL, method=method).table for method in ("constant", "power"))
    np.testing.assert_allclose(constant["qx"][:-1], 1 - np.exp(-n * RATES[:-1]), rtol=1e-11)
    np.testing.assert_allclose(constant["Lx"], constant["dx"] / RATES, rtol=1e-12)
    np.testing.assert_allclose(power["qx"][:-1], 1 - (1 - RATES[:-1]) ** n, rtol=1e-11)


def test_graduated_ax_reproduces_itself():
    table = sv.life_table(TOTAL, ax="graduated").table
    d = table["dx"].to_numpy()
    np.testing.assert_allclose(table["ax"][3:-2], 2.5 + 5 / 24 * (d[4:-1] - d[2:-3]) / d[3:-2], rtol=1e-8)


@pytest.mark.parametrize("method", ["keyfitz", "keyfitz-frauenthal"])
def test_growth_corrections_recover_a_stable_population(method):
    def survival(x):
        return np.exp(-5e-4 * np.expm1(0.09 * x))

    def grouped(f):
        return [integrate.quad(lambda x: f(x) * survival(x) * np.exp(-0.03 * x), x, x + 5)[0] for x in range(0, 100, 5)]

    data = {
        "age": range(0, 100, 5),
        "deaths": grouped(lambda x: 4.5e-5 * np.exp(0.09 * x)),
        "exposure": grouped(np.ones_like),
    }
    ages = np.arange(20, 80, 5)
    truth = 1 - survival(ages + 5) / survival(ages)
    ours, plain = (sv.life_table(data, method=m).table.set_index("age").loc[ages, "qx"] for m in (method, "chiang"))
    agrees(ours, truth, what="Keyfitz's probabilities in a growing population", source="quadrature", rtol=1e-3)
    assert (np.abs(plain / truth - 1) > 4e-3).all()


@pytest.mark.parametrize("options", [{}, {"ax": "graduated"}, {"method": "constant"}, {"convention": "rivm1990"}])
@pytest.mark.parametrize("column", ["mx", "qx", "lx"])
def test_other_columns_give_the_same_table(column, options):
    table = sv.life_table(TOTAL, **options).table
    again = sv.life_table(table[["age", column, "ex"]], **options)
    pd.testing.assert_frame_equal(again.table.iloc[:, :-1], table.iloc[:, :-1], rtol=1e-8)
    assert (
        again.life_expectancy(7)[["se", "lower", "upper"]].isna().all(axis=None) and again.settings["variance"] is None
    )


def test_probabilities_without_an_open_group():
    age = np.arange(60, 91)
    q = 1 - np.exp(-0.1 * np.exp(0.1 * (age - 60)) * np.expm1(0.1))
    for last in (q[-1], 1):
        with pytest.warns(sv.DataWarning, match="from age 90.*extrapolated"):
            table = sv.life_table({"age": age, "qx": [*q[:-1], last]}, method="constant").table
        level = 0.1 * np.exp(3)
        assert table["ex"].iloc[-1] == pytest.approx(np.exp(level) * special.exp1(level) / 0.1)


def test_survivors_that_run_out():
    table = sv.life_table({"age": [0, 10, 20, 30, 40], "lx": [8, 8, 4, 0, 0]}).table
    np.testing.assert_allclose(table["ex"], [20, 10, 5])


def test_a_table_may_start_at_any_age():
    late = sv.life_table(TOTAL[TOTAL["age"] >= 40])
    pd.testing.assert_frame_equal(late.life_expectancy([40, 62]), sv.life_table(TOTAL).life_expectancy([40, 62]))
    with pytest.raises(sv.DataError, match="before the first age of the table, 40"):
        late.life_expectancy(0)


@pytest.mark.parametrize("method", METHODS)
def test_many_at_once_equal_one_at_a_time(method):
    data = all_causes(counts(3e4, seed=2, runs=3))
    single = np.arange(0, 91.0)
    data = pd.concat([data[data["run"] != 1], all_causes(counts(lower=single, seed=3)).assign(run=1)])
    together = sv.life_table(data, by="run", method=method)
    for run, part in data.groupby("run"):
        alone = sv.life_table(part, method=method)
        for ours, theirs in ((together.table, alone.table), (together.inequality(3), alone.inequality(3))):
            ours = ours[ours["run"] == run].drop(columns="run").reset_index(drop=True)
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_row_order_and_dtypes_do_not_matter(seed):
    data = counts(2e5, seed=seed, runs=2)
    other = data.sample(frac=1, random_state=seed).convert_dtypes()
    other.index = [0] * len(other)
    before = other.copy()
    ours, theirs = (sv.life_table(d, by="run").cause_probability(50) for d in (other, data))
    np.testing.assert_allclose(ours.iloc[:, -4:], theirs.iloc[:, -4:], rtol=1e-12)
    pd.testing.assert_frame_equal(other, before)


def old_ages(size, seed):
    age = np.arange(60, 111)
    m = special.expit(-2.8 + 0.12 * (age + 0.5 - 80))
    exposure = np.round(size * np.exp(-np.cumsum(m)), 1)
    return pd.DataFrame(
        {"age": age, "deaths": np.random.default_rng(seed).poisson(m * exposure) * 1.0, "exposure": exposure}
    )


def test_kannisto_against_a_general_optimiser_with_holes_at_the_top():
    data = old_ages(3000, 4)
    data.loc[data["age"] == 109, ["deaths", "exposure"]] = np.nan
    data.loc[data["age"] == 110, ["deaths", "exposure"]] = [1, 0]
    old = data[(data["age"] >= 80) & (data["exposure"] > 0)]

    def curve(theta, age):
        return special.expit(theta[0] + theta[1] * (age + 0.5 - 80))

    def loss(theta):
        return -(old["deaths"] * np.log(curve(theta, old["age"])) - old["exposure"] * curve(theta, old["age"])).sum()

    theta = optimize.minimize(loss, [-3, 0.1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).x
    start = old.loc[old["deaths"] <= 100, "age"].min()
    expected = np.where(data["age"] >= start, curve(theta, data["age"]), data["deaths"] / data["exposure"])
    table = sv.life_table(data, convention="hmd").table
    agrees(table["mx"], expected, what="Kannisto-smoothed death rates", source="general optimiser", rtol=1e-6)


def test_kannisto_starts_at_the_same_age_in_both_sexes():
    data = pd.concat([old_ages(1e5, 5).assign(sex="F"), old_ages(4000, 6).assign(sex="M")], ignore_index=True)
    changed = data[
        ~np.isclose(sv.life_table(data, by="sex", convention="hmd").table["mx"], data["deaths"] / data["exposure"])
    ]
    start = data.query("age >= 80 and deaths <= 100")["age"].min()
    assert 80 < start < 95 and changed.groupby("sex")["age"].min().tolist() == [start, start]


def test_kannisto_never_falls_with_age():
    data = pd.DataFrame({"age": range(80, 111), "deaths": np.linspace(30, 10, 31), "exposure": 100})
    np.testing.assert_allclose(sv.life_table(data, smooth="kannisto").table["mx"], 0.2)


def test_the_result_records_shows_and_pickles():
    table = sv.life_table(counts().replace("heart", "<b>"), convention="phe", sex="M").eliminate("<b>", fraction=0.5)
    used = table.settings
    assert (used["convention"], used["variance"], used["sex"]) == ("phe", "chiang", ["M"])
    assert used["eliminated"] == [{"fractions": {"<b>": 0.5}, "method": "chiang", "ax": "chiang"}]
    assert "50% of <b>" in repr(table) and "independent" in repr(table) and "&lt;b&gt;" in table._repr_html_()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)).years_lost(), table.years_lost())
