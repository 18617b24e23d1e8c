"""A batch equals its single runs, whichever numbers differ between them."""

import numpy as np
import pytest
from folders import SAMPLES

from attitude_estimation import Estimator
from attitude_estimation.schema import Document, stack
from attitude_estimation.support.shipped import shipped_files
from attitude_sim.run.flight import fly
from attitude_sim.scenario.file import read_scenario
from attitude_sim.scenario.loading import SCENARIOS, load_scenario

SEEDS = [1, 2, 3]  # as many as there are axes, where a mix-up of the two raises no error
SHARED = {"format", "duration", "step", "integration_step", "rate_hz", "latency", "particles"}
SHARED |= {"requirements", "share", "seed", "spike", "full_duration"}
SHARED |= {"wheel", "duty_cycle", "time_constant"}
BUSY_WORLD = str(SAMPLES / "busy_world.yaml")
EARLY_FAULTS = [
    "faults.a={kind: bias_step, sensor: gyro, start: 2, duration: 3, size: [1e-3, 0, 0]}",
    "faults.b={kind: stuck, sensor: mag, start: 4, duration: 2}",
    "faults.c={kind: wild_values, sensor: sun_up, start: 0, factor: 10}",
    "start.rate_deg=[0.1, 0.1, 0.1]",
    *(
        f"controller.modes.{a}.switch_to.{b}.lasting=1"
        for a, b in [("detumble", "acquire"), ("acquire", "slew")]
    ),
    "controller.modes.acquire.switch_to.slew.sigma_below_deg=1000",
    "controller.modes.slew.switch_to.nadir={error_below_deg: 1000, lasting: 1}",
]


def scaled(data, factor, key=""):
    if isinstance(data, dict):
        kept = SHARED - {"duration"} if "sensor" in data else SHARED
        return {k: v if k in kept else scaled(v, factor, k) for k, v in data.items()}
    if isinstance(data, list):
        return [scaled(item, factor, key) for item in data]
    return data * factor if type(data) in (int, float) else data


def last_tick(scenario, seeds):
    settings, runs = scenario.settings, None if isinstance(seeds, int) else len(seeds)
    names = settings.filter_names
    estimators = {name: Estimator(settings, name, runs=runs, in_order=True) for name in names}
    *_, last = fly(scenario, seeds, estimators)
    return np.stack([last.state.attitude, *(e.attitude for e in last.estimates.values())], -2)


@pytest.mark.parametrize("name", [*shipped_files(SCENARIOS), BUSY_WORLD])
def test_a_batch_of_different_runs_equals_them_flown_alone(name):
    changes = EARLY_FAULTS if name == "cubesat_mission" else []
    duration = (40 if name == BUSY_WORLD else 12) * load_scenario(name).step
    data = load_scenario(name, duration=duration, assignments=changes).document.data
    data = data | {"dispersions": {}}
    runs = [read_scenario(Document(scaled(data, 1 + 0.002 * (seed - 2)))) for seed in SEEDS]
    alone = [last_tick(run, seed) for run, seed in zip(runs, SEEDS, strict=True)]
    assert np.isfinite(alone).all()
    np.testing.assert_allclose(last_tick(stack(runs), SEEDS), alone, atol=1e-9)
