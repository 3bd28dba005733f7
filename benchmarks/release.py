"""The released code, for the benchmarks that measure against it in the same run."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASE = "8619bf8"
ROOT = Path(__file__).parents[1]


def released_source():
    """A folder with its packages. It is kept, and so are the kernels that get compiled in it."""
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        command = ["git", "archive", RELEASE, "underlay", "workers", "service"]
        archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(folder, filter="data")
    return folder
