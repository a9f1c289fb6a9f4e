"""Quick sums and integrals against slow, plain ones."""

import threading
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate as scipy_integrate

from survmodels.numerics import gram
from survmodels.numerics.blocks import for_each, parallel_map, single_blas, sum_tuples
from survmodels.numerics.gram import gram_and_sums, weighted_gram
from survmodels.numerics.interpolation import condensed
from survmodels.numerics.kernel import kernel_weights
from survmodels.numerics.quadrature import integrate
from survmodels.numerics.ranges import Ranges, weight_below
from survmodels.numerics.ties import count_up_to, distinct_times


@pytest.mark.parametrize("count", [15, 21_000])  # few enough for a full table, and too many
@given(seed=st.integers(0, 999), size=st.integers(1, 20), careful=st.booleans())
def test_ranges_are_a_matrix_of_ones(count, seed, size, careful):
    rng = np.random.default_rng(seed)
    low, high = np.sort(rng.integers(size + 1, size=(2, count)), axis=0)
    covers = (low[:, None] <= np.arange(size)) & (np.arange(size) < high[:, None])
    # Whole numbers, whose sums have no rounding error.
    weights, columns, values = (1.0 * rng.integers(-9, 9, shape) for shape in (count, (count, 2), (size, 2)))
    marked = (high > low) & (rng.random(count) < 0.5)
    ending = marked[:, None] & (np.arange(size) == high[:, None] - 1)
    ranges = Ranges(low, high, size, np.flatnonzero(marked))
    for found, table in zip(ranges.both_totals(weights, columns, careful=careful), (covers, ending), strict=True):
        assert_array_equal(found, table.T * weights @ columns)
    for some in (values, values[:, 0]):
        assert_array_equal(ranges.gathered(some, careful=careful), covers @ some)
        assert_array_equal(ranges.gathered(some, careful=careful, spared=some**2), covers @ some - ending @ some**2)


@pytest.mark.parametrize("count", [150_000, 1_100_000])
@pytest.mark.parametrize("from_zero", [False, True])
def test_long_ranges_are_added_up_in_parts(count, from_zero):
    rng = np.random.default_rng(0)
    low, high = np.sort(rng.integers(6, size=(2, count)), axis=0) * [[not from_zero], [1]]
    weights, columns, marked = 1.0 * rng.integers(9, size=count), np.ones((count, 1)), (high > low) & (high % 2 == 0)
    covering, ending = Ranges(low, high, 5, np.flatnonzero(marked)).both_totals(weights, columns)
    assert_array_equal(covering[:, 0], [weights[(low <= k) & (k < high)].sum() for k in range(5)])
    assert_array_equal(ending[:, 0], [weights[marked & (high == k + 1)].sum() for k in range(5)])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("width", "count"), [(1, 30_000), (4, 10), (4, 6000), (11, 6001), (24, 999), (30, 1500)])
@pytest.mark.parametrize("shift", [0.0, -0.5, -1.0])
@pytest.mark.parametrize("avx512", [False, True])
def test_weighted_products_whatever_the_signs_and_the_layout(monkeypatch, avx512, order, width, count, shift):
    monkeypatch.setattr(gram, "_has_avx512", lambda: avx512)
    rng = np.random.default_rng(0)
    x, weights = np.array(rng.normal(size=(width, count)), order=order), rng.random(count) + shift
    assert_allclose(weighted_gram(x, weights), np.einsum("in,n,jn->ij", x, weights, x), atol=1e-9)
    assert_allclose(weighted_gram(x, shift), shift * x @ x.T, atol=1e-9)


@pytest.mark.parametrize(("width", "count"), [(0, 5), (1, 250_000), (4, 10), (11, 47_001), (30, 9_000)])
@pytest.mark.parametrize("avx512", [False, True])
def test_products_with_further_sums_in_any_number_of_pieces(monkeypatch, avx512, width, count):
    monkeypatch.setattr(gram, "_has_avx512", lambda: avx512)
    rng = np.random.default_rng(0)
    x, (weights, other) = 1.0 * rng.integers(-9, 9, (width, count + 3))[:, 3:], 1.0 * rng.integers(-9, 9, (2, count))
    products, sums = gram_and_sums(np.hstack([x, x])[:, :count], weights, [other, 2.0])
    assert_array_equal(products, np.einsum("in,n,jn->ij", x, weights, x))
    assert_array_equal(sums, [x @ other, 2 * x.sum(axis=1)])


def test_careful_sums_keep_small_terms_beside_huge_ones():
    ranges, sizes = Ranges(np.arange(3), np.arange(3) + 1, 3), np.array([1e-30, 1e30, 1e-30])
    assert_allclose(ranges.totals(sizes, np.ones((3, 1)), careful=True)[:, 0], sizes)
    assert_allclose(ranges.gathered(sizes, careful=True), sizes)


@given(seed=st.integers(0, 999), top=st.integers(1, 40))
def test_weight_below(seed, top):
    rng = np.random.default_rng(seed)
    ranks, weights, bound = rng.integers(top, size=25), rng.random(25), rng.integers(top + 3, size=10)
    start, stop = np.sort(rng.integers(26, size=(2, 10)), axis=0)
    inside = (start[:, None] <= np.arange(25)) & (np.arange(25) < stop[:, None])
    expected = [(inside & test(ranks, bound[:, None])) @ weights for test in (np.less, np.equal)]
    assert_allclose(weight_below(ranks, weights, start, stop, bound), expected, atol=1e-12)


@pytest.mark.parametrize(("count", "digits"), [(100, 1), (30_000, 1), (30_000, 12)])
def test_counting_takes_any_of_its_routes(count, digits):
    edges, values = np.arange(10.0), np.random.default_rng(0).uniform(-1, 11, count).round(digits)
    assert_array_equal(count_up_to(edges, values - 1e-12, 1e-10), (edges <= values[:, None]).sum(axis=1))


def test_counting_among_crowded_edges():
    rng = np.random.default_rng(0)
    edges = np.sort(rng.lognormal(0, 3, 500))
    values = np.r_[rng.lognormal(0, 4, 30_000), edges]
    assert_array_equal(count_up_to(edges, values), np.searchsorted(edges, values, "right"))


@pytest.mark.parametrize("copies", [1, 10_000])
def test_tied_times_stand_as_their_first(copies):
    times = np.append(np.tile([1.0, 0.1 + 0.2, 1.0], copies), [2.0, 0.3])
    assert_array_equal(distinct_times(times, 1e-10), [0.3, 1.0, 2.0])


@pytest.mark.parametrize("hazard", [1e-4, 1.0, 1e3])
def test_condensed_points_keep_sums_of_survival(hazard):
    rng = np.random.default_rng(0)
    points, groups, amounts = 3 * rng.normal(size=2000), rng.integers(3, size=2000), rng.random((2000, 2))

    def total(points, groups, amounts):
        return np.exp(-hazard * (1 + groups) * np.exp(points)) @ amounts

    assert_allclose(total(*condensed(points, groups, amounts)), total(points, groups, amounts), rtol=1e-11)


@pytest.mark.parametrize(
    ("function", "length", "unbounded", "expected"),
    [
        (np.cos, 1.0, False, np.sin(1)),
        (lambda t: t**-0.5, 4.0, False, 4.0),
        (lambda t: np.exp(-1e4 * t), 10.0, False, 1e-4),
        (lambda t: np.exp(-t / 50), 1.0, True, 50.0),
        (lambda t: (1 + t) ** -1.5, 1.0, True, 2.0),
    ],
)
def test_integrals(function, length, unbounded, expected):
    total, unsettled = integrate(
        summing(function), np.zeros(1), np.array([length]), np.zeros((1, 1)), unbounded=unbounded
    )
    assert total.item() == pytest.approx(expected, rel=1e-9) and not len(unsettled)


def summing(function):
    return lambda _, t, weights: (function(t)[None] @ weights, np.abs(function(t))[None] @ weights)


def test_an_integral_without_a_limit_does_not_settle():
    _, unsettled = integrate(summing(lambda t: 1 / (1 + t)), np.zeros(1), np.ones(1), np.zeros((1, 1)), unbounded=True)
    assert unsettled.tolist() == [0]


@pytest.mark.parametrize("at", [0, 0.7, 5, 9.5, 10])
def test_the_kernel_keeps_a_straight_line_up_to_the_ends(at):
    smoothed = scipy_integrate.quad(
        lambda t: kernel_weights(at, np.array(t), 2, 0, 10) * (3 + t), max(at - 2, 0), min(at + 2, 10)
    )
    assert smoothed[0] == pytest.approx(3 + at)


def test_sums_do_not_depend_on_the_number_of_threads(monkeypatch):
    blocks, sums = list(np.random.default_rng(0).normal(size=(20, 100))), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SURVMODELS_THREADS", threads)
        sums.append(sum_tuples(parallel_map(lambda block: (block.sum(), block @ block), blocks)))
    assert sums[0] == sums[1]
    assert_allclose(sums[0], [np.sum(blocks), np.square(blocks).sum()])


@pytest.mark.parametrize("last", [1, 0])
def test_threads_are_kept_within_a_fit_and_none_outlives_it(last, monkeypatch):
    monkeypatch.setenv("SURVMODELS_THREADS", "2")
    used, both = set(), threading.Barrier(2)

    def meet(_):
        both.wait(timeout=60)
        return threading.current_thread()

    with suppress(ZeroDivisionError), single_blas():
        for _ in range(5):
            with single_blas():
                used.update(for_each(meet, range(2)))
        for_each(lambda x: 1 / x, [1, last])
    (helper,) = used - {threading.main_thread()}
    assert not helper.is_alive()


def test_the_first_item_to_fail_is_reported_although_a_later_one_failed_sooner(monkeypatch):
    monkeypatch.setenv("SURVMODELS_THREADS", "2")
    begun, failed = threading.Event(), threading.Event()

    def work(item):
        if item == 0:
            return begun.wait(60)
        if item == 1:  # the helper has it, so the caller goes on to the next
            begun.set()
            failed.wait(60)
        failed.set()
        raise ValueError(item)

    with pytest.raises(ValueError, match="1"):
        for_each(work, range(3))


@pytest.mark.parametrize("threads", ["2", "4"])
def test_work_in_threads_can_share_out_work_itself(threads, monkeypatch):
    monkeypatch.setenv("SURVMODELS_THREADS", threads)
    with single_blas():
        found = for_each(lambda i: for_each(lambda j: 10 * i + j, range(10)), range(10))
    assert_array_equal(np.ravel(found), np.arange(100))
