"""A copy of a filter that also estimates errors of a usual size, and can start at any stamp."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from attitude_estimation.core.interval import LastVector
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.acquisition.provisional import StartStatus
from attitude_estimation.estimator.gyro.trend import TrendTrack
from attitude_estimation.estimator.learning.usual_errors import advice_of, with_keys
from attitude_estimation.estimator.monitoring.misfit import NO_MISFIT
from attitude_estimation.estimator.monitoring.watch import Review, Segment, Watch
from attitude_estimation.estimator.pipeline import Pipeline
from attitude_estimation.estimator.snapshot import Epoch, Snapshot
from attitude_estimation.estimator.tally import Tally
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import Mask, as_column, choose
from attitude_estimation.sensors.blocks import error_name
from attitude_estimation.settings import EstimatorSettings

_EVIDENT_SIGMAS = 4.0


class SecondFilter:
    def __init__(
        self,
        first: Filter[Any],
        settings: EstimatorSettings,
        keys: Mapping[str, Mapping[str, float]],
    ) -> None:
        """`keys` are those that it adds, by sensor."""
        self.added_keys = keys
        self.advice = {name: advice_of(each) for name, each in keys.items()}
        self.sensors = {n: with_keys(s, keys.get(n, {})) for n, s in settings.sensors.items()}
        # Not by `replace`, whose checks would refuse settings that differ from run to run.
        object.__setattr__(settings := copy.copy(settings), "sensors", self.sensors)
        self._filter = type(first)(first.options, settings, first.runs)
        self._pipeline = Pipeline(self._filter, settings)

    def advance(
        self, last: Snapshot, before: Epoch, epoch: Epoch, later: Sequence[Epoch]
    ) -> Snapshot:
        """As `Pipeline.advance`, from its own `last` snapshot."""
        method, before, epoch = self._filter, copy.copy(before), copy.copy(epoch)
        before.snapshot, epoch.observations = last, dict(epoch.observations)
        for name in (self.added_keys.keys() & epoch.samples.keys()) - method.gyros.keys():
            sensor = method.sensors[name]
            epoch.observations[name] = sensor.observe(epoch.samples[name], method.surroundings)
        return self._pipeline.advance(before, epoch, later)

    def started(self, first: Snapshot, watch: Watch) -> Snapshot:
        """Knowing nothing. It keeps the first's rhythm, so that no run depends on another."""
        state, stamp_ns = self._filter.start(first.interval), first.interval.end_ns
        seconds = (stamp_ns - first.first_ns) / NS
        watch = watch._replace(
            older=Segment(state, watch.older.interval),
            newer=Segment(state, watch.newer.interval),
            heard=None,
            left=state._replace(covariance=np.nan * state.covariance),
            review=Review(stamp_ns),
            unreviewed=({},) * len(watch.unreviewed),
            test=None,
        )
        return Snapshot(
            first.first_ns,
            first.interval._replace(vectors={}),
            state,
            first.traces,
            dict.fromkeys(first.tallies, Tally()),
            first.tracks,
            trends={
                n: TrendTrack.starting(t.drive.end_rate, seconds) for n, t in first.tracks.items()
            },
            watch=watch,
            ready=True,
        )

    def evident(self, estimate: Estimate) -> dict[str, Mask]:
        """The sensors in which it has found errors; at least the one in which it found most."""
        sigmas = dict.fromkeys(self.added_keys, np.zeros(()))
        for name, keys in self.added_keys.items():
            for kind in (key.removesuffix("_sigma") for key in keys):
                error = estimate.errors[error_name(name, kind)]
                block = self.sensors[name].error_blocks[kind]
                off = np.abs(error.value - block.mean) / error.sigma
                sigmas[name] = np.maximum(sigmas[name], off.max(axis=-1))
        least = np.minimum(np.max([*sigmas.values()], axis=0), _EVIDENT_SIGMAS)
        return {name: size >= least for name, size in sigmas.items()}


def restarted(runs: Mask, fresh: Snapshot, old: Snapshot) -> Snapshot:
    """As just started in some runs of a batch, while it goes on in the others."""
    assert old.watch
    review, suspicion, guesses = old.review, old.suspicion, old.guesses
    review = review._replace(
        misfits={name: choose(runs, NO_MISFIT, each) for name, each in review.misfits.items()},
        trouble=review.trouble * ~runs,
        calm_s=review.calm_s * ~runs,
        sudden=review.sudden & ~runs,
        whole=review.whole & ~runs,
    )
    vectors = {name: _forgotten(runs, last) for name, last in old.interval.vectors.items()}
    return dataclasses.replace(
        old,
        interval=old.interval._replace(vectors=vectors),
        state=choose(runs, fresh.state, old.state),
        tallies={name: tally.forgetting(runs) for name, tally in old.tallies.items()},
        suspicion=suspicion and suspicion._replace(rejections=suspicion.rejections * ~runs),
        recoveries=old.recoveries * ~runs,
        start=choose(runs, StartStatus(), old.start),
        trends={
            name: each.restarted(runs, fresh.trends[name]) for name, each in old.trends.items()
        },
        guesses=guesses and guesses._replace(active=guesses.active & ~runs),
        watch=old.watch._replace(review=review),
    )


def _forgotten(runs: Mask, last: LastVector) -> LastVector:
    seen: Any = last.observation
    blanks = (np.where(as_column(runs), np.nan, part) for part in seen[1:3])
    return last._replace(observation=type(seen)(seen.source, *blanks, *seen[3:]))
