"""What every node shares: parameters, quality of service, and a clean start and end."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from attitude_estimation.nodes.executor import Executor
from attitude_estimation.support.errors import InputError

Value = TypeVar("Value", str, float, bool)


def quality(*, reliable: bool = True, latched: bool = False, depth: int = 2000) -> QoSProfile:
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


class BaseNode(Node):
    done = False  # a node sets this to end its own process
    ends_with_parent = False  # a run's nodes must not outlive a launcher that was killed
    get_logger: Callable[..., Any]  # rclpy leaves these two untyped
    destroy_node: Callable[..., Any]

    def __init__(self, name: str, **options: Any) -> None:
        try:
            super().__init__(name, **options)
        except InvalidParameterTypeException as error:  # of ROS's own, such as use_sim_time
            raise InputError(str(error)) from None
        executor = Executor(self)
        self.every, self.spin_once = executor.every, executor.spin_once

    def parameter(
        self, name: str, default: Value, meaning: str, *, read_only: bool = True
    ) -> Value:
        descriptor = ParameterDescriptor(description=meaning, read_only=read_only)
        try:
            return self.declare_parameter(name, default, descriptor).value
        except InvalidParameterTypeException:
            wanted = {str: "text", float: "a number with a point", bool: "true or false"}
            raise InputError(
                f"the parameter '{name}' must be {wanted[type(default)]}: {meaning}"
            ) from None

    def finish(self) -> int:
        """The last work before the process ends, and its exit status."""
        return 0


class _ToRosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())


def spin(module: ModuleType, signals: Sequence[int], parent_id: int) -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(module.__doc__)
        return 0
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # rclpy's own classes for bad arguments are private
        raise InputError(str(error)) from None
    try:
        if others := remove_ros_args()[1:]:
            raise InputError(f"cannot use '{others[0]}'; write --ros-args -p NAME:=VALUE")
        node: BaseNode = module.create()
        logging.getLogger("attitude_estimation").addHandler(_ToRosLog(node))

        def check_parent() -> None:
            node.done |= node.ends_with_parent and os.getppid() != parent_id

        node.every(0.5, check_parent)
        with np.errstate(all="ignore"):  # bad samples are counted, not warned of one by one
            while not (signals or node.done):
                node.spin_once()
            status = node.finish()
        node.destroy_node()
        return status
    finally:
        rclpy.shutdown()
