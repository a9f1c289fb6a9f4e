"""The short cuts of a large Cox fit change no answer, no refusal and no warning.

The yardstick is the way of small fits, which the other tests hold against R: from 0, and on to full precision.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survmodels as sv
from survmodels.models.cox import estimator

ROWS = 201_000
PLAIN = "Surv(entry, exit, died) ~ x + smokes"


@cache
def people():
    rng = np.random.default_rng(3)
    x, smokes, entry = rng.normal(size=ROWS), rng.random(ROWS) < 0.3, rng.uniform(50, 80, ROWS).round(1)
    life = np.log1p(0.1 * rng.exponential(size=ROWS) / np.exp(-10.5 + 0.7 * x + smokes + 0.1 * entry)) / 0.1
    years, place = np.ceil(np.minimum(life, 10) * 50) / 50, np.arange(ROWS)
    return pd.DataFrame(
        {
            "entry": entry,
            "exit": entry + years,
            "years": years,
            "died": life < 10,
            "cause": (life < 10) * rng.integers(1, 3, ROWS),
            "x": x,
            "smokes": smokes,
            "born": 2000 - entry,
            "near": x + 1e-4 * rng.normal(size=ROWS),
            "alternate": place % 2,
            "region": place % 6,
            "pair": place // 2,
            "w": rng.lognormal(0, 0.5, ROWS),
        }
    )


def outcome(formula, data, model=sv.CoxPH, fit=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.from_formula(formula, data, **options).fit(**fit or {})
    return res, [str(warning.message) for warning in caught]


@pytest.fixture
def both_ways(monkeypatch):
    def fits(*arguments, **options):
        quick, warned = outcome(*arguments, **options)
        with monkeypatch.context() as patch:
            patch.setattr(estimator, "_LARGE", np.inf)
            plain, expected = outcome(*arguments, **options)
        assert warned == expected
        assert quick.converged == plain.converged
        return quick, plain

    return fits


def assert_same(quick, plain):
    assert_allclose((quick.params - plain.params) / plain.bse, 0, atol=1e-6)
    assert_allclose(quick.bse, plain.bse, rtol=1e-6)
    assert_allclose(quick.llf, plain.llf, rtol=1e-12)


def steps(res):
    return res.mle_retvals["iterations"]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (PLAIN, {}),
        (PLAIN, {"ties": "breslow", "prob_weights": "w"}),
        ("Surv(np.ceil(years), died) ~ x + smokes + entry", {}),
        (PLAIN + " + strata(region)", {}),
        ("Surv(entry, exit, died) ~ smokes + offset(0.7 * x)", {}),
        (PLAIN + " + alternate", {}),
        (PLAIN + " + born", {}),
        (PLAIN + " + near", {}),
    ],
    ids=["entry", "weights", "whole years", "strata", "offset", "rows in turn", "far from 0", "nearly collinear"],
)
def test_the_same_answer_in_fewer_steps(both_ways, formula, options):
    quick, plain = both_ways(formula, people(), **options)
    assert_same(quick, plain)
    assert steps(quick) < steps(plain)
    assert_allclose(quick.global_tests()["statistic"], plain.global_tests()["statistic"], rtol=1e-5)


def test_what_has_no_sketch(both_ways):
    assert_same(*both_ways("Surv(years, died) ~ x + smokes + strata(pair)", people()))
    assert_same(*both_ways("Surv(years, cause) ~ x + smokes", people(), model=sv.FineGray, cause=1))
    assert_same(*both_ways("Surv(years, died) ~ 1", people()))


@pytest.mark.parametrize("value", [40, 999])
def test_one_extreme_row_that_the_sketch_may_miss(both_ways, value):
    data = people().copy()
    data.loc[data.index[~data["died"]][100], "x"] = value
    quick, plain = both_ways(PLAIN, data)
    assert plain.converged
    assert_same(quick, plain)


@pytest.mark.parametrize("count", [3, 3_000])
def test_a_group_without_deaths_is_reported(both_ways, count):
    data = people().assign(spared=lambda d: d.index.isin(d.index[~d["died"]][:count]))
    quick, _ = both_ways(PLAIN + " + spared", data)
    assert not quick.converged


@pytest.mark.parametrize("maxiter", [0, 1])
def test_a_few_steps_are_taken_from_zero(both_ways, maxiter):
    quick, plain = both_ways(PLAIN, people(), fit={"maxiter": maxiter})
    assert_allclose(quick.params, plain.params, atol=1e-10)


def test_refusals():
    with pytest.raises(sv.DataError, match="'alternate' cannot be estimated"):
        sv.CoxPH.from_formula(PLAIN + " + alternate + strata(region)", people())
    young = people().query("entry < 70").assign(died=lambda d: d["died"] & (d["exit"] <= 70), old=0)
    spells = [young.assign(exit=young["exit"].clip(upper=70)), people().query("entry >= 70").assign(old=1)]
    with pytest.raises(sv.DataError, match="'old' cannot be estimated"):
        sv.CoxPH.from_formula(PLAIN + " + old", pd.concat(spells))
    with pytest.raises(sv.DataError, match="offset is too large"):
        sv.CoxPH.from_formula(PLAIN + " + offset(huge)", people().assign(huge=lambda d: 1e4 * (d.index == 7)))
