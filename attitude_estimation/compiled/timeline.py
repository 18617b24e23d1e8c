"""The C core behind the methods of `estimator.timeline.Timeline`, which says what they do."""

import copy
import functools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from attitude_estimation.compiled.layout import enums, packed
from attitude_estimation.compiled.model import CORE, input_places, model_of
from attitude_estimation.core.knowledge import inputs_of
from attitude_estimation.environment import surroundings
from attitude_estimation.environment.time import unix_time_from
from attitude_estimation.estimate import ErrorEstimate, Estimate, Residual
from attitude_estimation.estimator import faults
from attitude_estimation.estimator.conditioning import AWAITS_INPUT
from attitude_estimation.estimator.intake.clocks import Rhythm
from attitude_estimation.estimator.learning.undeclared import LEARNT, UNCURED
from attitude_estimation.estimator.learning.usual_errors import USUAL, advice_of
from attitude_estimation.estimator.pipeline import Pipeline
from attitude_estimation.kernels.arrays import Array, Mask, PerRun
from attitude_estimation.measurements import Attitude, Input, input_width
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.settings import EstimatorSettings

IGNORED = -1  # the code of a source that the filter does not use
_FEW_CHECKPOINTS, _MANY_CHECKPOINTS = 4, 36  # few where samples are seldom late, or runs many
_OF_FILTER = ("UNDECIDED", "WITHOUT_GYRO", "RECOVERED")
_OF_SENSOR = ("SILENT", "STUCK", "NOISY", "DISAGREES", "SATURATED", "BIAS_MOVES", "DISTURBED")
_USUAL_KEYS = ("bias_sigma", "scale_sigma", "misalignment_sigma")  # by the bit of the block


def warning_bits(pipeline: Pipeline) -> list[dict[int, str]]:
    """The sentence of each bit: for the filter, then for each sensor. Advice is left off."""
    bits = enums()
    found = [{bits[f"AE_{kind}"]: getattr(faults, kind) for kind in _OF_FILTER}]
    for name, sensor in pipeline.filter.sensors.items():
        texts = {bits[f"AE_{kind}"]: getattr(faults, kind).format(name) for kind in _OF_SENSOR}
        texts[bits["AE_LEARNT"]] = LEARNT.format(name, "")
        texts[bits["AE_UNCURED"]] = UNCURED.format(name, "")
        for place, each in enumerate(sensor.coupled_inputs):
            texts[bits["AE_AWAITS_INPUT"] << place] = AWAITS_INPUT.format(name, each)
        found.append(texts)
    return found


class CompiledTimeline:
    def __init__(
        self,
        pipeline: Pipeline,
        settings: EstimatorSettings,
        window_ns: int,
        *,
        in_order: bool,
        keeps_states: bool = False,
    ) -> None:
        method: Any = pipeline.filter
        self._again = functools.partial(
            type(self), pipeline, settings, window_ns, in_order=in_order, keeps_states=keeps_states
        )
        self._filter, self._texts = method, warning_bits(pipeline)
        kept: list[Array] = []
        models = packed("ae_model", model_of(pipeline, settings, window_ns), kept)
        self.sources = sources_of(pipeline, settings)
        self.error_sizes = error_sizes_of(method)
        self.core = core = CORE.Batch(
            (np.broadcast_to(models, method.runs), kept),
            self.sources,
            tuple(method.sensors),
            self.error_sizes,
            (Estimate, Residual, ErrorEstimate),
            _FEW_CHECKPOINTS if in_order or method.runs else _MANY_CHECKPOINTS,
            keeps_states,
            (
                functools.partial(_table, method),
                surroundings.NODE_NS,
                surroundings.NODES_PER_BLOCK,
                unix_time_from(settings.epoch),
                settings.epoch,
            ),
        )
        # Weakly, or the core's memory, which Python cannot see, would wait for its collector.
        core.describe = functools.partial(CompiledTimeline.warnings, weakref.proxy(self))
        self.file_plain, self.place, self.replay = core.file_plain, core.place, core.replay
        self.advance, self.take_back, self.clear = core.advance, core.take_back, core.clear
        self.estimate_at = core.estimate_at

    def __deepcopy__(self, memo: dict[int, Any]) -> "CompiledTimeline":
        memo[id(self)] = twin = self._again()
        twin.continue_from(self)
        twin.on_final = copy.deepcopy(self.on_final, memo)
        return twin

    def continue_from(self, other: "CompiledTimeline") -> None:
        self.core.copy_from(other.core)
        self.on_final = other.on_final

    @property
    def newest_ns(self) -> int | None:
        return self.core.newest_ns

    @property
    def earliest_ns(self) -> int:
        return self.core.earliest_ns

    @earliest_ns.setter
    def earliest_ns(self, stamp_ns: int) -> None:
        self.core.earliest_ns = stamp_ns

    @property
    def on_final(self) -> Callable[[Estimate], None] | None:
        return self.core.on_final

    @on_final.setter
    def on_final(self, call: Callable[[Estimate], None] | None) -> None:
        self.core.on_final = call

    @property
    def estimate(self) -> Estimate | None:
        return self.core.estimate

    @property
    def recoveries(self) -> PerRun:
        return self.core.tallies()[..., 0, 3].astype(int)[()]

    @property
    def with_length(self) -> list[str]:
        lengths = self.core.lengths
        return [name for place, name in enumerate(self._filter.sensors) if lengths >> place & 1]

    def tallies(self) -> dict[str, tuple[PerRun, PerRun, PerRun]]:
        counts = self.core.tallies()[..., :3].astype(int)
        return {
            name: tuple(counts[..., place, :].T) for place, name in enumerate(self._filter.sensors)
        }

    def rhythms(self) -> dict[str, Rhythm]:
        return {n: Rhythm(*self.core.rhythm(s)) for s, n in enumerate(self._filter.sensors)}

    def file(self, sample: Any) -> bool:
        filed = self.core.file(sample)
        if filed is None:
            self.check_reference(sample)
            arrays = (
                part if part is None else np.ascontiguousarray(part, float) for part in sample[2:]
            )
            filed = self.core.file(type(sample)(sample.stamp_ns, str(sample.source), *arrays))
        return filed

    def residual_rows(self, name: str) -> int:
        sensor = self._filter.sensors[name]
        return sensor.width if isinstance(sensor, CoarseSun) else 3

    def check_reference(self, sample: Any) -> None:
        sensor = self._filter.sensors.get(sample.source)
        if getattr(sensor, "reference", "") is None:
            sensor.reference_of(sample, None)

    def usual_keys(self, run: Any = ()) -> dict[str, dict[str, float]]:
        """Those that the second filter adds, by sensor."""
        added = zip(self._filter.sensors.items(), self.core.tallies()[run][:, 4:], strict=True)
        return {
            name: {
                key: float(f"{bias_sigma:.1g}") if key == "bias_sigma" else USUAL[type(sensor)][key]
                for bit, key in enumerate(_USUAL_KEYS)
                if int(blocks) >> bit & 1
            }
            for (name, sensor), (blocks, bias_sigma) in added
            if blocks
        }

    def warnings(self, bits: Array) -> dict[str, Mask]:
        """From the bits of the filter and of each sensor, by run or by row."""
        bits, found = bits.astype(int), {}
        advised = enums()["AE_LEARNT"] | enums()["AE_UNCURED"]
        anywhere = np.bitwise_or.reduce(bits.reshape(-1, len(self._texts))).tolist()
        for place, name in enumerate(("", *self._filter.sensors)):
            for bit, text in self._texts[place].items() if anywhere[place] else ():
                if anywhere[place] & bit:
                    holds = bits[..., place] & bit > 0
                    if place and bit & advised:
                        run = holds.argmax() if self._filter.runs else ()
                        text += advice_of(self.usual_keys(run)[name])
                    found[text] = holds
        return found


def error_sizes_of(method: Any) -> dict[str, int]:
    """The size of each block of `Estimate.errors`, in the C core's order."""
    blocks = method.motion.blocks if method.motion.imperfect else {}
    return {name: len(block.labels) for name, block in blocks.items() if "." in name}


def sources_of(pipeline: Pipeline, settings: EstimatorSettings) -> dict[str, tuple[type, int, int]]:
    """Each one's kind of sample, its code in the C core, and its width."""
    used, places = list(pipeline.filter.sensors), input_places(pipeline.inputs)
    sources: dict[str, tuple[type, int, int]] = {
        name: (Input, -2 - places[name] if name in pipeline.inputs else IGNORED, input_width(name))
        for name in inputs_of(settings.sensors)
    }
    for name, sensor in settings.sensors.items():
        width = 4 if sensor.sample_type is Attitude else sensor.width
        sources[name] = sensor.sample_type, used.index(name) if name in used else IGNORED, width
    return sources


def _table(method: Any, block: int) -> Array:
    table = method.surroundings.table(block)
    return np.broadcast_to(table, (*(method.runs or (1,)), *table.shape[-2:]))
