"""The comparisons of this folder notice a break, and let an addition pass."""

import numpy as np
import pandas as pd
import pytest

from tests.release.surface import broken, signature
from tests.release.values import described, differences, text

TABLE = pd.DataFrame({"arm": ["a", "b"] * 20, "estimate": np.linspace(1, 2, 40), "se": 0.1})


@pytest.mark.parametrize(
    ("now", "passes"),
    [
        (TABLE.assign(estimate=TABLE.estimate * (1 + 1e-8), more=1), True),
        (TABLE.assign(estimate=TABLE.estimate * (1 + 1e-5)), False),
        (TABLE.assign(se=TABLE.se.mask(TABLE.index == 1, 0.101)), False),
        (TABLE.assign(se=np.nan), False),
        (TABLE[["arm", "se", "estimate"]], False),
        (TABLE.drop(columns="se"), False),
        (TABLE[:-1], False),
        (TABLE.estimate, False),
    ],
)
def test_tables(now, passes):
    assert any(differences(described(now), described(TABLE))) != passes


@pytest.mark.parametrize(
    ("now", "passes"),
    [
        ("People: 30. Efron ties, 40 rows, -1.236", True),
        ("Efron ties, 41 rows, -1.235", False),
        ("Efron ties, 40 rows, -1.237", False),
        ("Efron ties, 40 rows, 1.235", False),
        ("Breslow ties, 40 rows, -1.235", False),
    ],
)
def test_text(now, passes):
    assert any(differences(text(now), text("Efron ties, 40 rows, -1.235"))) != passes


@pytest.mark.parametrize(
    ("now", "passes"),
    [
        (lambda at, data=None, more=1, *, alpha=0.05, by=None: 0, True),
        (lambda at, data=None, **options: 0, True),
        (lambda at, data=None: 0, False),
        (lambda at, data=None, *, alpha=0.1: 0, False),
        (lambda at, *, data=None, alpha=0.05: 0, False),
        (lambda time, data=None, *, alpha=0.05: 0, False),
        (lambda at, data=None, *, alpha=0.05, by: 0, False),
    ],
)
def test_signatures(now, passes):
    assert any(broken(signature(now), signature(lambda at, data=None, *, alpha=0.05: 0))) != passes
