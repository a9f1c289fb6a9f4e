"""The values from which the search for a law's parameters may start."""

from collections.abc import Sequence

import numpy as np

from survmodels.data.problems import DataError, format_list
from survmodels.hazards.law import Deaths, Law


def start_candidates(law: Law, deaths: Deaths, found: Sequence[float]) -> list[list[float]]:
    """For each predictor beyond those ``found`` for the simpler law, the values to try, the law's own first.

    There are several only where a law says nothing of where to start. Its parameter might then be a pure number, a
    rate or a time, or the log of one of them, so each of these is tried in the unit of the data.
    """
    predictors = [None, *law.declared][len(found) :]
    values = list(law.start(deaths, found)) if law.parameters else [0.0] * len(predictors)
    if len(values) != len(predictors):
        names = [p.name if p else "the level" for p in predictors]
        raise DataError(
            f"{type(law).__name__}.start returned {len(values)} values.",
            f"It must return one for each of {format_list(names, 20)}.",
        )
    unguided = not law.built_in and type(law).start is Law.start
    mean, sd, log_mean = deaths.mean, deaths.sd, float(np.log(deaths.mean))
    out = []
    for parameter, value in zip(predictors, values, strict=True):
        if parameter is not None and parameter.start is not None:
            out.append([float(parameter.start)])
        elif not unguided or (parameter is None and law.proportional):
            out.append([float(value)])
        elif parameter is None:
            out.append([0.0, -log_mean, log_mean])
        elif parameter.log:
            out.append([0.0, -log_mean, -float(np.log(sd)), log_mean, -log_mean - 2, -1.0, 1.0])
        else:
            out.append([0.0, 0.3 / mean, 1 / sd, -1 / mean, 0.5, 1.0, mean, log_mean])
    return out
