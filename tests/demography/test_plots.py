"""The pictures show the numbers of the tables."""

import numpy as np
import pytest

import survmodels as sv
from tests.demography.synthetic import all_causes, counts, estimates

DATA = counts(seed=1, runs=3).replace("heart", r"$\heart$")
MANY = sv.life_table(DATA, by="run")
ONE = MANY.select(run=0)


@pytest.mark.parametrize("kind", ["survivors", "deaths", "hazard", "life_expectancy", "gains", "trend"])
@pytest.mark.parametrize("table", [ONE, MANY], ids=["one", "many"])
def test_every_kind_renders_on_the_axes_given(table, kind):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(dpi=30)
    assert table.plot(ax, kind=kind) is ax and ax.has_data()
    figure.canvas.draw()


def test_the_numbers_drawn():
    np.testing.assert_allclose(MANY.plot().lines[0].get_ydata(), ONE.table["lx"])
    np.testing.assert_allclose(MANY.plot(kind="trend", at=65).lines[0].get_ydata(), estimates(MANY.life_expectancy(65)))
    np.testing.assert_allclose(
        [bar.get_width() for bar in ONE.plot(kind="gains").patches], estimates(ONE.elimination_gain())
    )
    top = ONE.plot(kind="deaths").patches[-1].get_data()
    assert top.values @ np.diff(top.edges) == pytest.approx(100_000)


def test_decompositions():
    gap = sv.decompose(ONE, MANY.select(run=1))
    assert sum(bar.get_height() for bar in gap.plot().patches) == pytest.approx(estimates(gap.total)[0])
    assert len(sv.decompose(ONE, MANY).plot().patches) == 9
    plain = sv.life_table(all_causes(DATA), by="run")
    assert len(sv.decompose(plain.select(run=0), plain).plot().collections) == 3


def test_a_trend_needs_keys():
    with pytest.raises(sv.DataError, match="by="):
        sv.life_table(counts()).plot(kind="trend")
