"""The exported C on a Cortex-M4F: flash, RAM, stack and instructions a step.

It needs arm-none-eabi-gcc with newlib, and qemu-system-arm. docs/performance.md has its figures.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))

import cortex_m4
from flight_support import Export, angles, numbers
from imperfect import DECLARED, NOISE, changed, fly

SENSORS = {6: NOISE, 30: changed(DECLARED, sun={"bias_sigma": 0.005})}
CASES = {
    "default": {},
    "`learn_errors: false`": {"learn_errors": False},
    "and `AE_STAMPS` 8": {"learn_errors": False, "stamps": 8},
    "`outvote: false`": {"outvote": False},
}
QUIET, FAULT = slice(1000, 2000), slice(2000, 2600)  # rows


def recording(sensors):
    """At 10 Hz, so that the monitor's history is full. The magnetometer is 30σ off for a minute,
    the gyro later misses 0.3 s, and then the magnetometer's scale is 10% off for good."""
    flight = fly(sensors, "slow", seconds=6000, runs=1)
    flight.stamps_ns //= 10
    flight.values["gyro"] += 9 * flight.rates
    flight.values["mag"][FAULT] += 30 * sensors["mag"]["sigma"]
    flight.values["gyro"][3000:3003] = np.nan
    flight.values["mag"][3500:] *= [1.1, 1, 0.9]
    return flight.recording(0)


def measure(settings, options):
    if "stamps" in settings:
        options = [*options, f"-DAE_STAMPS={settings.pop('stamps')}"]
    with tempfile.TemporaryDirectory() as folder:
        export = Export(Path(folder), settings, recording(settings["sensors"]))
        cortex_m4.cross_compile(export, *options)
        done, (own, flash) = cortex_m4.emulate(export), cortex_m4.flash_bytes(export)
        ram = cortex_m4.ram_bytes(export, *options)
        bound = cortex_m4.deepest_stack(export.folder / "attitude.ci")
        apart = angles(numbers(done.printed)[2][:, :4], export.library()[0].attitude)
    counts = done.instructions / 1000
    return [
        f"{flash / 1000:.1f} ({own / 1000:.1f})",
        f"{ram.pop('all') / 1000:.1f} ({' + '.join(f'{n / 1000:.0f}' for n in ram.values())})",
        f"{done.stack / 1000:.1f} ({bound / 1000:.1f})",
        *(f"{each:,.0f}" for each in (np.median(counts[QUIET]), np.median(counts[FAULT]))),
        f"{counts.max():,.0f}",
        f"{np.median(apart):.0e}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--double", action="store_true", help="in place of float")
    parser.add_argument("--level", default="s", help="of optimisation, as in -Os")
    parser.add_argument("--cases", type=int, default=len(CASES), help="only the first so many")
    arguments = parser.parse_args()
    options = [f"-O{arguments.level}", *["-DAE_FLOAT"] * (not arguments.double)]
    print(
        "| states | settings | flash, kB (the core) | RAM, kB (state + work + queue + history) "
        "| stack, kB (bound) | quiet, thousand instructions | in a fault | worst "
        "| median from the library, rad |\n" + "|---" * 9 + "|"
    )
    for states, sensors in SENSORS.items():
        for name, settings in list(CASES.items())[: arguments.cases]:
            cells = [str(states), name, *measure({"sensors": sensors, **settings}, options)]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
