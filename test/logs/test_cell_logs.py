"""Tables with photodiodes, and with the inputs that a sensor is coupled to."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from table_support import CLEAN

from attitude_estimation import InputError
from attitude_estimation.logs.native import write_log
from attitude_estimation.sensors.coarse_sun import CoarseSun

ORBIT = {"orbit": {"altitude": 500e3}}
WARM = {"coupling_sigma": {"temperature": 1e-5}}


def cells(count, **keys):
    return {"sun": {"kind": "coarse_sun", "normals": [[1, 0, 0]] * count, "sigma": 0.01, **keys}}


@pytest.mark.parametrize("count", [1, 3, 4, 6])
def test_any_number_of_cells_is_read_and_written(read, tmp_path, count):
    names = [f"sun_{n + 1}" for n in range(count)]
    text = f"time,{','.join(names)}\n0{',0.5' * count}\n1{',0.25' * count}\n"
    recording = read(text, sensors=cells(count), settings=ORBIT)
    assert_array_equal(recording.streams["sun"].values, [[0.5] * count, [0.25] * count])
    sensor = CoarseSun(normals=np.ones((count, 3)), sigma=np.ones(1))
    write_log(tmp_path / "again.csv", recording, {"sun": sensor})
    assert (tmp_path / "again.csv").read_text() == text


def test_a_row_keeps_the_cells_that_it_has(read):
    first = "time,A [mA],B [mA]\n0,1,\n1,,\n2,NaN,2 mA\n3,NaN,NaN\n"
    recording = read(
        first, "time,a,b\n0,1,\n", sensors=cells(2, columns=["a", "b"]), settings=ORBIT
    )
    assert_array_equal(recording.streams["sun"].values, [[1, np.nan], [np.nan, 2]])
    assert recording.dropped == {"sun: not a finite number": 1, "sun: repeated": 1}


@pytest.mark.parametrize("text", ["time,Temperature (deg)\n0.2,21.5", "t;temperature\n0,2;21,5 °C"])
def test_a_scalar_input_comes_from_any_log_in_its_own_unit(read, text):
    stream = read(CLEAN, text, **WARM).streams["temperature"]
    assert (stream.stamps_ns.tolist(), stream.values.tolist()) == ([200_000_000], [[21.5]])


@pytest.mark.parametrize(
    ("logs", "keys", "complaint"),
    [
        ([], WARM, r"gyro\.coupling_sigma\.temperature: .* give one with temperature"),
        (["time,temperature\n0,\n1,"], WARM, r"gyro\.coupling_sigma\.temperature: no log has"),
        ([], {"coupling": {"dipole": np.eye(3).tolist()}}, r"gyro\.coupling\.dipole: .*dipole_x"),
        (["time,temperature\n0,1 K\n1,900 mK"], WARM, "b.csv:3: .* in one unit"),
    ],
)
def test_a_coupling_without_a_usable_input_is_refused(read, logs, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        read(CLEAN, *logs, **keys)
