"""A model with a user's law gives the numbers of the same law in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import survmodels as sv
from survmodels.hazards import Law, Parameter
from survmodels.hazards.kannisto import Kannisto
from survmodels.numerics import jet
from tests.cohorts import FOLLOW_UP, cohort, shipped
from tests.hazards import own_laws as own
from tests.hazards.own_laws import model_of

DATA = cohort(300, seed=3, background=0.01)
FRAIL = cohort(400, seed=1, variance=0.5)
LUNG, DAYS = shipped("lung"), "Surv(time, died) ~ C(sex)"
LinearPH, ClosedLinearPH = model_of(own.Linear()), model_of(own.ClosedLinear())


def assert_same_fit(ours, theirs):
    assert ours.converged and theirs.converged
    assert_allclose(ours.llf, theirs.llf, rtol=1e-9)
    assert_allclose((ours.params.to_numpy() - theirs.params) / theirs.bse, 0, atol=1e-5)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert_allclose(ours.residuals(), theirs.residuals(), atol=1e-5)


def assert_same_answers(ours, theirs, rows, early, late):
    questions = [
        lambda res: res.life_expectancy([0, early], rows),
        lambda res: res.life_expectancy(early, rows, horizon=late),
        lambda res: res.survival([early, late], rows),
        lambda res: res.survival(late, rows, given=early),
        lambda res: res.hazard([early, late], rows),
        lambda res: res.cumulative_hazard([early, late], rows),
        lambda res: res.quantile([0.1, 0.5], rows),
    ]
    for question in questions:
        assert_allclose(*(question(res).select_dtypes(float) for res in (ours, theirs)), rtol=1e-5)


PAIRS = {
    "constant": (own.Constant(), sv.ExponentialPH, {}),
    "gompertz": (own.Gompertz(), sv.GompertzPH, {}),
    "weibull": (own.Weibull(), sv.WeibullPH, {}),
    "makeham": (own.Makeham(), sv.MakehamPH, {}),
    "steps": (own.Steps(), sv.PiecewisePH, {"breaks": [60, 75]}),
    "log-normal": (own.LogNormal(), sv.LogNormalAFT, {}),
    "log-logistic": (own.LogLogistic(), sv.LogLogisticAFT, {}),
    "kannisto": (own.Kannisto(), model_of(Kannisto()), {}),
}


@pytest.mark.parametrize(("law", "model", "options"), PAIRS.values(), ids=PAIRS)
def test_a_built_in_law_written_by_a_user(law, model, options):
    formula = f"{FOLLOW_UP} ~ arm + x"
    ours, theirs = model_of(law).from_formula(formula, DATA).fit(), model.from_formula(formula, DATA, **options).fit()
    assert_same_fit(ours, theirs)
    assert_same_answers(ours, theirs, DATA[:3], 50, 85)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"{FOLLOW_UP} ~ x", {"frailty": "gamma"}),
        (f"{FOLLOW_UP} ~ x", {"frailty": "inverse-gaussian"}),
        (f"{FOLLOW_UP} ~ x", {"shape": "arm", "freq_weights": "copies"}),
        (f"{FOLLOW_UP} ~ x + strata(arm) + cluster(site)", {}),
        ("Interval(left, right) ~ x", {}),
    ],
)
def test_the_options_of_a_model(formula, options):
    left = np.floor(FRAIL.exit / 5) * 5
    data = FRAIL.assign(left=left, right=np.where(FRAIL.died, left + 5, np.inf))
    ours, theirs = (m.from_formula(formula, data, **options).fit() for m in (model_of(own.Gompertz()), sv.GompertzPH))
    assert_same_fit(ours, theirs)
    assert_same_answers(ours, theirs, data[:3], 50, 85)


def test_shared_frailty():
    data = DATA.assign(family=np.argsort(np.argsort(DATA.x)) // 6)  # x is left out, so families differ
    ours, theirs = (
        model.from_formula(f"{FOLLOW_UP} ~ arm", data, frailty="gamma", shared="family").fit()
        for model in (model_of(own.Gompertz()), sv.GompertzPH)
    )
    assert_same_fit(ours, theirs)


@pytest.mark.parametrize("options", [{}, {"frailty": "gamma"}])
def test_the_linear_hazard_needs_no_start(options):
    ours, theirs = (model.from_formula(DAYS, LUNG, **options).fit() for model in (LinearPH, ClosedLinearPH))
    assert_same_fit(ours, theirs)
    assert_same_answers(ours, theirs, LUNG[:2], 200, 700)


@pytest.mark.parametrize("unit", [1 / 365.25, 86_400])
@pytest.mark.parametrize("law", [own.Linear(), own.Gompertz(), own.Weibull(), own.LogLogistic()])
def test_the_default_start_follows_the_unit_of_time(law, unit):
    days, other = (model_of(law).from_formula(DAYS, LUNG.assign(time=LUNG.time * u)).fit() for u in (1, unit))
    assert other.converged
    assert_allclose(other.llf + LUNG.died.sum() * np.log(unit), days.llf, rtol=1e-9)


def test_a_law_that_is_too_flat_for_the_age_scale_reaches_its_supremum_and_says_so():
    """Mortality rises faster than any line with a positive intercept, so the best line passes through the origin."""
    data = shipped("flchain")[::4]
    with pytest.warns(ConvergenceWarning, match="log_slope"):
        res = LinearPH.from_formula("Surv(age, out, death) ~ 1", data).fit()
    deaths = data.death.sum()
    slope = deaths / ((data.out**2 - data.age**2).sum() / 2)
    assert_allclose(res.llf, data.death @ np.log(slope * data.out) - deaths, rtol=1e-9)


def test_a_declared_start_is_where_the_search_begins():
    class Started(own.ClosedLinear):
        parameters = (Parameter("slope", start=-3.25, log=True),)

    with pytest.warns(ConvergenceWarning):
        assert_allclose(model_of(Started()).from_formula(DAYS, LUNG).fit(maxiter=0).params["slope"], -3.25)


def test_a_parameter_that_may_vanish_is_on_the_boundary_whatever_its_name():
    with pytest.warns(ConvergenceWarning, match="boundary for 'background'"):
        res = model_of(own.Makeham()).from_formula(DAYS, LUNG).fit()
    assert res.converged
    assert_allclose(res.llf, sv.GompertzPH.from_formula(DAYS, LUNG).fit().llf, rtol=1e-9)


def test_a_fit_names_an_unused_parameter_and_a_false_claim_of_proportionality():
    class Idle(own.Linear):
        parameters = ("log_slope", "spare")

    class Boastful(own.Kannisto):
        proportional = True

    with pytest.raises(sv.DataError, match=r"does not use eta\[2\] \('spare'\)"):
        model_of(Idle()).from_formula(DAYS, LUNG).fit()
    with pytest.warns(sv.DataWarning, match="Set proportional = False") as caught:
        model_of(Boastful()).from_formula(DAYS, LUNG).fit()
    assert len(caught) == 1


def test_a_law_written_with_the_functions_of_jet():
    class Linear(Law):
        name = "linear"
        parameters = shapes = ("log_slope",)

        def log_hazard(self, time, eta):
            return eta[0] + jet.log1p(jet.exp(eta[1]) * time)

        def cumulative(self, entry, exit, eta):
            return jet.exp(eta[0]) * (exit - entry) * (1 + jet.exp(eta[1]) * (entry + exit) / 2)

        def start(self, deaths, found):
            return [0.0, -np.log(deaths.mean)]

    ours, theirs = (model.from_formula(DAYS, LUNG).fit() for model in (model_of(Linear()), LinearPH))
    assert_same_fit(ours, theirs)
    assert_same_answers(ours, theirs, LUNG[:2], 200, 700)
    assert "shape:age" in model_of(Linear()).from_formula(DAYS, LUNG, shape="age").exog_names
