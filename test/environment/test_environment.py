"""Orbits, Sun and field against published values, other libraries and numerical integration."""

import pickle
import sys
from datetime import datetime, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, load_settings
from attitude_estimation.environment import earth
from attitude_estimation.environment.frames import gcrf_to_earth_fixed, teme_to_gcrf
from attitude_estimation.environment.igrf import earth_fixed_field
from attitude_estimation.environment.orbit import orbit_frame
from attitude_estimation.environment.sun import sun_direction
from attitude_estimation.environment.surroundings import FIELDS, ORBITS, Environment, Surroundings
from attitude_estimation.environment.time import NS, format_iso, format_seconds, parse_iso
from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.schema import Document, Invalid, Section, stack

erfa = pytest.importorskip("erfa")

EQUINOX = parse_iso("2026-03-20T14:46:00Z")
LOW = {"altitude": 500e3, "inclination_deg": 51.6, "ascending_node_deg": 20, "eccentricity": 0.01}
STAR = {"star": {"kind": "attitude", "sigma": 1e-4}}

# The first verification case of Vallado, Crawford, Hujsak and Kelso, "Revisiting Spacetrack
# Report #3": Vanguard 1, and its TEME state in km and km/s 360 minutes after the epoch.
VANGUARD = [
    "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753",
    "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667",
]
VANGUARD_EPOCH = parse_iso("2000-06-27T18:50:19.733568")
VANGUARD_AT_6_H = (
    [-7154.03120202, -3783.17682504, -3536.19412294],
    [4.741887409, -4.151817765, -2.093935425],
)
# The same orbit, as if measured two days later.
LATER = [VANGUARD[0].replace("00179", "00181")[:68], VANGUARD[1]]


def angle_deg(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(-1)))


@given(st.integers(-(10**18), 4 * 10**18))
def test_times_are_written_and_read_to_the_nanosecond(stamp):
    assert parse_iso(format_iso(stamp)) == stamp
    assert np.datetime64(format_iso(stamp)[:-1], "ns").astype(np.int64) == stamp
    whole, _, fraction = format_seconds(stamp).partition(".")
    assert int(whole + fraction.ljust(9, "0")) == stamp


@pytest.mark.parametrize(
    "text", ["2026-03-02 08:00", "2026-03-02T13:30:00+05:30", "2026-03-02t00:00:00.0-0800"]
)
def test_iso_times_are_utc_unless_they_say_otherwise(text):
    assert parse_iso(text) == datetime(2026, 3, 2, 8, tzinfo=timezone.utc).timestamp() * NS


@pytest.mark.parametrize("eccentricity", [0, 0.01, 0.7, 0.999, 1, 3])
@pytest.mark.parametrize("end", [-9000.0, 20000.0])
def test_kepler_orbit_follows_newton(eccentricity, end):
    orbit = ORBITS(LOW | {"eccentricity": eccentricity, "true_anomaly_deg": 30})
    times = np.linspace(0, end, 7)
    states = np.hstack(orbit.state(times, 0))

    def gravity(_, state):
        return [*state[3:], *(-earth.MU_M3_S2 * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    flown = solve_ivp(gravity, (0, end), states[0], "DOP853", times, rtol=1e-12, atol=1e-9)
    assert_allclose(states, flown.y.T, atol=0.01, rtol=0)


def test_elements_mean_what_they_say():
    position, velocity = ORBITS(LOW | {"argument_of_perigee_deg": 70}).state(np.array(0.0), 0)
    axes = Rotation.from_euler("ZXZ", [20, 51.6, 70], degrees=True).as_matrix()
    radius = earth.RADIUS_M + 500e3
    assert_allclose(position, radius * axes[:, 0])
    assert_allclose(velocity, np.sqrt(earth.MU_M3_S2 * 1.01 / radius) * axes[:, 1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"altitude": 500}, "lengths are in metres"),
        ({}, "exactly one of"),
        ({"position": [7e6, 0, 0]}, "together"),
        ({"semi_major_axis": 7e6, "eccentricity": 1}, "only an ellipse"),
        ({"kind": "tle"}, "exactly one of"),
        ({"kind": "tle", "file": "no such file"}, "cannot be read"),
        ({"kind": "tle", "lines": VANGUARD[:1]}, "line 2: line 2 of a set is missing"),
        ({"kind": "tle", "lines": VANGUARD[::-1]}, "line 1: line 1 of a set is missing"),
        ({"kind": "tle", "lines": [VANGUARD[0], VANGUARD[1].replace("34.2", "35.2")]}, "checksum"),
        ({"kind": "tle", "lines": [" ".join(line.split()) for line in VANGUARD]}, "69 columns"),
        (
            {"kind": "tle", "lines": VANGUARD + [v.replace("00005", "00014") for v in VANGUARD]},
            "several satellites",
        ),
    ],
)
def test_an_impossible_orbit_is_refused(keys, message):
    with pytest.raises(Invalid, match=message):
        ORBITS(keys)


def test_orbit_frame_points_down_and_turns_at_its_rate():
    position, velocity = ORBITS(LOW | {"eccentricity": 0.3}).state(
        np.array([999.5, 1e3, 1000.5]), 0
    )
    attitude, rate = orbit_frame(position, velocity)
    frames = Rotation.from_quat(attitude)
    assert angle_deg(frames.apply([0, 0, 1]), -position).max() < 1e-12
    assert (frames.inv().apply(velocity)[:, 0] > 0).all()
    assert_allclose((frames[0].inv() * frames[2]).as_rotvec(), rate[1], atol=1e-10)


def test_sun_agrees_with_the_iau_ephemeris():
    days = np.linspace(-50, 50, 500) * 365.25
    earth_state, barycentric = erfa.epv00(2451545.0, days + 69 / 86400)
    apparent = -earth_state["p"] / np.linalg.norm(earth_state["p"], axis=-1, keepdims=True)
    apparent += barycentric["v"] / erfa.DC  # aberration
    assert angle_deg(sun_direction(946_728_000 + days * 86400), apparent).max() < 0.012


def test_eclipse_lasts_as_long_as_the_shadow_is_wide():
    surroundings = Surroundings(ORBITS({"altitude": 500e3}), Section(Environment)({}), EQUINOX)
    radius = earth.RADIUS_M + 500e3
    period = 2 * np.pi * np.sqrt(radius**3 / earth.MU_M3_S2)
    dark = surroundings.at_each(np.arange(round(period)) * NS).eclipsed
    assert dark.sum() == pytest.approx(period * np.arcsin(earth.RADIUS_M / radius) / np.pi, abs=2)
    assert dark[round(period / 2)]


def test_frames_match_vallados_example():
    seconds = parse_iso("2004-04-06T07:51:28.386009") / NS
    gcrf = teme_to_gcrf(seconds) @ [5094.18016210, 6127.64465950, 6380.34453270]
    assert_allclose(gcrf, [5102.508958, 6123.011401, 6378.136928], atol=1e-5, rtol=0)
    itrf = np.array([-1033.4793830, 7901.2952754, 6380.3565958])
    assert angle_deg(gcrf_to_earth_fixed(seconds) @ gcrf, itrf) < 0.002  # UT1 − UTC is −0.44 s
    assert angle_deg(gcrf_to_earth_fixed(seconds - 0.4399619) @ gcrf, itrf) < 0.0001


def test_tle_matches_the_published_sgp4_state():
    orbit = ORBITS({"kind": "tle", "lines": ["VANGUARD 1", *VANGUARD]})
    state = orbit.state(np.array(21600.0), VANGUARD_EPOCH)
    teme = np.array(state) @ teme_to_gcrf(VANGUARD_EPOCH / NS + 21600) / 1e3
    assert_allclose(teme, VANGUARD_AT_6_H, atol=1e-5, rtol=0)


def test_a_history_uses_its_nearest_set():
    seconds = np.array([-5e4, 86300, 86500, 3e5])
    history, first, second = (
        pickle.loads(pickle.dumps(ORBITS({"kind": "tle", "lines": lines})))
        for lines in (LATER + VANGUARD, VANGUARD, LATER)
    )
    both, early, late = (o.state(seconds, VANGUARD_EPOCH)[0] for o in (history, first, second))
    assert_allclose(both, [*early[:2], *late[2:]], rtol=1e-14)
    assert np.linalg.norm(early - late, axis=1).min() > 1e6


def test_a_time_far_from_every_set_is_refused():
    with pytest.raises(InputError, match=r"nearest to 1970-01-01.*is of 2000-06-27.*`epoch`"):
        ORBITS({"kind": "tle", "lines": VANGUARD}).state(np.zeros(1), 0)


def test_a_tle_file_is_found_beside_the_log_however_it_was_saved(tmp_path):
    text = "\r\n".join(["0 VANGUARD 1", "", *(f" {line} " for line in VANGUARD)])
    (tmp_path / "v.tle").write_text(text, "utf-16")
    document = Document({"sensors": STAR, "orbit": {"kind": "tle", "file": "v.tle"}})
    assert load_settings(with_tle_found(document, tmp_path).data).orbit.file[0][:2] == tuple(
        VANGUARD
    )


# Outputs of IAGA's igrf14syn, as listed in the tests of SatelliteToolboxGeomagneticField.jl:
# year, radius in km, colatitude, longitude; then north, east and down in nT.
@pytest.mark.parametrize(
    "row",
    [
        (1900.0, 6610.46, 68.00, 165.11, 27405.59329, 3074.66838, 17132.54518),
        (1985.1, 7386.16, 0.05, 0.32, 664.68242, -1268.46751, 37518.62935),
        (2008.1, 7530.46, 66.75, 6.87, 18944.42424, -600.16078, 10833.55729),
        (2022.1, 7207.24, 46.47, 114.85, 17343.43338, -1717.75319, 33139.75721),
        (2027.0, 6480.13, 68.54, 277.27, 24526.15584, -2284.08774, 29399.38466),
    ],
)
def test_igrf_matches_the_reference_program(row):
    year, radius_km, colatitude, longitude, *expected = row
    south, east, up = Rotation.from_euler("yz", [colatitude, longitude], True).as_matrix().T
    seconds = parse_iso(f"{int(year)}-01-01") / NS + year % 1 * 365.25 * 86400
    field = earth_fixed_field(radius_km * 1e3 * up, np.array(seconds))
    assert_allclose(np.array([-south, east, -up]) @ field * 1e9, expected, atol=0.3, rtol=0)


def test_igrf_equals_ppigrf_all_over_the_globe():
    ppigrf = pytest.importorskip("ppigrf")
    radius, *angles = np.random.default_rng(1).uniform([6400, 0, 0], [42e3, 180, 360], (50, 3)).T
    axes = Rotation.from_euler("yz", np.transpose(angles), degrees=True).as_matrix()
    seconds = np.array(parse_iso("2026-05-04") / NS)
    field = earth_fixed_field(axes[..., 2] * radius[:, None] * 1e3, seconds)
    up, south, east = np.squeeze(ppigrf.igrf_gc(radius, *angles, datetime(2026, 5, 4)))
    assert_allclose(np.einsum("nij,ni->jn", axes, field) * 1e9, [south, east, up], atol=1e-6)


def test_the_dipole_is_igrfs_first_degree():
    seconds, zero = np.linspace(0, 86400, 50), parse_iso("2025-01-01")
    position = ORBITS(LOW).state(seconds, zero)[0]
    dipole, igrf = (
        FIELDS(keys).at(position, seconds, zero) for keys in ({}, {"kind": "igrf", "degree": 1})
    )
    # The dipole turns about J2000's pole, which precession has since moved by 0.14°.
    assert_allclose(dipole, igrf, atol=2e-7, rtol=0)


def test_igrf_refuses_a_date_that_it_does_not_cover():
    with pytest.raises(InputError, match="1900 to 2030, but not 2031"):
        FIELDS({"kind": "igrf"}).at(np.array([7e6, 0, 0]), np.array(0.0), parse_iso("2031-01-01"))


def test_a_missing_extra_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "erfa", None)
    with pytest.raises(InputError, match=r"erfa.*pip install .\.\[telemetry\]"):
        load_settings({"sensors": STAR, "orbit": {"kind": "tle", "lines": VANGUARD}})


@pytest.mark.parametrize("keys", [LOW, {"kind": "tle", "lines": VANGUARD}])
def test_interpolation_follows_the_models(keys):
    orbit, environment = ORBITS(keys), Section(Environment)({"field": {"kind": "igrf"}})
    surroundings = Surroundings(orbit, environment, VANGUARD_EPOCH)
    stamps = np.random.default_rng(2).integers(-3000 * NS, 3000 * NS, 20)
    position, velocity = orbit.state(stamps / NS, VANGUARD_EPOCH)
    place = surroundings.at_each(stamps)
    assert_allclose(place.position, position, atol=0.01, rtol=0)
    field = environment.field.at(position, stamps / NS, VANGUARD_EPOCH)
    assert_allclose(place.field, field, atol=1e-12, rtol=0)
    frames = map(Rotation.from_quat, (place.orbit_frame, orbit_frame(position, velocity)[0]))
    assert (next(frames).inv() * next(frames)).magnitude().max() < 1e-8
    assert_allclose(place.row, [surroundings.at(s).row for s in stamps.tolist()], rtol=1e-12)


def test_a_unix_stamp_is_not_added_to_a_recent_epoch():
    surroundings = Surroundings(ORBITS(LOW), Section(Environment)({}), EQUINOX)
    assert (surroundings.at(EQUINOX + 5 * NS).row == surroundings.at(5 * NS).row).all()


@pytest.mark.parametrize("field", ["dipole", "igrf"])
def test_a_batch_of_orbits_equals_its_runs(field):
    orbits = [ORBITS(LOW | {"altitude": altitude}) for altitude in (400e3, 500e3, 900e3)]
    environment = Section(Environment)({"field": {"kind": field}})
    batch = Surroundings(stack(orbits), environment, EQUINOX, (3,)).at(1234 * NS).row
    singles = [Surroundings(orbit, environment, EQUINOX).at(1234 * NS).row for orbit in orbits]
    assert_allclose(batch, singles, rtol=1e-12)
