"""The attitude ephemeris and the bag, as other programs read them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, load_settings
from attitude_estimation.environment.time import NS, parse_iso
from attitude_estimation.logs.aem.writer import Labels, write_aem
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.ros.bag import open_bag
from attitude_estimation.logs.ros.bag_writer import write_bag

EPOCH = parse_iso("2026-03-02T08:00:00Z")
STAMPS = np.arange(7) * NS // 100
RATE = np.tile([0.1, -0.2, 0.3], (7, 1))
TURNS = Rotation.from_euler("zx", [70, 40], True) * Rotation.from_rotvec(
    RATE * STAMPS[:, None] / NS
)
# The sign jumps at the second row, and the fifth has no estimate.
ATTITUDE = TURNS.as_quat() * np.array([[1, -1, 1, 1, np.nan, 1, 1]]).T


def test_ccsds_ndm_reads_the_ephemeris(tmp_path):
    reader = pytest.importorskip("ccsds_ndm.ndm_io").NdmIo()
    write_aem(tmp_path / "a.aem", STAMPS, ATTITUDE, RATE, epoch_ns=EPOCH, labels=Labels("Sat\n=1"))
    first, second = reader.from_path(tmp_path / "a.aem").body.segment
    about = first.metadata
    assert (about.ref_frame_a, about.ref_frame_b) == ("EME2000", "SC_BODY_1")
    assert (about.attitude_dir.value, about.object_name) == ("A2B", "Sat 1")
    assert parse_iso(second.metadata.start_time) == EPOCH + STAMPS[5]

    states = [state.quaternion_derivative for state in first.data.attitude_state]
    assert [parse_iso(state.epoch) - EPOCH for state in states] == STAMPS[:4].tolist()
    written = np.array(
        [[getattr(s.quaternion, q) for q in ("q1", "q2", "q3", "qc")] for s in states]
    )
    # The standard's matrix, which takes a vector's coordinates in frame A to those in frame B.
    vector, scalar = written[1, :3], written[1, 3]
    a_to_b = (scalar**2 - vector @ vector) * np.eye(3) + 2 * np.outer(vector, vector)
    a_to_b += 2 * scalar * np.cross(vector, np.eye(3))
    assert_allclose(a_to_b @ [1, 2, 3], TURNS[1].inv().apply([1, 2, 3]), atol=1e-13)
    derivative = [getattr(states[1].quaternion_rate, f"q{n}_dot").value for n in "123c"]
    assert_allclose(derivative, np.gradient(written, 0.01, axis=0)[1], atol=1e-6)


def test_an_ephemeris_needs_dates(tmp_path):
    with pytest.raises(InputError, match="set `epoch`"):
        write_aem(tmp_path / "a.aem", STAMPS, ATTITUDE, RATE, epoch_ns=0)
    assert not list(tmp_path.iterdir())


def test_the_bag_reads_back(tmp_path):
    pytest.importorskip("rosbags")
    covariance = np.tile(np.diag([1e-6, 4e-6, 9e-6]), (7, 1, 1))
    parts = {"attitude_covariance": covariance, "rate_sigma": abs(RATE), "bias": RATE / 100}
    write_bag(path := tmp_path / "a.mcap", "mekf", STAMPS, ATTITUDE, RATE, epoch_ns=EPOCH, **parts)
    assert list(tmp_path.iterdir()) == [path]
    sensors = {
        "rate": {"kind": "gyro", "noise_density": 1, "topic": "mekf/imu"},
        "bias": {"kind": "gyro", "noise_density": 1, "topic": "mekf/gyro_bias"},
        "attitude": {"kind": "attitude", "sigma": 1, "topic": "mekf/imu"},
    }
    recording = read_recording([path], load_settings({"sensors": sensors}))
    (rate, bias, attitude), rows = recording.streams.values(), [0, 1, 2, 3, 5, 6]
    assert (recording.stamps_ns == EPOCH + STAMPS[rows]).all()
    assert_allclose([rate.values, bias.values * 100], [RATE[rows]] * 2)
    assert_allclose(attitude.values, ATTITUDE[rows])
    assert_allclose(attitude.covariances, covariance[rows], atol=1e-18)
    assert_allclose(rate.covariances[0], np.diag(RATE[0] ** 2))
    with open_bag(path) as bag:
        (link,) = next(bag.messages(["/tf"]))[2].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("world", "base_link")
    assert link.transform.rotation.w == ATTITUDE[0, 3]


def test_a_time_that_ros_cannot_stamp_is_refused(tmp_path):
    with pytest.raises(InputError, match="between 1970 and 2038"):
        write_bag(tmp_path / "a.mcap", "mekf", STAMPS - NS, ATTITUDE, RATE, epoch_ns=0)
