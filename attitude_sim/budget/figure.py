"""The budget over time, stacked by source."""

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import INK, PALETTE, TimeAxis, spans_where
from attitude_estimation.reporting.units import angle_unit
from attitude_sim.budget.analysis import Budget

_MOST_BINS = 600
_LEGEND, _SWATCH = 94, 6  # in characters: the room for the sources, and a colour's part of it
_LEAST_NAMED_SHARE = 0.005
_OTHERS_COLOUR = "#BBBBBB"


def draw_stack(section: PageSection, budget: Budget, ranked: list[int], counts: Array) -> None:
    """`ranked` numbers the sources, largest first, and `counts` marks the ticks of the table."""
    stamps_ns, whole = budget.seconds * NS, budget.over(counts)
    spans = spans_where("eclipse", stamps_ns, budget.eclipsed)
    axis = TimeAxis(0, int(stamps_ns[-1]), spans)
    starts = np.unique(np.linspace(0, len(stamps_ns), _MOST_BINS, endpoint=False).astype(int))

    def binned(values: Array) -> Array:
        return np.add.reduceat(values.T, starts, axis=-1) / np.diff(starts, append=len(values))

    times, total = axis.place(binned(stamps_ns)), binned(budget.squares.total)
    shares, steady = binned(budget.squares.by_source) / total, binned(counts * 1.0) > 0
    # One that leads only while the error is small, as in sunlight, is named too.
    weights = np.maximum(shares.mean(axis=1), whole.by_source / whole.total)
    heaviest = np.argsort(-weights)[: len(PALETTE)]
    widths = np.cumsum([len(budget.sources[n].name) + _SWATCH for n in heaviest])
    heaviest = heaviest[widths <= _LEGEND]
    named = [n for n in ranked if n in heaviest and weights[n] > _LEAST_NAMED_SHARE]
    shares = np.vstack([shares[named], np.maximum(1 - shares[named].sum(axis=0), 0)])
    labels = [*(budget.sources[n].name for n in named), "others"]
    colours = [*PALETTE[: len(named)], _OTHERS_COLOUR]
    unit = angle_unit(float(whole.total) ** 0.5)
    caption = (
        "The RMS attitude error, split by each source's share of its variance. "
        "Below: those shares. Each point is a mean over the steps around it."
    )
    with section.figure(caption, 2, row_inches=2.0) as (sizes, parts):
        sizes.stackplot(times, shares * total**0.5 * unit.scale, labels=labels, colors=colours)
        stated = binned(budget.squares.stated) ** 0.5 * unit.scale
        sizes.plot(times, stated, "--", color=INK, linewidth=0.8, label="the filter's 1σ")
        highest = total[steady].max() ** 0.5 * unit.scale
        sizes.set(ylabel=f"error ({unit.symbol})", ylim=(0, 1.4 * highest))
        parts.stackplot(times, 100 * shares, colors=colours)
        parts.set(ylabel="share (%)", ylim=(0, 100))
        axis.finish([sizes, parts])
