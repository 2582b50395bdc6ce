import numpy as np
import pytest

from stereo3d_ros.camera.pairing import Pairer

MS = 1_000_000


def paired(events, **options):
    """Events read "l0 r3": a side and a stamp in milliseconds."""
    pairer = Pairer(**options)
    sides = {"l": "left", "r": "right"}
    pairs = [pairer.add(sides[e[0]], int(e[1:]) * MS, int(e[1:])) for e in events.split()]
    return [pair for pair in pairs if pair], pairer.unpaired


@pytest.mark.parametrize(
    ("events", "pairs", "unpaired"),
    [
        ("l0 r0 r100 l100", [(0, 0), (100, 100)], 0),
        ("l0 r4 l100 r96", [(0, 4), (100, 96)], 0),
        ("l0 r30", [], 0),
        ("l0 l100 l200 r0 r100 r200", [(0, 0), (100, 100), (200, 200)], 0),
        ("l0 l100 r100 r0", [(100, 100)], 1),
        ("l0 r0 l10 r20 l20", [(0, 0), (20, 20)], 1),  # a neighbour within the tolerance
        ("l9000 r9000 l9100 l5 r5", [(9000, 9000), (5, 5)], 1),
        ("l0 r0 l0 l0 r0", [(0, 0), (0, 0)], 1),  # a driver that stamps nothing
    ],
)
def test_pairs(events, pairs, unpaired):
    assert paired(events) == (pairs, unpaired)


@pytest.mark.parametrize("stamp", [0, 5000 * MS], ids=["zero", "standing still"])
@pytest.mark.parametrize("lost", [("left", 1), ("left", 4), ("right", 4)])
def test_without_stamps_a_lost_image_costs_one_pair(stamp, lost):
    pairer = Pairer()
    pairs = [
        pairer.add(side, stamp, n, (100 * n + delay) * MS)
        for n in range(8)
        for side, delay in (("left", 0), ("right", 15))
        if (side, n) != lost
    ]
    assert [pair for pair in pairs if pair] == [(n, n) for n in range(8) if n != lost[1]]
    assert pairer.unpaired == 1


def test_a_lone_camera_leaves_no_backlog():
    events = " ".join(f"l{100 * n}" for n in range(1000))
    assert paired(events, depth=8) == ([], 992)
    assert paired(events + " r99900") == ([(99900, 99900)], 999)


@pytest.mark.parametrize("period", [10, 33, 100])
def test_with_losses_jitter_and_lag_exactly_the_whole_pairs_come_out(period):
    rng = np.random.default_rng(period)
    kept = rng.random((2, 500)) > 0.15
    kept[:, :3] = True
    events = [
        (n + rng.random() * 0.9 + 2 * (side == "right" and n > 2), side, n)
        for side, row in zip(("left", "right"), kept, strict=True)
        for n in np.flatnonzero(row)
    ]
    pairer = Pairer()
    pairs = [
        pairer.add(side, int((n * period + rng.uniform(-1, 1)) * MS), n)
        for _, side, n in sorted(events)
    ]
    assert [pair for pair in pairs if pair] == [(n, n) for n in np.flatnonzero(kept.all(axis=0))]
