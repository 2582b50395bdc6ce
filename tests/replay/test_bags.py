"""Every kind of bag, whole and cut off."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from rosbags import rosbag1, rosbag2

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.outputs.convert import convert
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.bags import Bag
from support import recordings
from support.recordings import camera_messages, frames_of, numbers_of, rewrite, write_bag

MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3


def converted(name, **options):
    def make(kitti, folder):
        with open_source(kitti, split="val") as source:
            convert(source, folder / name, **options)
        return folder / name

    return make


def ros2_writer(path, plugin, mode=None):
    writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    return writer


def ros1_writer(path, compression):
    writer = rosbag1.Writer(path)
    writer.set_compression(writer.CompressionFormat[compression])
    return writer


def compressed(plugin, mode, metadata=True):
    def make(kitti, folder):
        bag = rewrite(converted("a")(kitti, folder), ros2_writer(folder / "b", plugin, mode))
        if not metadata:
            (bag / "metadata.yaml").unlink()
        return bag

    return make


def split(kitti, folder):
    """Eleven files, so that _10 has to follow _9, and some pairs lie across two."""
    whole = converted("a")(kitti, folder)
    with rosbag2.Reader(whole) as reader:
        parts = np.array_split([logged for _, logged, _ in reader.messages()], 11)
    (folder / "split").mkdir()
    for number, part in enumerate(parts):
        made = rewrite(whole, ros2_writer(folder / f"s_{number}", MCAP), set(part).__contains__)
        shutil.move(next(made.glob("*.mcap")), folder / "split")
    return folder / "split"


def without_definitions(kitti, folder):
    """As Humble and earlier record."""
    bag = converted("a", storage="sqlite3")(kitti, folder)
    with closing(sqlite3.connect(bag / "a.db3")) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    return bag


def broken_metadata(kitti, folder):
    bag = converted("a")(kitti, folder)
    (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: {version: [")
    return bag


KINDS = {
    "mcap": converted("a"),
    "sqlite3": converted("a", storage="sqlite3"),
    "bare mcap": converted("a.mcap"),
    "bare sqlite3 with an odd path": converted("run #2 50%?/a.db3"),
    "zstd chunks": converted("a", compress=True),
    "zstd messages": converted("a", storage="sqlite3", compress=True),
    "zstd messages, no metadata": compressed(MCAP, "MESSAGE", metadata=False),
    "zstd file": compressed(SQLITE, "FILE"),
    "zstd file, no metadata": compressed(MCAP, "FILE", metadata=False),
    "split": split,
    "no definitions": without_definitions,
    "broken metadata": broken_metadata,
    "ros1": converted("a.bag"),
    "ros1 lz4": converted("a.bag", compress=True),
    "ros1 bz2": lambda kitti, folder: rewrite(
        converted("a.bag")(kitti, folder), ros1_writer(folder / "b.bag", "BZ2")
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_bag_gives_the_folders_results(kind, kitti, tmp_path, stereo3d):
    bag = KINDS[kind](kitti, tmp_path)
    assert stereo3d("run", kitti, "--out", tmp_path / "folder", "--save", "labels") == 0
    assert stereo3d("run", bag, "--out", tmp_path / "bag", "--save", "labels") == 0
    expected, results = read_results(tmp_path / "folder"), read_results(tmp_path / "bag")
    assert (results.info.frames, results.info.drops, results.info.warnings) == (6, {}, [])
    for want, got in zip(expected, results, strict=True):
        assert len(got.boxes) == 1
        assert (got.name, got.stamp_ns, got.skew_ns) == (want.name, want.stamp_ns, -500_000)
        assert got.boxes == want.boxes
        assert got.track_ids == want.track_ids
        assert np.allclose(got.velocities, want.velocities)
        labels = [r.folder / "labels" / f"{got.name}.txt" for r in (expected, results)]
        assert labels[0].read_text() == labels[1].read_text()


@pytest.mark.parametrize("name", ["a", "a.db3", "a.bag"])
def test_the_real_drive_gives_the_same_boxes_from_a_bag(name, shared_data, tmp_path):
    from stereo3d_ros.cli.main import main

    drive = [str(shared_data / "kitti"), "--split", "val", "--frames", "2"]
    detector = ["--backend", "cpu", "--score-threshold", "0"]
    assert main(["convert", *drive, "--out", str(tmp_path / name)]) == 0
    assert main(["run", *drive, *detector, "--out", str(tmp_path / "folder")]) == 0
    assert main(["run", str(tmp_path / name), *detector, "--out", str(tmp_path / "bag")]) == 0
    expected, got = ([r.boxes for r in read_results(tmp_path / n)] for n in ("folder", "bag"))
    assert all(map(len, expected))
    assert got == expected


def test_a_converted_bag_keeps_truth_lidar_and_poses(kitti, tmp_path):
    bag = converted("a")(kitti, tmp_path)
    for want, got in zip(frames_of(kitti), frames_of(bag), strict=True):
        assert got.read_truth().labels.to_text() == want.read_truth().labels.to_text()
        assert got.read_truth().track_ids.tolist() == [-1, 7]
        assert np.array_equal(got.read_lidar(), want.read_lidar())
        assert np.allclose(got.fixed_from_optical, want.fixed_from_optical)
    with Bag(bag) as opened:
        (car,) = next(opened.messages(["/truth/boxes"]))[2].detections
    centre = car.bbox.center.position
    assert np.allclose([centre.x, centre.y, centre.z], [0.56, 0.9, 12])
    assert (car.id, car.bbox.size.x, car.results[0].hypothesis.class_id) == ("7", 4, "Car")


FRAMES = 24
WHOLE = {
    "mcap": lambda folder: write_bag(folder / "a.mcap", camera_messages(FRAMES)),
    "mcap zstd": lambda folder: write_bag(
        folder / "a.mcap", camera_messages(FRAMES), compress=True
    ),
    "sqlite3": lambda folder: write_bag(folder / "a.db3", camera_messages(FRAMES)),
    "ros1": lambda folder: write_bag(folder / "a.bag", camera_messages(FRAMES)),
    "ros1 lz4": lambda folder: write_bag(folder / "a.bag", camera_messages(FRAMES), compress=True),
    "zstd file": lambda folder: next(
        rewrite(WHOLE["mcap"](folder), ros2_writer(folder / "b", MCAP, "FILE")).glob("*.zstd")
    ),
}


@pytest.mark.parametrize("kind", WHOLE)
def test_a_bag_cut_anywhere_gives_the_frames_before_the_cut(kind, tmp_path):
    path = WHOLE[kind](tmp_path)
    data = path.read_bytes()
    for share in np.random.default_rng(0).uniform(0.2, 0.99, 4):
        kept = data[: int(len(data) * share)]
        for tail in (b"", bytes(len(data) - len(kept))):  # a file system may keep the length
            path.write_bytes(kept + tail)
            with open_source(path) as source:
                numbers = numbers_of(source)
                assert "cut off" in source.warnings[0]
            assert numbers == list(range(len(numbers)))
            assert len(numbers) >= share * FRAMES - 3
            assert path.read_bytes() == kept + tail


@pytest.mark.parametrize("kind", WHOLE)
def test_any_damage_gives_frames_or_a_clear_error(kind, tmp_path):
    path = WHOLE[kind](tmp_path)
    data, rng = path.read_bytes(), np.random.default_rng(1)
    counts = []
    for place in [
        0,
        20,
        150,
        4200,
        len(data) - 700,
        len(data) - 40,
        *rng.integers(len(data), size=4),
    ]:
        path.write_bytes(data[:place] + rng.bytes(30) + data[place + 30 :])
        try:
            counts.append(len(frames_of(path)))
        except Stereo3DError as error:
            assert "\n" not in str(error)
    assert max(counts) >= FRAMES - 1


def test_a_damaged_chunk_costs_only_its_own_frames(tmp_path):
    whole = WHOLE["ros1"](tmp_path)
    path = rewrite(whole, ros1_writer(tmp_path / "b.bag", "BZ2"), chunk_bytes=200_000)
    data = path.read_bytes()
    inside = len(data) // 2 + 50_000
    path.write_bytes(data[:inside] + bytes(100) + data[inside + 100 :])
    numbers = numbers_of(frames_of(path))
    assert numbers == sorted(set(numbers))
    assert FRAMES - 4 <= len(numbers) < FRAMES
    assert numbers[-1] == FRAMES - 1


@pytest.mark.parametrize("damaged", [False, True])
def test_an_mcap_file_that_rosbags_declines_is_called_damaged_only_if_it_is(damaged, tmp_path):
    path = tmp_path / "b.mcap"
    with WHOLE["mcap"](tmp_path).open("rb") as source, path.open("wb") as target:
        writer, ids = Writer(target, chunk_size=100_000, compression=CompressionType.NONE), {}
        writer.start(profile="another")
        for schema, channel, message in make_reader(source).iter_messages():
            if channel.id not in ids:
                kind = writer.register_schema(schema.name, schema.encoding, schema.data)
                ids[channel.id] = writer.register_channel(channel.topic, "cdr", kind)
            writer.add_message(ids[channel.id], message.log_time, message.data, message.log_time)
        writer.finish()
    if damaged:  # one pixel, which only the chunk's checksum can tell
        data = bytearray(path.read_bytes())
        data[data.index(recordings.pair(10)[0].tobytes())] ^= 1
        path.write_bytes(data)
    with open_source(path) as source:
        assert numbers_of(source) == [n for n in range(FRAMES) if not (damaged and n == 10)]
        assert any("damaged" in each for each in source.warnings) == damaged


def test_messages_that_are_still_in_sqlites_log_are_read(tmp_path):
    whole = write_bag(tmp_path / "whole.db3", camera_messages(6))
    shutil.copy(whole, tmp_path / "live.db3")
    (tmp_path / "left behind").mkdir()
    with closing(sqlite3.connect(tmp_path / "live.db3", isolation_level=None)) as database:
        database.executescript("DELETE FROM messages WHERE id > 8; PRAGMA journal_mode = WAL")
        database.execute("ATTACH ? AS whole", [str(whole)])
        database.execute("INSERT INTO main.messages SELECT * FROM whole.messages WHERE id > 8")
        for name in ("live.db3", "live.db3-wal"):
            shutil.copy(tmp_path / name, tmp_path / "left behind")
    with open_source(tmp_path / "left behind") as source:
        assert numbers_of(source) == list(range(6))
        assert "was not closed" in source.warnings[0]


def test_a_missing_or_empty_part_of_a_split_bag_is_a_warning(kitti, tmp_path):
    bag = split(kitti, tmp_path)
    names = [f"s_{number}.mcap" for number in range(11)]
    (bag / "metadata.yaml").write_text(
        f"rosbag2_bagfile_information:\n  relative_file_paths: {names}"
    )
    (bag / "s_9.mcap").unlink()
    (bag / "s_10.mcap").write_bytes(b"")
    with open_source(bag) as source:
        assert numbers_of(source)[:4] == [0, 1, 2, 3]
        assert "lacks s_9" in source.warnings[0]
        assert "s_10.mcap is empty" in source.warnings[1]


def test_unrelated_bags_in_one_folder_are_listed(tmp_path):
    for name in ("monday.mcap", "tuesday.bag"):
        write_bag(tmp_path / name, camera_messages(1))
    with pytest.raises(Stereo3DError, match=r"several bags \(monday.mcap, tuesday.bag\)"):
        open_source(tmp_path)


@pytest.mark.parametrize("content", [b"", b"not a bag", b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n\xff"])
def test_a_file_with_no_messages_gets_one_line(content, tmp_path, stereo3d, capsys, caplog):
    path = recordings.write(tmp_path / "a.mcap", content)
    assert stereo3d("run", path, "--out", tmp_path / "out") == 1
    assert capsys.readouterr().err.count("\n") == 1
    assert not caplog.records
    assert not (tmp_path / "out").exists()
