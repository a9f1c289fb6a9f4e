"""A gap between two people's years of life, split by transition and age.

The hazards are led along a straight line from the reference's to the person's own, and each is credited with what its
change does on the way (Horiuchi, Wilmoth and Pletcher's line integral). So the parts add up to the gap, and neither
side is the base. With one living state this is `survmodels.prediction.smooth.gap_density`.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from survmodels.numerics.arrays import Array
from survmodels.numerics.quadrature import gauss
from survmodels.prediction.multistate.scheme import Scheme
from survmodels.prediction.multistate.solver import Output

_STEP = 1e-6  # along the line, for the second derivatives behind the errors
_MOST_NODES = 32


class GapParts:
    """The `Work` whose outputs are the parts by band and move, and then the gap itself.

    ``worth`` [tally, mark] says which years count, and ``bands`` are the inner edges in the time since the start.
    """

    def __init__(self, worth: Array, bands: Array, needs: float) -> None:
        self.worth, self.bands, self.needs = worth, bands, needs
        self._nodes = 3
        self._coarsest: Scheme | None = None

    def __call__(self, scheme: Scheme, hazards: Sequence[Sequence[Array]]) -> Iterator[Output]:
        own, other = hazards
        gaps = [a - b for a, b in zip(own, other, strict=True)]
        band_of = [np.searchsorted(self.bands, scheme.times_of(k)) for k in range(len(gaps))]
        masks = [np.arange(len(self.bands) + 1)[:, None] == band for band in band_of]

        def between(share: float) -> list[Array]:
            return [hazard + share * gap for hazard, gap in zip(other, gaps, strict=True)]

        def along(count: int) -> list[list[Array]]:
            return [scheme.solve(between(share)).slopes(self.worth) for share in gauss(count)[0]]

        def parts(slopes: list[list[Array]]) -> Array:
            means = (np.tensordot(gauss(len(slopes))[1], each, 1) for each in zip(*slopes, strict=True))
            return np.stack(
                [(mean * gap) @ mask.T for mean, gap, mask in zip(means, gaps, masks, strict=True)], axis=-1
            )

        # A rule that is good to four digits serves the errors, and one with twice the nodes the estimates.
        self._coarsest = self._coarsest or scheme
        rough, fine = along(self._nodes), along(2 * self._nodes)
        while scheme is self._coarsest and self._nodes < _MOST_NODES:
            change, size = (np.abs(x).max(axis=(1, 2)) for x in (parts(fine) - parts(rough), parts(fine)))
            if not (change > 1e-4 * size).any():
                break
            self._nodes *= 2
            rough, fine = fine, along(2 * self._nodes)

        def slopes_of(band: int, move: int) -> list[list[Array]]:
            out = [[np.zeros_like(gap) for gap in gaps] for _ in hazards]
            for share, weight, slopes in zip(*gauss(len(rough)), rough, strict=True):
                moved = between(share)
                moved[move] = moved[move] + _STEP * gaps[move] * masks[move][band]
                for k, (new, old) in enumerate(zip(scheme.solve(moved).slopes(self.worth), slopes, strict=True)):
                    curvature, direct = (new - old) / _STEP, old * masks[k][band] * (k == move)
                    out[0][k] += weight * (share * curvature + direct)
                    out[1][k] += weight * ((1 - share) * curvature - direct)
            return out

        values = parts(fine)
        for band, move in np.ndindex(values.shape[1:]):
            yield Output(values[:, band, move], self.needs, partial(slopes_of, band, move))
        mine, theirs = scheme.solve(own), scheme.solve(other)
        gap = np.einsum("tpm,tm->p", mine.tallies - theirs.tallies, self.worth)
        yield Output(gap, self.needs, lambda: [mine.slopes(self.worth), [-x for x in theirs.slopes(self.worth)]])
