"""Large fits and small ones take short cuts. Each gives what the plain way gives."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survmodels as sv
from survmodels.data.columns import as_categorical
from survmodels.data.followup import leaks
from survmodels.data.partitions import DaskPartitions
from survmodels.likelihoods import efron
from survmodels.likelihoods.rowwise import RowLikelihood

FORMULA = "Surv(entry, exit, died) ~ group + x"


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    x, entry, group = rng.normal(size=n), rng.uniform(60, 80, n), rng.integers(3, size=n)
    life = np.log1p(0.1 * rng.exponential(size=n) / np.exp(-10 + 0.1 * entry + 0.5 * x + 0.3 * group)) / 0.1
    years = np.minimum(life, 10)
    columns = {"entry": entry, "exit": entry + years, "years": years, "died": life < 10, "x": x}
    return pd.DataFrame(columns | {"group": pd.Categorical.from_codes(group, ["a", "b", "c"])})


@pytest.fixture(scope="module")
def large():
    data = people(500_000)
    data["rare"] = data.index % 4999 == 0  # in 11 rows of the subsample
    data["unseen"] = data.index % 5000 == 1  # in none
    return data


def passes(model, monkeypatch):
    """The fit, and how often it evaluated the likelihood on all rows."""
    sizes, evaluate = [], RowLikelihood.evaluate

    def counted(self, params, basis, sample):
        sizes.append(len(sample))
        return evaluate(self, params, basis, sample)

    with monkeypatch.context() as patch:
        patch.setattr(RowLikelihood, "evaluate", counted)
        res = model.fit()
    return res, sizes.count(res.nobs)


@pytest.mark.parametrize(
    ("model", "more", "most"),
    [
        (sv.GompertzPH, "", 2),
        (sv.WeibullPH, "", 3),
        (sv.GompertzPH, " + rare", 6),
        (sv.GompertzPH, " + unseen", 8),
        (sv.LogLogisticAFT, "", 3),
    ],
)
def test_a_subsample_saves_passes_and_costs_no_digit(large, model, more, most, monkeypatch):
    model = model.from_formula(FORMULA + more, large)
    res, count = passes(model, monkeypatch)
    score, cov = model.score(res.params), np.linalg.inv(-np.asarray(model.hessian(res.params)))
    assert count <= most
    assert np.abs(cov @ np.asarray(score) / res.bse).max() < 1e-6
    assert_allclose(res.bse, np.sqrt(np.diag(cov)), rtol=1e-7)
    assert_allclose(res.llf, model.loglike(res.params), rtol=1e-13)


@pytest.mark.parametrize("dying", [1e-9, 1e-4, 0.0099, 0.0101, 1.0])
def test_efrons_sums_are_those_over_each_death(dying):
    counts = np.array([1, 2, 3, 4, 5, 17, 300, 25_000])
    shares = np.r_[np.full(7, dying), 0.0099]
    found = efron.TiedDeaths(counts).sums(np.full(len(counts), 7.0), 7 * shares)
    for sums, count, share in zip(found.T, counts, shares, strict=True):
        f = np.arange(count) / count
        below = 7 - f * 7 * share
        expected = [math.fsum(x) for x in (1 / below, f / below, below**-2, f / below**2, (f / below) ** 2)]
        # Each power of f enters the score and the information times the share that dies, and the two are added.
        on_scale = share ** np.array([0, 1, 0, 1, 2]) / np.repeat([expected[0], expected[2]], [2, 3])
        assert_allclose(sums[:5] * on_scale, expected * on_scale, rtol=0, atol=2e-14)
        assert_allclose(sums[5], math.fsum(np.log(below)), rtol=1e-14)


def test_a_cox_fit_with_many_ties_is_the_same_by_either_sum(large, monkeypatch):
    days = large[:150_000].assign(exit=lambda d: np.ceil(d.exit * 100) / 100)
    used, sums = [], efron._ThreePoints.sums
    monkeypatch.setattr(efron._ThreePoints, "sums", lambda *arguments: used.append(1) or sums(*arguments))
    quick, calls = sv.CoxPH.from_formula(FORMULA, days).fit(), len(used)
    monkeypatch.setattr(efron, "_MANY", np.inf)
    plain = sv.CoxPH.from_formula(FORMULA, days).fit()
    assert 0 < calls == len(used)
    assert_allclose([*quick.params, *quick.bse, quick.llf], [*plain.params, *plain.bse, plain.llf], rtol=1e-12)


def test_plain_columns_on_dask_are_learned_while_they_are_read(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    data = people(600).sort_values("group", ascending=False, ignore_index=True).astype({"group": str})
    data.loc[:199, "x"] = np.nan  # a whole partition goes, and no other has all levels
    collected, collect = [], DaskPartitions.collect
    monkeypatch.setattr(DaskPartitions, "collect", lambda self, work: collected.append(work) or collect(self, work))
    formula = "Surv(entry, exit, died) ~ group + x"
    plain = sv.GompertzPH.from_formula(formula, dd.from_pandas(data, npartitions=4))
    for_plain = len(collected)
    sv.GompertzPH.from_formula(formula.replace("+ x", "+ I(x)"), dd.from_pandas(data, npartitions=4))
    assert len(collected) - for_plain > for_plain
    pd.testing.assert_series_equal(plain.fit().params, sv.GompertzPH.from_formula(formula, data).fit().params)


@pytest.mark.parametrize("late", [[], ["d"], [None], ["".join(["b", "b"])]])
@pytest.mark.parametrize("words", [["bb", "a", "c"], list("zyxwvutsrqponm")])
def test_long_text_is_coded_whatever_comes_late(words, late):
    cells = pd.Series(words * 20_000 + late, dtype=object)
    found, expected = as_categorical(cells), pd.Categorical(cells)
    assert found.categories.tolist() == expected.categories.tolist()
    assert_array_equal(found.codes, expected.codes)


@pytest.mark.parametrize("dtype", [object, "string"])
@pytest.mark.parametrize("late", [[], [None], ["B"]])
def test_short_text_is_coded_as_pandas_does(late, dtype):
    cells = pd.Series(["bb", "a", "c"] * 5 + late, dtype=dtype)
    as_categorical(cells)[0] = "c"  # which must not reach the next caller
    found, expected = as_categorical(cells), pd.Categorical(cells)
    assert found.categories.tolist() == expected.categories.tolist()
    assert_array_equal(found.codes, expected.codes)


def test_a_column_whose_sum_is_not_finite_is_looked_at_cell_by_cell():
    data = people(100)
    with pytest.raises(sv.DataError, match="'x' is infinite or not a number in 2 rows"):
        sv.CoxPH.from_formula(FORMULA, data.assign(x=np.r_[np.inf, -np.inf, data.x[2:]]))
    short = data.assign(x=(data.x + 2000).astype(np.float16))
    found, expected = (sv.CoxPH.from_formula(FORMULA, d).fit() for d in (short, short.astype({"x": float})))
    pd.testing.assert_series_equal(found.params, expected.params)


@pytest.mark.parametrize("stray", [-1, 2, 256])
def test_whole_numbers_are_events_only_as_0_and_1(stray):
    data = people(100)
    with pytest.raises(sv.DataError, match="must be true/false or 1/0"):
        sv.CoxPH.from_formula(FORMULA, data.assign(died=np.r_[stray, data.died[1:]]))


def test_levels_that_are_equal_but_spelt_differently_are_not_mixed_up():
    found = [as_categorical(pd.Series([one, "a"], dtype=object)).categories[0] for one in (1, 1.0, True)]
    assert list(map(type, found)) == [int, float, bool]


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
def test_a_model_does_not_see_later_changes_to_the_table(dtype):
    data = people(200).astype(dict.fromkeys(["entry", "exit", "x"], dtype))
    expected = sv.GompertzPH.from_formula(FORMULA, data.copy()).fit()
    model = sv.GompertzPH.from_formula(FORMULA, data)
    data.loc[:99, ["entry", "exit", "x"]] = [1.0, 2.0, 3.0]
    data.loc[:99, "group"] = "a"
    pd.testing.assert_frame_equal(model.fit().life_expectancy(70, by="group"), expected.life_expectancy(70, by="group"))


def test_fits_of_one_formula_share_nothing_that_a_user_can_change():
    first, second = (sv.CoxPH.from_formula(FORMULA, people(100, seed)).fit() for seed in (0, 1))
    first.params.index.name = "term"
    assert second.params.index.name is None
    assert sv.CoxPH.from_formula(FORMULA, people(100)).fit().params.index.name is None


@pytest.mark.parametrize("dropped", [0, 1])
def test_a_function_in_a_formula_may_change_its_argument(dropped):
    def capped(values):
        values[values > 1] = 1
        return values

    def halved(values):
        values /= 2
        return values

    data = people(300).drop(columns="group")
    data.loc[data.index < dropped, "x"] = np.nan
    before = data.copy()
    found = sv.CoxPH.from_formula("Surv(halved(entry), halved(entry) + years, died) ~ x + capped(x)", data).fit()
    expected = sv.CoxPH.from_formula("Surv(entry / 2, entry / 2 + years, died) ~ x + np.minimum(x, 1)", before).fit()
    assert_allclose(found.params, expected.params)
    pd.testing.assert_frame_equal(data, before)


def test_the_sums_of_many_periods_are_not_all_held_at_once():
    periods = np.arange(1500) % 150 + 1
    model = sv.DiscreteLogit.from_formula("Surv(t, died) ~ 1", {"t": periods, "died": np.arange(1500) < 750})
    tracemalloc.start()
    model.loglike(np.full(150, -3.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 150**3 / 5


def test_sorted_rows_with_tied_times_are_cleared_of_leaks_by_their_first_deaths(monkeypatch):
    searched = []
    monkeypatch.setattr(leaks, "_leaks", lambda rows, values: searched.append(len(values)))
    data = people(300).sort_values("x").assign(entry=lambda d: d.entry.round(), exit=lambda d: d.entry + 1)
    sv.GompertzPH.from_formula(FORMULA, data)
    assert not searched
    sv.GompertzPH.from_formula(FORMULA, data.assign(x=data.exit**2))
    assert searched == [300]
