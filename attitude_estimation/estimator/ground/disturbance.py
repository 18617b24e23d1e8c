"""Notices that the field has changed, by a magnet on the body or in the room.

What the samples miss by, beyond their noise, is added to the variance of the hard iron and of the
disturbance. The gyro holds the heading meanwhile, and motion then tells the two apart.
Fields are in shares of the learnt one's strength.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.ground.window import WINDOW_S
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, Mask, PerRun, as_column, choose
from attitude_estimation.kernels.vectors import dot, length, transform

_SUDDEN, _CREEPING = 2, 8  # times the expected square, of one residual and of a second's mean
_CREEP_MEMORY_S, _EXCESS_LASTS_S = 1.0, 0.4
_EXCESS_AS_NOISE = 2
_WALK_IN_MOTION, _WALK_BY_SIZE = 0.0003, 0.03  # of the disturbance, in a second

# A field is proven by staying the same, above all while the body moves.
_PROOF_AT_REST, _PROOF_IF_PLAIN = 0.3, 4.0
_LEAST_PROOF_S, _FULL_PROOF_S = 3.0, 60.0
_ALIKE = 0.1  # of the disturbance, that is in strength and dip; then the heading is wrong
_IRON_SHOWS_S = 5.0  # of motion
_UNEXPLAINED = 0.4  # the most that such iron leaves of the disturbance


class Disturbance(NamedTuple):
    excess: PerRun = 0.0  # the square by which the samples have lately missed, beyond their noise
    creep: Array = ZERO  # the mean residual, in the reference frame
    proof_s: PerRun = 0.0  # of the learnt field
    rival: Array = ZERO  # a disturbance that may be the true field
    rival_s: PerRun = 0.0
    moved_s: PerRun = 0.0  # in an undisturbed field
    first_iron: Array = ZERO  # as it was taken to be when the field was learnt
    first_axes: Array = EYE  # from the body's to east, north and up, at that time

    def following(
        self, residual: Array, predicted: PerRun, noise: PerRun, span_s: float
    ) -> "Disturbance":
        """`predicted` is the square that the state's errors give it, and `noise` is of one axis."""
        gain = span_s / (span_s + _CREEP_MEMORY_S)
        creep = self.creep + (residual - self.creep) * gain
        sudden = dot(residual, residual) - _SUDDEN * (predicted + 3 * noise)
        creeping = dot(creep, creep) - _CREEPING * 3 * self.noise(noise) * gain / 2
        lingering = self.excess * np.exp(-span_s / _EXCESS_LASTS_S)
        return self._replace(
            excess=np.maximum(lingering, np.maximum(sudden, creeping)), creep=creep
        )

    def noise(self, usual: PerRun) -> PerRun:
        return usual + _EXCESS_AS_NOISE * self.excess

    def variances(
        self, size_square: PerRun, moving: PerRun, span_s: float
    ) -> tuple[PerRun, PerRun]:
        """What a window adds to the disturbance and to the hard iron."""
        jump = self.excess * min(span_s / WINDOW_S, 1.0)
        return jump + (_WALK_IN_MOTION**2 * moving + _WALK_BY_SIZE**2 * size_square) * span_s, jump

    def _is_first_iron(self, offset: Array, iron: Array) -> Mask:
        """Whether the disturbance is what this iron made the first field wrong by."""
        left = offset + transform(self.first_axes, iron - self.first_iron)
        return (self.moved_s < _IRON_SHOWS_S) & (length(left) < _UNEXPLAINED * length(offset))

    def weighed(
        self,
        north: PerRun,
        offset: Array,
        iron: Array,
        whole: Array,
        tolerance: PerRun,
        moving: PerRun,
        span_s: float,
    ) -> tuple["Disturbance", Mask, Mask]:
        """Also where the disturbance, `offset`, has lasted so long that it must be the field.

        And where it is only a rotation, which the gyro must have missed. `whole` is the change
        with the iron's: at rest, the two share a jump.
        """
        proof, size = (_PROOF_AT_REST + (1 - _PROOF_AT_REST) * moving) * span_s, length(offset)
        level = np.hypot(whole[..., 0], north + whole[..., 1]) - north
        alike = np.hypot(level, whole[..., 2]) < _ALIKE * length(whole)
        alike = alike & (length(whole) > tolerance) & (size > tolerance / 2)  # not iron alone
        explained, fits = self._is_first_iron(offset, iron), size < tolerance
        steady = length(offset - self.rival) < tolerance / 2
        plain = _PROOF_IF_PLAIN * span_s * np.where(explained, moving, alike)
        shown = proof * (length(whole) > tolerance)
        rival_s = (~fits | alike) * (self.rival_s * (steady | explained) + plain + shown)
        wins = rival_s > np.minimum(self.proof_s + _LEAST_PROOF_S, _FULL_PROOF_S)
        after = self._replace(
            proof_s=choose(wins, rival_s, self.proof_s + fits * proof),
            rival=np.where(as_column(steady & ~explained), self.rival, offset),
            rival_s=rival_s * ~wins,
            moved_s=self.moved_s + (size < tolerance / 3) * moving * span_s,
        )
        return after, wins, wins & alike
