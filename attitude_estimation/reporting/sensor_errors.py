"""A filter's estimates of its sensors' errors: their scores, table and plots."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from attitude_estimation.estimator.error_history import ErrorHistory
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.reporting.consistency import Consistency, judge_squares, nees_and_rank
from attitude_estimation.reporting.figures import CLIPPED, Curve, overlay
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import INK, colours_of, use_few_ticks
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.units import (
    MISSING,
    number,
    readable_unit,
)

_MOST_PANELS, _MOST_PANELS_OF_ONE, _MOST_FIGURES = 72, 12, 16  # they bound the page's size
_COLUMNS = 3


def _true_values(name: str, error: ErrorHistory, recording: Recording) -> Array | None:
    """For each row of the error's history."""
    truth = recording.truth.errors.get(name) if recording.truth else None
    if truth is None or truth.shape[1:] != error.values.shape[1:]:
        return None
    return truth[np.searchsorted(recording.stamps_ns, error.stamps_ns)]


def _last_nees(error: ErrorHistory, truth: Array | None) -> Consistency | None:
    if truth is None:
        return None
    nees, rank = nees_and_rank(truth[-1] - error.values[-1], error.last_covariance)
    return judge_squares(np.atleast_1d(nees), int(rank))


def error_summary(name: str, error: ErrorHistory, recording: Recording) -> dict[str, Any]:
    truth = _true_values(name, error, recording)
    return {
        "value": error.values[-1],
        "sigma": error.sigmas[-1],
        **error.declared._asdict(),
        "truth": None if truth is None else truth[-1],
        "nees": _last_nees(error, truth),
    }


def error_columns(name: str, error: ErrorHistory) -> dict[str, Array]:
    """Such as `mag.bias_x` and `mag.bias_x_sigma`."""
    return {
        "_".join(filter(None, (name, label, end))): values[:, i]
        for end, values in (("", error.values), ("sigma", error.sigmas))
        for i, label in enumerate(error.declared.labels)
    }


def describe_errors(section: PageSection, results: Results) -> None:
    """Those of the first filter that has any."""
    filter_name = next((name for name, h in results.histories.items() if h.errors), None)
    if filter_name is None:
        return
    errors = results.histories[filter_name].errors
    truths = {name: _true_values(name, e, results.recording) for name, e in errors.items()}
    section.table(
        ["error", "unit", "component", "estimate", "1σ", "prior 1σ", "truth", "NEES"],
        [row for name, error in errors.items() for row in _rows(name, error, truths[name])],
        f"From {filter_name} at the end of the run, in each sensor's own axes. A 1σ near its prior "
        "means that the motion did not make that error observable.",
    )
    # The plot of an error that is only considered would be its prior.
    estimated, room = [n for n, e in errors.items() if not e.declared.considered], _MOST_PANELS
    for rank, name in enumerate(estimated):
        count = min(len(errors[name].declared.labels), _MOST_PANELS_OF_ONE)
        if (room := room - count) < 0 or rank == _MOST_FIGURES:
            section.paragraph(f"The history of the other errors is in {filter_name}.errors.csv.")
            break
        _draw(section, results, filter_name, name, count, "" if rank else CLIPPED)


def _rows(name: str, error: ErrorHistory, truth: Array | None) -> Iterator[list[str]]:
    labels, si_unit, considered, priors = error.declared
    (symbol, scale), nees = readable_unit(si_unit), _last_nees(error, truth)
    title = f"{name} (considered)" if considered else name
    judged = f"{number(nees.mean)} for {nees.expected}, {nees.verdict}" if nees else MISSING
    for i, label in enumerate(labels):
        value, sigma = error.values[-1, i], error.sigmas[-1, i]
        # As many digits as its σ resolves.
        digits = 2 + int(math.log10(min(abs(value) / sigma, 1e6))) if abs(value) > sigma > 0 else 2
        yield [
            *(("", "") if i else (title, symbol)),
            label,
            number(value * scale, digits),
            number(sigma * scale, 2),
            number(priors[i] * scale, 2),
            number(None if truth is None else truth[-1, i] * scale, digits),
            "" if i and nees else judged,
        ]


def _draw(
    section: PageSection, results: Results, filter_name: str, name: str, count: int, note: str
) -> None:
    """A small panel for each of the error's first `count` states."""
    error, axis = results.histories[filter_name].errors[name], results.time_axis
    labels, unit = error.declared.labels, readable_unit(error.declared.unit)
    colour = colours_of([*results.histories])[filter_name]
    curves = {filter_name: Curve(error.stamps_ns, error.values, colour, error.sigmas)}
    if (truth := _true_values(name, error, results.recording)) is not None:
        curves["truth"] = Curve(error.stamps_ns, truth, INK)
    title = f"{name} ({unit.symbol})" if unit.symbol else name
    if count < len(labels):
        title += f": the first {count} of {len(labels)}"
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    with section.figure(f"{title}. {note}", rows, columns, row_inches=1.2) as grid:
        panels = grid[:count]
        for unused in grid[count:]:
            unused.remove()
        for i, panel in enumerate(panels):
            overlay(panel, axis, curves, i, unit.scale)
            if truth is not None:  # a wrong estimate must not hide the truth
                low, high = panel.get_ylim()
                last, margin = truth[-1, i] * unit.scale, (high - low) / 10
                panel.set_ylim(np.fmin(low, last - margin), np.fmax(high, last + margin))
            panel.text(0.98, 0.97, labels[i], transform=panel.transAxes, ha="right", va="top")
        for column in (panels[first::columns] for first in range(columns)):
            axis.finish(column)
            column[-1].tick_params(labelbottom=True)
        for panel in panels:
            use_few_ticks(panel)
