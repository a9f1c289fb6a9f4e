"""The numbers at risk stay right, and in the picture, when the axis changes."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survmodels as sv

DATA = pd.DataFrame({"t": np.arange(1, 121) / 2, "cause": np.arange(120) % 3, "g": ["control", "treated"] * 60})
CHANGES = {
    "shorter": lambda ax: ax.set_xlim(0, 8),
    "later": lambda ax: ax.set_xlim(31, 38),
    "ticks": lambda ax: ax.set_xticks([0, 12, 24, 36]),
    "log": lambda ax: ax.set(xscale="log", xlim=(0.8, 60)),
}


def curves(kind):
    if kind == "incidence":
        return sv.cumulative_incidence("Surv(t, cause) ~ g", DATA, censored=0)
    return sv.kaplan_meier("Surv(t, cause > 0) ~ g", DATA)


def check(ax):
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    assert len(ticks) > 1
    expected = ["Number at risk"]
    for name, rows in DATA.groupby("g"):
        expected += [name, *(str((rows.t >= tick).sum()) for tick in ticks)]
    assert [text.get_text() for text in ax.texts] == expected
    for text in ax.texts:
        assert all(ax.figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())


@pytest.mark.parametrize("kind", ["survival", "incidence"])
@pytest.mark.parametrize("change", CHANGES)
def test_the_table_follows_the_axis(kind, change):
    ax = curves(kind).plot(at_risk=True)
    CHANGES[change](ax)
    check(ax)
    assert ax.get_position().width > 0.7


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_in_subplots(layout):
    _, (top, bottom) = plt.subplots(2, figsize=(6, 7), layout=layout)
    for ax in (top, bottom):
        curves("survival").plot(ax=ax, at_risk=True).set_xlim(0, 8)
    check(top)
    check(bottom)
    assert top.texts[-1].get_window_extent().y0 > bottom.bbox.y1


def test_chosen_times_stay_and_a_figure_can_be_pickled():
    ax = curves("survival").plot(at_risk=[0, 7, 14, 50])
    ax.set_xlim(0, 20)
    check(ax)
    assert ax.get_xticks().tolist() == [0, 7, 14, 50]
    check(pickle.loads(pickle.dumps(ax.figure)).axes[0])
