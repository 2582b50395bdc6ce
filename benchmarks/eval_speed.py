"""How long `stereo3d eval` takes on KITTI's 3,769 validation frames, from start to exit."""

import argparse
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import real_data

TARGET = 15.0  # s


def unpack(archive: Path, folder: Path) -> Path:
    folder.mkdir()
    with tarfile.open(archive) as files:
        for member in files:
            if member.isfile() and (content := files.extractfile(member)):
                (folder / Path(member.name).name).write_bytes(content.read())
    return folder


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    real_data.add_option(parser)
    reference = parser.parse_args().data / "kitti-eval"

    with tempfile.TemporaryDirectory() as scratch:
        truth, results = (
            unpack(reference / f"{name}.tar.xz", Path(scratch, name))
            for name in ("label_2", "results")
        )
        command = [sys.executable, "-m", "stereo3d_ros", "eval", str(results)]
        command += ["--truth", str(truth), "--split", str(reference / "val.txt")]
        start = time.perf_counter()
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        seconds = time.perf_counter() - start

    print(output.splitlines()[0])
    print(f"stereo3d eval: {seconds:.1f} s (target: under {TARGET:g} s)")
    return 0 if seconds < TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
