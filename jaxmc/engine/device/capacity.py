"""What this machine holds: its workers, the chains in a tile, and whether a run fits in its memory."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import psutil
from jax.errors import JaxRuntimeError
from jax.tree_util import Partial

from jaxmc.compiling import local_devices, on_cpu
from jaxmc.engine.device import cgroup
from jaxmc.models.blueprint import Blueprint

# A CPU's tile and its temporaries stay in the cache. An accelerator's must outlast its launches: see docs/gpu.md.
TILE_BYTES = {"cpu": 2**18, "other": 2**26}  # of state
TILE_CHAINS = {"cpu": 2**11, "other": 2**21}
MANY_TILES = 16  # beyond this many, a CPU takes tiles of twice the chains, because each has a fixed cost
IN_ORDER = 4  # a kernel that reads in order gains from tiles this much larger, whose rows are longer
WARP = 32  # threads of an accelerator that read one row together
MANY_CHAINS = 256  # from here on a CPU bins by compiled reductions too, and most steps are summed in whole leaves
RESIDENT_CHAINS = 2**16  # fewer are fetched and judged in less time than their reductions take to compile
RESIDENT_SHARE = 1 / 2  # of an accelerator's memory; once more is in use, results no longer add to it
VECTOR = 16  # words or chains in a SIMD register
SPLIT_WORK = 1024  # entries in the whole ensemble below which a second thread costs more than it gains
BATCH_BYTES = 2**26  # in motion for each core


def power_of_two(limit: float) -> int:
    """Return the largest power of two within `limit`, or 1."""
    return 1 << max(int(limit), 1).bit_length() - 1


@cache
def _core_quota() -> float:
    return cgroup.core_limit()


def cores() -> int:
    """Return the number of cores that this process may use, by its affinity and its control group's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _core_quota()))


def workers() -> int:
    """Return the number of threads that advance tiles: one for each core, or for each accelerator."""
    return max(cores() if on_cpu() else 1, len(local_devices()))


def device_bytes() -> float | None:
    """Return the memory that JAX may use on each accelerator, or None on a CPU."""
    limit: float | None = (local_devices()[0].memory_stats() or {}).get("bytes_limit")
    return limit


def chain_bytes(blueprint: Blueprint) -> float:
    configuration = blueprint.configuration
    return math.prod(blueprint.chain_shape) * (blueprint.bits / 8 or float(configuration.dtype.itemsize))


def accelerated_chains(blueprint: Blueprint) -> int:
    return int(min(TILE_BYTES["other"] / chain_bytes(blueprint), TILE_CHAINS["other"]))


def tile_width(blueprint: Blueprint, chains: int, lanes: int, threads: int, in_order: bool = False) -> int:
    """Return the chains in a tile. All tiles are alike, so one compilation serves; the last may hold surplus chains."""
    units = -(-chains // lanes)
    threads = threads if units * math.prod(blueprint.configuration.shape) >= SPLIT_WORK else 1
    share = -(-units // threads)
    if not on_cpu():
        width = -(-share // -(-share // max(accelerated_chains(blueprint) // lanes, 1)))
        return lanes * (width if width < WARP else WARP * -(-width // WARP))
    if share < VECTOR // 2:
        # XLA vectorises over the sites of a single word, which beats a register that is mostly empty.
        return lanes if lanes > 1 else share
    fitting = TILE_BYTES["cpu"] * (IN_ORDER if in_order else 1) / (chain_bytes(blueprint) * lanes)
    most = TILE_CHAINS["cpu"] * (1 + (chains > MANY_TILES * TILE_CHAINS["cpu"]))
    widest = min(max(power_of_two(fitting), VECTOR), most // lanes)
    width = -(-share // -(-share // widest))
    step = VECTOR if width > VECTOR // 2 else VECTOR // 2
    width = step * -(-width // step)
    return lanes * (width + VECTOR if width % 512 == 0 else width)  # rows a power of two apart collide in the cache


def batch_bytes() -> float:
    """Return the memory that one process may use for the tiles that it has in motion."""
    on_device = device_bytes()
    return min(on_device * len(local_devices()), host_bytes()) / 4 if on_device else BATCH_BYTES * workers()


def stays_on(device: Any, chains: int) -> bool:
    """Return whether an ensemble at rest keeps its arrays on this device, where its statistics are then reduced."""
    memory = device.memory_stats() or {}
    roomy = memory.get("bytes_in_use", 0) <= RESIDENT_SHARE * memory.get("bytes_limit", math.inf)
    return chains >= RESIDENT_CHAINS and roomy and not on_cpu()


def configurations_bytes(blueprint: Blueprint, chains: int, lanes: int, observed: bool = False) -> float:
    """Return the bytes of the old and the new state, the working tiles' temporaries and a lattice's index tables.

    Packed chains are unpacked whole only for a start that is given, or if a user's function has `observed` them.
    """
    entries = math.prod(blueprint.chain_shape)
    at_once = min(max(chains, lanes), workers() * tile_width(blueprint, chains, lanes, workers()))
    plain = blueprint.bits != 1 or observed or not isinstance(blueprint.start.source, Partial)
    working = (24 if blueprint.bits == 32 else 12 if plain else 1) * at_once + (128 if blueprint.bits else 0)
    drawn = sum(map(len, jax.tree.leaves(blueprint.hamiltonian.sample))) if blueprint.quenched else 0
    samples = chains * blueprint.replicas * drawn * blueprint.bits / 8
    return 2 * max(chains, lanes) * chain_bytes(blueprint) + entries * working + samples


@cache
def host_bytes() -> int:
    """Return the memory that this process may use: the machine's, or its control group's limit if that is less."""
    return int(min(psutil.virtual_memory().total, cgroup.memory_limit()))


@contextmanager
def advising() -> Iterator[None]:
    """Turn a device's exhausted memory in this block into an error that says what to change."""
    try:
        yield
    except JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise ValueError(
            "the device ran out of memory: lower chains or size, or use smaller observables or less data in the "
            "model's functions. If other programs or earlier results hold a part of it, free that. "
            "A file of out keeps its last checkpoint"
        ) from error


def size_text(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1)) // 3), 2), 6)
    return f"{count / 1000**power:,.1f} {'  MGTPE'[power]}B"


def require(chains: float, statistics: float = 0, series: float = 0, resting: float = 0) -> float:
    """Refuse a run that cannot fit, and otherwise return its bytes.

    The arguments are the bytes of the chains in motion, of the statistics, of the recorded series, and of all points'
    configurations at rest on the host.
    """
    total = chains + statistics + series + resting
    uses = {
        "the chains: lower chains or size": chains + resting,
        "the statistics: lower chains, or use smaller observables": statistics,
        "the recorded series: record less, or lower chains or steps and raise thin": series,
    }
    limits: dict[str, tuple[float, float]] = {"machine": (total, host_bytes())}
    if on_device := device_bytes():
        limits["device"] = chains, on_device * len(local_devices())
    for place, (needed, present) in limits.items():
        if needed > present:
            raise ValueError(
                f"this run would need about {size_text(needed)} of memory, and the {place} has {size_text(present)}. "
                f"Most of it is for {max(uses, key=uses.__getitem__)}"
            )
    return total
