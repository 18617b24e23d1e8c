"""The gyros rotate the attitude, and an accelerometer's force builds up a velocity.

A step is a whole window of samples, which `estimator.ground` has integrated with the errors as they
were estimated at its start.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import gyros_among
from attitude_estimation.core.motion.gyro_driven import GyroDriven
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.kernels.arrays import (
    Array,
    as_block,
    as_column,
    diagonal_matrix,
    transposed,
)
from attitude_estimation.kernels.covariance import add_to_attitude
from attitude_estimation.kernels.rotations import across, as_matrix, compose
from attitude_estimation.kernels.vectors import multiply, skew, transform, unit
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import G_M_S2, VELOCITY, Gravity
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro

_USUAL_SCALE = 0.005


def _with_usual_scale(gyro: Gyro) -> Gyro:
    """Unless it declares its own. On the ground, these errors soon outgrow those of the bias."""
    keys = ("scale_sigma", "misalignment_sigma")
    if any(gyro.given(key).any() for key in keys):
        return gyro
    usual: dict[str, Any] = {key: gyro.given(key) + _USUAL_SCALE for key in keys}
    return dataclasses.replace(gyro, **usual)


class Strapdown(GyroDriven):
    is_windowed = True

    def __init__(self, options: MotionOptions, sensors: Mapping[str, Sensor]) -> None:
        self.gravities = {n: s for n, s in sensors.items() if isinstance(s, Gravity)}
        self.compasses = {n: s for n, s in sensors.items() if isinstance(s, Compass)}
        owners: dict[str, Gravity | Compass] = {**self.gravities, **self.compasses}
        blocks = {
            f"{name} {kind}": block
            for name, sensor in owners.items()
            for kind, block in sensor.own_blocks.items()
        }
        gyros = {name: _with_usual_scale(gyro) for name, gyro in gyros_among(sensors).items()}
        super().__init__(options, {**sensors, **gyros}, blocks, with_errors=True)

    @staticmethod
    def serves(sensors: Mapping[str, Sensor]) -> bool:
        """Up and north must stand still."""
        on_ground = [sensor for sensor in sensors.values() if isinstance(sensor, GroundSensor)]
        return any(isinstance(sensor, Gravity) for sensor in on_ground) and all(
            isinstance(sensor.reference, np.ndarray) for sensor in on_ground
        )

    def _free_rotation(self) -> None:
        """No sample shows one, but here it is small beside the error of north."""

    def own_slice(self, sensor_name: str, kind: str) -> slice:
        return self.slices[f"{sensor_name} {kind}"]

    def _linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        assert interval.increment
        rotation, axes, _, forces, _ = interval.increment
        into_end, later = transposed(as_matrix(rotation)), unit(compose(attitude, rotation))
        by_rate = multiply(axes, self.rate_jacobian(states, interval)) * interval.seconds
        transition = np.broadcast_to(
            self.identity, (*later.shape[:-1], self.size, self.size)
        ).copy()
        transition[..., :3, :] = by_rate
        transition[..., :3, :3] = into_end
        moved = np.broadcast_to(states, (*later.shape[:-1], self.size - 3)).copy()
        for name, (means, span_s, gravity_length) in forces.items():
            sensor, rows = self.gravities[name], self.own_slice(name, VELOCITY)
            gain = span_s * G_M_S2
            level = multiply(across(sensor.up), as_matrix(later)) * as_block(gain / gravity_length)
            moved[..., rows] += transform(level, means.carried)
            errors, inputs = self.errors_of(name, states), interval.inputs_at(sensor)
            by_errors = self.by_state(name, sensor.mean_jacobians(means, errors, inputs))
            # Gravity stands for the force here, so that pushes tell nothing of the heading.
            by_tilt = multiply(skew(sensor.up * as_column(-gain)), as_matrix(attitude))
            change = add_to_attitude(-multiply(level, by_errors), by_tilt)
            transition[..., 3:, :][..., rows, :] += change
        return later, moved, transition

    def noise(self, interval: Interval) -> Array:
        assert interval.increment
        walks = self._walk_noise(interval.seconds) + diagonal_matrix(interval.increment.variances)
        return add_to_attitude(walks, interval.increment.angle_covariance)
