"""Prometheus's own programs, and the files that we give them."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "ops/prometheus"
[GROUP] = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
RULES = GROUP["rules"]


def program(name):
    if not (path := shutil.which(name)):
        stop = pytest.fail if os.environ.get("FXLADDER_REQUIRE_PROMETHEUS") else pytest.skip
        stop(f"{name} is not installed; Debian's package is prometheus")
    return path


def promtool(*arguments, given=""):
    """What it complains of, if anything."""
    done = subprocess.run(
        [program("promtool"), *arguments], input=given, capture_output=True, text=True, timeout=60
    )
    return f"exit {done.returncode}: {done.stdout}{done.stderr}" if done.returncode else None
