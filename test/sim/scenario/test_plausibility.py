import pytest

from attitude_estimation.support.shipped import shipped_files
from attitude_sim.scenario.loading import SCENARIOS, load_scenario
from attitude_sim.scenario.plausibility import implausible_settings

SWITCH = "controller.modes.detumble.switch_to.acquire"


@pytest.mark.parametrize(
    ("assignments", "words"),
    [
        ([f"{SWITCH}.error_below=0.1"], f"{SWITCH} can never hold: this mode has no target"),
        ([f"{SWITCH}.rate_above_deg=2"], "rate_below is not over rate_above"),
        ([f"{SWITCH}.warning=true", "controller.feedback=ideal"], "the truth gives no warnings"),
        (["sensors.mag.rate_hz=0.1"], "raise controller.stale_after"),
        (["actuators.wheels.speeds=[3000,0,0,0]"], "both are in rad/s"),
        (["actuators.wheels.axes=[[0,1,0]]"], "nadir steers by wheels that lack an axis"),
        (["requirements.pointing.before=10"], "before is earlier than after"),
    ],
)
def test_what_can_hardly_be_meant_is_warned_of(assignments, words, caplog):
    load_scenario("cubesat_mission", assignments=assignments)
    assert words in caplog.text


def test_a_switch_on_a_band_is_not():
    scenario = load_scenario("cubesat_mission", assignments=[f"{SWITCH}.rate_above_deg=0.5"])
    assert not list(implausible_settings(scenario))


@pytest.mark.parametrize("name", shipped_files(SCENARIOS))
def test_no_shipped_scenario_is(name):
    assert not list(implausible_settings(load_scenario(name)))
