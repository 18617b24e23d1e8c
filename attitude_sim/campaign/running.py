"""Splits a campaign into batches, and keeps each finished one until all are done."""

import contextlib
import hashlib
import itertools
import logging
import math
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from attitude_estimation import __version__
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.progress import progress
from attitude_sim.campaign.accumulator import numbers_kept
from attitude_sim.campaign.batch import CaseRuns
from attitude_sim.campaign.engines import Batch, Engine
from attitude_sim.campaign.outcome import MOST_RUNS, Arrays, Outcome, joined_runs, seed_of
from attitude_sim.scenario.dispersions import dispersed
from attitude_sim.scenario.file import Scenario, read_scenario

LOGGER = logging.getLogger("attitude_estimation")

MOST_RUN_TICKS = 10**10
_MOST_IN_A_BATCH = 1000
_MOST_PARTICLES_IN_A_BATCH = 250_000
_MOST_NUMBERS_IN_A_BATCH = 40_000_000  # of those that are kept from tick to tick
_KEPT = ".batches"
_LAYOUT = "2"  # of their arrays; batches of another layout are flown again


def check_size(runs: int, ticks: int = 0) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"that makes {runs:,} runs, and the limit is {MOST_RUNS:,}; ask for fewer")
    if ticks > MOST_RUN_TICKS:
        raise InputError(
            f"that makes {ticks:,} steps over all runs, and the limit is {MOST_RUN_TICKS:,}; ask "
            "for fewer runs or shorter ones"
        )


def fly_cases(
    cases: Sequence[Scenario], runs: int | Sequence[int], engine: Engine, out: Path
) -> list[Outcome]:
    """Fly each case `runs` times, or its own count. Neighbours share batches where they can.

    Finished batches stay in `out` until `forget_batches`, and a later call resumes from them.
    """
    counts = [runs] * len(cases) if isinstance(runs, int) else runs
    check_size(sum(counts), sum(n * len(c.stamps_ns) for n, c in zip(counts, cases, strict=True)))
    for case in cases:  # a dispersion that is plainly wrong is refused before any worker starts
        read_scenario(dispersed(case.document, case.dispersions, seed_of(case, 0)))
    texts = "\n".join(
        [_LAYOUT, __version__, str(runs), *(case.document.as_yaml() for case in cases)]
    )
    folder = out / _KEPT / hashlib.sha256(texts.encode()).hexdigest()[:16]
    parts = list(_kept_parts(folder))
    done = {pair for p in parts for pair in zip(p["case"].tolist(), p["run"].tolist(), strict=True)}
    todo = [(c, run) for c, n in enumerate(counts) for run in range(n) if (c, run) not in done]
    if done:
        LOGGER.warning(f"resuming from {len(done):,} finished runs")

    def split(workers: int) -> list[Batch]:
        return _batches(cases, todo, engine.batch_size or _batch_size(cases, len(todo), workers))

    with (
        progress(None, "flying", total=len(todo), unit="runs") as bar,
        contextlib.closing(engine.fly(split, bar.update)) as flown,
    ):
        for part in itertools.chain.from_iterable(flown):
            _keep(folder, part)
            parts.append(part)
    return [Outcome(case, _arrays_of(n, parts)) for n, case in enumerate(cases)]


def forget_batches(out: Path) -> None:
    shutil.rmtree(out / _KEPT, ignore_errors=True)


def _batch_size(cases: Sequence[Scenario], runs: int, workers: int) -> int:
    """As large as memory allows, and such that every worker gets as many batches."""
    filters = (c.settings.build_filter(name) for c in cases for name in c.settings.filter_names)
    particles = max(getattr(each.options, "particles", 1) for each in filters)
    kept = max(map(numbers_kept, cases))
    limits = _MOST_PARTICLES_IN_A_BATCH // particles, _MOST_NUMBERS_IN_A_BATCH // kept
    largest = max(min(_MOST_IN_A_BATCH, *limits), 1)
    return max(math.ceil(runs / (workers * math.ceil(runs / largest / workers) or 1)), 1)


def _batches(cases: Sequence[Scenario], todo: list[tuple[int, int]], size: int) -> list[Batch]:
    return [
        [
            CaseRuns(case, cases[case].document, [run for _, run in pairs])
            for case, pairs in itertools.groupby(todo[first : first + size], lambda pair: pair[0])
        ]
        for first in range(0, len(todo), size)
    ]


def _arrays_of(case: int, parts: list[Arrays]) -> Arrays:
    def rows_of(part: Arrays) -> Arrays:
        rows = part["case"] == case
        return part if rows.all() else {key: values[rows] for key, values in part.items()}

    return joined_runs([rows_of(part) for part in parts if case in part["case"]])


def _keep(folder: Path, part: Arrays) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{uuid.uuid4().hex}.partial"
    with path.open("wb") as file:
        np.savez(file, *part.values(), keys=list(part))
    path.rename(path.with_suffix(".npz"))


def _kept_parts(folder: Path) -> Iterator[Arrays]:
    for path in sorted(folder.glob("*.npz")):
        # One that was damaged is simply flown again.
        with (
            contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            np.load(path) as file,
        ):
            yield {key: file[f"arr_{n}"] for n, key in enumerate(file["keys"].tolist())}
