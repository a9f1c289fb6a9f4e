"""What the summary adds to the coefficients: ratios, person-time and the test against no covariates."""

import re

import numpy as np
import pytest

import survmodels as sv

LUNG = sv.datasets.load("lung").assign(died=lambda d: d.status - 1, w=lambda d: 1.0 + d.sex)
FORMULA = "Surv(time, died) ~ age + C(sex)"


def line_of(res):
    return re.search(r"(.*) test against no covariates: (.*)", str(res.summary())).groups()


def test_it_shows_what_r_shows():
    """R's summary(coxph()) has 0.5986 (0.4311, 0.8311) for sex, and a likelihood ratio of 14.12 on 2 df."""
    res = sv.CoxPH.from_formula(FORMULA, LUNG).fit()
    summary = res.summary()
    assert summary.tables[2].data[1] == ["C(sex)[T.2]", "0.5986", "0.4311", "0.8311"]
    assert line_of(res) == ("Likelihood-ratio", "14.12 on 2 df, p < 0.001")
    assert re.search(rf"Person-time: +{LUNG.time.sum()}\.0", str(summary))
    for text in (summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "0.4311" in text and "14.12" in text


def test_a_saved_fit_says_the_same(tmp_path):
    res = sv.WeibullPH.from_formula(FORMULA, LUNG, freq_weights="w").fit()
    res.save(tmp_path / "fit.json")
    assert str(sv.load(tmp_path / "fit.json").summary()) == str(res.summary())
    assert f"{LUNG.time @ LUNG.w:.1f}" in str(res.summary())


@pytest.mark.parametrize("options", [{"prob_weights": "w"}, {"design": sv.Survey(weights="w", psu="inst")}])
def test_without_a_likelihood_ratio_the_test_is_walds(options):
    res = sv.CoxPH.from_formula(FORMULA, LUNG, **options).fit()
    name, text = line_of(res)
    assert name == "Wald" and f"{res.wald_test(np.eye(2)).statistic:.2f} on 2" in text


@pytest.mark.parametrize(
    ("model", "right"), [(sv.AalenAdditive, "age"), (sv.CoxPH, "cr(age, df=3)"), (sv.WeibullPH, "0 + C(sex)")]
)
def test_coefficients_that_are_no_log_ratios_get_none(model, right):
    assert len(model.from_formula(f"Surv(time, died) ~ {right}", LUNG).fit().summary().tables) == 2


def test_expected_deaths_are_not_called_person_time():
    text = str(sv.PoissonSMR.from_formula("died ~ age", LUNG.assign(e=0.5), expected="e").fit().summary())
    assert re.search(r"Expected events: +114\.0", text) and "Person-time" not in text


def test_latex_spells_out_the_signs_that_pdflatex_refuses():
    rows = LUNG.assign(band=np.where(LUNG.age < 65, "<65", "\N{GREATER-THAN OR EQUAL TO}65"))
    text = sv.CoxPH.from_formula("Surv(time, died) ~ band", rows).fit().summary().as_latex()
    assert r"{band[T.$\geq$65]}" in text and "{P$>$$|$z$|$}" in text and text.isascii()
