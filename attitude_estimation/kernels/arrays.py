"""Array types, and the per-run masks that let one run and a batch share their code."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = Any  # a bool, or an array of them with one for each run
PerRun: TypeAlias = Any  # a number, or an array of them with one for each run

State = TypeVar("State")

EYE = np.eye(3)
ZERO = np.zeros(3)
EYE.flags.writeable = ZERO.flags.writeable = False
_TRUE, _FALSE = np.True_, np.False_


def everywhere(mask: Mask) -> bool:
    """`np.all`, without the microseconds that it spends on setting up a reduction."""
    if mask is _TRUE:
        return True
    return bool(np.count_nonzero(mask) == mask.size if type(mask) is np.ndarray else mask)


def anywhere(mask: Mask) -> bool:
    """`np.any`, without the microseconds that it spends on setting up a reduction."""
    if mask is _FALSE:
        return False
    return bool(np.count_nonzero(mask) if type(mask) is np.ndarray else mask)


def as_column(per_run: PerRun) -> Array:
    """One number a run, shaped to scale that run's vector."""
    return np.asarray(per_run)[..., None]


def as_block(per_run: PerRun) -> Array:
    """One number a run, shaped to scale that run's matrix."""
    return np.asarray(per_run)[..., None, None]


def diagonal_matrix(entries: Array) -> Array:
    return entries[..., None] * np.eye(entries.shape[-1])


def block_diagonal(*blocks: Array) -> Array:
    """Square matrices along a diagonal, with their leading axes broadcast."""
    runs = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    edges = np.cumsum([0, *(block.shape[-1] for block in blocks)])
    matrix = np.zeros((*runs, edges[-1], edges[-1]))
    for first, past, block in zip(edges, edges[1:], blocks, strict=False):
        matrix[..., first:past, first:past] = block
    return matrix


def diagonal_of(matrix: Array) -> Array:
    return matrix.diagonal(axis1=-2, axis2=-1)


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def joined(*vectors: Array) -> Array:
    """Vectors end to end, with their leading axes broadcast."""
    runs = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
    return np.concatenate([np.broadcast_to(v, (*runs, v.shape[-1])) for v in vectors], axis=-1)


def choose(mask: Mask, chosen: State, other: State) -> State:
    """`chosen` in the runs where `mask` holds and `other` elsewhere.

    Both are arrays that lead with the mask's axes, or named tuples of such arrays.
    """
    if chosen is other or everywhere(mask):
        return chosen
    if not anywhere(mask):
        return other
    if isinstance(chosen, tuple) and isinstance(other, tuple):
        return type(chosen)(*(choose(mask, a, b) for a, b in zip(chosen, other, strict=True)))
    first: Any = chosen
    second: Any = other
    trailing = max(np.ndim(first), np.ndim(second), mask.ndim) - mask.ndim
    merged: Any = np.where(mask.reshape(mask.shape + (1,) * trailing), first, second)
    return merged
