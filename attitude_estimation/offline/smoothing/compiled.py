"""Stores the C core's states on the way forward, and has it smooth them on the way back."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from attitude_estimation.estimate import ErrorEstimate, Estimate
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.learning.usual_errors import with_keys
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.offline.compiled_feed import places
from attitude_estimation.offline.compiled_history import estimate_places
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.support.progress import progress


class CompiledSmoother:
    def __init__(self, estimator: Estimator, file: IO[bytes]) -> None:
        """The estimator must keep its states."""
        self._estimator, self._file = estimator, file
        self._at = at = estimator.timeline.core.offsets
        size: int = estimator.filter.motion.size  # type: ignore[attr-defined]
        # Only a triangle of the covariance is stored.
        sources, covariance = np.arange(at["size"]), places(at["belief"] + 1 + size, size, size)
        sources[covariance] = np.minimum(covariance, covariance.T)
        self.picks, self._unpicks = np.unique(sources[at["joined"] :], return_inverse=True)
        self._chunks: list[tuple[int, Array]] = []
        self._adopted = False

    def add(self, stamps_ns: Array, states: Array) -> None:
        steps = states[:, self._at["is_open"] - self._at["joined"]] == 0
        if not steps.all():
            stamps_ns, states = stamps_ns[steps], states[steps]
        if not len(stamps_ns):
            return
        self._adopted |= bool(states[:, self._at["adopted"] - self._at["joined"]].any())
        self._chunks.append((self._file.tell(), stamps_ns.copy()))
        self._file.write(states.tobytes())

    @property
    def learnt_sensors(self) -> dict[str, Sensor] | None:
        if not self._adopted:
            return None
        keys, sensors = self._estimator.timeline.usual_keys(), self._estimator.settings.sensors
        return {name: with_keys(sensor, keys.get(name, {})) for name, sensor in sensors.items()}

    def backwards(self) -> Iterator[tuple[Array, Array, Estimate]]:
        """As `Smoother.backwards`."""
        at, where = self._at, estimate_places(self._estimator)
        later = np.zeros(at["size"])
        for offset, stamps_ns in progress(self._chunks[::-1], "smoothing", unit="blocks"):
            self._file.seek(offset)
            stored = np.frombuffer(self._file.read(8 * len(stamps_ns) * len(self.picks)))
            records = np.empty((len(stamps_ns) + 1, at["size"]))
            records[:-1, at["joined"] :] = stored.reshape(len(stamps_ns), -1)[:, self._unpicks]
            records[-1] = later
            self._estimator.timeline.core.smooth(records)
            later = records[0]
            yield stamps_ns, records[:-1, at["stale"]] > 0, _estimate_of(records[:-1], where)


def _estimate_of(records: Array, where: Any) -> Estimate:
    return Estimate(
        0,
        records[:, where.attitude],
        records[:, where.rate],
        records[:, where.covariance],
        None if where.bias is None else records[:, where.bias],
        extras={name: records[:, part] for name, part in where.extras.items()},
        errors={
            name: ErrorEstimate(*(records[:, part] for part in parts))
            for name, parts in where.errors.items()
        },
    )
