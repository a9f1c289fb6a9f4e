import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.data.counts.plausibility import check_plausible_rates
from survmodels.data.counts.table import read_counts

AGES = np.arange(0, 105, 5)
RATES = 0.0002 + 2e-5 * np.exp(0.1 * AGES)


def check(table, by=None, **options):
    counts = read_counts(table, by=by, forms=[("deaths", "exposure"), ("mx",)], sparse_from=0)
    return check_plausible_rates(counts, **options)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (RATES * 100, "too high"),
        (RATES * 1000, "too high"),
        (RATES * 100_000, "too high"),
        (RATES / 12, "too low"),
        (RATES / 365.25, "too low"),
        (np.exp(-RATES), "probabilities of surviving"),
        (np.r_[1 - np.exp(-5 * RATES[:-1]), 1], "probabilities of dying"),
    ],
)
def test_other_units_are_named(rates, message):
    with pytest.warns(sv.DataWarning, match=message) as seen:
        assert not check({"age": AGES, "mx": rates}, all_causes=True)
    assert len(seen) == 1


def test_the_population_at_fault_is_named():
    table = pd.DataFrame(
        {"sex": np.repeat(["F", "M"], len(AGES)), "age": [*AGES, *AGES], "mx": [*RATES, *RATES * 1000]}
    )
    with pytest.warns(sv.DataWarning, match=r"In 1 group \(sex='M'\).*440.7 at age 100"):
        check(table, by="sex")


def test_exposure_in_thousands():
    with pytest.warns(sv.DataWarning, match="thousands"):
        check({"age": AGES, "deaths": np.rint(RATES * 50_000), "exposure": 50.0})


@pytest.mark.filterwarnings("error")
def test_sound_rates_pass():
    assert check({"age": AGES, "mx": RATES * 1000}, per=1000, all_causes=True)
    assert check({"age": AGES, "mx": RATES / 1000})  # a rare cause
    assert check({"age": AGES, "mx": 0.1 + 3 * RATES}, all_causes=True)  # a famine
    assert check({"age": AGES, "mx": np.where(AGES == 95, 12, RATES)}, all_causes=True)  # one sparse cell
    assert check({"age": [0, 1, 2, 3], "mx": [1.2, 0.6, 0.7, 1.5]}, all_causes=True)  # songbirds
    assert check({"age": [0, 0.02, 0.08, 1], "mx": [4, 2.5, 0.1, 0.02]})  # the first weeks of life
    assert check({"age": [60, 70], "deaths": [1, 2], "exposure": [0.4, 0.5]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["USA.Mx_1x1.txt", "USA.mltper_5x1.txt", "DNK.cMx_1x1.txt"])
def test_published_rates_pass(shared, name):
    assert check(sv.read_hmd(shared / "files/hmd" / name), by=["year", "sex"], all_causes=True)
