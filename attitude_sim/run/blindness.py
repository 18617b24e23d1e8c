"""The verdict on a sensor that never gave a sample."""

from attitude_estimation.reporting.page import VerdictRow
from attitude_sim.scenario.file import Scenario
from attitude_sim.world.faults import Dropout

_LIMITS_OF_SIGHT = ("_exclusion", "field_of_view", "rate_limit")


def blind_verdict(scenario: Scenario, sensor: str, span: str) -> VerdictRow:
    """With the keys that can have blinded it."""
    given = vars(scenario.sensors[sensor]).items()
    keys = [key for key, value in given if key.endswith(_LIMITS_OF_SIGHT) and value is not None]
    causes = [f"its {key}" for key in ("mounting", *keys)] if keys else []
    for name, fault in scenario.faults.items():
        if fault.sensor == sensor and isinstance(fault, Dropout):
            causes.append(f"the fault {name}")
    advice = f"; check {', '.join(causes)}" if causes else ""
    return VerdictRow("warning", sensor, f"blind for {span}{advice}")
