"""The filter and the truth, linearised about each tick of a flight by the core's own equations."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from attitude_estimation.core.belief import Belief, first_belief
from attitude_estimation.core.curvature import with_curvature_noise
from attitude_estimation.core.interval import GyroDrive, GyroTrend, Interval, LastVector
from attitude_estimation.core.motion import choose_motion
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.core.update import Rows, linearise
from attitude_estimation.environment.time import NS
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_column, diagonal_matrix
from attitude_estimation.kernels.covariance import add_to_attitude
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length, outer, unit
from attitude_estimation.measurements import Measurement
from attitude_estimation.sensors.blocks import BIAS, error_name
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.observations import (
    CellObservation,
    Direction,
    VectorObservation,
)
from attitude_estimation.sensors.three_axis import ThreeAxisSensor
from attitude_sim.budget.covariance import Cases, Errors, Noises, Prediction, Update
from attitude_sim.budget.layout import Layout, rows_of
from attitude_sim.budget.sources import (
    DYNAMICS,
    NOISE,
    START,
    Flawless,
    sources_of,
    true_sensor,
    unmodelled,
)
from attitude_sim.run.emulator import Emulator
from attitude_sim.run.flight import Tick
from attitude_sim.scenario.file import Scenario

SKIES = 24  # of clouds, which no covariance describes


class LinearModel:
    """What is known outright is no state but a forcing.

    That is a fixed error, or whatever a flawless sensor or the true motion does that the filter's
    equations do not foresee.
    """

    def __init__(self, scenario: Scenario, method: KalmanFilter) -> None:
        self._scenario, self._filter, self._believed = scenario, method, method.motion
        sensors = {name: true_sensor(scenario, name) for name in method.sensors}
        options = dataclasses.replace(method.options, estimate=(*method.options.estimate, BIAS))
        self._true = true = choose_motion(
            options, scenario.settings, sensors, method.surroundings, with_errors=True
        )
        self.sources = sources_of(scenario, self._believed, true)
        self._periods = {name: scenario.period_of(scenario.sensors[name]) for name in sensors}
        self._layout = Layout(scenario, self._believed, true)
        # The filter follows a halved source only where it was told the true size.
        self._tunable_priors, self._tunable_walks = map(self._told_blocks, ("covariance", "walk"))
        self._tunable_noises = [name for name in sensors if self._is_told_the_noise(name)]
        self.cases = self._cases()
        flawless: Any = {name: Flawless(scenario.sensors[name]) for name in sensors}
        ideal = dataclasses.replace(scenario, sensors={**scenario.sensors, **flawless})
        surroundings = scenario.both_surroundings()
        skies = [scenario.seed + n for n in range(SKIES)]
        self._emulators = {
            name: Emulator(
                ideal, name, skies if isinstance(sensor, CoarseSun) else scenario.seed, surroundings
            )
            for name, sensor in sensors.items()
        }
        self._delays = {
            name: each.schedule.delay_ns // scenario.step_ns
            for name, each in self._emulators.items()
        }
        self.longest_delay = max(self._delays.values())
        self._last: Tick | None = None
        self._vectors: dict[str, LastVector] = {}
        self._misreadings = dict.fromkeys(method.gyros, ZERO)

    def _told_blocks(self, part: str) -> dict[str, slice]:
        believed, true = self._believed.blocks, self._true.blocks
        return {
            name: rows_of(self._believed.slices[name])
            for name in believed.keys()
            & {block.source for block in self._layout.blocks}
            & true.keys()
            if (size := getattr(true[name], part)).any()
            and _are_equal(getattr(believed[name], part), size)
        }

    def _is_told_the_noise(self, name: str) -> bool:
        sensors = self._believed.sensors[name], self._true.sensors[name]
        return _are_equal(*(getattr(s, "noise_density", getattr(s, "sigma", 0)) for s in sensors))

    def _cases(self) -> Cases:
        believed, sensors = self._believed, self._true.sensors
        noises = {name: error_name(name, NOISE) for name in sensors}
        unforeseen = (unmodelled(*each) for each in sensors.items())
        return Cases(
            [source.name for source in self.sources],
            random={
                START,
                DYNAMICS,
                *noises.values(),
                *(block.source for block in self._layout.blocks),
            },
            forced={START, DYNAMICS, *unforeseen}.union(*self._layout.fixed.values()),
            tunable={
                *self._tunable_priors,
                *self._tunable_walks,
                *map(noises.__getitem__, self._tunable_noises),
            },
            considered=[believed.size + index for index in believed.considered],
        )

    def _states(self, motion: Motion, tick: Tick) -> Array:
        states = motion.first_states.copy()
        if not motion.gyro_driven:
            states[motion.slices["rate"]] = tick.state.rate
        return states

    def _interval(self, motion: Motion, tick: Tick) -> Interval:
        """With the gyros reading just what this motion's sensors take the true rate for."""
        last, end_ns = self._last or tick, tick.state.stamp_ns
        seconds = (end_ns - last.state.stamp_ns) / NS
        inputs = {each.source: each.value for each in last.inputs} if self._last else {}
        drives, trends = [], {}
        for name, gyro in motion.gyros.items():
            start, end = (gyro.reading(each.state.rate, {}, inputs) for each in (last, tick))
            weighing = self._filter.gyros[name].angle_walk / self._periods[name]
            drives.append(GyroDrive(start, end, gyro.angle_walk * seconds, weighing))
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

    def step(self, errors: Errors, tick: Tick) -> tuple[Prediction | None, list[Update]]:
        """Take each tick in turn, in place and with no sample late. Returns its equations."""
        believed, true = (self._interval(each, tick) for each in (self._believed, self._true))
        samples = dict(self._samples(tick))
        observations = {name: self._observed(each, believed) for name, each in samples.items()}
        believed = believed._replace(vectors=self._last_vectors(observations))
        prediction, updates = None, []
        if self._last is not None:
            prediction = self._prediction(self._last, tick, believed, true)
            self.cases.predict(errors, prediction)
            self._widen(errors, prediction, tick, believed)
        driving = next(iter(self._filter.gyros)) if self._filter.gyro_driven else None
        for name in sorted(observations, key=lambda name: name not in self._filter.gyros):
            if name != driving:
                pair = observations[name], self._truly_observed(samples[name], observations[name])
                if update := self._update(tick, errors.believed[0], pair, (believed, true)):
                    self.cases.update(errors, update)
                    updates.append(update)
        self._last = tick
        return prediction, updates

    def _widen(
        self, errors: Errors, prediction: Prediction, tick: Tick, interval: Interval
    ) -> None:
        """By the noise that the filter adds while its errors are unsure, alike in all cases."""
        motion, covariance = self._believed, errors.believed[0]
        belief = Belief(tick.state.attitude, self._states(motion, tick), covariance)
        added = with_curvature_noise(motion, belief, interval).covariance - covariance
        rows = np.flatnonzero(added.diagonal())
        errors.believed[:, rows[:, None], rows] += added[rows[:, None], rows]
        prediction.noises.believed[:] += added

    def _samples(self, tick: Tick) -> Iterator[tuple[str, Measurement]]:
        """Flawless ones, of the sensors that gave a sample in the flight."""
        seen = {sample.source for sample in tick.samples if np.isfinite(sample.value).any()}
        for name, emulator in self._emulators.items():
            sample = emulator.sample(tick.state, self._last.inputs if self._last else ())
            if sample and name in seen:
                yield name, sample

    def _observed(self, sample: Measurement, interval: Interval) -> Any:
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
            misreading = observation.rate - interval.trends[name].held
            self._misreadings[name] = np.nan_to_num(misreading)
        return observation

    def _truly_observed(self, sample: Measurement, believed: Any) -> Any:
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

    def first_errors(self, tick: Tick) -> Errors:
        """At the first tick, before its samples."""
        motion, (guess, covariance) = self._believed, self._filter.first_guess(0)
        factors = np.ones((len(self.cases.tuning[START]), motion.size))
        for source, rows in self._tunable_priors.items():
            factors[:, rows] = as_column(self.cases.tuning[source])
        believed = first_belief(motion, guess, covariance, ()).covariance * outer(factors, factors)
        miss = (self._states(motion, tick) - motion.first_states)[: self._layout.moving - 3]
        is_guessed = self._scenario.settings.initial.attitude is not None
        miss = np.concatenate([minus(tick.state.attitude, guess) * is_guessed, miss])
        covariances = {START: self._layout.padded(covariance * (not is_guessed))}
        for source, prior, _, ours in self._layout.blocks:
            covariances[source] = covariances.get(source, 0) + self._layout.padded(prior, ours)
        members = SKIES if any(isinstance(s, CoarseSun) for s in motion.sensors.values()) else 1
        return self.cases.first(believed, covariances, {START: self._layout.column(miss)}, members)

    def _prediction(self, last: Tick, tick: Tick, believed: Interval, true: Interval) -> Prediction:
        motion, moving, start = self._believed, self._layout.moving, last.state.attitude
        attitude, states, own = motion.linearise(start, self._states(motion, last), believed)
        truly = self._true.linearise(start, self._states(self._true, last), true)[2]
        transition = self._layout.padded(own)
        for _, _, theirs, ours in self._layout.further:
            transition[:moving, ours] = truly[:moving, theirs]
            transition[ours, ours] = truly[theirs, theirs]
        for pending in self._layout.pending.values():
            transition[:3, pending] = EYE

        supposed = motion.noise(believed).copy()
        noises = Noises(supposed, self._parts_of(supposed), self._true_walks(truly, true), {})
        if motion.gyro_driven:
            self._add_gyros(noises, (own, truly), (believed, true))
        else:
            miss = (self._states(motion, tick) - states)[: moving - 3]
            miss = np.concatenate([minus(tick.state.attitude, attitude), miss])
            noises.forcing[DYNAMICS] = self._layout.column(miss)
        return Prediction(transition, noises)

    def _parts_of(self, supposed: Array) -> dict[str, Array]:
        """By source, what the tunable walks add to the filter's process noise."""
        parts = {}
        for source, rows in self._tunable_walks.items():
            parts[source] = part = np.zeros(supposed.shape)
            part[rows], part[:, rows] = supposed[rows], supposed[:, rows]
        return parts

    def _true_walks(self, transition: Array, interval: Interval) -> dict[str, Array]:
        noises, walks, moving = {}, self._true.noise(interval), self._layout.moving
        for source, _, theirs, ours in self._layout.blocks:
            if (walk := walks[theirs, theirs]).any():
                effect = np.eye(self._layout.size)[:, ours]
                effect[:moving] = transition[:moving, theirs] / 2  # spread evenly over the step
                noises[source] = effect @ walk @ effect.T
                noises[source][:moving, :moving] *= 4 / 3
        return noises

    def _add_gyros(
        self, noises: Noises, transitions: tuple[Array, Array], intervals: tuple[Interval, Interval]
    ) -> None:
        """What the driving gyros read amiss, and the motion that they do not see."""
        motion, (own, truly), (believed, true) = self._believed, transitions, intervals
        for number, (name, gyro) in enumerate(motion.gyros.items()):
            source, effect = error_name(name, NOISE), np.eye(self._layout.size, 3)
            if pending := self._layout.pending.get(name):
                effect[pending] = EYE
                effect /= 2
            noises.true[source] = effect @ _angle_noise(self._true, true, number) @ effect.T
            if name in self._tunable_noises:
                supposed = _angle_noise(motion, believed, number)
                noises.tunable[source] = add_to_attitude(0 * motion.identity, supposed)
            by_bias = own[:3, rows_of(motion.error_slices[name][BIAS])]
            offset = np.linalg.solve(gyro.offset_to_body, self._misreadings[name])
            noises.forcing[unmodelled(name, gyro)] = self._layout.column(by_bias @ offset)
            for source, fixed in self._layout.fixed[name].items():
                noises.forcing[source] = self._layout.column(truly[:3] @ fixed)
        if (kicks := self._scenario.disturbances.attitude_walk) is not None:
            noises.true[DYNAMICS] = self._layout.padded(
                diagonal_matrix(kicks**2 * believed.seconds)
            )

    def _rows(
        self, motion: Motion, observation: Any, tick: Tick, covariance: Array, interval: Interval
    ) -> Rows:
        belief = Belief(tick.state.attitude, self._states(motion, tick), covariance)
        rows = linearise(motion, observation, belief, interval, self._filter.surroundings)
        jacobian, noise = (each[(0,) * (each.ndim - 2)] for each in rows[1:])  # of the first sky
        whole = np.zeros((len(jacobian), motion.size))
        whole[:, : jacobian.shape[1]] = jacobian
        return Rows(rows.residual, whole, noise)

    def _update(
        self,
        tick: Tick,
        covariance: Array,
        observations: tuple[Any, Any],
        intervals: tuple[Interval, Interval],
    ) -> Update | None:
        (observed, truly_observed), (believed, true) = observations, intervals
        if not np.isfinite(observed[1]).all():
            return None
        name, certain = observed.source, 0 * self._true.identity
        own = self._rows(self._believed, observed, tick, covariance, believed)
        truly = self._rows(self._true, truly_observed, tick, certain, true)
        # A filter allows for more than a cell's noise; here the skies stand for the rest.
        of_cells = isinstance(observed, CellObservation)
        noise, supposed = (
            (truly_observed.noise, observed.noise) if of_cells else (truly.noise, own.noise)
        )
        jacobian = np.zeros((len(own.jacobian), self._layout.size))
        jacobian[:, : self._believed.size] = own.jacobian
        for _, _, theirs, ours in self._layout.further:
            jacobian[:, ours] = truly.jacobian[:, theirs]
        forcing = {
            source: truly.jacobian @ fixed for source, fixed in self._layout.fixed[name].items()
        }
        forcing[unmodelled(name, self._true.sensors[name])] = np.atleast_2d(own.residual).T
        source = error_name(name, NOISE)
        tunable = {source: supposed} if name in self._tunable_noises else {}
        noises = Noises(own.noise, tunable, {source: noise}, forcing)
        return Update(jacobian, noises, self._delays[name])


def _are_equal(first: Any, second: Any) -> bool:
    return np.allclose(first, second, rtol=1e-9, atol=0)


def _angle_noise(motion: Motion, interval: Interval, number: int) -> Array:
    """What one of the driving gyros adds to the attitude's covariance, by its weight among them."""
    if len(interval.gyros) == 1:
        return interval.gyros[0].angle_covariance
    drives = list(interval.gyros)
    drives[number] = drives[number]._replace(angle_covariance=0 * EYE)
    return (motion.noise(interval) - motion.noise(interval._replace(gyros=tuple(drives))))[:3, :3]
