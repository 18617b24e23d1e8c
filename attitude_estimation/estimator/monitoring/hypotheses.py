"""A bank of filters, one for each hypothesis about which sensor is faulty.

The first is the incumbent, which gives the estimate. Each challenger differs from it by one event:
a sensor has turned faulty or sound again, or the gyros' bias has begun or ceased to move. Its cost
is twice the negative log-likelihood of that event and of the samples since, less the incumbent's.
One that falls behind starts again from the incumbent, so each holds its event's likeliest time.
The last holds that the sensors which are left out were right, and that the filter is lost.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.monitoring.drift import COURSE_S, Drift
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
    diagonal_of,
)
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    attitude_variance,
    information_of,
    invert,
)
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import dot, outer, transform
from attitude_estimation.sensors.blocks import BIAS, error_name
from attitude_estimation.sensors.observations import CellObservation, VectorObservation

_FAULT_RATE, _DRIFT_RATE, _REPAIR_RATE = 1e-5, 1e-4, 1e-2  # per second
_TOLERATED_OFFSET = 1.0  # σ; a sensor that is nearer than this is worth using
_OFFSET_SAMPLES = 4  # over which a faulty sensor's offset changes
_SCATTER_SAMPLES, _SCATTER_BY_CHANCE = 12, 1.2  # over which its noise is measured
_OUTLIER_NIS = 3.0  # for each degree of freedom: what a sample costs that has no pattern
LEAD = 6.0  # in cost: odds of 20 to 1
_DRIFT_SLACK = 20.0  # in cost, which a moving bias may fall behind while it is being learnt
_UNUSED_VARIANCE = 1.0  # (rad/s)², of a gyro that is left out
_LEAP_SHARE = 0.25  # 1σ of how much of a leap is the bias's


class Hypothesis(NamedTuple):
    """One hypothesis, or all of them: the arrays then lead with their axis, before the runs'."""

    belief: Belief
    cost: Array
    faults: Array  # for each sensor whether it is left out, and last whether the bias moves
    offsets: Array  # by sensor: the mean of its last residuals
    scatters: Array  # by sensor: their variance about that mean, over the stated one
    drift: Drift


def _mapped(change: Callable[[Array], Array], arrays: Any) -> Any:
    if isinstance(arrays, tuple):
        return type(arrays)(*(_mapped(change, part) for part in arrays))
    return change(arrays)


def picked(hypotheses: Any, index: Any) -> Any:
    """One of the hypotheses, or its part of any tuple of arrays that lead with their axis."""
    return _mapped(lambda part: part[index], hypotheses)


class HypothesisBank:
    """Steps and weighs the hypotheses of one gyro-driven Kalman filter."""

    def __init__(self, method: KalmanFilter, nis_limit: float) -> None:
        self._filter, self._nis_limit, motion = method, nis_limit, method.motion
        self._places = {name: index for index, name in enumerate(method.sensors)}
        self._gyros = [self._places[name] for name in method.gyros]
        self._voters = [index for index in self._places.values() if index not in self._gyros]
        sensors = list(method.sensors.values())
        # A gyro or an attitude sensor with no other beside it cannot be done without.
        suspects = [
            index
            for group in (self._voters, self._gyros)
            for index in group
            if len(group) > 1 or sensors[index].degrees_of_freedom != 3
        ]
        toggles = np.eye(len(sensors) + 1, dtype=bool)[[0, *suspects, -1, 0]]
        toggles[[0, -1]] = False
        self._toggles = toggles.reshape(len(toggles), *[1] * len(method.runs), -1)
        self._slots = np.arange(len(toggles)).reshape(self._toggles.shape[:-1])
        self._is_lost = self._slots == len(toggles) - 1
        self._biases = [motion.slices[error_name(name, BIAS)] for name in method.gyros]
        walks = (attitude_variance(gyro.angle_walk) / 3 for gyro in method.gyros.values())
        self._angle_walks = np.stack(np.broadcast_arrays(*walks), axis=-1)
        self._freedoms = [sensor.degrees_of_freedom for sensor in sensors]

    def opened(self, belief: Belief, interval: Interval) -> Hypothesis:
        """The first hypotheses, whose incumbent is that every sensor is sound."""
        runs, count = self._filter.runs, len(self._places)
        faults, offsets = np.zeros((*runs, count + 1), bool), np.zeros((*runs, count, 3))
        incumbent = Hypothesis(
            belief,
            np.zeros(runs),
            faults,
            offsets,
            np.ones((*runs, count)),
            Drift.starting(interval, runs),
        )
        return self._challengers(incumbent, interval)

    def _challengers(self, incumbent: Hypothesis, interval: Interval) -> Hypothesis:
        """The hypotheses in which each event has only just happened."""
        copies = _mapped(lambda part: np.repeat([part], len(self._slots), axis=0), incumbent)
        faults = copies.faults ^ self._toggles
        of_gyros, toggled = faults[..., self._gyros], self._toggles[..., self._gyros]
        faults[..., self._gyros] = np.where(of_gyros.all(-1, keepdims=True), toggled, of_gyros)
        begins, offsets = self._toggles & faults, incumbent.offsets[..., self._voters, :]
        squares = dot(offsets, offsets)
        onset = begins[..., -1:] * incumbent.drift.onset(squares.mean(axis=-1), self._angle_walks)
        lost = self._is_lost * (4 * squares * incumbent.faults[..., self._voters]).max(axis=-1)
        faults[-1][..., self._voters] = False
        belief = self._widened(
            copies.belief, lost, onset + as_column(lost) / (2 * COURSE_S) ** 2, interval.end_ns
        )
        rate = np.where(begins.any(axis=-1), _FAULT_RATE, _REPAIR_RATE)
        rate = np.where(self._toggles[..., -1], _DRIFT_RATE, rate)
        cost = -2 * np.log(rate * min(max(interval.seconds, 0.1), 10)) * (self._slots > 0)
        return copies._replace(belief=belief, cost=cost, faults=faults)

    def _widened(self, belief: Belief, angle: Array, biases: Array, stamp_ns: int) -> Belief:
        """By these variances of each axis of the attitude, and of each gyro's bias."""
        if anywhere(angle):
            body = self._filter.in_body_terms(belief, stamp_ns)
            body = body._replace(covariance=add_to_attitude(body.covariance, as_block(angle) * EYE))
            belief = choose(angle > 0, self._filter.in_own_terms(body, stamp_ns), belief)
        covariance = belief.covariance.copy()
        first = covariance.shape[-1] - belief.states.shape[-1]  # filters differ in the attitude's
        for gyro, rows in enumerate(self._biases):
            covariance[..., first:, first:][..., rows, rows] += as_block(biases[..., gyro]) * EYE
        return belief._replace(covariance=covariance)

    def driven(self, faults: Array, interval: Interval) -> Interval:
        """With no weight on the gyros that are left out."""
        if not anywhere(left_out := faults[..., self._gyros]):
            return interval
        drives = (
            drive._replace(
                rate_covariance=drive.rate_covariance + as_block(_UNUSED_VARIANCE * out) * EYE
            )
            for drive, out in zip(interval.gyros, np.moveaxis(left_out, -1, 0), strict=True)
        )
        return interval._replace(gyros=tuple(drives))

    def _predicted(
        self, hypotheses: Hypothesis, interval: Interval, before: Interval
    ) -> Hypothesis:
        drift, leap, leap_ratio = hypotheses.drift.with_readings(
            interval, before, self._filter.runs
        )
        moves, used = hypotheses.faults[..., -1:], ~hypotheses.faults[..., self._gyros]
        seconds = interval.seconds
        leap = as_column(moves & (len(self._gyros) == 1)) * leap  # one of several is left out
        square = dot(leap, leap)
        biases = square * _LEAP_SHARE**2 + moves * drift.walk(self._angle_walks) * seconds
        # It came at any time in the step.
        belief = self._widened(
            hypotheses.belief, square.sum(axis=-1) * seconds**2 / 4, biases, interval.start_ns
        )
        if anywhere(square):
            belief = belief._replace(states=belief.states.copy())
            for index, gyro in enumerate(self._filter.gyros.values()):
                step = transform(invert(gyro.offset_to_body), leap[..., index, :])
                belief.states[..., self._biases[index]] += step
        belief = self._filter.predict(belief, self.driven(hypotheses.faults, interval))
        hidden = 2 * np.minimum(drift.unseen, LEAD) * min(seconds, 1.0)
        against = np.where(moves, hidden, used * LEAD * np.minimum(leap_ratio, 2))
        return hypotheses._replace(
            belief=belief, cost=hypotheses.cost + against.sum(axis=-1), drift=drift
        )

    def stepped(
        self,
        hypotheses: Hypothesis,
        interval: Interval,
        observations: Sequence[Any],
        before: Interval,
        periods: Sequence[PerRun],
    ) -> tuple[Hypothesis, dict[str, Residual]]:
        """After one more stamp, with the incumbent's residuals. `periods` are the sensors'."""
        predicted, cost, faults, offsets, scatters, drift = self._predicted(
            hypotheses, interval, before
        )
        belief, offsets, scatters, residuals = predicted, offsets.copy(), scatters.copy(), {}
        # Real errors last, so a fast sensor has no more say than a slow one.
        slowest = np.minimum(functools.reduce(np.maximum, (periods[i] for i in self._voters)), 1.0)
        drifting = faults[..., -1] * np.minimum(interval.seconds / slowest, 1.0)
        cost = cost + drifting * _TOLERATED_OFFSET**2 / 2
        for observation in observations:
            index = self._places[observation.source]
            updated, fit = self._filter.correct(belief, observation, interval, self._nis_limit)
            own: Mask = faults[..., index]
            # A further gyro's residual is the gyros' difference.
            left_out: Mask = faults[..., self._gyros].any(axis=-1) if index in self._gyros else own
            belief, valid = choose(left_out, belief, updated), fit.nis >= 0
            if index in self._voters and anywhere(own[0]):
                belief = self._leaning(
                    belief, observation, fit, own & own[0], interval, periods[index]
                )
            costs, offset, scatters[..., index] = self._costs(
                index, fit, left_out, offsets[..., index, :], scatters[..., index]
            )
            # Only the others can say whether it is right to believe a sensor that is left out.
            costs = np.where(
                self._is_lost & left_out[0] & ~left_out, costs[0] + ~fit.used * LEAD, costs
            )
            cost = cost + np.minimum(periods[index] / slowest, 1.0) * np.where(valid, costs, 0.0)
            offsets[..., index, :] = choose(valid, offset, offsets[..., index, :])
            residuals[observation.source] = Residual(
                fit.value[0],
                fit.covariance[0],
                np.broadcast_to(fit.noise, fit.covariance.shape)[0],
                np.where(left_out & ~own, np.nan, fit.nis)[0],
                np.where(left_out, valid & ~own, fit.used)[0],
            )
        steps = belief.states - predicted.states
        drift = drift.corrected_by(np.stack([steps[..., rows] for rows in self._biases], axis=-2))
        return Hypothesis(belief, cost - cost[0], faults, offsets, scatters, drift), residuals

    def _leaning(
        self,
        belief: Belief,
        observation: Any,
        fit: Residual,
        wanted: Mask,
        interval: Interval,
        period: PerRun,
    ) -> Belief:
        """A faulty sensor is better than none: a whole fault counts as one sample of its size."""
        if type(observation) is CellObservation:
            return belief
        size = dot(observation[1], observation[1]) if type(observation) is VectorObservation else 1
        variance = np.nan_to_num(dot(fit.value, fit.value) * size) / (_REPAIR_RATE * period)
        wide = observation._replace(noise=observation.noise + as_block(variance) * EYE)
        return choose(wanted, self._filter.correct(belief, wide, interval, np.inf)[0], belief)

    def _costs(
        self, index: int, fit: Residual, left_out: Mask, offset: Array, scatter: Array
    ) -> tuple[Array, Array, Array]:
        """Of a sample; and its sensor's next offset and scatter."""
        freedoms, nis = self._freedoms[index], fit.nis
        of_outlier = _OUTLIER_NIS * freedoms
        log_det = np.linalg.slogdet(np.nan_to_num(fit.covariance))[1]
        if fit.value.shape[-1] == 3:
            change = fit.value - offset
            steady = dot(change, transform(information_of(fit.covariance), change))
            offset = offset + change / _OFFSET_SAMPLES
        else:  # a cell that a shadow darkens alone says nothing of the others
            squares = np.nan_to_num(fit.value**2 / diagonal_of(fit.covariance))
            steady = nis = np.clip(nis - squares.max(axis=-1), 0.0, of_outlier)
        # Noise that is merely understated speaks for no hypothesis, so all share the incumbent's.
        scale = np.maximum(scatter[0] / _SCATTER_BY_CHANCE, 1.0)
        faulty = np.minimum(steady / scale, of_outlier) + _TOLERATED_OFFSET**2
        sound = np.where(fit.used, nis / scale, of_outlier + LEAD)
        change = np.where(fit.used[0], np.minimum(steady, nis)[0] / freedoms - scatter[0], 0.0)
        return (
            np.where(left_out, faulty, sound) + log_det,
            offset,
            scatter[0] + change / _SCATTER_SAMPLES,
        )

    def decided(self, hypotheses: Hypothesis, interval: Interval) -> tuple[Hypothesis, Mask]:
        """With a challenger that clearly leads as the incumbent, and where there was one."""
        if not anywhere(hypotheses.cost < -LEAD):
            return self.renewed(hypotheses, interval), np.False_
        costs = np.where(hypotheses.cost < np.inf, hypotheses.cost, np.inf)
        best, second = np.sort(costs, axis=0)[:2]
        winner = costs.argmin(axis=0) * ((second - best > LEAD) | (best < -10 * LEAD))
        order = np.where(self._slots == winner, 0, self._slots)
        order[0] = winner
        hypotheses = picked(hypotheses, (order, *np.indices(self._filter.runs)))
        hypotheses = hypotheses._replace(cost=hypotheses.cost - hypotheses.cost[0])
        return self.renewed(hypotheses, interval), winner > 0

    def renewed(self, hypotheses: Hypothesis, interval: Interval) -> Hypothesis:
        """Challengers that have fallen behind start again."""
        fresh = self._challengers(picked(hypotheses, 0), interval)
        drifts = hypotheses.faults[..., -1] & ~hypotheses.faults[0, ..., -1]
        behind = ~(hypotheses.cost < fresh.cost + np.where(drifts, _DRIFT_SLACK, LEAD))
        behind |= (hypotheses.faults == hypotheses.faults[0]).all(axis=-1) & (self._slots > 0)
        return choose(behind, fresh, hypotheses)

    def rival_covariance(self, hypotheses: Hypothesis, stamp_ns: int) -> Array:
        """The covariance of the attitude that the challengers add, each by its probability."""
        attitudes = self._filter.in_body_terms(hypotheses.belief, stamp_ns).attitude
        apart = np.nan_to_num(minus(attitudes, attitudes[0])) * ~as_column(self._is_lost)
        odds = np.exp((np.nanmin(hypotheses.cost, axis=0) - hypotheses.cost) / 2)
        return (as_block(odds / odds.sum(axis=0)) * outer(apart, apart)).sum(axis=0)
