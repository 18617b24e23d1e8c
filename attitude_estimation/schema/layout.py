"""Where a log keeps a sensor's samples, and in which convention."""

import functools
import re
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from attitude_estimation.environment.time_systems import TIME_SYSTEMS
from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import compose, from_rotvec, inverse
from attitude_estimation.measurements import Attitude, Rate, Vector
from attitude_estimation.schema import (
    Choice,
    Flag,
    Instant,
    Invalid,
    ListOf,
    Number,
    Parser,
    Text,
    setting,
    units,
)

_ANGLE_NAMES = {"x": "roll", "y": "pitch", "z": "yaw"}


def from_euler(axes: str, angles: Array) -> Array:
    """Each rotation is about an axis that the earlier ones have rotated."""
    each = (from_rotvec(angles[..., n, None] * EYE["xyz".index(a)]) for n, a in enumerate(axes))
    return functools.reduce(compose, each)


@dataclass(frozen=True)
class _Unit(Parser):
    quantities: tuple[str, ...]

    @property
    def wanted(self) -> str:
        return f"{Choice(units.units_of(*self.quantities)).wanted}, after any factor"

    def __call__(self, raw: Any) -> str:
        unit = units.with_factor(str(raw)[:100])
        Choice(units.units_of(*self.quantities))(units.without_factor(unit) or raw)
        return unit or str(raw)


class _Column(Parser):
    wanted = "a column's name, or its number from 1"

    def __call__(self, raw: Any) -> str:
        if isinstance(raw, int) and not isinstance(raw, bool) and 0 < raw < 10**6:
            return f"#{raw}"
        if not isinstance(raw, str) or not raw:
            raise self.refuse(raw)
        return raw


COLUMNS = ListOf(_Column())


class _Axes(Parser):
    wanted = "x, y and z in some order, each with or without a minus, such as [y, -x, z]"

    def __call__(self, raw: Any) -> tuple[str, ...]:
        axes = tuple(axis.lower().removeprefix("+") for axis in ListOf(Text())(raw))
        if sorted(axis.removeprefix("-") for axis in axes) != ["x", "y", "z"]:
            raise self.refuse(raw)
        return axes


class _EulerSequence(Parser):
    wanted = "the axes of three rotations, such as zyx or 321"

    def __call__(self, raw: Any) -> str:
        axes = str(raw).lower().translate(str.maketrans("123", "xyz", "-"))
        if not re.fullmatch(r"([xyz])(?!\1)([xyz])(?!\2)[xyz]", axes):
            raise self.refuse(raw)
        return axes


@dataclass(frozen=True, kw_only=True)
class LogSource:
    """Which log holds some samples, and how its times are written."""

    file: str | None = setting(
        Text(),
        "the log file, by name or pattern; by default every file that has the columns",
        default=None,
    )
    sheet: str | None = setting(
        Text(), "the sheet of a workbook; by default every sheet that has the columns", default=None
    )
    decimal_mark: str | None = setting(
        Choice((".", ",")),
        "the decimal mark; needed only where the numbers are ambiguous",
        default=None,
    )
    time_column: tuple[str, ...] | None = setting(
        COLUMNS,
        "the time column, or two: date and time, or GPS week and seconds; by default found by name",
        default=None,
    )
    time_unit: str | None = setting(
        _Unit((units.TIME,)), "the unit of numeric times; by default seconds", default=None
    )
    time_format: str | None = setting(
        Text(),
        "the format of dates that are not ISO 8601, such as '%d/%m/%Y %H:%M:%S'",
        default=None,
    )
    time_system: str | None = setting(
        Choice(TIME_SYSTEMS), "the time system of a table; by default UTC", default=None
    )
    time_epoch: int | None = setting(
        Instant(), "the date, in `time_system`, from which numeric times count", default=None
    )
    time_offset: float = setting(
        Number(), "a known offset, added to each time stamp", unit="s", default=0
    )
    message_field: str | None = setting(
        Text(),
        "in a bag, the field of a custom message that holds the sample, such as `data.imu`",
        default=None,
    )

    def __post_init__(self) -> None:
        if self.time_column is not None and len(self.time_column) not in (1, 2):
            raise Invalid("must name one column, or two", "time_column")
        if abs(self.time_offset) > 2e9:
            raise Invalid("is more than 60 years; give it in seconds", "time_offset")


@dataclass(frozen=True, kw_only=True)
class LogLayout(LogSource):
    """These keys describe the samples as they come. Every other setting stays in SI units."""

    sample_type: ClassVar[type]

    columns: tuple[str, ...] | None = setting(
        COLUMNS, "the log's columns; by default NAME_x or NAME_qx and so on", default=None
    )
    reference_columns: tuple[str, ...] | None = setting(
        COLUMNS,
        "the columns of the reference vector; by default NAME_ref_x and so on",
        default=None,
    )
    unit: str | None = setting(
        _Unit((units.RATE, units.ANGLE, units.FIELD, units.ACCELERATION)),
        "the unit of the samples, unless the log states it; `sigma` and `bias` stay in SI units",
        default=None,
    )
    axes: tuple[str, ...] = setting(
        _Axes(), "which of the logged axes are the sensor's x, y and z", default=["x", "y", "z"]
    )
    quaternion_order: str = setting(
        Choice(("xyzw", "wxyz")), "the order of a quaternion's four columns", default="xyzw"
    )
    quaternion_direction: str = setting(
        Choice(("body_to_reference", "reference_to_body")),
        "the direction in which a logged attitude rotates vectors",
        default="body_to_reference",
    )
    euler: str | None = setting(
        _EulerSequence(),
        "the columns hold Euler angles, in this sequence of intrinsic rotations",
        default=None,
    )
    message_covariance: bool = setting(
        Flag(), "whether a valid covariance in a ROS message replaces the settings", default=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        is_attitude = self.sample_type is Attitude
        is_quaternion = is_attitude and not self.euler
        for key, misplaced in (
            ("euler", self.euler and not is_attitude),
            ("quaternion_order", self.quaternion_order != "xyzw" and not is_quaternion),
            ("quaternion_direction", self._is_conjugate and not is_attitude),
            ("reference_columns", self.reference_columns and self.sample_type is not Vector),
            ("unit", self.unit and not self.possible_units),
        ):
            if misplaced:
                raise Invalid("has no meaning for this sensor's samples; remove it", key)
        if self.unit and units.without_factor(self.unit) not in self.possible_units:
            raise Invalid(f"must be {Choice(self.possible_units).wanted} for this sensor", "unit")
        for key, width in (("columns", self.width), ("reference_columns", 3)):
            names = getattr(self, key)
            if names is not None and not len(names) == len(set(names)) == width:
                hint = ", or add `euler` for three angles" if is_quaternion else ""
                raise Invalid(f"must name {width} different columns{hint}", key)
        self._check_euler_columns()

    def _check_euler_columns(self) -> None:
        if not (self.euler and self.columns and len(set(self.euler)) == 3):
            return
        angles = [_ANGLE_NAMES[axis] for axis in self.euler]
        named = [angle for name in self.columns for angle in angles if angle in name.lower()]
        if len(set(named)) == len(named) == 3 and named != angles:
            raise Invalid(
                f"list them in the order of the rotations: {', '.join(angles)}", "columns"
            )

    @property
    def width(self) -> int:
        """How many numbers a logged sample has."""
        return 4 if self.sample_type is Attitude and not self.euler else 3

    @property
    def possible_units(self) -> list[str]:
        if self.sample_type is Attitude:
            return units.units_of(units.ANGLE) if self.euler else []
        if self.sample_type is Rate:
            return units.units_of(units.RATE)
        return units.units_of(units.FIELD, units.ACCELERATION)

    def column_names(self, sensor_name: str) -> tuple[str, ...]:
        if self.euler:
            ends = (
                [_ANGLE_NAMES[axis] for axis in self.euler]
                if len(set(self.euler)) == 3
                else [*"123"]
            )
        else:
            ends = ["qx", "qy", "qz", "qw"] if self.width == 4 else [*"xyz"]
        return self.columns or tuple(f"{sensor_name}_{end}" for end in ends)

    @property
    def _is_conjugate(self) -> bool:
        return self.quaternion_direction == "reference_to_body"

    @functools.cached_property
    def axes_matrix(self) -> Array:
        """From the logged axes to the sensor's. It may be a reflection."""
        return np.array([EYE["xyz".index(a[-1])] * (-1 if "-" in a else 1) for a in self.axes])

    def in_our_convention(self, logged: Array) -> Array:
        """Samples that are in SI units already, as a vector or quaternion of ours."""
        if self.euler:
            logged = from_euler(self.euler, logged)
        elif self.quaternion_order == "wxyz":
            logged = np.roll(logged, -1, axis=-1)
        if self.axes != ("x", "y", "z"):
            logged = np.concatenate([logged[..., :3] @ self.axes_matrix.T, logged[..., 3:]], -1)
        return inverse(logged) if self._is_conjugate else logged
