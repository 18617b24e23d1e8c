"""Passes a filter's history, with what no message holds, from its node to a run's recorder.

The node locks the file while it lives, so the recorder waits neither too little nor for the dead.
"""

import fcntl
import pickle
from pathlib import Path

from attitude_estimation.estimator.history import History


class Handover:
    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        fcntl.flock(self._file, fcntl.LOCK_EX)

    def give(self, history: History) -> None:
        with self._file:
            pickle.dump(history, self._file)


def receive(path: Path) -> History | None:
    """None if the node died. The path must be in a folder that only this user can write to."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH)
            return pickle.load(file)
    except (FileNotFoundError, EOFError, pickle.UnpicklingError):
        return None
