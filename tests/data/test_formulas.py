"""Formulas against patsy, and the places where a formula could mean something else than its writer thinks."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import survmodels as sv
from tests.agreement import agrees
from tests.cohorts import FOLLOW_UP, cohort

DATA = cohort(200).assign(
    k=lambda d: d.site % 3,
    high=lambda d: d.x > 0,
    grade=lambda d: pd.Categorical(d.arm, ["c", "a", "b"], ordered=True),
    born=lambda d: pd.Timestamp("1930-01-01") + pd.to_timedelta(100 * d.site, "D"),
)


def model(right, data=DATA):
    return sv.ExponentialPH.from_formula(f"{FOLLOW_UP} ~ {right}", data)


@pytest.mark.parametrize(
    "right",
    [
        "0 + arm",
        "arm * x",
        "arm:x",
        "arm / x",
        "arm:C(k)",
        "0 + arm:high",
        "(arm + x + high) ** 2",
        "grade",
        "I(grade > 'c')",
        "I(arm > 'a')",
        "C(arm, Sum)",
        "C(arm, Sum(omit='a'))",
        "C(arm, Helmert)",
        "C(arm, Diff)",
        "C(k, Poly)",
        "C(arm, Treatment('b'))",
        "C(arm, levels=['c', 'b', 'a'])",
        "C(arm, [[1, 0], [0, 1], [-1, -1]])",
        "center(np.exp(x)):arm",
        "standardize(x, ddof=1) + I(center(x) ** 2)",
        "bs(x, df=5)",
        "bs(site, df=5)",
        "bs(x, knots=[0], degree=1)",
        "0 + bs(x, df=4, include_intercept=True)",
        "0 + cr(x, df=4)",
        "0 + cr(site, df=4, lower_bound=2, upper_bound=20)",
        "cr(site, df=3, constraints='center')",
        "0 + cc(x, df=4)",
        "cc(x, df=3, constraints='center')",
        "te(x, site)",
        "te(bs(x, df=3), bs(site, df=3))",
        "0 + te(cr(x, df=3), cr(site, df=3))",
        "te(cr(x, df=3), cr(site, df=3), constraints='center')",
        "np.where(x > 0, 'high', 'low')",
        "np.column_stack([x, x ** 2])",
        "arm.str.upper()",
        "arm.map({'a': 1, 'b': 2, 'c': 2})",
        "arm.map({'a': 1, 'b': 2, 'c': 4})",
        "born.dt.year",
    ],
)
def test_designs_are_patsys(right):
    ours, theirs = model(right), patsy.dmatrix(right, DATA.astype({"arm": object}), return_type="dataframe")
    assert ours.exog_names == list(theirs.columns)
    agrees(ours.exog, theirs, what="Design matrices", source="patsy", atol=1e-10)
    res = ours.fit()
    assert_allclose(res.predict(DATA.iloc[[7, 3]]), (theirs @ res.params).iloc[[7, 3]])


@pytest.mark.parametrize("spline", ["cr(x, df=4)", "cc(x, df=4)", "bs(x, df=4, include_intercept=True)"])
def test_a_basis_that_sums_to_one_gives_way_to_the_intercept(spline):
    assert_allclose(model(spline).fit().predict(), model(f"0 + {spline}").fit().predict())


def test_cox_codes_a_category_alike_with_and_without_an_intercept():
    first, second = (sv.CoxPH.from_formula(f"{FOLLOW_UP} ~ {right}", DATA).fit() for right in ("arm", "0 + arm"))
    pd.testing.assert_series_equal(first.params, second.params)


@pytest.mark.parametrize(
    ("name", "code"),
    [(name, name) for name in ("C", "I", "Q", "np", "cut", "strata", "offset", "center", "Sum", "Surv", "abs", "é")]
    + [(name, f"Q({name!r})") for name in ("my x", "a.b", "it's", "a~b", "lambda", "µg", 5)]
    + [("µg", "µg")],
)
def test_odd_column_names(name, code):
    res = model(f"{code} + C(arm) + I(np.exp(center({code})))", DATA.rename(columns={"x": name})).fit()
    plain = model("x + C(arm) + I(np.exp(center(x)))").fit()
    assert_allclose(res.params, plain.params)
    assert_allclose(res.survival(9, by={name: [1]})["estimate"], plain.survival(9, by={"x": [1]})["estimate"])


def test_cut():
    res = model("0 + cut(site, [5, 12.5])")
    assert [name.rpartition("[")[2] for name in res.exog_names] == ["<5]", "5-12.5]", ">=12.5]"]
    assert_allclose(res.exog.T, [DATA.site < 5, DATA.site.between(5, 12), DATA.site > 12])
    assert_allclose(model("cut(site, [-np.inf, 5, np.inf], right=True)").exog[:, 1], DATA.site > 5)
    with pytest.raises(sv.DataError, match="increasing"):
        model("cut(site, [9, 5])")


def test_years_between():
    days = (365.25 * DATA.exit).round()
    data, formula = (
        DATA.assign(left=DATA.born + pd.to_timedelta(days, "D")),
        "Surv(years_between(born, left), died) ~ x",
    )
    for born in (data.born, data.born.dt.date, data.born.astype(str), data.born.dt.tz_localize("UTC")):
        assert_allclose(sv.ExponentialPH.from_formula(formula, data.assign(born=born)).endog, days / 365.25)
    with pytest.raises(sv.DataError, match="day and month"):
        sv.ExponentialPH.from_formula(formula, data.assign(born=data.born.dt.strftime("%d/%m/%Y")))
    with pytest.raises(sv.DataError, match="years_between"):
        sv.ExponentialPH.from_formula("Surv(left - born, died) ~ x", data)


def test_the_callers_variables_are_taken_as_they_were():
    breaks, x, square = [0.0], "hidden by the column", np.square  # noqa: F841
    res = sv.ExponentialPH.from_formula(f"{FOLLOW_UP} ~ cut(x, breaks) + square(x)", DATA).fit()
    breaks[0] = 1.0
    assert_allclose(res.predict(DATA), model("high + I(x ** 2)").fit().predict())


def test_a_column_of_the_callers_stays_with_its_rows():
    data = DATA.assign(exit=DATA.exit.where(DATA.site > 2))
    for outside in (DATA.x.to_numpy(), DATA.x[::-1]):  # noqa: B007
        res = sv.ExponentialPH.from_formula(f"{FOLLOW_UP} ~ outside", data).fit()
        assert_allclose(res.params, model("x", data).fit().params)


@pytest.mark.parametrize(
    "code",
    [
        "I(x - x.mean())",
        "x.rank()",
        "pd.qcut(x, 3)",
        "I(x > x.median())",
        "I(x > x.quantile(0.9))",
        "np.minimum(x, x.quantile(0.95))",
        "np.maximum(x, x.quantile(0.02))",
    ],
)
def test_code_that_looks_at_other_rows_is_refused_on_new_ones(code):
    with pytest.raises(sv.DataError, match="other rows"):
        model(code).fit().survival(9, by={"x": [0, 3]})


def right_or_refused(ask, expected, words):
    try:
        found = ask()
    except sv.DataError as error:
        assert words in str(error)
    else:
        assert_allclose(found, expected, rtol=1e-7)


def test_an_average_does_not_move_the_mean_in_a_formula():
    res = model("I(site - site.mean())").fit()
    right_or_refused(lambda: res.survival(9), model("site").fit().survival(9), "other rows")


@pytest.mark.parametrize(
    "left", ["Surv(exit, death.notna())", "Surv(death.fillna(exit), died)", "Surv(np.fmin(death, exit), died)"]
)
def test_survivors_with_a_blank_time_of_death_are_not_lost(left):
    data = DATA.assign(death=DATA.exit.where(DATA.died == 1))
    expected = [np.log(DATA.died.sum() / DATA.exit.sum())]
    right_or_refused(lambda: sv.ExponentialPH.from_formula(f"{left} ~ 1", data).fit().params, expected, "death")


@pytest.mark.parametrize(("dtype", "unit"), [("int8", 5), ("uint8", 10), ("Int16", 1000), ("int64", 10**9)])
def test_whole_numbers_do_not_overflow(dtype, unit):
    data = DATA.assign(n=(DATA.site * unit).astype(dtype))
    assert_allclose(model("I(n ** 2 - 10)", data).exog[:, 1], (DATA.site * float(unit)) ** 2 - 10)


def test_a_caret_is_no_silent_exclusive_or():
    right_or_refused(lambda: model("I(site ^ 2)").exog[:, 1], DATA.site**2, "**")


def test_numbers_given_as_text_in_a_question():
    res = model("I(k == 1)").fit()
    right_or_refused(lambda: res.predict({"k": ["1", "2"]}), res.predict({"k": [1, 2]}), "'k'")


def test_strata_match_whole_numbers_held_as_floats():
    res = sv.CoxPH.from_formula(f"{FOLLOW_UP} ~ x + strata(high, k)", DATA).fit()
    whole, floating = (res.survival(70, {"x": [0], "high": [True], "k": [k]}) for k in (1, 1.0))
    assert_allclose(floating["estimate"], whole["estimate"])


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("sit", "'site'"),
        ("log(exit)", "np.log"),
        ("np.log(x)", "not a number"),
        ("x +", "cannot be read"),
        ("my x", "Q\\("),
        ("x:strata(arm)", "interaction"),
        ("offset(arm)", "numbers"),
        ("born", "years_between"),
    ],
)
def test_bad_formulas(right, words):
    with pytest.raises(sv.DataError, match=words):
        model(right)
