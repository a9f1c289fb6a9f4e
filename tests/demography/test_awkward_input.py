"""What a life table does with input that is sparse, extreme or wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survmodels as sv
from tests.demography.synthetic import ABRIDGED, DECOMPOSITIONS, METHODS, all_causes, counts, estimates

TOTAL = all_causes(counts(2e5, seed=1))


def changed(ages, data=TOTAL, **values):
    return data.assign(**{name: data[name].mask(data["age"].isin(ages), value) for name, value in values.items()})


@pytest.mark.parametrize("method", METHODS)
def test_no_deaths_in_a_closed_group(method):
    table = sv.life_table(changed([0, 10, 40], deaths=0), method=method, ax="graduated")
    assert (table.table.set_index("age").loc[[0, 10, 40], "qx"] == 0).all()
    for answer in (table.life_expectancy([0, 12]), table.inequality(41), table.quantile(0.3)):
        assert ((answer["lower"] < answer["estimate"]) & (answer["estimate"] < answer["upper"])).all()


@pytest.mark.filterwarnings("ignore:.*longer than anywhere on record, although its deaths are many")
def test_no_deaths_in_the_open_group():
    with pytest.warns(sv.DataWarning, match="starts at age 80"):
        table = sv.life_table(changed([85, 90], deaths=0)).table
    joined = changed([80], exposure=TOTAL["exposure"][-3:].sum())[:-2]
    pd.testing.assert_frame_equal(table, sv.life_table(joined).table)


@pytest.mark.parametrize("options", [{}, {"ax": "graduated"}, {"method": "power"}, {"method": "keyfitz"}])
def test_a_rate_too_high_for_its_group(options):
    with pytest.warns(sv.DataWarning, match="age 80 is so high"):
        row = sv.life_table(changed([80], deaths=120, exposure=100), **options).table.set_index("age").loc[80]
    assert row["qx"] == pytest.approx(1 - np.exp(-6)) and row["Lx"] == pytest.approx(row["dx"] / 1.2)


def test_rates_for_a_thousand_people_warn_and_do_not_overflow():
    with pytest.warns(sv.DataWarning, match="one person-year"):
        table = sv.life_table({"age": ABRIDGED, "mx": 1000 * TOTAL["deaths"] / TOTAL["exposure"]})
    assert np.isfinite(estimates(table.life_expectancy([0, 88]))).all()


def test_rows_with_neither_deaths_nor_exposure_are_dropped():
    empty = pd.DataFrame({"age": [95, 100], "deaths": [0, np.nan], "exposure": 0})
    pd.testing.assert_frame_equal(sv.life_table(pd.concat([TOTAL, empty])).table, sv.life_table(TOTAL).table)
    with pytest.warns(sv.DataWarning, match="no exposure at age 20"):
        table = sv.life_table(changed([20], deaths=0, exposure=0)).table
    assert table.set_index("age").loc[15, "n"] == 10


def test_a_closed_last_label_and_fractions_for_ax_are_pointed_out():
    with pytest.warns(sv.DataWarning, match="from 90, is labelled as closed"):
        sv.life_table(TOTAL.assign(age=[*ABRIDGED[:-1], "90-94"]))
    with pytest.warns(sv.DataWarning, match="read as years"):
        sv.life_table(TOTAL.assign(a=0.5), ax="a")


def test_skipped_groups_get_nan_everywhere_and_one_warning():
    data = counts(seed=1, runs=3)
    data.loc[7, "deaths"] = np.nan
    data.loc[data["run"] == 2, "deaths"] = 0
    with pytest.raises(sv.DataError, match="run=0.*missing"):
        sv.life_table(data, by="run")
    with pytest.warns(sv.DataWarning, match="2 of 3 groups skipped.*missing.*no deaths") as caught:
        table = sv.life_table(data, by="run", errors="skip")
    assert len(caught) == 1
    gap = sv.decompose(table, table.eliminate("heart"))
    tables = table.life_expectancy(0), table.quantile(0.5), table.years_lost(), table.table, table.cause_table
    for answer in (*tables, gap.table, gap.total):
        assert answer.iloc[:, -2].isna().groupby(answer["run"]).mean().tolist() == [1, 0, 1]
    nobody = table.select(run=0)
    assert nobody.table["ex"].isna().all() and nobody.elimination_gain()["estimate"].isna().all()


def test_a_population_that_starts_later():
    table = sv.life_table(counts(runs=2).query("run == 0 or age >= 20"), by="run")
    with pytest.warns(sv.DataWarning, match="run=1.*starts after age 0"):
        assert table.life_expectancy([0, 20])["estimate"].isna().tolist() == [False, False, True, False]
    with pytest.warns(sv.DataWarning, match="starts after age 5"):
        assert table.survival(50, given=5)["estimate"].isna().tolist() == [False, True]
    with pytest.warns(sv.DataWarning, match="starts after age 0"):
        assert table.survival(50)["estimate"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed([20], exposure=0), {}, "'exposure' is zero"),
        (TOTAL.assign(deaths=0), {}, "no deaths at any age"),
        (changed([95], TOTAL.replace({"age": {90: 95}}), deaths=np.nan), {"convention": "hmd"}, "missing"),
        (TOTAL[:0], {}, "no rows"),
        (TOTAL.rename(columns={"exposure": "exposur"}), {}, "Did you mean 'exposur'"),
        (TOTAL, {"method": "Chiang"}, "not known"),
        (TOTAL, {"convention": "who"}, "not known"),
        (TOTAL, {"ax": "graduate"}, "Did you mean 'graduated'"),
        (TOTAL, {"ax": 0.5}, "name of a column"),
        (TOTAL.assign(a=3.0), {"ax": "a"}, "exceeds the width of the group at age 0"),
        (TOTAL, {"a0": 1.5}, "cannot exceed"),
        (TOTAL, {"sex": 1}, "not known"),
        (TOTAL, {"radix": 0}, "above zero"),
        (TOTAL, {"variance": "chiang", "method": "power"}, "belongs to"),
        (TOTAL.assign(n=1), {"by": "n"}, "needs the column names 'n'"),
        ({"age": [0, 5], "qx": [12, 1000]}, {}, "above 1"),
        ({"age": [0, 5, 10], "lx": [10, 11, 5]}, {}, "rises after age 0"),
        ({"age": [0, 5], "mx": [0.01, 0.1]}, {"method": "keyfitz"}, "needs deaths and exposure"),
    ],
)
def test_refused_tables(data, options, message):
    with pytest.raises(sv.DataError, match=message):
        repr(sv.life_table(data, **options))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda t: t.life_expectancy(70, horizon=60), "lies before"),
        (lambda t: t.survival(50, given=60), "lies before"),
        (lambda t: t.quantile(50), "share between 0 and 1"),
        (lambda t: t.life_expectancy(0, reference={"rum": 0}), "Did you mean 'run'"),
        (lambda t: t.life_expectancy(0, reference={"run": 9}), "no group 9"),
        (lambda t: t.eliminate("hart"), "Did you mean 'heart'"),
        (lambda t: t.eliminate("heart", fraction=50), "between 0 and 1"),
        (lambda t: t.eliminate(["heart", "other"]).eliminate("cancer"), "nobody dies"),
        (lambda t: t.cause_probability(0, kind="net"), "needs a horizon"),
        (lambda t: sv.life_table(TOTAL).years_lost(), "no causes"),
    ],
)
def test_refused_questions(ask, message):
    with pytest.raises(sv.DataError, match=message):
        ask(sv.life_table(counts(runs=2), by="run"))


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 4, 12, 23]),
    st.sampled_from(METHODS),
    st.sampled_from([None, "hmd", "phe", "preston", "rivm1990"]),
    st.sampled_from(DECOMPOSITIONS),
)
def test_wild_counts_give_sound_numbers_or_a_data_error(seed, groups, method, convention, decomposition):
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product(
        [[0, 1], 5 * np.arange(groups), ["x", "y"]], names=["g", "age", "cause"]
    ).to_frame(False)
    data["exposure"] = np.repeat(10 ** rng.uniform(0, 4, 2 * groups) * (rng.random(2 * groups) < 0.9), 2)
    data["deaths"] = rng.poisson(data["exposure"] * 10 ** rng.uniform(-4, 0.3, len(data)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.DataWarning)
        try:
            table = sv.life_table(data, by="g", method=method, convention=convention)
            at = table.table.groupby("g")["age"].min().max() + 0.7
            parts = sv.decompose(table.select(g=0), table.select(g=1), at=at, method=decomposition)
        except sv.DataError:
            return
        rows = table.table
        assert rows["qx"].between(0, 1).all() and rows["ax"].between(0, rows["n"]).all()
        for answer in (table.life_expectancy(at), table.inequality(at), table.quantile(0.5, given=at), parts.table):
            assert np.isfinite(answer[["estimate", "se"]]).all(axis=None)
        assert estimates(parts.table).sum() == pytest.approx(estimates(parts.total)[0], abs=1e-7)
        assert not np.isinf(table.elimination_gain(at)[["estimate", "se"]]).any(axis=None)
