"""What the estimator keeps of each stamp."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.gyro_track import GyroTrack
from attitude_estimation.estimator.gyro_trend import TrendTrack
from attitude_estimation.estimator.provisional import Start
from attitude_estimation.estimator.recovery import Suspicion
from attitude_estimation.estimator.search import Guesses
from attitude_estimation.estimator.tally import Tally
from attitude_estimation.estimator.trace import Trace
from attitude_estimation.kernels.arrays import Array, Mask, PerRun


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
    start: Start = Start()  # of a filter that estimates errors  # noqa: RUF009
    trends: dict[str, TrendTrack] = field(default_factory=dict)
    guesses: Guesses | None = None
    ground: Any = None  # what `Ground` remembers
    fallback: Any = None  # the state of the filter that needs no gyro
    without_gyro: Mask = np.False_  # where that gives the estimate, and `state` is stale
    ready: Mask = False  # whether there is an estimate to give out
    waited: PerRun = np.nan  # seconds since the first sample that told of attitude
    estimate: Estimate | None = None

    @property
    def afresh(self) -> Mask:
        """Where the filter has just forgotten the past."""
        return self.start.afresh


class Epoch:
    """One stamp's samples, and what came of them."""

    __slots__ = ("inputs", "observations", "snapshot", "stamp_ns", "values")
    snapshot: Snapshot

    def __init__(self, stamp_ns: int) -> None:
        self.stamp_ns = stamp_ns
        self.values: dict[str, Array] = {}  # as the sensors gave them
        self.observations: dict[str, Any] = {}
        self.inputs: dict[str, Array] = {}
