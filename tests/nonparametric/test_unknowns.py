"""Every NaN or infinity comes with its reason, sound work gets no warning, and an id in the wrong place is refused."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import survmodels as sv

# Arm a dies out, a quarter of arm b dies, and nobody in arm c.
ROWS = pd.DataFrame(
    {"t": np.tile(np.arange(1.0, 21), 3), "arm": np.repeat(list("abc"), 20), "w": 1 + np.arange(60) % 3}
).assign(died=lambda d: (d.arm == "a") | ((d.arm == "b") & (d.t <= 5)), cause=lambda d: d.died * (1 + (d.t > 10)))
ARMS = "Surv(t, died) ~ arm"
MAKERS = {"km": sv.kaplan_meier, "na": sv.nelson_aalen, "table": partial(sv.actuarial_table, breaks=5)}


@pytest.mark.parametrize(
    ("maker", "ask", "message"),
    [
        ("km", lambda c: c.survival(30), r"arm='b'; arm='c'\): For at=30 .* curve ends at 20.*arm='a'.*reached 0"),
        ("km", lambda c: c.quantile(0.5), "arm='c'.*no deaths.*arm='b'.*not reached.*only 25.0%"),
        ("km", lambda c: c.quantile(0.2), "arm='b'.*upper limit is not reached"),
        ("na", lambda c: c.life_expectancy(0, horizon=21), "ends at 20, before horizon=21"),
        ("km", lambda c: c.hazard(3), "arm='c'.*too few die"),
        ("km", lambda c: c.survival(0.5, reference={"arm": "a"}), "2 groups .* p-value is NaN"),
        ("table", lambda c: c.cumulative_hazard(25), "arm='a'.*infinite"),
        ("table", lambda c: c.hazard(2), "arm='c'.*nobody dies in the interval"),
    ],
)
def test_the_reason_is_given(maker, ask, message):
    with pytest.warns(sv.DataWarning, match=message) as caught:
        ask(MAKERS[maker](ARMS, ROWS))
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("maker", [*MAKERS, "causes"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_warning_comes_if_and_only_if_an_answer_is_not_finite(maker, weights):
    seen = set()
    for arms, reference in [("a", None), ("b", None), ("ab", {"arm": "a"}), ("bc", {"arm": "c"})]:
        rows = ROWS[ROWS.arm.isin(list(arms))]
        if maker == "causes":
            curve = sv.cumulative_incidence("Surv(t, cause) ~ arm", rows, prob_weights=weights)
            asks = [partial(ask, t) for ask in (curve.incidence, curve.years_lost) for t in (0, 4, 20, 40)]
        else:
            curve = MAKERS[maker](ARMS, rows, prob_weights=weights)
            asks = [
                partial(f, t) for f in (curve.survival, curve.cumulative_hazard, curve.hazard) for t in (0, 4, 20, 40)
            ]
            asks += [partial(curve.quantile, q) for q in (0.01, 0.2, 0.5, 0.99)]
            asks += [partial(curve.life_expectancy, at, horizon=end) for at, end in ((0, 10), (0, 40), (30, 40))]
        for ask in asks:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                out = ask(reference=reference)
            if reference:  # the reference is not tested against itself
                out.loc[out["arm"] == reference["arm"], "pvalue"] = 1
            unknown = not np.isfinite(out.loc[:, "estimate":]).all(axis=None)
            assert [w.category for w in caught] == [sv.DataWarning] * unknown, (ask, out)
            seen.add(unknown)
    assert seen == {True, False}


def test_grays_test_says_why_it_is_nan():
    rows = ROWS[(ROWS.arm == "a") | (ROWS.t < 10)]
    with pytest.warns(sv.DataWarning, match="NaN for cause 2"):
        out = sv.cumulative_incidence("Surv(t, cause) ~ arm", rows).gray_test()
    assert out["pvalue"].isna().tolist() == [False, True]


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("weights", [None, "w"])
def test_showing_a_curve_is_silent(maker, weights):
    from matplotlib.figure import Figure

    curve = MAKERS[maker](ARMS, ROWS, prob_weights=weights)
    assert "arm" in repr(curve) and "arm" in curve._repr_html_() and len(curve.table)
    assert all(curve.plot(Figure().subplots(), kind=kind).lines for kind in ("survival", "hazard"))


@pytest.mark.parametrize("units", ["", " + cluster(inst)"])
def test_the_usual_analysis_is_silent(units):
    lung, formula = sv.datasets.load("lung"), "Surv(time, status == 2) ~ sex" + units
    for curve in (sv.kaplan_meier(formula, lung), sv.actuarial_table(formula, lung, breaks=100)):
        for out in (curve.survival([180, 365]), curve.quantile(0.5), curve.life_expectancy(0, horizon=730)):
            assert out.notna().all(axis=None)
    assert sv.logrank(formula, lung).pvalue < 0.01


@pytest.mark.parametrize(
    ("make", "right", "message"),
    [
        (sv.cumulative_incidence, "Surv(t, id) ~ 1", "59,999 causes, one for each value of 'id'"),
        (sv.cumulative_incidence, "Surv(t, id % 4000) ~ 1", "rows of incidence"),
        (sv.cumulative_incidence, "Surv(t, died) ~ id", "60,000 groups of 'id'"),
        (sv.kaplan_meier, "Surv(t, died) ~ t", "60,000 groups of 't'"),
        (sv.logrank, "Surv(t, died) ~ I(id % 1000) + strata(id)", "times strata"),
        (partial(sv.logrank, prob_weights="t"), "Surv(t, died) ~ id", "groups of 'id'"),
        (partial(sv.actuarial_table, breaks=20), "Surv(t, died) ~ I(id % 1000)", "steps for the table"),
    ],
)
@pytest.mark.filterwarnings("ignore:The right side uses")
def test_an_id_in_the_wrong_place_is_refused(make, right, message):
    rows = pd.DataFrame({"id": range(60_000), "t": np.arange(60_000) + 0.5, "died": 1})
    with pytest.raises(sv.DataError, match=message):
        make(right, rows)


@pytest.mark.filterwarnings("ignore:The right side uses")
def test_the_repr_of_many_groups_has_their_medians():
    rows = pd.DataFrame({"site": range(100), "t": np.arange(100) + 1.5, "died": 1})
    lines = repr(sv.kaplan_meier("Surv(t, died) ~ site", rows)).splitlines()
    assert [line.split()[3] for line in (lines[2], lines[-1])] == ["1.5", "100.5"]
