"""Random streams that depend on a run's seed and their own name, and on nothing else."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.sensors.noise_laws import NOISE_LAWS

Seeds: TypeAlias = int | Sequence[int]  # of one run, or of each run of a batch

_DRAWS_AT_ONCE = 256


def runs_of(seeds: Seeds) -> tuple[int, ...]:
    return () if isinstance(seeds, int) else (len(seeds),)


def generator(seed: int, name: str) -> np.random.Generator:
    key = int.from_bytes(name.encode(), "little")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(key,)))


class NoiseStreams:
    """One owner's streams of numbers of unit variance: a stream for each purpose."""

    def __init__(self, seeds: Seeds, owner: str) -> None:
        self._seeds, self._owner = seeds, owner
        self._streams: dict[str, Iterator[Array]] = {}

    def draw(self, purpose: str, law: str = "gaussian", width: int = 3) -> Array:
        if purpose not in self._streams:
            self._streams[purpose] = self._stream(f"{self._owner}/{purpose}", law, width)
        return next(self._streams[purpose])

    def _stream(self, name: str, law: str, width: int) -> Iterator[Array]:
        seeds = [self._seeds] if isinstance(self._seeds, int) else self._seeds
        generators, draw = [generator(seed, name) for seed in seeds], NOISE_LAWS[law].draw
        while True:
            block = np.stack(
                [draw(random, (_DRAWS_AT_ONCE, width)) for random in generators], axis=1
            )
            yield from block.reshape(_DRAWS_AT_ONCE, *runs_of(self._seeds), width)
