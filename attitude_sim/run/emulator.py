"""Runs one sensor's model through a flight: its schedule, noise, errors and faults."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from attitude_estimation.environment.surroundings import Place, Surroundings
from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.kernels.arrays import (
    ZERO,
    Array,
    PerRun,
    anywhere,
    as_column,
    choose,
    everywhere,
)
from attitude_estimation.kernels.rotations import compose, plus, to_body, to_reference
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.logs.native import true_error_columns
from attitude_estimation.measurements import DIPOLE, Input, Measurement
from attitude_estimation.sensors.blocks import (
    BIAS,
    TIME_OFFSET,
    coupling_to,
    error_name,
)
from attitude_sim.scenario.file import Scenario
from attitude_sim.world.albedo import CloudyEarth
from attitude_sim.world.faults import SensorFault
from attitude_sim.world.randomness import NoiseStreams, Seeds
from attitude_sim.world.sensors.base import Scene, SensorModel
from attitude_sim.world.truth import State

_COILS = coupling_to(DIPOLE)
_FRAME = slice(15, 19)  # of the row of a `Place`


class Schedule:
    """When a sensor samples: on the first tick of each of its periods."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        model, self._step_ns = scenario.sensors[name], scenario.step_ns
        self.period = scenario.period_of(model)
        self.delay_ns = math.ceil(to_ns(model.latency) / self._step_ns) * self._step_ns

    def samples_at(self, stamp_ns: int) -> bool:
        period_ns = self.period * NS
        now, before = (stamp_ns + 1) // period_ns, (stamp_ns + 1 - self._step_ns) // period_ns
        return stamp_ns >= 0 and now > before

    def delivers_at(self, stamp_ns: int) -> bool:
        return self.samples_at(stamp_ns - self.delay_ns)


class Emulator:
    """One sensor through one run or a batch."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        seeds: Seeds,
        surroundings: tuple[Surroundings | None, Surroundings | None],
    ) -> None:
        """`surroundings` are from `Scenario.both_surroundings`."""
        self.name, self.schedule = name, Schedule(scenario, name)
        self._model = model = scenario.sensors[name]
        self._sample_type = scenario.settings.sensors[name].sample_type
        self._surroundings, self._noise = surroundings, NoiseStreams(seeds, name)
        self._faults = {
            key: fault
            for key, fault in scenario.faults.items()
            if isinstance(fault, SensorFault) and fault.sensor == name
        }
        self._sigma = model.noise_sigma(self.schedule.period) + np.zeros(model.error_width)
        self._is_noisy, self._width = self._sigma.any(), model.error_width
        self._mounting = _true_mounting(model)
        self._bias: Array | None = None
        self._faulty_bias = np.zeros(model.error_width)
        self._previous: Array | None = None
        self._state: State | None = None
        self._earth = CloudyEarth(seeds, scenario.epoch)
        self._sky, self._dipole = scenario.sky(), ZERO
        self._coils = scenario.coils if DIPOLE in model.coupled_inputs else None
        drawn = {
            block: sigma * self._noise.draw(f"error/{block}", width=sigma.shape[-1])
            for block, sigma in model.error_sigmas().items()
        }
        errors = model.with_fixed_couplings(drawn)
        self._errors = model.prepared(errors)
        self._true_errors = self._as_estimated(scenario, errors)
        self._bias_name = error_name(name, BIAS)

    def _as_estimated(self, scenario: Scenario, errors: dict[str, Array]) -> dict[str, Array]:
        """The errors that the estimator's settings declare, whether the sensor has them or not."""
        errors, sensors = self._model.as_estimated(errors), scenario.settings.sensors
        if self._coils:
            errors = errors | {_COILS: errors[_COILS] * self._coils.share_at_sample}
        logged = true_error_columns(sensors)
        return {
            name: errors.get(block, np.zeros(len(logged[name])))
            for block in sensors[self.name].error_blocks
            if (name := error_name(self.name, block)) in logged
        }

    @property
    def true_bias(self) -> Array:
        """Of a gyro, in body axes, at the last sample."""
        mounting, bias = self._model.mounting, self._faulty_bias
        return bias if mounting is None else to_reference(mounting, bias)

    @property
    def true_errors(self) -> dict[str, Array]:
        """By error name, in the sensor's axes, at the last sample."""
        errors, bias = self._true_errors, self._bias_name
        return errors | {bias: self._faulty_bias} if bias in errors else errors

    def sample(self, state: State, inputs: Iterable[Input] = ()) -> Measurement | None:
        """Give it every tick in turn, with the inputs of the one before. A blind sample is NaN."""
        before, self._state = self._state, state
        sensed = self._sensed_inputs(inputs) if self._model.coupled_inputs else None
        if not self.schedule.samples_at(state.stamp_ns):
            return None
        model, scene = self._model, self._scene(state, before)
        faults = {key: (f, f.active(state.stamp_ns / NS)) for key, f in self._faults.items()}
        noise = self._sigma
        if self._is_noisy:
            noise = noise * self._noise.draw("noise", model.noise_law, self._width)
        self._bias = bias = model.next_bias(self._bias, self.schedule.period, self._noise)
        for key, (fault, active) in faults.items():
            noise = choose(active, fault.on_noise(noise, self._noise.draw(f"fault/{key}")), noise)
            bias = np.where(as_column(active), fault.on_bias(bias), bias)
        self._faulty_bias = bias
        if sensed is not None:
            bias = bias + model.coupled_offset(self._errors, sensed)
        value, *reference = model.read(scene, bias + noise)
        if not everywhere(sees := model.sees(scene)):
            value = np.where(as_column(sees), value, np.nan) if anywhere(sees) else value * np.nan
        previous = value if self._previous is None else self._previous
        for fault, active in faults.values():
            value = choose(active, fault.on_output(value, previous), value)
        self._previous = value
        return self._sample_type(state.stamp_ns, self.name, value, *reference)

    def _sensed_inputs(self, inputs: Iterable[Input]) -> dict[str, Array]:
        """The inputs, with what is left of the dipole by the end of their tick."""
        sensed = {}
        for stamp_ns, source, value in inputs:
            sensed[source] = value
            if source == DIPOLE and self._coils:
                of_last, of_mean = self._coils.decay_factors(stamp_ns)
                sensed[source] = self._dipole = of_last * self._dipole + of_mean * value
        return sensed

    def _scene(self, state: State, before: State | None) -> Scene:
        stamp_ns, attitude, rate, _ = state
        seconds: PerRun = stamp_ns / NS
        true, known = self._surroundings
        places: list[Any] = [true and true.at(stamp_ns), known and known.at(stamp_ns)]
        if (lead := self._errors.get(TIME_OFFSET)) is not None:
            change = 0.0  # of the rate, at the last tick's acceleration
            if before is not None:
                change = (rate - before.rate) * lead * (NS / (stamp_ns - before.stamp_ns))
            attitude, rate = plus(attitude, (rate + change / 2) * lead), rate + change
            seconds = seconds + lead[..., 0]
            places = [around and _later(around, stamp_ns, lead) for around in self._surroundings]
        if self._mounting is not None:
            attitude, rate = compose(attitude, self._mounting), to_body(self._mounting, rate)
        rest = self._noise, self._earth, self._errors, self._sky, stamp_ns
        return Scene(seconds, attitude, rate, places[0], places[1], *rest)


def _true_mounting(model: SensorModel) -> Array | None:
    if model.mounting is None or model.misalignment is None:
        return model.misalignment if model.mounting is None else model.mounting
    return compose(model.mounting, model.misalignment)


def _later(surroundings: Surroundings, stamp_ns: int, lead: Array) -> Place:
    """So many seconds after the stamp, which differ between runs: by a parabola in time."""
    before, now, after = (surroundings.at(stamp_ns + n * NS).row.copy() for n in (-1, 0, 1))
    for row in (before, after):  # the orbit frame's quaternion may change its sign
        row[..., _FRAME] *= as_column(np.sign(dot(row[..., _FRAME], now[..., _FRAME])))
    return Place(now + lead * ((after - before) / 2 + lead * ((after + before) / 2 - now)))
