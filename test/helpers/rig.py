"""Real node processes, and a node of the test's own to talk to them."""

import itertools
import os
import signal
import subprocess
import time

import pytest

rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import QoSProfile  # noqa: E402

from attitude_sim.graph.launcher import find_executable  # noqa: E402

TIMEOUT_S = 120  # only a failing test waits this long
_RETRY_S = 5
_NUMBERS = itertools.count()


class Rig:
    def __init__(self, folder, domain=None, namespace=None):
        self.folder, self.processes = folder, []
        # Tests that run at once differ in their domain, or failing that in their namespace.
        domain = domain or 10 + os.getpid() % 80
        self.namespace = namespace or f"/test_{os.getpid()}_{next(_NUMBERS)}"
        self.environment = {**os.environ, "ROS_DOMAIN_ID": str(domain), "ROS_LOG_DIR": str(folder)}
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=domain, initialize_logging=False)
        self.node = rclpy.create_node(
            "rig", namespace=self.namespace, context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            if process.poll() is None:
                self.interrupt(process)
        self.node.destroy_node()
        self._context.shutdown()

    def start(self, executable, *arguments):
        """The process, whose `said()` is all its output so far."""
        path = self.folder / f"output_{len(self.processes)}.txt"
        with path.open("w") as output:
            process = subprocess.Popen(
                [find_executable(executable), *map(str, arguments)],
                env=self.environment,
                cwd=self.folder,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        process.said = path.read_text
        self.processes.append(process)
        return process

    def start_node(self, executable, *remappings, **parameters):
        words = ["--ros-args", "-r", f"__ns:={self.namespace}"]
        words += [word for rule in remappings for word in ("-r", rule)]
        words += [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
        return self.start(executable, *words)

    def interrupt(self, process):
        """Ctrl-C, as a terminal sends it."""
        os.killpg(process.pid, signal.SIGINT)
        try:
            return process.wait(TIMEOUT_S)
        finally:
            process.kill()

    def listen(self, kind, topic, qos=None):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos or QoSProfile(depth=5000))
        return heard

    def publisher(self, kind, topic, **qos):
        return self.node.create_publisher(kind, topic, QoSProfile(depth=5000, **qos))

    def call(self, service, name, **request):
        client = self.node.create_client(service, name)
        self.until(client.service_is_ready)
        answers = []
        for _ in range(TIMEOUT_S // _RETRY_S):
            # DDS loses a response that is ready before the server has discovered the client.
            answers.append(client.call_async(service.Request(**request)))
            deadline = time.monotonic() + _RETRY_S
            while time.monotonic() < deadline:
                self._executor.spin_once(0.02)
                for answer in filter(lambda each: each.done(), answers):
                    return answer.result()
        pytest.fail(f"{name} did not answer\n" + "\n".join(p.said() for p in self.processes))

    def until(self, condition, meanwhile=None):
        deadline = time.monotonic() + TIMEOUT_S
        while not (outcome := condition()):
            assert time.monotonic() < deadline, "\n".join(p.said() for p in self.processes)
            if meanwhile:
                meanwhile()
            self._executor.spin_once(0.02)
        return outcome
