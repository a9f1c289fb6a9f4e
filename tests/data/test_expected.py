import numpy as np
import pandas as pd
import pytest

import survmodels as sv


@pytest.fixture
def rates():
    grid = pd.MultiIndex.from_product([["F", "M"], [1990, 1995, 2000], [70, 75, 80]], names=["sex", "year", "age"])
    return grid.to_frame(index=False).assign(deaths=np.arange(1.0, 19), exposure=100.0)


def pieces(sex="M", born=1920.0, start=73.0, stop=82.0, **grid):
    person = {"sex": [sex], "born": [born], "start": [start], "stop": [stop], "died": [1]}
    return sv.split_follow_up(person, entry="start", exit="stop", event="died", birth="born", **grid)


# A man born in 1920 lives 2 years at a rate of 0.10, 5 at 0.14 and 2 at 0.18.
ON_PAPER = 0.2 + 0.7 + 0.36


def test_every_form_of_rates_gives_the_sum_worked_on_paper(rates):
    keys = rates[["sex", "year", "age"]]
    causes = pd.concat([rates.assign(cause=c, deaths=rates["deaths"] * s) for c, s in (("a", 0.25), ("b", 0.75))])
    forms = [
        (rates, {}),
        (rates.sample(frac=1, random_state=1).astype({"sex": "category"}), {}),
        (keys.assign(mx=rates["deaths"] / 100), {}),
        (keys.assign(lung=rates["deaths"] * 10), {"rate": "lung", "per": 1000}),
        (rates.assign(age=rates["age"].map({70: "70-74", 75: "75-79", 80: "80+"})), {}),
        (rates.assign(year=[f"{y}-{y + 4}" for y in rates["year"]]), {}),
        (rates.assign(year=[f"{y}-{y + 5}" for y in rates["year"]]), {}),
        (causes, {}),
    ]
    for table, options in forms:
        assert sv.expected_deaths(pieces(), table, **options)["expected"].sum() == pytest.approx(ON_PAPER)


def test_rates_without_years_hold_for_all_years(rates):
    timeless = rates.query("year == 1990").drop(columns="year")
    assert sv.expected_deaths(pieces(), timeless)["expected"].sum() == pytest.approx(0.2 + 0.55 + 0.24)


@pytest.mark.parametrize(
    ("person", "message"),
    [
        ({"stop": 87.0}, "not cover 2 person-years in 2 rows.*year=2005"),
        ({"born": 1915.0}, "year=1988"),
        ({"born": 1925.0, "start": 68.0, "stop": 72.0}, "age=68"),
        ({"sex": "male"}, "sex='male'.*'F', 'M'"),
        ({"sex": None}, "not cover"),
        ({"ages": 10, "years": 10}, "No single rate"),
        ({"stop": 87.0, "years": [1990, 1995, 2000], "ages": 5 * np.arange(17)}, "No single rate"),
    ],
)
def test_uncovered_time_is_refused(rates, person, message):
    with pytest.raises(sv.DataError, match=message):
        sv.expected_deaths(pieces(**person), rates)


def test_holes_in_the_rates_are_refused_only_where_needed(rates):
    needed = rates.eval("sex == 'M' and year == 1995 and age == 75")
    closed = rates.assign(age=[f"{a}-{a + 4}" for a in rates["age"]])
    for table in (rates[~needed], rates.assign(deaths=rates["deaths"].mask(needed)), rates[:-3]):
        with pytest.raises(sv.DataError, match="not cover"):
            sv.expected_deaths(pieces(), table)
    with pytest.raises(sv.DataError, match="age=85"):
        sv.expected_deaths(pieces(born=1915.0, start=80.0, stop=86.0), closed)
    unneeded = rates.assign(deaths=rates["deaths"].mask(rates["sex"] == "F"))
    assert sv.expected_deaths(pieces(), unneeded)["expected"].sum() == pytest.approx(ON_PAPER)


def test_ways_round_uncovered_time(rates):
    late = pieces(stop=87.0)
    assert sv.expected_deaths(late, rates, uncovered="nearest")["expected"].sum() == pytest.approx(ON_PAPER + 5 * 0.18)
    with pytest.warns(sv.DataWarning, match="2 person-years.*1 death"):
        kept = sv.expected_deaths(late, rates, uncovered="drop")
    assert kept["expected"].sum() == pytest.approx(ON_PAPER + 3 * 0.18)


def test_counts_table_coarser_than_the_rates_is_refused(rates):
    table = {"sex": "F", "year": 1992, "exposure": [10.0, 10.0]}
    assert sv.expected_deaths(table | {"age": [70, 75]}, rates)["expected"].tolist() == pytest.approx([0.1, 0.2])
    for ages in ([70, 80], ["70-79", "80+"], ["70-74", "75+"]):
        with pytest.raises(sv.DataError, match="No single rate"):
            sv.expected_deaths(table | {"age": ages}, rates)


def test_doubtful_rates_get_a_warning(rates):
    with pytest.warns(sv.DataWarning, match="per="):
        sv.expected_deaths(pieces(), rates.rename(columns={"deaths": "rate"}))
    with pytest.warns(sv.DataWarning, match="'55\\+'"):
        sv.expected_deaths(pieces(), {"age": [45, 50, 55], "rate": [0.01, 0.02, 0.03]})


def test_ambiguous_input_is_refused(rates):
    with pytest.raises(sv.DataError, match="In the rates.*'sex'"):
        sv.expected_deaths(pieces().drop(columns="sex"), rates)
    with pytest.raises(sv.DataError, match="rate="):
        sv.expected_deaths(pieces(), rates.rename(columns={"deaths": "lung"}))
    with pytest.raises(sv.DataError, match="per="):
        sv.expected_deaths(pieces(), rates, per=1000)
    with pytest.raises(sv.DataError, match="birth="):
        sv.expected_deaths(pieces().drop(columns="year"), rates)
    with pytest.raises(sv.DataError, match="name="):
        sv.expected_deaths(pieces().assign(expected=1), rates)


@pytest.mark.parametrize(
    ("table", "options", "span"),
    [
        ({"age": [70, 71], "qx": 1 - np.exp([-0.1, -0.2])}, {"rate": "qx"}, "a year"),
        ({"age": [70, 71], "q": 1000 * (1 - np.exp([-0.1, -0.2]))}, {"rate": "q", "per": 1000}, "a year"),
        ({"age": [66, 71, 76], "nqx": [*(1 - np.exp([-0.5, -1])), 1]}, {"rate": "nqx"}, "the age group"),
        ({"age": ["61-70", "71-75"], "prob": 1 - np.exp([-1, -1])}, {"rate": "prob"}, "the age group"),
    ],
)
def test_probabilities_become_rates(table, options, span):
    with pytest.warns(sv.DataWarning, match=f"dying within {span}") as seen:
        found = sv.expected_deaths({"age": [70, 71], "exposure": 100.0}, table, **options)
    assert len(seen) == 1
    assert found["expected"].tolist() == pytest.approx([10, 20])


def test_probabilities_of_surviving_are_not_taken_for_those_of_dying():
    with pytest.warns(sv.DataWarning, match="surviving") as seen:
        sv.expected_deaths({"age": [70, 71], "exposure": 9.0}, {"age": [70, 71], "prob": [0.98, 0.97]}, rate="prob")
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("years", "table", "message"),
    [
        (365.25, {"mx": [0.01, 0.03]}, "days or months"),
        (12, {"mx": [0.01, 0.03]}, "days or months"),
        (1, {"mx": [0.01 / 365.25, 0.03 / 365.25]}, "per day"),
        (1, {"mx": [1.0, 3.0]}, "too high"),
    ],
)
def test_other_units_get_one_warning(years, table, message):
    cells = {"age": [60, 70], "deaths": [50, 150], "exposure": 5000.0 * years}
    with pytest.warns(sv.DataWarning, match=message) as seen:
        sv.expected_deaths(cells, {"age": [60, 70]} | table)
    assert len(seen) == 1


def test_rates_by_age_in_days():
    with pytest.warns(sv.DataWarning, match="cannot be years"):
        sv.expected_deaths(pieces(), {"age": [0, 365, 21915, 29220], "mx": [0.004, 0.001, 0.02, 0.1]})


def test_columns_that_do_not_fit_the_pieces(rates):
    rows = pieces(start=73.5)
    with pytest.warns(sv.DataWarning, match="in days"):
        sv.expected_deaths(rows.assign(exposure=rows["exposure"] * 365.25), rates)
    with pytest.warns(sv.DataWarning, match="exposure='lived'"):
        sv.expected_deaths(rows.assign(lived=rows["exposure"], exposure=3.0), rates)
    patient = {"age": 70, "start": 0.0, "stop": 3.0, "died": 0}
    since = sv.split_follow_up(patient, entry="start", exit="stop", event="died", names={"age": "since"})
    with pytest.warns(sv.DataWarning, match="another time scale"):
        sv.expected_deaths(since, {"age": [0, 50, 80], "mx": [0.001, 0.01, 0.1]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("smr", [0.2, 1, 60])
def test_healthy_and_sick_cohorts_get_no_warning(smr):
    cells = {"age": [60, 70], "deaths": [50 * smr, 150 * smr], "exposure": 5000.0}
    assert sv.expected_deaths(cells, {"age": [60, 70], "mx": [0.01, 0.03]})["expected"].sum() == pytest.approx(200)


@pytest.mark.parametrize(("factor", "message"), [(1000, "too high"), (1 / 365.25, "too low")])
@pytest.mark.filterwarnings("ignore:.*longer than anywhere on record")
def test_rates_of_a_question_are_checked(factor, message):
    cells = {"age": [60, 70, 80], "deaths": [12, 33, 95], "expected": [10.0, 30.0, 100.0]}
    fit = sv.PoissonSMR.from_formula("deaths ~ 1", cells, expected="expected").fit()
    with pytest.warns(sv.DataWarning, match=message):
        fit.life_expectancy(60, rates={"age": [60, 70, 80], "mx": np.array([0.01, 0.03, 0.1]) * factor})
    with pytest.raises(sv.DataError, match="-log"):
        fit.life_expectancy(60, rates={"age": [60, 70, 80], "qx": [0.1, 0.3, 1]})
