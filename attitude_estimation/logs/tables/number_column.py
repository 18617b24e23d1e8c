"""Numbers as spreadsheets and dashboards write them: with units, decimal commas and groups."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import units
from attitude_estimation.support.errors import InputError

UNUSABLE = math.inf  # stands for a cell that holds no finite number; NaN is an empty cell
LONGEST_CELL = 100  # that may hold a number or a time

_EMPTY = frozenset(("", "-", "--", "—", "–", "na", "n/a", "#n/a", "null", "none", "\\n"))
_QUANTITY = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '’]\d{3})*)(?:[eEdD]([-+]?\d+))?\s*(.*)")
_ANY_UNIT = re.compile(r"°? ?[^\W\d]{0,8}(?:/\w{1,4})?|%")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
# By decimal mark: a use of it that cannot be read as a group of thousands.
_PROOF = {
    mark: re.compile(
        rf"(?<![\d.,])(?:0?[{mark}]\d|\d{{4,}}[{mark}]\d|\d+[{mark}](?:\d{{1,2}}|\d{{4,}})(?![\d.,])"
        rf"|\d+[{mark}]\d+[eE][-+]?\d)|\d[{other} '’]\d{{3}}[{mark}]\d"
    )
    for mark, other in (".,", ",.")
}


def proven_mark(text: str) -> str | None:
    """The decimal mark, if the text shows one and not the other."""
    marks = [mark for mark, proof in _PROOF.items() if mark in text and proof.search(text)]
    return marks[0] if len(marks) == 1 else None


def may_be_groups(text: str) -> bool:
    """Whether it has points, and each of them could as well mark thousands."""
    return bool(re.search(r"\d\.\d", text)) and not _PROOF["."].search(text)


class NumberColumn:
    """Reads one column's cells into SI units, block by block."""

    def __init__(
        self, origin: str, name: str, unit: str | None, possible: Collection[str] | None
    ) -> None:
        """Without `possible` units it takes any one unit, and leaves the numbers as they are."""
        self.only_unit = ""
        self._origin, self._name, self._possible = origin, name, possible
        self.unit = unit  # of a cell that states none
        self.units_in_cells: set[str] = set()
        self._mark: str | None = None
        self._has_numbers = False
        self.bare_line: int | None = None  # of the first number but zero without a unit
        self._unreadable: tuple[int, str] | None = None

    def refusal(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._origin}:{line}: column '{self._name}': {problem}")

    def read(self, cells: Sequence[str] | Array, lines: Array, table_mark: str | None) -> Array:
        values = cells if isinstance(cells, np.ndarray) else self._if_plain(cells, table_mark)
        if values is None:
            return np.array(list(map(self._value, cells, lines.tolist())))
        self._has_numbers = self._has_numbers or bool(np.isfinite(values).any())
        if self.bare_line is None and (stated := np.abs(values) > 0).any():
            self.bare_line = lines[stated.argmax()]
        return self.in_si(values)

    @np.errstate(over="ignore")
    def in_si(self, values: Array) -> Array:
        scale = units.in_si(self.unit)
        return values if scale == 1 else values * scale

    def _if_plain(self, cells: Sequence[str], table_mark: str | None) -> Array | None:
        text = "\n".join(cells)
        if "," in text or "," in (table_mark, self._mark):
            self._mark = proven_mark(text[:2000]) or self._mark or proven_mark(text) or table_mark
        if self._mark == ",":
            if "." in text:
                return None
            cells = text.replace(",", ".").split("\n")
        try:
            values = np.array([float(cell) if cell else math.nan for cell in cells])
        except ValueError:
            return None
        return values if np.isnan(values).sum() == cells.count("") else None

    def _takes(self, unit_text: str, line: int) -> bool:
        if self._possible is not None:
            return units.unit_named(unit_text) in self._possible
        if not _ANY_UNIT.fullmatch(unit_text):
            return False
        self.only_unit = self.only_unit or unit_text
        if unit_text != self.only_unit:
            problem = f"this cell is in {unit_text}, but others are in {self.only_unit}"
            raise self.refusal(line, f"{problem}; save them all in one unit")
        return True

    def _split(self, cell: str, line: int) -> tuple[str, str | None] | None:
        """The number as Python writes it, and the unit in the cell. None if it is no number."""
        if len(cell := cell.strip()) > LONGEST_CELL:
            return None
        if not cell.isascii():
            cell = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell.replace("º", "°")))
        if cell.endswith((")", "-")):  # how a spreadsheet's accounting format writes a minus
            cell = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", cell)
        if not (match := _QUANTITY.fullmatch(cell.lstrip("'="))):
            return None
        digits, exponent, unit_text = match.groups()
        unit = units.unit_named(unit_text) if unit_text and self._possible else None
        if unit_text and not self._takes(unit_text, line):
            return None
        if "," in digits and self._mark is None and _GROUPED["."].fullmatch(digits):
            raise self.refusal(
                line,
                f"the comma in {cell!r:.40} may mark decimals or thousands; "
                "set the sensor's `decimal_mark` to ',' or '.'",
            )
        if _GROUPED[self._mark or "."].fullmatch(digits):
            digits = re.sub(rf"[^-+\d{self._mark or '.'}]", "", digits)
        digits = digits.replace(",", ".")
        if not re.fullmatch(r"[-+]?\d*\.?\d*", digits):
            return None
        return f"{digits}e{exponent or 0}", unit

    def _value(self, cell: str, line: int) -> float:
        word = cell.strip().lower()
        if word in _EMPTY:
            return math.nan
        if (parts := self._split(cell, line)) is None:
            if word.lstrip("+-") not in ("nan", "inf", "infinity"):
                self._unreadable = self._unreadable or (line, cell)
            return UNUSABLE
        value, unit = float(parts[0]), parts[1]
        self._has_numbers = True
        if unit:
            self.units_in_cells.add(unit)
        elif value:
            self.bare_line = line if self.bare_line is None else self.bare_line
        return value * units.in_si(unit or self.unit)

    def exact_billionths(self, cells: Sequence[str]) -> list[int]:
        """Of cells that `read` found to be numbers, but that have more digits than a double."""
        if self._mark is None and not self.units_in_cells:
            scale = round(units.in_si(self.unit) * 1e9)
            with contextlib.suppress(ArithmeticError):
                return [round(Decimal(cell) * scale) for cell in cells]
        parts = (self._split(cell, 0) or (cell, None) for cell in cells)
        return [
            round(Decimal(number) * round(units.in_si(unit or self.unit) * 1e9))
            for number, unit in parts
        ]

    def check(self) -> None:
        """Refuse what only the whole column shows to be wrong."""
        if self._unreadable and not self._has_numbers:
            line, cell = self._unreadable
            known = f" in {', '.join(self._possible)}" if self._possible else ""
            raise self.refusal(
                line, f"{cell!r:.40} is no number{known}, nor is any other cell; check the column"
            )
        if (
            self.bare_line is not None
            and not self.unit
            and any(units.in_si(unit) != 1 for unit in self.units_in_cells)
        ):
            raise self.refusal(
                self.bare_line,
                f"this cell has no unit, but others are in {min(self.units_in_cells)}; "
                "set the sensor's `unit`",
            )
