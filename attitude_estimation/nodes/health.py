"""What `/diagnostics` says of an estimator and of each of its sensors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from attitude_estimation.environment.time import format_seconds
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator import faults
from attitude_estimation.estimator.estimator import Counts, Estimator
from attitude_estimation.kernels.arrays import EYE
from attitude_estimation.kernels.rotations import to_body
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.measurements import Measurement
from attitude_estimation.nodes.base import BaseNode, quality
from attitude_estimation.nodes.conversion import header
from attitude_estimation.nodes.gyro_check import GyroCheck
from attitude_estimation.reporting.consistency import LOST_ANGLE
from attitude_estimation.reporting.episodes import is_flicker
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gyro import Gyro

_NIS_MEMORY = 100  # samples
_MOST_LOST = 0.2  # of a second's samples
_MOST_NIS_RATIO = 9
_STALE = "the estimate is stale; check the sensors' statuses and stamps"
_WRONG_GYRO = "the gyro reports a rotation that the vectors do not; check its `unit` and `axes`"
_CONTRADICTIONS = tuple(
    text.rpartition("}")[2]
    for text in (faults.DISAGREES, faults.BIAS_MOVES, faults.UNDECIDED, faults.RECOVERED)
)


@dataclass
class _Fault:
    """The latest run of warnings about one sensor, or about the estimate."""

    began_ns: int
    last_ns: int
    last_row: int
    earlier_end_ns: int | None


class Health:
    def __init__(self, node: BaseNode, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", quality(depth=10))
        self._counts = estimator.counts
        self._said: set[str] = set()
        self._faults: dict[str | None, _Fault] = {}
        self._row, self._stamp_ns = 0, 0
        self.is_stale = False
        self.reset()

    def reset(self) -> None:
        """Forget the evidence against an estimate that has been discarded."""
        self._gyro_check = GyroCheck(self._estimator.filter.sensors)
        self._nis: dict[str, tuple[int, float]] = {}
        self._lately: dict[str, None] = {}  # the contradictions since the last report
        self._contradictions: list[str] = []

    def follow(self, samples: Sequence[Measurement], estimate: Estimate | None) -> None:
        """Each newest estimate, since a fault may come and go between two reports."""
        if estimate is None:
            return
        self._gyro_check.add(samples, estimate)
        stamp_ns = estimate.stamp_ns
        self._row, self._stamp_ns = self._row + (stamp_ns != self._stamp_ns), stamp_ns
        for name, texts in self._warnings(estimate).items():
            self._lately |= dict.fromkeys(t for t in texts if t.endswith(_CONTRADICTIONS))
            last = self._faults.get(name)
            if last and is_flicker(self._row - last.last_row - 1, stamp_ns - last.last_ns):
                last.began_ns = min(last.began_ns, stamp_ns)  # the clock may have gone back
                last.last_ns, last.last_row = stamp_ns, self._row
            else:
                ended_ns = last.last_ns if last else None
                self._faults[name] = _Fault(stamp_ns, stamp_ns, self._row, ended_ns)

    def observe(self, final: Estimate) -> None:
        for name, residual in final.residuals.items():
            if residual.used and math.isfinite(residual.nis):
                count, mean = self._nis.get(name, (0, 0.0))
                count = min(count + 1, _NIS_MEMORY)
                self._nis[name] = count, mean + (float(residual.nis) - mean) / count

    def publish(
        self, topic_problems: Mapping[str, Sequence[str]], tf: list[str] | None = None
    ) -> None:
        """`topic_problems` are by sensor or input, and `tf` has warnings if TF is needed.

        Each of them is logged once, when it begins.
        """
        estimator, estimate = self._estimator, self._estimator.estimate
        about = self._warnings(estimate) if estimate else {}
        problems = {problem for each in topic_problems.values() for problem in each}
        problems.update(tf or ())
        for problem in sorted(problems - self._said):
            self._node.get_logger().warning(problem)
        self._said = problems

        statuses, counts = [], estimator.counts
        for name, now in counts.items():
            own = about.get(name, []) + _losses(self._counts[name], now)
            values = {**self._figures(name), **now._asdict(), **self._times(name, about)}
            statuses.append(self._status(name, topic_problems.get(name, ()), own, values))
        self._contradictions, self._lately = [*self._lately, *self._misfits(counts)], {}
        self._counts = counts
        if tf is not None:
            statuses.append(self._status("tf", (), tf, {}))

        values = {"restarts": estimator.restarts, "recoveries": estimator.recoveries}
        values |= self._times(None, about)
        if estimate and (sigma := estimate.attitude_sigma) is not None:
            values["attitude_sigma_deg"] = math.degrees(math.hypot(*sigma))
        warnings = [*about.get(None, []), *self.reasons_for_distrust()]
        warnings += [p for name, each in topic_problems.items() if name not in counts for p in each]
        errors = [_STALE] if _STALE in warnings else []
        warnings = [text for text in dict.fromkeys(warnings) if text not in errors]
        statuses.insert(0, self._status("estimate", errors, warnings, values))
        now_ns = self._node.get_clock().now().nanoseconds
        self._publisher.publish(DiagnosticArray(header=header(now_ns, ""), status=statuses))

    def reasons_for_distrust(self) -> list[str]:
        """Whether the estimate is missing, stale, unknown about an axis, or contradicted."""
        if (estimate := self._estimator.estimate) is None:
            return ["there is no estimate yet"]
        reasons = [_STALE] * self.is_stale + self._contradictions
        reasons += [_WRONG_GYRO] * self._gyro_check.fails
        sigma = widest_observable_sigma(estimate, self._estimator.filter.sensors)
        if not sigma <= LOST_ANGLE:
            reasons.append(f"the attitude is unknown about an axis (1σ {math.degrees(sigma):.0f}°)")
        return reasons

    def _misfits(self, counts: Mapping[str, Counts]) -> Iterator[str]:
        for name, now in counts.items():
            if "samples are rejected" in _losses(self._counts[name], now):
                yield f"the samples of '{name}' are rejected"
            elif self._figures(name).get("nis_ratio", 0) > _MOST_NIS_RATIO:
                yield f"the residuals of '{name}' are far larger than expected"

    def _warnings(self, estimate: Estimate) -> dict[str | None, list[str]]:
        """By the sensor whose quoted name they start with, or else under None."""
        about: dict[str | None, list[str]] = {}
        for text in (text for text, holds in estimate.warnings.items() if holds):
            name = next((name for name in self._counts if text.startswith(f"'{name}'")), None)
            about.setdefault(name, []).append(text)
        return about

    def _times(self, name: str | None, about: Mapping[str | None, Any]) -> dict[str, str]:
        if (fault := self._faults.get(name)) is None:
            return {}
        ended_ns = fault.earlier_end_ns if name in about else fault.last_ns
        times = {"fault_began": fault.began_ns, "fault_ended": ended_ns}
        return {key: format_seconds(ns) for key, ns in times.items() if ns is not None}

    def _figures(self, name: str) -> dict[str, float]:
        figures = {}
        if (rhythm := self._estimator.rhythms.get(name)) and rhythm.samples > 1:
            figures["rate_hz"] = 1 / rhythm.period
        if name in self._nis:
            figures["nis_ratio"] = self._nis[name][1] / self._estimator.degrees_of_freedom[name]
        return figures

    def _status(
        self, name: str, errors: Sequence[str], warnings: Sequence[str], values: Mapping[str, Any]
    ) -> DiagnosticStatus:
        node = self._node.get_fully_qualified_name()
        worry = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if errors else worry,
            name=f"{node.lstrip('/')}: {name}",
            message="; ".join([*errors, *warnings]) or "OK",
            hardware_id=node,
            values=[
                KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
            ],
        )


def _losses(before: Counts, now: Counts) -> list[str]:
    recent = {key: int(b - a) for key, a, b in zip(Counts._fields, before, now, strict=True)}
    limit = _MOST_LOST * sum(recent.values())
    return [f"samples are {key}" for key, n in recent.items() if key != "used" and n > limit > 0]


def widest_observable_sigma(estimate: Estimate, sensors: Mapping[str, Sensor]) -> float:
    """It leaves out the rotation about a lone constant vector, such as a six-axis IMU's heading."""
    if (covariance := estimate.attitude_covariance) is None:
        return 0.0
    references = [
        getattr(s, "reference", None) for s in sensors.values() if not isinstance(s, Gyro)
    ]
    if len(references) == 1 and isinstance(references[0], np.ndarray):
        axis = to_body(estimate.attitude, unit(references[0]))
        across = EYE - np.outer(axis, axis)
        covariance = across @ covariance @ across
    return (
        math.sqrt(np.linalg.eigvalsh(covariance)[-1]) if np.isfinite(covariance).all() else math.pi
    )
