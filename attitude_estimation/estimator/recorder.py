"""Packs one run's estimates into a `History` as they come."""

import collections
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.estimator.error_history import ErrorRecorder
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.history import History, Residuals
from attitude_estimation.kernels.arrays import Array, diagonal_of
from attitude_estimation.measurements import Rate
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun

_ROWS_AT_ONCE = 128  # few enough to stay in the cache
_NO_STAMP = -(2**63)  # marks the blank row of a missing estimate


class Columns:
    """Arrays that grow by blocks of rows, in place: joining blocks would double the memory."""

    def __init__(self) -> None:
        self._bytes: dict[str, bytearray] = collections.defaultdict(bytearray)
        self._last: dict[str, Array] = {}

    def extend(self, **blocks: Array) -> None:
        for name, block in blocks.items():
            self._bytes[name] += block.tobytes()
        self._last.update(blocks)

    def arrays(self) -> dict[str, Any]:
        return {
            name: np.frombuffer(self._bytes[name], block.dtype).reshape(-1, *block.shape[1:])
            for name, block in self._last.items()
        }


def state_columns(rows: Estimate) -> dict[str, Array]:
    """The fields of a `History` that hold the state, from an estimate whose runs are the rows."""
    columns = {"attitude": rows.attitude, "rate": rows.rate}
    if rows.bias is not None:
        columns["bias"] = rows.bias
    if rows.covariance is not None:
        sigma = np.sqrt(np.abs(diagonal_of(rows.covariance)))
        columns |= {"attitude_covariance": rows.covariance[:, :3, :3], "rate_sigma": sigma[:, 3:6]}
        if sigma.shape[1] > 6:
            columns["bias_sigma"] = sigma[:, 6:9]
    return columns


def residuals_of(estimator: Estimator, columns: Mapping[str, Any]) -> dict[str, Residuals]:
    return {
        name: Residuals(
            **columns[name],
            degrees_of_freedom=estimator.degrees_of_freedom[name],
            of_rate=sensor.sample_type is Rate,
            of_cells=isinstance(sensor, CoarseSun) and estimator.filter.estimates_errors,
        )
        for name, sensor in estimator.filter.sensors.items()
        if columns.get(name)
    }


def _as_rows(estimates: Sequence[Estimate]) -> Estimate:
    def column(name: str) -> Any:
        values = list(map(operator.attrgetter(name), estimates))
        return None if values[0] is None else np.array(values)

    extras = {name: np.array([e.extras[name] for e in estimates]) for name in estimates[0].extras}
    state = {name: column(name) for name in ("attitude", "rate", "covariance", "bias")}
    return Estimate(_NO_STAMP, **state, extras=extras)


class HistoryRecorder:
    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self._errors = ErrorRecorder(sensors)
        self._stamps: list[int] = []
        self._estimates: list[Estimate] = []
        self._residuals: dict[str, list[tuple[int, Residual]]] = {name: [] for name in sensors}
        self._states, self._extras = Columns(), Columns()
        self._residual_columns = {name: Columns() for name in sensors}
        self._warned_ns: dict[str, list[int]] = collections.defaultdict(list)
        self._latest: Estimate | None = None
        self._broke_ns: int | None = None

    def add(self, stamp_ns: int, estimate: Estimate | None) -> None:
        """The next row. After the first estimate, None leaves a row empty."""
        if estimate is not None:
            self._latest = estimate
            if estimate.errors:
                self._errors.add(stamp_ns, estimate.errors)
        elif self._latest is None:
            return
        else:
            estimate = self._blank(self._latest)
        self._stamps.append(stamp_ns)
        self._estimates.append(estimate)
        if len(self._stamps) == _ROWS_AT_ONCE:
            self._pack()

    def add_residuals(self, estimate: Estimate) -> None:
        """Apart from the rows, since a late sample's residual belongs to a row that is past."""
        for name, residual in estimate.residuals.items():
            self._residuals[name].append((estimate.stamp_ns, residual))

    def mark_broken(self, stamp_ns: int) -> None:
        self._broke_ns = stamp_ns if self._broke_ns is None else min(stamp_ns, self._broke_ns)

    def finish(self, estimator: Estimator | None = None, **facts: Any) -> History:
        """Residuals need their `estimator`. `facts` are further fields, such as `counts`."""
        self._pack()
        empty = {"stamps_ns": np.empty(0, int), "attitude": np.empty((0, 4))}
        states = self._states.arrays() or {**empty, "rate": np.empty((0, 3))}
        residuals = {name: each.arrays() for name, each in self._residual_columns.items()}
        return History(
            **states,
            extras=self._extras.arrays(),
            residuals=residuals_of(estimator, residuals) if estimator else {},
            errors=self._errors.finish(),
            warnings={
                text: np.isin(states["stamps_ns"], at) for text, at in self._warned_ns.items()
            },
            broke_ns=self._broke_ns,
            **facts,
        )

    @staticmethod
    def _blank(like: Estimate) -> Estimate:
        covariance, bias = (p if p is None else p * np.nan for p in (like.covariance, like.bias))
        extras = {name: value * np.nan for name, value in like.extras.items()}
        return Estimate(
            _NO_STAMP, like.attitude * np.nan, like.rate * np.nan, covariance, bias, extras
        )

    def _pack(self) -> None:
        if self._estimates:
            self._pack_rows(self._stamps, self._estimates)
            self._stamps, self._estimates = [], []
        for name, rows in self._residuals.items():
            if rows:
                stamps, residuals = zip(*rows, strict=True)
                values, covariances, _, nis, used = zip(*residuals, strict=True)
                self._residual_columns[name].extend(
                    stamps_ns=np.array(stamps),
                    values=np.array(values, np.float32),
                    sigmas=np.sqrt(np.abs(diagonal_of(np.array(covariances)))).astype(np.float32),
                    nis=np.array(nis, float),
                    used=np.array(used, bool),
                )
                rows.clear()

    def _pack_rows(self, stamps: list[int], estimates: list[Estimate]) -> None:
        rows = _as_rows(estimates)
        self._states.extend(stamps_ns=np.array(stamps), **state_columns(rows))
        self._extras.extend(**rows.extras)
        for row in np.flatnonzero(~np.isfinite(rows.attitude[:, 0] + rows.rate.sum(axis=1))):
            if estimates[row].stamp_ns != _NO_STAMP:
                self.mark_broken(stamps[row])
        for stamp_ns, estimate in zip(stamps, estimates, strict=True):
            for text, holds in estimate.warnings.items():
                if holds:
                    self._warned_ns[text].append(stamp_ns)
