"""Release 0.2.0, taken from this repository's history."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASE_0_2_0 = "3cdd9b5"
ROOT = Path(__file__).parents[1]


def unpack_release(folder):
    """Put its files in the folder, and return the variables that make `fxladder` that release."""
    command = ["git", "archive", RELEASE_0_2_0]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {"PYTHONPATH": str(folder / "engine")}
