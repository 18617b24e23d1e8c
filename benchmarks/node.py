"""The MEKF node on a 1 kHz gyro, beside a node that only echoes: delay, losses and memory.

usage: python benchmarks/node.py [--seconds 20] [--messages 1000000]
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import QuaternionStamped
from sensor_msgs.msg import Imu

from attitude_estimation.logs.ros.messages import stamp_of
from attitude_estimation.nodes.base import BaseNode, quality
from attitude_estimation.nodes.conversion import attitude_message, header, vector3
from attitude_sim.graph.launcher import find_executable

PERIOD_NS, GYRO_SAMPLES_PER_FIX = 1_000_000, 100
SETTINGS = """sensors:
  gyro: {kind: gyro, noise_density: 1e-4}
  star: {kind: attitude, sigma: 1e-4}
"""
# A plain rclpy node, as a user would write it.
ECHO = """import rclpy
from sensor_msgs.msg import Imu
rclpy.init()
node = rclpy.create_node("mekf")
out = node.create_publisher(Imu, "~/imu", 2000)
node.create_subscription(Imu, "gyro", lambda message: out.publish(message), 2000)
rclpy.spin(node)
"""


class Driver(BaseNode):
    """A gyro and a star tracker on a body at rest."""

    def __init__(self, namespace: str) -> None:
        super().__init__("driver", namespace=namespace)
        self._gyro = self.create_publisher(Imu, "gyro", quality())
        self._star = self.create_publisher(QuaternionStamped, "star", quality())
        self.create_subscription(Imu, "mekf/imu", self._on_answer, quality())
        self.every(0.0005, lambda: None)
        self._random = np.random.default_rng(1)
        self.sent = self.newest_answer = self.answers = 0
        self.sent_at: dict[int, float] = {}
        self.delays: list[float] = []

    def send(self) -> None:
        self.sent += 1
        stamp_ns, noise = self.sent * PERIOD_NS, self._random.standard_normal((2, 3))
        rate = vector3(1e-4 * noise[0] / (PERIOD_NS * 1e-9) ** 0.5)
        message = Imu(header=header(stamp_ns, "base_link"), angular_velocity=rate)
        self.sent_at[self.sent] = time.perf_counter()
        self._gyro.publish(message)
        if self.sent % GYRO_SAMPLES_PER_FIX == 0:
            self._star.publish(attitude_message(stamp_ns, "", np.append(5e-5 * noise[1], 1)))

    def _on_answer(self, message: Imu) -> None:
        self.newest_answer, self.answers = stamp_of(message) // PERIOD_NS, self.answers + 1
        self.delays.append(time.perf_counter() - self.sent_at.pop(self.newest_answer))

    def wait(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        deadline = time.perf_counter() + seconds
        while time.perf_counter() < deadline and not until():
            self.spin_once()

    def stream(self, count: int, *, paced: bool) -> int:
        """How many of so many samples went unanswered."""
        began, answers, self.delays = time.perf_counter(), self.answers, []
        for index in range(count):
            if paced:
                self.wait(began + index * PERIOD_NS * 1e-9 - time.perf_counter())
            self.wait(0 if paced else 10, lambda: self.sent - self.newest_answer < 200)
            self.send()
        self.wait(10, lambda: self.newest_answer == self.sent)
        return count - (self.answers - answers)


@contextlib.contextmanager
def running(name: str, command: list[str]) -> Iterator[tuple[Driver, Path]]:
    """A node that is warmed up, with its folder under /proc."""
    namespace = f"/benchmark_{os.getpid()}_{name}"
    with subprocess.Popen([*command, "--ros-args", "-r", f"__ns:={namespace}"]) as process:
        try:
            driver = Driver(namespace)
            while driver.answers < 1000:
                if process.poll() is not None:
                    sys.exit(f"the {name} node died")
                driver.send()
                driver.wait(0.005)
            driver.wait(10, lambda: driver.newest_answer == driver.sent)
            yield driver, Path("/proc", str(process.pid))
            driver.destroy_node()
        finally:
            process.kill()


def resident_megabytes(process: Path) -> float:
    return int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def cpu_seconds(process: Path) -> float:
    return sum(map(int, (process / "stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="at 1 kHz, for each node")
    parser.add_argument("--messages", type=int, default=1_000_000, help="for the memory")
    arguments = parser.parse_args()
    count = round(arguments.seconds * 1e9 / PERIOD_NS)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init(args=[])
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as settings:
        settings.write(SETTINGS)
        settings.flush()
        estimator = [
            find_executable("estimator_node"),
            "--ros-args",
            "-p",
            f"config:={settings.name}",
            "--",
        ]
        print("node  samples  lost  median ms  99% ms  CPU µs a sample")
        for name, command in (("echo", [sys.executable, "-c", ECHO]), ("mekf", estimator)):
            with running(name, command) as (driver, process):
                before = cpu_seconds(process)
                lost = driver.stream(count, paced=True)
                cost = (cpu_seconds(process) - before) / count * 1e6
                median, tail = np.percentile(driver.delays, [50, 99]) * 1e3
                print(
                    f"{name}  {count:7}  {lost:4}  {median:9.2f}  {tail:6.2f}  {cost:15.0f}",
                    flush=True,
                )
                if name == "mekf" and arguments.messages:
                    start = resident_megabytes(process)
                    lost = driver.stream(arguments.messages, paced=False)
                    print(
                        f"memory: {start:.1f} MB, and {resident_megabytes(process):.1f} MB "
                        f"after {arguments.messages:,} more samples ({lost} lost)"
                    )


if __name__ == "__main__":
    main()
