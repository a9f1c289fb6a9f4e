"""Every figure fits the column of a journal: no text is clipped, overlaps or is too small, and no data are hidden."""

import pickle

import matplotlib.pyplot as plt
import pytest

from survmodels.plots import labels, layout, style
from tests.plots.gallery import FIGURES, NAMES, RATIO, curves, faults

COLUMN = 3.4, 2.8
QUICK = ["numbers at risk", "forest", "cox", "ratios by level", "funnel"]
WAYS = ["constrained", "tight", "no layout", "tight_layout() later", "resized", "own size"]


def drawn(name, way):
    if way in ("resized", "own size"):
        ax = FIGURES[name](None)
        if way == "resized":
            ax.figure.set_size_inches(COLUMN)
        return ax
    ax = FIGURES[name](plt.subplots(figsize=COLUMN, layout=way if way in WAYS[:2] else None)[1])
    if way == "tight_layout() later":
        ax.figure.tight_layout()
    return ax


@pytest.mark.parametrize(("name", "way"), list(zip(QUICK, WAYS, strict=False)))
def test_some_figures(name, way):
    assert faults(drawn(name, way)) == []


@pytest.mark.long
@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_in_every_way(name):
    assert {way: found for way in WAYS if (found := faults(drawn(name, way)))} == {}


def test_the_check_sees_faults():
    _, ax = plt.subplots(figsize=COLUMN)
    ax.bar(NAMES, range(1, 9), label=NAMES[2])
    ax.legend(loc="lower right")
    found = " ".join(faults(ax))
    assert "is clipped" in found and "overlaps" in found and "hides data" in found


@pytest.mark.parametrize("later", [False, True])
def test_panels_side_by_side_keep_apart(later):
    figure, panels = plt.subplots(1, 2, figsize=(7, 3))
    for ax in panels:
        FIGURES["ratios by level"](ax)
    if later:
        figure.tight_layout()
    assert [faults(ax) for ax in panels] == [[], []]
    assert not panels[0].bbox.overlaps(panels[1].yaxis.get_tightbbox())


def test_what_the_user_sets_survives_resizing_and_pickling():
    ax, never_resized = (FIGURES["dose-response"](None) for _ in range(2))
    for own in (ax, never_resized):
        own.set_xlabel(r"BMI (kg/m$^2$)")
    layout.refit(never_resized)  # the superscript takes height from the y axis, whose label may then break elsewhere
    given = never_resized.get_ylabel()
    assert given.replace("\n", " ") == RATIO
    legend = ax.legend(ax.lines[:1], ["mine"], loc="upper left")  # matplotlib 3.7's "best" does not see bands
    for size in (COLUMN, (6.4, 4.2)):
        ax.figure.set_size_inches(size)
        ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()) == (r"BMI (kg/m$^2$)", given, legend)
    assert ax.xaxis.label.get_fontsize() == 10
    assert faults(pickle.loads(pickle.dumps(ax.figure)).axes[0]) == []


def test_eight_groups_differ_in_more_than_a_shade():
    lines = curves().plot(band=False, censor_marks=False).lines
    assert len({line.get_color() for line in lines}) == 8
    assert [line.get_linestyle() for line in lines] == ["-"] * 4 + ["--"] * 4


def test_broken_labels_stay_plain_text():
    _, ax = plt.subplots()
    broken = labels.wrapped(ax, style.text("from $5^^ to $10^^ " * 4), 8, 40, 3)
    assert broken.count("\n") == 2 and "$" not in broken.replace(r"\$", "") and labels.width_of(ax, broken, 8) <= 40


def test_the_funnel_names_all_outliers_and_follows_the_axis():
    ax = drawn("funnel", "constrained")
    assert {" ".join(text.get_text().split()) for text in ax.texts if text.get_visible()} >= set(NAMES)
    ax.set(xlim=(150, 260), ylim=(1.1, 1.9))
    assert faults(ax) == []
