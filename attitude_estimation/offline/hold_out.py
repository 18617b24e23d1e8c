"""`--hold-out`: scores a filter with no truth, on samples of a sensor that it was not given."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import EYE, Array, as_column, diagonal_matrix
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import plus, to_body, to_reference
from attitude_estimation.kernels.vectors import cross, dot, length, outer, unit
from attitude_estimation.logs.recording import Recording, Stream
from attitude_estimation.logs.sample_statistics import (
    rms,
)
from attitude_estimation.measurements import Rate
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.series import LEAST_SAMPLES, evenly
from attitude_estimation.offline.smoothing.smooth import can_smooth, smooth
from attitude_estimation.reporting.angle_limits import LARGE_ANGLE, LOST_ANGLE
from attitude_estimation.reporting.consistency import (
    OVERCONFIDENT,
    judge_squares,
)
from attitude_estimation.reporting.page import Status, VerdictRow
from attitude_estimation.reporting.results import Diagnostic, Severity
from attitude_estimation.reporting.units import PERCENT, angle, counted, number, percent, quantity
from attitude_estimation.reporting.unknown_axes import principal_sigmas
from attitude_estimation.sensors.base import noise_from
from attitude_estimation.sensors.blocks import TIME_OFFSET, error_name
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.ground import GroundSensor, Sums
from attitude_estimation.sensors.observations import Linearisation, VectorObservation
from attitude_estimation.sensors.three_axis import ThreeAxisSensor
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError, nearest_hint

_ONE_IN = 10  # of the samples of a sensor that the filter cannot do without
_FEWEST_GIVEN = 20
_MOST_SCORED = 3000
_OUTLIER_CHANCE, _MOST_OUTLIERS = 1e-6, 0.05
_NOISE_HIDES = 3.0  # times the estimate's σ
_ACCELERATION_SPAN_NS = 2 * NS  # before and after a sample


class HeldOut(NamedTuple):
    """Sizes are in rad, or for cells in parts of the full Sun. None is what cannot be told."""

    given: int  # samples that the filter did see
    withheld: int
    scored: int
    rms: float | None = None  # of the misses
    median: float | None = None
    sigma: float | None = None  # the RMS miss that the estimate's stated σ would give alone
    noise: float | None = None  # the same for the sensor's noise and its declared errors
    ratio: float | None = None  # of the misses to both together, without the outliers
    outlier_share: float | None = None
    covered: bool | None = None

    @property
    def confirms(self) -> bool:
        """The samples that were given share the errors of those that were not."""
        return bool(self.covered and not self.given and not self.is_noisy)

    @property
    def is_noisy(self) -> bool:
        """Whether the sensor is so much worse than the estimate that it only bounds its error."""
        return (self.noise or 0) > _NOISE_HIDES * (self.sigma or 0)


def check_sensor(name: str, settings: EstimatorSettings, recording: Recording) -> None:
    able = [n for n, sensor in settings.sensors.items() if sensor.sample_type is not Rate]
    if name not in settings.sensors:
        raise InputError(f"--hold-out: there is no sensor '{name}'; {nearest_hint(name, able)}")
    if name not in able:
        choices = f"; choose {' or '.join(able)}" if able else ""
        raise InputError(f"--hold-out: '{name}' is a gyro, which sees no attitude{choices}")
    if (count := len(recording.streams[name].stamps_ns)) < 2 * LEAST_SAMPLES:
        raise InputError(
            f"--hold-out: '{name}' has only {counted(count, 'sample')}; it needs "
            f"{2 * LEAST_SAMPLES}, so give a longer log or choose another sensor"
        )


def hold_out(
    name: str, settings: EstimatorSettings, filter_name: str, recording: Recording, smoothed: bool
) -> HeldOut:
    """The filter gets none of the samples, or if the attitude is then unknown, one in ten."""
    stream = recording.streams[name]
    rows = np.arange(len(stream.stamps_ns))

    def with_only(given: Array) -> Recording:
        return dataclasses.replace(recording, streams={**recording.streams, name: stream.at(given)})

    given, history = rows[:0], None
    # No other sensor can replace a ground sensor, whatever σ says.
    if not isinstance(settings.sensors[name], GroundSensor):
        # The filter decides: about an axis that it never knew, the smoother's σ is too small.
        history = replay(settings, filter_name, with_only(given))
    if history is None or not _knows_attitude(history, recording):
        given, history = rows[:: np.clip(len(rows) // _FEWEST_GIVEN, 2, _ONE_IN)], None
    if smoothed and can_smooth(settings.build_filter(filter_name)):
        del history  # a long log's is hundreds of megabytes
        history = smooth(settings, filter_name, with_only(given))
    elif history is None:
        history = replay(settings, filter_name, with_only(given))
    withheld = stream.at(np.setdiff1d(rows, given))
    with np.errstate(all="ignore"):
        misses = _Comparison(name, settings, recording, history).misses(withheld)
    counts = len(given), len(withheld.stamps_ns), len(misses)
    return HeldOut(*counts, **(_statistics(misses) if len(misses) >= LEAST_SAMPLES else {}))


def _knows_attitude(history: History, recording: Recording) -> bool:
    if 2 * np.isfinite(history.attitude[:, 0]).sum() < len(recording.stamps_ns):
        return False
    if history.attitude_covariance is None:
        return True
    return bool(np.median(principal_sigmas(history, None)[1][:, -1]) < LARGE_ANGLE)


class _Comparison:
    def __init__(
        self, name: str, settings: EstimatorSettings, recording: Recording, history: History
    ) -> None:
        self._name, self._sensor = name, settings.sensors[name]
        self._surroundings = settings.surroundings()
        self._recording, self._history = recording, history
        ups = (each.up for each in settings.sensors.values() if isinstance(each, Gravity))
        self._up = next(ups, EYE[2])

    def misses(self, withheld: Stream) -> Array:
        """For each sample that can be compared, what `_miss` gives."""
        history, found = self._history, []
        heard = np.isfinite(withheld.values).any(axis=1)
        known = np.flatnonzero(heard & np.isin(withheld.stamps_ns, history.stamps_ns))
        withheld, scored = withheld.at(known), evenly(len(known), _MOST_SCORED)
        rows = history.stamps_ns.searchsorted(withheld.stamps_ns)
        samples = withheld.at(scored).samples(self._sensor.sample_type, self._name, slice(None))
        variances = self._acceleration_variances(withheld, rows)
        for sample, row, variance in zip(samples, rows[scored], variances[scored], strict=True):
            found += [miss] if (miss := self._miss(sample, row, variance)) else []
        return np.reshape(found, (-1, 5))

    def _acceleration_variances(self, withheld: Stream, rows: Array) -> Array:
        """The variance on each axis of an accelerometer's misses, about their mean near each one.

        An acceleration is soon reversed, while an error of tilt lasts and stays in the mean.
        """
        if not isinstance(sensor := self._sensor, Gravity):
            return np.zeros(len(rows))
        forces = to_reference(self._history.attitude[rows], sensor.calibrated(withheld.values))
        tilts, stamps = np.nan_to_num(_tilt_of(forces, sensor.up)), withheld.stamps_ns
        first, end = (
            stamps.searchsorted(stamps + side * _ACCELERATION_SPAN_NS) for side in (-1, 1)
        )
        sums = np.cumsum(np.pad(np.column_stack([tilts, dot(tilts, tilts)]), ((1, 0), (0, 0))), 0)
        means = (sums[end] - sums[first]) / as_column(end - first)
        return (means[:, 3] - dot(means[:, :3], means[:, :3])) / 2

    def _miss(self, sample: Any, row: int, least_variance: float) -> tuple[float, ...] | None:
        """Its size; the sizes that σ and the noise would give; its NIS; and the expected NIS."""
        covariances = self._history.attitude_covariance
        covariance = np.zeros((3, 3)) if covariances is None else covariances[row]
        residual, noise, by_attitude, _ = self._equation(sample, row, covariance)
        if least_variance:
            noise = noise + diagonal_matrix(np.maximum(least_variance - noise.diagonal(), 0))
        seen = np.isfinite(residual)
        of_estimate = project(by_attitude, covariance)[seen][:, seen]
        residual, noise = residual[seen], noise[seen][:, seen]
        # While the filter says that it is lost, there is nothing to test.
        if not (seen.any() and of_estimate.trace() < LOST_ANGLE**2 and np.isfinite(noise).all()):
            return None
        nis = np.nan
        if covariances is not None:
            nis = float(residual @ np.linalg.solve(of_estimate + noise, residual))
        if isinstance(self._sensor, CoarseSun):  # the sizes are one cell's
            squares = np.array([residual @ residual, of_estimate.trace(), noise.trace()])
            return (*np.sqrt(squares / len(residual)), nis, len(residual))
        # A direction's three rows measure two things; the third has noise, but no residual.
        expected = min(self._sensor.axes_seen, len(residual))
        of_noise = noise.trace() * expected / len(residual)
        return (*np.sqrt([residual @ residual, of_estimate.trace(), of_noise]), nis, expected)

    def _equation(self, sample: Any, row: int, covariance: Array) -> Linearisation:
        """What is not known of the sensor's errors counts as noise."""
        sensor, history = self._sensor, self._history
        attitude = history.attitude[row]
        inputs = self._inputs_at(sample.stamp_ns)
        if isinstance(sensor, GroundSensor):
            return self._on_the_ground(sensor, sample, row, inputs)
        observation = sensor.observe(sample, self._surroundings)
        if isinstance(sensor, ThreeAxisSensor) and inputs:
            observation = observation._replace(vector=observation[1] - sensor.known_offset(inputs))
        errors, covariances = self._errors_at(sample.stamp_ns)
        if TIME_OFFSET in errors:
            moving = to_body(attitude, sensor.reference_rate(sample.stamp_ns, self._surroundings))
            rate = history.rate[row] - moving
            attitude = plus(attitude, rate * errors[TIME_OFFSET])
        if isinstance(sensor, CoarseSun):
            residual, noise, by_attitude, by_errors = sensor.linearise(
                observation, attitude, covariance, errors, inputs
            )
            noise = noise + noise_from(by_errors, covariances)
        else:
            if errors or inputs:
                observation = sensor.simplified(observation, errors, covariances, inputs, attitude)
            (residual, by_attitude), noise = observation.linearise(attitude), observation.noise
        if TIME_OFFSET in errors:
            noise = noise + project(by_attitude, covariances[TIME_OFFSET] * outer(rate, rate))
        return Linearisation(residual, noise, by_attitude, {})

    def _on_the_ground(
        self, sensor: GroundSensor, sample: Any, row: int, inputs: dict[str, Array]
    ) -> Linearisation:
        """A compass measures one angle about the vertical, and an accelerometer two of tilt."""
        errors, covariances = self._errors_at(sample.stamp_ns)
        attitude, rate = self._history.attitude[row], self._history.rate[row]
        seen = sensor.observe(sample, self._surroundings)
        assert isinstance(seen, VectorObservation)
        seen = seen._replace(vector=seen.vector - sensor.known_offset(inputs))
        # As the filter takes it: less the errors that it has learnt, and at its true time.
        means = sensor.summed(Sums(), seen, EYE, rate, errors, inputs)
        vector = to_reference(attitude, means.carried)
        if isinstance(sensor, Compass):
            axes = sensor.local_axes(self._up).T
            east, north, _ = axes @ vector
            residual = np.array([np.arctan2(east, north)])
            by_vector = np.array([[north, -east, 0]]) @ axes / (east**2 + north**2)
        else:
            level = np.linalg.svd([self._up])[2][1:]
            residual = level @ _tilt_of(vector, self._up)
            by_vector = cross(self._up, level) / length(vector)
        by_body = to_body(attitude, by_vector)
        of_errors = noise_from(sensor.mean_jacobians(means, errors, inputs), covariances)
        noise = project(by_body, means.variance * EYE + of_errors)
        return Linearisation(residual, noise, cross(by_body, means.carried), {})

    def _errors_at(self, stamp_ns: int) -> tuple[dict[str, Array], dict[str, Array]]:
        errors, covariances = {}, {}
        for kind, block in self._sensor.error_blocks.items():
            errors[kind], covariances[kind] = np.zeros_like(block.mean), block.covariance
            if known := self._history.errors.get(error_name(self._name, kind)):
                row = _latest(known.stamps_ns, stamp_ns)
                errors[kind] = known.values[row] - block.mean
                covariances[kind] = diagonal_matrix(known.sigmas[row] ** 2)
        return errors, covariances

    def _inputs_at(self, stamp_ns: int) -> dict[str, Array]:
        streams = {name: self._recording.streams[name] for name in self._sensor.coupled_inputs}
        stamp_ns -= bool(streams and self._sensor.given("samples_before_inputs"))
        return {name: s.values[_latest(s.stamps_ns, stamp_ns)] for name, s in streams.items()}


def _latest(stamps_ns: Array, stamp_ns: int) -> int:
    return max(int(np.searchsorted(stamps_ns, stamp_ns, "right")) - 1, 0)


def _tilt_of(force: Array, up: Array) -> Array:
    """The rotation vector that brings it upright."""
    axis = cross(force, up)
    return np.nan_to_num(unit(axis)) * as_column(np.arctan2(length(axis), dot(force, up)))


def _statistics(misses: Array) -> dict[str, Any]:
    sizes, sigmas, noises, nis, expected = misses.T
    found = {"rms": rms(sizes), "median": float(np.median(sizes)), "noise": rms(noises)}
    if np.isnan(nis).all():
        return found
    outliers = nis > chdtri(expected, _OUTLIER_CHANCE)
    few = outliers.mean() <= _MOST_OUTLIERS
    test = judge_squares((nis / expected * expected.max())[~(outliers & few)], int(expected.max()))
    assert test is not None
    return found | {
        "sigma": rms(sigmas),
        "ratio": (test.mean / test.expected) ** 0.5,
        "outlier_share": float(outliers.mean()),
        "covered": bool(few and test.verdict != OVERCONFIDENT),
    }


def judge(name: str, settings: EstimatorSettings, held: HeldOut) -> VerdictRow | Diagnostic:
    sensor, subject = settings.sensors[name], f"--hold-out {name}"
    if held.median is None:
        reason = (
            f"{held.scored} of its samples could be compared with an estimate, which is too few"
        )
        return VerdictRow("not judged", subject, reason)

    is_light = isinstance(sensor, CoarseSun)

    def size(value: float | None) -> str:
        return quantity(value, PERCENT) if is_light else angle(value)

    given = f"{held.given:,} of its {held.given + held.withheld:,}" if held.given else "none of its"
    of_what = " of full Sun" if is_light else ""
    text = (
        f"given {given} samples, the filter misses {'the others' if held.given else 'them'} by "
        f"{size(held.rms)}{of_what} RMS, {size(held.median)} median"
    )
    if held.covered is None:
        return VerdictRow("not judged", subject, f"{text}; it states no σ")
    parts = f"{size(held.sigma)}, with {size(held.noise)} of the sensor's own"
    if not held.covered:
        cause = "raise the sensor's `sigma` if the noise is its own, or else use --calibrate"
        if not held.given:
            cause += "; the other sensors may also be too weak without it"
        if isinstance(sensor, Gravity):
            cause = "an acceleration that lasts for seconds, as in a vehicle, would do that too"
        problem = f"{text}; that is {number(held.ratio, 2)}σ RMS, so its σ ({parts}) is too small"
        lost = held.median > LOST_ANGLE and not isinstance(sensor, Gravity)
        return Diagnostic(Severity.SEVERE if lost else Severity.PARTIAL, subject, problem, cause)
    text += f"; its σ ({parts}) covers that"
    if held.outlier_share:
        text += f", except for {percent(held.outlier_share)} that are outliers"
    if held.is_noisy:
        text += "; the sensor is too noisy to show an error much smaller than its own"
    status: Status = "warning" if held.median > LARGE_ANGLE else "ok"
    if isinstance(sensor, Gravity) and (
        held.is_noisy or status != "ok"
    ):  # its misses are accelerations
        status = "not judged"
    return VerdictRow(status, subject, text)
