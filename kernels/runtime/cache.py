"""Compiled kernels on disk, in place of Numba's own cache.

That one misses an edit to a callee in another file, runs a damaged file, ignores a folder that it
cannot write to, and mixes up two versions of a kernel that two processes save at once. Here each
version is one file, named for all that it depends on, and it begins with its checksum.
"""

import hashlib
import os
import pickle
import pkgutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

HERE = Path(__file__).parent.parent  # the folder of all kernels
# The settings that change the code that Numba makes.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def _sources(folder: str) -> Iterator[bytes]:
    """Yield the content of each module in the folder and below it, which may be in a zip file."""
    for module in pkgutil.iter_modules([folder]):
        finder: Any = module.module_finder
        found = finder.find_spec(module.name, None)
        yield module.name.encode() + found.loader.get_data(found.origin)
        for subfolder in found.submodule_search_locations or ():
            yield from _sources(subfolder)


def _digest() -> str | None:
    """Return None where the sources cannot be read, as in a frozen program."""
    with suppress(OSError, AttributeError, TypeError):
        if content := b"".join(_sources(str(HERE))):
            return hashlib.sha256(content).hexdigest()
    return None


_SOURCES = _digest()


def folders() -> list[Path]:
    """Each is read, and the first that allows it is written."""
    if _SOURCES is None:  # one version's kernels could not be told from another's
        return []
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen) / "fastms"]
    return [HERE / "__pycache__", Path(user_cache_dir("numba", False)) / "fastms"]


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # On Windows, tempfile tries two billion names where it may not write.
            (probe := folder / f"{uuid.uuid4().hex}.tmp").touch()
            probe.unlink()
            return folder
    return None


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        self.name = name

    def _file_name(self, signature: Any, context: Any) -> str:
        versions = _SOURCES, numba.__version__, sys.implementation.cache_tag
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        key = __name__, *versions, context.codegen().magic_tuple(), settings
        digest = hashlib.sha256(repr((key, signature)).encode()).hexdigest()
        return f"{self.name}-{digest[:20]}.kernel"

    @contextmanager
    def one_at_a_time(self, signature: Any, context: Any) -> Iterator[None]:
        """Wait for any other process that is compiling this version, so as to load its work."""
        name = self._file_name(signature, context)
        with ExitStack() as stack:
            is_saved = any(os.path.exists(folder / name) for folder in folders())
            if not is_saved and (folder := writable_folder()):
                from filelock import FileLock

                with suppress(OSError, NotImplementedError):  # some network disks have no locks
                    stack.enter_context(FileLock(folder / f"lock-{name}"))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in folders():
            with suppress(OSError):
                content = (folder / self._file_name(signature, context)).read_bytes()
                if hashlib.sha256(body := content[32:]).digest() == content[:32]:
                    # Numba's own cache sets up all of the compiler here, which takes longer than
                    # a fit. Machine code needs at most the runtime, and only if it names that.
                    if b"NRT_" in body:
                        rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(body))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Dynamic globals are addresses, which hold in this process alone.
        if result.library.has_dynamic_globals or (folder := writable_folder()) is None:
            return
        body, draft = serialize.dumps(result._reduce()), folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):  # a full disk costs only the time to compile again
            try:
                draft.write_bytes(hashlib.sha256(body).digest() + body)
                draft.replace(folder / self._file_name(signature, result.target_context))
            finally:
                draft.unlink(missing_ok=True)
