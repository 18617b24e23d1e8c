"""The future work of Kassalias' thesis: three axes and a gyro bias, from no first guess."""

from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import FILTER_COLOURS, INK, PALETTE
from attitude_estimation.reporting.units import DEGREES
from attitude_sim.campaign.figures import draw_bands
from attitude_sim.studies.bench import Bench, Experiment
from attitude_sim.studies.findings import Figure, Findings, rms

_STEPS, _JUDGED_STEPS = 300, 100


class _Case(NamedTuple):
    """In degrees and seconds."""

    vectors: tuple[str, ...]
    sigma: float
    step: float
    gyro_sigma: float  # of a sample
    bias_sigma: float


_CASES = {
    "A": _Case(("turning", "fixed"), 10, 0.1, 1.7, 1),
    "B": _Case(("turning", "fixed"), 0.5, 1, 0.01, 0.1),
    "C": _Case(("turning",), 0.5, 10, 0.003, 0.01),
}


class _Variant(NamedTuple):
    filter: str
    runs: int
    colour: str


_REFERENCE, _STAGED, _PLAIN = "MEKF from the truth", "staged particles", "plain SIR"
_VARIANTS = {
    _REFERENCE: _Variant("mekf", 100, INK),
    _STAGED: _Variant("particle", 100, FILTER_COLOURS["particle"]),
    _PLAIN: _Variant("sir", 20, PALETTE[1]),
    "MEKF with no guess": _Variant("mekf", 100, FILTER_COLOURS["mekf"]),
}


def _experiment(case: _Case, variant: str) -> Experiment:
    changes: dict[str, Any] = {
        "duration": _STEPS * case.step,
        "step": case.step,
        "integration_step": case.step,  # exact, as the rate is constant
        "sensors.gyro.noise_density_deg": case.gyro_sigma * case.step**0.5,
        "sensors.gyro.bias_sigma_deg": case.bias_sigma,
        "filters.sir": {"method": "particle", "plain_sir": True},
        **({} if "fixed" in case.vectors else {"sensors.fixed": None}),
        **{f"sensors.{name}.sigma_deg": case.sigma for name in case.vectors},
        "dispersions": {
            "start.attitude": {"kind": "any_attitude"},
            "start.rate_deg": {"kind": "uniform", "low": -1, "high": 1},
        },
    }
    if variant == _REFERENCE:
        changes["estimator.initial.attitude_sigma_deg"] = case.sigma
        changes["dispersions"]["estimator.initial.attitude"] = {
            "kind": "copy",
            "of": "start.attitude",
        }
    after = (_STEPS - _JUDGED_STEPS + 0.5) * case.step
    late = {"late": {"quantity": "attitude_error", "statistic": "rms", "after": after}}
    return Experiment("lost_in_space", [_VARIANTS[variant].filter], changes, late)


def repeat(bench: Bench, findings: Findings, section: PageSection) -> None:
    keys = [(case, variant) for case in _CASES for variant in _VARIANTS]
    flown = bench.fly(
        {(case, variant): _experiment(_CASES[case], variant) for case, variant in keys},
        runs={(case, variant): _VARIANTS[variant].runs for case, variant in keys},
    )
    errors = {key: runs.values(_VARIANTS[key[1]].filter, "late") for key, runs in flown.items()}

    def successes(case: str, variant: str) -> Array:
        own, reference = errors[case, variant], errors[case, _REFERENCE]
        known = not (np.isnan(own).all() or np.isnan(reference).all())
        return 1.0 * (own < 3 * reference[: len(own)]) if known else np.full(1, np.nan)

    def stated(case: str) -> float | None:
        runs = flown[case, _REFERENCE]
        sigmas = runs.series("mekf", "attitude_sigma")
        late = sigmas[:, runs.seconds > runs.seconds[-1] * (1 - _JUDGED_STEPS / _STEPS)]
        return float(rms(late)) if late.size else None

    section.paragraph(
        "The thesis leaves this for future work. A has two directions good to 10°, B two good to "
        "0.5°, and C one that turns slowly. A run succeeds if its error over the last third is "
        "under three times that of an MEKF that starts at the truth. The particle filters have "
        "2,000 particles."
    )
    figures = (
        Figure(f"case {case}, {variant}", DEGREES, seeds, bound=stated(case), average=rms)
        for (case, variant), seeds in errors.items()
        if variant != _PLAIN  # which is expected to be lost
    )
    findings.table(
        section, "RMS error over the last third. The bound is the Riccati equation's.", figures
    )
    rows, judged = [], [variant for variant in _VARIANTS if variant != _REFERENCE]
    for variant in judged:
        if not np.isnan(won := np.array([successes(case, variant) for case in _CASES])).any():
            counts, runs = [int(count) for count in won.sum(axis=1)], won.shape[1]
            rows.append([variant, *(f"{count} of {runs}" for count in counts)])
            findings.curves[f"successes/{variant}"] = dict(
                zip(_CASES, counts, strict=True), runs=runs
            )
            if variant == _STAGED:
                claim = "particles find three axes and a gyro bias from no first guess"
                findings.conclusion(claim, won.all(), "in {}, {} and {} of {} runs", *counts, runs)
    if rows:
        section.table(("", *_CASES), rows, "Runs that succeed.")
    caption = "Finding the attitude. The line is the median, and the band holds 90% of the runs."
    with section.figure(caption, 1, 3, share_x=False) as panels:
        for panel, case in zip(panels, _CASES, strict=True):
            for variant, (name, _, colour) in _VARIANTS.items():
                runs = flown[case, variant]
                sizes = np.degrees(runs.series(name, "attitude_error"))
                draw_bands(panel, runs.seconds, sizes, colour, variant)
            panel.set(title=f"case {case}: error (°)", xlabel="time (s)")
