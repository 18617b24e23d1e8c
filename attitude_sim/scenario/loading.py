"""From a command line's scenario and options to a checked `Scenario`."""

import logging
from collections.abc import Sequence

from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.filters import METHODS
from attitude_estimation.schema import Document
from attitude_estimation.schema.document import other_spelling
from attitude_estimation.support.errors import InputError, nearest_hint
from attitude_estimation.support.shipped import find_file
from attitude_sim.scenario.dispersions import dispersed
from attitude_sim.scenario.file import IDEAL, RAW, Scenario, read_scenario
from attitude_sim.scenario.plausibility import implausible_settings

LOGGER = logging.getLogger("attitude_estimation")

SCENARIOS = "config/scenarios"


def load_scenario(
    name: str,
    *,
    seed: int | None = None,
    duration: float | None = None,
    filters: Sequence[str] | None = None,
    assignments: Sequence[str] = (),
    disperse: bool = False,
) -> Scenario:
    """`name` is a shipped scenario's or a path, and each assignment is `KEY=VALUE`."""
    document = written = Document.load(find_file(name, SCENARIOS))
    for assignment in assignments:
        document = _undispersed(document.with_assignment(assignment), assignment.split("=")[0])
    for key, value in (("seed", seed), ("duration", duration)):
        if value is not None:
            document = document.changed({key: value}, f"--{key}")
    scenario = read_scenario(with_tle_found(document))
    full_duration = written.data.get("duration")
    if isinstance(full_duration, int | float) and scenario.duration < full_duration <= 1e9:
        known = scenario.full_duration or full_duration
        scenario = read_scenario(scenario.document.changed({"full_duration": known}))
    if filters:
        scenario = read_scenario(_with_filters(scenario, filters))
    if disperse:
        scenario = read_scenario(dispersed(scenario.document, scenario.dispersions, scenario.seed))
    for problem in implausible_settings(scenario):
        LOGGER.warning(f"{scenario.document.origin}: {problem}")
    return scenario


def _undispersed(document: Document, key: str) -> Document:
    """A value that is set on the command line is not dispersed."""
    dispersions = document.data.get("dispersions")
    drawn = {key.strip(), other_spelling(key.strip())}
    if isinstance(dispersions, dict) and (drawn := drawn & dispersions.keys()):
        return document.changed({"dispersions": dict.fromkeys(drawn)})
    return document


def _with_filters(scenario: Scenario, names: Sequence[str]) -> Document:
    known = {*scenario.settings.filters, *METHODS}
    for name in names:
        if name not in known:
            raise InputError(f"--filters: there is no filter '{name}'; {nearest_hint(name, known)}")
    changes: dict[str, object] = {"estimator.filter": list(names)}
    for key in ("feedback", "rate_feedback"):
        source = getattr(scenario.controller, key, None)
        if source not in (None, IDEAL, RAW, *names):
            LOGGER.warning(f"{names[0]} replaces {source} in the loop")
            changes[f"controller.{key}"] = names[0]
    return scenario.document.changed(changes, f"{scenario.document.origin} with --filters")
