"""Spacecraft attitude and rate estimation. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from attitude_estimation.estimate import Estimate
    from attitude_estimation.estimator.estimator import Estimator
    from attitude_estimation.measurements import Attitude, Input, Rate, Vector
    from attitude_estimation.offline.whole_log import estimate_log
    from attitude_estimation.settings import load_settings
    from attitude_estimation.support.errors import InputError

__version__ = "0.2.0"
__all__ = [
    "Attitude",
    "Estimate",
    "Estimator",
    "Input",
    "InputError",
    "Rate",
    "Vector",
    "estimate_log",
    "load_settings",
]

_HOMES = (
    "support.errors",
    "measurements",
    "estimate",
    "settings",
    "estimator.estimator",
    "offline.whole_log",
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` does not wait for NumPy."""
    if name in __all__:
        modules = (importlib.import_module(f"{__name__}.{home}") for home in _HOMES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
