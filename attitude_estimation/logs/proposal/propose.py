"""Puts the guesses about each log together as one settings file."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.environment.tle import TleOrbit, with_tle_found
from attitude_estimation.kernels.arrays import ZERO, Array
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.logs.proposal.bags import drafts_in
from attitude_estimation.logs.proposal.draft import GROUND_KINDS, Draft
from attitude_estimation.logs.proposal.survey import Survey
from attitude_estimation.logs.proposal.tables import drafts_of
from attitude_estimation.logs.reading import ReadingSettings, read_quietly
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.sample_statistics import (
    noise_in,
    robust_sigma,
)
from attitude_estimation.logs.sources import folders_of, is_aem, is_bag, logs_in, tables_in
from attitude_estimation.schema import Document, Invalid, Section
from attitude_estimation.settings import RESERVED_SENSORS
from attitude_estimation.support.errors import InputError

_INTRODUCTION = """\
# Proposed from the log: check each guess. The noise is measured between neighbouring samples, so
# fast motion inflates it and slow errors are missed: use the data sheet's, or run with --tune.
"""
_HANDLED_GYRO = {"scale_noise": 1e-3, "spike": 10, "message_covariance": False}  # as in ground_imu
_NO_REFERENCE = "give it a reference: three numbers, or field, sun or nadir with an `orbit`"
_NO_ORBIT = "for a satellite, put a file with its TLE beside the log, and run this again"
_PHOTODIODES = "for photodiodes, give the direction that each faces and its reading in full Sun"
_ELEMENTS = (".tle", ".3le", ".omm", ".kvn", ".txt", ".json", ".xml")
_MOST_TABLES = 200
_CALM_RAD_S2 = 1e-3  # the filters' default
_STRIDES = (1, 2, 4, 8, 16, 32)


def propose_settings(paths: Sequence[Path], *, needs_attitude: bool = True) -> str:
    """A settings file, as text. If it is incomplete, an `InputError` holds it instead."""
    drafts, unused = _drafts(paths)
    sections = _sections(paths, drafts, needs_attitude=needs_attitude)
    usable = {name: draft for name, draft in drafts.items() if draft.kind}
    gyros = [draft for draft in usable.values() if draft.kind == "gyro"]
    streams, problem = {}, ""
    try:
        streams = _read(paths, usable, sections) if usable else {}
    except InputError as error:
        problem = str(error)
    if not usable or (needs_attitude and len(usable) == len(gyros)):
        problem = _lack(paths[0], drafts)
    for name, stream in streams.items():
        for key, value in _noise(str(usable[name].kind), stream).items():
            is_noise = key != "message_covariance"
            reason = "from its samples" if is_noise else "a driver's is seldom right"
            usable[name].guess(key, value, reason)
    if gyros and any(draft.kind in GROUND_KINDS for draft in usable.values()):
        gyros[0].keys |= _HANDLED_GYRO
    of_filter = ["filter: mekf"] if gyros else _without_gyro(list(streams.values()))
    text = "\n".join([*of_filter, *_lines(sections, drafts, unused), ""])
    if problem:
        fix = "Only a draft can be proposed; complete these settings, and give them as --config:"
        raise InputError(f"{problem}\n{fix}\n\n{text}")
    return _INTRODUCTION + text


def _lack(path: Path, drafts: dict[str, Draft]) -> str:
    if not drafts:
        return f"{path}: shows no sensor"
    problem = f"{path}: shows no attitude, no gravity and no vector with a reference"
    needs_orbit = any(draft.role in ("mag", "sun") for draft in drafts.values())
    return f"{problem}; {_NO_ORBIT}" if needs_orbit else problem


def _lines(
    sections: dict[str, Draft], drafts: dict[str, Draft], unused: list[str]
) -> Iterator[str]:
    for title, section in sections.items():
        yield from section.lines(title, "")
    if "orbit" in sections:
        yield "environment: {field: {kind: igrf}}"
    yield "sensors:"
    for name, draft in drafts.items():
        yield from draft.lines(name, "  ")
    if unused:
        names = ", ".join(ascii(name[:30]).strip("'") for name in unused[:20])
        yield f"# Columns that are not used: {names}{', …' if len(unused) > 20 else ''}"


def _drafts(paths: Sequence[Path]) -> tuple[dict[str, Draft], list[str]]:
    """By a name of its own for each sensor, and the columns that are in none."""
    found: list[tuple[str, Draft]] = []
    surveys: list[Survey] = []
    files = [file for path in paths for file in logs_in(path)]
    for file in files:
        if is_bag(file):
            found += drafts_in(file)
        elif not is_aem(file) and len(surveys) < _MOST_TABLES:
            surveys += _surveys(file, is_given=file in paths)
    # A table with no header among others with one goes on from them.
    surveys = [each for each in surveys if each.table.has_names] or surveys
    found += drafts_of([survey for survey in surveys if survey.groups])
    if lit := next((survey for survey in surveys if survey.photodiodes), None):
        cells = {"kind": "coarse_sun", "columns": list(map(lit.column, lit.photodiodes))}
        cells |= dict.fromkeys(("normals", "full_sun", "sigma"), "?")
        found.append(("photodiodes", Draft(cells, role="photodiodes", left_out=_PHOTODIODES)))
    if ephemeris := next(filter(is_aem, files), None):
        is_needed = not any(draft.role in ("attitude", "referenced") for _, draft in found)
        keys = {"kind": "attitude"} if is_needed else {"file": ephemeris.name}
        found.append(("aem", Draft(keys, role="attitude" if is_needed else "truth")))
    drafts: dict[str, Draft] = {}
    for wanted, draft in found:
        if draft.role == "other" or (draft.role == "truth" and wanted == "true"):
            continue
        name = f"{wanted}_sensor" if wanted in RESERVED_SENSORS else wanted
        names = [name, *(f"{name}{n}" for n in range(2, len(drafts) + 3))]
        if not any(_place(drafts[each]) == _place(draft) for each in names if each in drafts):
            drafts[next(each for each in names if each not in drafts)] = draft
    unused = [s.header.names[n] for s in surveys for n in sorted(s.free)]
    return drafts, list(dict.fromkeys(unused))


def _place(draft: Draft) -> list[Any]:
    return [draft.keys.get(key) for key in ("columns", "topic", "file", "sheet")]


def _surveys(file: Path, *, is_given: bool) -> list[Survey]:
    surveys, errors = [], []
    try:
        for table in tables_in(file, ()):
            try:
                surveys.append(Survey(table))
            except InputError as error:
                errors.append(error)
    except InputError as error:
        errors.append(error)
    if errors and is_given and not surveys:
        raise errors[0]
    return surveys


def _sections(
    paths: Sequence[Path], drafts: dict[str, Draft], *, needs_attitude: bool
) -> dict[str, Draft]:
    """Takes the orbit and the truth from the drafts, and gives each vector its reference."""
    sections: dict[str, Draft] = {}
    for name in [name for name, draft in drafts.items() if draft.role in ("truth", "position")]:
        draft = drafts.pop(name)
        if draft.role == "position":
            draft.keys.setdefault("columns", [f"{name}_{axis}" for axis in "xyz"])
            draft.guess("kind", "log", "these look like positions in orbit")
        elif name != "aem":
            draft.keys.setdefault("columns", [f"{name}_q{part}" for part in "xyzw"])
            draft.guesses["columns"] = "an attitude to score against, and no sensor"
        sections.setdefault("truth" if draft.role == "truth" else "orbit", draft)
    roles = [draft.role for draft in drafts.values()]
    on_ground = "accel" in roles and "gyro" in roles and "orbit" not in sections
    if not {"mag", "sun"} & set(roles):
        sections.pop("orbit", None)
    elif needs_attitude and not on_ground and (file := _element_file(paths)):
        orbit = Draft({"kind": "tle", "file": file.name}, {"file": "it lies beside the log"})
        sections.setdefault("orbit", orbit)
    _give_references(drafts, on_ground, "orbit" in sections, needs_attitude)
    return sections


def _give_references(
    drafts: dict[str, Draft], on_ground: bool, in_orbit: bool, needs_attitude: bool
) -> None:
    seen = set()
    for draft in drafts.values():
        is_first = draft.role not in seen
        seen.add(draft.role)
        if draft.role == "attitude" and not is_first and "columns" in draft.keys:
            draft.left_out = "it may be the same attitude again"
        elif draft.role in ("gyro", "attitude", "referenced", "photodiodes"):
            continue
        elif on_ground and is_first and draft.role in ("accel", "mag"):
            kind = "compass" if draft.role == "mag" else "gravity"
            draft.guess("kind", kind, draft.guesses.get("kind", "an IMU on the ground"))
        elif in_orbit and draft.role in ("mag", "sun"):
            draft.guess("reference", "field" if draft.role == "mag" else "sun", "by its kind")
        elif needs_attitude:
            draft.keys |= {"sigma": "?", "reference": "?"}
            draft.left_out = _NO_REFERENCE
        else:
            draft.guess("reference", [0, 0, 1], "any, since no filter runs")


def _element_file(paths: Sequence[Path]) -> Path | None:
    """The only one beside the logs that holds TLEs or an OMM."""
    found = []
    for folder in folders_of(paths)[:1]:
        for file in sorted(f for f in folder.glob("*") if f.suffix.lower() in _ELEMENTS)[:50]:
            with contextlib.suppress(Invalid, InputError):
                if file.is_file() and Section(TleOrbit)({"file": str(file)}):
                    found.append(file)
    return found[0] if len(found) == 1 else None


def _read(
    paths: Sequence[Path], drafts: dict[str, Draft], sections: dict[str, Draft]
) -> dict[str, Stream]:
    sensors = {
        name: draft.keys | {"noise_density" if draft.kind == "gyro" else "sigma": 0}
        for name, draft in drafts.items()
    }
    keys = {title: draft.keys for title, draft in sections.items() if not draft.left_out}
    if keys.get("orbit", {}).get("kind") == "tle":
        del keys["orbit"]  # the noise does not need it, and `epoch` may yet be set for it
    document = Document({"sensors": sensors, **keys}, f"{paths[0]}: proposed")
    settings = with_tle_found(document, *folders_of(paths)).parse(Section(ReadingSettings))
    recording = read_quietly(paths, settings)
    if recording.track and "frame" not in sections["orbit"].keys:
        sections["orbit"].guess("frame", recording.track.logged_frame, "in it they follow an orbit")
    return {name: recording.streams[name] for name in drafts}


def _scatter(values: Array) -> float:
    """The σ of the white noise in vectors, or in quaternions as an angle."""
    if values.shape[1] == 4:
        steps = minus(unit(values[1:]), unit(values[:-1]))
        values = np.vstack([ZERO, steps.cumsum(axis=0)])
    noise = noise_in(values, 3)
    noise = noise[noise != 0]  # a value that is held or coarsely rounded says nothing
    return robust_sigma(noise) if len(noise) else 0.0


@np.errstate(all="ignore")
def _noise(kind: str, stream: Stream) -> dict[str, Any]:
    values = stream.values[length(stream.values) > 0]
    if len(values) < 4:
        return {"noise_density": 1e-4} if kind == "gyro" else {"sigma": 0.01}
    if kind == "attitude":
        return {"sigma": max(_scatter(values), 1e-6)}
    scatter, size = _scatter(values), float(np.median(length(values)))
    if kind == "gyro":
        period = float(np.median(np.diff(stream.stamps_ns))) / NS
        return {"noise_density": max(scatter * period**0.5, 1e-7)}
    stated = stream.covariances
    # Drivers state the noise alone, and some a variance that is larger than the vector.
    is_wrong = stated is not None and (kind in GROUND_KINDS or stated[0, 0, 0] > size**2)
    return {"sigma": max(scatter, size * 1e-5)} | (
        {"message_covariance": False} if is_wrong else {}
    )


def _without_gyro(streams: Sequence[Stream]) -> list[str]:
    """The filter must then be told how lively the motion is."""
    lines = ["filter: irp"]
    if (acceleration := max(map(_acceleration, streams), default=0)) > _CALM_RAD_S2:
        draft = Draft()
        draft.guess("acceleration_sigma", acceleration, "by how fast the rate changes")
        lines += ["filters:", *draft.lines("irp", "  ")]
    return lines


@np.errstate(all="ignore")
def _acceleration(stream: Stream) -> float:
    """In rad/s², over the fewest samples in which it stands out of the noise."""
    stream = stream.at(np.flatnonzero(length(stream.values) > 0))
    values = unit(stream.values)
    noise = _scatter(values)
    for stride in (stride for stride in _STRIDES if len(values) > 4 * stride):
        later, earlier = values[stride::stride], values[:-stride:stride]
        steps = minus(later, earlier) if values.shape[1] == 4 else later - earlier
        periods = np.diff(stream.stamps_ns[::stride])[:, None] / NS
        change = np.quantile(length(np.diff(steps / periods, axis=0)), 0.9)
        if change * np.median(periods) > 20 * noise:  # noise alone gives about 6
            return float(change / np.median(periods))
    return 0.0
