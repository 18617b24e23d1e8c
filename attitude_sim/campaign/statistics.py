"""Statistics over a campaign's runs."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from attitude_estimation.estimator.error_history import declared_errors
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.consistency import (
    Consistency,
    chi_square_band,
    flag_uninformative,
    judge_squares,
)
from attitude_estimation.reporting.page import Status
from attitude_estimation.reporting.scoring import divergence_angle
from attitude_sim.campaign.outcome import Outcome

CONFIDENCE = 0.95
PERCENTILES = (5, 50, 95)


class RequirementFigures(NamedTuple):
    """A requirement, over the runs that could be judged."""

    status: Status
    runs: int
    met: int | None
    interval: tuple[float, float] | None  # of the share that meets it
    median: float
    worst: float
    unreached: int  # runs in which its mode never came, whether they could be judged or not


class FilterRuns(NamedTuple):
    """One filter's figures for each run. Steady is the second half."""

    diverged: Array
    steady_rms: Array
    converged_after: Array


class FilterFigures(NamedTuple):
    """The same over the runs that did not diverge."""

    diverged: int
    steady_rms: float
    stated_sigma: float
    steady_rate_rms: float
    nees: Consistency | None
    times_in_band: float  # the share of steady times whose mean NEES is inside its band
    within_3_sigma: float
    converged_after: Array  # at `PERCENTILES`


class ErrorFigures(NamedTuple):
    """One error of a sensor at the end of those runs. Each size is an RMS over its states too."""

    rms: float
    stated_sigma: float
    prior_sigma: float
    nees: Consistency | None
    unit: str
    considered: bool


def share_interval(count: int, out_of: int) -> tuple[float, float]:
    """Clopper and Pearson's, which holds for any share and count."""
    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(count, out_of - count + 1, tail) if count else 0
    high = betaincinv(count + 1, out_of - count, 1 - tail) if count < out_of else 1
    return float(low), float(high)


def judge(outcome: Outcome, name: str) -> RequirementFigures:
    requirement = outcome.scenario.requirements[name]
    values, _, without_mode = outcome.measured(name)
    values, unreached = np.sort(values[~np.isnan(values)]), int(without_mode.sum())
    if not (runs := len(values)):
        return RequirementFigures("not judged", 0, None, None, np.nan, np.nan, unreached)
    spread = float(np.median(values)), float(values[-1])
    if requirement.limit is None:
        return RequirementFigures("ok", runs, None, None, *spread, unreached)
    met = int(np.sum(values <= requirement.limit))
    status: Status = "met" if met >= requirement.share * runs - 1e-9 else "missed"
    return RequirementFigures(status, runs, met, share_interval(met, runs), *spread, unreached)


def known_mean(values: Array, axis: int | None = None) -> Array:
    """`np.nanmean`, without its warning where nothing is known."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis) / known.sum(axis)


def known_rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(known_mean(values**2, axis))


def steady_times(outcome: Outcome) -> Array:
    return outcome.seconds >= outcome.seconds[-1] / 2


def filter_runs(outcome: Outcome, name: str) -> FilterRuns:
    errors, seconds = outcome.series(name, "attitude_error"), outcome.seconds
    lost = ~(errors <= divergence_angle(outcome.series(name, "attitude_sigma")))
    diverged = lost[:, seconds >= 0.9 * seconds[-1]].mean(axis=1) > 0.5
    steady_rms = known_rms(errors[:, steady_times(outcome)], axis=1)
    converged_after = np.where(diverged, np.nan, outcome.converged_after(name))
    return FilterRuns(diverged, steady_rms, converged_after)


def filter_figures(outcome: Outcome, name: str) -> FilterFigures:
    runs = filter_runs(outcome, name)

    def steady(quantity: str) -> Array:
        return outcome.series(name, quantity)[~runs.diverged][:, steady_times(outcome)]

    nees = steady("nees")
    mean_nees, (low, high) = known_mean(nees, axis=0), chi_square_band(3, max(len(nees), 1))
    in_band = np.where(np.isfinite(mean_nees), (low <= mean_nees) & (mean_nees <= high), np.nan)
    times = runs.converged_after[np.isfinite(runs.converged_after)]
    steady_rms = float(known_rms(steady("attitude_error")))
    return FilterFigures(
        int(runs.diverged.sum()),
        steady_rms,
        float(known_rms(steady("attitude_sigma"))),
        float(known_rms(steady("rate_error"))),
        flag_uninformative(judge_squares(known_mean(nees, axis=1), 3), steady_rms),
        float(known_mean(in_band)),
        float(known_mean(steady("within_3_sigma"))),
        np.percentile(times if len(times) else [np.nan], PERCENTILES),
    )


def error_figures(outcome: Outcome, name: str) -> dict[str, ErrorFigures]:
    kept, figures = ~filter_runs(outcome, name).diverged, {}
    for error_name, declared in declared_errors(outcome.scenario.settings.sensors).items():
        if runs := {k: v[kept] for k, v in outcome.last_error(name, error_name).items()}:
            rank = int(np.fmax.reduce(runs["rank"], initial=0))
            figures[error_name] = ErrorFigures(
                float(np.sqrt(known_mean(runs["square"]))),
                float(np.sqrt(known_mean(runs["variance"]))),
                float(known_rms(declared.prior_sigma)),
                judge_squares(runs["nees"], rank, independent=True),
                declared.unit,
                declared.considered,
            )
    return figures


def worst_runs(outcome: Outcome) -> Array:
    """The runs, worst first: diverged, then by their nearest limit, or else by their error."""
    main = filter_runs(outcome, outcome.scenario.main_filter)
    ratios = [
        np.nan_to_num(outcome.values(name) / requirement.limit)
        for name, requirement in outcome.scenario.requirements.items()
        if requirement.limit
    ]
    nearest = np.max([np.zeros(len(main.diverged)), *ratios], axis=0)
    return np.lexsort((-main.steady_rms, -nearest, ~main.diverged))
