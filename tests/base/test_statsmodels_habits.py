"""What a user of statsmodels types works on every model, and means what it means there."""

import inspect

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.imputation import mice

import survmodels as sv
from tests.cohorts import FOLLOW_UP, MODELS, cohort, fit, standard_cohort

DATA = standard_cohort()
LIKELIHOODS = [name for name in MODELS if name != "aalen"]
quiet_about_weights = pytest.mark.filterwarnings("ignore:Likelihood ratios and AIC")


def model_of(name, data=DATA, right="arm + x", **options):
    model, left, own = MODELS[name]
    return model.from_formula(f"{left} ~ {right}", data, **own | options)


def x_of(res):
    return [name for name in res.params.index if name.rpartition(":")[2] == "x"]


def glm(data=DATA, right="arm + x"):
    return smf.glm(f"died ~ {right}", data, family=sm.families.Poisson(), exposure=data["expected"])


@pytest.mark.parametrize("name", MODELS)
def test_subset_is_a_mask_or_labels(name):
    mask = DATA.site > 4
    expected = fit(name, DATA[mask], freq_weights="copies")
    for subset, weights in ((mask, DATA.copies.to_numpy()), (DATA.index[mask], DATA.copies[mask].to_numpy())):
        res = fit(name, DATA, subset=subset, freq_weights=weights)
        pd.testing.assert_series_equal(res.params, expected.params)
        assert (res.nobs, res.n_dropped) == (expected.nobs, 0)


def test_subset_with_awkward_rows():
    data, outside = DATA.set_axis([0] * len(DATA)), DATA.x.to_numpy()
    mask = (data.site > 4).astype("boolean").mask(data.site == 20)
    res = sv.CoxPH.from_formula(f"{FOLLOW_UP} ~ outside", data, subset=mask).fit()
    assert res.params.item() == fit("cox", DATA.query("site > 4 and site != 20"), "x").params.item()
    assert len(outside) > res.nobs
    for subset, words in [
        (DATA.died, "only 0 and 1"),
        (["p1", "q"], "lack: 'q'"),
        (DATA.x > 9, "none of"),
        ("x", "mask"),
    ]:
        with pytest.raises(sv.DataError, match=words):
            fit("cox", DATA, subset=subset)


def test_subset_and_groups_on_dask():
    lazy = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=3)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site", "use_correction": True}}
    ours, theirs = (model_of("weibull", d, subset=d.x < 1, keep="site").fit(**options) for d in (lazy, DATA))
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params(), rtol=1e-6)
    assert ours.llnull == pytest.approx(theirs.llnull)


def test_eval_env():
    def inner(**options):
        return sv.CoxPH.from_formula(f"{FOLLOW_UP} ~ I(x / unit)", DATA, **options).fit().params.item()

    def outer(unit):
        return inner(eval_env=1)

    expected = 4 * fit("cox", DATA, "x").params.item()
    found = [outer(4), inner(eval_env={"unit": 4}), inner(eval_env=patsy.EvalEnvironment([{"unit": 4}]))]
    assert found == pytest.approx([expected] * 3)
    for eval_env in (-1, 0):
        with pytest.raises(sv.DataError, match="no column 'unit'"):
            inner(eval_env=eval_env)


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "bfgs") for name in LIKELIHOODS]
    + [("weibull", method) for method in ("nm", "lbfgs", "powell", "cg", "ncg", "minimize")],
)
def test_every_optimiser_ends_at_the_maximum(name, method, capsys):
    model = model_of(name)
    res, newton = model.fit(method=method, disp=0), model.fit()
    np.testing.assert_allclose((res.params - newton.params) / newton.bse, 0, atol=1e-5)
    assert res.mle_retvals["converged"] and res.mle_settings["optimizer"] == method and not capsys.readouterr().out


def test_an_optimiser_does_not_hide_an_infinite_estimate():
    with pytest.warns(sv.ConvergenceWarning, match=r"arm\[T.c\]"):
        res = model_of("gompertz", DATA.assign(died=DATA.died * (DATA.arm != "c"))).fit(method="bfgs")
    assert not res.mle_retvals["converged"]


def test_disp_and_unknown_options(capsys):
    model = model_of("cox")
    res = model.fit(disp=True)
    assert (
        f"Iterations: {res.mle_retvals['iterations']}" in capsys.readouterr().out and res.mle_retvals["iterations"] > 1
    )
    for options, words in [
        ({"method": "simplex"}, "bfgs"),
        ({"cov_type": "cluster"}, "groups"),
        ({"cov_kwds": {"groups": DATA.site}}, "cov_type='cluster'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": DATA.site.to_numpy()[:9]}}, "9 labels"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": DATA.site.where(DATA.x < 1)}}, "missing"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "site"}}, r"cluster\(site\)"),
    ]:
        with pytest.raises(sv.DataError, match=words):
            model.fit(**options)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_groups_are_cluster_in_the_formula(name):
    data = DATA.assign(x=DATA.x.mask(DATA.entry < 35))
    model, expected = model_of(name, data), fit(name, data, "arm + x + cluster(site)")
    for groups in (data.site, data.site.to_numpy(), data.site[::-1], data.dropna().site.to_numpy()):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        pd.testing.assert_series_equal(res.bse, expected.bse)
    pd.testing.assert_series_equal(expected.model.fit(cov_type="HC0").bse, model.fit(cov_type="robust").bse)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HC0"},
        {"use_t": True},
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA.site, "use_correction": False}},
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA.site, "use_correction": True}, "use_t": True},
    ],
)
def test_covariances_and_tests_are_those_of_glm(options):
    ours, theirs = model_of("poisson").fit(**options), glm().fit(tol=1e-12, **options)
    for name in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    np.testing.assert_allclose(ours.rate_ratios()["lower"], np.exp(theirs.conf_int()[0][1:]), rtol=1e-6)
    np.testing.assert_allclose(ours.smr({"arm": "a", "x": 0})["lower"], np.exp(theirs.conf_int()[0][:1]), rtol=1e-6)
    both = "arm[T.b] = 0, x = 0.4"
    assert ours.wald_test(both).pvalue == pytest.approx(theirs.wald_test(both, scalar=True).pvalue, rel=1e-6)
    assert ours.f_test(both).pvalue == pytest.approx(theirs.f_test(both).pvalue, rel=1e-6)
    terms = [res.wald_test_terms(scalar=True).table.astype(float) for res in (ours, theirs)]
    pd.testing.assert_frame_equal(*terms, rtol=1e-6)
    pd.testing.assert_frame_equal(*(res.t_test_pairwise("arm").result_frame for res in (ours, theirs)), rtol=1e-5)
    assert ("P>|t|" in ours.summary().as_text()) == ours.use_t == theirs.use_t


def test_the_rest_is_that_of_glm_too():
    ours, theirs = model_of("poisson").fit(), glm().fit(tol=1e-12)
    away = ours.params.to_numpy() + 0.1
    np.testing.assert_allclose(ours.model.score_obs(away), theirs.model.score_obs(away), atol=1e-10)
    np.testing.assert_allclose(ours.resid_deviance, theirs.resid_deviance, atol=1e-7)
    np.testing.assert_allclose(ours.model.predict(away, theirs.model.exog), theirs.model.exog @ away)
    np.testing.assert_allclose(ours.cov_params(column=[1, 3]), theirs.cov_params().iloc[[1, 3], [1, 3]], rtol=1e-6)
    assert ours.cov_params(column="x") == ours.cov_params(column=3) == pytest.approx(theirs.bse["x"] ** 2)
    assert ours.llnull == pytest.approx(glm(right="1").fit().llf)
    linear = theirs.t_test(theirs.model.exog[:5])
    expected = np.column_stack([linear.effect, linear.sd, linear.conf_int(0.1)])
    np.testing.assert_allclose(ours.get_prediction(DATA[:5]).summary_frame(alpha=0.1), expected, rtol=1e-6)
    tied = "arm[T.b] = 2 * arm[T.c], x = 0.3"
    ours, theirs = ours.model.fit_constrained(tied), glm().fit_constrained(tied, tol=1e-12)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-5, atol=1e-12)
    assert ours.df_resid == theirs.df_resid and "arm[T.b] - 2 arm[T.c] = 0, x = 0.3" in ours.methods()


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in LIKELIHOODS]
    + [("gompertz", {"frailty": "gamma", "shared": "site", "subject": np.arange(500)}), ("cox", {"ties": "breslow"})],
)
def test_the_rows_add_up(name, options):
    data = DATA.assign(entry=np.floor(DATA.entry), exit=np.ceil(DATA.exit))
    model = model_of(name, data, freq_weights="copies", **options)
    params = model.internals.whitening @ model.internals.start() + 0.001
    rows, scores = model.loglikeobs(params), model.score_obs(params)
    assert rows.shape == (500,) and rows.sum() == pytest.approx(model.loglike(params), rel=1e-10)
    np.testing.assert_allclose(scores.sum(axis=0), model.score(params), rtol=1e-7, atol=1e-7)


def test_rows_worked_on_paper():
    rows = {"t": [1, 1, 2, 3], "e": [1, 1, 1, 0], "x": [1, 0, 1, 0]}
    shares = sv.ExponentialPH.from_formula("Surv(t, e) ~ 1", rows).loglikeobs([np.log(0.5)])
    np.testing.assert_allclose(shares, np.log(0.5) * np.array([1, 1, 1, 0]) - np.array([0.5, 0.5, 1, 1.5]))
    exact = sv.CoxPH.from_formula("Surv(t, e) ~ x", rows, ties="exact")  # the six pairs have risks adding up to 13
    np.testing.assert_allclose(exact.loglikeobs([np.log(2)]), np.log([2 / 13**0.5, 1 / 13**0.5, 2 / 3, 1]))
    with pytest.raises(sv.DataError, match="efron"):
        exact.score_obs([0])


@quiet_about_weights
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_a_constraint_is_an_offset(name):
    model, offset = model_of(name), fit(name, DATA, "arm + offset(0.25 * x)")
    full = model.fit()
    res = model.fit_constrained(dict.fromkeys(x_of(full), 0.25))
    assert res.converged and (res.params[x_of(full)] == 0.25).all() and (res.bse[x_of(full)] == 0).all()
    free = offset.params.index
    np.testing.assert_allclose((res.params[free] - offset.params) / offset.bse, 0, atol=1e-4)
    np.testing.assert_allclose(res.bse[free], offset.bse, rtol=1e-4)
    assert (res.llf, res.aic) == pytest.approx((offset.llf, offset.aic))
    assert full.compare_lr_test(res) == pytest.approx(full.compare_lr_test(offset))
    np.testing.assert_allclose(res.resid_martingale, offset.resid_martingale, atol=1e-5)
    at, more = (12, {}) if name in ("discrete", "fine-gray") else (70, {})
    more = {"rates": {"age": [0, 60], "mx": [0.01, 0.05]}} if name == "poisson" else more
    pd.testing.assert_frame_equal(*(r.survival(at, by="arm", **more) for r in (res, offset)), rtol=1e-4)


def test_a_constraint_far_from_the_estimate():
    for name, constraint in (("weibull", "log_shape = 0"), ("gompertz", "shape = 0")):
        res, expected = model_of(name).fit_constrained(constraint), fit("exponential", DATA)
        np.testing.assert_allclose(res.params[:-1], expected.params, rtol=1e-6)


def test_a_constraint_mends_an_infinite_estimate():
    data = DATA.assign(died=DATA.died * (DATA.arm != "c"))
    res = model_of("gompertz", data).fit_constrained("arm[T.c] = 0")
    assert res.converged and res.llf == pytest.approx(fit("gompertz", data, "I(arm == 'b') + x").llf)


def test_constraints_are_checked_and_compared():
    model = model_of("cox")
    one, two, other = map(
        model.fit_constrained, ("x = 0.3", "x = 0.3, 2 * x = 0.6, arm[T.c] = 0", "x = 0, arm[T.c] = 0")
    )
    assert one.compare_lr_test(two)[2] == 1 and np.isnan(one.pvalues["x"])
    assert model.fit_constrained((np.eye(3), [0, 0, 0])).llf == pytest.approx(other.llnull)
    assert other.llr_pvalue == pytest.approx(fit("cox", DATA, "I(arm == 'b')").llr_pvalue)
    for call, words in [
        (lambda: one.compare_lr_test(other), "not nested"),
        (lambda: model.fit_constrained("x = 0, x = 1"), "contradict"),
        (lambda: model.fit_constrained("z = 0"), "parameters are"),
        (one.lr_test_terms, "constraints"),
        (lambda: one.llr, "constraints"),
        (lambda: model_of("weibull").fit_constrained("log_shape = 0").llr, "constraints"),
    ]:
        with pytest.raises(sv.DataError, match=words):
            call()


@quiet_about_weights
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_dropping_terms_keeps_the_rows(name):
    data = DATA.assign(x=DATA.x.mask(DATA.entry < 33))
    res, complete = fit(name, data), data.dropna()
    null = fit("gompertz" if name == "gompertz by arm" else name, complete, "1")
    assert (res.llr, res.llr_pvalue) == pytest.approx(res.compare_lr_test(null)[:2], rel=1e-6)
    assert res.llnull == pytest.approx(null.llf)
    table = res.lr_test_terms()
    assert list(table.columns) == ["statistic", "df", "pvalue"]
    if "causes" in name:
        assert list(table.index) == ["1:arm", "1:x", "2:arm", "2:x"]
        term, smaller = "2:x", fit(name, complete, formulas={2: "arm"})
    else:
        assert list(table.index) == ["arm", "x"] + ["shape:arm"] * (name == "gompertz by arm")
        term, smaller = "x", fit(name, complete, "arm")
    assert table.loc[term, ["statistic", "pvalue", "df"]].tolist() == pytest.approx(
        res.compare_lr_test(smaller), rel=1e-6
    )


def test_the_null_model_keeps_what_is_no_covariate():
    for name in ("weibull", "cox", "discrete"):
        res = fit(name, DATA, "x + strata(arm) + offset(entry / 100)")
        assert res.llnull == pytest.approx(fit(name, DATA, "strata(arm) + offset(entry / 100)").llf)
        assert list(res.lr_test_terms().index) == ["x"]
    without, usual = fit("weibull", DATA, "0 + arm + x"), fit("weibull", DATA)
    assert without.llnull == pytest.approx(usual.llnull)
    pd.testing.assert_frame_equal(without.lr_test_terms(), usual.lr_test_terms())
    alone = fit("exponential", DATA, "0 + x")
    assert alone.lr_test_terms().loc["x", "statistic"] == pytest.approx(
        2 * (alone.llf + (DATA.exit - DATA.entry).sum())
    )
    with pytest.raises(sv.DataError, match="wald_test"):
        fit("weibull", DATA, prob_weights="copies").lr_test_terms()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:The deviance residual is infinite")
def test_names_for_what_is_there(name):
    res = fit(name, DATA)
    assert res.fittedvalues.equals(res.predict()) and res.predict(exog=DATA[:4]).equals(res.predict(DATA[:4]))
    np.testing.assert_allclose(res.model.predict(res.params, DATA[:4]), res.predict(DATA[:4]))
    np.testing.assert_allclose(res.get_prediction(DATA[:4]).predicted_mean, np.ravel(res.predict(DATA[:4]), "F"))
    assert res.resid_martingale.equals(res.residuals()) and res.resid_deviance.equals(res.residuals("deviance"))
    labels = [f"<b{k}>" for k in range(len(res.params))]
    for summary in (res.summary(title="A & B", xname=labels), res.summary2(title="A & B", xname=labels)):
        assert "A & B" in summary.as_text() and "<b1>" in summary.as_text()
        assert "A &amp; B" in summary.as_html() and "<b1>" not in summary.as_html()
    np.testing.assert_allclose(res.summary2().tables[1].iloc[:, :2], np.column_stack([res.params, res.bse]))
    term = "2:arm" if "causes" in name else "arm"
    pairs = res.t_test_pairwise(term).result_frame["coef"]
    assert pairs["c-b"] == pytest.approx(res.params[f"{term}[T.c]"] - res.params[f"{term}[T.b]"])


def test_what_has_no_meaning_says_so():
    res = fit("aalen", DATA)
    for call in (
        lambda: res.llnull,
        res.lr_test_terms,
        lambda: res.model.loglikeobs(res.params),
        lambda: res.model.score_obs(res.params),
        lambda: res.model.fit_constrained("x = 0"),
        lambda: res.model.fit(method="bfgs"),
    ):
        with pytest.raises(sv.DataError, match="no likelihood"):
            call()
    with pytest.raises(sv.DataError, match="categorical"):
        res.t_test_pairwise("x")
    with pytest.raises(TypeError, match="not a model yet"):
        sv.SurvivalModel.from_formula(f"{FOLLOW_UP} ~ x", DATA)
    with pytest.raises(TypeError, match="needs a law"):
        sv.ProportionalModel.from_formula(f"{FOLLOW_UP} ~ x", DATA)


@pytest.mark.parametrize("name", ["gompertz", "cox", "discrete", "poisson", "causes", "aalen"])
def test_mice_pools_by_rubins_rules(name):
    data = cohort(200, seed=5).drop(columns=["arm", "site", "copies"]).reset_index(drop=True)
    data["z"] = data.index % 2
    data.loc[:19, "x"] = np.nan
    model, left, options = MODELS[name]
    imputed = mice.MICEData(data)
    imputed.set_imputer("x", "died + entry")
    imputation = mice.MICE(f"{left} ~ x + z", model, imputed, n_skip=0, init_kwds=options, fit_kwds={"disp": 0})
    pooled = imputation.fit(1, 3)
    params, errors = (np.array([getattr(res, k) for res in imputation.results_list]) for k in ("params", "bse"))
    np.testing.assert_allclose(pooled.params, params.mean(axis=0))
    np.testing.assert_allclose(pooled.bse**2, (errors**2).mean(axis=0) + 4 / 3 * params.var(axis=0, ddof=1))
    assert model.__name__ in pooled.summary().as_text()


def test_setting_use_t():
    res = fit("weibull", DATA)
    res.use_t = True
    assert res.pvalues["arm[T.c]"] == pytest.approx(2 * stats.t.sf(abs(res.tvalues["arm[T.c]"]), 495))


def test_labels_that_contradict_positions_are_pointed_out():
    shuffled = DATA.reset_index(drop=True).sample(frac=1, random_state=1)
    model = model_of("weibull", shuffled)
    with pytest.warns(sv.DataWarning, match="by position"):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": pd.Series(shuffled.site.to_numpy())})
    with pytest.warns(sv.DataWarning, match="lacks 'x'"):
        model.loglike(res.params[::-1].rename({"x": "z"}) / 100)


def test_predict_takes_a_row_or_a_design():
    res = fit("weibull", DATA)
    assert res.predict(DATA.iloc[3]).item() == pytest.approx(res.predict().iloc[3])
    np.testing.assert_allclose(res.predict(res.model.exog[:3]), res.predict()[:3])


def test_a_fit_without_rows_can_be_inspected():
    res = sv.GompertzPH.from_params({"Intercept": -9, "shape": 0.09})
    assert not hasattr(res, "llr") and "params" in dict(inspect.getmembers(res)) and inspect.getmembers(res.model)
    with pytest.raises(sv.DataError, match="fitted rows"):
        _ = res.fittedvalues
