"""The files of a budget's output folder."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS, format_seconds
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.tables.writer import write_table
from attitude_estimation.reporting.angle_limits import LARGE_ANGLE
from attitude_estimation.reporting.page import Page, VerdictRow
from attitude_estimation.reporting.units import angle, percent
from attitude_estimation.reporting.writing import REPORT, SUMMARY, write_summary
from attitude_estimation.support.errors import InputError
from attitude_sim.budget.analysis import Budget
from attitude_sim.budget.covariance import MeanSquares
from attitude_sim.budget.figure import draw_stack
from attitude_sim.budget.sources import START
from attitude_sim.run.blindness import blind_verdict

SERIES = "budget.csv"
BUDGET_FILES = (REPORT, SUMMARY, SERIES)

_OVERCONFIDENT = 2.0  # times the variance that the filter states
_ROUNDING = 1e-6  # of the variance

_ALL, _LIGHTING = "all", ("sunlight", "eclipse")
Parts = Mapping[str, MeanSquares]  # of all the ticks that count, and by their light


def write_budget(
    folder: Path, budget: Budget, after: float, mode: str | None, command: str
) -> list[str]:
    """Over the ticks from `after` on, in one mode or in all. Returns lines to print."""
    scenario, counts = budget.scenario, budget.seconds >= after
    if mode is not None:
        counts &= budget.modes == scenario.mode_names.index(mode)
        if not counts.any():
            raise InputError(
                f"--mode {mode}: the nominal flight is never in it from {after:g} s on; choose "
                "another, or an earlier --after"
            )
    parts = {_ALL: budget.over(counts)}
    for name, holds in zip(_LIGHTING, (~budget.eclipsed, budget.eclipsed), strict=True):
        parts[name] = budget.over(counts & holds)
    span = f"from {after:g} s on" + (f" in the mode {mode}" if mode else "")
    ranked, verdicts = _ranked(budget, parts[_ALL]), list(_verdicts(budget, parts, span))
    header, rows = _table(budget, parts, ranked)

    page = Page(f"{scenario.title}: error budget", f"of {scenario.main_filter}, {span}")
    page.section("Verdict").verdicts(verdicts)
    sources = page.section("Sources")
    sources.table(
        header,
        rows,
        "Errors are the RMS of the total angle, and add as squares. An estimated error counts only "
        "for what remains of its prior σ; the noise that limits its estimate counts as noise. The "
        "last column is the total with that source at half its size and the filter retuned to it.",
    )
    draw_stack(sources, budget, ranked, counts)
    _describe(page, budget, parts, ranked)
    repeat = page.section("To repeat this budget")
    repeat.code(command)
    repeat.code(scenario.document.as_yaml())
    page.write(folder / REPORT)
    facts = {"title": scenario.title, "command": command, "seed": scenario.seed}
    facts |= {"verdicts": verdicts, "filter": scenario.main_filter, "after": after, "mode": mode}
    write_summary(folder, facts | _summary(budget, parts, ranked))
    _write_series(folder / SERIES, budget, ranked)
    return [*_aligned([header, *rows]), "", *map(str, verdicts)]


def _ranked(budget: Budget, squares: MeanSquares) -> list[int]:
    """The sources' numbers, largest first. One that no key declares is listed only if it acts."""
    return [
        n
        for n in np.argsort(-squares.by_source, kind="stable").tolist()
        if budget.sources[n].keys or squares.by_source[n] > _ROUNDING * squares.total
    ]


def _rms(square: Any) -> str:
    return angle(np.sqrt(square))


def _change(square: Array, total: Array) -> str:
    return f"{_rms(square)} ({round(100 * (np.sqrt(square / total) - 1)):+d}%)".replace("+0%", "0%")


def _table(budget: Budget, parts: Parts, ranked: list[int]) -> tuple[list[str], list[list[str]]]:
    whole = parts[_ALL]
    lights = {name: parts[name] for name in _LIGHTING if np.isfinite(parts[name].total)}
    lights = lights if budget.scenario.orbit else {}
    header = ["source", "treatment", *(f"in {name}" for name in lights)]
    columns = [*lights.values(), whole]
    rows = [
        [
            *budget.sources[n][:2],
            *(
                _rms(np.where(c.by_source[n] > _ROUNDING * c.total, c.by_source[n], 0))
                for c in columns
            ),
            f"{whole.by_source[n] / whole.total:.1%}",
            _change(whole.if_halved[n], whole.total),
        ]
        for n in ranked
    ]
    rows.append(["total", "", *(_rms(c.total) for c in columns), percent(1), ""])
    rows.append(["the filter's own 1σ", "", *(_rms(c.stated) for c in columns), "", ""])
    return [*header, "overall", "share of variance", "total if halved"], rows


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def _verdicts(budget: Budget, parts: Parts, span: str) -> Iterator[VerdictRow]:
    scenario, whole = budget.scenario, parts[_ALL]
    name = scenario.main_filter
    yield VerdictRow("ok", name, f"attitude error {_rms(whole.total)} RMS {span}")
    best = next(n for n in np.argsort(whole.if_halved) if budget.sources[n].name != START)
    if whole.if_halved[best] < 0.99 * whole.total:
        source = budget.sources[best]
        halved = _change(whole.if_halved[best], whole.total)
        gain = f"halving {' and '.join(source.keys) or 'it'} gives {halved}"
        yield VerdictRow("ok", f"improve {source.name}", gain)
    if whole.total > _OVERCONFIDENT * whole.stated:
        detail = (
            f"it states {_rms(whole.stated)}, so it is overconfident; in flight its gate and its "
            "fault monitor may react, which a budget does not model"
        )
        yield VerdictRow("warning", name, detail)
    if not whole.total < LARGE_ANGLE**2:
        detail = "the error is too large for a linear analysis; use a campaign instead"
        yield VerdictRow("warning", name, detail)
    for sensor in budget.blind_sensors:
        yield blind_verdict(scenario, sensor, "the whole run")
    if budget.faults_left_out:
        detail = f"{', '.join(budget.faults_left_out)}; only a campaign shows what they cost"
        yield VerdictRow("warning", "faults left out", detail)


def _describe(page: Page, budget: Budget, parts: Parts, ranked: list[int]) -> None:
    axes = page.section("By axis")
    rows = [[name, *map(_rms, each.axes)] for name, each in parts.items() if each.total >= 0]
    axes.table(["lighting", "about x", "about y", "about z"], rows, "The total, in body axes.")
    sources = (budget.sources[n] for n in ranked)
    keys = [[source.name, ", ".join(source.keys)] for source in sources if source.keys]
    page.section("Keys").table(["source", "is set by"], keys)


def _summary(budget: Budget, parts: Parts, ranked: list[int]) -> dict[str, Any]:
    def of_source(each: MeanSquares, n: int) -> dict[str, Any]:
        own, halved = each.by_source[n], each.if_halved[n]
        return {"rms": own**0.5, "share": own / each.total, "total_if_halved": halved**0.5}

    def of_all(each: MeanSquares) -> dict[str, Any]:
        return {"rms": each.total**0.5, "axes": each.axes**0.5, "stated_sigma": each.stated**0.5}

    def by_lighting(figures: Any, *arguments: int) -> dict[str, Any]:
        lights = {name: figures(parts[name], *arguments) for name in _LIGHTING}
        return figures(parts[_ALL], *arguments) | lights

    entries = {}
    for n in ranked:
        name, treatment, keys = budget.sources[n]
        entries[name] = {"treatment": treatment, "keys": keys} | by_lighting(of_source, n)
    return {"budget": entries, "total": by_lighting(of_all)}


def _write_series(path: Path, budget: Budget, ranked: list[int]) -> None:
    squares = budget.squares
    columns: dict[str, Array] = {"eclipsed": budget.eclipsed * 1.0}
    columns |= {"total": squares.total**0.5, "stated_sigma": squares.stated**0.5}
    columns |= {budget.sources[n].name: squares.by_source[:, n] ** 0.5 for n in ranked}
    write_table(path, np.round(budget.seconds * NS).astype(np.int64), format_seconds, columns)
