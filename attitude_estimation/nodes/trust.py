"""Whether an estimate is missing, stale, unknown about an axis, or contradicted."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator import faults
from attitude_estimation.estimator.estimator import Counts, Estimator
from attitude_estimation.estimator.learning.undeclared import UNCURED
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import across, to_body, to_reference
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.measurements import Measurement
from attitude_estimation.nodes.gyro_check import GyroCheck
from attitude_estimation.reporting.angle_limits import LOST_ANGLE
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import BIAS, error_name
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro

STALE = "the estimate is stale; check the sensors' statuses and stamps"
_WRONG_GYRO = "the gyro reports a rotation that the vectors do not; check its `unit` and `axes`"
_WRONG_NORTH = "'{}' has pointed away from north; look for a magnet, or check its `axes`"

_MEMORY = 100  # samples
_MOST_NIS_RATIO = 9
_MOST_LOST = 0.2  # of the samples between two reviews
# With a sensor's axes wrong, the filter agrees with it now and then, and is wrong in between.
_REMEMBERED_NS = 20 * NS
# The words of each such warning, without the names in it.
_CONTRADICTIONS = tuple(
    max(text.split("{}"), key=len)
    for text in (faults.DISAGREES, faults.BIAS_MOVES, faults.UNDECIDED, UNCURED)
)


class _Mean:
    """Of the latest values."""

    count, mean = 0, 0.0

    def add(self, value: float) -> None:
        self.count = min(self.count + 1, _MEMORY)
        self.mean += (value - self.mean) / self.count


class Trust:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._counts = estimator.counts
        self.is_stale = False
        self.losses: dict[str, list[str]] = {}  # by sensor, the counts that rose too fast
        self.reset()

    def reset(self) -> None:
        """Forget the evidence against an estimate that has been discarded."""
        self._gyro_check = GyroCheck(self._estimator.filter.sensors)
        self._nis: dict[str, _Mean] = collections.defaultdict(_Mean)
        # The residuals' sizes, from a filter that has no statistical model.
        self._angles: dict[str, _Mean] = collections.defaultdict(_Mean)
        self._events: dict[str, int] = {}  # by its text, the stamp of the latest
        self._samples: dict[str, Measurement] = {}  # by source, the latest since the review
        self._since_review: dict[str, None] = {}
        self._contradictions: list[str] = []

    def follow(self, samples: Sequence[Measurement], estimate: Estimate) -> None:
        """Each newest estimate, since a warning may come and go between two reviews."""
        self._gyro_check.add(samples, estimate)
        self._samples.update((sample.source, sample) for sample in samples)
        for text in (text for text, holds in estimate.warnings.items() if holds):
            if text == faults.RECOVERED:
                self._events[text] = estimate.stamp_ns
            elif any(words in text for words in _CONTRADICTIONS):
                self._since_review[text] = None

    def observe(self, final: Estimate) -> None:
        gyros = self._estimator.filter.gyros
        for name, residual in final.residuals.items():
            if math.isfinite(residual.nis):
                if residual.used:
                    self._nis[name].add(float(residual.nis))
            elif name not in gyros and math.isfinite(angle := math.hypot(*residual.value)):
                self._angles[name].add(angle)

    @property
    def nis_ratios(self) -> dict[str, float]:
        expected = self._estimator.degrees_of_freedom
        return {name: nis.mean / expected[name] for name, nis in self._nis.items()}

    def review(self) -> None:
        """Weigh what has happened since the last review."""
        before, self._counts = self._counts, self._estimator.counts
        self.losses = {name: _losses(before[name], now) for name, now in self._counts.items()}
        self._contradictions, self._since_review = list(self._since_review), {}
        ratios = self.nis_ratios
        for name, losses in self.losses.items():
            if "rejected" in losses:
                self._contradictions.append(f"the samples of '{name}' are rejected")
            elif ratios.get(name, 0) > _MOST_NIS_RATIO or self._angles[name].mean > LOST_ANGLE:
                self._contradictions.append(
                    f"the residuals of '{name}' are far larger than expected"
                )
        if estimate := self._estimator.estimate:
            self._review_compasses(estimate)
        self._samples = {}

    def _review_compasses(self, estimate: Estimate) -> None:
        """A disturbed field alone is no contradiction: it may be hard iron that has been learnt."""
        sensors = self._estimator.filter.sensors
        for name, sample in self._samples.items():
            if not estimate.warnings.get(faults.DISTURBED.format(name)):
                continue
            if _angle_from_north(name, sample.value, estimate, sensors) > LOST_ANGLE:
                self._events[_WRONG_NORTH.format(name)] = estimate.stamp_ns

    def doubts(self) -> list[str]:
        if (estimate := self._estimator.estimate) is None:
            return ["there is no estimate yet"]
        doubts = [STALE] if self.is_stale else []
        doubts += self._contradictions
        for text, stamp_ns in self._events.items():
            if 0 <= estimate.stamp_ns - stamp_ns < _REMEMBERED_NS:
                doubts.append(text)
        if self._gyro_check.fails:
            doubts.append(_WRONG_GYRO)
        sigma = _widest_observable_sigma(estimate, self._estimator.filter.sensors)
        if not sigma <= LOST_ANGLE:
            doubts.append(f"the attitude is unknown about an axis (1σ {math.degrees(sigma):.0f}°)")
        return doubts


def _losses(before: Counts, now: Counts) -> list[str]:
    recent = {key: int(b - a) for key, a, b in zip(Counts._fields, before, now, strict=True)}
    limit = _MOST_LOST * sum(recent.values())
    return [key for key, count in recent.items() if key != "used" and count > limit > 0]


def _angle_from_north(
    name: str, reading: Array, estimate: Estimate, sensors: Mapping[str, Sensor]
) -> float:
    """Of a compass's reading less its hard iron, in the estimate's horizontal plane."""
    compass = cast("Compass", sensors[name])
    field = compass.calibrated(reading)
    if iron := estimate.errors.get(error_name(name, BIAS)):
        field = field - compass.offset_to_body @ (iron.value - compass.error_blocks[BIAS].mean)
    up = next(each.up for each in sensors.values() if isinstance(each, Gravity))
    east, north, _ = to_reference(estimate.attitude, field) @ compass.local_axes(up)
    return abs(math.atan2(east, north))


def _widest_observable_sigma(estimate: Estimate, sensors: Mapping[str, Sensor]) -> float:
    """It leaves out the rotation about a lone constant vector, such as a six-axis IMU's heading."""
    if (covariance := estimate.attitude_covariance) is None:
        return 0.0
    references = [
        getattr(s, "reference", None) for s in sensors.values() if not isinstance(s, Gyro)
    ]
    if len(references) == 1 and isinstance(references[0], np.ndarray):
        axis = to_body(estimate.attitude, unit(references[0]))
        covariance = project(across(axis), covariance)
    return (
        math.sqrt(np.linalg.eigvalsh(covariance)[-1]) if np.isfinite(covariance).all() else math.pi
    )
