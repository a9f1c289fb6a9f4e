"""What `record` asks of a release. The tests read the records, so a change here counts from the next release on."""

import re

SPELLS, CAUSES = "Surv(entry, exit, died)", "Surv(entry, exit, cause)"
PERIODS, YEARS = "Surv(start, stop, died)", "Surv(exit - entry, died)"
RICH = "C(arm, Treatment('b')) + bs(x, df=4) + cut(entry, [50]) + center(np.log(entry))"
PERSON_PERIODS = "sv.person_period(cohort, entry='start', exit='stop', event='died')"
CELLS = "sv.split_follow_up(cohort, entry='entry', exit='exit', event='died', ages=[0, 50, 60, 70, 80], by='arm')"
GOMPERTZ = "{'Intercept': -9, 'shape': 0.09, 'x': 0.4, 'arm[T.b]': 0.5, 'arm[T.c]': -0.1"
LEVELS = "levels={'arm': ['a', 'b', 'c']}"

# How questions are put on each clock: the times, the age reached, the horizon.
ON_AGE = {"at": "[55, 70]", "given": "50", "horizon": "85", "more": ""}
ON_STUDY = {"at": "[3, 10]", "given": "1", "horizon": "15", "more": ""}
ON_PERIODS = {"at": "[11, 14]", "given": "10", "horizon": "17", "more": ""}


def fit(model, options="", left=SPELLS, right="arm + x", data="cohort", how="", clock=ON_AGE, also=(), verb="fit"):
    def code(terms):
        arguments = ", ".join(filter(None, [f'"{left} ~ {terms}"', data, options]))
        return f"{'sv.' * model.isalpha()}{model}.from_formula({arguments}).{verb}({how})"

    smaller = right.partition(" + ")[2] or "1"
    return whole(code(right), clock, also) | {"smaller": code(smaller), "larger": code(f"{right} + z")}


def brief(*arguments, also=(), without=(), **options):
    """A fit that differs from another by one option, and is asked only what that option could change."""
    case = fit(*arguments, **options)
    kept = [question for question in case["questions"] if not UNAFFECTED.search(question) and question not in without]
    return {"code": case["code"], "questions": [*kept, *also], "optional": kept}


def whole(code, clock=ON_AGE, also=()):
    common = [question.format(**clock) for question in FIT_QUESTIONS]
    return {"code": code, "questions": [*common, *also], "optional": common}


# Each is put to every fit, and recorded where the release answers it.
FIT_QUESTIONS = [
    "res.params",
    "res.bse",
    "res.pvalues",
    "res.conf_int()",
    "res.cov_params().to_numpy()",
    "res.llf, res.aic, res.bic",
    "res.df_model, res.df_resid, res.nobs, res.n_events, res.n_dropped",
    "res.converged, res.on_boundary, res.cov_type",
    "type(res.model).__name__, res.model.exog_names, res.model.endog_names",
    "res.model.formula",
    "res.model.knots",
    "res.model.exog, res.model.endog",
    "res.model.loglike(res.params * 0.99), res.model.score(res.params * 0.99)",
    "res.summary()",
    "res.methods()",
    *(f"res.{kind}_ratios()" for kind in ("hazard", "time", "odds", "rate")),
    "res.predict(new)",
    "res.predict()",
    "res.life_expectancy({at}, new, horizon={horizon}{more})",
    "res.life_expectancy({at}, by='arm', reference={{'arm': 'a'}}, horizon={horizon}{more})",
    "res.life_expectancy({given}, by={{'arm': None, 'x': 0.5}}, alpha=0.1{more})",
    "res.survival({at}, new, given={given}, by='arm'{more})",
    "res.cumulative_hazard({at}, new[:1], given={given}{more})",
    "res.hazard({at}, new[:1]{more})",
    "res.quantile(0.4, new[:1], given={given}{more})",
    "res.incidence({at}, new, by='arm')",
    "res.years_lost({horizon}, by='arm', reference={{'arm': 'a'}})",
    "res.elimination_gain({given}, new[:1], fraction=0.5, horizon={horizon})",
    "res.smr(by='arm')",
    "res.rate(by='arm', reference={{'arm': 'a'}})",
    *(f"res.residuals({kind!r})" for kind in ("martingale", "deviance", "dfbeta", "scaled_schoenfeld")),
    "res.wald_test_terms().table",
    "res.compare_lr_test(smaller())",
    "larger().compare_lr_test(res)",
    "res.test_proportional_hazards()",
    "res.global_tests()",
    "res.concordance()",
    "res.goodness_of_fit()",
    "res.baseline_cumulative_hazard()",
    "res.cumulative_coefficients({at})",
    "res.n_periods",
]
UNAFFECTED = re.compile(r"res\.model\.|compare_lr_test|predict\(\)|alpha=0\.1|residuals\('(martingale|deviance|scaled)")
HABITS = [
    "res.llnull, res.llr, res.llr_pvalue",
    "res.lr_test_terms()",
    "res.fittedvalues, res.resid_martingale, res.resid_deviance",
    "res.get_prediction(new).summary_frame()",
    "res.predict(exog=new)",
    "res.summary2()",
    "res.summary(title='Deaths', yname='died')",
    "res.model.loglikeobs(res.params), res.model.score_obs(res.params * 0.99)",
]
T_TESTS = ["res.use_t", "res.t_test('arm[T.b] = 0.2').summary_frame()", "float(res.f_test('arm[T.b] = 0').pvalue)"]
MORE = [
    *HABITS,
    *(f"res.residuals({kind!r})" for kind in ("cox_snell", "pearson", "score")),
    "res.model.hessian(res.params)",
    "res.t_test('x = 0.2').summary_frame()",
    "float(res.wald_test('x = 0, arm[T.b] = 0').statistic)",
    "sv.compare(res, smaller())",
]
SENSITIVITY = "res.sensitivity(60, new[:1])"
SIMULATED = "res.life_expectancy(60, new[:1], method='simulation', seed=1, draws=50)"
SMOOTHED = "res.hazard([60, 70], new[:1], bandwidth=8)"
ELIMINATED = [
    "res.life_expectancy(60, new, horizon=85, eliminate={1: 0.5})",
    "res.incidence(80, new[:1], given=60, eliminate=2)",
    "res.decompose(60, new, by={'arm': 'b'}, reference={'arm': 'a'}, breaks=[70], horizon=85).table",
    "{cause: part.params for cause, part in res.causes.items()}",
    "res.causes[1].survival(70, new, given=60)",
]
WITHOUT_COVARIATES = ["res.life_expectancy([60, 70])", "res.survival(80, given=60)", "res.hazard(75)"]
BY_SITE = "cov_type='cluster', cov_kwds={'groups': cohort.site"
PERSON, RELAPSES, FIRST_CAUSE = "subject='person'", "Surv(entry, exit, relapse)", "Surv(exit - entry, cause)"
CLUSTERED = "arm + x + cluster(site)"
OVER_PEOPLE = ["res.survival(70, episodes, given=50, by='arm')"]
WITH_RATES = {"more": ", rates=rates"}
COMPARED = [
    "res.risk(70, given=50, by='arm', reference={'arm': 'a'}, contrast='ratio')",
    "res.attributable_fraction(70, given=50, reference={'arm': 'a'})",
    "res.hazard_ratios(by={'x': [0, 1]}, reference={'x': 0.5}, at=60)",
    "res.survival(70, given=50, by='arm', target='population')",
    "res.annuity(60, new[:1], interest=0.03, frequency=12, horizon=80)",
    "res.insurance(60, new[:1], interest=0.03, horizon=80)",
]
SURVEYED = "cohort.assign(stratum=cohort.site % 4)"
SURVEY = "design=sv.Survey(weights='w', strata='stratum', psu='site')"
REPLICATED = "cohort.assign(**{f'r{k}': cohort.w * (cohort.site % 6 != k) * 1.2 for k in range(6)})"
REPLICATES = "design=sv.Survey(weights='w', replicates=[f'r{k}' for k in range(6)], scale=5 / 6)"
MOVES, STATE = "Surv(entry, exit, to)", "state='state', subject='person'"
STAYS = (
    "sv.make_stays(complete.assign(person=range(len(complete)), ill=lambda d: d.entry + 4 * d.copies + d.w,"
    " fell=lambda d: (d.ill < d.exit - 0.1) & (d.site % 2 == 0)), {'ill': 'ill', 'dead': 'exit'},"
    " occurred={'ill': 'fell', 'dead': 'died'}, entry='entry', exit='exit', subject='person')"
)
ESTIMATES = ["res.params", "res.bse", "res.summary()", "res.methods()"]
STATES = [
    *ESTIMATES,
    "res.hazard_ratios()",
    "res.life_expectancy(65, {'x': [1]}, start='well', horizon=80)",
    "res.occupancy(75, {'x': [1]}, given=65, start='well')",
]
COUNTRY = "sv.datasets.load('simulated_country')"
SURFACE = "ages=(70, 79), years=(2005, 2019), by='sex'"
FUTURE = "res.forecast(2030, seed=1)"
PROJECTED = [
    *ESTIMATES,
    "res.deviance, res.drift",
    "res.residuals()",
    f"{FUTURE}.life_expectancy(70, year=2025, horizon=80)[['estimate']]",
]


def other(code, questions=("res",)):
    return {"code": code, "questions": list(questions)}


FITS = {
    "exponential": fit("ExponentialPH"),
    "gompertz": fit("GompertzPH", also=[*MORE, SENSITIVITY, SIMULATED]),
    "gompertz_by_arm": fit("GompertzPH", "shape='arm'"),
    "weibull": fit("WeibullPH"),
    "makeham": fit("MakehamPH"),
    "makeham_additive": fit("MakehamPH", "background='additive'"),
    "piecewise": fit("PiecewisePH", "breaks=[60, 75]"),
    "spline": fit("SplinePH", "df=2"),
    "spline_knots": fit("SplinePH", "knots=[1, 8, 30], shape='x'", left=YEARS, clock=ON_STUDY),
    "weibull_aft": fit("WeibullAFT", also=MORE),
    "log_normal": fit("LogNormalAFT"),
    "log_logistic": fit("LogLogisticAFT"),
    "gamma": fit("GammaAFT"),
    "frailty_gamma": fit("GompertzPH", "frailty='gamma'", data="frail"),
    "frailty_pvf": fit("GompertzPH", "frailty='pvf', frailty_power=0.25", data="frail"),
    "frailty_pvf_free": fit("GompertzPH", "frailty='pvf', shared='site'", data="frail"),
    "frailty_shared": fit("GompertzPH", "frailty='gamma', shared='site'", data="frail"),
    "frailty_inverse_gaussian": fit("WeibullPH", "frailty='inverse-gaussian', shared='site'", data="frail"),
    "excess": fit("GompertzPH", "population_hazard='population'", clock=ON_AGE | WITH_RATES),
    "excess_on_study": fit(
        "WeibullPH",
        "population_hazard='population', keep='entry'",
        left=YEARS,
        clock=ON_STUDY | {"more": ", rates=rates, age='entry'"},
    ),
    "interval": fit("WeibullPH", left="Interval(left, right)", clock=ON_STUDY),
    "strata": fit("GompertzPH", right="x + strata(arm)"),
    "offset": fit("GompertzPH", right="arm + x + offset(0.1 * copies)"),
    "cluster": fit("GompertzPH", right="arm + x + cluster(site)"),
    "robust": fit("WeibullPH", how="cov_type='robust'"),
    "freq_weights": fit("GompertzPH", "freq_weights='copies'"),
    "prob_weights": fit("GompertzPH", "prob_weights='w'"),
    "transforms": fit("GompertzPH", right=RICH),
    "cox": fit("CoxPH", also=[*MORE, SMOOTHED, "res.residuals('schoenfeld')"]),
    "cox_efron": fit("CoxPH", left=PERIODS, clock=ON_PERIODS),
    "cox_breslow": fit("CoxPH", "ties='breslow'", left=PERIODS, clock=ON_PERIODS),
    "cox_exact": fit("CoxPH", "ties='exact'", left=PERIODS, clock=ON_PERIODS),
    "cox_strata": fit("CoxPH", right="x + strata(arm) + offset(0.1 * copies)"),
    "cox_cluster": fit("CoxPH", right="arm + x + cluster(site)"),
    "cox_freq_weights": fit("CoxPH", "freq_weights='copies'"),
    "cox_prob_weights": fit("CoxPH", "prob_weights='w'"),
    "cox_transforms": fit("CoxPH", right="arm + cr(x, df=3, constraints='center') + standardize(w)"),
    "aalen": fit("AalenAdditive", also=[SMOOTHED]),
    "discrete": fit("DiscreteLogit", "baseline='cr(period, df=3)'", left=PERIODS, clock=ON_PERIODS, also=MORE),
    "discrete_fixed": fit(
        "DiscreteLogit",
        "link='cloglog'",
        left="Surv(np.minimum(stop - start, 4), died)",
        clock={"at": "[2, 3]", "given": "1", "horizon": "4", "more": ""},
    ),
    "discrete_rows": fit(
        "DiscreteLogit",
        "period='period'",
        left="event",
        right="arm + x + period",
        data=PERSON_PERIODS,
        clock=ON_PERIODS,
    ),
    "poisson": fit("PoissonSMR", "expected='expected'", left="died", clock=ON_AGE | WITH_RATES, also=MORE),
    "poisson_quasi": fit(
        "PoissonSMR",
        "exposure='exposure'",
        left="deaths",
        right="arm + C(age)",
        data=CELLS,
        how="cov_type='quasi'",
        also=["res.life_expectancy(60, by='arm', age='age')"],
    ),
    "fine_gray": fit("FineGray", "cause=1", left="Surv(exit - entry, cause)", clock=ON_STUDY),
    "causes": fit("CauseSpecific", left=CAUSES, also=ELIMINATED),
    "cox_causes": fit("CauseSpecific", "model=sv.CoxPH", left=CAUSES, also=[*ELIMINATED, SMOOTHED]),
    "mixed_causes": fit("CauseSpecific", "model={1: sv.CoxPH}", left=CAUSES),
    "own_causes": fit(
        "CauseSpecific",
        "model={2: sv.WeibullPH}, formulas={2: 'x'}, options={1: {'shape': 'x'}}",
        left=CAUSES,
        right="arm + x + cluster(site)",
    ),
    "law_gompertz": whole('sv.fit_law(counts.query(\'sex == "F" and cause == "heart"\'))', also=WITHOUT_COVARIATES),
    **{
        f"law_{law.replace('-', '_')}": whole(
            f"sv.fit_law(counts.groupby('age', as_index=False)[['deaths', 'exposure']].sum(), {law!r}, {options})",
            also=WITHOUT_COVARIATES,
        )
        for law, options in [
            ("makeham", "ages=(20, 80)"),
            ("kannisto", "ages=(60, 90), open_age=94, cov_type='quasi'"),
            ("gamma-gompertz", "ages=(60, 90), open_age=94"),
        ]
    },
    "published": whole(f"sv.GompertzPH.from_params({GOMPERTZ}}}, np.eye(5) / 1e5, {LEVELS})"),
    "published_frailty": whole(
        f"sv.GompertzPH.from_params({GOMPERTZ}, 'log_frailty_variance': -1}}, {LEVELS}, frailty='gamma')"
    ),
    "arrays": whole(
        "sv.WeibullPH(complete.exit.to_numpy(), complete[['x', 'z']].to_numpy(), complete.died.to_numpy(),"
        " complete.entry.to_numpy()).fit()",
        also=["res.life_expectancy(60, np.array([[0.5, 1.0]]))", "res.predict(np.array([[0.5, 1.0]]))"],
    ),
    "cox_arrays": whole(
        "sv.CoxPH(cohort.exit, cohort[['x', 'z']], status=cohort.died, entry=cohort.entry, ties='breslow',"
        " strata=cohort.arm, offset=cohort.w / 10, freq_weights=cohort.copies).fit()"
    ),
    "own_law": fit("linear_ph()", left=YEARS, clock=ON_STUDY),
    "borrowed": fit("GompertzPH", right="arm + squashed(x) + I(site.isin(chosen))"),
    "dask": fit("GompertzPH", data="on_dask(cohort)"),
    # Several rows to a person
    "subject": brief("GompertzPH", f"{PERSON}, prob_weights='w'", data="episodes", also=OVER_PEOPLE),
    "subject_aft": brief("WeibullAFT", PERSON, data="episodes", how="cov_type='robust'"),
    "cox_subject": brief("CoxPH", PERSON, data="episodes", also=OVER_PEOPLE),
    "cox_recurrent": brief("CoxPH", PERSON, left=RELAPSES, data="episodes"),
    "cox_subject_cluster": brief("CoxPH", f"{PERSON}, prob_weights='w'", right=CLUSTERED, data="episodes"),
    "aalen_subject": brief("AalenAdditive", PERSON, data="episodes"),
    "causes_subject": brief("CauseSpecific", PERSON, left=CAUSES, data="episodes", how="cov_type='robust'"),
    # Clusters and sampling weights
    "cox_robust": brief("CoxPH", how="cov_type='robust'"),
    "cox_strata_cluster": brief("CoxPH", right="x + strata(arm) + cluster(site)"),
    "cox_causes_cluster": brief("CauseSpecific", "model=sv.CoxPH", left=CAUSES, right=CLUSTERED),
    "cox_causes_prob_weights": brief("CauseSpecific", "model=sv.CoxPH, prob_weights='w'", left=CAUSES),
    "fine_gray_cluster": brief("FineGray", "cause=1", left=FIRST_CAUSE, right=CLUSTERED, clock=ON_STUDY),
    "fine_gray_prob_weights": brief("FineGray", "cause=1, prob_weights='w'", left=FIRST_CAUSE, clock=ON_STUDY),
    "fine_gray_freq_weights": brief("FineGray", "cause=1, freq_weights='copies'", left=FIRST_CAUSE, clock=ON_STUDY),
    "discrete_cluster": brief("DiscreteLogit", "baseline='period'", left=PERIODS, right=CLUSTERED, clock=ON_PERIODS),
    # The options of statsmodels
    "subset": brief("GompertzPH", "subset=cohort.site > 4, time_scale='age'"),
    "groups": brief("GompertzPH", how=BY_SITE + ", 'use_correction': True}, use_t=True", also=T_TESTS),
    "cox_groups": brief("CoxPH", how=BY_SITE + "}, use_t=True", also=T_TESTS),
    "hc0": brief("WeibullPH", right=CLUSTERED, how="method='bfgs', disp=0, cov_type='HC0'"),
    "constrained": brief(
        "GompertzPH", verb="fit_constrained", how="'x = 0.3, shape = 0.09'", without=["res.wald_test_terms().table"]
    ),
    "cox_constrained": brief("CoxPH", verb="fit_constrained", how="'arm[T.b] = x'"),
    "poisson_quasi_t": brief(
        "PoissonSMR",
        "exposure='exposure'",
        left="deaths",
        right="arm + C(age)",
        data=CELLS,
        how="cov_type='quasi', use_t=True",
        also=["res.life_expectancy(60, by='arm', age='age')", *T_TESTS],
    ),
    "smr_quasi": brief("PoissonSMR", "expected='expected'", left="died", how="cov_type='quasi'"),
    # Laws of the user's
    "public_law": brief("public_laws.RisingPH", left=YEARS, right="x", clock=ON_STUDY),
    "public_law_vanishing": brief("public_laws.FlooredPH", right="x"),
    "public_law_on_log_time": brief("public_laws.LogisticModel"),
    # Surveys and imputations
    "survey": brief("GompertzPH", SURVEY, data=SURVEYED, also=["res.df_design", *COMPARED, "res.table()"]),
    "cox_survey": brief("CoxPH", SURVEY, data=SURVEYED, also=COMPARED),
    "replicates": brief("WeibullPH", REPLICATES, data=REPLICATED),
    "pooled": other(
        f"sv.pool([sv.GompertzPH.from_formula('{SPELLS} ~ arm + x', cohort.assign(x=cohort.x.mask(cohort.site < 3,"
        " cohort.z * k))).fit() for k in (-1, 0, 1)])",
        [*ESTIMATES, "res.df, res.fmi", "res.hazard_ratios()", "res.survival(70, new, given=50, by='arm')"],
    ),
    # Effects that change with time, and causes that share a frailty
    "cox_tvc": brief("CoxPH", "tvc={'x': 'np.log(t)'}", left=PERIODS, clock=ON_PERIODS),
    "spline_on_hazard": brief("SplinePH", "df=2, scale='hazard'"),
    "common_frailty": other(
        fit("CauseSpecific", "common_frailty='gamma', frailty_variance=0.2", left=CAUSES, right="x")["code"],
        [*ESTIMATES, "res.incidence(70, new[:1], given=50)", "res.mean_frailty(70, new[:1])"],
    ),
    # Several states
    "states": other(
        f"sv.MultiState.from_formula('{MOVES} ~ x', {STAYS}, {STATE}).fit()",
        [*STATES, "res.counts", "res.lifetime_risk('ill', {'x': [1]}, given=65, horizon=80, start='well')"],
    ),
    "panel": other(
        "sv.PanelMultiState.from_formula('state ~ x', visits, time='age', subject='person', exact=['dead'],"
        " transitions=[('well', 'ill'), ('ill', 'well'), ('well', 'dead'), ('ill', 'dead')],"
        " unknown={'alive': ['well', 'ill']}, model=sv.ExponentialPH).fit()",
        [*STATES, "res.state_table()"],
    ),
    # Forecasts. The manual holds their simulated limits.
    "lee_carter": other(f"sv.LeeCarter({COUNTRY}, {SURFACE}).fit()", PROJECTED),
    "cairns_blake_dowd": other(f"sv.CairnsBlakeDowd({COUNTRY}, {SURFACE}).fit()", PROJECTED),
}
# A saved file holds no code of the user's. Those of the last two would take a megabyte each, for fields that the fits
# with clusters have too.
NOT_SAVED = ["own_law", "borrowed", "cox_prob_weights", "cox_causes_prob_weights"]
# These are pickled also after their questions have been asked, and after remove_data().
IN_EVERY_STATE = [
    "gompertz",
    "spline",
    "frailty_shared",
    "transforms",
    "cox",
    "cox_strata",
    "aalen",
    "discrete",
    "poisson",
    "fine_gray",
    "mixed_causes",
    "law_makeham",
    "cox_recurrent",
    "fine_gray_prob_weights",
]

CURVE = [
    "res",
    "res.table",
    "res.survival([55, 70], given=50)",
    "res.cumulative_hazard(70, given=50)",
    "res.hazard([60, 70])",
    "res.quantile(0.4, given=50)",
    "res.life_expectancy([50, 60], horizon=80, reference={'arm': 'a'})",
    "res.at_risk([50, 70])",
]
TEST = ["res", "res.table", "res.statistic, res.df, res.pvalue"]
TABLE = [
    "res.table",
    "res.life_expectancy([0, 65])",
    "res.life_expectancy(20, horizon=67.5, reference={'sex': 'F'})",
    "res.survival(80, given=65)",
    "res.hazard(72)",
    "res.quantile(0.5)",
    "res.inequality(0)",
    "res.select(sex='F').life_expectancy(0)",
]
BY_CAUSE = [
    "res.cause_table",
    "res.cause_probability(30, horizon=70)",
    "res.life_expectancy_by_cause(0)",
    "res.years_lost(75, per='person')",
    "res.elimination_gain(0, fraction=0.5)",
]
INCIDENCE = ["res.table", "res.incidence([5, 15])", "res.years_lost(15, reference={'arm': 'a'})"]
ACTUARIAL = [
    "res.table",
    "res.survival(10)",
    "res.hazard(7)",
    "res.quantile(0.3)",
    "res.life_expectancy(0, horizon=20)",
]
SAMPLED = "res.n_subjects, res.n_clusters"
# The end of the formula, the table and the options, for each way in which rows can be sampled.
DESIGNS = {
    "prob_weights": "', cohort, prob_weights='w'",
    "cluster": " + cluster(site)', cohort",
    "subject": f"', episodes, {PERSON}, prob_weights='w'",
}
LIFE_TABLE = "sv.life_table(counts, by='sex', cause='cause')"
HEART = "counts.query('cause == \"heart\"').drop(columns='cause')"
WOMEN, MEN = (f"{HEART}.query('sex == \"{sex}\"')" for sex in "FM")
GAP = ["res.table", "res.total", "res.by('age')", "res.by('cause')"]

# Objects that are not fits. All of these are pickled.
OBJECTS = {
    "unfitted": other(
        f"sv.SplinePH.from_formula('{SPELLS} ~ arm + center(x)', cohort, df=2)",
        ["res.exog_names, res.knots", "res.fit()", "res.fit().life_expectancy(60, by='arm', horizon=85)"],
    ),
    "unfitted_cox": other(f"sv.CoxPH.from_formula('{SPELLS} ~ x + strata(arm)', cohort)", ["res.fit()"]),
    "several": other(
        f"{{'large': {FITS['gompertz']['code']}, 'small': {FITS['gompertz']['smaller']},"
        f" 'others': [{FITS['cox']['code']}, 'a note']}}",
        ["res", "res['large'].compare_lr_test(res['small'])", "res['others'][0].residuals()"],
    ),
    "kaplan_meier": other(f"sv.kaplan_meier('{SPELLS} ~ arm', cohort, given=45)", CURVE),
    "kaplan_meier_weighted": other(
        f"sv.kaplan_meier('{SPELLS} ~ arm', cohort, given=45, conf_type='log', freq_weights='copies')", CURVE
    ),
    "nelson_aalen": other(f"sv.nelson_aalen('{SPELLS} ~ arm', cohort, given=45)", CURVE),
    "cumulative_incidence": other(
        "sv.cumulative_incidence('Surv(exit - entry, cause) ~ arm', cohort)",
        [*INCIDENCE, "res.gray_test()"],
    ),
    "actuarial_table": other(f"sv.actuarial_table('{YEARS} ~ arm', cohort, breaks=[0, 5, 10, 15, 20])", ACTUARIAL),
    **{
        f"{function}_{name}": other(f"sv.{function}('{left} ~ arm{design}{options})", [*questions, SAMPLED])
        for name, design in DESIGNS.items()
        for since in ["joined" if name == "subject" else "entry"]
        for function, left, options, questions in [
            ("kaplan_meier", SPELLS, ", given=45", CURVE),
            ("nelson_aalen", SPELLS, ", given=45", CURVE[:4]),
            ("cumulative_incidence", f"Surv(entry - {since}, exit - {since}, cause)", "", INCIDENCE),
            ("actuarial_table", f"Surv(entry - {since}, exit - {since}, died)", ", breaks=[0, 5, 10, 20]", ACTUARIAL),
            ("logrank", SPELLS, "", TEST),
        ]
    },
    "logrank": other(f"sv.logrank('{SPELLS} ~ arm + strata(copies)', cohort)", TEST),
    "logrank_trend": other(f"sv.logrank('{YEARS} ~ copies', cohort, trend=True)", TEST),
    "fleming_harrington": other(f"sv.logrank('{YEARS} ~ arm', cohort, method='fleming-harrington', p=1, q=1)", TEST),
    "rate_test": other(f"sv.rate_test({MEN}, {WOMEN})", ["res.table", "res.overall"]),
    "life_table": other(f"sv.life_table({HEART}, by='sex')", TABLE),
    "life_table_causes": other(
        LIFE_TABLE, TABLE + BY_CAUSE + ["res.eliminate('heart').life_expectancy(0)", "res.populations.keys"]
    ),
    "life_table_eliminated": other(f"{LIFE_TABLE}.eliminate({{'heart': 0.5}})", TABLE + BY_CAUSE),
    "life_table_smoothed": other(f"sv.life_table({HEART}, by='sex', smooth='kannisto')", TABLE),
    "decomposition": other(f"sv.decompose(*map({LIFE_TABLE}.select, [{{'sex': 'M'}}, {{'sex': 'F'}}]))", GAP),
    "decomposition_of_fit": other(
        f"{FITS['causes']['code']}.decompose(60, new, by={{'arm': 'b'}}, reference={{'arm': 'a'}}, breaks=[70])", GAP
    ),
    "kaplan_meier_survey": other(f"sv.kaplan_meier('{SPELLS} ~ arm', {SURVEYED}, given=45, {SURVEY})", CURVE[:4]),
    "net_survival": other(
        f"sv.net_survival('{YEARS} ~ 1', cohort[:40], rates=rates, age='entry')", ["res.table", "res.survival([3, 10])"]
    ),
    "state_curves": other(
        f"sv.state_curves('{MOVES} ~ 1', {STAYS}, {STATE}, given=55, start='well')",
        ["res.occupancy([65, 75])", "res.life_expectancy(60, horizon=80, start='well')"],
    ),
    "life_table_topals": other(
        f"sv.life_table({HEART}, by='sex', smooth='topals', standard={WOMEN})",
        [*TABLE[:2], "res.smoothing[['deaths', 'fitted', 'shrinkage']]"],
    ),
    "life_table_multiplied": other(
        f"{LIFE_TABLE}.multiply_hazard({{'heart': 2}}, se={{'heart': 0.1}})",
        [
            *TABLE[:2],
            "res.annuity(65, interest=0.03)",
            "res.health_expectancy({'age': [0, 65], 'prevalence': [0.1, 0.4], 'n': [900, 300]})",
        ],
    ),
    "forecast": other(
        f"sv.LeeCarter({COUNTRY}, {SURFACE}).fit(){FUTURE.removeprefix('res')}",
        ["res.annuity(70, cohort=1950, interest=0.03, horizon=80)[['estimate']]"],
    ),
    "smr_test": other("sv.smr_test(cohort, by='copies', deaths='died')", ["res.table", "res.overall"]),
    "formatted_table": other(f"sv.format_table(sv.life_table({WOMEN}).life_expectancy([0, 65]))", ["res.to_csv()"]),
    "survey_design": other("sv.Survey(weights='w', strata='stratum', psu='site')", ["res.columns"]),
    "cumulative_exposure": other(
        "sv.CumulativeExposure({'id': [1, 1], 'from': [20, 30], 'to': [25, 40], 'dust': [2, 0.5]}, subject='id',"
        " start='from', end='to', intensity='dust', lag=10)",
        ["res.at({'id': [1, 1], 'age': [32, 60]}, 'age')"],
    ),
}

# Calls whose value is the whole answer.
CALLS = {
    "conventions": [
        f"sv.life_table({HEART}, by='sex', {option}).life_expectancy([0, 65])"
        for option in ("convention='phe'", "convention='preston'", "method='constant'", "ax='graduated'")
    ],
    "standardised_rates": [
        f"sv.direct_rate({HEART}, 'esp2013', by='sex')",
        f"sv.direct_rate({HEART}, 'esp2013', by='sex', reference={{'sex': 'F'}}, contrast='ratio')",
        *(f"sv.{name}({MEN}, {WOMEN})" for name in ("smr", "cmf", "indirect_rate", "kitagawa")),
        f"sv.regression_rate({HEART}, by='sex')",
        f"sv.regression_effects({HEART}, by='sex')",
        "sv.standard_population('esp2013')",
    ],
    "person_time": [
        CELLS,
        f"sv.expected_deaths({CELLS}, rates.assign(age=[0, 50, 60, 80]))",
        PERSON_PERIODS,
        "sv.years_between(pd.Series(pd.to_datetime(['1950-03-01'])), pd.Series(pd.to_datetime(['2020-02-29'])))",
    ],
    "own_laws": ["list(sv.check_law(public_laws.Rising()).keys())"],
    "datasets": ["{name: sv.datasets.load(name).shape for name in sv.datasets.names()}"],
    "command_line": [
        f"command('fit', 'cohort.csv', '{SPELLS} ~ arm + x', '--at', '60', '--by', 'arm', '--format', 'json')",
        f"command('fit', 'cohort.csv', '{PERIODS} ~ arm + x', '--model', 'cox', '--ties', 'breslow', '--robust')",
        f"command('fit', 'episodes.csv', '{RELAPSES} ~ arm + x', '--model', 'cox', '--subject', 'person')",
        "command('lifetable', 'counts.csv', '--by', 'sex', '--cause', 'cause', '--at', '0', '--format', 'csv')",
    ],
}
