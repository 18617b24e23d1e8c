"""`attitude-sim launch`: starts a scenario's nodes, watches them, and stops them all."""

import contextlib
import errno
import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from attitude_estimation.nodes import STOPPED_EARLY, require_ros
from attitude_estimation.support.errors import InputError, RunError
from attitude_sim.graph.processes import (
    PACKAGE,
    RECORDER,
    SIMULATOR,
    Process,
    Run,
    node_graph,
    scenario_file,
    settings_file,
)
from attitude_sim.scenario.file import Scenario

LOGGER = logging.getLogger("attitude_estimation")

_DOMAINS = 102  # the ports of higher ones are among those that Linux hands out
_TO_STOP_S, _TO_WRITE_S = 20, 900


def seconds_to_stop(name: str) -> int:
    return _TO_WRITE_S if name == RECORDER else _TO_STOP_S


def find_executable(name: str) -> str:
    """Ours lie where pip or colcon put this package."""
    ours = [Path(sys.argv[0]).absolute().parent, sysconfig.get_path("scripts")]
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    ours += [Path(prefix, "lib", PACKAGE) for prefix in prefixes if prefix]
    if found := shutil.which(name, path=os.pathsep.join(map(str, [*ours, *os.get_exec_path()]))):
        return found
    raise InputError(f"cannot find the program {name}; install it, and source its setup file")


def _claim_domain(claim: socket.socket, namespace: str) -> int:
    """The user's ROS domain, unless another run has this namespace there.

    The claim is the socket's name, which the kernel frees however this process ends.
    """
    text = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not (text.isdecimal() and int(text) <= 232):
        raise InputError(f"ROS_DOMAIN_ID must be a number from 0 to 232, not '{text}'")
    wanted = int(text)
    for domain in (wanted, *reversed(range(_DOMAINS))):
        try:
            claim.bind(f"\0{PACKAGE} {domain} {namespace}"[:100])
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                continue
        if domain != wanted:
            LOGGER.warning(
                f"another run is in this namespace, so this one has ROS_DOMAIN_ID={domain}"
            )
        return domain
    raise RunError("every ROS domain has a run in this namespace; choose another")


@contextlib.contextmanager
def prepared(scenario: Scenario, run: Run) -> Iterator[tuple[list[Process], dict[str, str]]]:
    """The graph, with its files written, and what its processes add to their environment."""
    with (
        tempfile.TemporaryDirectory(prefix="attitude-sim-") as name,
        socket.socket(socket.AF_UNIX) as claim,
    ):
        folder = Path(name)
        graph = node_graph(scenario, run, folder)
        scenario_file(folder, scenario).parent.mkdir()
        scenario_file(folder, scenario).write_text(scenario.document.as_yaml(), "utf-8")
        settings_file(folder).write_text(scenario.settings_document.as_yaml(), "utf-8")
        # Simulated sensors must not reach a real robot on the network unasked.
        defaults = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOG_DIR": name}
        environment = {key: os.environ.get(key, value) for key, value in defaults.items()}
        yield graph, environment | {"ROS_DOMAIN_ID": str(_claim_domain(claim, graph[0].namespace))}


def _command(process: Process) -> list[str]:
    rules = {"__node": process.name, "__ns": process.namespace, **process.remappings}
    words = [find_executable(process.executable), *process.arguments, "--ros-args"]
    for source, destination in rules.items():
        words += ["-r", f"{source}:={destination}"]
    for name, value in process.parameters.items():
        words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return words


@contextlib.contextmanager
def _signals_noted() -> Iterator[list[int]]:
    """So that a second Ctrl-C cannot cut the stopping short."""
    noted: list[int] = []
    earlier = {
        number: signal.signal(number, lambda number, _: noted.append(number))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN  # under nohup
    }
    try:
        yield noted
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _stop(children: Mapping[str, subprocess.Popen[bytes]]) -> None:
    began = time.monotonic()
    for child in children.values():
        child.terminate()
        child.send_signal(signal.SIGCONT)
    for name in sorted(children, key=seconds_to_stop):
        try:
            children[name].wait(max(began + seconds_to_stop(name) - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            children[name].kill()
            children[name].wait()


def _failure(name: str, status: int) -> Exception:
    how = (
        f"was killed ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
    )
    return (InputError if status == 2 else RunError)(f"the run is over, since node '{name}' {how}")


def launch(scenario: Scenario, run: Run) -> int:
    require_ros()
    with prepared(scenario, run) as (graph, environment), _signals_noted() as signals:
        commands = {process.name: _command(process) for process in graph}
        watched = [process.name for process in graph if process.ends_run]
        children: dict[str, subprocess.Popen[bytes]] = {}
        ended: list[str] = []
        try:
            for name, command in commands.items():
                # In sessions of their own, they are stopped by us and not by the terminal.
                children[name] = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    env=os.environ | environment,
                    start_new_session=True,
                )
            while not (signals or ended):
                time.sleep(0.05)
                ended = [name for name in watched if children[name].poll() is not None]
        finally:
            _stop(children)
    for name in ended:
        if name != SIMULATOR or children[name].returncode:
            raise _failure(name, children[name].returncode)
    if not ended or children[RECORDER].returncode == STOPPED_EARLY:
        raise KeyboardInterrupt
    if (status := children[RECORDER].returncode) not in (0, 1):
        raise _failure(RECORDER, status)
    return status
