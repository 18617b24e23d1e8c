"""How long a pointing requirement survives on the gyro alone."""

from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import gyros_among
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array, diagonal_of
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import ALARM, PALETTE
from attitude_estimation.reporting.units import DEGREES, angle, duration
from attitude_estimation.sensors.gyro import Gyro
from attitude_sim.run.flight_log import FlightLog
from attitude_sim.scenario.requirements import Requirement

_MISSED_SAMPLES = 10  # a shorter silence is no outage
_MOST_SHOWN = 30
_HORIZON_S = np.geomspace(0.1, 1e6, 2000)


def outage_section(log: FlightLog, history: History | None) -> tuple[PageSection, dict[str, Any]]:
    """Empty unless a gyro alone had to meet a pointing requirement. Also gives summary keys."""
    section, scenario = PageSection("Outages"), log.scenario
    gyros = gyros_among(scenario.settings.sensors)
    limited = [r for r in scenario.requirements.values() if r.limits_pointing]
    if not (gyros and limited and history and history.bias_sigma is not None):
        return section, {}
    requirement, limit = limited[0], limited[0].limit or 0.0
    outages = _outages(log, [name for name in scenario.sensors if name not in gyros], requirement)
    if not outages:
        return section, {}
    sizes = requirement.size_of(minus(log["attitude"], log["target"]))
    gyro = next(iter(gyros.values()))
    bounds = [_bound(history, gyro, log.stamps_ns[rows.start], requirement) for rows in outages]
    facts = [
        {
            "start": log.stamps_ns[rows.start] / NS,
            "length": (rows.stop - rows.start - 1) * scenario.step,
            "worst": sizes[rows].max(),
            "survivable": np.interp(limit, bound, _HORIZON_S),
        }
        for rows, bound in zip(outages, bounds, strict=True)
    ]
    survivable = float(np.median([fact["survivable"] for fact in facts]))
    section.paragraph(
        f"With the gyro alone, the pointing stays within {angle(limit)} for about "
        f"{duration(survivable)}, at 3σ. That follows from the filter's uncertainty as an outage "
        "begins and from the gyro's noise. It leaves out the controller's own error."
    )
    section.table(
        ["outage from", "duration", "worst pointing error", "longest tolerable"],
        [
            [
                *map(duration, (f["start"], f["length"])),
                angle(f["worst"]),
                duration(f["survivable"]),
            ]
            for f in facts[:_MOST_SHOWN]
        ],
    )
    with section.figure("The true pointing error in each outage, and its 3σ bound.") as (panel,):
        for rows, bound in zip(outages[:_MOST_SHOWN], bounds, strict=False):
            since = np.arange(rows.stop - rows.start) * scenario.step
            panel.plot(since, sizes[rows] * DEGREES.scale, color=PALETTE[0], label="true error")
            panel.plot(_HORIZON_S, bound * DEGREES.scale, color="#999999", label="3σ")
        panel.axhline(limit * DEGREES.scale, color=ALARM, linestyle="--", label="limit")
        panel.set(
            xlim=(0, 1.15 * max(survivable, *(fact["length"] for fact in facts))),
            ylim=(0, 1.3 * np.nanmax([limit, *(f["worst"] for f in facts)]) * DEGREES.scale),
            xlabel="time since the last fix (s)",
            ylabel=f"pointing error ({DEGREES.symbol})",
        )
    return section, {"outages": facts, "survivable_outage": survivable}


def _outages(log: FlightLog, sensors: list[str], requirement: Requirement) -> list[slice]:
    """The rows from each last fix to the next."""
    has_fix = np.zeros(log.ticks, bool)
    for name in sensors:
        if (name, "values") in log:
            has_fix |= np.isfinite(log[name, "values"][:, 0])
    fixes = np.append(np.flatnonzero(has_fix), log.ticks - 1)
    if len(fixes) < 3:
        return []
    silences = np.diff(fixes)
    long = np.flatnonzero(silences > _MISSED_SAMPLES * np.median(silences))
    counted = (n for n in long if log.stamps_ns[fixes[n]] >= requirement.after * NS)
    return [slice(fixes[n], fixes[n + 1] + 1) for n in counted]


def _bound(history: History, gyro: Gyro, stamp_ns: int, requirement: Requirement) -> Array:
    """3σ over `_HORIZON_S` for a body that hardly turns; turning averages the bias away."""
    assert history.attitude_sigma is not None
    assert history.bias_sigma is not None
    row = min(int(np.searchsorted(history.stamps_ns, stamp_ns)), len(history.stamps_ns) - 1)
    seconds = _HORIZON_S[:, None]
    # Attitude and bias errors are taken as fully correlated, which is the worse case.
    carried = (history.attitude_sigma[row] + history.bias_sigma[row] * seconds) ** 2
    added = diagonal_of(gyro.angle_walk) * seconds
    added += gyro.variances_in_body(gyro.bias_walk) * seconds**3 / 3
    return requirement.size_of(np.minimum(3 * np.sqrt(carried + added), 1))
