"""The disk cache of compiled functions. A missing, damaged or read-only cache costs only time.

Numba's own cache fails without a writable folder, fails on a damaged file, and keeps a function
after a change to what it reads from another file. It has no public way to change any of that, so
this module replaces it. `tests/test_compiling.py` fails if the internals used here change.
"""

# mypy: allow-untyped-calls

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import caching, serialize
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

CHECKSUM_BYTES = 32
# In numba's order: $NUMBA_CACHE_DIR, beside the source, and the user's cache folder.
LOCATORS = (
    caching.UserProvidedCacheLocator,
    caching.InTreeCacheLocator,
    caching.UserWideCacheLocator,
)


class KernelCache(caching.NullCache):
    """A function's cache: a file for each signature, named by a digest of its dependencies."""

    def __init__(self, function: Any) -> None:
        self._function, self._source = function, inspect.getfile(function)
        _file_digest(self._source)  # Hash it now, since it may be edited while we run.

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        # An image's build compiles into the package's own folders, which are then read-only.
        for folder in (*self._writable_folder(), Path(self._source).with_name("__pycache__")):
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, code = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
                if hashlib.sha256(code).digest() == checksum:  # Damaged code might load, and run.
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Its addresses are valid only in this process.
            return
        code = serialize.dumps(cres._reduce())
        for folder in self._writable_folder():
            with suppress(OSError):  # The disk may be full.
                path = folder / self._file_name(sig, cres.codegen)
                path.write_bytes(hashlib.sha256(code).digest() + code)

    def _writable_folder(self) -> list[Path]:
        """The first folder that can be written, if any can."""
        for kind in LOCATORS:
            if locator := kind.from_function(self._function, self._source):
                return [Path(locator.get_cache_path())]
        return []

    def _file_name(self, signature: tuple[Any, ...], codegen: Any) -> str:
        """The cache file's name for a signature.

        Its digest covers the tools' versions, the CPU, the arguments' layout, the source file of
        each function that the code can reach, and the value of each constant that it reads.
        """
        facts = [
            *(numba.__version__, np.__version__, sys.version_info[:2], codegen.magic_tuple()),
            *(signature, *_field_names(signature)),
            *_facts(self._function, (), set()),
            _OWN_DIGESTS,
        ]
        digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
        return f"{Path(self._source).stem}.{self._function.__name__}-{digest}.nbc"


def _facts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[object]:
    """The facts about a value that compiled code depends on, if it reads only these `names`."""
    if isinstance(value, Dispatcher):
        value = value.py_func
    if inspect.isfunction(value) and value.__module__.startswith("fxladder."):
        yield value.__qualname__, _file_digest(inspect.getfile(value))
        if value not in seen:
            seen.add(value)
            names = tuple(_names(value.__code__))
            read = [value.__globals__[name] for name in names if name in value.__globals__]
            yield from _facts((*read, *(value.__defaults__ or ())), names, seen)
    elif isinstance(value, ModuleType | type):
        yield value.__name__, getattr(value, "_fields", None)
        home = value.__module__ if isinstance(value, type) else value.__name__
        if home.startswith("fxladder") and (value, names) not in seen:
            seen.add((value, names))
            read = [getattr(value, name) for name in names if hasattr(value, name)]
            yield from _facts(tuple(read), names, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for each in value:
            yield from _facts(each, names, seen)
    elif isinstance(value, np.ndarray):
        # The last bits of a computed table vary with the CPU, and an image must serve any CPU.
        rounded = value.astype(np.float32) if value.dtype == float else value
        yield value.dtype, value.shape, hashlib.sha256(rounded.tobytes()).digest()
    else:
        yield getattr(value, "__qualname__", None) or repr(value)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that code names, inner functions and comprehensions included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _field_names(kinds: Any) -> Iterator[object]:
    """The field names of each named tuple among these types, in order."""
    for kind in kinds:
        if isinstance(kind, types.StructRef):
            yield from _field_names(kind.field_dict.values())
        elif isinstance(kind, types.BaseTuple):
            yield getattr(kind, "fields", None)
            yield from _field_names(kind)


@cache
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


_OWN_DIGESTS = _file_digest(__file__), _file_digest(str(Path(__file__).with_name("compiling.py")))
