"""``survmodels fit``: from a file and a formula to a regression model and its answers."""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

import survmodels as sv
from survmodels.cli import inputs
from survmodels.cli.arguments import given
from survmodels.cli.choices import KEYWORDS, MODELS, SPECS, required
from survmodels.cli.flags import flag
from survmodels.cli.output import Report, Tables, check_targets, heading_of, level, save_picture
from survmodels.data.problems import DataError, format_count, format_list
from survmodels.inference.tidy import check_alpha
from survmodels.prediction.standardisation import By

_ROW_OPTIONS = ("freq_weights", "prob_weights", "subject")
_NAMING_COLUMNS = (
    *_ROW_OPTIONS,
    "shape",
    "shared",
    "population_hazard",
    "baseline",
    "period",
    "expected",
    "exposure",
    "age",
)
_FACTS = ("nobs", "n_events", "n_dropped", "converged", "llf", "aic", "bic")


def run(options: argparse.Namespace) -> Report:
    """Fit the model and ask what the options ask."""
    _check(options)
    by = [word.partition("=")[0] for word in options.by or ()]
    asked_of = [*by, *(name for name, _ in options.reference or ())]
    mentions = [options.formula, *given(options, _NAMING_COLUMNS).values(), *asked_of]
    data = inputs.selected(inputs.load(options, inputs.opener(options.file)(), mentions), options)
    inputs.check_columns(data, asked_of)
    if SPECS[options.model].in_memory or options.shared:
        data = inputs.in_memory(data, mentions)
    question = {"by": _by(data, options), "reference": inputs.reference_of(data, options), "alpha": options.alpha}
    question |= given(options, ("horizon", "age"))

    fit = _model(data, options).fit(
        cov_type="robust" if options.robust else None, progress=sys.stderr.isatty(), **given(options, ["maxiter"])
    )

    facts = {name: getattr(fit, name) for name in _FACTS}
    report = Report(
        str(fit.summary(alpha=options.alpha)), {"model": options.model, "formula": options.formula, **facts}
    )
    counts = fit.internals.data.counts
    if silently := counts.given - counts.used - counts.empty:  # rows without time at risk have had a warning
        report.notes.append(
            f"Dropped {format_count(silently, 'row')} of {counts.given:,} with a missing value, no weight or no "
            "exposure."
        )
    report.tables["coefficients"], report.main = ("", coefficients(fit, options.alpha)), "coefficients"
    report.tables |= _ratios(fit, options)
    answers = _answers(fit, options, question)
    report.tables |= answers
    if options.at:
        report.main = next(iter(answers))
    if options.plot:
        axes = (
            fit.plot_life_expectancy(options.at, **question)
            if "life_expectancy" in answers
            else fit.plot(alpha=options.alpha)
        )
        save_picture(axes, options.plot)
    if options.save:
        fit.save(options.save)
    return report


def coefficients(fit: sv.SurvivalResults, alpha: float) -> pd.DataFrame:
    """``term`` and the four columns of an estimate."""
    lower, upper = np.asarray(fit.conf_int(alpha)).T
    columns = {"estimate": np.asarray(fit.params), "se": np.asarray(fit.bse), "lower": lower, "upper": upper}
    return pd.DataFrame({"term": list(fit.params.index), **columns})


def _check(options: argparse.Namespace) -> None:
    """Refuse options that would be ignored, before a large file is read."""
    spec = SPECS[options.model]
    for keyword in _model_options(options):
        if keyword not in spec.option_names() and not (keyword == "censored" and options.cause_specific):
            fitting = [name for name, other in SPECS.items() if keyword in other.option_names()]
            raise DataError(
                f"{flag(keyword)} does not apply to --model {options.model}; it does to {format_list(fitting, 10)}."
            )
    if lacking := [keyword for keyword in required(spec) if keyword not in _model_options(options)]:
        raise DataError(f"--model {options.model} needs {flag(lacking[0])}.")
    if options.model == "poisson" and not (options.expected or options.exposure):
        raise DataError("--model poisson needs --expected or --exposure.")
    if options.cause_specific and not spec.cause_hazard:
        fitting = [name for name, other in SPECS.items() if other.cause_hazard]
        raise DataError(f"--cause-specific needs a proportional hazards model: {format_list(fitting, 10)}.")
    if options.cause_specific and (options.shared or options.population_hazard):
        raise DataError("--cause-specific takes no --shared or --population-hazard.")
    if options.robust and "robust" not in spec.cov_types:
        raise DataError(f"--robust does not apply to --model {options.model}.")
    poisson = options.model == "poisson"
    if options.age and not poisson:
        raise DataError("--age is for --model poisson. Other models take their time scale from Surv(...).")
    if options.at and options.expected:
        raise DataError("An SMR gives a life expectancy only with reference rates: in Python, pass them as rates=.")
    if options.model == "fine-gray" and options.horizon is not None:
        raise DataError("--model fine-gray gives the incidence by each time of --at, so it takes no --horizon.")
    if not options.at and (idle := given(options, ("horizon", "age", *(() if poisson else ("by", "reference"))))):
        raise DataError(f"{flag(next(iter(idle)))} applies to life expectancy. Give the ages too, such as --at 60 70.")
    check_alpha(options.alpha)
    check_targets([options.file], plot=options.plot, save=options.save)


def _by(data: pd.DataFrame, options: argparse.Namespace) -> By | None:
    """``--by sex bmi=20,25`` as the library takes it."""
    words = [word.partition("=") for word in options.by or ()]
    if not any(equals for _, equals, _ in words):
        return options.by
    return {
        name: [inputs.typed(data, name, word) for word in values.split(",")] if equals else None
        for name, equals, values in words
    }


def _model_options(options: argparse.Namespace) -> dict[str, Any]:
    """Those of the models' own options that have a flag and were given."""
    return given(options, [keyword for keyword in KEYWORDS if keyword in options.flags])


def _model(data: pd.DataFrame, options: argparse.Namespace) -> sv.SurvivalModel:
    model, keywords = MODELS[options.model], given(options, _ROW_OPTIONS) | _model_options(options)
    if options.cause_specific:
        model, keywords["model"] = sv.CauseSpecific, model
    return model.from_formula(options.formula, data, eval_env=-1, **keywords)  # a name must be a column


def _ratios(fit: sv.SurvivalResults, options: argparse.Namespace) -> Tables:
    if (name := fit.internals.estimator.spec.ratio_method) is None:
        return {}
    table = getattr(fit, name)(alpha=options.alpha)
    words = f"{'subdistribution ' * (options.model == 'fine-gray')}{name.replace('_', ' ')}"
    heading = f"{words.capitalize()} ({level(options)} intervals)"
    return {name: (heading, table.rename_axis("term").reset_index())} if len(table) else {}


def _answers(fit: Any, options: argparse.Namespace, question: dict[str, Any]) -> Tables:
    """What the model says of the groups and times that were asked for, the chief answer first."""
    if options.model == "poisson" and not options.at:
        name, words = ("smr", "Standardised mortality ratio") if options.expected else ("rate", "Death rate")
        return {name: (heading_of(words, options, "over"), getattr(fit, name)(**question))}
    if not options.at:
        return {}
    if options.model == "fine-gray":
        return {"incidence": (heading_of("Cumulative incidence", options), fit.incidence(options.at, **question))}
    tables = {"life_expectancy": (heading_of("Life expectancy", options), fit.life_expectancy(options.at, **question))}
    if options.model == "aalen":
        curves = fit.cumulative_coefficients(options.at, alpha=options.alpha)
        tables["cumulative_coefficients"] = (f"Cumulative coefficients ({level(options)} intervals)", curves)
    return tables
