"""Published life tables and decompositions, reproduced through the public interface."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import agrees
from tests.demography.synthetic import estimates

HMD, PRESTON = "Human Mortality Database, United States", "Preston, Heuveline and Guillot (2001)"
PHE, CBS, HARPER = "PHEindicatormethods 2.1.0", "Statistics Netherlands", "Harper, United States 2014 and 2017"


@pytest.mark.parametrize(
    ("cause", "printed"),
    [
        (None, [80.2, 19.1, 6.0, 73.6, 14.3, 4.4]),
        ("ihd", [84.0, 22.9, 9.1, 77.6, 17.5, 6.5]),
        ("cancer", [83.9, 21.4, 7.1, 77.8, 17.3, 5.6]),
        ("accidents", [80.8, 19.4, 6.2, 74.5, 14.4, 4.6]),
    ],
)
def test_rivm_1990(cause, printed):
    table = sv.life_table(
        sv.datasets.load("nl1986_causes" if cause else "nl1986_rates"), by="sex", convention="rivm1990"
    )
    answer = (table.eliminate(cause) if cause else table).life_expectancy([0, 65, 85])
    agrees(estimates(answer), printed, what="Life expectancy with and without a cause", source="RIVM 1990", atol=0.06)
    assert answer[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.fixture(scope="module")
def hmd(shared):
    def read(*names):
        return pd.concat([sv.read_hmd(*(shared / f"files/hmd/USA.{n}.txt" for n in name.split())) for name in names])

    return read


def test_hmd_from_counts_in_all_years(hmd):
    counts, printed = hmd("Deaths_1x1 Exposures_1x1"), hmd("fltper_1x1", "mltper_1x1")
    ours = sv.life_table(counts, by=["year", "sex"], convention="hmd").table
    printed = printed.sort_values(["year", "sex", "age"])
    assert len(ours) == 87 * 2 * 111
    young = ours["age"].to_numpy() < 95  # the source's own fit of the curve is looser in a few years
    agrees(ours["ex"][young], printed["ex"][young], what="Life expectancy below 95, 1933-2019", source=HMD, atol=0.0051)
    agrees(ours["mx"], printed["mx"], what="Kannisto-smoothed death rates", source=HMD, atol=2e-4)
    gaps = np.abs(ours["mx"].to_numpy() - printed["mx"].to_numpy()).reshape(-1, 111).max(axis=1)
    assert np.mean(gaps < 1e-5) > 0.9

    latest = counts[counts["year"] == 2019]
    women = sv.life_table(latest[latest["sex"] == "F"], convention="hmd").life_expectancy([0, 65])
    np.testing.assert_allclose(estimates(women), [81.7151, 21.1979], atol=1e-4)
    raw = sv.life_table(latest, by="sex").life_expectancy(0)
    np.testing.assert_allclose(estimates(raw), [81.7035, 76.5781], atol=1e-4)


@pytest.mark.parametrize(
    ("size", "ax", "recomputed"), [("1x1", None, [81.7158, 76.5919]), ("5x1", "ax", [81.7162, 76.5855])]
)
def test_hmd_from_printed_rates(hmd, size, ax, recomputed):
    printed = hmd(f"fltper_{size}", f"mltper_{size}").query("year == 2019")
    ours = estimates(sv.life_table(printed, by="sex", ax=ax).life_expectancy(0))
    agrees(ours, [81.72, 76.59], what="Life expectancy from printed rates", source=HMD, atol=0.01)
    np.testing.assert_allclose(ours, recomputed, atol=1e-4)


@pytest.mark.parametrize("method", ["keyfitz", "keyfitz-frauenthal"])
def test_abridged_counts_come_near_the_single_year_tables(hmd, method):
    printed = hmd("fltper_5x1", "mltper_5x1").query("age == 0").sort_values(["year", "sex"])
    ours = sv.life_table(hmd("Deaths_5x1 Exposures_5x1"), by=["year", "sex"], convention="hmd", method=method)
    what = "Life expectancy from five-year groups against single years"
    agrees(estimates(ours.life_expectancy(0)), printed["ex"], what=what, source=HMD, atol=0.06)


def test_cbs_2019(shared):
    counts = sv.read_cbs(shared / "files/cbs/Doodsoorzaken.csv", causes=True).query("year == 2019")
    table = sv.life_table(counts, by="sex", cause="cause", ax="midpoint", a0=0.1)
    both = counts.groupby(["age", "cause"], as_index=False, observed=True)[["deaths", "exposure"]].sum()
    ours = [
        *estimates(table.life_expectancy(0)),
        *estimates(sv.life_table(both, ax="midpoint", a0=0.1).life_expectancy(0)),
    ]
    agrees(ours, [83.56, 80.46, 82.05], what="Life expectancy in 2019", source=CBS, atol=0.02)
    np.testing.assert_allclose(ours, [83.549, 80.472, 82.047], atol=1e-3)
    options = [{}, {"ax": "graduated"}, {"ax": "unchanged"}, {"method": "subtract"}]
    gains = [estimates(table.select(sex="M").elimination_gain(0, cause="Nieuwvormingen", **o))[0] for o in options]
    np.testing.assert_allclose(gains, [3.852, 3.874, 3.720, 3.786], atol=1e-3)


def test_eurostat_2019(shared):
    raw = sv.read_table(shared / "files/eurostat/pop_deaths_eurostats_2011_2023.csv").query("country == 'Netherlands'")
    now, later = (raw[raw["year"] == year].set_index("age_group_5") for year in (2019, 2020))
    counts = now.assign(exposure=(now["population"] + later["population"]) / 2).reset_index()
    ours = estimates(sv.life_table(counts, age="age_group_5", a0=0.5).life_expectancy([0, 65]))
    agrees(ours, [82.2, 20.3], what="Life expectancy in 2019", source="Eurostat, Netherlands", atol=0.1)
    np.testing.assert_allclose(ours, [82.179, 20.252], atol=1e-3)


def test_phe_limits(shared):
    counts, printed = (pd.read_csv(shared / f"files/phe/life_expectancy_{n}.csv") for n in ("input", "expected"))
    ours = sv.life_table(counts, age="startage", exposure="pops", convention="phe").life_expectancy(printed["startage"])
    agrees(ours["estimate"], printed["value"], what="Life expectancy", source=PHE, atol=1e-8)
    limits = ours[["lower", "upper"]], printed[["lowercl", "uppercl"]]
    agrees(*limits, what="Limits of life expectancy (Chiang and Silcocks)", source=PHE, atol=1e-5)


@pytest.fixture
def box(shared):
    return lambda name: pd.read_csv(shared / f"files/preston/box{name}.csv")


def test_preston_box_3_1(box):
    given, printed = box("3_1_austria_men_1992_input"), box("3_1_austria_men_1992_expected")
    ours = sv.life_table(given, exposure="population", convention="preston", sex="M", ax="nax_keyfitz_flieger").table
    agrees(ours["ex"], printed["e"], what="Life expectancy, box 3.1", source=PRESTON, atol=5e-4)
    np.testing.assert_allclose(ours[["lx", "dx", "Lx"]], printed[["lx", "d", "L"]], atol=0.51)
    np.testing.assert_allclose(ours["ax"][:-1], printed["a"][:-1], atol=5e-4)


def test_preston_box_3_4(box):
    given = box("3_4_us_women_1935_1995")
    gap = sv.decompose(*(sv.life_table(given, age="Age", mx=f"nm{i}x", convention="preston", sex="F") for i in (1, 2)))
    ours, printed = [*estimates(gap.by("age")), *estimates(gap.total)], [*given["published_contribution"], 15.68]
    agrees(ours, printed, what="Contributions by age, box 3.4", source=PRESTON, atol=0.015)


def test_preston_boxes_4_1_and_4_2(box):
    given, printed = box("4_1_us_women_1991_input"), box("4_1_4_2_us_women_1991_expected")
    given = given.assign(neoplasms=given["deaths_neoplasms"], other=given["deaths_all"] - given["deaths_neoplasms"])
    given = given.melt(["age", "lx", "nax"], ["neoplasms", "other"], "cause", "deaths")
    table = sv.life_table(given, convention="preston")
    share = estimates(table.cause_probability(0))[0]
    agrees(1e5 * share, 21204.543, what="Deaths from a cause in 100,000, box 4.1", source=PRESTON, atol=1e-3)
    np.testing.assert_allclose(table.cause_table.query("cause == 'neoplasms'")["qx"], printed["qi"], atol=5.1e-6)
    without = table.eliminate("neoplasms").table
    np.testing.assert_allclose(without["ax"], printed["ad"], atol=5.1e-4)
    constant = sv.life_table(given, ax="nax", method="constant").eliminate("neoplasms").table
    ours = without["ex"][0], constant["ex"][0]
    agrees(ours, [82.457483, 82.391779], what="Life expectancy without a cause, box 4.2", source=PRESTON, atol=1e-5)
    assert sv.life_table(given, ax="nax").eliminate("neoplasms").table["ex"][0] == pytest.approx(82.4543, abs=1e-4)


def test_preston_box_4_3(box):
    given, causes = box("4_3_india_china_men_1990"), ["CD", "Injuries", "NCD"]

    def table(country):
        rates = {cause: given[f"{country}_nmx"] * given[f"{country}_{cause}"] for cause in causes}
        return sv.life_table(given[["Age"]].assign(**rates).melt("Age", var_name="cause", value_name="mx"), age="Age")

    ours = sv.decompose(table("India"), table("China"))
    printed = given[[f"published_{cause}" for cause in causes]]
    agrees(estimates(ours.table), printed, what="Contributions by age and cause, box 4.3", source=PRESTON, atol=0.12)


def test_all_cells_of_a_published_decomposition(shared):
    folder = shared / "files/decomp"
    counts = pd.read_csv(folder / "usa-decomp-age-cause-2014-2017.csv")
    columns = {"age": "age_label", "deaths": "count", "exposure": "pop", "cause": "cod14"}
    table = sv.life_table(counts, by=["year", "sex", "race"], ax="midpoint", a0=0.1, **columns)
    gap = sv.decompose(table.select(year=2017), table.select(year=2014))
    cells = pd.read_csv(folder / "le-age-cause-decomp-2014-2017.csv").sort_values(["sex", "race", "age", "cod"])
    ages = pd.read_csv(folder / "le-age-decomp-2014-2017.csv").sort_values(["sex", "race", "age"])
    assert len(gap.table) == 1232
    for ours, printed in (
        (gap.table, cells["cont"]),
        (gap.effects, ages.query("age < 12")[["de", "ie"]]),
        (gap.total, ages.query("age == 12")["te"]),
    ):
        agrees(estimates(ours), printed, what="Arriaga's contributions by age and cause", source=HARPER, atol=1e-4)
