"""Where a cumulative hazard falls. Of the built-in laws only Royston and Parmar's spline can."""

import numpy as np

from survmodels.hazards.combined import Competing
from survmodels.hazards.frailty import Frailty
from survmodels.hazards.law import Law, Predictors
from survmodels.hazards.spline import Spline
from survmodels.numerics.arrays import Array


def spline_of(law: Law) -> Spline | None:
    """The spline that ``law`` is, or adds a frailty to."""
    base = law.base if isinstance(law, Frailty) else law
    return base if isinstance(base, Spline) else None


def falls(law: Law, entry: Array, exit: Array, eta: Predictors) -> Array:
    """Mask of the spans within which a spline that is part of ``law`` falls by more than is harmless."""
    if isinstance(law, Frailty):
        return falls(law.base, entry, exit, eta[: law.first])
    out = law.falls(entry, exit, eta) if isinstance(law, Spline) else np.zeros(len(exit), dtype=bool)
    for part, share, own in law.parts if isinstance(law, Competing) else ():
        if share:
            out |= falls(part, entry, exit, eta[own])
    return out
