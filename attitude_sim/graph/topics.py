"""The topics of a scenario's graph, besides each sensor's and each filter's own."""

from attitude_estimation.measurements import DIPOLE, TORQUE, WHEEL_MOMENTUM
from attitude_estimation.nodes.wiring import TICK, Wiring
from attitude_sim.scenario.file import IDEAL, Scenario

TRUTH, TRUE_BIAS, WHEELS = "truth/imu", "truth/gyro_bias", "wheels"
TORQUE_COMMAND, DIPOLE_COMMAND = "command/torque", "command/dipole"
ATTITUDE_COMMAND = "command/attitude"
TARGET, MODE = "controller/target", "controller/mode"
RECORDED, MARKERS = "recorder/progress", "markers"
COMMANDS = (TORQUE_COMMAND, DIPOLE_COMMAND, ATTITUDE_COMMAND)
FIXED = (TICK, TRUTH, TRUE_BIAS, WHEELS, *COMMANDS, TARGET, MODE, RECORDED, MARKERS)


def estimate_topic(source: str) -> str:
    return TRUTH if source == IDEAL else f"{source}/imu"


def command_topics(scenario: Scenario) -> list[str]:
    return [TORQUE_COMMAND, DIPOLE_COMMAND] if scenario.actuators.torquers else [TORQUE_COMMAND]


def wiring_of(scenario: Scenario) -> Wiring:
    actuators = scenario.actuators
    makers = {
        TORQUE: actuators.wheels or actuators.torque,
        DIPOLE: actuators.torquers,
        WHEEL_MOMENTUM: actuators.wheels,
    }
    return Wiring(scenario.settings.sensors, [name for name, maker in makers.items() if maker])
