"""What `--calibrate` says of each sensor: lines for the terminal, the report and the summary."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy.linalg import polar

from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import as_euler
from attitude_estimation.logs.sample_statistics import (
    rms,
    significant,
)
from attitude_estimation.offline.calibration.mountings import RelativeRotation
from attitude_estimation.offline.calibration.selection import MOUNTING, SKEW, Selection, parts_of
from attitude_estimation.offline.calibration.strength import (
    STRETCHES,
    UNDETERMINED_SIGMA,
    StrengthFit,
)
from attitude_estimation.offline.series import Series, evenly
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.schema import units
from attitude_estimation.sensors.blocks import AXES, SCALE, TIME_OFFSET
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.vector import VectorSensor


@dataclasses.dataclass
class Calibration:
    """The outcome of `calibrate`: the changes to the settings, and their description."""

    changes: dict[str, Any] = dataclasses.field(default_factory=dict)  # by dotted key
    lines: list[str] = dataclasses.field(default_factory=list)
    section: PageSection = dataclasses.field(default_factory=lambda: PageSection("Calibration"))
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)  # by sensor

    def say(self, text: str) -> None:
        self.lines.append(f"calibration: {text}")
        self.section.paragraph(f"{text[0].upper()}{text[1:]}.")

    def change(self, name: str, values: dict[str, Any]) -> None:
        """From a sensor's fields, as a file would hold them."""
        for key, value in values.items():
            if key == "mounting":
                key, value = "mounting_deg", np.degrees(as_euler(value))
            if isinstance(value, dict):
                self.change(
                    f"{name}.{key}", {source: each.squeeze() for source, each in value.items()}
                )
            elif isinstance(value, bool):
                self.changes[f"sensors.{name}.{key}"] = value
            else:
                digits = 3 if "sigma" in name + key else 7
                if key == "time_offset" and abs(value) > 10:
                    digits = 16  # it may be a Unix time
                self.changes[f"sensors.{name}.{key}"] = significant(value, digits).tolist()


def with_sigma(values: Array, sigmas: Array) -> str:
    digits = np.clip(1 - np.floor(np.log10(sigmas + 1e-30)), 0, 12).astype(int)
    parts = [f"{v:.{n}f} ± {s:.{n}f}" for v, s, n in zip(values, sigmas, digits, strict=True)]
    return f"({', '.join(parts)})" if len(parts) > 1 else parts[0]


def field_unit(series: Series, strength: float) -> tuple[float, str]:
    """Its size in the samples' SI unit, and what follows a number."""
    unit = series.sensor.unit or ("uT" if strength < 1e-3 else None)
    return units.in_si(unit), f" {unit}" if unit else ""


def describe_strength(
    series: Series, fit: StrengthFit, calibration: Calibration, *, alone: bool
) -> None:
    """If it is not `alone`, the joint fit has the last word on each term."""
    name, sigma = series.name, np.sqrt(np.diag(fit.covariance))
    size, suffix = field_unit(series, fit.strength)
    before, after, bias_sigma = rms(fit.before), rms(fit.after), sigma[:3] * fit.strength
    calibration.summary[name] = {
        "strength_rms_before": before,
        "strength_rms": after if fit.needed else before,
        "bias": fit.bias,
        "bias_sigma": bias_sigma,
        "soft_iron": fit.soft_iron,
        "soft_iron_sigma": np.tensordot(sigma[3:], STRETCHES, 1),
        "undetermined": fit.undetermined,
    }
    misfit = f"the magnitude of '{name}' is off by {before / size:.3g}{suffix} RMS"
    if fit.needed:
        bias = f" of {with_sigma(fit.bias / size, bias_sigma / size)}{suffix}" if alone else ""
        calibration.say(
            f"{misfit}, and by {after / size:.3g}{suffix} with soft iron and a bias{bias}"
        )
    else:
        calibration.say(f"{misfit}, and no other bias or soft iron fits clearly better")
    if fit.undetermined and alone:
        calibration.say(
            f"cannot determine {', '.join(fit.undetermined)} of '{name}' within "
            f"{UNDETERMINED_SIGMA:.0%}, so they stay as they are: it saw the field from too few "
            "directions, or too noisily"
        )
    caption = f"The magnitude that '{name}' measured, minus the reference field's."
    with calibration.section.figure(caption, 2, row_inches=1.3) as panels:
        shown = evenly(len(fit.rows), 3000)
        for panel, label, errors in zip(
            panels, ("before", "after"), (fit.before, fit.after), strict=True
        ):
            panel.plot(series.seconds[fit.rows[shown]], errors[shown] / size, ".", markersize=2)
            panel.set_ylabel(f"{label} the fit" + (f" ({suffix.strip()})" if suffix else ""))
        panels[-1].set_xlabel("time (s)")


def describe_rotation(
    name: str, anchor: str, rotation: RelativeRotation, calibration: Calibration
) -> None:
    axes = rotation.undetermined_axes()
    calibration.summary.setdefault(name, {}).update(
        against=anchor,
        misalignment=rotation.vector,
        misalignment_sigma=rotation.sigma,
        undetermined_axes=axes,
    )
    if len(axes) == 3:
        calibration.say(
            f"cannot determine the mounting of '{name}' against '{anchor}' from this motion"
        )
        return
    angles = with_sigma(np.degrees(rotation.vector), np.degrees(rotation.sigma))
    calibration.say(f"'{name}' is rotated relative to '{anchor}' by {angles}° about x, y and z")
    if len(axes):
        signed = axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], 1))
        about = " or ".join(str((axis.round(2) + 0.0).tolist()) for axis in signed)
        calibration.say(f"cannot determine the rotation of '{name}' about {about} from this motion")


def describe_errors(
    name: str,
    given: Any,
    revised: Any,
    selection: Selection,
    calibration: Calibration,
    unit: tuple[float, str],
    by_strength: Collection[str],
) -> None:
    """The supported errors but for the mounting. Gains and skews count from the given settings.

    `by_strength` are the terms that the field's strength has determined.
    """
    honest, facts = selection.honest, calibration.summary.setdefault(name, {})
    parts, undetermined = parts_of(honest, {name: revised}), list[str]()
    facts["supported"] = kinds = [kind for owner, kind in selection.supported if owner == name]
    sigmas = {
        kind: np.sqrt(np.abs(honest.of(terms)[1].diagonal())) for (_, kind), terms in parts.items()
    }
    for kind in kinds:
        if kind == MOUNTING:
            continue
        value, labels, (size, suffix) = _error_of(kind, given, revised, unit)
        words = kind.replace("_", " ").replace(".", " to ")
        error = "error in the angles between its axes" if kind == SKEW else f"error of {words}"
        verb, amount = "has", ""
        if value is not None:
            facts |= {kind: value, f"{kind}_sigma": sigmas[kind]}
            amount = f": {with_sigma(value / size, sigmas[kind] / size)}{suffix}"
            verb = "may have" if (np.abs(value) < 3 * sigmas[kind]).all() else "has"
        calibration.say(f"'{name}' {verb} an {error}{amount}")
        for index in selection.undetermined.get((name, kind), []):
            term = f"{words} {labels[index] if labels else ''}".strip()
            if isinstance(revised, VectorSensor) and kind in (SCALE, SKEW):
                term = f"soft iron {(labels[index] * 2)[:2]}"
            if term not in (*by_strength, *undetermined):
                undetermined.append(term)
    if isinstance(revised, VectorSensor) and SCALE in kinds:
        facts["soft_iron"] = revised.soft_iron
        facts["soft_iron_sigma"] = np.tensordot(np.r_[sigmas[SCALE], sigmas[SKEW]], STRETCHES, 1)
    if set(kinds) - {MOUNTING}:
        facts["undetermined"] = undetermined
    if undetermined:
        calibration.say(
            f"cannot determine {', '.join(undetermined)} of '{name}' from this motion, "
            "so they stay as they are"
        )


def _error_of(
    kind: str, given: Any, revised: Any, unit: tuple[float, str]
) -> tuple[Array | None, Sequence[str], tuple[float, str]]:
    """Its value by the revised settings, the names of its terms, and its unit."""
    if kind in (SCALE, SKEW) and isinstance(revised, CoarseSun):
        gains = revised.full_sun / given.full_sun - 1
        return (gains, revised.cells, (0.01, "%")) if kind == SCALE else (None, (), unit)
    if kind in (SCALE, SKEW):
        old, new = (EYE if s.correction is None else s.correction for s in (given, revised))
        stretch = polar(old @ np.linalg.inv(new))[1] - EYE
        if kind == SCALE:
            return stretch.diagonal(), AXES, (0.01, "%")
        return stretch[np.triu_indices(3, 1)], ("xy", "xz", "yz"), (np.pi / 180, "°")
    block = revised.declared_blocks()[kind]
    return block.mean, block.labels, (1.0, " s") if kind == TIME_OFFSET else unit
