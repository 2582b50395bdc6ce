"""Publish `stop`: true while an obstacle is in the robot's path, or while the node cannot see.

Run it beside the node: python3 examples/stop_for_obstacle.py
It is no safety system. docs/guides/robot.md says what it misses.
"""

from contextlib import suppress
from math import sin

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool

STOP_AT, HALF_WIDTH, PATIENCE = 2.0, 0.4, 0.5  # metres from the left camera, metres, seconds
in_doubt = False


def on_status(message):
    global in_doubt
    (status,) = message.status
    in_doubt = status.level == DiagnosticStatus.ERROR or any(v.key == "lens" for v in status.values)


def on_scan(scan):
    # By REP-117, a scan may give -inf for what is too near to measure.
    rays = (
        (max(r, 0), scan.angle_min + i * scan.angle_increment) for i, r in enumerate(scan.ranges)
    )
    blocked = any(r < STOP_AT and abs(r * sin(a)) < HALF_WIDTH for r, a in rays)
    stop.publish(Bool(data=blocked or in_doubt))
    silence.reset()


rclpy.init()
node = rclpy.create_node("stop_for_obstacle")
stop = node.create_publisher(Bool, "stop", 10)
# ~/scan is silent while a lens is covered, a camera has stopped or the node has died.
silence = node.create_timer(PATIENCE, lambda: stop.publish(Bool(data=True)))
node.create_subscription(DiagnosticArray, "stereo3d/status", on_status, 1)
node.create_subscription(LaserScan, "stereo3d/scan", on_scan, 1)
with suppress(KeyboardInterrupt):
    rclpy.spin(node)
