import os
import subprocess
import sys

import pytest

PROGRAM = """
import multiprocessing
import jaxgeo

def job():
    try:
        return jaxgeo.variogram(jaxgeo.example("meuse"), "zinc")["n"]
    except jaxgeo.InputError as error:
        return error

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(job).get(100)

jaxgeo.variogram
print(in_a_fork(), job(), in_a_fork(), sep="|")
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_fork_works_before_jax_starts_and_is_refused_after():
    before, parent, after = subprocess.check_output([sys.executable, "-c", PROGRAM]).split(b"|")
    assert before == parent == b"155"
    assert b"spawn" in after
