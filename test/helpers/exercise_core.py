"""Takes the C core through the random cases. As a script, it does so with another build of it."""

import copy
import importlib.util
import sys

import numpy as np

if __name__ == "__main__":
    spec = importlib.util.spec_from_file_location("attitude_estimation.compiled._core", sys.argv[1])
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)

import imperfect
from fault_cases import Scene, generate
from random_streams import case
from tumbler import follow

from attitude_estimation import Estimator, load_settings
from attitude_estimation.compiled.model import CORE
from attitude_estimation.offline.smoothing.smooth import smooth

WILD = [0, 1e-320, 1e-160, 1e160, 1e308, -1e308, np.inf, -np.inf, np.nan]


def with_wild_numbers(drawn, seed):
    """The estimator after them, and how many of its sensors' samples it was given."""
    estimator, random, given = Estimator(drawn.settings), np.random.default_rng(seed), 0
    for sample in (sample for call in drawn.calls for sample in call):
        wild = random.random(len(sample.value)) < 0.05
        estimator.add(sample._replace(value=np.where(wild, random.choice(WILD), sample.value)))
        given += sample.source in estimator.filter.sensors
    return estimator, given


def attitudes():
    found = []
    for seed in range(50):
        estimator = Estimator((drawn := case(seed)).settings)
        found += [[each.attitude] for call in drawn.calls if (each := estimator.add(*call))]
        if seed % 4 == 0:
            copy.deepcopy(estimator).add(*drawn.calls[-1])
            found.append(smooth(estimator.settings, "mekf", drawn.recording()).attitude)
            with_wild_numbers(drawn, seed)
    flight, _, _ = generate(Scene(("gyro", "spare", "mag", "sun"), 1, 0.03, 7), runs=4)
    found.append(follow(flight, flight.settings("mekf", late_window=200)).attitude[-1])
    undeclared = imperfect.fly(seconds=250, runs=1).recording(0)
    found.append(smooth(load_settings({"sensors": imperfect.NOISE}), "mekf", undeclared).attitude)
    return np.concatenate(found)


if __name__ == "__main__":
    assert CORE.__spec__ is spec
    np.save(sys.argv[2], attitudes())
