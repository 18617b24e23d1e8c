"""Notices that the field has changed, by a magnet on the body or in the room.

What the samples miss by, beyond their noise, is added to the variance of the hard iron and of the
disturbance. The gyro holds the heading meanwhile, and motion then tells the two apart.
Fields are in shares of the learnt one's strength.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.ground.window import WINDOW_S
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, Mask, PerRun, as_column
from attitude_estimation.kernels.vectors import dot, length, transform

_SUDDEN, _CREEPING = 2, 8  # times the expected square, of one residual and of a second's mean
_CREEP_MEMORY_S, _EXCESS_LASTS_S = 1.0, 0.4
_EXCESS_AS_NOISE = 2
_WHITE_TAIL = 20  # times white noise's variance, which it then seldom passes
_WHITE_MEMORY_S, _LARGEST_WHITE = 2.0, 10
_WALK_IN_MOTION, _WALK_BY_SIZE = 0.0003, 0.03  # of the disturbance, in a second

# A field is proven by staying the same, above all while the body moves.
_PROOF_AT_REST, _PROOF_BY_IRON = 0.3, 4.0
_LEAST_PROOF_S, _FULL_PROOF_S = 3.0, 60.0
_ALIKE, _ALIKE_LASTS_S = 0.05, 10.0  # of a change, in strength and dip; then the heading is wrong
_UNCHANGED, _MOST_VOUCHED = 0.04, 0.99  # such a field vouches for the tilt, but about its own axis
_IRON_SHOWS_S = 5.0  # of motion
_UNEXPLAINED = 0.4  # the most that such iron leaves of the disturbance


class Disturbance(NamedTuple):
    excess: PerRun = 0.0  # the square by which the samples have lately missed, beyond their noise
    creep: Array = ZERO  # the mean residual, in the reference frame
    white: PerRun = 0.0  # the variance of one axis, by successive residuals
    last: Array = ZERO
    proof_s: PerRun = 0.0  # of the learnt field
    rival: Array = ZERO  # a disturbance that may be the true field
    rival_s: PerRun = 0.0
    alike_s: PerRun = 0.0
    vouches: PerRun = 0.0
    moved_s: PerRun = 0.0  # in an undisturbed field
    first_iron: Array = ZERO  # as it was taken to be when the field was learnt
    proven_iron: Array = ZERO  # by motion
    first_axes: Array = EYE  # from the body's to east, north and up, at that time

    def with_white(
        self, residual: Array, stated: PerRun, span_s: float
    ) -> tuple["Disturbance", PerRun]:
        """Also the white noise's variance: the `stated`, or more if the residuals show it."""
        change = residual - self.last
        seen = np.minimum(dot(change, change) / 6, _LARGEST_WHITE * np.maximum(self.white, stated))
        white = self.white + (seen - self.white) * span_s / (span_s + _WHITE_MEMORY_S)
        return self._replace(white=white, last=residual), np.maximum(white, stated)

    def following(
        self, residual: Array, predicted: PerRun, noise: PerRun, white: PerRun, span_s: float
    ) -> "Disturbance":
        """`predicted` is the square that the state's errors give it, and `noise` is of one axis."""
        gain = span_s / (span_s + _CREEP_MEMORY_S)
        creep = self.creep + (residual - self.creep) * gain
        sudden = dot(residual, residual) - _SUDDEN * (predicted + 3 * noise) - _WHITE_TAIL * white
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
        axes: Array,
        tolerance: PerRun,
        moving: PerRun,
        span_s: float,
    ) -> tuple["Disturbance", Mask, Mask]:
        """Also where the field's change has lasted so long that it must be the Earth's field.

        And where the filter must start again, as when the change is only a rotation that the gyro
        has missed. `offset` is the disturbance, and `axes` lead from the body's to the local ones.
        """
        # At rest the iron shares each jump, so it counts as a change until motion has proven it.
        unproven = iron - self.proven_iron
        change = offset + transform(axes, unproven)
        proof, size = (_PROOF_AT_REST + (1 - _PROOF_AT_REST) * moving) * span_s, length(change)
        level = np.hypot(change[..., 0], north + change[..., 1]) - north
        explained = (length(offset) > tolerance) & self._is_first_iron(offset, iron)
        shown, steady = size > tolerance, length(change - self.rival) < tolerance / 2
        alike = shown & (np.hypot(level, change[..., 2]) < _ALIKE * (1 + moving) * size)
        rival_s = (steady | explained) * self.rival_s + _PROOF_BY_IRON * explained * moving * span_s
        rival_s = (shown | explained) * (rival_s + shown * proof)
        wins = rival_s > np.minimum(self.proof_s + _LEAST_PROOF_S, _FULL_PROOF_S)
        proving = moving**2 * span_s / (span_s + _IRON_SHOWS_S)
        after = self._replace(
            proof_s=np.where(wins, rival_s, self.proof_s + ~shown * proof),
            rival=np.where(as_column(steady), self.rival, change),
            rival_s=rival_s * ~wins,
            alike_s=alike * (self.alike_s + span_s),
            vouches=_MOST_VOUCHED / (1 + (size / _UNCHANGED) ** 4),
            moved_s=self.moved_s + (length(offset) < tolerance / 3) * moving * span_s,
            proven_iron=self.proven_iron + unproven * as_column(proving),
        )
        needed_s = np.minimum(_LEAST_PROOF_S + self.proof_s / 2, _ALIKE_LASTS_S)
        lost = (after.alike_s > needed_s) | wins & ~explained & (length(unproven) > tolerance / 3)
        return after, wins | lost, lost
