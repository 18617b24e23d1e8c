"""What two sensors say of each other, as equations that are linear in a 3×4 law `[M | c]`.

M maps the first sensor's axes and unit into the second's, and c is the first's bias. Where the
settings are right, M is the identity. No filter runs, so no mistake can make the test diverge.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import uniform_filter1d

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_block, as_column, joined
from attitude_estimation.kernels.rotations import compose, minus, to_body
from attitude_estimation.kernels.vectors import dot, length, outer, skew, unit
from attitude_estimation.logs.rate_integral import bracket
from attitude_estimation.offline.calibration.strength import is_magnetometer
from attitude_estimation.offline.checks.evidence import TERMS
from attitude_estimation.offline.series import LEAST_SAMPLES, Series, aligned, chord, evenly
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro

AS_READ = np.eye(4)[None]  # the one variant of an attitude that changes nothing

_SAMPLES = 160
_PIECES = 4  # of a window; over each, the angle is small enough to be linear in the rate
_WIDEST_ANGLE = 0.7  # rad, of a window
_WIDEST_STEP = 1.9  # rad, between samples; nearer half a turn, it might have gone the other way


class Pair(ABC):
    """Two sensors that can be compared, in the order gyro, vector, attitude."""

    bias, bias_sigma = ZERO, 0.0
    aliased = False  # whether the body turns too far between samples to be followed

    def __init__(self, first: Series, second: Series) -> None:
        self.first, self.second = first, second
        self.names = first.name, second.name

    @property
    def is_an_angle(self) -> bool:
        """Whether its one equation is the cosine between two directions."""
        return self.size[1] == 1

    @abstractmethod
    def _sides(self, variants: tuple[Array, Array], shifts: Array) -> tuple[Array, Array, Array]:
        """The terms (..., samples, components, 3, 4), their sum, and each sample's noise."""

    def equations(self, variants: tuple[Array, Array], shifts: Array) -> tuple[Array, Array]:
        """With the axes: variants of the first, of the second, shifts of the second's time.

        Only an attitude's variants change the equations. The second array tells which are valid.
        """
        terms, sums, noise = self._sides(variants, shifts)
        equations = joined(terms.reshape(*terms.shape[:-2], TERMS), as_column(sums))
        equations = equations.reshape((1,) * (6 - equations.ndim) + equations.shape)
        equations /= as_block(noise)
        valid = np.isfinite(equations[0, 0].sum(axis=(-2, -1)))
        equations[:, :, ~valid] = 0.0
        return equations, valid

    @functools.cached_property
    def size(self) -> tuple[int, int]:
        """How many samples the two share as they are read, and the equations of each."""
        equations, valid = self.equations((AS_READ, AS_READ), np.zeros(1))
        return int(valid.sum()), equations.shape[-2]

    def laws(self, first_maps: Array, second_maps: Array) -> Array:
        """With the axes: maps of the first, of the second."""
        matrices = np.einsum("bji,ajk->abik", second_maps, first_maps)
        return joined(matrices, as_column(self.bias @ second_maps))


def _attitudes(series: Series, rows: Array, variants: Array) -> Array:
    assert series.references is not None
    read = np.einsum("...i,vij->v...j", unit(series.values[rows]), variants)
    return compose(series.references[rows], read)


def _informative_rows(series: Series, most: int) -> Array:
    """Half evenly in time, and half evenly in motion: a short slew may be all that there is."""
    coarse = evenly(len(series.seconds), 2000)
    moves = chord(series.body[coarse[:-1]], series.body[coarse[1:]])
    travelled = np.r_[0, np.cumsum(np.maximum(moves - np.median(moves), 0) + 1e-12)]
    moving = np.interp(np.linspace(0, travelled[-1], most // 2), travelled, coarse)
    return np.union1d(evenly(len(series.seconds), most // 2), moving.astype(int))


class GyroPair(Pair):
    """A gyro's integral over short windows, against the rotation that another sensor saw."""

    def __init__(self, gyro: Series, seen: Series) -> None:
        super().__init__(gyro, seen)
        sensor = gyro.sensor
        assert isinstance(sensor, Gyro)
        self.bias = sensor.vector_in_body(sensor.bias)
        walked = sensor.bias_walk.max() * np.sqrt(np.ptp(gyro.seconds))
        self.bias_sigma = 2 * np.hypot(sensor.bias_sigma.max(), walked) + 1e-12
        self.windows = windows = self._choose_windows()

        ends = windows[:, 0], windows[:, -1]
        seconds = seen.seconds[ends[1]] - seen.seconds[ends[0]]
        turn = chord(seen.body[ends[0]], seen.body[ends[1]])
        too_far = (self._gyro_angle(windows) > _WIDEST_STEP) & (ends[1] - ends[0] == 1)
        self.aliased = bool(too_far.sum() > len(windows) / 2)
        variance = 2 * seen.noise**2 + (0.002 * turn) ** 2
        variance += sensor.noise_density.max() ** 2 * seconds + (walked * seconds / 2) ** 2
        if not isinstance(seen.sensor, AttitudeSensor):
            # A vector on the spin axis stands still, and only its noise is rotated.
            gyro_angle = np.nan_to_num(self._gyro_angle(windows)) * (turn < 10 * seen.noise)
            variance += (seen.noise * gyro_angle) ** 2
            if isinstance(seen.sensor, Gravity):
                variance += _acceleration_variance(seen)[np.array(ends)].sum(axis=0)
            if seen.references is not None:  # the reference's own motion is not the body's
                variance += (1.5 * chord(*(unit(seen.references[end]) for end in ends))) ** 2
        self.noise = np.sqrt(variance)

    def _gyro_angle(self, windows: Array) -> Array:
        start, end = (self.first.integrated(self.second.seconds[windows[..., n]]) for n in (0, -1))
        return length((end - start)[..., :3])

    def _choose_windows(self) -> Array:
        """The rows of each window's pieces. It doubles until it turns far, or meets a gap."""
        seen = self.second
        count = len(seen.seconds)
        spans = 2 ** np.arange(max(count // 30, 1).bit_length())
        offsets = np.outer(spans, np.arange(_PIECES + 1)) // _PIECES
        windows = _informative_rows(seen, _SAMPLES)[:, None, None] + offsets
        fits = windows[..., -1] < count
        windows = np.minimum(windows, count - 1)
        allowed = seen.longest_step * np.maximum(np.diff(offsets) / 2, 1)
        fits &= (np.diff(seen.seconds[windows]) <= allowed).all(axis=-1)

        start, middle, end = (seen.body[windows[..., n]] for n in (0, _PIECES // 2, -1))
        turn = chord(start, end)
        # A vector near the spin axis goes round without going far; its path's bend shows that.
        bend = chord(unit(start + aligned(end, start)), middle)
        circling = (bend > 0.15 * turn + 4 * seen.noise) & (self._gyro_angle(windows) > 1)
        fits &= turn < _WIDEST_STEP
        fits[:, 1:] &= (turn[:, 1:] < _WIDEST_ANGLE) & ~circling[:, 1:]
        doublings = np.cumprod(fits, axis=1).sum(axis=1)
        return windows[doublings > 0, doublings[doublings > 0] - 1]

    def _sides(self, variants: tuple[Array, Array], shifts: Array) -> tuple[Array, Array, Array]:
        seen, windows = self.second, self.windows
        pieces = np.diff(self.first.integrated(seen.seconds[windows] + as_block(shifts)), axis=-2)
        seconds = np.diff(seen.seconds[windows])
        pieces[pieces[..., 3].sum(axis=-1) > 0.25 * seconds.sum(axis=-1)] = np.nan
        pieces[..., 3] = -seconds
        if isinstance(seen.sensor, AttitudeSensor):
            attitudes = _attitudes(seen, windows, variants[1])
            turns = minus(attitudes[..., 1:, :], attitudes[..., :-1, :]).sum(axis=-2)
            return _each_axis(pieces.sum(axis=-2)), turns[:, None], self.noise
        directions = seen.body[windows]
        levers = skew((directions[:, 1:] + directions[:, :-1]) / 2)
        terms = levers.reshape(-1, _PIECES, 9).swapaxes(-1, -2) @ pieces
        moves = directions[:, -1] - directions[:, 0]
        return terms.reshape(*pieces.shape[:2], 3, 3, 4), moves, self.noise

    def laws(self, first_maps: Array, second_maps: Array) -> Array:
        # Mirrored axes reverse the sense of a rotation.
        return super().laws(first_maps, second_maps * as_block(np.linalg.det(second_maps)))


def _acceleration_variance(accel: Series) -> Array:
    """Of each direction, if the body accelerates as hard across gravity as along it."""
    lengths = length(accel.sensor.calibrated(accel.values))  # type: ignore[attr-defined]
    second = min(max(round(1 / np.median(np.diff(accel.seconds))), 5), len(lengths))
    return 4 * np.abs(uniform_filter1d((lengths / np.median(lengths) - 1) ** 2, second))


def _each_axis(vectors: Array) -> Array:
    """The terms of `[M | c] @ vector`."""
    return EYE[:, :, None] * vectors[..., None, None, :]


class ObservationPair(Pair):
    """Two directions or attitudes at the stamps of the rarer, with the other interpolated."""

    def __init__(self, first: Series, second: Series) -> None:
        super().__init__(first, second)
        self._rarer = max(first, second, key=lambda series: series.longest_step)
        # Two directions give one equation each time, not three; two attitudes' variants multiply.
        wholes = sum(isinstance(series.sensor, AttitudeSensor) for series in (first, second))
        self._rows = _informative_rows(self._rarer, (3 * _SAMPLES, _SAMPLES, 16)[wholes])

    def _sampled(self, series: Series, variants: Array, shifts: Array) -> tuple[Array, Array]:
        """Its directions or attitudes, and its references, at the rarer sensor's stamps."""
        assert series.references is not None
        nearest, rest = self._rows[None], np.zeros(1)
        if series is not self._rarer:
            sign = 1 if series is self.first else -1
            seconds = self._rarer.seconds[self._rows] + sign * as_column(shifts)
            before, share = bracket(series.seconds, seconds)
            nearest = before + (share > 0.5)
            rest = seconds - series.seconds[nearest]
        # The slope is the neighbours': a mean of two samples would have less noise than one, and
        # half a step of time offset would seem to fit better than none.
        rows = np.clip([nearest - 1, nearest, nearest + 1], 0, len(series.seconds) - 1)
        span = series.seconds[rows[2]] - series.seconds[rows[0]]
        smooth = (span < 2 * series.longest_step) & (np.abs(rest) < span / 2)
        smooth &= chord(*series.body[rows[1:]]) < _WIDEST_ANGLE
        reach = as_column(np.where(smooth | (np.abs(rest) < 1e-6), rest / span, np.nan))
        if isinstance(series.sensor, AttitudeSensor):
            values = _attitudes(series, rows, variants).swapaxes(0, 1)
        else:
            values = series.body[rows]

        def carried(last: Array, now: Array, following: Array) -> Array:
            return unit(now + reach * (aligned(following, now) - aligned(last, now)))

        return carried(*values), carried(*series.references[rows])

    def _sides(self, variants: tuple[Array, Array], shifts: Array) -> tuple[Array, Array, Array]:
        first, first_reference = self._sampled(self.first, variants[0], shifts)
        second, second_reference = self._sampled(self.second, variants[1], shifts)
        noise = np.hypot(self.first.noise, self.second.noise)
        if isinstance(self.first.sensor, AttitudeSensor):
            return joined(-skew(EYE) / 2, np.zeros(1)), minus(second, first[:, None]), noise
        first = joined(first, np.ones(1))
        if isinstance(self.second.sensor, AttitudeSensor):
            return _each_axis(first), to_body(second, first_reference), noise
        cosine = as_column(dot(first_reference, second_reference))
        return outer(second, first)[..., None, :, :], cosine, noise


def pairs_of(all_series: Iterable[Series]) -> list[Pair]:
    """Those that have something to say of each other."""

    def rank(series: Series) -> tuple[bool, ...]:
        sensor = series.sensor
        return (
            not isinstance(sensor, Gyro),
            isinstance(sensor, AttitudeSensor),
            not is_magnetometer(series),
        )

    pairs: list[Pair] = []
    for first, second in itertools.combinations(sorted(all_series, key=rank), 2):
        if isinstance(first.sensor, Gyro) and not isinstance(second.sensor, Gyro):
            pairs.append(GyroPair(first, second))
        elif first.references is not None and second.references is not None:
            pairs.append(ObservationPair(first, second))
    return [pair for pair in pairs if pair.size[0] >= LEAST_SAMPLES / 2]
