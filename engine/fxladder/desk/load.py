"""Reading a desk file, with errors that name the key."""

import difflib
import os
import tomllib
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec

from fxladder.desk.checks import check
from fxladder.desk.schema import Desk, Table
from fxladder.errors import DeskError
from fxladder.text import encoding_of

MAX_FILE_BYTES = 4 << 20
PAPER_DESK = Path(__file__).with_name("g5.toml")

_TOML_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def load_desk(path: str | os.PathLike[str] = PAPER_DESK) -> Desk:
    """Read and check a desk file; by default the paper's five-currency desk."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise DeskError(f"a desk file may be at most {MAX_FILE_BYTES >> 20} MiB")
        # Keys and values are ASCII, so a legacy code page can only garble a comment.
        text = content.decode(encoding_of(content), errors="replace")
        return parse_desk(tomllib.loads("\n".join(text.rstrip("\x1a").splitlines())))
    except OSError as error:
        raise DeskError(f"{path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise DeskError(f"{path}: this is not valid TOML: {error}") from None
    except RecursionError:
        raise DeskError(f"{path}: its values are nested too deeply") from None
    except ValueError as error:
        raise DeskError(f"{path}: {error}") from None


def parse_desk(table: dict[str, Any]) -> Desk:
    """Check a desk given as the dictionary that its TOML would read as."""
    try:
        desk = msgspec.convert(table, Desk)
    except msgspec.ValidationError as error:
        _find_fault(table, Desk, "")
        raise DeskError(str(error)) from None
    return check(desk)


def _find_fault(value: object, kind: Any, place: str) -> None:
    """Raise for the first key at fault. msgspec hides dictionary keys, so its own path won't do."""
    core = _core(kind)
    prefix = f"{place}." if place else ""
    if isinstance(value, dict) and isinstance(core, type) and issubclass(core, Table):
        fields = {field.name: field for field in msgspec.structs.fields(core)}
        for key, item in value.items():
            if key not in fields:
                raise DeskError(f"{prefix}{_shown(key)}: {_unknown(key, list(fields))}")
            _find_fault(item, fields[key].type, prefix + key)
        for key, field in fields.items():
            if field.required and key not in value:
                raise DeskError(f"{prefix}{key}: this key is missing")
    elif isinstance(value, dict) and get_origin(core) is dict:
        key_kind, item_kind = get_args(core)
        for key, item in value.items():
            _find_fault(key, key_kind, prefix + _shown(key))
            _find_fault(item, item_kind, prefix + key)
    try:
        msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise DeskError(f"{place}: {_cause(str(error), value, kind)}") from None


def _core(kind: Any) -> Any:
    """A type without its `| None` and its constraints."""
    while get_origin(kind) in (Annotated, Union, UnionType):
        kind = get_args(kind)[0]
    return kind


def _shown(key: str) -> str:
    return key if key.isprintable() and len(key) <= 64 else repr(key[:64])


def _unknown(key: str, known: list[str]) -> str:
    close = difflib.get_close_matches(key[:64].lower(), known, n=1, cutoff=0.5)
    if close:
        return f"unknown key; did you mean {close[0]}?"
    return f"unknown key; the keys here are {', '.join(known)}"


def _cause(complaint: str, value: object, kind: Any) -> str:
    """msgspec's complaint, in the words of someone who writes TOML."""
    info = msgspec.inspect.type_info(kind)
    info = info.types[0] if isinstance(info, msgspec.inspect.UnionType) else info
    if isinstance(info, msgspec.inspect.Metadata) and info.extra_json_schema:
        expected = info.extra_json_schema["description"]
    elif isinstance(info, msgspec.inspect.LiteralType):
        expected = " or ".join(map(repr, info.values))
    else:
        pieces = complaint.removeprefix("Expected ").split(", got")[0].split(" - at ")[0].split("`")
        pieces[1::2] = [
            " or ".join(
                _TOML_WORDS.get(word, word) for word in piece.split(" | ") if word != "null"
            )
            for piece in pieces[1::2]
        ]
        expected = "".join(pieces)
    return f"expected {expected}, not {value!r:.60}"
