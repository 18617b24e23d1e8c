"""What the commands share. It imports nothing heavy, so that `--help` is quick."""

import argparse
import collections
import io
import logging
import os
import re
import shlex
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any

from attitude_estimation import __version__
from attitude_estimation.support.errors import InputError, RunError

_MOST_ALIKE = 3
_CLEAR_LINE = "\r\x1b[K"  # of any progress bar


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from attitude_estimation.kernels.dispatch import NATIVE

        print(f"{parser.prog} {__version__}, with the {'C' if NATIVE else 'NumPy'} kernels")
        parser.exit()


class _Warnings(logging.StreamHandler):  # type: ignore[type-arg]
    """Prints warnings, but only the first few of those that differ in nothing but a time."""

    def __init__(self, program: str) -> None:
        super().__init__()
        self._prefix = f"{_CLEAR_LINE if self.stream.isatty() else ''}{program}: warning: "
        self._counts: collections.Counter[str] = collections.Counter()

    def format(self, record: logging.LogRecord) -> str:
        return self._prefix + record.getMessage()

    def emit(self, record: logging.LogRecord) -> None:
        self._counts[form := re.sub(r"-?[\d.]+ s\b", "", record.getMessage())] += 1
        if self._counts[form] <= _MOST_ALIKE:
            super().emit(record)
        elif self._counts[form] == _MOST_ALIKE + 1:
            print(f"{self._prefix}more of these are not shown", file=self.stream)


def new_parser(
    program: str, description: str, epilog: str | None = None
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        program,
        description=description,
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="print the version and the kernels in use"
    )
    return parser


def comma_list(text: str) -> list[str]:
    """The type of an argument such as `--filters A,B`."""
    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names:
        raise argparse.ArgumentTypeError("give one or more names, with commas between")
    return list(dict.fromkeys(names))


def run_command(
    parser: argparse.ArgumentParser,
    work: Callable[[argparse.Namespace], int],
    argv: Sequence[str] | None = None,
) -> int:
    """The exit status of `work`, whose arguments also hold the whole `command_line`."""
    words = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has ° and σ
    arguments = parser.parse_args(words)
    arguments.command_line = shlex.join([parser.prog, *words])
    logger, handler = logging.getLogger("attitude_estimation"), _Warnings(parser.prog)
    logger.addHandler(handler)
    # Being told to end unwinds as Ctrl-C does, so that nothing is left half-written.
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = work(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return 141
    except (InputError, RunError, OSError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print(f"{parser.prog}: interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
        logger.removeHandler(handler)
