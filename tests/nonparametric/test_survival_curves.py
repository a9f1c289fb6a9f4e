import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survmodels as sv
from survmodels.nonparametric import tallies
from tests.agreement import covers

ONE, ARMS = "Surv(entry, exit, died) ~ 1", "Surv(entry, exit, died) ~ arm"
ROWS = st.lists(
    st.tuples(st.integers(0, 4), st.integers(1, 5), st.booleans(), st.sampled_from("ab"), st.integers(1, 3)), min_size=1
)


def frame(rows):
    return pd.DataFrame([(0, 9, True, "a", 1), *rows], columns=["entry", "length", "died", "arm", "w"]).eval(
        "exit = entry + length"
    )


def test_on_paper(six):
    km = sv.kaplan_meier(ONE, six)
    counts = km.table[["time", "n_risk", "n_event", "n_censor"]]
    assert counts.to_numpy().tolist() == [[1, 4, 1, 0], [2, 4, 1, 1], [4, 3, 2, 0], [6, 1, 0, 1]]
    with pytest.warns(sv.DataWarning, match="at=6.1 .* the curve ends"):
        s = km.survival([0, 1, 3, 6, 6.1])
    np.testing.assert_allclose(s["estimate"], [1, 3 / 4, 9 / 16, 3 / 16, np.nan])
    np.testing.assert_allclose((s["se"] / s["estimate"]) ** 2, [0, 1 / 12, 1 / 6, 5 / 6, np.nan])
    assert km.survival(5, given=2)["estimate"][0] == pytest.approx(1 / 3)
    with pytest.warns(sv.DataWarning, match="at=6 .* the curve ends"):
        e = km.life_expectancy([0, 2, 6], horizon=6)
    np.testing.assert_allclose(e["estimate"], [3.25, 2 + 2 / 3, np.nan])
    assert e["se"][0] ** 2 == pytest.approx(2.25**2 / 12 + 1.5**2 / 12 + 0.375**2 * 2 / 3)
    with pytest.warns(sv.DataWarning, match="q=0.9 the quantile is not reached"):
        np.testing.assert_array_equal(km.quantile([0.1, 0.25, 0.5, 0.9])["estimate"], [1, 1.5, 4, np.nan])
    assert km.at_risk([0, 1, 1.5, 6, 7])["n_risk"].tolist() == [0, 4, 4, 1, 0]
    na = sv.nelson_aalen(ONE, six).table
    np.testing.assert_allclose(na["estimate"], [1 / 4, 1 / 2, 7 / 6, 7 / 6])
    np.testing.assert_allclose(na["se"] ** 2, [1 / 16, 1 / 8, 25 / 72, 25 / 72])


def test_differences(six):
    km = sv.kaplan_meier("Surv(exit, died) ~ arm", six)
    for ask in (lambda **k: km.survival(3, **k), lambda **k: km.life_expectancy(0, horizon=3, **k)):
        each, gap = ask(), ask(reference={"arm": "b"})
        assert gap["estimate"].tolist() == pytest.approx([each["estimate"][0] - each["estimate"][1], 0])
        assert gap["se"].tolist() == pytest.approx([np.hypot(*each["se"]), 0]) and 0 < gap["pvalue"][0] < 1


@pytest.mark.filterwarnings("ignore:freq_weights counts how often")
def test_deaths_at_time_zero_and_a_curve_that_reaches_zero():
    km = sv.kaplan_meier("Surv(t, d) ~ 1", {"t": [0, 1, 2, 3], "d": [1] * 4}, freq_weights=[0.1, 0.1, 0.7, 0.1])
    with pytest.warns(sv.DataWarning, match="at=9 survival has reached 0"):
        assert km.survival([0, 9])["estimate"].tolist() == [pytest.approx(0.9), 0]
    assert km.life_expectancy(0, horizon=9)["estimate"][0] == pytest.approx(1.8)
    assert km.at_risk(0)["n_risk"][0] == pytest.approx(1)


@given(ROWS)
@pytest.mark.filterwarnings("ignore::survmodels.data.problems.DataWarning")
def test_risk_sets_follow_the_definition_and_weights_repeat_rows(rows):
    df = frame(rows)
    table = sv.kaplan_meier(ARMS, df, freq_weights="w").table
    for row in table.itertuples():
        own = df[df["arm"] == row.arm]
        assert row.n_risk == own["w"] @ ((own["entry"] < row.time) & (row.time <= own["exit"]))
        assert row.n_event == own["w"] @ ((own["exit"] == row.time) & own["died"])
    pd.testing.assert_frame_equal(sv.kaplan_meier(ARMS, df.loc[df.index.repeat(df["w"])]).table, table)


@given(ROWS, st.sampled_from([0.1, 1 / 3, 3e7]))
@pytest.mark.filterwarnings("ignore::survmodels.data.problems.DataWarning")
def test_rounding_error_makes_no_difference(rows, unit):
    df = frame(rows)
    noisy = df.assign(entry=(df["entry"] + 7) * unit - 7 * unit, exit=df["entry"] * unit + df["length"] * unit)
    exact, ours = sv.kaplan_meier(ARMS, df), sv.kaplan_meier(ARMS, noisy)
    pd.testing.assert_frame_equal(ours.table.drop(columns="time"), exact.table.drop(columns="time"))
    at = np.arange(3, 9)
    np.testing.assert_array_equal(
        ours.survival(at * unit, given=3 * unit)["estimate"], exact.survival(at, given=3)["estimate"]
    )


@given(ROWS)
@pytest.mark.filterwarnings("ignore::survmodels.data.problems.DataWarning")
def test_given_is_late_entry_for_all(rows):
    df = frame(rows)
    late = df[df["exit"] > 3].assign(entry=lambda d: d["entry"].clip(lower=3))
    ours, theirs = sv.kaplan_meier(ONE, df, given=3), sv.kaplan_meier(ONE, late)
    pd.testing.assert_frame_equal(ours.table, theirs.table)
    pd.testing.assert_frame_equal(ours.at_risk(range(10)), theirs.at_risk(range(10)))


@pytest.mark.parametrize("times", ["days", "noisy", "one noisy", "one stray", "late", "continuous", "all zero"])
@pytest.mark.parametrize(("n", "odd"), [(40_000, 1), (250_000, 249_999)])  # a row that the sample of gaps misses
def test_the_quick_tally_equals_the_sorted_one(times, n, odd):
    rng = np.random.default_rng(0)
    time, offset = rng.integers(0, 900, n) / 365.25, rng.uniform(40, 80, n)
    time = {"noisy": (offset + time) - offset, "continuous": offset, "all zero": 0 * time}.get(times, time)
    time[odd] += {"one stray": 1e-7, "one noisy": 1e-15, "late": 3}.get(times, 0)
    rows = (rng.integers(3, size=n), 3, time, rng.integers(2, size=n).astype(float), 2, rng.random(n))
    assert (tallies._by_slot(*rows) is None) == (times in ("one stray", "continuous"))

    def cells(tally):
        return pd.DataFrame(tally.counts).groupby([tally.cell, tally.time.round(9)]).sum()

    pd.testing.assert_frame_equal(cells(tallies.tally(*rows)), cells(tallies._by_sorting(*rows)))


def test_dask_gives_the_same(simulate):
    dd = pytest.importorskip("dask.dataframe")
    df = simulate(3, 200).round(1).query("exit > entry").assign(w=lambda d: 1 + d.index % 3)
    parts = dd.from_pandas(df, npartitions=5)
    parts, df = parts[parts["run"] > 0], df[df["run"] > 0]  # the first partition is empty; others lack a group
    for formula in ("Surv(entry, exit, died) ~ run + arm", "Surv(exit, died) ~ run"):
        for function, options in (
            (sv.kaplan_meier, {"given": 1}),
            (sv.nelson_aalen, {}),
            (sv.logrank, {}),
            (sv.actuarial_table, {"breaks": 5}),
        ):
            lazy, plain = (function(formula, data, freq_weights="w", **options) for data in (parts, df))
            pd.testing.assert_frame_equal(lazy.table, plain.table)
    with pytest.raises(sv.DataError, match="compute"):
        sv.cumulative_incidence("Surv(exit, cause) ~ 1", parts)


def test_a_risk_set_that_empties():
    rows = pd.DataFrame({"entry": [0, 0, 5, 5], "exit": [1, 2.5, 6, 7], "died": [1, 1, 1, 0]})
    with pytest.warns(sv.DataWarning, match="at 2.5 dies.*given=5"):
        km = sv.kaplan_meier(ONE, rows)
    with pytest.warns(sv.DataWarning, match="at=6 survival has reached 0"):
        assert [km.survival(6, **k)["estimate"][0] for k in ({}, {"given": 5})] == [0, 0.5]
    for function in (sv.kaplan_meier, sv.nelson_aalen, sv.cumulative_incidence):
        with pytest.warns(sv.DataWarning, match="from 2.5 until 5.*given=5"):
            function(ONE, rows.assign(died=[1, 0, 1, 0]))
        function(ONE, rows, given=5)
        function(ONE, rows.assign(died=[1, 0, 1, 0], entry=[0, 0, 2.5, 5]))  # a row that carries on leaves no gap
    with pytest.warns(sv.DataWarning, match="Nobody is at risk before 5"):
        sv.kaplan_meier(ONE, rows[2:]).life_expectancy(0, horizon=7)


def test_a_group_that_ends_before_given_has_no_answers(six):
    km = sv.kaplan_meier(ARMS, six.assign(exit=[1, 2, 2, 4, 2.5, 6]), given=3)
    for ask in (
        lambda: km.survival(4),
        lambda: km.cumulative_hazard(4),
        lambda: km.hazard(4),
        lambda: km.quantile(0.4),
        lambda: km.life_expectancy(3, horizon=5),
    ):
        with pytest.warns(sv.DataWarning, match="arm='a'.* is NaN, since"):
            assert ask()["estimate"].isna().tolist() == [True, False]
    assert len(km.plot(at_risk=True).lines) == 2


def test_smoothed_hazard_holds_up_to_the_boundaries():
    # Deaths at the exact quantiles of the hazard 0.1 + 0.02 t, followed until 10.
    life = (np.sqrt(0.01 - 0.04 * np.log((np.arange(200_000) + 0.5) / 200_000)) - 0.1) / 0.02
    km = sv.kaplan_meier("Surv(t, d) ~ 1", {"t": life.clip(max=10), "d": life < 10})
    for bandwidth in (None, 3):
        with pytest.warns(sv.DataWarning, match="at=11 .* the curve ends"):
            ours = km.hazard([0, 1, 5, 10, 11], bandwidth=bandwidth)["estimate"]
        np.testing.assert_allclose(ours, [0.1, 0.12, 0.2, 0.3, np.nan], rtol=2e-3)


def test_coverage(simulate):
    rows = simulate(1000, 300)
    km, pairs = sv.kaplan_meier("Surv(entry, exit, died) ~ run", rows), sv.kaplan_meier(ARMS + " + run", rows)
    answers = {
        "survival": (km.survival(8), np.exp(-1.2)),
        "cumulative hazard": (km.cumulative_hazard(8), 1.2),
        "smoothed hazard": (km.hazard(4, bandwidth=3), 0.15),
        "median": (km.quantile(0.5), np.log(2) / 0.15),
        "restricted life expectancy": (km.life_expectancy(2, horizon=10), -np.expm1(-1.2) / 0.15),
        "difference in life expectancy": (pairs.life_expectancy(0, horizon=10, reference={"arm": 0})[1000:], 0),
        "difference in medians": (pairs.quantile(0.5, reference={"arm": 0})[1000:], 0),
    }
    for what, (out, truth) in answers.items():
        hits = (out["lower"] <= truth) & (truth <= out["upper"])
        covers(hits, what=f"Kaplan-Meier {what}", setting="300 people, delayed entry")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda km: km.life_expectancy(1), "horizon="),
        (lambda km: km.life_expectancy(5, horizon=2), "lies before"),
        (lambda km: km.survival(0.5), "given"),
        (lambda km: km.survival(3, given=0.5), "given"),
        (lambda km: km.quantile(50), "0.5 for the median"),
        (lambda km: km.hazard(2, bandwidth=0), "above 0"),
        (lambda km: km.survival(2, reference={"arm": "a"}), "only one"),
        (lambda km: km.plot(kind="pie"), "Choose from"),
    ],
)
def test_bad_questions(six, ask, message):
    with pytest.raises(sv.DataError, match=message):
        ask(sv.kaplan_meier(ONE, six, given=1))


def test_bad_input(six):
    for formula, options, message in [
        (ONE, {"given": 5}, "no events after"),
        (ONE, {"conf_type": "arcsine"}, "Choose from"),
        ("Surv(exit, died) ~ time", {}, "'time'"),
        ("Surv(exit, entry, died) ~ 1", {}, "lies before"),
    ]:
        with pytest.raises(sv.DataError, match=message):
            sv.kaplan_meier(formula, six.assign(time=1), **options)


def test_results_show_themselves_pickle_and_keep_no_views(six):
    rows = six.assign(arm=["<b>", "<b>", "b", "b", "<b>", None]).astype({"exit": float})
    km = sv.kaplan_meier("Surv(exit, died) ~ arm", rows)
    assert "5 rows (1 more dropped), 4 events" in repr(km) and "&lt;b&gt;" in km._repr_html_()
    before = km.survival(2)
    rows["exit"] *= 10
    km.table["time"] *= 10
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(km)).survival(2), before)


def test_plots(six):
    km = sv.kaplan_meier(ONE, six)
    ax = km.plot(at_risk=[0, 2, 4])
    curve, marks = ax.lines
    np.testing.assert_allclose(curve.get_xydata(), [[0, 1], [1, 3 / 4], [2, 9 / 16], [4, 3 / 16], [6, 3 / 16]])
    assert list(marks.get_xdata()) == [2, 6]
    assert [text.get_text() for text in ax.texts][-3:] == ["4", "4", "3"]
    assert km.plot(kind="log-log").lines[0].get_ydata()[0] == pytest.approx(np.log(-np.log(0.75)))
    assert km.plot(kind="failure", censor_marks=False).lines[-1].get_ydata()[1] == 0.25
    assert sv.nelson_aalen(ONE, six).plot().get_ylabel() == "Cumulative hazard"
    assert km.plot(ax, kind="hazard") is ax
