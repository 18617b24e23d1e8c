"""`attitude-estimate` on a day at 10 Hz: its time, memory and report, beside the bare filter.

    python benchmarks/long_log.py [--hours 24] [-- --smooth ...]

The log has a gyro, a magnetometer and a Sun sensor with their references, and the truth, in every
row. The command runs as a process of its own. The bare filter is `Estimator.add` on the same
samples, made beforehand. Times are CPU time. On a busy machine the two runs meet different loads;
`of_which_filter` is the same call inside the command. The exit status is 1 if a target is missed.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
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
    filter_seconds: float
    command_seconds: float
    of_which_filter: float
    memory_mb: float
    report_mb: float


def prepare(folder: Path, rows: int) -> float:
    """Write the log of a coning body, and return the time that the bare filter takes on it."""
    import numpy as np
    from scipy.spatial.transform import Rotation

    from attitude_estimation import Estimator, load_settings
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

    estimator, seconds = Estimator(settings, in_order=True), 0.0
    ticks = recording.ticks(settings.sensors)
    while chunk := list(itertools.islice(ticks, 1000)):
        began = time.process_time()
        for _, samples in chunk:
            estimator.add(*samples)
        seconds += time.process_time() - began
    return seconds


def measure(rows: int, options: list[str]) -> Measured:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Apart, since a child's peak memory starts from its parent's.
        with multiprocessing.Pool(1) as pool:
            filter_seconds = pool.apply(prepare, (folder, rows))
        words = ["log.csv", "--config", "settings.yaml", "--out", "out", *options]
        process = subprocess.Popen([sys.executable, "-c", COMMAND, *words], cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("attitude-estimate failed")
        summary = json.loads((folder / "out" / "summary.json").read_text())
        return Measured(
            rows,
            (folder / "log.csv").stat().st_size / 1e6,
            filter_seconds,
            usage.ru_utime + usage.ru_stime,
            rows * next(iter(summary["filters"].values()))["seconds_per_row"],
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
        "memory, MB": (whole.memory_mb, 1000),
        "report, MB": (whole.report_mb, 5),
        "time over a tenth's": (whole.command_seconds / tenth.command_seconds, 12),
    }
    if not arguments.options:
        targets["time over the filter's"] = (whole.command_seconds / whole.filter_seconds, 1.5)
    for title, (value, limit) in targets.items():
        print(f"{title}: {value:.2f}, {'within' if value <= limit else 'PAST'} {limit}")
    return int(any(value > limit for value, limit in targets.values()))


if __name__ == "__main__":
    sys.exit(main())
