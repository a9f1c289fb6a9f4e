"""The default interval, where a parameter that may vanish is near its boundary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survmodels.base.intervals import envelope
from survmodels.base.intervals.envelope import AtNodes
from survmodels.base.intervals.nodes import BoundaryProfile, Node
from survmodels.base.intervals.problem import Answers, Interval, IntervalProblem
from survmodels.data.problems import warn
from survmodels.inference.scales import from_scale, to_scale
from survmodels.inference.tidy import limits, normal_quantile, two_sided, wald_pvalue
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks

_CELLS = 1_000_000  # points times answers, at a time


def interval(problem: IntervalProblem) -> Interval | None:
    """None where no boundary is near."""
    fit = problem.fit
    if (doubt := fit.boundary_doubt) is not None:
        warn(*doubt)
        return None
    if (profile := fit.boundary_profile) is not None and len(problem.value):
        return _of_answers(problem, profile) if problem.parameters is None else _of_coefficients(problem, profile)
    if problem.parameters is not None and fit.estimate.boundary:
        return _unknown_on_boundary(problem)
    return None


def _wald(problem: IntervalProblem) -> Interval:
    value, se, df = problem.value, problem.se, problem.fit.df_inference
    pvalue = wald_pvalue(value, se if problem.parameters is None else np.where(se > 0, se, np.nan), problem.scale, df)
    return Interval(*limits(value, se, problem.scale, problem.alpha, df), pvalue)


def _where(mask: Array, chosen: Interval, otherwise: Interval) -> Interval:
    lower, upper = np.where(mask, chosen.lower, otherwise.lower), np.where(mask, chosen.upper, otherwise.upper)
    if chosen.pvalue is None or otherwise.pvalue is None:
        return Interval(lower, upper)
    return Interval(lower, upper, np.where(mask, chosen.pvalue, otherwise.pvalue))


_ANYTHING = Interval(np.array(-np.inf), np.array(np.inf), np.array(np.nan))


def _unknown_on_boundary(problem: IntervalProblem) -> Interval:
    """A parameter that stands for an infinite one has no standard error, however small a sandwich makes it."""
    on_boundary = np.isin(problem.fit.estimator.names, problem.fit.estimate.boundary)[problem.parameters]
    return _where(on_boundary, _ANYTHING, _wald(problem))


def _of_answers(problem: IntervalProblem, profile: BoundaryProfile) -> Interval:
    fit, asked, each = problem.fit, {}, []

    def ask(node: Node) -> Answers:
        if (key := node.params.tobytes()) not in asked:  # the hazards share their centre
            asked[key] = problem.ask(fit.at(node.params, node.cov_factor))._replace(jacobian=np.zeros(0))
        return asked[key]

    for nodes in profile.hazards:
        answers = [ask(node) for node in nodes]
        value, slope = to_scale(np.array([own.value for own in answers]), problem.scale)
        each.append(AtNodes(nodes, value, np.array([own.se for own in answers]) * np.abs(slope)))
    # What the nodes leave out: the mix of covariates, and what a design adds to the errors of a free baseline.
    extra = problem.se**2 - problem.ask(fit).se ** 2 if fit.has_jumps else problem.mix
    return _enveloped(problem, each, extra * to_scale(problem.value, problem.scale)[1] ** 2)


def _of_coefficients(problem: IntervalProblem, profile: BoundaryProfile) -> Interval:
    """The log of a quantity is no smooth function near zero, so its limits are found for the quantity plus a little."""
    places, df = problem.parameters, problem.fit.df_inference
    at_zero, level = profile.at_zero[places], normal_quantile(problem.alpha, df) ** 2
    vanishing, all_params = ~np.isnan(at_zero), np.array([x.params[places] for own in profile.hazards for x in own])
    little = all_params.max(axis=0) - np.log(10)

    def shifted(params: Array) -> Array:
        return np.where(vanishing, np.logaddexp(params, little), params)

    each = [
        AtNodes(
            nodes,
            shifted(np.array([node.params[places] for node in nodes])),
            np.array([np.linalg.norm(node.cov_factor[places], axis=1) for node in nodes]),
        )
        for nodes in profile.hazards
    ]
    found = _enveloped(replace(problem, value=shifted(problem.value)), each, np.zeros(len(at_zero)))
    lower, upper = (x + np.log(np.maximum(-np.expm1(little - x), 0)) for x in found[:2])
    for nodes in profile.hazards:  # where the likelihood stops falling, the quantity has no upper limit
        for node in nodes:
            if (node.ends & (node.roots > 0)).any() and node.roots @ node.roots < level:
                upper = np.where(node.params[places] > little + np.log(5), np.inf, upper)
    # A quantity that is truly zero is estimated as zero half of the time (Self and Liang).
    pvalue = np.where(at_zero < 1e-7, 1.0, two_sided(np.sqrt(at_zero), df) / 2)
    found = _where(vanishing, Interval(np.where(at_zero <= level, -np.inf, lower), upper, pvalue), found)
    on_boundary = np.isin(problem.fit.estimator.names, problem.fit.estimate.boundary)[places] & ~vanishing
    return _where(((profile.without_effect[places] <= level) | on_boundary) & (problem.se > 0), _ANYTHING, found)


def _enveloped(problem: IntervalProblem, each: Sequence[AtNodes], extra: Array) -> Interval:
    """Answers that are not finite, or have no error, keep what the delta method gives them."""
    df, first = problem.fit.df_inference, each[0]
    z, centre, se = normal_quantile(problem.alpha, df), first.value[first.centre], first.se[first.centre]
    variance = np.maximum(se**2 + extra, 0)
    varies = np.any([(own.value != centre).any(axis=0) for own in each], axis=0) | (variance > 0)
    usable = np.isfinite(centre + variance) & np.isfinite(problem.value + problem.se) & varies
    lower, upper, deviance = np.full((3, len(centre)), np.nan)
    places = np.flatnonzero(usable)
    for block in row_blocks(len(places), max(1, _CELLS // sum(own.n_points for own in each))) if len(places) else ():
        some = places[block]
        chosen = [own._replace(value=own.value[:, some], se=own.se[:, some]) for own in each]
        filled, unbounded = zip(*map(_with_gaps_filled, chosen), strict=True)
        below, above = np.min(unbounded, axis=0)
        down, up = envelope.limits(filled, variance[some], z)
        lower[some] = np.where(below < z**2, -np.inf, centre[some] + down)
        upper[some] = np.where(above < z**2, np.inf, centre[some] + up)
        if problem.null is not None:  # which is 0 on the scale
            found = envelope.deviance_at(filled, variance[some], -centre[some])
            deviance[some] = np.minimum(found, np.where(centre[some] > 0, below, above))
    pvalue = None if problem.null is None else two_sided(np.sqrt(deviance), df)
    lower = np.minimum(from_scale(lower, problem.scale), problem.value)
    return _where(
        usable, Interval(lower, np.maximum(from_scale(upper, problem.scale), problem.value), pvalue), _wald(problem)
    )


def _with_gaps_filled(own: AtNodes) -> tuple[AtNodes, Array]:
    """The answers with the nearest finite one in the place of any other, and the deviance [side, answer] from which
    on they may be without bound, below and above.

    A life expectancy is infinite, and a quantile is never reached, where survival levels off.
    """
    value, se, gaps = own.value.copy(), own.se.copy(), ~np.isfinite(own.value + own.se)
    roots, unbounded = np.array([node.roots for node in own.nodes]), np.full((2, value.shape[1]), np.inf)
    for k in np.flatnonzero(gaps.any(axis=1)):
        answers, distance = np.flatnonzero(gaps[k]), np.sum((roots - roots[k]) ** 2, axis=1)
        nearest = np.argmin(np.where(gaps[:, answers], np.inf, distance[:, None]), axis=0)
        value[k, answers], se[k, answers] = own.value[nearest, answers], own.se[nearest, answers]
        lost = own.value[k, answers]
        for side, chosen in enumerate((np.isneginf(lost), np.isposinf(lost) | np.isnan(lost))):
            halfway = np.sum(((roots[k] + roots[nearest[chosen]]) / 2) ** 2, axis=1)
            unbounded[side, answers[chosen]] = np.minimum(unbounded[side, answers[chosen]], halfway)
    return own._replace(value=value, se=se), unbounded
