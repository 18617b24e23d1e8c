"""`mekf` with only the noise of imperfect sensors declared, in its second orbit, as Markdown."""

import concurrent.futures
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
import imperfect

RUNS, EVERY = 8, 10
SHARES = {"tumbling": (1, 0.2, 0.05, 0.01), "earth_pointing": (1, 0.2, 0.05, 0.01), "rest": (1,)}


def row(motion, share):
    sensors = {
        name: {
            key: size if key in imperfect.NOISE[name] else share * size
            for key, size in keys.items()
        }
        for name, keys in imperfect.DECLARED.items()
    }
    flight = imperfect.fly(sensors, motion, 2 * imperfect.PERIOD_S, RUNS, seed=3)
    found, plain = (
        imperfect.score(flight, imperfect.NOISE, EVERY, gate=gate) for gate in (6, "off")
    )
    second = slice(imperfect.PERIOD_S // EVERY, None)
    sigmas = np.sqrt(np.mean(found.squares[second] / found.variances[second]))
    errors = f"{found.rms_deg(second):.3f}° | {sigmas:.2f} | {plain.rms_deg(second):.3f}°"
    return f"| {motion.replace('_', ' ')} | {share:g} | {errors} |"


if __name__ == "__main__":
    print("| motion | errors, of the usual size | RMS error | in σ | with `gate: off` |")
    print("|---|---|---|---|---|")
    pairs = [(motion, share) for motion, shares in SHARES.items() for share in shares]
    with concurrent.futures.ProcessPoolExecutor() as pool:
        for line in pool.map(row, *zip(*pairs, strict=True)):
            print(line, flush=True)
