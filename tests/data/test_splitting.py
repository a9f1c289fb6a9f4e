import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survmodels as sv
from survmodels.data import limits
from tests.agreement import agrees, recorded

COLUMNS = {"entry": "start", "exit": "stop", "event": "died", "birth": "born"}
TOTALS = ["deaths", "exposure", "expected"]


@pytest.fixture
def cohort():
    i = np.arange(1, 401)
    start = 40 + i * 53 % 200 / 8
    return pd.DataFrame(
        {
            "born": 1920 + i * 37 % 160 / 4,
            "start": start,
            "stop": start + (1 + i * 29 % 150) / 8,
            "died": i % 3 == 0,
            "sex": np.where(i % 2, "M", "F"),
        },
        index=[f"p{k}" for k in i],
    )


@pytest.fixture
def rates():
    grid = pd.MultiIndex.from_product(
        [["F", "M"], range(1950, 2060, 5), range(0, 100, 10)], names=["sex", "year", "age"]
    )
    return grid.to_frame(index=False).eval("rate = exp(-10 + 0.09 * age - 0.01 * (year - 1950) + 0.4 * (sex == 'M'))")


def test_synthetic_cohort_agrees_with_epi(cohort, rates):
    r = recorded("splitting")
    pieces = sv.expected_deaths(sv.split_follow_up(cohort, **COLUMNS, ages=10, years=5), rates)
    assert len(pieces) == r["pieces"]
    ours = pieces.groupby(["age", "year"], as_index=False)[TOTALS].sum()
    for name in ours:
        agrees(ours[name], r["synthetic"][name], what="Split follow-up and expected deaths", source="R Epi", rtol=1e-9)


@pytest.mark.parametrize("grid", [{}, {"ages": range(10, 85, 5), "years": range(1931, 1981, 5)}])
def test_nickel_agrees_with_epi(shared, grid):
    nickel = pd.read_csv(shared / "data/nickel.csv").rename(columns={"exposure": "dose"})
    rates = pd.read_csv(shared / "data/ewrates.csv")
    lung = nickel["icd"].isin([162, 163])
    pieces = sv.split_follow_up(nickel, entry="agein", exit="ageout", event=lung, birth="dob", **grid)
    with pytest.raises(sv.DataError, match="cover"):  # follow-up outlasts the rates by a year
        sv.expected_deaths(pieces, rates, rate="lung", per=1e6)
    pieces = sv.expected_deaths(pieces, rates, rate="lung", per=1e6, uncovered="nearest")
    bands = {
        "age": np.minimum(pieces["age"] // 5, 16),
        "year": np.minimum((pieces["year"] - 1931) // 5, 9),
        "exposed": pieces["dose"] > 0,
    }
    for key, band in bands.items():
        ours = pieces.groupby(band.to_numpy())[TOTALS].sum()
        for name in TOTALS:
            theirs = recorded("splitting")["nickel"][key][name]
            agrees(ours[name], theirs, what="Split follow-up and expected deaths", source="R Epi, nickel", rtol=1e-9)


@given(
    st.lists(st.tuples(st.floats(1900, 2000), st.floats(0, 80), st.floats(0.001, 30), st.booleans()), min_size=1),
    st.sampled_from([1, 2.5, [30, 65], [0.1, 200]]),
    st.sampled_from([1, 7, [1960, 1990.5]]),
)
def test_time_and_deaths_are_conserved_and_pieces_lie_in_their_bands(people, ages, years):
    df = pd.DataFrame(people, columns=["born", "start", "length", "died"]).eval("stop = start + length")
    pieces = sv.split_follow_up(df, **COLUMNS, ages=ages, years=years)
    each = pieces.groupby(level=0)
    np.testing.assert_allclose(each["exposure"].sum(), df["length"], atol=1e-11)
    assert each["deaths"].sum().tolist() == each["deaths"].last().tolist() == df["died"].tolist()
    assert (pieces["exposure"] > 0).all()
    for name, grid in (("age", ages), ("year", years)):
        end = (
            pieces[name] + grid
            if np.isscalar(grid)
            else np.r_[grid, np.inf][np.searchsorted(grid, pieces[name], "right")]
        )
        assert (pieces[f"{name}_entry"] > pieces[name] - 1e-7).all() and (pieces[f"{name}_exit"] < end + 1e-7).all()


def test_rounding_leaves_no_sliver_and_a_death_on_a_break_belongs_before_it():
    person = {"born": [1939.9], "start": [59.1], "stop": [(0.1 + 0.2) * 200 + 0.1], "died": [1]}
    pieces = sv.split_follow_up(person, **COLUMNS)
    assert pieces[["age", "year", "deaths"]].to_numpy().tolist() == [[59, 1999, 0], [60, 1999, 1]]


@pytest.mark.parametrize("form", [pd.to_datetime, lambda s: pd.to_datetime(s).dt.date, lambda s: s])
def test_dates_are_cut_on_new_years_day(form):
    dates = pd.DataFrame({"born": ["1940-07-01"], "start": ["1999-12-01"], "stop": ["2001-01-11"]})
    df = pd.DataFrame({name: form(dates[name]) for name in dates}).assign(died=1)
    table = sv.split_follow_up(df, **COLUMNS, ages=[0], by=[])
    assert table["year"].tolist() == [1999, 2000, 2001]
    np.testing.assert_allclose(table["exposure"] * 365.25, [31, 366, 10])
    np.testing.assert_allclose(table["year_exit"], [2000, 2001, 2001 + 10 / 365])


def test_calendar_clock_gives_the_same_pieces(cohort):
    calendar = cohort.eval("start = start + born").eval("stop = stop + born")
    ours = sv.split_follow_up(calendar, **COLUMNS, clock="calendar")
    pd.testing.assert_frame_equal(ours, sv.split_follow_up(cohort, **COLUMNS))
    with pytest.raises(sv.DataError, match="clock='calendar'"):
        sv.split_follow_up(calendar, **COLUMNS)


def test_summed_table_expects_as_many_deaths_as_the_pieces(cohort, rates):
    before = cohort.copy()
    table = sv.expected_deaths(sv.split_follow_up(cohort, **COLUMNS, by="sex"), rates)
    pieces = sv.expected_deaths(sv.split_follow_up(cohort, **COLUMNS), rates)
    assert not table.duplicated(["sex", "age", "year"]).any()
    pd.testing.assert_frame_equal(table.groupby("sex")[TOTALS].sum(), pieces.groupby("sex")[TOTALS].sum())
    pd.testing.assert_frame_equal(cohort, before)


def test_three_lines_to_an_smr_model(cohort, rates):
    table = sv.split_follow_up(cohort, **COLUMNS)
    table = sv.expected_deaths(table, rates)
    res = sv.PoissonSMR.from_formula("deaths ~ sex", table, expected="expected").fit()
    totals = table.groupby("sex")[TOTALS].sum()
    np.testing.assert_allclose(res.smr(by="sex")["estimate"], totals["deaths"] / totals["expected"])


def test_dask_is_lazy_and_agrees(cohort, rates):
    dd = pytest.importorskip("dask.dataframe")
    cohort = cohort.reset_index(drop=True).assign(row=range(400))
    parts = dd.from_pandas(cohort, npartitions=4)
    parts, cohort = parts[parts["row"] >= 100], cohort[100:]  # the first partition is empty
    for by in (None, "sex"):
        lazy = sv.expected_deaths(sv.split_follow_up(parts, **COLUMNS | {"event": parts["died"]}, by=by), rates)
        plain = sv.expected_deaths(sv.split_follow_up(cohort, **COLUMNS, by=by), rates)
        assert isinstance(lazy, dd.DataFrame)
        np.testing.assert_allclose(lazy.compute()[["age", "year", *TOTALS]], plain[["age", "year", *TOTALS]])
    faulty = sv.split_follow_up(parts.assign(stop=1.0), **COLUMNS)
    with pytest.raises(sv.DataError, match="lies before"):
        faulty.compute()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"stop": 1.0}, {}, "'stop' lies before 'start' in 400 rows \\('p1'"),
        ({"start": -1.0}, {}, "negative"),
        ({"stop": np.inf}, {}, "infinite"),
        ({"died": 2}, {}, "== 2"),
        ({"died": "yes"}, {}, "'yes'"),
        ({"stop": pd.Timestamp("2000-01-01")}, {}, "dates of birth"),
        ({"exposure": 1}, {}, "names="),
        ({"born": np.nan}, {"missing": "raise"}, "'born' is missing"),
        ({}, {"ages": 0}, "above 0"),
        ({}, {"ages": "five"}, "width or a list"),
        ({}, {"ages": 1e-9}, "limit"),
        ({}, {"birth": None, "years": 5}, "birth="),
        ({}, {"exit": "stp"}, "Did you mean 'stop'"),
        ({}, {"event": [1, 0]}, "400 rows"),
        ({}, {"by": "died"}, "event"),
        ({}, {"names": {"age": "year"}}, "same name"),
    ],
)
def test_bad_input_is_refused(cohort, change, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.split_follow_up(cohort.assign(**change), **COLUMNS | options)


def test_rows_are_counted_before_they_are_made(cohort, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_ROWS", 1000)
    with pytest.raises(sv.DataError, match="rows after splitting"):
        sv.split_follow_up(cohort, **COLUMNS)


def test_lost_rows_and_their_deaths_are_counted(cohort):
    with pytest.warns(sv.DataWarning, match="1 row \\('p3'\\).* 1 event"):
        pieces = sv.split_follow_up(cohort.assign(stop=cohort["stop"].mask(cohort.index == "p3")), **COLUMNS)
    assert pieces["deaths"].sum() == cohort["died"].sum() - 1
    with pytest.warns(sv.DataWarning, match="1 row \\('p6'\\).* 1 event"):
        sv.split_follow_up(cohort.assign(stop=cohort["stop"].mask(cohort.index == "p6", cohort["start"])), **COLUMNS)


def test_other_names_and_dtypes(cohort):
    odd = cohort.convert_dtypes().assign(exposure="high").set_axis([7] * 400)
    pieces = sv.split_follow_up(odd, **COLUMNS, names={"exposure": "lived"})
    np.testing.assert_array_equal(pieces["lived"], sv.split_follow_up(cohort, **COLUMNS)["exposure"])
    assert set(pieces["exposure"]) == {"high"}
