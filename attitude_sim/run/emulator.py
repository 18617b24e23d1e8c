"""Runs one sensor's model through a flight: its schedule, its noise and its faults."""

import math
from typing import Any

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.kernels.arrays import ZERO, Array, as_column, choose, everywhere
from attitude_estimation.kernels.rotations import compose, to_body, to_reference
from attitude_estimation.measurements import Measurement
from attitude_sim.scenario.file import Scenario
from attitude_sim.world.randomness import Noise, Seeds
from attitude_sim.world.sensors.base import Scene
from attitude_sim.world.truth import State


class Schedule:
    """When a sensor samples: on the first tick of each of its periods."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        model, self._step_ns = scenario.sensors[name], scenario.step_ns
        self.period = scenario.period_of(model)
        self.delay_ns = math.ceil(to_ns(model.latency) / self._step_ns) * self._step_ns

    def samples_at(self, stamp_ns: int) -> bool:
        now, before = (
            (stamp + 1) // (self.period * NS) for stamp in (stamp_ns, stamp_ns - self._step_ns)
        )
        return stamp_ns >= 0 and now > before

    def delivers_at(self, stamp_ns: int) -> bool:
        return self.samples_at(stamp_ns - self.delay_ns)


class Emulator:
    def __init__(
        self,
        scenario: Scenario,
        name: str,
        seeds: Seeds,
        surroundings: tuple[Surroundings | None, Surroundings | None],
    ) -> None:
        """`surroundings` are from `Scenario.both_surroundings`."""
        self.name, self.schedule = name, Schedule(scenario, name)
        self.true_bias = ZERO  # in body axes, at the last sample
        self._model = model = scenario.sensors[name]
        self._sample_type = scenario.settings.sensors[name].sample_type
        self._surroundings, self._noise = surroundings, Noise(seeds, name)
        self._faults = {key: f for key, f in scenario.faults.items() if f.sensor == name}
        self._sigma = model.noise_sigma(self.schedule.period)
        turns = [turn for turn in (model.mounting, model.misalignment) if turn is not None]
        self._mounting = compose(*turns) if len(turns) == 2 else next(iter(turns), None)
        self._bias: Array | None = None
        self._previous: Array | None = None

    def sample(self, state: State) -> Measurement | None:
        """Give it every tick in turn. Where it is due but blind, the sample is NaN."""
        if not self.schedule.samples_at(state.stamp_ns):
            return None
        model, scene = self._model, self._scene(state)
        faults = {key: (f, f.active(scene.seconds)) for key, f in self._faults.items()}
        noise = self._sigma * self._noise.draw("noise", model.noise_law)
        self._bias = bias = model.next_bias(self._bias, self.schedule.period, self._noise)
        for key, (fault, active) in faults.items():
            noise = choose(active, fault.on_noise(noise, self._noise.draw(f"fault/{key}")), noise)
            bias = np.where(as_column(active), fault.on_bias(bias), bias)
        self.true_bias = bias if model.mounting is None else to_reference(model.mounting, bias)
        value, *reference = model.read(scene, bias + noise)
        if not everywhere(sees := model.sees(scene)):
            value = np.where(as_column(sees), value, np.nan)
        previous = value if self._previous is None else self._previous
        for fault, active in faults.values():
            value = choose(active, fault.on_output(value, previous), value)
        self._previous = value
        return self._sample_type(state.stamp_ns, self.name, value, *reference)

    def _scene(self, state: State) -> Scene:
        stamp_ns, attitude, rate, _ = state
        if self._mounting is not None:
            attitude, rate = compose(attitude, self._mounting), to_body(self._mounting, rate)
        places: list[Any] = [around and around.at(stamp_ns) for around in self._surroundings]
        return Scene(stamp_ns / NS, attitude, rate, places[0], places[1], self._noise)
