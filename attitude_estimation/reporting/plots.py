"""One style for every plot, and lines that stay light however long the run."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.units import time_unit

# Okabe and Ito's colours, and three of Paul Tol's: all stay apart for colour-blind readers.
FILTER_COLOURS = {
    "mekf": "#0072B2",
    "ekf": "#E69F00",
    "euler_ekf": "#009E73",
    "ukf": "#D55E00",
    "particle": "#CC79A7",
    "predictive": "#56B4E9",
    "irp": "#332288",
    "triad": "#999933",
    "wahba": "#882255",
}
PALETTE = tuple(FILTER_COLOURS.values())
AXIS_COLOURS = {"x": "#D55E00", "y": "#009E73", "z": "#0072B2"}
INK, ALARM = "#222222", "#B3261E"
_SPAN_COLOURS = ("#5B6470", "#E69F00", "#CC79A7", "#009E73")

_BINS = 700  # about one for each pixel and a half
ZOOM_BINS = 20_000
_MOST_DOTS = 3000
_WIDTH_INCHES = 9.6
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#888888",
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # saves measuring every label to place it
    "font.size": 9,
    "grid.color": "#E8E8E8",
    "legend.borderaxespad": 0,
    "legend.borderpad": 0,
    "legend.columnspacing": 1.1,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.0,
    "text.parse_math": False,  # a $ in a user's text is a $
    "text.usetex": False,
}


class Span(NamedTuple):
    """A stretch of time to shade, such as an eclipse."""

    label: str
    start_ns: int
    end_ns: int


class Event(NamedTuple):
    """A moment to mark, such as a fault or a change of mode."""

    label: str
    stamp_ns: int


def stretches(stamps_ns: Array, holds: Array) -> list[tuple[int, int]]:
    """The first and the last stamp of each unbroken stretch where a mask holds."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)
    return [(int(stamps_ns[first]), int(stamps_ns[past - 1])) for first, past in edges]


def spans_where(label: str, stamps_ns: Array, holds: Array) -> list[Span]:
    return [Span(label, *stretch) for stretch in stretches(stamps_ns, holds)]


def colours_of(names: Sequence[str]) -> dict[str, str]:
    """A method keeps its colour in every report. Other names get those that are left."""
    taken = {FILTER_COLOURS.get(name) for name in names}
    spare = [colour for colour in PALETTE if colour not in taken] or list(PALETTE)
    others = [name for name in names if name not in FILTER_COLOURS]
    return {
        name: FILTER_COLOURS.get(name) or spare[others.index(name) % len(spare)] for name in names
    }


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        yield


def new_figure(rows: int, columns: int, row_inches: float, share_x: bool) -> tuple[Figure, Any]:
    """With fixed margins, since a layout engine would draw it all twice."""
    top, bottom, between = 0.72, 0.45, 0.18 if share_x and columns == 1 else 0.7
    height = top + bottom + rows * row_inches + (rows - 1) * between
    figure = Figure((_WIDTH_INCHES, height), dpi=120)
    margins = {"left": 0.09, "right": 0.98, "top": 1 - top / height, "bottom": bottom / height}
    spacing = {"hspace": between / row_inches, "wspace": 0.1 * columns + 0.05}
    axes = figure.subplots(
        rows, columns, sharex=share_x, squeeze=False, gridspec_kw=margins | spacing
    )
    for panel in axes.flat:
        panel.yaxis.set_label_coords(-0.072 * columns * (1 + 0.08 * (columns - 1)), 0.5)
        panel.xaxis.set_label_coords(0.5, -0.27 / row_inches)
    return figure, axes.ravel()


def use_few_ticks(panel: Any) -> None:
    """For a small panel whose limits are final. Ticks take most of the time to draw one."""
    for axis in (panel.xaxis, panel.yaxis):
        low, high = axis.get_view_interval()
        ticks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(low, high)
        axis.set_major_locator(FixedLocator(ticks[(ticks >= low) & (ticks <= high)]))


def as_png(figure: Figure, title: str) -> bytes:
    """With its title, so that it can be pasted alone, and one legend for all that has a label."""
    inch = 1 / figure.get_figheight()
    figure.text(0.09, 1 - 0.06 * inch, title, va="top", weight="bold", size=9.5, color=INK)
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
        if panel.get_yscale() == "log" and not np.isfinite(panel.yaxis.get_minpos()):
            panel.set(yscale="linear", ylim=(0, 1))  # nothing above zero to show
        for axis in (panel.xaxis, panel.yaxis):
            if axis.get_scale() == "log":  # its own labels are mathtext
                axis.set_major_formatter("{x:g}")
                decades = np.ptp(np.log10(axis.get_view_interval()))
                axis.set_minor_formatter("" if decades > 2.5 else "{x:g}")
                if 0.8 < decades <= 2.5:
                    axis.set_minor_locator(LogLocator(subs=(2, 5)))
    if entries:
        legend = figure.legend(
            entries.values(),
            list(entries),
            loc="upper left",
            bbox_to_anchor=(0.09, 1 - 0.27 * inch),
            ncols=min(len(entries), 11),
        )
        for line in legend.get_lines():
            line.set(linewidth=2, markersize=7, alpha=1)
    file = io.BytesIO()
    canvas: Any = FigureCanvasAgg(figure)
    canvas.print_png(file)
    # Free the pixels now: the figure's reference cycles would keep them until a full collection.
    vars(canvas.get_renderer()).clear()
    return file.getvalue()


def usual_step(stamps_ns: Array, share: float = 0.9) -> float:
    """The interval that this share of the intervals keep within; 0 if there is none."""
    steps = np.diff(stamps_ns)
    return float(np.quantile(steps[steps > 0], share)) if (steps > 0).any() else 0.0


def _bin_starts(times: Array) -> Array:
    edges = np.linspace(times[0], times[-1], _BINS, endpoint=False).astype(times.dtype)
    return np.unique(np.searchsorted(times[:-1], edges))


class Extremes(NamedTuple):
    """The least and the greatest value from each stamp to the next. Of samples, they are one."""

    stamps_ns: Array
    low: Array
    high: Array

    def binned(self, starts: Array) -> "Extremes":
        low, high = np.fmin.reduceat(self.low, starts), np.fmax.reduceat(self.high, starts)
        return Extremes(self.stamps_ns[starts], low, high)

    def for_picture(self) -> "Extremes":
        """Some hundreds of bins of equal time. No peak is lost."""
        is_long = len(self.stamps_ns) > 2 * _BINS
        return self.binned(_bin_starts(self.stamps_ns)) if is_long else self

    def for_zoom(self, bins: int = ZOOM_BINS) -> "Extremes":
        """Bins of equal counts, so that gaps get none, and never wider than the picture's."""
        if (count := len(self.stamps_ns)) <= bins + (bins if self.low is self.high else _BINS):
            return self
        is_start = np.zeros(count, bool)
        is_start[:: -(-count // bins)] = is_start[_bin_starts(self.stamps_ns)] = True
        return self.binned(np.flatnonzero(is_start))


@dataclass(frozen=True)
class TimeAxis:
    """Draws against the time since a run's start, with its spans shaded and its events marked.

    What it draws keeps its `detail`, which is more than the picture shows, for `zoom`.
    """

    start_ns: int
    end_ns: int
    spans: Sequence[Span] = ()
    events: Sequence[Event] = ()

    def place(self, stamps_ns: Any) -> Any:
        unit = time_unit((self.end_ns - self.start_ns) / NS)
        return (stamps_ns - self.start_ns) * (unit.scale / NS)

    def line(self, panel: Any, stamps_ns: Array, values: Array, **style: Any) -> None:
        detail = Extremes(stamps_ns, values, values).for_zoom()
        stamps_ns, values, greatest = detail.for_picture()
        if values is not greatest:
            stamps_ns, values = np.repeat(stamps_ns, 2), np.column_stack([values, greatest]).ravel()
        (line,) = panel.plot(*self._drawable(stamps_ns, values), **style)
        line.detail = detail

    def band(
        self, panel: Any, stamps_ns: Array, half_width: Array, middle: Any = 0.0, **style: Any
    ) -> None:
        detail = Extremes(stamps_ns, middle - half_width, middle + half_width).for_zoom()
        drawable = self._drawable(*detail.for_picture())
        panel.fill_between(*drawable, alpha=0.2, linewidth=0, **style).detail = detail

    def dots(self, panel: Any, stamps_ns: Array, values: Array, **style: Any) -> None:
        rows = slice(None, None, len(values) // _MOST_DOTS + 1)
        (dots,) = panel.plot(self.place(stamps_ns[rows]), values[rows], ".", ms=1.6, **style)
        dots.detail = Extremes(stamps_ns, values, values)

    def _drawable(self, stamps_ns: Array, *columns: Array) -> list[Array]:
        """Broken at gaps, and where a diverged filter's numbers would overflow the axis."""
        longest = max(10 * usual_step(stamps_ns, 0.5), (self.end_ns - self.start_ns) / 100)
        gaps = np.flatnonzero(np.diff(stamps_ns) > longest) + 1
        finite = (np.where(np.abs(column) < 1e30, column, np.nan) for column in columns)
        return [np.insert(column, gaps, np.nan) for column in (self.place(stamps_ns), *finite)]

    def finish(self, panels: Sequence[Any]) -> None:
        """For panels above each other. A figure whose panels are all finished can be zoomed."""
        for panel in panels:
            panel.time_axis = self
            self._shade(panel)
            if self.events:
                times = [self.place(event.stamp_ns) for event in self.events]
                across = panel.get_xaxis_transform()
                panel.vlines(times, 0, 1, INK, ":", linewidth=0.8, transform=across)
            panel.set_xlim(0, self.place(self.end_ns) or 1)
        self._name_events(panels[0])
        panels[-1].set_xlabel(f"time ({time_unit((self.end_ns - self.start_ns) / NS).symbol})")

    def _shade(self, panel: Any) -> None:
        for index, label in enumerate(dict.fromkeys(span.label for span in self.spans)):
            edges = self.place(np.array([span[1:] for span in self.spans if span.label == label]))
            panel.fill_between(
                np.column_stack([edges, np.full(len(edges), np.nan)]).ravel(),
                0,
                1,
                transform=panel.get_xaxis_transform(),
                color=_SPAN_COLOURS[index % len(_SPAN_COLOURS)],
                alpha=0.13,
                linewidth=0,
                zorder=0,
                label=label,
            )

    def _name_events(self, panel: Any) -> None:
        """By number: the report lists them, and names would overlap."""
        last = -np.inf
        for index, event in enumerate(self.events, 1):
            time = self.place(event.stamp_ns)
            if time - last > self.place(self.end_ns) / 70:
                across = panel.get_xaxis_transform()
                panel.text(time, 1.02, str(index), transform=across, ha="center", size=8)
                last = time


def _settled(values: Array) -> Array:
    """A sample of the values, without a poor start."""
    later = values[len(values) // 10 :: len(values) // 5000 + 1]
    later = later[np.abs(later) < 1e30]
    return later if len(later) else np.zeros(1)


def settled_middle(values: Array) -> float:
    return float(np.median(_settled(values)))


def settled_size(values: Array, share: float = 0.995) -> float:
    """How far from zero that share of the values reaches."""
    return float(np.quantile(np.abs(_settled(values)), share))
