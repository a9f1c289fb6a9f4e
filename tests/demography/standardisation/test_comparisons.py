"""Tests by age, regression, Kitagawa's split and the pictures."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import agrees

MODELS = ["additive", "logistic", "poisson"]


def test_rate_test_agrees_with_r(areas, standard, r):
    exact, fisher = (sv.rate_test(areas[5:10], standard, method=method) for method in ("exact", "fisher"))
    note = {"what": "Tests of rates by age", "source": "R poisson.test, fisher.test, glm", "rtol": 1e-6}
    agrees(exact.table[["estimate", "lower", "upper", "pvalue"]].assign(f=fisher.table["pvalue"]), r["by_age"], **note)
    agrees(
        [*exact.overall["statistic"], fisher.overall["statistic"][0]],
        [r["equal"], r["constant"], r["fourfold"]],
        **note,
    )
    assert exact.overall["df"].tolist() == [5, 4]
    assert "constant ratio" in repr(exact) and "<table" in exact._repr_html_()


def test_chi_square_on_paper():
    # Equal exposures, 30 against 10 deaths: (30 - 20)^2 / 10.
    one, other = ({"age": ["0+"], "deaths": [d], "exposure": [500]} for d in (30, 10))
    test = sv.rate_test(one, other, method="chi2")
    assert test.overall["statistic"].tolist() == pytest.approx([10, 0])
    assert test.table["pvalue"][0] == pytest.approx(0.0015654, rel=1e-4)


def test_pooled_compares_with_the_others(areas):
    others = areas[5:].groupby("age", as_index=False)[["deaths", "exposure"]].sum()
    ours = sv.rate_test(areas, "pooled", by="area").table[:5].drop(columns="area")
    pd.testing.assert_frame_equal(ours, sv.rate_test(areas[:5], others).table)


@pytest.mark.parametrize("model", MODELS)
def test_regression_agrees_with_glm(areas, r, model):
    options, theirs = {"by": "area", "model": model, "per": 1}, r[model]
    rates, effects = sv.regression_rate(areas, **options), sv.regression_effects(areas, by="area", model=model)
    gap, ratio = (
        sv.regression_rate(areas, reference={"area": "b"}, contrast=c, **options) for c in ("difference", "ratio")
    )
    ours = {
        "rate": rates["estimate"],
        "se": rates["se"],
        "difference_se": gap["se"],
        "log_ratio_se": ratio["se"] / ratio["estimate"],
        "effect": effects["estimate"],
        "effect_se": effects["se"],
    }
    for name, values in ours.items():
        agrees(values, theirs[name], what="Standardisation by regression", source="R glm", rtol=1e-6)


@pytest.mark.parametrize("model", ["logistic", "poisson"])
def test_levels_without_deaths_are_the_limit_of_few(areas, model):
    none = (areas["area"] == "a") | (areas["age"] == 0)
    exact, near = (
        sv.regression_rate(areas.assign(deaths=areas["deaths"].mask(none, few)), by="area", model=model)
        for few in (0, 1e-5)
    )
    np.testing.assert_allclose(exact[["estimate", "se"]][1:], near[["estimate", "se"]][1:], rtol=1e-5)
    assert exact["estimate"][0] == exact["lower"][0] == 0 < exact["upper"][0] < np.inf
    with pytest.warns(sv.DataWarning, match="area='a'.*no deaths"):
        effects = sv.regression_effects(areas.assign(deaths=areas["deaths"].mask(none, 0)), by="area", model=model)
    assert effects["level"][np.isinf(effects["estimate"])].tolist() == ["0-19", "a"]


def test_a_population_that_expects_no_deaths_has_no_upper_limit():
    table = {"area": list("aabb"), "age": [0, 50] * 2, "deaths": [0, 3, 0, 0], "exposure": [50, 50, 50, 0]}
    with pytest.warns(sv.DataWarning, match="upper limit is infinite"):
        assert sv.regression_rate(table, by="area", model="poisson")["upper"][1] == np.inf


def test_regression_with_strata_recovers_exact_effects(areas):
    table = pd.concat([areas.assign(sex="F"), areas.assign(sex="M", exposure=areas["exposure"][::-1].to_numpy())])
    level = table["area"].map({"a": 1.0, "b": 1.5, "c": 3.0}) * np.where(table["sex"] == "M", 2, 1)
    table["deaths"] = table["exposure"] * level * np.exp(-9 + 0.07 * table["age"])
    options = {"by": "area", "strata": "sex", "model": "poisson"}
    ratios = sv.regression_rate(table, reference={"area": "a"}, contrast="ratio", **options)
    assert ratios["estimate"].tolist() == pytest.approx([1, 1.5, 3])
    assert np.diff(sv.regression_effects(table, **options).query("term == 'sex'")["estimate"]) == pytest.approx(
        np.log(2)
    )


@pytest.mark.parametrize("model", MODELS)
def test_regression_refuses_or_skips(areas, model):
    apart = {"area": ["a", "b"], "age": ["0-49", "50+"], "deaths": [3, 9], "exposure": [100, 100]}
    with pytest.raises(sv.DataError, match="cannot be told apart"):
        sv.regression_rate(apart, by="area", model=model)
    with pytest.warns(sv.DataWarning, match="1 of 3"):
        out = sv.regression_rate(areas.replace({"exposure": {520: -1}}), by="area", model=model, errors="skip")
    rest = sv.regression_rate(areas[5:], by="area", model=model)
    np.testing.assert_allclose(out[["estimate", "se"]], [[np.nan] * 2, *rest[["estimate", "se"]].to_numpy()])


def test_kitagawa_on_paper():
    young = {"age": [0, 65], "deaths": [18, 50], "exposure": [9000, 1000]}
    old = {"age": [0, 65], "deaths": [7, 120], "exposure": [7000, 3000]}
    cells = sv.kitagawa(young, old, per=1000, by_age=True)
    assert cells["estimate"].tolist() == pytest.approx([-0.3, -0.8, -1.1, 9, -2, 7])
    parts = sv.kitagawa(young, old, per=1000)
    assert parts["se"][2] == pytest.approx(np.sqrt(195) / 10)
    assert parts["se"][1] ** 2 == pytest.approx(0.8**2 * (18 / 81 + 7 / 49) + 0.2**2 * (50 + 120 / 9))
    with pytest.raises(sv.DataError, match="different ages"):
        sv.kitagawa(young, old | {"age": [20, 65]})


def test_kitagawa_adds_up_by_group_also_with_an_empty_age(areas):
    later = areas.assign(exposure=areas["exposure"] * (areas["age"] > 0) * (1 + areas["age"] / 50))
    later["deaths"] *= 1.0 * (later["exposure"] > 0)
    parts = sv.kitagawa(areas, later, by="area", per=1).pivot(index="area", columns="part", values="estimate")
    crude = [t.groupby("area")["deaths"].sum() / t.groupby("area")["exposure"].sum() for t in (areas, later)]
    np.testing.assert_allclose(parts["total"], crude[1] - crude[0])
    np.testing.assert_allclose(parts["composition"] + parts["rates"], parts["total"])


def test_the_funnel_names_those_that_the_exact_test_rejects():
    deaths = np.arange(0, 40, 3)
    table = {"area": [f"${d}$" for d in deaths], "age": "0+", "deaths": deaths, "exposure": 1000}
    ratios = sv.smr(table, {"age": ["0+"], "mx": [0.018]}, by="area")
    named = {text.get_text().replace("\\", "") for text in sv.funnel_plot(ratios, alpha=0.05).texts}
    assert named == set(ratios["area"][ratios["pvalue"] < 0.05])
    rates = sv.direct_rate(table, "segi", by="area")
    assert {text.get_text().replace("\\", "") for text in sv.funnel_plot(rates, target=1800, alpha=0.05).texts} == named
    with pytest.raises(sv.DataError, match="reference="):
        sv.funnel_plot(sv.smr(table, "pooled", by="area", reference={"area": "$9$"}))


def test_caterpillar_and_age_plots(areas, standard):
    gaps = sv.direct_rate(areas, standard, by="area", reference={"area": "b"})
    ax = sv.caterpillar_plot(gaps)
    assert [t.get_text() for t in ax.get_yticklabels()] == gaps.sort_values("estimate")["area"].tolist()
    assert ax.lines[0].get_xdata()[0] == 0
    assert sv.caterpillar_plot(sv.smr(areas, standard, by="area")).lines[0].get_xdata()[0] == 1
    ax = sv.rate_test(areas, standard, by="area").plot()
    assert [t.get_text() for t in ax.get_xticklabels()] == ["0-19", "20-44", "45-64", "65-79", "80+"]
