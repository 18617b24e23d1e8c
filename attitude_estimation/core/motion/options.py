"""The settings that filters share, and those of the motion models."""

from dataclasses import dataclass

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import Choice, Flag, ListOf, Name, Number, Numbers, setting
from attitude_estimation.sensors.base import NOISE_LEVEL


@dataclass(frozen=True, kw_only=True)
class FilterOptions:
    """The options of every filter. A plug-in's `Options` is a frozen dataclass that extends it."""

    sensors: tuple[str, ...] | None = setting(
        ListOf(Name()), "the sensors that it may use; by default all", default=None
    )


@dataclass(frozen=True, kw_only=True)
class SingerOptions(FilterOptions):
    acceleration_sigma: Array = setting(
        NOISE_LEVEL,
        "for Singer's model: 1σ of the angular acceleration",
        unit="rad/s²",
        default=1e-3,
    )
    time_constant: Array = setting(
        Numbers((3,), "positive", one_for_all=True),
        "for Singer's model: the acceleration's correlation time",
        unit="s",
        default=10,
    )


@dataclass(frozen=True, kw_only=True)
class MotionOptions(SingerOptions):
    motion: str | None = setting(
        Choice(("gyro", "rigid_body", "singer")),
        "the motion model; by default the first of these that the settings allow",
        default=None,
    )
    estimate: tuple[str, ...] = setting(
        ListOf(Choice(("bias", "torque", "dipole"))),
        "further states to estimate; the `gyro` motion model always has the bias",
        default=["bias"],
    )
    attitude_walk: Array = setting(
        NOISE_LEVEL, "process noise on the attitude itself", unit="rad/√s", default=0
    )
    rate_walk: Array = setting(
        NOISE_LEVEL,
        "for `rigid_body`: process noise on the rate, to cover unmodelled torques",
        unit="rad/s/√s",
        default=1e-5,
    )
    integrated_walks: bool = setting(
        Flag(),
        "for `rigid_body`: process noise acts throughout a step, not only at its end",
        default=True,
    )
    longest_step: float = setting(
        Number("positive"),
        "for `rigid_body`: the longest integration step, in which the body should rotate under 30°",
        unit="s",
        default=0.5,
    )
    torque_sigma: Array = setting(
        NOISE_LEVEL, "1σ of the initial disturbance torque", unit="N·m", default=1e-5
    )
    torque_walk: Array = setting(
        NOISE_LEVEL, "the disturbance torque's random walk", unit="N·m/√s", default=1e-7
    )
    dipole_sigma: Array = setting(
        NOISE_LEVEL, "1σ of the initial residual dipole", unit="A·m²", default=0.2
    )
    dipole_walk: Array = setting(
        NOISE_LEVEL, "the residual dipole's random walk", unit="A·m²/√s", default=0
    )
