"""Labels, splits and YAML, as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.kitti import KittiLabels, read_labels, read_split, write_labels
from stereo3d_ros.text import parse_number, read_text, read_yaml
from support.recordings import CAR, DONT_CARE, write

LABELS = f"{DONT_CARE}\n{CAR}\n"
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
    "web page": lambda text: text.replace(" ", "\u00a0").replace("-", "\u2212"),
    "code fence": lambda text: f"```text\n{text}```\n",
}
TYPED_AS = {
    "tabs": lambda text: text.replace(" ", "\t"),
    "capitals": str.upper,
    "lower case": str.lower,
    "commas": lambda text: text.replace(" ", ","),
    "commas and spaces": lambda text: text.replace(" ", ", "),
    "decimal commas": lambda text: text.replace(".", ","),
    "German CSV": lambda text: text.replace(" ", ";").replace(".", ",").replace("1000", "1.000"),
    "quoted": lambda text: "\n".join(f'"{x}"'.replace(" ", '","') for x in text.splitlines()),
    "column names": lambda text: "type t o a l t r b h w l x y z ry\n" + text,
    "exponents": lambda text: text.replace("12.00", "+1.2E+01").replace("0.50", ".5"),
}


@pytest.mark.parametrize("form", SAVED_AS | TYPED_AS)
def test_labels_read_the_same_however_they_were_saved(form, tmp_path):
    labels = read_labels(write(tmp_path / "a.txt", (SAVED_AS | TYPED_AS)[form](LABELS)))
    assert labels.types.tolist() == ["DontCare", "Car"]
    assert labels.table().tolist() == [[*map(float, x.split()[1:])] for x in (DONT_CARE, CAR)]
    assert labels.scores is None


@pytest.mark.parametrize("score", ["", " 0.5"])
def test_a_type_may_have_a_space(score, tmp_path):
    path = write(tmp_path / "a.txt", CAR.replace("Car", "person sitting") + score)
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
    [("a: 1\na: 2\n", "line 2.*'a' is given twice"), ("a: !!python/tuple [1]", "not valid YAML")],
)
def test_doubtful_yaml_is_refused(text, message, tmp_path):
    with pytest.raises(Stereo3DError, match=message):
        read_yaml(write(tmp_path / "a.yaml", text))


@pytest.mark.parametrize(
    "text", ["1234.5", "1234,5", "1,234.5", "1.234,5", "1.2345D+03", "１２３４．５"]
)
def test_spellings_of_a_number(text):
    assert parse_number(text, "here") == 1234.5


def test_a_file_over_the_limit_is_refused(tmp_path):
    with pytest.raises(Stereo3DError, match="over 1 MB"):
        read_text(write(tmp_path / "a.txt", " " * (2**20 + 1)), 2**20)
