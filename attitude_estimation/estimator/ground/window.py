"""Integrates the gyro, and sums the other samples, between two steps of the filter."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.motion.strapdown import Strapdown
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    Mask,
    PerRun,
    as_block,
    as_column,
    transposed,
)
from attitude_estimation.kernels.rotations import IDENTITY, as_matrix, plus
from attitude_estimation.kernels.vectors import dot, multiply
from attitude_estimation.sensors.ground import Sums

WINDOW_S = 0.095  # a little under a tenth, so that samples at 10 Hz each have one

_UNKNOWN_RATE = 1.0  # rad/s


class Window(NamedTuple):
    """Integrals over time. Once it is closed, `axes`, `reading` and `rate_square` are means."""

    seconds: float = 0.0
    rotation: Array = IDENTITY
    axes: Array = 0 * EYE  # from the body's of each moment to those of its start; or of its end
    reading: Array = ZERO  # of the first gyro
    rate_square: PerRun = 0.0
    angle_covariance: Array = 0 * EYE
    sums: Mapping[str, Sums] = {}

    def extended(
        self,
        motion: Strapdown,
        states: Array,
        interval: Interval,
        samples: Mapping[str, Any],
        failed: Mask,
    ) -> "Window":
        """Where every gyro has `failed`, the body is held still, with a wide σ."""
        seconds, drive = interval.seconds, interval.gyros[0]
        rotvec = motion.rotation(states, interval) * as_column(~failed)
        unseen = as_block(failed * _UNKNOWN_RATE**2 * WINDOW_S * seconds) * EYE
        rate = rotvec / seconds if seconds else motion.rate(states, interval)
        rotation = plus(self.rotation, rotvec)
        axes, sums = as_matrix(rotation), dict(self.sums)
        for name, seen in samples.items():
            sensor: Any = motion.sensors[name]
            errors, inputs = motion.errors_of(name, states), interval.inputs_at(sensor)
            sums[name] = sensor.summed(sums.get(name, Sums()), seen, axes, rate, errors, inputs)
        return Window(
            self.seconds + seconds,
            rotation,
            self.axes + (as_matrix(self.rotation) + axes) * (seconds / 2),
            self.reading + (drive.start_rate + drive.end_rate) * (seconds / 2),
            self.rate_square + dot(rate, rate) * seconds,
            self.angle_covariance + motion.angle_noise(interval) + unseen,
            sums,
        )

    def closed(self) -> "Window":
        into_end, share = transposed(as_matrix(self.rotation)), 1 / max(self.seconds, 1e-12)
        return self._replace(
            axes=multiply(into_end, self.axes) * share,
            reading=self.reading * share,
            rate_square=self.rate_square * np.float64(share),
            sums={name: sums.closed(into_end) for name, sums in self.sums.items()},
        )
