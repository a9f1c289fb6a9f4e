"""Sullivan's method against paper, a published table and simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survmodels as sv
from tests.agreement import agrees, covers

AGES = np.array([0, 1, *range(5, 95, 5)])
EXPOSURE = 6000 * np.exp(-((AGES / 85) ** 6))
RATES = 0.0005 + np.exp(-10.2 + 0.097 * AGES)
COUNTS = pd.DataFrame({"age": AGES, "exposure": EXPOSURE, "deaths": EXPOSURE * RATES})
TWO = pd.concat([COUNTS.assign(area="a"), COUNTS.assign(area="b", deaths=1.3 * COUNTS.deaths)])
SURVEY = pd.DataFrame({"age": ["16-44", "45-62", "63-79", "80+"], "prevalence": [0.1, 0.2, 0.4, 0.6], "n": 400})


def test_on_paper():
    # With a constant hazard m from 50, the years before 60 are (1 - exp(-10 m)) / m, and those after exp(-10 m) / m.
    table = sv.life_table({"age": [50], "deaths": [400], "exposure": [4000]})
    survey = {"age": [50, 60], "prevalence": [0.2, 0.5], "n": [100, 25]}
    answer = table.health_expectancy(survey)
    early, late, ill = 10 * (1 - np.exp(-1)), 10 * np.exp(-1), np.array([0.2, 0.5])
    slopes = np.array([-100 + 200 * np.exp(-1), -200 * np.exp(-1)])
    of_prevalence = early**2 * 0.16 / 100 + late**2 * 0.25 / 25
    expected = [[s @ [early, late], np.sqrt(of_prevalence + (s @ slopes * 0.005) ** 2)] for s in (1 - ill, ill)]
    assert answer.columns.tolist() == ["state", "at", "estimate", "se", "lower", "upper"]
    assert answer[["state", "at"]].to_numpy().tolist() == [["healthy", 50], ["unhealthy", 50]]
    agrees(answer[["estimate", "se"]], expected, what="Sullivan's years and errors", source="paper", rtol=1e-9)


def test_the_published_table(shared):
    given, printed = (pd.read_csv(shared / f"reference/sullivan{part}.csv") for part in ("", "_published"))
    delta = pd.DataFrame(json.loads((shared / "reference/expected.json").read_text())["e"]["sullivan"])
    survey, source = given.rename(columns={"n_survey": "n"}), "Jagger and others' guide, Belgian women 2004"
    healthy = sv.life_table(given).health_expectancy(survey, given.age).query("state == 'healthy'")
    agrees(healthy.estimate, printed.dfle, what="Disability-free life expectancy", source=source, atol=0.01)
    agrees(healthy.se, delta.se_total_delta, what="Its error with mortality", source="the delta method in R", atol=1e-4)
    rates = sv.life_table(given.assign(mx=given.deaths / given.exposure), mx="mx")
    healthy = rates.health_expectancy(survey, given.age).query("state == 'healthy'")
    agrees(healthy.se, printed.se_prevalence, what="Its error from prevalence", source=source, atol=1e-4)


@pytest.mark.parametrize("share", [False, True])
def test_errors_are_the_derivatives_in_deaths_and_prevalence(share):
    def ask(counts, survey):
        return sv.life_table(counts, by="area").health_expectancy(survey, [20, 66.5], horizon=93, share=share)

    steps = np.vstack([np.zeros(len(AGES) + 4), 1e-6 * np.eye(len(AGES) + 4)])
    sd = np.sqrt(SURVEY.prevalence * (1 - SURVEY.prevalence) / SURVEY.n)
    counts = [COUNTS.assign(area=i, deaths=COUNTS.deaths + s[4:] * COUNTS.deaths**0.5) for i, s in enumerate(steps)]
    surveys = [SURVEY.assign(area=i, prevalence=SURVEY.prevalence + s[:4] * sd) for i, s in enumerate(steps)]
    answer = ask(pd.concat(counts), pd.concat(surveys))
    values = answer.estimate.to_numpy().reshape(len(steps), -1)
    np.testing.assert_allclose(answer.se[:4], np.linalg.norm(values[1:] - values[0], axis=0) / 1e-6, rtol=1e-5)


@settings(max_examples=10)
@given(
    st.lists(st.floats(1, 105), min_size=1, max_size=4, unique=True),
    st.floats(0, 88),
    st.sampled_from([{}, {"interpolation": "constant"}, {"ax": "graduated"}]),
)
def test_the_states_add_up_to_life_expectancy(bounds, at, options):
    table, ages = sv.life_table(COUNTS, **options), [0, *sorted(bounds), 110]
    survey = {"age": ages, "prevalence": np.linspace(0.1, 0.9, len(ages)), "se": 0}
    assert table.health_expectancy(survey, at).estimate.sum() == pytest.approx(table.life_expectancy(at).estimate[0])


def test_a_table_that_ends():
    table = sv.life_table({"age": [118, 119, 120], "qx": [0.5, 0.5, 1]}, qx="qx")
    answer = table.health_expectancy({"age": [118, 120.5], "prevalence": [0, 1], "se": 0})
    np.testing.assert_allclose(answer.estimate, [1.25 - 1 / 32, 1 / 32])


def test_each_population_has_its_own_groups():
    surveys = {"a": SURVEY, "b": pd.DataFrame({"age": [0, 70], "prevalence": [0.2, 0.5], "se": 0.02})}
    survey = pd.concat([surveys["b"].assign(area="b"), SURVEY.assign(area="a"), SURVEY.assign(area="c", n=np.nan)])
    table = sv.life_table(TWO, by="area")
    together = table.health_expectancy(survey[::-1])
    alone = pd.concat(
        [table.select(area=a).health_expectancy(own, 16) for a, own in surveys.items()], ignore_index=True
    )
    pd.testing.assert_frame_equal(together, alone)
    (a, b), (se_a, se_b) = (alone[name].to_numpy().reshape(2, 2) for name in ("estimate", "se"))
    gap, ratio = (
        table.health_expectancy(survey, reference={"area": "a"}, contrast=c)[2:] for c in ("difference", "ratio")
    )
    np.testing.assert_allclose(gap[["estimate", "se"]].T, [b - a, np.hypot(se_a, se_b)])
    np.testing.assert_allclose(ratio[["estimate", "se"]].T, [b / a, b / a * np.hypot(se_a / a, se_b / b)])


def test_a_shared_prevalence_cancels_in_a_difference():
    table = sv.life_table(pd.concat([COUNTS.assign(year=1), COUNTS.assign(year=2)]), by="year")
    gap, exact = (table.health_expectancy(s, reference={"year": 1}) for s in (SURVEY, SURVEY.assign(se=0)))
    np.testing.assert_allclose(gap.se, exact.se)
    assert gap.se[2] > 0


@pytest.mark.parametrize(
    ("survey", "options", "message"),
    [
        (SURVEY, {"at": 0}, "starts at age 16, after at=0"),
        (SURVEY[:3], {}, "ends at age 80. Pass horizon=80"),
        (SURVEY.drop(index=1), {}, "gap between the ages 16-44 and 63-79"),
        (SURVEY.replace("45-62", "40-62"), {}, "16-44 and 40-62 overlap"),
        (pd.concat([SURVEY, SURVEY]), {}, "several rows for age 16-44"),
        (SURVEY.assign(prevalence=[10, 20, 40, 60]), {}, "Divide percentages"),
        (SURVEY.assign(prevalence=[0.1, None, 0.4, 0.6]), {}, r"'prevalence' is missing in 1 row \(1\)"),
        (SURVEY.assign(n=[400, 0, 400, 400]), {}, "'n' is below 1"),
        (SURVEY.assign(n=[400, None, 400, 400]), {}, "'n' is missing"),
        (SURVEY.drop(columns="n"), {}, "no column 'n' or 'se'"),
        (SURVEY.assign(area="a"), {}, "area='b'.*There is no prevalence"),
        (SURVEY.assign(area="A"), {}, "no rows for any population"),
        (SURVEY.assign(area=["a", None, "a", "a"]), {}, "'area' is missing"),
    ],
)
def test_bad_prevalence(survey, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.life_table(TWO, by="area").health_expectancy(survey, **options)


def test_ages_that_stop_early():
    with pytest.warns(sv.DataWarning, match="stops at age 60"):
        sv.life_table(COUNTS).health_expectancy({"age": [50, 55, 60], "prevalence": 0.2, "n": 100})


@pytest.mark.long
@pytest.mark.parametrize(
    ("n", "setting"), [(100, "100 asked in each age group"), (20_000, "errors mostly from deaths")]
)
def test_coverage(n, setting):
    rng, runs = np.random.default_rng(7), pd.DataFrame({"run": range(3000)})
    counts = runs.merge(TWO, how="cross")
    surveys = pd.concat(
        [SURVEY.assign(area="a", n=n), SURVEY.assign(area="b", n=n, prevalence=1.2 * SURVEY.prevalence)]
    )
    asked = runs.merge(surveys, how="cross")
    table = sv.life_table(counts.assign(deaths=rng.poisson(counts.deaths)), by=["run", "area"])
    asked["prevalence"] = rng.binomial(n, asked.prevalence) / n
    questions = {
        "Healthy and unhealthy years (Sullivan)": {},
        "Their share of life": {"share": True},
        "Their difference": {"reference": {"area": "a"}},
        "Their ratio": {"reference": {"area": "a"}, "contrast": "ratio"},
    }
    for what, options in questions.items():
        truth = sv.life_table(TWO, by="area").health_expectancy(surveys, 50, **options).query("area == 'b'")
        found = table.health_expectancy(asked, 50, **options).merge(truth, on=["area", "state"], suffixes=("", "_true"))
        for state, own in found.groupby("state"):
            covers(own.estimate_true.between(own.lower, own.upper), what=what, setting=f"{state}; {setting}")


def test_a_ratio_without_an_interval_is_among_the_problems():
    table = sv.life_table(TWO, by="area")
    with pytest.warns(sv.DataWarning, match="area='b'.*not above 0"):
        table.health_expectancy(
            SURVEY.assign(prevalence=0.0, se=0.0).drop(columns="n"), reference={"area": "a"}, contrast="ratio"
        )
    assert table.problems.query("problem.str.contains('not above 0')")["area"].tolist() == ["b"]
