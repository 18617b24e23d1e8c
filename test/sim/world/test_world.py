"""The air, the light, temperatures and what a sensor has in view, each by another route."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from sim_support import flown, sampled, scenario_with, values_of

from attitude_estimation import InputError
from attitude_estimation.environment.bodies import AU_M
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.schema import Section
from attitude_sim.run.flight_log import fly_once
from attitude_sim.scenario.loading import load_scenario
from attitude_sim.world.atmosphere import air_density
from attitude_sim.world.shape import Shape
from attitude_sim.world.truth import Body

NS, RADIUS = 10**9, 6378137.0
AT_REST = {"attitude": [0, 0, 0], "rate": [0, 0, 0]}
BOX, CENTRE = np.array([0.1, 0.2, 0.3]), np.array([0.03, -0.04, 0.05])


def first_torque(**changes):
    scenario = scenario_with(step=0.001, start=AT_REST, **changes)
    body = Body(scenario, 1)
    body.advance()
    return scenario.spacecraft.inertia @ body.state.rate / 0.001, body.surroundings.at(0)


@pytest.mark.parametrize(
    ("km", "density", "scale_km"),
    [
        (200, 2.789e-10, 37.105),
        (350, 9.518e-12, 53.298),
        (600, 1.454e-13, 71.835),
        (1000, 3.019e-15, 268.0),
    ],
)
def test_the_air_thins_by_the_published_scale_heights(km, density, scale_km):
    for way, radius in (([1, 0, 0], RADIUS), ([0, 0, 1], 6356752.3)):
        found = air_density((radius + (km + 40) * 1e3) * np.array(way))
        assert found == pytest.approx(density * np.exp(-40 / scale_km), rel=0.005)


def thrown_at_the_box(way, specular, diffuse, count=1_000_000):
    """The torque of a unit pressure, from particles that are traced to the box and off it."""
    random = np.random.default_rng(1)
    starts = random.uniform(-0.2, 0.2, (count, 2)) @ np.linalg.svd([way])[2][1:]
    near, far = ((side * np.sign(way) * BOX / 2 - starts) / way for side in (-1, 1))
    hit = near.max(axis=1) < far.min(axis=1)
    points = (starts + near.max(axis=1)[:, None] * way)[hit]
    normals = -(np.eye(3) * np.sign(way))[near[hit].argmax(axis=1)]
    fate = random.random((len(points), 1))
    mirrored = way - 2 * (normals @ way)[:, None] * normals
    scattered = unit(normals + unit(random.standard_normal(points.shape)))  # Lambert's law
    leaving = np.where(fate < specular, mirrored, scattered * (fate < specular + diffuse))
    return np.cross(points - CENTRE, way - leaving).sum(axis=0) * 0.4**2 / count


def test_the_faces_take_the_momentum_of_particles():
    keys = {"box": BOX.tolist(), "centre_of_mass": CENTRE.tolist(), "specular": 0.4, "diffuse": 0.3}
    shape, way = Section(Shape)(keys), unit(np.array([0.5, -0.3, -0.8]))
    for torque, shares in ((shape.drag_torque(way), (0, 0)), (shape.light_torque(way), (0.4, 0.3))):
        assert length(torque - thrown_at_the_box(way, *shares)) < 0.02 * length(torque)


@pytest.mark.parametrize("side", [1, -1])
def test_either_side_of_a_panel_meets_air_that_turns_with_the_earth(side):
    panel = {"area": 2, "normal": [0, side, 0], "centre": [1, 0, 0]}
    air = {"shape": {"box": [1, 1, 1], "panels": {"wing": panel}}, "drag": {"density_factor": 3}}
    torque, place = first_torque(
        orbit={"inclination_deg": 0}, disturbances=air | {"gravity_gradient": False}
    )
    speed = length(place.velocity) - 7.292115e-5 * (RADIUS + 500e3)
    assert_allclose(torque, [0, 0, -3 * 6.967e-13 * speed**2 * 2.2], rtol=1e-4, atol=1e-10)


def test_sunlight_weakens_with_the_square_of_its_distance():
    orbit = {"body": "sun", "position": [0, 2 * AU_M, 0], "velocity": [-2e4, 0, 0]}
    push = {"area": 1, "centre_of_pressure": [1, 0, 0], "coefficient": 1}
    torque, _ = first_torque(
        orbit=orbit | {"altitude": None, "inclination_deg": None},
        disturbances={"gravity_gradient": False, "solar_pressure": push},
    )
    assert_allclose(torque, [0, 0, 4.56e-6 / 4], atol=1e-12)


@pytest.mark.parametrize("altitude", [500e3, 35786e3])
def test_the_penumbra_is_the_share_of_rays_that_pass_the_earth(altitude):
    edge = 180 - np.degrees(np.arcsin(RADIUS / (RADIUS + altitude)))
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 400)] * 2), -1).reshape(-1, 2)
    disc = np.insert(695_700e3 * grid[length(grid) < 1], 0, AU_M, axis=1)
    shares = []
    for past in (-0.4, -0.15, 0, 0.2, 0.4):
        orbit = {"altitude": altitude, "inclination_deg": 0, "true_anomaly_deg": edge + past}
        scenario = scenario_with(orbit=orbit, environment={"sun": [1, 0, 0], "penumbra": True})
        place = scenario.surroundings().at(0)
        shares.append(scenario.sky().sun_in_view(place, 0.0))
        passing = length(np.cross(unit(disc), place.position)) > RADIUS
        assert shares[-1] == pytest.approx(passing.mean(), abs=0.005)
    assert shares[0] == 1 > shares[1] > shares[3] > shares[4] == 0


def test_a_temperature_settles_to_the_cycle_of_a_square_wave():
    signal = {"kind": "temperature", "sunlight": 30, "eclipse": -10, "time_constant": 1500}
    ticks = flown(
        scenario_with(
            duration=17000, step=10, integration_step=10, start=AT_REST, signals={"t": signal}
        )
    )[-568:]
    dark = 10 * sum(tick.eclipsed for tick in ticks)
    cooled, warmed = np.exp(-dark / 1500), np.exp((dark - 5680) / 1500)
    warmest = (1 - warmed) / (1 - cooled * warmed)
    values = [tick.inputs[0].value[0] for tick in ticks]
    assert_allclose([max(values), min(values)], 40 * warmest * np.array([1, cooled]) - 10, atol=0.2)


@pytest.mark.parametrize(("off_deg", "is_blind"), [(9, True), (11.5, False)])
def test_the_moon_blinds_a_tracker(off_deg, is_blind):
    erfa = pytest.importorskip("erfa")
    orbit = {"altitude": 35786e3}
    scenario = scenario_with(orbit=orbit)
    moon = erfa.moon98(2440587.5, scenario.epoch / NS / 86400)["p"] * AU_M
    way = unit(moon - scenario.surroundings().at(0).position)
    aim = Rotation.align_vectors([way], [[0, 0, 1]])[0] * Rotation.from_euler("x", off_deg, True)
    scenario = scenario_with(
        orbit=orbit, start={"attitude": aim.as_quat()}, sensors={"star": {"moon_exclusion_deg": 10}}
    )
    assert np.isnan(sampled(scenario, "star")[0][0].value).all() == is_blind


@pytest.mark.parametrize(("roll_deg", "is_blind"), [(0, True), (70, True), (72, False)])
def test_the_body_below_hides_the_stars_out_to_its_own_limb(roll_deg, is_blind):
    scenario = scenario_with(
        orbit={"body": "moon", "altitude": 100e3},  # its limb is 71° from the nadir
        start={"frame": "orbit", "attitude": [np.radians(roll_deg), 0, 0]},
        sensors={"star": {"earth_exclusion_deg": 0}},
    )
    assert np.isnan(sampled(scenario, "star")[0][0].value).all() == is_blind


def test_an_earth_sensor_reads_roll_and_pitch_within_its_view():
    sensor = {"kind": "earth", "sigma": 0, "field_of_view": 0.3}
    start = {"frame": "orbit", "attitude": [0.1, 0.2, 2], "rate": [0.05, 0, 0]}
    values = values_of(sampled(scenario_with(start=start, sensors={"earth": sensor}), "earth"))
    nadir = [-np.sin(0.2), np.sin(0.1) * np.cos(0.2), np.cos(0.1) * np.cos(0.2)]
    assert_allclose(values[0], nadir, atol=1e-9)
    assert np.isnan(values[-1]).all()


@pytest.mark.parametrize(
    "sensor",
    [{"kind": "earth", "sigma_deg": 0.02}, {"kind": "euler", "sigma_deg": [0.02, 0.02, 1000]}],
)
def test_two_axes_and_the_sun_give_the_attitude_with_no_recovery(sensor):
    sensors = {"gyro": {"kind": "gyro", "noise_density_deg": 1e-4, "bias_sigma_deg": 3e-4}}
    sensors |= {"earth": sensor, "sun": {"kind": "sun", "sigma_deg": 0.05}, "star": None}
    scenario = scenario_with(
        duration=600,
        step=1,
        integration_step=1,
        orbit={"altitude": 35786e3, "true_anomaly_deg": 80},
        start=AT_REST | {"frame": "orbit"},
        sensors=sensors,
    )
    log, histories = fly_once(scenario)
    history = histories["mekf"]
    assert (history.recoveries, history.warnings) == (0, {})
    assert np.degrees(np.median(length(minus(log["attitude"], history.attitude)))) < 0.015


def test_a_foreign_mu_is_warned_of_by_the_key_to_set(caplog):
    with caplog.at_level(logging.WARNING, "attitude_estimation"):
        load_scenario("optical_link", assignments=["orbit.mu=3.2e14"])
    assert "set orbit.body" in caplog.text


MOON = {"orbit": {"body": "moon"}}
CELLS = {"kind": "coarse_sun", "normals": [[1, 0, 0]], "sigma": 0.01}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (MOON | {"sensors": {"mag": {"kind": "magnetometer", "sigma": 1}}}, "no magnetic field"),
        (MOON | {"actuators": {"torquers": {"limit": 1}}}, "no magnetic field"),
        (MOON | {"sensors": {"sun": CELLS}}, "use the kind sun"),
        (MOON | {"disturbances": {"drag": {}, "shape": {"box": BOX}}}, "drag.density: missing"),
        ({"disturbances": {"drag": {}}}, "add disturbances.shape"),
        ({"disturbances": {"shape": {"box": BOX}}}, "no force acts on it"),
        ({"disturbances": {"drag": {"area": 1}}}, "centre_of_pressure: missing"),
        ({"orbit": {"eccentricity": 1.5, "j2": True}}, "only to an ellipse"),
    ],
)
def test_what_cannot_be_modelled_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        scenario_with(**changes)
