"""What an `Estimator` asks of a filter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import Knowledge, gyros_among
from attitude_estimation.core.motion.options import FilterOptions
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.kernels.arrays import EYE, Array, Mask, State, diagonal_matrix
from attitude_estimation.kernels.rotations import IDENTITY, compose
from attitude_estimation.kernels.wahba import UNKNOWN_VARIANCE
from attitude_estimation.schema import Invalid
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.observations import Observation
from attitude_estimation.support.errors import nearest_hint


class Filter(ABC, Generic[State]):
    """An estimation method, with its options. It keeps nothing: each step returns a new state.

    That is what lets an `Estimator` replay late samples. A state is a named tuple of arrays that
    lead with the axes `runs`, and is never changed in place.

    Each method gets an `interval`, the time since the last step: `start_ns`, `end_ns`, `seconds`,
    the `inputs` by name, and for a gyro-driven filter `gyros`, each with `start_rate` and
    `end_rate` in body axes.
    """

    Options: ClassVar[type[FilterOptions]] = FilterOptions
    acquires: ClassVar[bool] = True  # whether it needs `relocate` to find an unknown attitude
    recovers: ClassVar[bool] = True  # whether it needs `relocate` after a jump
    estimates_errors: ClassVar[bool] = False  # if not, it gets samples as of ideal sensors
    lacking = "has no sensor that tells it the attitude; add one of kind vector or attitude"

    gyro_driven = False  # whether its gyros come in `Interval.gyros`
    inputs: tuple[str, ...] = ()

    def __init__(self, options: Any, knowledge: Knowledge, runs: tuple[int, ...] = ()) -> None:
        """Raises `Invalid` if the settings lack something that the method needs."""
        self.options, self.runs = options, runs
        for name in options.sensors or ():
            if name not in knowledge.sensors:
                hint = nearest_hint(name, knowledge.sensors)
                raise Invalid(f"there is no sensor '{name}'; {hint}", "sensors")
        self.sensors = {
            name: sensor.without_errors() if isinstance(sensor, GroundSensor) else sensor
            for name, sensor in knowledge.sensors.items()
            if name in (options.sensors or knowledge.sensors) and self.takes(sensor)
        }
        self.gyros = gyros_among(self.sensors)
        if len(self.gyros) == len(self.sensors) and knowledge.initial.attitude is None:
            raise Invalid(self.lacking)
        self.knowledge = knowledge
        self.surroundings = knowledge.surroundings(runs)

    def takes(self, sensor: Sensor) -> bool:
        """Whether the filter uses this sensor. By default it uses all that its options list."""
        return True

    def first_guess(self, stamp_ns: int) -> tuple[Array, Array]:
        """The attitude before any sample, and its covariance."""
        guess = self.knowledge.initial
        if guess.attitude is None:
            return IDENTITY, UNKNOWN_VARIANCE * EYE
        attitude = guess.attitude
        if guess.frame == "orbit" and self.surroundings:
            attitude = compose(self.surroundings.at(stamp_ns).orbit_frame, attitude)
        return attitude, diagonal_matrix(guess.attitude_sigma**2)

    @abstractmethod
    def start(self, interval: Interval) -> State:
        """The state at the first stamp, before its samples are used."""

    @abstractmethod
    def predict(self, state: State, interval: Interval) -> State:
        """The state, propagated from the interval's start to its end."""

    @abstractmethod
    def update(
        self,
        state: State,
        observations: Sequence[Observation],
        interval: Interval,
        nis_limit: float,
    ) -> tuple[State, dict[str, Residual]]:
        """The state after the observations of one stamp, and a `Residual` for each by its source.

        Reject an observation whose NIS exceeds `nis_limit`, or is NaN.
        """

    @abstractmethod
    def estimate(self, state: State, interval: Interval) -> Estimate:
        """What the user gets for this state, at the stamp `interval.end_ns`."""

    @abstractmethod
    def attitude(self, state: State, interval: Interval) -> tuple[Array, Array]:
        """The attitude, and a covariance that begins with that of its error."""

    def relocate(
        self, state: State, interval: Interval, attitude: Array, covariance: Array, follow: Mask
    ) -> State:
        """The state with this attitude and 3×3 covariance, for a start or a recovery.

        In the runs `follow`, other states should move as they correlate with the attitude.
        """
        raise NotImplementedError

    def inflate_covariance(self, state: State, interval: Interval) -> State:
        """After a jump, the state with all but the attitude as uncertain as at the start."""
        return self.loosen(state, interval)

    def loosen(self, state: State, interval: Interval) -> State:
        """The former name of `inflate_covariance`, which a plug-in may override instead."""
        return state
