"""OMM and AEM, and orbits from the positions in a log."""

import numpy as np
import pytest
from ccsds_samples import (
    AEMS,
    EPOCH,
    FORMS,
    OMM,
    TLE,
    TURNS,
    aem,
    erfa,
    low_orbit,
    positions,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from table_support import CLEAN, GYRO, MAG, MARCH_2, STAR, knowing

from attitude_estimation import InputError, load_settings
from attitude_estimation.environment.time import NS
from attitude_estimation.logs.aem.writer import labels_for, write_aem
from attitude_estimation.logs.reading import read_recording


def orbit_in(tmp_path, text):
    (path := tmp_path / "elements").write_text(text)
    orbit = {"kind": "tle", "file": str(path)}
    return load_settings({"sensors": {"star": STAR}, "orbit": orbit}).orbit


@pytest.mark.parametrize("form", FORMS)
def test_an_omm_gives_the_orbit_of_its_tle(tmp_path, form):
    expected = orbit_in(tmp_path, "\n".join(["0 VANGUARD 1", *TLE]))
    orbit = orbit_in(tmp_path, FORMS[form](OMM))
    assert_allclose(positions(orbit), positions(expected), atol=0.05, rtol=0)
    assert orbit.identity == expected.identity == ("VANGUARD 1", "1958-002B")
    for change, words in (
        ({"EPHEMERIS_TYPE": 4}, "type 4"),
        ({"MEAN_ELEMENT_THEORY": "DSST"}, "is DSST"),
        ({"ECCENTRICITY": 1.2}, "ECCENTRICITY is '1.2'"),
        ({"EPOCH": "soon"}, "EPOCH is 'soon'"),
    ):
        with pytest.raises(InputError, match=f"elements.*{words}"):
            orbit_in(tmp_path, FORMS[form](OMM | change))


def test_the_rules_of_a_tle(tmp_path):
    spaced = [line.replace("00005", "    5") for line in TLE]
    assert len(orbit_in(tmp_path, "\n".join([*TLE, *spaced, TLE[0], spaced[1]])).file) == 3
    with pytest.raises(InputError, match=r"elements:1: is of ephemeris type 4"):
        orbit_in(tmp_path, f"{TLE[0][:62]}4{TLE[0][63:68]}\n{TLE[1]}")


@pytest.mark.parametrize(
    ("frame", "period"), [(None, 1), ("ECEF", 30), ("teme", 600), ("geodetic", 10)]
)
def test_logged_positions_give_the_orbit_through_noise_outliers_and_a_gap(frame, period):
    seconds = np.arange(0.0, 14_000, period)
    teme, fixed, tle = low_orbit(seconds)
    logged = teme if frame == "teme" else fixed * 1e3
    logged = logged + np.random.default_rng(0).normal(
        0, 0.01 if frame == "teme" else 10, teme.shape
    )
    if frame == "geodetic":
        longitude, latitude, height = erfa.gc2gd(1, logged)
        logged = np.column_stack([np.degrees(latitude), np.degrees(longitude), height / 1e3])
    logged[seconds == 2400] *= 1.01
    logged[(seconds > 6000) & (seconds < 9000)] = 0
    log = {"time": seconds, "mag": teme, "position": logged}
    orbit = {"kind": "log"} | ({"frame": frame} if frame else {})
    settings = knowing({"mag": MAG}, epoch=EPOCH, orbit=orbit)
    recording = read_recording([log], settings)
    stamps = np.arange(0, 13_000, 50) * NS
    found = recording.applied_to(settings).surroundings().exactly_at(stamps)
    expected = knowing({"mag": MAG}, epoch=EPOCH, orbit=tle).surroundings().at_each(stamps)
    assert np.linalg.norm(found.position - expected.position, axis=1).max() < 1000
    frames = [Rotation.from_quat(place.orbit_frame) for place in (found, expected)]
    assert np.degrees((frames[0].inv() * frames[1]).magnitude()).max() < 0.02
    assert period < 120 or recording.faults == {"orbit: off the orbit": 1}  # else it is no knot
    assert list(recording.streams) == ["mag"]


def test_positions_in_another_frame_or_on_no_orbit_are_refused():
    seconds = np.arange(0.0, 3000, 10)
    teme, fixed, _ = low_orbit(seconds)
    for times, orbit, words in (
        (seconds, {"frame": "gcrf"}, "as ecef, but not as gcrf"),
        (seconds * 2, {}, "follow no orbit"),
    ):
        settings = knowing({"mag": MAG}, epoch=EPOCH, orbit={"kind": "log", **orbit})
        with pytest.raises(InputError, match=words):
            read_recording([{"time": times, "mag": teme, "position": fixed}], settings)


@pytest.mark.parametrize("form", AEMS)
def test_an_aem_is_read_by_its_own_conventions(read, form):
    star = read(AEMS[form], sensors={"star": STAR}, suffix=".txt").streams["star"]
    assert_array_equal(star.stamps_ns, [MARCH_2, MARCH_2 + NS])
    assert (Rotation.from_quat(star.values).inv() * TURNS).magnitude().max() < 1e-7


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"REF_FRAME_A": "TOD"}, "TOD is not read"),
        ({"REF_FRAME_A": "LVLH"}, r"set sensors\.star\.frame to orbit"),
        ({"ATTITUDE_TYPE": "SPIN"}, "SPIN is not read"),
        ({"version": "1.0"}, "has no QUATERNION_TYPE"),
    ],
)
def test_an_aem_that_might_be_misread_is_refused(read, keys, words):
    with pytest.raises(InputError, match=rf"a\.aem:2: .*{words}"):
        read(aem(TURNS.as_quat(), **keys), sensors={"star": STAR}, suffix=".aem")


def test_our_aem_serves_as_the_truth_across_a_leap_second(tmp_path):
    times = "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"
    rows = "".join(f"{time},0,0,0,1\n" for time in times)
    (log := tmp_path / "log.csv").write_text("time,star_qx,star_qy,star_qz,star_qw\n" + rows)
    own = read_recording([log], knowing({"star": STAR}))
    motion = own.stamps_ns, TURNS.as_quat(), np.zeros((2, 3))
    write_aem(path := tmp_path / "a.aem", *motion, epoch_ns=0, leaps_ns=own.leaps_ns)
    for logs, truth in (([path, log], {}), ([log], {"file": str(path)})):
        recording = read_recording(logs, load_settings({"sensors": {"star": STAR}, "truth": truth}))
        assert_allclose(recording.truth.attitude, TURNS.as_quat())
        assert_array_equal(recording.streams["star"].values, [[0, 0, 0, 1]] * 2)


def test_a_ground_attitude_is_never_labelled_inertial(read):
    def labels(sensor, values, *given, **more):
        sensors = {"gyro": GYRO, "a": sensor}
        recording = read(CLEAN, f"time,a_x,a_y,a_z\n0,{values}", sensors=sensors)
        return labels_for(knowing(sensors, **more), recording, *given)

    gravity = {"kind": "gravity", "sigma": 0.1}
    assert labels(gravity, "0,0,1").frame == "LOCAL_LEVEL"
    assert labels(MAG, "0,0,9.8").frame == "LOCAL"
    with pytest.raises(InputError, match="against the ground"):
        labels(gravity, "0,0,1", None, None, "eme2000")
    found = labels(MAG, "0,0,1", "Sat", orbit={"kind": "tle", "lines": TLE})
    assert found == ("Sat", "1958-002B", "EME2000", "", "")
    assert labels(MAG, "0,0,1").frame == "UNKNOWN"
    assert labels(MAG, "0,0,1", None, None, "icrf")[2:] == ("ICRF", "", "")
    star = labels_for(knowing({"star": STAR}), read(CLEAN))
    assert (star.frame, "is assumed" in star.warning) == ("EME2000", True)
