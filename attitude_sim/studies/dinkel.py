"""Dinkel and others: the EKF, the MEKF and the UKF on a tumbling TESS."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.plots import FILTER_COLOURS, INK
from attitude_estimation.reporting.units import DEGREES_PER_SECOND, Unit
from attitude_sim.campaign.statistics import known_rms
from attitude_sim.studies.bench import Bench, Experiment, Runs
from attitude_sim.studies.findings import PLAIN, SECONDS, Figure, Findings, Study, rms

FILTERS, RAW = ("ekf", "mekf", "ukf"), "wahba"
_QUATERNION = Unit("", 0.5)  # a small rotation moves the quaternion by half its angle
# Table 1 as variances of a step, for angle and rate. An angle's is four times a quaternion's.
_PROCESS, _SENSOR = np.array([4e-6, 1e-6]), np.array([4e-4, 1e-4])
_TENSOR = [[208.6262, -11.57, -11.57], [-11.57, 275.44, -5.6], [-11.57, -5.6, 213.65]]
_PUBLISHED_MOMENTS = (197.284, 222.835, 277.601)
_PUBLISHED_AXES = [[0.7798, -0.6064, -0.1556], [0.1588, -0.0489, 0.9861], [0.6056, 0.7936, -0.0582]]
_PUBLISHED_SECONDS = {"ekf": 5.567, "mekf": 17.50, "ukf": 34.99}
_MEASURES = {
    name: {"quantity": f"{name}_error", "statistic": "rms"} for name in ("attitude", "rate")
}
_CLEARLY = 0.9  # an error under this share of another is better than it


class _DinkelTrial(NamedTuple):
    rate_deg: tuple[float, ...]
    step: float
    attitude: tuple[float, ...]
    rate_errors: tuple[float, ...]  # as published, in the order of `FILTERS`
    quaternion_errors: tuple[float, ...]


_TRIALS = {
    1: _DinkelTrial((2, 4, 8), 0.001, (1, 0, 0, 0), (0.697, 0.697, 0.017), (0.143, 0.161, 0.167)),
    2: _DinkelTrial(
        (30, 30, 30), 0.001, (1, 0, 0, 0), (7.420, 7.420, 0.017), (0.217, 0.306, 0.168)
    ),
    3: _DinkelTrial((4, 4, 4), 0.05, (0, 0, 0, 1), (1.324, 1.037, 0.017), (0.149, 0.078, 0.027)),
}


def _experiment(trial: _DinkelTrial, filters: tuple[str, ...] = FILTERS) -> Experiment:
    walks = dict(zip(("attitude_walk", "rate_walk"), np.sqrt(_PROCESS / trial.step), strict=True))
    changes: dict[str, Any] = {
        "step": trial.step,
        "start": {"rate_deg": trial.rate_deg, "attitude": trial.attitude},
        "sensors.gyro.noise_density": np.sqrt(_SENSOR[1] * trial.step),
        "disturbances": walks,
        **{f"filters.{name}": walks for name in FILTERS},
    }
    return Experiment("tumbling", filters, changes, _MEASURES, enough=10)


def riccati_bound(step: float) -> Array:
    """The least RMS errors of angle and rate, over three axes that are equal and independent."""
    transition = np.array([[1, step], [0, 1]])
    before = solve_discrete_are(transition.T, np.eye(2), np.diag(_PROCESS), np.diag(_SENSOR))
    after = np.linalg.inv(np.linalg.inv(before) + np.diag(1 / _SENSOR))
    return np.sqrt(3 * np.diag(after))


def _trial_figures(number: int, runs: Runs) -> Iterator[Figure]:
    trial = _TRIALS[number]
    angle_bound, rate_bound = riccati_bound(trial.step)
    for words, measure, unit, published, bound in (
        ("rate", "rate", DEGREES_PER_SECOND, trial.rate_errors, rate_bound),
        ("quaternion", "attitude", _QUATERNION, trial.quaternion_errors, angle_bound),
    ):
        for name, value in zip(FILTERS, published, strict=True):
            label, seeds = f"trial {number}, {name.upper()}, {words}", runs.values(name, measure)
            yield Figure(label, unit, seeds, value, bound, average=rms)
    for name in FILTERS:
        seeds = runs.over_time(runs.series(name, "state_nees"))
        yield Figure(f"trial {number}, {name.upper()}, NEES", PLAIN, seeds, theory=6)


def _other_figures(raw: Runs, seconds: Mapping[str, float]) -> Iterator[Figure]:
    moments = np.linalg.eigvalsh(_TENSOR)
    for order, moment, published in zip("123", moments, _PUBLISHED_MOMENTS, strict=True):
        yield Figure(f"principal moment {order}", Unit("kg·m²"), np.array([moment]), published)
    angle, rate = np.sqrt(3 * _SENSOR)
    yield Figure("raw measurement, rate", DEGREES_PER_SECOND, raw.values(RAW, "rate"), theory=rate)
    yield Figure(
        "raw measurement, quaternion", _QUATERNION, raw.values(RAW, "attitude"), theory=angle
    )
    for name, published in _PUBLISHED_SECONDS.items():
        label, ours = f"CPU time of 100,000 steps, {name.upper()}", np.array([seconds[name]])
        yield Figure(label, SECONDS, ours, published, comparable=False)


def _cpu_seconds(bench: Bench, name: str) -> float:
    """For the 100,000 steps of the first trial. Alone, since filters warm each other's caches."""
    if not (run := bench.example(_experiment(_TRIALS[3], (name,)))):
        return np.nan
    history = run[1][name]
    return 1e5 * (history.cpu_seconds or np.nan) / len(history.stamps_ns)


def _conclude(trials: Mapping[int, Runs], seconds: Mapping[str, float], findings: Findings) -> None:
    def share(number: int, name: str, of: str) -> float:
        """Of the other filter's error, in whichever measure favours it most."""
        runs = trials[number]
        return float(
            np.min([rms(runs.values(name, m)) / rms(runs.values(of, m)) for m in _MEASURES])
        )

    say = findings.conclusion
    for claim, number, name in (
        ("the UKF beats the EKF at high rates", 2, "ukf"),
        ("the UKF beats the EKF with few measurements", 3, "ukf"),
        ("the MEKF beats the EKF with few measurements", 3, "mekf"),
    ):
        ratio = share(number, name, "ekf")
        say(claim, ratio < _CLEARLY, "its error is {} times the EKF's", ratio)
    least = np.min([share(1, *pair) for pair in itertools.permutations(FILTERS, 2)])
    claim = "the three are alike at low rates with many measurements"
    say(claim, least > _CLEARLY, "the least error is {} times the greatest", least)
    least = min(min(trial.quaternion_errors) for trial in _TRIALS.values())
    raw = rms(trials[3].values(RAW, "attitude")) * _QUATERNION.scale
    evidence = "the least published quaternion error is {}, and the raw measurement's is {}"
    say("the paper's filters improve on the measured attitude", least < raw, evidence, least, raw)
    ratios = [seconds["ukf"] / seconds[name] for name in ("ekf", "mekf")]
    evidence = "it takes {} times the EKF's time and {} times the MEKF's"
    say("the UKF costs the most", min(ratios) > 1, evidence, *ratios)
    determinant = np.linalg.det(_PUBLISHED_AXES)
    claim = "Eq. 13 is a rotation to the principal axes"
    say(claim, determinant > 0, "its determinant is {}", determinant)


def _draw(trials: Mapping[int, Runs], findings: Findings) -> None:
    caption = "Figures 3 to 5: RMS errors over the seeds. The filters' lines lie on each other."
    with findings.page.section("Errors").figure(caption, 2, 3, row_inches=1.7) as panels:
        for (number, runs), column in zip(trials.items(), panels.reshape(2, 3).T, strict=True):
            bounds, raws = riccati_bound(_TRIALS[number].step), np.sqrt(3 * _SENSOR)
            units = {"attitude": _QUATERNION, "rate": DEGREES_PER_SECOND}
            for panel, measure, bound, raw in zip(column, units, bounds, raws, strict=True):
                scale = units[measure].scale
                for name, width in zip(FILTERS, (3, 1.6, 0.6), strict=True):
                    errors = known_rms(runs.series(name, f"{measure}_error"), axis=0) * scale
                    style = {"color": FILTER_COLOURS[name], "linewidth": width}
                    panel.plot(runs.seconds, errors, label=name.upper(), **style)
                panel.axhline(bound * scale, color=INK, linestyle="--", label="Riccati bound")
                panel.axhline(raw * scale, color=INK, linestyle=":", label="raw measurement")
                panel.set_ylim(0, 1.3 * raw * scale)
            column[0].set_title(f"trial {number}: quaternion")
            column[1].set(title=f"trial {number}: rate (°/s)", xlabel="time (s)")


def _repeat(bench: Bench, findings: Findings) -> None:
    experiments = {number: _experiment(trial) for number, trial in _TRIALS.items()}
    experiments[3] = _experiment(_TRIALS[3], (*FILTERS, RAW))
    trials = bench.fly(experiments, runs={1: 10, 2: 10, 3: 100})
    seconds = {name: _cpu_seconds(bench, name) for name in FILTERS}
    section = findings.page.section("Figures")
    for number, runs in trials.items():
        trial = _TRIALS[number]
        caption = (
            f"Table {number + 2}: RMS errors at {trial.rate_deg}°/s and {trial.step:g} s a step."
        )
        findings.table(section, caption, _trial_figures(number, runs))
    caption = "Eq. 11, the raw measurements, and Table 6, which is from another computer."
    findings.table(section, caption, _other_figures(trials[3], seconds))
    axes = np.linalg.eigh(_TENSOR)[1]
    axes *= np.sign(np.sum(axes * _PUBLISHED_AXES, axis=0))
    axes[:, 2] *= np.sign(np.linalg.det(axes))
    rows = [
        [axis, *(f"{value:.4f}" for value in row)] for axis, row in zip("xyz", axes, strict=True)
    ]
    section.table(("", "1", "2", "3"), rows, "The principal axes, as a right-handed set.")
    findings.curves["principal_axes"] = axes
    _conclude(trials, seconds, findings)
    _draw(trials, findings)


STUDY = Study(
    'Dinkel, Gatherer, Tracy and Zundel, "Spacecraft Attitude Determination Using Recursive '
    'Discrete-Time Estimation Techniques"',
    (*FILTERS, RAW),
    (),
    _repeat,
)
