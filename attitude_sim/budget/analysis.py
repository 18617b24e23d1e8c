"""Propagates the covariances along a scenario's nominal flight."""

import collections
import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.support.errors import InputError, RunError
from attitude_estimation.support.progress import progress
from attitude_sim.budget.covariance import Cases, Errors, MeanSquares, Prediction, Update
from attitude_sim.budget.linear_model import LinearModel
from attitude_sim.budget.sources import Source
from attitude_sim.run.flight import fly
from attitude_sim.scenario.file import Scenario
from attitude_sim.world.faults import Dropout
from attitude_sim.world.sensors.gyro import GyroModel


@dataclass(frozen=True)
class Budget:
    """The arrays lead with the ticks that it was taken at."""

    scenario: Scenario
    sources: Sequence[Source]
    seconds: Array
    eclipsed: Array
    modes: Array
    squares: MeanSquares
    faults_left_out: Sequence[str]
    blind_sensors: Sequence[str]

    def over(self, ticks: Array) -> MeanSquares:
        """The mean over those where a mask holds; NaN if there is none."""
        with np.errstate(invalid="ignore"):
            return MeanSquares(*(each[ticks].sum(axis=0) / ticks.sum() for each in self.squares))


class _RecentTick(NamedTuple):
    errors: Errors  # once all its samples have arrived
    prediction: Prediction | None
    updates: list[Update]


def analyse(scenario: Scenario) -> Budget:
    method = scenario.settings.build_filter(scenario.main_filter)
    if not isinstance(method, KalmanFilter):
        raise InputError(
            f"{scenario.document.origin}: a budget needs a Kalman filter's gains, and "
            f"{scenario.main_filter} has none; add --filters mekf"
        )
    left_out = _nonlinear_faults(scenario)
    faults = {name: fault for name, fault in scenario.faults.items() if name not in left_out}
    nominal = dataclasses.replace(scenario, faults=faults)
    model = LinearModel(dataclasses.replace(scenario, faults={}), method)
    steering = set(scenario.feedback if scenario.controller else ())
    estimators = {
        name: Estimator(scenario.settings, name, in_order=True)
        for name in steering.intersection(scenario.settings.filter_names)
    }
    recent: collections.deque[_RecentTick] = collections.deque(maxlen=model.longest_delay + 1)
    taken, rows = _ticks_to_take(len(scenario.stamps_ns), model.longest_delay), []
    blind = dict.fromkeys(method.sensors, True)
    ticks, errors = fly(nominal, scenario.seed, estimators), None
    with np.errstate(all="ignore"):
        for tick, is_taken in zip(
            progress(ticks, scenario.title, total=len(taken), unit="ticks"), taken, strict=True
        ):
            seconds = tick.state.stamp_ns / NS
            if not np.isfinite(tick.state.attitude).all():
                raise RunError(
                    f"the nominal flight diverged at {seconds:g} s; look at it with `run`"
                )
            if errors is None:
                errors = model.first_errors(tick)
                recent.append(_RecentTick(errors.copy(), None, []))
            prediction, updates = model.step(errors, tick)
            recent.append(
                _RecentTick(errors.copy() if model.longest_delay else errors, prediction, updates)
            )
            for sample in tick.samples:
                if blind.get(sample.source):
                    blind[sample.source] = not np.isfinite(sample.value).any()
            if is_taken:
                squares = model.cases.mean_squares(_in_real_time(model.cases, recent))
                rows.append((seconds, tick.eclipsed, tick.command.mode, *squares))
    times, eclipsed, modes, *columns = map(np.array, zip(*rows, strict=True))
    squares = MeanSquares(*columns)
    if not (finite := np.isfinite(squares.if_halved).all(axis=1)).all():
        raise RunError(
            f"the covariances diverged at {times[~finite][0]:g} s; try `run` or a campaign"
        )
    if (free := method.motion.free_rotation) is not None:
        squares = squares._replace(stated=squares.stated + free[:3, :3].trace())
    blind_sensors = [name for name, is_blind in blind.items() if is_blind]
    return Budget(scenario, model.sources, times, eclipsed, modes, squares, left_out, blind_sensors)


def _nonlinear_faults(scenario: Scenario) -> list[str]:
    """An outage is only fewer updates. The rest is for the gate, the monitor and the fallback."""
    return [
        name
        for name, fault in scenario.faults.items()
        if (sensor := scenario.sensors.get(fault.sensor))
        and (isinstance(sensor, GyroModel) or not isinstance(fault, Dropout))
    ]


def _ticks_to_take(count: int, delay: int) -> Array:
    """Each costs as many steps as the delay. They are random, to avoid aliasing with a sensor."""
    share = max(1 / (delay or 1), 2000 / count)
    taken = np.random.default_rng(0).random(count) < share
    taken[-1] = True
    return taken


def _in_real_time(cases: Cases, recent: Sequence[_RecentTick]) -> Errors:
    """At the newest step, without the samples that are still on their way."""
    errors = recent[0].errors.copy() if len(recent) > 1 else recent[0].errors
    for index, (_, prediction, updates) in enumerate(itertools.islice(recent, 1, None), 1):
        age = len(recent) - 1 - index
        if prediction:
            cases.predict(errors, prediction)
        for update in updates:
            if update.delay <= age:
                cases.update(errors, update)
    return errors
