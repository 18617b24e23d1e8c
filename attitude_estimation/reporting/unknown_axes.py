"""Warnings of the rotations that a log leaves unobservable, and which sensor would help."""

from collections.abc import Iterator

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import across, to_body
from attitude_estimation.kernels.vectors import dot, unit
from attitude_estimation.reporting.angle_limits import LARGE_ANGLE, LOST_ANGLE
from attitude_estimation.reporting.results import Diagnostic, Results, Severity
from attitude_estimation.reporting.units import angle, percent
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

_MOST_ROWS = 2000
_PARALLEL = 0.95  # as a cosine


def lacks_heading(settings: Knowledge | None) -> bool:
    """Whether it is a six-axis IMU."""
    others = [s for s in settings.sensors.values() if not isinstance(s, Gyro)] if settings else []
    return bool(others) and all(isinstance(sensor, Gravity) for sensor in others)


def principal_sigmas(history: History, settings: Knowledge | None) -> tuple[Array, Array, Array]:
    """Of some rows: their stamps, each principal σ from the least, and the axis of the greatest.

    A six-axis IMU's heading is left out.
    """
    assert history.attitude_covariance is not None
    count = len(history.stamps_ns)
    rows = np.linspace(0, count - 1, min(count, _MOST_ROWS)).astype(int)
    covariance = history.attitude_covariance[rows]
    if lacks_heading(settings):
        up = to_body(history.attitude[rows], EYE[2])
        covariance = project(across(up), covariance)
    finite = np.isfinite(covariance).all(axis=(1, 2))
    variances, axes = np.linalg.eigh(covariance[finite])
    return history.stamps_ns[rows[finite]], np.sqrt(np.abs(variances)), axes[..., -1]


def unknown_axes(name: str, results: Results) -> Iterator[Diagnostic]:
    history = results.histories[name]
    if lacks_heading(results.settings):
        advice = "add a magnetometer (kind: compass) if you need the heading"
        if results.scores[name].attitude and not results.scores[name].heading:
            advice += ", and give `truth` the key `align: heading` for a fair score"
        yield Diagnostic(
            Severity.PARTIAL,
            name,
            "the heading is unknown, as it must be with only a gyro and an accelerometer: roll "
            "and pitch are measured, but yaw starts at an arbitrary value and drifts",
            advice,
        )
    if history.attitude_covariance is None:
        return
    stamps_ns, sigmas, axes = principal_sigmas(history, results.settings)
    if not len(sigmas):
        return
    limit, state = LOST_ANGLE, "unknown"
    severity = Severity.of_share(np.mean(sigmas[:, -1] > limit))
    if severity < Severity.SEVERE and np.median(sigmas[:, -1]) > LARGE_ANGLE:
        limit, state, severity = LARGE_ANGLE, "known only roughly", Severity.PARTIAL
    if severity == Severity.MINOR and sigmas[-1, -1] <= limit:
        return
    poor = sigmas[:, -1] > limit
    _, middle, greatest = np.median(sigmas[poor], axis=0)
    sensor = _sensor_along(axes[poor], stamps_ns[poor], results)
    if middle > limit:
        what, advice = "the attitude", "it needs more samples of a direction or an attitude"
    elif results.settings and isinstance(results.settings.sensors.get(sensor), Gravity):
        what, advice = "the heading", "calibrate the compass, and keep it away from iron and motors"
    elif sensor:
        what = f"the rotation about the direction that '{sensor}' measures"
        advice = (
            "a second direction, such as the Sun's, would determine it, and so would a longer log "
            "in which that direction changes in the reference frame"
        )
    else:
        what, advice = "the rotation about one axis", "another sensor would determine it"
    when = "" if poor.mean() > 0.95 else f" in {percent(poor.mean())} of the rows"
    problem = f"{what} is {state}{when} (1σ {angle(greatest)})"
    yield Diagnostic(max(severity, Severity.PARTIAL), name, problem, advice)


def _sensor_along(axes: Array, stamps_ns: Array, results: Results) -> str:
    """The vector sensor that lies along these axes, since it cannot sense a rotation about them."""
    for name, sensor in results.settings.sensors.items() if results.settings else ():
        stream = results.recording.streams.get(name)
        if isinstance(sensor, VectorSensor) and stream and len(stream.values):
            rows = np.minimum(np.searchsorted(stream.stamps_ns, stamps_ns), len(stream.values) - 1)
            with np.errstate(all="ignore"):
                cosines = np.abs(dot(unit(sensor.calibrated(stream.values[rows])), axes))
            if np.mean(cosines > _PARALLEL) > 0.5:
                return name
    return ""
