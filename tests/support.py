"""Paths and runners that tests share."""

import json
import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from jaxgeo.core.numerics.batching import call

ROOT = Path(__file__).parent.parent


def data_path(name):
    bundled = ROOT / "jaxgeo" / "data" / name
    return bundled if bundled.exists() else ROOT / "tests" / "data" / name


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def jit(function):
    """Compile as the package does: the sums of a bare `jax.jit` can race."""
    return partial(call, function)


def run_cli(*arguments, **options):
    command = [sys.executable, "-m", "jaxgeo", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def processes_on_loopback(commands, settings, **options):
    """The hosts of one computation, each with its own command and environment variables."""
    cluster, processes = f"127.0.0.1:{free_port()},{len(commands)}", []
    with ExitStack() as stack:
        for index, (command, own) in enumerate(zip(commands, settings, strict=True)):
            environment = {**os.environ, **own, "JAXGEO_DISTRIBUTED": f"{cluster},{index}"}
            process = subprocess.Popen(command, env=environment, text=True, **options)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield processes


def hazards(compiled):
    """The operations of a compiled CPU program that can race or hang in jaxlib 0.10."""
    text = compiled.as_text()
    fusions = re.findall(r"calls=(%[\w.-]+).*__ynn_fusion", text)
    bodies = [re.search(rf"^{re.escape(name)} .*?^}}", text, re.S | re.M)[0] for name in fusions]
    sums = {found for body in bodies for found in re.findall(r" (reduce[\w-]*)\(", body)}
    batches = re.findall(r'\[\d+,\d+,\d[^=]*custom-call\(.*?_target="(lapack\w+)"', text)
    return sums | set(batches)
