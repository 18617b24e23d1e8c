"""The filter that is exported: which it is, what the C must have for it, and how large."""

import math
from typing import Any

import numpy as np

from attitude_estimation.compiled.model import model_of, unserved
from attitude_estimation.compiled.timeline import sources_of
from attitude_estimation.environment.bodies import EARTH, body_of
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.filters.mekf import Mekf
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.export_c.sizes import memory_counts
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError

ASSUMED_RATE_HZ = 10  # of a sensor with no `rate_hz`, where there is no log either
_MOST_STAMPS = 100_000  # whose queue and history already take tens of megabytes
_MOST_BRIDGED = 64  # as in estimator/epochs.h
_BESIDE_THE_OPEN = 2  # the stamp before them, and the one that comes


def chosen_filter(settings: EstimatorSettings) -> str:
    """Raises `InputError` unless the C core serves exactly one, or one that is called mekf."""
    if body_of(settings.orbit) is not EARTH:
        raise InputError(
            "--export-c: orbit.body: the flight code knows only the Earth's gravity and shadow; "
            "remove `orbit`, and give each vector's reference with its samples"
        )
    methods = {name: settings.build_filter(name) for name in settings.filter_names}
    names = [name for name, method in methods.items() if type(method) is Mekf]
    if not names:
        raise InputError(
            f"--export-c: filter {', '.join(methods)}: the C core has only the method mekf; "
            "add --filters mekf"
        )
    if len(names) > 1 and "mekf" not in names:
        raise InputError(
            f"--export-c: the filters {', '.join(names)} all have the method mekf; "
            "choose one with --filters"
        )
    name = "mekf" if "mekf" in names else names[0]
    if reason := unserved(methods[name]):
        raise InputError(f"--export-c: {reason}")
    return name


def check_recording(settings: EstimatorSettings, recording: Recording) -> None:
    for name in settings.build_filter(chosen_filter(settings)).sensors:
        stream = recording.streams.get(name)
        if stream and stream.covariances is not None and stream.covariances.any():
            raise InputError(
                f"--export-c: sensors.{name}.message_covariance: its messages state their "
                "covariance, and the exported C takes none; set this key to false"
            )
    Design(settings, recording)  # which refuses too long a queue, before the log is replayed


class Design:
    def __init__(self, settings: EstimatorSettings, recording: Recording | None = None) -> None:
        self.settings, self.recording = settings, recording
        self.name = chosen_filter(settings)
        self.estimator = Estimator(settings, self.name, in_order=True)
        self.filter: Any = self.estimator.filter
        self.window_ns = self.estimator.window_ns
        self.model = model_of(self.estimator.pipeline, settings, self.window_ns)
        self.sources = sources_of(self.estimator.pipeline, settings)
        self.sizes = self._sizes()
        self.features = self._features()
        self.stamps = self._open_stamps() + _BESIDE_THE_OPEN
        self._check_queue()

    @property
    def sensors(self) -> dict[str, int]:
        return {name: self.sources[name][1] for name in self.filter.sensors}

    @property
    def inputs(self) -> dict[str, int]:
        return {name: -2 - self.sources[name][1] for name in self.estimator.inputs}

    @property
    def assumed_rates(self) -> list[str]:
        """The sensors whose rate had to be assumed for the size of the queue."""
        if self.recording or not self.window_ns:
            return []
        return [name for name, sensor in self.filter.sensors.items() if not sensor.rate_hz]

    def _sizes(self) -> dict[str, int]:
        sensors = self.model["sensors"]
        counts = {
            "sensors": len(sensors),
            "gyros": max(len(self.filter.gyros), 1),
            "width": max(4, *(sensor["width"] for sensor in sensors)),
            "axes": sum(sensor["width"] for sensor in sensors),
            "inputs": max(self.model["input_count"], 1),
            "couplings": max(1, *(sensor.get("coupling_count", 0) for sensor in sensors)),
            **memory_counts(self.model),
        }
        return {f"AE_{name.upper()}": count for name, count in counts.items()}

    def _features(self) -> dict[str, bool]:
        model, learns = self.model, self.sizes["AE_FILTERS"] > 1
        motions = {model[part]["kind"] for part in ("motion", "fallback") if part in model}
        sensors = self.filter.sensors.values()
        return {
            "AE_HAS_ERRORS": learns
            or bool(self.filter.motion.imperfect)
            or any(not sensor.is_ideal or sensor.coupled_inputs for sensor in sensors),
            "AE_HAS_CELLS": any("cells" in sensor for sensor in model["sensors"]),
            "AE_HAS_GROUND": self.filter.motion.is_windowed,
            "AE_HAS_GYRO_DRIVEN": "AE_GYRO_DRIVEN" in motions,
            "AE_HAS_RIGID_BODY": "AE_RIGID_BODY" in motions,
            "AE_HAS_SINGER": "AE_SINGER" in motions,
            "AE_HAS_FALLBACK": "fallback" in model,
            "AE_HAS_MONITOR": self.sizes["AE_HEARD_REALS"] > 0,
            "AE_HAS_ORBIT": model["has_orbit"],
            "AE_HAS_COVARIANCES": False,
            "AE_LEARNS": learns,
        }

    def _check_queue(self) -> None:
        if self.stamps <= _MOST_STAMPS:
            return
        sensors = self.settings.sensors
        latest = max(sensors, key=lambda name: sensors[name].latency)
        fastest = max(self.filter.sensors, key=lambda name: sensors[name].rate_hz or 0)
        rate_hz = sensors[fastest].rate_hz
        fixes = ["lower it"]
        fixes += [f"lower sensors.{fastest}.rate_hz ({rate_hz:g})"] if rate_hz else []
        fixes += ["give a log with fewer rows a second"] if self.recording else []
        raise InputError(
            f"--export-c: sensors.{latest}.latency: {sensors[latest].latency:g} s needs a queue of "
            f"{self.stamps:,} stamps, and the limit is {_MOST_STAMPS:,}; {', or '.join(fixes)}"
        )

    def _open_stamps(self) -> int:
        """The most that a sample to come may change. Any gyro may fall silent, or be screened."""
        rates = [
            sensor.rate_hz or ASSUMED_RATE_HZ * (not self.recording)
            for sensor in self.filter.sensors.values()
        ]
        rates += [max(rates)] * bool(self.inputs)  # for the inputs, which have stamps of their own
        within = sum(math.floor(rate * self.window_ns / NS) + 1 for rate in rates)
        if self.recording:
            stamps = self.recording.stamps_ns
            firsts = np.searchsorted(stamps, stamps - self.window_ns)
            within = max(within, int((np.arange(len(stamps)) - firsts).max()) + 1)
        # Samples come before the update that closes the stamps which they push out of the window.
        return max(within, _MOST_BRIDGED * self.filter.gyro_driven) + len(rates)
