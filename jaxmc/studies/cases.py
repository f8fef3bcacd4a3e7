"""The cases of `validate`. Each takes a seed, and gives rows: a quantity, its value, its error and the exact value.

No exact value comes from the kernels that it checks.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc import exact, models, sampling, updates
from jaxmc.engine import simulate
from jaxmc.models import Ising, Potts
from jaxmc.rng import threefry
from jaxmc.stats import Estimate
from jaxmc.stats.bootstrap import bootstrap
from jaxmc.stats.series import estimate
from jaxmc.studies.sweeps import sweep

Rows = Iterator[tuple[str, Any, Any, Any]]
CHAINS = 2048
CORRELATION = 0.6  # of the two normal variables of `_pair`


def _whole(run: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "interrupted")
        found = run(*arguments, **{"chains": CHAINS, "steps": 512, "progress": False} | keywords)
    if found.interrupted:
        raise KeyboardInterrupt
    return found


_run = partial(_whole, simulate)


def _means(found: Mapping[str, Estimate], truths: Mapping[str, Any], label: str = "") -> Rows:
    return ((name + label, found[name].mean, found[name].error, truth) for name, truth in truths.items())


def _tau(found: Mapping[str, Estimate], name: str, truth: float) -> Rows:
    yield f"tau_int of {name}", found[name].tau_int, found[name].tau_int_error, truth


def _stream(_: int) -> Rows:
    """The known answer that Salmon et al. publish for 20 rounds from a key and a counter of 0."""
    zeros = [jnp.zeros(64, np.uint32)] * 2
    words = np.array(jax.jit(threefry, static_argnums=2)(zeros, zeros, 20))
    yield "wrong words", np.count_nonzero(words != np.array([[0x6B200159], [0x99BA4EFE]])), 0, 0


def _fleas(update: updates.Update, tau: float, seed: int) -> Rows:
    found = _run(models.Ehrenfest(10), update, seed=seed)
    yield from _means({**found, "P[5]": found["distribution"][5]}, {"n": 5, "P[5]": exact.fleas_distribution(10)[5]})
    yield from _tau(found, "n", tau)


def _random_walk(seed: int) -> Rows:
    found = _run(models.Gaussian(), updates.RandomWalk(3), seed=seed)
    yield from _means(found, {"x2": 1, "x4": 3, "acceptance": exact.gaussian_acceptance(3)})
    yield from _tau(found, "x", exact.gaussian_tau(3))


def _gaussian(update: updates.Update, seed: int) -> Rows:
    return _means(_run(models.Gaussian(1, 2), update, seed=seed), {"x": 1, "x2": 5, "x4": 73})


def _pair(x: Any) -> Any:
    return -(x[0] ** 2 + x[1] ** 2 - 2 * CORRELATION * x[0] * x[1]) / (2 * (1 - CORRELATION**2))


def _given(other: int, key: Any, x: Any) -> Any:
    return CORRELATION * x[other] + math.sqrt(1 - CORRELATION**2) * jax.random.normal(key)


def _density(update: updates.Update, seed: int) -> Rows:
    own = {"x0 x1": lambda x: x[0] * x[1], "x0 x0": lambda x: x[0] ** 2}
    found = _run(models.Density(_pair, [0, 0]), update, seed=seed, observables=own)
    return _means(found, {"x0 x1": CORRELATION, "x0 x0": 1})


def _truths(model: Ising | Potts) -> dict[str, float]:
    if model._geometry.sites > 16:
        return exact.kaufman(model._geometry.lengths[0], model.beta)
    return {name: value for name, value in exact.enumeration(model).items() if name in ("energy", "binder")}


def _lattice(model: Ising | Potts, update: updates.Update, seed: int, **keywords: Any) -> Rows:
    return _means(_run(model, update, seed=seed, **keywords), _truths(model))


def _tempering(seed: int) -> Rows:
    for found in _whole(sweep, [Ising(8, beta=beta) for beta in (0.38, 0.44)], tempering=True, seed=seed):
        yield from _means(found, _truths(found.model), f" at {found.model.beta}")


def _same_chains(seed: int) -> Rows:
    model = Ising(16, beta="critical")
    few, many = (_run(model, chains=chains, steps=16, warmup=0, seed=seed).state for chains in (CHAINS - 5, CHAINS))
    yield "spins that differ", np.count_nonzero(few != many[: len(few)]), 0, 0


def _exact_samples(seed: int) -> Rows:
    model = Ising(4, beta=0.3, field=0.1)
    found = exact.coupling_from_the_past(model, 2**16, seed=seed).estimate(jnp.mean)
    yield "magnetization", found.mean, found.error, exact.enumeration(model)["magnetization"]


def _markov_chain(seed: int) -> Rows:
    chain = models.MarkovChain([[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0.2, 0.1, 0.7]])
    found = _run(chain, seed=seed)
    yield from _means(found, {"state": chain.stationary() @ np.arange(3)})
    yield from _tau(found, "state", chain.tau_int())


def _ornstein_uhlenbeck(seed: int) -> Rows:
    found = _run(models.OrnsteinUhlenbeck(rate=2, diffusion=3, time_step=0.25), seed=seed)
    yield from _means(found, {"x2": 1.5})
    yield from _tau(found, "x", 0.5 / math.tanh(0.25))


def _diffusion(model: models.Model, each_step: float, seed: int) -> Rows:
    last = _run(model, chains=2**15, steps=32, seed=seed)["x2"][-1]
    yield "x2 after 32 steps", last.mean, last.error, 32 * each_step


def _leapfrog(seed: int) -> Rows:
    """On the oscillator each step turns the phase by 2 arcsin(dt / 2)."""
    found = _run(models.MolecularDynamics(lambda x: x**2 / 2, 1.0, 0.25), chains=32, steps=32, seed=seed)
    yield "x after 32 steps", found["x"].mean[-1], 1e-6, math.cos(64 * math.asin(0.125))


def _samplers(seed: int) -> Rows:
    half_circle = sampling.Rejection(lambda x: jnp.log1p(-(x**2)) / 2, sampling.Uniform(-1, 1), 0).sample(
        1e5, seed=seed
    )
    found = {"x2 by rejection": half_circle.estimate(jnp.square), "acceptance": half_circle.acceptance}
    found["x2 by Box-Muller"] = sampling.BoxMuller().sample(1e5, seed=seed).estimate(jnp.square)
    return _means(found, {"x2 by rejection": 0.25, "acceptance": math.pi / 4, "x2 by Box-Muller": 1})  # type: ignore[arg-type]


def _analysis(seed: int) -> Rows:
    """Of a moving sum of two normal numbers, which NumPy makes."""
    noise = np.random.default_rng(seed).standard_normal((256, 1025))
    series = noise[:, 1:] + noise[:, :-1]
    yield from _tau({"x": estimate(series)}, "x", 1)
    error, truth = bootstrap(lambda x: x, series, block=64, seed=seed).error, 2 / math.sqrt(series.size)
    yield "bootstrap error / truth", error / truth, math.hypot(2000**-0.5, 8192**-0.5), math.sqrt(1 - 0.5 / 64)


CRITICAL, THREE_STATES = Ising(16, beta="critical"), Potts(3, q=3, beta="critical")
FEW = {"chains": 512, "steps": 256}
CASES: dict[str, Callable[[int], Rows]] = {
    "stream": _stream,
    "hop": partial(_fleas, updates.Hop(), exact.fleas_tau(10)),
    "direct": partial(_fleas, updates.Direct(), 0.5),
    "random-walk": _random_walk,
    "langevin": partial(_gaussian, updates.Langevin(3)),
    "hmc": partial(_density, updates.HMC(0.6, 2)),
    "hastings": partial(
        _gaussian,
        updates.Hastings(lambda key, x: 3 * jax.random.normal(key), lambda x, y: (y**2 - x**2) / 18),
    ),
    "mixture-gibbs": partial(
        _density,
        updates.Mixture(updates.Gibbs(partial(_given, 1), partial(_given, 0)), updates.RandomWalk(2, "barker")),
    ),
    "metropolis": partial(_lattice, CRITICAL, updates.Metropolis(), steps=2048),
    "same-chains": _same_chains,
    "heat-bath-triangular": partial(_lattice, Ising(4, beta=0.2, lattice="triangular", field=0.3), updates.HeatBath()),
    "sequential-honeycomb": partial(
        _lattice, Ising((2, 4), beta=0.6, lattice="honeycomb"), updates.Metropolis("sequential", lazy=True)
    ),
    "random-order-cubic": partial(_lattice, Ising((2, 2, 4), beta=0.2, lattice="cubic"), updates.Metropolis("random")),
    "swendsen-wang": partial(_lattice, CRITICAL, updates.SwendsenWang(), **FEW),
    "wolff": partial(_lattice, CRITICAL, updates.Wolff(2), **FEW),
    "potts-heat-bath": partial(_lattice, THREE_STATES, updates.HeatBath()),
    "potts-heat-bath-five": partial(_lattice, Potts((2, 3), q=5, beta=1.2), updates.HeatBath()),
    "potts-metropolis": partial(_lattice, Potts(10, q=3, beta=1, lattice="chain"), updates.Metropolis(hits=2)),
    "potts-cycle-clusters": partial(_lattice, THREE_STATES, updates.Cycle(updates.SwendsenWang(), updates.Wolff(1))),
    "tempering": _tempering,
    "exact-samples": _exact_samples,
    "markov-chain": _markov_chain,
    "ornstein-uhlenbeck": _ornstein_uhlenbeck,
    "wiener": partial(_diffusion, models.Wiener(diffusion=2), 4),
    "lattice-walk": partial(_diffusion, models.LatticeWalk(3), 1),
    "leapfrog": _leapfrog,
    "samplers": _samplers,
    "analysis": _analysis,
}
