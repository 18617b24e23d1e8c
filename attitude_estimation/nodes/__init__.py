"""ROS 2 shells around the library. This file alone imports without ROS."""

import importlib
import importlib.util
import os
import signal
import sys
from pathlib import Path

from attitude_estimation.support.errors import InputError, RunError
from attitude_estimation.support.extras import install_hint

STOPPED_EARLY = 130  # the exit status of a simulation's node whose run was cut short

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def require_ros() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            "this needs ROS 2: source your installation's setup file or, where there is none, "
            + install_hint("ros")
        )


def run_executable(module: str) -> int:
    """The exit status of the node that the module's `create` makes."""
    # A flag, not an exception: no step is cut in half, and a second Ctrl-C loses nothing.
    signals: list[int] = []
    parent_id = os.getppid()
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small
    try:
        require_ros()
        from attitude_estimation.nodes.base import spin

        status = spin(importlib.import_module(module), signals, parent_id)
        # `ros2 launch` reports any status but 0 as a death, even after Ctrl-C.
        return 0 if status == STOPPED_EARLY and signal.SIGINT in signals else status
    except (InputError, RunError, OSError) as error:
        print(f"{Path(sys.argv[0]).name}: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        for number in _STOP_SIGNALS:  # Python drops its handlers before the process has ended
            signal.signal(number, signal.SIG_IGN)


def estimator_node() -> int:
    return run_executable("attitude_estimation.nodes.estimator")
