"""The node in a process of its own, and the rest of a robot around it, over real DDS."""

import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from stereo3d_ros.camera.pairing import SIDES, stamp_of
from stereo3d_ros.messages import TOPICS, header, transform
from stereo3d_ros.messages.types import typestore
from support.camera_messages import COMPRESSED, IMAGE, INFO
from support.message_objects import message_class, to_rclpy

PATIENCE = 90.0  # seconds; a busy machine is slow
FRAMES = {"left": "cam_left", "right": "cam_right"}
_numbers = itertools.count()


class Robot:
    """Everything is in a namespace of its own. Nothing is received except inside `wait`."""

    def __init__(self, parameters=None, *, recorded=None, remaps=None, listen=(), arguments=()):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        self.namespace = f"/robot_{os.getpid()}_{next(_numbers)}"
        remaps = {name: name[1:] for name in ("/tf", "/tf_static", "/diagnostics")} | (remaps or {})
        program = ["-m", "stereo3d_ros", "node"]
        if recorded:
            program = [str(Path(__file__).with_name("recorded_node.py")), str(recorded)]
        command = [sys.executable, *program, "--ros-args", "-r", f"__ns:={self.namespace}"]
        for flag, values in (("-r", remaps), ("-p", parameters or {})):
            for name, value in values.items():
                command += [flag, f"{name}:={value}"]
        self._log = tempfile.NamedTemporaryFile("a")  # noqa: SIM115
        paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        self.process = subprocess.Popen(
            [*command, *arguments], stdout=self._log, stderr=self._log, env=env
        )

        self.context = rclpy.Context()
        self.context.init()
        self.node = rclpy.create_node(
            "robot", namespace=self.namespace, context=self.context, start_parameter_services=False
        )
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.inbox = defaultdict(list)
        self.publishers, self._clients, self._last_stamp = {}, {}, 0
        self.subscriptions = {}
        self._subscribe("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
        for name in listen:
            self._subscribe(name, TOPICS[name].type)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(10)
        finally:
            self.process.kill()
            self.executor.shutdown()
            self.node.destroy_node()
            self.context.shutdown()
            self._log.close()

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def _subscribe(self, name, kind, callback=None, raw=False):
        from stereo3d_ros.ros.endpoints import SubscriptionEventCallbacks

        self.subscriptions[name] = self.node.create_subscription(
            message_class(kind),
            name.replace("~", "stereo3d").lstrip("/"),
            callback or (lambda message: self.inbox[name].append(message)),
            100,
            raw=raw,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def tap(self, name, callback, raw=False):
        """Hand a topic's messages to `callback`, and keep none."""
        self._subscribe(name, TOPICS[name].type, callback, raw)

    def wait(self, condition, what="the node"):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert self.process.poll() is None, f"the node died:\n{self.log}"
            assert time.monotonic() < deadline, f"no {what}: {self.diagnosis()}\n{self.log}"
            self.executor.spin_once(timeout_sec=0.05)
        return result

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def collect(self, seconds):
        """Take all that has arrived, then sleep: `spin` without the cost of rclpy's executor."""
        end = time.monotonic() + seconds
        for each in self.subscriptions.values():
            while taken := each.handle.take_message(each.msg_type, each.raw):
                each.callback(taken[0])
        time.sleep(max(end - time.monotonic(), 0))

    def diagnosis(self):
        """The latest (level, message, values)."""
        if not self.inbox["/diagnostics"]:
            return None, "", {}
        (status,) = self.inbox["/diagnostics"][-1].status
        return ord(status.level), status.message, {each.key: each.value for each in status.values}

    def value(self, key):
        return self.diagnosis()[2].get(key)

    def fresh_values(self):
        """From a diagnostic that was made after this call began."""
        now = time.time_ns()
        self.wait(
            lambda: self.inbox["/diagnostics"] and stamp_of(self.inbox["/diagnostics"][-1]) > now
        )
        return self.diagnosis()[2]

    def says(self, *words, meanwhile=lambda: None):
        """Wait for a diagnostic with all these words, and return its (level, message, values)."""
        self.inbox["/diagnostics"].clear()
        due = 0.0

        def said():
            nonlocal due
            if time.monotonic() > due:
                meanwhile()
                due = time.monotonic() + 0.1
            return all(word in self.diagnosis()[1] for word in words)

        self.wait(said, f"diagnostic with {words}")
        return self.diagnosis()

    def ready(self):
        """Wait until the node is active and has matched every subscription."""
        self.wait(lambda: self.value("state") == "active", "active node")
        heard = self.subscriptions.values()
        self.wait(lambda: all(self.node.count_publishers(each.topic_name) for each in heard))
        self.fresh_values()
        return self

    def advertise(self, topic, kind, reliable=True, latched=False, matched=True):
        from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

        from stereo3d_ros.ros.endpoints import PublisherEventCallbacks

        qos = QoSProfile(depth=5)
        if not reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self.withdraw(topic)
        events = PublisherEventCallbacks(use_default_callbacks=False)
        publisher = self.node.create_publisher(
            message_class(kind), topic, qos, event_callbacks=events
        )
        self.publishers[topic] = publisher, kind
        if matched:
            self.wait(publisher.get_subscription_count, f"subscriber on {topic}")

    def withdraw(self, *topics):
        for topic in topics:
            if topic in self.publishers:
                self.node.destroy_publisher(self.publishers.pop(topic)[0])

    def publish(self, topic, kind, fields, **qos):
        if topic not in self.publishers:
            self.advertise(topic, kind, **qos)
        self.publishers[topic][0].publish(to_rclpy(kind, fields))

    def stamp(self):
        self._last_stamp = max(time.time_ns(), self._last_stamp + 50_000_000)
        return self._last_stamp

    def send_infos(self, infos, stamp=0, **qos):
        for side, info in zip(SIDES, infos, strict=True):
            fields = {"header": header(stamp, FRAMES[side]), **info}
            self.publish(f"{side}/camera_info", INFO, fields, **qos)

    def calibrate(self, infos):
        """Send the calibration, and make sure that the node has taken it in."""
        self.send_infos(infos)
        self._settle("left/camera_info", "right/camera_info")

    def send_images(self, images, stamp=None, skew=0, name="image_rect", **qos):
        """None stands for a lost image. Returns the left stamp."""
        stamp = self.stamp() if stamp is None else stamp
        for side, image, at in zip(SIDES, images, (stamp, stamp + skew), strict=True):
            if image is not None:
                kind, suffix = (COMPRESSED, "/compressed") if "format" in image else (IMAGE, "")
                fields = {"header": header(at, FRAMES[side]), **image}
                self.publish(f"{side}/{name}{suffix}", kind, fields, **qos)
        return stamp

    def send_tf(self, parent, child, matrix, stamp=None):
        """Static unless it has a stamp."""
        fields = {"transforms": [transform(stamp or 0, parent, child, matrix)]}
        topic = "tf_static" if stamp is None else "tf"
        if topic not in self.publishers:
            self.advertise(topic, "tf2_msgs/msg/TFMessage", latched=stamp is None)
        self.publish(topic, "tf2_msgs/msg/TFMessage", fields)
        if stamp is None:
            self._settle(topic)

    def _settle(self, *topics):
        for topic in topics:
            self.publishers[topic][0].wait_for_all_acked()
        for _ in topics:
            self.state()  # answered on the thread that reads the topics

    def play(self, bag):
        """Publish a bag's own bytes in order, each once the node has taken the last. Yields each
        pair's left stamp when its right image is out."""
        from rosbags.rosbag2 import Reader

        with Reader(bag) as reader:
            for connection, _, data in reader.messages():
                topic, kind = connection.topic.lstrip("/"), connection.msgtype
                if topic not in self.publishers:
                    self.advertise(topic, kind, latched=topic == "tf_static")
                self.publishers[topic][0].publish(bytes(data))
                if kind != IMAGE:
                    self._settle(topic)
                elif topic.startswith("left"):
                    stamp = stamp_of(typestore().deserialize_cdr(data, kind))
                else:
                    yield stamp

    def answer(self, name, stamp):
        """The message of that topic with that stamp."""

        def stamp_in(message):
            parts = getattr(message, "markers", None) or getattr(message, "transforms", None)
            return stamp_of(message if hasattr(message, "header") else parts[0])

        def found():
            return next((m for m in reversed(self.inbox[name]) if stamp_in(m) == stamp), None)

        return self.wait(found, f"{name} at {stamp}")

    def detect(self, images, **options):
        return self.answer("~/detections", self.send_images(images, **options))

    def call(self, service, kind, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, f"stereo3d/{service}")
        client = self._clients[service]
        self.wait(client.service_is_ready, service)
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done, f"answer from {service}")
        return future.result()

    def state(self):
        from lifecycle_msgs.srv import GetState

        return self.call("get_state", GetState).current_state.label

    def transition(self, name):
        from lifecycle_msgs.msg import Transition
        from lifecycle_msgs.srv import ChangeState

        wanted = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
        return self.call("change_state", ChangeState, transition=wanted).success

    def set(self, **values):
        """Return the reason for a refusal, or None."""
        from rcl_interfaces.srv import SetParametersAtomically
        from rclpy.parameter import Parameter

        changes = [
            Parameter(name, value=value).to_parameter_msg() for name, value in values.items()
        ]
        answer = self.call("set_parameters_atomically", SetParametersAtomically, parameters=changes)
        return None if answer.result.successful else answer.result.reason


def vector(message):
    return np.array([message.x, message.y, message.z])


def centres(detections):
    return np.array([vector(each.bbox.center.position) for each in detections.detections]).reshape(
        -1, 3
    )


def scores(detections):
    return np.array([each.results[0].hypothesis.score for each in detections.detections])


def points(cloud):
    return np.frombuffer(cloud.data, np.float32).reshape(-1, 3)
