"""The Dockerfile's own steps, as plain processes, with its paths moved under one directory.

This installs from PyPI, so it runs only when named. It needs root, to become the image's user,
and a Python 3.11 in /usr/bin, which that user can run:  pytest tests/deployment/check_image.py
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

import pytest

from tests.deployment.files import ROOT, instructions

PYTHON = "/usr/bin/python3.11"


class Image:
    def __init__(self, root):
        self.root = root
        self.venv = root / "opt/fxladder"
        tools = root / "base"
        for of_the_base_image in (tools, self.venv.parent):
            of_the_base_image.mkdir()
            of_the_base_image.chmod(0o755)
        (tools / "python").symlink_to(PYTHON)
        (tools / "pip").symlink_to(Path(sys.executable).with_name("pip"))
        self.environment = {"PATH": f"{tools}:{os.defpath}"}
        for keyword, text in instructions():
            self._follow(keyword, re.sub(r"(?<![\w/])(?=/opt/|/src\b)", str(root), text))

    def _follow(self, keyword, text):
        match keyword, text.split():
            case "ENV", pairs:
                pairs = (Template(pair).substitute(self.environment) for pair in pairs)
                self.environment |= dict(pair.split("=", 1) for pair in pairs)
            case "WORKDIR", [path]:
                self.directory = Path(path)
                self.directory.mkdir()
            case "COPY", ["--from=build", source, target]:
                assert source == target == str(self.venv)
                shutil.rmtree(self.directory)  # The last stage has nothing else.
            case "COPY", ["--from=build", owner, source, target]:
                assert source == target
                os.chown(target, *map(int, owner.removeprefix("--chown=").split(":")))
            case "COPY", [*sources, target]:
                for source in (ROOT / each for each in sources):
                    if source.is_dir():
                        ignored = shutil.ignore_patterns("__pycache__")
                        shutil.copytree(source, self.directory / target, ignore=ignored)
                    else:
                        (self.directory / target).mkdir(exist_ok=True)
                        copy = shutil.copy(source, self.directory / target)
                        Path(copy).chmod(0o600)
            case "RUN", _:
                environment = os.environ | self.environment  # Ours says how pip reaches PyPI.
                subprocess.run(text, shell=True, check=True, cwd=self.directory, env=environment)
            case "USER", [ids]:
                self.user, self.group = map(int, ids.split(":"))
            case _:
                assert keyword in ("FROM", "ENTRYPOINT", "CMD"), f"cannot follow {keyword}"

    def run(self, *command, stdin=""):
        result = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            cwd="/",
            env=self.environment,
            user=self.user,
            group=self.group,
            extra_groups=[],
        )
        assert result.returncode == 0, result.stderr
        return result.stdout


@pytest.fixture(scope="module")
def image():
    with TemporaryDirectory() as directory:  # Only their owner can enter pytest's own.
        Path(directory).chmod(0o755)
        usual = os.umask(0o077)  # The strictest that a checkout or a builder may have.
        try:
            image = Image(Path(directory))
        finally:
            os.umask(usual)
        yield image


def test_its_user_runs_the_demo_without_compiling_or_writing_whatever_the_file_times(image):
    for path in image.venv.rglob("*"):
        os.utime(path, (0, 0), follow_symlinks=False)
    output = image.run("python", "-", stdin=(ROOT / "tests/deployment/smoke.py").read_text())
    assert json.loads(output)["trades"] > 0
    assert [path for path in image.venv.rglob("*") if path.lstat().st_mtime] == []


def test_the_kernels_are_not_tied_to_the_builders_cpu(image):
    """The cache is keyed by this target, and the demo above found every kernel there."""
    code = "from numba.core.registry import cpu_target as t; "
    code += "print(t.target_context.codegen().magic_tuple()[1:])"
    assert image.run("python", "-c", code) == "('generic', '')\n"


def test_everything_installed_is_pinned(image):
    freeze = [sys.executable, "-m", "pip", "--python", image.venv / "bin/python", "freeze"]
    installed = subprocess.check_output([*freeze, "--exclude", "fxladder"], text=True).split()
    assert installed
    assert set(installed) <= set((ROOT / "constraints.txt").read_text().split())


def test_every_service_can_be_imported_without_the_extras(image):
    assert image.run("fxladder", "--version").startswith("fxladder ")
    image.run(
        "python",
        "-c",
        "import fxladder.simulator.demo, fxladder.operations.dashboard, fxladder.bus.kafka.bus",
    )
