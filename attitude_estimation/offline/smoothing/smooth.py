"""Runs a filter forward over a recording, and replaces its history with the smoothed one."""

import dataclasses
import shutil
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.estimator import StateKeepingEstimator
from attitude_estimation.estimator.history import History
from attitude_estimation.estimator.learning.undeclared import LEARNT
from attitude_estimation.estimator.recorder import state_columns
from attitude_estimation.filters.base import Filter
from attitude_estimation.filters.gaussian import is_windowed
from attitude_estimation.kernels.arrays import Array, diagonal_of
from attitude_estimation.kernels.rotations import signed_as
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.compiled_feed import is_compiled
from attitude_estimation.offline.compiled_history import history_of
from attitude_estimation.offline.replay import feed, with_none_considered, without_latency
from attitude_estimation.offline.smoothing.backward_pass import Smoother
from attitude_estimation.offline.smoothing.between_steps import BetweenSteps
from attitude_estimation.offline.smoothing.compiled import CompiledSmoother
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError, RunError

_WIDER = 1.01  # times the attitude's variance: more than rounding and linearising explain
_MORE_ROOM = "set TMPDIR to a folder with more room, or give a shorter log"


def can_smooth(method: Filter[Any]) -> bool:
    return hasattr(method, "in_body_terms")


def check_room(method: Any, recording: Recording) -> None:
    """Refuse at once what would fill the disk after hours."""
    size, rows, folder = method.motion.size, len(recording.stamps_ns), tempfile.gettempdir()
    numbers = size * (size + 3) // 2 + 32 * len(method.sensors) + 8 * len(recording.streams) + 8
    if (needed := 8 * numbers * rows) > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"--smooth: {rows:,} rows of {size} states need {needed / 1e6:,.0f} MB in {folder}, "
            f"which has {free / 1e6:,.0f} MB free; {_MORE_ROOM}"
        )


def smooth(settings: EstimatorSettings, filter_name: str, recording: Recording) -> History:
    """Each row is from the whole recording. The residuals stay the filter's."""
    settings = without_latency(settings)
    estimator = StateKeepingEstimator(with_none_considered(settings), filter_name, in_order=True)
    try:
        check_room(estimator.filter, recording)
        # On disk, since a day's covariances would fill the memory.
        with tempfile.TemporaryFile() as file, np.errstate(all="ignore"):
            smoother: Smoother | CompiledSmoother
            if is_compiled(estimator):
                smoother = CompiledSmoother(estimator, file)
                history = history_of(estimator, recording, (smoother.picks, smoother.add))
            else:
                smoother = Smoother(estimator.filter, file)
                estimator.timeline.on_snapshot = smoother.add
                history = feed(estimator, recording)
            if learnt := smoother.learnt_sensors:  # then they serve the whole recording
                again = dataclasses.replace(settings, sensors=learnt, learn_errors=False)
                return _warned(smooth(again, filter_name, recording), history)
            if len(history.stamps_ns):
                _rewrite(history, smoother.backwards(), windowed=is_windowed(estimator.filter))
    except OSError as error:
        raise RunError(f"--smooth: the temporary file failed ({error}); {_MORE_ROOM}") from None
    return dataclasses.replace(history, smoothed=True)


def _warned(history: History, first: History) -> History:
    """With what the first pass said of undeclared errors."""
    said = {
        text: np.isin(history.stamps_ns, first.stamps_ns[rows])
        for text, rows in first.warnings.items()
        if LEARNT.split("{}")[1] in text
    }
    return dataclasses.replace(history, warnings={**history.warnings, **said})


def _is_wider(smoothed: Estimate, filtered: History, rows: Array) -> Array:
    """Where the filter's row is the better one.

    Later samples cannot widen a covariance. Where they seem to, the filter has inflated its own
    outside its model, as after a fault, and the backward pass has carried that into the past.
    """
    assert smoothed.covariance is not None
    assert filtered.attitude_covariance is not None
    variances = diagonal_of(smoothed.covariance)[:, :3].sum(axis=1)
    return variances > _WIDER * diagonal_of(filtered.attitude_covariance)[rows].sum(axis=1)


def _rewrite(
    history: History, blocks: Iterable[tuple[Array, Array, Estimate]], *, windowed: bool
) -> None:
    """In place, to need no second copy."""
    between, until_ns = BetweenSteps(history) if windowed else None, history.stamps_ns[-1] + 1
    for stamps_ns, by_fallback, estimate in blocks:
        rows = np.minimum(np.searchsorted(history.stamps_ns, stamps_ns), len(history.stamps_ns) - 1)
        has_row = history.stamps_ns[rows] == stamps_ns
        stale = by_fallback | (has_row & _is_wider(estimate, history, rows))
        wanted = np.flatnonzero(has_row & ~stale)
        rows = rows[wanted]
        filtered = history.attitude[rows]
        for name, values in state_columns(estimate).items():
            getattr(history, name)[rows] = values[wanted]
        history.attitude[rows] = signed_as(history.attitude[rows], filtered)
        for name, values in estimate.extras.items():
            history.extras[name][rows] = values[wanted]
        if between:
            between.is_step[rows] = True
        # The last row, and so the last covariance, is the filter's.
        for name in estimate.errors.keys() & history.errors.keys():
            own, smoothed = history.errors[name], estimate.errors[name]
            rows = np.arange(*np.searchsorted(own.stamps_ns, [stamps_ns[0], until_ns]))
            steps = np.searchsorted(stamps_ns, own.stamps_ns[rows], "right") - 1
            rows, steps = rows[~stale[steps]], steps[~stale[steps]]
            own.values[rows], own.sigmas[rows] = smoothed.value[steps], smoothed.sigma[steps]
        until_ns = stamps_ns[0]
    if between:
        between.fill_in()
