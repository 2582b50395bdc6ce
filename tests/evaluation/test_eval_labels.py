"""`stereo3d eval` on label files."""

import pytest

from support.labels import labels, row
from support.runs import refusal, scores, stereo3d

NAMES = [f"{number:06}" for number in range(60)]


def write_folder(folder, rows_of):
    folder.mkdir(parents=True)
    for number, name in enumerate(NAMES):
        (folder / f"{name}.txt").write_text(labels(*rows_of(number)).to_text())
    return folder


@pytest.fixture
def truth(tmp_path):
    return write_folder(tmp_path / "label_2", lambda _: [row("DontCare", x=-9), row()])


@pytest.fixture
def found(tmp_path):
    """IoU 0.6 with the truth."""
    return write_folder(tmp_path / "found", lambda _: [row(x=1, score=0.8)])


def car_ap(card):
    return card["figures"]["ap40"]["Car"]["bev"]["0.5"]["moderate"]


def test_both_thresholds_are_printed_to_two_decimals(found, truth, capsys):
    assert stereo3d("eval", found, "--truth", truth) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["Car", "BEV", "0.7", *["0.00"] * 6] in lines
    assert ["Car", "3D", "0.5", *["100.00"] * 6] in lines
    assert ["Car", "AOS", "0.5", *["100.00"] * 6] in lines


def test_errors_by_distance(tmp_path, capsys):
    truth = write_folder(tmp_path / "t", lambda _: [row(z=15), row(z=45), row(z=55)])
    results = [row(x=0.2, z=15.5, turn=0.1), row(z=42, turn=3.0), row(x=20, z=5)]
    found = write_folder(tmp_path / "r", lambda _: results)
    bands = scores(capsys, found, "--truth", truth)["figures"]["distance"]["Car"]
    near = {key: bands["10-20"][key] for key in ("range_bias_m", "lateral_error_m", "recall")}
    assert near == pytest.approx({"range_bias_m": 0.5, "lateral_error_m": 0.2, "recall": 100})
    assert bands["10-20"]["heading_error_deg"] == pytest.approx(5.73, abs=0.01)
    assert (bands["40-50"]["range_bias_m"], bands["40-50"]["range_error_m"]) == (-3, 3)
    assert (bands["10-20"]["reversed_percent"], bands["40-50"]["reversed_percent"]) == (0, 100)
    assert bands["40-50"]["heading_error_deg"] == pytest.approx(8.11, abs=0.01)
    assert (bands["50-60"]["recall"], bands["50-60"]["range_error_m"]) == (0, None)
    assert (bands["20-30"]["false_positives"], bands["20-30"]["precision"]) == (60, 0)
    assert bands["all"]["true_boxes"] == 180


def test_a_score_threshold_leaves_ap_alone(found, truth, capsys):
    card = scores(capsys, found, "--truth", truth, "--score-threshold", 0.9)
    assert (car_ap(card), card["figures"]["distance"]["Car"]["all"]["recall"]) == (100, 0)


def test_a_missing_result_counts_only_if_the_split_names_it(found, truth, tmp_path, capsys):
    for name in NAMES[30:]:
        (found / f"{name}.txt").unlink()
    (tmp_path / "split.txt").write_text("\n".join(NAMES))
    partial = scores(capsys, found, "--truth", truth)
    whole = scores(capsys, found, "--truth", truth, "--split", tmp_path / "split.txt")
    assert partial["figures"]["distance"]["Car"]["all"]["recall"] == 100
    assert "30 of the 60 label files have no results" in partial["notes"][0]
    assert (car_ap(whole), whole["figures"]["frames"]) == (50, 60)
    assert "30 of the split's 60 frames" in whole["notes"][0]


def test_a_split_is_found_by_name_beside_the_labels(drive, results, capsys):
    truth = drive / "training" / "label_2"
    card = scores(capsys, results / "labels", "--truth", truth, "--split", "val")
    assert card["figures"]["frames"] == 50


def test_empty_files_are_frames_with_nothing_in_them(tmp_path, truth, capsys):
    empty = write_folder(tmp_path / "empty", lambda _: [])
    assert car_ap(scores(capsys, empty, "--truth", truth)) == 0
    assert car_ap(scores(capsys, truth, "--truth", empty)) is None
    assert "ap40" not in scores(capsys, empty, "--truth", empty)["figures"]


def test_files_as_windows_saves_them_score_the_same(found, truth, tmp_path, capsys):
    clean = scores(capsys, found, "--truth", truth)["figures"]
    for file in (*found.iterdir(), *truth.iterdir()):
        text = file.read_text().upper().replace(" ", "\t").replace("\n", "\r\n\r\n")
        file.rename(file.with_suffix(".TXT")).write_text(text, "utf-8-sig", newline="")
    (found / "._000001.txt").write_bytes(b"\0\5\26\7")  # what macOS leaves on a USB stick
    split = tmp_path / "split.csv"
    split.write_text("frame\r\n" + "\r\n".join(map(str, range(60))), "utf-16", newline="")
    assert scores(capsys, found, "--truth", truth, "--split", split)["figures"] == clean


def test_the_users_own_classes_are_scored(tmp_path, capsys):
    truth = write_folder(tmp_path / "t", lambda _: [row("Pallet"), row("Tram", x=9)])
    found = write_folder(tmp_path / "r", lambda _: [row("pallet")])
    figures = scores(capsys, found, "--truth", truth)["figures"]
    assert list(figures["ap40"]) == ["Pallet"]
    assert figures["ap40"]["Pallet"]["3d"]["0.5"]["hard"] == 100


def test_too_few_true_boxes_get_the_official_score_and_a_note(found, truth, tmp_path, capsys):
    (tmp_path / "ten.txt").write_text("\n".join(NAMES[:10]))
    card = scores(capsys, found, "--truth", truth, "--split", tmp_path / "ten.txt")
    assert car_ap(card) == pytest.approx(100 * 9 / 40)
    assert "cannot reach 100" in card["notes"][0]


def test_tracking_files_on_both_sides(tmp_path, capsys):
    car = labels(row()).to_text()
    (tmp_path / "truth.txt").write_text("".join(f"{n} 5 {car}" for n in range(10)))
    (tmp_path / "found.txt").write_text("".join(f"{n} {n // 4} {car}" for n in range(8)))
    card = scores(capsys, tmp_path / "found.txt", "--truth", tmp_path / "truth.txt")
    tracking = card["figures"]["tracking"]["Car"]
    assert (tracking["misses"], tracking["id_switches"], tracking["mota"]) == (2, 1, 70)


def test_mistakes_get_one_clear_line(found, truth, tmp_path, capsys):
    (tmp_path / "nothing").mkdir()
    (tmp_path / "other.txt").write_text("999999")
    (tmp_path / "page.html").write_text("<html>\n<body>\n")
    for arguments, words in [
        ((tmp_path / "page.html", "--truth", truth), "is not a KITTI tracking file"),
        ((found, "--truth", truth / "000001.txt"), "give their folder"),
        ((tmp_path / "other.txt", "--truth", truth), "line 1: found no type"),
        ((tmp_path / "absent", "--truth", truth), "absent does not exist"),
        ((found, "--truth", tmp_path / "absent"), "absent does not exist"),
        ((tmp_path / "nothing", "--truth", truth), "holds no results"),
        ((found, "--truth", tmp_path / "nothing"), "holds no label files"),
        ((found, "--truth", truth, "--split", "absent"), "no split 'absent'"),
        ((found, "--truth", truth, "--split", tmp_path / "other.txt"), "none of the split's"),
        ((found,), "Give --truth"),
    ]:
        assert words in refusal(capsys, "eval", *arguments)
    (found / "000003.txt").write_text("Car 1 2 3\n")
    assert "000003.txt, line 1" in refusal(capsys, "eval", found, "--truth", truth)
    (found / "000003.txt").write_text("")
    (truth / "000007.txt").unlink()
    assert "no label file for frame 000007" in refusal(capsys, "eval", found, "--truth", truth)
