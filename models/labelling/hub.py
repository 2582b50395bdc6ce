"""A Hugging Face object detector, as a `Detector2D`. It loads safetensors alone, and no code."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
import transformers
from numpy.typing import NDArray
from transformers.utils import cached_file

from stereo3d_ros.channels import as_bgr
from stereo3d_ros.errors import Stereo3DError, pip
from stereo3d_ros.perception.lifting import Boxes2D
from stereo3d_ros.perception.lifting.boxes_2d import MAX_BOXES


class HubDetector:
    """`model` is a name on the hub, or a folder that `save_pretrained` wrote.

    Boxes that score under `min_score` are left out. It runs on the GPU where torch has one.
    """

    def __init__(self, model: str, min_score: float = 0.5) -> None:
        folder = Path(model).expanduser()
        self._source = str(folder) if folder.is_dir() else model.strip()
        self._min_score = min_score
        transformers.logging.disable_progress_bar()
        transformers.logging.set_verbosity_error()  # what matters of its report is checked here
        # Else the hub is asked to convert a pickle, and the unmerged result is loaded.
        os.environ["DISABLE_SAFETENSORS_CONVERSION"] = "1"
        self._load(_refuse_pickles)
        network, report = self._load(
            transformers.AutoModelForObjectDetection.from_pretrained,
            use_safetensors=True,
            attn_implementation=None,  # a config's own may name a kernel on the hub
            output_loading_info=True,
        )
        if missing := sorted(report["missing_keys"]):
            raise Stereo3DError(
                f"The 2D detector {model} lacks {len(missing)} of its weights, such as "
                f"{missing[0]}. Give a model that was trained for object detection."
            )
        self._processor = self._load(transformers.AutoImageProcessor.from_pretrained)
        self._network = network.to("cuda" if torch.cuda.is_available() else "cpu").eval()

    @torch.inference_mode()
    def __call__(self, image: NDArray[np.uint8], /) -> Boxes2D:
        """The objects in an (H, W) grey or (H, W, 3) BGR image, best first."""
        rgb = cv2.cvtColor(as_bgr(image), cv2.COLOR_BGR2RGB)
        inputs = self._processor(images=rgb, return_tensors="pt").to(self._network.device)
        (found,) = self._processor.post_process_object_detection(
            self._network(**inputs), threshold=self._min_score, target_sizes=[rgb.shape[:2]]
        )
        best = found["scores"].argsort(descending=True)[:MAX_BOXES]
        boxes, labels, scores = (found[key][best].tolist() for key in ("boxes", "labels", "scores"))
        names = [self._network.config.id2label.get(label, str(label)) for label in labels]
        # The hub counts from a pixel's corner, and this project from its centre.
        return Boxes2D.of(np.subtract(boxes, 0.5), names, scores)

    def _load(self, load: Callable[..., Any], **options: Any) -> Any:
        try:
            return load(self._source, trust_remote_code=False, **options)
        except ImportError as error:
            raise Stereo3DError(
                f"The 2D detector {self._source} needs more packages: {_headline(error)} "
                f"In the checkout, run: {pip()} install '.[hub]'"
            ) from error
        except Exception as error:  # the hub, JSON, safetensors and each model have their own
            raise Stereo3DError(
                f"Cannot load the 2D detector {self._source}: {_headline(error)} Give the name or "
                "folder of a Hugging Face object detector that has safetensors weights and needs "
                "no code of its own."
            ) from error


def _refuse_pickles(source: str, **options: Any) -> None:
    """`use_safetensors` does not cover the files that a config or an index of shards names."""
    if Path(source).is_file():
        raise ValueError("It is a file")
    config = transformers.AutoConfig.from_pretrained(source, **options)
    named = getattr(config, "transformers_weights", None)
    files, index = [named] if named else [], named or "model.safetensors.index.json"
    if index.endswith(".index.json"):
        path = cached_file(source, index, _raise_exceptions_for_missing_entries=False)
        files = json.loads(Path(path).read_bytes())["weight_map"].values() if path else []
    if other := next((name for name in files if not name.endswith(".safetensors")), None):
        raise ValueError(f"Its weights are in {other}")


def _headline(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(". ") + "."
