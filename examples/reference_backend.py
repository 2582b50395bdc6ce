"""ONNX's reference interpreter: very slow, and independent of ONNX Runtime.

docs/development/contributing.md says how to add it to the package.
"""

from pathlib import Path

from onnx.reference import ReferenceEvaluator

from stereo3d_ros.backends import Arrays, Backend, read_spec


class ReferenceBackend(Backend):
    name = "reference"
    device = "CPU"
    PRECISIONS = ("fp32",)

    def __init__(self, model_path: Path, precision: str | None, threads: int | None) -> None:
        self.spec = read_spec(model_path)
        self._evaluator = ReferenceEvaluator(str(model_path))

    def run(self, inputs: Arrays) -> Arrays:
        outputs = self._evaluator.run(None, inputs)
        return dict(zip(self._evaluator.output_names, outputs, strict=True))

    def close(self) -> None:
        pass
