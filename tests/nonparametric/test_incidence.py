import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survmodels as sv
from tests.agreement import covers

ONE = "Surv(entry, exit, cause) ~ 1"
ROWS = st.lists(st.tuples(st.integers(0, 4), st.integers(1, 5), st.integers(0, 2)), max_size=12)


def frame(rows):
    rows = [(0, 9, 0), (0, 4, 1), (0, 5, 2), *rows]
    return pd.DataFrame(rows, columns=["entry", "length", "cause"]).eval("exit = entry + length")


def test_on_paper(six):
    curves = sv.cumulative_incidence(ONE, six)
    with pytest.warns(sv.DataWarning, match="at=7 .* the curve ends"):
        out = curves.incidence([0.5, 2, 4, 7])
    assert list(out.columns) == ["cause", "at", "estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(out["estimate"], [0, 1 / 4, 7 / 16, np.nan, 0, 3 / 16, 6 / 16, np.nan])
    assert out["se"][1] ** 2 == pytest.approx(3 / 64)
    assert curves.years_lost(6)["estimate"].tolist() == pytest.approx([5 / 4 + 6 / 16, 12 / 16 + 6 / 16])
    assert curves.incidence(4, given=2)["estimate"].tolist() == pytest.approx([1 / 3, 1 / 3])
    assert curves.table["n_event"].tolist() == [1, 0, 1, 0, 0, 1, 1, 0]
    assert "cause 2" in repr(curves)


@given(ROWS)
def test_causes_and_survival_add_up(rows):
    df = frame(rows)
    curves, km = sv.cumulative_incidence(ONE, df, given=1), sv.kaplan_meier("Surv(entry, exit, cause > 0) ~ 1", df)
    np.testing.assert_allclose(curves.incidence(6)["estimate"].sum(), 1 - km.survival(6, given=1)["estimate"])
    np.testing.assert_allclose(curves.years_lost(8)["estimate"].sum(), 7 - km.life_expectancy(1, horizon=8)["estimate"])


@pytest.mark.filterwarnings("ignore:freq_weights counts how often")
def test_errors_are_the_numerical_influence_of_each_row(simulate):
    rows = simulate(1, 25).round(0).query("exit > entry")

    def answers(weights):
        curves = sv.cumulative_incidence(ONE, rows, freq_weights=weights)
        return pd.concat([curves.incidence([3, 9], given=1), curves.years_lost(9, given=1)])

    plain = answers(None)
    slopes = [(answers(1 + 1e-6 * row)["estimate"] - plain["estimate"]) / 1e-6 for row in np.eye(len(rows))]
    np.testing.assert_allclose(plain["se"], np.linalg.norm(slopes, axis=0), rtol=1e-5)


def test_when_all_have_died_the_curves_go_on():
    curves = sv.cumulative_incidence("Surv(t, c) ~ 1", {"t": [1, 2, 3], "c": [1, 1, 1]})
    assert curves.incidence(9).iloc[0, 2:].tolist() == pytest.approx([1, 0, 1, 1])
    assert curves.years_lost(9)["estimate"][0] == pytest.approx(7)


def test_coverage_with_delayed_entry(simulate):
    rows = simulate(1000, 300)
    curves = sv.cumulative_incidence("Surv(entry, exit, cause) ~ run", rows)
    dead = -np.expm1(-1.2)
    for what, out, truth in [
        ("Cumulative incidence", curves.incidence(8), dead / 3),
        ("Years lost to a cause", curves.years_lost(8), (8 - dead / 0.15) / 3),
    ]:
        out = out[out["cause"] == 2]
        covers((out["lower"] < truth) & (truth < out["upper"]), what=what, setting="300 people, delayed entry")


@pytest.mark.filterwarnings("ignore::survmodels.data.problems.DataWarning")
@pytest.mark.long
def test_grays_test_keeps_its_level_when_groups_enter_differently(simulate):
    rows = simulate(600, 300, seed=1)
    delay = rows["entry"] * rows["arm"]
    rows = rows.assign(entry=rows["entry"] + delay, exit=rows["exit"] + delay)
    formula = "Surv(entry, exit, cause) ~ arm"
    pvalues = [sv.cumulative_incidence(formula, run).gray_test()["pvalue"] for _, run in rows.groupby("run")]
    covers(np.ravel(pvalues) > 0.05, what="Gray's test, true null kept", setting="300 people, delayed entry")


def test_grays_test_warns_if_a_group_enters_late(simulate):
    rows = simulate(1, 300).eval("entry = entry + 4 * arm").eval("exit = exit + 4 * arm")
    formula = "Surv(entry, exit, cause) ~ arm"
    with pytest.warns(sv.DataWarning, match="given=4"):
        sv.cumulative_incidence(formula, rows).gray_test()
    assert sv.cumulative_incidence(formula, rows, given=4).gray_test()["df"].tolist() == [1, 1]


def test_plots_and_bad_questions(six):
    named = six.assign(cause=six["cause"].map({0: "alive", 1: "heart", 2: "cancer"}))
    one, two = (
        sv.cumulative_incidence(f"Surv(exit, cause) ~ {right}", named, censored="alive") for right in ("1", "arm")
    )
    assert [t.get_text() for t in two.plot(at_risk=True).get_legend().get_texts()] == ["a", "b", "cancer", "heart"]
    assert one.plot(cause="heart").lines[0].get_ydata()[-1] == one.incidence(6)["estimate"][1]
    assert len(one.plot(stacked=True).collections) == 2
    for ask, message in [
        (one.gray_test, "only one"),
        (lambda: two.gray_test(strata="sex"), "not in the formula"),
        (lambda: two.plot(stacked=True), "one group"),
        (lambda: two.plot(cause="hart"), "Did you mean 'heart'"),
        (lambda: two.years_lost(1, given=2), "lies before"),
    ]:
        with pytest.raises(sv.DataError, match=message):
            ask()
