"""The settings' `truth`: any layout, any file, and times of its own."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from table_support import MAG

from attitude_estimation import InputError, load_settings
from attitude_estimation.logs.reading import read_recording

TIMES = np.arange(41.0)


def turned(times):
    """A spin that speeds up."""
    return Rotation.from_rotvec(np.outer(0.5 * times + 0.01 * times**2, [0, 0.6, 0.8]))


RATE = np.outer(0.5 + 0.02 * TIMES, [0, 0.6, 0.8])


def save(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.fixture
def read(tmp_path):
    log = save(tmp_path / "log.csv", "time,mag_x,mag_y,mag_z", TIMES, RATE)

    def read(*more, settings=None, **truth):
        keys = {"sensors": {"mag": MAG}, "truth": truth, **(settings or {})}
        return read_recording([log, *more], load_settings(keys))

    return read


def errors(recording, expected):
    attitude = recording.truth.attitude_at(slice(None), recording.stamps_ns, RATE)
    known = np.isfinite(attitude[:, 0])
    return (Rotation.from_quat(attitude[known]).inv() * expected[known]).magnitude()


@pytest.mark.parametrize(("period", "scored"), [(0.013, 40), (1, 39), (7.3, 6)])
def test_a_truth_at_its_own_times_adds_no_rows_and_is_exact_at_each(read, tmp_path, period, scored):
    times = np.arange(0.4, 39.3, period)
    quaternions = np.roll(turned(times).inv().as_quat(), 1, axis=1)
    path = save(tmp_path / "mocap.csv", "ms,w,x,y,z", (times - 100) * 1e3, quaternions)
    keys = {"columns": [*"wxyz"], "quaternion_order": "wxyz", "time_column": "ms"}
    keys |= {"quaternion_direction": "reference_to_body", "time_unit": "ms", "time_offset": 100}
    for recording in (read(path, **keys), read(file=str(path), **keys)):
        assert np.array_equal(recording.stamps_ns, TIMES * 1e9)
        assert list(recording.streams) == ["mag"]
        assert recording.truth.sample_count == len(times)
        assert errors(recording, turned(TIMES)) == pytest.approx(np.zeros(scored), abs=1e-8)


def test_its_mounting_and_the_orbit_frame_are_taken_out(read, tmp_path):
    path = save(tmp_path / "a.csv", "time,true_yaw,true_pitch,true_roll", [0], [90], [0], [0])
    orbit = {"orbit": {"altitude": 5e5}}
    keys = {"euler": "zyx", "unit": "deg", "frame": "orbit", "mounting_deg": [0, 0, 90]}
    body = Rotation.from_quat(read(path, settings=orbit, **keys).truth.attitude[0])
    assert body.apply([[1, 0, 0], [0, 0, 1]]) == pytest.approx(np.array([[0, 1, 0], [-1, 0, 0]]))


def test_lost_frames_are_counted_and_a_truth_of_other_times_is_refused(read, tmp_path):
    quaternions = turned(TIMES).as_quat() * (TIMES % 10 != 3)[:, None]
    path = save(tmp_path / "a.csv", "time,true_qx,true_qy,true_qz,true_qw", TIMES, quaternions)
    assert read(path).dropped == {"truth: not a unit quaternion": 4}
    with pytest.raises(InputError, match=r"from 500 to 540, and meets none .* from 0 to 40"):
        read(path, time_offset=500)
    with pytest.raises(InputError, match=r"no column 'true_qx' .* truth\.columns"):
        read()
