"""Tables of counts that can be fitted, but are unlikely to mean what their user thinks."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from survmodels.base.model_data import ModelData
from survmodels.data.counts.overlaps import names_a_total
from survmodels.data.problems import format_value, warn
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array


def check_counts(data: ModelData, relative: bool) -> None:
    """``relative`` says that the base is expected deaths, and not person-time."""
    covariates, base = data.covariates, data.roles.base
    if any(base in offset.expression.columns for offset in covariates.offsets):
        warn(
            f"{format_value(base)} is in offset(), but the model already takes its logarithm as an offset, so it "
            "counts twice.",
            "Remove the offset().",
            column=base,
        )
    totals = [(name, level) for name, (levels, _) in covariates.categories.items() for level in levels]
    totals = [(name, level) for name, level in totals if names_a_total(level)]
    if not (relative or totals):
        return
    deaths, expected, *within = np.sum(data.rows("A fit").collect(partial(_sums, totals)), axis=0)
    if relative and not covariates.offsets and deaths < expected / 200:
        warn(
            f"{format_value(base)} adds up to {expected:,.6g} deaths, and there are {deaths:,.6g}.",
            "If the reference rates were per 1,000 or 100,000, or the person-time in days, divide by that.",
            column=base,
        )
    for (name, level), own in zip(totals, within, strict=True):
        if own >= 0.98 * (deaths - own):
            warn(
                f"{format_value(level)} in {format_value(name)} seems to be the total of the other levels, so deaths "
                "are counted twice and the errors are too small.",
                "Drop those rows.",
                column=name,
                values=[level],
            )


def _sums(levels: list[tuple[Hashable, Hashable]], sample: Sample) -> Array:
    deaths = sample.weights.times(sample.response.event)
    within = [deaths[(sample.frame[name] == level).to_numpy()].sum() for name, level in levels]
    return np.array([deaths.sum(), sample.weights.times(sample.death_counts.base).sum(), *within])
