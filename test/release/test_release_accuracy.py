"""Each filter, on each motion model, is at least as accurate as it was on the same samples."""

import numpy as np
import pytest
import yaml
from release_support import HERE, INERTIA, SENSORS, tumble
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, Rate, Vector

RELEASED = yaml.safe_load((HERE / "accuracy.yaml").read_text("utf-8"))
RUNS, SECONDS = 6, 20


@pytest.fixture(scope="module")
def bodies():
    """Each quantity by time, then by run."""
    runs = [vars(tumble(SECONDS, seed)) for seed in range(RUNS)]
    return {name: np.stack([run[name] for run in runs], axis=1) for name in runs[0]}


def errors_deg(options, bodies):
    """Of attitude and of rate: RMS over the second half of all runs."""
    settings = {"sensors": SENSORS, "spacecraft": {"inertia": INERTIA.tolist()}}
    estimator = Estimator(settings | {"filters": {"tried": options}}, runs=RUNS)
    squares = []
    for n, time in enumerate(bodies["times"][:, 0]):
        stamp_ns = round(time * 1e9)
        samples = [
            Rate(stamp_ns, "gyro", bodies["gyro"][n]),
            Vector(stamp_ns, "mag", bodies["mag"][n], bodies["field"][n]),
            Vector(stamp_ns, "sun", bodies["sun"][n]),
        ]
        estimate = estimator.add(*samples)
        if time > SECONDS / 2:
            truth = Rotation.from_quat(bodies["attitude"][n])
            turn = (truth.inv() * Rotation.from_quat(estimate.attitude)).as_rotvec()
            squares.append(np.square([turn, estimate.rate - bodies["rate"][n]]).sum(axis=-1))
    return np.degrees(np.sqrt(np.mean(squares, axis=(0, 2))))


@pytest.mark.parametrize("name", RELEASED)
def test_no_less_accurate(name, bodies):
    options = dict(RELEASED[name])
    released = np.array(options.pop("errors"))
    margin = 1.2 if options["method"] == "particle" else 1.04  # its random numbers may change
    np.testing.assert_array_less(errors_deg(options, bodies), margin * released)
