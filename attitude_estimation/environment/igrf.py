"""The International Geomagnetic Reference Field, 14th generation, to degree 13.

The coefficients are those that ppigrf installs. Its own sum reads them anew and builds data
frames at every call, which would take longer than the filter does.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.frames import gcrf_to_earth_fixed
from attitude_estimation.environment.time import NS, format_iso, parse_iso
from attitude_estimation.kernels.arrays import Array, as_column, joined, transposed
from attitude_estimation.kernels.vectors import dot, transform
from attitude_estimation.schema import Whole, setting
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.extras import installed_file, require

_RADIUS_M = 6_371_200.0
_DEGREE = 13


class _Model(NamedTuple):
    unix_seconds: Array  # of its epochs, between which it is linear
    coefficients: Array  # by epoch, degree and order: g − ih in tesla, for unnormalised harmonics


@functools.cache
def _model() -> _Model:
    text = installed_file("ppigrf", "IGRF14.shc").read_text("utf-8")
    _, years, *rows = (line.split() for line in text.splitlines() if line.strip()[:1] not in "#")
    coefficients = np.zeros((len(years), _DEGREE + 1, _DEGREE + 1), dtype=complex)
    for degree, order, *nanotesla in rows:
        n, m = int(degree), abs(int(order))
        schmidt = math.sqrt((2 if m else 1) * math.factorial(n - m) / math.factorial(n + m))
        part = -1j if int(order) < 0 else 1
        coefficients[:, n, m] += part * schmidt * 1e-9 * np.array(nanotesla, dtype=float)
    return _Model(np.array([parse_iso(f"{year[:4]}-01-01") / NS for year in years]), coefficients)


def earth_fixed_field(position: Array, unix_seconds: Array, degree: int = _DEGREE) -> Array:
    """Cunningham's recursion of solid harmonics, which has no singularity at the poles."""
    epochs, coefficients = _model()
    if (outside := (unix_seconds < epochs[0]) | (unix_seconds > epochs[-1])).any():
        raise InputError(
            f"IGRF-14 covers 1900 to 2030, but not {format_iso(int(unix_seconds[outside][0]) * NS)}"
            "; check `epoch` and the log's times, or set environment.field.kind to dipole"
        )
    before = np.searchsorted(epochs[1:-1], unix_seconds, side="right")
    share = as_column((unix_seconds - epochs[before]) / np.diff(epochs)[before])

    squared = as_column(_RADIUS_M**2 / dot(position, position))
    x, y, z = np.split(position / _RADIUS_M * squared, 3, axis=-1)
    earlier, harmonics = np.zeros_like(squared)[..., :0], np.sqrt(squared)  # by order
    across, up = 0j, 0.0  # the field as x + iy, and z
    for n in range(degree + 1):
        m = np.arange(n + 1)
        lower = (2 * n + 1) * z * harmonics - (n + m) * squared * joined(earlier, np.zeros(1))
        diagonal = (2 * n + 1) * (x + 1j * y) * harmonics[..., -1:]
        earlier, harmonics = harmonics, joined(lower / (n + 1 - m), diagonal)
        # The gradient of degree n is made of the harmonics of degree n + 1.
        gauss = coefficients[:, n, : n + 1]
        gauss = gauss[before] + share * (gauss[before + 1] - gauss[before])
        up += (gauss * harmonics[..., :-1] * (n + 1 - m)).real.sum(axis=-1)
        across += (gauss * harmonics[..., 1:] * np.where(m, 0.5, 1.0)).sum(axis=-1)
        lowered = gauss[..., 1:] * harmonics[..., :-2] * ((n + 2 - m) * (n + 1 - m) / 2)[1:]
        across -= lowered.sum(axis=-1).conj()
    return np.stack([np.real(across), np.imag(across), up], axis=-1)


@dataclass(frozen=True, kw_only=True)
class IgrfField:
    """IGRF-14, from 1900 to 2030. It needs the `telemetry` extra."""

    degree: int = setting(
        Whole(1, _DEGREE), "the highest degree of the spherical harmonics", default=_DEGREE
    )

    def __post_init__(self) -> None:
        require("erfa")  # a missing extra is named before any work starts
        _model()

    def at(self, position: Array, seconds: Array, zero_unix_ns: int) -> Array:
        """The field in tesla, so many seconds after a Unix time."""
        unix_seconds = np.asarray(zero_unix_ns / NS + seconds)
        to_fixed = gcrf_to_earth_fixed(unix_seconds)
        field = earth_fixed_field(transform(to_fixed, position), unix_seconds, self.degree)
        return transform(transposed(to_fixed), field)
