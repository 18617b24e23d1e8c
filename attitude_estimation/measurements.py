"""What goes into an estimator: samples as the sensors gave them, in their own axes and units.

For a batch, the arrays lead with the runs' axis, and NaN marks a run that has no sample. A
`covariance` is 3×3; where it is None or all zeros, the sensor's settings hold.
"""

from typing import NamedTuple, TypeAlias

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.dispatch import record

TORQUE, DIPOLE, WHEEL_MOMENTUM = INPUTS = ("torque", "dipole", "wheel_momentum")


def input_width(name: str) -> int:
    """An actuator's input is a vector, and any other is one number."""
    return 3 if name in INPUTS else 1


@record
class Rate(NamedTuple):
    """A gyro's reading, in rad/s."""

    stamp_ns: int
    source: str
    value: Array
    covariance: Array | None = None


@record
class Vector(NamedTuple):
    """A measured vector, and its direction in the reference frame unless the settings give that.

    For a sensor of kind `coarse_sun`, `value` holds the reading of each cell.
    """

    stamp_ns: int
    source: str
    value: Array
    reference: Array | None = None
    covariance: Array | None = None


@record
class Attitude(NamedTuple):
    """A quaternion `x, y, z, w`. The covariance is of a small rotation in the sensor's axes."""

    stamp_ns: int
    source: str
    value: Array
    covariance: Array | None = None


@record
class Input(NamedTuple):
    """What the actuators do from this stamp until the next, in body axes.

    `source` is `torque` (N·m on the body, the wheels' reaction included), `dipole` (A·m²) or
    `wheel_momentum` (N·m·s). It may also be a name in a sensor's `coupling_sigma`, such as
    `temperature`, and then `value` is one number.
    """

    stamp_ns: int
    source: str
    value: Array


Measurement: TypeAlias = Rate | Vector | Attitude | Input
