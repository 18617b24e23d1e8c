"""What 1,000 generated faults cost `mekf`, as a Markdown table. An argument gives another seed.

The cases that miss an aim go to the standard error.
"""

import concurrent.futures
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
import fault_cases

RUNS = 50  # of each of the twenty scenes


def of_scene(scene):
    return list(fault_cases.judged(scene, RUNS))


def group_of(case):
    """By the fault that is hardest to show."""
    names = {fault.sensor for fault in case.faults}
    if "gyro" in names and "spare" not in case.scene.names:
        return "the only gyro"
    if "star" in names:
        return "a star tracker, ten times as fine as the rest"
    return "one of two gyros" if names & {"gyro", "spare"} else "a vector sensor"


def main(seed=0):
    with concurrent.futures.ProcessPoolExecutor() as pool:
        cases = [case for some in pool.map(of_scene, fault_cases.scenes(seed)) for case in some]
    groups = {name: [c for c in cases if group_of(c) == name] for name in map(group_of, cases)}
    print("| fault of | cases | near told | harmless | honest | named | error over told |")
    print("|---|---|---|---|---|---|---|")
    for name, some in (*sorted(groups.items()), ("all", cases)):
        shares = " | ".join(f"{share:.1%}" for share in fault_cases.shares(some).values())
        ratio = np.median([case.rms / case.rms_told for case in some])
        print(f"| {name} | {len(some)} | {shares} | {ratio:.2f} |")
    for case in cases:
        if missed := [aim for aim, met in case.aims.items() if not met]:
            errors = np.degrees([case.rms, case.rms_told, case.rms_ungated]).round(2)
            faults = ", ".join(map(str, case.faults))
            print(missed, case.scene, case.run, faults, errors, case.named, file=sys.stderr)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
