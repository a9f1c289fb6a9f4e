"""A table whose last probability is 1 spreads its last deaths evenly over one year."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survmodels as sv

TABLE = sv.life_table({"age": np.arange(90, 101), "qx": np.r_[np.linspace(0.2, 0.8, 10), 1]})


def test_inequality_in_the_last_year_is_that_of_a_uniform_lifetime():
    assert_allclose(TABLE.inequality(100)["estimate"], [1 / 4, 1 / 3, 12**-0.5], rtol=1e-5)


def test_there_is_no_inequality_among_nobody():
    with pytest.warns(sv.DataWarning, match="No one in the table reaches age 101"):
        assert TABLE.inequality(101)["estimate"].isna().all()


def by_cause(qx):
    """Ages 98 to 100, at which the cause "a" has 1/4, 1/2 and 3/4 of the deaths."""
    cells = {"age": np.repeat([98, 99, 100], 2), "cause": ["a", "b"] * 3, "deaths": [1, 3, 1, 1, 3, 1]}
    return sv.life_table(cells | {"qx": np.repeat(qx, 2)})


# Of those aged 98, 0.5, 0.4 and 0.1 die in the three years of the first, and 0.4, 0.42 and 0.18 in the second.
FIRST, SECOND = by_cause([0.5, 0.8, 1]), by_cause([0.4, 0.7, 1])
PREVALENCE = {"age": [98], "prevalence": [0.25], "se": [0]}
METHODS = ["arriaga", "pollard", "stepwise", "replacement"]


def test_those_who_die_of_a_cause_live_half_of_what_is_left_of_the_last_year():
    a, b = np.array([0.125, 0.2, 0.075]), np.array([0.375, 0.2, 0.025])
    at_98 = [deaths @ [0.5, 1.5, 2.5] / deaths.sum() for deaths in (a, b)]
    found = FIRST.life_expectancy_by_cause([98, 100, 100.5])["estimate"]
    assert_allclose(found, [at_98[0], 0.5, 0.25, at_98[1], 0.5, 0.25])


@pytest.mark.parametrize(("horizon", "died"), [(100.5, 0.5), (101, 1), (105, 1)])
def test_the_probability_of_a_cause_in_the_last_year(horizon, died):
    shares = np.array([0.75, 0.25])
    assert_allclose(FIRST.cause_probability(100, horizon=horizon)["estimate"], shares * died)
    assert_allclose(FIRST.cause_probability(100, horizon=horizon, kind="net")["estimate"], 1 - (1 - died) ** shares)


def test_even_a_rare_cause_alone_leaves_nobody_after_the_last_year():
    cells = {"age": [99, 99, 100, 100], "cause": ["a", "b"] * 2, "qx": [0.8, 0.8, 1, 1], "deaths": [1, 1, 1, 9999]}
    assert sv.life_table(cells).cause_probability(horizon=101, kind="net")["estimate"].tolist() == [1, 1]


def test_the_years_lost_in_the_last_year():
    a, b = np.array([0.125, 0.2, 0.075]), np.array([0.375, 0.2, 0.025])
    assert_allclose(FIRST.years_lost(103)["estimate"], [a @ [4.5, 3.5, 2.5], b @ [4.5, 3.5, 2.5]])
    # Half of the last year's deaths come before 100.5, by a quarter of a year on average.
    assert_allclose(FIRST.years_lost(100.5)["estimate"], [a @ [2, 1, 0.125], b @ [2, 1, 0.125]])
    u = (np.arange(30_000) + 0.5) / 10_000
    alive = np.interp(u, [0, 1, 2, 3], [1, 0.5, 0.1, 0])
    assert_allclose(FIRST.years_lost()["estimate"].sum(), -alive @ np.log(alive) / 10_000, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_decomposition_closes_the_last_year(method):
    def parts(second, **ages):
        gap = sv.decompose(FIRST, second, method=method, **ages)
        assert_allclose(gap.table["estimate"].sum(), gap.total["estimate"], atol=1e-12)
        return gap.by("cause")["estimate"]

    assert_allclose(parts(SECOND, horizon=100.5).sum(), (0.8 + 0.39 + 0.18 * 0.375) - (0.75 + 0.3 + 0.1 * 0.375))
    assert_allclose(parts(SECOND, horizon=105), parts(SECOND))
    assert_allclose(parts(FIRST, horizon=100.5), 0, atol=1e-12)
    # Without "a" the last group is open, with a rate of 1/2.
    assert_allclose(parts(FIRST.eliminate("a"), at=100.5).sum(), 2 - 0.25)
    assert_allclose(parts(FIRST.eliminate("a"), at=100, horizon=102).sum(), 2 * (1 - np.exp(-1)) - 0.5)


def test_replacing_a_cause_by_itself_changes_nothing_in_the_last_year():
    gap = sv.decompose(FIRST, FIRST.eliminate("a"), at=100, horizon=102, method="replacement")
    assert_allclose(gap.by("cause").set_index("cause")["estimate"]["b"], 0, atol=1e-12)


def test_health_expectancy_and_annuities_close_the_last_year():
    assert_allclose(FIRST.health_expectancy(PREVALENCE, 100.5)["estimate"], [0.75 * 0.25, 0.25 * 0.25])
    assert_allclose(FIRST.annuity(100.5, interest=0, timing="continuous")["estimate"], 0.25)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: FIRST.life_expectancy_by_cause(101),
        lambda: FIRST.cause_probability(101),
        lambda: FIRST.elimination_gain(101),
        lambda: FIRST.elimination_gain(101, among="dying"),
        lambda: FIRST.eliminate("a", fraction=0).life_expectancy(101),
        lambda: FIRST.health_expectancy(PREVALENCE, 101),
        lambda: sv.decompose(FIRST, SECOND, at=101).total,
    ],
)
def test_there_is_no_answer_for_nobody(ask):
    with pytest.warns(sv.DataWarning, match="No one in the table reaches age 101") as said:
        assert ask()["estimate"].isna().all()
    assert len(said) == 1


def test_an_elimination_opens_the_last_year_for_every_question():
    opened = FIRST.eliminate("a")  # a quarter of the rate of 2 is left
    assert_allclose(opened.life_expectancy([100, 101])[["estimate", "extrapolated"]], [[2, 1], [2, 1]])
    assert_allclose(opened.health_expectancy(PREVALENCE, 101)["estimate"], [1.5, 0.5])
    assert_allclose(opened.annuity(101, interest=0, timing="continuous")[["estimate", "extrapolated"]], [[2, 1]])
    assert_allclose(opened.multiply_hazard(2).life_expectancy(100)["estimate"], 1)
    assert_allclose(FIRST.elimination_gain(100, cause="a")["estimate"], 2 - 0.5)
    assert_allclose(FIRST.elimination_gain(100, fraction=1e-9, horizon=101)["estimate"], 0, atol=1e-8)
