"""How fast the body moves, which says how far its accelerometer can be trusted.

A velocity that lasts is travel, and adds noise to the velocity. One that endures in one direction,
for longer than a vehicle accelerates, is an error of tilt, and adds noise to that. Either way the
filter does not explain it by the gyro's bias.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import ZERO, Array, Mask, PerRun, as_column
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.sensors.gravity import Gravity

_SPEED_MEMORY, _LASTING_MEMORY = 2, 3  # times `smoothing`
_TRAVEL_SPEED_M_S = 1.0  # a hand's lasting velocity stays under this
_VELOCITY_WALK, _TILT_WALK = 1.4, 0.04  # in a second, for each m/s that lasts, and that endures
_ENDURING_S, _ENDURING_IF_QUIET_S = 30.0, 3.0  # longer than a vehicle accelerates
_ENDURING_IF_LIVELY_S, _LIVELY = 8.0, 0.7  # rad/s; no vehicle tumbles
_ARM_M, _MOVING_M_S = 0.2, 0.25  # a rotation moves the sensors too

# At the start, a steady turn about the vertical may be a car's, whose force is off the vertical.
_CAR_SPEED_M_S, _CAR_TILT, _SLOWEST_TURN = 10.0, 0.15, 0.03
_SHAKEN_SPEED_M_S, _SHAKEN_TILT = 3.0, 0.3  # for a force that scatters by 1 g
_VIBRATION, _CARRIED_SPEED_M_S = 0.02, 2.0  # of the force, which shows that something carries it
_STILL_SPEED_M_S, _STILL_TILT = 0.01, 0.03


class Travel(NamedTuple):
    speed_square: PerRun = 0.0
    lasting: Array = ZERO  # the mean velocity, in the reference frame
    enduring: Array = ZERO
    turn: PerRun = 0.0  # while it aligns: the mean rate about the vertical
    rate_square: PerRun = 0.0

    def following(
        self, sensor: Gravity, velocity: Array, span_s: float, quiet: Mask, rate_square: PerRun
    ) -> "Travel":
        quick, slow = (
            span_s / (span_s + memory * sensor.smoothing)
            for memory in (_SPEED_MEMORY, _LASTING_MEMORY)
        )
        moving_s = np.maximum(_ENDURING_S / (1 + rate_square / _LIVELY**2), _ENDURING_IF_LIVELY_S)
        slower = span_s / (span_s + np.where(quiet, _ENDURING_IF_QUIET_S, moving_s))
        return self._replace(
            enduring=self.enduring + (velocity - self.enduring) * as_column(slower),
            speed_square=self.speed_square + (dot(velocity, velocity) - self.speed_square) * quick,
            lasting=self.lasting + (velocity - self.lasting) * as_column(slow),
        )

    @property
    def travel_square(self) -> PerRun:
        """Of the lasting velocity, less what a hand gives."""
        square = dot(self.lasting, self.lasting)
        return square**2 / (square + _TRAVEL_SPEED_M_S**2)

    def walks(self) -> tuple[PerRun, PerRun]:
        """The variances that a second adds to the velocity and the tilt."""
        square = dot(self.enduring, self.enduring)
        share = square / np.maximum(square, self.speed_square + _STILL_SPEED_M_S**2)
        return _VELOCITY_WALK**2 * self.travel_square, _TILT_WALK**2 * square * share**2

    def moving(self, rate_square: PerRun) -> PerRun:
        """From 0 at rest to 1."""
        square = self.speed_square + _ARM_M**2 * rate_square
        return square / (square + _MOVING_M_S**2)

    def aligning(
        self, scatter: PerRun, turn: PerRun, rate_square: PerRun, gain: PerRun
    ) -> tuple["Travel", PerRun]:
        """What to expect before a velocity is known. Also the variance of the mean force's tilt."""
        turn = self.turn + (turn - self.turn) * gain
        rate_square = self.rate_square + (rate_square - self.rate_square) * gain
        steady = np.minimum(turn**2 / (rate_square + _SLOWEST_TURN**2), 1.0) ** 4
        carried = scatter**2 / (scatter**2 + _VIBRATION**4)
        speed_square = _STILL_SPEED_M_S**2 + _SHAKEN_SPEED_M_S**2 * scatter
        speed_square = speed_square + _CAR_SPEED_M_S**2 * steady + _CARRIED_SPEED_M_S**2 * carried
        variance = _STILL_TILT**2 + _SHAKEN_TILT**2 * scatter
        variance = variance + _CAR_TILT**2 * np.maximum(steady, carried)
        return Travel(speed_square, ZERO, ZERO, turn, rate_square), variance
