"""Whether the log's clock is the orbit's: the field's strength tells where the spacecraft was."""

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.environment.field import DipoleField
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.kernels.vectors import length
from attitude_estimation.offline.series import Series, evenly, modelled
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.support.errors import InputError

_FURTHEST_S = 14 * 3600  # of any time zone
_ZONE_S = 900
_STEP_S = 20
_SHORTEST_S = 2700  # over less, too many stretches of the orbit look alike
_POOR_FIT = 0.03  # of the strength
_BETTER = 3  # times
# What the right time may leave. A dipole is so far from the real field that only it can fit it.
_FITS_IGRF, _FITS_DIPOLE = 0.06, 0.005


def clock_offset(series: Series, settings: Knowledge) -> float:
    """The seconds to add to every stamp, from a magnetometer whose reference is the model's."""
    sensor, rows = series.sensor, evenly(len(series.seconds), 200)
    assert isinstance(sensor, VectorSensor)
    rows = rows[series.seconds[rows] < series.seconds[0] + 86_400]
    seconds, surroundings = series.seconds[rows], settings.surroundings()
    if surroundings is None or not isinstance(sensor.reference, str) or series.references is None:
        return 0.0
    if sensor.reference != "field" or len(rows) < 50 or np.ptp(seconds) < _SHORTEST_S:
        return 0.0
    vectors = sensor.calibrated(series.values[rows])
    stated = _misfits(vectors, length(series.references[rows]))
    if stated < _POOR_FIT:
        return 0.0
    times = np.arange(seconds[0] - _FURTHEST_S, seconds[-1] + _FURTHEST_S, _STEP_S)
    try:
        fields = modelled("field", series.origin_ns + (times * NS).astype(int), surroundings)
    except InputError:  # the models do not reach so far
        return 0.0

    def misfits(shifts: Array) -> Array:
        return _misfits(vectors, np.interp(seconds + as_column(shifts), times, length(fields)))

    shifts = np.arange(-_FURTHEST_S, _FURTHEST_S + 1, _STEP_S / 2)
    shifts = shifts[misfits(shifts).argmin()] + np.arange(-_STEP_S, _STEP_S, 1.0)
    best = shifts[misfits(shifts).argmin()]
    zone = _ZONE_S * np.round(best / _ZONE_S)
    fits = _FITS_DIPOLE if isinstance(settings.environment.field, DipoleField) else _FITS_IGRF
    if misfits(best) > min(stated / _BETTER, fits):
        return 0.0
    return float(zone if misfits(zone) < 1.3 * misfits(best) else best)


def _misfits(vectors: Array, strengths: Array) -> Array:
    """The RMS share by which the strengths differ, once any bias is taken out."""
    size = length(vectors).mean()
    basis = np.linalg.qr(np.column_stack([vectors / size, np.ones(len(vectors))]))[0]
    squares = length(vectors) ** 2 - strengths**2
    left = squares - squares @ basis @ basis.T
    return left.std(axis=-1) / (2 * np.mean(strengths**2, axis=-1))
