"""The `coarse_sun` emulator, and the Earth that lights it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from sim_support import flown, sampled, scenario_with, values_of

from attitude_estimation import InputError
from attitude_estimation.environment import earth
from attitude_estimation.environment.time import parse_iso
from attitude_sim.world import albedo

FACES = np.vstack([np.eye(3), -np.eye(3)])
JUNE = parse_iso("2026-06-22T00:00:00Z") / 1e9


def with_cells(sun=(1, 0, 0), altitude=500e3, world=(), **keys):
    """The spacecraft starts on the x axis, and its axes are the reference frame's."""
    cells = {"kind": "coarse_sun", "normals": FACES, "sigma": 0} | keys
    place = {"orbit": {"altitude": altitude}, "environment": {"sun": sun}}
    changes = {"duration": 0.1, "start": {"attitude": [0, 0, 0]}} | place | dict(world)
    return scenario_with(sensors={"star": None, "sun": cells}, **changes)


def first_sample(scenario, seeds=1):
    return sampled(scenario, "sun", seeds)[0][0].value


def paint(monkeypatch, shade):
    monkeypatch.setattr(albedo, "albedo_map", lambda *_: shade + np.zeros((121, 241)))


@pytest.mark.parametrize("altitude", [200e3, 500e3, 20_000e3])
def test_an_even_earth_under_the_sun_gives_the_closed_form(monkeypatch, altitude):
    paint(monkeypatch, 0.25)
    scenario, r = with_cells(altitude=altitude), 1 + altitude / earth.RADIUS_M
    _, light = albedo.CloudyEarth(1, 0).light(scenario.surroundings().at(0), 0.0)
    on_a_sphere = 2 / 3 * (2 * r + r**-2 - (2 + r**-2) * np.sqrt(r * r - 1))
    assert light.sum() == pytest.approx(0.25 * on_a_sphere, 1e-3)

    def radiance(off_nadir):  # over the disc as the spacecraft sees it, and not over the ground
        return (
            0.25 / np.pi * np.cos(np.arcsin(r * np.sin(off_nadir)) - off_nadir) * np.sin(off_nadir)
        )

    down = quad(lambda a: 2 * np.pi * radiance(a) * np.cos(a), 0, np.arcsin(1 / r))[0]
    side = quad(lambda a: 2 * radiance(a) * np.sin(a), 0, np.arcsin(1 / r))[0]
    assert_allclose(first_sample(scenario), [1, side, side, down, side, side], rtol=5e-3)


def test_from_afar_the_earth_has_lamberts_phases(monkeypatch):
    paint(monkeypatch, 0.25)
    found = first_sample(with_cells((0, 1, 0), 200 * earth.RADIUS_M))[3]
    assert found == pytest.approx(0.25 * 2 / 3 / np.pi / 201**2, 0.03)


def test_the_clouds_keep_the_zonal_means_and_have_their_spectrum():
    maps = np.array([albedo.albedo_map(seed, JUNE) for seed in range(200)])
    assert 0.05 < maps.min() < maps.max() < 0.85
    # Knocke's series at 30° south, the equator and 30° north, in the northern summer.
    assert_allclose(maps.mean(axis=(0, 2))[[40, 60, 80]], [0.354, 0.195, 0.254], atol=0.012)
    assert maps[:, 60].std() == pytest.approx(0.115, abs=0.015)
    power = (np.abs(np.fft.rfft(maps[:, 60, :-1])) ** 2).mean(axis=0)
    waves = np.arange(10, 40)
    assert np.polyfit(np.log(waves), np.log(power[waves]), 1)[0] == pytest.approx(-5 / 3, abs=0.3)


def test_the_clouds_turn_with_the_earth_and_north_is_up(monkeypatch):
    ground, cloudy = Rotation.random(20, 1).apply([1, 0, 0]), albedo.CloudyEarth([1, 2], 0)
    turned = Rotation.from_rotvec([0, 0, earth.SPIN_RAD_S * 9000]).apply(ground)
    first = cloudy.albedo(ground.T, 0.0)
    assert_allclose(cloudy.albedo(turned.T, 9000.0), first, atol=1e-5)
    assert np.abs(first[0] - first[1]).max() > 0.1
    paint(monkeypatch, np.linspace(-90, 90, 121)[:, None])
    latitudes = np.degrees(np.arcsin(ground[:, 2]))
    assert_allclose(albedo.CloudyEarth(1, 0).albedo(ground.T, 0.0), latitudes, atol=1e-4)


def test_in_eclipse_a_cell_gives_its_dark_reading_with_noise():
    fault = {"kind": "bias_step", "sensor": "sun", "start": 0, "size": [0, 0, 0, 0, 0, 1]}
    scenario = with_cells(
        (-1, 0, 0), world={"faults": {"a": fault}, "duration": 40}, sigma=0.1, bias=2
    )
    noise = (values_of(sampled(scenario, "sun")) - [2, 2, 2, 2, 2, 3]) / 0.1
    assert_allclose(noise.T @ noise / len(noise), np.eye(6), atol=0.3)  # 4.2σ on the diagonal


def test_a_cell_sees_nothing_past_its_field_of_view(monkeypatch):
    paint(monkeypatch, 0.0)
    scenario = with_cells((0.8, 0.6, 0), full_sun=2, field_of_view_deg=50)
    assert_allclose(first_sample(scenario), [1.6, 0, 0, 0, 0, 0], atol=1e-12)
    assert scenario.settings.sensors["sun"].grazing_angle == pytest.approx(np.radians(40))


def test_the_true_errors_are_those_of_the_estimators_equation(monkeypatch):
    paint(monkeypatch, 0.3)
    errors = {"scale_sigma": 0.1, "misalignment_sigma": 0.1, "bias_sigma": 0.1, "bias": 0.5}
    turns = {"mounting": [0.3, 0.2, -1], "misalignment": [0.05, 0.1, -0.05]}
    normals = Rotation.random(8, 2).apply([1, 0, 0])
    scenario = with_cells((1, 0.5, 0.3), normals=normals, full_sun=3, **errors, **turns)
    tick, sensor = flown(scenario)[0], scenario.settings.sensors["sun"]
    blocks = {kind: block for kind, block in sensor.error_blocks.items() if kind != "albedo"}
    errors = {kind: tick.true_errors[f"sun.{kind}"] - b.mean for kind, b in blocks.items()}
    seen = sensor.observe(tick.samples[0], scenario.surroundings())
    rows = sensor.linearise(seen, tick.state.attitude, np.zeros((3, 3)), errors, {})
    assert np.abs(rows.residual).max() < 0.004  # the two quadratures differ


@pytest.mark.parametrize("keys", [{"sigma": [1, 2]}, {"field_of_view_deg": 120}, {"normals": []}])
def test_bad_cells_are_refused(keys):
    with pytest.raises(InputError, match=rf"sensors\.sun\.{next(iter(keys))[:5]}"):
        with_cells(**keys)
