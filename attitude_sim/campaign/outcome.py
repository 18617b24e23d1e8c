"""What is kept of a campaign's runs: a few numbers each, and their state at some 200 times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_sim.run.evaluator import Measured
from attitude_sim.scenario.file import Scenario

Arrays = dict[str, Array]  # each leads with the runs; a key is a path, such as filter/mekf/nees

MOST_RUNS = 100_000
_EVEN_SAMPLES, _EARLY_SAMPLES = 161, 48


def seed_of(scenario: Scenario, run: int) -> int:
    """Campaigns with different seeds share no run."""
    return scenario.seed * MOST_RUNS + int(run)


def sampled_ticks(scenario: Scenario) -> Array:
    """Evenly spread, and closer together at the start, where a filter converges."""
    last = len(scenario.stamps_ns) - 1
    even, early = np.linspace(0, last, _EVEN_SAMPLES), np.geomspace(1, last, _EARLY_SAMPLES)
    return np.unique(np.round([*even, *early[early < last / 10]]).astype(int))


def joined_runs(parts: Sequence[Arrays]) -> Arrays:
    """In the order of the runs. A key that some parts lack, such as a warning, is NaN there."""
    order, joined = np.argsort(np.concatenate([part["run"] for part in parts])), {}
    for key in sorted({key for part in parts for key in part}):
        blocks = [part.get(key, np.full(len(part["run"]), np.nan)) for part in parts]
        joined[key] = np.concatenate(blocks)[order]
    return joined


@dataclass(frozen=True)
class Outcome:
    """The runs of one scenario."""

    scenario: Scenario
    arrays: Arrays

    @property
    def seeds(self) -> list[int]:
        return [seed_of(self.scenario, run) for run in self.arrays["run"]]

    @property
    def seconds(self) -> Array:
        """The sampled times."""
        return sampled_ticks(self.scenario) * (self.scenario.step_ns / NS)

    def series(self, filter_name: str, quantity: str) -> Array:
        """By run and sampled time; NaN where the filter does not give it.

        The quantities are the lengths `attitude_error`, `rate_error`, `attitude_sigma` and
        `rate_sigma`, the attitude's `nees` and `within_3_sigma`, and `state_nees` with the rate.
        """
        return self.arrays[f"filter/{filter_name}/{quantity}"].astype(float)

    def converged_after(self, filter_name: str) -> Array:
        """By run, from every tick, as a single run's report has it."""
        return self.arrays[f"converged/{filter_name}"]

    def sizes(self, requirement: str) -> Array:
        """What a requirement measures, by run and sampled time; of a partial one, what counts."""
        return self.arrays[f"size/{requirement}"].astype(float)

    def measured(self, requirement: str) -> Measured:
        """The same over every tick, by run."""
        value, settled, unreached = self.arrays[f"measured/{requirement}"].T
        return Measured(value, settled, unreached > 0)

    def values(self, requirement: str) -> Array:
        """Each run's statistic; NaN where the run cannot be judged."""
        return self.measured(requirement).value

    @property
    def blind_runs(self) -> dict[str, int]:
        """By sensor, if there are any: how many runs it was blind for from start to end."""
        counts = {name: int(self.arrays[f"blind/{name}"].sum()) for name in self.scenario.sensors}
        return {name: count for name, count in counts.items() if count}

    def last_error(self, filter_name: str, error_name: str) -> Arrays:
        """By run, at its end: a sensor error's mean `square` and `variance`, `nees` and `rank`.

        Empty if the filter does not carry that error.
        """
        return self._under(f"error/{filter_name}/{error_name}")

    def first_times(self, group: str) -> Arrays:
        """When each run first met each `mode`, or each `warning/FILTER`; NaN for never."""
        return self._under(group)

    def _under(self, group: str) -> Arrays:
        prefix = f"{group}/"
        return {k.removeprefix(prefix): v for k, v in self.arrays.items() if k.startswith(prefix)}
