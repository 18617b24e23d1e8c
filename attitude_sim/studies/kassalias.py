"""Kassalias: Kalman, grid and particle filters of one number, and then of three axes."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import INK, PALETTE
from attitude_estimation.reporting.units import DEGREES, Unit
from attitude_estimation.support.progress import progress
from attitude_sim.studies import lost_in_space
from attitude_sim.studies.bench import Bench, Experiment
from attitude_sim.studies.findings import PLAIN, Figure, Findings, Study, rms
from attitude_sim.studies.scalar_filters import Model, grid, kalman, sir
from attitude_sim.world.randomness import generator

GAUSSIAN, CHI_SQUARE = Model(0.9), Model(0.9, squared_noise=True)
_STEP, _ROLL_SECONDS = 0.01, 20
ROLL = Model(1, 0.1 * _STEP, np.radians(10), is_angle=True)
_PERCENT = Unit("%", 100)

# As published, by the number of particles.
_GAUSSIAN_MSE = {10: 0.80476, 20: 0.68623, 100: 0.61723, 500: 0.58812, 2000: 0.58977, 5000: 0.58945}
_KALMAN_WINS = {10: 99.2, 20: 94.6, 500: 62.9, 2000: 62.6, 5000: 66.1}
_CHI_SQUARE_MSE = {10: 1.4976, 50: 0.75424, 100: 0.67816, 500: 0.59702, 2000: 0.58488}
_ROLL_RMS = {500: 0.64283, 2000: 0.40982}

MEASURED, KALMAN, GRID = "measurement", "Kalman", "grid"


def _sir_of(particles: int) -> str:
    return f"{particles} particles"


FEW, MANY = map(_sir_of, _ROLL_RMS)


class _Trial(NamedTuple):
    """All filters on the same runs."""

    model: Model
    truth: Array
    errors: Mapping[str, Array]

    def mse(self, name: str) -> Array:
        return np.mean(self.errors[name] ** 2, axis=1)

    @property
    def kalman_mse(self) -> float:
        return float(self.model.kalman_variances(self.truth.shape[1]).mean())


def _trial(
    bench: Bench, title: str, model: Model, drive: Array, runs: int, sizes: Mapping[int, float]
) -> _Trial:
    seed = 1 if bench.seed is None else bench.seed
    truth, inputs, measured = model.simulate(generator(seed, title), bench.runs or runs, drive)
    estimates = {
        MEASURED: measured,
        KALMAN: kalman(model, inputs, measured),
    }
    if not drive.any():
        estimates[GRID] = grid(model, measured)
    for size in progress(sizes, title, unit="filters"):
        random = generator(seed, f"{title}/{size}")
        estimates[_sir_of(size)] = sir(model, inputs, measured, size, random)
    return _Trial(model, truth, {n: model.wrapped(e - truth) for n, e in estimates.items()})


def _linear_figures(title: str, trial: _Trial, published: Mapping[int, float]) -> Iterator[Figure]:
    is_gaussian = trial.model == GAUSSIAN
    best = trial.kalman_mse if is_gaussian else float(trial.mse(GRID).mean())

    def figure(name: str, value: float | None, **expected: Any) -> Figure:
        label = f"{title}, MSE, {name}"
        return Figure(label, PLAIN, trial.mse(name), value, published_runs=1000, **expected)

    yield figure(MEASURED, 0.99848 if is_gaussian else 0.99083, theory=1)
    yield figure(KALMAN, 0.59178 if is_gaussian else None, theory=trial.kalman_mse)
    yield figure(GRID, None, bound=best)
    yield from (figure(_sir_of(size), value, bound=best) for size, value in published.items())


def _win_figures(trial: _Trial) -> Iterator[Figure]:
    for size in _GAUSSIAN_MSE:
        label = f"Kalman beats {_sir_of(size)}"
        share = np.mean(trial.mse(KALMAN) < trial.mse(_sir_of(size)), keepdims=True)
        yield Figure(
            label, _PERCENT, share, _KALMAN_WINS.get(size), comparable=len(trial.truth) >= 1000
        )


def _roll_figures(bench: Bench, trial: _Trial) -> Iterator[Figure]:
    def figure(name: str, seeds: Array, published: float | None = None) -> Figure:
        bound = trial.kalman_mse**0.5
        return Figure(f"roll RMS, {name}", DEGREES, seeds, published, bound, average=rms)

    seeds, sigma = np.sqrt(trial.mse(MEASURED)), ROLL.measurement_sigma
    yield Figure("roll RMS, measurement", DEGREES, seeds, 10.0255, theory=sigma, average=rms)
    yield figure(KALMAN, np.sqrt(trial.mse(KALMAN)))
    for size, published in _ROLL_RMS.items():
        yield figure(_sir_of(size), np.sqrt(trial.mse(_sir_of(size))), published)
    roll = {"roll": {"quantity": "attitude_error", "size": "x", "statistic": "rms"}}
    three_axes = Experiment(
        "air_bearing", ["mekf", "particle"], {"filters.particle.particles": 500}, roll
    )
    runs = bench.fly({"": three_axes}, runs=30)[""]
    yield figure("MEKF in three axes", runs.values("mekf", "roll"))
    yield figure("500 particles in three axes", runs.values("particle", "roll"))


def _conclude(gaussian: _Trial, chi_square: _Trial, roll: _Trial, findings: Findings) -> None:
    say = findings.conclusion
    for trial, noise in (gaussian, "Gaussian"), (chi_square, "chi-square"):
        excess = [100 * (trial.mse(n).mean() / trial.mse(GRID).mean() - 1) for n in (FEW, MANY)]
        claim = f"500 to 2,000 particles suffice under {noise} noise"
        say(claim, max(excess) < 5, "their MSE is {}% and {}% over the grid filter's", *excess)
    linear, particles = chi_square.mse(KALMAN).mean(), chi_square.mse(MANY).mean()
    claim, evidence = "particles beat the Kalman filter under chi-square noise", "MSE {} against {}"
    say(claim, particles < linear, evidence, particles, linear)
    few, many, linear = (np.degrees(rms(roll.errors[n])) for n in (FEW, MANY, KALMAN))
    claim = "2,000 particles find the roll much better than 500"
    say(claim, many < 0.9 * few, "{}° against {}°", many, few)
    claim = "a Kalman filter cannot follow the roll through ±180°"
    evidence = "with a wrapped residual it gives {}°, against {}° from 2,000 particles"
    say(claim, linear > 1.1 * many, evidence, linear, many)


def _draw_histograms(section: PageSection, caption: str, trial: _Trial) -> None:
    sizes = [name for name in trial.errors if name not in (MEASURED, KALMAN, GRID)]
    bins = np.linspace(0, 2, 41)
    with section.figure(caption, 2, 3, row_inches=1.3) as panels:
        for panel, size in zip(panels, sizes, strict=False):
            for name, colour in zip((MEASURED, KALMAN, size), PALETTE, strict=False):
                label = "particles" if name == size else name
                panel.hist(
                    np.minimum(trial.mse(name), 2), bins, color=colour, alpha=0.5, label=label
                )
            panel.set(title=size, xlabel="MSE of a run")
        for panel in panels[len(sizes) :]:
            panel.set_axis_off()


def _draw_kalman(section: PageSection, trial: _Trial) -> None:
    with section.figure("Figure 4: one run of the Kalman filter.", 2) as (states, errors):
        states.plot(trial.truth[0], color=INK, label="true")
        for name, colour in zip((MEASURED, KALMAN), PALETTE, strict=False):
            states.plot(trial.truth[0] + trial.errors[name][0], color=colour, label=name)
            errors.plot(np.abs(trial.errors[name][0]), color=colour)
        states.set_ylabel("state")
        errors.set(ylabel="error", xlabel="step")


def _draw_roll(section: PageSection, trial: _Trial) -> None:
    truth, seconds = trial.truth[0], np.arange(1, trial.truth.shape[1] + 1) * _STEP
    caption = "Figures 16 to 25: one run. The estimates lie on the truth, and on each other."
    with section.figure(caption, 4, row_inches=1.3) as (rate, roll, quaternion, errors):
        rate.plot(seconds, np.diff(truth, prepend=0) / _STEP, color=INK, label="true")
        for name, colour in zip((MEASURED, KALMAN, FEW, MANY), PALETTE, strict=False):
            error, style = trial.errors[name][0], {"color": colour, "linewidth": 0.7}
            roll.plot(seconds, np.degrees(ROLL.wrapped(truth + error)), label=name, **style)
            quaternion.plot(seconds, np.sin((truth + error) / 2), **style)
            errors.plot(seconds, np.degrees(np.abs(error)), **style)
        for panel, label in (rate, "rate (rad/s)"), (roll, "roll (°)"), (quaternion, "q₁"):
            panel.set_ylabel(label)
        errors.set(ylabel="error (°)", xlabel="time (s)", yscale="log", ylim=(0.01, 50))


def _repeat(bench: Bench, findings: Findings) -> None:
    sections = [findings.page.section(title) for title in ("Linear model", "Roll", "Lost in space")]
    linear, rolling, lost = sections
    lost_in_space.repeat(bench, findings, lost)  # first, since it is the one to refuse bad options
    gaussian = _trial(bench, "Gaussian", GAUSSIAN, np.zeros(50), 1000, _GAUSSIAN_MSE)
    chi_square = _trial(bench, "chi-square", CHI_SQUARE, np.zeros(100), 1000, _CHI_SQUARE_MSE)
    seconds = np.arange(max(round((bench.duration or _ROLL_SECONDS) / _STEP), 10)) * _STEP
    roll = _trial(bench, "roll", ROLL, np.sin(0.1 * seconds) * _STEP, 100, _ROLL_RMS)

    figures = _linear_figures("Gaussian", gaussian, _GAUSSIAN_MSE)
    findings.table(linear, "Table 1: Gaussian noise, 50 steps. The bound is Kalman's.", figures)
    findings.table(linear, "The share of runs that the Kalman filter wins.", _win_figures(gaussian))
    figures = _linear_figures("chi-square", chi_square, _CHI_SQUARE_MSE)
    caption = "Table 2: chi-square process noise, 100 steps. The bound is the grid filter's MSE."
    findings.table(linear, caption, figures)
    _draw_kalman(linear, gaussian)
    _draw_histograms(linear, "Figures 5 to 10: Gaussian noise.", gaussian)
    caption = "Figures 11 to 15: chi-square noise. The last bar holds all that lies beyond it."
    _draw_histograms(linear, caption, chi_square)
    caption = "Table 3. The thesis' code gives its filter the true rate, not the gyro's."
    findings.table(rolling, caption, _roll_figures(bench, roll))
    _draw_roll(rolling, roll)
    _conclude(gaussian, chi_square, roll, findings)


STUDY = Study(
    'Kassalias, "Attitude Determination for the Three-Axis Spacecraft Simulator (TASS) by '
    'Application of Particle Filtering Techniques"',
    ("particle", "sir", "mekf"),
    ("gyro", "angles", "turning", "fixed"),
    _repeat,
)
