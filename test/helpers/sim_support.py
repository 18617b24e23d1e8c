"""Small scenarios for the simulator's tests."""

import numpy as np

from attitude_estimation.schema import Document
from attitude_estimation.schema.document import merged, plain
from attitude_sim.run.emulator import Emulator
from attitude_sim.run.flight import fly
from attitude_sim.scenario.file import read_scenario
from attitude_sim.world.truth import Body

BASE = {
    "duration": 10,
    "orbit": {"altitude": 500e3, "inclination_deg": 50},
    "spacecraft": {"inertia": [[12, -0.6, 0.3], [-0.6, 9, 0.8], [0.3, 0.8, 5]]},
    "start": {"attitude": [0.3, -0.5, 1.0], "rate": [0.02, -0.03, 0.05]},
    "sensors": {"star": {"kind": "star_tracker", "sigma": 1e-4}},
}


def scenario_with(**changes):
    return read_scenario(Document(merged(BASE, plain(changes))))


def states_of(scenario, seeds=1, **commands):
    body = Body(scenario, seeds)
    for _ in scenario.stamps_ns:
        yield body.state
        body.advance(**{name: np.array(value, float) for name, value in commands.items()})


def sampled(scenario, name, seeds=1):
    """Each sample of one sensor, with the true state at its stamp."""
    runs = () if isinstance(seeds, int) else (len(seeds),)
    emulator = Emulator(scenario, name, seeds, scenario.both_surroundings(runs))
    pairs = ((emulator.sample(state), state) for state in states_of(scenario, seeds))
    return [(sample, state) for sample, state in pairs if sample]


def flown(scenario, seeds=1):
    """Its ticks, with no filter."""
    return list(fly(scenario, seeds, {}))


def values_of(pairs):
    return np.array([sample.value for sample, _ in pairs])
