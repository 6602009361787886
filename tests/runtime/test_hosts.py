"""Processes on loopback, of unlike cores, devices and budgets. Run as a script, this is one."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from jaxgeo.runtime.hosts import own_gpus
from tests.support import ROOT, processes_on_loopback


def doubled(_, item):
    return 2 * item


def failure(work):
    try:
        work()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def be_a_host(index):
    import jax

    from jaxgeo.runtime import hosts
    from jaxgeo.runtime.mapping import map_items, spread
    from jaxgeo.runtime.resources import array_budget, using_resources, worker_count

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: 1 + index % 2])
    hosts.join_cluster()
    hosts._MOST_BYTES_A_ROUND = 2**15
    with using_resources(memory=(2 + index) * 2**30):
        found = {
            "limits": [array_budget(), worker_count()],
            "mapped": map_items(doubled, (), np.arange(29), item_bytes=2**27).tolist(),
            "spread": spread(lambda task: [task, index], range(8)),
        }
    sent = [np.random.default_rng(host).bytes(50_001 * host) for host in range(3)]
    found["long messages"] = hosts.from_every_host(sent[index]) == sent
    found["error"] = failure(lambda: spread(lambda task: 1 / (task - 2), range(8)))
    found["unlike tasks"] = failure(lambda: spread(str, range(8 + index)))
    found["unlike items"] = failure(
        lambda: map_items(doubled, (), np.arange(8 + index), item_bytes=1)
    )
    found["gpus"] = jax.config.values["jax_cuda_visible_devices"]
    print(json.dumps(found), flush=True)
    time.sleep(300)


@pytest.fixture(scope="module")
def hosts():
    """What each of three hosts found, and how each then took SIGTERM."""
    commands = [[sys.executable, "-m", "tests.runtime.test_hosts", str(i)] for i in range(3)]
    settings = [
        {"JAX_NUM_CPU_DEVICES": count, "CUDA_VISIBLE_DEVICES": "4,5,6,7"} for count in "213"
    ]
    with processes_on_loopback(commands, settings, cwd=ROOT, stdout=subprocess.PIPE) as processes:
        found = [json.loads(process.stdout.readline()) for process in processes]
        for process in reversed(processes):
            process.terminate()
        return [{**one, "exit": p.wait(60)} for one, p in zip(found, processes, strict=True)]


def test_all_adopt_the_smallest_budget_and_the_most_workers(hosts):
    assert [host["limits"] for host in hosts] == [[2**31 - 3 * 2**28, 3]] * 3


def test_every_item_comes_back_once_and_in_order(hosts):
    owners = [0, 0, 1, 2, 2, 2, 0, 0]
    for host in hosts:
        assert host["mapped"] == list(range(0, 58, 2))
        assert host["spread"] == [[task, owner] for task, owner in enumerate(owners)]


def test_a_message_longer_than_one_exchange_arrives_whole(hosts):
    assert all(host["long messages"] for host in hosts)


def test_an_error_on_one_host_reaches_all(hosts):
    assert all(host["error"].startswith("ZeroDivisionError") for host in hosts)


@pytest.mark.parametrize("case", ["unlike tasks", "unlike items"])
def test_hosts_with_different_work_say_so(hosts, case):
    assert all(host[case].startswith("InputError: The hosts are not doing") for host in hosts)


def test_processes_on_one_machine_divide_its_gpus(hosts):
    assert [host["gpus"] for host in hosts] == ["0,3", "1", "2"]
    assert own_gpus("0,1,2,3", 0, 1) == own_gpus("0", 2, 4) == "all"
    assert own_gpus("", 2, 4) == "2"


def test_sigterm_ends_a_host(hosts):
    assert hosts[-1]["exit"] == -signal.SIGTERM


if __name__ == "__main__":
    be_a_host(int(sys.argv[1]))
