"""What the estimator keeps of each stamp."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.acquisition.provisional import StartStatus
from attitude_estimation.estimator.acquisition.recovery import Suspicion
from attitude_estimation.estimator.acquisition.search import Guesses
from attitude_estimation.estimator.gyro.track import GyroTrack
from attitude_estimation.estimator.gyro.trend import TrendTrack
from attitude_estimation.estimator.monitoring.watch import Review, Watch
from attitude_estimation.estimator.screening.trace import Trace
from attitude_estimation.estimator.tally import Tally
from attitude_estimation.kernels.arrays import Array, Mask, PerRun
from attitude_estimation.sensors.base import Sensor

_SILENT_AFTER_PERIODS = 2.5


class Learner(NamedTuple):
    """A second filter, which estimates errors that the settings do not declare."""

    snapshot: "Snapshot"
    sensors: Mapping[str, Sensor]  # with those errors declared
    runs: Mask  # in which it is under way
    seen_s: PerRun  # for which it has had the whole attitude in view
    adopted: Mask  # where it gives the estimate
    failed: Mask  # where it has had its time, and the misfit lasts


@dataclass(slots=True)
class Snapshot:
    """All that is known after one stamp. Once `Pipeline.advance` returns it, it never changes."""

    first_ns: int  # the first stamp since the start
    interval: Interval
    state: Any
    traces: dict[str, Trace]
    tallies: dict[str, Tally]
    tracks: dict[str, GyroTrack]
    suspicion: Suspicion | None = None
    recoveries: PerRun = 0
    coarse: bool = False  # whether the prediction was too poor to linearise about, in any run
    found: Mask = np.False_  # where these samples then gave the whole attitude
    start: StartStatus = StartStatus()  # of a filter that estimates errors  # noqa: RUF009
    trends: dict[str, TrendTrack] = field(default_factory=dict)
    moved: Mask = np.False_  # where it has just recovered
    watch: Watch | None = None
    overturned: Mask = np.False_  # where another hypothesis has just won
    extra_covariance: Array | None = None  # of the attitude, from rival hypotheses
    gives_estimate: Mask = np.True_  # elsewhere a hypothesis test is not worth its cost
    learner: Learner | None = None
    guesses: Guesses | None = None
    ground: Any = None  # what is remembered for sensors on the ground
    fallback: Any = None  # the state of the filter that needs no gyro
    without_gyro: Mask = np.False_  # where that gives the estimate, and `state` is stale
    ready: Mask = False  # whether there is an estimate to give out
    waited: PerRun = np.nan  # seconds since the first sample that told of attitude
    estimate: Estimate | None = None

    @property
    def afresh(self) -> Mask:
        """Where the filter has just forgotten the past."""
        return self.start.afresh

    @property
    def review(self) -> Review:
        return self.watch.review if self.watch else Review(self.first_ns)

    @property
    def bias_moves(self) -> Mask:
        test = self.watch and self.watch.test
        return test.faults[..., -1] if test else np.False_

    def heard(self, name: str) -> Mask:
        """Whether a sensor's last valid sample is recent."""
        trace = self.traces[name]
        seconds = (self.interval.end_ns - trace.heard_ns(self.tallies[name].missed)) / NS
        return seconds <= _SILENT_AFTER_PERIODS * trace.own_period

    def add_extra_covariance(self, covariance: Array) -> None:
        old = self.extra_covariance
        self.extra_covariance = covariance if old is None else old + covariance


class Epoch:
    """One stamp's samples, and what came of them."""

    __slots__ = ("inputs", "observations", "samples", "snapshot", "stamp_ns", "values")
    snapshot: Snapshot

    def __init__(self, stamp_ns: int) -> None:
        self.stamp_ns = stamp_ns
        self.samples: dict[str, Any] = {}
        self.values: dict[str, Array] = {}  # as the sensors gave them
        self.observations: dict[str, Any] = {}
        self.inputs: dict[str, Array] = {}
