"""What the monitor remembers from stamp to stamp."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimator.monitoring.hypotheses import Hypothesis
from attitude_estimation.estimator.monitoring.misfit import ResidualSums
from attitude_estimation.kernels.arrays import Array, Mask, PerRun, as_column
from attitude_estimation.kernels.dispatch import record

Chain = tuple[Any, "Chain"] | None  # the newest link and those before it, which snapshots share


def in_order(chain: Chain) -> Iterator[Any]:
    links = []
    while chain:
        link, chain = chain
        links.append(link)
    return reversed(links)


class Segment(NamedTuple):
    """The filter at some stamp, and the interval and observations of each that followed."""

    belief: Belief
    interval: Interval
    heard: Chain = None


class HypothesisTest(NamedTuple):
    hypotheses: Hypothesis
    is_open: Mask
    until_ns: PerRun

    @property
    def faults(self) -> Array:
        """The incumbent's."""
        return self.hypotheses.faults[0] & as_column(self.is_open)

    def is_contested(self, cost: float) -> Mask:
        """Whether a challenger that blames something else costs less than this."""
        blames = (self.hypotheses.faults & ~self.hypotheses.faults[0]).any(axis=-1)
        return self.is_open & (blames & (self.hypotheses.cost < cost)).any(axis=0)


class Review(NamedTuple):
    """The last look at the residuals."""

    stamp_ns: int
    misfits: Mapping[str, ResidualSums] = {}
    extra_covariance: Array | None = None
    trouble: PerRun = 0.0  # the share of the last minutes in which some sensor did not fit
    calm_s: PerRun = 0.0  # in all, in which every sensor did and they gave the whole attitude
    whole: Mask = np.False_  # whether they gave it, or all that they ever can
    sudden: Mask = np.False_  # whether the trouble began with a leap, as a fault's does
    troubled: Mask = np.False_  # at this look
    recoveries: PerRun = 0


@record
class Watch(NamedTuple):
    older: Segment
    newer: Segment
    heard: Chain  # since `newer` began
    stamps: int  # in `heard`
    review: Review
    unreviewed: tuple[Any, ...]  # the residuals of each stamp since
    left: Belief  # as the monitor left it
    moved_ns: PerRun  # when something else last moved it, or another hypothesis won
    plain_ns: PerRun  # since when the filter has done nothing but predict and update
    test: HypothesisTest | None
