"""Labels, splits and YAML, as people save them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.kitti import KittiLabels, read_labels, read_split, write_labels
from stereo3d_ros.sources.kitti.motion import read_oxts, read_times
from stereo3d_ros.text import parse_number, read_text, read_yaml
from support.recordings import CAR, DONT_CARE, write

LABELS = f"{DONT_CARE}\n{CAR}\n"
SUMS = " ".join(
    f"{float(a) + float(b):.2f}"
    for a, b in zip(DONT_CARE.split()[1:], CAR.split()[1:], strict=True)
)
quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)

SAVED_AS = {
    "Windows": lambda text: text.replace("\n", "\r\n"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "  \n\n"),
    "no last line end": str.rstrip,
    "comments": lambda text: f"# größe\n{text}".encode("cp1252"),
}
TYPED_AS = {
    "tabs": lambda text: text.replace(" ", "\t"),
    "capitals": str.upper,
    "lower case": str.lower,
    "commas": lambda text: text.replace(" ", ","),
    "commas and spaces": lambda text: text.replace(" ", ", "),
    "decimal commas": lambda text: text.replace(".", ","),
    "German CSV": lambda text: text.replace(" ", ";").replace(".", ","),
    "quoted": lambda text: "\n".join(f'"{x}"'.replace(" ", '","') for x in text.splitlines()),
    "column names": lambda text: "type t o a l t r b h w l x y z ry\n" + text,
    "title and column names": lambda text: "Day one\n\nclass,t,o,a,l,t,r,b,h,w,l,x,y,z,ry\n" + text,
    "pandas": lambda text: ",".join(map(str, range(15))) + "\n" + text.replace(" ", ","),
    "quoted decimal commas": lambda text: re.sub(r"(\S+)\.(\S+)", r'"\1,\2"', text).replace(
        " ", ","
    ),
    "total": lambda text: f"{text}Total {SUMS}\n",
    "total of one column": lambda text: f"{text}Grand Total,,,,,,,,,,,,,7\n",
    "average": lambda text: f"{text}Average {CAR[4:]}\n",
    "German total": lambda text: f"{text}Summe {SUMS}\n".replace(" ", ";").replace(".", ","),
    "exponents": lambda text: text.replace("12.00", "+1.2E+01").replace("0.50", ".5"),
}


@pytest.mark.parametrize("form", SAVED_AS | TYPED_AS)
def test_labels_read_the_same_however_they_were_saved(form, tmp_path):
    labels = read_labels(write(tmp_path / "a.txt", (SAVED_AS | TYPED_AS)[form](LABELS)))
    assert labels.types.tolist() == ["DontCare", "Car"]
    assert labels.table().tolist() == [[*map(float, x.split()[1:])] for x in (DONT_CARE, CAR)]
    assert labels.scores is None


@pytest.mark.parametrize("header", ["", "type t o a l t r b h w l x y z ry\n"])
@pytest.mark.parametrize("delimiter", " ,;\t")
@pytest.mark.parametrize("score", ["", " 0.5"])
def test_a_type_may_have_a_space(score, delimiter, header, tmp_path):
    text = (header + CAR + score).replace(" ", delimiter).replace("Car", "person sitting")
    path = write(tmp_path / "a.txt", text)
    assert read_labels(path).types.tolist() == ["Person_sitting"]
    assert read_labels(path).rotations.tolist() == [-1.57]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{CAR}\nCar 0 0 1\n", "line 2: found 3 values"),
        (f"{CAR}\n{CAR} 0.5\n", "line 2: found 15 values"),
        (CAR.replace("12.00", "nan"), "line 1: 'nan' is not a finite number"),
        (CAR.replace("0.00", "n/a", 1), "line 1: 'n/a' is not a finite number"),
        (CAR.replace("110.00", "1,100"), "could be 1.100 or 1100"),
        (CAR.replace("110.00", "1.500").replace("12.00", "2,5"), "line 1.* be 1.500 or 1500"),
        (CAR.replace("110.00", "1,100.5"), "without thousands marks"),
        (CAR.replace(".", ",").replace("110,00", "1.100,5"), "without thousands marks"),
        (f"{CAR} 0.5".replace(" ", ",").replace("12.00", ""), "line 1: '' is not a finite"),
        (f"Car{' n/a' * 14}\n{CAR}", "line 1: 'n/a' is not a finite number"),
        (CAR.replace("-", "\u2212"), r"line 1: .*U\+2212 \(minus sign\)"),
        (f"{CAR}\n\u200b{CAR}", r"line 2 holds U\+200B \(zero width space\)"),
        (CAR.replace("Car", "\u201cCar\u201d"), r"line 1 holds U\+201C"),
        (f"```\n{CAR}\n```", "line 3: found 0 values"),
        (b"\x89PNG\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_bad_labels_name_the_line(text, message, tmp_path):
    with pytest.raises(Stereo3DError, match=message):
        read_labels(write(tmp_path / "a.txt", text))


@quick
@given(st.lists(st.lists(st.integers(-(10**6), 10**6), min_size=15, max_size=15), max_size=4))
def test_written_results_read_back(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "results.txt"
    labels = KittiLabels.from_table(["Car"] * len(rows), np.reshape(rows, (-1, 15)) / 100)
    write_labels(path, labels)
    assert np.allclose(read_labels(path).table(), labels.table())


@quick
@given(st.binary(max_size=60) | st.text('Car01.,;e- \t\n"#:[{&*!', max_size=80).map(str.encode))
def test_any_bytes_are_read_or_refused_in_one_line(tmp_path_factory, data):
    path = write(tmp_path_factory.getbasetemp() / "any.txt", data)
    for read in (read_labels, read_split, read_yaml):
        try:
            read(path)
        except Stereo3DError as error:
            assert str(path) in str(error)
            assert "\n" not in str(error)


@pytest.mark.parametrize(
    "text",
    [
        *(save("000007\n000012\n") for save in SAVED_AS.values()),
        "7\n12.0\n",
        "000007.png\ntraining\\image_2\\000012.PNG\n",
        "sep=;\nMy frames\nid;remark\n7;night\n12;\n",
        "000007 000012 000007",
        "7,12",
        "frame,cars\n7,3\n12,100\nTotal,103\n",
    ],
)
def test_splits_read_the_same(text, tmp_path):
    assert read_split(write(tmp_path / "val.txt", text)) == ["000007", "000012"]


@pytest.mark.parametrize(
    "text",
    [
        *(save("a:\n  rate: -1e-3\n  size: 0640\n") for save in SAVED_AS.values()),
        "a:\n\trate:\t-.001\n  size: +640\n",
        "%YAML:1.0\n---\na: !!opencv-matrix\n   rate: -1.e-03\n   size: 640\n",
        '// by hand\n{"a": {"rate": -1E-3, "size": 640}}',
    ],
)
def test_yaml_reads_the_same(text, tmp_path):
    assert read_yaml(write(tmp_path / "a.yaml", text)) == {"a": {"rate": -0.001, "size": 640}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n\u00a0b: 1\n", "line 2 holds U.00A0"),
        ("a: 1\na: 2\n", "line 2.*'a' is given twice"),
        ("a: !!python/tuple [1]", "not valid YAML"),
    ],
)
def test_doubtful_yaml_is_refused(text, message, tmp_path):
    with pytest.raises(Stereo3DError, match=message):
        read_yaml(write(tmp_path / "a.yaml", text))


@pytest.mark.parametrize("text", ["1234.5", "1234,5", "1,2345E+03"])
def test_spellings_of_a_number(text):
    assert parse_number(text, "here") == 1234.5


def test_a_file_over_the_limit_is_refused(tmp_path):
    with pytest.raises(Stereo3DError, match="over 1 MB"):
        read_text(write(tmp_path / "a.txt", " " * (2**20 + 1)), 2**20)


@quick
@given(
    st.lists(st.sampled_from([CAR, "7", "straße_01", "Piéton", "# größe", "é", "€5"]), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_text_is_decoded_exactly(tmp_path_factory, lines, encoding):
    text = "".join(f"{line}\n" for line in lines)
    path = write(tmp_path_factory.getbasetemp() / "text.txt", text.encode(encoding))
    assert read_text(path) == text


@pytest.mark.parametrize("delimiter", ["\n", ", ", ",", ";", " "])
@pytest.mark.parametrize(
    "names",
    [["yard_001", "yard_002", "000003"], ["000003", "yard_001"], ["kitchen", "000003", "hall"]],
)
def test_a_split_keeps_every_name(names, delimiter, tmp_path):
    assert read_split(write(tmp_path / "val.txt", delimiter.join(names))) == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("999\n1,000\n", "line 2: '1,000' may be a number"),
        ("frame;cars\n101.000;2\n", "line 2: '101.000' may be a number"),
        ("1.40364E+18\n", "a spreadsheet reformatted"),
        ("frame,cars\n,2\n", "line 2: '' is not a frame's name"),
        ("7\n#N/A\n", "line 2: '#N/A' is not a frame's name"),
        (",frame\n0,7\n", "cannot tell which column"),
        ("```\n7\n```\n", "line 1: '```' is not a frame's name"),
    ],
)
def test_a_doubtful_split_is_refused(text, message, tmp_path):
    with pytest.raises(Stereo3DError, match=message):
        read_split(write(tmp_path / "val.txt", text))


def test_one_column_may_have_decimal_commas(tmp_path):
    path = write(tmp_path / "times.txt", "time\n0,0\n0,5\n1,250\n")
    assert read_times(path) == [0, 500_000_000, 1_250_000_000]


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("#DIV/0!,8,100,0,0,1,2", "'#DIV/0!' is not a finite"),
        ("49\t8\t\t0\t0\t1\t2", "found 6 of 7"),
        ("nan " * 7, "'nan' is not a finite"),
    ],
)
def test_a_pose_that_lacks_a_value_moves_no_other(first, message, tmp_path):
    with pytest.raises(Stereo3DError, match=f"line 1: {message}"):
        read_oxts([write(tmp_path / "oxts.txt", f"{first}\n49 8 100 0 0 1 2\n")])
