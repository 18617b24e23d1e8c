"""Where batches are flown: in this process, on the local cores, or on a Dask cluster."""

import concurrent.futures as futures
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from attitude_estimation.support.errors import InputError, RunError
from attitude_estimation.support.extras import require
from attitude_sim.campaign.batch import CaseRuns, fly_batch
from attitude_sim.campaign.outcome import Arrays

MOST_WORKERS = 256
_TO_RESUME = "the same command resumes from the finished batches"

Batch = Sequence[CaseRuns]
OnProgress = Callable[[float], None]

_runs_flown: Any = None  # in a local worker: a number that it shares with its parent


@dataclass(frozen=True)
class Engine:
    """None of this changes a result."""

    workers: int | None = None
    scheduler: str | None = None
    batch_size: int | None = None

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise InputError("--workers is for local processes; leave it out with --scheduler")
        if (self.workers or 0) > MOST_WORKERS:
            raise InputError(f"--workers: the limit is {MOST_WORKERS}; use --scheduler for more")

    def fly(
        self, split: Callable[[int], list[Batch]], on_progress: OnProgress
    ) -> Generator[list[Arrays], None, None]:
        """Each batch as it ends. `split` gives the batches for a number of workers."""
        if self.scheduler:
            yield from _on_cluster(self.scheduler, split, on_progress)
            return
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        batches = split(workers := self.workers or cores or 1)
        if min(workers, len(batches)) > 1:
            yield from _on_cores(batches, min(workers, len(batches)), on_progress)
        else:
            yield from (fly_batch(batch, on_progress) for batch in batches)


def _on_cores(
    batches: list[Batch], workers: int, on_progress: OnProgress
) -> Iterator[list[Arrays]]:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the workers fill the cores already
    context, others = multiprocessing.get_context("spawn"), multiprocessing.active_children()
    flown, told = context.RawValue("d"), 0.0
    pool = futures.ProcessPoolExecutor(workers, context, _start_worker, (flown,))
    try:
        waiting = {pool.submit(fly_batch, batch, _count_flown) for batch in batches}
        while waiting:
            done, waiting = futures.wait(waiting, 0.2, futures.FIRST_COMPLETED)
            told, before = flown.value, told
            on_progress(told - before)
            yield from (each.result() for each in sorted(done, key=lambda f: bool(f.exception())))
    except futures.BrokenExecutor:
        raise RunError(f"a worker died, perhaps for lack of memory; {_TO_RESUME}") from None
    finally:
        for worker in set(multiprocessing.active_children()) - set(others):
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker(flown: Any) -> None:
    global _runs_flown
    _runs_flown = flown
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _count_flown(runs: float) -> None:
    _runs_flown.value += runs  # unlocked: a lost count only slows the bar


def _on_cluster(
    address: str, split: Callable[[int], list[Batch]], on_progress: OnProgress
) -> Iterator[list[Arrays]]:
    dask = require("distributed", "dask")
    try:
        client = dask.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            batches = split(len(client.nthreads()))
            # Wrapped, so that Dask does not search the scenarios for tasks.
            jobs = [client.submit(_Task(batch), pure=False) for batch in batches]
            finished = dask.as_completed(jobs, loop=client.loop)
            del jobs  # the cluster keeps a result for as long as its future lives
            for job in finished:
                parts = job.result()
                on_progress(sum(len(part["run"]) for part in parts))
                yield parts
        except (dask.KilledWorker, futures.CancelledError, OSError, ImportError) as error:
            raise RunError(f"the cluster at {address} failed ({error}); {_TO_RESUME}") from None


@dataclass(frozen=True)
class _Task:
    batch: Batch

    def __call__(self) -> list[Arrays]:
        return fly_batch(self.batch)
