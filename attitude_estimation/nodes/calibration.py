"""The service that saves the estimated sensor errors as a settings file."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger

from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.schema.document import Document
from attitude_estimation.support.errors import InputError

_FIRST_LINE = "# Written by the estimator node's save_calibration service, which may replace it.\n"


class CalibrationService:
    def __init__(self, node: BaseNode, calibrated: Callable[[], Document]) -> None:
        """`calibrated` raises `InputError` while there is nothing sound to save."""
        self._node, self._calibrated = node, calibrated
        meaning = "where ~/save_calibration writes; by default NODE_calibrated.yaml in ~/.ros"
        node.parameter("calibration_file", "", meaning, read_only=False)
        node.create_service(Trigger, "~/save_calibration", self._on_save)

    def _path(self) -> Path:
        if given := self._node.get_parameter("calibration_file").value:
            return Path(os.path.expanduser(given)).resolve()  # noqa: PTH111
        name = self._node.get_fully_qualified_name().strip("/").replace("/", "_")
        return Path(os.environ.get("ROS_HOME") or Path.home() / ".ros", f"{name}_calibrated.yaml")

    def _on_save(self, _: Any, response: Any) -> Any:
        try:
            path = self._path()
            _replace(path, _FIRST_LINE + self._calibrated().as_yaml())
            response.success, response.message = True, f"saved; start with config:={path}"
        except (InputError, OSError, ValueError) as error:
            response.success, response.message = False, f"not saved: {error}"
        return response


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_FIRST_LINE)) == _FIRST_LINE.encode()


def _replace(path: Path, text: str) -> None:
    """Whole or not at all, and never over a file of the user's."""
    if path.exists() and not _is_ours(path):
        raise InputError(f"{path} exists, and is not from this service; set calibration_file")
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        draft.write_text(text, "utf-8")
        draft.replace(path)
