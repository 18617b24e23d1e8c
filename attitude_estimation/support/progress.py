"""A bar for long work."""

from collections.abc import Iterable
from typing import Any


def progress(
    items: Iterable[Any] | None, label: str, *, total: float | None = None, unit: str = "rows"
) -> Any:
    """A tqdm bar, which shows only on a terminal and only once the work has lasted a second."""
    from tqdm import tqdm

    return tqdm(
        items, label, total, unit=f" {unit}", unit_scale=True, disable=None, delay=1, leave=False
    )
