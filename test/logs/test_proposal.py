"""Settings that are proposed for tables in other people's layouts."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, estimate_log, load_settings
from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.logs.proposal.propose import propose_settings
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.schema import Document

TIMES = np.arange(600) / 50
NOISE = np.random.default_rng(0).normal


def turned(times):
    return Rotation.from_euler(
        "ZYX", np.sin(np.outer(times, [0.4, 0.7, 1.1])) * [1, 0.5, 0.6] + 0.3
    )


TURNS = turned(TIMES)
RATE = (turned(TIMES - 1e-5).inv() * turned(TIMES + 1e-5)).as_rotvec() / 2e-5
RATE += NOISE(0, 1e-3, RATE.shape)
ACCEL = NOISE(TURNS.inv().apply([0, 0, 9.80665]), 0.02)
FIELD = NOISE(TURNS.inv().apply([0, 2e-5, -4e-5]), 2e-7)
QUATERNION = TURNS.as_quat()


def save(path, header, *columns):
    text = {"header": header, "comments": "", "fmt": "%.16g", "encoding": "utf-8"}
    np.savetxt(path, np.column_stack(columns), delimiter=",", **text)
    return path


def as_proposed(path):
    (file := path.parent / "proposed.yaml").write_text(text := propose_settings([path]), "utf-8")
    settings = load_settings(file)
    recording = read_recording([path], settings)
    assert_allclose((recording.stamps_ns - recording.stamps_ns[0]) / 1e9, TIMES, atol=1e-6)
    kinds = {
        type(s).__name__: recording.streams[name].values for name, s in settings.sensors.items()
    }
    assert_allclose(kinds["Gyro"], RATE)
    return kinds, recording, text


def angle_to_truth(quaternions):
    return (Rotation.from_quat(quaternions).inv() * TURNS).magnitude().max()


IMUS = {
    "millis,ax,ay,az,gx,gy,gz,mx,my,mz": (1e3, 1 / 9.80665, 180 / np.pi, 1e6),
    "TimeUS,AccX,AccY,AccZ,GyrX,GyrY,GyrZ,MagX,MagY,MagZ": (1e6, 1, 1, 1e7),
    "time_usec,xacc,yacc,zacc,xgyro,ygyro,zgyro,xmag,ymag,zmag": (1e6, 1, 1, 1e4),
    "timestamp,accel[0],accel[1],accel[2],gyro[0],gyro[1],gyro[2],mag[0],mag[1],mag[2]": (
        1e6,
        1,
        1,
        1,
    ),
    "Time (s),Accelerometer (g),,,Gyroscope (°/s),,,Magnetometer (µT),,\n,X,Y,Z,X,Y,Z,X,Y,Z": (
        *(1, 1 / 9.80665, 180 / np.pi, 1e6),
    ),
    "Zeit,c1,c2,c3,c4,c5,c6,c7,c8,c9": (1, 1, 180 / np.pi, 1e9),
    "": (1e3, 1, 1, 1e6),
}


@pytest.mark.parametrize("header", IMUS)
def test_an_imu_is_found_by_names_units_or_values(tmp_path, header):
    columns = [
        scale * each for scale, each in zip(IMUS[header], (TIMES, ACCEL, RATE, FIELD), strict=True)
    ]
    kinds, _, text = as_proposed(save(tmp_path / "a.csv", header, *columns))
    assert list(kinds) == ["Gravity", "Gyro", "Compass"]
    assert_allclose(kinds["Gravity"], ACCEL)
    assert_allclose(kinds["Compass"], FIELD)
    for line in text.splitlines():
        if line.split(":")[0].strip() in ("kind", "unit", "time_unit", "time_column", "sigma"):
            assert "# guess: " in line


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("q0,q1,q2,q3", np.roll(QUATERNION, 1, 1)),
        ("q1,q2,q3,q4", np.roll(TURNS.inv().as_quat(), 1, 1)),
        ("Quat.W,Quat.X,Quat.Y,Quat.Z", np.roll(QUATERNION, 1, 1)),
        ("Roll,Pitch,Yaw", TURNS.as_euler("ZYX", degrees=True)[:, ::-1]),
        ("phi,theta,psi", TURNS.as_euler("ZYX")[:, ::-1]),
    ],
)
def test_the_gyro_shows_an_attitudes_convention(tmp_path, names, values):
    columns = (1.7e9 + TIMES) * 1e3, np.degrees(RATE), values
    kinds, _, _ = as_proposed(save(tmp_path / "a.csv", f"t,wx,wy,wz,{names}", *columns))
    assert angle_to_truth(kinds["AttitudeSensor"]) < 1e-9


def test_raw_counts_get_their_factor(tmp_path):
    header = "time,gyro_x,gyro_y,gyro_z,st_qx,st_qy,st_qz,st_qw"
    path = save(tmp_path / "a.csv", header, TIMES, np.rint(RATE * 6550), QUATERNION)
    factor = yaml.safe_load(propose_settings([path]))["sensors"]["gyro"]["unit"].split()[0]
    assert float(factor) == pytest.approx(1 / 6550, rel=0.01)


def test_an_imus_own_solution_is_the_truth_and_no_sensor(tmp_path):
    header = "time,gx,gy,gz,ax,ay,az,qx,qy,qz,qw,temp"
    path = save(tmp_path / "a.csv", header, TIMES, RATE, ACCEL, QUATERNION, TIMES)
    kinds, recording, text = as_proposed(path)
    assert (list(kinds), recording.truth.align) == (["Gyro", "Gravity"], "heading")
    assert angle_to_truth(recording.truth.attitude) < 1e-9
    assert "not used: temp" in text


def test_files_with_bare_axes_go_by_their_own_names(tmp_path):
    (folder := tmp_path / "run").mkdir()
    for name, values in (("Gyroscope", RATE), ("Accelerometer", ACCEL)):
        save(folder / f"{name}.csv", "time,z,y,x", TIMES, values[:, ::-1])
    save(folder / "Battery.csv", "time,volts", TIMES, TIMES)
    assert_allclose(as_proposed(folder)[0]["Gravity"], ACCEL)


def test_what_cannot_be_guessed_is_asked_for_in_a_draft(tmp_path):
    path = save(tmp_path / "a.csv", "time,gx,gy,gz,Bx,By,Bz", TIMES, RATE, FIELD)
    with pytest.raises(InputError, match=r"(?s)complete these.*\[Bx, By, Bz\].*reference: \?"):
        propose_settings([path])
    assert "reference: [0, 0, 1]" in propose_settings([path], needs_attitude=False)


def test_suchai3s_gyro_is_found_under_its_wrong_name(public, tmp_path):
    (file := tmp_path / "a.yaml").write_text(
        propose_settings([public("suchai3/S3-gyros-13112023.xlsx")])
    )
    settings = load_settings(with_tle_found(Document.load(file), public("suchai3")).data)
    gyro, mag = settings.sensors.values()
    assert (gyro.columns[0], gyro.unit, mag.unit, mag.reference) == (
        "acc_x",
        "deg/s",
        "mG",
        "field",
    )


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_with_no_gyro_the_model_is_as_lively_as_the_motion(tmp_path, noise):
    measured = TURNS * Rotation.from_rotvec(np.random.default_rng(1).normal(0, noise, (600, 3)))
    path = save(tmp_path / "log.csv", "time,qx,qy,qz,qw", TIMES, measured.as_quat())
    proposed = yaml.safe_load(propose_settings([path]))
    sigma = proposed["filters"]["irp"]["acceleration_sigma"]
    assert sigma == pytest.approx(
        np.linalg.norm(np.diff(RATE[::25], axis=0) / 0.5, axis=1).mean(), rel=0.6
    )
    assert angle_to_truth(estimate_log(path, proposed).attitude) < 0.01


def test_noise_is_not_taken_for_motion(tmp_path):
    still = Rotation.from_rotvec(np.random.default_rng(1).normal(0, 0.01, (600, 3)))
    path = save(tmp_path / "log.csv", "time,qx,qy,qz,qw", TIMES, still.as_quat())
    assert "acceleration_sigma" not in propose_settings([path])


def test_a_folder_of_passes_has_one_gyro_and_its_elements_are_no_log(public):
    sensors = yaml.safe_load(text := propose_settings([public("suchai3")]))["sensors"]
    assert [sensor["kind"] for sensor in sensors.values()] == ["gyro", "vector"]
    assert "coarse_sun, columns: [sun2, sun3, sun4]" in text


def test_photodiodes_on_opposite_faces_are_no_vector(tmp_path):
    header = "time,gx,gy,gz,qx,qy,qz,qw,PD +X,PD +Y,PD +Z,PD -X,PD -Y,PD -Z"
    cells = np.maximum(np.c_[ACCEL, -ACCEL], 0)
    text = propose_settings([save(tmp_path / "a.csv", header, TIMES, RATE, QUATERNION, cells)])
    assert 'kind: coarse_sun, columns: ["PD +X", "PD +Y", "PD +Z", "PD -X"' in text
    assert "kind: vector" not in text


def test_a_satellite_without_elements_is_asked_for_them(tmp_path):
    path = save(tmp_path / "a.csv", "time,gx,gy,gz,Bx,By,Bz", TIMES, RATE, FIELD)
    with pytest.raises(InputError, match=r"(?s)its TLE beside the log.*noise_density: 0.0001[345]"):
        propose_settings([path])


def test_estimate_log_takes_a_shipped_name():
    log = {"time": TIMES, "gyro": RATE, "accel": ACCEL, "mag": FIELD}
    angles = Rotation.from_quat(estimate_log(log, "ground_imu").attitude[-1]).inv() * TURNS[-1]
    assert angles.magnitude() < 0.02


@pytest.mark.parametrize(
    ("reading", "field", "unit"),
    [
        ([0.3, -0.5, 0.2], FIELD[0], "deg/s"),  # at rest, with a usual bias in either unit
        ([0.005, -0.009, 0.003], FIELD[0], "rad/s"),
        ([0, 0, 0.5], Rotation.from_euler("z", -0.5 * TIMES[:, None]).apply(FIELD[0]), "rad/s"),
    ],
)
def test_a_gyro_at_rest_gets_the_unit_in_which_its_bias_is_plausible(
    tmp_path, reading, field, unit
):
    noise = np.random.default_rng(1).normal(0, 1e-3, (3, len(TIMES), 3))
    columns = reading + noise[0], [0, 0, 1] + noise[1], 1e6 * field + noise[2]
    path = save(tmp_path / "desk.csv", "time,gx,gy,gz,ax,ay,az,mx,my,mz", TIMES, *columns)
    assert yaml.safe_load(propose_settings([path]))["sensors"]["gyro"]["unit"] == unit
