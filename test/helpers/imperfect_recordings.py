"""The flights of `imperfect` as recordings, for the work on whole logs."""

import numpy as np
from imperfect import EPOCH, ORBIT
from scipy import stats

from attitude_estimation.logs.recording import Recording, Stream, Truth

CELLS = {"kind": "coarse_sun", "normals": np.r_[np.eye(3), -np.eye(3)].tolist(), "sigma": 0.01}
STAR = {"kind": "attitude", "sigma": 1e-4}
IN_ORBIT = {"orbit": ORBIT, "epoch": EPOCH}


def recording_of(flight, run=0):
    """The true errors are those at the end."""
    stamps = flight.stamps_ns
    streams = {name: Stream(stamps, values) for name, values in flight.inputs.items()}
    for name, values in flight.values.items():
        streams[name] = Stream(stamps, values[:, run], flight.references.get(name))
    errors = {name: np.tile(e[run], (len(stamps), 1)) for name, e in flight.errors.items()}
    return Recording(stamps, streams, Truth(flight.attitudes[:, run], errors=errors))


def assert_chi_square(mean, freedom, count=1):
    low, high = stats.chi2.interval(0.9999, freedom * count)
    assert low < mean * count < high
