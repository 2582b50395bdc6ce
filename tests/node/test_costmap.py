"""The shipped Nav2 layers, fed with the messages that the node builds from perfect depth."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from stereo3d_ros import Detector
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.transforms import matrix_of
from stereo3d_ros.geometry import Mounting, StereoRig, rigid
from stereo3d_ros.messages import TOPICS, MessageContext
from stereo3d_ros.perception.step import FrameResult
from support import ideal, nav2


def rig(baseline, height, pitch):
    return StereoRig(212, 212, 211.5, 119.5, baseline, 424, 240, mounting=Mounting(height, pitch))


# A rig, its voxel, and a range at which it sees the ground. The first is trusted to 2.1 m.
RIGS = {
    "small": (rig(0.1, 0.3, 0.2), 0.05, 1.4),
    "looking down": (rig(0.24, 1.0, 0.6), 0.1, 2.0),
    "tall": (rig(0.8, 1.5, 0.05), 0.2, 4.6),
}


class Drive:
    def __init__(self, name, **costmap):
        self.rig, voxel, self.ahead = RIGS[name]
        self.detector = Detector(backend=ideal.IdealBackend(), voxel=voxel)
        self.costmap = nav2.Costmap(**costmap)

    def look(self, blocks=(), floor=((-50, 50),), x=0.0):
        """From `x` in odom, at blocks and at stretches of floor, with a yard 1 m below those."""
        floors = [(along, (-50, 50), (-1, 0)) for along in floor] + [
            ((-50, 50), (-50, 50), (-2, -1))
        ]
        world = [(np.subtract(along, x), *rest) for along, *rest in (*blocks, *floors)]
        # The back end reads one pixel of every 4 by 4, so only those are traced.
        coarse = replace(self.rig, fx=53, fy=53, cx=52.625, cy=29.625, width=106, height=60)
        depth = ideal.depth_of(coarse, world, None).repeat(4, 0).repeat(4, 1)
        scene = ideal.look(self.detector, self.rig, depth)
        frame = CameraFrame("", 0, *ideal.textured_pair(self.rig), self.rig, "cam")
        context = MessageContext(FrameResult(frame, scene))
        poses = {"cam": rigid(np.eye(3), (x, 0.013, 0)) @ self.rig.mounting.ground_from_optical}
        for link in TOPICS["/tf"].build(context)["transforms"]:
            parent = poses[link["header"]["frame_id"]]
            poses[link["child_frame_id"]] = parent @ matrix_of(link["transform"])
        clouds = {}
        for topic in self.costmap.topics:
            cloud = TOPICS[topic.replace("/stereo3d", "~")].build(context)
            clouds[topic] = cloud["header"]["frame_id"], cloud["data"].view("<f4").reshape(-1, 3)
        self.costmap.update(clouds, poses)
        return self.costmap.marks()


def in_lane(marks, near, far):
    """The share of a lane 0.6 m wide that has a mark between these two."""
    x, y = marks.T
    return np.mean(
        [((x > near) & (x < far) & (abs(y - at) < 0.11)).any() for at in np.arange(-3, 4) / 10]
    )


@pytest.mark.parametrize("resolution", [0.1, 0.05])
@pytest.mark.parametrize("name", RIGS)
def test_whatever_is_marked_is_cleared_once_it_has_gone(name, resolution):
    drive, random = Drive(name, resolution=resolution), np.random.default_rng(0)
    used = set()
    for ahead in (*np.multiply(drive.ahead, (0.4, 0.7, 1, 1.3)), 3.5, 5):
        sides, tops = (
            ahead * random.uniform((-0.2, -1, -1.1, 0.5), (0, 1, -0.7, 1)),
            (0.2, 0.3, 1.8, 2),
        )
        blocks = [
            ((ahead, ahead + 0.3), (y, y + 0.4), (0, z)) for y, z in zip(sides, tops, strict=True)
        ]
        drive.look(blocks)
        used |= {name for name, layer in drive.costmap.layers.items() if layer.any()}
        assert drive.look().tolist() == [], ahead
    assert used == drive.costmap.layers.keys()


@pytest.mark.parametrize(
    ("name", "hazard"),
    [*product(RIGS, ("trench", "dock", "low box")), ("small", "overhang"), ("tall", "overhang")],
)
def test_what_leaves_the_view_stays_marked(name, hazard):
    """Beyond all but the dock there is open floor, to which the camera's rays go on."""
    drive = Drive(name)
    edge, height = drive.ahead, drive.rig.mounting.height
    world = {
        "trench": {"floor": [(-50, edge), (edge + 0.9 * height + 0.2, 50)]},
        "dock": {"floor": [(-50, edge)]},
        "low box": {"blocks": [((edge, edge + 0.2), (-0.4, 0.4), (0, 0.1 + 0.1 * height))]},
        "overhang": {"blocks": [((edge, edge + 0.1), (-0.4, 0.4), (height + 0.2, height + 0.4))]},
    }[hazard]
    for x in np.linspace(0, edge - 0.25, 5):
        assert in_lane(drive.look(x=x, **world), edge - 0.35, edge + 0.35) == 1, x
    for x in (0, -edge):  # and back, until it is out of reach
        assert in_lane(drive.look(x=x, **world), edge - 0.35, edge + 0.35) == 1, x


def test_the_first_layer_alone_would_forget_a_trench():
    drive = Drive("tall", plugins=["stereo_layer"])
    floor = [(-50, 4.6), (6, 50)]
    assert in_lane(drive.look(floor=floor), 4.2, 5) == 1
    assert in_lane(drive.look(floor=floor, x=3.8), 4.2, 5) == 0


def test_a_person_who_passed_close_by_leaves_no_mark_though_the_robot_drove_on():
    drive = Drive("tall")
    assert in_lane(drive.look([((4, 4.3), (-0.3, 0.3), (0, 1.8))]), 3.6, 4.4) == 1
    assert drive.look(x=3).tolist() == []


def test_the_front_and_rear_file_is_the_same_for_each_camera():
    one, two = (
        nav2.sources_by_layer(nav2.parameters(f"nav2_{name}.yaml"))
        for name in ("costmap", "front_rear")
    )
    for layer, sources in one.items():
        assert two[layer] == [
            source
            | {"topic": f"/{camera}{source['topic']}"}
            | {"sensor_frame": source["sensor_frame"] and f"{camera}_{source['sensor_frame']}"}
            for camera in ("front", "rear")
            for source in sources
        ]
