"""The speed of `simulate`, statistics included, against other programs in the same run.

    python scripts/benchmark.py [--yardsticks FOLDER] [--rounds N] [CASE...]

The two sides take turns, after a call that compiles each, and the ratio reported is the median over the rounds.
jaxmc is timed from call to result. Against the slow programs it makes more steps, so that both take about as long.
Run nothing else meanwhile. BlackJAX and mcising come with the extra `benchmark`.
"""

import argparse
import importlib
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc as mc
from jaxmc.engine.layout import workers


def timed(call, updates):
    """A function that makes the call and returns its updates per nanosecond."""

    def speed():
        began = time.perf_counter()
        jax.block_until_ready(call())
        return updates / (time.perf_counter() - began) / 1e9

    return speed


def ours(model, chains, steps, sites=1, update=None):
    run = partial(mc.simulate, model, update, chains=chains, steps=steps, warmup=0)
    return timed(lambda: run().reliable, sites * chains * steps)


def yardstick(name, *arguments):
    measure = importlib.import_module(name).measure
    return lambda: measure(*arguments)[0]


def ising():
    return ours(mc.Ising(32, beta="critical"), 4096, 2000, 32**2), yardstick("packed_ising", 32, 4096, 2000)


def potts():
    return ours(mc.Potts(20, q=10, beta=1.24), 1024, 2000, 20**2), yardstick("byte_potts", 20, 1024, 2000)


def gaussian(chains=4096, steps=2000):
    import blackjax

    walk = blackjax.additive_step_random_walk(
        lambda x: -0.5 * x**2, lambda key, x: jax.random.uniform(key, (), float, -3, 3)
    )

    def step(states, key):
        return jax.vmap(walk.step)(jax.random.split(key, chains), states)[0], None

    @jax.jit
    def run(key):
        return jax.lax.scan(step, jax.vmap(walk.init)(jnp.zeros(chains)), jax.random.split(key, steps))[0]

    return ours(mc.Gaussian(), chains, 20 * steps), timed(partial(run, jax.random.key(0)), chains * steps)


def fleas(chains=4096, steps=4000):
    def step(carry, key):
        n, histogram = carry
        n = jnp.where(jax.random.randint(key, (chains,), 0, 50) < n, n - 1, n + 1)
        return (n, histogram.at[jnp.arange(chains), n].add(1)), None

    @jax.jit
    def run(key):
        start = jnp.zeros(chains, int), jnp.zeros((chains, 51), int)
        return jax.lax.scan(step, start, jax.random.split(key, steps))[0]

    return ours(mc.Ehrenfest(50), chains, 10 * steps), timed(partial(run, jax.random.key(0)), chains * steps)


def scan(steps, tempering=False, points=64, chains=256):
    models = [mc.Ising(32, beta=beta) for beta in np.linspace(0.3, 0.6, points)]
    run = partial(mc.sweep, models, tempering=tempering, chains=chains, steps=steps, warmup=0)
    one = ours(mc.Ising(32, beta="critical"), points * chains, steps, 32**2)
    return timed(lambda: run().reliable, 32**2 * points * chains * steps), one


def against_mcising(lattice, size, update, algorithm, chains, steps):
    """mcising runs one chain on each core, and measures nothing. For Wolff both sides count the spins that flip."""
    from mcising._core import IsingSimulation

    model = mc.Ising(size, beta="critical", lattice=lattice)
    first = mc.simulate(model, update, chains=chains, steps=steps, warmup=0)
    sites = first.state[0].size
    mine = ours(model, chains, steps, sites * first.sweeps_per_step, first.update)

    sweeps = (10**8 if algorithm == "metropolis" else 3 * 10**7) // sites
    copies = [IsingSimulation(size, 1.0, 0, 0, 0, seed, algorithm, lattice) for seed in range(workers())]
    for copy in copies * 2:  # the first call only warms up
        flipped = copy.sweep(sweeps, temperature=model.temperature)[0]

    def produce(copy):
        copy.production_sweeps(1, sweeps, temperature=model.temperature, store_configs=False)  # releases the GIL

    def run():
        with ThreadPoolExecutor(len(copies)) as pool:
            list(pool.map(produce, copies))

    return mine, timed(run, len(copies) * (flipped if algorithm == "wolff" else sweeps * sites))


def peer(algorithm, target, lattice, size, update, chains, steps):
    return partial(against_mcising, lattice, size, update, algorithm, chains, steps), f"mcising {algorithm}", target


CASES = {
    "ising": (ising, "packed_ising.py", 0.75),
    "potts": (potts, "byte_potts.py", 0.75),
    "gaussian": (gaussian, "BlackJAX under vmap", 15),
    "fleas": (fleas, "a jax.random loop", 5),
    "sweep": (partial(scan, 2000), "one temperature", 0.7),
    "sweep-short": (partial(scan, 1000), "one temperature", 0.7),
    "tempering": (partial(scan, 2000, tempering=True), "one temperature", "none"),
    "square": peer("metropolis", 15, "square", 32, mc.Metropolis(), 1024, 4000),
    "triangular": peer("metropolis", 15, "triangular", 32, mc.Metropolis(), 1024, 4000),
    "cubic": peer("metropolis", 15, "cubic", 12, mc.Metropolis(), 1024, 2000),
    "sequential": peer("metropolis", 0.5, "square", 32, mc.Metropolis("sequential"), 1024, 1000),
    "random": peer("metropolis", 0.5, "square", 32, mc.Metropolis("random"), 1024, 200),
    "swendsen-wang-32": peer("swendsen_wang", 0.7, "square", 32, mc.SwendsenWang(), 256, 300),
    "swendsen-wang-128": peer("swendsen_wang", 0.7, "square", 128, mc.SwendsenWang(), 32, 150),
    "wolff-32": peer("wolff", 0.7, "square", 32, mc.Wolff(), 1024, 300),
    "wolff-128": peer("wolff", 0.3, "square", 128, mc.Wolff(), 32, 150),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--yardsticks", type=Path, default=Path(__file__).resolve().parents[2] / "shared/yardsticks")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    sys.path.insert(0, str(options.yardsticks))
    sys.dont_write_bytecode = True

    print(f"JAX {jax.__version__}, {jax.default_backend()}, {workers()} threads. Speeds are updates per ns.\n")
    print("| Case | jaxmc | Against | Its speed | Ratio (range) | Target |\n|---|---|---|---|---|---|")
    for name in options.cases or CASES:
        case, other, target = CASES[name]
        try:
            sides = case()
        except ModuleNotFoundError as error:
            print(f"| {name} | | {other} | not run: {error} | | {target} |")
            continue
        rounds = [[side() for side in sides] for _ in range(1 + options.rounds)][1:]
        mine, theirs = (statistics.median(speeds) for speeds in zip(*rounds, strict=True))
        ratios = [a / b for a, b in rounds]
        ratio = f"{statistics.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"
        print(f"| {name} | {mine:.3g} | {other} | {theirs:.3g} | {ratio} | {target} |", flush=True)


if __name__ == "__main__":
    main()
