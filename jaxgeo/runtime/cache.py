"""The per-user cache of compiled programs."""

import os
from pathlib import Path

import jax
from platformdirs import user_cache_path


def keep_compilations() -> None:
    """Keep every compiled program on disk. This is process-wide, so only front ends call it.

    `JAX_COMPILATION_CACHE_DIR` moves the cache and `JAX_ENABLE_COMPILATION_CACHE=0` stops it.
    """
    folder = Path(jax.config.values["jax_compilation_cache_dir"] or user_cache_path("jaxgeo"))
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
