"""The topics of a scenario's graph, besides each sensor's and each filter's own."""

from attitude_estimation.logs.native import true_error_columns
from attitude_estimation.nodes.wiring import TICK, Wiring
from attitude_sim.scenario.file import IDEAL, Scenario

TRUTH, TRUE_BIAS, WHEELS = "truth/imu", "truth/gyro_bias", "wheels"
TACHOMETERS = "tachometers"
TORQUE_COMMAND, DIPOLE_COMMAND = "command/torque", "command/dipole"
ATTITUDE_COMMAND = "command/attitude"
TARGET, MODE = "controller/target", "controller/mode"
RECORDED, MARKERS = "recorder/progress", "markers"
COMMANDS = (TORQUE_COMMAND, DIPOLE_COMMAND, ATTITUDE_COMMAND)
FIXED = (TICK, TRUTH, TRUE_BIAS, WHEELS, *COMMANDS, TARGET, MODE, RECORDED, MARKERS)


def estimate_topic(source: str) -> str:
    return TRUTH if source == IDEAL else f"{source}/imu"


def warnings_topic(filter_name: str) -> str:
    return f"{filter_name}/warnings"


def measured_speeds_topic(scenario: Scenario) -> str | None:
    if not (wheels := scenario.actuators.wheels):
        return None
    return WHEELS if wheels.tachometer_sigma is None else TACHOMETERS


def command_topics(scenario: Scenario) -> list[str]:
    return [TORQUE_COMMAND, DIPOLE_COMMAND] if scenario.actuators.torquers else [TORQUE_COMMAND]


def wiring_of(scenario: Scenario) -> Wiring:
    return Wiring(scenario.settings.sensors, scenario.input_names)


def true_error_topics(scenario: Scenario) -> dict[str, str]:
    """By sensor, for those whose errors are logged."""
    sensors = scenario.settings.sensors
    logged = {error.partition(".")[0] for error in true_error_columns(sensors)}
    return {name: f"truth/errors/{name}" for name in sensors if name in logged}
