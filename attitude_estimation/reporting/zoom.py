"""What a figure against time holds, as data from which `zoom.js` draws any part of it again."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.packing import Packer
from attitude_estimation.reporting.plots import ZOOM_BINS, Extremes, TimeAxis, usual_step
from attitude_estimation.reporting.units import time_unit

_LEAST_BINS = 700
_MARKERS = {"None": "line", "|": "marks"}  # any other is a dot


class _Shape(NamedTuple):
    style: dict[str, Any]
    points: Extremes
    has_detail: bool  # its stamps rise, so it can be thinned


class _Panel(NamedTuple):
    frame: dict[str, Any]
    shapes: list[_Shape]


class Plot(NamedTuple):
    axis: TimeAxis
    panels: list[_Panel]


def zoomable(figure: Figure) -> Plot | None:
    """None unless one `TimeAxis` has finished all its panels."""
    axes = [getattr(panel, "time_axis", None) for panel in figure.axes]
    if not axes or (axis := axes[0]) is None or axis.end_ns <= axis.start_ns:
        return None
    if any(other != axis for other in axes):
        return None
    return Plot(axis, [_Panel(_frame(p), list(_shapes(p, axis))) for p in figure.axes])


def _frame(panel: Any) -> dict[str, Any]:
    return {
        "box": panel.get_position().bounds,
        "limits": panel.get_ylim(),
        "isLog": panel.get_yscale() == "log",
        "title": panel.get_title("left") or panel.get_title(),
        "xLabel": panel.get_xlabel(),
        "yLabel": panel.get_ylabel(),
        "texts": [
            {
                "text": text.get_text(),
                "at": [float(part) for part in text.get_position()],
                "align": text.get_ha(),
                "isPinned": text.get_transform() is panel.transAxes,
            }
            for text in panel.texts
        ],
    }


def _style(artist: Any, is_line: bool) -> dict[str, Any]:
    if is_line or isinstance(artist, LineCollection):
        kind = _MARKERS.get(artist.get_marker(), "dots") if is_line else "line"
        style = artist.get_linestyle()
        return {
            "kind": kind,
            "colour": to_hex(artist.get_color() if is_line else artist.get_color()[0]),
            "width": float(np.ravel(artist.get_linewidth())[0]),
            "isDashed": style != "-" if is_line else style[0][1] is not None,
        }
    kind = "band" if hasattr(artist, "detail") else "area"
    return {"kind": kind, "colour": to_hex(tuple(np.ravel(artist.get_facecolor())[:3]))}


def _vertices(artist: Any, panel: Any) -> Array:
    """Of all its paths, each ended by a y of NaN."""
    paths = artist.get_paths() if hasattr(artist, "get_paths") else [artist.get_path()]
    parts, transform = [np.empty((0, 2))], artist.get_transform()
    for path in paths:
        vertices = path.vertices
        if transform not in (panel.transData, panel.get_xaxis_transform()):
            vertices = (transform - panel.transData).transform(vertices)
        parts += [vertices, vertices[-1:] * [1, np.nan]]
    return np.concatenate(parts)


def _shapes(panel: Any, axis: TimeAxis) -> Iterator[_Shape]:
    lines = list(panel.lines)
    for artist in sorted([*panel.collections, *panel.patches, *lines], key=lambda a: a.zorder):
        style = _style(artist, artist in lines) | {
            "alpha": artist.get_alpha() or 1,
            "isAcross": artist.get_transform() is panel.get_xaxis_transform(),
        }
        if hasattr(artist, "detail"):
            yield _Shape(style, artist.detail, True)
        else:
            times, values = _vertices(artist, panel).T
            after_ns = np.nan_to_num(times) / axis.place(axis.start_ns + 1)
            yield _Shape(style, Extremes(axis.start_ns + after_ns, values, values), False)


def _bytes_needed(details: Sequence[Extremes], bins: int) -> float:
    """In base64. Shapes of one length mostly share their stamps."""
    values = sum(min(len(d.low) * (1 if d.low is d.high else 2), 2 * bins) for d in details)
    stamps = sum(min(count, 2 * bins) for count in {len(detail.low) for detail in details})
    return (2 * values + 4 * stamps) * 4 / 3


def pack_plots(plots: Sequence[Plot], packer: Packer, most_bytes: int) -> list[dict[str, Any]]:
    """With as much detail as fits."""
    shapes = (shape for plot in plots for panel in plot.panels for shape in panel.shapes)
    details, bins = [shape.points for shape in shapes if shape.has_detail], ZOOM_BINS
    while bins > _LEAST_BINS and _bytes_needed(details, bins) > most_bytes:
        bins = bins * 9 // 10
    return [
        {
            "seconds": (seconds := (axis.end_ns - axis.start_ns) / NS),
            "unit": time_unit(seconds)._asdict(),
            "panels": [
                frame | {"shapes": [_packed(shape, frame, axis, bins, packer) for shape in shapes]}
                for frame, shapes in panels
            ],
        }
        for axis, panels in plots
    ]


def _packed(
    shape: _Shape, frame: dict[str, Any], axis: TimeAxis, bins: int, packer: Packer
) -> dict[str, Any]:
    style, points, span_ns = dict(shape.style), shape.points, axis.end_ns - axis.start_ns
    if style["kind"] == "dots":
        rows = slice(None, None, len(points.low) // (2 * bins) + 1)
        points = Extremes(points.stamps_ns[rows], values := points.low[rows], values)
    elif shape.has_detail:
        points = points.for_zoom(bins)
        style["longestStep"] = 10 * usual_step(points.stamps_ns) / span_ns or 1
        if style["kind"] == "line" and points.low is not points.high:
            style["thinnedTo"] = usual_step(points.stamps_ns) / span_ns
    low, high = (0, 1) if style["isAcross"] else frame["limits"]
    is_log = frame["isLog"] and not style["isAcross"]
    scale = (low / 100, 0) if is_log else (abs(high - low) / 2, (high + low) / 2)
    return style | {
        "times": packer.times((points.stamps_ns - axis.start_ns) / span_ns),
        "low": packer.values(points.low, *scale),
        "high": None if points.high is points.low else packer.values(points.high, *scale),
    }
