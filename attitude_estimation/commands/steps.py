"""A line on the terminal that names the step at work, above any bar of the step's own."""

import contextlib
import threading
from collections.abc import Iterator

from attitude_estimation.support.progress import progress

_TICK_S = 0.25


@contextlib.contextmanager
def step(label: str) -> Iterator[None]:
    """Many steps cannot tell how far they are, so a thread keeps the time moving."""
    with progress(None, label) as bar:
        bar.bar_format, bar.miniters, bar.dynamic_miniters = "{desc} [{elapsed}]", 0, False
        done = threading.Event()

        def tick() -> None:
            while not (bar.disable or done.wait(_TICK_S)):
                bar.update(0)

        (thread := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
