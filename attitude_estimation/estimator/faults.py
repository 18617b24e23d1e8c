"""The warnings that an estimate carries, and when the residuals call for each."""

from collections.abc import Mapping

import numpy as np

from attitude_estimation.estimator.monitoring.hypotheses import LEAD
from attitude_estimation.estimator.monitoring.watch import HypothesisTest
from attitude_estimation.estimator.screening.repeats import RECENT
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.kernels.arrays import Mask
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gyro import Gyro

SILENT = "'{}' is silent"
STUCK = "'{}' is stuck"
NOISY = "'{}' is noisier than its settings say"
DISAGREES = "'{}' disagrees with the estimate"
SATURATED = "'{}' is saturated"
BIAS_MOVES = "'{}' has a bias that moves faster than its settings say"
DISTURBED = "'{}' is in a disturbed field"
UNDECIDED = "its sensors disagree, and it cannot yet tell which is wrong"
WITHOUT_GYRO = "it is carrying on without a gyro"
RECOVERED = "it has moved to samples that it kept rejecting"


def warnings_of(now: Snapshot, sensors: Mapping[str, Sensor], *, gated: bool) -> dict[str, Mask]:
    found = {WITHOUT_GYRO: now.without_gyro}
    for name in sensors:
        tally = now.tallies[name]
        if gated and not tally.calm:
            found[NOISY.format(name)] = tally.excess > 1
            found[DISAGREES.format(name)] = tally.disagrees & (tally.missed < RECENT)
    return found


def diagnoses(now: Snapshot, test: HypothesisTest, gyros: Mapping[str, Gyro]) -> dict[str, Mask]:
    """A sensor is named only once no other hypothesis comes near."""
    *left_out, moves = np.moveaxis(test.faults, -1, 0)
    clear, slopes = ~test.is_contested(2 * LEAD), test.hypotheses.drift.slope[0]
    found = {UNDECIDED: test.is_contested(-LEAD) | ~clear & test.faults.any(axis=-1)}
    for (name, tally), faulty in zip(now.tallies.items(), left_out, strict=True):
        misfits = tally.disagrees & ~moves
        found[DISAGREES.format(name)] = (faulty | misfits) & clear & (tally.missed < RECENT)
    fastest = dot(slopes, slopes).argmax(axis=-1)
    for index, name in enumerate(gyros):
        found[BIAS_MOVES.format(name)] = moves & clear & (fastest == index)
    return found
