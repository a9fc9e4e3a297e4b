"""Running an earlier release beside the present code. It needs the repository's history."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

COMMITS = {"0.1.0": "235b529", "0.2.0": "b22a9c4"}


def source_of(version, cache):
    """A folder from which that release can be imported."""
    if not (folder := cache / "releases" / version / "src").exists():
        archive = subprocess.check_output(["git", "archive", COMMITS[version], "src"], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder.parent, filter="data")
    return folder


def in_new_process(code, *arguments, source=None):
    """The numbers that `code` prints. It can import the benchmarks; `source` is a folder with another fdrsafe."""
    path = os.pathsep.join(str(folder) for folder in (source, Path(__file__).parent) if folder)
    command = [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}).split()]
