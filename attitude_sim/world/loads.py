"""What the surroundings do to the body in each step of its integration."""

import numpy as np

from attitude_estimation.environment.surroundings import Place, Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_sim.world.disturbances import Disturbances, Loads
from attitude_sim.world.sky import Sky

_STEPS_AT_ONCE = 512


class LoadSchedule:
    """The loads depend on time alone, so a single run computes many steps at once."""

    def __init__(
        self,
        disturbances: Disturbances,
        surroundings: Surroundings,
        sky: Sky,
        step_ns: int,
        substeps: int,
        *,
        is_batch: bool,
    ) -> None:
        self._disturbances, self._surroundings, self._sky = disturbances, surroundings, sky
        self._step_ns, self._substeps, self._is_batch = step_ns, substeps, is_batch
        self._block, self._rows = -1, [Loads()]

    def _stamps_ns(self, numbers: Array) -> Array:
        """The start, the middle and the end of these steps."""
        ticks, parts = np.divmod(numbers[..., None] + np.array([0, 1]), self._substeps)
        edges = ticks * self._step_ns + parts * self._step_ns // self._substeps
        return np.stack([edges[..., 0], edges.sum(axis=-1) // 2, edges[..., 1]], axis=-1)

    def of_step(self, number: int) -> Loads:
        """Steps of the integration count from time zero."""
        if self._is_batch:
            stamps_ns = self._stamps_ns(np.array(number))
            along = self._surroundings.along(int(stamps_ns[0]), int(stamps_ns[2]))
            return self._disturbances.loads(along, stamps_ns / NS, self._sky)
        block, row = divmod(number, _STEPS_AT_ONCE)
        if block != self._block:
            stamps_ns = self._stamps_ns(block * _STEPS_AT_ONCE + np.arange(_STEPS_AT_ONCE))
            rows = self._surroundings.at_each(stamps_ns.ravel()).row
            along = Place(rows.reshape(_STEPS_AT_ONCE, 3, -1))
            loads = self._disturbances.loads(along, stamps_ns / NS, self._sky)
            columns = ([None] * _STEPS_AT_ONCE if each is None else each.copy() for each in loads)
            self._block, self._rows = block, list(map(Loads, *columns))
        return self._rows[row]
