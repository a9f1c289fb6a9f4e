"""Likelihood-ratio tests, which first make sure that the rows are the same and the models nested."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.formula.design import Design
from survmodels.data.problems import DataError, format_list, warn
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.whitening import triangle

__all__ = ["compare"]

_OUTCOME = ("entry", "exit", "event", "upper", "base", "time", "population", "competing", "weight")


def _hashes(sample: Sample) -> Array:
    defaults = {"entry": 0.0, "weight": 1.0, "upper": np.inf}
    columns = {role: sample.values.get(role, defaults.get(role, 0.0)) for role in _OUTCOME}
    return pd.util.hash_pandas_object(pd.DataFrame(columns, dtype=float), index=False).to_numpy()


def _hash_total(sample: Sample) -> int:
    return int(_hashes(sample).sum())


def fingerprint(model: Any) -> str | None:
    """A digest of the outcomes and weights that does not depend on the order or the partitions of the rows."""
    if model._fingerprint is None and model._samples is not None:
        model._fingerprint = f"{sum(model._samples.collect(_hash_total)) % 2**64:016x}"
    return model._fingerprint


def _check_same_rows(first: Any, second: Any) -> None:
    if not all(hasattr(fit, "_estimate") for fit in (first, second)):
        raise DataError("Only results of fit() can be compared. Was .fit() left off?")
    if np.isnan([first.llf, second.llf]).any():
        raise DataError("One of these has no likelihood: it comes from published estimates or from least squares.")
    if fingerprint(first.model) != fingerprint(second.model):
        outcomes = [{k: v for k, v in fit.model._facts.roles.items() if k != "cluster"} for fit in (first, second)]
        if first.nobs == second.nobs and outcomes[0] != outcomes[1]:
            raise DataError(
                f"The fits have different outcomes, time scales or weights ({first.model.formula} and "
                f"{second.model.formula}), so their likelihoods cannot be compared."
            )
        raise DataError(
            f"The fits are on different rows ({first.nobs} and {second.nobs} used; {first.n_dropped} and "
            f"{second.n_dropped} dropped) or on different outcomes, so their likelihoods cannot be compared. "
            "Drop the rows with a missing value in either model first, and fit both again."
        )


def _aligned(big: Sample, small: Sample) -> list[Array]:
    """An order for each sample in which the same people stand side by side."""
    hashes = [_hashes(big), _hashes(small)]
    common = [name for name in big.frame.columns if name in small.frame.columns]
    if np.array_equal(hashes[0], hashes[1]) and big.frame.index.equals(small.frame.index):
        return [np.arange(len(big))] * 2
    if big.frame.index.is_unique and small.frame.index.is_unique:
        places = small.frame.index.get_indexer(big.frame.index)
        if places.min() >= 0 and np.array_equal(hashes[0], hashes[1][places]):
            return [np.arange(len(big)), places]
    if np.array_equal(hashes[0], hashes[1]):
        return [np.arange(len(big))] * 2
    extra = [
        pd.util.hash_pandas_object(s.frame[common], index=False).to_numpy() if common else h
        for s, h in zip((big, small), hashes, strict=True)
    ]
    return [np.lexsort(keys) for keys in zip(extra, hashes, strict=True)]


def _spans(big: Any, small: Any, mine: int, theirs: int) -> bool:
    """Whether a design of the smaller model and the difference in offsets lie in the span of the larger's."""
    models, designs = (big, small), [big._covariates.designs[mine], small._covariates.designs[theirs]]
    if any(model._samples is None or model._samples.lazy for model in models):
        offsets = [sorted(factor.name for factor in model._covariates.offsets) for model in models]
        return set(designs[1].names) <= set(designs[0].names) and offsets[0] == offsets[1]
    orders = _aligned(*(model._sample("The test") for model in models))
    constant = int(not big._has_intercept)

    def columns(model: Any, design: Design, frame: pd.DataFrame) -> tuple[Array, Any]:
        offset = None if mine else model._covariates.offset(frame)
        return design.build(frame), np.zeros(len(frame)) if offset is None else offset

    def blocks() -> Iterator[Array]:
        for frames in zip(*(m._frames(order, big) for m, order in zip(models, orders, strict=True)), strict=True):
            (x, offset), (z, other) = map(columns, models, designs, frames)
            yield np.vstack([np.ones((constant, len(offset))), x, z, other - offset]).T

    width = constant + len(designs[0].columns)
    r = triangle(blocks(), width + len(designs[1].columns) + 1)
    left, spread = (np.linalg.norm(r[start:, width:], axis=0) for start in (width, 1))
    return bool((left <= 1e-6 * spread + 1e-11 * np.linalg.norm(r[:, width:], axis=0)).all())


def nested(big: Any, small: Any) -> bool:
    """Whether the model ``small`` is ``big`` with some parameters fixed."""
    if parts := getattr(big, "_causes", None):
        others = getattr(small, "_causes", {})
        return list(parts) == list(others) and all(nested(parts[cause], others[cause]) for cause in parts)
    pairs = big._contains(small)
    return pairs is not None and all(_spans(big, small, mine, theirs) for mine, theirs in pairs)


def _vanishing(results: Any) -> set[str]:
    return {name for name in results.params.index if name.endswith(("log_frailty_variance", "log_constant"))}


def lr_test(full: Any, restricted: Any) -> tuple[float, float, int]:
    _check_same_rows(full, restricted)
    if full.df_model <= restricted.df_model or not nested(full.model, restricted.model):
        swapped = restricted.df_model > full.df_model and nested(restricted.model, full.model)
        remedy = (
            "Call it on the larger fit, with the smaller as the argument"
            if swapped
            else "Compare their AIC with compare()"
        )
        raise DataError(
            f"The restricted model is not nested in this one, so there is no likelihood-ratio test. {remedy}."
        )
    if "prob" in full.model._facts.roles:
        raise DataError("With prob_weights a likelihood ratio has no chi-square distribution. Use wald_test().")
    return _tested(full, restricted)


def _tested(full: Any, restricted: Any) -> tuple[float, float, int]:
    if not (full._estimate.settled and restricted._estimate.settled):
        warn("One of the fits did not converge, so the likelihood-ratio test cannot be trusted.")
    if "cluster" in full.model._facts.roles or full.cov_type == "quasi" or full.model._robust_by_default:
        warn(
            "Likelihood ratios and AIC make no allowance for clusters, overdispersion or estimated weights, as this "
            "fit's covariance does, so they may overstate the evidence. Use wald_test() where it applies."
        )
    statistic, df = max(2 * (full.llf - restricted.llf), 0.0), full.df_model - restricted.df_model
    # Each parameter on its boundary stays there with probability one half (Self and Liang).
    edges = len(_vanishing(full) - _vanishing(restricted))
    tails = [special.chdtrc(df - j, statistic) if df > j else float(statistic < 1e-7) for j in range(edges + 1)]
    return statistic, float(special.comb(edges, np.arange(edges + 1)) @ tails / 2**edges), df


def compare(*results: Any, names: Any = None) -> pd.DataFrame:
    """Compare fits on the same rows: ``df, llf, aic, bic``, and ``lr, lr_df, pvalue`` against the row above.

    The test is there where either of the two neighbours is nested in the other, and NaN elsewhere. Rows are labelled
    with ``names``, or else with the class of each model.

    Examples
    --------
    >>> import survmodels as sv
    >>> lung, formula = sv.datasets.load("lung"), "Surv(time, status == 2) ~ sex"
    >>> fits = [model.from_formula(formula, lung).fit() for model in (sv.ExponentialPH, sv.WeibullPH)]
    >>> sv.compare(*fits)[["df", "aic", "lr", "pvalue"]].round(3)
                   df       aic      lr  pvalue
    ExponentialPH   2  2319.199     NaN     NaN
    WeibullPH       3  2303.303  17.896     0.0
    """
    if not results:
        raise DataError("compare() needs at least one fit, as in compare(small, large).")
    rows = []
    for above, fit in zip((None, *results), results, strict=False):
        _check_same_rows(results[0], fit)
        if len(kinds := {results[0].model._kind, fit.model._kind}) > 1:
            raise DataError(
                f"The likelihoods are of different kinds ({format_list(sorted(kinds))}), so even AIC cannot be "
                "compared."
            )
        test: tuple[float, float, float] = (np.nan, np.nan, np.nan)
        if above is not None and above.df_model != fit.df_model and "prob" not in fit.model._facts.roles:
            small, big = sorted((above, fit), key=lambda r: r.df_model)
            test = _tested(big, small) if nested(big.model, small.model) else test
        rows.append((fit.df_model, fit.llf, fit.aic, fit.bic, test[0], test[2], test[1]))
    if names is None:
        labels = pd.Series([fit.model._label for fit in results])
        names = labels.where(~labels.duplicated(keep=False), labels + " " + (labels.index + 1).astype(str))
    elif len(names) != len(results):
        raise DataError(f"names= has {len(names)} labels for {len(results)} fits.")
    return pd.DataFrame(rows, index=list(names), columns=["df", "llf", "aic", "bic", "lr", "lr_df", "pvalue"])
