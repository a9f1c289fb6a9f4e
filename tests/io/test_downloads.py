"""The publishers' own files, where they are at hand, against the figures that were published from them."""

import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import agrees


@pytest.fixture
def files(shared):
    return shared / "files"


def test_hmd_files_agree_with_one_another(files):
    single = sv.read_hmd(files / "hmd/USA.Deaths_1x1.txt", files / "hmd/USA.Exposures_1x1.txt")
    rates = sv.read_hmd(files / "hmd/USA.Mx_1x1.txt")
    assert len(single) == 87 * 2 * 111
    young = single["age"] < 90
    ours = (single["deaths"] / single["exposure"])[young]
    agrees(ours, rates.loc[young, "mx"], what="Death rates from the files as downloaded", source="HMD", atol=1e-6)
    tables = pd.concat([sv.read_hmd(files / f"hmd/USA.{sex}ltper_5x1.txt") for sex in "fm"])
    assert tables.query("year == 2019 and age == 0")[["sex", "ex"]].to_numpy().tolist() == [["F", 81.72], ["M", 76.59]]


def test_cbs_gives_the_published_life_expectancy(files):
    counts = sv.read_cbs(files / "cbs/Doodsoorzaken.csv", both_sexes=True)
    ours = sv.life_table(counts, by=["year", "sex"], a0=0.1, ax="midpoint").life_expectancy(0).query("year == 2019")
    printed = sv.read_table(files / "cbs/Levensverwachting.csv").query(
        "Perioden == '2019JJ00' and LeeftijdOp31December == 10010 and Marges == 'MW00000'"
    )
    theirs = printed.set_index("Geslacht").loc[["4000", "3000", "T001038"], "Levensverwachting_1"]
    agrees(ours["estimate"], theirs, what="Life expectancy from the files as downloaded", source="CBS", atol=0.02)


def test_cbs_chapters_add_up(files):
    path = files / "cbs/Doodsoorzaken.csv"
    chapters = sv.read_cbs(path, causes=True)
    assert chapters["cause"].nunique() == 18 and chapters["deaths"].notna().all()
    assert chapters.groupby(["year", "sex", "age"])["deaths"].sum().tolist() == sv.read_cbs(path)["deaths"].tolist()
    yearly = sv.read_table(files / "cbs/Doodsoorzaken_totaal_geslacht_leeftijd.csv")["2019"].fillna(0).tolist()
    ours = chapters.query("year == 2019").groupby("cause", sort=False)["deaths"].sum().tolist()
    assert ours == [yearly[0], yearly[1] + yearly[2], *yearly[3:]]


def test_wonder_gives_the_published_rates(files):
    with pytest.warns(sv.DataWarning, match="88 rows of unknown age"):
        counts = sv.read_wonder(files / "wonder/export_deaths_race_gender_age_year.txt")
    ours = sv.direct_rate(counts, "us2000", by=["year", "sex", "race"])
    for name in ("export_age_adjusted_deaths_race_gender_year_se.txt", "export_population_estimates.txt"):
        theirs = sv.read_wonder(files / "wonder" / name)["age_adjusted_rate"]
        agrees(ours["estimate"], theirs, what="Direct rates from the files as downloaded", source="WONDER", atol=0.07)


def test_wonder_suppressed_counts_stop_a_life_table(files):
    with pytest.warns(sv.DataWarning, match="unknown age"), pytest.warns(sv.DataWarning, match="from age 85"):
        counts = sv.read_wonder(files / "wonder/1999-cancer.txt")
    assert set(counts["year"]) == {1999} and counts.query("age >= 85")["exposure"].isna().all()
    with pytest.raises(sv.DataError, match="suppressed"):
        sv.life_table(counts, by=["sex", "hispanic_origin", "race"])


def test_eurostat_layouts(files):
    new = sv.read_eurostat(files / "eurostat/estat_demo_mlexpec.tsv", both_sexes=True)
    assert new.query("geo == 'NL' and year == 2019 and sex == 'T' and age in (0, 65)")["value"].tolist() == [82.2, 20.3]
    old = sv.read_eurostat(files / "eurostat/demo_mlexpec_old_layout.tsv")
    both = old.merge(new, on=["year", "sex", "geo", "age"]).query("geo == 'NL' and 1990 <= year <= 2010")
    assert len(both) == 21 * 2 * 86 and (both["value_x"] == both["value_y"]).all()
    assert set(sv.read_eurostat(files / "eurostat/estat_demo_magec_excerpt.tsv")["age"]) == {"Y_OPEN"}


def test_eurostat_population_adds_up_and_gives_the_published_life_expectancy(files, tmp_path):
    population = files / "eurostat/estat_demo_pjangroup_filtered_en.csv"
    totals = sv.read_table(population).query("age == 'TOTAL'").set_index(["geo", "TIME_PERIOD"])["OBS_VALUE"]
    assert sv.read_eurostat(population).groupby(["geo", "year"])["value"].sum().to_dict() == totals.to_dict()
    merged = sv.read_table(files / "eurostat/pop_deaths_eurostats_2011_2023.csv").query("country == 'Netherlands'")
    deaths = merged.rename(columns={"age_group_5": "age", "year": "TIME_PERIOD", "deaths": "OBS_VALUE"})
    deaths[["age", "TIME_PERIOD", "OBS_VALUE"]].assign(sex="T", geo="NL").to_csv(tmp_path / "d.csv", index=False)
    counts = sv.read_eurostat(tmp_path / "d.csv", population)
    ours = sv.life_table(counts, by=["year", "sex"], a0=0.5).life_expectancy([0, 65]).query("year == 2019")["estimate"]
    agrees(ours, [82.2, 20.3], what="Life expectancy from the files as downloaded", source="Eurostat", atol=0.1)


@pytest.mark.parametrize(
    ("reader", "name", "message"),
    [
        (sv.read_cbs, "cbs/Levensverwachting.csv", "no column of all deaths"),
        (sv.read_cbs, "cbs/Doodsoorzaken_totaal_geslacht_leeftijd.csv", "no column of ages"),
        (sv.read_eurostat, "eurostat/pop_deaths_eurostats_2011_2023.csv", "not a Eurostat.*read_table"),
    ],
)
def test_other_tables_of_a_publisher_are_refused_with_the_reason(files, reader, name, message):
    with pytest.raises(sv.DataError, match=message):
        reader(files / name)


def test_plain_files_are_read_as_pandas_reads_them(shared):
    paths = [*shared.glob("data/*.csv"), *shared.glob("files/[dps]*/*.csv")]
    assert len(paths) > 20
    for path in paths:
        pd.testing.assert_frame_equal(sv.read_table(path), pd.read_csv(path), check_dtype=False)


def test_wonder_single_years_and_months(files):
    with pytest.warns(sv.DataWarning, match="unknown age"), pytest.warns(sv.DataWarning, match="age 85, where 4.%"):
        single = sv.read_wonder(files / "wonder/single_years_women_2015_2019.csv")
    assert single["age"].tolist() == list(range(101))
    assert single["exposure"].notna().sum() == 85
    with pytest.warns(sv.DataWarning, match="unknown age"), pytest.warns(sv.DataWarning, match="part of a month"):
        monthly = sv.read_wonder(files / "wonder/by_month_2018_2022.txt")
    assert len(monthly) == 49 * 22
    assert monthly.query("year == 2022")["deaths"].sum() == 14_495  # the export's own total


@pytest.mark.filterwarnings("ignore:.*open age group")
def test_hmd_cohorts_that_died_out(files):
    rates = sv.read_hmd(files / "hmd/DNK.cMx_1x1.txt").query("1835 <= year <= 1912")
    theirs = sv.read_hmd(files / "hmd/DNK.E0coh.txt").query("year <= 1912")
    ours = sv.life_table(rates, by=["year", "sex"], convention="hmd").life_expectancy(0)
    agrees(ours["estimate"], theirs["ex"], what="Cohort life expectancy, Denmark", source="HMD", atol=0.1)
