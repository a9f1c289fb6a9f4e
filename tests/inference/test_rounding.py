"""A comparison of two things that are the same by construction is exactly null, and is not tested."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survmodels as sv
from survmodels.inference.contrasts import DIFFERENCE, RATIO
from survmodels.inference.uncertain import Uncertain
from tests.demography.synthetic import DECOMPOSITIONS


@pytest.fixture(scope="module")
def table():
    counts = sv.datasets.load("nl1986_causes")
    counts["exposure"] = 40_000 * np.exp(-((counts["age"] / 75) ** 4))
    counts["deaths"] = np.random.default_rng(1).poisson(counts["mx"] * counts["exposure"])
    return sv.life_table(counts, by="sex", cause="cause")


def assert_null(rows, null=0.0):
    assert len(rows)
    assert_array_equal(rows[["estimate", "lower", "upper"]], null)
    assert_array_equal(rows["se"], 0.0)
    assert rows["pvalue"].isna().all()


@pytest.mark.parametrize("method", DECOMPOSITIONS)
def test_a_table_against_itself(table, method):
    gap = sv.decompose(table, table.multiply_hazard(1.0), method=method)
    for rows in (gap.table, gap.total, gap.effects, gap.by("age"), gap.by("cause")):
        assert_null(rows)


@pytest.mark.parametrize("method", ["pollard", "replacement"])
def test_causes_whose_hazard_was_left_as_it_is(table, method):
    gap = sv.decompose(table, table.multiply_hazard({"cancer": 2}, se={"cancer": 0.1}), at=40, method=method)
    for rows in (gap.table, gap.by("cause")):
        assert_null(rows[rows["cause"].isin(["accidents", "ihd", "other"])])
    assert (gap.by("cause").query("cause == 'cancer'")["pvalue"] < 1e-6).all()


def test_a_tiny_change_is_no_rounding(table):
    tiny, small = (sv.decompose(table, table.multiply_hazard({"cancer": 1 + step})).total for step in (1e-8, 1e-5))
    assert_allclose(1000 * tiny[["estimate", "se"]], small[["estimate", "se"]], rtol=1e-3)


@pytest.mark.parametrize("contrast", [DIFFERENCE, RATIO])
@pytest.mark.parametrize("size", [1e-20, 1.0, 1e20])
def test_rounding_is_judged_by_the_size_of_what_is_compared(contrast, size):
    own, own_se = size * np.array([1 + 1e-15, 1 + 1e-15, 1 + 1e-9]), size * np.array([1e-16, 0.1, 1e-16])
    found = contrast(Uncertain(own, own_se[:, None]), Uncertain(np.full(3, size), [0.0]))
    for value, se in ((found.value, found.se), contrast.of_independent(own, own_se, np.full(3, size), np.zeros(3))):
        assert_array_equal(value == contrast.null, [True, False, False])
        assert_array_equal(se == 0, [True, False, False])


@pytest.mark.filterwarnings("ignore:The estimate is NaN")  # for the cause that is gone, a ratio is 0 over 0
@pytest.mark.parametrize(("contrast", "null"), [("difference", 0.0), ("ratio", 1.0)])
def test_everyone_dies_of_the_only_cause_left(contrast, null):
    rng = np.random.default_rng(1)
    people = {"time": rng.weibull(2, 400), "cause": rng.integers(1, 3, 400), "sex": rng.choice(["F", "M"], 400)}
    fit = sv.CauseSpecific.from_formula("Surv(time, cause) ~ sex", people, model=sv.WeibullPH).fit()
    ever = fit.incidence(np.inf, by="sex", reference={"sex": "F"}, contrast=contrast, eliminate=1)
    assert_null(ever[ever["cause"] == 2], null)
