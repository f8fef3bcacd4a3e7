"""How an ensemble is cut into tiles of chains and blocks of steps, and whether it fits in memory."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
import psutil

from jaxmc.models.blueprint import Blueprint
from jaxmc.stats.reductions import LEAF

TILE_BYTES = {"cpu": 2**18, "other": 2**28}  # of state; on a CPU a tile and its temporaries stay in the cache
TILE_CHAINS = {"cpu": 2**11, "other": 2**20}
MANY_CHAINS = 256  # from here on the device makes the smallest bins, and not the host
VECTOR = 16  # words or chains in a SIMD register
SPLIT_WORK = 1024  # entries in the whole ensemble below which a second thread costs more than it gains
BLOCK_WORK = 2**25  # bytes of state that one tile updates in a block
BLOCK_BYTES = 2**24  # of one tile's tallies
ALL_BLOCKS_BYTES = 2**28
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def power_of_two(limit: float) -> int:
    """The largest one within `limit`, or 1."""
    return 1 << max(int(limit), 1).bit_length() - 1


def _platform() -> str:
    return "cpu" if jax.default_backend() == "cpu" else "other"


def workers() -> int:
    """One thread for each core that this process may use; one in all feeds an accelerator."""
    if _platform() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chain_bytes(blueprint: Blueprint) -> float:
    configuration = blueprint.configuration
    return math.prod(configuration.shape) * (blueprint.bits / 8 or float(configuration.dtype.itemsize))


def tile_width(blueprint: Blueprint, chains: int, lanes: int) -> int:
    """Chains in a tile. All tiles are alike, so one compilation serves; the last may hold surplus chains."""
    units = -(-chains // lanes)
    threads = workers() if units * math.prod(blueprint.configuration.shape) >= SPLIT_WORK else 1
    share = -(-units // threads)
    if share < VECTOR // 2:
        # XLA vectorises over the sites of a single word, which beats a register that is mostly empty.
        return lanes if lanes > 1 else share
    fitting = TILE_BYTES[_platform()] / (chain_bytes(blueprint) * lanes)
    widest = min(max(power_of_two(fitting), VECTOR), TILE_CHAINS[_platform()] // lanes)
    width = -(-share // -(-share // widest))
    step = VECTOR if width > VECTOR // 2 else VECTOR // 2
    width = step * -(-width // step)
    return lanes * (width + VECTOR if width % 512 == 0 else width)  # rows a power of two apart collide in the cache


def block_steps(blueprint: Blueprint, chains: int, lanes: int, tally_bytes: int) -> int:
    """Steps that are binned at once. It does not depend on the machine, so neither does the rounding of sums.

    Waking a thread is slow, so a block should take milliseconds; touching fresh memory is too, so not much more.
    """
    tile = min(max(chains, lanes, 4), TILE_CHAINS["cpu"])
    wanted = min(max(2**17 / tile, 1024), max(BLOCK_WORK / (tile * chain_bytes(blueprint)), 128))
    room = min(BLOCK_BYTES / tile, ALL_BLOCKS_BYTES / chains) / tally_bytes
    return max(LEAF, power_of_two(min(wanted, room)))


@dataclass(frozen=True)
class Memory:
    """Bytes that a run needs, by use."""

    chains: float
    statistics: float = 0
    series: float = 0


def configurations_bytes(blueprint: Blueprint, chains: int, lanes: int, observed: bool = False) -> float:
    """The state, old and new; the temporaries of the tiles at work; and the index tables of a lattice.

    Packed chains are unpacked whole only for a start that is given, or if a user's function has `observed` them.
    """
    entries = math.prod(blueprint.configuration.shape)
    at_once = min(max(chains, lanes), workers() * tile_width(blueprint, chains, lanes))
    plain = blueprint.bits != 1 or observed or isinstance(blueprint.start, np.ndarray)
    working = (24 if blueprint.bits == 32 else 12 if plain else 1) * at_once + (128 if blueprint.bits else 0)
    return 2 * max(chains, lanes) * chain_bytes(blueprint) + entries * working


def _host_bytes() -> int:
    limits = [Path(path).read_text().strip() for path in CGROUP_LIMITS if os.access(path, os.R_OK)]
    return min([psutil.virtual_memory().total, *(int(limit) for limit in limits if limit.isdigit())])


def _size(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1)) // 3), 2), 6)
    return f"{count / 1000**power:,.1f} {'  MGTPE'[power]}B"


def require(memory: Memory) -> None:
    """Refuse a run that cannot fit."""
    uses = {
        "the chains: lower chains or size": memory.chains,
        "the statistics: lower chains, or use smaller observables": memory.statistics,
        "the recorded series: record less, or lower chains or steps and raise thin": memory.series,
    }
    limits = {"machine": (sum(uses.values()), _host_bytes())}
    if on_device := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        limits["device"] = memory.chains, on_device
    for place, (needed, present) in limits.items():
        if needed > present:
            raise ValueError(
                f"this run would need about {_size(needed)} of memory, and the {place} has {_size(present)}. "
                f"Most of it is for {max(uses, key=uses.__getitem__)}"
            )
