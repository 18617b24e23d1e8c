"""Writes settings.md from the declarations that the files are checked against."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from attitude_estimation.filters import METHODS
from attitude_estimation.schema import ByKind, Document, Named, Parser, Section
from attitude_estimation.schema.sections import REQUIRED, Declaration, declarations
from attitude_estimation.settings import EstimatorSettings, Filters
from attitude_sim.scenario.file import ScenarioFile

INTRODUCTION = """\
# Settings reference

Every key of the two kinds of YAML file. `make docs` writes this page from the code, and a test
fails if they differ.

- Values are in SI units. A key whose unit begins with `rad` can end in `_deg` instead, and is then
  in degrees: `sigma_deg`, `rate_deg`.
- `[roll, pitch, yaw]` is the 3-2-1 sequence, which rotates by yaw first.
- `--set KEY=VALUE` changes any of them by its dotted path. `null` removes a key, and a number in
  the path picks an item of a list: `--set start.rate_deg.2=5`.
- A file can be up to 1 MB, with up to 64 sensors, filters, modes, faults and requirements each.
- `format` is 1 in both. A file from a newer release is refused, and the message says so.
"""


class Reference:
    def __init__(self) -> None:
        self._homes: dict[object, str] = {}

    def section(self, title: str, keys: Mapping[str, Declaration], path: str) -> Iterator[str]:
        yield from self.table(title, keys)
        yield from self.subsections(keys, path)

    def table(self, title: str, keys: Mapping[str, Declaration]) -> Iterator[str]:
        if not keys:
            return
        yield f"\n{title}\n\n| key | value | default | meaning |\n|---|---|---|---|"
        for key, declared in keys.items():
            home = self._homes.get(self._content(declared.parser))
            value = f"as `{home}` above" if home else declared.parser.wanted
            unit = f" ({declared.unit})" if declared.unit else ""
            yield f"| `{key}` | {value}{unit} | {self._default(declared)} | {declared.meaning} |"

    def subsections(self, keys: Mapping[str, Declaration], path: str) -> Iterator[str]:
        for key, declared in keys.items():
            yield from self.below(declared.parser, f"{path}.{key}".lstrip("."))

    def below(self, parser: Parser, path: str) -> Iterator[str]:
        parser = getattr(parser, "inner", parser)
        content = self._content(parser)
        if content in self._homes:
            return
        if isinstance(parser, Filters):
            options = {name: method.Options for name, method in METHODS.ours.items()}
            yield from self.kinds(options, f"{path}.NAME", "method")
        elif hasattr(parser, "entry"):
            yield from self.below(
                parser.entry, f"{path}.{'NAME' if isinstance(parser, Named) else 'KEY'}"
            )
        elif isinstance(parser, Section):
            yield from self.section(f"### `{path}`", declarations(parser.kind), path)
        elif isinstance(parser, ByKind):
            yield from self.kinds(getattr(parser.kinds, "ours", parser.kinds), path, "kind")
        if content:
            self._homes[content] = path

    def kinds(self, kinds: Mapping[str, type], path: str, word: str) -> Iterator[str]:
        """Each key stands once, under all the kinds that have it."""
        owners: dict[tuple[str, int], list[str]] = {}
        for name, kind in kinds.items():
            for key, declared in declarations(kind).items():
                owners.setdefault((key, id(declared)), []).append(name)
        groups: dict[tuple[str, ...], dict[str, Declaration]] = {}
        for (key, _), names in owners.items():
            groups.setdefault(tuple(names), {})[key] = declarations(kinds[names[0]])[key]
        yield f"\n### `{path}`\n\n`{word}` is one of {', '.join(f'`{name}`' for name in kinds)}."
        for names, keys in sorted(groups.items(), key=lambda group: -len(group[0])):
            who = "all" if len(names) == len(kinds) else ", ".join(f"`{name}`" for name in names)
            yield from self.table(f"For {who}:", keys)
        for keys in groups.values():  # last, or the next kind's table would stand under them
            yield from self.subsections(keys, path)

    @staticmethod
    def _content(parser: Parser) -> object:
        return id(parser) if isinstance(parser, ByKind) else getattr(parser, "kind", None)

    @staticmethod
    def _default(declared: Declaration) -> str:
        if declared.default is REQUIRED:
            return "required"
        if declared.default in (None, {}, []):
            return ""
        return f"`{Document([declared.default]).as_yaml().strip()[1:-1].strip(chr(39))}`"


def settings_page() -> str:
    reference, lines = Reference(), [INTRODUCTION.rstrip()]
    for title, kind in (("Estimator settings", EstimatorSettings), ("Scenarios", ScenarioFile)):
        lines += reference.section(f"## {title}", declarations(kind), "")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(settings_page(), "utf-8")
