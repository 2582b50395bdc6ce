"""KITTI's four layouts, EuRoC and plain folders."""

import shutil

import numpy as np
import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.kitti import read_tracking_labels
from support import recordings
from support.recordings import (
    BASELINE,
    CAMERA_FROM_LIDAR,
    CAR,
    OFFSET,
    P_LEFT,
    P_RIGHT,
    PERIOD_NS,
    SCAN,
    START_NS,
    frames_of,
    keyed,
    numbers_of,
    oxts_line,
    write,
    write_pairs,
)

SCAN_IN_LEFT_CAMERA = [[-0.94, 0.92, 9.73], [2.06, -0.08, 19.73]]
TRACKLETS = """<?xml version="1.0" encoding="UTF-8" standalone="yes" ?>
<!DOCTYPE boost_serialization>
<boost_serialization><tracklets><count>1</count><item><objectType>Car</objectType>
<h>1.5</h><w>1.6</w><l>4</l><first_frame>1</first_frame><poses><count>2</count>
<item><tx>12.27</tx><ty>-0.5</ty><tz>-1.73</tz><rz>0</rz><occlusion>1</occlusion></item>
<item><tx>-9</tx><ty>0</ty><tz>-1.73</tz><rz>0</rz><occlusion>-1</occlusion></item>
</poses></item></tracklets></boost_serialization>"""


def moves_forward(frames):
    """By one metre a frame along the optical axis, with the fixed frame's z up."""
    first, second = (frame.fixed_from_optical for frame in frames[:2])
    step = np.linalg.inv(first) @ second
    return np.allclose(step[:3, 3], (0, 0, 1), atol=1e-6) and np.allclose(first[2, :3], (0, -1, 0))


def test_the_object_layout_with_its_sequence(kitti):
    frames = frames_of(kitti, split="VAL")
    assert numbers_of(frames) == list(range(6))
    second = frames[1]
    assert (second.name, second.sequence, second.skew_ns) == ("000101", "val", -500_000)
    assert second.stamp_ns == START_NS + PERIOD_NS
    assert second.rig.baseline == pytest.approx(BASELINE)
    assert second.rig.mounting is None
    assert np.allclose(second.label_projection, P_LEFT + OFFSET)
    assert np.allclose(second.read_lidar(), SCAN_IN_LEFT_CAMERA)
    assert second.read_truth().labels.types.tolist() == ["DontCare", "Car"]
    assert second.read_truth().track_ids.tolist() == [-1, 7]
    assert moves_forward(frames)
    assert len(frames_of(kitti / "training", split="val", frames=2)) == 2


def test_object_frames_stand_alone_in_the_splits_order(tmp_path):
    root = recordings.kitti_object(tmp_path, 3, sequence=False)
    frames = frames_of(root, split=str(write(tmp_path / "mine.txt", "102\r\n100\r\n")))
    assert [(frame.name, frame.sequence) for frame in frames] == [
        ("000102", None),
        ("000100", None),
    ]


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        ("training/image_3/000101.png", "image_3 has no image for frame 000101"),
        ("training/calib/000101.txt", "Cannot read .*000101.txt: No such file"),
        ("ImageSets/val.txt", "has no split 'val'"),
    ],
)
def test_a_missing_file_is_named(missing, message, tmp_path):
    (recordings.kitti_object(tmp_path, 2) / missing).unlink()
    with pytest.raises(Stereo3DError, match=message):
        frames_of(tmp_path, split="val")


def test_a_damaged_image_costs_one_frame(tmp_path):
    image = recordings.kitti_object(tmp_path, 3) / "training/image_2/000101.png"
    image.write_bytes(image.read_bytes()[:500])
    with open_source(tmp_path) as source:
        assert numbers_of(source) == [0, 2]
        assert source.drops == {"damaged": 1}
        assert "000101.png" in source.warnings[0]


def test_the_tracking_layout(tmp_path):
    root = tmp_path / "training"
    calibration = recordings.kitti_calibration().replace("R0_rect:", "R_rect")
    for drive in ("0000", "0003"):
        write_pairs(root / "image_02" / drive, root / "image_03" / drive, ["000000", "000001"])
        write(root / "calib" / f"{drive}.txt", calibration.replace("_to_cam:", "_cam"))
        write(root / "oxts" / f"{drive}.txt", oxts_line(0) + oxts_line(1))
        write(root / "label_02" / f"{drive}.txt", f"1 4 {CAR.replace('0.00', '1', 1)}\n")
        write(root / "velodyne" / drive / "000000.bin", SCAN.tobytes())
    frames = frames_of(tmp_path)
    assert [frame.name for frame in frames][1:3] == ["0000_000001", "0003_000000"]
    assert [frame.sequence for frame in frames] == ["0000", "0000", "0003", "0003"]
    for frames in (frames_of(tmp_path, split="3"), frames_of(root / "image_02" / "0003")):
        assert [frame.name for frame in frames] == ["000000", "000001"]
        assert [frame.read_truth().track_ids.tolist() for frame in frames] == [[], [4]]
        assert frames[1].read_truth().labels.truncated.tolist() == [0.3]
        assert np.allclose(frames[0].read_lidar(), SCAN_IN_LEFT_CAMERA)
        assert moves_forward(frames)
    with pytest.raises(Stereo3DError, match=r"no drive '7'. Give --split one of: 0000, 0003"):
        open_source(tmp_path, split="7")


def test_the_odometry_layout_with_grey_cameras(tmp_path):
    for drive in ("00", "01"):
        folder = tmp_path / "sequences" / drive
        write_pairs(folder / "image_0", folder / "image_1", ["000000", "000001"], colour=False)
        write(folder / "calib.txt", keyed(P0=P_LEFT, P1=P_RIGHT, Tr=CAMERA_FROM_LIDAR))
        write(folder / "times.txt", "0.000000e+00\n1.036000e-01\n")
    write(tmp_path / "poses/00.txt", "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 0 0 1 0 0 0 0 1 1\n")
    frames = frames_of(tmp_path / "sequences" / "00")
    assert [frame.stamp_ns for frame in frames] == [0, 103_600_000]
    assert frames[0].left.ndim == 2
    assert moves_forward(frames)
    assert (np.diff([frame.stamp_ns for frame in frames_of(tmp_path)]) > 0).all()


def test_the_raw_layout_with_tracklets(tmp_path, caplog):
    drive = tmp_path / "2011_09_26" / "2011_09_26_drive_0005_sync"
    names = [f"{number:010}" for number in range(3)]
    write_pairs(drive / "image_02/data", drive / "image_03/data", names)
    write(drive / "image_02/timestamps.txt", recordings.timestamps(3))
    write(drive / "tracklet_labels.xml", TRACKLETS)
    for number, name in enumerate(names):
        write(drive / "oxts/data" / f"{name}.txt", oxts_line(number))
    cameras = keyed(P_rect_02=P_LEFT + OFFSET, P_rect_03=P_RIGHT + OFFSET, R_rect_00=np.eye(3))
    write(drive.parent / "calib_cam_to_cam.txt", f"calib_time: 09-Jan-2012 13:57:47\n{cameras}")
    lidar = keyed(R=CAMERA_FROM_LIDAR[:, :3], T=CAMERA_FROM_LIDAR[:, 3])
    write(drive.parent / "calib_velo_to_cam.txt", lidar)
    write(drive.parent / "calib_imu_to_velo.txt", keyed(R=np.eye(3), T=np.zeros(3)))
    for path in (tmp_path, drive.parent, drive):
        frames = frames_of(path)
        assert [frame.stamp_ns for frame in frames][:2] == [START_NS, START_NS + PERIOD_NS]
        assert moves_forward(frames)
    before, seen, behind = (frame.read_truth().labels for frame in frames)
    assert (len(before), len(behind), seen.occluded.tolist()) == (0, 0, [1])
    assert np.allclose(seen.table()[0, 7:], [1.5, 1.6, 4, 0.5, 1.65, 12, -np.pi / 2])

    write(drive / "image_02/timestamps.txt", "")
    assert len(frames_of(drive)) == 3 and "timestamps.txt is empty" in caplog.text
    write(drive / "oxts/data" / f"{names[1]}.txt", "")
    with pytest.raises(Stereo3DError, match=rf"{names[1]}\.txt has 0 lines"):
        frames_of(drive)


def test_the_real_raw_drive_equals_the_start_of_val(shared_data):
    val = frames_of(shared_data / "kitti", split="val", frames=2)
    for raw, frame in zip(frames_of(shared_data / "kitti-raw"), val, strict=True):
        assert (raw.stamp_ns, raw.skew_ns, raw.rig) == (frame.stamp_ns, frame.skew_ns, frame.rig)
        assert np.allclose(raw.fixed_from_optical, frame.fixed_from_optical)
    step = np.linalg.inv(val[0].fixed_from_optical) @ val[1].fixed_from_optical
    assert np.allclose(step[:3, 3], (0, 0, 1.1), atol=0.1)


def test_every_real_label_finds_its_track(shared_data):
    tracks = read_tracking_labels(shared_data / "kitti/val_sequence/tracks.txt")
    for number, frame in enumerate(frames_of(shared_data / "kitti", split="val", frames=10)):
        assert sorted(frame.read_truth().track_ids) == sorted(tracks[number].track_ids)


@pytest.mark.parametrize(
    ("rig", "count", "baseline"), [("d455", 4, 0.094902), ("euroc", 2, 0.1101)]
)
def test_the_real_rigs_open_with_their_own_files(rig, count, baseline, shared_data):
    frames = frames_of(shared_data / "rigs" / rig)
    assert len(frames) == count
    assert frames[0].rig.baseline == pytest.approx(baseline, abs=1e-4)


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "calib.txt", recordings.kitti_calibration())
    return tmp_path


@pytest.mark.parametrize("suffix", [".png", ".PNG", ".bmp", ".ppm", ".tiff"])
def test_images_are_read_in_natural_order(suffix, folder):
    write_pairs(folder / "Left", folder / "Right", ["img_9", "img_10", "img_11"], suffix=suffix)
    write(folder / "Left" / "._img_9.png", "left by macOS")
    write(folder / "Left" / "Thumbs.db", "left by Windows")
    frames = frames_of(folder, rate=20)
    assert numbers_of(frames) == [0, 1, 2]
    assert np.diff([frame.stamp_ns for frame in frames]).tolist() == [50_000_000] * 2


def test_names_may_carry_their_side_and_a_lone_image_is_counted(folder):
    write_pairs(folder / "left", folder / "right", ["0", "1", "2"])
    for side in ("left", "right"):
        for path in list((folder / side).iterdir()):
            path.rename(path.with_name(f"{side}_{path.name}"))
    (folder / "right/right_1.png").unlink()
    with open_source(folder) as source:
        assert numbers_of(source) == [0, 2]
        assert source.drops == {"unpaired": 1}


def test_names_that_are_stamps_are_paired_by_time(folder):
    write_pairs(folder / "cam0/data", folder / "cam1/data", ["1700000000.10", "1700000000.20"])
    for path in list((folder / "cam1/data").iterdir()):
        path.rename(path.with_name(f"{path.stem}2.png"))
    frames = frames_of(folder)
    assert numbers_of(frames) == [0, 1]
    assert (frames[1].stamp_ns, frames[1].skew_ns) == (1_700_000_000_200_000_000, 2_000_000)


def test_other_folder_names_can_be_given(folder):
    write_pairs(folder / "port", folder / "starboard", ["a"])
    with pytest.raises(Stereo3DError, match="give --left and --right"):
        open_source(folder)
    assert numbers_of(frames_of(folder, left="port", right="starboard")) == [0]
    (folder / "calib.txt").unlink()
    with pytest.raises(Stereo3DError, match=r"no calibration file. Give --calibration"):
        frames_of(folder, left="port", right="starboard")


def test_an_option_that_would_do_nothing_is_refused(folder):
    write_pairs(folder / "left", folder / "right", ["a"])
    with pytest.raises(Stereo3DError, match="--split does not apply to image folders"):
        open_source(folder, split="val")
    with pytest.raises(Stereo3DError, match="--camera-height does not apply"):
        open_source("generated:1", mounting=Mounting(1))
    shutil.rmtree(folder / "right")
    with pytest.raises(Stereo3DError, match=r"is not .* a folder with left/ and right/"):
        open_source(folder)
