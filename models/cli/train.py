"""Train a network on generated scenes and a KITTI folder. Run it again to resume."""

import argparse
import logging
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import locked_folder
from stereo3d_ros.text.arguments import count, number

if TYPE_CHECKING:
    from lightning_fabric import Fabric

    from stereo3d_models.config import TrainingConfig
    from stereo3d_ros.sources.kitti.object_files import FrameFiles
    from stereo3d_ros.synthetic.photos import Photos

_log = logging.getLogger(__name__)
_GPU_WORKERS = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", help="a shipped config, such as plume-rt2 or dsgn; or a YAML file"
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="a KITTI object folder")
    parser.add_argument(
        "--photos", type=Path, metavar="DIR", help="photographs with COCO's instances.json"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: runs/<the config's name>")
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="DIR",
        default=Path("runs/frames"),
        help="where prepared frames are kept, 2 to 3 MB each (default: %(default)s)",
    )
    parser.add_argument(
        "--save-every",
        type=number(0, 86400, "seconds"),
        metavar="SECONDS",
        default=60.0,
        help="the most work that a kill can cost (default: %(default)s)",
    )
    parser.add_argument(
        "--correction",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="the --out of stereo3d calibrate; once for each camera that has one",
    )
    parser.add_argument("--check", action="store_true", help="check the config and data, and stop")
    parser.add_argument("--val", metavar="SPLIT", help="measure AP on this split of --data")
    parser.add_argument(
        "--validate-every",
        type=count(),
        metavar="STEPS",
        default=5000,
        help="and at the end of each stage (default: %(default)s)",
    )
    group = parser.add_argument_group("speed and memory")
    group.add_argument(
        "--precision",
        choices=("fp32", "bf16", "fp16"),
        help="default: bf16 on a GPU that has it; see docs/guides/training.md",
    )
    group.add_argument(
        "--accumulate",
        type=count(1, 4096),
        metavar="N",
        default=1,
        help="take each process's share of a batch in N parts",
    )
    group.add_argument(
        "--recompute", action="store_true", help="gradient checkpointing: less memory, more time"
    )
    group.add_argument(
        "--workers",
        type=count(0, 256),
        metavar="N",
        help=f"processes that prepare batches (default: {_GPU_WORKERS} for each GPU, or none)",
    )


def run(args: argparse.Namespace) -> int:
    from stereo3d_models.config import load_config
    from stereo3d_models.training.launch import launch
    from stereo3d_models.training.start import config_to_resume
    from stereo3d_models.training.trainer import check_batches

    config = load_config(args.config)
    folder = args.out or Path("runs") / config.name
    config = config_to_resume(config, args.config, folder)
    fabric = launch(config, args.precision)
    check_batches(config, fabric.world_size, args.accumulate)
    with locked_folder(folder) if fabric.is_global_zero and not args.check else nullcontext():
        return _train(args, config, fabric, folder)


def _train(
    args: argparse.Namespace, config: "TrainingConfig", fabric: "Fabric", folder: Path
) -> int:
    from stereo3d_models.data.kitti import read_corrections
    from stereo3d_models.training.run import begin, train
    from stereo3d_models.training.trainer import TrainerOptions

    start = begin(fabric, config, folder)
    files, validation = _checked_data(config, args.data, args.val)
    photos = _checked_photos(config, args.photos)
    corrections = read_corrections(args.correction, [*files, *validation])
    if args.check:
        fabric.print(f"{config.name} and its data are ready to train.")
        return 0
    workers = (
        _GPU_WORKERS * (fabric.device.type == "cuda") if args.workers is None else args.workers
    )
    options = TrainerOptions(
        args.save_every,
        args.accumulate,
        args.recompute,
        workers,
        validation,
        args.validate_every,
        corrections,
    )
    path = train(fabric, start, files, folder, args.cache, options, photos)
    fabric.print(f"Wrote {path}. Next: stereo3d export {path} --out {path.with_suffix('.onnx')}")
    return 0


def _checked_photos(config: "TrainingConfig", folder: Path | None) -> "Photos | None":
    from stereo3d_ros.synthetic.photos import Photos

    if not any(stage.needs_photos for stage in config.stages):
        if folder is not None:
            _log.warning("--photos is not used: no stage has a photo_share.")
        return None
    if folder is None:
        raise Stereo3DError(
            f"{config.name} trains on photographs too. Give --photos a folder with COCO's "
            "instances.json and images/, or set each stage's photo_share to 0."
        )
    return Photos(folder)


def _checked_data(
    config: "TrainingConfig", root: Path | None, split: str | None
) -> tuple[list["FrameFiles"], list["FrameFiles"]]:
    """The frames to train on, and those to validate on."""
    from stereo3d_models.data.check import checked_frames
    from stereo3d_models.data.kitti import training_splits

    if root is None:
        if config.needs_real_frames or split is not None:
            why = f"{config.name} trains" if config.needs_real_frames else "--val measures"
            raise Stereo3DError(f"{why} on real frames. Give --data a KITTI folder.")
        return [], []
    files = []
    if config.needs_real_frames:
        files = checked_frames(root, training_splits(root, config.data), config)
    labelled = [stage.task for stage in config.stages if stage.needs_real_labels(config.data)]
    if labelled and not any(each.labels for each in files):
        raise Stereo3DError(
            f"The {labelled[0]} stage found no frames with labels in {root}. Add files to label_2."
        )
    if split is None:
        if not files:
            _log.warning("--data is not used: no stage trains on real frames.")
        return files, []
    validation = [each for each in checked_frames(root, [split], config) if each.labels]
    if not validation:
        raise Stereo3DError(f"No frame of the split {split} has labels. Give --val another.")
    if shared := len(set(files) & set(validation)):
        _log.warning("%d frames of %s are trained on too, so its AP is too high.", shared, split)
    return files, validation
