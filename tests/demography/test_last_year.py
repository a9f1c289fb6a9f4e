"""A table whose last probability is 1 spreads its last deaths evenly over one year."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survmodels as sv

TABLE = sv.life_table({"age": np.arange(90, 101), "qx": np.r_[np.linspace(0.2, 0.8, 10), 1]})


def test_inequality_in_the_last_year_is_that_of_a_uniform_lifetime():
    assert_allclose(TABLE.inequality(100)["estimate"], [1 / 4, 1 / 3, 12**-0.5], rtol=1e-5)


def test_there_is_no_inequality_among_nobody():
    with pytest.warns(sv.DataWarning, match="No one in the table reaches age 101"):
        assert TABLE.inequality(101)["estimate"].isna().all()
