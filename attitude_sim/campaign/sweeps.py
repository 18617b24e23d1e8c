"""The `--sweep` of a command line."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from attitude_estimation.support.errors import InputError

MOST_CASES = 1000

Point = dict[str, float]  # a value for each swept key


def sweep_points(sweeps: Sequence[str]) -> list[Point]:
    """Every combination of the values. Without a sweep, that is one empty point."""
    ranges = dict(map(_read, sweeps))
    if len(ranges) < len(sweeps):
        raise InputError("--sweep: a key is swept twice; give each once")
    if (cases := math.prod(count for _, _, count in ranges.values())) > MOST_CASES:
        raise InputError(f"--sweep: that makes {cases:,} cases, and the limit is {MOST_CASES:,}")
    values = ([float(f"{v:.12g}") for v in np.linspace(*span)] for span in ranges.values())
    return [dict(zip(ranges, point, strict=True)) for point in itertools.product(*values)]


def assignments_of(point: Point) -> list[str]:
    return [f"{key}={value:.12g}" for key, value in point.items()]


def _read(sweep: str) -> tuple[str, tuple[float, float, int]]:
    key, _, span = sweep.partition("=")
    try:
        first, last, count = span.split(":")
        if key and math.isfinite(float(first) - float(last)) and int(count) > 0:
            return key.strip(), (float(first), float(last), int(count))
    except ValueError:
        pass
    raise InputError(f"--sweep {sweep}: write KEY=A:B:COUNT, such as sensors.sun.sigma_deg=0.1:1:4")
