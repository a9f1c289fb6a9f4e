"""Series by age that overlap or differ in their groups, brought to one set of groups."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import TypeAlias

Groups: TypeAlias = list[tuple[float, float, float]]  # lower bound, upper bound, count


def finest_cover(groups: Groups, start: float) -> Groups:
    """The finest groups that cover each age from ``start`` once. Ages that none covers get a group with NaN.

    Examples
    --------
    >>> finest_cover([(75, math.inf, 9), (75, 80, 4), (80, 85, 3), (85, math.inf, 2)], 70)
    [(70, 75, nan), (75, 80, 4), (80, 85, 3), (85, inf, 2)]
    """
    ordered = sorted(groups)
    ends = [start, *(group[1] for group in ordered)]
    if [group[0] for group in ordered] == ends[:-1]:  # the usual case: no overlap and no gap
        return ordered if ends[-1] == math.inf else [*ordered, (ends[-1], math.inf, math.nan)]
    bounds = sorted({start, math.inf, *(bound for lower, upper, _ in groups for bound in (lower, upper))})
    starting: dict[float, Groups] = {lower: [(lower, upper, math.nan)] for lower, upper in pairwise(bounds)}
    for group in groups:
        starting[group[0]].append(group)
    # From the top down, the best way on from each bound: the fewest holes, then the most groups.
    score, step = {math.inf: (0, 0)}, {}
    for lower in reversed(bounds[:-1]):
        options = [((score[g[1]][0] + math.isnan(g[2]), score[g[1]][1] - 1), g) for g in starting[lower]]
        score[lower], step[lower] = min(options, key=lambda option: option[0])
    cover = [step[bounds[0]]]
    while cover[-1][1] < math.inf:
        cover.append(step[cover[-1][1]])
    return cover


def common_bounds(covers: Iterable[Groups]) -> list[float]:
    """The lower bounds that all covers share."""
    return sorted(set.intersection(*({lower for lower, _, _ in cover} for cover in covers)))


def summed(cover: Groups, bounds: list[float]) -> list[float]:
    """The counts of a cover added up into the groups that begin at ``bounds``.

    Examples
    --------
    >>> summed([(0, 1, 3), (1, 5, 1), (5, math.inf, 20)], [0, 5])
    [4.0, 20.0]
    """
    if len(cover) == len(bounds):
        return [group[2] for group in cover]
    totals, place = [0.0] * len(bounds), -1
    for lower, _, count in cover:
        place += place + 1 < len(bounds) and lower == bounds[place + 1]
        if place >= 0:
            totals[place] += count
    return totals
