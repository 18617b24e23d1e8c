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
    """A method, with its settings. It keeps nothing: each step returns a new state.

    That is what lets an `Estimator` replay late samples. A state is a named tuple of arrays that
    lead with the axes `runs`, and is never changed in place.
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
    def start(self, interval: Interval) -> State: ...

    @abstractmethod
    def predict(self, state: State, interval: Interval) -> State: ...

    @abstractmethod
    def update(
        self,
        state: State,
        observations: Sequence[Observation],
        interval: Interval,
        nis_limit: float,
    ) -> tuple[State, dict[str, Residual]]:
        """Use the observations of one stamp, but for those whose NIS is past the limit."""

    @abstractmethod
    def estimate(self, state: State, interval: Interval) -> Estimate: ...

    @abstractmethod
    def attitude(self, state: State, interval: Interval) -> tuple[Array, Array]:
        """The attitude, and a covariance that begins with that of its error."""

    def relocate(
        self, state: State, interval: Interval, attitude: Array, covariance: Array, follow: Mask
    ) -> State:
        """Take this attitude. In the runs `follow`, other states move as they correlate with it."""
        raise NotImplementedError

    def inflate_covariance(self, state: State, interval: Interval) -> State:
        """Become as unsure of all but the attitude as at the start."""
        return self.loosen(state, interval)

    def loosen(self, state: State, interval: Interval) -> State:
        """The name under which a plug-in may override `inflate_covariance`."""
        return state
