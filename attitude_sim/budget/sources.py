"""The sensors' true errors, and how a filter treats each."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from attitude_estimation.core.motion.base import Motion
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.measurements import DIPOLE
from attitude_estimation.schema import ByKind
from attitude_estimation.schema.document import DEGREES, plain
from attitude_estimation.sensors import SENSOR_KINDS
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import (
    ALBEDO,
    BIAS,
    COUPLING,
    MISALIGNMENT,
    SCALE,
    coupling_to,
    error_name,
)
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_sim.scenario.file import Scenario
from attitude_sim.world.sensors.base import SensorModel
from attitude_sim.world.sensors.gyro import GyroModel
from attitude_sim.world.sensors.three_axis import ThreeAxisModel

NOISE, MODEL = "noise", "model"  # of a sensor, beside its error blocks
START, DYNAMICS = "start", "dynamics"  # of no sensor

Treatment = Literal["noise", "estimated", "considered", "ignored"]

_COILS = coupling_to(DIPOLE)
_TOKEN_SIGMA = 1e-30  # makes a block exist, so that a fixed error has a Jacobian


class Source(NamedTuple):
    name: str  # such as `mag.noise` or `mag.bias`
    treatment: Treatment
    keys: list[str]  # of the scenario, that give its size


def fixed_errors(scenario: Scenario, name: str) -> dict[str, Array]:
    """By block, a sensor's errors that have a fixed value, which no filter is told."""
    model = scenario.sensors[name]
    errors = model.as_estimated(model.with_fixed_couplings({}))
    if scenario.coils and _COILS in errors:
        errors[_COILS] = errors[_COILS] * scenario.coils.share_at_sample
    return errors | ({BIAS: model.given("bias")} if _has_hidden_bias(model) else {})


def _has_hidden_bias(model: SensorModel) -> bool:
    return isinstance(model, ThreeAxisModel) and bool(np.any(model.given("bias")))


def true_sensor(scenario: Scenario, name: str) -> Sensor:
    """As a filter would describe it if `estimator` changed nothing, and with all its errors."""
    model = scenario.sensors[name]
    told = scenario.known_of(name) | {"mounting": model.mounting, "consider": None}
    known: dict[str, Any] = {key: value for key, value in told.items() if value is not None}
    if isinstance(model, GyroModel):
        known.setdefault("bias_sigma", 0)  # a filter assumes one by default
    for block in fixed_errors(scenario, name):
        sigmas, key = known, f"{block}_sigma"
        if block == _COILS:
            sigmas, key = dict(known.get("coupling_sigma", {})), DIPOLE
            known["coupling_sigma"] = sigmas
        if not np.any(sigmas.get(key, 0)):
            sigmas[key] = _TOKEN_SIGMA
    if issubclass(SENSOR_KINDS[known["kind"]], CoarseSun):
        known["albedo_sigma"] = 0  # the simulator's own clouds take the place of that model
    return ByKind(SENSOR_KINDS)(plain(known))


def source_of(sensor_name: str, true: Sensor, block: str) -> str:
    """A fixed rotation also changes the scale, to second order, and that counts as misalignment."""
    from_rotation = block == SCALE and np.max(true.given("scale_sigma")) == _TOKEN_SIGMA
    return error_name(sensor_name, MISALIGNMENT if from_rotation else block)


def unmodelled(sensor_name: str, true: Sensor) -> str:
    """The source of the residual that remains when a sensor has no noise and no errors."""
    return error_name(sensor_name, ALBEDO if isinstance(true, CoarseSun) else MODEL)


def sources_of(scenario: Scenario, believed: Motion, true: Motion) -> list[Source]:
    def of_sensor(name: str, sensor: Sensor) -> Iterator[Source]:
        written = scenario.document.data["sensors"][name]
        blocks = [source_of(name, sensor, block) for block in true.error_slices[name]]
        for source in dict.fromkeys([error_name(name, NOISE), *blocks, unmodelled(name, sensor)]):
            kind = source.partition(".")[2]
            treatment: Treatment = "estimated" if source in believed.slices else "ignored"
            if source in believed.considered_errors:
                treatment = "considered"
            keys = [f"sensors.{name}.{key}" for key in _keys_of(kind, written)]
            yield Source(source, "noise" if kind == NOISE else treatment, keys)

    return [
        *(each for name, sensor in true.sensors.items() for each in of_sensor(name, sensor)),
        Source(START, "estimated", []),
        Source(DYNAMICS, "noise", []),
    ]


def _keys_of(kind: str, written: Mapping[str, Any]) -> list[str]:
    if kind.startswith(COUPLING):
        coupled_to = kind.partition(".")[2]
        is_given = coupled_to in written.get("coupling_sigma", ())
        return [f"coupling_sigma.{coupled_to}"] if is_given else []
    names = [kind, f"{kind}_sigma", f"{kind}_walk"]
    if kind == NOISE:
        names = ["sigma", "noise_density", "resolution"]
    return [key for key in written if key.removesuffix(DEGREES) in names]


class _ZeroNoise:
    """Replaces a `NoiseStreams`."""

    def draw(self, purpose: str, law: str = "gaussian", width: int = 3) -> Array:
        return np.zeros(width)


class ErrorFreeModel:
    """A sensor's model without its noise, its rounding and the errors that have a block."""

    def __init__(self, model: SensorModel) -> None:
        changes: dict[str, Any] = {"misalignment": None}
        if _has_hidden_bias(model):
            changes["bias"] = np.zeros(3)
        changes |= {
            key: None for key in ("resolution", "torquers_at") if model.given(key) is not None
        }
        self._model = dataclasses.replace(model, **changes)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def noise_sigma(self, period: float) -> Array:
        return 0 * self._model.noise_sigma(period)

    def error_sigmas(self) -> dict[str, Array]:
        sigmas = self._model.error_sigmas().items()
        return {block: 0 * sigma for block, sigma in sigmas if block.startswith(COUPLING)}

    def next_bias(self, last: Array | None, period: float, noise: Any) -> Array:
        zero: Any = _ZeroNoise()
        return self._model.next_bias(last, period, zero)
