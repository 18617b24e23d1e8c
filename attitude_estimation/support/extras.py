"""The packages of the extras, which are imported only when a job needs them."""

import importlib.util
from pathlib import Path
from typing import Any

from attitude_estimation.support.errors import InputError


def install_hint(extra: str) -> str:
    """How to install an extra. It gives a path, because this package is not on PyPI."""
    return f'in a clone of attitude_estimation, run: pip install ".[{extra}]"'


def _missing(what: str, extra: str = "telemetry") -> InputError:
    return InputError(f"this needs {what}; {install_hint(extra)}")


def require(module: str, extra: str = "telemetry") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(f"the package {module.partition('.')[0]} ({error})", extra) from None


def installed_file(package: str, name: str) -> Path:
    """A package's data, without the cost of importing it."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None or not Path(spec.origin).with_name(name).is_file():
        raise _missing(f"{name} from the package {package}")
    return Path(spec.origin).with_name(name)
