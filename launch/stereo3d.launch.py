"""Start the node on a camera's topics, with RViz if asked. The camera's driver is not started."""

import re
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

# Under each driver's default prefix: an image and its camera_info, with {} for the side's name.
CAMERAS = {
    "stereo": ("", ("left", "right"), "{}/image_rect", "{}/camera_info", "auto"),
    "stereo_raw": ("", ("left", "right"), "{}/image_raw", "{}/camera_info", "auto"),
    "zed": (
        "/zed/zed_node",
        ("left", "right"),
        "{}/color/rect/image",
        "{}/color/rect/camera_info",
        "never",
    ),
    "zed4": ("/zed/zed_node", ("left", "right"), "{}/image_rect_color", "{}/camera_info", "never"),
    "zed_gray": (
        "/zed/zed_node",
        ("left", "right"),
        "{}/gray/rect/image",
        "{}/gray/rect/camera_info",
        "never",
    ),
    "zed4_gray": (
        "/zed/zed_node",
        ("left_gray", "right_gray"),
        "{}/image_rect_gray",
        "{}/camera_info",
        "never",
    ),
    "realsense": (
        "/camera/camera",
        ("infra1", "infra2"),
        "{}/image_rect_raw",
        "{}/camera_info",
        "never",
    ),
    # The driver gives its rectified pair the name image_raw.
    "oak": ("/oak", ("left", "right"), "{}/image_raw", "{}/camera_info", "never"),
}
RESPAWN_DELAY = 2.0  # seconds


def switch(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError("it must be true or false")
    return text.lower() in ("true", "1")


PARAMETERS = {
    "model": str,
    "backend": str,
    "precision": str,
    "voxel": float,
    "score_threshold": float,
    "rectify": str,
    "calibration": str,
    "baseline": float,
    "sync_tolerance": float,
    "correction": str,
    "self_calibration": switch,
    "save_correction": str,
    "class_sizes": str,
    "detections_2d_image": str,
    "detections_2d_size": str,
    "detections_2d_fit": str,
    "detections_2d_timeout": float,
    "camera_height": float,
    "camera_pitch": float,
    "camera_roll": float,
    "target_frame": str,
    "fixed_frame": str,
    "tf_timeout": float,
    "max_step": float,
    "max_drop": float,
    "robot_height": float,
    "footprint": str,
    "robot_mask": str,
    "scan_range": float,
    "latency_budget": float,
    "on_failure": str,
    "autostart": switch,
    "use_sim_time": switch,
}
# An including launch file's arguments reach this one, and may use such names for other things.
FILE_ONLY = (
    *("base_frame", "base_height", "ground_frame", "transport", "reliability", "threads"),
    *("build_only", "input_timeout", "inference_timeout", "max_row_error", "max_failures"),
    *("warmup_timeout", "max_marker_voxels", "marker_rate", "debug_image_rate"),
)
TOPICS = {
    "left": "left/image_rect",
    "right": "right/image_rect",
    "left_info": "left/camera_info",
    "right_info": "right/camera_info",
}
ARGUMENTS = {
    "prefix": "The camera's namespace, where it is not the driver's default.",
    **{name: f"The topic for {topic}, in place of the preset's." for name, topic in TOPICS.items()},
    "detections_2d": "A 2D detector's Detection2DArray topic.",
    "namespace": "The node's namespace.",
    "params_file": "A ROS parameter file.",
    "rviz": "true opens RViz too.",
    "respawn": "true starts the node anew when it exits, which it then does if its back end fails.",
    **dict.fromkeys(PARAMETERS, "The node's parameter of this name."),
}


def generate_launch_description() -> LaunchDescription:
    camera = DeclareLaunchArgument(
        "camera", default_value="stereo", choices=list(CAMERAS), description="The preset."
    )
    others = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in ARGUMENTS.items()
    ]
    return LaunchDescription([camera, *others, OpaqueFunction(function=nodes)])


class Taken(str):
    """An argument's value, once a node has had it. Setting the argument again makes it a str."""

    is_taken = True  # each include loads this file anew, so the class itself would differ


def own_arguments(context: LaunchContext) -> dict[str, str]:
    """Without those that an earlier include of this file has left behind, as launch lets it."""
    typed = dict(word.split(":=", 1) for word in context.argv if ":=" in word)
    given = {}
    for name, default in {"camera": "stereo", **dict.fromkeys(ARGUMENTS, "")}.items():
        value = context.launch_configurations[name]
        context.launch_configurations[name] = Taken(value)
        if hasattr(value, "is_taken") and name != "use_sim_time":
            if value != (own := typed.get(name, default)):
                get_logger("stereo3d").info(f"{name}:={value} is left to the camera before.")
            value = own
        given[name] = value.strip()
    return given


def parameter_file(name: str) -> Path:
    path = Path(name).expanduser()
    if not path.is_file():  # launch_ros would only warn, and go on without it
        raise RuntimeError(f"params_file:={path} is not a file")
    # ROS passes over another node's section in silence, such as one named after the program.
    if not re.search(rb"(\bstereo3d|\*)[\"' ]*:", path.read_bytes()):
        get_logger("stereo3d").warning(
            f"{path} has no section for this node. Put its parameters under stereo3d: or /**:"
        )
    return path


def nodes(context: LaunchContext) -> list[Node]:
    given = own_arguments(context)
    prefix, sides, image, info, rectify = CAMERAS[given["camera"]]
    prefix = given["prefix"].rstrip("/") if given["prefix"] else prefix
    presets = [
        f"{prefix}/" * bool(prefix) + topic.format(side)
        for topic in (image, info)
        for side in sides
    ]
    remappings = [
        (topic, given[name] or preset)
        for (name, topic), preset in zip(TOPICS.items(), presets, strict=True)
    ]
    if given["detections_2d"]:
        remappings.append(("detections_2d", given["detections_2d"]))
    values = {}
    for name, kind in {**PARAMETERS, "rviz": switch, "respawn": switch}.items():
        try:
            if given[name]:
                values[name] = kind(given[name])
        except ValueError as error:
            raise RuntimeError(f"{name}:={given[name]} is not valid: {error}") from None
    with_rviz, respawn = values.pop("rviz", False), values.pop("respawn", False)
    if with_rviz and "rviz2" not in get_packages_with_prefixes():  # which would end the launch
        with_rviz = False
        get_logger("stereo3d").warning(
            "RViz is not installed, so it is left out. Run: sudo apt install ros-$ROS_DISTRO-rviz2"
        )
    for name in FILE_ONLY:
        if name in context.launch_configurations:
            get_logger("stereo3d").warning(
                f"{name}:= does not reach the node. To set that parameter, use params_file:=FILE."
            )

    files = [parameter_file(given["params_file"])] if given["params_file"] else []
    namespace = given["namespace"].strip("/")
    ground_frame = "_".join([*filter(None, namespace.split("/")), "stereo3d_ground"])
    actions = [
        Node(
            package="stereo3d_ros",
            executable="stereo3d_node",
            # With both of these, `values` go under the node's full name. Under /**, they would
            # lose to a file's section that names the node.
            name="stereo3d",
            namespace=namespace,
            remappings=remappings,
            ros_arguments=["-p", f"rectify:={rectify}", *["-p", "on_failure:=exit"] * respawn],
            parameters=[*files, *filter(None, [values])],
            output="screen",
            respawn=respawn,
            respawn_delay=RESPAWN_DELAY,
        )
    ]
    if with_rviz:
        config = Path(__file__).resolve().parents[1] / "config" / "stereo3d.rviz"
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=namespace or None,
                arguments=["-d", str(config), "-f", values.get("fixed_frame", ground_frame)],
                parameters=[{"use_sim_time": values.get("use_sim_time", False)}],
            )
        )
    return actions
