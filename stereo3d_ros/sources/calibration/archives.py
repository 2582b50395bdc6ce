"""Calibrations inside archives: ROS's calibrationdata.tar.gz, and NumPy's .npz."""

import io
import tarfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np

from stereo3d_ros.errors import Stereo3DError, one_line
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.formats.ros import ost_documents
from stereo3d_ros.text import MAX_YAML_BYTES, read_text

MAX_ARCHIVE_BYTES = 4 << 30  # unpacked; it holds the calibration's images too
_WANTED = ("left.yaml", "right.yaml", "ost.txt")
_FAULTS = (OSError, EOFError, ValueError, MemoryError, RuntimeError, zlib.error)


def archived_documents(path: Path) -> list[Document] | None:
    """None for a file that is no archive."""
    try:
        if path.name.lower().endswith((".tar.gz", ".tgz", ".tar")):
            return _read_tar(path)
        return [_read_npz(path)] if path.suffix.lower() == ".npz" else None
    except (*_FAULTS, tarfile.TarError, zipfile.BadZipFile) as error:
        raise Stereo3DError(f"Cannot read {path}: {one_line(error)}. Save it again.") from error


def _read_tar(path: Path) -> list[Document]:
    with tarfile.open(path) as archive, TemporaryDirectory(prefix="stereo3d-") as folder:
        for member in archive:
            if member.offset_data + member.size > MAX_ARCHIVE_BYTES:
                raise Stereo3DError(f"{path} holds over 4 GB. Unpack left.yaml and right.yaml.")
            name = PurePosixPath(member.name).name
            is_wanted = name in _WANTED and member.isfile() and member.size <= MAX_YAML_BYTES
            if is_wanted and (file := archive.extractfile(member)):
                Path(folder, name).write_bytes(file.read())
        left, right, ost = (Path(folder, name) for name in _WANTED)
        if left.exists() and right.exists():
            return [Document(Document.read(f).given, f"{path}, {f.name}") for f in (left, right)]
        return (ost.exists() and ost_documents(read_text(ost), f"{path}, ost.txt")) or []


def _read_npz(path: Path) -> Document:
    """Its small arrays of numbers or text. Nothing is unpickled."""
    values = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist()[:1000]:
            if member.file_size <= 4096 and b"'|O'" not in (data := archive.read(member)):
                array = np.load(io.BytesIO(data), allow_pickle=False)
                values[member.filename.removesuffix(".npy")] = np.squeeze(array).tolist()
    return Document(values, str(path))
