"""The sensors' own errors over one run, at a row a second."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import considered_errors
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import ErrorEstimate
from attitude_estimation.kernels.arrays import Array, diagonal_of
from attitude_estimation.measurements import DIPOLE, Rate
from attitude_estimation.schema import units
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import BIAS, COUPLING, error_name
from attitude_estimation.sensors.vector import VectorSensor

FRACTION, PER = "fraction", " per "

_ROWS_AT_ONCE = 64
_NOISIEST_FIELD = 5e-6  # T; as a direction's noise, it would be an arcsecond


class DeclaredError(NamedTuple):
    labels: Sequence[str]
    unit: str  # in SI; empty for that of the sensor's samples, where it is not known
    considered: bool
    prior_sigma: Array


class ErrorHistory(NamedTuple):
    """All the errors of a run have the same stamps."""

    declared: DeclaredError
    stamps_ns: Array
    values: Array
    sigmas: Array
    last_covariance: Array

    def until(self, last_ns: int) -> "ErrorHistory":
        rows = np.searchsorted(self.stamps_ns, last_ns, "right")
        if rows == len(self.stamps_ns):
            return self
        kept = (part[:rows] for part in (self.stamps_ns, self.values, self.sigmas))
        return ErrorHistory(self.declared, *kept, np.nan * self.last_covariance)  # type: ignore[call-arg]


def declared_errors(sensors: Mapping[str, Sensor]) -> dict[str, DeclaredError]:
    """By the names of `Estimate.errors`."""
    considered = considered_errors(sensors)
    return {
        error_name(name, kind): DeclaredError(
            block.labels,
            block.unit or _unit_of(sensor, kind),
            error_name(name, kind) in considered,
            np.sqrt(diagonal_of(block.covariance)),
        )
        for name, sensor in sensors.items()
        for kind, block in sensor.error_blocks.items()
    }


def _unit_of(sensor: Sensor, block_name: str) -> str:
    kind, _, cause = block_name.partition(".")
    if kind == COUPLING:
        return _sample_unit(sensor) + PER + ("A·m²" if cause == DIPOLE else "unit")
    return _sample_unit(sensor) if kind == BIAS else FRACTION


def _sample_unit(sensor: Sensor) -> str:
    if not isinstance(sensor, VectorSensor):
        return "rad/s" if sensor.sample_type is Rate else ""
    if sensor.unit:
        return "T" if units.without_factor(sensor.unit) in units.units_of(units.FIELD) else "m/s²"
    if isinstance(sensor.reference, str):
        return "T" if sensor.reference == "field" else ""
    return "T" if 0 < sensor.sigma.max() < _NOISIEST_FIELD else ""


class ErrorRecorder:
    """Keeps the first row of each second, and the last row."""

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self._declared = declared_errors(sensors)
        self._stamps: list[int] = []
        self._rows: dict[str, bytearray] = collections.defaultdict(bytearray)
        self._last: tuple[int, Mapping[str, ErrorEstimate]] = 0, {}
        self._waiting: list[Mapping[str, ErrorEstimate]] = []
        self._covariances: dict[str, Array] = {}

    def add(self, stamp_ns: int, errors: Mapping[str, ErrorEstimate]) -> None:
        self._last = stamp_ns, errors
        if not self._stamps or stamp_ns // NS != self._stamps[-1] // NS:
            self._keep(stamp_ns, errors)

    def _keep(self, stamp_ns: int, errors: Mapping[str, ErrorEstimate]) -> None:
        self._stamps.append(stamp_ns)
        self._waiting.append(errors)
        if len(self._waiting) == _ROWS_AT_ONCE:
            self._pack()

    def _pack(self) -> None:
        for name, declared in self._declared.items():
            # NaN for such as those of a sensor that the filter does not use.
            rows = np.full((len(self._waiting), 2, len(declared.labels)), np.nan)
            if found := {
                n: errors[name] for n, errors in enumerate(self._waiting) if name in errors
            }:
                block = ErrorEstimate(*map(np.array, zip(*found.values(), strict=True)))
                rows[list(found)] = np.stack([block.value, block.sigma], axis=1)
                self._covariances[name] = block.covariance[-1]
            self._rows[name] += rows.tobytes()
        self._waiting = []

    def finish(self) -> dict[str, ErrorHistory]:
        if self._stamps and self._stamps[-1] != self._last[0]:
            self._keep(*self._last)
        self._pack()
        stamps_ns, histories = np.array(self._stamps), {}
        for name, covariance in self._covariances.items():
            rows = np.frombuffer(self._rows[name]).reshape(len(stamps_ns), 2, -1)
            histories[name] = ErrorHistory(
                self._declared[name], stamps_ns, rows[:, 0], rows[:, 1], covariance.copy()
            )
        return histories
