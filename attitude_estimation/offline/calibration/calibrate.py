"""The steps of a calibration.

`strength` fits each magnetometer alone. `joint_fit` then runs the filter with every error that a
sensor may have, `selection` keeps those that the log supports, and `revision` writes settings.
"""

import dataclasses
from typing import Any

import numpy as np

from attitude_estimation.estimator.calibrated_settings import MARGIN
from attitude_estimation.kernels.rotations import IDENTITY, as_rotvec, compose, from_rotvec, inverse
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.sample_statistics import rms
from attitude_estimation.offline.calibration.description import (
    Calibration,
    describe_errors,
    describe_rotation,
    describe_strength,
    field_unit,
)
from attitude_estimation.offline.calibration.joint_fit import ROUGH_WIDENING, excerpt, fit_jointly
from attitude_estimation.offline.calibration.revision import remaining_sigmas, revised_values
from attitude_estimation.offline.calibration.selection import (
    SKEW,
    Part,
    Selection,
    select,
)
from attitude_estimation.offline.calibration.strength import (
    PRIOR_SIGMA,
    TERMS,
    StrengthFit,
    fit_strength,
    is_magnetometer,
)
from attitude_estimation.offline.series import LEAST_SAMPLES, Series, series_of
from attitude_estimation.sensors.blocks import BIAS, SCALE
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.settings import EstimatorSettings

_MOST_FITS = 5
_NO_FIT = 0.3  # rad: a sensor that is left so far from the path has more than an error
_NOISIER = 1.5**2  # times the variance of the settings
_FAR_SIGMAS = 3  # of the usual size: a fit that went so far is linearised again
_WIDEST_ROTATION = np.radians(30)


def calibrate(settings: EstimatorSettings, recording: Recording) -> Calibration:
    with np.errstate(all="ignore"):  # a fit that fails is reported as such
        return _Calibrator(settings, recording).run()


class _Calibrator:
    def __init__(self, settings: EstimatorSettings, recording: Recording) -> None:
        self._settings, self._recording, self._result = settings, recording, Calibration()
        self._changes: dict[str, dict[str, Any]] = {}  # of each sensor that has enough samples
        self._series: dict[str, Series] = {}
        self._proven: list[Part] = []
        self._undetermined: dict[Part, list[int]] = {}
        surroundings, origin_ns = settings.surroundings(), int(recording.stamps_ns[0])
        for name, sensor in settings.sensors.items():
            if (stream := recording.streams.get(name)) is None:
                continue
            if series := series_of(name, sensor, stream, origin_ns, surroundings):
                self._series[name] = series
            if series or (isinstance(sensor, CoarseSun) and len(stream.values) >= LEAST_SAMPLES):
                self._changes[name] = {}
            else:
                self._result.say(f"cannot determine anything of '{name}': too few usable samples")

    def _sensor(self, name: str) -> Any:
        return dataclasses.replace(self._settings.sensors[name], **self._changes[name])

    def run(self) -> Calibration:
        magnetometers = [name for name, series in self._series.items() if is_magnetometer(series)]
        strengths = {name: self._fit_strength(name) for name in magnetometers}
        names = [name for name in self._changes if not isinstance(self._sensor(name), Compass)]
        enough = len(names) > 1 and not all(isinstance(self._sensor(name), Gyro) for name in names)
        by_strength = {name: dict(changes) for name, changes in self._changes.items()}
        selection = self._fit_jointly(names) if enough else None
        if selection is None:
            self._changes, names = by_strength, []
        for name, fit in strengths.items():
            self._conclude_strength(name, fit, alone=name not in names)
        if selection:
            self._conclude(selection, names, strengths)
        if left_out := [name for name in self._changes if name not in names]:
            reason = "no other sensor sees the same motion"
            if enough and not selection:
                reason = "no one path of the body fits the sensors; try --check"
            self._result.say(
                f"cannot determine the mounting of {', '.join(map(repr, left_out))}: {reason}"
            )
        for name, changes in self._changes.items():
            self._result.change(name, changes)
        return self._result

    def _fit_strength(self, name: str) -> StrengthFit | None:
        fit = fit_strength(self._series[name])
        if fit and fit.needed:
            self._changes[name] |= {"bias": fit.bias, "soft_iron": fit.soft_iron}
            self._proven += [(name, kind) for kind in (BIAS, SCALE, SKEW)]
        return fit

    def _conclude_strength(self, name: str, fit: StrengthFit | None, *, alone: bool) -> None:
        if fit:
            describe_strength(self._series[name], fit, self._result, alone=alone)
        elif alone:
            self._result.say(
                f"cannot determine the bias or soft iron of '{name}': that needs 30 samples, and a "
                "reference that is constant or has the field's strength in the same unit; "
                "try --check"
            )
        if not (fit and fit.needed and alone):
            return
        sensor, changes = self._sensor(name), self._changes[name]
        if rms(fit.after) ** 2 > _NOISIER * sensor.sigma.max() ** 2:
            changes["sigma"] = np.full(3, rms(fit.after))
        if not isinstance(sensor, GroundSensor):
            sigmas = np.minimum(MARGIN * np.sqrt(fit.covariance.diagonal()), PRIOR_SIGMA)
            changes["bias_sigma"] = np.maximum(
                sigmas[:3] * fit.strength, sensor.bias_sigma * sensor.bias_walk.any()
            )
            changes["scale_sigma"] = sigmas[3:6]

    def _fit_jointly(self, names: list[str]) -> Selection | None:
        """Usually one fit. Large errors need a rough one first, and understated noise another."""
        recording = excerpt(
            self._recording, {name: self._sensor(name) for name in self._changes}, self._series
        )
        noisier, rough, tried_rough, far_fits = dict.fromkeys(names, 1.0), False, False, 0
        for fits_left in reversed(range(_MOST_FITS)):
            sensors = {name: self._sensor(name) for name in names}
            trial = {name: _noisier(sensor, noisier[name]) for name, sensor in sensors.items()}
            fit = fit_jointly(self._settings, trial, self._series, recording, rough=rough)
            misfits = fit is None or max(fit.noise_ratios.values()) > _NOISIER
            if not tried_rough and (fit is None or max(fit.noise_ratios.values()) > _NOISIER**2):
                rough = tried_rough = True
                continue
            if fit is None or (misfits and fit.misfit > _NO_FIT):
                return None
            if misfits and not rough and fits_left:
                noisier |= {n: noisier[n] * r for n, r in fit.noise_ratios.items() if r > _NOISIER}
                continue
            selection = select(fit.posterior, sensors, self._proven)
            again = rough or max(selection.moves.values(), default=0) > _FAR_SIGMAS
            if (again and fits_left) or any(isinstance(s, Gravity) for s in sensors.values()):
                selection = self._only_large(selection, ROUGH_WIDENING if rough else 1)
            selection = self._apply(selection, sensors)
            far_fits, rough = far_fits + (again and not rough), False
            if not again or far_fits > 1:
                break
        # A fit that does not confirm the one before wanders along what the motion hides.
        widest = max(length(rotation.vector) for rotation in selection.rotations.values())
        if far_fits > 1 or widest > _WIDEST_ROTATION:
            return None
        for name, ratio in noisier.items():
            if ratio > 1 and not isinstance(sensors[name], Gyro | GroundSensor):
                self._changes[name]["sigma"] = trial[name].sigma
        return selection

    def _only_large(self, selection: Selection, widening: float) -> Selection:
        """Far from linear, or under acceleration, a fit finds small errors that are not there."""
        large = {name for (name, _), move in selection.moves.items() if move * widening > 1}
        kept = [part for part in selection.supported if part[0] in large or part in self._proven]
        return selection._replace(supported=kept)

    def _apply(self, selection: Selection, sensors: dict[str, Any]) -> Selection:
        """Returns it with rotations that count from the given mountings."""
        rotations = {}
        for name, rotation in selection.rotations.items():
            given, now = (
                IDENTITY if s.mounting is None else s.mounting
                for s in (self._settings.sensors[name], sensors[name])
            )
            whole = compose(from_rotvec(rotation.vector), compose(now, inverse(given)))
            rotations[name] = rotation._replace(vector=as_rotvec(whole))
        for name, sensor in sensors.items():
            self._changes[name] |= revised_values(name, sensor, selection)
        self._proven = selection.supported
        for part, rows in selection.undetermined.items():  # what any fit has set is determined
            self._undetermined[part] = [n for n in rows if n in self._undetermined.get(part, rows)]
        return selection._replace(rotations=rotations, undetermined=self._undetermined)

    def _conclude(
        self, selection: Selection, names: list[str], strengths: dict[str, StrengthFit | None]
    ) -> None:
        for name in names:
            fit, sensor = strengths.get(name), self._sensor(name)
            unit = field_unit(self._series[name], fit.strength) if fit else (1.0, "")
            known = {*TERMS} - {*fit.undetermined} if fit and fit.needed else set()
            given = self._settings.sensors[name]
            describe_errors(name, given, sensor, selection, self._result, unit, known)
            if rotation := selection.rotations.get(name):
                describe_rotation(name, selection.anchor, rotation, self._result)
            if "sigma" in self._changes[name]:
                self._result.say(
                    f"'{name}' is noisier than its settings say, so its sigma is raised"
                )
            self._changes[name] |= remaining_sigmas(name, sensor, selection)
        if not any("mounting" in changes for changes in self._changes.values()):
            self._result.say("no misalignment is proven, so the mountings stay as they are")


def _noisier(sensor: Any, ratio: float) -> Any:
    key = "noise_density" if isinstance(sensor, Gyro) else "sigma"
    return dataclasses.replace(sensor, **{key: getattr(sensor, key) * ratio**0.5})
