"""Whether ``population_hazard=`` can be in deaths per unit of the model's own clock."""

from functools import partial

import numpy as np
from scipy import special

from survmodels.data.model_frame import ModelFrame
from survmodels.data.problems import format_value, warn
from survmodels.data.rows import Rows
from survmodels.data.time_scale import default_time_scale, names_an_age
from survmodels.numerics.arrays import Array

_REMEDY = "Give it per unit of the model's time: a yearly rate divided by 12 for months, or by 365.25 for days."


def check_population_hazard(frame: ModelFrame) -> None:
    """Warn if it alone would kill several times those who died, or is a sliver of what people of that age suffer."""
    on_age = (frame.time_scale or default_time_scale(frame.roles.entry)) == "age"
    deaths, expected, hazards, usual = np.sum(frame.rows.collect(partial(_totals, on_age)), axis=0)
    name, weight = frame.roles.population, deaths / frame.counts.events
    if expected > 3 * deaths + 5 * np.sqrt(weight * expected):
        warn(
            f"The population hazard {format_value(name)} alone would give about {expected:,.0f} deaths, and there are "
            f"{deaths:,.0f}. It cannot be in the unit of the clock, or it is per 1,000.",
            _REMEDY,
            column=name,
        )
    elif 0 < hazards < usual / 100 and frame.counts.last <= (130 if on_age else 25):
        warn(
            f"The population hazard {format_value(name)} is about 1/{usual / hazards:,.0f} of the yearly death rate at "
            "these ages, though time seems to be in years. If it is per day, next to none of the deaths are put down "
            "to the population.",
            _REMEDY,
            column=name,
        )


def _totals(on_age: bool, rows: Rows) -> Array:
    """Deaths, expected deaths, and over adults the sums of the hazard and of a modern country's yearly rate."""
    follow_up, weight = rows.follow_up, rows.weights.filled(len(rows))
    hazard, exit = follow_up.population, follow_up.exit
    assert hazard is not None
    # Only the hazard at exit is known. Before that it was lower, by as much as it rises with the exit across rows.
    known, growth = hazard > 0, 0.0
    if known.any() and np.ptp(exit[known]) > 0:
        centred = exit[known] - exit[known].mean()
        growth = max(centred @ np.log(hazard[known]) / (centred @ centred), 0.0)
    length = exit - follow_up.start
    expected = hazard * length * special.exprel(-growth * length)
    named = [values for name, values in rows.frame.items() if names_an_age(name) and values.dtype.kind in "iuf"]
    age = exit if on_age else named[0].to_numpy(dtype=float) if named else np.zeros(len(rows))
    adult = (age >= 30) & (age <= 110)
    usual = 3e-5 * np.exp(0.095 * age[adult])
    return np.array([weight @ follow_up.event, weight @ expected, weight[adult] @ hazard[adult], weight[adult] @ usual])
