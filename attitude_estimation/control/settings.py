"""A controller's settings, and what they need to be known."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from attitude_estimation.control.modes import MODES, Mode, Point, Steering, SunSpin
from attitude_estimation.control.places import GroundPlace
from attitude_estimation.control.switches import Switch
from attitude_estimation.control.targets import TARGETS
from attitude_estimation.core.knowledge import NEEDS_ORBIT, Knowledge
from attitude_estimation.environment.bodies import EARTH, body_of
from attitude_estimation.environment.surroundings import ORBITS, Orbit
from attitude_estimation.schema import Invalid, Name, Named, Number, OrOff, Section, setting
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.support.errors import nearest_hint

_NEEDS_INERTIA = "needs the inertia; add spacecraft.inertia"


@dataclass(frozen=True, kw_only=True)
class ControlSettings:
    modes: Mapping[str, Mode] = setting(
        Named(MODES), "the control modes, by name; it starts in the first"
    )
    magnetometer: str = setting(
        Name(), "the sensor that measures the field for the magnetorquers", default="mag"
    )
    partner: Orbit | None = setting(ORBITS, "the orbit of a satellite to track", default=None)
    places: Mapping[str, GroundPlace] = setting(
        Named(Section(GroundPlace)), "ground targets on the Earth, by name", default={}
    )
    disturbance_memory: float | None = setting(
        OrOff(Number("positive")),
        "with magnetorquers alone: the time over which the residual dipole and torque are "
        "estimated",
        unit="s",
        default=3000,
    )
    stale_after: float = setting(
        Number("positive"),
        "the age at which an estimate or a field sample is no longer used",
        unit="s",
        default=2,
    )

    @property
    def needs_field(self) -> bool:
        return any(mode.needs_field for mode in self.modes.values())

    @property
    def estimates_disturbances(self) -> bool:
        steering = (mode for mode in self.modes.values() if isinstance(mode, Steering))
        return bool(self.disturbance_memory) and any(mode.torquers_only for mode in steering)

    @property
    def needs_warnings(self) -> bool:
        switches = (switch for mode in self.modes.values() for switch in mode.switch_to.values())
        return any(switch.warning is not None for switch in switches)

    def check(self, knowledge: Knowledge) -> None:
        """Raise `Invalid` if a mode needs something that is not known."""
        if not self.modes:
            raise Invalid("is empty; add a mode", "modes")
        for name in self.places.keys() & TARGETS:
            raise Invalid("is the name of a target already; choose another", "places", name)
        if self.places and body_of(knowledge.orbit) is not EARTH:
            raise Invalid("are on the Earth, and orbit.body is not; remove them", "places")
        if self.partner and body_of(self.partner) is not body_of(knowledge.orbit):
            raise Invalid("must orbit the same body as the spacecraft; set its body", "partner")
        for name, mode in self.modes.items():
            with Invalid.within("modes", name):
                self._check_mode(mode, knowledge)
        vectors = [n for n, sensor in knowledge.sensors.items() if isinstance(sensor, VectorSensor)]
        if self.needs_field and self.magnetometer not in vectors:
            hint = nearest_hint(self.magnetometer, vectors)
            raise Invalid(f"there is no magnetometer '{self.magnetometer}'; {hint}", "magnetometer")

    def _check_mode(self, mode: Mode, knowledge: Knowledge) -> None:
        for name, switch in mode.switch_to.items():
            with Invalid.within("switch_to", name):
                if name not in self.modes:
                    raise Invalid(f"no such mode; {nearest_hint(name, self.modes)}")
                self._check_switch(switch, knowledge)
        for key, target in _targets_of(mode):
            if target not in (known := [*TARGETS, *self.places]):
                hint = f"{nearest_hint(target, known)} (a place goes in controller.places)"
                raise Invalid(f"'{target}' is not known; {hint}", key)
            if target != "inertial" and knowledge.orbit is None:
                raise Invalid(NEEDS_ORBIT, key)
            if target == "partner" and self.partner is None:
                raise Invalid("needs the partner's orbit; add controller.partner", key)
        _check_law(mode, knowledge)

    def _check_switch(self, switch: Switch, knowledge: Knowledge) -> None:
        if (switch.needs_place or switch.eclipse is not None) and knowledge.orbit is None:
            raise Invalid(NEEDS_ORBIT)
        if switch.place and not switch.needs_place:
            raise Invalid("goes with elevation_above or elevation_below; add one", "place")
        if switch.needs_place and not self.places:
            raise Invalid("an elevation needs a place; add controller.places")
        if switch.needs_place and not switch.place and len(self.places) > 1:
            raise Invalid(f"missing; add one of {', '.join(self.places)}", "place")
        if switch.place and switch.place not in self.places:
            raise Invalid(f"no such place; {nearest_hint(switch.place, self.places)}", "place")


def _targets_of(mode: Mode) -> Iterator[tuple[str, str]]:
    """Each with the key that names it."""
    if isinstance(mode, SunSpin):
        yield "kind", "sun"
    if isinstance(mode, Point):
        yield "target", mode.target
        if mode.second_target:
            yield "second_target", mode.second_target


def _check_law(mode: Mode, knowledge: Knowledge) -> None:
    by_torquers = isinstance(mode, Steering) and mode.torquers_only
    if by_torquers and knowledge.orbit is None:
        raise Invalid(NEEDS_ORBIT)
    if knowledge.spacecraft is None:
        if by_torquers or isinstance(mode, SunSpin):
            raise Invalid(_NEEDS_INERTIA, "kind")
        if isinstance(mode, Point) and mode.feedforward:
            raise Invalid(_NEEDS_INERTIA, "feedforward")
