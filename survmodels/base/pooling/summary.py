"""Pooled fits in a table and in words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survmodels.base.methods_text import analysis_sentences, versions_sentence
from survmodels.base.overall_test import OverallTest, of_covariates, wald_test
from survmodels.base.pooling import coefficients
from survmodels.base.pooling.imputations import Imputations
from survmodels.base.summary import (
    Block,
    Contents,
    Summary,
    coefficient_table,
    facts_of,
    model_lines,
    number,
    ratio_block,
    title_of,
)
from survmodels.data.problems import format_list
from survmodels.inference.pooling import MOST_DF

_OF_ONE_FIT = ("Log-likelihood:", "AIC:", "BIC:", "Df of t:", "Fit:", "")
_LARGE_SAMPLE = "Rubin's degrees of freedom for large samples"


def notes(pool: Imputations) -> list[str]:
    """The notes of the fits, each once, and what pooling adds to them."""
    numbers: dict[str, list[int]] = {}
    for place, fit in enumerate(pool.fits, 1):
        for note in fit.notes:
            numbers.setdefault(note, []).append(place)
    found = [
        note if len(own) == len(pool.fits) else f"{'Fit' if len(own) == 1 else 'Fits'} {format_list(own, 20)}: {note}"
        for note, own in numbers.items()
    ]
    if (why := pool.why_unpooled(pool.names)) is not None:
        found.append(why[0])
    if pool.names and pool.identical:
        found.append("All fits have the same estimates, as if no covariate of this model had been imputed.")
    return found


def pooled_summary(
    pool: Imputations, alpha: float, title: str | None, xname: Sequence[str] | None, yname: str | None
) -> Summary:
    """As that of one fit, with pooled coefficients, their degrees of freedom and their missing information."""
    fit, found, rubin = pool.first, coefficients.with_limits(pool, alpha), coefficients.rubin(pool)
    facts = [row[k : k + 2] for row in facts_of(fit, yname) for k in (0, 2) if row[k] not in _OF_ONE_FIT]
    facts += [["Imputations:", str(len(pool.fits))], ["Complete df:", f"{pool.df_complete:.10g}"]]
    facts += [["Fits:", f"{len(pool.unconverged)} did not converge" if pool.unconverged else "converged"], ["", ""]]
    assert found.pvalue is not None
    cells = [
        [number(b), number(se), f"{t:.3f}", f"{p:.3f}", number(lower), number(upper), f"{df:.1f}", f"{fmi:.3f}"]
        for b, se, lower, upper, p, t, df, fmi in zip(
            *found[:4], found.pvalue, rubin.t, rubin.df, rubin.fmi, strict=True
        )
    ]
    table = coefficient_table(fit, alpha, xname).iloc[:, [0, -2, -1]].copy()
    table.iloc[:, :] = np.column_stack([found.estimate, found.lower, found.upper])
    head = ["coef", "std err", "t", "P>|t|", *table.columns[1:], "df", "fmi"]
    return Summary(
        Contents(
            f"{title_of(fit)}, pooled" if title is None else str(title),
            [left + right for left, right in zip(facts[::2], facts[1::2], strict=False)],
            [Block(head, list(table.index), cells), ratio_block(fit, table)],
            [*model_lines(fit), *_overall_test(pool), *notes(pool)],
        )
    )


def _overall_test(pool: Imputations) -> list[str]:
    own = of_covariates(pool.first)
    if not all(map(wald_test, pool.fits)) or pool.unpooled.intersection(np.array(pool.names)[own]):
        return []
    found = coefficients.joint(pool, np.eye(len(own))[own])
    return [str(OverallTest("Pooled Wald", found.statistic, found.df_num, min(found.df_denom, MOST_DF)))]


def pooled_methods_text(pool: Imputations) -> str:
    """The paragraph of one fit, in which pooling takes the place of its t distribution and its notes."""
    fit = replace(pool.first, estimate=replace(pool.first.estimate, use_t=False))
    df = pool.df_complete
    whose = f"Barnard and Rubin's degrees of freedom, from {df:,.10g} for complete data"
    pooling = (
        f"The model was fitted to each of {len(pool.fits)} multiply imputed data sets, and the estimates were combined "
        "by Rubin's rules, each on the scale of its interval. Tests and intervals use Student's t with "
        f"{whose if math.isfinite(df) else _LARGE_SAMPLE}."
    )
    if (fmi := coefficients.diagnostics(pool)["fmi"].dropna()).size:
        pooling += f" The largest fraction of missing information in a coefficient was {fmi.max():.2f}."
    return " ".join([*analysis_sentences(fit), pooling, *notes(pool), versions_sentence(fit)])
