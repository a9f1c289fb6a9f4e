from io import BytesIO, StringIO

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.io import samples
from tests.io.samples import CBS, EUROSTAT_DEATHS, EUROSTAT_POPULATION, HMD_DEATHS, HMD_EXPOSURES, WONDER


def hmd(*texts, **options):
    return sv.read_hmd(*map(StringIO, texts), **options)


def eurostat(*texts, **options):
    return sv.read_eurostat(*map(StringIO, texts), **options)


def rows(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def test_hmd_pair():
    table = hmd(HMD_DEATHS, HMD_EXPOSURES)
    assert list(table) == ["year", "sex", "age", "deaths", "exposure"]
    assert rows(table.iloc[[0, 1, -1]]) == [
        [2018, "F", 0, 30.5, 9900.25],
        [2018, "F", 1, 6, 40000],
        [2019, "M", 5, 9400, 710000],
    ]
    assert set(hmd(HMD_DEATHS, HMD_EXPOSURES, both_sexes=True)["sex"]) == {"F", "M", "T"}


def test_hmd_alone():
    assert rows(hmd(HMD_DEATHS.replace("30.50", ".")).iloc[:1]) == [[2018, "F", 0, None]]
    assert list(hmd(HMD_DEATHS.replace("Deaths", "Death rates"))) == ["year", "sex", "age", "mx"]
    spans = hmd(HMD_DEATHS.replace("2018", "2010-2014").replace("2019", "2015-2019"))
    assert rows(spans[["year", "last_year"]].drop_duplicates()) == [[2010, 2014], [2015, 2019]]
    life = (
        "Utopia, Life tables (period 1x1), Males\n\nYear Age mx qx ax lx dx Lx Tx ex\n2019 0+ .02 1 50 10 10 500 500 50"
    )
    assert rows(hmd(life)[["sex", "lx", "Lx"]]) == [["M", 10, 500]]
    assert rows(hmd("Utopia, Births (1-year)\n\nYear Female Male Total\n2019 5 6 11")) == [
        [2019, "F", 5],
        [2019, "M", 6],
    ]


def test_hmd_saved_from_a_spreadsheet():
    title, body = HMD_DEATHS.split("\n", 1)
    saved = title + "\n" + "\n".join(";".join(line.split()).replace(".", ",") for line in body.splitlines())
    pd.testing.assert_frame_equal(hmd(saved), hmd(HMD_DEATHS))


def test_hmd_change_of_territory():
    population = "Utopia, Population size\n\nYear Age Female Male Total\n" + "".join(
        f"{year} {age} {size} {size} {2 * size}\n"
        for year, size in {"2018": 100, "2019-": 110, "2019+": 500, "2020": 520}.items()
        for age in ("0", "1-4", "5+")
    )
    with pytest.warns(sv.DataWarning, match="territory changed in 2019"):
        assert hmd(population).groupby("year")["population"].max().to_dict() == {2018: 100, 2019: 500, 2020: 520}
    with pytest.warns(sv.DataWarning, match="mean population"):
        assert hmd(HMD_DEATHS, population).groupby("year")["exposure"].max().to_dict() == {2018: 105, 2019: 510}


def test_hmd_lexis_triangles_are_added_up():
    text = "Utopia, {} (Lexis triangle)\n\nYear Age Cohort Female Male\n2019 0 2019 1 2\n2019 0 2018 3 4\n2019 1+ . 5 6"
    assert hmd(text.format("Deaths"), text.format("Exposure to risk"))["deaths"].tolist() == [4, 5, 6, 6]


def test_hmd_files_must_match():
    for second, message in [
        (HMD_DEATHS, "holds 'deaths'. Swap"),
        (HMD_EXPOSURES.replace("Utopia", "Erewhon"), "Utopia by period.*Erewhon"),
        (HMD_EXPOSURES.replace("period", "cohort"), "by cohort"),
        (HMD_EXPOSURES.replace("1-4", "1-5").replace("5+", "6+"), "differ in their age groups"),
        (HMD_EXPOSURES.replace("  201", "  191"), "No year has both"),
        (HMD_EXPOSURES + HMD_EXPOSURES.splitlines()[-1], "more than one row for year 2019"),
        (CBS, "not an HMD file"),
    ]:
        with pytest.raises(sv.DataError, match=message):
            hmd(HMD_DEATHS, second)
    with pytest.warns(sv.DataWarning, match="01 Jan 2024.*01 Jan 2025"):
        hmd(HMD_DEATHS, HMD_EXPOSURES.replace("2024", "2025"))
    with pytest.warns(sv.DataWarning, match=r"Left out 1 year \(2019\)"):
        assert set(hmd(HMD_DEATHS, HMD_EXPOSURES.split("  2019")[0])["year"]) == {2018}


@pytest.mark.parametrize("text", [CBS, samples.CBS_LABELS], ids=["codes", "labels"])
def test_cbs(text):
    assert rows(sv.read_cbs(StringIO(text))) == [
        [2019, "F", 90, 16000, 70000],
        [2019, "F", 95, 6500, 19000],
        [2019, "M", 90, 7000, 30000],
        [2019, "M", 95, 2000, 5000],
    ]
    causes = sv.read_cbs(StringIO(text), causes=True).query("sex == 'M' and age == 90")
    assert rows(causes[["cause", "deaths", "exposure"]]) == [
        ["Nieuwvormingen", 1100, 30000],
        ["Zwangerschap, bevalling en kraambed", 0, 30000],
        ["COVID-19", 0, 30000],
        ["Overige doodsoorzaken", 5900, 30000],
    ]


@pytest.mark.parametrize("cell", [".", ""])
def test_cbs_unknown_count_is_not_zero(cell):
    causes = sv.read_cbs(StringIO(CBS.replace(";1100;", f";{cell};")), causes=True)
    assert causes.loc[causes["deaths"].isna(), "cause"].tolist() == ["Nieuwvormingen", "Overige doodsoorzaken"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (";1100;", ";8000;", "do not add up to all deaths on line 5"),
        ("71900", "99123", "age code 99123"),
        ("2019JJ00", "2019KW01", "calendar year.*2019KW01"),
        ("GemiddeldeBevolking", "Anders", "no column of mean population"),
        (";7000;", ";-7000;", "cannot hold '-7000'"),
    ],
)
def test_cbs_faults(old, new, message):
    with pytest.raises(sv.DataError, match=message):
        sv.read_cbs(StringIO(CBS.replace(old, new)), causes=True)


@pytest.mark.parametrize("text", [WONDER, WONDER.replace("\t", ",")], ids=["tabs", "commas"])
def test_wonder(text):
    table = sv.read_wonder(StringIO(text))
    assert list(table) == ["year", "sex", "age", "deaths", "exposure"]
    assert rows(table.iloc[:3]) == [[2019, "F", 0, 12, 3000], [2019, "F", 1, 0, 12000], [2019, "F", 5, 2100, 170000]]


def test_wonder_suppressed_and_unknown():
    unknown = '\t"Male"\t"M"\t"Not Stated"\t"NS"\t14\tNot Applicable\tNot Applicable\n"Total"\t\t'
    text = WONDER.replace("\t11\t", "\tSuppressed\t").replace('"Total"\t\t', unknown)
    with pytest.warns(sv.DataWarning, match="1 row of unknown age.*14 deaths"):
        np.testing.assert_array_equal(sv.read_wonder(StringIO(text))["deaths"], [12, 0, 2100, 25, np.nan, 2300])


def test_a_hidden_row_stays_visible_as_a_gap():
    text = "\n".join(line for line in WONDER.replace(": True", ": False").splitlines() if "\t11\t" not in line)
    with pytest.warns(sv.DataWarning, match="Show Suppressed: False"):
        table = sv.read_wonder(StringIO(text))
    assert table["age"].tolist() == ["<1", "1-4", "5+", "<1", "5+"]


def test_eurostat_pair_shares_the_finest_groups():
    assert rows(eurostat(EUROSTAT_DEATHS, EUROSTAT_POPULATION)) == [
        [2019, "F", "NL", 0, 34, 17500],
        [2019, "F", "NL", 2, 6, 9100],
        [2019, "F", "NL", 3, 960, 81000],
    ]


def test_eurostat_open_group_moves_with_the_year():
    deaths = samples.eurostat(
        {"F,Y_LT1,RO": (3, 4), "F,Y1,RO": (2, ":"), "F,Y_OPEN,RO": (5, 9), "F,TOTAL,RO": (10, 13)}
    )
    sizes = {"F,Y_LT1,RO": [100] * 3, "F,Y1,RO": [200] * 3, "F,Y_OPEN,RO": [400] * 3, "F,TOTAL,RO": [700] * 3}
    table = eurostat(deaths, samples.eurostat(sizes, (2019, 2020, 2021)))
    assert rows(table.iloc[2:, 3:]) == [[2, 5, 400], [0, 4, 100], [1, 9, 600]]
    assert eurostat(deaths)["age"].tolist() == [0, 1, 2, 0, 1]


def test_eurostat_open_group_is_checked():
    with pytest.warns(sv.DataWarning, match="do not add up to TOTAL"):
        assert np.isnan(eurostat(EUROSTAT_DEATHS.replace("1000", "1500"), EUROSTAT_POPULATION)["deaths"].iloc[-1])
    with pytest.warns(sv.DataWarning, match="include TOTAL"):
        eurostat(EUROSTAT_DEATHS.replace("1000", ":"), EUROSTAT_POPULATION)


def test_eurostat_alone_has_flags_and_no_subtotals():
    assert rows(eurostat(EUROSTAT_DEATHS).query("year == 2019")[["age", "value", "flag"]]) == [
        [0, 30, ""],
        [1, 4, "b"],
        [2, 6, ""],
        [3, 960, "ep"],
    ]
    assert eurostat(EUROSTAT_POPULATION).groupby("year")["value"].sum().tolist() == [107000, 108200]


@pytest.mark.parametrize("labelled", [False, True])
def test_eurostat_sdmx_is_the_same_table(labelled):
    text = "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    for line in EUROSTAT_POPULATION.splitlines()[1:]:
        keys, *cells = line.split("\t")
        keys = ",".join(f"{key}:Its label" if labelled else key for key in keys.split(","))
        text += "".join(f"ESTAT:X(1.0),01/02/24 23:00:00,{keys},{2019 + i},{cell},\n" for i, cell in enumerate(cells))
    pd.testing.assert_frame_equal(eurostat(text), eurostat(EUROSTAT_POPULATION))


def test_eurostat_files_must_match():
    for first, second, message in [
        (EUROSTAT_DEATHS, EUROSTAT_POPULATION.replace("NL", "FR"), "same countries"),
        (EUROSTAT_DEATHS, EUROSTAT_POPULATION.replace("2020", "2018"), "one more year"),
        (EUROSTAT_DEATHS.replace("NR", "YR"), EUROSTAT_POPULATION, "unit 'YR'"),
        (EUROSTAT_DEATHS.replace("2019", "2019-W01"), EUROSTAT_POPULATION, "not calendar years"),
        (EUROSTAT_POPULATION, EUROSTAT_POPULATION.replace("000 ", " "), "deaths first"),
    ]:
        with pytest.raises(sv.DataError, match=message):
            eurostat(first, second)


def test_every_reader_feeds_life_tables_and_direct_rates():
    standard = {"age": [0], "exposure": [1]}
    oldest = "  2019 {}+ {} {} .\n"
    deaths = HMD_DEATHS.replace("5+", "5-109") + oldest.format(110, ".", 0) + oldest.format(110, 0, 0).replace("9", "8")
    exposures = (
        HMD_EXPOSURES.replace("5+", "5-109") + oldest.format(110, 0, 0) + oldest.format(110, 0, 0).replace("9", "8")
    )
    for counts in (
        hmd(deaths, exposures),
        sv.read_wonder(StringIO(WONDER)),
        eurostat(EUROSTAT_DEATHS, EUROSTAT_POPULATION),
    ):
        sums = counts.groupby(["year", "sex"])[["deaths", "exposure"]].sum()
        crude = sv.direct_rate(counts, standard, by=["year", "sex"], per=1)
        np.testing.assert_allclose(crude["estimate"], sums["deaths"] / sums["exposure"])
        assert sv.life_table(counts, by=["year", "sex"]).life_expectancy(0)["estimate"].between(70, 90).all()


@pytest.mark.parametrize("form", ["{}.000", "{}000.0", "{} 000", "{}.0E+03"])
def test_codes_that_a_spreadsheet_formatted_as_numbers(form):
    text = CBS.replace(";22000;", f";{form.format(22)};").replace(";3000;", f";{form.format(3)};")
    pd.testing.assert_frame_equal(sv.read_cbs(StringIO(text)), sv.read_cbs(StringIO(CBS)))


@pytest.mark.parametrize("sep", [";", ","])
def test_eurostat_saved_from_a_spreadsheet(sep):
    pd.testing.assert_frame_equal(eurostat(EUROSTAT_DEATHS.replace("\t", sep)), eurostat(EUROSTAT_DEATHS))


def test_cbs_chosen_chapters():
    for causes in (["Nieuwvormingen"], "nieuwvormingen"):
        table = sv.read_cbs(StringIO(CBS), causes=causes).query("sex == 'M' and age == 90")
        assert rows(table[["cause", "deaths"]]) == [["Nieuwvormingen", 1100], ["Overige doodsoorzaken", 5900]]
    for causes, message in ((["Longkanker"], "main chapters"), ("no", "True"), ("Aangeboren afwijkingen", "no column")):
        with pytest.raises(sv.DataError, match=message):
            sv.read_cbs(StringIO(CBS), causes=causes)


@pytest.mark.parametrize(
    ("read", "text"), [(sv.read_hmd, HMD_DEATHS), (sv.read_cbs, CBS), (sv.read_eurostat, EUROSTAT_DEATHS)]
)
@pytest.mark.parametrize("value", ["False", "F", ["F", "M"]])
def test_both_sexes_is_yes_or_no(read, text, value):
    with pytest.raises(sv.DataError, match="True or False"):
        read(StringIO(text), both_sexes=value)


def test_both_sexes_that_the_file_lacks():
    with pytest.warns(sv.DataWarning, match="adds nothing"):
        assert set(eurostat(EUROSTAT_DEATHS, EUROSTAT_POPULATION, both_sexes=True)["sex"]) == {"F"}


def test_one_eurostat_file_twice():
    with pytest.raises(sv.DataError, match="same numbers"):
        eurostat(EUROSTAT_POPULATION, EUROSTAT_POPULATION)


def test_months_lie_within_years():
    months = ["2020,2020,Nov. 2020,2020/11", "2020,2020,Dec. 2020,2020/12", "2021,2021,Jan. 2021,2021/01"]
    lines = [f",{month},{age},30" for month in months for age in ("0-64 years,0-64", "65+ years,65+")]
    head, foot = "Notes,Year,Year Code,Month,Month Code,Age Groups,Age Groups Code,Deaths", "Show Suppressed: False"
    assert len(sv.read_wonder(StringIO("\n".join([head, *lines, "---", foot])))) == 6
    with pytest.warns(sv.DataWarning, match="no row"):
        sv.read_wonder(StringIO("\n".join([head, *lines[1:], "---", foot])))


def test_wonder_infants_are_exposed_for_part_of_a_year():
    head = "Notes,Infant Age Groups,Infant Age Groups Code,Deaths,Population\n"
    groups = ",< 1 day,1d,40,36525\n,1-6 days,1-6d,12,36525\n,7-27 days,7-27d,14,36525\n,28-364 days,28-364d,30,36525"
    with pytest.warns(sv.DataWarning, match="live births"):
        table = sv.read_wonder(StringIO(head + groups))
    assert table["exposure"].tolist() == pytest.approx([100, 600, 2100, 33725])


def test_hmd_cohort_rates_in_a_life_table():
    ages = [*range(110), "110+"]
    text = "Utopia, Death rates (cohort 1x1)\n\nYear Age Female Male Total\n"
    for year, last in ((1900, 104), (1925, 96)):
        rates = [0.1, *(5e-5 * np.exp(0.095 * np.arange(1, last))), *["."] * (111 - last)]
        text += "".join(f"{year} {age} {m} {m} {m}\n" for age, m in zip(ages, rates, strict=True))
    rates = hmd(text).query("sex == 'F'")
    extinct = sv.life_table(rates.query("year == 1900"), convention="hmd")
    assert extinct.table["qx"].iloc[0] == pytest.approx(0.1 / (1 + 0.55 * 0.1))
    with pytest.warns(sv.DataWarning, match="year=1925.*not died out at age 96"):
        sv.life_table(rates, by="year", convention="hmd")


def test_cbs_thousands_that_read_as_decimals():
    with pytest.warns(sv.DataWarning, match="not whole"):
        sv.read_cbs(StringIO(samples.CBS_LABELS.replace(";200;", ";200.0;")), causes=True)


def test_labels_with_a_full_stop():
    typed = WONDER.replace('"Female"', '"Female."').replace('"Total"', '"Total."')
    pd.testing.assert_frame_equal(sv.read_wonder(StringIO(typed)), sv.read_wonder(StringIO(WONDER)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    for read, text in [
        (sv.read_hmd, HMD_DEATHS.replace("Utopia", "Utopi\u00eb")),
        (sv.read_cbs, samples.CBS_LABELS),
        (sv.read_wonder, WONDER),
        (sv.read_eurostat, EUROSTAT_DEATHS),
    ]:
        saved = BytesIO(text.replace("\n", ending).encode(encoding))
        pd.testing.assert_frame_equal(read(saved), read(StringIO(text)))
