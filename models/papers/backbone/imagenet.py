"""ImageNet weights for the encoder, from the Hugging Face hub or a file."""

import logging
import re
from pathlib import Path

from safetensors import SafetensorError
from safetensors.torch import load_file

from stereo3d_models.papers.backbone.encoder import Encoder
from stereo3d_ros.errors import Stereo3DError

_log = logging.getLogger(__name__)


def load_imagenet(encoder: Encoder, source: str) -> None:
    """Take the stem, and each cascade that has the ResNet's own widths."""
    try:
        theirs = {_our_name(name): value for name, value in load_file(_fetch(source)).items()}
    except (SafetensorError, OSError) as error:
        raise Stereo3DError(f"{source} is no safetensors file ({error}). Copy it again.") from error
    ours = encoder.state_dict()
    taken = []
    for part in ("stem.", *(f"cascades.{n}." for n in range(len(encoder.cascades)))):
        names = [name for name in ours if name.startswith(part) and ours[name].ndim]
        if all(name in theirs and theirs[name].shape == ours[name].shape for name in names):
            encoder.load_state_dict({name: theirs[name] for name in names}, strict=False)
            taken.append(part.rstrip("."))
    if not taken:
        raise Stereo3DError(
            f"No layer of {source} fits the encoder. Give a ResNet of its depth, in timm's layout, "
            "at width 1; or set network.backbone.encoder.pretrained to null."
        )
    _log.info("Took %s from %s", ", ".join(taken), source)


def _our_name(name: str) -> str:
    name = re.sub(r"^layer(\d)", lambda found: f"cascades.{int(found[1]) - 1}", name)
    return re.sub(r"^conv1", "stem.0", re.sub(r"^bn1", "stem.1", name))


def _fetch(source: str) -> Path:
    if source.endswith(".safetensors"):
        if not (path := Path(source).expanduser()).is_file():
            raise Stereo3DError(f"There is no {path}. Correct network.backbone.encoder.pretrained.")
        return path
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(source, "model.safetensors"))
    except Exception as error:  # The hub's and its HTTP client's errors share no narrower base.
        raise Stereo3DError(
            f"Cannot get {source} from the Hugging Face hub ({str(error).splitlines()[0]}). "
            "Set network.backbone.encoder.pretrained to a downloaded .safetensors file, or null."
        ) from error
