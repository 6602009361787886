"""Compiled programs on disk, found again without tracing.

JAX's own cache is keyed by the lowered program, so every run still traces and lowers. This one is
keyed by what those steps start from: the package's source, the libraries, the processor, JAX's
settings, the function, and the structure of its arguments. That describes a program only where no
code of the user's runs, so only the command line uses it.
"""

import hashlib
import io
import os
import pickle
import pkgutil
import platform
import shutil
import sys
import threading
import time
import zlib
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxgeo.runtime.cache import compiling_afresh

_LIBRARIES = ("jax", "jaxlib", "blackjax", "optax", "equinox", "numpy", "scipy")
_KEPT_SECONDS = 30 * 24 * 3600


def _installation() -> str:
    """A digest of all that programs depend on and that cannot change during a run."""
    processor = platform.platform() + platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    setting = [sys.version, processor, os.environ.get("XLA_FLAGS"), *map(version, _LIBRARIES)]
    digest = hashlib.sha256(repr(setting).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


class _Describer(pickle.Pickler):
    """Pickles a function as its place in the source, with all that it has captured."""

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, FunctionType):
            return NotImplemented
        place = value.__globals__["__name__"], list(value.__code__.co_positions())
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return tuple, ([place, captured, value.__defaults__, value.__kwdefaults__],)


class _Keeper(pickle.Pickler):
    """Pickles a module's sentinel by its name. Equinox's trees hold one, and test its identity."""

    def reducer_override(self, value: Any) -> Any:
        module = type(value).__module__
        if module.startswith("equinox"):
            for name in (name for name, own in vars(sys.modules[module]).items() if own is value):
                return pkgutil.resolve_name, (f"{module}:{name}",)
        return NotImplemented


def _describe(value: Any) -> str | None:
    describer = _Describer(buffer := io.BytesIO())
    describer.fast = True  # Equal values then give equal bytes, whichever of them are one object.
    try:
        describer.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()[:40]


@cache
def _load_lapack() -> None:
    """Lowering does this otherwise, and a program that calls LAPACK crashes without it."""
    from jaxlib import lapack

    lapack.prepare_lapack_call("potrf_ffi", jax.numpy.dtype("float32"))


class Programs:
    """Runs jitted functions on one CPU device, through a folder of their executables."""

    def __init__(self, parent: Path) -> None:
        self.folder = parent / _installation()
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.folder.touch()
        for other in parent.iterdir():
            if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(other, ignore_errors=True)
        self._ready: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, jitted: Any, static: tuple[Any, ...], arguments: tuple[Any, ...]) -> Any:
        if jax.device_count() > 1 or jax.default_backend() != "cpu":
            return jitted(*static, *arguments)
        leaves, structure = jax.tree.flatten((arguments, {}))
        types = tuple(map(jax.typeof, leaves))
        key = jitted, static, structure, types
        with self._locks.setdefault(key, threading.Lock()):
            if (program := self._ready.get(key)) is None:
                settings = repr(sorted(jax.config.values.items()))
                name = _describe([static, structure, repr(types), settings])
                program = name and self._read(name, structure)
                program = program or copy_context().run(
                    self._compile, name, jitted, *static, *arguments
                )
                self._ready[key] = program
        return program(*arguments)

    def _compile(self, name: str | None, jitted: Any, *arguments: Any) -> Any:
        compiling_afresh.set(name is not None)
        program = jitted.lower(*arguments).compile()
        if name is not None:
            self._write(name, program)
        return program

    def _read(self, name: str, structure: Any) -> Any:
        """`None` for a file that is missing or damaged, which is then written anew."""
        try:
            executable, results = pickle.loads(zlib.decompress((self.folder / name).read_bytes()))
        except (OSError, zlib.error):
            return None
        _load_lapack()
        return deserialize_and_load(executable, structure, results)

    def _write(self, name: str, program: Any) -> None:
        partial = self.folder / f"{name}.{os.getpid()}.{threading.get_ident()}"
        # A full disk, or a result that cannot be pickled, costs only the next run's time.
        with suppress(OSError, pickle.PicklingError, AttributeError, TypeError, ValueError):
            try:
                executable, _, results = serialize(program)
                _Keeper(buffer := io.BytesIO()).dump((executable, results))
                if pickle.loads(buffer.getvalue())[1] == results:
                    partial.write_bytes(zlib.compress(buffer.getvalue(), 1))
                    partial.replace(self.folder / name)
            finally:
                partial.unlink(missing_ok=True)
