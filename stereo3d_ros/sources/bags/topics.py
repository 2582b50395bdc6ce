"""Finding a bag's stereo topics."""

import logging
import re
from collections.abc import Mapping
from itertools import takewhile

from stereo3d_ros.camera.camera_info import looks_rectified
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.messages.type_names import IMAGE_TYPE, IMAGE_TYPES, INFO_TYPE, VIDEO_TYPES
from stereo3d_ros.sources.bags.bag import BagTopic
from stereo3d_ros.sources.names import right_names, stereo_pairs

_log = logging.getLogger(__name__)
_NOT_A_PICTURE = re.compile(r"depth|disparity|confidence|debug_image", re.IGNORECASE)
_FORMS = "image|rect|raw|colou?r|mono|gr[ae]y|compressed|zstd|theora|ffmpeg|foxglove|h26[45]|video"


def find_images(
    topics: Mapping[str, BagTopic], left: str | None, right: str | None, has_file: bool = False
) -> tuple[str, str]:
    """The left and the right image topic. What the user did not name is worked out.

    They are one topic where a lone camera has a stereo calibration, in a file or in the bag.
    """
    images = of_type(topics, *IMAGE_TYPES, *VIDEO_TYPES)
    left, right = (name and named(name, images, "image") for name in (left, right))
    if left and right:
        return left, right
    # A depth camera's name does not make its infrared pair a depth image.
    pictures = [n for n in images if not _NOT_A_PICTURE.search(n.strip("/").partition("/")[2])]
    pairs = [p for p in stereo_pairs(pictures) if left in (None, p[0]) and right in (None, p[1])]
    if not pairs and not right and (has_file or stereo_pairs(of_type(topics, INFO_TYPE))):
        pairs = [(name, name) for name in ([left] if left else pictures)]
    if not pairs:
        raise Stereo3DError(
            f"Found no stereo pair among the bag's image topics ({', '.join(images) or 'none'}). "
            "Name the two with --left and --right, or give --calibration for side-by-side images."
        )
    pairs.sort(key=lambda pair: _preference(pair[0], topics))
    choices = [f"--left {pair[0]} --right {pair[1]}" for pair in pairs]
    if len({_camera(pair[0]) for pair in pairs}) > 1:
        raise Stereo3DError(f"The bag has several stereo pairs. Choose one: {'; '.join(choices)}")
    if len(pairs) > 1:
        _log.info("The same cameras are also on: %s", "; ".join(choices[1:]))
    return pairs[0]


def find_infos(
    topics: Mapping[str, BagTopic], images: tuple[str, str], left: str | None, right: str | None
) -> tuple[str, str]:
    """The CameraInfo topics that go with the two image topics."""
    infos = of_type(topics, INFO_TYPE)
    found = [
        named(given, infos, "CameraInfo") if given else _info_for(image, other, infos)
        for given, image, other in zip((left, right), images, images[::-1], strict=True)
    ]
    cameras = set(map(_camera, of_type(topics, *IMAGE_TYPES, *VIDEO_TYPES)))
    only_cameras = images[0] == images[1] or (
        len(cameras) == 2 and images[1] in right_names(images[0])
    )
    if only_cameras and not any(found) and len(pairs := stereo_pairs(infos)) == 1:
        return pairs[0]
    if not (found[0] and found[1]) or found[0] == found[1]:
        cure = f"Name them with --left-info and --right-info ({', '.join(infos)}), or give"
        raise Stereo3DError(
            f"Found no CameraInfo for {images[1] if found[0] else images[0]} in the bag. "
            f"{cure if len(infos) > 1 else 'Give'} --calibration FILE."
        )
    return found[0], found[1]


def named(name: str, known: list[str], kind: str) -> str:
    """The topic that the user means, with or without the slash in front."""
    for topic in known:
        if topic.strip("/") == name.strip().strip("/"):
            return topic
    raise Stereo3DError(
        f"The bag has no {kind} messages on {name}. It has them on: {', '.join(known) or 'none'}."
    )


def of_type(topics: Mapping[str, BagTopic], *types: str) -> list[str]:
    return sorted(name for name, topic in topics.items() if topic.type in types and topic.count)


def _camera(image: str) -> str:
    """The namespace that a camera's raw, rectified and compressed images share."""
    return re.sub(f"([/_]({_FORMS}))+$", "", image)


def _preference(image: str, topics: Mapping[str, BagTopic]) -> tuple[bool, bool, bool, str]:
    kind = topics[image].type
    return kind in VIDEO_TYPES, not looks_rectified(image), kind != IMAGE_TYPE, image


def _info_for(image: str, other: str, infos: list[str]) -> str | None:
    """The nearest by name, which has to be nearer to this image than to the other camera's."""

    def shared(a: str, b: str) -> int:
        words = zip(*(re.findall(r"[^/_]+", name) for name in (a, b)), strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], words)))

    nearer = [info for info in infos if shared(info, image) > shared(info, other)]
    return max(nearer, key=lambda info: (shared(info, image), -len(info)), default=None)
