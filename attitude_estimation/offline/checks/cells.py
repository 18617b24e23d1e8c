"""What the brightest photodiode says of `full_sun`."""

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.sample_statistics import (
    significant,
)
from attitude_estimation.measurements import Vector
from attitude_estimation.offline.series import LEAST_SAMPLES, evenly
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.sun_fit import DIRECTIONS

_BRIGHTEST = 1.6  # of `full_sun`: the Sun, a bright Earth, and a cell's own gain
_DIMMEST = 0.7  # of the least that the normals allow


def full_sun_fix(
    sensor: CoarseSun, stream: Stream, surroundings: Surroundings | None
) -> tuple[str, Array] | None:
    """The problem and a rough `full_sun`, if no direction of the Sun gives such readings."""
    samples = (
        Vector(int(stream.stamps_ns[row]), "", stream.values[row])
        for row in evenly(len(stream.values), 300)
    )
    currents = np.array([sensor.observe(sample, surroundings).currents for sample in samples])
    currents = currents[np.isfinite(currents).all(axis=-1)]  # in sunlight, and with every cell
    if len(currents) < LEAST_SAMPLES:
        return None
    possible = (DIRECTIONS @ sensor.normals.T).max(axis=1)
    brightest = np.percentile(currents.max(axis=1), 80)
    if brightest <= 0 or _DIMMEST * possible.min() <= brightest <= _BRIGHTEST:
        return None
    ratio = float(significant(brightest / np.percentile(possible, 80), 2))
    values = significant(ratio * sensor.full_sun, 3)
    return f"reads about {ratio:g} times what the Sun can give", values.squeeze()
