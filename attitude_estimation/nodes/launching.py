"""What the launch files share."""

from typing import Any

from launch.actions import Shutdown

from attitude_estimation.nodes import STOPPED_EARLY
from attitude_estimation.support.errors import RunError


def parse_flag(text: str) -> bool:
    if text.lower() not in ("true", "1", "yes", "on", "false", "0", "no", "off"):
        raise ValueError(f"write true or false, not '{text}'")
    return text.lower() in ("true", "1", "yes", "on")


def end_launch(exited: Any, context: Any) -> list[Any]:
    """An `on_exit` that ends the launch, and makes it fail if this process did."""
    interrupted = context.is_shutdown and (
        exited.returncode < 0 or exited.returncode == STOPPED_EARLY
    )
    if exited.returncode and not interrupted:
        # launch has no other way to exit with a failure, and shuts down in good order on this.
        raise RunError(f"{exited.process_name} ended with status {exited.returncode}")
    return [] if context.is_shutdown else [Shutdown(reason=f"{exited.process_name} is done")]
