"""The counts by which `attitude.h` sizes the flight code's memory.

They follow what `memory.h` takes, so that an export needs no compiler. A test compares them with
the C core's own.
"""

from collections import Counter
from typing import NamedTuple

from attitude_estimation.compiled.layout import Struct

_GUESSES = 8  # AE_GUESSES
_BLOCKS = ("bias", "scale", "misalignment", "time_offset", "albedo")
# The sizes of the blocks that the second filter adds, by kind of sensor.
_USUAL = {
    "AE_GYRO": {"scale": 3, "misalignment": 6},
    "AE_VECTOR": {"bias": 3, "scale": 3, "misalignment": 6},
    "AE_ATTITUDE": {"misalignment": 3},
}


class _SensorLayout(NamedTuple):
    kind: str
    width: int
    blocks: dict[str, int]  # the size of each error block
    is_imperfect: bool


def memory_counts(model: Struct) -> dict[str, int]:
    sensors = model["sensors"]
    filters = [[_layout(sensor, {}) for sensor in sensors]]
    if model["learn_errors"] and _hypothesis_count(model) and any(usual := _usual_blocks(sensors)):
        filters.append([_layout(*each) for each in zip(sensors, usual, strict=True)])
    totals = Counter({"work_reals": _error_reals(model["motion"], filters[0])})
    for layouts in filters:
        totals.update(_filter_reals(model, layouts))
    references = sum(s["kind"] == "AE_VECTOR" and "reference" not in s for s in sensors)
    return {
        "states": max(_state_counts(model, filters[-1])),
        "sample_reals": sum(s["width"] for s in sensors) + 3 * references + model["input_count"],
        **{name: totals[name] for name in ("state_reals", "work_reals", "heard_reals")},
        "filters": len(filters),
    }


def _layout(sensor: Struct, added: dict[str, int]) -> _SensorLayout:
    blocks = {name: sensor[name] for name in _BLOCKS if name in sensor}
    for number, coupling in enumerate(sensor.get("couplings", ())):
        blocks |= {f"coupling {number}": coupling["unknown"]} if coupling["unknown"] else {}
    kind, sizes = sensor["kind"], {name: block["size"] for name, block in blocks.items()} | added
    if kind == "AE_GYRO":
        is_imperfect = len(sizes) > 1 or blocks["bias"]["considered"]
    else:
        is_imperfect = bool(sizes) or kind == "AE_COARSE_SUN"
    return _SensorLayout(kind, sensor["width"], sizes, is_imperfect)


def _usual_blocks(sensors: list[Struct]) -> list[dict[str, int]]:
    """The most that the second filter may add. The first attitude sensor defines the body."""
    defining = next((sensor for sensor in sensors if sensor["kind"] == "AE_ATTITUDE"), None)
    return [
        {
            name: size
            for name, size in _USUAL.get(sensor["kind"], {}).items()
            if sensor is not defining and not (name in sensor and sensor[name]["variance"].any())
        }
        for sensor in sensors
    ]


def _carried_blocks(dynamics: Struct, layouts: list[_SensorLayout]) -> list[int]:
    return [
        size
        for layout in layouts
        for name, size in layout.blocks.items()
        if dynamics["with_bias"] or (layout.kind, name) != ("AE_GYRO", "bias")
    ]


def _state_counts(model: Struct, layouts: list[_SensorLayout]) -> tuple[int, int]:
    """Of the filter, and of its fallback without a gyro (0 if it has none)."""

    def count(dynamics: Struct, sensors: list[_SensorLayout]) -> int:
        own = dynamics["states"]["size"] if "states" in dynamics else 0
        return 3 + own + sum(_carried_blocks(dynamics, sensors))

    others = [layout for layout in layouts if layout.kind != "AE_GYRO"]
    fallback = count(model["fallback"], others) if "fallback" in model else 0
    return count(model["motion"], layouts), fallback


def _error_reals(dynamics: Struct, layouts: list[_SensorLayout]) -> int:
    """Of the errors' values and covariances, which are reported if any sensor is imperfect."""
    if not any(layout.is_imperfect for layout in layouts):
        return 0
    return sum(size * (1 + size) for size in _carried_blocks(dynamics, layouts))


def _is_on_ground(model: Struct) -> bool:
    return any("ground" in sensor for sensor in model["sensors"])


def _hypothesis_count(model: Struct) -> int:
    """How many the monitor weighs: one for each sensor that it can do without, and three more."""
    kinds = [sensor["kind"] for sensor in model["sensors"]]
    others = [sensor for sensor in model["sensors"] if sensor["kind"] != "AE_GYRO"]
    is_on = model["outvote"] and model["recovery"] and model["gate"]
    is_gyro_driven = model["motion"]["kind"] == "AE_GYRO_DRIVEN"
    if not (is_on and is_gyro_driven and others) or _is_on_ground(model):
        return 0
    gyros, (first, *more) = kinds.count("AE_GYRO"), others
    rows = {"AE_VECTOR": 2, "AE_ATTITUDE": 3}.get(first["kind"], first["width"])
    return 3 + (gyros if gyros > 1 else 0) + (len(others) if more or rows != 3 else 0)


def _filter_reals(model: Struct, layouts: list[_SensorLayout]) -> dict[str, int]:
    counts, slots = _state_counts(model, layouts), _hypothesis_count(model)
    belief, fallback = (n and 1 + n + n * n for n in counts)
    searches = model["recovery"] and not _is_on_ground(model)
    beliefs = 1 + 2 * bool(slots) + max(slots, _GUESSES * searches)
    errors = _error_reals(model["motion"], layouts) if _is_on_ground(model) else 0
    cells = sum(s.width * (s.width + 2) for s in layouts if s.kind == "AE_COARSE_SUN")
    return {
        "state_reals": beliefs * belief + fallback + 6 * slots * len(layouts) + errors,
        "work_reals": 6 * sum(counts) + 2 * belief + fallback + max(belief, fallback) + cells,
        "heard_reals": _interval_reals(model, layouts) if slots else 0,
    }


def _interval_reals(model: Struct, layouts: list[_SensorLayout]) -> int:
    """Of one stamp in the monitor's history, as `transfer` packs it."""
    kinds = Counter(layout.kind for layout in layouts)
    gyros, vectors = kinds["AE_GYRO"], kinds["AE_VECTOR"]
    covariances = len(layouts) - kinds["AE_COARSE_SUN"]
    # The first gyro drives the filter and is no observation.
    count = sum(layout.width for layout in layouts) + 3 * vectors + 6 * covariances - 9
    count += 18 * gyros
    if any(layout.is_imperfect for layout in layouts):
        count += 12 * gyros + 7 * vectors
    if any(sensor.get("couplings") for sensor in model["sensors"]):
        count += 2 * model["input_count"]
    return count
