"""The public base classes: a user's own model, the signatures and docstrings, and what a type checker sees."""

import gc
import inspect
import json
import pickle
import pickletools
import re
import weakref
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
from statsmodels.base.model import LikelihoodModel

import survmodels as sv
from survmodels.base.coefficients import CoefficientResults
from survmodels.base.keywords import keywords_of
from survmodels.base.row_options import RowOptions, open_data
from survmodels.base.saving import registry, schema
from tests.cohorts import FOLLOW_UP, MODELS, fit, standard_cohort

DATA, LUNG = standard_cohort(), sv.datasets.load("lung")
CLASSES = [registry.built_in(name) for name in registry.MODELS]
RESULTS = list(dict.fromkeys([sv.SurvivalResults, *(model.family.results_class for model in CLASSES)]))


class Linear(sv.Law):
    name = "linear"
    parameters = ("log_slope",)

    def log_hazard(self, time, eta):
        return eta[0] + np.log1p(np.exp(eta[1]) * time)


class LinearPH(sv.ProportionalModel):
    baseline = Linear()


class Background(sv.Law):
    """Makeham's law under other names."""

    parameters = (sv.Parameter("rise", shape=True), sv.Parameter("floor", may_vanish=True))
    simpler = sv.GompertzPH.baseline

    def log_hazard(self, time, eta):
        return eta[0] + np.logaddexp(eta[1] * time, eta[2])


class BackgroundPH(sv.ProportionalModel):
    baseline = Background()


def test_a_users_model_fits_answers_saves_and_loads(tmp_path):
    res = LinearPH.from_formula("Surv(time, status == 2) ~ C(sex)", LUNG).fit()
    level, female, slope = np.exp(res.params)
    expected = np.exp(-level * np.array([1, female]) * (300 + slope * 300**2 / 2))
    res.save(tmp_path / "fit.json")
    for each in (res, sv.load(tmp_path / "fit.json", models=[LinearPH]), pickle.loads(pickle.dumps(res))):
        assert type(each.model) is LinearPH and each.methods() == res.methods()
        np.testing.assert_allclose(each.survival(300, by="sex")["estimate"], expected)
    with pytest.raises(sv.DataError, match=r"models=\[LinearPH\]"):
        sv.load(tmp_path / "fit.json")
    for changed in (Background(), sv.WeibullPH.baseline):
        with pytest.raises(sv.DataError, match="not the one that was fitted"):
            sv.load(tmp_path / "fit.json", models=[type("LinearPH", (sv.ProportionalModel,), {"baseline": changed})])


def test_a_users_model_for_one_cause_is_saved(tmp_path):
    data = LUNG.assign(cause=(LUNG.status == 2) * (1 + LUNG.index % 2))
    res = sv.CauseSpecific.from_formula("Surv(time, cause) ~ C(sex)", data, model={1: LinearPH}).fit()
    res.save(tmp_path / "fit.json")
    back = sv.load(tmp_path / "fit.json", models=[LinearPH])
    pd.testing.assert_frame_equal(back.incidence(300, by="sex"), res.incidence(300, by="sex"))


def test_the_boundary_test_does_not_read_names():
    own = BackgroundPH.from_formula(f"{FOLLOW_UP} ~ arm + x", DATA).fit()
    expected = fit("makeham", DATA).compare_lr_test(fit("gompertz", DATA))
    assert own.compare_lr_test(fit("gompertz", DATA)) == pytest.approx(expected, rel=1e-5)


def test_a_law_that_does_not_stretch_time_has_no_time_ratios():
    class Logistic(sv.Law):
        name, parameters, proportional = "logistic", ("rise",), False

        def log_hazard(self, time, eta):
            return -np.logaddexp(0, -eta[0] - eta[1] * time)

    res = type("Own", (sv.ParametricModel,), {"baseline": Logistic()}).from_formula(f"{FOLLOW_UP} ~ x", DATA).fit()
    assert "accelerated" not in res.methods() and "accelerated" in fit("gamma", DATA).methods()
    with pytest.raises(sv.DataError, match="no time ratios"):
        res.time_ratios()


def test_the_time_scale_is_stated_or_read_from_a_whole_word():
    data = DATA.assign(stage_start=DATA.entry, ageAtEntry=DATA.entry)
    for entry, options, is_age in [
        ("stage_start", {}, False),
        ("ageAtEntry", {}, True),
        ("entry", {"time_scale": "age"}, True),
        ("ageAtEntry", {"time_scale": "time"}, False),
    ]:
        res = sv.GompertzPH.from_formula(f"Surv({entry}, exit, died) ~ x", data, **options).fit()
        assert ("Age was" in res.methods()) == (res.plot_survival().get_xlabel() == "Age") == is_age


@pytest.mark.parametrize("name", MODELS)
def test_fitting_leaves_the_model_as_it_was(name):
    res = fit(name, DATA)
    assert isinstance(res.model, sv.SurvivalModel) and isinstance(res, sv.SurvivalResults)
    assert isinstance(res.model, LikelihoodModel) and list(vars(res.model)) == ["internals"]
    with pytest.raises(FrozenInstanceError):
        res.model.internals.spec.formula = "y ~ 1"
    other = res.model.fit()
    res.remove_data()
    assert len(other.residuals()) == len(DATA)


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_that_is_dropped_frees_its_rows_at_once(name):
    """The collector of cycles does not see the size of arrays, so a loop of large fits would fill the memory."""
    gc.disable()
    try:
        res = fit(name, DATA)
        res.summary()
        estimator = weakref.ref(res.model.internals)
        del res
        assert estimator() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("name", MODELS)
def test_a_pickle_names_no_internal_class(name):
    res = fit(name, DATA)
    res.note = "mine"
    for thing in (res, res.model):
        texts = [arg for _, arg, _ in pickletools.genops(pickle.dumps(thing)) if isinstance(arg, str)]
        assert {text for text in texts if text.startswith("survmodels.")} == {"survmodels.base.saving.pickling"}
    back = pickle.loads(pickle.dumps(res))
    assert back.note == "mine" and back.model.fit().params.equals(res.params)


def test_what_fit_was_asked_for_is_saved(tmp_path):
    model = sv.WeibullPH.from_formula(f"{FOLLOW_UP} ~ arm + x", DATA, time_scale="age")
    clustered = model.fit(method="bfgs", use_t=True, cov_type="cluster", cov_kwds={"groups": DATA.site})
    for res in (clustered, model.fit_constrained("x = 0")):
        res.save(tmp_path / "fit.json")
        back = sv.load(tmp_path / "fit.json")
        for name in ("llnull", "mle_retvals", "mle_settings", "df_model", "use_t"):
            assert getattr(back, name) == getattr(res, name)
        assert str(back.summary()) == str(res.summary()) and back.methods() == res.methods()
    assert "site" not in json.dumps(json.loads((tmp_path / "fit.json").read_text())["fit"]["model"])


@pytest.mark.parametrize("model", CLASSES, ids=lambda model: model.__name__)
def test_the_spec_the_signature_and_the_schema_have_the_same_options(model):
    options = set(model.family.spec_class.option_names())
    saved = set(schema.FAMILIES[model.family.name].options)
    assert options == saved or schema.FAMILIES[model.family.name].by_cause
    if model is sv.PanelMultiState:  # it holds four options as one, and has no censoring
        options -= {"codes", "censored"}
    if model.__name__ in sv.__all__:
        for function in (model.from_formula, model):
            shown = set(inspect.signature(function).parameters)
            assert options - {"common"} <= shown and set(RowOptions.__annotations__) - {"eval_env"} <= shown


def test_the_row_options_are_typed():
    assert list(RowOptions.__annotations__) == [p.name for p in keywords_of(open_data)]


def public_functions():
    things = [getattr(sv, name) for name in sv.__all__] + [getattr(sv.datasets, name) for name in sv.datasets.__all__]
    for thing in things + RESULTS:
        if inspect.isfunction(thing):
            yield thing
        elif inspect.isclass(thing) and thing.__module__.startswith("survmodels"):
            for name, member in inspect.getmembers(thing, inspect.isroutine):
                if (
                    callable(member)
                    and name[0] != "_"
                    and str(getattr(member, "__module__", "")).startswith("survmodels")
                ):
                    yield getattr(member, "__func__", member)


def test_everything_public_is_documented():
    faults = []
    for function in dict.fromkeys(public_functions()):
        doc, parameters = inspect.getdoc(function) or "", inspect.signature(function).parameters.values()
        section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", doc, re.S | re.M)
        entries = re.findall(r"^\**(\w[\w, ]*)", section[1] if section else "", re.M)
        listed = {"self", "cls", *re.findall(r"\w+", " ".join(entries))}
        # The keywords of select() are the user's own columns.
        lacking = [p.name for p in parameters if p.name not in listed or (p.kind is p.VAR_KEYWORD and p.name != "keys")]
        lacking += ["an example"] * (">>> " not in doc)
        returns = inspect.signature(function).return_annotation
        lacking += ["Returns"] * (returns not in (None, "None", "NoReturn") and "Returns\n---" not in doc)
        faults += [f"{function.__qualname__} lacks {lacking}"] * bool(lacking)
    assert not faults


def test_nothing_is_inherited_from_statsmodels_unseen():
    for cls in CLASSES + RESULTS:
        own = {name for base in cls.__mro__ if base.__module__.startswith("survmodels") for name in vars(base)}
        assert {name for name in dir(cls) if not name.startswith("_")} - own <= {"normalized_cov_params"}


def test_results_are_no_tower():
    """Any further base is a mixin of methods, which holds nothing, and overrides a question only to add start=."""
    for cls in RESULTS:
        own = [base for base in cls.__mro__[1:] if base.__module__.startswith("survmodels")]
        mixins = [base for base in own if not issubclass(base, CoefficientResults)]
        assert len(own) - len(mixins) <= 3
        for mixin in mixins:
            others = {name for base in sv.SurvivalResults.__mro__ if base is not mixin for name in vars(base)}
            overridden = [name for name in vars(mixin) if name in others and not name.startswith("_")]
            assert "__init__" not in vars(mixin)
            assert all("start" in inspect.signature(getattr(mixin, name)).parameters for name in overridden)
