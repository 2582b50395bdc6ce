"""TensorBoard's event file. SummaryWriter's thread would meet a full disk with a traceback."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary

from stereo3d_ros.files import naming


class EventFile:
    """A new one in `folder`. It hides what earlier ones hold from `first_step` on."""

    def __init__(self, folder: Path, first_step: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / f"events.out.tfevents.{time.time():017.6f}.{os.getpid()}"
        self._append(step=first_step, file_version="brain.Event:2")
        self._append(step=first_step, session_log=SessionLog(status=SessionLog.START))

    def add_scalar(self, tag: str, value: float, step: int) -> None:
        self._append(step=step, summary=summary.scalar(tag, value))

    def add_image(self, tag: str, image: np.ndarray, step: int) -> None:
        """`image` is (H, W, 3) RGB."""
        self._append(step=step, summary=summary.image(tag, image, dataformats="HWC"))

    def _append(self, **fields: Any) -> None:
        with naming(self._path), self._path.open("ab") as file:
            RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
