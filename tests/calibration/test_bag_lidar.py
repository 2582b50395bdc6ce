"""`calibrate` on an ordinary bag, whose LiDAR has a frame, a clock and a layout of its own."""

import numpy as np
import pytest

from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.cli.main import main
from stereo3d_ros.geometry import Mounting, invert_rigid, rigid, transform_points
from stereo3d_ros.messages import header, transform
from stereo3d_ros.messages.type_names import CLOUD_TYPE
from stereo3d_ros.outputs.bag_writer import Message
from support.camera_messages import IMAGE, INFO, infos, raw
from support.drift import ROOM_RIG as RIG
from support.drift import left_over, pose_at, room, turned
from support.recordings import START_NS, write_bag

TF = "tf2_msgs/msg/TFMessage"
CAMERA_FROM_LIDAR = rigid(np.eye(3), (0.05, -0.1, -0.2)) @ Mounting(0).optical_from_ground
STAMP_LAG, SWEEP_LAG = -0.02, 0.07  # seconds: a pair to the scan's stamp, and that to its points
POINT = np.dtype({"names": [*"xyzt"], "formats": ["<f4"] * 3 + ["<u4"], "itemsize": 24})


def cloud(stamp_ns, pose, frame):
    points = transform_points(
        invert_rigid(CAMERA_FROM_LIDAR), room(pose)[2][::5, ::2].reshape(-1, 3)
    )
    points[::50] = np.nan
    data = np.zeros(len(points), POINT)
    data["x"], data["y"], data["z"], data["t"] = *points.T, 1e9 * SWEEP_LAG
    fields = [
        {"name": name, "offset": 4 * n, "datatype": 6 if name == "t" else 7, "count": 1}
        for n, name in enumerate("xyzt")
    ]
    sizes = {"height": 1, "width": len(data), "point_step": 24, "row_step": data.nbytes}
    return {"header": header(stamp_ns, frame), "fields": fields, "data": data.view("u1"), **sizes}


def calibrate(folder, *flags, speed=0, topic="/os/points", frame="os_sensor", links=("lidar",)):
    def link(stamp_ns, *frames_and_pose):
        return {"transforms": [transform(stamp_ns, *frames_and_pose)]}

    timed = []
    if "lidar" in links:
        timed += [(Message("/tf_static", TF, link(0, "cam", frame, CAMERA_FROM_LIDAR)), START_NS)]
    for seconds in (0, 0.1, 0.2):
        stamp, pose = START_NS + round(1e9 * seconds), pose_at(7 + speed * seconds)
        left, right, _ = room(pose)
        images = left, turned(right, RIG, yaw=0.3)
        for side, image, info in zip(("left", "right"), images, infos(RIG), strict=True):
            head = {"header": header(stamp, "cam")}
            timed += [(Message(f"/{side}/camera_info", INFO, head | info), stamp)]
            timed += [(Message(f"/{side}/image_rect", IMAGE, head | raw(as_bgr(image))), stamp)]
        if "odom" in links:
            timed += [(Message("/tf", TF, link(stamp, "odom", "cam", pose)), stamp)]
        then = pose_at(7 + speed * (seconds + STAMP_LAG + SWEEP_LAG))
        scan = cloud(stamp + round(1e9 * STAMP_LAG), then, frame)
        timed += [(Message(topic, CLOUD_TYPE, scan), stamp + 90_000_000)]
    bag, out = write_bag(folder / "bag", timed), folder / "c.json"
    code = main(["calibrate", str(bag), "--out", str(out), *flags])
    return None if code else left_over(Correction.read(out), yaw=0.3)[0]


@pytest.mark.parametrize(("speed", "links"), [(0, ("lidar",)), (5, ("lidar", "odom"))])
def test_scans_are_brought_to_the_camera_and_its_time(speed, links, tmp_path, capsys):
    assert calibrate(tmp_path, speed=speed, links=links) < 0.1
    assert "2 LiDAR scans" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"speed": 5}, "unless TF has odometry"),
        ({"links": ()}, "no transform from os_sensor to cam"),
        ({"topic": "/stereo/points2", "frame": "depth"}, "give --lidar-topic"),
    ],
)
def test_scans_that_cannot_be_trusted_are_left_out_with_the_cause(
    options, cause, tmp_path, capsys, caplog
):
    assert calibrate(tmp_path, **options) > 1
    assert "0 LiDAR scans" in capsys.readouterr().out and cause in caplog.text


@pytest.mark.parametrize("given", ["top", "other"])
def test_the_topic_may_be_named(given, tmp_path, capsys):
    error = calibrate(tmp_path, "--lidar-topic", given, topic="/top", frame="top")
    assert error < 0.1 if given == "top" else "It has them on: /top" in capsys.readouterr().err
