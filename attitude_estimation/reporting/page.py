"""One HTML file that opens offline: sections of paragraphs, tables, figures and code."""

import base64
import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jinja2

from attitude_estimation import __version__
from attitude_estimation.reporting.packing import Packer
from attitude_estimation.reporting.plots import as_png, new_figure, styled
from attitude_estimation.reporting.units import MISSING
from attitude_estimation.reporting.zoom import pack_plots, zoomable

Status = Literal["met", "missed", "not judged", "ok", "warning", "diverged"]

_MOST_CODE = 100_000  # characters
_LONGEST_TITLE = 110
_AIMED_BYTES, _LEAST_DETAIL_BYTES = 4_500_000, 1_500_000


class VerdictRow(NamedTuple):
    status: Status
    subject: str
    detail: str = ""

    def __str__(self) -> str:
        label = "" if self.status == "ok" else f"{self.status}: "
        return f"{label}{self.subject}: {self.detail}" if self.detail else f"{label}{self.subject}"


@dataclass
class PageSection:
    """Everything given to it is escaped as text, never read as markup."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def paragraph(self, text: str) -> None:
        self.blocks.append({"kind": "paragraph", "text": text})

    def overview(self, lines: Sequence[str]) -> None:
        """What is to be read first."""
        self.blocks.append({"kind": "overview", "lines": lines})

    def code(self, text: str) -> None:
        cut = "\n…" if len(text) > _MOST_CODE else ""
        self.blocks.append({"kind": "code", "text": text[:_MOST_CODE].rstrip() + cut})

    def verdicts(self, rows: Iterable[VerdictRow]) -> None:
        self.blocks.append({"kind": "verdicts", "rows": list(rows)})

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = ""
    ) -> None:
        """A table with no rows is left out, and so is a column with nothing known in it."""
        columns = [c for c in zip(header, *rows, strict=True) if any(v != MISSING for v in c[1:])]
        if columns:
            titles, *cells = zip(*columns, strict=True)
            self.blocks.append({"kind": "table", "header": titles, "rows": cells, "text": caption})

    @contextlib.contextmanager
    def figure(
        self,
        caption: str,
        rows: int = 1,
        columns: int = 1,
        *,
        row_inches: float | None = None,
        share_x: bool = True,
    ) -> Iterator[Any]:
        """Give a flat array of matplotlib axes to draw on. What has a label joins the legend.

        The caption's first sentence is drawn as the title, if it fits.
        """
        title, _, rest = caption.partition(". ")
        title, rest = (title.rstrip("."), rest) if len(title) <= _LONGEST_TITLE else ("", caption)
        with styled():
            inches = row_inches or (2.3 if rows == 1 or columns > 1 else 1.15)
            figure, panels = new_figure(rows, columns, inches, share_x)
            yield panels
            picture = base64.b64encode(as_png(figure, title)).decode()
            plot = zoomable(figure)
        self.blocks.append(
            {"kind": "figure", "png": picture, "alt": caption, "text": rest, "plot": plot}
        )

    def playback(self, scene: dict[str, Any], caption: str) -> None:
        """`scene` is what `playback.js` draws. A page has at most one."""
        self.blocks.append({"kind": "playback", "scene": scene, "text": caption})


@dataclass
class Page:
    title: str
    subtitle: str = ""
    sections: list[PageSection] = field(default_factory=list)

    def section(self, title: str) -> PageSection:
        """A new one, at the end. If it stays empty it is left out."""
        self.sections.append(PageSection(title))
        return self.sections[-1]

    def write(self, path: Path) -> None:
        loader = jinja2.FileSystemLoader(Path(__file__).parent)
        jinja = jinja2.Environment(
            loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
        )
        sections = [section for section in self.sections if section.blocks]
        data = _script_data([block for section in sections for block in section.blocks])
        html = jinja.get_template("page.html").render(
            page=self, sections=sections, version=__version__, data=data
        )
        path.write_text(html, "utf-8", errors="replace")


def _script_data(blocks: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """None for a page that needs no script. The zoom's data fills the remaining size budget."""
    plots = [block["plot"] for block in blocks if block.get("plot")]
    scene = next((block["scene"] for block in blocks if block["kind"] == "playback"), None)
    if not plots and not scene:
        return None
    room = _AIMED_BYTES - sum(len(block.get("png", "")) for block in blocks)
    room -= sum(map(len, scene["arrays"])) if scene else 0
    packer = Packer()
    packed = pack_plots(plots, packer, max(room, _LEAST_DETAIL_BYTES))
    return {"plots": packed, "arrays": packer.arrays, "scene": scene}
