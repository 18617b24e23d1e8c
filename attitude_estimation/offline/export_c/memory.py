"""About how much RAM an `ae_estimator` takes, with no compiler at hand.

It follows AE_MEMORY of `attitude.h`. The structs' sizes are those of a 32-bit processor, rounded.
"""

import dataclasses
from collections.abc import Mapping

from attitude_estimation.estimator.monitoring.monitor import SEGMENT_STAMPS
from attitude_estimation.offline.export_c.design import Design


def bytes_needed(sizes: Mapping[str, int], stamps: int, real: int) -> int:
    """`real` is the size of a number: 4 or 8."""
    sensors, filters = sizes["AE_SENSORS"], sizes["AE_FILTERS"]
    channels = sensors * (400 + 65 * real) + sizes["AE_AXES"] * (8 + 35 * real)
    channels += sizes["AE_GYROS"] * (330 + 200 * real)
    state = filters * (450 + 50 * real + channels) + sizes["AE_STATE_REALS"] * real
    work = filters * (250 + 200 * real + sensors * (130 + (85 + sizes["AE_WIDTH"]) * real))
    work += sizes["AE_WORK_REALS"] * real
    if sizes.get("AE_HAS_GROUND"):
        state, work = state + 100 + (275 + 9 * sensors) * real, work + 50 * real
    queue = stamps * (26 + sizes["AE_SAMPLE_REALS"] * real)
    heard = sizes["AE_HEARD_REALS"] * real
    history = bool(heard) * (2 * SEGMENT_STAMPS + stamps + 1) * (20 * filters + heard)
    return 2 * state + work + queue + history


def _kilobytes(design: Design, real: int) -> str:
    return f"{bytes_needed(design.sizes | design.features, design.stamps, real) / 1000:,.0f} kB"


def memory_text(design: Design) -> str:
    text = f"about {_kilobytes(design, 4)} in float and {_kilobytes(design, 8)} in double"
    settings, savings = design.settings, []
    if design.features["AE_LEARNS"]:
        leaner = Design(dataclasses.replace(settings, learn_errors=False), design.recording)
        savings.append(f"`learn_errors: false` cuts it to {_kilobytes(leaner, 4)}")
    if design.sizes["AE_HEARD_REALS"]:
        leaner = Design(dataclasses.replace(settings, outvote=False), design.recording)
        savings.append(f"`outvote: false` cuts it to {_kilobytes(leaner, 4)}")
    return text + (f"; in float, {', and '.join(savings)}" if savings else "")
