"""A rate gyro with white noise and a bias that walks."""

from dataclasses import dataclass
from typing import Any

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import Numbers, setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_sim.world.randomness import NoiseStreams
from attitude_sim.world.sensors.base import Digitised, Scene
from attitude_sim.world.sensors.three_axis import ThreeAxisModel, distorted


@dataclass(frozen=True, kw_only=True)
class GyroModel(Digitised, ThreeAxisModel):
    """The body's rate in the sensor's axes."""

    noise_density: Array = setting(NOISE_LEVEL, "the angle random walk", unit="rad/√s")
    bias_walk: Array = setting(NOISE_LEVEL, "the bias's random walk", unit="rad/s/√s", default=0)
    bias: Array = setting(
        Numbers((3,)), "a fixed bias, unknown to the filters", unit="rad/s", default=[0, 0, 0]
    )
    bias_sigma: Array | None = setting(
        NOISE_LEVEL, "1σ of an extra bias, drawn for each run", unit="rad/s", default=None
    )

    def known(self, period: float) -> dict[str, Any]:
        return {
            "kind": "gyro",
            "topic": "imu/data_raw",
            "noise_density": self.with_rounding(self.noise_sigma(period)) * period**0.5,
            "bias_walk": self.bias_walk,
            "bias_sigma": self.bias_sigma,
        } | self.known_errors()

    def noise_sigma(self, period: float) -> Array:
        return self.noise_density / period**0.5

    def next_bias(self, last: Array | None, period: float, noise: NoiseStreams) -> Array:
        return self.drifted(last, self.bias, self.bias_sigma, self.bias_walk, period, noise)

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        return (self.digitised(distorted(scene.rate, scene.errors) + error),)
