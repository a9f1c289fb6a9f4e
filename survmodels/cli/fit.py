"""``survmodels fit``: from a file and a formula to a regression model and its answers."""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

import survmodels as sv
from survmodels.cli import inputs
from survmodels.cli.arguments import flag, given
from survmodels.cli.choices import KEYWORDS, MODELS, NEEDS
from survmodels.cli.output import Report, check_targets, expectancy_heading, level, save_picture
from survmodels.data.problems import DataError, few
from survmodels.questions.tidy import normal_quantile

_WEIGHTS = ("freq_weights", "prob_weights")
_NAMING_COLUMNS = (
    *_WEIGHTS,
    "shape",
    "shared",
    "subject",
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
    question = {"by": _by(data, options), "reference": inputs.reference_of(data, options), "horizon": options.horizon}
    question |= given(options, ["age"])

    fitting = given(options, ["maxiter"]) | ({"cov_type": "robust"} if options.robust else {})
    if sys.stderr.isatty():
        fitting["progress"] = True
    fit = _model(data, options).fit(**fitting)

    facts = {name: getattr(fit, name) for name in _FACTS if hasattr(fit, name)}
    report = Report(
        str(fit.summary(alpha=options.alpha)), {"model": options.model, "formula": options.formula, **facts}
    )
    report.tables["coefficients"], report.main = ("", coefficients(fit, options.alpha)), "coefficients"
    report.tables |= _ratios(fit, options)
    if options.at:
        answer = fit.life_expectancy(options.at, alpha=options.alpha, **question)
        report.tables["life_expectancy"], report.main = (expectancy_heading(options), answer), "life_expectancy"
    if options.plot:
        save_picture(fit.plot_life_expectancy(options.at, **question) if options.at else fit.plot(), options.plot)
    if options.save:
        fit.save(options.save)
    return report


def coefficients(fit: Any, alpha: float) -> pd.DataFrame:
    """``term`` and the four columns of an estimate."""
    lower, upper = np.asarray(fit.conf_int(alpha)).T
    columns = {"estimate": np.asarray(fit.params), "se": np.asarray(fit.bse), "lower": lower, "upper": upper}
    return pd.DataFrame({"term": list(fit.params.index), **columns})


def _check(options: argparse.Namespace) -> None:
    """Refuse options that would be ignored, before a large file is read."""
    takes = (*MODELS[options.model].takes, *["censored"] * options.cause_specific)
    for keyword in given(options, KEYWORDS):
        if keyword not in takes:
            fitting = [name for name, choice in MODELS.items() if keyword in choice.takes]
            raise DataError(
                f"{flag(keyword)} does not apply to --model {options.model}; it does to {few(fitting, 10)}."
            )
    if (needed := NEEDS.get(options.model)) and not given(options, needed):
        raise DataError(f"--model {options.model} needs {' or '.join(map(flag, needed))}.")
    if not options.at and (idle := given(options, ("by", "reference", "horizon", "age"))):
        raise DataError(f"{flag(next(iter(idle)))} applies to life expectancy. Give the ages too, such as --at 60 70.")
    normal_quantile(options.alpha)
    check_targets([options.file], plot=options.plot, save=options.save)


def _by(data: Any, options: argparse.Namespace) -> Any:
    """``--by sex bmi=20,25`` as the library takes it."""
    words = [word.partition("=") for word in options.by or ()]
    if not any(equals for _, equals, _ in words):
        return options.by
    return {
        name: [inputs.typed(data, name, word) for word in values.split(",")] if equals else None
        for name, equals, values in words
    }


def _model(data: Any, options: argparse.Namespace) -> Any:
    model = getattr(sv, MODELS[options.model].title)
    keywords = given(options, (*_WEIGHTS, *KEYWORDS))
    if options.cause_specific:
        return sv.CauseSpecific.from_formula(options.formula, data, model=model, **keywords)
    return model.from_formula(options.formula, data, **keywords)


def _ratios(fit: Any, options: argparse.Namespace) -> dict[str, tuple[str, pd.DataFrame]]:
    name = MODELS[options.model].ratios
    if name is None:
        return {}
    table = getattr(fit, name)(alpha=options.alpha)
    heading = f"{name.replace('_', ' ').capitalize()} ({level(options)} intervals)"
    return {name: (heading, table.rename_axis("term").reset_index())} if len(table) else {}
