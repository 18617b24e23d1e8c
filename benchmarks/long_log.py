"""`attitude-estimate` on a day at 10 Hz: its time, memory and report, against their targets.

    python benchmarks/long_log.py [--hours 24] [-- --smooth ...]

The log has a gyro, a magnetometer and a Sun sensor with their references, and the truth, in every
row. The command runs as a process of its own, on that log and on a tenth of it. Times are CPU time,
start-up included. The targets are for a day with no options; the exit status is 1 if one is missed.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

RATE_HZ = 10
SETTINGS = """\
sensors:
  gyro: {kind: gyro, noise_density: 1e-4, bias_walk: 1e-6, bias_sigma: 0.01}
  mag: {kind: vector, sigma: 1e-7}
  sun: {kind: vector, sigma: 0.01}
"""
COMMAND = "import sys; from attitude_estimation.commands.cli import main; sys.exit(main())"


class Measured(NamedTuple):
    rows: int
    log_mb: float
    seconds: float
    of_which_filter: float
    of_which_rest: float
    memory_mb: float
    report_mb: float


def prepare(folder: Path, rows: int) -> None:
    """Write the log of a coning body, and its settings."""
    import numpy as np
    from scipy.spatial.transform import Rotation

    from attitude_estimation import load_settings
    from attitude_estimation.logs.native import write_log
    from attitude_estimation.logs.recording import Recording, Stream, Truth

    random, stamps = np.random.default_rng(0), np.arange(rows) * (10**9 // RATE_HZ)

    def turning(rate: list[float]) -> Rotation:
        return Rotation.from_rotvec(np.outer(stamps / 1e9, rate))

    def noise(sigma: float) -> np.ndarray:
        return random.normal(0, sigma, (rows, 3))

    precession, spin = [0.004, 0.003, 0.0], [0.0, 0.0, 0.02]
    attitude = turning(precession) * turning(spin)
    rate = turning(spin).inv().apply(precession) + spin
    bias = 0.005 + noise(1e-6 / RATE_HZ**0.5).cumsum(axis=0)
    field, sun = turning([0, 0.002, 0]).apply([0, 2e-5, 2e-5]), np.tile([1.0, 0, 0], (rows, 1))
    streams = {
        "gyro": Stream(stamps, rate + bias + noise(1e-4 * RATE_HZ**0.5)),
        "mag": Stream(stamps, attitude.inv().apply(field) + noise(1e-7), field),
        "sun": Stream(stamps, attitude.inv().apply(sun) + noise(0.01), sun),
    }
    recording = Recording(stamps, streams, Truth(attitude.as_quat(), rate))
    (folder / "settings.yaml").write_text(SETTINGS)
    settings = load_settings(folder / "settings.yaml")
    write_log(folder / "log.csv", recording, settings.sensors)


def measure(rows: int, options: list[str]) -> Measured:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Apart, since a child's peak memory starts from its parent's.
        with multiprocessing.Pool(1) as pool:
            pool.apply(prepare, (folder, rows))
        words = ["log.csv", "--config", "settings.yaml", "--out", "out", *options]
        process = subprocess.Popen([sys.executable, "-c", COMMAND, *words], cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("attitude-estimate failed")
        summary = json.loads((folder / "out" / "summary.json").read_text())
        seconds = usage.ru_utime + usage.ru_stime
        filtering = rows * sum(each["seconds_per_row"] for each in summary["filters"].values())
        return Measured(
            rows,
            (folder / "log.csv").stat().st_size / 1e6,
            seconds,
            filtering,
            seconds - filtering,
            usage.ru_maxrss * 1024 / 1e6,
            (folder / "out" / "report.html").stat().st_size / 1e6,
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("options", nargs="*", help="for attitude-estimate, after --")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    rows = round(arguments.hours * 3600 * RATE_HZ)
    tenth, whole = (measure(count, arguments.options) for count in (rows // 10, rows))
    print(*(f"{title:>16}" for title in Measured._fields))
    for run in (tenth, whole):
        print(f"{run.rows:16,}", *(f"{value:16,.2f}" for value in run[1:]))
    targets = {
        "time over a tenth's": (whole.seconds / tenth.seconds, 11),
        "report, MB": (whole.report_mb, 5),
    }
    if arguments.hours == 24 and not arguments.options:
        targets |= {"time, s": (whole.seconds, 24), "memory, MB": (whole.memory_mb, 600)}
    for title, (value, limit) in targets.items():
        print(f"{title}: {value:.2f}, {'within' if value <= limit else 'PAST'} {limit}")
    return int(any(value > limit for value, limit in targets.values()))


if __name__ == "__main__":
    sys.exit(main())
