"""The names of a table's columns, the units that they state, and which row holds them."""

import copy
import difflib
import functools
import itertools
import re
import unicodedata
from collections.abc import Collection, Sequence

from attitude_estimation.schema.units import unit_named
from attitude_estimation.support.errors import InputError

MOST_TITLE_ROWS = 200
_LONGEST_NAME = 300

# The likeliest first.
TIME_NAMES = (
    *("time", "timestamp", "time_stamp", "datetime", "date_time", "date/time", "utc", "time_utc"),
    *("utc_time", "unix_time", "epoch", "stamp", "seconds", "date", "t"),
)

_BRACKETED = re.compile(r"(.*?)\s*[\[(](?!\s*(?:\d+|[xyzwXYZW])\s*[\])])([^\[(]*)[\])]")  # no index
_SUFFIXED = re.compile(r"(.+?)[_ ]((?:deg|rad)_s|[^_ ]+)")


@functools.lru_cache(1024)
def _folded(name: str) -> str:
    """Without what differs between two spellings of one name."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold().strip("#% \t'\""))


def _split(name: str) -> tuple[str, str | None]:
    """`gyro_x [°/s]` and `gyro_x_dps` are both `gyro_x`, in deg/s."""
    if match := _BRACKETED.fullmatch(name):
        return match[1], unit_named(match[2].strip())
    if (match := _SUFFIXED.fullmatch(name)) and (unit := unit_named(match[2].replace("_", "/"))):
        # One letter is too often something else, as in q_s or accel_T.
        return match[1], unit if len(match[2]) > 1 or _folded(match[1]) in TIME_NAMES else None
    return name, None


def _unit_in(cell: str) -> str | None:
    return unit_named(cell.strip("[]() ")[:_LONGEST_NAME])


def is_units_row(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_unit_in(cell)) for cell in cells) > sum(bool(c.strip()) for c in cells)


def _stacked(group: str, name: str) -> str:
    """With the unit last, whichever row has it."""
    if not (match := _BRACKETED.fullmatch(group)):
        return f"{group} {name}".strip()
    unit = "" if _BRACKETED.fullmatch(name) else f" [{match[2]}]"
    return f"{match[1]} {name}".strip() + unit


class Header:
    def __init__(self, cells: Sequence[str], place: str = "") -> None:
        self.place = place
        self.names = [cell.strip()[:_LONGEST_NAME] for cell in cells]
        parts = [_split(name) for name in self.names]
        self.units = [unit for _, unit in parts]
        self.bare_names = [name for name, _ in parts]
        self.folded_names = list(map(_folded, self.bare_names))
        self._spellings = [list(map(_folded, self.names)), self.folded_names]

    @classmethod
    def of_two_rows(cls, over: Sequence[str], under: Sequence[str], place: str) -> "Header":
        """An upper cell is blank where it repeats. A lower name alone serves where it is unique."""
        group, names, verbatim, lower = "", [], [], []
        for upper, cell in itertools.zip_longest(over, under, fillvalue=""):
            own, name = upper.strip()[:_LONGEST_NAME], cell.strip()[:_LONGEST_NAME]
            group = own or group
            if own and _unit_in(name) and _folded(own) in TIME_NAMES:
                names.append(f"{own} [{name.strip('[]()')}]")
            else:
                names.append(_stacked(group, name) if name else own)
            verbatim.append(f"{group} {name}")
            lower.append(name)
        header = cls(names, place)
        for others in (verbatim, lower, over):
            header._spellings += cls(others)._spellings
        return header

    def at(self, place: str) -> "Header":
        """For a table that goes on elsewhere."""
        header = copy.copy(self)
        header.place = place
        return header

    def _named(self, name: str) -> list[int]:
        if name in self.names:
            return [index for index, each in enumerate(self.names) if each == name]
        wanted = _folded(name)
        for names in self._spellings if wanted and not re.fullmatch(r"#\d+", name) else ():
            if wanted in names:
                return [index for index, each in enumerate(names) if each == wanted]
        return []

    def _matches(self, name: str) -> list[int]:
        number = int(name.lstrip("#")) if re.fullmatch(r"#?[0-9]{1,6}", name) else 0
        return self._named(name) or ([number - 1] if 0 < number <= len(self.names) else [])

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def index(self, name: str) -> int:
        first, *others = self._matches(name)
        if others:
            raise InputError(
                f"{self.place}: columns {first + 1} and {others[0] + 1} are both '{name}'; "
                "rename one"
            )
        return first

    def has_unknown_unit(self, index: int) -> bool:
        return self.units[index] is None and bool(_BRACKETED.fullmatch(self.names[index]))

    def take_units(self, cells: Sequence[str]) -> bool:
        """Whether this row, under the names, gives their units."""
        stated = list(map(_unit_in, cells))
        if not any(stated) or any(re.match(r"\s*[-+.]?\d", cell) for cell in cells[:2]):
            return False
        for index, unit in enumerate(stated[: len(self.units)]):
            self.units[index] = unit or self.units[index]
        return True

    def fitness(self, wanted: Collection[str]) -> tuple[int, bool]:
        """How well this row would serve as the header."""
        if sum(map(bool, self.names)) < 2:
            return 0, False
        found = sum(bool(self._named(name)) for name in wanted if not name.isdigit())
        return found, len(self.names) > 3 and any(name in self for name in TIME_NAMES)

    def hint(self, missing: str, taken: Collection[str] = ()) -> str:
        free = [name for name in self.names if name not in taken]
        close = difflib.get_close_matches(missing, free, n=1, cutoff=0.7)
        shown = ", ".join(name[:30] for name in self.names[:16])
        shown += ", …" if len(self.names) > 16 else ""
        return f"it has {shown}" + (f" (the nearest is '{close[0]}')" if close else "")
