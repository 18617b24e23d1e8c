"""An accelerometer and a magnetometer on the ground, where the reference frame is east-north-up.

What they read is more than gravity and the Earth's field. `estimator.ground` sorts that out.
"""

from dataclasses import dataclass

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import Invalid, Numbers, setting
from attitude_estimation.sensors.vector import REFERENCE, VectorSensor

_POSITIVE = Numbers(sign="positive")


class GroundSensor(VectorSensor):
    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (*self.error_blocks, *("coupling" for _ in self.coupled_inputs)):
            raise Invalid(
                f"a sensor of kind gravity or compass cannot carry a {name.partition('.')[0]} of "
                "its own; remove its keys and use --calibrate, or use kind: vector"
            )


@dataclass(frozen=True, kw_only=True)
class Gravity(GroundSensor):
    reference: Array | str | None = setting(REFERENCE, "up", default=[0, 0, 1])
    smoothing: Array = setting(
        _POSITIVE, "about how long a push lasts before it is undone", unit="s", default=1
    )
    tilt_density: Array = setting(
        _POSITIVE,
        "the noise of the tilt that it gives, once smoothed",
        unit="rad·√s",
        default=0.002,
    )


@dataclass(frozen=True, kw_only=True)
class Compass(GroundSensor):
    reference: Array | str | None = setting(
        REFERENCE,
        "the field's heading; turn it by the declination for true north",
        default=[0, 1, 0],
    )
    heading_density: Array = setting(
        _POSITIVE, "the noise of the heading in an undisturbed field", unit="rad·√s", default=0.06
    )
    tolerance: Array = setting(
        _POSITIVE, "the share of the field by which it may differ from the learnt one", default=0.1
    )
