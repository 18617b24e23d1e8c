"""`--calibrate`: what the sensors tell of their own flaws, with no truth."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import IDENTITY, as_euler, compose, from_rotvec
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.calibration.alignment import align
from attitude_estimation.offline.calibration.mountings import Turn, anchor_of, turns_against
from attitude_estimation.offline.calibration.strength import (
    STRETCHES,
    TERMS,
    StrengthFit,
    fit_strength,
    is_magnetometer,
)
from attitude_estimation.offline.channels import Series, channel_of, evenly
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.schema import units
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

_UNDETERMINED_SHARE = 0.02  # 1σ of a bias, as a share of the field, or of a term of soft iron
_SLIGHT_DISTORTION = 0.01  # 1σ, of a magnetometer in which none was found
_GYRO_DISTORTION = 0.005  # 1σ of its scale factors, and of the angles between its axes
_WIDEST_TURN = np.radians(30)


@dataclasses.dataclass
class Calibration:
    changes: dict[str, Any] = dataclasses.field(default_factory=dict)  # by dotted key
    lines: list[str] = dataclasses.field(default_factory=list)
    section: PageSection = dataclasses.field(default_factory=lambda: PageSection("Calibration"))
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)  # by sensor

    def say(self, text: str) -> None:
        self.lines.append(f"calibration: {text}")
        self.section.paragraph(f"{text[0].upper()}{text[1:]}.")

    def change(self, name: str, **values: Any) -> None:
        for key, value in values.items():
            rounded = np.vectorize(lambda number: float(f"{number:.7g}"))(value)
            self.changes[f"sensors.{name}.{key}"] = rounded.tolist()


def calibrate(settings: Knowledge, recording: Recording) -> Calibration:
    calibration, surroundings = Calibration(), settings.surroundings()
    channels, distortions = [], {}
    with np.errstate(all="ignore"):  # a fit that fails is reported as such
        for name, stream in recording.streams.items():
            if name not in settings.sensors:
                continue
            origin_ns = int(recording.stamps_ns[0])
            channel = channel_of(name, settings.sensors[name], stream, origin_ns, surroundings)
            if channel is None:
                calibration.say(f"cannot determine anything of '{name}': too few usable samples")
                continue
            if is_magnetometer(channel):
                channel, distortions[name] = _magnetometer(channel, calibration)
            elif isinstance(channel.sensor, Gyro):
                distortions[name] = _GYRO_DISTORTION**2 * np.eye(6)
            channels.append(channel)
        _mountings(channels, distortions, calibration)
    return calibration


def _magnetometer(channel: Series, calibration: Calibration) -> tuple[Series, Array]:
    """The calibrated channel, and the covariance of the flaws that it may still have."""
    name, sensor, fit = channel.name, channel.sensor, fit_strength(channel)
    assert isinstance(sensor, VectorSensor)
    slight = _SLIGHT_DISTORTION**2 * np.eye(len(TERMS))
    if fit is None:
        calibration.say(
            f"cannot determine the bias or soft iron of '{name}': that needs 30 samples, and a "
            "reference that is constant or has the field's strength in the same unit; try --check"
        )
        return channel, slight
    _describe_strength(channel, fit, calibration)
    if not fit.needed:
        return channel, slight - slight @ np.linalg.solve(slight + fit.covariance, slight)
    changes: dict[str, Any] = {"bias": fit.bias, "soft_iron": fit.soft_iron}
    if (scatter := _rms(fit.after)) > 1.5 * sensor.sigma.max():
        changes["sigma"] = np.full(3, scatter)
    calibration.change(name, **changes)
    return dataclasses.replace(
        channel, sensor=dataclasses.replace(sensor, **changes)
    ), fit.covariance


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _describe_strength(channel: Series, fit: StrengthFit, calibration: Calibration) -> None:
    name, sigma = channel.name, np.sqrt(np.diag(fit.covariance))
    unit = channel.sensor.unit or ("uT" if fit.strength < 1e-3 else None)
    size, suffix = units.in_si(unit), f" {unit}" if unit else ""
    before, after = _rms(fit.before), _rms(fit.after)
    undetermined = [
        term for term, doubt in zip(TERMS, sigma, strict=True) if doubt > _UNDETERMINED_SHARE
    ]
    bias_sigma = sigma[:3] * fit.strength
    calibration.summary[name] = {
        "strength_rms_before": before,
        "strength_rms": after if fit.needed else before,
        "bias": fit.bias,
        "bias_sigma": bias_sigma,
        "soft_iron": fit.soft_iron,
        "soft_iron_sigma": np.tensordot(sigma[3:], STRETCHES, 1),
        "undetermined": undetermined,
    }
    misfit = f"the strength of '{name}' is off by {before / size:.3g}{suffix} RMS"
    if fit.needed:
        bias = _with_sigma(fit.bias / size, bias_sigma / size)
        calibration.say(
            f"{misfit}, and by {after / size:.3g} with soft iron and a bias of {bias}{suffix}"
        )
    else:
        calibration.say(f"{misfit}, which proves no other bias or soft iron")
    if undetermined:
        calibration.say(
            f"cannot determine {', '.join(undetermined)} of '{name}' within "
            f"{_UNDETERMINED_SHARE:.0%}: it saw the field from too few directions, or too noisily"
        )
    caption = f"The strength that '{name}' measured, less the field's."
    with calibration.section.figure(caption, 2, row_inches=1.3) as panels:
        shown = evenly(len(fit.rows), 3000)
        for panel, label, errors in zip(
            panels, ("before", "after"), (fit.before, fit.after), strict=True
        ):
            panel.plot(channel.seconds[fit.rows[shown]], errors[shown] / size, ".", markersize=2)
            panel.set_ylabel(f"{label} the fit" + (f" ({unit})" if unit else ""))
        panels[-1].set_xlabel("time (s)")


def _with_sigma(values: Array, sigmas: Array) -> str:
    digits = np.clip(1 - np.floor(np.log10(sigmas + 1e-30)), 0, 9).astype(int)
    parts = (f"{v:.{n}f} ± {s:.{n}f}" for v, s, n in zip(values, sigmas, digits, strict=True))
    return f"({', '.join(parts)})"


def _mountings(
    channels: list[Series], distortions: Mapping[str, Array], calibration: Calibration
) -> None:
    gyros = [channel for channel in channels if isinstance(channel.sensor, Gyro)]
    others = [channel for channel in channels if channel.references is not None]
    enough = len(others) + bool(gyros) > 1
    alignment = align(gyros[0] if gyros else None, others, distortions) if enough else None
    left_out = [c.name for c in channels if alignment is None or c.name not in alignment.names]
    if left_out:
        reason = (
            "no other sensor sees the same motion"
            if alignment or not enough
            else ("no one path of the body fits the sensors; try --check")
        )
        calibration.say(
            f"cannot determine the mounting of {', '.join(map(repr, left_out))}: {reason}"
        )
    if alignment is None:
        return
    whole = [
        c.name
        for c in sorted(others, key=lambda c: c.noise)
        if isinstance(c.sensor, AttitudeSensor)
    ]
    anchor = anchor_of(alignment, whole or [gyro.name for gyro in gyros])
    turns = turns_against(alignment, anchor)
    if max(length(turn.determined_part()) for turn in turns.values()) > _WIDEST_TURN:
        calibration.say("cannot determine the mountings: they are over 30° off; try --check")
        return
    needed = any(turn.proven for turn in turns.values())
    for channel in channels:
        if turn := turns.get(channel.name):
            _describe_turn(channel.name, anchor, turn, calibration)
            if needed and turn.determined_part().any():
                mounting = IDENTITY if channel.sensor.mounting is None else channel.sensor.mounting
                mounting = compose(from_rotvec(turn.determined_part()), mounting)
                calibration.change(channel.name, mounting_deg=np.degrees(as_euler(mounting)))
    if not needed:
        calibration.say("no misalignment is proven, so the mountings stay as they are")


def _describe_turn(name: str, anchor: str, turn: Turn, calibration: Calibration) -> None:
    axes = turn.undetermined_axes()
    calibration.summary.setdefault(name, {}).update(
        against=anchor,
        misalignment=turn.vector,
        misalignment_sigma=turn.sigma,
        undetermined_axes=axes,
    )
    if len(axes) == 3:
        calibration.say(
            f"cannot determine the mounting of '{name}' against '{anchor}' from this motion"
        )
        return
    angles = _with_sigma(np.degrees(turn.vector), np.degrees(turn.sigma))
    calibration.say(f"'{name}' is turned against '{anchor}' by {angles}° about x, y and z")
    if len(axes):
        signed = axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], 1))
        about = " or ".join(str((axis.round(2) + 0.0).tolist()) for axis in signed)
        calibration.say(f"cannot determine the turn of '{name}' about {about} from this motion")
