"""De Ruiter and Damaren: the Euler EKF against the predictive filter, with and without a gyro."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import as_matrix, from_euler
from attitude_estimation.reporting.plots import colours_of
from attitude_estimation.reporting.units import DEGREES, DEGREES_PER_SECOND
from attitude_sim.studies.bench import Bench, Changes, Experiment, Runs
from attitude_sim.studies.findings import Figure, Findings, Study, rms

GYRO, GYROLESS = SUITES = "disturbed_orbit", "disturbed_orbit_gyroless"
EKF, NPF = PAPERS_FILTERS = "euler_ekf", "npf"
FILTERS = {
    EKF: "EKF",
    NPF: "NPF",
    "predictive": "NPF with the next field",
    "mekf_torque": "MEKF with torque",
    "mekf": "MEKF with torque and dipole",
}
_TITLES = {GYRO: "with a gyro", GYROLESS: "without a gyro"}
_MEASURES = {
    name: {"quantity": f"{name}_error", "statistic": "rms"}
    for name in ("attitude", "euler", "rate")
}
_UNITS = {"attitude": DEGREES, "rate": DEGREES_PER_SECOND}
_NOISE_SCALES = (1, 10, 100)
_SIZES = range(-6, 7)
_FAR_STARTS = (-30, -24, -18, -12, 12, 18, 24, 30)
_PAPERS_Q = "inertia, with process noise only at the end of a step"
_CONVERGED = np.radians(0.1)


def _inertia_error(suite: str, size: float) -> Changes:
    rotation = as_matrix(from_euler(np.radians([3.0, 3, 3]) * size))
    inertia = rotation @ np.diag([10, 12, 2]) @ rotation.T * (1 + 0.02 * size)
    return {"estimator.spacecraft.inertia": inertia}


def _sensor_error(suite: str, size: float) -> Changes:
    field = {"g10": -29682e-9, "g11": -1789e-9, "h11": 5310e-9, "radius": 6371.2e3}
    axes = {"mag": [-1, 1, 1], "sun": [1, 1, -1]} | ({"gyro": [1, -1, 1]} if suite == GYRO else {})
    return {
        "estimator.environment.field": {key: v * (1 + 0.01 * size) for key, v in field.items()},
        **{f"sensors.{name}.misalignment_deg": size * np.array(v) for name, v in axes.items()},
    }


def _initial_error(suite: str, size: float) -> Changes:
    degrees, rate = size * (1 if suite == GYRO else 5), size * 0.005
    guess = {
        "attitude_deg": [10 + degrees] * 3,
        "attitude_sigma": np.hypot(np.radians(degrees), 1e-5),
        "rate": [0.005 + rate] * 3,
        "rate_sigma": np.hypot(rate, 1e-6),
    }
    return {"estimator.initial": guess}


_ERRORS = {"inertia": _inertia_error, "sensor": _sensor_error, "initial": _initial_error}


def _papers(suite: str, kind: str, size: int) -> Experiment:
    noise = size if kind == "noise" else 1
    # Without a gyro the NPF has to be retuned for the noise.
    tuning = {"model_error": "torque", "weight": 1e4} if suite == GYRO else {"weight": 5e6 / noise}
    changes: dict[str, Any] = {
        f"filters.{NPF}": {"method": "predictive", "next_reference": False, **tuning},
        "sensors.mag.sigma": 2e-9 * noise,
        "sensors.sun.sigma_deg": 0.0014 * noise,
    }
    if suite == GYRO:
        changes["sensors.gyro.noise_density_deg"] = 0.00016 * 0.1**0.5 * noise
    for name, error in _ERRORS.items():  # all have every key, so that they share a batch
        changes |= error(suite, size if name == kind else 0)
    return Experiment(suite, PAPERS_FILTERS, changes, _MEASURES)


def _with_papers_q(size: int) -> Experiment:
    changes = {**_inertia_error(GYRO, size), f"filters.{EKF}.integrated_walks": False}
    return Experiment(GYRO, [EKF], changes, {"attitude": _MEASURES["attitude"]})


def _ours(suite: str) -> Experiment:
    torque_only = {"method": "mekf", "estimate": ["torque"], "rate_walk": 0, "torque_walk": 1e-7}
    filters = ["mekf_torque", "mekf", *(["predictive"] if suite == GYROLESS else [])]
    measures = {name: _MEASURES[name] for name in ("attitude", "rate")}
    return Experiment(suite, filters, {"filters.mekf_torque": torque_only}, measures)


class _Results:
    def __init__(self, bench: Bench) -> None:
        points = [("noise", scale) for scale in _NOISE_SCALES]
        points += [(kind, size) for kind in _ERRORS for size in _SIZES if size]
        points += [("initial", size) for size in _FAR_STARTS]
        experiments: dict[tuple[str, str, int], Experiment] = {}
        for suite in SUITES:
            experiments |= {(suite, *point): _papers(suite, *point) for point in points}
            experiments[suite, "ours", 1] = _ours(suite)
        experiments |= {(GYRO, _PAPERS_Q, size): _with_papers_q(size) for size in (-6, 6)}
        # What a wrong model causes is nearly the same on every seed.
        runs = {key: {"noise": 10, "ours": 10, _PAPERS_Q: 3}.get(key[1], 2) for key in experiments}
        self._flown = bench.fly(experiments, runs)

    def at(self, suite: str, kind: str, size: int) -> Runs:
        return self._flown[(suite, kind, size) if size else (suite, "noise", 1)]

    def curve(self, suite: str, kind: str, name: str, measure: str = "attitude") -> Array:
        """In degrees, at each size of that kind of error, over the seeds that all sizes have."""
        sizes = _NOISE_SCALES if kind == "noise" else _SIZES
        errors = [self.at(suite, kind, size).values(name, measure) for size in sizes]
        return np.degrees([rms(seeds[: min(map(len, errors))]) for seeds in errors])

    def left(self, suite: str, name: str, size: int) -> Array:
        """The error at the end of each run, after a wrong first guess."""
        return self.at(suite, "initial", size).series(name, "attitude_error")[:, -1]

    def converged(self, suite: str, name: str) -> float:
        """From how many of the wrong first guesses it converges on every seed."""
        left = [self.left(suite, name, size) for size in (*_SIZES, *_FAR_STARTS) if size]
        return np.nan if np.isnan(left).all() else int(np.all(np.less(left, _CONVERGED), 1).sum())


def _nominal_figures(results: _Results, suite: str) -> Iterator[Figure]:
    for measure, words in ("attitude", "angle"), ("rate", "rate"):
        for name, title in FILTERS.items():
            runs = results.at(suite, "noise" if name in PAPERS_FILTERS else "ours", 1)
            label, seeds = f"{title} {_TITLES[suite]}, {words}", runs.values(name, measure)
            stated = float(runs.over_time(runs.series(name, f"{measure}_sigma") ** 2).mean() ** 0.5)
            theory = stated if np.isfinite(stated) else None
            yield Figure(label, _UNITS[measure], seeds, theory=theory, average=rms)
    for name in PAPERS_FILTERS:
        seeds = results.at(suite, "noise", 1).values(name, "euler")
        yield Figure(f"{FILTERS[name]} {_TITLES[suite]}, Euler angles", DEGREES, seeds, average=rms)


def _swept_figures(results: _Results) -> Iterator[Figure]:
    points = (("inertia", -6), ("inertia", 6), ("sensor", 1), ("noise", 10), ("noise", 100))
    for suite, name in itertools.product(SUITES, PAPERS_FILTERS):
        title = f"{FILTERS[name]} {_TITLES[suite]}"
        for kind, size in points:
            seeds = results.at(suite, kind, size).values(name, "attitude")
            error = f"noise ×{size}" if kind == "noise" else f"{kind} error {size}"
            yield Figure(f"{title}, {error}", DEGREES, seeds, average=rms)
        yield Figure(f"{title}, left of initial error 6", DEGREES, results.left(suite, name, 6))
    for size in (-6, 6):
        label = f"EKF with a gyro and the paper's Q, inertia error {size}"
        yield Figure(
            label, DEGREES, results.at(GYRO, _PAPERS_Q, size).values(EKF, "attitude"), average=rms
        )


def _conclude(results: _Results, findings: Findings) -> None:
    say = findings.conclusion
    for suite in SUITES:
        ekf, npf = (results.curve(suite, "noise", name) for name in PAPERS_FILTERS)
        claim = f"{_TITLES[suite]}, the EKF beats the NPF at every level of noise"
        evidence = "{}° against {}° nominally, and {}° against {}° at a hundred times the noise"
        say(claim, all(ekf < npf), evidence, ekf[0], npf[0], ekf[-1], npf[-1])
    ekf, npf = (results.curve(GYRO, "inertia", name)[[0, 6, 12]] for name in PAPERS_FILTERS)
    claim = "with a gyro, the NPF ignores inertia error"
    evidence = "{}°, {}° and {}° at −6, 0 and 6"
    say(claim, npf.max() < 1.25 * npf[1], evidence, *npf)
    papers = np.degrees(
        [rms(results.at(GYRO, _PAPERS_Q, n).values(EKF, "attitude")) for n in (-6, 6)]
    )
    claim = "with a gyro, the NPF beats the paper's EKF under large inertia error"
    evidence = "{}° and {}° at −6 and 6, against {}° and {}°; but ours gives {}° and {}°"
    say(claim, all(npf[::2] < papers), evidence, *npf[::2], *papers, *ekf[::2])
    ekf, npf = (np.delete(results.curve(GYRO, "sensor", name), 6) for name in PAPERS_FILTERS)
    gains = 100 * (1 - npf / ekf)
    claim = "with a gyro, the NPF is much better than the EKF under sensor error"
    evidence = (
        "its angle of rotation is {}% to {}% smaller; Euler angles near 90° make it seem more"
    )
    say(claim, gains.min() > 25, evidence, gains.min(), gains.max())
    inertia = np.max([results.curve(suite, "inertia", EKF) for suite in SUITES])
    claim = "sensor error matters much more than inertia error"
    evidence = "the EKF is {}° off at the least sensor error, and {}° at the most inertia error"
    say(claim, ekf.min() > 10 * inertia, evidence, ekf.min(), inertia)
    ekf, npf = (np.degrees(results.left(GYRO, name, 6).mean()) for name in PAPERS_FILTERS)
    claim = "with a gyro, the NPF hardly converges from a wrong first guess"
    evidence = "{}° is left of an initial error of 6, and {}° by the EKF"
    say(claim, ekf < np.degrees(_CONVERGED) < npf, evidence, npf, ekf)
    starts = len(_SIZES) - 1 + len(_FAR_STARTS)
    gyro, gyroless, kalman = (
        results.converged(*each) for each in ((GYRO, NPF), (GYROLESS, NPF), (GYROLESS, EKF))
    )
    evidence = "it ends within 0.1° from {} of {} first guesses, against {}"
    claim = "the NPF converges from further away without a gyro than with one"
    say(claim, gyroless > gyro, evidence, gyroless, starts, gyro)
    claim = "without a gyro, the NPF converges from further away than the EKF"
    say(claim, gyroless > kalman, evidence, gyroless, starts, kalman)


def _draw(results: _Results, findings: Findings, kind: str, numbers: str) -> None:
    is_noise, colours = kind == "noise", colours_of(list(FILTERS))
    section = findings.page.section("Noise" if is_noise else f"{kind.capitalize()} error")
    caption = (
        f"Figures {numbers}: RMS errors over the run. The dotted line is the angle of rotation."
    )
    sizes = _NOISE_SCALES if is_noise else _SIZES
    with section.figure(caption, 2, 2, row_inches=1.9) as panels:
        for (rate_panel, angle_panel), suite in zip(panels.reshape(2, 2), SUITES, strict=True):
            for name in PAPERS_FILTERS:
                curves = {each: results.curve(suite, kind, name, each) for each in _MEASURES}
                findings.curves[f"{suite}/{kind}/{name}"] = {"size": list(sizes)} | {
                    f"{measure}_deg": values for measure, values in curves.items()
                }
                rate_panel.plot(
                    sizes, curves["rate"], ".-", color=colours[name], label=FILTERS[name]
                )
                angle_panel.plot(sizes, curves["euler"], ".-", color=colours[name])
                angle_panel.plot(sizes, curves["attitude"], ":", color=colours[name])
            for panel, label in (rate_panel, "rate (°/s)"), (angle_panel, "Euler angles (°)"):
                panel.set_title(f"{label} {_TITLES[suite]}")
                panel.set_xscale("log" if is_noise else "linear")
                panel.set_yscale("linear" if kind == "sensor" else "log")
        for panel in panels[2:]:
            panel.set_xlabel("times the paper's noise" if is_noise else f"{kind} error")


def _repeat(bench: Bench, findings: Findings) -> None:
    results, section = _Results(bench), findings.page.section("Figures")
    section.paragraph(
        "The paper gives its results only as plots. NPF is its predictive filter, which keeps the "
        "last field through a step. Pitch passes close to 90°, which inflates the errors of Euler "
        "angles, so the angle of rotation is given too. Our EKF lets the rate's process noise act "
        "all through a step. The paper's Q acts only at the end, which makes its EKF with a gyro "
        "several times as sensitive to inertia error."
    )
    for suite in SUITES:
        caption = f"RMS errors {_TITLES[suite]}. Theory is the filter's own Riccati equation."
        findings.table(section, caption, _nominal_figures(results, suite))
    findings.table(section, "The angle of rotation in the sweeps.", _swept_figures(results))
    _conclude(results, findings)
    plots = {"inertia": "1 to 4", "sensor": "5 to 8", "initial": "9 to 12", "noise": "13 to 16"}
    for kind, numbers in plots.items():
        _draw(results, findings, kind, numbers)


STUDY = Study(
    'De Ruiter and Damaren, "Extended Kalman Filtering and Nonlinear Predictive Filtering for '
    'Spacecraft Attitude Determination"',
    list(FILTERS),
    ("gyro", "mag", "sun"),
    _repeat,
)
