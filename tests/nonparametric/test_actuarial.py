import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import covers

ONE = "Surv(t, died) ~ 1"


@pytest.fixture
def hundred():
    """In three intervals of 2 years, 18, 12 and 10 die and 20, 4 and 0 are censored; 36 outlive the table."""
    return pd.DataFrame({"t": [1, 1, 3, 3, 5, 7], "died": [1, 0, 1, 0, 1, 0], "n": [18, 20, 12, 4, 10, 36]})


def test_on_paper(hundred):
    life = sv.actuarial_table(ONE, hundred, breaks=[0, 2, 4, 6], freq_weights="n")
    t, n, q = life.table, np.array([90, 60, 46]), np.array([0.2, 0.2, 10 / 46])
    survival, greenwood = np.cumprod(1 - q), np.cumsum(q / (n * (1 - q)))
    hazard, density = q / (2 * (1 - q / 2)), np.r_[1, survival[:-1]] * q / 2
    expected = {
        "n_risk": [100, 62, 46],
        "n_effective": n,
        "estimate": survival,
        "se": survival * np.sqrt(greenwood),
        "hazard": hazard,
        "hazard_se": hazard * np.sqrt((1 - hazard**2) / (n * q)),  # Gehan's two formulas
        "density": density,
        "density_se": density * np.sqrt(np.r_[0, greenwood[:-1]] + (1 - q) / (n * q)),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(t[name], values, err_msg=name)
    with pytest.warns(sv.DataWarning, match="at=6.5 .* the curve ends"):
        np.testing.assert_allclose(life.survival([1, 4, 6.5])["estimate"], [0.9, 0.64, np.nan])
    assert life.survival(3, given=1)["estimate"][0] == pytest.approx(0.8)
    assert life.cumulative_hazard(4)["estimate"][0] == pytest.approx(-np.log(0.64))
    with pytest.warns(sv.DataWarning, match="at=6 .* the curve ends"):
        np.testing.assert_allclose(life.hazard([0, 5, 6])["estimate"], [hazard[0], hazard[2], np.nan])
    with pytest.warns(sv.DataWarning, match="q=0.6 the quantile is not reached"):
        np.testing.assert_allclose(life.quantile([0.1, 0.28, 0.6])["estimate"], [1, 3, np.nan])
    e = life.life_expectancy(0, horizon=2).iloc[0]
    assert [e["estimate"], e["se"]] == pytest.approx([1.8, np.sqrt(0.16 / 90)])
    np.testing.assert_allclose(life.plot().lines[0].get_ydata(), [1, *survival])
    assert "Actuarial life table: 100 rows, 40 events" in repr(life)


def test_reduced_sample_is_a_binomial_share(hundred):
    t = sv.actuarial_table(ONE, hundred, breaks=[0, 2, 4, 6], freq_weights="n", method="reduced-sample").table
    share, n = np.array([62 / 80, 46 / 76, 36 / 76]), np.array([80, 76, 76])
    np.testing.assert_allclose(t[["estimate", "se"]].T, [share, np.sqrt(share * (1 - share) / n)])


def test_closed_on_the_right_whole_times_give_kaplan_meier(six):
    formula = "Surv(entry * 0.1, exit * 0.1, died) ~ 1"
    ours, km = sv.actuarial_table(formula, six, breaks=0.1, closed="right").table, sv.kaplan_meier(formula, six)
    four = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(ours[four], km.survival(ours["end"])[four])
    left = sv.actuarial_table(formula, six, breaks=0.2).table
    assert left[["n_risk", "n_enter", "n_event", "n_censor"]].to_numpy().T.tolist() == [
        [4, 5, 3, 1],
        [1, 0, 0, 0],
        [1, 1, 2, 0],
        [0, 1, 0, 1],
    ]
    assert left["n_effective"].tolist() == [4.5, 4.5, 3, 0.5]


def test_intervals_past_the_data_and_an_open_one(hundred):
    with pytest.warns(sv.DataWarning, match="Nobody is at risk from 8 on"):
        t = sv.actuarial_table(ONE, hundred, breaks=[2, 8, 10, np.inf], freq_weights="n").table
    np.testing.assert_allclose(t["estimate"], [1 - 22 / 42, np.nan, 0])
    dying = sv.actuarial_table(ONE, hundred.assign(died=1), breaks=[0, 8, 10])
    assert dying.table["estimate"].tolist() == [0, 0] and dying.life_expectancy(0, horizon=20)["estimate"][0] == 4


def test_a_gap_gets_a_warning():
    rows = {"entry": [0, 0, 5, 5], "exit": [1, 1.5, 6, 7], "died": [1, 0, 1, 0]}
    with pytest.warns(sv.DataWarning, match="from 2 nobody.*at 4"):
        sv.actuarial_table("Surv(entry, exit, died) ~ 1", rows, breaks=2)


def test_coverage_with_delayed_entry(simulate):
    life = sv.actuarial_table("Surv(entry, exit, died) ~ run", simulate(1000, 300), breaks=range(11))
    for what, out, truth in [
        ("survival", life.survival(8), np.exp(-1.2)),
        ("life expectancy", life.life_expectancy(2, horizon=10), -np.expm1(-1.2) / 0.15),
        ("median", life.quantile(0.5), np.log(2) / 0.15),
    ]:
        covers(
            (out["lower"] < truth) & (truth < out["upper"]),
            what=f"Actuarial {what}",
            setting="300 people, delayed entry",
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": [0]}, "two or more"),
        ({"breaks": [0, 3, 2]}, "rising"),
        ({"breaks": 0}, "above 0"),
        ({"breaks": 1e-9}, "limit"),
        ({"breaks": "yearly"}, "number"),
        ({"breaks": [100, 200]}, "no events"),
        ({"breaks": 2, "method": "reduced-sample"}, "enter by the first break"),
    ],
)
def test_bad_options(six, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.actuarial_table("Surv(entry, exit, died) ~ 1", six, **options)


def test_an_open_last_interval_in_an_array_of_breaks():
    rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 1]}
    table = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=np.array([0, 1, np.inf])).table
    assert table["estimate"].tolist() == pytest.approx([1 - 1 / 4.5, 0])
