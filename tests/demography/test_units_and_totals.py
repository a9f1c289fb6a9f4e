"""Rates in the wrong unit, parts that hold one another, answers that are not numbers, and sizes."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.demography.synthetic import all_causes, counts, estimates
from tests.demography.test_open_group import one_warning

TOWN, CITY = (all_causes(counts(size, seed=1)) for size in (2e5, 7e5))
BOTH = TOWN.assign(deaths=TOWN["deaths"] + CITY["deaths"], exposure=TOWN["exposure"] + CITY["exposure"])
RATES = CITY.assign(mx=CITY["deaths"] / CITY["exposure"])[["age", "mx"]]
THOUSANDS = CITY.assign(exposure=CITY["exposure"] / 1000)


def beside(**tables):
    return pd.concat([table.assign(group=name) for name, table in tables.items()], ignore_index=True)


def with_causes(*labels):
    names = dict(zip(["heart", "cancer", "other"], labels, strict=True))
    return counts(factors=(0.01, 1.3, 1)).replace({"cause": names})


@pytest.mark.parametrize(
    "call",
    [
        lambda: sv.smr(TOWN, RATES.assign(mx=RATES["mx"] * 1e5)),
        *(lambda f=f: f(TOWN, THOUSANDS) for f in (sv.smr, sv.cmf, sv.indirect_rate, sv.rate_test, sv.kitagawa)),
        *(lambda f=f: f(THOUSANDS, THOUSANDS) for f in (sv.smr, sv.kitagawa)),
        lambda: sv.direct_rate(THOUSANDS, "esp2013"),
        lambda: sv.regression_rate(beside(a=TOWN, b=THOUSANDS), by="group", model="poisson"),
        lambda: sv.life_table(THOUSANDS, method="constant"),
        lambda: sv.life_table(RATES.assign(mx=RATES["mx"] * 1000)),
        lambda: sv.fit_law(THOUSANDS, ages=(40, 85), cov_type="quasi"),
    ],
)
def test_rates_that_are_not_per_person_year(call):
    one_warning(call, "too high to be deaths per person-year")


def test_a_rare_cause_per_thousand_shows_in_the_expected_deaths():
    rare = TOWN.assign(deaths=TOWN["deaths"] / 500)
    one_warning(lambda: sv.smr(rare, RATES.assign(mx=RATES["mx"] * 2)), "same unit")
    assert estimates(sv.smr(rare, RATES.assign(mx=RATES["mx"] / 500)))[0] == pytest.approx(1, abs=0.1)


def test_probabilities_given_as_rates():
    printed = sv.life_table(CITY).table[["age", "qx"]]
    one_warning(lambda: sv.life_table(printed, mx="qx"), "qx= instead")
    for call in (sv.life_table, lambda rates: sv.smr(TOWN, rates)):
        one_warning(lambda call=call: call(printed.rename(columns={"qx": "mx"})), "probabilities of dying")


@pytest.mark.parametrize("label", ["Total", "Both sexes", "Insgesamt", "Ensemble", "Ambos sexos", "Mannen en vrouwen"])
def test_a_total_among_the_strata_is_refused(label):
    data = beside(F=TOWN, M=CITY, **{label: BOTH})
    for function in (sv.smr, sv.direct_rate, sv.cmf, sv.rate_test, sv.kitagawa):
        with pytest.raises(sv.DataError, match=f"'{label}' is the sum of the others"):
            function(data, data, strata="group")


def test_one_sign_of_a_total_warns():
    rounded = beside(a=TOWN, b=CITY, c=BOTH).round()
    one_warning(lambda: sv.smr(rounded, rounded, strata="group"), "'c' is the sum")
    named = beside(F=TOWN, Total=BOTH)
    one_warning(lambda: sv.smr(named, named, strata="group"), "named as a total")


def test_a_total_among_populations_matters_only_if_they_are_pooled():
    data = beside(north=TOWN, south=CITY, country=BOTH)
    assert estimates(sv.smr(data, BOTH, by="group"))[0] == pytest.approx(1)
    assert len(sv.life_table(data, by="group").life_expectancy()) == 3
    for function in (sv.smr, sv.direct_rate, sv.rate_test):
        one_warning(lambda f=function: f(data, "pooled", by="group"), "'country' is the sum.*pooled")
    one_warning(lambda: sv.regression_rate(data, by="group"), "'country' is the sum")
    half_by_size = beside(north=TOWN, south=CITY, west=all_causes(counts(9e5, seed=2)))
    assert len(sv.smr(half_by_size, "pooled", by="group")) == 3


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (("C00-C97", "C33-C34", "rest"), "'C33-C34' lies inside 'C00-C97'"),
        (("Circulatory (I00\u2013I99)", "Infarction (I21.9, I22)", "rest"), "Infarction.* lies inside"),
        (("A00-B99", "B20-24", "rest"), "lies inside"),
        (("C00-C50", "C40-C97", "rest"), "overlaps"),
        (("Cancer", "Cancer | Lung", "rest"), "lies inside"),
        (("Toutes causes", "a", "b"), "total"),
    ],
)
def test_a_cause_inside_another(labels, message):
    data = with_causes(*labels)
    for call in (sv.life_table, lambda d: sv.direct_rate(d, "esp2013")):
        with pytest.raises((sv.DataWarning, sv.DataError), match=message):  # the suite turns warnings into errors
            call(data)
    assert len(sv.direct_rate(data, "esp2013", by="cause")) == 3


@pytest.mark.parametrize(
    "labels",
    [
        ("C00-C32", "C33-C34", "C35-C97"),
        ("Other cancers (C00-C97)", "C33-C34", "All other causes"),
        ("C00-C97 excl. C50", "C50", "rest"),
        ("C34.0", "C34.1", "COVID-19"),
        ("C33-C34", "C00-C97", "rest"),  # the wider has fewer deaths, so the part was taken out
    ],
)
def test_causes_that_do_not_overlap_are_silent(labels):
    assert estimates(sv.life_table(with_causes(*labels)).cause_probability()).sum() == pytest.approx(1)


def test_a_rounded_total_among_the_causes():
    data = counts(1e8)
    data = pd.concat([data, all_causes(data).assign(cause="x")]).round({"deaths": 0})
    one_warning(lambda: sv.direct_rate(data, "esp2013"), "'x' is the sum")


def test_a_cause_of_which_nobody_dies():
    data = counts()
    table = sv.life_table(data.assign(deaths=data["deaths"].mask((data["cause"] == "cancer") & (data["age"] > 60), 0)))
    for ask in (table.life_expectancy_by_cause, lambda at: table.elimination_gain(at, among="dying")):
        answer = one_warning(lambda ask=ask: ask([0, 70]), "Nobody dies of 'cancer' at the ages counted from 70")
        assert answer["estimate"].isna().tolist() == [False, True, False, False, False, False]


def test_ratios_to_no_deaths():
    data, none = beside(a=TOWN, b=TOWN.assign(deaths=0)), CITY.assign(deaths=CITY["deaths"].mask(CITY["age"] == 80, 0))
    answer = one_warning(lambda: sv.smr(data, CITY, by="group", reference={"group": "b"}), "reference has no deaths")
    assert np.isinf(estimates(answer)[0])
    test = one_warning(lambda: sv.rate_test(TOWN, none), "no deaths at the ages '80-84'")
    assert np.isinf(estimates(test.table)).sum() == 1


def test_sizes_are_refused():
    def rows(n, **columns):
        return pd.DataFrame({"id": np.arange(n), "age": 50, "deaths": 30.0, "exposure": 100.0} | columns)

    fine = sv.life_table(rows(6_000, age=np.linspace(0, 90, 6_000)))
    by_id = sv.life_table(
        pd.concat(rows(3_000, age=age, deaths=rate) for age, rate in ((50, 5e-4), (80, 4e-3))), cause="id"
    )
    for call, what in (
        (lambda: sv.life_table(rows(30_000), cause="id"), "30,000 causes"),
        (lambda: sv.life_table(rows(60_000, age=np.linspace(0, 90, 60_000))), "60,000 age groups"),
        (lambda: sv.smr(rows(3_000, age=np.linspace(0, 90, 3_000)), "pooled", by="id"), "sets of age groups"),
        (by_id.elimination_gain, "3,000 causes in turn"),
        (lambda: fine.survival(50), "derivatives"),
        (lambda: sv.decompose(fine, fine), "derivatives"),
    ):
        with pytest.raises(sv.DataError, match=what):
            call()


ADULTS = pd.DataFrame({"age": [55, 60, 65, 70], "deaths": [60, 90, 150, 900], "exposure": 10_000})


def test_a_standard_of_rates_per_day():
    standard = ADULTS.assign(mx=1.4 * ADULTS["deaths"] / ADULTS["exposure"])[["age", "mx"]]
    assert sv.smr(ADULTS, standard)["estimate"].item() == pytest.approx(1 / 1.4)
    with pytest.warns(sv.DataWarning, match="same unit"):
        sv.smr(ADULTS, standard.assign(mx=standard["mx"] / 365.25))


def test_kitagawa_with_the_old_ages_of_one_table_cut_off():
    with pytest.warns(sv.DataWarning, match="one table, 65, is read as open"):
        sv.kitagawa(ADULTS[:3], ADULTS)
    joined = pd.DataFrame({"age": ["55-59", "60-64", "65+"], "deaths": [60, 90, 1050], "exposure": [1e4, 1e4, 2e4]})
    assert sv.kitagawa(joined, ADULTS)["estimate"].tolist() == pytest.approx([0, 0, 0], abs=1e-9)
