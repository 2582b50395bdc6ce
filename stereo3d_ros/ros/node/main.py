"""Run the node until a signal ends it."""

import atexit
import gc
import os
import signal
import threading
from collections.abc import Sequence

import rclpy
from rclpy.executors import SingleThreadedExecutor

from stereo3d_ros.ros.context import start_ros
from stereo3d_ros.ros.node.inference import OpenDetector, open_detector
from stereo3d_ros.ros.node.lifecycle import Stereo3DNode
from stereo3d_ros.ros.node.process import tune_process


def run_node(ros_args: Sequence[str], opener: OpenDetector = open_detector) -> int:
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    tune_process()
    start_ros(ros_args)
    try:
        node = Stereo3DNode(stopping, opener)
        try:
            _serve(node, stopping)
        finally:
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
    if any(thread.name == "inference" for thread in threading.enumerate()):
        # It is inside a build or a long inference. Finalising Python under it could crash.
        atexit._run_exitfuncs()
        os._exit(0)
    return 0


def _serve(node: Stereo3DNode, stopping: threading.Event) -> None:
    settings = node.parameters.current
    if settings.autostart or settings.build_only:
        node.trigger_configure()
        if stopping.is_set():
            return
        if node.failure:
            raise node.failure
        if settings.build_only:
            node.trigger_cleanup()
            node.get_logger().info("The back end is ready.")
            return
        node.trigger_activate()
    gc.freeze()  # a full collection would otherwise walk every imported module, between two frames
    # EventsExecutor costs less a message, but is experimental, and Humble lacks it.
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not stopping.is_set():
        executor.spin_once()  # the node's timer wakes it several times a second
    executor.shutdown()
