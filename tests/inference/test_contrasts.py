import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from survmodels.inference.contrasts import DIFFERENCE, RATIO, group_table
from survmodels.inference.tidy import ExactLimits, tidy

KEYS = pd.DataFrame({"arm": ["a", "b"]})
ESTIMATE, SE = np.array([[0.5, 0.2], [0.8, 0.1]]), np.array([[0.03, 0.04], [0.04, 0.03]])


def test_ratio_of_independent_groups_is_symmetric_on_the_log_scale():
    table = group_table(KEYS, {"at": [1, 2]}, ESTIMATE, SE, "log-log", {"arm": "a"}, 0.05, contrast=RATIO)
    ratio, log_se = np.array([1.6, 0.5]), np.sqrt([0.06**2 + 0.05**2, 0.2**2 + 0.3**2])
    factor = np.exp(stats.norm.ppf(0.975) * log_se)
    wanted = [ratio, ratio * log_se, ratio / factor, ratio * factor, 2 * stats.norm.sf(np.abs(np.log(ratio)) / log_se)]
    assert_allclose(table.loc[2:, "estimate":].to_numpy().T, wanted, rtol=1e-10)


@pytest.mark.parametrize(("contrast", "null"), [(DIFFERENCE, 0), (RATIO, 1)])
def test_the_reference_equals_itself_without_error(contrast, null):
    table = group_table(KEYS, {"at": [1, 2]}, ESTIMATE, SE, "log", {"arm": "a"}, 0.05, contrast=contrast)
    assert table.loc[:1, "estimate":"upper"].to_numpy().tolist() == [[null, 0, null, null]] * 2
    assert table["pvalue"].isna().tolist() == [True, True, False, False]


def test_exact_limits_replace_only_the_chosen_rows():
    exact = ExactLimits(np.zeros(2), np.full(2, 9.0), np.full(2, 0.5), where=np.array([False, True]))
    wald, mixed = (tidy(KEYS, [1, 2], [0.5, 0.5], "difference", 0.05, exact=e) for e in (None, exact))
    assert mixed.iloc[0].equals(wald.iloc[0])
    assert mixed.loc[1, "estimate":].tolist() == [2, 0.5, 0, 9, 0.5]
