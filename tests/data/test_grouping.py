import numpy as np
import pytest

from survmodels.data.grouping import Grouping


@pytest.mark.parametrize("sizes", [[4], [9], [3, 4], [3, 1, 5], [2**40, 2**40, 3]])
def test_groups_are_the_sorted_combinations(sizes):
    rng = np.random.default_rng(1)
    codes = [size - 1 - rng.integers(min(size, 4), size=30) for size in sizes]
    rows = list(zip(*codes, strict=True))
    seen = sorted(set(rows))
    group, grouping = Grouping.of(codes, sizes, 30)
    assert group.tolist() == [seen.index(row) for row in rows] == grouping.locate(codes, 30).tolist()

    halves = [Grouping.of([code[part] for code in codes], sizes, 15)[1] for part in (slice(15), slice(15, None))]
    assert list(map(tuple, Grouping.union(halves).combinations.T)) == seen

    others = [np.r_[-1, size - 1 - rng.integers(min(size, 5), size=50)] for size in sizes]
    others[-1][1] = -1
    right = [seen.index(row) if row in seen else -1 for row in zip(*others, strict=True)]
    assert grouping.locate(others, 51).tolist() == right


def test_without_factors_there_is_one_group():
    group, grouping = Grouping.of([], [], 3)
    assert group.tolist() == grouping.locate([], 3).tolist() == [0, 0, 0]
    assert Grouping.union([grouping, grouping]).keys({}).shape == (1, 0)
