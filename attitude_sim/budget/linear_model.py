"""The filter and the truth, linearised about each tick of a flight by the core's own equations."""

import dataclasses
from typing import Any

import numpy as np

from attitude_estimation.core.belief import Belief, first_belief
from attitude_estimation.core.curvature import with_curvature_noise
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.motion import choose_motion
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.core.update import Rows, linearise
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import EYE, Array, as_column, diagonal_matrix
from attitude_estimation.kernels.covariance import add_to_attitude
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import outer
from attitude_estimation.sensors.blocks import BIAS, error_name
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.observations import (
    CellObservation,
)
from attitude_sim.budget.covariance import Cases, Errors, Noises, Prediction, Update
from attitude_sim.budget.layout import Layout, rows_of
from attitude_sim.budget.nominal import CLOUD_MAPS, NominalMeasurements, NominalStep
from attitude_sim.budget.sources import (
    DYNAMICS,
    NOISE,
    START,
    sources_of,
    true_sensor,
    unmodelled,
)
from attitude_sim.run.flight import Tick
from attitude_sim.scenario.file import Scenario


class LinearModel:
    """Random errors are states or noises. Deterministic ones are forcing terms.

    Those are the fixed errors, and whatever an error-free sensor or the true motion does that the
    filter's equations do not predict.
    """

    def __init__(self, scenario: Scenario, method: KalmanFilter) -> None:
        self._scenario, self._filter, self._believed = scenario, method, method.motion
        sensors = {name: true_sensor(scenario, name) for name in method.sensors}
        options = dataclasses.replace(method.options, estimate=(*method.options.estimate, BIAS))
        self._true = true = choose_motion(
            options, scenario.settings, sensors, method.surroundings, with_errors=True
        )
        self.sources = sources_of(scenario, self._believed, true)
        self._layout = Layout(scenario, self._believed, true)
        # The filter is retuned to a halved source only if its settings have the true size.
        self._tunable_priors, self._tunable_walks = map(self._told_blocks, ("covariance", "walk"))
        self._tunable_noises = [name for name in sensors if self._is_told_the_noise(name)]
        self.cases = self._cases()
        self._nominal = NominalMeasurements(scenario, method, true)
        self.longest_delay = max(self._nominal.delay_ticks.values())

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
        model_errors = (unmodelled(*each) for each in sensors.items())
        return Cases(
            [source.name for source in self.sources],
            random={
                START,
                DYNAMICS,
                *noises.values(),
                *(block.source for block in self._layout.blocks),
            },
            forced={START, DYNAMICS, *model_errors}.union(*self._layout.fixed.values()),
            tunable={
                *self._tunable_priors,
                *self._tunable_walks,
                *map(noises.__getitem__, self._tunable_noises),
            },
            considered=[believed.size + index for index in believed.considered],
        )

    def step(self, errors: Errors, tick: Tick) -> tuple[Prediction | None, list[Update]]:
        """Take `errors` through the next tick in place, as if no sample were late.

        Returns the equations that it applied.
        """
        nominal, prediction, updates = self._nominal.step(tick), None, []
        if nominal.last is not None:
            prediction = self._prediction(nominal.last, nominal)
            self.cases.predict(errors, prediction)
            self._add_curvature_noise(errors, prediction, tick, nominal.intervals[0])
        for pair in nominal.observations.values():
            if update := self._update(tick, errors.believed[0], pair, nominal.intervals):
                self.cases.update(errors, update)
                updates.append(update)
        return prediction, updates

    def _add_curvature_noise(
        self, errors: Errors, prediction: Prediction, tick: Tick, interval: Interval
    ) -> None:
        """What the filter adds while its covariance is large. It is the same in every case."""
        motion, covariance = self._believed, errors.believed[0]
        belief = Belief(tick.state.attitude, _true_states(motion, tick), covariance)
        added = with_curvature_noise(motion, belief, interval).covariance - covariance
        rows = np.flatnonzero(added.diagonal())
        errors.believed[:, rows[:, None], rows] += added[rows[:, None], rows]
        prediction.noises.believed[:] += added

    def first_errors(self, tick: Tick) -> Errors:
        """At the first tick, before its samples."""
        motion, (guess, covariance) = self._believed, self._filter.first_guess(0)
        factors = np.ones((len(self.cases.tuning[START]), motion.size))
        for source, rows in self._tunable_priors.items():
            factors[:, rows] = as_column(self.cases.tuning[source])
        believed = first_belief(motion, guess, covariance, ()).covariance * outer(factors, factors)
        error = (_true_states(motion, tick) - motion.first_states)[: self._layout.moving - 3]
        is_guessed = self._scenario.settings.initial.attitude is not None
        error = np.concatenate([minus(tick.state.attitude, guess) * is_guessed, error])
        covariances = {START: self._layout.padded(covariance * (not is_guessed))}
        for source, prior, _, rows in self._layout.blocks:
            covariances[source] = covariances.get(source, 0) + self._layout.padded(prior, rows)
        members = (
            CLOUD_MAPS if any(isinstance(s, CoarseSun) for s in motion.sensors.values()) else 1
        )
        return self.cases.first(believed, covariances, {START: self._layout.column(error)}, members)

    def _prediction(self, last: Tick, nominal: NominalStep) -> Prediction:
        tick, (believed, true) = nominal.tick, nominal.intervals
        motion, moving, start = self._believed, self._layout.moving, last.state.attitude
        attitude, states, own = motion.linearise(start, _true_states(motion, last), believed)
        actual = self._true.linearise(start, _true_states(self._true, last), true)[2]
        transition = self._layout.padded(own)
        for _, _, true_rows, rows in self._layout.further:
            transition[:moving, rows] = actual[:moving, true_rows]
            transition[rows, rows] = actual[true_rows, true_rows]
        for pending in self._layout.pending.values():
            transition[:3, pending] = EYE

        assumed = motion.noise(believed).copy()
        noises = Noises(assumed, self._parts_of(assumed), self._true_walks(actual, true), {})
        if motion.gyro_driven:
            self._add_gyros(noises, (own, actual), nominal)
        else:
            error = (_true_states(motion, tick) - states)[: moving - 3]
            error = np.concatenate([minus(tick.state.attitude, attitude), error])
            noises.forcing[DYNAMICS] = self._layout.column(error)
        return Prediction(transition, noises)

    def _parts_of(self, assumed: Array) -> dict[str, Array]:
        """By source, what the tunable walks add to the filter's process noise."""
        parts = {}
        for source, rows in self._tunable_walks.items():
            parts[source] = part = np.zeros(assumed.shape)
            part[rows], part[:, rows] = assumed[rows], assumed[:, rows]
        return parts

    def _true_walks(self, transition: Array, interval: Interval) -> dict[str, Array]:
        noises, walks, moving = {}, self._true.noise(interval), self._layout.moving
        for source, _, true_rows, rows in self._layout.blocks:
            if (walk := walks[true_rows, true_rows]).any():
                effect = np.eye(self._layout.size)[:, rows]
                effect[:moving] = (
                    transition[:moving, true_rows] / 2
                )  # innovation_covariance evenly over the step
                noises[source] = effect @ walk @ effect.T
                noises[source][:moving, :moving] *= 4 / 3
        return noises

    def _add_gyros(
        self, noises: Noises, transitions: tuple[Array, Array], nominal: NominalStep
    ) -> None:
        """The errors of the gyros that drive the prediction, and the motion that they error."""
        motion, (own, actual), (believed, true) = self._believed, transitions, nominal.intervals
        for number, (name, gyro) in enumerate(motion.gyros.items()):
            source, effect = error_name(name, NOISE), np.eye(self._layout.size, 3)
            if pending := self._layout.pending.get(name):
                effect[pending] = EYE
                effect /= 2
            noises.true[source] = effect @ _angle_noise(self._true, true, number) @ effect.T
            if name in self._tunable_noises:
                assumed = _angle_noise(motion, believed, number)
                noises.tunable[source] = add_to_attitude(0 * motion.identity, assumed)
            by_bias = own[:3, rows_of(motion.error_slices[name][BIAS])]
            offset = np.linalg.solve(gyro.offset_to_body, nominal.gyro_errors[name])
            noises.forcing[unmodelled(name, gyro)] = self._layout.column(by_bias @ offset)
            for source, fixed in self._layout.fixed[name].items():
                noises.forcing[source] = self._layout.column(actual[:3] @ fixed)
        if (walk := self._scenario.disturbances.attitude_walk) is not None:
            noises.true[DYNAMICS] = self._layout.padded(diagonal_matrix(walk**2 * believed.seconds))

    def _rows(
        self, motion: Motion, observation: Any, tick: Tick, covariance: Array, interval: Interval
    ) -> Rows:
        belief = Belief(tick.state.attitude, _true_states(motion, tick), covariance)
        rows = linearise(motion, observation, belief, interval, self._filter.surroundings)
        jacobian, noise = (each[(0,) * (each.ndim - 2)] for each in rows[1:])  # first cloud map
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
        (observed, true_observed), (believed, true) = observations, intervals
        if not np.isfinite(observed[1]).all():
            return None
        name, certain = observed.source, 0 * self._true.identity
        own = self._rows(self._believed, observed, tick, covariance, believed)
        actual = self._rows(self._true, true_observed, tick, certain, true)
        # A filter's variance of a cell includes the Earth's light, which is a forcing here.
        of_cells = isinstance(observed, CellObservation)
        noise, assumed = (
            (true_observed.noise, observed.noise) if of_cells else (actual.noise, own.noise)
        )
        jacobian = np.zeros((len(own.jacobian), self._layout.size))
        jacobian[:, : self._believed.size] = own.jacobian
        for _, _, true_rows, rows in self._layout.further:
            jacobian[:, rows] = actual.jacobian[:, true_rows]
        forcing = {
            source: actual.jacobian @ fixed for source, fixed in self._layout.fixed[name].items()
        }
        forcing[unmodelled(name, self._true.sensors[name])] = np.atleast_2d(own.residual).T
        source = error_name(name, NOISE)
        tunable = {source: assumed} if name in self._tunable_noises else {}
        noises = Noises(own.noise, tunable, {source: noise}, forcing)
        return Update(jacobian, noises, self._nominal.delay_ticks[name])


def _true_states(motion: Motion, tick: Tick) -> Array:
    """Without sensor errors."""
    states = motion.first_states.copy()
    if not motion.gyro_driven:
        states[motion.slices["rate"]] = tick.state.rate
    return states


def _are_equal(first: Any, second: Any) -> bool:
    return np.allclose(first, second, rtol=1e-9, atol=0)


def _angle_noise(motion: Motion, interval: Interval, number: int) -> Array:
    """What one of the driving gyros adds to the attitude's covariance, by its weight among them."""
    if len(interval.gyros) == 1:
        return interval.gyros[0].angle_covariance
    drives = list(interval.gyros)
    drives[number] = drives[number]._replace(angle_covariance=0 * EYE)
    return (motion.noise(interval) - motion.noise(interval._replace(gyros=tuple(drives))))[:3, :3]
