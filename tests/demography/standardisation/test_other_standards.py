"""Totals without ages, strata without ages, standards pooled within a year or of the rest, and means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survmodels as sv
from tests.agreement import agrees, covers
from tests.demography.areas.simulated import areas
from tests.demography.synthetic import estimates

NUMBERS = ["estimate", "se", "lower", "upper"]


def test_an_smr_from_the_total_alone(men):
    turkish, dutch = (men[men["group"] == name] for name in ("turkish", "dutch"))
    found = sv.smr(turkish.drop(columns="deaths"), dutch, observed=835)
    agrees(
        found["estimate"], 1.616, what="SMR from 835 deaths in all", source="CBS report on standardisation", atol=5e-4
    )
    pd.testing.assert_frame_equal(found, sv.smr(turkish, dutch))
    unknown = turkish.assign(deaths=np.nan)
    pd.testing.assert_frame_equal(sv.indirect_rate(unknown, dutch, observed=835), sv.indirect_rate(turkish, dutch))


def test_totals_by_population(men):
    dutch, totals = men[men["group"] == "dutch"], men.groupby("group")["deaths"].sum()[::-1]
    for observed in (totals, totals.to_dict(), totals.reset_index()):
        found = sv.smr(men.drop(columns="deaths"), dutch, by="group", observed=observed)
        pd.testing.assert_frame_equal(found, sv.smr(men, dutch, by="group"))
    for observed, message in [(835, "one number"), ({"dutch": 5}, "turkish.*no total"), ("deaths", "number of deaths")]:
        with pytest.raises(sv.DataError, match=message):
            sv.smr(men, dutch, by="group", observed=observed)
    with pytest.raises(sv.DataError, match="need deaths by age"):
        sv.smr(men, "pooled", by="group", observed=totals)
    with pytest.raises(sv.DataError, match="negative"):
        sv.smr(dutch, dutch, observed=-1)


@pytest.mark.parametrize("function", [sv.direct_rate, sv.cmf, sv.smr, sv.indirect_rate])
def test_strata_in_the_place_of_ages(men, function):
    schooled = men.assign(school="level " + men["age"].astype(str)).drop(columns="age")
    for theirs, ours in [("pooled", "pooled"), (men[men["group"] == "dutch"], schooled[schooled["group"] == "dutch"])]:
        found = function(schooled, ours, by="group", strata="school", age=None)
        pd.testing.assert_frame_equal(found, function(men, theirs, by="group"))
    with pytest.raises(sv.DataError, match="pass age=None"):
        function(schooled, "pooled", by="group", strata="school")
    with pytest.raises(sv.DataError, match="one row for each stratum"):
        function(men, "pooled", by="group", age=None)


@pytest.fixture
def years():
    counts = areas(6, 1e5, tilt=0.3).counts
    return counts.assign(
        year=2000 + counts["area"] // 3, area=counts["area"] % 3, exposure=counts["exposure"] * np.linspace(1, 2, 120)
    )


@pytest.mark.parametrize(
    "function", [sv.direct_rate, sv.cmf, sv.smr, sv.indirect_rate, lambda *a, **k: sv.rate_test(*a, **k).table]
)
def test_a_standard_pooled_within_each_year(years, function):
    apart = pd.concat([function(rows, "pooled", by=["year", "area"]) for _, rows in years.groupby("year")])
    found = function(years, "pooled", by=["year", "area"], pooled_within="year")
    pd.testing.assert_frame_equal(found, apart.reset_index(drop=True))
    pd.testing.assert_frame_equal(found, function(years, "pooled", by=["year", "area"], pooled_within=iter(["year"])))


@pytest.mark.parametrize("function", [sv.cmf, sv.smr])
def test_one_against_the_rest(years, function):
    first = years[years["year"] == 2000]
    others = first[first["area"] > 0].groupby("age", as_index=False)[["deaths", "exposure"]].sum()
    found, fixed = function(years, "rest", by=["year", "area"], pooled_within="year"), function(first[:20], others)
    assert found["estimate"][0] == pytest.approx(fixed["estimate"][0]) and found["se"][0] > 1.1 * fixed["se"][0]
    two = {"area": ["a", "b"], "age": ["0+"] * 2, "deaths": [12, 30], "exposure": [1000, 5000]}
    share = stats.binomtest(12, 42).proportion_ci()
    exact = function(two, "rest", by="area", method="exact" if function is sv.smr else "gamma").iloc[0]
    theirs = [5 * p / (1 - p) for p in share]
    agrees(
        exact[["lower", "upper"]], theirs, what="One population against the rest", source="scipy binomtest", rtol=1e-8
    )


def test_pooling_that_cannot_be(years):
    by = ["year", "area"]
    for call, message in [
        (lambda: sv.direct_rate(years, "rest", by=by), "would not compare"),
        (lambda: sv.indirect_rate(years, "rest", by=by), "would not compare"),
        (lambda: sv.smr(years[:20], "rest"), "two populations"),
        (lambda: sv.smr(years, "rest", by=by, reference={"area": 0}), "different standards"),
        (lambda: sv.cmf(years, "pooled", by=by, pooled_within="year", reference={"year": 2000}), "different standards"),
        (lambda: sv.direct_rate(years, "esp2013", by=by, pooled_within="year"), "belongs to the standard 'pooled'"),
        (lambda: sv.smr(years, "pooled", by=by, pooled_within="sex"), "not in by="),
    ]:
        with pytest.raises(sv.DataError, match=message):
            call()


def workers(size, runs=1, seed=0):
    """In trade 0 a quarter are schooled and in trade 1 most; schooling adds 10 to the wage, and trade 1 adds 2."""
    rng, trade = np.random.default_rng(seed), np.tile(np.repeat([0, 1], size), runs)
    school = np.tile(np.r_[np.arange(size) < size / 4, np.arange(size) < size * 0.75], runs).astype(int)
    wage = 20 + 10 * school + 2 * trade + rng.normal(size=len(trade)) * (2 + 4 * school)
    return pd.DataFrame({"run": np.repeat(range(runs), 2 * size), "trade": trade, "school": school, "wage": wage})


WAGES = {"outcome": "wage", "strata": "school", "by": "trade"}


def test_a_mean_has_its_own_variance():
    people = workers(40)
    cells = people.groupby(["trade", "school"])["wage"].agg(wage="mean", s="std", people="size").reset_index()
    found = sv.standardised_mean(people, {"school": [0, 1], "n": [70, 30]}, **WAGES)
    weights = np.array([0.7, 0.3])
    np.testing.assert_allclose(found["estimate"], cells["wage"].to_numpy().reshape(2, 2) @ weights)
    np.testing.assert_allclose(
        found["se"] ** 2, (cells["s"] ** 2 / cells["people"]).to_numpy().reshape(2, 2) @ weights**2
    )
    shifted = sv.standardised_mean(people.assign(wage=people["wage"] + 1000), {"school": [0, 1], "n": [7, 3]}, **WAGES)
    np.testing.assert_allclose(shifted["se"], found["se"])  # a Poisson variance would grow with the level
    for kind in ("direct", "indirect"):
        summed = sv.standardised_mean(cells, "pooled", **WAGES, n="people", sd="s", kind=kind)
        pd.testing.assert_frame_equal(summed, sv.standardised_mean(people, "pooled", **WAGES, kind=kind))
        pd.testing.assert_frame_equal(
            summed, sv.standardised_mean(people, people.drop(columns="trade"), **WAGES, kind=kind)
        )
    expected = people.groupby("school")["wage"].transform("mean").groupby(people["trade"]).sum()
    np.testing.assert_allclose(
        summed["estimate"], people.groupby("trade")["wage"].sum() / expected * people["wage"].mean()
    )


def test_two_means_in_one_stratum_are_welchs_test():
    people = workers(9).assign(school=0)
    found = sv.standardised_mean(people, "pooled", **WAGES, reference={"trade": 0})
    test = stats.ttest_ind(people["wage"][9:], people["wage"][:9], equal_var=False)
    theirs = [*test.confidence_interval(), test.pvalue]
    agrees(
        found.loc[1, ["lower", "upper", "pvalue"]],
        theirs,
        what="Standardised means",
        source="scipy's Welch test",
        rtol=1e-9,
    )
    assert found.loc[0, NUMBERS].tolist() == [0, 0, 0, 0]


def test_means_that_cannot_be():
    people = workers(8)
    lacking = people[(people["trade"] == 1) | (people["school"] == 0)]
    for data, standard, options, message in [
        (lacking, "pooled", {}, "trade=0.*have nobody here"),
        (people, {"school": [0], "n": [5]}, {}, "standard has nobody with school=1"),
        (people, {"school": [0, 1], "share": [0.6, 0.4]}, {}, "no column of their sizes"),
        (people, "esp2013", {}, "'pooled', or a table"),
        (people, "pooled", {"n": "run"}, "both n= and sd="),
        (people.drop_duplicates(["trade", "school"]), "pooled", {}, "No stratum has two people"),
        (people.assign(wage=people["wage"] - 28), "pooled", {"kind": "indirect"}, "not positive"),
    ]:
        with pytest.raises(sv.DataError, match=message):
            sv.standardised_mean(data, standard, **WAGES, **options)
    with pytest.warns(sv.DataWarning, match="skipped"):
        assert np.isnan(estimates(sv.standardised_mean(lacking, "pooled", **WAGES, errors="skip"))).tolist() == [1, 0]


@pytest.mark.long
def test_coverage_of_means():
    people, options = workers(20, 4000), WAGES | {"by": ["run", "trade"], "pooled_within": "run"}
    for what, more, truth in [
        ("Standardised mean", {}, 27),
        ("Difference of standardised means", {"reference": {"trade": 0}}, 2),
        ("Ratio of standardised means", {"reference": {"trade": 0}, "contrast": "ratio"}, 27 / 25),
    ]:
        found = sv.standardised_mean(people, "pooled", **options, **more)[1::2]
        covers((found["lower"] < truth) & (truth < found["upper"]), what=what, setting="20 people in two strata")
    standard = {"school": [0, 1], "n": [1, 1], "wage": [20, 30]}
    found = sv.standardised_mean(people, standard, **options | {"pooled_within": None}, kind="indirect")[::2]
    covers((found["lower"] < 25) & (found["upper"] > 25), what="Indirect mean", setting="20 people in two strata")


@pytest.mark.long
@pytest.mark.parametrize("function", [sv.cmf, sv.smr])
def test_coverage_against_the_rest(function):
    counts = areas(8000, 20_000, level=0).counts
    counts = counts.assign(run=counts["area"] // 2, exposure=counts["exposure"] / np.where(counts["area"] % 2, 1, 1.3))
    found = function(counts, "rest", by=["run", "area"], pooled_within="run")[::2]
    what = f"{function.__name__.upper()} against the rest"
    covers((found["lower"] < 1.3) & (found["upper"] > 1.3), what=what, setting="two populations of about 200 deaths")
