"""What the filter has made of a sensor's samples. While all is well, it does not change."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Mask, PerRun, anywhere, choose

# `cusum` is Page's cumulative sum of the NIS past this much for each degree of freedom. Two
# rejections close together raise the alarm, and so do residuals that stay over twice their σ.
TOLERATED_NIS = 4
WAKING_NIS = 8  # it stays at zero until a sample is this far off, so that most steps skip it
_REJECTION, _ALARM, _MOST_CUSUM = 150.0, 200.0, 300.0


class Tally(NamedTuple):
    rejected: PerRun = 0
    invalid: PerRun = 0
    streak: PerRun = 0  # rejections since the last sample that was used
    missed: PerRun = 0  # invalid samples since the last valid one
    cusum: PerRun = 0.0
    unproven: Mask = np.False_  # whether the streak began as the sensor came back from a silence
    excess: PerRun = 1.0  # its noise variance over the stated one, where that is far too small
    calm: bool = True  # no streak, miss, cusum or excess, in any run
    tame: bool = True  # or only so little cusum that the next sample cannot raise the alarm

    @property
    def disagrees(self) -> Mask:
        return self.cusum > _ALARM

    def forgetting(self, runs: Mask) -> "Tally":
        """Without what the samples have held against the filter."""
        return self._replace(cusum=self.cusum * ~runs, streak=self.streak * ~runs)

    def counting(self, valid: Mask, used: Mask, excess_nis: PerRun) -> "Tally":
        """`excess_nis` is the NIS less what is tolerated; None where it is not judged."""
        rejected, invalid, cusum = valid & ~used, ~valid, self.cusum
        if excess_nis is not None:
            cusum = cusum + choose(used, excess_nis, rejected * _REJECTION)
            cusum = np.minimum(np.maximum(cusum, 0.0), _MOST_CUSUM)
        troubled = anywhere(~used) or anywhere(self.excess > 1)
        return Tally(
            self.rejected + rejected,
            self.invalid + invalid,
            (self.streak + rejected) * ~used,
            (self.missed + 1) * invalid,
            cusum,
            self.unproven,
            self.excess,
            not (troubled or anywhere(cusum > 0)),
            not (troubled or anywhere(cusum > _ALARM - _REJECTION)),
        )
