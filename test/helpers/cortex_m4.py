"""An export, cross-compiled for a Cortex-M4F and run on QEMU's."""

import re
from typing import NamedTuple

import numpy as np
from flight_support import HARNESS, STRICT, run

TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")
TARGET = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
FUNCTIONS = ("start_sized", "add", "input", "update", "count", "count_events", "errors", "place_of")
# QEMU's clock moves 2⁵ ns with each instruction, and the board's timer ticks every 40 ns.
SHIFT, INSTRUCTIONS_A_TICK = 5, 40 / 32


class Run(NamedTuple):
    printed: str
    instructions: np.ndarray  # of each row: its samples and its update
    stack: int


def _compile(export, *words):
    run(TOOLS[0], *TARGET, "-ffunction-sections", "-fdata-sections", *words, cwd=export.folder)


def cross_compile(export, *options):
    """Leaves attitude.o, its call graph, and replay.elf."""
    _compile(export, *STRICT, *options, "-fcallgraph-info=su", "-c", "attitude.c")
    _compile(
        export,
        *(*STRICT, *options, "-I.", "replay.c", HARNESS / "cortex_m4.c", "attitude.o", "-lm"),
        *("--specs=rdimon.specs", "-T", HARNESS / "cortex_m4.ld", "-o", "replay.elf"),
        "-Wl,--wrap=ae_add,--wrap=ae_input,--wrap=ae_update",
    )


def emulate(export, log="log.csv"):
    done = run(
        *(TOOLS[1], "-machine", "mps2-an386", "-nic", "none", "-display", "none"),
        *("-serial", "none", "-monitor", "none", "-icount", f"shift={SHIFT},sleep=off"),
        *("-semihosting-config", f"enable=on,target=native,arg=replay,arg={log}"),
        *("-kernel", "replay.elf"),
        cwd=export.folder,
    )
    *ticks, stack = map(int, (export.folder / "meter.txt").read_text().split())
    return Run(done.stdout, np.array(ticks) * INSTRUCTIONS_A_TICK, stack)


def flash_bytes(export):
    """Of attitude.o, and of that with all that it takes from the C library."""
    kept = ",".join(f"--undefined=ae_{name}" for name in FUNCTIONS)
    linking = f"-Wl,--gc-sections,--entry=ae_update,{kept}"
    _compile(export, "attitude.o", "-nostartfiles", "--specs=nano.specs", linking, "-lm", "-o", "a")
    rows = run("arm-none-eabi-size", "attitude.o", "a", cwd=export.folder).stdout.splitlines()[1:]
    return [sum(map(int, row.split()[:2])) for row in rows]


def ram_bytes(export, *options):
    """The size of an `ae_estimator`, and of its parts."""
    parts = {
        "all": "sizeof(ae_estimator)",
        "state": "2 * AE_STATE_MEMORY",
        "work": "AE_WORK_MEMORY",
        "queue": "AE_QUEUE_MEMORY",
        "history": "AE_HISTORY_MEMORY",
    }
    program = f'#include "attitude.h"\nconst int sizes[] = {{{", ".join(parts.values())}}};\n'
    (export.folder / "sizes.c").write_text(program)
    _compile(export, *options, "-S", "sizes.c")
    words = re.findall(r"\.word\s+(\d+)", (export.folder / "sizes.s").read_text())
    return dict(zip(parts, map(int, words), strict=True))


def deepest_stack(path):
    """Over every chain of calls in gcc's graph. Raises `RecursionError` if one is a cycle."""
    text, calls, known = path.read_text(), {}, {}
    frames = {
        name: (int(size), kind)
        for name, size, kind in re.findall(
            r'title: "([^"]*)" label: "[^"]*?(\d+) bytes (\S+)"', text
        )
    }
    assert {kind for _, kind in frames.values()} <= {"(static)", "(dynamic,bounded)"}
    for caller, callee in re.findall(r'sourcename: "([^"]*)" targetname: "([^"]*)"', text):
        calls.setdefault(caller, set()).add(callee)

    def depth(name):
        if name not in known:
            below = max([depth(callee) for callee in calls.get(name, ())], default=0)
            known[name] = frames.get(name, (0,))[0] + below
        return known[name]

    return max(map(depth, frames))
