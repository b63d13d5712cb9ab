"""`figures`: draw the paper's figures."""

import tempfile
from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path

from fxladder.cli import flags
from fxladder.cli.files import told_progress, written
from fxladder.cli.loading import loading
from fxladder.cli.printing import print_json
from fxladder.desk import load_desk
from fxladder.errors import UserError


def figures_flags(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write them")
    parser.add_argument("--desk", type=Path, help="a desk file (default: the paper's)")
    flags.add_seed(parser)
    flags.add_json(parser)
    parser.set_defaults(handler=figures)


def figures(args: Namespace) -> None:
    with loading():
        from fxladder.lab.figures import draw_all

    desk = load_desk(args.desk) if args.desk else load_desk()
    if not find_spec("matplotlib"):
        raise UserError("figures need matplotlib: pip install '.[all]' in the checkout")
    _prepare(args.folder)
    paths, left_out = [], {}
    with told_progress() as progress:
        for drawn in draw_all(desk, args.seed, progress):
            for name, content in drawn.files.items():
                with written(args.folder / name) as file:
                    file.write(content)
                paths.append(str(args.folder / name))
            if drawn.left_out:
                left_out[drawn.name] = drawn.left_out
    if args.json:
        print_json({"files": paths, "left_out": left_out})
    else:
        print(*paths, *(f"Left out {name}: {why}." for name, why in left_out.items()), sep="\n")


def _prepare(folder: Path) -> None:
    """Create the folder and check that it is writable, before the long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        why = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise UserError(f"cannot write figures in {folder}: {why}") from None
