"""Reads a user's text file, however it was saved."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path

from attitude_estimation.support.errors import InputError

_CHARACTERS_AT_ONCE = LONGEST_LINE = 1_000_000
_MOST_LINES_IN_QUOTES = 50
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Numbers are ASCII in every code page, and ° and µ are where Windows puts them in most."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("as_windows_text", _as_windows_text)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 3:
            return name
    return "utf-8"


def too_large(path: Path, most_bytes: int) -> InputError:
    return InputError(f"{path}: larger than the limit of {most_bytes / 1e6:,g} MB; split it")


@contextlib.contextmanager
def opened(path: Path, most_bytes: int) -> Iterator[io.BufferedReader]:
    try:
        if path.stat().st_size > most_bytes:
            raise too_large(path, most_bytes)
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def text_blocks(path: Path, most_bytes: int) -> Iterator[str]:
    """Whole lines, a megabyte at a time, with plain line ends and no byte-order mark."""
    with (
        opened(path, most_bytes) as raw,
        io.TextIOWrapper(raw, _encoding(raw.peek(200)[:200]), "as_windows_text") as file,
    ):
        size = 0
        while block := file.read(_CHARACTERS_AT_ONCE):
            rest = file.readline(LONGEST_LINE)
            block += rest
            for _ in range(_MOST_LINES_IN_QUOTES if block.count('"') % 2 else 0):
                block += (line := file.readline(LONGEST_LINE))
                if '"' in line:
                    break
            is_first, size = size == 0, size + len(block)
            if size > most_bytes:  # a pipe has no size to ask for
                raise too_large(path, most_bytes)
            block = block.rstrip("\0\x1a").replace("\ufeff", "")
            if is_first and len(_CONTROL.findall(block[:1000])) > min(len(block) / 100, 10) + 1:
                raise InputError(f"{path}: not a text file; save it as UTF-8 text")
            if "\0" in block:  # left by a logger that lost power, they spoil only their own line
                block = re.sub("\0+", "\N{REPLACEMENT CHARACTER}", block)
            if len(rest) == LONGEST_LINE:
                raise InputError(f"{path}: a line is past the limit of {LONGEST_LINE:,} characters")
            yield block


def read_text(path: Path, most_bytes: int) -> str:
    return "".join(text_blocks(path, most_bytes))
