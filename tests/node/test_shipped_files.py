"""The docs, the configs and the launch file, held to the code."""

import importlib.util
import json
import re
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
import yaml

from stereo3d_ros.messages import TOPICS
from stereo3d_ros.messages.context import GROUND_FRAME
from stereo3d_ros.ros.node.health import DROP_CAUSES
from stereo3d_ros.ros.node.settings import RULES, Settings
from support import nav2
from support.manual import rows

ROOT = Path(__file__).parents[2]


def table(page, heading):
    """The first table under a heading: its first cell -> the others, without backticks."""
    plain = [[cell.replace("`", "") for cell in row] for row in rows(page, heading)]
    return {first: rest for first, *rest in plain}


def type_of(topic):
    return TOPICS["~/" + topic.removeprefix("/").removeprefix("stereo3d/")].type.split("/")[-1]


def test_the_topic_table_is_the_codes():
    documented = {name: kind for name, (kind, _) in table("node.md", "Outputs").items()}
    published = {name: topic.type.replace("/msg/", "/") for name, topic in TOPICS.items()}
    assert documented == {**published, "/diagnostics": "diagnostic_msgs/DiagnosticArray"}


def test_the_parameter_table_is_the_codes():
    expected = {}
    for name, rule in RULES.items():
        choices = f" One of {', '.join(filter(None, rule.choices))}." if rule.choices else ""
        default = json.dumps(getattr(Settings, name))
        expected[name if rule.live else f"{name}†"] = [default, rule.description + choices]
    assert table("node.md", "Parameters") == expected


def test_the_drop_causes_are_the_codes():
    listed = ", ".join(table("node.md", "Dropped pairs")).split(", ")
    assert listed == [f"dropped_{each}" for each in DROP_CAUSES]


def test_rviz_shows_topics_of_the_right_types_in_the_broadcast_frame():
    manager = yaml.safe_load((ROOT / "config" / "stereo3d.rviz").read_text())[
        "Visualization Manager"
    ]
    assert manager["Global Options"]["Fixed Frame"] == GROUND_FRAME
    shown = [each for each in manager["Displays"] if "Topic" in each]
    assert len(shown) > 3
    for display in shown:
        kind = display["Class"].split("/")[1].replace("Map", "OccupancyGrid")
        assert type_of(display["Topic"]["Value"]) == kind


def test_the_foxglove_layout_places_every_panel_and_names_real_topics():
    text = (ROOT / "config" / "foxglove_layout.json").read_text()
    layout = json.loads(text)
    assert set(re.findall(r'"(\w+!\w+)"', json.dumps(layout["layout"]))) == set(
        layout["configById"]
    )
    assert {"MarkerArray", "Image"} <= set(map(type_of, re.findall(r'"(/stereo3d/\w+)"', text)))


def test_the_nav2_layers_mark_and_clear_from_real_topics():
    for sources in nav2.sources_by_layer(nav2.parameters()).values():
        roles = [(each["marking"], each["clearing"]) for each in sources]
        assert roles == [(True, False), (False, True)]
        assert sources[0]["expected_update_rate"] > 0
        for source in sources:
            assert type_of(source["topic"]) == source["data_type"]


@pytest.fixture
def launch_file():
    pytest.importorskip("launch_ros", reason="launch is in no pip package: source ROS 2")
    spec = importlib.util.spec_from_file_location("file", ROOT / "launch" / "stereo3d.launch.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def launched(launch_file):
    """Evaluate the launch file, and give what it would start each node with."""
    from launch import LaunchContext

    launch_file.Node = dict
    launch_file.get_packages_with_prefixes = lambda: {"rviz2": "/"}

    def launch(**arguments):
        context = LaunchContext()
        context.launch_configurations.update(arguments)
        entities = launch_file.generate_launch_description().entities
        return [each.execute(context) for each in entities][-1]

    return launch


@pytest.fixture
def warnings(launch_file):
    said = []
    launch_file.get_logger = lambda name: SimpleNamespace(warning=said.append)
    return said


def test_the_node_starts_where_rviz_is_absent(launch_file, launched, warnings):
    launch_file.get_packages_with_prefixes = dict
    assert [each["package"] for each in launched(rviz="true")] == ["stereo3d_ros"]
    assert "apt install" in warnings[0]


def test_a_parameter_that_is_no_argument_gets_a_warning(launched, warnings):
    (node,) = launched(base_frame="base_link", rectify="never")
    assert node["parameters"] == [{"rectify": "never"}]
    assert [each.split()[0] for each in warnings] == ["base_frame:="]


@pytest.mark.parametrize(
    ("section", "warned"), [("stereo3d_node", 1), ("stereo3d", 0), ("/a/stereo3d", 0), ("/**", 0)]
)
def test_a_file_for_another_node_gets_a_warning(launched, warnings, tmp_path, section, warned):
    (path := tmp_path / "my.yaml").write_text(yaml.dump({section: {"ros__parameters": {"a": 1}}}))
    launched(params_file=str(path))
    assert len(warnings) == warned


def test_a_respawned_node_exits_when_its_back_end_fails(launched):
    (node,) = launched(respawn="true")
    assert (node["respawn"], node["ros_arguments"][-1]) == (True, "on_failure:=exit")


def nodes_of(entities, *typed):
    """What a launch of these entities would start each node with, given that command line."""
    from launch import LaunchContext

    context, started = LaunchContext(argv=typed), []
    context.launch_configurations.update(each.split(":=") for each in typed)

    def visit(entity):
        if isinstance(entity, dict):
            return started.append(entity)
        for each in entity.visit(context) or ():
            visit(each)

    with mock.patch("launch_ros.actions.Node", dict):
        for entity in entities:
            visit(entity)
    return started, context.launch_configurations


def include(file, **arguments):
    from launch.actions import IncludeLaunchDescription

    return IncludeLaunchDescription(str(ROOT / "launch" / file), launch_arguments=arguments.items())


def test_a_second_camera_does_not_take_the_firsts_arguments(launch_file):
    front = {"namespace": "a", "camera": "zed", "left": "x", "voxel": "0.1", "baseline": "0.2"}
    includes = [
        include("stereo3d.launch.py", **front, use_sim_time="true"),
        include("stereo3d.launch.py", namespace="b", baseline="0.2"),
        include("stereo3d.launch.py"),
    ]
    (_, second, third), left_over = nodes_of(includes, "backend:=cpu")
    assert dict(second["remappings"])["left/image_rect"] == "left/image_rect"
    assert second["parameters"] == [{"backend": "cpu", "baseline": 0.2, "use_sim_time": True}]
    assert (second["namespace"], third["namespace"], left_over["voxel"]) == ("b", "", "0.1")


def test_the_front_and_rear_example_feeds_its_costmap(launch_file):
    nodes, _ = nodes_of([include("front_rear.launch.py")], "rear_camera:=oak", "voxel:=0.1")
    images = [dict(node["remappings"])["left/image_rect"] for node in nodes]
    assert images == ["/front/left/image_rect", "/rear/left/image_raw"]
    assert [node["parameters"] for node in nodes] == [[{"voxel": 0.1}]] * 2
    offered = {t.replace("~", f"/{n['namespace']}/{n['name']}") for n in nodes for t in TOPICS}
    assert nav2.Costmap(nav2.parameters("nav2_front_rear.yaml")).topics <= offered


def test_the_preset_table_is_the_launch_files(launched):
    for camera, (image, _) in table("robot.md", "Presets").items():
        remapped = dict(launched(camera=camera)[0]["remappings"])
        beside = image.rpartition("/")[0] + "/camera_info"
        assert (remapped["left/image_rect"], remapped["left/camera_info"]) == (image, beside)


def test_launch_arguments_reach_the_node_and_rviz(launched):
    node, rviz = launched(
        camera="zed", prefix="/front/", namespace="/a/b", voxel="1", rviz="True", left="x"
    )
    assert dict(node["remappings"])["left/image_rect"] == "x"
    assert dict(node["remappings"])["right/image_rect"] == "/front/right/color/rect/image"
    assert node["parameters"] == [{"voxel": 1.0}]
    assert node["ros_arguments"] == ["-p", "rectify:=never"]
    assert rviz["arguments"][-1] == "a_b_stereo3d_ground"
    with pytest.raises(RuntimeError, match="voxel:=fine"):
        launched(voxel="fine")


@pytest.mark.ros
@pytest.mark.parametrize(
    ("namespace", "section"),
    [("", "stereo3d"), ("", "/stereo3d"), ("", "/**"), ("a", "/a/stereo3d"), ("a", "/**/stereo3d")],
)
def test_arguments_beat_the_file_which_beats_the_preset(launch_file, tmp_path, namespace, section):
    import rclpy
    from launch.utilities import perform_substitutions

    from launch import LaunchContext

    values = {"voxel": 0.5, "rectify": "always"}
    (path := tmp_path / "my.yaml").write_text(yaml.dump({section: {"ros__parameters": values}}))
    context, outline = LaunchContext(), "[[1, 0], [0, 1], [0, -1]]"
    context.launch_configurations.update(
        camera="zed", namespace=namespace, params_file=str(path), voxel="0.1", footprint=outline
    )
    (node,) = [
        each.execute(context) for each in launch_file.generate_launch_description().entities
    ][-1]
    node._perform_substitutions(context)
    names = {"name": "__node:=stereo3d", "ns": f"__ns:=/{namespace}"}
    context.extend_locals({"ros_specific_arguments": names})
    arguments = [perform_substitutions(context, each) for each in node.cmd[1:]]

    (ros := rclpy.Context()).init(arguments)
    started = rclpy.create_node(
        "stereo3d", context=ros, automatically_declare_parameters_from_overrides=True
    )
    got = {name: started.get_parameter(name).value for name in (*values, "footprint")}
    started.destroy_node()
    ros.shutdown()
    assert got == {"voxel": 0.1, "rectify": "always", "footprint": outline}
