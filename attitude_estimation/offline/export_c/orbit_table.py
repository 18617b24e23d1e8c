"""Writes `surroundings.csv`: the library's nodes of orbit, Sun and field, for `replay`."""

from pathlib import Path

import numpy as np

from attitude_estimation.compiled.layout import members
from attitude_estimation.environment.surroundings import NODE_NS, NODES_PER_BLOCK, Surroundings
from attitude_estimation.environment.time import (
    NS,
    SECONDS_PER_DAY,
    format_iso,
    format_seconds,
    is_unix_time,
    to_ns,
)
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.tables.writer import write_table
from attitude_estimation.offline.export_c.design import Design
from attitude_estimation.support.errors import InputError

_BLOCK_NS = NODE_NS * NODES_PER_BLOCK
_LOOK_BACK_NS = 3600 * NS  # the screen asks whether a silent Sun sensor has long been in the light
_AXES = {"ae_vector": "xyz", "ae_quaternion": "xyzw", "ae_real": [""]}


def _spans(design: Design) -> list[tuple[int, int]]:
    """The first and last stamp of each stretch without a restart. With no log, a day."""
    if design.recording is None:
        return [(0, SECONDS_PER_DAY * NS)]
    stamps, settings = design.recording.stamps_ns, design.settings
    stamps = np.sort(stamps - settings.epoch * is_unix_time(stamps, settings.epoch))
    breaks = np.flatnonzero(np.diff(stamps) > to_ns(settings.longest_gap)) + 1
    return [(int(part[0]), int(part[-1])) for part in np.split(stamps, breaks)]


def _nodes(surroundings: Surroundings, first_ns: int, last_ns: int) -> dict[int, Array]:
    """The tables by block, with as many before them as the models reach."""
    first = first_ns // _BLOCK_NS
    tables = {block: surroundings.table(block) for block in range(first, last_ns // _BLOCK_NS + 1)}
    for block in reversed(range((first_ns - _LOOK_BACK_NS) // _BLOCK_NS, first)):
        try:
            tables[block] = surroundings.table(block)
        except InputError:
            break
    return tables


def write_orbit_table(path: Path, design: Design) -> str:
    """Returns the times that it covers, in words."""
    spans, epoch_ns = _spans(design), design.settings.epoch
    tables: dict[int, Array] = {}
    try:
        for span in spans:
            tables |= _nodes(design.filter.surroundings, *span)
    except InputError as error:
        why = "" if design.recording else "with no log, `replay` gets a day of orbit from `epoch`: "
        raise InputError(f"--export-c: {why}{error}") from None
    # Blocks overlap by three nodes. Each node is taken from its own, where that is there.
    nodes, rows = [], []
    for block, table in sorted(tables.items()):
        past = NODES_PER_BLOCK + (1 if block + 1 in tables else 3)
        own = np.arange(int(block - 1 in tables), past)
        nodes.append(block * NODES_PER_BLOCK - 1 + own)
        rows.append(table[:, own])
    names = [
        f"{name}_{axis}".rstrip("_")
        for name, member in members("ae_place").items()
        for axis in _AXES[member.type]
    ]
    columns = dict(zip(names, np.concatenate(rows, axis=1), strict=True))
    write_table(path, np.concatenate(nodes) * NODE_NS, format_seconds, columns)
    start, end = (format_iso(epoch_ns + each) for each in (spans[0][0], spans[-1][1]))
    return f"{'the log' if design.recording else 'a day'}, from {start} to {end}"
