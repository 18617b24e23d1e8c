"""Small tables for the tests of the readers."""

import io

import numpy as np
import pytest

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.environment.time import NS
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.schema import Section

GYRO = {"kind": "gyro", "noise_density": 1e-4}
MAG = {"kind": "vector", "sigma": 1e-9, "reference": [1, 0, 0]}
STAR = {"kind": "attitude", "sigma": 1e-4}

HEAD = "time,gyro_x,gyro_y,gyro_z"
ROWS = ["0,0.5,-1.25,3", "0.5,0.25,-1.5,2e-3", "1,-0.125,1234.5,0"]
CLEAN = "\n".join([HEAD, *ROWS, ""])
RATES = np.array([[0.5, -1.25, 3], [0.25, -1.5, 2e-3], [-0.125, 1234.5, 0]])
MARCH_2 = 1_772_438_400 * NS  # 2026-03-02T08:00:00Z


def knowing(sensors, **settings):
    return Section(Knowledge)({"sensors": sensors, **settings})


@pytest.fixture
def read(tmp_path):
    """Reads texts or bytes, saved as a.csv, b.csv and so on."""

    def read(*contents, sensors=None, suffix=".csv", settings=None, **gyro_keys):
        paths = [tmp_path / f"{letter}{suffix}" for letter in "abc"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        sensors = sensors or {"gyro": GYRO | gyro_keys}
        return read_recording(paths, knowing(sensors, **settings or {}))

    return read


def timed(*times, head="time"):
    return f"{head},gyro_x,gyro_y,gyro_z\n" + "".join(f"{time},1,2,3\n" for time in times)


def as_workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()
