"""Several processes that share one computation through `jax.distributed`."""

import os
import pickle
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxgeo.core.errors import InputError

T = TypeVar("T")
_MOST_BYTES_A_ROUND = 2**26
_PATIENCE_MS = 300_000


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def join_cluster() -> None:
    """Connect to the other processes, if the environment asks for it.

    `JAXGEO_DISTRIBUTED=auto` leaves the details to JAX, which knows Slurm and TPU pods.
    `JAXGEO_DISTRIBUTED=HOST:PORT,COUNT,INDEX` states them, and listens on that address alone.
    """
    setting = os.environ.get("JAXGEO_DISTRIBUTED", "")
    if not setting or jax.distributed.is_initialized():
        return
    # That service would catch SIGTERM, and leave a cancelled job running.
    jax.config.update("jax_enable_preemption_service", False)
    if jax.config.values["jax_num_cpu_devices"] < 0 and "device_count" not in _xla_flags():
        # A program that spans hosts gets one core for each CPU device.
        with suppress(RuntimeError):  # JAX has started, which connecting will report.
            jax.config.update("jax_num_cpu_devices", core_count())
    _connect(setting)
    if not os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        _share_gpus()


def _xla_flags() -> str:
    return os.environ.get("XLA_FLAGS", "")


def _connect(setting: str) -> None:
    if setting == "auto":
        try:
            jax.distributed.initialize()
        except ValueError as error:
            raise InputError(
                "JAXGEO_DISTRIBUTED=auto found no cluster. Set it to HOST:PORT,COUNT,INDEX."
            ) from error
        return
    address, *numbers = setting.split(",")
    if len(numbers) != 2 or not all(map(str.isdigit, numbers)) or ":" not in address:
        raise InputError(f"JAXGEO_DISTRIBUTED is {setting!r}, not auto or HOST:PORT,COUNT,INDEX.")
    count, index = map(int, numbers)
    if index >= count:
        raise InputError(f"JAXGEO_DISTRIBUTED numbers this process {index}; use 0 to {count - 1}.")
    jax.distributed.initialize(address, count, index, coordinator_bind_address=address)


def own_gpus(visible: str, rank: int, peers: int) -> str:
    """The GPUs of one of the processes that see the same `CUDA_VISIBLE_DEVICES` on one machine."""
    count = len(visible.split(",")) if visible else peers
    # With fewer GPUs than processes, a scheduler has shown each process its own under one number.
    return "all" if peers == 1 or count < peers else ",".join(map(str, range(rank, count, peers)))


def _share_gpus() -> None:
    """This must precede any use of a device, so the processes talk through the coordinator."""
    from jax._src.distributed import global_state as state

    visible, store = os.environ.get("CUDA_VISIBLE_DEVICES", ""), state.client
    assert store is not None
    place = f"{socket.gethostname()} {visible}"
    store.key_value_set(f"jaxgeo/{state.process_id}", place)
    peers = [
        index
        for index in range(state.num_processes)
        if store.blocking_key_value_get(f"jaxgeo/{index}", _PATIENCE_MS) == place
    ]
    for name in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
        jax.config.update(name, own_gpus(visible, peers.index(state.process_id), len(peers)))


def is_writer() -> bool:
    """Every process computes the whole result, and the first one prints and saves it."""
    return jax.process_index() == 0


@contextmanager
def _output_to_standard_error() -> Iterator[None]:
    """The library that connects CPU processes greets on standard output, which is for results."""
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _unchanged(table: jax.Array) -> jax.Array:
    return table


def _exchange(rows: np.ndarray) -> list[bytes]:
    """Each process sends a row of bytes from each of its devices, and gets every process's."""
    devices = jax.devices()
    mesh, owners = Mesh(devices, "devices"), np.array([d.process_index for d in devices])
    table = jax.make_array_from_single_device_arrays(
        (len(devices), rows.shape[1]),
        NamedSharding(mesh, PartitionSpec("devices")),
        [jax.device_put(row[None], d) for row, d in zip(rows, mesh.local_devices, strict=True)],
    )
    whole = np.asarray(
        jax.jit(_unchanged, out_shardings=NamedSharding(mesh, PartitionSpec()))(table)
    )
    return [whole[owners == host].tobytes() for host in range(jax.process_count())]


def from_every_host(value: T) -> list[T]:
    """Each process's `value`, in process order. Every process must call this."""
    if jax.process_count() == 1:
        return [value]
    payload, mine = np.frombuffer(pickle.dumps(value), np.uint8), jax.local_device_count()
    needed = np.full((mine, 1), -(-payload.size // mine), "<i8").view(np.uint8)
    with _output_to_standard_error():
        longest = max(int.from_bytes(sent[:8], "little") for sent in _exchange(needed))
    # Powers of two keep the number of compiled exchanges small; pickle ignores the padding.
    most = max(_MOST_BYTES_A_ROUND // jax.device_count(), 1)
    width = min(max(2 ** (longest - 1).bit_length(), 4096), most)
    received = [bytearray() for _ in range(jax.process_count())]
    for start in range(0, longest * mine, width * mine):
        part = payload[start : start + width * mine]
        rows = np.pad(part, (0, width * mine - part.size)).reshape(mine, width)
        for whole, sent in zip(received, _exchange(rows), strict=True):
            whole += sent
    return [pickle.loads(whole) for whole in received]
