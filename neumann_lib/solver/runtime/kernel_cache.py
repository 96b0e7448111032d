"""numba's cache on disk, guarded so that a stale or damaged entry never fails a solve."""

import contextlib
import functools
import hashlib
import inspect
import pickle
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

PACKAGE = Path(__file__).parents[2]
RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def keep_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a function's dispatcher a cache on disk. If that fails, each process compiles anew."""
    with contextlib.suppress(Exception):  # no writable folder, or the source is in a zip file
        # numba's cache overlooks edits to a callee in another file. But it is keyed by the
        # qualified name, so the digest of all imported files goes into that name.
        function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
        compiled._cache = _Cache(function)


class _Cache(caching.FunctionCache):
    """A cache that treats a failure to load as a miss, and ignores a failure to save."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self.cache_path, self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # the disk is full, or the folder has gone
            super().save_overload(signature, result)


class _CheckedFiles:
    """The entries of one kernel, with an index for each set of named tuples among its arguments.

    Those tuples bring their own versions of the queries, so an index is named after the digests of
    the files that define them. Reading one index then never imports the modules that another needs.

    Each entry holds a checksum and its own key, because loading the wrong machine code would crash.
    The key is needed because two processes that compile at once can pick the same file name.
    """

    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = folder, name

    def save(self, key: Any, entry: Any) -> None:
        content = serialize.dumps((key, entry))
        self._index(key).save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        index = self._index(key)
        try:
            checksum, content = index.load(key) or (None, b"")
        except Exception:  # the index or the entry is damaged, so empty the index
            index.flush()
            return None
        if checksum != zlib.crc32(content):
            return None
        stored_key, entry = pickle.loads(content)
        return entry if stored_key == key else None

    def _index(self, key: Any) -> Any:
        """The index file for a cache key, whose first item is the kernel's argument types."""
        files = sorted({Path(inspect.getfile(kind)) for kind in _named_tuples(key[0])})
        if not all(file.is_relative_to(PACKAGE) for file in files):
            raise LookupError("edits to code outside the package would go unnoticed")
        stamp = hashlib.sha256("".join(map(_digest, files)).encode()).hexdigest()[:10]
        return caching.IndexDataCacheFile(self.folder, f"{self.name}.{stamp}", stamp)


def _named_tuples(types: Iterable[Any]) -> Iterator[type]:
    """The classes of the named tuples among these numba types, however deeply they are nested."""
    for kind in types:
        if hasattr(kind, "instance_class"):
            yield kind.instance_class
            yield from _named_tuples(kind.types)


@functools.cache
def _digest(file: Path) -> str:
    """A hash of a source file, and of all the package's files that it imports, even indirectly."""
    files, unread = {file}, [file]
    while unread:
        new = _imported_files(unread.pop()) - files
        files |= new
        unread += new
    return hashlib.sha256(b"".join(map(_source, sorted(files)))).hexdigest()[:10]


@functools.cache
def _source(file: Path) -> bytes:
    return file.read_bytes()


@functools.cache
def _imported_files(file: Path) -> frozenset[Path]:
    """The source files that a file's top-level relative imports name."""
    candidates = []
    for dots, module, names in RELATIVE_IMPORT.findall(_source(file).decode()):
        target = file.parents[len(dots) - 1].joinpath(*module.split("."))
        candidates += [target.with_suffix(".py"), target / "__init__.py"]
        if target.is_dir():
            candidates += [target / f"{name}.py" for name in re.findall(r"\w+", names)]
    return frozenset(filter(Path.is_file, candidates))
