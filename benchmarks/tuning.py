"""What `--tune` loses against the true noise settings, when each is wrong by 100 times either way.

    python benchmarks/tuning.py [--runs 10] [SCENARIO ...]

Each run flies a shipped scenario with its own seed. The exit status is 1 if one loses over 15%.
"""

import argparse
import sys
import time

import numpy as np

from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.tuning.parameters import parameters_of
from attitude_estimation.offline.tuning.tune import tune
from attitude_estimation.reporting.scoring import score
from attitude_estimation.settings import read_settings
from attitude_sim.run.flight_log import fly_once
from attitude_sim.scenario.loading import load_scenario

SECONDS = {"tumbling": 100, "optical_link": 600}


def error_ratio(name: str, seed: int) -> float:
    scenario = load_scenario(name, seed=seed, duration=SECONDS.get(name), filters=["mekf"])
    recording, right = fly_once(scenario)[0].recording(), scenario.settings
    random = np.random.default_rng(seed)
    wrong = scenario.settings_document.changed(
        {
            k.key: k.value_in(right) * random.choice([0.01, 100])
            for k in parameters_of(right, "mekf")
        }
    )
    tuned = read_settings(wrong.changed(tune(read_settings(wrong), recording).changes))
    errors = [score(replay(s, "mekf", recording), recording).attitude for s in (tuned, right)]
    return errors[0].rms / errors[1].rms


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", default=list(SECONDS))
    parser.add_argument("--runs", type=int, default=10)
    arguments, worst = parser.parse_args(), 0.0
    for name in arguments.scenarios:
        began = time.process_time()
        ratios = [error_ratio(name, seed) for seed in range(arguments.runs)]
        seconds, worst = (time.process_time() - began) / arguments.runs, max(worst, *ratios)
        figures = " ".join(f"{ratio:.3f}" for ratio in ratios)
        print(f"{name}: RMS error over the true settings' {figures}; {seconds:.1f} s a run")
    return int(worst > 1.15)


if __name__ == "__main__":
    sys.exit(main())
