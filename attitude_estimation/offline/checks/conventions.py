"""Chooses each sensor's unit, axes and convention so that all agree, with the fewest changes."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.offline.checks.evidence import PROOF
from attitude_estimation.offline.checks.pairs import Pair
from attitude_estimation.offline.checks.readings import Changes, Readings, differing_keys
from attitude_estimation.offline.checks.scores import misfit_table

Choice = dict[str, int]  # of a reading, by sensor; one past the last is "none explains it"

_TOSS_UP = 8.0  # less evidence than this between two explanations leaves both open


class Conventions:
    def __init__(self, pairs: Sequence[Pair], readings: Mapping[str, Readings]) -> None:
        self._readings = readings
        self._costs = {name: np.r_[own.costs, 0.7 * PROOF] for name, own in readings.items()}
        self._tables: dict[tuple[str, str], Array] = {}
        for pair in pairs:
            first, second = pair.names
            self._tables[first, second] = misfit_table(pair, readings[first], readings[second])
            self._tables[second, first] = self._tables[first, second].T
        self._choice = self._best(self._costs)

    def changes(self, name: str) -> Changes | None:
        """None if the sensor disagrees with the others however it is read."""
        return self._changes(name, self._choice)

    def _changes(self, name: str, choice: Choice) -> Changes | None:
        return [*self._readings[name].changes, None][choice[name]]

    def _misfits(self, name: str, choice: Choice, without: str = "") -> Array:
        """Of each of its readings, against the others as chosen."""
        columns = (
            table[:, choice[other]]
            for (own, other), table in self._tables.items()
            if own == name and other != without
        )
        return sum(columns, np.zeros_like(self._costs[name]))

    def _total(self, choice: Choice) -> float:
        return sum((self._costs[n] + self._misfits(n, choice) / 2)[i] for n, i in choice.items())

    def _best(self, costs: Mapping[str, Array]) -> Choice:
        """Two sensors change at a time, since fixing one of two mistakes may gain nothing."""
        choice = dict.fromkeys(costs, 0)
        while True:
            moves = [(1e-6, choice)]
            for one, other in itertools.combinations(costs, 2):
                totals = np.add.outer(
                    costs[one] + self._misfits(one, choice, other),
                    costs[other] + self._misfits(other, choice, one),
                ) + self._tables.get((one, other), 0.0)
                row, column = divmod(int(totals.argmin()), totals.shape[1])
                gain = totals[choice[one], choice[other]] - totals[row, column]
                moves.append((gain, choice | {one: row, other: column}))
            best = max(moves, key=lambda move: move[0])[1]
            if best is choice:
                return choice
            choice = best

    def rival(self, name: str) -> dict[str, Changes]:
        """An explanation that is about as good, and leaves this sensor as it is; or nothing."""
        unchanged = np.where(np.arange(len(self._costs[name])), 1e9, 0.0)
        choice = self._best(self._costs | {name: unchanged})
        if self._total(choice) > self._total(self._choice) + _TOSS_UP:
            return {}
        differing = (other for other in choice if choice[other] != self._choice[other])
        return {other: found for other in differing if (found := self._changes(other, choice))}

    def undecided(self, name: str) -> list[Changes]:
        """For each key that the motion leaves open, the simplest other value that fits too."""
        chosen, readings = self.changes(name), self._readings[name]
        if chosen is None:
            return []
        misfits = self._misfits(name, self._choice)
        found: dict[str, Changes] = {}
        for index in np.argsort(readings.costs, kind="stable"):
            if misfits[index] < misfits[self._choice[name]] + PROOF:
                changes = readings.changes[index]
                keys = differing_keys(changes, chosen)
                if len(keys) == 1:
                    found.setdefault(keys[0], {keys[0]: changes.get(keys[0])})
        return list(found.values())
