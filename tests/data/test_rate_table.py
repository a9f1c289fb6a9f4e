import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.data.counts.rate_table import RateTable
from survmodels.data.counts.reference_rates import ReferenceRates
from survmodels.data.counts.table import read_counts

RATES = pd.DataFrame(
    {
        "sex": list("MMFFMM"),
        "year": pd.Categorical(["1995-1999"] * 4 + ["1990-1994"] * 2, ["1995-1999", "1990-1994"]),
        "age": ["0-79", "80+"] * 3,
        "mx": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6],
    }
)


def test_a_table_is_found_by_its_keys_and_period():
    table = RateTable(read_counts(RATES, by=["sex", "year"], forms=[("mx",)]), "year")
    assert [bounds.tolist() for bounds in table.periods] == [[1990, 1995], [1995, 2000]]
    people = pd.DataFrame({"sex": ["M", "M", "F", "F", "X", None, "M"]})
    found = table.locate(table.key_codes(people), np.array([0, 1, 1, 0, 1, 1, -1]))
    assert table.rates[found[:3]].tolist() == [[0.5, 0.6], [0.1, 0.2], [0.3, 0.4]]
    assert found[3:].tolist() == [-1] * 4


def test_a_person_without_reference_rates_is_refused_with_the_column_and_value():
    reference = ReferenceRates(RATES, ["sex", "year"])
    with pytest.raises(sv.DataError, match="no table for the combination"):
        reference.table_of(pd.DataFrame({"sex": ["F"], "year": ["1990-1994"]}))
    with pytest.raises(sv.DataError, match="which rates= does not have") as caught:
        reference.table_of(pd.DataFrame({"sex": ["X"], "year": ["1990-1994"]}))
    assert (caught.value.column, caught.value.values) == ("sex", ("X",))
    assert caught.value.remedy.endswith("drop that column from rates=.")


@pytest.mark.parametrize("rates", [RATES.assign(mx=-1.0), RATES.drop(columns="year").assign(region=list("aaaabb"))])
def test_a_fault_in_the_rates_offers_no_option_that_the_call_lacks(rates):
    lived = {"sex": ["M"], "year": [1991], "age": ["0-79"], "exposure": [1.0]}
    with pytest.raises(sv.DataError, match="^In the rates: ") as caught:
        sv.expected_deaths(lived, rates)
    assert caught.value.remedy and caught.value.column and not caught.value.options


def test_true_and_false_find_the_keys_one_and_zero():
    lived = {"male": [True, False], "age": ["60+"] * 2, "exposure": [10.0, 10.0]}
    rates = {"male": [0, 1], "age": ["60+"] * 2, "mx": [0.25, 0.5]}
    assert sv.expected_deaths(lived, rates)["expected"].tolist() == [5, 2.5]
