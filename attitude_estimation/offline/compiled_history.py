"""Makes a `History` of the C core's blocks, as `HistoryRecorder` does of single estimates."""

import collections
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.error_history import ErrorHistory, declared_errors
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.history import History
from attitude_estimation.estimator.recorder import Columns, residuals_of
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.compiled_feed import (
    RecordBlock,
    blocks,
    compared_rows,
    places,
    residual_places,
)


def estimate_places(estimator: Estimator) -> Estimate:
    """An estimate whose arrays hold the places of its numbers in a record."""
    at, errors = estimator.timeline.core.offsets, {}
    first, size = at["errors"], at["outputs"]
    for name, count in estimator.timeline.error_sizes.items():
        errors[name] = places(first, count), places(first + count, count, count)
        first += count * (1 + count)
    motion: Any = estimator.filter.motion  # type: ignore[attr-defined]
    return Estimate(
        0,
        places(at["attitude"], 4),
        places(at["rate"], 3),
        places(at["covariance"], size, size),
        places(at["bias"], 3) if size > 6 else None,
        {name: places(at[name], 3) for name in ("torque", "dipole") if name in motion.blocks},
        errors=errors,  # type: ignore[arg-type]
    )


def history_of(
    estimator: Estimator,
    recording: Recording,
    on_states: tuple[Array, Callable[[Array, Array], None]] | None = None,
    *,
    with_residuals: bool = True,
) -> History:
    """`on_states` is what else to pick of the final records, and what takes it with the stamps."""
    builder, began = _HistoryBuilder(estimator, recording, with_residuals), time.thread_time()
    final = builder.final | ({"states": on_states[0]} if on_states else {})
    last, recoveries, rows = None, 0, len(recording.stamps_ns)
    with np.errstate(all="ignore"):
        for block in blocks(estimator, recording, builder.live, final, builder.columns, rows):
            builder.add(block)
            if len(block.stamps_ns):
                last, recoveries = estimator.estimate or last, int(estimator.recoveries)
            if on_states and len(block.final_ns):
                on_states[1](block.final_ns, block.final["states"])
    facts = {"counts": estimator.counts, "recoveries": recoveries, "restarts": estimator.restarts}
    return builder.finish(last, cpu_seconds=time.thread_time() - began, **facts)


class _HistoryBuilder:
    def __init__(self, estimator: Estimator, recording: Recording, with_residuals: bool) -> None:
        self._estimator, self._stamps_ns = estimator, recording.stamps_ns
        at, where = estimator.timeline.core.offsets, estimate_places(estimator)
        covariance: Any = where.covariance
        state = {"attitude": where.attitude, "rate": where.rate}
        state |= {
            "attitude_covariance": covariance[:3, :3],
            "rate_sigma": covariance.diagonal()[3:6],
        }
        if where.bias is not None:
            state |= {"bias": where.bias, "bias_sigma": covariance.diagonal()[6:]}
        self._extras, self._errors = list(where.extras), list(where.errors)
        self.columns = {
            name: np.empty((len(recording.stamps_ns), *each.shape))
            for name, each in (state | dict(where.extras)).items()
        }
        self.live: dict[Any, Any] = {
            **state,
            **where.extras,
            **{
                name: np.stack([value, each.diagonal()])
                for name, (value, each) in where.errors.items()
            },
            "has_estimate": at["has_estimate"],
            "warnings": places(at["warnings"], 1 + len(estimator.filter.sensors)),
        }
        self.final: dict[Any, Any] = {name: at[name] for name in ("has_estimate", "observed")}
        self._residuals: dict[str, dict[str, Array]] = {}
        for name, (value, innovation, _, nis, used) in (
            residual_places(estimator).items() if with_residuals else ()
        ):
            fields = {"values": value, "sigmas": innovation.diagonal(), "nis": nis, "used": used}
            self.final |= {(name, field): each for field, each in fields.items()}
            count = len(recording.streams[name].stamps_ns) if name in recording.streams else 0
            self._residuals[name] = {
                "stamps_ns": np.empty(count, np.int64),
                "values": np.empty((count, len(value)), np.float32),
                "sigmas": np.empty((count, len(value)), np.float32),
                "nis": np.empty(count),
                "used": np.empty(count, bool),
            }
        self._compared: collections.Counter[str] = collections.Counter()
        self._row, self._error_rows, self._kept_last = 0, Columns(), False
        self._first_row: int | None = None
        self._broke_ns: int | None = None
        self._warnings: dict[str, Array] = {}
        self._last_errors: dict[str, Array] = {}

    def add(self, block: RecordBlock) -> None:
        if len(block.final_ns):
            self._add_residuals(block)
        rows, live = slice(self._row, self._row + len(block.stamps_ns)), block.live
        self._row = rows.stop
        if not len(block.stamps_ns):
            return
        for name in self.columns.keys() & {"rate_sigma", "bias_sigma"}:
            np.sqrt(np.abs(live[name], out=live[name]), out=live[name])
        if not len(ready := np.flatnonzero(live["has_estimate"])):
            return
        if self._first_row is None:
            self._first_row = rows.start + int(ready[0])
        total = sum(live["rate"].T, live["attitude"][:, 0])
        if self._broke_ns is None and len(broken := ready[~np.isfinite(total[ready])]):
            self._broke_ns = int(block.stamps_ns[broken[0]])
        if live["warnings"].any():
            self._add_warnings(live["warnings"], rows)
        if self._errors:
            self._add_errors(block, ready)

    def _add_warnings(self, bits: Array, rows: slice) -> None:
        for text, holds in self._estimator.timeline.warnings(bits).items():
            if text not in self._warnings:
                self._warnings[text] = np.zeros(len(self._stamps_ns), bool)
            self._warnings[text][rows] = holds

    def _add_residuals(self, block: RecordBlock) -> None:
        for name, columns in self._residuals.items():
            rows = compared_rows(self._estimator, name, block.final)
            into = slice(self._compared[name], self._compared[name] + int(rows.sum()))
            self._compared[name], chosen = into.stop, slice(None) if rows.all() else rows
            for field, column in columns.items():
                part = block.final.get((name, field), block.final_ns)[chosen]
                column[into] = _root(part) if field == "sigmas" else part

    def _add_errors(self, block: RecordBlock, ready: Array) -> None:
        """The first row of each second. The last of all is added at the end."""
        parts = {"stamps_ns": block.stamps_ns, **{name: block.live[name] for name in self._errors}}
        seconds = block.stamps_ns[ready] // NS
        before = self._last_errors["stamps_ns"] // NS if self._last_errors else seconds[0] - 1
        rows = ready[np.diff(seconds, prepend=before) != 0]
        self._error_rows.extend(**{name: part[rows] for name, part in parts.items()})
        self._last_errors = {name: part[ready[-1:]] for name, part in parts.items()}
        self._kept_last = ready[-1] in rows

    def _error_histories(self, last: Estimate | None) -> dict[str, ErrorHistory]:
        if not (last and self._errors):
            return {}
        if not self._kept_last:
            self._error_rows.extend(**self._last_errors)
        rows = self._error_rows.arrays()
        declared = declared_errors(self._estimator.filter.sensors)
        return {
            name: ErrorHistory(
                declared[name],
                rows["stamps_ns"],
                rows[name][:, 0].copy(),
                _root(rows[name][:, 1]),
                last.errors[name].covariance,
            )
            for name in self._errors
        }

    def finish(self, last: Estimate | None, **facts: Any) -> History:
        if self._first_row is None:
            return History(np.empty(0, int), np.empty((0, 4)), np.empty((0, 3)), **facts)
        rows = slice(self._first_row, None)
        columns: dict[str, Any] = {name: column[rows] for name, column in self.columns.items()}
        residuals = {
            name: {field: column[: self._compared[name]] for field, column in each.items()}
            for name, each in self._residuals.items()
            if self._compared[name]
        }
        in_turn = sorted(self._warnings.items(), key=lambda item: item[1].argmax())
        return History(
            self._stamps_ns[rows],
            extras={name: columns.pop(name) for name in self._extras},
            residuals=residuals_of(self._estimator, residuals),
            warnings={text: holds[rows] for text, holds in in_turn},
            errors=self._error_histories(last),
            broke_ns=self._broke_ns,
            **columns,
            **facts,
        )


def _root(variances: Array) -> Array:
    return np.sqrt(np.abs(variances))
