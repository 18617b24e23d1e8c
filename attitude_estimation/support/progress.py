"""A bar for long work."""

import contextlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

_DISABLE: ContextVar[bool | None] = ContextVar("disable", default=None)  # as tqdm takes it


@contextlib.contextmanager
def no_progress() -> Iterator[None]:
    token = _DISABLE.set(True)
    try:
        yield
    finally:
        _DISABLE.reset(token)


def progress(
    items: Iterable[Any] | None, label: str, *, total: float | None = None, unit: str = "rows"
) -> Any:
    """A tqdm bar, which shows only on a terminal and only once the work has lasted a second."""
    from tqdm import tqdm

    return tqdm(
        items,
        label,
        total,
        unit=f" {unit}",
        unit_scale=True,
        disable=_DISABLE.get(),
        delay=1,
        leave=False,
    )
