"""The frames of the playback: the body, its truth and what it sees, at some of a run's rows."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import Knowledge, is_grounded
from attitude_estimation.environment.surroundings import Place, Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array, as_column, diagonal_of
from attitude_estimation.kernels.rotations import minus, to_reference
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.reporting.packing import Packer
from attitude_estimation.reporting.plots import TimeAxis, usual_step
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import true_attitude
from attitude_estimation.reporting.unknown_axes import lacks_heading
from attitude_estimation.sensors.vector import VectorSensor

SUN_COLOUR, FIELD_COLOUR = "#E69F00", "#CC79A7"
_SENSOR_COLOURS = ("#882255", "#332288", "#999933", "#5B6470")
_MOST_FRAMES, _MOST_SAMPLES, _MOST_SENSORS = 20_000, 5000, 8
_PLACE_STEP_NS = 60 * NS  # a straight line between such points follows a low orbit within 0.01°


class VectorSeries(NamedTuple):
    """Vectors at times of their own."""

    stamps_ns: Array
    vectors: Array


class PlaybackScene(NamedTuple):
    stamps_ns: Array
    attitude: Array
    rate: Array
    sigma: Array | None  # of the whole angle
    error: VectorSeries | None  # from the estimate to the truth, in body axes
    place: Place | None
    nodes: Array  # the frames between which `place` is interpolated
    central_body: str
    measured: dict[str, VectorSeries]  # by sensor, in the reference frame
    axis_names: tuple[str, ...]  # of the reference frame

    def packed(self, axis: TimeAxis, spins: bool) -> dict[str, Any]:
        packer, span_ns = Packer(), axis.end_ns - axis.start_ns

        def track(stamps_ns: Array, **columns: tuple[Array | None, float]) -> dict[str, Any]:
            """Each of `columns` comes with the size below which its steps are even."""
            given = {name: (v, reach) for name, (v, reach) in columns.items() if v is not None}
            return {
                "times": packer.times((stamps_ns - axis.start_ns) / span_ns),
                "longestStep": 5 * usual_step(stamps_ns) / span_ns,
                "columns": {name: packer.values(*column) for name, column in given.items()},
            }

        orbit = None
        if self.place:
            place = Place(self.place.row[self.nodes])
            orbit = track(
                self.stamps_ns[self.nodes],
                frame=(place.orbit_frame, 1),
                sun=(place.sun, 1),
                field=(unit(place.field), 1),
                clearance=(place.shadow_clearance, 1e5),
            )
        frames = track(
            self.stamps_ns,
            attitude=(self.attitude, 1),
            rate=(self.rate, 1e-4),
            sigma=(self.sigma, 1e-6),
        )
        measured = [
            track(stamps_ns, direction=(vectors, 1)) | {"name": name, "colour": colour}
            for (name, (stamps_ns, vectors)), colour in zip(
                self.measured.items(), itertools.cycle(_SENSOR_COLOURS)
            )
        ]
        return {
            "seconds": span_ns / NS,
            "frames": frames,
            "truth": self.error and track(self.error.stamps_ns, error=(self.error.vectors, 1e-6)),
            "orbit": orbit,
            "measured": measured,
            "centralBody": self.central_body,
            "axisNames": self.axis_names,
            "spins": spins,
            "arrays": packer.arrays,
        }


def _some_rows(count: int, most: int) -> Array:
    return np.append(np.arange(0, count - 1, -(-count // most)), count - 1)


def scene_of(results: Results, name: str) -> PlaybackScene | None:
    """None with fewer than two estimates."""
    whole, settings = results.histories[name], results.settings
    rows = _some_rows(len(whole.stamps_ns), _MOST_FRAMES)
    stamps_ns, attitude, rate = whole.stamps_ns[rows], whole.attitude[rows], whole.rate[rows]
    known = np.abs(length(attitude) - 1) < 0.01
    if known.sum() < 2:
        return None
    attitude = np.where(as_column(known), attitude, np.nan)
    rate = np.where(as_column(known & (np.abs(rate) < 1e30).all(axis=1)), rate, np.nan)
    covariance, sigma = whole.attitude_covariance, None
    if covariance is not None:
        sigma = np.sqrt(np.abs(diagonal_of(covariance[rows])).sum(axis=1))
    surroundings = results.recording.applied_to(settings).surroundings() if settings else None
    nodes = _nodes(stamps_ns)
    return PlaybackScene(
        stamps_ns,
        attitude,
        rate,
        sigma,
        _error(results, whole),
        _places(surroundings, stamps_ns, nodes) if surroundings else None,
        nodes,
        surroundings.body.title.removeprefix("the ") if surroundings else "",
        dict(itertools.islice(_measured(results, whole), _MOST_SENSORS)),
        _axis_names(settings),
    )


def _axis_names(settings: Knowledge | None) -> tuple[str, ...]:
    if settings is None or not is_grounded(settings.sensors):
        return "X", "Y", "Z"
    return ("X", "Y", "up") if lacks_heading(settings) else ("east", "north", "up")


def _error(results: Results, history: History) -> VectorSeries | None:
    if (truth := true_attitude(history, results.recording)) is None:
        return None
    rows = np.flatnonzero(np.isfinite(truth[:, 0] + history.attitude[:, 0]))
    if not len(rows):
        return None
    rows = rows[_some_rows(len(rows), _MOST_FRAMES)]
    return VectorSeries(history.stamps_ns[rows], minus(truth[rows], history.attitude[rows]))


def _nodes(stamps_ns: Array) -> Array:
    """The first frame of each minute, and the frames on both sides of a gap."""
    firsts = np.flatnonzero(np.diff(stamps_ns // _PLACE_STEP_NS, prepend=-(2**62)))
    before_gaps = np.flatnonzero(np.diff(stamps_ns) > _PLACE_STEP_NS)
    return np.union1d(firsts, [*before_gaps, len(stamps_ns) - 1])


def _places(surroundings: Surroundings, stamps_ns: Array, nodes: Array) -> Place:
    rows = surroundings.exactly_at(stamps_ns[nodes]).row
    seconds = (stamps_ns - stamps_ns[0]) / NS
    return Place(np.column_stack([np.interp(seconds, seconds[nodes], column) for column in rows.T]))


def _measured(results: Results, history: History) -> Iterator[tuple[str, VectorSeries]]:
    """Each vector sensor's samples, as the estimate places them."""
    for name, sensor in results.settings.sensors.items() if results.settings else ():
        stream = results.recording.streams.get(name)
        if isinstance(sensor, VectorSensor) and stream is not None and len(stream.stamps_ns):
            some = _some_rows(len(stream.stamps_ns), _MOST_SAMPLES)
            rows = np.searchsorted(history.stamps_ns[:-1], stream.stamps_ns[some])
            matched = history.stamps_ns[rows] == stream.stamps_ns[some]
            with np.errstate(all="ignore"):
                in_body = unit(sensor.calibrated(stream.values[some[matched]]))
                vectors = to_reference(history.attitude[rows[matched]], in_body)
            if (known := np.isfinite(vectors).all(axis=1)).any():
                yield name, VectorSeries(history.stamps_ns[rows[matched]][known], vectors[known])
