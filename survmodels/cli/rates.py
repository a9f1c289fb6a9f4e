"""``survmodels rates``: from a counts table or a publisher's file to rates that are standardised for age."""

import argparse
import inspect
import textwrap
from collections.abc import Callable

import pandas as pd

import survmodels as sv
from survmodels.cli import counts, inputs
from survmodels.cli.arguments import given
from survmodels.cli.flags import flag
from survmodels.cli.output import save_picture
from survmodels.cli.populations import REGROUPING, populations, with_cause_groups
from survmodels.cli.report import Report, Section, heading_of
from survmodels.data.counts.ages import age_label
from survmodels.data.problems import DataError

_MEASURES: dict[str, tuple[Callable[..., pd.DataFrame], str]] = {
    "direct": (sv.direct_rate, "Directly standardised death rate"),
    "smr": (sv.smr, "Standardised mortality ratio"),
    "indirect": (sv.indirect_rate, "Indirectly standardised death rate"),
    "cmf": (sv.cmf, "Comparative mortality figure"),
}
_KEYWORDS = (
    "expected",
    "ages",
    "strata",
    "per",
    "method",
    "variance",
    "contrast",
    "errors",
    "alpha",
    "shrink",
    "pooled_within",
)
_USUAL_STANDARD = "esp2013"


def run(options: argparse.Namespace) -> Report:
    """Standardise, and compare with any reference."""
    function, words = _MEASURES[options.measure]
    taken = inspect.signature(function).parameters
    _check(options, set(taken))
    strata = options.strata or []
    found = populations(options, strata)
    by = [key for key in found.keys if key not in strata]
    standard = counts.standard_of(options)
    if standard is None and options.measure == "direct":
        standard = _USUAL_STANDARD
    cause = options.cause or "cause"
    if options.cause or cause in dict(options.where or ()):  # a rate for each cause, against the standard's for it
        by = list(dict.fromkeys([*by, cause]))
    if isinstance(standard, pd.DataFrame):
        standard = with_cause_groups(standard, cause, options)
    keywords = given(options, (*counts.COLUMNS, *_KEYWORDS))
    table = function(
        found.table, standard, by=by or None, reference=inputs.reference_of(found.table, options), **keywords
    )

    settings = {name: keywords.get(name, taken[name].default) for name in _KEYWORDS if name in taken}
    settings = {"measure": options.measure, "standard": " and ".join(options.standard or ()) or standard, **settings}
    words += ", shrunken" if options.shrink else ""
    is_ratio = options.reference and settings["contrast"] == "ratio"
    words += f" per {settings['per']:,.10g}" if "per" in settings and not is_ratio else ""
    if options.ages:
        first, last = options.ages
        words += f", ages {age_label(first, float('inf') if last is None else last + 1)}"
    opening = f"Standard: {settings['standard']}" if standard is not None else f"Expected deaths: {options.expected}"
    opening += f". Counts by {', '.join(['age', *found.keys])}{found.pooling}."
    section = Section(heading_of(words, options, "over" if is_ratio else "minus"), table.copy)
    report = Report(lambda: opening, {"settings": settings}, {"rates": section}, "rates")
    if options.plot:
        report.files.append(lambda: _draw(table, section.heading, options.plot))
    return report


def _draw(table: pd.DataFrame, heading: str, path: str) -> None:
    axes = sv.caterpillar_plot(table)
    axes.set_title(textwrap.fill(heading, 60), fontsize="medium", parse_math=False)
    save_picture(axes, path)


def _check(options: argparse.Namespace, taken: set[str]) -> None:
    if idle := [keyword for keyword in given(options, _KEYWORDS) if keyword not in taken]:
        raise DataError(f"{flag(idle[0])} does not apply to --measure {options.measure}.")
    if options.measure != "direct" and not (options.standard or options.expected):
        raise DataError(
            f"--measure {options.measure} needs the death rates of a standard.",
            "Name their file in --standard, or give --standard pooled for all the populations together.",
        )
    if options.contrast and not options.reference:
        raise DataError("--contrast says how to compare with --reference, which is not given.")
    if options.expected and (regrouping := given(options, REGROUPING)):
        raise DataError(
            f"{flag(next(iter(regrouping)))} does not go with --expected.",
            "Those rows are summed as they are, within the groups of --by.",
        )
