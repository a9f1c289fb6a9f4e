"""Life tables from the cohort rates of the Human Mortality Database, which `read_hmd` marks in ``attrs``."""

from dataclasses import replace

import numpy as np

from survmodels.data.counts.populations import PendingWarnings
from survmodels.data.counts.table import Counts
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.schedule import widths

# Cohort exposure spreads deaths evenly within each Lexis triangle, which gives a0 = (2 - s) / 3 where a share s of
# infant deaths, about two thirds, falls in the year of birth. The rules for periods give too few deaths.
_A0 = 0.45
_EXTINCT = 0.001  # the share of a cohort that may outlive its last rate


def with_cohort_a0(settings: Settings) -> Settings:
    """The settings with the a0 that fits cohort rates, unless the user chose one."""
    return settings if settings.a0 is not None or settings.ax_column else replace(settings, a0=_A0)


def note_living_cohorts(counts: Counts, pending: PendingWarnings) -> None:
    """Note the cohorts whose rates stop before they have died out."""
    for grid in counts.grids:
        unseen = np.isnan(grid.rates[:, ::-1]).cumprod(axis=1)[:, ::-1] == 1
        alive = np.exp(-np.nan_to_num(grid.rates) @ widths(grid.lower)) > _EXTINCT
        pending.add(
            grid.members,
            grid.lower,
            unseen & (unseen.cumsum(axis=1) == 1) & alive[:, None],
            "The cohort has not died out at age {ages}, where its rates stop, so the last rate stands in from there.",
            "Ask only about ages up to a horizon= within the rates, or use earlier cohorts.",
        )
