"""INT8 on the CPU back ends, from the ranges that an exported model carries."""

import json

import numpy as np
import onnx
import pytest

from stereo3d_ros import Detector, Mounting, Stereo3DError, StereoRig
from stereo3d_ros.backends import cpu_precision, open_backend
from stereo3d_ros.backends.int8_graph import PLAN_KEY
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.sources.generated import generate_scene

RIG = StereoRig(300, 300, 200, 70, 0.5, 400, 160, mounting=Mounting(1.6))
UNSEEN = 1_000_003  # the ranges come from the first seeds


@pytest.fixture(scope="module")
def exact():
    street = generate_scene(UNSEEN, RIG)
    with Detector(backend="cpu", precision="fp32", threads=1) as detector:
        inputs = detector.graph_inputs(street.left, street.right, RIG)
        return inputs, detector.backend.run(inputs)


@pytest.mark.parametrize("name", ["cpu", "openvino"])
def test_it_stays_close_to_fp32(exact, name):
    inputs, expected = exact
    with open_backend(name, model_path(None), "int8", threads=1) as backend:
        found = backend.run(inputs)
    is_sure = expected["confidence"] > 0.9
    errors = np.abs(found["disparity"] - expected["disparity"])[is_sure]
    assert 1e-3 < np.median(errors) < 0.05 and np.quantile(errors, 0.99) < 1
    assert np.abs(found["confidence"] - expected["confidence"]).mean() < 0.03
    strong = expected["boxes"][expected["boxes"][:, 7] > 0.6]
    gaps = np.linalg.norm(strong[:, None, :3] - found["boxes"][:, :3], axis=2)
    assert len(strong) and gaps.min(1).max() < 0.3


@pytest.mark.parametrize(
    ("flags", "name", "is_int8"),
    [
        ("flags\t: fpu avx2 avx512_vnni", "cpu", True),
        ("flags\t: fpu avx2", "cpu", False),
        ("flags\t: fpu avx2", "openvino", True),
        ("Features\t: fp asimd", "cpu", False),
        ("Features\t: fp asimd", "openvino", False),
    ],
)
def test_it_is_the_default_only_where_it_is_faster(tmp_path, monkeypatch, flags, name, is_int8):
    (info := tmp_path / "cpuinfo").write_text(f"processor\t: 0\n{flags}\n")
    monkeypatch.setattr(cpu_precision, "_CPU_INFO", info)
    with open_backend(name, model_path(None)) as backend:
        assert (backend.precision == "int8") == is_int8


@pytest.mark.parametrize("name", ["cpu", "openvino"])
def test_a_model_without_ranges_runs_as_before(name, caplog):
    older = model_path("plume-rt")
    assert open_backend(name, older).precision != "int8"
    with pytest.raises(Stereo3DError, match="has no INT8 ranges"):
        open_backend(name, older, "int8")
    assert open_backend("auto", older, "int8").precision == "fp32"
    assert "No back end here runs int8" in caplog.text


@pytest.mark.parametrize(
    "damage",
    [
        lambda plan: "{",
        lambda plan: json.dumps(plan | {"ranges": {}}),
        lambda plan: json.dumps(plan | {"ranges": dict.fromkeys(plan["ranges"], (0, np.nan))}),
    ],
)
def test_ranges_that_do_not_fit_name_the_cure(tmp_path, damage):
    model = onnx.load(model_path(None))
    (entry,) = (each for each in model.metadata_props if each.key == PLAN_KEY)
    entry.value = damage(json.loads(entry.value))
    onnx.save(model, path := tmp_path / "edited.onnx")
    with pytest.raises(Stereo3DError, match="Export it again, or use precision fp32"):
        open_backend("cpu", path, "int8")
    assert open_backend("cpu", path, "fp32").precision == "fp32"
