import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survmodels as sv
from tests.agreement import agrees, covers

LIMITS = ["estimate", "lower", "upper"]
INDIRECT = ("exact", "byar", "normal", "log")
METHODS = [
    *((sv.direct_rate, m) for m in ("gamma", "dobson", "normal", "log")),
    *((sv.cmf, m) for m in ("log", "normal", "gamma")),
    *((f, m) for f in (sv.smr, sv.indirect_rate) for m in INDIRECT),
]
FUNCTIONS = [sv.direct_rate, sv.cmf, sv.smr, sv.indirect_rate]


def test_agrees_with_r(areas, standard, r):
    before = areas.copy()
    ours = sv.direct_rate(areas, standard, by="area", per=1)
    agrees(ours[LIMITS], r["gamma"], what="Direct rate, gamma interval", source="R epitools", rtol=1e-9)
    note = {"what": "SMR, ratios of SMRs and rates by age, exact", "source": "R poisson.test", "rtol": 1e-9}
    agrees(sv.smr(areas, standard, by="area")[[*LIMITS, "pvalue"]], r["smr"], **note)
    ratio = sv.smr(areas, standard, by="area", reference={"area": "b"})
    agrees(ratio[LIMITS][::2], r["smr_ratio"][::2], **note)
    assert ratio.loc[1, [*LIMITS, "se"]].tolist() == [1, 1, 1, 0]
    pd.testing.assert_frame_equal(areas, before)


def test_two_populations_on_paper():
    table = {"town": list("aabb"), "age": [0, 50] * 2, "deaths": [4, 16, 9, 36], "exposure": [100, 100, 300, 100]}
    weights = {"age": [0, 50], "exposure": [1, 1]}
    options = {"by": "town", "per": 100, "reference": {"town": "a"}}
    # The rates are 10 and 19.5, with variances 5 and 9.25.
    gap = sv.direct_rate(table, weights, **options).iloc[1]
    assert [gap["estimate"], gap["se"] ** 2, gap["pvalue"]] == pytest.approx([9.5, 14.25, 0.011849], rel=1e-4)
    ratio = sv.direct_rate(table, weights, contrast="ratio", method="log", **options).iloc[1]
    assert [ratio["estimate"], ratio["upper"]] == pytest.approx(
        [1.95, 1.95 * np.exp(1.959964 * (0.05 + 9.25 / 19.5**2) ** 0.5)]
    )
    binomial = sv.direct_rate(table, weights, by="town", per=100, method="normal", variance="binomial")
    assert binomial["se"][0] ** 2 == pytest.approx(4 * 0.96 / 4 + 16 * 0.84 / 4)


@pytest.mark.parametrize(("function", "method"), METHODS)
def test_no_deaths(areas, standard, function, method):
    areas.loc[areas["area"] == "a", "deaths"] = 0
    row = function(areas, standard, by="area", method=method).iloc[0]
    assert row["estimate"] == row["lower"] == 0 < row["upper"] < np.inf
    for contrast, same in (("ratio", 1), ("difference", 0)):
        row = function(areas, standard, by="area", method=method, reference={"area": "b"}, contrast=contrast).iloc[0]
        assert row["lower"] <= row["estimate"] < min(same, row["upper"]) and 0 < row["pvalue"] < 1


@pytest.mark.parametrize(("function", "method"), [pair for pair in METHODS if pair[0] in (sv.cmf, sv.smr)])
@pytest.mark.parametrize("reference", [None, {"area": "b"}])
def test_the_interval_touches_1_at_the_pvalue(areas, standard, function, method, reference):
    for row in (0, 2):
        options = {"by": "area", "method": method, "reference": reference}
        alpha = function(areas, standard, **options)["pvalue"][row]
        if alpha < 1:
            limits = function(areas, standard, alpha=alpha, **options).loc[row, ["lower", "upper"]].astype(float)
            assert np.abs(limits - 1).min() < 1e-9


def test_coverage_for_thousands_of_areas_in_one_call(standard):
    rng, runs = np.random.default_rng(1), 4000
    exposure = np.array([9000.0, 14000, 8800, 3100, 900])
    rates = (standard["deaths"] / standard["exposure"]).to_numpy()
    table = pd.DataFrame({"run": np.repeat(np.arange(runs), 10), "side": np.tile(np.repeat([0, 1], 5), runs)})
    table = table.assign(age=np.tile(standard["age"], 2 * runs), exposure=np.tile(exposure, 2 * runs))
    table["deaths"] = rng.poisson(np.tile(exposure * rates, 2 * runs) * (1 + 0.3 * table["side"]))
    crude = 1e5 * standard["deaths"].sum() / standard["exposure"].sum()
    for function, method in METHODS[:11]:
        rate = function is sv.direct_rate
        for reference, truth in ((None, 1.3 * crude if rate else 1.3), ({"side": 0}, 0.3 * crude if rate else 1.3)):
            out = function(table, standard, by=["run", "side"], method=method, reference=reference)[1::2]
            what = f"{function.__name__}, {'two populations' if reference else 'one population'}"
            covers((out["lower"] < truth) & (truth < out["upper"]), what=what, setting=f"{method}, about 300 deaths")


@given(st.lists(st.tuples(st.integers(1, 50), st.floats(10, 1e6), st.floats(10, 1e6)), min_size=1), st.floats(0.2, 5))
@pytest.mark.filterwarnings("ignore:.*too high to be deaths per person-year")
def test_a_constant_ratio_is_found_by_both_methods(cells, ratio):
    standard = pd.DataFrame(cells, columns=["deaths", "exposure", "own"]).reset_index(names="age")
    own = standard.assign(deaths=ratio * standard.eval("own * deaths / exposure"), exposure=standard["own"])
    assert [f(own, standard)["estimate"][0] for f in (sv.cmf, sv.smr)] == pytest.approx([ratio, ratio])
    assert sv.direct_rate(own, standard)["estimate"][0] == pytest.approx(sv.indirect_rate(own, standard)["estimate"][0])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_finer_groups_are_summed(areas, standard, function):
    def joined(table, *merges):
        keys = [name for name in ("area", "age") if name in table]
        return table.replace({"age": dict(merges)}).groupby(keys, as_index=False).sum()

    young, old = (20, 0), (80, 65)
    coarse = function(joined(areas, young, old), joined(standard, young, old), by="area")
    pd.testing.assert_frame_equal(function(joined(areas, young), joined(standard, old), by="area"), coarse)
    with pytest.raises(sv.DataError, match="ages 20-64.*nesting"):
        function(areas.replace({"age": {45: 40}}), standard, by="area")


def test_the_standard_is_cut_to_the_ages_of_the_data():
    table = {"age": ["60-64", "65-69"], "deaths": [10, 20], "exposure": [1000, 1000]}
    assert sv.direct_rate(table, "esp2013")["estimate"][0] == pytest.approx((6000 * 1000 + 5500 * 2000) / 11500)
    with pytest.warns(sv.DataWarning, match="65.*read as open"):
        sv.direct_rate(table | {"age": [60, 65]}, "esp2013")
    with pytest.raises(sv.DataError, match="cuts through"):
        sv.direct_rate(table | {"age": ["62-64", "65-69"]}, "esp2013")
    rates = {"age": ["60-64", "65-69"], "mx": [0.01, 0.01]}
    assert sv.smr(table | {"age": ["62-64", "65-66"]}, rates)["expected"][0] == 20
    with pytest.raises(sv.DataError, match="standard only"):
        sv.smr(table | {"age": ["60-64", "65+"]}, rates)
    with pytest.raises(sv.DataError, match="finer"):
        sv.smr({"age": ["60-69"], "deaths": [1], "exposure": [9]}, rates)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_strata_act_like_further_age_groups(areas, standard, function):
    def by_sex(table, factor):
        return pd.concat([table.assign(sex="F"), table.assign(sex="M", deaths=table["deaths"] * factor)])

    def in_a_row(table):
        return table.assign(age=table["age"] + 85 * (table["sex"] == "M"))

    own, nation = by_sex(areas, 2), by_sex(standard, 1.5)
    ours = function(own, nation, by="area", strata="sex")
    pd.testing.assert_frame_equal(ours, function(in_a_row(own), in_a_row(nation), by="area"))
    men = function(own, nation, by=["sex", "area"])[3:].drop(columns="sex").reset_index(drop=True)
    pd.testing.assert_frame_equal(men, function(own[own["sex"] == "M"], nation[nation["sex"] == "M"], by="area"))
    with pytest.raises(sv.DataError, match="no rows for these"):
        function(own, nation.replace({"M": "men"}), by=["sex", "area"])


def test_pooled_standard_causes_and_column_names(areas):
    pooled = areas.groupby("age", as_index=False)[["deaths", "exposure"]].sum()
    causes = pd.concat(
        [areas.assign(why=why, deaths=areas["deaths"] * share) for why, share in (("x", 0.25), ("y", 0.75))]
    )
    renamed = causes.rename(columns={"age": "band", "deaths": "d", "exposure": "n"}).convert_dtypes()
    for function in FUNCTIONS:
        plain = function(areas, pooled, by="area")
        pd.testing.assert_frame_equal(function(areas, "pooled", by="area"), plain)
        ours = function(renamed, pooled, by="area", age="band", deaths="d", exposure="n", cause="why")
        np.testing.assert_allclose(ours[LIMITS], plain[LIMITS])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_faulty_groups_are_refused_or_skipped(areas, standard, function):
    faulty = areas.assign(deaths=areas["deaths"].mask(areas.index == 2))
    with pytest.raises(sv.DataError, match="area='a'.*suppressed"):
        function(faulty, standard, by="area")
    with pytest.warns(sv.DataWarning, match="1 of 3") as caught:
        out = function(faulty, standard, by="area", errors="skip")
    assert len(caught) == 1 and out.iloc[0, 1:].isna().all()
    pd.testing.assert_frame_equal(out[1:], function(areas, standard, by="area")[1:])
    with pytest.warns(sv.DataWarning, match="1 of 3"):
        assert (
            function(faulty, standard, by="area", errors="skip", reference={"area": "a"})[LIMITS].isna().all(axis=None)
        )
    for chosen in (standard, "pooled"):
        with pytest.warns(sv.DataWarning, match="3 of 3"):
            assert function(areas.assign(deaths=-1), chosen, by="area", errors="skip")["estimate"].isna().all()


def test_direct_rates_must_cover_the_same_ages(areas, standard):
    with pytest.raises(sv.DataError, match="area='a'.*would not compare"):
        sv.direct_rate(areas[1:], standard, by="area")
    with pytest.warns(sv.DataWarning) as caught:
        sv.direct_rate(areas[:-1], standard, by="area")
    assert "different age groups" in str(caught[-1].message)
    with pytest.raises(sv.DataError, match="'sex' in the standard have no rows"):
        sv.direct_rate(
            areas.assign(sex="F"), pd.concat([standard.assign(sex=s) for s in "FM"]), by="area", strata="sex"
        )


def test_an_age_group_without_people(areas, standard):
    a = areas[:5].assign(exposure=[0, 520, 310, 90, 25])
    pd.testing.assert_frame_equal(sv.smr(a, standard), sv.smr(a[1:], standard))
    with pytest.warns(sv.DataWarning, match="no exposure in the age groups from 0"):
        pd.testing.assert_frame_equal(sv.direct_rate(a, standard), sv.direct_rate(a[1:], standard))
    with pytest.raises(sv.DataError, match="no rate"):
        sv.smr(standard, a)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"standard": "esp2013"}, "no deaths"),
        ({"standard": "esp2031"}, "Did you mean 'esp2013'"),
        ({"standard": {"age": [0], "deaths": [0], "exposure": [9]}}, "No deaths are expected"),
        ({"standard": {"age": [0], "people": [9]}}, "In the standard"),
        ({"method": "wald"}, "Choose from"),
        ({"variance": "binomial"}, "Poisson"),
        ({"alpha": 95}, "alpha"),
        ({"reference": "a"}, "reference={'area': 'a'}"),
        ({"reference": {"area": "z"}}, "no group 'z'"),
        ({"reference": {"aera": "a"}}, "Did you mean"),
        ({"strata": "area"}, "both"),
        ({"by": None}, "repeats"),
    ],
)
def test_bad_options_are_refused(areas, standard, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.smr(areas, **{"standard": standard, "by": "area"} | options)
