"""Score tests of whether effects change with time, which Cox and parametric models share."""

import numpy as np
import pandas as pd
from scipy import special

from survmodels.base.fit import Fit
from survmodels.data.problems import DataError, warn
from survmodels.numerics.arrays import Array


def warn_if_dependent(fit: Fit) -> None:
    sampled = fit.data.roles.cluster or fit.data.is_weighted_sample
    if sampled or fit.data.has_dependent_events or fit.estimate.cov_type == "cluster":
        warn("This test treats rows as independent and weights as frequencies, so it ignores cluster() and sampling.")


def score_tests(score: Array, information: Array, nuisance: int, terms: list[str]) -> pd.DataFrame:
    """Score tests of the parameters after the first ``nuisance``: one row for each of their terms, and ``GLOBAL``."""
    if not terms:
        raise DataError("This model has no covariates whose effects could change with time.")
    scale = np.sqrt(np.diag(information))
    scale[scale == 0] = 1
    score, information = score / scale, information / scale / scale[:, None]
    project = information[nuisance:, :nuisance] @ np.linalg.pinv(information[:nuisance, :nuisance], hermitian=True)
    score = score[nuisance:] - project @ score[:nuisance]
    variance = information[nuisance:, nuisance:] - project @ information[:nuisance, nuisance:]
    rows = {}
    for term in [*dict.fromkeys(terms), "GLOBAL"]:
        own = np.flatnonzero([term in (t, "GLOBAL") for t in terms])
        statistic = score[own] @ np.linalg.pinv(variance[np.ix_(own, own)], hermitian=True) @ score[own]
        rows[term] = statistic, len(own), special.chdtrc(len(own), statistic)
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=["statistic", "df", "pvalue"])
