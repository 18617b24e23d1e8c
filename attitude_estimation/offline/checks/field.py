"""What the field's strength says of a magnetometer's unit and calibration."""

import dataclasses

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.sample_statistics import (
    rms,
)
from attitude_estimation.offline.calibration.strength import (
    centre_of,
    field_in_tesla,
    fit_strength,
)
from attitude_estimation.offline.checks.readings import Changes
from attitude_estimation.offline.series import Series, evenly
from attitude_estimation.schema import units
from attitude_estimation.sensors.vector import VectorSensor

_USUAL_FIELD_T = 4.5e-5  # on the ground, and in low orbit
_FITS = 0.3  # as the logarithm of a ratio of strengths


def _misfit(vectors: Array, strengths: Array) -> float:
    return float(np.median(np.abs(np.log(np.nan_to_num(length(vectors)) / strengths + 1e-30))))


def _excerpt(series: Series) -> tuple[VectorSensor, Array, Array | None]:
    assert isinstance(series.sensor, VectorSensor)
    rows, strengths = evenly(len(series.values), 2000), field_in_tesla(series)
    return series.sensor, series.values[rows], None if strengths is None else strengths[rows]


def is_normalised(series: Series) -> bool:
    """Whether its samples have about unit length. The Earth's field is never as much as 0.7 G."""
    sensor, values, _ = _excerpt(series)
    least, most = np.nanquantile(length(sensor.calibrated(values)), [0.1, 0.9])
    # A bias can lengthen a field in gauss as much, but only while the body stays still.
    return sensor.unit is None and least > 0.85 and most < 1.15


def unit_fix(series: Series) -> Changes:
    """Empty unless another unit gives the samples the field's strength, and this one does not."""
    sensor, values, strengths = _excerpt(series)
    size = np.median(length(values))
    if is_normalised(series):
        return {}
    if strengths is None:
        # Only the direction is used, so any unit will do that `sigma` shares.
        if 1e-4 < sensor.sigma.max() / size < 1:
            return {}
        strengths = np.full(len(values), _USUAL_FIELD_T)
    centred = values - centre_of(values, strengths)
    misfits = {}
    for name in units.units_of(units.FIELD):
        scale = units.in_si(name) / units.in_si(sensor.unit)
        if 0.2 < scale * size / np.median(strengths) < 8:  # a bias can make it much longer
            misfits[name] = min(
                _misfit(sensor.calibrated(scale * values), strengths),
                _misfit(scale * centred, strengths) + 0.1,
            )
    stated = sensor.unit or "T"
    if stated not in misfits and _misfit(sensor.calibrated(values), strengths) < _FITS:
        return {}  # a unit with a factor
    best = min(misfits, key=misfits.__getitem__, default=stated)
    if best == stated or (stated in misfits and misfits[best] > min(_FITS, misfits[stated] / 2)):
        return {}
    changes: Changes = {"unit": best}
    scale = units.in_si(best) / units.in_si(sensor.unit)
    for key, most in (("sigma", 0.5), ("bias", 10), ("bias_sigma", 10)):
        value = getattr(sensor, key)
        if scale < 1 and value is not None and np.abs(value).max() > most * scale * size:
            changes[key] = value * scale  # it was given in the log's unit too
    return changes


def roughly_calibrated(series: Series) -> Series:
    """The same series, unless a gross bias would hide every other mistake."""
    fit = None if is_normalised(series) else fit_strength(series)
    if fit is None or not fit.needed:
        return series
    before, after = rms(fit.before), rms(fit.after)
    if before < max(0.1 * fit.strength, 3 * after):
        return series
    assert isinstance(series.sensor, VectorSensor)
    sensor = dataclasses.replace(series.sensor, bias=fit.bias, soft_iron=fit.soft_iron)
    return dataclasses.replace(series, sensor=sensor)


def carried_calibration(series: Series, axes: Array) -> Changes:
    """A bias and soft iron that were fitted to the wrong axes must change with them."""
    sensor, values, strengths = _excerpt(series)
    change = axes @ sensor.axes_matrix.T
    changes: Changes = {}
    if sensor.bias is not None:
        changes["bias"] = change @ sensor.bias
    if sensor.soft_iron is not None:
        changes["soft_iron"] = change @ sensor.soft_iron @ change.T

    def scatter(vectors: Array) -> float:
        steady = np.nanmedian(length(vectors)) * np.ones(1)
        return _misfit(vectors, steady if strengths is None else strengths)

    as_read, as_changed = (scatter(sensor.calibrated(v)) for v in (values, values @ change.T))
    return changes if as_read < 0.9 * as_changed else {}
