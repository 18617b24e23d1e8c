"""The files of an output folder: a CSV for each filter, the summary and the report."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation import __version__
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.tables.writer import write_table
from attitude_estimation.reporting.overview import overview_of
from attitude_estimation.reporting.report import report_page
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import gaps_in, rankings, valid_stamps
from attitude_estimation.reporting.sensor_errors import error_columns, error_summary
from attitude_estimation.reporting.verdicts import verdicts_of

REPORT, SUMMARY = "report.html", "summary.json"


def result_names(filter_names: Iterable[str]) -> list[str]:
    tables = (f"{name}{end}" for name in filter_names for end in (".csv", ".errors.csv"))
    return [REPORT, SUMMARY, *tables]


def write_results(folder: Path, results: Results) -> list[str]:
    """Write into the folder that `output_folder` gave, and return the verdict as lines to print."""
    for name, history in results.histories.items():
        path, format_time = folder / f"{name}.csv", results.recording.format_time
        write_table(path, history.stamps_ns, format_time, _columns(history))
        if history.errors:
            _write_errors(folder / f"{name}.errors.csv", history, results)
    write_summary(folder, _summary(results))
    report_page(results).write(folder / REPORT)
    return [str(row) for row in verdicts_of(results)]


def _write_errors(path: Path, history: History, results: Results) -> None:
    columns: dict[str, Array] = {}
    for name, error in history.errors.items():
        columns |= error_columns(name, error)
    write_table(path, error.stamps_ns, results.recording.format_time, columns)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """As strict JSON: what is not a finite number becomes null."""
    data = _as_json({"format": 1, "version": __version__, **summary})
    (folder / SUMMARY).write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", "utf-8")


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _columns(history: History) -> dict[str, Array]:
    sigma = history.attitude_sigma
    vectors = {
        "q": history.attitude,
        "w": history.rate,
        "sigma_": np.full(history.rate.shape, np.nan) if sigma is None else sigma,
        **({} if history.bias is None else {"bias_": history.bias}),
        **{f"{name}_": values for name, values in history.extras.items()},
    }
    return {
        prefix + axis: column
        for prefix, values in vectors.items()
        for axis, column in zip("xyzw", values.T, strict=False)
    }


def _summary(results: Results) -> dict[str, Any]:
    recording = results.recording
    return {
        "title": results.title,
        "command": results.command,
        "seed": results.seed,
        "overview": overview_of(results),
        "verdicts": verdicts_of(results),
        "input": {
            "rows": len(recording.stamps_ns),
            "start": recording.format_time(results.time_axis.start_ns),
            "end": recording.format_time(results.time_axis.end_ns),
            "dropped": recording.dropped,
            "notes": recording.notes,
            "gaps": {name: gaps_in(valid_stamps(s)) for name, s in recording.streams.items()},
        },
        "filters": {name: _filter_summary(name, results) for name in results.histories},
        "rankings": rankings(results.scores),
        **results.summary,
    }


def _filter_summary(name: str, results: Results) -> dict[str, Any]:
    history, score = results.histories[name], _as_json(results.scores[name])
    diverged_ns = score.pop("diverged_ns")
    errors = {n: error_summary(n, error, results.recording) for n, error in history.errors.items()}
    return {
        "rows": len(history.stamps_ns),
        "smoothed": history.smoothed,
        "diverged": diverged_ns is not None,
        "diverged_at": None if diverged_ns is None else results.recording.format_time(diverged_ns),
        **score,
        "counts": history.counts,
        "recoveries": history.recoveries,
        "restarts": history.restarts,
        "warnings": {text: rows.sum() for text, rows in history.warnings.items()},
        **({"errors": errors} if errors else {}),
    }
