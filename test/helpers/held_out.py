"""Scores a filter with no truth: on the samples that it was not given."""

import collections

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation.estimator.estimator import PythonEstimator
from attitude_estimation.offline.replay import arrivals


def held_out(settings, recording, every=10, after_s=300):
    """Only one sample in so many of `mag` and `sun` is used. Medians, over the others, of the angle
    to the field, of each cell's miss in parts of the full Sun, and of the stated σ."""
    estimator, counts, found = (
        PythonEstimator(settings, in_order=True),
        collections.Counter(),
        collections.defaultdict(list),
    )
    method, finals = estimator.filter, []
    estimator.timeline.on_snapshot = finals.append
    withheld = collections.defaultdict(list)
    for stamp_ns, samples in arrivals(recording, settings.sensors):
        for sample in samples:
            if sample.source != "gyro" and counts[sample.source] % every:
                withheld[stamp_ns].append(sample)
            counts[sample.source] += 1
        used = (s for s in samples if not any(s is other for other in withheld[stamp_ns]))
        estimator.add(*used, now_ns=stamp_ns)
    for now in finals:
        if now.estimate is None or now.interval.end_ns < recording.stamps_ns[0] + after_s * 1e9:
            continue
        found["sigma"].append(np.linalg.norm(now.estimate.attitude_sigma))
        for sample in withheld[now.interval.end_ns]:
            seen = settings.sensors[sample.source].observe(sample, method.surroundings)
            if sample.source == "sun":
                found["cells"].append(
                    np.abs(method.linearise(seen, now.state, now.interval).residual)
                )
            else:
                field = _corrected(settings.sensors["mag"], sample.value, now.estimate.errors)
                field = Rotation.from_quat(now.estimate.attitude).apply(field)
                cosine = (
                    field @ seen.reference / np.linalg.norm([field, seen.reference], axis=1).prod()
                )
                found["field"].append(np.arccos(cosine))
    return {name: np.nanmedian(values, axis=0) for name, values in found.items()}


def _corrected(sensor, value, errors):
    matrix = np.diag(1 + errors["mag.scale"].value)
    matrix[~np.eye(3, dtype=bool)] = errors["mag.misalignment"].value
    own = np.linalg.solve(matrix, sensor.soft_iron @ (value - errors["mag.bias"].value))
    return sensor.vector_in_body(own)
