"""Compiles every built-in kernel for an NVIDIA GPU, and reports its launches, traffic and memory. It needs no GPU.

    pip install ".[cuda13]"
    python scripts/compile_for_gpu.py [--size 32] [--chains 65536] [--target FILE] [CASE...]

Nothing is run, so no figure here is a speed. docs/gpu.md says how to read them.
"""

import argparse
import os
from pathlib import Path

import jax
import numpy as np
from jax.experimental import topologies
from jax.tree_util import Partial

import accelerator
import traffic
from jaxmc.engine import program
from jaxmc.rng import Stream
from jaxmc.stats import reductions

WITHOUT_A_GPU = {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "XLA_FLAGS": "--xla_gpu_autotune_level=0"}
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "threads_per_block_limit": 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}


def placement(target):
    """On a GPU that exists only as its description, which is a text proto of XLA's `GpuTargetConfigProto`."""
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    text = target.read_text() if target else f'gpu_device_info {{ {fields} }} platform_name: "CUDA"'
    devices = topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1").devices
    return jax.sharding.NamedSharding(jax.sharding.Mesh(devices, "gpu"), jax.sharding.PartitionSpec())


def compiled(function, arguments, sharding, **settings):
    shapes = jax.eval_shape(lambda *same: same, *arguments)
    placed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), shapes)
    return jax.jit(function, **settings).lower(*placed).compile()


def peak_bytes(code):
    memory = code.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return held + memory.temp_size_in_bytes


def other_programs(tile, sharding):
    """Those that bin a block and that draw the start."""
    one, (_, _, block, *_) = tile.ensemble, tile.arguments
    with jax.enable_x64(True):
        arguments = one.full_meter.values, block, np.int32(0), np.int32(0)
        yield compiled(reductions.leaves.__wrapped__, arguments, sharding)
    if isinstance(one.blueprint.start, Partial):
        arguments = one.program, one.blueprint.start, Stream.at(one.key, 0, 0)
        yield compiled(lambda *given: program.draw(*given, one.width), arguments, sharding)


def report(case, chains, sharding):
    """The cells of its row."""
    tile = accelerator.tile_of(case, chains)
    fill = compiled(accelerator.fill, tile.arguments, sharding, donate_argnums=2)
    steps, *inner = traffic.cost(traffic.computations(fill.as_text()), "ENTRY").loops
    each_pass, updates = 1, tile.chains * tile.sites
    if tile.arguments[0].bursts:  # the other loop makes the last few steps
        steps, inner, each_pass = max(steps, *inner), [], program.BURST
    return [
        f"{tile.chains:,}",
        f"{steps.kernels / each_pass:.4g}",
        f"{steps.bytes / each_pass / updates:.3g}",
        "; ".join(f"{loop.kernels}, {loop.bytes / updates:.2g}" for loop in inner),
        f"{max(map(peak_bytes, [fill, *other_programs(tile, sharding)])) / 1e6:,.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help="all by default")
    parser.add_argument("--size", type=int, default=32, help="the length of the lattices")
    parser.add_argument("--chains", type=int, default=65_536, help="in the whole run; the first tile is compiled")
    parser.add_argument("--target", type=Path, help="XLA's text proto of another GPU than the H100")
    options = parser.parse_args()
    os.environ.update(WITHOUT_A_GPU)
    jax.config.update("jax_platforms", "cpu")
    cases = accelerator.cases(options.size)
    if unknown := set(options.cases) - set(cases):
        parser.error(f"there is no case {', '.join(sorted(unknown))}; there are {', '.join(cases)}")
    try:
        sharding = placement(options.target)
    except (OSError, RuntimeError) as error:
        parser.error(f'no target to compile for: {error}. JAX\'s CUDA build comes with pip install ".[cuda13]"')

    print(f"JAX {jax.__version__}, for {options.target or 'an H100'}, at L = {options.size}.\n")
    print("| Kernel | Chains in a tile | Launches a step | Bytes an update | Each pass of an inner loop | Peak MB |")
    print("|---" * 6 + "|")
    with accelerator.pretending():
        for name in options.cases or cases:
            print(f"| {name} | {' | '.join(report(cases[name], options.chains, sharding))} |", flush=True)


if __name__ == "__main__":
    main()
