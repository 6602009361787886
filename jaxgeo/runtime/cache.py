"""The per-user cache of compiled programs."""

import os
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_command_line = False
compiling_afresh: ContextVar[bool] = ContextVar("compiling_afresh", default=False)
"""While set, JAX's cache is not read: what it loads for a CPU is broken when saved again."""


def expect_no_user_code() -> None:
    """Say that this process is the `jaxgeo` command, which may then keep `programs` too."""
    global _command_line
    _command_line = True


def runs_no_user_code() -> bool:
    """Whether a new process would compute just what this one does."""
    return _command_line


def keep_compilations() -> None:
    """Keep every compiled program on disk. This is process-wide, so only front ends call it.

    `JAX_COMPILATION_CACHE_DIR` moves the cache and `JAX_ENABLE_COMPILATION_CACHE=0` stops it.
    """
    import jax
    from platformdirs import user_cache_path

    from jaxgeo.core.numerics import batching
    from jaxgeo.runtime.programs import Programs

    address = str(jax.config.values["jax_compilation_cache_dir"] or user_cache_path("jaxgeo"))
    if "://" not in address:  # A remote address, such as gs://bucket/cache, is left to JAX.
        folder = Path(address)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
            return
        screened = _screen_entries(folder)
        if screened and _command_line and jax.config.values["jax_enable_compilation_cache"]:
            with suppress(OSError):
                batching.run_through(Programs(folder / "jaxgeo-programs"))
    jax.config.update("jax_compilation_cache_dir", address)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@cache
def _screen_entries(folder: Path) -> bool:
    """Discard damaged entries as they are met, if this JAX allows it.

    JAX writes entries in place and never replaces one, so one cut short would stay for good.
    """
    from jax._src import compilation_cache

    if (read := getattr(compilation_cache, "get_executable_and_time", None)) is None:
        return False

    def read_or_discard(cache_key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return (
                (None, None) if compiling_afresh.get() else read(cache_key, *arguments, **options)
            )
        except Exception:
            (folder / f"{cache_key}-cache").unlink(missing_ok=True)
            return None, None

    compilation_cache.get_executable_and_time = read_or_discard
    return True
