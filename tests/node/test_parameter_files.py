"""Sections of a parameter file, held to what ROS makes of them."""

import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.ros.node.parameter_files import check_sections

VOXEL = "{ros__parameters: {voxel: 0.5}}"
CLOCK = "/**: {ros__parameters: {use_sim_time: true}}\n"
# A file, the node's namespace, whether ROS gives it the voxel, and what is said.
FILES = [
    (f"stereo3d: {VOXEL}", "", True, None),
    (f"'/**': {VOXEL}", "/a/b", True, None),
    (f"/**/stereo3d: {VOXEL}", "", True, None),
    (f"/*/stereo3d: {VOXEL}", "/a", True, None),
    (f"a:\r\n  stereo3d: {VOXEL}\r\n", "/a", True, None),
    (f"stereo3d: {VOXEL}\n/a/stereo3d: {VOXEL}", "/a", True, None),
    (f"{CLOCK}/b/stereo3d: {VOXEL}", "/a", False, None),
    (f"/*/stereo3d: {VOXEL}", "/a/b", False, "no section"),
    (f"# stereo3d:\ncontroller_server: {VOXEL}", "", False, "no section"),
    (f"stereo3d: {VOXEL}\nstereo3d_node: {VOXEL}", "", True, "under stereo3d_node:"),
    (f"stereo3d_node: {VOXEL}", "", False, Stereo3DError),
    (f"\ufeffstereo3d_node:\t{VOXEL}\t# mine", "", False, Stereo3DError),
    (f"{CLOCK}stereo3d_ros: {VOXEL}", "", False, Stereo3DError),
    (f"stereo3d: {VOXEL}", "/a", False, Stereo3DError),
]


@pytest.mark.parametrize(("text", "namespace", "_", "said"), FILES)
def test_settings_that_would_be_lost_are_told_of(tmp_path, text, namespace, _, said):
    (path := tmp_path / "my.yaml").write_text(text)
    warnings = check_sections(["--params-file", str(path)], f"{namespace}/stereo3d")
    if said is Stereo3DError:
        with pytest.raises(said, match=f"my.yaml .* under {namespace}/stereo3d: or /"):
            list(warnings)
    else:
        assert [said in each for each in warnings] == [True] * bool(said)


@pytest.mark.ros
def test_ros_reads_those_files_so(tmp_path):
    import rclpy

    (context := rclpy.Context()).init([])
    for text, namespace, applies, _ in FILES:
        (path := tmp_path / "my.yaml").write_text(text)
        node = rclpy.create_node(
            "stereo3d",
            namespace=namespace,
            context=context,
            cli_args=["--ros-args", "--params-file", str(path)],
            start_parameter_services=False,
        )
        assert (node.declare_parameter("voxel", 0.2).value == 0.5) == applies, text
        node.destroy_node()
    context.shutdown()
