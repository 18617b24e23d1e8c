"""The CPU time of one run of `cubesat_mission`, beside another tree of this project.

usage: python benchmarks/mission.py OTHER_TREE [ROUNDS]

The other tree must be built in place. Its own scenario file is flown by both, and then ours by us.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

SCENARIO = "config/scenarios/cubesat_mission.yaml"
TIMED = """
import contextlib, importlib, importlib.util, io, sys, time
is_flat = importlib.util.find_spec("attitude_sim.cli")
cli = importlib.import_module("attitude_sim.cli" if is_flat else "attitude_sim.commands.cli")
work = importlib.import_module("attitude_sim.commands" + ("" if is_flat else ".work"))
fly_once, times = work.fly_once, []
def timed(scenario):
    times.append(time.process_time())
    flown = fly_once(scenario)
    times.append(time.process_time())
    return flown
work.fly_once = timed
with contextlib.redirect_stdout(io.StringIO()):
    cli.main(["run", sys.argv[1]])
print(times[0], times[1] - times[0], time.process_time() - times[1], time.process_time())
"""


def seconds(tree: Path, scenario: Path) -> list[float]:
    """Of the start, the flight, the results and all three."""
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", TIMED, str(scenario)]
        printed = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    return [float(word) for word in printed.split()]


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    ours, other = Path(__file__).resolve().parents[1], Path(sys.argv[1]).resolve()
    cases = {
        "the other tree": (other, other / SCENARIO),
        "ours, on its file": (ours, other / SCENARIO),
        "ours, on our file": (ours, ours / SCENARIO),
    }
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 3
    rounds = [{name: seconds(*case) for name, case in cases.items()} for _ in range(count)]
    print(f"{'seconds':20}{'start':>8}{'flight':>8}{'results':>8}{'all':>8}")
    for name in cases:
        medians = map(statistics.median, zip(*(each[name] for each in rounds), strict=True))
        print(f"{name:20}" + "".join(f"{median:8.1f}" for median in medians))


if __name__ == "__main__":
    main()
