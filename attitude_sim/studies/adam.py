"""Adam: nadir pointing under a PD law, with ideal sensors, raw sensors and an Euler EKF."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.signal import lsim

from attitude_estimation.environment import earth
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import as_euler, compose, inverse
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import ALARM, INK, PALETTE
from attitude_estimation.reporting.units import DEGREES, DEGREES_PER_SECOND, Unit
from attitude_sim.run.flight_log import FlightLog
from attitude_sim.studies.bench import Bench, Changes, Experiment, Runs, each_axis
from attitude_sim.studies.findings import SECONDS, Figure, Findings, Study, rms

EKF, SCENARIO = "euler_ekf", "nadir_pointing"
_KP, _KD, _START, _LIMIT = 50, 750, np.radians(5), np.radians(0.1)
_INERTIA, _BIAS = (2700, 2300, 3000), np.radians([0.1, -0.1, 0.15])
_ORBIT_RATE = np.sqrt(earth.MU_M3_S2 / (earth.RADIUS_M + 700e3) ** 3)
_ANGLES = ("roll", "pitch", "yaw")
_TORQUE = Unit("N·m")

IDEAL, RAW, OURS, HIS = "ideal sensors", "raw sensors", "the EKF's estimate", "Adam's law"
_LOOPS = {  # where the attitude comes from, and where the rate
    IDEAL: ("ideal", "ideal"),
    RAW: ("raw", "raw"),
    HIS: ("raw", EKF),
    OURS: (EKF, EKF),
    "the MEKF's estimate": ("mekf", "mekf"),
}
TRUE, ZERO, WIDE = "true start", "zero start", "zero start with P₀ = (5°)²"
_STARTS = {TRUE: (5, 0.1), ZERO: (0, 0.1), WIDE: (0, 5)}  # the guess and its σ, in degrees
_STEPS = (0.1, 0.01)
_PUBLISHED_MEANS = {TRUE: (0.006827, 0.000820, 0.000831), ZERO: (0.141433, 0.010935, 0.024782)}
_MEAN_ERRORS = {"euler": DEGREES, "rate": DEGREES_PER_SECOND, "bias": DEGREES_PER_SECOND}

_POINTING: Mapping[str, Changes] = {
    "settling": {"quantity": "pointing_error", "size": "each_axis", "limit": _LIMIT},
    "torque": {"quantity": "torque", "size": "each_axis"},
    "bias": {"quantity": "bias_error", "size": "each_axis", "limit_deg": 0.01},
    **each_axis("steady", quantity="pointing_error", statistic="rms", after=150),
}


def _filter_of(loop: str) -> str:
    return "mekf" if "mekf" in _LOOPS[loop] else EKF


def _experiment(
    loop: str, changes: Changes, start: str = TRUE, measures: Mapping[str, Changes] = _POINTING
) -> Experiment:
    guess, sigma = _STARTS[start]
    changes = {
        **changes,
        "controller.feedback": _LOOPS[loop][0],
        "controller.rate_feedback": _LOOPS[loop][1],
        "estimator.initial": {
            "frame": "orbit",
            "attitude_deg": [guess] * 3,
            "attitude_sigma_deg": sigma,
            "rate": [0, -_ORBIT_RATE, 0],
            "rate_sigma": 1e-3,
        },
    }
    return Experiment(SCENARIO, [_filter_of(loop)], changes, measures)


def _start(step: float, start: str) -> Experiment:
    measures: dict[str, Changes] = {}
    for name in _MEAN_ERRORS:
        measures |= each_axis(name, quantity=f"{name}_error", statistic="mean")
    gyro = {"estimator.sensors.gyro.noise_density": 1e-4 * step**0.5}  # his R holds at any step
    return _experiment(OURS, {"duration": 100, "step": step, **gyro}, start, measures)


def _linear_settling() -> float:
    """Of the slowest axis, as a damped spring."""
    seconds, ends = np.arange(0, 100, 0.1), []
    for inertia in _INERTIA:
        spring = [[0, 1], [-_KP / inertia, -_KD / inertia]], [[0], [0]], [[1, 0]], [[0]]
        angle = lsim(spring, 0 * seconds, seconds, [_START, 0])[1]
        ends.append(seconds[np.abs(angle) > _LIMIT][-1])
    return max(ends)


def _loop_figures(loops: Mapping[str, Runs]) -> Iterator[Figure]:
    filtered, settling = [loop for loop in _LOOPS if loop not in (IDEAL, RAW)], _linear_settling()
    for loop in (IDEAL, *filtered):
        seeds = loops[loop].settled(_filter_of(loop), "settling")
        published = 40 if loop in (IDEAL, HIS) else None
        yield Figure(f"settling to 0.1°, {loop}", SECONDS, seeds, published, theory=settling)
    for loop in _LOOPS:
        seeds = loops[loop].values(_filter_of(loop), "torque")
        published, theory = (5, _KP * _START) if loop == IDEAL else (None, None)
        yield Figure(f"peak torque, {loop}", _TORQUE, seeds, published, theory=theory)
    for angle, seeds, bias in zip(_ANGLES, loops[RAW].axes(EKF, "steady"), _BIAS, strict=True):
        yield Figure(f"{angle} offset, {RAW}", DEGREES, seeds, theory=abs(bias) * _KD / _KP)
    seeds, theory = loops["orbit rate"].values(EKF, "steady_y"), _ORBIT_RATE * _KD / _KP
    yield Figure("pitch offset if the orbit rate is dropped", DEGREES, seeds, theory=theory)
    for loop in filtered:
        seeds = rms(loops[loop].axes(_filter_of(loop), "steady"), axis=0)
        yield Figure(f"steady pointing, RMS per axis, {loop}", DEGREES, seeds, average=rms)
    for loop in filtered:
        seeds = loops[loop].settled(_filter_of(loop), "bias")
        published = 20 if loop == HIS else None  # an upper limit, judged among the conclusions
        yield Figure(f"bias within 0.01°/s, {loop}", SECONDS, seeds, published, comparable=False)


def _start_figures(starts: Mapping[tuple[float, str], Runs]) -> Iterator[Figure]:
    for (step, start), runs in starts.items():
        published = _PUBLISHED_MEANS.get(start, [None] * 3)
        for (name, unit), value in zip(_MEAN_ERRORS.items(), published, strict=True):
            label = f"mean {name.replace('euler', 'angle')} error, {start}, step {step:g} s"
            yield Figure(label, unit, runs.axes(EKF, name).mean(axis=0), value, comparable=False)


def _conclude(
    loops: Mapping[str, Runs], starts: Mapping[tuple[float, str], Runs], findings: Findings
) -> None:
    say = findings.conclusion
    offset = np.degrees(loops[RAW].axes(EKF, "steady").mean(axis=1).min())
    say("raw sensors cannot point within 0.1°", offset > 0.1, "the least offset is {}°", offset)
    ideal, ours, his = (loops[loop].settled(EKF, "settling").max() for loop in (IDEAL, OURS, HIS))
    claim = "with the EKF the spacecraft points almost as with ideal sensors"
    evidence = "the worst seed settles in {} s, or {} s with Adam's law, against {} s"
    say(claim, max(ours, his) < 1.25 * ideal, evidence, ours, his, ideal)
    worst = loops[HIS].settled(EKF, "bias").max()
    say("the bias is found within 20 s", worst <= 20, "the worst seed takes {} s", worst)
    for start, (published, *_) in _PUBLISHED_MEANS.items():
        coarse, fine = (
            np.degrees(starts[step, start].axes(EKF, "euler").mean()) for step in _STEPS
        )
        claim = f"the mean angle error from the {start} is {published:.2g}°"
        evidence = "ours is {}° at a step of 0.1 s and {}° at 0.01 s"
        say(claim, fine <= published <= coarse, evidence, coarse, fine)
    true, zero, wide = (np.degrees(starts[0.1, s].axes(EKF, "euler").mean()) for s in _STARTS)
    evidence = "the mean error is {}° from the truth and {}° from zero, but {}° with P₀ = (5°)²"
    say("initialisation is critical", min(zero, wide) > 1.5 * true, evidence, true, zero, wide)


def _against_nadir(log: FlightLog, attitude: Array) -> Array:
    return np.degrees(as_euler(compose(inverse(log["target"][-len(attitude) :]), attitude)))


def _draw_response(section: PageSection, caption: str, log: FlightLog, ekf: History | None) -> None:
    tracks = [("true", PALETTE[0], "-", log.stamps_ns, log["attitude"], log["rate"])]
    if ekf:
        tracks.append(("estimated", PALETTE[1], "--", ekf.stamps_ns, ekf.attitude, ekf.rate))
    with section.figure(caption, 2, 3, row_inches=1.3) as panels:
        for label, colour, dashes, stamps_ns, attitude, rate in tracks:
            columns = np.hstack([_against_nadir(log, attitude), np.degrees(rate)]).T
            for panel, values in zip(panels, columns, strict=True):
                panel.plot(stamps_ns / NS, values, dashes, color=colour, label=label)
        for angle, axis, above, below in zip(_ANGLES, "xyz", panels[:3], panels[3:], strict=True):
            above.axhspan(-0.1, 0.1, color=ALARM, alpha=0.2, linewidth=0, label="±0.1°")
            above.set_title(f"{angle} (°)")
            below.set(title=f"rate about {axis} (°/s)", xlabel="time (s)")


def _draw(bench: Bench, section: PageSection) -> None:
    shown = {loop: (loop, TRUE) for loop in (IDEAL, RAW, HIS, OURS)} | {ZERO: (HIS, ZERO)}
    flown = {
        key: bench.example(_experiment(loop, {"duration": 100}, start))
        for key, (loop, start) in shown.items()
    }
    runs = {key: (run[0], run[1][EKF]) for key, run in flown.items() if run}
    if not runs:
        return
    _draw_response(section, "Figure 2: ideal sensors.", runs[IDEAL][0], None)
    _draw_response(section, "Figure 3: noisy angles and a biased gyro.", runs[RAW][0], None)
    _draw_response(section, "Figure 4: the EKF in the loop, by Adam's law.", *runs[HIS])
    log, ekf = runs[HIS]
    with section.figure("Figure 5: the gyro's bias.", 1, 3, row_inches=1.5) as panels:
        for axis, panel in enumerate(panels if ekf.bias is not None else ()):
            panel.plot(
                log.stamps_ns / NS, np.degrees(log["bias"][:, axis]), color=INK, label="true"
            )
            bias = np.degrees(np.asarray(ekf.bias)[:, axis])
            panel.plot(ekf.stamps_ns / NS, bias, color=PALETTE[1], label="estimated")
            panel.set(title=f"about {'xyz'[axis]} (°/s)", xlabel="time (s)")
    _draw_response(section, "Figure 6: the EKF started at zero.", *runs[ZERO])
    with section.figure(
        "Figure 7: the cases together. All but the raw sensors lie on one line.", 3
    ) as panels:
        for loop in (IDEAL, RAW, HIS, OURS):
            log = runs[loop][0]
            angles = _against_nadir(log, log["attitude"]).T
            for panel, angle, values in zip(panels, _ANGLES, angles, strict=True):
                panel.plot(log.stamps_ns / NS, values, label=loop)
                panel.set_ylabel(f"{angle} (°)")
        panels[-1].set_xlabel("time (s)")


def _repeat(bench: Bench, findings: Findings) -> None:
    experiments = {loop: _experiment(loop, {}) for loop in _LOOPS}
    # To damp the inertial rate is to read the orbit's rate as an error of the gyro.
    experiments["orbit rate"] = _experiment(RAW, {"sensors.gyro.bias": [0, -_ORBIT_RATE, 0]})
    loops = bench.fly(experiments, runs=50)
    starts = bench.fly({key: _start(*key) for key in itertools.product(_STEPS, _STARTS)}, runs=50)
    section = findings.page.section("Figures")
    caption = (
        "The three cases. Adam's law feeds back the measured angles and the EKF's rate, which is "
        "the gyro less its bias. Theory treats each axis as a damped spring."
    )
    findings.table(section, caption, _loop_figures(loops))
    caption = "Tables 2 and 3, over 100 s. They depend on the step, which the paper does not give."
    findings.table(section, caption, _start_figures(starts))
    _conclude(loops, starts, findings)
    _draw(bench, findings.page.section("One run"))


STUDY = Study('Adam, "Spacecraft State Estimation"', (EKF, "mekf"), (), _repeat)
