"""Records a run, and writes its results when it is stopped.

usage: recorder_node --ros-args -p scenario:=NAME -p out:=DIR    (attitude-sim launch starts it)
"""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import QuaternionStamped, Vector3Stamped
from sensor_msgs.msg import Imu, JointState, TimeReference
from std_msgs.msg import String

from attitude_estimation.control.controller import Command
from attitude_estimation.estimator.history import History
from attitude_estimation.estimator.recorder import HistoryRecorder
from attitude_estimation.kernels.arrays import ZERO
from attitude_estimation.logs.ros.messages import IMU, stamp_of, vector_of
from attitude_estimation.measurements import Input
from attitude_estimation.nodes import STOPPED_EARLY
from attitude_estimation.nodes.conversion import estimate_of, quaternion_of
from attitude_estimation.nodes.handover import receive
from attitude_estimation.nodes.lockstep import MOST_AHEAD, STEPPED, Gatherer, tick_message
from attitude_estimation.reporting.output import output_folder
from attitude_estimation.support.errors import RunError
from attitude_estimation.support.progress import progress
from attitude_sim.graph import topics
from attitude_sim.graph.processes import (
    CONTROLLER,
    RECORDER,
    SIMULATOR,
    history_file,
    sensor_node_name,
)
from attitude_sim.nodes.base import OUTSIDE, ScenarioNode, state_of
from attitude_sim.run.emulator import Schedule
from attitude_sim.run.flight import Tick, first_gyro
from attitude_sim.run.flight_log import FlightLog
from attitude_sim.run.flight_report import announce, flight_file_names, write_flight


class RecorderNode(ScenarioNode):
    def __init__(self) -> None:
        super().__init__(RECORDER)
        scenario = self.scenario
        self._out = Path(self.parameter("out", f"results/{scenario.title}", "for the results"))
        self._histories = self.parameter("histories", "", "where the estimators leave theirs")
        self._origin = self.parameter("origin", "", "the user's own file, never to be replaced")
        self._command_line = self.parameter("command_line", "", "that repeats the run")
        pace, outside = self.declare_pace(), self.declare_estimate()
        # A bad `out` is refused before the run, not after it.
        with contextlib.suppress(_Unused), self._output_folder():
            raise _Unused

        self._log, self._surroundings = FlightLog(scenario), scenario.surroundings()
        self._open: dict[int, Tick] = {}  # those that a late sample may still belong to
        self._latency_ns = max(Schedule(scenario, name).delay_ns for name in scenario.sensors)
        self._heard = {name: HistoryRecorder({}) for name in scenario.settings.filter_names}
        self._ticks, self._outside_ns = 0, -1
        self._bar = progress(None, scenario.title, total=len(scenario.stamps_ns), unit="ticks")
        self._progress = self.create_publisher(TimeReference, topics.RECORDED, STEPPED)

        wiring, loop = self.wiring, scenario.controller
        sensors = self.classes(t for name in scenario.sensors for t in wiring.topics_of(name))
        self._error_topics = topics.true_error_topics(scenario)
        # In the order in which they cause each other, so that the first one missing is to blame.
        chain: dict[str, Any] = {
            topics.TRUTH: Imu,
            topics.WHEELS: scenario.actuators.wheels and JointState,
            **sensors,
            topics.TRUE_BIAS: first_gyro(scenario) and Vector3Stamped,
            **dict.fromkeys(self._error_topics.values(), JointState),
            **{topics.estimate_topic(name): Imu for name in self._heard},
            topics.TARGET: loop and QuaternionStamped,
            topics.MODE: len(scenario.mode_names) > 1 and String,
            **self.classes(wiring.inputs),
        }
        chain = {topic: kind for topic, kind in chain.items() if kind}
        self._gatherer = Gatherer(self, chain, self._step, chain.keys() - sensors.keys())
        self._outside = HistoryRecorder({})
        if outside:
            self.follow(outside, IMU, self._on_outside)
        self.watch(lambda: self._ticks, pace, self._give_up)

    def _output_folder(self) -> contextlib.AbstractContextManager[Path]:
        inputs = [Path(self._origin)] if self._origin else []
        return output_folder(self._out, inputs=inputs, names=flight_file_names(self.scenario))

    def _step(self, stamp_ns: int, messages: dict[str, Any]) -> None:
        state = state_of(messages[topics.TRUTH], messages.get(topics.WHEELS))
        bias = vector_of(messages[topics.TRUE_BIAS]) if topics.TRUE_BIAS in messages else ZERO
        eclipsed = self._surroundings.at(stamp_ns).eclipsed if self._surroundings else np.False_
        command = Command()
        if target := messages.get(topics.TARGET):
            command = command._replace(target=quaternion_of(target.quaternion))
        if mode := messages.get(topics.MODE):
            command = command._replace(mode=self.scenario.mode_names.index(mode.data))
        errors: dict[str, Any] = {}
        for message in map(messages.__getitem__, self._error_topics.values()):
            names, states = np.array(message.name), np.array(message.position)
            errors |= {name: states[names == name] for name in set(message.name)}
        self._open[stamp_ns] = Tick(state, bias, eclipsed, [], {}, command, [], errors)
        for sample in self.wiring.samples_of_tick(messages):
            if (tick := self._open.get(sample.stamp_ns)) is None:
                raise RunError(f"something outside this run publishes '{sample.source}'")
            (tick.inputs if isinstance(sample, Input) else tick.samples).append(sample)  # type: ignore[arg-type]
        if whole := self._open.pop(stamp_ns - self._latency_ns, None):
            self._log.add(whole)
        for name, heard in self._heard.items():
            heard.add(stamp_ns, estimate_of(messages[topics.estimate_topic(name)]))
        if self._ticks % (MOST_AHEAD // 4) == 0 or stamp_ns == self.scenario.stamps_ns[-1]:
            self._progress.publish(tick_message(stamp_ns, ()))
        self._ticks += 1
        self._bar.update()

    def _on_outside(self, message: Imu) -> None:
        stamp_ns = stamp_of(message)
        if stamp_ns > self._outside_ns and stamp_ns in self.scenario.stamps_ns:
            self._outside_ns = stamp_ns
            self._outside.add(stamp_ns, estimate_of(message))

    def _give_up(self) -> None:
        # DDS forgets a node that stands still, so it cannot tell us whose topic this is.
        owners = {topics.estimate_topic(name): name for name in self._heard}
        owners |= dict.fromkeys((topics.TARGET, topics.MODE), CONTROLLER)
        for name in self.scenario.sensors:
            bias = [topics.TRUE_BIAS] if name == first_gyro(self.scenario) else []
            owners |= dict.fromkeys(self.wiring.topics_of(name) + bias, sensor_node_name(name))
        owners |= {topic: sensor_node_name(name) for name, topic in self._error_topics.items()}
        topic = self._gatherer.awaited[0]
        self._histories = ""  # the estimators still hold theirs
        self.finish()
        raise RunError(f"gave up waiting for {topic} from node '{owners.get(topic, SIMULATOR)}'")

    def _history(self, name: str) -> History:
        """The estimator's own, which has its residuals and bias, or else what it published."""
        own = receive(history_file(Path(self._histories), name)) if self._histories else None
        return own or self._heard[name].finish()

    def finish(self) -> int:
        self._bar.close()
        log, planned = self._log, self.scenario.stamps_ns
        for tick in self._open.values():
            log.add(tick)
        if log.ticks < 2:
            return STOPPED_EARLY
        histories = {name: self._history(name) for name in self._heard}
        if self._outside_ns >= 0:
            histories[OUTSIDE] = self._outside.finish()
        last_ns = planned[log.ticks - 1]
        histories = {name: _until(history, last_ns) for name, history in histories.items()}
        with self._output_folder() as folder:
            lines, status = write_flight(folder, log, histories, self._command_line)
        if log.ticks < len(planned):
            lines.insert(0, f"stopped at {last_ns / 1e9:g} s of {self.scenario.duration:g} s")
        announce(lines, self._out)
        return status if log.ticks == len(planned) else STOPPED_EARLY


class _Unused(Exception):  # noqa: N818
    """Leaves an output folder as it was."""


def _until(history: History, last_ns: int) -> History:
    """An estimator may have been ahead of the recorder when the run was stopped."""

    def cut(fields: dict[str, Any]) -> dict[str, Any]:
        rows = np.searchsorted(fields["stamps_ns"], last_ns, "right")
        return {key: value[:rows] for key, value in fields.items() if isinstance(value, np.ndarray)}

    fields = cut(vars(history))
    rows = len(fields["stamps_ns"])
    return dataclasses.replace(
        history,
        **fields,
        extras={name: values[:rows] for name, values in history.extras.items()},
        errors={n: e.until(last_ns) for n, e in history.errors.items() if rows},
        warnings={text: mask[:rows] for text, mask in history.warnings.items()},
        residuals={name: r._replace(**cut(r._asdict())) for name, r in history.residuals.items()},
    )


create = RecorderNode
