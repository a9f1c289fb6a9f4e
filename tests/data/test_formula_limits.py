"""Formulas, baselines and plots that are too large are refused before the work starts."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.base import questions
from survmodels.data import limits

N = 4000
DATA = pd.DataFrame({"t": np.linspace(1, 9, N), "died": 1, "x": np.sin(np.arange(N)), "id": np.arange(N) * 7 % N})
NAMES = [f"v{k}" for k in range(40)]
SUM = " + ".join(NAMES)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        (" * ".join(NAMES[:20]), "interactions of terms"),
        (f"({SUM}) ** 20", "interactions of terms"),
        (f"x / (({SUM}) ** 2 * ({SUM}) ** 2)", "interactions of terms"),
        (" * ".join(NAMES[:12]), "4,095 terms"),
        ("x + " * 30_000 + "x", "operators"),
        ("x" * 1_000_001, "characters"),
        ("I(" + "x + " * 5_000 + "x)", "too many operations"),
        ("I(x * 9**9**9)", "beyond 1e308"),
        ("cr(x, df=100000)", "columns for a spline"),
        ("cc(x, df=100000, constraints='center')", "columns for a spline"),
        ("bs(x, knots=np.linspace(0, 1, 100000))", "columns for a spline"),
        ("te(cr(x, df=50), cr(id, df=50))", "columns for a spline"),
        ("bs(x, df=30, degree=25)", "degrees"),
        ("C(id, Helmert)", "4,000 columns"),
        ("C(id % 1500, Poly)", "levels for the polynomial"),
        ("C(id % 1500, Sum) + C(id % 1501, Diff)", "columns in the design"),
        ("cut(x, np.linspace(0, 1, 1000000))", "breaks in cut"),
    ],
    ids=lambda text: text[:30],
)
def test_formulas(right, words):
    with pytest.raises(sv.DataError, match=words):
        sv.CoxPH.from_formula(f"Surv(t, died) ~ {right}", DATA)


@pytest.mark.parametrize(
    ("model", "right", "options", "words"),
    [
        (sv.PiecewisePH, "x", {"breaks": np.linspace(2, 8, 10_000)}, "10,000 breaks"),
        (sv.SplinePH, "x", {"knots": np.linspace(2, 8, 10_000)}, "10,000 knots"),
        (sv.PiecewisePH, "x", {"breaks": np.linspace(2, 8, 200), "shape": "C(id % 50)"}, "parameters"),
        (sv.PiecewisePH, "strata(id % 50)", {"breaks": np.linspace(2, 8, 200)}, "parameters"),
    ],
)
def test_baselines(model, right, options, words):
    with pytest.raises(sv.DataError, match=words):
        model.from_formula(f"Surv(t, died) ~ {right}", DATA, **options)


def test_a_transposed_matrix():
    with pytest.raises(sv.DataError, match="a row for each person"):
        sv.CoxPH(DATA.t, np.ones((2, N)))


def test_model_plots_are_refused_before_any_answer(monkeypatch):
    res = sv.WeibullPH.from_formula("Surv(t, died) ~ x", DATA).fit()
    monkeypatch.delattr(questions.Query, "predict")
    for plot in (res.plot_survival, res.plot_life_expectancy):
        for people in ({"data": DATA}, {"by": {"x": DATA.x}}):
            with pytest.raises(sv.DataError, match="4000 curves"):
                plot(**people)


def test_plots_of_many_groups_leave_no_figure(monkeypatch):
    monkeypatch.setattr(limits, "CURVES", 3)
    counts = pd.DataFrame({"age": [0, 40, 80], "deaths": [50, 300, 900], "exposure": [4e4, 3e4, 6e3]})
    rows = DATA.iloc[::40].assign(g=lambda d: np.arange(len(d)) % 4, cause=lambda d: np.arange(len(d)) % 3)
    for result in (
        sv.kaplan_meier("Surv(t, died) ~ g", rows),
        sv.cumulative_incidence("Surv(t, cause) ~ I(g > 1)", rows, censored=0),
        sv.life_table(counts.merge(pd.DataFrame({"g": range(4)}), how="cross"), by="g"),
        sv.CoxPH.from_formula("Surv(t, died) ~ C(g) + x", rows).fit(),
    ):
        with pytest.raises(sv.DataError, match=r"need 4 .*the limit is 3"):
            result.plot()
    assert not plt.get_fignums()
