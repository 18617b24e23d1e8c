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
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, diagonal_matrix
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.measurements import Measurement
from attitude_estimation.sensors.blocks import BIAS, error_name
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.observations import (
    CellObservation,
    Direction,
    VectorObservation,
)
from attitude_estimation.sensors.three_axis import ThreeAxisSensor
from attitude_sim.budget.covariance import ENSEMBLE, Cases, Errors, Prediction, Update
from attitude_sim.budget.sources import (
    DYNAMICS,
    NOISE,
    START,
    Flawless,
    fixed_errors,
    source_of,
    sources_of,
    true_sensor,
    unmodelled,
)
from attitude_sim.run.emulator import Emulator
from attitude_sim.run.flight import Tick
from attitude_sim.scenario.file import Scenario


class LinearModel:
    """The error's states are the filter's, and then the true errors that it has no like block for.

    What is known outright is no state but a forcing: a fixed error, or whatever a flawless sensor
    or the true motion does that the filter's equations do not foresee.
    """

    def __init__(self, scenario: Scenario, method: KalmanFilter) -> None:
        self._scenario, self._filter, self._believed = scenario, method, method.motion
        sensors = {name: true_sensor(scenario, name) for name in method.sensors}
        options = dataclasses.replace(method.options, estimate=(*method.options.estimate, BIAS))
        self._true = true = choose_motion(
            options, scenario.settings, sensors, method.surroundings, with_errors=True
        )
        self.sources = sources_of(scenario, self._believed, true)
        considered = [self._believed.size + index for index in self._believed.considered]
        self.cases = Cases([source.name for source in self.sources], considered)
        self._periods = {name: scenario.period_of(scenario.sensors[name]) for name in sensors}
        self._lay_out()
        self._retuned_walks = self._retuning("walk")
        self._retuned_noise = {name: self._noise_retuning(name) for name in sensors}
        flawless: Any = {name: Flawless(scenario.sensors[name]) for name in sensors}
        ideal = dataclasses.replace(scenario, sensors=flawless)
        surroundings = scenario.both_surroundings()
        skies = [scenario.seed + n for n in range(ENSEMBLE)]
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

    def _lay_out(self) -> None:
        believed, true = self._believed, self._true
        self._size = believed.size
        self._blocks: list[tuple[str, slice, slice]] = []  # its source, true states and ours
        self._priors: list[Array] = []
        self._fixed: dict[str, dict[str, Array]] = {}  # by sensor and source, as true states
        for name, sensor in true.sensors.items():
            self._fixed[name], fixed = {}, fixed_errors(self._scenario.sensors[name])
            for kind, rows in true.error_slices[name].items():
                block, source = error_name(name, kind), source_of(name, sensor, kind)
                own, theirs = believed.blocks.get(block), _after_attitude(rows)
                if own and np.array_equal(own.decay, true.blocks[block].decay):
                    ours = _after_attitude(believed.slices[block])
                else:
                    ours = slice(self._size, self._size + rows.stop - rows.start)
                self._size = max(self._size, ours.stop)
                self._blocks.append((source, theirs, ours))
                self._priors.append(true.blocks[block].covariance)
                if kind in fixed:
                    states = self._fixed[name].setdefault(source, np.zeros((true.size, 1)))
                    states[theirs, 0] = fixed[kind]
        # By gyro: the half of its last sample's noise that the trapezoid rule has yet to add.
        self._pending: dict[str, slice] = {}
        for name in believed.gyros if believed.gyro_driven else ():
            if _are_equal(self._periods[name], self._scenario.step):
                self._pending[name], self._size = slice(self._size, self._size + 3), self._size + 3
        errors = (rows.start for each in believed.error_slices.values() for rows in each.values())
        self._moving = 3 + min(errors, default=believed.size - 3)  # the attitude, rate and so on
        self._further = [(a, b) for _, a, b in self._blocks if b.start >= believed.size]

    def _retuning(self, part: str) -> Array:
        """By filter, the factors on a covariance of its states: the blocks' `covariance` or `walk`.

        It follows a halved source only where it was told the true size.
        """
        believed, true = self._believed, self._true
        factors = np.ones((len(self.sources) + 1, believed.size))
        for name in believed.blocks.keys() & true.blocks.keys():
            if _are_equal(*(getattr(each.blocks[name], part) for each in (believed, true))):
                factors[:, _after_attitude(believed.slices[name])] = self.cases.tuning(name)[..., 0]
        return factors[:, :, None] * factors[:, None, :]

    def _noise_retuning(self, sensor_name: str) -> Array:
        """By filter, the share by which the variance of that sensor's noise changes."""
        sizes = (
            getattr(sensor, "noise_density", getattr(sensor, "sigma", 0))
            for sensor in (self._believed.sensors[sensor_name], self._true.sensors[sensor_name])
        )
        return (self.cases.tuning(error_name(sensor_name, NOISE)) ** 2 - 1) * _are_equal(*sizes)

    def _padded(self, matrix: Array, rows: slice | None = None) -> Array:
        """A square matrix of some states, as one of them all."""
        whole, rows = np.zeros((self._size, self._size)), rows or slice(len(matrix))
        whole[rows, rows] = matrix
        return whole

    def _column(self, leading: Array) -> Array:
        column = np.zeros((self._size, 1))
        column[: len(leading), 0] = leading.ravel()
        return column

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

    def step(
        self, errors: Errors | None, tick: Tick
    ) -> tuple[Errors, Prediction | None, list[Update]]:
        """Take each tick in turn, with no sample late. Also gives the equations, to repeat them."""
        believed, true = (self._interval(each, tick) for each in (self._believed, self._true))
        samples = dict(self._samples(tick))
        observations = {name: self._observed(each, believed) for name, each in samples.items()}
        believed = believed._replace(vectors=self._last_vectors(observations))
        prediction, updates = None, []
        if errors is None or self._last is None:
            errors = self._first(tick)
        else:
            prediction = self._prediction(self._last, tick, believed, true)
            errors = self.cases.predicted(errors, prediction)
            belief = Belief(
                tick.state.attitude, self._states(self._believed, tick), errors.believed
            )
            widened = with_curvature_noise(self._believed, belief, believed).covariance
            noise = prediction.believed_noise + (widened - errors.believed)
            errors, prediction = (
                errors._replace(believed=widened),
                prediction._replace(believed_noise=noise),
            )
        driving = next(iter(self._filter.gyros)) if self._filter.gyro_driven else None
        for name in sorted(observations, key=lambda name: name not in self._filter.gyros):
            if name != driving:
                pair = observations[name], self._truly_observed(samples[name], observations[name])
                if update := self._update(tick, errors.believed[0], pair, (believed, true)):
                    errors = self.cases.updated(errors, update)
                    updates.append(update)
        self._last = tick
        return errors, prediction, updates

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

    def _first(self, tick: Tick) -> Errors:
        motion, (guess, covariance) = self._believed, self._filter.first_guess(0)
        believed = first_belief(motion, guess, covariance, ()).covariance * self._retuning(
            "covariance"
        )
        miss = (self._states(motion, tick) - motion.first_states)[: self._moving - 3]
        is_guessed = self._scenario.settings.initial.attitude is not None
        miss = np.concatenate([minus(tick.state.attitude, guess) * is_guessed, miss])
        covariances = {START: self._padded(covariance * (not is_guessed))}
        for (source, _, ours), prior in zip(self._blocks, self._priors, strict=True):
            covariances[source] = covariances.get(source, 0) + self._padded(prior, ours)
        return self.cases.first(believed, covariances, {START: self._column(miss)})

    def _prediction(self, last: Tick, tick: Tick, believed: Interval, true: Interval) -> Prediction:
        motion, moving, start = self._believed, self._moving, last.state.attitude
        attitude, states, own = motion.linearise(start, self._states(motion, last), believed)
        truly = self._true.linearise(start, self._states(self._true, last), true)[2]
        transition = self._padded(own)
        for theirs, ours in self._further:
            transition[:moving, ours] = truly[:moving, theirs]
            transition[ours, ours] = truly[theirs, theirs]

        noise, walks = {}, self._true.noise(true)
        for source, theirs, ours in self._blocks:
            if (walk := walks[theirs, theirs]).any():
                effect = np.eye(self._size)[:, ours]
                effect[:moving] = truly[:moving, theirs] / 2  # spread evenly over the step
                noise[source] = effect @ walk @ effect.T
                noise[source][:moving, :moving] *= 4 / 3
        believed_noise = motion.noise(believed) * self._retuned_walks
        forcing = {}
        if not motion.gyro_driven:
            miss = (self._states(motion, tick) - states)[: moving - 3]
            forcing[DYNAMICS] = self._column(np.r_[minus(tick.state.attitude, attitude), miss])
            return Prediction(transition, believed_noise, noise, forcing)

        for number, (name, gyro) in enumerate(motion.gyros.items()):
            source, bias = error_name(name, NOISE), _after_attitude(motion.error_slices[name][BIAS])
            effect = np.eye(self._size, 3)
            if pending := self._pending.get(name):
                transition[:3, pending] = effect[pending] = EYE
                effect /= 2
            noise[source] = effect @ _angle_noise(self._true, true, number) @ effect.T
            believed_noise[:, :3, :3] += self._retuned_noise[name] * _angle_noise(
                motion, believed, number
            )
            offset = np.linalg.solve(gyro.offset_to_body, self._misreadings[name])
            forcing[unmodelled(name, gyro)] = self._column(own[:3, bias] @ offset)
            for source, fixed in self._fixed[name].items():
                forcing[source] = self._column(truly[:3] @ fixed)
        if (kicks := self._scenario.disturbances.attitude_walk) is not None:
            noise[DYNAMICS] = self._padded(diagonal_matrix(kicks**2 * believed.seconds))
        return Prediction(transition, believed_noise, noise, forcing)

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
        jacobian = np.zeros((len(own.jacobian), self._size))
        jacobian[:, : self._believed.size] = own.jacobian
        for theirs, ours in self._further:
            jacobian[:, ours] = truly.jacobian[:, theirs]
        forcing = {source: truly.jacobian @ fixed for source, fixed in self._fixed[name].items()}
        forcing[unmodelled(name, self._true.sensors[name])] = np.atleast_2d(own.residual).T
        source = error_name(name, NOISE)
        believed_noise = own.noise + self._retuned_noise[name] * supposed
        return Update(jacobian, believed_noise, {source: noise}, forcing, self._delays[name])


def _are_equal(first: Any, second: Any) -> bool:
    return np.allclose(first, second, rtol=1e-9, atol=0)


def _after_attitude(rows: slice) -> slice:
    return slice(rows.start + 3, rows.stop + 3)


def _angle_noise(motion: Motion, interval: Interval, number: int) -> Array:
    """What one of the driving gyros adds to the attitude's covariance, by its weight among them."""
    if len(interval.gyros) == 1:
        return interval.gyros[0].angle_covariance
    drives = list(interval.gyros)
    drives[number] = drives[number]._replace(angle_covariance=0 * EYE)
    return (motion.noise(interval) - motion.noise(interval._replace(gyros=tuple(drives))))[:3, :3]
