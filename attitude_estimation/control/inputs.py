"""What a mode's law and its switches act on."""

from typing import NamedTuple

from attitude_estimation.control.targets import Guidance
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.dispatch import record


@record
class ControlInputs(NamedTuple):
    """What a controller knows at one stamp, in body axes. NaN is what it does not."""

    stamp_ns: int
    estimate: Estimate
    guidance: Guidance
    field: Array
    field_rate: Array
    wheel_momentum: Array
    bias_momentum: Array  # what the wheels are meant to hold
    residual_dipole: Array
    steady_torque: Array  # such as that of drag
    inertia: Array | None
    gains: Array | None = None  # of `MagneticGains`, for a mode that points by torquers
