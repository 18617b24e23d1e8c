"""Whether the stamps count another unit than the settings say.

Then the gyro's integral is a thousand or a million times the angle that the other sensors see. A
wrong scale of the gyro does the same, so the two are weighed by how usual each would make the log.
"""

import functools
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import cross, length, unit
from attitude_estimation.logs.sample_statistics import (
    noise_in,
    robust_sigma,
)
from attitude_estimation.offline.series import Series, chord, evenly
from attitude_estimation.schema import units
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro

_GROWS = 1.7  # times, in twice as long: then it is motion and not noise
_WIDEST_ANGLE = 0.7  # rad
_ABOUT_ONE = 0.15, 3.0  # a vector sees only part of a rotation
_OF_USUAL_UNITS = 3e-3, 3.0  # a gyro in deg/s or rpm, or in the right unit
_ANY_BIAS = 0.1  # rad/s
# The rest are squares of σ, as −2 log of a probability.
_STEP_ALOFT, _STEP_ON_THE_GROUND = (0.1, 1.2), (0.01, 0.7)  # the usual, in s; its σ, in decades
_FAST_RATE, _RATE_DECADES = 1.0, 0.6
_MOST_FOR_NOISE = 6.0
_WRONG_SCALE, _WRONG_WHOLE_TIME, _WRONG_TIME = 4.0, 2.0, 5.0
_TOSS_UP = 2.0


class TimeUnit(NamedTuple):
    name: str | None = None  # None if the stated one is the likeliest
    is_sure: bool = True  # or a wrong scale of the gyro is about as likely as a wrong unit of time


def likeliest_time_unit(all_series: Collection[Series]) -> TimeUnit:
    gyro = next((series for series in all_series if isinstance(series.sensor, Gyro)), None)
    if gyro is None or not (measured := angle_ratio(gyro, all_series)):
        return TimeUnit()
    ratio, rate = measured
    if _OF_USUAL_UNITS[0] < ratio < _OF_USUAL_UNITS[1]:
        return TimeUnit()
    stated = units.in_si(gyro.sensor.time_unit)
    stretches = {name: units.in_si(name) / stated for name in units.units_of(units.TIME)}
    grounded = any(isinstance(series.sensor, Gravity) for series in all_series)
    cost = functools.partial(
        _cost, gyro, ratio, rate, _STEP_ON_THE_GROUND if grounded else _STEP_ALOFT
    )
    costs = {name: cost(each) for name, each in stretches.items() if each != 1}
    best = min(costs, key=costs.__getitem__)
    lead = cost(1.0) - costs[best]
    return TimeUnit(best if lead > 0 else None, abs(lead) > _TOSS_UP)


def angle_ratio(gyro: Series, others: Iterable[Series]) -> tuple[float, float] | None:
    """Roughly, the angle that the others see over the gyro's, and their rate. None at rest."""
    found = [
        (not isinstance(seen.sensor, Gravity), measured)  # acceleration looks like rotation
        for seen in others
        if not isinstance(seen.sensor, Gyro) and (measured := _ratio_and_rate(gyro, seen))
    ]
    return max(found)[1] if found else None


def _ratio_and_rate(gyro: Series, seen: Series) -> tuple[float, float] | None:
    """Over the longest span in which the angle still grows with the span."""
    found, last = None, np.inf
    for lag in (2**n for n in range((len(seen.seconds) // 4).bit_length())):
        start = evenly(len(seen.seconds) - lag, 500)
        ends = np.array([start, start + lag])
        integral = np.diff(gyro.integrated(seen.seconds[ends])[..., :3], axis=0)[0]
        if (shared := length(integral) > 0).mean() < 0.5:
            break
        integral, ends = integral[shared], ends[:, shared]
        angle = np.quantile(chord(*seen.body[ends]), 0.8)
        if angle > _GROWS * last > 0 and _shows_the_body(seen, ends, integral, angle):
            seconds = np.median(np.diff(seen.seconds[ends], axis=0))
            found = float(angle / np.quantile(length(integral), 0.8)), float(angle / seconds)
        if (last := angle) > _WIDEST_ANGLE:
            break
    return found


def _shows_the_body(seen: Series, ends: Array, integral: Array, angle: float) -> bool:
    """Not if it is the reference that moves, or if a vector lies along the axis of spin."""
    references = seen.references
    if references is not None and 2 * np.quantile(chord(*unit(references[ends])), 0.8) > angle:
        return False
    if isinstance(seen.sensor, AttitudeSensor):
        return True
    return bool(np.quantile(length(cross(unit(integral), seen.body[ends[0]])), 0.8) > _ABOUT_ONE[0])


def _cost(
    gyro: Series, ratio: float, rate: float, usual: tuple[float, float], stretch: float
) -> float:
    """How unlikely it is that a second of the stamps, as read, really lasts `stretch` seconds."""
    assert isinstance(gyro.sensor, Gyro)
    step, scale = np.median(np.diff(gyro.seconds)) * stretch, ratio / stretch
    rates = gyro.body[:10_000]
    scatter = robust_sigma(noise_in(rates, 2))
    size, varies = np.median(length(rates)), np.median(length(rates - np.median(rates, axis=0)))
    is_bias = stretch == 1 and scale < 1 and size < _ANY_BIAS and varies < 0.1 * size + 3 * scatter
    is_right = is_bias or _ABOUT_ONE[0] < scale < _ABOUT_ONE[1]
    density = scatter * (1 if is_right else scale) * step**0.5
    cost = (np.log10(step / usual[0]) / usual[1]) ** 2
    cost += (max(np.log10(rate / stretch / _FAST_RATE), 0) / _RATE_DECADES) ** 2
    cost += np.fmin(np.log10(density / gyro.sensor.noise_density.max()) ** 2, _MOST_FOR_NOISE)
    if stretch != 1:
        ticks = np.diff(gyro.seconds[:1000]) / units.in_si(gyro.sensor.time_unit)
        cost += _WRONG_WHOLE_TIME if np.allclose(ticks, ticks.round()) else _WRONG_TIME
    return float(cost + _WRONG_SCALE * (not is_right))
