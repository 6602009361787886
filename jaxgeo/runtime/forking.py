"""Refuse to compute in a process forked from one where JAX was running: it would hang.

A fork copies JAX's thread pools without their threads.
"""

import os
import sys

_forked_from_jax = False


def _note_fork() -> None:
    global _forked_from_jax
    _forked_from_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def check_not_forked() -> None:
    if _forked_from_jax:
        from jaxgeo.core.errors import InputError

        raise InputError(
            "This process was forked from one that had already used JAX, which would hang here. "
            'Start the workers with spawn: multiprocessing.get_context("spawn").Pool(), or '
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
