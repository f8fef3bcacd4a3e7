"""How an ensemble is cut into tiles of chains and blocks of steps, and whether it fits in memory."""

import math
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax
import psutil
from jax.tree_util import Partial

from jaxmc.compiling import on_cpu
from jaxmc.models.blueprint import Blueprint
from jaxmc.rng import MAX_INDEX
from jaxmc.stats.reductions import LEAF
from jaxmc.updates.kernel import Kernel
from jaxmc.updates.stack import shares_words

# A CPU's tile and its temporaries stay in the cache. An accelerator's must outlast its launches: see docs/gpu.md.
TILE_BYTES = {"cpu": 2**18, "other": 2**26}  # of state
TILE_CHAINS = {"cpu": 2**11, "other": 2**21}
IN_ORDER = 4  # a kernel that reads in order gains from tiles this much larger, whose rows are longer
WARP = 32  # threads of an accelerator that read one row together
MANY_CHAINS = 256  # from here on the device makes the smallest bins, and not the host
VECTOR = 16  # words or chains in a SIMD register
SPLIT_WORK = 1024  # entries in the whole ensemble below which a second thread costs more than it gains
BLOCK_WORK = 2**25  # bytes of state that one tile updates in a block
BLOCK_BYTES = 2**24  # of one tile's tallies
ALL_BLOCKS_BYTES = 2**28
ABREAST = 32  # words in a tile of several points; more gain little, and are wasted once few points are left
LADDER_TILES = 4  # a ladder's tile may be as large as this many, because narrow rungs are slow to bin
BATCH_BYTES = 2**26  # in motion for each core
TILES_AT_ONCE = 2  # for each worker; more make the chunks shorter, and leave more to judge after the last one
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def power_of_two(limit: float) -> int:
    """The largest one within `limit`, or 1."""
    return 1 << max(int(limit), 1).bit_length() - 1


def workers() -> int:
    """One thread for each core that this process may use, or for each of its accelerators."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(cores if on_cpu() else 1, jax.local_device_count())


def chain_bytes(blueprint: Blueprint) -> float:
    configuration = blueprint.configuration
    return math.prod(configuration.shape) * (blueprint.bits / 8 or float(configuration.dtype.itemsize))


def _accelerated_chains(blueprint: Blueprint) -> int:
    return int(min(TILE_BYTES["other"] / chain_bytes(blueprint), TILE_CHAINS["other"]))


def tile_width(blueprint: Blueprint, chains: int, lanes: int, threads: int, in_order: bool = False) -> int:
    """Chains in a tile. All tiles are alike, so one compilation serves; the last may hold surplus chains."""
    units = -(-chains // lanes)
    threads = threads if units * math.prod(blueprint.configuration.shape) >= SPLIT_WORK else 1
    share = -(-units // threads)
    if not on_cpu():
        width = -(-share // -(-share // max(_accelerated_chains(blueprint) // lanes, 1)))
        return lanes * (width if width < WARP else WARP * -(-width // WARP))
    if share < VECTOR // 2:
        # XLA vectorises over the sites of a single word, which beats a register that is mostly empty.
        return lanes if lanes > 1 else share
    fitting = TILE_BYTES["cpu"] * (IN_ORDER if in_order else 1) / (chain_bytes(blueprint) * lanes)
    widest = min(max(power_of_two(fitting), VECTOR), TILE_CHAINS["cpu"] // lanes)
    width = -(-share // -(-share // widest))
    step = VECTOR if width > VECTOR // 2 else VECTOR // 2
    width = step * -(-width // step)
    return lanes * (width + VECTOR if width % 512 == 0 else width)  # rows a power of two apart collide in the cache


class Crowd(NamedTuple):
    """The points of one shape."""

    chains: int  # of each
    points: int
    rungs: int  # points in each ladder; 1 without tempering
    workers: int


def _ladder_words(words: int, crowd: Crowd, fitting: int) -> int:
    """Words of each rung in a tile: the count that leaves the least of the registers and the workers idle."""

    def cost(own: int) -> tuple[int, int]:
        tiles = -(-words // own) * crowd.points // crowd.rungs
        return -(-tiles // crowd.workers) * -(-own * crowd.rungs // VECTOR), -own

    return min(range(1, max(1, min(words, fitting // crowd.rungs)) + 1), key=cost)


def tiling(blueprint: Blueprint, crowd: Crowd, kernel: Kernel) -> tuple[int, int]:
    """The chains of each point in a tile, and the points in it.

    On a CPU one point's tile fills the registers and the cache, unless it is a few packed words.
    """
    (chains, points, rungs, threads), lanes = crowd, kernel.lanes
    width = tile_width(blueprint, chains, lanes, -(-threads * rungs // points), kernel.in_order)
    if not on_cpu():
        fitting = _accelerated_chains(blueprint)
        if rungs > 1:
            return min(width, lanes * max(1, fitting // (rungs * lanes))), rungs
        return width, max(1, min(fitting // width, -(-points // threads)))
    if not shares_words(kernel) or points == 1:
        return width, rungs
    words, fitting = -(-chains // lanes), tile_width(blueprint, MAX_INDEX, lanes, 1) // lanes
    if rungs > 1:
        return lanes * _ladder_words(words, crowd, LADDER_TILES * fitting), rungs
    depth = min(fitting, ABREAST, tile_width(blueprint, words * lanes * points, lanes, threads) // lanes) // words
    return (words * lanes, min(depth, points)) if depth > 1 else (width, 1)


def batch_bytes() -> float:
    """For the tiles that one process has in motion."""
    on_device = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    return min(on_device * jax.local_device_count(), host_bytes()) / 4 if on_device else BATCH_BYTES * workers()


def block_steps(blueprint: Blueprint, crowd: Crowd, lanes: int, tally_bytes: int) -> int:
    """Steps that are binned at once. It does not depend on the machine, so neither does the rounding of sums.

    Waking a thread is slow, so a block should take milliseconds; touching fresh memory is too, so not much more.
    """
    chains, points, rungs, _ = crowd
    together = min(chains * points, lanes * ABREAST) if chains >= MANY_CHAINS or rungs > 1 else 0
    tile = min(max(chains, together, lanes, 4), TILE_CHAINS["cpu"])
    wanted = min(max(2**17 / tile, 1024), max(BLOCK_WORK / (tile * chain_bytes(blueprint)), 128))
    room = min(BLOCK_BYTES / tile, ALL_BLOCKS_BYTES / (chains * rungs)) / tally_bytes
    return max(LEAF, power_of_two(min(wanted, room)))


@dataclass(frozen=True)
class Memory:
    """Bytes that a run needs, by use."""

    chains: float  # in motion
    statistics: float = 0
    series: float = 0
    resting: float = 0  # all points' configurations, on the host

    @property
    def total(self) -> float:
        return self.chains + self.statistics + self.series + self.resting


def configurations_bytes(blueprint: Blueprint, chains: int, lanes: int, observed: bool = False) -> float:
    """The state, old and new; the temporaries of the tiles at work; and the index tables of a lattice.

    Packed chains are unpacked whole only for a start that is given, or if a user's function has `observed` them.
    """
    entries = math.prod(blueprint.configuration.shape)
    at_once = min(max(chains, lanes), workers() * tile_width(blueprint, chains, lanes, workers()))
    plain = blueprint.bits != 1 or observed or not isinstance(blueprint.start, Partial)
    working = (24 if blueprint.bits == 32 else 12 if plain else 1) * at_once + (128 if blueprint.bits else 0)
    return 2 * max(chains, lanes) * chain_bytes(blueprint) + entries * working


@cache
def host_bytes() -> int:
    limits = [Path(path).read_text().strip() for path in CGROUP_LIMITS if os.access(path, os.R_OK)]
    return min([psutil.virtual_memory().total, *(int(limit) for limit in limits if limit.isdigit())])


def size_text(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1)) // 3), 2), 6)
    return f"{count / 1000**power:,.1f} {'  MGTPE'[power]}B"


def require(memory: Memory) -> None:
    """Refuse a run that cannot fit."""
    uses = {
        "the chains: lower chains or size": memory.chains + memory.resting,
        "the statistics: lower chains, or use smaller observables": memory.statistics,
        "the recorded series: record less, or lower chains or steps and raise thin": memory.series,
    }
    limits = {"machine": (memory.total, host_bytes())}
    if on_device := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        limits["device"] = memory.chains, on_device * jax.local_device_count()
    for place, (needed, present) in limits.items():
        if needed > present:
            raise ValueError(
                f"this run would need about {size_text(needed)} of memory, and the {place} has {size_text(present)}. "
                f"Most of it is for {max(uses, key=uses.__getitem__)}"
            )
