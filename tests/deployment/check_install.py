"""Install the wheel without the pins, and run its commands with warnings as errors.

`make check-install` runs this, with the Python versions that have wheels as its arguments.
"""

import csv
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import openpyxl  # type: ignore[import-untyped]
import pyarrow.csv  # type: ignore[import-untyped]
import pyarrow.parquet  # type: ignore[import-untyped]

ROOT = Path(__file__).resolve().parents[2]
UV = (sys.executable, "-m", "uv")
# Without bytecode every command would compile numba and scipy again.
VARIABLES = {"PYTHONWARNINGS": "error", "PYTHONDONTWRITEBYTECODE": ""}
MIDS = {"EURUSD": 1.1, "GBPUSD": 1.3, "USDCHF": 0.9, "USDJPY": 150.0}
# By the extra that they need. Each is run before the next extra is installed.
COMMANDS = {
    "": [
        "demo --seconds 120",
        "demo --rates ticks.csv --seconds 120 --port 0 --speed 0",
        "solve g5.toml",
        "quote g5.toml --inventory EUR=10,GBP=-5",
        "simulate g5.toml --seconds 1e5",
        "exact g2.toml",
        "calibrate g5.toml ticks.csv",
        "init EURUSD XAUUSD",
        "sweep g5.toml ticks.csv --vary risk_aversion=10,40 --seeds 2 --workers 1",
    ],
    "all": [
        "convert ticks.parquet trades.xlsx",
        "replay g5.toml ticks.csv --clients --report report.html",
        "figures out",
    ],
}


def run(*command: str | Path, cwd: Path = ROOT, **variables: str) -> str:
    """The command's output. It fails on a warning too: one in a destructor is only printed."""
    environment = os.environ | variables
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600
    )
    if done.returncode or re.search(r"\wWarning|Traceback", done.stderr):
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def find_python(version: str) -> Path | None:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for folder in [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]:
        python = shutil.which(f"python{version}", path=folder)
        # pyenv leaves shims on the path that do not run.
        if python and not subprocess.run([python, "-V"], capture_output=True).returncode:
            return Path(python)
    return None


def write_inputs(folder: Path) -> None:
    for desk in ("g2.toml", "g5.toml"):
        shutil.copy(ROOT / "tests" / "reference" / desk, folder)
    start, steps, mids = datetime(2024, 3, 4, 9, tzinfo=UTC), random.Random(0), dict(MIDS)
    with (folder / "ticks.csv").open("w", newline="") as file:
        ticks = csv.writer(file)
        ticks.writerow(["time", "pair", "bid", "ask"])
        for second in range(3600):
            for pair in mids:
                mid = mids[pair] = mids[pair] * steps.gauss(1, 2e-5)
                when = (start + timedelta(seconds=second)).isoformat()
                ticks.writerow([when, pair, f"{mid * 0.99998:.5f}", f"{mid * 1.00002:.5f}"])
    table = pyarrow.csv.read_csv(folder / "ticks.csv")
    pyarrow.parquet.write_table(table, folder / "ticks.parquet")
    blotter = openpyxl.Workbook()
    blotter.active.append(["Trade ID", "Time (UTC)", "Pair", "Client Side", "Amount", "Price"])
    blotter.active.append(["T1", start.replace(tzinfo=None), "EURUSD", "Buy", 1_000_000, 1.1])
    blotter.save(folder / "trades.xlsx")


def check(wheel: Path, python: Path, resolution: str) -> None:
    folder = wheel.parent / resolution
    venv = folder / "venv"
    run(*UV, "venv", "--python", python, venv)
    write_inputs(folder)
    for extra, commands in COMMANDS.items():
        # Naming pyproject.toml makes the wheel's dependencies direct, for `lowest-direct`.
        wanted = ["--requirements", "pyproject.toml", *(["--extra", extra] if extra else [])]
        options = ["--resolution", resolution, "--only-binary", ":all:"]
        run(*UV, "pip", "install", "--python", venv, *options, *wanted, wheel)
        for command in commands:
            started = time.monotonic()
            run(venv / "bin" / "fxladder", *command.split(), cwd=folder, **VARIABLES)
            print(f"{resolution}: {command} ({time.monotonic() - started:.0f} s)", flush=True)
    versions = run(*UV, "pip", "freeze", "--python", venv).split()
    print(f"{resolution}: passed on {python.name} with", *(v for v in versions if "==" in v))


def main(versions: list[str]) -> None:
    pythons = [python for python in map(find_python, versions) if python]
    if not pythons:
        sys.exit(f"found no Python among {', '.join(versions)}")
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        run(*UV, "build", "--wheel", "--python", sys.executable, "--out-dir", folder)
        [wheel] = Path(folder).glob("*.whl")
        checks = [
            pool.submit(check, wheel, pythons[-1], "highest"),
            pool.submit(check, wheel, pythons[0], "lowest-direct"),
        ]
        if failures := [str(error) for each in checks if (error := each.exception())]:
            sys.exit("\n".join(failures))


if __name__ == "__main__":
    main(sys.argv[1:])
