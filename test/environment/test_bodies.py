"""Other central bodies and J2, against ERFA, SGP4 and a numerical integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from attitude_estimation.environment.bodies import AU_M, BODIES, EARTH, MARS, MOON
from attitude_estimation.environment.orbit import KeplerOrbit
from attitude_estimation.environment.surroundings import Environment, Surroundings
from attitude_estimation.environment.time import NS, parse_iso
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.schema import Invalid, Section

EPOCH = parse_iso("2028-01-01")
DAYS = np.linspace(0, 50 * 365, 400)
UNIX = 946_728_000 + DAYS * 86400


def orbit(**keys):
    return Section(KeplerOrbit)(keys)


def around(seconds, **keys):
    stamps_ns = (np.asarray(seconds) * NS).astype(int)
    return Surroundings(orbit(**keys), Environment(), EPOCH).at_each(stamps_ns)


def degrees_between(a, b):
    return np.degrees(length(unit(a) - unit(b)))


def test_the_bodies_are_where_erfa_has_them():
    erfa = pytest.importorskip("erfa")
    moon = MOON.from_sun(UNIX) - EARTH.from_sun(UNIX)
    for ours, theirs, degrees, share in (
        (EARTH.from_sun(UNIX), erfa.epv00(2451545.0, DAYS)[0]["p"], 0.02, 2e-4),
        (MARS.from_sun(UNIX), erfa.plan94(2451545.0, DAYS, 4)["p"], 0.03, 3e-4),
        (moon, erfa.moon98(2451545.0, DAYS)["p"], 0.4, 4e-3),
    ):
        assert degrees_between(ours, theirs).max() < degrees
        assert_allclose(length(ours), length(theirs) * AU_M, rtol=share)


def test_the_seasons_of_mars_have_its_published_obliquity():
    declinations = np.degrees(np.arcsin(unit(MARS.from_sun(UNIX)) @ MARS.pole))
    assert declinations.max() == pytest.approx(25.19, abs=0.05)


@pytest.mark.parametrize("keys", [{"body": "moon"}, {"mu": 4.9028e12}])
def test_a_lunar_orbit_has_its_period_its_pole_and_its_shadow(keys):
    keys = keys | {"altitude": 100e3, "inclination_deg": 90, "ascending_node_deg": 100}
    place = around(np.arange(7200), **keys)
    period = 3000 + length(place.position - place.position[0])[3000:].argmin()
    assert period == pytest.approx(7070, abs=4)
    normal = unit(np.cross(place.position[0], place.velocity[0]))
    assert normal @ MOON.pole == pytest.approx(0, abs=1e-9)
    grazing = np.sqrt((1 - (1737.4 / 1837.4) ** 2) / (1 - (normal @ place.sun[0]) ** 2))
    dark = place.eclipsed[:period].mean()
    assert dark == pytest.approx(np.arccos(grazing) / np.pi, abs=0.002)
    assert not place.field.any()


def test_a_cruise_sees_the_sun_at_the_centre_and_no_eclipse():
    place = around([0], mu=1.32712e20, position=[0, 2.244e11, 0], velocity=[-24300, 0, 0])
    assert_allclose(place.sun, [[0, -1, 0]], atol=1e-9)
    assert not place.eclipsed.any()


def test_a_foreign_mu_is_doubted_unless_its_body_is_named():
    assert "orbit.body to mars" in orbit(altitude=4e5, mu=4.28e13).doubt
    assert "orbit.body to one of" in orbit(altitude=4e5, mu=3.2e14).doubt
    assert orbit(altitude=4e5, mu=3.986e14).doubt is None
    assert all(orbit(altitude=4e5, body=name).doubt is None for name in BODIES)
    with pytest.raises(Invalid, match="that of the Moon"):
        orbit(altitude=4e5, body="mars", mu=4.9e12)


def test_a_sun_synchronous_orbit_keeps_its_local_time_for_a_year():
    keys = {"altitude": 500e3, "inclination_deg": 97.402, "j2": True}
    position, velocity = orbit(**keys).state(np.arange(5) * 365.2422 * 86400 / 4, EPOCH)
    node = np.cross([0, 0, 1], np.cross(position, velocity))
    assert degrees_between(node[:, :2], [[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]]).max() < 0.2


def test_the_node_and_the_perigee_drift_as_in_sgp4():
    api = pytest.importorskip("sgp4.api")
    peer, axis, e, tilt = api.Satrec(), 8000e3, 0.1, np.radians(40)
    motion = np.sqrt(EARTH.mu / axis**3)
    peer.sgp4init(api.WGS84, "i", 1, 28000, 0, 0, 0, e, 0, tilt, 0, motion * 60, 0)
    days = np.arange(31.0)
    _, *theirs = peer.sgp4_array(peer.jdsatepoch + days, peer.jdsatepochF + 0 * days)
    keys = {"semi_major_axis": axis, "eccentricity": e, "inclination": tilt, "j2": True}
    ours = orbit(**keys).state(days * 86400, EPOCH)

    def normal_and_perigee(position, velocity):
        momentum = np.cross(position, velocity)
        return np.stack([momentum, np.cross(velocity, momentum) / EARTH.mu - unit(position)])

    misses = degrees_between(*(normal_and_perigee(*s) for s in (ours, np.multiply(theirs, 1e3))))
    assert (misses.max(axis=1) < [0.2, 1.5]).all()  # of a drift of over 100°


@pytest.mark.parametrize("body", ["earth", "mars"])
def test_a_position_and_velocity_follow_the_integrated_field(body):
    centre = BODIES[body]
    start = orbit(
        body=body, altitude=6e5, eccentricity=0.02, inclination=1.2, true_anomaly=0.3
    ).state(np.zeros(()), EPOCH)

    def slope(_, state):
        radius, up = length(state[:3]), unit(state[:3])
        sine, flat = up @ centre.pole, 1.5 * centre.j2 * (centre.radius_m / radius) ** 2
        pull = up + flat * ((1 - 5 * sine**2) * up + 2 * sine * centre.pole)
        return [*state[3:], *(-centre.mu / radius**2 * pull)]

    seconds = np.linspace(0, 86400, 50)
    exact = solve_ivp(slope, (0, 86400), np.hstack(start), "DOP853", seconds, rtol=1e-10).y.T
    keys = {"body": body, "position": start[0].tolist(), "velocity": start[1].tolist()}
    drifting = orbit(**keys, j2=True)
    position, velocity = drifting.state(seconds, EPOCH)
    assert length(position - exact[:, :3]).max() < 25e3
    assert length(orbit(**keys).state(seconds, EPOCH)[0] - exact[:, :3]).max() > 300e3
    later, sooner = (drifting.state(seconds + lead, EPOCH)[0] for lead in (0.05, -0.05))
    assert_allclose(velocity, (later - sooner) / 0.1, atol=1e-3)
