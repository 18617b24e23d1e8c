"""The states of a filter's true error."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.core.motion.base import Motion
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.sensors.blocks import error_name
from attitude_sim.budget.sources import fixed_errors, source_of
from attitude_sim.scenario.file import Scenario


class TrueBlock(NamedTuple):
    source: str
    prior: Array  # its first covariance
    in_truth: slice  # its rows in the true motion's error state
    rows: slice  # and in the layout


class Layout:
    """First the filter's own states, then the true errors that it lacks or models otherwise."""

    def __init__(self, scenario: Scenario, believed: Motion, true: Motion) -> None:
        self.size = believed.size
        self.blocks: list[TrueBlock] = []
        self.fixed: dict[str, dict[str, Array]] = {}  # by sensor and source, as true states
        for name, sensor in true.sensors.items():
            self.fixed[name], fixed = {}, fixed_errors(scenario, name)
            for kind, states in true.error_slices[name].items():
                key, source = error_name(name, kind), source_of(name, sensor, kind)
                own, block, in_truth = believed.blocks.get(key), true.blocks[key], rows_of(states)
                is_alike = own and np.array_equal(own.decay, block.decay)
                rows = (
                    rows_of(believed.slices[key]) if is_alike else self._append(len(block.labels))
                )
                self.blocks.append(TrueBlock(source, block.covariance, in_truth, rows))
                if kind in fixed:
                    column = self.fixed[name].setdefault(source, np.zeros((true.size, 1)))
                    column[in_truth, 0] = fixed[kind]
        self.further = [block for block in self.blocks if block.rows.start >= believed.size]
        # By gyro: the half of its last sample's noise that the trapezoid rule has yet to add.
        self.pending = {
            name: self._append(3)
            for name in believed.gyros
            if believed.gyro_driven
            and np.isclose(scenario.period_of(scenario.sensors[name]), scenario.step, atol=0)
        }
        starts = (rows.start for each in believed.error_slices.values() for rows in each.values())
        self.moving = 3 + min(starts, default=believed.size - 3)  # the attitude, rate and so on

    def _append(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def padded(self, matrix: Array, rows: slice | None = None) -> Array:
        """A square matrix of some states, by default the leading ones, padded to all states."""
        whole, rows = np.zeros((self.size, self.size)), rows or slice(len(matrix))
        whole[rows, rows] = matrix
        return whole

    def column(self, leading: Array) -> Array:
        column = np.zeros((self.size, 1))
        column[: len(leading), 0] = leading.ravel()
        return column


def rows_of(states: slice) -> slice:
    """In an error state, which begins with the attitude."""
    return slice(states.start + 3, states.stop + 3)
