"""What `example.c` gives the estimator: the readings of a body at rest, with no rotation."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from attitude_estimation.compiled.layout import Struct
from attitude_estimation.kernels.arrays import EYE, ZERO, Array
from attitude_estimation.offline.export_c.c_text import braced
from attitude_estimation.offline.export_c.design import Design
from attitude_estimation.offline.export_c.settings_header import identifier

# Over the south pole, the orbit frame is the reference frame.
_PLACE: dict[str, list[float]] = {
    "position": [0, 0, -7e6],
    "velocity": [7500, 0, 0],
    "sun": [0.6, 0.8, 0],
    "field": [2e-5, 0, 3e-5],
}
_REFERENCES = {"AE_FIELD": _PLACE["field"], "AE_SUN": _PLACE["sun"], "AE_NADIR": [0, 0, 1]}


def example_values(design: Design) -> dict[str, Any]:
    calls = [
        f"ae_input(&estimator, {identifier('INPUT', name)}, now_ns, "
        f"{_array([0] * design.sources[name][2])})"
        for name in design.inputs
    ]
    for (name, number), sensor in zip(design.sensors.items(), design.model["sensors"], strict=True):
        value, reference = _reading(sensor, number)
        calls.append(
            f"ae_add(&estimator, {identifier('SENSOR', name)}, now_ns, {_array(value)},"
            + (" NULL)" if reference is None else f"\n{'':15}{_array(reference)})")
        )
    place = {name: braced([_numbers(vector)]) for name, vector in _PLACE.items()}
    return {"calls": calls, "has_orbit": design.model["has_orbit"], **place}


def _numbers(values: Iterable[float]) -> str:
    return braced(f"{value + 0:.4g}" for value in values)


def _array(values: Iterable[float]) -> str:
    return f"(const ae_real[]){_numbers(values)}"


def _reading(sensor: Struct, number: int) -> tuple[Any, Array | None]:
    """A value, and its reference if it must bring one."""
    if sensor["kind"] == "AE_ATTITUDE":
        return sensor["mounting"], None
    if sensor["kind"] == "AE_COARSE_SUN":
        lit = ((cell, max(cell["normal"] @ _PLACE["sun"], 0)) for cell in sensor["cells"])
        return [cell["dark"] + cell["full_sun"] * cosine for cell, cosine in lit], None
    given = None
    if sensor["kind"] == "AE_GYRO":
        seen = ZERO
    elif "reference" in sensor:
        seen = sensor.get("constant_reference", _REFERENCES.get(sensor["reference"]))
    else:
        seen = given = EYE[number % 3]
    return np.linalg.solve(sensor["offset_to_body"], seen) + sensor["known_bias"], given
