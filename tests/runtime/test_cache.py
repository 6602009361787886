"""The caches of compiled programs, each use in a process of its own."""

import os
import subprocess
import sys
from functools import partial

import numpy as np

from jaxgeo.runtime.programs import _describe

PROGRAM = """
import sys
import equinox, jax, numpy as np
from jaxgeo.core.numerics.batching import call
from jaxgeo.runtime import cache

class Boxed(equinox.Module):
    value: jax.Array

def root(matrix):
    print("traced")
    return Boxed(jax.numpy.linalg.cholesky(matrix)[0, 0])

if "command" in sys.argv:
    cache.expect_no_user_code()
cache.keep_compilations()
if "idle" in sys.argv:
    sys.exit(print(jax.config.jax_compilation_cache_dir))
print(call(root, 9 * np.eye(2)).value)
"""


def run(cache, *words, **options):
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", PROGRAM, *words]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def cut_short(files):
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:100])


def test_damaged_entries_are_replaced_and_a_kept_program_is_not_traced(tmp_path):
    assert run(tmp_path) == ["traced", "3.0"]
    cut_short(entries := list(tmp_path.glob("*-cache")))
    assert run(tmp_path) == ["traced", "3.0"]
    assert min(path.stat().st_size for path in entries) > 100
    assert run(tmp_path, "command") == ["traced", "3.0"]
    assert run(tmp_path, "command") == ["3.0"]
    cut_short(programs := list(tmp_path.glob("jaxgeo-programs/*/*")))
    assert run(tmp_path, "command") == ["traced", "3.0"]
    assert min(path.stat().st_size for path in programs) > 100


def test_a_remote_address_is_left_to_jax(tmp_path):
    """Nothing is compiled, so nothing is contacted."""
    assert run("gs://bucket/cache", "command", "idle", cwd=tmp_path) == ["gs://bucket/cache"]
    assert list(tmp_path.iterdir()) == []


def test_functions_that_differ_only_in_what_they_capture_are_told_apart():
    def scaling(factor, shift=0):
        return lambda x, shift=shift: factor * x + shift

    functions = [scaling(1), scaling(2), scaling(1, 1), scaling(np.ones(1)), partial(scaling(1), 3)]
    functions += [lambda x: x + 1, lambda x: x + 2]
    assert len({_describe(function) for function in functions} - {None}) == len(functions)
    assert _describe(scaling(2)) == _describe(scaling(2))
