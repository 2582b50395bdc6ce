"""The node's parameters: their defaults, limits and meanings."""

import re
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

from stereo3d_ros.backends.registry import BACKENDS, MAX_THREADS, PRECISIONS
from stereo3d_ros.camera.detector_image import FITS, IMAGES
from stereo3d_ros.camera.pairing import DEFAULT_TOLERANCE
from stereo3d_ros.camera.settings import MAX_ROW_ERROR, PARAMETER_NAMES, CameraSettings
from stereo3d_ros.camera.transforms import BASE_FRAME
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting
from stereo3d_ros.geometry.mounting import MAX_ROLL
from stereo3d_ros.geometry.rig import MAX_BASELINE, MIN_BASELINE
from stereo3d_ros.messages import DEBUG_IMAGE_RATE, MARKER_RATE
from stereo3d_ros.messages.context import MAX_MARKER_VOXELS, SCAN_RANGE
from stereo3d_ros.perception.footprint import parse_footprint
from stereo3d_ros.perception.fusion import MAX_TIMEOUT, TIMEOUT
from stereo3d_ros.perception.grid_projection import MAX_VOXEL, MIN_VOXEL
from stereo3d_ros.perception.robot import LIMITS


class Rule(NamedTuple):
    description: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]
    live: bool  # otherwise it is read on configure


def _setting(
    default: Any,
    description: str,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    live: bool = True,
) -> Any:
    return field(default=default, metadata={"rule": Rule(description, limits, choices, live)})


@dataclass(frozen=True)
class Settings:
    autostart: bool = _setting(True, "Configure and activate at start-up.", live=False)
    build_only: bool = _setting(
        False, "Open the back end, which builds its engine, and exit.", live=False
    )
    model: str = _setting("", "An ONNX file, or 'kitti'. Empty: the shipped weights.", live=False)
    backend: str = _setting(
        "auto", "auto takes the fastest that works.", choices=("auto", *BACKENDS), live=False
    )
    precision: str = _setting(
        "", "Empty: the back end's own.", choices=("", *PRECISIONS), live=False
    )
    threads: int = _setting(
        0, "CPU threads for the network. 0: all cores.", (0, MAX_THREADS), live=False
    )
    voxel: float = _setting(
        0.2,
        "Side of an occupancy voxel, metres. A finer grid is nearer.",
        (MIN_VOXEL, MAX_VOXEL),
        live=False,
    )
    score_threshold: float = _setting(
        -1.0, "Boxes that score less are dropped. Negative: the model's own.", (-1, 1)
    )

    transport: str = _setting(
        "auto",
        "auto reads <topic>/compressed where there is no raw image.",
        choices=("auto", "raw", "compressed"),
    )
    reliability: str = _setting(
        "auto",
        "QoS of the image subscriptions. auto follows the publishers.",
        choices=("auto", "reliable", "best_effort"),
    )
    rectify: str = _setting(
        "auto",
        "auto rectifies unless the left topic's name has 'rect' in it, or corners share rows.",
        choices=("auto", "always", "never"),
    )
    calibration: str = _setting(
        "", "A calibration file, or two with a comma between. Empty: camera_info.", live=False
    )
    baseline: float = _setting(0.0, "Metres. 0: from camera_info, or else TF.", (0, MAX_BASELINE))
    sync_tolerance: float = _setting(
        DEFAULT_TOLERANCE, "How far a pair's stamps may differ, seconds.", (0, 1)
    )

    correction: str = _setting("", "A file of stereo3d calibrate. Empty: none.", live=False)
    self_calibration: bool = _setting(True, "Measure and correct the camera's drift.")
    save_correction: str = _setting(
        "", "A file that keeps what self-calibration has learned. Empty: none.", live=False
    )

    class_sizes: str = _setting(
        "", "A YAML file of sizes for the classes of detections_2d. Empty: none.", live=False
    )
    detections_2d_image: str = _setting(
        "input", "The left image that the 2D boxes are in.", choices=IMAGES, live=False
    )
    detections_2d_size: str = _setting(
        "", "WIDTHxHEIGHT, if the 2D detector resized that image. Empty: it did not.", live=False
    )
    detections_2d_fit: str = _setting("stretch", "How it resized.", choices=FITS, live=False)
    detections_2d_timeout: float = _setting(
        TIMEOUT, "Older 2D boxes are given up, seconds.", (0.05, MAX_TIMEOUT), live=False
    )

    camera_height: float = _setting(
        0.0, "Of the left camera above the ground, metres. 0: from TF, or else a fit.", (0, 20)
    )
    camera_pitch: float = _setting(
        0.0, "Radians, positive looks down. Needs camera_height.", (-1.5, 1.5)
    )
    camera_roll: float = _setting(
        0.0, "Radians, 3.1416 is upside down. Needs camera_height.", (-MAX_ROLL, MAX_ROLL)
    )
    base_frame: str = _setting(
        BASE_FRAME, "A level frame on the robot that gives the mounting. Empty: none."
    )
    base_height: float = _setting(0.0, "Of base_frame above the ground, metres.", (-20, 20))
    target_frame: str = _setting("", "The outputs' frame. Empty: the left image's.")
    fixed_frame: str = _setting(
        "", "A frame fixed to the world, such as odom. Empty: velocities are relative."
    )
    ground_frame: str = _setting(
        "", "The level frame that the node broadcasts. Empty: <namespace>_<node>_ground."
    )
    tf_timeout: float = _setting(
        0.2, "How long after its arrival a pair may wait for TF, seconds.", (0, 5)
    )

    max_step: float = _setting(
        0.0,
        "A higher step is an obstacle, metres. 0: the voxel, within 0.05 to 0.1.",
        (0, LIMITS["max_step"][1]),
    )
    max_drop: float = _setting(
        0.0,
        "A deeper drop is an obstacle, metres. 0: the voxel, within 0.05 to 0.1.",
        (0, LIMITS["max_drop"][1]),
    )
    robot_height: float = _setting(
        0.0,
        "The robot passes under what is higher, metres. 0: 2, or more for a high camera.",
        (0, LIMITS["height"][1]),
    )
    footprint: str = _setting(
        "", "The robot's outline in base_frame, as Nav2 takes it. Empty: none."
    )
    robot_mask: str = _setting(
        "", "An image that is white where the left camera sees the robot. Empty: none.", live=False
    )

    scan_range: float = _setting(
        SCAN_RANGE, "Reach of ~/scan and the costmap's clouds, metres.", (0.5, 60)
    )
    max_marker_voxels: int = _setting(
        MAX_MARKER_VOXELS, "The most cubes in ~/occupancy_markers.", (1, 100_000)
    )
    marker_rate: float = _setting(
        MARKER_RATE, "The highest rate of ~/occupancy_markers, Hz.", (0.5, 100)
    )
    debug_image_rate: float = _setting(
        DEBUG_IMAGE_RATE, "The highest rate of ~/debug_image, Hz.", (0.1, 100)
    )

    input_timeout: float = _setting(
        2.0, "An image topic that is silent for longer is an error, seconds.", (0.05, 3600)
    )
    latency_budget: float = _setting(
        0.5, "Older outputs are a warning, and twice as old an error, seconds.", (0.001, 60)
    )
    max_row_error: float = _setting(
        MAX_ROW_ERROR,
        "Rows further apart are a warning, and twice as far an error, pixels.",
        (0.1, 100),
    )
    max_failures: int = _setting(
        10, "Failed inferences in a row at which the back end is given up.", (1, 100_000)
    )
    inference_timeout: float = _setting(
        30.0, "A back end that takes longer over a pair is given up, seconds.", (0.1, 3600)
    )
    warmup_timeout: float = _setting(
        300.0, "The same for the first pair of each size, which it may compile for.", (0.1, 3600)
    )
    on_failure: str = _setting(
        "auto",
        "What follows when the back end is given up. auto recovers if autostart is set.",
        choices=("auto", "recover", "exit", "unconfigure"),
    )

    @property
    def failure_policy(self) -> str:
        """`on_failure` but for auto. Without autostart, a lifecycle manager is in charge."""
        if self.on_failure != "auto":
            return self.on_failure
        return "recover" if self.autostart else "unconfigure"

    @cached_property
    def camera(self) -> CameraSettings:
        """What the front end takes of these."""
        angles = self.camera_pitch, self.camera_roll
        return CameraSettings(
            {"always": False, "never": True}.get(self.rectify),
            self.baseline or None,
            Mounting(self.camera_height, *angles) if self.camera_height else None,
            self.base_frame,
            self.base_height,
            self.max_row_error,
            PARAMETER_NAMES,
            self_calibration=self.self_calibration,
        )


RULES: dict[str, Rule] = {each.name: each.metadata["rule"] for each in fields(Settings)}
_LEAST = {
    "baseline": MIN_BASELINE,
    "max_step": LIMITS["max_step"][0],
    "max_drop": LIMITS["max_drop"][0],
    "robot_height": LIMITS["height"][0],
}


def checked(name: str, value: Any) -> Any:
    """The value in the setting's own type, or an error that says what is allowed."""
    rule, kind = RULES[name], type(getattr(Settings, name))
    if kind is float and type(value) is int:
        value = float(value)
    if type(value) is not kind:
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        raise Stereo3DError(f"{name} must be {wanted[kind]}, not {value!r}. {rule.description}")
    if rule.limits and not rule.limits[0] <= value <= rule.limits[1]:
        low, high = rule.limits
        raise Stereo3DError(
            f"{name} must be from {low:g} to {high:g}, not {value:g}. {rule.description}"
        )
    if name in _LEAST and 0 < value < _LEAST[name]:
        raise Stereo3DError(f"{name} must be 0 or at least {_LEAST[name]:g} metres.")
    if name == "footprint":
        parse_footprint(value)
    if rule.choices:
        value = value.strip().lower()
        if value not in rule.choices:
            allowed = ", ".join(map(repr, rule.choices))
            raise Stereo3DError(f"{name} must be one of {allowed}, not {value!r}.")
    if name.endswith("_frame"):
        value = value.strip().lstrip("/")  # tf2 refuses ROS 1's leading slash
        if re.search(r"\s", value):
            raise Stereo3DError(f"{name} must be one TF frame's name, not {value!r}.")
    return value
