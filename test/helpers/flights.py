"""One run of `tumbler` as a recording, and as the files that a user would have."""

import numpy as np
import yaml
from scipy.spatial.transform import Rotation
from tumbler import tumble

from attitude_estimation.logs.native import write_log
from attitude_estimation.logs.recording import Recording, Stream, Truth


def recorded(*names, **how):
    """The settings of the sensors, and their recording with its truth."""
    flight = tumble(1, **how).run(0)
    flight = flight.only(*names) if names else flight
    streams = {}
    for name in flight.sensors:
        samples = [sample for tick in flight.ticks for sample in tick if sample.source == name]
        parts = [p for p in ("stamp_ns", "value", "reference") if hasattr(samples[0], p)]
        streams[name] = Stream(*(np.array([getattr(s, part) for s in samples]) for part in parts))
    stamps = np.unique(np.concatenate([stream.stamps_ns for stream in streams.values()]))
    truth = Truth(flight.attitudes.as_quat(), flight.rates)
    return flight.sensors, Recording(stamps, streams, truth)


def saved(folder, sensors, recording, **settings):
    """The arguments of `attitude-estimate` for them."""
    write_log(folder / "flight.csv", recording, sensors)
    (folder / "flight.yaml").write_text(yaml.safe_dump({"sensors": sensors, **settings}))
    return [str(folder / "flight.csv"), "--config", str(folder / "flight.yaml")]


def error_vectors(history, recording):
    """By SciPy, in body axes, for each row of the history."""
    truth = recording.truth.attitude[np.isin(recording.stamps_ns, history.stamps_ns)]
    return (Rotation.from_quat(history.attitude).inv() * Rotation.from_quat(truth)).as_rotvec()


def rms_error(history, recording, rows=slice(None)):
    return np.sqrt(3 * np.mean(error_vectors(history, recording)[rows] ** 2))
