"""Run the node until a signal ends it."""

import atexit
import gc
import os
import signal
import threading
from collections.abc import Sequence

import rclpy

from stereo3d_ros.ros.context import start_ros
from stereo3d_ros.ros.node.executor import StreamExecutor
from stereo3d_ros.ros.node.inference import OpenDetector, open_detector
from stereo3d_ros.ros.node.lifecycle import Stereo3DNode
from stereo3d_ros.ros.node.parameter_files import check_sections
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
            for text in check_sections(ros_args, node.get_fully_qualified_name()):
                node.get_logger().warning(text)
            _serve(node, stopping)
        finally:
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
    code = 1 if node.fatal else 0
    if any(thread.daemon for thread in threading.enumerate()):
        # A stage is still inside a back end or OpenCV, which abort if Python is finalised.
        atexit._run_exitfuncs()
        os._exit(code)
    return code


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
    # Not EventsExecutor: it is experimental, and Humble lacks it.
    executor = StreamExecutor()
    executor.add_node(node)
    while not (stopping.is_set() or node.fatal):
        executor.spin_once()  # the node's timer wakes it several times a second
    if node.fatal:
        node.get_logger().fatal(str(node.fatal))
    executor.shutdown()
