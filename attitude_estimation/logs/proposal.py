"""Proposes settings for a native log, or for a bag with standard topics."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.logs import messages
from attitude_estimation.logs.bag import open_bag
from attitude_estimation.logs.header import Header
from attitude_estimation.logs.native import quaternion_columns, reference_columns, vector_columns
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.sources import is_bag, tables_in
from attitude_estimation.measurements import INPUTS
from attitude_estimation.schema import Document, Section, units
from attitude_estimation.support.errors import InputError

Draft = dict[str, Any]  # a sensor's keys; without a kind, its reference is not known

_INTRODUCTION = """\
# Proposed from the log. Each noise is the scatter between neighbouring samples, which fast motion
# inflates and slow errors escape: replace it with the data sheet's, or run with --tune.
filter: {filter}
sensors:
"""
_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_GROUND_KINDS = ("gravity", "compass")
_HANDLED_GYRO = {"scale_noise": 1e-3, "spike": 10, "message_covariance": False}  # as in ground_imu


def propose_settings(paths: Sequence[Path], *, needs_attitude: bool = True) -> str:
    """A settings file, as text."""
    drafts: dict[str, Draft] = {}
    for path in paths:
        for name, draft in _topics(path) if is_bag(path) else _columns(path):
            drafts.setdefault(name, draft)
    usable = {name: draft for name, draft in drafts.items() if "kind" in draft}
    if not usable or (needs_attitude and all(d["kind"] == "gyro" for d in usable.values())):
        found = f" (only {', '.join(drafts)})" if drafts else ""
        raise InputError(
            f"{paths[0]}: no settings can be proposed, since it shows no attitude and no vector "
            f"with its reference{found}; describe its sensors in a file, and give that as --config"
        )
    for name, stream in _streams(paths, usable).items():
        usable[name] |= _noise(usable[name]["kind"], stream)
    gyros = [draft for draft in usable.values() if draft["kind"] == "gyro"]
    if gyros and any(draft["kind"] in _GROUND_KINDS for draft in usable.values()):
        gyros[0] |= _HANDLED_GYRO
    text = _INTRODUCTION.format(filter="mekf" if gyros else "irp")
    for name, draft in drafts.items():
        keys = ", ".join(f"{key}: {_as_yaml(value)}" for key, value in draft.items())
        if name in usable:
            text += f"  {name}: {{{keys}}}\n"
        else:
            text += (
                f"  # {name}: {{kind: vector, sigma: ?, reference: ?{', ' * bool(keys)}{keys}}}\n"
            )
    if len(usable) < len(drafts):
        text += (
            "# A vector needs a `reference`: three numbers, or field, sun or nadir with `orbit`.\n"
        )
    return text


def _as_yaml(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2g}"
    return value if isinstance(value, str) else json.dumps(value)


def _columns(path: Path) -> Iterator[tuple[str, Draft]]:
    for table in tables_in(path, ()):
        header = table.header
        starts = (re.match(r"([a-z](?:_?[a-z0-9])*)_q?x(?![a-z])", n) for n in header.folded_names)
        for name in dict.fromkeys(match[1] for match in starts if match):
            if name in INPUTS or re.fullmatch(r"(true|target)(_.*)?|.*_ref", name):
                continue
            if all(column in header for column in quaternion_columns(name)):
                yield name, {"kind": "attitude"}
            elif all(column in header for column in vector_columns(f"{name}_")):
                yield name, _kind_of_vector(name, header)


def _kind_of_vector(name: str, header: Header) -> Draft:
    if all(column in header for column in reference_columns(name)):
        return {"kind": "vector"}
    stated = header.units[header.index(f"{name}_x")]
    if stated in units.units_of(units.RATE) or re.search("gyr|rate|omega|^w$", name):
        return {"kind": "gyro"}
    # Only a gyro shows that these are an IMU's, on the ground.
    if "gyro_x" in header and any(f"{each}_x" in header for each in ("acc", "accel")):
        for kind, pattern in zip(_GROUND_KINDS, ("acc", "mag"), strict=True):
            if name.startswith(pattern):
                return {"kind": kind}
    return {}


def _sensor_topics(path: Path) -> dict[str, str]:
    """With their types. What stands beside an estimator's `pose` is its result, and no sensor."""
    with open_bag(path) as bag:
        types = {topic: bag.types[topic] for topic in bag.types if bag.counts[topic]}
    results = {topic.removesuffix("/pose") for topic in types if types[topic] == _POSE} - {""}
    return {topic: types[topic] for topic in types if topic.rpartition("/")[0] not in results}


def _topics(path: Path) -> Iterator[tuple[str, Draft]]:
    types = _sensor_topics(path)
    imus = sorted((t for t in types if types[t] == messages.IMU), key=lambda t: "raw" not in t)
    kinds: dict[str, str | None] = {}
    for topic, message_type in types.items():
        if topic.rpartition("/")[2] in ("reference", *INPUTS):
            continue
        if message_type == messages.QUATERNION:
            kinds[topic] = "attitude"
        elif message_type in (messages.VECTOR, messages.MAGNETIC_FIELD):
            kinds[topic] = "vector" if f"{topic}/reference" in types else None

    on_ground = imus and not any(kinds.values())
    if imus:
        yield "gyro", {"kind": "gyro", "topic": imus[0]}
    if on_ground:
        yield "accel", {"kind": "gravity", "topic": imus[0]}
    names = {"gyro", "accel"}
    for topic, kind in kinds.items():
        name = re.sub(r"[\W_]+", "_", topic.rpartition("/")[2]).strip("_0123456789") or "sensor"
        while name in names:
            name += "2"
        names.add(name)
        if on_ground and "mag" in topic and (types[topic] == messages.MAGNETIC_FIELD or not kind):
            kind = "compass"
        yield name, ({"kind": kind} if kind else {}) | {"topic": topic}


def _streams(paths: Sequence[Path], drafts: dict[str, Draft]) -> dict[str, Stream]:
    sensors = {
        name: draft | {"noise_density" if draft["kind"] == "gyro" else "sigma": 0}
        for name, draft in drafts.items()
    }
    knowledge = Document({"sensors": sensors}, f"{paths[0]}: proposed").parse(Section(Knowledge))
    logging.disable(logging.WARNING)  # the run itself will give these
    try:
        streams = read_recording(paths, knowledge).streams
    finally:
        logging.disable(logging.NOTSET)
    return {name: streams[name] for name in drafts}


def _scatter(steps: Array) -> float:
    """Of white noise, from its third differences; the median passes over outliers."""
    sizes = np.abs(np.diff(steps, 2, axis=0))
    sizes = sizes[sizes > 0]  # a value that is held or coarsely rounded says nothing
    return float(np.median(sizes) / 0.6745 / np.sqrt(20)) if len(sizes) else 0.0


def _noise(kind: str, stream: Stream) -> Draft:
    values = stream.values[length(stream.values) > 0]
    if len(values) < 4:
        return {"noise_density": 1e-4} if kind == "gyro" else {"sigma": 0.01}
    if kind == "attitude":
        return {"sigma": max(_scatter(minus(unit(values[1:]), unit(values[:-1]))), 1e-6)}
    scatter, size = _scatter(np.diff(values, axis=0)), float(np.median(length(values)))
    if kind == "gyro":
        period = float(np.median(np.diff(stream.stamps_ns))) / NS
        return {"noise_density": max(scatter * period**0.5, 1e-7)}
    stated = stream.covariances
    # Drivers state the noise alone, and some a variance that is larger than the vector.
    doubted = stated is not None and (kind in _GROUND_KINDS or stated[0, 0, 0] > size**2)
    return {"sigma": max(scatter, size * 1e-5)} | ({"message_covariance": False} if doubted else {})
