"""`--allan` on four simulated hours at rest: the errors of its figures, over many seeds.

    python benchmarks/allan.py [--seeds 100]

The targets are the density within 3% and the walk within 25%. `bound` is the Cramér-Rao bound of
the walk's relative error, from three like axes: no unbiased method has a smaller RMS.
"""

import argparse

import numpy as np

from attitude_estimation import load_settings
from attitude_estimation.logs.recording import Stream
from attitude_estimation.offline.allan.analysis import analyse

SECONDS = 4 * 3600
# The rate in Hz, the density in rad/√s and the walk in rad/s/√s.
GYROS = [(10, 3e-4, 3e-5), (10, 1e-4, 3e-6), (10, 1e-4, 1e-6), (1, 1e-4, 1e-6), (10, 1e-4, 3e-7)]
SENSORS = {"gyro": {"kind": "gyro", "noise_density": 1}, "star": {"kind": "attitude", "sigma": 1}}


def errors(hertz: int, density: float, walk: float, seed: int) -> list[float]:
    """Relative, of the worst axis; NaN for a figure that is not given."""
    white, steps = np.random.default_rng(seed).normal(size=(2, SECONDS * hertz, 3))
    rates = white * density * hertz**0.5 + steps.cumsum(axis=0) * walk / hertz**0.5
    stream = Stream(np.arange(len(rates)) * (10**9 // hertz), rates)
    figures = analyse("gyro", load_settings({"sensors": SENSORS}).sensors["gyro"], stream).figures
    return [
        np.abs(figures.get(key, np.nan) / truth - 1).max()
        for key, truth in (("noise_density", np.float64(density)), ("bias_walk", np.float64(walk)))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    for hertz, density, walk in GYROS:
        of_density, of_walk = np.array([errors(hertz, density, walk, seed) for seed in seeds]).T
        print(
            f"{hertz} Hz, density {density:g}, walk {walk:g}:",
            f"density's worst error {of_density.max():.1%};",
            f"walk's RMS error {np.sqrt(np.nanmean(of_walk**2)):.1%},",
            f"bound {np.sqrt(2 * density / (3 * SECONDS * walk)):.1%},",
            f"within 25% in {(of_walk <= 0.25).sum()} of {len(seeds)},",
            f"not given in {np.isnan(of_walk).sum()}",
        )


if __name__ == "__main__":
    main()
