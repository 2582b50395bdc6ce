"""`Scene.lift` on exact depth, the table of sizes, and the merge with the network's boxes."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stereo3d_ros import Boxes, ClassSizes, Detector, Mounting, Stereo3DError
from stereo3d_ros.geometry import image_boxes, iou_3d
from stereo3d_ros.perception.lifting import merge
from stereo3d_ros.perception.upside_down import is_upside_down, turned, upright_origin
from support.ideal import IdealBackend, depth_of, see, textured_pair
from support.lifting import RIG, as_boxes, block, outlines

PALLET, PERSON, CAR = (1.2, 0.9, 0.6), (0.5, 0.55, 1.7), (4.1, 1.7, 1.5)
WALL = block(12, 0, (0.3, 40, 6))


def scene_of(blocks, rig=RIG, **options):
    if not is_upside_down(rig):
        return see(rig, depth_of(rig, [*blocks, WALL], **options))
    pair = textured_pair(rig)  # the network is given the right lens's view, turned upright
    backend, blocks = IdealBackend(), np.array([*blocks, WALL]) - upright_origin(rig)[:, None]
    backend.rig = turned(*pair, rig)[2]
    backend.depth = depth_of(backend.rig, blocks)
    return Detector(backend=backend)(*pair, rig)


@pytest.fixture(scope="module")
def yard():
    blocks = [block(4, 1.2, PALLET), block(5, -0.2, PERSON), block(8, -3, CAR)]
    return scene_of(blocks), blocks


@pytest.mark.parametrize(
    "mounting",
    [Mounting(0.3), Mounting(2.4, 0.45), Mounting(1, 0.1, 0.15), Mounting(1, 0.1, math.pi)],
)
def test_boxes_are_found_from_any_mounting(mounting):
    rig = replace(RIG, mounting=mounting)
    blocks = [block(4.5, 1.3, PALLET), block(5.5, -0.9, PERSON)]
    lifted = scene_of(blocks, rig).lift(outlines(blocks, rig), ["pallet", "person"], [0.7, 0.2])
    assert lifted.centers == pytest.approx(as_boxes(blocks).centers, abs=0.15)
    assert (iou_3d(lifted, as_boxes(blocks)).diagonal() > 0.5).all()
    assert (lifted.labels.tolist(), lifted.scores.tolist()) == (["pallet", "person"], [0.7, 0.2])


@pytest.mark.parametrize("yaw", [0.4, -0.9, 1.5])
def test_the_heading_follows_the_surface(yaw):
    truth = Boxes([[7, 1, 0.75]], [CAR], [yaw], [1], ["Car"])
    # Cast the rays in the box's own frame.
    v, u = np.indices((RIG.height, RIG.width))
    rays = np.stack([(u - RIG.cx) / RIG.fx, (v - RIG.cy) / RIG.fy, np.ones(u.shape)], -1)
    cos, sin = math.cos(yaw), math.sin(yaw)
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    rays = rays @ (turn @ RIG.mounting.ground_from_optical[:3, :3]).T + 1e-9
    middle = turn @ (truth.centers[0] - (0, 0, RIG.mounting.height))
    ends = (middle + np.outer([-0.5, 0.5], CAR))[:, None, None] / rays
    enters, leaves = ends.min(0).max(-1), ends.max(0).min(-1)
    scene = see(RIG, np.where(enters < leaves, enters, depth_of(RIG, [WALL])))
    lifted = scene.lift(image_boxes(truth, RIG, RIG.mounting), ["Car"])
    assert abs(math.remainder(lifted.yaws[0] - yaw, math.pi)) < 0.12
    assert iou_3d(lifted, truth)[0, 0] > 0.7


def test_the_class_completes_what_is_not_seen():
    blocks = [block(6, 0, (3, 1, 1.4))]  # end on
    scene, boxes = scene_of(blocks), outlines(blocks)
    unknown = scene.lift(boxes, ["tugger"])
    known = scene.lift(boxes, ["tugger"], sizes={"Tugger": (3, 1, None)})
    assert known.to_array()[0, :6] == pytest.approx([6, 0, 0.7, 3, 1, 1.4], abs=0.2)
    assert unknown.sizes[0] == pytest.approx([1, 1, 1.4], abs=0.3)
    assert unknown.corners()[0, :, 0].min() == pytest.approx(4.5, abs=0.2)


@pytest.mark.parametrize("label", ["person", "no such class"])
@pytest.mark.parametrize(
    "other",
    [
        block(3, 0, (0.1, 0.12, 3)),  # a post before it
        block(4, 0, (0.3, 3, 0.85)),  # a counter that hides its lower half
        block(7.2, 0, (0.3, 6, 3)),  # a wall just behind
    ],
)
def test_the_object_is_told_from_what_is_before_and_behind_it(label, other):
    blocks = [block(6, 0, PERSON)]
    loose = np.add(outlines(blocks), (-3, -3, 3, 3))
    (center,) = scene_of([*blocks, other]).lift(loose, [label]).centers
    assert center[:2] == pytest.approx([6, 0], abs=0.3)


def test_a_low_thing_on_a_slope_and_a_thing_on_a_shelf():
    low, high = block(4, 1, (1.2, 0.9, 0.16), z=0.07), block(5, -1, (0.6, 0.6, 0.5), z=1.3)
    scene = scene_of([low, high], ground=lambda x, y: 0.02 * x)
    lifted = scene.lift(outlines([low, high]), ["pallet", "carton"])
    assert lifted.centers == pytest.approx(as_boxes([low, high]).centers, abs=0.17)


def test_what_the_images_edge_cuts_goes_on_outside():
    blocks = [block(4, -3.2, CAR)]
    lifted = scene_of(blocks).lift(outlines(blocks), ["car"])
    assert lifted.centers[0, :2] == pytest.approx([4, -3.2], abs=0.5)


def test_boxes_without_usable_depth_are_left_out_and_counted():
    seen, unmatched = block(4, 1.5, PALLET), block(5, -1, PERSON)
    depth = depth_of(RIG, [seen, unmatched, WALL])
    depth[depth_of(RIG, [unmatched], ground=None) == depth] = np.nan
    bad = [
        [150, 160, 200, 190],
        [-50, 10, -9, 40],
        [30, 40, 20, 90],
        [9, 9, 9, 9],
        [np.nan, 1, 9, 9],
    ]
    around = outlines([unmatched])[0] + (-3, -3, 3, 0)  # so that it holds some of the wall
    lifted = see(RIG, depth).lift([*bad, around, *outlines([seen])], ["person"] * 6 + ["pallet"])
    assert (lifted.indices.tolist(), lifted.left_out) == ([6], 6)
    assert lifted.quality[0] > 0.7
    blind = see(RIG, np.full_like(depth, np.nan))
    assert blind.lift(outlines([seen]), ["pallet"]).left_out == 1


def test_quality_falls_where_the_box_does_not_suit_its_class(yard):
    scene, blocks = yard
    right, wrong = (scene.lift(outlines(blocks[:1]), name).quality[0] for name in ("pallet", "bus"))
    assert wrong < 0.3 < 0.7 < right <= 1


@pytest.mark.filterwarnings("error")
def test_any_numbers_give_sound_boxes_or_none(yard):
    rng = np.random.default_rng(0)
    for scale in (3, 100, 1e300):
        boxes = np.sort(rng.normal(100, scale, (200, 2, 2)), 1).reshape(-1, 4)
        boxes[rng.random(boxes.shape) < 0.02] = rng.choice([np.inf, -np.inf, np.nan])
        lifted = yard[0].lift(boxes, rng.choice(["car", "cone", "", "é 1"], 200))
        assert len(lifted) + lifted.left_out == 200
        assert (lifted.sizes > 0).all()
        assert ((lifted.quality >= 0) & (lifted.quality <= 1)).all()
    assert yard[0].lift([], []) == Boxes.empty()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2, 3, 4], ["a"]), r"Give \(N, 4\)"),
        (([[1, 2, 3, 4]], ["a", "b"]), "need 1 labels"),
        (([[1, 2, 3, 4]], ["a"], [1, 2]), "need 1 scores"),
        (([["a", 2, 3, 4]], ["a"]), "as numbers"),
        ((np.ones((1001, 4)), "a"), "limit of 1000"),
    ],
)
def test_wrong_arguments_are_named(yard, arguments, words):
    with pytest.raises(Stereo3DError, match=words):
        yard[0].lift(*arguments)


def test_a_file_adds_sizes_and_names(yard, tmp_path):
    path = tmp_path / "sizes.yaml"
    text = "Roll_Cage: [0.8, [0.6, 0.8], null]\r\n0: person\r\ncar:\r\nbin: {height: 1}\r\n"
    path.write_text(text, "utf-8-sig", newline="")
    sizes = ClassSizes.read(path)
    cage, car, tall, cone = sizes.ranges(["roll cage", "Car", "bin", "traffic-cone"]).mean(2)
    assert cage == pytest.approx([0.8, 0.7, np.nan], nan_ok=True)
    assert np.isnan([*car, *tall[:2]]).all()
    assert (tall[2], np.isfinite(cone).all()) == (1, True)
    scene, boxes = yard[0], outlines(yard[1][1:2])
    for numbers in ([0], np.zeros(1, np.float32)):
        assert scene.lift(boxes, numbers, sizes=sizes) == scene.lift(boxes, ["person"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pallet: [1200, 800, 144]", "length is 1200. Give it in metres"),
        ("pallet: [1,2, 0,8, 0,15]", "decimal points"),
        ("pallet: 1.2 0.8 0.15", r"give \[length, width, height\]"),
        ("pallet: [1.2, wide, 1]", "width: 'wide' is not a finite number"),
        ("pallet: [1, 1, 1]\nPallet: [1, 1, 1]", "given twice"),
        ("pallet: L1.2 W0.8 H0.15", r"give \[length, width, height\]"),
        ("pallet: about 120 x 80 x 15", r"give \[length, width, height\]"),
        ("pallet: None", "or null"),
        ("- pallet", "a class on each line"),
    ],
)
def test_a_wrong_size_is_named_with_its_file(tmp_path, text, words):
    (tmp_path / "sizes.yaml").write_text(text)
    with pytest.raises(Stereo3DError, match=f"sizes.yaml.*{words}"):
        ClassSizes.read(tmp_path / "sizes.yaml")


BICYCLE, CYCLIST, BAG = (1.7, 0.5, 1.1), (1.7, 0.6, 1.7), (0.3, 0.3, 0.4)


@pytest.mark.parametrize(
    ("own", "lifted", "expected"),
    [
        ([("Pedestrian", 15, 0, PERSON)], [("person", 15.8, 0, PERSON)], {"Pedestrian": 15}),
        ([("Car", 9, 0, CAR)], [("forklift", 8.5, 0, (2.8, 1.2, 2.2))], {"forklift": 8.5}),
        (
            [("Pedestrian", 5, 0, PERSON)],
            [("person", 5, 0.7, PERSON)],
            {"Pedestrian": 5, "person": 5},
        ),
        ([("Pedestrian", 5, 0, PERSON)], [("bag", 5, 0, BAG)], {"Pedestrian": 5, "bag": 5}),
        ([("Car", 9, 0, CAR)], [("person", 7.2, 0, PERSON)], {"Car": 9, "person": 7.2}),
        (
            [("Cyclist", 9, 0, CYCLIST)],
            [("person", 9, 0, PERSON), ("bicycle", 9, 0, BICYCLE)],
            {"Cyclist": 9},
        ),
        (
            [("Pedestrian", 15, 0, PERSON)],
            [("person", 15.9, 0, PERSON), ("person", 15.1, 0, PERSON)],
            {"Pedestrian": 15, "person": 15.9},
        ),
        (
            [("Pedestrian", 5, 0, (0.8, 0.6, 1.75))],
            [("pallet", 6, 0, (1.2, 0.9, 1.5)), ("chair", 5.4, 0, (0.55, 0.55, 1))],
            {"Pedestrian": 5, "pallet": 6, "chair": 5.4},
        ),
        ([("Pedestrian", 15, 0, PERSON)], [("0", 15.8, 0, PERSON)], {"0": 15.8}),
        ([("Car", 9, 0, CAR)], [("bicycle", 7, 0, BICYCLE)], {"Car": 9, "bicycle": 7}),
        ([], [("car", 9, 0, CAR), ("truck", 9.2, 0, CAR)], {"car": 9}),
    ],
)
def test_each_object_keeps_one_box(own, lifted, expected):
    own, lifted = (
        Boxes.concatenate(as_boxes([block(*place)], name, score) for name, *place in rows)
        for rows, score in ((own, 0.6), (lifted, 0.9))
    )
    merged = merge(own, lifted)
    assert sorted(merged.labels) == sorted(expected)
    assert merged.centers[:, 0] == pytest.approx([expected[name] for name in merged.labels])
    assert merged.scores[0] == 0.9
