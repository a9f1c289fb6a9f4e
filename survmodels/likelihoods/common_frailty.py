"""The likelihood of competing causes under one frailty for all, which is no product over the causes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from survmodels.data.formula.covariates import Covariates
from survmodels.data.rows import Rows
from survmodels.hazards.common_frailty import CommonFrailty
from survmodels.hazards.law import Predictors
from survmodels.likelihoods.full import impossible_rows, log_hazard_at_events, ruled_out
from survmodels.likelihoods.rowwise import RowBlock, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric


def joint_sample(each: Sequence[Covariates], rows: Rows) -> Sample:
    """The designs of all causes, then the lone intercept of the variance. The offsets are [row, cause]."""
    designs = [x for covariates in each for x in covariates.matrices(rows.columns)]
    offsets = [covariates.offset(rows.columns) if len(rows) else None for covariates in each]
    filled = [np.zeros(len(rows)) if offset is None else offset for offset in offsets]
    offset = np.column_stack(filled) if any(covariates.offsets for covariates in each) else None
    return Sample(rows.columns, rows.weights, rows.response, rows.units, [*designs, None], offset)


class CommonFrailtyLikelihood(RowLikelihood):
    """A death adds the log of its cause's hazard and of the survivors' mean frailty. Every row takes off the
    population's cumulative hazard of all causes. It reads a `joint_sample`."""

    def __init__(self, law: CommonFrailty, causes: Sequence[Hashable], sizes: Sequence[int]) -> None:
        super().__init__(sizes)
        self.law, self.causes = law, causes

    def eta(self, block: RowBlock, params: Array, order: int) -> Predictors:
        eta = list(super().eta(replace(block, offset=None), params, order))
        if block.offset is not None:
            for (_, _, own), offset in zip(self.law.parts, block.offset.T, strict=True):
                eta[own.start] = eta[own.start] + offset
        return eta

    def terms(self, eta: Predictors, block: RowBlock) -> Numeric:
        rows, law = block.follow_up, self.law
        terms: Numeric = 0.0
        during: Numeric = 0.0
        impossible = np.zeros(len(block), bool)
        for cause, (part, _, own) in zip(self.causes, law.parts, strict=True):
            deaths = replace(rows, event=np.asarray(rows.cause == cause, dtype=float))
            cumulative = part.integrated(rows.start, rows.exit, eta[own])
            terms, during = terms + log_hazard_at_events(part, deaths, eta[own]), during + cumulative
            impossible |= impossible_rows(part, rows, eta[own], cumulative)
        before, (index, spread) = law.from_birth(rows.start, eta), law.mixing(eta)
        terms = terms - jet.log1p(spread * (before + during)) * (index * rows.event)
        return ruled_out(terms - law.marginal_cumulative(before, during, eta), impossible)
