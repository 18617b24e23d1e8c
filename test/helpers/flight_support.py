"""Exports a filter, builds the C, and holds what it prints against the library."""

import dataclasses
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings
from attitude_estimation.logs.native import write_log
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.offline.export_c.design import chosen_filter
from attitude_estimation.offline.export_c.folder import write_flight
from attitude_estimation.offline.replay import replay

HARNESS = Path(__file__).with_name("flight")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-ffp-contract=off"]
SANITISED = ["-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def run(*command, cwd=None, status=0):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == status, done.stderr[-4000:]
    return done


def numbers(text):
    """The header, the times as they are written, and the rest."""
    header, *rows = text.splitlines()
    times = [row.partition(",")[0] for row in rows]
    return header, times, np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1)[:, 1:]


def angles(first, second):
    return (Rotation.from_quat(first).inv() * Rotation.from_quat(second)).magnitude()


class Export:
    """`log` is a path, or a recording to be saved as a native log."""

    def __init__(self, folder, settings, log=None):
        self.folder, self.settings = folder / "flight", load_settings(settings)
        self.folder.mkdir(parents=True)
        if dataclasses.is_dataclass(log):
            write_log(folder / "given.csv", log, self.settings.sensors)
            log = folder / "given.csv"
        self.log, self.recording = log, log and read_recording([log], self.settings)
        self.notes = write_flight(self.folder, self.settings, self.recording)

    def build(self, *options, main="replay.c", compiler="gcc", name="replay"):
        """Unoptimised unless it is asked for, which compiles five times as fast."""
        need(compiler)
        command = [compiler, *STRICT, *options, "-I.", main, "attitude.c", "-o", name, "-lm"]
        run(*command, cwd=self.folder)
        return self

    def replay(self, log=None, status=0):
        return run(self.folder / "replay", log or self.log, status=status)

    def library(self, log=None):
        """Its history, and the times as it writes them."""
        recording = read_recording([log], self.settings) if log else self.recording
        history = replay(self.settings, chosen_filter(self.settings), recording)
        return history, list(map(recording.format_time, history.stamps_ns.tolist()))

    def assert_agrees(self, printed, log=None):
        """Returns the library's history."""
        (history, expected_times), (_, times, found) = self.library(log), numbers(printed)
        bias = [] if history.bias is None else [history.bias]
        rest = np.hstack([history.rate, history.attitude_sigma, *bias, *history.extras.values()])
        assert times == expected_times
        # Each part of a quaternion moves by half the angle at most, and its sign counts too.
        np.testing.assert_allclose(found[:, :4], history.attitude, rtol=0, atol=2.5e-10)
        np.testing.assert_allclose(found[:, 4:], rest, rtol=1e-6, atol=1e-10)
        return history
