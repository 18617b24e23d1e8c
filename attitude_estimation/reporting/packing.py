"""Arrays as compact text, for the page's scripts. `timeline.js` unpacks them."""

import base64
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import Array

_UNKNOWN = 2**16 - 1
_LAST_TICK = 2**32 - 1


class Packer:
    """Gives what a script needs to unpack each array. Equal arrays are stored once."""

    def __init__(self) -> None:
        self._indices: dict[bytes, int] = {}

    @property
    def arrays(self) -> list[str]:
        return [base64.b64encode(data).decode() for data in self._indices]

    def _index(self, codes: Array) -> int:
        return self._indices.setdefault(codes.tobytes(), len(self._indices))

    def times(self, shares: Array) -> int:
        """Shares of the run's length, in 32 bits."""
        return self._index(np.rint(np.clip(shares, 0, 1) * _LAST_TICK).astype("<u4"))

    def values(self, values: Array, reach: float = 1.0, middle: float = 0.0) -> dict[str, Any]:
        """In 16 bits, whose steps are even within `reach` of `middle` and grow beyond it.

        So large errors at the start do not use up the precision of what follows.
        """
        known = np.abs(values) < 1e30
        squeezed = np.arcsinh((np.where(known, values, middle) - middle) / reach)
        low, high = (squeezed[known].min(), squeezed[known].max()) if known.any() else (0, 0)
        step = (high - low) / (_UNKNOWN - 1) or 1.0
        codes = np.where(known, np.rint((squeezed - low) / step), _UNKNOWN).astype("<u2")
        scale = {"low": low, "step": step, "reach": reach, "middle": middle}
        return {"index": self._index(codes), **{key: float(value) for key, value in scale.items()}}
