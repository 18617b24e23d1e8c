"""From the turns between the sensors to their mountings: which one to trust, and what is known."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import as_rotvec, compose, from_rotvec, inverse
from attitude_estimation.offline.calibration.alignment import Alignment

_UNDETERMINED_SIGMA, _ROUGH_SIGMA = np.radians([0.5, 3])
_PROOF = 21.0  # chi-square with three degrees of freedom passes this once in 10,000


class Turn(NamedTuple):
    """Of one sensor's axes against another's, as a rotation vector in the body frame."""

    vector: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def proven(self) -> bool:
        known = self.determined_part()
        return bool(known @ np.linalg.solve(self.covariance, known) > _PROOF)

    def undetermined_axes(self) -> Array:
        """As rows. A turn that is plain to see counts as determined, though only roughly."""
        variances, axes = np.linalg.eigh(self.covariance)
        plain = ((self.vector @ axes) ** 2 > 16 * variances) & (variances < _ROUGH_SIGMA**2)
        return axes.T[~plain & (variances > _UNDETERMINED_SIGMA**2)]

    def determined_part(self) -> Array:
        axes = self.undetermined_axes()
        return self.vector - axes.T @ axes @ self.vector


def turns_against(alignment: Alignment, anchor: str) -> dict[str, Turn]:
    base, turns = alignment.names.index(anchor), {}
    quaternions = from_rotvec(alignment.turns)
    for own, name in enumerate(alignment.names):
        if own != base:
            rows = alignment.covariance[own] - alignment.covariance[base]
            variances, axes = np.linalg.eigh(rows[:, own] - rows[:, base])
            # Where the data says little the fit is far from linear, and up to twice as far off.
            variances *= np.minimum(1 + variances / _UNDETERMINED_SIGMA**2, 4)
            vector = as_rotvec(compose(inverse(quaternions[base]), quaternions[own]))
            turns[name] = Turn(vector, axes * variances @ axes.T)
    return turns


def anchor_of(alignment: Alignment, preferred: list[str]) -> str:
    """The sensor that defines the body's axes: the one that the most others agree with."""

    def objections(name: str) -> tuple[bool, int, bool, float]:
        turns = turns_against(alignment, name).values()
        count = sum(turn.proven for turn in turns)
        doubt = np.log(sum(np.trace(turn.covariance) for turn in turns))
        # One that is known too poorly to disagree with any other would settle nothing.
        return count == 0, count, name not in preferred, round(doubt)

    in_order = sorted(alignment.names, key=lambda name: [*preferred, name].index(name))
    return min(in_order, key=objections)
