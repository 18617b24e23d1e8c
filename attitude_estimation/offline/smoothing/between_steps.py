"""Spreads the smoother's corrections over the rows between two steps of a filter on the ground."""

from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array, as_column, transposed
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import (
    as_matrix,
    compose,
    inverse,
    minus,
    plus,
    signed_as,
)

_ROWS_AT_ONCE = 1 << 16
_LONGEST_S = 0.2


class BetweenSteps:
    """Make it before the history is smoothed, and mark the rows that are."""

    def __init__(self, history: History) -> None:
        self._history: Any = history
        self._filtered = history.attitude.copy()
        self.is_step = np.zeros(len(history.stamps_ns), bool)

    def fill_in(self) -> None:
        steps = np.flatnonzero(self.is_step)
        rows = np.flatnonzero(~self.is_step)
        rows = rows[(rows > steps[0]) & (rows < steps[-1])] if len(steps) else rows[:0]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            following = np.searchsorted(steps, some)
            self._fill(some, steps[following - 1], steps[following])

    def _fill(self, rows: Array, start: Array, end: Array) -> None:
        """The gyro leads from the smoothed start, and what it misses the end by is shared out."""
        history, filtered, stamps_ns = self._history, self._filtered, self._history.stamps_ns
        since = compose(inverse(filtered[start]), filtered[rows])
        last_s = (stamps_ns[end] - stamps_ns[end - 1]) / NS
        last_turn = (history.rate[end - 1] + history.rate[end]) * as_column(last_s / 2)
        whole = plus(compose(inverse(filtered[start]), filtered[end - 1]), last_turn)
        missed = minus(compose(history.attitude[end], inverse(whole)), history.attitude[start])
        share = (stamps_ns[rows] - stamps_ns[start]) / (stamps_ns[end] - stamps_ns[start])
        share = share * (last_s < _LONGEST_S)  # after a restart, nothing leads to the end
        attitude = compose(plus(history.attitude[start], missed * as_column(share)), since)
        history.attitude[rows] = signed_as(attitude, filtered[rows])
        into_row = transposed(as_matrix(since))
        history.attitude_covariance[rows] = project(into_row, history.attitude_covariance[start])
        history.rate[rows] += history.bias[rows] - history.bias[start]
        for column in (history.bias, history.bias_sigma, history.rate_sigma):
            column[rows] = column[start]
