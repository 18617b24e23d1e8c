"""The results of a run, ready to be judged and written."""

import enum
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.estimator.history import History
from attitude_estimation.logs.recording import Recording
from attitude_estimation.reporting.page import PageSection, VerdictRow
from attitude_estimation.reporting.plots import Event, Span, TimeAxis
from attitude_estimation.reporting.scoring import Score, score


class Severity(enum.IntEnum):
    """How much of the results a warning affects."""

    MINOR = 0  # reported, but it does not count against them
    PARTIAL = 1  # some axis, stretch of time or σ is not to be trusted
    SEVERE = 2  # the estimate as a whole is not

    @classmethod
    def of_share(cls, share: float) -> "Severity":
        """Of a problem that affects this share of the rows or samples."""
        return cls(int(share > 0.05) + int(share >= 0.5))


class Diagnostic(NamedTuple):
    """A warning about the results, with its fix."""

    severity: Severity
    subject: str
    problem: str
    advice: str = ""
    is_misfit: bool = False  # whether it says that the settings do not describe the log
    is_transient: bool = False  # whether it lasted for a time, and may have done no harm

    @property
    def row(self) -> VerdictRow:
        detail = "; ".join(filter(None, (self.problem, self.advice)))
        return VerdictRow("warning", self.subject, detail)


@dataclass(frozen=True)
class Results:
    title: str
    recording: Recording
    histories: Mapping[str, History]  # by filter; the report shows the first in most detail
    command: str  # that repeats the run
    settings_text: str
    seed: int | None = None  # of a simulation
    verdicts: Sequence[VerdictRow] = ()  # such as requirements; they come before the filters'
    spans: Sequence[Span] = ()
    events: Sequence[Event] = ()
    sections: Sequence[PageSection] = ()  # they follow the verdict
    summary: Mapping[str, Any] = field(default_factory=dict)  # further keys of summary.json
    settings: Knowledge | None = None  # for the orbit, and what the sensors are
    diagnostics: Sequence[Diagnostic] = ()  # from the steps that ran; they come before the filters'
    confirmed_by: str = ""  # a held-out sensor whose samples the first filter's σ covers

    @functools.cached_property
    def scores(self) -> dict[str, Score]:
        return {name: score(history, self.recording) for name, history in self.histories.items()}

    @property
    def broke(self) -> bool:
        """Whether a filter diverged, or gave no estimate at all."""
        silent = any(not len(history.stamps_ns) for history in self.histories.values())
        return silent or any(score.diverged_ns is not None for score in self.scores.values())

    @property
    def time_axis(self) -> TimeAxis:
        first, last = self.recording.stamps_ns[[0, -1]].tolist()
        return TimeAxis(first, last, self.spans, self.events)
