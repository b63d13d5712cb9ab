"""Times `fxladder replay --clients`, of whichever release is on the path, on its second run."""

import io
import json
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

from fxladder.cli import main


def run(desk, folder):
    files, started_s = sorted(map(str, Path(folder).iterdir())), time.perf_counter()
    with redirect_stdout(io.StringIO()) as printed:
        if code := main(["replay", desk, *files, "--clients", "--json"]):
            sys.exit(code)
    seconds, result = time.perf_counter() - started_s, json.loads(printed.getvalue())
    return {"seconds": seconds} | {key: result[key] for key in ("events", "trades", "ladders")}


if __name__ == "__main__":
    desk, few, ticks = sys.argv[1:]
    run(desk, few)
    print(json.dumps(run(desk, ticks)))
