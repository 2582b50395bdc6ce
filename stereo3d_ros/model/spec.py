"""Model metadata: what an exported model says about itself."""

import json
import math
import re
from dataclasses import asdict, dataclass, fields

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.model.correction import CameraCorrection

FORMAT_VERSION = 1
METADATA_KEY = "stereo3d"
INPUT_NAMES = ("left", "right", "projections", "pixel_to_voxel", "grid_shape")
OUTPUT_NAMES = ("boxes", "disparity", "confidence", "voxels")
MIN_INPUT_SIDE = 64
MAX_INPUT_SIDE = 2048
BUDGET_SLACK = 1.03  # 752x480 is 2.6% over once padded, which is not worth resampling for.


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    """The JSON that an ONNX file holds under the metadata key "stereo3d"."""

    format_version: int = FORMAT_VERSION
    name: str
    classes: tuple[str, ...]
    channels: int = 1
    """1 for grey, 3 for BGR."""
    input_size: tuple[int, int] = (1248, 288)
    """Nominal width and height. Any shape with at most this many pixels may be fed."""
    size_multiple: int = 32
    max_disparity: int = 192
    min_depth: float = 0.0
    """Metres. A network whose planes are spaced by depth sees nothing nearer, with any camera."""
    normalisation: str = "in the graph"
    """What the graph does to its uint8 inputs. The caller does nothing."""
    volume: VoxelGrid
    """The metric volume that the heads see, in the ground frame."""
    disparity_stride: int = 2
    min_confidence: float = 0.5
    """Disparity at or above this confidence counts as a surface."""
    score_threshold: float = 0.3
    licence: str = ""
    corrections: tuple[CameraCorrection, ...] = ()
    """For the cameras that training could compare with LiDAR."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "classes", tuple(self.classes))
        object.__setattr__(self, "input_size", tuple(self.input_size))
        sound = {
            "classes": self.classes and all(isinstance(name, str) for name in self.classes),
            "channels": _is_count(self.channels) and self.channels in (1, 3),
            "input_size": len(self.input_size) == 2
            and all(
                _is_count(n) and MIN_INPUT_SIDE <= n <= MAX_INPUT_SIDE for n in self.input_size
            ),
            "size_multiple": _is_count(self.size_multiple) and self.size_multiple <= MIN_INPUT_SIDE,
            "max_disparity": _is_count(self.max_disparity),
            "min_depth": 0 <= self.min_depth < math.inf,
            "disparity_stride": _is_count(self.disparity_stride)
            and self.size_multiple % self.disparity_stride == 0,
            "min_confidence": 0 <= self.min_confidence <= 1,
            "score_threshold": 0 <= self.score_threshold <= 1,
        }
        for name, is_sound in sound.items():
            if not is_sound:
                raise Stereo3DError(
                    f"A model's {name} cannot be {getattr(self, name)!r}. "
                    "Correct its config and export it again."
                )

    @property
    def terms(self) -> str:
        """The licence, saying in words if it is one of Creative Commons' non-commercial ones."""
        is_restricted = re.search(r"\bCC[- ]BY[- ]NC\b", str(self.licence), re.IGNORECASE)
        return f"{self.licence}, for non-commercial use only" if is_restricted else self.licence

    def to_json(self) -> str:
        """The text to store in a model's metadata."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "ModelSpec":
        """Read `to_json`'s text. Keys that this release does not know are ignored."""
        try:
            stored = json.loads(text)
            if stored["format_version"] != FORMAT_VERSION:
                raise Stereo3DError(
                    f"The model has format version {stored['format_version']!r}, and this release "
                    f"reads version {FORMAT_VERSION}. Upgrade stereo3d_ros, or export it again."
                )
            known = {
                field.name: stored[field.name] for field in fields(cls) if field.name in stored
            }
            known["corrections"] = tuple(
                CameraCorrection(**each) for each in stored.get("corrections", ())
            )
            return cls(**{**known, "volume": VoxelGrid(**stored["volume"])})
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise Stereo3DError(
                f"The model's description is damaged ({type(error).__name__}: {error}). "
                "Export it again with `stereo3d export`."
            ) from error


def _is_count(value: object) -> bool:
    return isinstance(value, int) and value > 0
