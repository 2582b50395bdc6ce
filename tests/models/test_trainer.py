"""The one trainer, through `stereo3d train`: processes, parts of a batch, resuming and reports."""

import socket
import subprocess
import sys
import time

import pytest
import torch
import yaml
from safetensors.torch import load_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from stereo3d_models.architectures import build_network
from stereo3d_models.checkpoint import load_checkpoint, save_checkpoint
from stereo3d_models.config import load_config
from stereo3d_models.papers.stage_config import PaperStage
from stereo3d_models.papers.tasks import TASKS
from stereo3d_models.training.recompute import recompute_activations
from stereo3d_models.training.schedule import Schedule
from stereo3d_models.training.start import starting_point
from stereo3d_ros.cli.main import main
from stereo3d_ros.files import locked_folder
from support import disks
from support.runs import refusal
from support.training import TINY, write_tiny

ONE_STEP = {"task": "joint", "steps": 1, "batch": 2, "optimizer": "adam", "max_gradient": None}
# DSGN++ has so many batch norms in a row that rounding flips some ReLUs.
ROUNDING = {"plume-rt": 1e-3, "liga": 1e-3, "dsgn++": 0.02}


def arguments(config, data, out, *more):
    return ["train", config, "--data", str(data), "--out", str(out), *map(str, more)]


def train(*given):
    assert main(arguments(*given)) == 0
    return load_file(given[2] / "latest.safetensors")


def difference(ours, theirs):
    """Relative. After one step an optimiser's moment is the gradient, which the weights blur."""
    gaps = []
    for kind in ("exp_avg", ("running_mean", "running_var", "scale"), "weight"):
        names = [name for name in ours if name.endswith(kind)]
        a, b = (torch.cat([each[name].flatten() for name in names]) for each in (ours, theirs))
        gaps.append(float((a - b).norm() / b.norm()))
    return max(gaps)


def exact_batch_norm(features, mean, variance, weight, bias, training, momentum, eps):
    """torch's own sums channels-last features so roughly that a gradient can be 3% off."""
    running = mean.double(), variance.double()
    result = torch.batch_norm(
        features.double(), weight.double(), bias.double(), *running, training, momentum, eps, False
    )
    mean.copy_(running[0])
    variance.copy_(running[1])
    return result.float()


def write_one_step(path, paper):
    stages = [ONE_STEP | {"augmentation": {"flip": True}, "frozen_norm": paper == "liga"}]
    if paper == "liga":
        stages.insert(0, ONE_STEP | {"task": "teacher", "learning_rate": 1e-9})
    if paper != "plume-rt":
        return write_tiny(path, paper, stages)
    stage = ONE_STEP | {"task": "matching", "real_share": 1, "crop": [192, 64]}
    network = {"matcher_channels": [8, 8], "bev_channels": [8, 8], "max_disparity": 64}
    path.write_text(yaml.safe_dump({"name": "tiny", "network": network, "stages": [stage]}))
    return str(path)


@pytest.fixture(scope="module")
def in_two_processes(generated_kitti, tmp_path_factory):
    """The folder with each config and its run, and the runs' options.

    One torchrun does them all, as it takes longer to start than to train.
    """
    folder = tmp_path_factory.mktemp("two")
    options = "--precision", "fp32", "--cache", folder / "cache", "--val", "val"
    configs = {paper: write_one_step(folder / f"{paper}-step.yaml", paper) for paper in ROUNDING}
    runs = [arguments(configs[p], generated_kitti, folder / p, *options) for p in configs]
    (script := folder / "runs.py").write_text(
        f"from stereo3d_ros.cli.main import main\nraise SystemExit(any(map(main, {runs!r})))"
    )
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    torchrun += ["--master-addr", "127.0.0.1", "--master-port", str(port)]
    subprocess.run([*torchrun, script], check=True, timeout=500)
    return folder, options


@pytest.mark.parametrize(("paper", "rounding"), ROUNDING.items())
def test_two_processes_give_the_update_of_one(
    in_two_processes, tmp_path, generated_kitti, monkeypatch, paper, rounding
):
    folder, options = in_two_processes
    config = str(folder / f"{paper}-step.yaml")
    monkeypatch.setattr(torch.nn.functional, "batch_norm", exact_batch_norm)
    one = train(config, generated_kitti, tmp_path / "one", *options)
    assert difference(load_file(folder / paper / "latest.safetensors"), one) < rounding
    # This is what two processes would compute if they shared only their gradients.
    halves = train(config, generated_kitti, tmp_path / "halves", *options, "--accumulate", 2)
    assert difference(halves, one) > 5 * rounding


def test_recomputing_changes_nothing(tmp_path, generated_kitti):
    config = write_tiny(tmp_path / "c.yaml", "plume-small", [ONE_STEP | {"steps": 2}])
    plain = train(config, generated_kitti, tmp_path / "a")
    recomputed = train(config, generated_kitti, tmp_path / "b", "--recompute", "--workers", 1)
    torch.testing.assert_close(recomputed, plain, rtol=0, atol=0)


def test_recomputing_keeps_under_half_of_the_activations(tmp_path):
    network = build_network(load_config(write_tiny(tmp_path / "c.yaml", "plume-small")).network)
    image, kept = torch.zeros(1, 96, 256, 3), []

    def count(tensor):
        kept[-1] += tensor.numel()
        return tensor

    for _ in range(2):
        kept.append(0)
        with torch.autograd.graph.saved_tensors_hooks(count, lambda tensor: tensor):
            network.trunk(image, image, torch.ones(1, 2, 3, 4))
        recompute_activations(network)
    assert kept[1] < kept[0] / 2


def test_a_batch_in_parts_gives_the_update_of_the_whole(tmp_path, generated_kitti):
    """Each part has its own batch statistics and divisors, so these are made alike."""
    stage = ONE_STEP | {"task": "depth", "frozen_norm": True}
    backbone = TINY["backbone"] | {"neck": {"dropout": 0}}
    config = write_tiny(tmp_path / "c.yaml", "plume-small", [stage], backbone=backbone)
    runs = [
        train(config, generated_kitti, tmp_path / parts, "--accumulate", parts, "--precision=fp32")
        for parts in "12"
    ]
    assert difference(*runs) < 1e-4


def test_a_killed_run_resumes_to_the_same_weights(tmp_path, generated_kitti):
    varied = {"batch": 2, "augmentation": {"flip": True, "paste": {"Car": 2}}}
    stages = [
        {"task": "depth", "epochs": 6, "optimizer": "adamw", "schedule": "one-cycle", **varied},
        {"task": "detection", "steps": 3, **varied},
    ]
    config = write_tiny(tmp_path / "c.yaml", "plume-small", stages)
    command = arguments(config, generated_kitti, tmp_path / "killed", "--save-every", 0)
    latest = tmp_path / "killed/latest.safetensors"
    with subprocess.Popen([sys.executable, "-m", "stereo3d_ros", *command]) as process:
        while process.poll() is None and not latest.exists():
            time.sleep(0.005)
        process.kill()
    assert 0 < load_checkpoint(latest).progress["steps"] < 12
    options = "--val", "val", "--validate-every", 5  # validating must leave no trace either
    resumed = train(config, generated_kitti, tmp_path / "killed", *options)
    assert not list(latest.parent.glob(".*"))
    whole = train(config, generated_kitti, tmp_path / "whole")
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)


def test_a_run_with_a_teacher_reports_losses_ap_and_pictures(tmp_path, generated_kitti):
    train(write_tiny(tmp_path / "c.yaml", "liga"), generated_kitti, tmp_path, "--val", "val")
    tags = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()
    expected = {"teacher/iou", "joint/imitation 3d", "AP/Car bev 0.5", "Teacher's AP/Car 3d 0.7"}
    assert expected <= set(tags["scalars"])
    assert set(tags["images"]) == {"AP/0", "Teacher's AP/0"}
    assert load_checkpoint(tmp_path / "tiny.safetensors").spec.min_depth == 2


def test_fp16_updates_and_carries_its_loss_scale_over_a_stop(
    tmp_path, generated_kitti, monkeypatch
):
    stages = [ONE_STEP | {"task": "teacher", "batch": 1, "steps": steps} for steps in (4, 1)]
    config = write_tiny(tmp_path / "c.yaml", "liga", stages, volume_shape=[32, 16, 4])
    whole = train(config, generated_kitti, tmp_path / "whole", "--precision", "fp16")
    assert whole["progress/scale"] < 2**16 and whole["progress/0.0.exp_avg"].any()
    with monkeypatch.context() as patch:
        only_once = [TASKS["teacher"]]
        patch.setitem(TASKS, "teacher", lambda *given: only_once.pop()(*given))
        with pytest.raises(IndexError):
            train(config, generated_kitti, tmp_path / "stopped", "--precision", "fp16")
    resumed = train(config, generated_kitti, tmp_path / "stopped", "--precision", "fp16")
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)


def test_a_student_never_imitates_an_untrained_teacher(tmp_path, capsys):
    config = load_config(write_tiny(tmp_path / "c.yaml", "liga", [ONE_STEP], teacher=False))
    save_checkpoint(starting_point(config, tmp_path), tmp_path / "alone.safetensors")
    text = f"extends: c.yaml\nstart_from: {tmp_path}/alone.safetensors\nnetwork: {{teacher: true}}"
    (tmp_path / "d.yaml").write_text(text)
    assert main(["train", str(tmp_path / "d.yaml"), "--check"]) == 1
    assert "has no teacher" in capsys.readouterr().err


def test_a_run_refuses_what_it_cannot_share_out_or_carry_on(tmp_path, generated_kitti, capsys):
    config = write_tiny(tmp_path / "c.yaml", "dsgn", [ONE_STEP])
    assert main(arguments(config, generated_kitti, tmp_path, "--accumulate", 3)) == 1
    assert "batch of 2 does not divide" in capsys.readouterr().err
    train(config, generated_kitti, tmp_path)
    (fewer := tmp_path / "fewer/ImageSets").mkdir(parents=True)
    (fewer / "train.txt").write_text("000000")
    (fewer.parent / "training").symlink_to(generated_kitti)
    assert main(arguments(config, fewer.parent, tmp_path)) == 1
    assert "another number of frames" in capsys.readouterr().err


def test_a_run_has_its_folder_alone_and_names_a_full_disk(
    tmp_path, small_disk, generated_kitti, capsys, monkeypatch
):
    config = write_tiny(tmp_path / "c.yaml", "plume-small", [ONE_STEP | {"task": "depth"}])
    command = arguments(config, generated_kitti, small_disk)
    monkeypatch.setattr("stereo3d_ros.files.PATIENCE", 0)
    with locked_folder(small_disk):
        assert "Another stereo3d command" in refusal(capsys, *command)
    (mine := small_disk / "tiny.safetensors").write_text("mine")
    assert "would replace it" in refusal(capsys, *command)
    mine.unlink()
    for spare, name in ((0, "events.out"), (20_000, "latest.safetensors")):
        (small_disk / disks.FILLER).unlink(missing_ok=True)
        disks.fill(small_disk, spare)
        told = refusal(capsys, *command)
        assert name in told and "No space left on device" in told
    assert sorted(path.name for path in small_disk.iterdir()) == [disks.FILLER, "tensorboard"]


def test_schedules_count_in_the_stage_s_own_unit():
    common = {"task": "joint", "batch": 4, "learning_rate": 1}
    stairs = PaperStage(epochs=60, schedule="steps", warm_up=1, decay_at=(50,), **common)
    schedule = Schedule(stairs, frames=3712)
    assert schedule.steps == 60 * 928
    rates = [schedule.learning_rate(step) for step in (464, 928, 50 * 928 - 1, 50 * 928)]
    assert rates == pytest.approx([0.55, 1, 1, 0.1])
    cycle = Schedule(PaperStage(steps=100, schedule="one-cycle", optimizer="adamw", **common))
    rates = [cycle.learning_rate(step) for step in (0, 20, 40, 70, 100)]
    assert rates == pytest.approx([0.1, 0.55, 1, 0.5, 0])
    assert [cycle.settings(step)["betas"][0] for step in (0, 40)] == pytest.approx([0.95, 0.85])
