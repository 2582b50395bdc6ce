"""Turn recordings into a model-labelled training folder. Run it again to resume or to add more."""

import argparse
import hashlib
import json
import logging
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stereo3d_ros.cli.inputs import (
    INPUT_HELP,
    add_correction_options,
    add_input_options,
    source_from,
)
from stereo3d_ros.cli.lifting import add_fusion_options, detector_2d_from, fusion_settings_from
from stereo3d_ros.cli.main import INTERRUPTED
from stereo3d_ros.cli.options import add_detector_options, detector_from
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_folder
from stereo3d_ros.text import printable
from stereo3d_ros.text.arguments import number

if TYPE_CHECKING:
    from stereo3d_models.labelling.folder import LabelFolder, LabelledRecording
    from stereo3d_ros.sources import Source

_log = logging.getLogger(__name__)
_DECIDING = (
    *("model", "every", "detector_2d", "detections_2d"),
    *(f"detections_2d_{part}" for part in ("image", "size", "fit", "timeout")),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=INPUT_HELP)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder")
    group = parser.add_argument_group("labels")
    group.add_argument(
        "--classes",
        type=lambda text: [name.strip() for name in text.split(",") if name.strip()],
        action="extend",
        default=[],
        metavar="LIST",
        help="label only these of the 2D detector's classes, such as dog,chair (default: all)",
    )
    group.add_argument(
        "--min-score",
        type=number(0.25, 1),
        default=0.6,
        metavar="S",
        help="a track whose 2D boxes score less is a region to ignore (default: %(default)s)",
    )
    group.add_argument(
        "--every",
        type=number(0, 3600, "seconds"),
        metavar="S",
        help="the least time between pairs (default: 0.2, but all of up to 200 pairs)",
    )
    group.add_argument(
        "--val",
        action="append",
        default=[],
        metavar="INPUT",
        help="a recording to hold out, once for each (default: one in five)",
    )
    add_fusion_options(parser)
    add_input_options(parser)
    add_correction_options(parser)
    add_detector_options(parser)


def run(args: argparse.Namespace) -> int:
    from stereo3d_models.labelling.folder import LabelFolder

    with locked_folder(args.out):
        folder = LabelFolder(args.out)
        if not _observe(folder, _plan(folder, args), args):
            print("Interrupted. Run the same command again to go on.")
            return INTERRUPTED
        print(_finish(folder, args))
    return 0


def _open(name: str, args: argparse.Namespace) -> "Source":
    return source_from(argparse.Namespace(**vars(args), input=name), truth=False)


def _plan(folder: "LabelFolder", args: argparse.Namespace) -> list["LabelledRecording"]:
    """Enter each input, so that a bad one is refused before any work. Returns the unfinished."""
    from stereo3d_models.labelling.observation import read_observations

    due, held_out = {}, set()
    for name in dict.fromkeys([*args.inputs, *args.val]):
        with _open(name, args) as source:
            if Path(source.name).resolve().is_relative_to(args.out.resolve()):
                raise Stereo3DError(f"{name} is in {args.out}. Give --out another folder.")
            recording = folder.recording(source.name, _settings(source, args))
            is_cut = len(read_observations(folder, recording)) < recording.written
            if is_cut or recording.read < len(source):
                source.check()
                folder.identify(recording, first := next(iter(source)), len(source))
                has_topic = first.detections_2d is not None
                recording.boxes_from = args.detector_2d or ("its own topic" if has_topic else None)
                due[recording.number] = recording
        if name in args.val:
            if not recording.boxes_from:
                raise Stereo3DError(
                    f"--val {name} has no 2D boxes to be scored by. To keep it from training, "
                    "leave it out."
                )
            held_out.add(recording.number)
    for recording in folder.manifest.recordings if held_out else ():
        recording.split = "val" if recording.number in held_out else "train"
    if all(recording.split == "val" for recording in folder.manifest.recordings):
        raise Stereo3DError("--val holds out every recording. Leave one to train on.")
    return list(due.values())


def _settings(source: "Source", args: argparse.Namespace) -> dict[str, Any]:
    sizes = args.class_sizes and hashlib.sha256(args.class_sizes.read_bytes()).hexdigest()[:12]
    own = {name: getattr(args, name) for name in _DECIDING}
    settings = source.options.to_json() | own | {"class_sizes": sizes}
    settings.pop("frames", None)  # a trial with a few frames can be carried on
    return dict(json.loads(json.dumps(settings)))


def _observe(
    folder: "LabelFolder", due: list["LabelledRecording"], args: argparse.Namespace
) -> bool:
    """Whether it came to the end."""
    from stereo3d_models.labelling.observation import WEAKEST_SCORE, Observer
    from stereo3d_ros.outputs.progress import stop_on_signal

    if not due:
        return True
    settings, detector_2d = fusion_settings_from(args), detector_2d_from(args, WEAKEST_SCORE)
    with detector_from(args) as detector, stop_on_signal() as stop:
        observe = Observer(folder, detector, detector_2d, settings, args.every)
        folder.save()
        for recording in due:
            with _open(recording.input, args) as source:
                observe(source, recording, stop)
            folder.save()
            if stop.is_set():
                return False
    return True


def _finish(folder: "LabelFolder", args: argparse.Namespace) -> str:
    """Write the labels, the splits, the config and the page, and say so."""
    from stereo3d_models.labelling.dataset import ClassNames, labelled_frames, text_files
    from stereo3d_models.labelling.folder import CONFIG, PAGE
    from stereo3d_models.labelling.page import write_page
    from stereo3d_models.labelling.recipe import FirstWeights, as_yaml, recipe

    start = FirstWeights.of(args.model)
    names = ClassNames(start.network.classes, args.classes)
    frames = labelled_frames(folder, names, args.min_score)
    for recording in folder.manifest.recordings:
        if causes := ", ".join(f"{count} {why}" for why, count in recording.left_out.items()):
            _log.info("Left out of %s: %s.", recording.input, causes)
    if all(frame.split == "val" for frame in frames):
        raise Stereo3DError("No pair is left to train on. See above, or give other recordings.")
    config = recipe(frames, start, names.wanted)
    folder.write_texts(text_files(frames) | {CONFIG: as_yaml(config)})
    counts, lines = write_page(folder, frames), []
    for split, types in counts.items():
        boxes = "".join(f", {count} {name}" for name, count in types.most_common())
        lines.append(printable(f"{split}: {sum(f.split == split for f in frames)} frames{boxes}"))
    if "train" in counts and "val" not in counts:
        _log.warning("No recording is held out, so a gain cannot be measured. Label another.")
    train = ["stereo3d", "train", str(args.out / CONFIG), "--data", str(args.out)]
    mark = "The boxes are model-labelled" if "train" in counts else "No 2D boxes, so pairs alone"
    return "\n".join([*lines, f"{mark}: see {args.out / PAGE}", f"Next: {shlex.join(train)}"])
