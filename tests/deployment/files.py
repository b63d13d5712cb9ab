"""The deployment files, read."""

from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DOCKERFILE = ROOT / "docker/Dockerfile"
COMPOSE = ROOT / "docker/compose.yaml"


def instructions():
    """The Dockerfile's keywords, each with the rest of its line."""
    lines = DOCKERFILE.read_text().replace("\\\n", "").splitlines()
    return [line.split(maxsplit=1) for line in lines if line and not line.startswith("#")]


def compose_services():
    return yaml.safe_load(COMPOSE.read_text())["services"]
