"""The scenario file, and the estimator settings that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.control.modes import Steering
from attitude_estimation.control.settings import ControlSettings
from attitude_estimation.core.knowledge import NEEDS_ORBIT
from attitude_estimation.environment.bodies import body_of
from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.environment.time import format_iso, to_ns
from attitude_estimation.kernels.arrays import ZERO, Array
from attitude_estimation.measurements import DIPOLE, INPUTS, TORQUE, WHEEL_MOMENTUM
from attitude_estimation.schema import (
    ByKind,
    Document,
    Format,
    Invalid,
    ListOf,
    Name,
    Named,
    Number,
    Raw,
    Section,
    Text,
    Whole,
    section,
    setting,
)
from attitude_estimation.schema.document import merged, plain
from attitude_estimation.settings import FILTERS, EstimatorSettings
from attitude_estimation.support.errors import nearest_hint
from attitude_sim.scenario.dispersions import Dispersion, Dispersions
from attitude_sim.scenario.requirements import Requirement
from attitude_sim.world.faults import BiasStep, SensorFault
from attitude_sim.world.sensors import SENSOR_MODELS
from attitude_sim.world.sensors.base import SensorModel, shortened
from attitude_sim.world.sensors.vector import Magnetometer
from attitude_sim.world.truth import World

IDEAL, RAW = "ideal", "raw"
MOST_TICKS = 2_000_000

_ACTUATOR_OF = {
    DIPOLE: "actuators.torquers",
    **dict.fromkeys((TORQUE, WHEEL_MOMENTUM), "actuators.wheels"),
}


class _FilterOptions(Raw):
    wanted = FILTERS.wanted

    def __call__(self, raw: Any) -> dict[str, Any]:
        options = raw if isinstance(raw, dict) else dict.fromkeys(ListOf(Name())(raw))
        return {name: {} if given is None else given for name, given in options.items()}


@dataclass(frozen=True, kw_only=True)
class Loop(ControlSettings):
    feedback: str | None = setting(
        Name(),
        "what the controller acts on: a filter's name, `raw` for the sensors or `ideal` for the"
        " truth; by default the first filter",
        default=None,
    )
    rate_feedback: str | None = setting(
        Name(), "a different source for the rate feedback", default=None
    )


@dataclass(frozen=True, kw_only=True)
class ScenarioFile(World):
    format: int = setting(Format(1), "the version of this file's format", default=1)
    description: str | None = setting(Text(), "one line, for lists and reports", default=None)
    duration: float = setting(Number("positive", 1e9), "the length of a run", unit="s")
    full_duration: float | None = setting(
        Number("positive", 1e9),
        "the whole mission's length, if this run is shorter; `--duration` sets it",
        unit="s",
        default=None,
    )
    seed: int = setting(Whole(0, 10**18), "the seed of all random numbers", default=1)
    sensors: Mapping[str, SensorModel] = setting(
        Named(ByKind(SENSOR_MODELS)), "the simulated sensors, by name"
    )
    filters: Mapping[str, Any] = setting(
        _FilterOptions(), "the filters to run, as in the estimator settings", default=["mekf"]
    )
    estimator: Mapping[str, Any] = setting(
        Raw(), "estimator settings that override what the filters are told", default={}
    )
    controller: Loop | None = section(
        Loop, "the attitude controller; without one, the body moves freely", default=None
    )
    requirements: Mapping[str, Requirement] = setting(
        Named(Section(Requirement)), "the requirements, by name", default={}
    )
    dispersions: Mapping[str, Dispersion] = setting(
        Dispersions(),
        "the settings that a campaign draws at random for each run, by dotted key",
        default={},
    )

    @property
    def stamps_ns(self) -> range:
        return range(0, to_ns(self.duration) + 1, self.step_ns)

    @property
    def is_shortened(self) -> bool:
        return self.duration < (self.full_duration or 0)

    @property
    def mode_names(self) -> list[str]:
        return list(self.controller.modes) if self.controller else []

    def period_of(self, sensor: SensorModel) -> float:
        return 1 / sensor.rate_hz if sensor.rate_hz else self.step

    @property
    def coil_period_ns(self) -> int:
        """The first magnetometer's, if the torquers pause for its samples."""
        torquers = self.actuators.torquers
        first = next((s for s in self.sensors.values() if isinstance(s, Magnetometer)), None)
        pauses = torquers and torquers.duty_cycle < 1
        return to_ns(min(self.period_of(first), 1e9)) if first and pauses else self.step_ns

    @property
    def bias_momentum(self) -> Array:
        return self.actuators.wheels.bias_momentum if self.actuators.wheels else ZERO

    def known_of(self, name: str) -> dict[str, Any]:
        """A sensor's entry in the estimator's settings, with the sizes of its drawn errors."""
        model, coils = self.sensors[name], self.coils
        known = model.known(self.period_of(model))
        if coils and DIPOLE in (model.given("coupling_sigma") or ()):
            sigmas = known["coupling_sigma"]
            known["coupling_sigma"] = sigmas | {DIPOLE: sigmas[DIPOLE] * coils.share_at_sample}
        return known


@dataclass(frozen=True, kw_only=True)
class Scenario(ScenarioFile):
    """A checked scenario. `stack` makes one of these out of a batch's runs."""

    settings: EstimatorSettings
    document: Document = field(compare=False)
    settings_document: Document = field(compare=False)

    @property
    def title(self) -> str:
        return Path(self.document.origin).stem

    @property
    def feedback(self) -> tuple[str, str]:
        """Where the controller takes the attitude from, and where the rate."""
        loop = self.controller
        attitude = (loop and loop.feedback) or self.settings.filter_names[0]
        return attitude, (loop and loop.rate_feedback) or attitude

    @property
    def main_filter(self) -> str:
        """The filter in the loop, or else the first."""
        sources = (*self.feedback, *self.settings.filter_names)
        return next((name for name in sources if name not in (IDEAL, RAW)), RAW)

    def both_surroundings(
        self, runs: tuple[int, ...] = (), true: Surroundings | None = None
    ) -> tuple[Surroundings | None, Surroundings | None]:
        """The true ones, and those of the estimator's models."""
        true = true or self.surroundings(runs)
        differ = self.estimator.keys() & {"epoch", "orbit", "environment"}
        return true, (differ and self.settings.surroundings(runs)) or true


def read_scenario(document: Document) -> Scenario:
    def parse(data: Any) -> Scenario:
        file = Section(ScenarioFile)(data)
        _check_timing(file)
        if file.controller and not (file.actuators.torque or file.actuators.wheels):
            file = replace(file, controller=_steered_by_torquers(file.controller))
        judged = {name: _with_boresight(each, file) for name, each in file.requirements.items()}
        file = replace(file, requirements=judged)
        settings_document = Document(_settings_data(file, data), document.origin)
        scenario = Scenario(
            **vars(file),
            settings=_read_settings(settings_document.data, file),
            document=document,
            settings_document=settings_document,
        )
        _check_names(scenario)
        _check_inputs(scenario)
        if scenario.controller:
            with Invalid.within("controller"):
                _check_loop(scenario, scenario.controller)
        return scenario

    return document.parse(parse)


def _steered_by_torquers(loop: Loop) -> Loop:
    modes = dict(loop.modes)
    for name, mode in loop.modes.items():
        if isinstance(mode, Steering):
            with Invalid.within("controller", "modes", name):
                modes[name] = replace(mode, torquers_only=True)
    return replace(loop, modes=modes)


def _with_boresight(requirement: Requirement, file: ScenarioFile) -> Requirement:
    """By default it is the axis that its mode points, or the one that all modes point."""
    if requirement.size != "boresight" or requirement.axis is not None or not file.controller:
        return requirement
    modes = file.controller.modes
    counted = (mode for name, mode in modes.items() if requirement.mode in (None, name))
    pointing = [mode for mode in counted if isinstance(mode, Steering)]
    if len({tuple(mode.first_axis) for mode in pointing}) != 1:
        return requirement
    return replace(requirement, axis=pointing[0].axis)


def _settings_data(file: ScenarioFile, data: Mapping[str, Any]) -> dict[str, Any]:
    """All that a team would know of its spacecraft, and none of what it would not."""
    sensors: dict[str, Any] = {}
    for name, model in file.sensors.items():
        with Invalid.within("sensors", name):
            known = file.known_of(name)
        if model.topic or known.get("topic") in [other.get("topic") for other in sensors.values()]:
            known["topic"] = model.topic
        known |= {
            "rate_hz": 1 / file.period_of(model),
            "latency": model.latency or None,
            "mounting": model.mounting,
            "noise_law": None if model.noise_law == "gaussian" else model.noise_law,
        }
        sensors[name] = {key: _short(value) for key, value in known.items() if value is not None}
    shared = {key: data[key] for key in ("orbit", "environment", "spacecraft") if key in data}
    derived = {"format": 1, "filters": file.filters, "sensors": sensors}
    settings = merged(plain(derived | {"epoch": format_iso(file.epoch)} | shared), file.estimator)
    if file.controller and RAW in (file.controller.feedback, file.controller.rate_feedback):
        settings = merged(settings, {"filters": {RAW: {"method": "wahba"}}})
        if "filter" in settings:
            settings["filter"] = list(dict.fromkeys([*ListOf(Name())(settings["filter"]), RAW]))
    return settings


def _short(value: Any) -> Any:
    return shortened(value) if isinstance(value, np.ndarray) and value.size == 3 else value


def _read_settings(data: Mapping[str, Any], file: ScenarioFile) -> EstimatorSettings:
    try:
        return Section(EstimatorSettings)(data)
    except Invalid as error:
        if error.key and error.key[0] in file.estimator:
            error.key = ("estimator", *error.key)
        raise


def _check_timing(file: ScenarioFile) -> None:
    if (ticks := len(file.stamps_ns)) > MOST_TICKS:
        raise Invalid(
            f"makes {ticks:,} steps, and the limit is {MOST_TICKS:,}; shorten it or lengthen step",
            "duration",
        )
    if ticks < 2:
        raise Invalid(f"must be at least one step, {file.step:g} s", "duration")
    for name, model in file.sensors.items():
        with Invalid.within("sensors", name):
            if file.period_of(model) < file.step * (1 - 1e-9):
                raise Invalid(
                    f"is over the {1 / file.step:g} Hz of `step`; shorten `step`", "rate_hz"
                )
            if file.orbit is None and (key := model.key_that_needs_orbit()):
                raise Invalid(NEEDS_ORBIT, key)
            model.check_body(body_of(file.orbit))
    if file.coil_period_ns % file.step_ns:
        problem = "needs the magnetometer's period to be a multiple of step; change its rate_hz"
        raise Invalid(problem, "actuators", "torquers", "duty_cycle")


def _check_known(name: str | None, known: Any, what: str, *key: str) -> None:
    if name is not None and name not in known:
        raise Invalid(f"there is no {what} '{name}'; {nearest_hint(name, known)}", *key)


def _check_names(scenario: Scenario) -> None:
    settings = scenario.settings
    for name in settings.sensors:
        _check_known(name, scenario.sensors, "sensor", "estimator", "sensors", name)
    for name in scenario.sensors.keys() - settings.sensors.keys():
        raise Invalid(
            "cannot be removed; list the sensors of each filter", "estimator", "sensors", name
        )
    for name, fault in scenario.faults.items():
        if not isinstance(fault, SensorFault):
            continue
        _check_known(fault.sensor, scenario.sensors, "sensor", "faults", name, "sensor")
        width = scenario.sensors[fault.sensor].error_width
        if isinstance(fault, BiasStep) and len(fault.size) not in (1, width):
            raise Invalid(f"must be one number, or a list of {width}", "faults", name, "size")
    filters = {*settings.filters, *settings.filter_names}
    for name, requirement in scenario.requirements.items():
        with Invalid.within("requirements", name):
            _check_known(requirement.filter, filters, "filter", "filter")
            _check_known(requirement.mode, scenario.mode_names, "mode", "mode")
            given = scenario.document.data["requirements"][name]
            if requirement.quantity in ("torque", "time_to_mode") and "limit_deg" in given:
                what = "torque" if requirement.quantity == "torque" else "time"
                problem = f"a {what} is not in degrees; write limit, in {requirement.unit.symbol}"
                raise Invalid(problem, "limit_deg")
            if requirement.quantity == "pointing_error" and not scenario.controller:
                raise Invalid("needs a target; add the section 'controller'", "quantity")
            if requirement.quantity == "wheel_speed":
                _check_wheel_speed(requirement, scenario)


def _check_wheel_speed(requirement: Requirement, scenario: Scenario) -> None:
    if not (wheels := scenario.actuators.wheels):
        raise Invalid("needs wheels; add actuators.wheels", "quantity")
    if requirement.size == "boresight" or requirement.wheel_number > len(wheels.axes):
        raise Invalid("names none of the wheels; each_axis is the fastest of them", "size")


def _check_inputs(scenario: Scenario) -> None:
    sensors = scenario.settings.sensors
    taken = {"time", *INPUTS, *(name.lower() for name in sensors)}
    taken |= {f"{name}_{axis}" for name in INPUTS for axis in "xyz"}
    taken |= {c.lower() for name, sensor in sensors.items() for c in sensor.column_names(name)}
    for name in scenario.signals:
        if name.lower() in taken or name.lower().startswith("true_") or name[-6:-1] == "_ref_":
            raise Invalid("the log uses this name already; choose another", "signals", name)
    for name, model in scenario.sensors.items():
        for key, sensor in ((("sensors",), model), (("estimator", "sensors"), sensors[name])):
            for lacking in (n for n in sensor.coupled_inputs if n not in scenario.input_names):
                fix = _ACTUATOR_OF.get(lacking, f"signals.{lacking}")
                problem = f"the scenario has no input '{lacking}'; add {fix}, or remove this"
                is_drawn = lacking in (sensor.given("coupling_sigma") or ())
                where = ("coupling_sigma", lacking) if is_drawn else ("torquers_at",)
                raise Invalid(problem, *key, name, *where)


def _check_loop(scenario: Scenario, loop: Loop) -> None:
    actuators = scenario.actuators
    for name, mode in loop.modes.items():
        if isinstance(mode, Steering) and not any(vars(actuators).values()):
            problem = "needs a torque; add actuators.torque, actuators.wheels or actuators.torquers"
            raise Invalid(problem, "modes", name)
    loop.check(scenario.settings)
    sources = {*scenario.settings.filter_names, IDEAL, RAW}
    for key in ("feedback", "rate_feedback"):
        _check_known(getattr(loop, key), sources, "running filter", key)
    if scenario.motion:
        raise Invalid("cannot steer a prescribed motion; remove one of the two")
    for name, mode in loop.modes.items():
        if mode.needs_field and not actuators.torquers:
            raise Invalid("needs a dipole; add actuators.torquers", "modes", name)
