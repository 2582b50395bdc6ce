"""A checkpoint remembers the strictest licence among its ancestors."""

import json

import pytest
import yaml
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from stereo3d_models.checkpoint import load_checkpoint, warn_of_licence
from stereo3d_models.config import load_config
from stereo3d_models.licences import strictest
from stereo3d_ros.cli.main import main
from support.manual import ROOT

FIRST_FORMAT = ROOT / "tests/formats/checkpoint-v1.safetensors"
NON_COMMERCIAL = "CC-BY-NC-SA-3.0"


@pytest.mark.parametrize(
    ("ours", "theirs", "result"),
    [
        ("Apache-2.0", NON_COMMERCIAL, NON_COMMERCIAL),
        (NON_COMMERCIAL, "Apache-2.0", NON_COMMERCIAL),
        ("CC0-1.0", "mit", "mit"),
        ("Apache-2.0", "cc by-nc 4.0", "cc by-nc 4.0"),
        ("apache 2.0", "Apache-2.0", "apache 2.0"),
        ("unspecified", NON_COMMERCIAL, NON_COMMERCIAL),
        ("", "unspecified", "unspecified"),
        ("CC-BY-SA-4.0", "CC-BY-NC-4.0", "CC-BY-SA-4.0 AND CC-BY-NC-4.0"),
        ("Acme internal", NON_COMMERCIAL, f"Acme internal AND {NON_COMMERCIAL}"),
        ("Apache-2.0", "NC", "Apache-2.0 AND NC"),
        (NON_COMMERCIAL, "Acme AND MIT", f"{NON_COMMERCIAL} AND Acme"),
    ],
)
def test_a_licence_gives_way_only_to_one_known_to_be_stricter(ours, theirs, result):
    assert strictest(ours, theirs) == result
    assert strictest(result, theirs) == result


def first_format_with(path, **changes):
    """The first release's checkpoint, as if its config had had these keys."""
    with safe_open(FIRST_FORMAT, "pt") as file:
        notes = json.loads(file.metadata()["stereo3d"])
    notes["config"] |= changes
    save_file(load_file(FIRST_FORMAT), path, {"stereo3d": json.dumps(notes)})
    return path


def test_fine_tuning_twice_and_resuming_keep_the_first_licence(tmp_path, caplog):
    parent = first_format_with(tmp_path / "first.safetensors", licence=NON_COMMERCIAL)
    values = yaml.safe_load((ROOT / "tests/formats/training-config-v1.yaml").read_text())
    for name, licence in (("child", "Apache-2.0"), ("grandchild", "MIT")):
        values |= {"name": name, "licence": licence, "start_from": str(parent)}
        (path := tmp_path / "c.yaml").write_text(yaml.safe_dump(values))
        command = ["train", str(path), "--out", str(tmp_path / name), "--cache", str(tmp_path)]
        assert main(command) == 0
        assert f"carry {NON_COMMERCIAL}, where its config has {licence}" in caplog.text
        parent.unlink()
        parent = tmp_path / name / f"{name}.safetensors"
    parent.unlink()
    assert main(command) == 0
    assert load_checkpoint(parent).spec.licence == NON_COMMERCIAL


@pytest.mark.parametrize(("inherited", "warns"), [("Apache-2.0", False), (NON_COMMERCIAL, True)])
def test_a_config_with_no_licence_is_warned_only_of_a_restriction(caplog, inherited, warns):
    warn_of_licence(load_config("plume-rt2", {"licence": "unspecified"}), inherited)
    assert ("therefore carry" in caplog.text) == warns


@pytest.mark.parametrize(
    ("start_from", "licence", "words"),
    [
        (None, "Apache-2.0", None),
        ("generated", "Apache-2.0", None),
        ("Default", NON_COMMERCIAL, f"carry {NON_COMMERCIAL}"),
        ("runs/gone.safetensors", "Apache-2.0", "does not record the licence of runs/gone"),
    ],
)
def test_an_older_checkpoint_inherits_what_its_start_from_tells(
    tmp_path, caplog, start_from, licence, words
):
    path = first_format_with(tmp_path / "old.safetensors", start_from=start_from)
    assert load_checkpoint(path).spec.licence == licence
    assert words in caplog.text if words else not caplog.text
