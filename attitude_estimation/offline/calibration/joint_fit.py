"""Runs the MEKF over a log with every error that a sensor may have, each of a usual size."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from attitude_estimation.core.knowledge import FirstGuess
from attitude_estimation.environment.time import to_ns
from attitude_estimation.estimator.estimator import Estimator, StateKeepingEstimator
from attitude_estimation.estimator.history import History
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.recording import Recording, Stream
from attitude_estimation.offline.calibration.correlation import variance_factor
from attitude_estimation.offline.calibration.posterior import Posterior
from attitude_estimation.offline.calibration.strength import is_magnetometer
from attitude_estimation.offline.compiled_feed import is_compiled
from attitude_estimation.offline.compiled_history import history_of
from attitude_estimation.offline.replay import feed
from attitude_estimation.offline.series import Series, evenly
from attitude_estimation.schema import Section
from attitude_estimation.schema.sections import declarations
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.settings import FILTERS, EstimatorSettings, FallbackOptions

# 1σ of the errors of cheap parts: fractions of the reading, rad, and s.
_SCALE, _MISALIGNMENT, _TIME_OFFSET = 0.02, 0.02, 0.3
_MAGNETOMETER_BIAS, _OTHER_BIAS, _CELL_SCALE = 0.1, 0.02, 0.1
_GYRO_BIAS = 0.005  # rad/s
ROUGH_WIDENING, _ROUGH_NOISE = 6, 0.03  # times those sizes; rad

_MOST_SAMPLES = 12_000  # of each sensor but a gyro
_MOST_RATES = 30_000


class JointFit(NamedTuple):
    posterior: Posterior
    noise_ratios: dict[str, float]  # each sensor's scatter over the one expected, as variances
    misfit: float  # rad: the largest typical residual


def excerpt(
    recording: Recording, sensors: Mapping[str, Sensor], series: Mapping[str, Series]
) -> Recording:
    """Of a long log, the part in which the rate varies most, with fewer of the other samples."""
    start, end = recording.stamps_ns[[0, -1]]
    if gyro := next(
        (recording.streams[n] for n, s in sensors.items() if isinstance(s, Gyro)), None
    ):
        count = len(gyro.stamps_ns)
        parts = np.array_split(np.arange(count), -(-count // _MOST_RATES))
        if len(parts) > 1:
            liveliest = max(parts, key=lambda rows: np.nanvar(gyro.values[rows], axis=0).sum())
            start, end = gyro.stamps_ns[liveliest[[0, -1]]]
    streams = {}
    for name, stream in recording.streams.items():
        rows = np.flatnonzero((stream.stamps_ns >= start) & (stream.stamps_ns <= end))
        if name in series:  # without its outliers
            rows = rows[np.isin(stream.stamps_ns[rows], series[name].stamps_ns)]
        if name in sensors and not isinstance(sensors[name], Gyro):
            # A high rate adds time, and little else: real errors last for many samples.
            most = _MOST_SAMPLES if len(rows) <= _MOST_SAMPLES else _MOST_SAMPLES // 4
            rows = rows[evenly(len(rows), most)]
        elif name not in sensors:  # an input holds until its next value
            rows = np.union1d(rows, np.flatnonzero(stream.stamps_ns < start)[-1:])
        streams[name] = stream.at(rows)
    return _joined(streams)


def _joined(streams: Mapping[str, Stream]) -> Recording:
    return Recording(np.unique(np.concatenate([s.stamps_ns for s in streams.values()])), streams)


def _as_vector(sensor: Gravity) -> VectorSensor:
    plain = sensor.without_errors()
    keys = {key: getattr(plain, key) for key in declarations(VectorSensor)}
    return VectorSensor(**keys | {"reference": sensor.reference / length(sensor.reference)})  # type: ignore[operator, arg-type]


def _with_usual_errors(
    sensor: Any, series: Series | None, *, speed: float | None, rough: bool
) -> Sensor:
    """With each error at least of the usual size. `speed` is the gyro's, if there is one."""
    is_gravity = isinstance(sensor, Gravity)  # the body's accelerations would look like its errors
    sensor = _as_vector(sensor) if is_gravity else sensor
    sigmas: dict[str, Any] = {"misalignment_sigma": _MISALIGNMENT}
    noise, size = {}, np.ones(())
    if isinstance(sensor, CoarseSun):
        size = sensor.full_sun
        sigmas |= {"scale_sigma": _CELL_SCALE, "bias_sigma": _OTHER_BIAS * size}
    elif isinstance(sensor, Gyro) and series:
        sigmas |= {"scale_sigma": _SCALE, "bias_sigma": _GYRO_BIAS}
        noise = {
            "noise_density": sensor.noise_density
            + _ROUGH_NOISE**2 * length(series.body.std(axis=0))
        }
    elif isinstance(sensor, VectorSensor) and series:
        size = np.median(length(sensor.calibrated(series.values)))
        bias = _MAGNETOMETER_BIAS if is_magnetometer(series) else _OTHER_BIAS
        raw_size = size / np.abs(np.linalg.det(sensor.offset_to_body)) ** (1 / 3)
        sigmas |= {} if is_gravity else {"scale_sigma": _SCALE, "bias_sigma": bias * raw_size}
    changes = {
        key: np.maximum(getattr(sensor, key), usual * (ROUGH_WIDENING if rough else 1))
        for key, usual in sigmas.items()
    }
    if isinstance(sensor, VectorSensor) and sensor.bias_time_constant is not None:
        changes["bias_sigma"] = sensor.bias_sigma  # it sets how much the bias drifts
    if not isinstance(sensor, Gyro):
        noise = {"sigma": np.hypot(sensor.sigma, _ROUGH_NOISE * size)}
        if speed is not None and not (is_gravity or rough):
            # In a fast spin, a usual offset would be a large angle that the log hardly shows.
            usual = min(_TIME_OFFSET, _MISALIGNMENT / max(speed, 1e-9))
            changes["time_offset_sigma"] = np.maximum(sensor.time_offset_sigma, usual)
    if not isinstance(sensor, AttitudeSensor | CoarseSun):
        changes["defines_body"] = False
    return dataclasses.replace(
        sensor, consider=(), latency=0, **changes, **(noise if rough else {})
    )


def fit_jointly(
    settings: EstimatorSettings,
    sensors: Mapping[str, Sensor],
    series: Mapping[str, Series],
    recording: Recording,
    *,
    rough: bool = False,
) -> JointFit | None:
    """`sensors` replace the settings'. A `rough` fit reaches further. None if it fails."""
    gyros = (series[name].body for name, sensor in sensors.items() if isinstance(sensor, Gyro))
    speed = next((float(np.median(length(rates))) for rates in gyros), None)
    widened = {
        n: _with_usual_errors(s, series.get(n), speed=speed, rough=rough)
        for n, s in sensors.items()
    }
    has_gyro = speed is not None
    if speed is None:
        speed = max((series[name].speed for name in sensors if name in series), default=0.1)
    # Without a gyro, or while it has failed. An error of the inertia would pass for the sensors'.
    singer: dict[str, Any] = {"motion": "singer", "acceleration_sigma": speed**2 + 1e-4}
    # With one constant reference, recovery would search for the heading without end.
    references = [
        getattr(s, "reference", None) for s in sensors.values() if not isinstance(s, Gyro)
    ]
    trial = dataclasses.replace(
        settings,
        sensors=widened,
        filter=("mekf",),
        filters=FILTERS({"mekf": {} if has_gyro else singer}),
        initial=FirstGuess(),
        gate=max(settings.gate or 0, 6),
        recovery=len(references) > 1 or not isinstance(references[0], np.ndarray),
        raise_noise=False,
        outvote=False,
        without_gyro=Section(FallbackOptions)(singer),
    )
    streams = {
        name: s
        for name, s in recording.streams.items()
        if name in sensors or name not in settings.sensors
    }
    for name, sensor in sensors.items():
        later = to_ns(sensor.time_offset - settings.sensors[name].time_offset)
        streams[name] = streams[name]._replace(stamps_ns=streams[name].stamps_ns + later)
    estimator = StateKeepingEstimator(trial, "mekf", in_order=True)
    history, ends = _with_ends(estimator, _joined(streams))
    if history.broke_ns is not None or not ends or not history.residuals:
        return None

    ratios, inflation, misfit = {}, 1.0, 0.0
    for name, residuals in history.residuals.items():
        if not (judged := np.isfinite(residuals.nis)).any():
            return None
        ratios[name] = float(
            np.median(residuals.nis[judged]) / chdtri(residuals.degrees_of_freedom, 0.5)
        )
        if name not in estimator.filter.gyros:
            misfit = max(misfit, float(np.median(length(np.nan_to_num(residuals.values[judged])))))
        if (used := judged & residuals.used).any():
            normalised = np.nan_to_num(residuals.values[used] / residuals.sigmas[used])
            inflation = max(inflation, variance_factor(normalised))
    motion: Any = estimator.filter.motion  # type: ignore[attr-defined]
    deviations, covariance = min(ends, key=lambda end: np.log(end[1].diagonal()[3:] + 1e-300).sum())
    prior = np.sqrt(
        np.concatenate([block.covariance.diagonal() for block in motion.blocks.values()])
    )
    posterior = Posterior(
        deviations,
        covariance[3:, 3:] * inflation,
        prior + 1e-30,
        motion.error_slices,
    )
    return JointFit(posterior, ratios, misfit) if np.isfinite(posterior.covariance).all() else None


def _with_ends(
    estimator: Estimator, recording: Recording
) -> tuple[History, list[tuple[Array, Array]]]:
    """Also the states' deviations and the covariance before each recovery or restart, which may
    make the filter forget, and at the end."""
    motion: Any = estimator.filter.motion  # type: ignore[attr-defined]
    ends: list[tuple[Array, Array]] = []
    last_ns, last_recoveries, size = None, 0, motion.size
    gap_ns = to_ns(estimator.settings.longest_gap)

    def keep(stamp_ns: int, recoveries: int, deviations: Array, covariance: Array) -> None:
        nonlocal last_ns, last_recoveries
        if last_ns is not None and stamp_ns - last_ns <= gap_ns and recoveries == last_recoveries:
            ends.pop()
        last_ns, last_recoveries = stamp_ns, recoveries
        ends.append((deviations, covariance))

    def keep_snapshot(now: Snapshot) -> None:
        _, states, covariance = now.state
        keep(now.interval.end_ns, now.recoveries, states - motion.first_states, covariance)

    def keep_records(stamps_ns: Array, records: Array) -> None:
        for stamp_ns, record in zip(stamps_ns.tolist(), records, strict=True):
            keep(stamp_ns, record[0], record[1 : size - 2], record[size - 2 :].reshape(size, size))

    if not is_compiled(estimator):
        estimator.timeline.on_snapshot = keep_snapshot
        return feed(estimator, recording), ends
    at = estimator.timeline.core.offsets
    picks = np.r_[at["recoveries"], at["belief"] + 4 : at["interval"]]
    return history_of(estimator, recording, (picks, keep_records)), ends
