"""How a filter carries its state from one stamp to the next."""

from collections.abc import Mapping

from attitude_estimation.core.knowledge import Knowledge, gyros_among
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.core.motion.gyro_driven import GyroDriven, OneGyro
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.core.motion.rigid_body import RigidBody
from attitude_estimation.core.motion.singer import Singer
from attitude_estimation.core.motion.strapdown import Strapdown
from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.schema import Invalid
from attitude_estimation.sensors.base import Sensor


def choose_motion(
    options: MotionOptions,
    knowledge: Knowledge,
    sensors: Mapping[str, Sensor],
    surroundings: Surroundings | None,
    *,
    with_errors: bool = False,
) -> Motion:
    name, gyros = options.motion, gyros_among(sensors)
    needs_dynamics = {"torque", "dipole"} & set(options.estimate)
    if name is None:
        without_gyro = "rigid_body" if knowledge.spacecraft else "singer"
        name = "rigid_body" if needs_dynamics else "gyro" if gyros else without_gyro
    if name == "rigid_body":
        return RigidBody(options, knowledge, sensors, surroundings, with_errors=with_errors)
    if needs_dynamics:
        raise Invalid("a torque or dipole needs 'motion: rigid_body'", "estimate")
    if name == "singer":
        with_bias = "bias" in options.estimate
        return Singer(
            options, knowledge.initial, sensors, with_bias=with_bias, with_errors=with_errors
        )
    if not gyros:
        raise Invalid("needs a sensor of kind gyro; add one, or choose another motion", "motion")
    if with_errors and Strapdown.serves(sensors):  # which estimates the ground sensors' errors too
        return Strapdown(options, {name: knowledge.sensors[name] for name in sensors})
    motion = GyroDriven(options, sensors, with_errors=with_errors)
    return OneGyro(options, sensors, with_errors=with_errors) if OneGyro.serves(motion) else motion
