"""Finds the sensor whose clock is off against the others'."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.offline.checks import scores
from attitude_estimation.offline.checks.evidence import MOST_EQUATIONS, PROOF, NormalEquations
from attitude_estimation.offline.checks.pairs import AS_READ, Pair
from attitude_estimation.offline.series import Series
from attitude_estimation.sensors.gyro import Gyro

_USUAL_OFFSETS = (18.0, 37.0, *(3600.0 * np.arange(1, 15)))  # GPS and TAI against UTC; time zones
_DENSE_STEPS = 300
_SHIFTS_AT_ONCE = 80
_CANDIDATES = 2


def _gains(pair: Pair, shifts: Array, variants: Mapping[str, Array]) -> Array:
    """The evidence for each shift of the second's time against none, on the samples of both.

    Where `variants` are given, the sensors' conventions may be wrong as well.
    """
    if len(shifts) > _SHIFTS_AT_ONCE:
        return np.concatenate([_gains(pair, half, variants) for half in np.array_split(shifts, 2)])
    first, second = (variants.get(name, AS_READ) for name in pair.names)
    equations, valid = pair.equations((first, second), np.r_[0.0, shifts])
    valid = valid[1:] & valid[0]
    masks, which = np.unique(valid, axis=0, return_inverse=True)
    unshifted = np.repeat(equations[:, :, :1], len(masks), axis=2)
    evidence = NormalEquations.of(
        np.concatenate([equations[:, :, 1:], unshifted], 2), np.r_[valid, masks]
    )
    misfits = scores.as_read(pair, NormalEquations(*(part[0, 0] for part in evidence)))
    if variants:
        misfits = np.minimum(misfits, scores.unexplained(pair, evidence).min(axis=(0, 1)) + PROOF)
    gains = misfits[len(shifts) :][which.ravel()] - misfits[: len(shifts)]
    # A shift that leaves little in common may fit that little by chance.
    return gains * (valid.sum(axis=-1) >= max(8, valid.sum(axis=-1).max() / 3))


def _proof(name: str, pairs: Sequence[Pair], gains: Array) -> Array:
    """The sum of its pairs' gains, less what each may gain by meeting other samples' noise."""
    counts = np.array([np.prod(pair.size) for pair in pairs if name in pair.names])
    scatter = 2 * np.minimum(counts, MOST_EQUATIONS) / np.sqrt(counts)
    return np.sum(gains - np.clip(gains, 0, np.maximum(5 * scatter - 0.75 * PROOF, 9)), axis=-1)


def _of_sensor(
    name: str, pairs: Sequence[Pair], shifts: Array, variants: Mapping[str, Array]
) -> Array:
    """The evidence of each of its pairs for adding each shift to its stamps."""
    return np.array(
        [
            _gains(pair, shifts if pair.second.name == name else -shifts, variants)
            for pair in pairs
            if name in pair.names
        ]
    )


def _grid(all_series: Collection[Series], dense_step: float) -> Array:
    """Its steps grow with the shift. Motion that never repeats needs a dense one as well."""
    longest = max(np.ptp(series.seconds) for series in all_series)
    finest = max(min(series.longest_step for series in all_series) / 10, longest * 1e-6)
    dense = dense_step * np.arange(1, _DENSE_STEPS)
    sizes = np.r_[finest * 1.5 ** np.arange(32), _USUAL_OFFSETS, dense]
    sizes = np.unique(sizes[sizes < longest / 2])
    return np.r_[-sizes[::-1], sizes]


def best_offset(
    pairs: Sequence[Pair], variants: Mapping[str, Array], moved: Collection[str]
) -> tuple[str, float] | None:
    """A sensor and the seconds to add to its stamps. Those already `moved` need less proof."""
    pairs = [pair for pair in pairs if not pair.aliased]
    all_series = {series.name: series for pair in pairs for series in (pair.first, pair.second)}
    if not all_series:
        return None
    disagreeing = [pair for pair in pairs if scores.disagrees(pair)]
    speed = max(own.speed for own in all_series.values() if not isinstance(own.sensor, Gyro))
    grid = _grid(all_series.values(), 0.4 / (speed + 1e-9) if disagreeing else np.inf)
    variants = variants if disagreeing else {}
    coarse = {name: np.zeros(len(grid)) for name in all_series}
    for pair in pairs if len(grid) else []:
        gains = _gains(pair, grid, variants if pair in disagreeing else {})
        coarse[pair.second.name] += gains
        coarse[pair.first.name] += gains[::-1]
    found = []
    for rank, (name, gains) in enumerate(coarse.items()):
        peaks = (gains >= np.r_[gains[1:], 0]) & (gains >= np.r_[0, gains[:-1]])
        peaks = np.flatnonzero(peaks & (gains > (2 if name in moved else PROOF / 2)))
        for peak in peaks[np.argsort(-gains[peaks])][:_CANDIDATES]:
            reach = np.diff(grid)[max(peak - 1, 0) : peak + 1].max()
            shift, each = _refined(name, pairs, grid[peak], reach, variants)
            proof = _proof(name, pairs, each)
            # A large shift meets other samples, or another phase of a spin, and may fit by chance.
            far = abs(shift) * speed > 1 or abs(shift) > np.ptp(all_series[name].seconds) / 10
            if proof > PROOF * (2 if far or disagreeing else 1) or (
                name in moved and each.sum() > 4
            ):
                # Of two sensors either may be named; a gyro's clock is the usual one to keep.
                preference = (
                    rank / 100 - isinstance(all_series[name].sensor, Gyro) + 2 * (name in moved)
                )
                found.append((each.sum() + preference, name, shift))
    return max(found)[1:] if found else None


def _refined(
    name: str, pairs: Sequence[Pair], shift: float, reach: float, variants: Mapping[str, Array]
) -> tuple[float, Array]:
    for _ in range(4):
        shifts = shift + reach * np.linspace(-1, 1, 9)
        gains = _of_sensor(name, pairs, shifts, variants)
        best = gains.sum(axis=0).argmax()
        shift, reach = shifts[best], reach / 4
    return float(shift), gains[:, best]


def is_needed(name: str, pairs: Sequence[Pair], seconds: float) -> bool:
    """Whether these pairs object to taking back an offset that has been added to its stamps."""
    return bool(-_of_sensor(name, pairs, np.array([-seconds]), {}).sum() > PROOF / 2)


def least_visible_offset(name: str, pairs: Sequence[Pair]) -> float:
    """About the least offset in its time, in seconds, that would have been found; or infinity."""
    sizes = np.outer(10.0 ** np.arange(-1, 3), [1, 3]).ravel()
    losses = -_of_sensor(name, pairs, np.r_[sizes, -sizes], {})
    visible = _proof(name, pairs, losses.T).reshape(2, -1).max(axis=0) > PROOF
    return float(np.min(sizes, where=visible, initial=np.inf))


def offset_to_overlap(series: Series, others: Sequence[Series]) -> float:
    """For a sensor that shares no moment with any other: what brings their starts together."""
    start, end = series.seconds[[0, -1]]
    if not others or any(o.seconds[0] <= end and start <= o.seconds[-1] for o in others):
        return 0.0
    return float(min(other.seconds[0] for other in others) - start)
