"""A first guess of the body's path, from a filter that is told to trust its sensors little."""

from collections.abc import Sequence

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.recording import Recording, Stream
from attitude_estimation.offline.calibration.equations import Path
from attitude_estimation.offline.channels import Series, evenly
from attitude_estimation.offline.replay import replay
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.settings import load_settings

_MOST_SIGHTINGS = 3000  # of each sensor
_MOST_RATES = 50_000
_DOUBT = 0.03  # rad, of each sighting
_NO_PATH = Path(np.empty(0), np.empty((0, 4)), np.empty((0, 3)))


def chosen_rows(gyro: Series | None, others: Sequence[Series]) -> dict[str, Array]:
    """The sightings to fit: of a long log its liveliest part, and where they can, together."""
    start, end = -np.inf, np.inf
    if gyro:
        parts = np.array_split(np.arange(len(gyro.seconds)), -(-len(gyro.seconds) // _MOST_RATES))
        start, end = gyro.seconds[
            max(parts, key=lambda rows: gyro.body[rows].var(0).sum())[[0, -1]]
        ]
    spans = {c.name: np.flatnonzero((c.seconds >= start) & (c.seconds <= end)) for c in others}
    chosen, times = {}, np.empty(0)
    for channel in sorted(others, key=lambda channel: len(spans[channel.name])):
        rows = spans[channel.name]
        if len(rows) > _MOST_SIGHTINGS:
            times = times[evenly(len(times), _MOST_SIGHTINGS)]
            shared = np.minimum(np.searchsorted(channel.seconds[rows], times), len(rows) - 1)
            rows = rows[np.union1d(shared, evenly(len(rows), _MOST_SIGHTINGS - len(times)))]
        chosen[channel.name], times = rows, np.union1d(times, channel.seconds[rows])
    return chosen


def first_path(gyro: Series | None, others: Sequence[Series], rows: dict[str, Array]) -> Path:
    """Its knots are the times of those sightings, from when the filter has found the attitude."""
    sensors: dict[str, dict[str, object]] = {}
    streams = {}
    for channel in others:
        own = rows[channel.name]
        is_vector = isinstance(channel.sensor, VectorSensor)
        kind = "vector" if is_vector else "attitude"
        sensors[channel.name] = {"kind": kind, "sigma": np.hypot(_DOUBT, channel.noise)}
        references = (
            channel.references[own] if is_vector and channel.references is not None else None
        )
        streams[channel.name] = Stream(channel.stamps_ns[own], channel.body[own], references)
    knots_ns = np.unique(np.concatenate([stream.stamps_ns for stream in streams.values()]))
    if len(knots_ns) < 2:
        return _NO_PATH
    options = {}
    if gyro and isinstance(gyro.sensor, Gyro):
        span = slice(*np.searchsorted(gyro.stamps_ns, knots_ns[[0, -1]] + [0, 1]))
        streams[gyro.name] = Stream(gyro.stamps_ns[span], gyro.body[span])
        sensors[gyro.name] = {
            "kind": "gyro",
            "noise_density": gyro.sensor.noise_density + _DOUBT * length(gyro.body.std(axis=0)),
            "bias": gyro.sensor.vector_in_body(gyro.sensor.bias),
            "spike": "off",
            **{key: getattr(gyro.sensor, key) for key in ("bias_walk", "bias_sigma", "averaged")},
        }
    else:
        options = {"acceleration_sigma": max(channel.speed for channel in others) ** 2 + 1e-4}
    stamps_ns = np.unique(np.concatenate([stream.stamps_ns for stream in streams.values()]))
    settings = load_settings({"sensors": sensors, "filters": {"mekf": options}})
    history = replay(settings, "mekf", Recording(stamps_ns, streams))
    if history.attitude_sigma is None or not len(history.stamps_ns):
        return _NO_PATH
    doubt = length(history.attitude_sigma)
    kept = np.isin(history.stamps_ns, knots_ns) & (doubt < max(0.5, 1.2 * np.nanmedian(doubt)))
    biases = -history.rate if history.bias is None else history.bias
    seconds = (history.stamps_ns[kept] - others[0].origin_ns) / NS
    return Path(seconds, history.attitude[kept], biases[kept])
