"""The plots of a campaign's report."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.consistency import CONFIDENCE, chi_square_band
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import ALARM, PALETTE, TimeAxis, colours_of
from attitude_estimation.reporting.units import DEGREES
from attitude_sim.campaign.outcome import Outcome
from attitude_sim.campaign.statistics import (
    PERCENTILES,
    filter_figures,
    filter_runs,
    judge,
    known_mean,
    known_rms,
)
from attitude_sim.scenario.requirements import TIME_TO_MODE, Requirement

_BANDS = "The line is the median of the runs, and the band holds the middle 90%."


def draw_bands(
    panel: Any, times: Array, sizes: Array, colour: str, label: str | None = None
) -> None:
    """The spread of a size over the runs, on a log scale."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # at times no run has a value
        low, median, high = np.nanpercentile(np.where(sizes < 1e30, sizes, np.nan), PERCENTILES, 0)
    panel.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    panel.plot(times, median, color=colour, label=label)
    if (median > 0).any():
        panel.set_yscale("log")


def _axis(outcome: Outcome) -> tuple[TimeAxis, Array]:
    axis = TimeAxis(0, outcome.scenario.stamps_ns[-1])
    return axis, axis.place(outcome.seconds * NS)


def draw_requirements(section: PageSection, outcome: Outcome) -> None:
    (axis, times), requirements = _axis(outcome), outcome.scenario.requirements
    if not requirements:
        return
    caption = f"What each requirement measures. {_BANDS} The thin line is the worst."
    with section.figure(caption, len(requirements), row_inches=1.4) as panels:
        for panel, (name, requirement) in zip(panels, requirements.items(), strict=True):
            panel.text(0.99, 0.97, name, transform=panel.transAxes, ha="right", va="top")
            if requirement.quantity == TIME_TO_MODE:
                _draw_arrivals(panel, axis, requirement, outcome.values(name))
                continue
            unit = requirement.unit
            sizes = outcome.sizes(name) * unit.scale
            draw_bands(panel, times, sizes, PALETTE[0])
            panel.plot(times, np.fmax.reduce(sizes), color=PALETTE[0], linewidth=0.4)
            if requirement.limit and requirement.after * NS < axis.end_ns:
                span = axis.place(np.array([requirement.after, requirement.before or 1e9]) * NS)
                panel.hlines(requirement.limit * unit.scale, *span, ALARM, "--", label="limit")
            panel.set(ylabel=unit.symbol, ymargin=0.2)  # room for its name
        axis.finish(panels)


def _draw_arrivals(panel: Any, axis: TimeAxis, requirement: Requirement, waits: Array) -> None:
    arrivals_ns = (requirement.after + np.sort(waits[np.isfinite(waits)])) * NS
    shares = 100 * np.arange(len(arrivals_ns) + 1) / len(waits)
    times = axis.place(np.array([0, *arrivals_ns, axis.end_ns]))
    panel.step(times, [*shares, shares[-1]], where="post", color=PALETTE[0])
    if requirement.limit:
        deadline = axis.place((requirement.after + requirement.limit) * NS)
        panel.axvline(deadline, color=ALARM, linestyle="--", label="limit")
    panel.set(ylabel="runs in the mode (%)", ylim=(0, 118), yticks=(0, 50, 100))


def draw_filters(section: PageSection, outcome: Outcome) -> None:
    (axis, times), colours = _axis(outcome), colours_of(outcome.scenario.settings.filter_names)
    caption = (
        "The attitude error over the runs. Top: its median and middle 90%. Middle: its RMS where "
        "it did not diverge and, dashed, the filter's own 1σ, which is the Kalman bound where its "
        "model is right. "
        f"Bottom: their mean NEES, and the {CONFIDENCE:.1%} chi-square band."
    )
    with section.figure(caption, 3, row_inches=1.7) as (bands, rms, nees):
        for name, colour in colours.items():
            errors, sigmas, squares = (
                outcome.series(name, key) for key in ("attitude_error", "attitude_sigma", "nees")
            )
            kept = ~filter_runs(outcome, name).diverged
            draw_bands(bands, times, errors * DEGREES.scale, colour, name)
            rms.plot(times, known_rms(errors[kept], 0) * DEGREES.scale, color=colour)
            rms.plot(times, known_rms(sigmas[kept], 0) * DEGREES.scale, "--", color=colour)
            nees.plot(times, known_mean(squares[kept], 0), color=colour)
        nees.axhspan(*chi_square_band(3, len(outcome.seeds)), color="#999999", alpha=0.25, lw=0)
        bands.set_ylabel("error (°)")
        rms.set(yscale="log", ylabel="RMS and 1σ (°)")
        nees.set(ylabel="NEES", ylim=(0, min(max(nees.get_ylim()[1], 6), 15)))
        axis.finish([bands, rms, nees])
    caption = "The time until the error first stays within three times its steady RMS."
    with section.figure(caption, row_inches=1.5) as (panel,):
        for name, colour in colours.items():
            seconds = np.sort(filter_runs(outcome, name).converged_after)
            shares = np.linspace(0, 100, len(seconds) + 1)
            panel.step([0, *seconds], shares, where="post", color=colour, label=name)
        panel.set(xlabel="time (s)", ylabel="runs converged (%)", ylim=(0, 103))


def draw_sweep(section: PageSection, key: str, values: Array, outcomes: Sequence[Outcome]) -> None:
    scenario = outcomes[0].scenario
    limited = [name for name, requirement in scenario.requirements.items() if requirement.limit]
    caption = "The steady RMS error, and dashed, the filter's own 1σ."
    if limited:
        caption += " Below: the runs that meet each requirement."
    with section.figure(caption, 1 + bool(limited), row_inches=1.8) as panels:
        for name, colour in colours_of(scenario.settings.filter_names).items():
            figures = [filter_figures(outcome, name) for outcome in outcomes]
            errors, sigmas = np.array([(f.steady_rms, f.stated_sigma) for f in figures]).T
            panels[0].plot(values, errors * DEGREES.scale, "o-", color=colour, label=name)
            panels[0].plot(values, sigmas * DEGREES.scale, "--", color=colour)
        panels[0].set(ylabel="error (°)", ylim=(0, None))
        for number, name in enumerate(limited):
            judged = [judge(outcome, name) for outcome in outcomes]
            shares = [100 * (j.met or 0) / j.runs if j.runs else np.nan for j in judged]
            panels[1].plot(values, shares, "s-", color=PALETTE[-1 - number % 9], label=name)
            panels[1].set(ylabel="runs that meet it (%)", ylim=(-3, 103))
        panels[-1].set_xlabel(key)
