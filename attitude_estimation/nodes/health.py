"""What `/diagnostics` says of an estimator and of each of its sensors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from attitude_estimation.environment.time import format_seconds
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.measurements import Measurement
from attitude_estimation.nodes.base import BaseNode, quality
from attitude_estimation.nodes.conversion import header
from attitude_estimation.nodes.trust import STALE, Trust
from attitude_estimation.reporting.episodes import is_flicker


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
        self.trust = Trust(estimator)
        self._said: set[str] = set()
        self._faults: dict[str | None, _Fault] = {}
        self._row, self._stamp_ns = 0, 0

    def follow(self, samples: Sequence[Measurement], estimate: Estimate | None) -> None:
        """Each newest estimate, since a fault may come and go between two reports."""
        if estimate is None:
            return
        self.trust.follow(samples, estimate)
        stamp_ns = estimate.stamp_ns
        self._row, self._stamp_ns = self._row + (stamp_ns != self._stamp_ns), stamp_ns
        for name in self._warnings(estimate):
            last = self._faults.get(name)
            if last and is_flicker(self._row - last.last_row - 1, stamp_ns - last.last_ns):
                last.began_ns = min(last.began_ns, stamp_ns)  # the clock may have gone back
                last.last_ns, last.last_row = stamp_ns, self._row
            else:
                ended_ns = last.last_ns if last else None
                self._faults[name] = _Fault(stamp_ns, stamp_ns, self._row, ended_ns)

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

        self.trust.review()
        statuses, counts = [], estimator.counts
        for name, now in counts.items():
            own = about.get(name, []) + [f"samples are {key}" for key in self.trust.losses[name]]
            values = {**self._figures(name), **now._asdict(), **self._times(name, about)}
            statuses.append(self._status(name, topic_problems.get(name, ()), own, values))
        if tf is not None:
            statuses.append(self._status("tf", (), tf, {}))

        values = {"restarts": estimator.restarts, "recoveries": estimator.recoveries}
        values |= self._times(None, about)
        if estimate and (sigma := estimate.attitude_sigma) is not None:
            values["attitude_sigma_deg"] = math.degrees(math.hypot(*sigma))
        warnings = [*about.get(None, []), *self.trust.doubts()]
        warnings += [p for name, each in topic_problems.items() if name not in counts for p in each]
        errors = [STALE] if STALE in warnings else []
        warnings = [text for text in dict.fromkeys(warnings) if text not in errors]
        statuses.insert(0, self._status("estimate", errors, warnings, values))
        now_ns = self._node.get_clock().now().nanoseconds
        self._publisher.publish(DiagnosticArray(header=header(now_ns, ""), status=statuses))

    def _warnings(self, estimate: Estimate) -> dict[str | None, list[str]]:
        """By the sensor whose quoted name they start with, or else under None."""
        about: dict[str | None, list[str]] = {}
        sensors = self._estimator.filter.sensors
        for text in (text for text, holds in estimate.warnings.items() if holds):
            name = next((name for name in sensors if text.startswith(f"'{name}'")), None)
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
        if (ratio := self.trust.nis_ratios.get(name)) is not None:
            figures["nis_ratio"] = ratio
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
