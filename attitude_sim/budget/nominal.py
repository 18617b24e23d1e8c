"""What error-free sensors measure along a flight, for the filter's model and for the true one."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.interval import GyroDrive, GyroTrend, Interval, LastVector
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.environment.time import NS
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import ZERO, Array
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.measurements import Measurement
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.observations import (
    CellObservation,
    Direction,
    VectorObservation,
)
from attitude_estimation.sensors.three_axis import ThreeAxisSensor
from attitude_sim.budget.sources import (
    ErrorFreeModel,
)
from attitude_sim.run.emulator import Emulator
from attitude_sim.run.flight import Tick
from attitude_sim.scenario.file import Scenario

CLOUD_MAPS = 24  # no covariance describes the Earth's light, so an ensemble of maps samples it


class NominalStep(NamedTuple):
    """One tick's inputs to the equations. Each pair is the filter's model, then the true one."""

    last: Tick | None
    tick: Tick
    intervals: tuple[Interval, Interval]
    observations: dict[str, tuple[Any, Any]]  # by sensor, in the order of the filter's updates
    gyro_errors: dict[str, Array]  # the rate error that the filter's model of each gyro leaves


class NominalMeasurements:
    def __init__(self, scenario: Scenario, method: KalmanFilter, true: Motion) -> None:
        self._filter, self._true = method, true
        self._periods = {name: scenario.period_of(scenario.sensors[name]) for name in true.sensors}
        models: Any = {name: ErrorFreeModel(scenario.sensors[name]) for name in true.sensors}
        ideal = dataclasses.replace(scenario, sensors={**scenario.sensors, **models})
        surroundings = scenario.both_surroundings()
        ensemble = [scenario.seed + n for n in range(CLOUD_MAPS)]
        self._emulators: dict[str, Emulator] = {}
        for name, sensor in true.sensors.items():
            seeds = ensemble if isinstance(sensor, CoarseSun) else scenario.seed
            self._emulators[name] = Emulator(ideal, name, seeds, surroundings)
        self.delay_ticks = {
            name: emulator.schedule.delay_ns // scenario.step_ns
            for name, emulator in self._emulators.items()
        }
        self._last: Tick | None = None
        self._vectors: dict[str, LastVector] = {}
        self._gyro_errors = dict.fromkeys(method.gyros, ZERO)

    def step(self, tick: Tick) -> NominalStep:
        """Give it every tick in turn."""
        believed, true = (self._interval(each, tick) for each in (self._filter.motion, self._true))
        samples = dict(self._samples(tick))
        observed = {name: self._observation(each, believed) for name, each in samples.items()}
        believed = believed._replace(vectors=self._last_vectors(observed))
        gyros = self._filter.gyros
        driving = next(iter(gyros)) if self._filter.gyro_driven else None
        observations = {
            name: (observed[name], self._true_observation(samples[name], observed[name]))
            for name in sorted(observed, key=lambda name: name not in gyros)
            if name != driving
        }
        last, self._last = self._last, tick
        return NominalStep(last, tick, (believed, true), observations, dict(self._gyro_errors))

    def _interval(self, motion: Motion, tick: Tick) -> Interval:
        """The step to this tick, with gyro readings from which `motion` recovers the true rate."""
        last, end_ns = self._last or tick, tick.state.stamp_ns
        seconds = (end_ns - last.state.stamp_ns) / NS
        inputs = {each.source: each.value for each in last.inputs} if self._last else {}
        drives, trends = [], {}
        for name, gyro in motion.gyros.items():
            start, end = (gyro.reading(each.state.rate, {}, inputs) for each in (last, tick))
            rate_noise = self._filter.gyros[name].angle_walk / self._periods[name]
            drives.append(GyroDrive(start, end, gyro.angle_walk * seconds, rate_noise))
            trends[name] = GyroTrend(end, start, end, (end - start) / (seconds or 1))
        return Interval(
            last.state.stamp_ns,
            end_ns,
            seconds,
            tuple(drives) if motion.gyro_driven else (),
            inputs,
            end_inputs=inputs,
            trends=trends,
        )

    def _samples(self, tick: Tick) -> Iterator[tuple[str, Measurement]]:
        """Error-free samples of the sensors that gave a sample in the flight."""
        seen = {sample.source for sample in tick.samples if np.isfinite(sample.value).any()}
        for name, emulator in self._emulators.items():
            sample = emulator.sample(tick.state, self._last.inputs if self._last else ())
            if sample and name in seen:
                yield name, sample

    def _observation(self, sample: Measurement, interval: Interval) -> Any:
        name = sample.source
        sensor = self._filter.sensors[name]
        observation = sensor.observe(sample, self._filter.surroundings)
        if isinstance(sensor, ThreeAxisSensor) and sensor.coupled_inputs:
            value = observation[1] - sensor.known_offset(interval.inputs)
            observation = type(observation)(name, value, *observation[2:])
            if sensor.is_ideal:
                observation = sensor.simplified(observation, {}, {}, interval.inputs, None)
        if gyro := self._filter.gyros.get(name):
            observation = observation._replace(noise=gyro.angle_walk / self._periods[name])
            error = observation.rate - interval.trends[name].held
            self._gyro_errors[name] = np.nan_to_num(error)
        return observation

    def _true_observation(self, sample: Measurement, believed: Any) -> Any:
        """With the same rows as the filter's observation."""
        name = sample.source
        observation = self._true.sensors[name].observe(sample, self._filter.surroundings)
        if gyro := self._true.gyros.get(name):
            return observation._replace(noise=gyro.angle_walk / self._periods[name])
        if isinstance(observation, CellObservation):
            return observation._replace(currents=observation.currents[0])
        if isinstance(observation, VectorObservation):
            return observation._replace(has_length=getattr(believed, "has_length", np.False_))
        return observation

    def _last_vectors(self, observations: dict[str, Any]) -> dict[str, LastVector]:
        vectors = {name: last._replace(moved=0.0) for name, last in self._vectors.items()}
        for name, new in observations.items():
            if isinstance(new, Direction | VectorObservation) and np.isfinite(new[1]).all():
                old: Any = vectors[name].observation if name in vectors else new
                vectors[name] = LastVector(new, length(unit(new.reference) - unit(old.reference)))
        self._vectors = vectors
        return vectors
