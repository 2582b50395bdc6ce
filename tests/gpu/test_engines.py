"""`stereo3d verify`'s rows for the GPU. Those of an absent library skip."""

import pytest

from stereo3d_export.preflight import preflight
from stereo3d_export.verification import Verifier, cases
from stereo3d_ros.model.pretrained import model_path

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module")
def verifier(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STEREO3D_CACHE", str(tmp_path_factory.mktemp("engines")))
        yield Verifier(model_path(None), runs=20)


def test_the_driver_and_the_libraries_suit_each_other():
    assert {part: each for part, each in preflight().items() if each.verdict == "FAILED"} == {}


@pytest.mark.timeout(7200)
@pytest.mark.parametrize("case", [c for c in cases() if c.backend in ("tensorrt", "cuda")], ids=str)
def test_the_gpu_agrees_with_the_cpu(verifier, case):
    outcome = verifier.check(case)
    if outcome.verdict == "absent":
        pytest.skip(outcome.reason)
    assert outcome.verdict == "ok", outcome
    print(f"{case}: {outcome.agreement}; {outcome.wall_time * 1000:.2f} ms")
