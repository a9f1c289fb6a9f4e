import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import recorded


@pytest.fixture
def r():
    return recorded("standardisation")


@pytest.fixture
def areas(r):
    return pd.DataFrame(r["areas"])


@pytest.fixture
def standard(r):
    return pd.DataFrame(r["standard"])


@pytest.fixture
def men():
    """Turkish and Dutch men under 45."""
    table = sv.datasets.load("nl_turkish_men")
    return table[~table["age"].isin(["45-64", "65+"])]
