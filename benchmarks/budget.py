"""A scenario's error budget beside two campaigns: as it is, and with its largest source halved.

The campaigns fly without dispersions, as the budget does. It exits with 1 if the total or the gain
is off by more than 15%.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from attitude_sim.budget.analysis import analyse
from attitude_sim.campaign.engines import Engine
from attitude_sim.campaign.running import fly_cases
from attitude_sim.scenario.file import Scenario, read_scenario
from attitude_sim.scenario.loading import load_scenario

TOLERANCE = 0.15


def halved(scenario: Scenario, keys: list[str]) -> Scenario:
    changes = {}
    for key in keys:
        value = scenario.document.data
        for name in key.split("."):
            value = value[name]
        changes[key] = np.divide(value, 2)
    return read_scenario(scenario.document.changed(changes))


def flown(scenario: Scenario, runs: int) -> float:
    """The RMS over every tick of the second half of every run."""
    steady = {"quantity": "attitude_error", "statistic": "rms", "after": scenario.duration / 2}
    document = scenario.document.changed({"requirements.steady": steady})
    if scenario.dispersions:
        document = document.changed({"dispersions": None})
    with tempfile.TemporaryDirectory() as folder:
        (outcome,) = fly_cases([read_scenario(document)], runs, Engine(1), Path(folder))
    return float(np.sqrt(np.mean(outcome.values("steady") ** 2)))


def compare(scenario: Scenario, runs: int) -> tuple[str, list[float], list[float]]:
    """The largest source, and the RMS before and after halving it: predicted, and then flown."""
    budget = analyse(scenario)
    squares = budget.over(budget.seconds >= scenario.duration / 2)
    largest = next(n for n in np.argsort(-squares.by_source) if budget.sources[n].keys)
    name, _, keys = budget.sources[largest]
    predicted = np.sqrt([squares.total, squares.if_halved[largest]]).tolist()
    return name, predicted, [flown(each, runs) for each in (scenario, halved(scenario, keys))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    scenario = load_scenario(arguments.scenario, assignments=arguments.set)
    source, *both = compare(scenario, arguments.runs)
    (total, gain), (true_total, true_gain) = np.degrees([(a, a - b) for a, b in both])
    misses = total / true_total - 1, gain / true_gain - 1
    print(f"{scenario.title}: budget {total:.4g}°, campaign {true_total:.4g}° ({misses[0]:+.1%})")
    print(f"halving {source} gains {gain:.4g}°, campaign {true_gain:.4g}° ({misses[1]:+.1%})")
    return int(not np.all(np.abs(misses) <= TOLERANCE))


if __name__ == "__main__":
    sys.exit(main())
