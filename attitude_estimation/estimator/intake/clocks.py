"""Decides which clock to follow when the sensors' stamps disagree.

The newest stamp sets the estimator's clock. Samples outside its window are held as strays. The
estimator moves to their clock once more sensors agree with it than with its own, unless they may
merely be late. An outvoted sensor is left out until its stamps are inside the window again.
"""

import collections
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.measurements import Measurement

LOGGER = logging.getLogger("attitude_estimation")

CLOCK_OFF = "'{}' has a clock that is off from the others'"

_LATENESS_NS = NS  # past the window, where lateness is likelier than another clock
_TIMEOUT_NS = 5 * NS  # for anything that only time can tell
_STRAYS_TO_WARN = 3
_MOST_HELD = 1000  # of one source

Move = Literal["go on", "take back", "restart"]


class Rhythm(NamedTuple):
    """Of one sensor's samples, since the filter started."""

    samples: int
    period: float
    last_ns: int
    timeout: float  # the longest silence that is only a gap


@dataclass(slots=True)
class _Strays:
    """A source's samples since its last that was used, while they are on one clock."""

    first_ns: int
    last_ns: int
    since_ns: int  # the clock when the first came
    seen_ns: int  # and when the last came
    passed: bool = False  # whether the clock ran through the first's stamp, as for a late one
    outvoted: bool = False  # so that it may not leap
    named: bool = False  # in the warnings
    step_ns: int = _TIMEOUT_NS  # the shortest between them, which is blind to gaps
    alone: int = 0  # how many have come since anyone was heard on the clock
    held: collections.deque[Measurement] = field(
        default_factory=lambda: collections.deque(maxlen=_MOST_HELD)
    )


class Clocks:
    """`sensors` vote, and the first of them that is heard leads. Inputs have no vote."""

    def __init__(self, sensors: Iterable[str], window_ns: int, gap_ns: int) -> None:
        self._sensors, self._window_ns, self._gap_ns = list(sensors), window_ns, gap_ns
        self._lateness_ns = window_ns + _LATENESS_NS
        self.strays: dict[str, _Strays] = {}
        self.late: collections.Counter[str] = collections.Counter()  # held samples too
        self.unbroken_ns = 0  # where the window began at the last leap, or at the start
        self.kept_ns = 0  # where it began just before that leap
        self.trial_ns: int | None = None  # until when the leap can be taken back
        self._zeros: collections.Counter[str] = collections.Counter()
        self._told: set[str] = set()

    def begin(self, stamp_ns: int) -> None:
        self.unbroken_ns, self.trial_ns = stamp_ns - self._window_ns, None

    def is_on_trial(self, newest_ns: int) -> bool:
        if self.trial_ns is not None and newest_ns > self.trial_ns:
            self.trial_ns = None
        return self.trial_ns is not None

    def warnings(self, newest_ns: int) -> list[str]:
        return [
            CLOCK_OFF.format(name)
            for name, own in self.strays.items()
            if own.named and newest_ns - own.seen_ns < _TIMEOUT_NS + 2 * own.step_ns
        ]

    def confirm(self, sample: Measurement, newest_ns: int) -> list[Measurement]:
        """Note a sample that is on the clock. Returns the strays that it shows to be so too."""
        reached = []
        for name, own in self.strays.items():
            if not own.alone or sample.stamp_ns == newest_ns:
                continue
            own.alone = 0
            if own.last_ns > newest_ns and self._agrees(own, sample.stamp_ns):
                reached.append(name)
            elif own.last_ns:
                self._say_once(
                    f"late {name}",
                    f"dropped a sample of '{name}' stamped {(own.last_ns - newest_ns) / NS:+.6g} s "
                    "from the rest; if that recurs, put its driver on the same clock or raise "
                    "late_window",
                )
        samples = self._release(reached)
        self.strays.pop(sample.source, None)
        return samples

    def rule(
        self, sample: Measurement, newest_ns: int, rhythms: Mapping[str, Rhythm], now_ns: int | None
    ) -> tuple[Move, list[Measurement]]:
        """What to do about a sample outside the window, and which samples to use then."""
        source, stamp_ns = sample.source, sample.stamp_ns
        ahead_ns, heard = stamp_ns - newest_ns, self._heard(rhythms, newest_ns)
        periods = [rhythms[name].period for name in heard if rhythms[name].samples > 1]
        step_ns = to_ns(min(periods, default=0))
        usual_ns = self._window_ns + step_ns
        # Waiting for the others would stall every real gap, so a known sensor leaps on trust.
        known = source in rhythms and rhythms[source].samples
        outvoted = source in self.strays and self.strays[source].outvoted
        trusted = not outvoted and (known or ahead_ns <= usual_ns + _LATENESS_NS)
        if 0 < ahead_ns <= self._gap_ns and (trusted or (now_ns and stamp_ns <= now_ns)):
            if ahead_ns > usual_ns:
                self.begin(stamp_ns)
                self.kept_ns = newest_ns - self._window_ns
                self.trial_ns = stamp_ns + _TIMEOUT_NS + 2 * step_ns
            return "go on", [*self.confirm(sample, newest_ns), sample]
        own = self._hold(sample, newest_ns)
        if stamp_ns > own.first_ns and (outcome := self._vote(source, heard, rhythms, newest_ns)):
            return outcome
        self._name(source)
        return "go on", []

    def _vote(
        self, source: str, heard: dict[str, int], rhythms: Mapping[str, Rhythm], newest_ns: int
    ) -> tuple[Move, list[Measurement]] | None:
        """The move to this source's clock, if that wins."""
        own = self.strays[source]
        party = [name for name, each in self.strays.items() if self._agrees(each, own.last_ns)]
        voters = [name for name in self._sensors if name in party]
        # While nobody is heard on the clock, only the strays' stamps can time a silence.
        silence_ns = (own.alone - 1) * own.step_ns - _TIMEOUT_NS * own.outvoted
        stayers = [name for name in heard if name not in party and silence_ns < heard[name]]
        leads = source == next((name for name in self._sensors if name in voters + stayers), None)
        used = leads and rhythms[source].samples
        if own.passed:  # so they are late, unless the lead has looped, or is left behind for good
            looped = (
                own.alone > 1 and used and rhythms[source].last_ns - own.last_ns > self._window_ns
            )
            lasted = newest_ns - own.since_ns > _TIMEOUT_NS
            if not (looped or (leads and lasted and newest_ns - own.last_ns > self._lateness_ns)):
                return None
        elif not leads and 0 < own.since_ns - own.first_ns < self._lateness_ns:
            return None  # they may be late too, and the lead prompt
        skipped = self.kept_ns <= own.first_ns < self.unbroken_ns <= own.since_ns
        undo = skipped and self.is_on_trial(newest_ns)
        # A tie goes to those who kept their clock, or at its first words to the lead.
        wins_tie = undo or (leads and not (used or own.outvoted))
        if not voters or len(voters) + wins_tie <= len(stayers):
            return None
        samples = self._release(party)
        losers = stayers + [name for name, each in self.strays.items() if each.outvoted]
        self.strays.clear()
        for name in losers:
            self.strays[name] = _Strays(0, 0, own.last_ns, own.last_ns, outvoted=True)
        if not stayers and 0 < own.last_ns - newest_ns <= self._gap_ns:
            return "go on", samples
        return "take back" if undo else "restart", samples

    def _heard(self, rhythms: Mapping[str, Rhythm], newest_ns: int) -> dict[str, int]:
        """The sensors that are on the clock and not silent, and the silence that each may keep."""
        heard = {}
        for name in self._sensors:
            samples, _, last_ns, timeout = rhythms[name]
            timeout_ns = to_ns(timeout) + self._window_ns
            if samples and last_ns >= max(self.unbroken_ns, newest_ns - timeout_ns):
                heard[name] = timeout_ns
        return heard

    def _agrees(self, own: _Strays, stamp_ns: int) -> bool:
        return -self._window_ns <= stamp_ns - own.last_ns <= self._window_ns + 2 * own.step_ns

    def _hold(self, sample: Measurement, newest_ns: int) -> _Strays:
        source, stamp_ns = sample.source, sample.stamp_ns
        own = before = self.strays.get(source)
        if not (own and own.held and -self._window_ns <= stamp_ns - own.last_ns <= self._gap_ns):
            own = self.strays[source] = _Strays(stamp_ns, stamp_ns, newest_ns, newest_ns)
            own.passed = self.unbroken_ns <= stamp_ns < newest_ns
            if before:
                own.outvoted, own.named = before.outvoted, before.named
        elif (step_ns := stamp_ns - own.last_ns) > 0:
            own.step_ns = step_ns if own.last_ns == own.first_ns else min(step_ns, own.step_ns)
        own.alone += stamp_ns > own.last_ns or not own.held
        own.last_ns, own.seen_ns = stamp_ns, newest_ns
        own.held.append(sample)
        self.late[source] += 1
        self.count_zero_stamp(sample)
        return own

    def _release(self, sources: list[str]) -> list[Measurement]:
        samples = [sample for name in sources for sample in self.strays.pop(name).held]
        self.late.subtract(sample.source for sample in samples)
        return sorted(samples, key=lambda sample: sample.stamp_ns)

    def _name(self, source: str) -> None:
        """Not for a backlog, which comes all at once, nor for jitter, which does not last."""
        own = self.strays[source]
        lasted = own.seen_ns - own.since_ns > (_LATENESS_NS if own.passed else 0)
        if lasted and len(own.held) >= _STRAYS_TO_WARN:
            own.named = own.outvoted = True
        if own.named and own.last_ns:
            slower = "the others" if own.last_ns > own.seen_ns else "they"
            self._say_once(
                f"off {source}",
                f"{CLOCK_OFF.format(source)} by {(own.last_ns - own.seen_ns) / NS:+.6g} s, so its "
                f"samples are dropped; put its driver on the same clock, or if {slower} only come "
                "late, set `latency`",
            )

    def count_zero_stamp(self, sample: Measurement) -> None:
        self._zeros[sample.source] += sample.stamp_ns == 0
        if self._zeros[sample.source] == _STRAYS_TO_WARN:
            self._say_once(
                "zero",
                f"every sample of '{sample.source}' is stamped zero, so none can be used; "
                "make its driver set header.stamp to the time of the measurement",
            )

    def _say_once(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            LOGGER.warning(message)
