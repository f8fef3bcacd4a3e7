"""Effective samples a second of `HMC()`, beside BlackJAX's NUTS with window adaptation on the same cores.

    python scripts/benchmarks/benchmark_densities.py [--rounds N] [DENSITY...]

Tuning and warm-up count, and compiling does not. ArviZ judges both: the effective samples are the fewest of any
coordinate or of its squared distance from the mean. NUTS keeps the best of several settings.
"""

import argparse
import statistics
import time
from functools import partial

import arviz
import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import jaxmc as mc
import posteriors
from benchmark import spread
from jaxmc.factorisations import in_small_batches
from rivals import CORES, in_threads

MODELS = {
    "eight schools": mc.Density(posteriors.schools, posteriors.SCHOOLS, {"tau": (0, None)}),
    "Gaussian": mc.Density(posteriors.scaled_gaussian, {"x": np.zeros(50)}),
    "logistic regression": mc.Density(posteriors.logistic, {"slopes": np.zeros(25)}),
}
ADAPTING = 1000  # steps of NUTS, as BlackJAX has by default
NUTS_RUNS = ((1, 10_000), (8, 2000))  # the chains on each core, and their draws
JUDGED = 64  # chains, from which the effective samples of all are scaled up


def effective(draws):
    """Return the fewest effective samples in a dict of (chains, steps, ...) arrays."""
    parts = [
        np.asarray(each[:JUDGED], float).reshape(min(len(each), JUDGED), each.shape[1], -1) for each in draws.values()
    ]
    values = np.concatenate(parts, -1)
    both = np.concatenate([values, (values - values.mean((0, 1))) ** 2], -1)
    fewest = float(arviz.ess(arviz.convert_to_dataset(both), method="mean")["x"].min())
    return fewest * len(next(iter(draws.values()))) / len(values)


def ours(model):
    began = time.perf_counter()
    result = mc.simulate(model, record=model.start)
    seconds = time.perf_counter() - began
    return effective({name: result.series(name) for name in model.start}) / seconds


def nuts(model, chains, steps, diagonal):
    """Return a call that gives the speed of NUTS on the same unbounded coordinates."""
    coordinates = model._coordinates

    def chain(key):
        adapting, sampling = jax.random.split(key)
        windows = blackjax.window_adaptation(blackjax.nuts, model._density, is_mass_matrix_diagonal=diagonal)
        (state, tuned), _ = windows.run(adapting, jnp.array(coordinates.vectors(model.start)[0]), ADAPTING)

        def step(state, key):
            state = blackjax.nuts(model._density, **tuned).step(key, state)[0]
            return state, coordinates.by_name(state.position)

        return jax.lax.scan(step, state, jax.random.split(sampling, steps))[1]

    def several(key):
        if chains == 1:
            return jax.tree.map(lambda draws: draws[None], chain(key))
        # Some versions of JAX would hang on a batch of dense metrics.
        return in_small_batches(lambda: jax.vmap(chain)(jax.random.split(key, chains)))

    compiled = jax.jit(several).lower(jax.random.key(0)).compile()

    def speed():
        keys = list(jax.random.split(jax.random.key(np.random.default_rng().integers(2**31)), CORES))
        began = time.perf_counter()
        parts = in_threads(compiled, keys)
        seconds = time.perf_counter() - began
        return effective(jax.tree.map(lambda *each: np.concatenate(each), *parts)) / seconds

    return speed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("names", nargs="*", default=list(MODELS), help=f"any of {', '.join(MODELS)}")
    rounds, names = vars(parser.parse_args()).values()
    print("| Density | jaxmc | NUTS | Its setting | Ratio |\n|---|---|---|---|---|")
    for name, model in ((name, MODELS[name]) for name in names):
        settings = {
            f"{CORES} x {chains} chains, {metric}": nuts(model, chains, steps, metric == "diagonal")
            for chains, steps in NUTS_RUNS
            for metric in ("diagonal", "dense")
        }
        best, mine = max(settings, key=lambda setting: settings[setting]()), partial(ours, model)
        mine()
        own, other = zip(*((mine(), settings[best]()) for _ in range(rounds)), strict=True)
        speeds = " | ".join(f"{statistics.median(each):,.0f}" for each in (own, other))
        print(f"| {name} | {speeds} | {best} | {spread(np.divide(own, other))} |", flush=True)
