"""Oshman and Markley: the integrated-rate filter against SAMPEX's TRIAD and differencing."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import as_euler
from attitude_estimation.reporting.plots import FILTER_COLOURS, PALETTE
from attitude_estimation.reporting.units import ARCSECONDS, Unit
from attitude_sim.campaign.figures import draw_bands
from attitude_sim.studies.bench import Bench, Changes, Experiment, Runs, each_axis
from attitude_sim.studies.findings import SECONDS, Figure, Findings, Study

IRP, SVD, TUNED, FAST, SAMPEX = "irp", "irp_svd", "irp_tuned", "irp_curvature", "triad"
TWICE = "irp_after_propagation"
_SCENARIO, _PERIOD = "gyroless_rates", 0.1
_RATE = Unit("″/s", ARCSECONDS.scale)
# Table 1 follows only if 5″ is the whole angle of each of the two vectors in a pair, which makes
# 5″ on each axis of the pair, while the filter assumes that much of each vector.
_NOISE = 5 / ARCSECONDS.scale
_ASSUMED_NOISE = 2**0.5 * _NOISE
_SIGMA_OF_PEAK = np.sqrt((1 + 4 * 0.001 - 0.001) / 3)  # Singer's, from the paper's p_M and p₀
_AMPLITUDES, _PERIODS = np.radians([0.02, 0.05, 0.03]), (85, 45, 65)

_PAPERS: dict[str, Any] = {
    "method": "irp",
    "sensors": ["first"],
    "acceleration_sigma": np.full(3, 1e-4) * _SIGMA_OF_PEAK,
    "time_constant": 10,
    "after_propagation": False,
    "curvature_noise": False,
}
_RETUNING = {
    "acceleration_sigma": np.array([0.47e-4, 3.16e-4, 1.04e-4]) * _SIGMA_OF_PEAK,
    "time_constant": 100,
}
_OPTIONS: dict[str, dict[str, Any]] = {
    IRP: _PAPERS,
    SVD: _PAPERS | {"orthogonalisation": "svd"},
    TWICE: _PAPERS | {"after_propagation": True},
    TUNED: _PAPERS | _RETUNING,
    FAST: _PAPERS | {"curvature_noise": True},
}
_TITLES = {
    IRP: "IRP",
    SVD: "IRP with the SVD",
    TWICE: "IRP, orthogonal after propagation too",
    TUNED: "IRP, retuned",
    FAST: "IRP with |residual|⁴ in R",
    SAMPEX: "SAMPEX",
}
_PUBLISHED = {
    IRP: {"euler": (2.9, 3.1, 2.9), "rate": (3.2, 5.0, 3.1)},
    SAMPEX: {"euler": (8.9, 9.2, 8.5), "rate": (114.6, 119.0, 126.2)},
}
_MEASURES: dict[str, Changes] = {
    **each_axis("euler", quantity="euler_error", statistic="rms", after=30),
    **each_axis("rate", quantity="rate_error", statistic="rms", after=30),
    "converging": {"quantity": "attitude_error", "limit": 30 / ARCSECONDS.scale},
}


def steady_errors(axis: int, acceleration_sigma: Array, time_constant: float) -> Array:
    """RMS angle and rate of the settled linear filter: its noise, and its lag behind the sine."""
    slope = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / time_constant]])
    drive = np.diag([0, 0, 2 / time_constant]) * (acceleration_sigma[axis] / _NOISE) ** 2
    blocks = expm(np.block([[-slope, drive], [0 * slope, slope.T]]) * _PERIOD)  # Van Loan
    transition, angle = blocks[3:, 3:].T, np.eye(1, 3)
    # In units of `_NOISE`. A random direction tells two thirds as much of an axis as a whole fix.
    true, assumed = 1.5, 1.5 * (_ASSUMED_NOISE / _NOISE) ** 2
    before = solve_discrete_are(transition.T, angle.T, transition @ blocks[:3, 3:], assumed)
    gain = before[:, :1] / (before[0, 0] + assumed)
    closed = (np.eye(3) - gain @ angle) @ transition
    noise = np.diag(solve_discrete_lyapunov(closed, true * gain @ gain.T)) * _NOISE**2
    frequency = 2j * np.pi / _PERIODS[axis]
    response = np.linalg.solve(np.eye(3) - closed * np.exp(-frequency * _PERIOD), gain[:, 0])
    lag = np.abs(response[:2] - [1, frequency]) * _AMPLITUDES[axis] / abs(frequency)
    return np.sqrt(noise[:2] + lag**2 / 2)


def _table_1(name: str, runs: Runs) -> Iterator[Figure]:
    tuning = [_OPTIONS[name][key] for key in _RETUNING] if name in _OPTIONS else []
    theories = np.array([steady_errors(axis, *tuning) for axis in range(3)]).T if tuning else None
    for row, (measure, symbol, unit) in enumerate(
        (("euler", "φ", ARCSECONDS), ("rate", "ω", _RATE))
    ):
        published = _PUBLISHED.get(name, {}).get(measure, [None] * 3)
        for axis, seeds in enumerate(runs.axes(name, measure)):
            label = f"{_TITLES[name]}, {symbol}{'₁₂₃'[axis]}"
            theory = None if theories is None else theories[row, axis]
            yield Figure(label, unit, seeds, published[axis], theory=theory, average=np.median)


def _convergence(irp: Runs) -> Iterator[Figure]:
    for name in _OPTIONS:
        label, seeds = f"time to 30″, {_TITLES[name]}", irp.settled(name, "converging")
        yield Figure(label, SECONDS, seeds, 10 if name == IRP else None, average=np.median)


def _conclude(irp: Runs, sampex: Runs, findings: Findings) -> None:
    def medians(runs: Runs, name: str, measure: str) -> Array:
        return np.median(runs.axes(name, measure), axis=1)

    say, evidence = findings.conclusion, "they are {} to {} times smaller"
    for claim, measure, least in (
        ("the IRP's angle errors are about three times smaller than SAMPEX's", "euler", 2.5),
        ("its rate errors are more than ten times smaller", "rate", 10),
    ):
        gains = medians(sampex, SAMPEX, measure) / medians(irp, IRP, measure)
        say(claim, gains.min() > least, evidence, gains.min(), gains.max())
    gap = np.max([abs(medians(irp, SVD, m) / medians(irp, IRP, m) - 1) for m in ("euler", "rate")])
    claim = "one step of the iteration serves as well as the SVD"
    say(claim, gap < 0.05, "their errors differ by {}%", np.round(100 * gap, 2))
    once, twice = (np.median(irp.settled(name, "converging")) for name in (IRP, TWICE))
    claim = "orthogonalising after propagation too speeds convergence"
    say(claim, twice < 0.9 * once, "it takes {} s against {} s", twice, once)


def _draw(bench: Bench, irp: Runs, sampex: Runs, findings: Findings) -> None:
    section = findings.page.section("Errors")
    if run := bench.example(Experiment(_SCENARIO, [IRP], {"step": _PERIOD})):
        with section.figure("Figure 1: the true Euler angles.", 3, row_inches=0.9) as panels:
            angles = np.degrees(as_euler(run[0]["attitude"])).T
            for panel, index, values in zip(panels, "₁₂₃", angles, strict=True):
                panel.plot(run[0].stamps_ns / NS, values)
                panel.set_ylabel(f"φ{index} (°)")
            panels[-1].set_xlabel("time (s)")
    caption = "Figures 2 and 3: the errors. The line is the median; the band holds 90% of seeds."
    colours = FILTER_COLOURS | {TUNED: PALETTE[2], FAST: PALETTE[3]}
    with section.figure(caption, 2, row_inches=2) as panels:
        for panel, measure, unit in zip(
            panels, ("attitude", "rate"), (ARCSECONDS, _RATE), strict=True
        ):
            for name, runs in (SAMPEX, sampex), (IRP, irp), (TUNED, irp), (FAST, irp):
                errors = runs.series(name, f"{measure}_error") * unit.scale
                draw_bands(panel, runs.seconds, errors, colours[name], _TITLES[name])
            panel.set_ylabel(f"{measure} error ({unit.symbol})")
        panels[-1].set_xlabel("time (s)")


def _repeat(bench: Bench, findings: Findings) -> None:
    changes = {"filters": _OPTIONS, "estimator.sensors.first.sigma": _ASSUMED_NOISE}
    experiments = {
        IRP: Experiment(_SCENARIO, list(_OPTIONS), changes, _MEASURES),
        # SAMPEX has nothing to say between samples.
        SAMPEX: Experiment(_SCENARIO, [SAMPEX], {"step": _PERIOD}, _MEASURES),
    }
    irp, sampex = bench.fly(experiments, runs=100).values()
    section = findings.page.section("Figures")
    caption = (
        "Table 1: RMS errors from 30 s on, as medians over the seeds, since TRIAD's are "
        "heavy-tailed. Theory is the settled linear filter, about body axes."
    )
    findings.table(section, caption, [*_table_1(IRP, irp), *_table_1(SAMPEX, sampex)])
    caption = "The same with the SVD, and with τ = 100 s and a peak acceleration for each axis."
    findings.table(section, caption, [*_table_1(SVD, irp), *_table_1(TUNED, irp)])
    findings.table(section, "Convergence from 36° off.", _convergence(irp))
    _conclude(irp, sampex, findings)
    _draw(bench, irp, sampex, findings)


STUDY = Study(
    'Oshman and Markley, "Sequential Attitude and Attitude-Rate Estimation Using Integrated-Rate '
    'Parameters"',
    list(_TITLES),
    (),
    _repeat,
)
