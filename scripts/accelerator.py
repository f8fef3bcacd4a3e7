"""Every built-in kernel, cut into tiles as on an accelerator, whatever this machine has."""

from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc as mc
from jaxmc.engine import program
from jaxmc.engine.job import Job
from jaxmc.engine.request import request_of
from jaxmc.engine.simulation import options_with
from jaxmc.engine.track import Track, joined, stream_of
from jaxmc.rng import Stream

fill = program.fill.__wrapped__  # without the settings for a CPU


@contextmanager
def pretending():
    """Inside it jaxmc takes an accelerator's routes and sizes. The arithmetic stays on the devices that there are."""
    jax.clear_caches()  # what was traced for one backend must not serve the other
    try:
        with mock.patch.object(jax, "default_backend", return_value="gpu"):
            yield
    finally:
        jax.clear_caches()


class Case(NamedTuple):
    models: list
    update: object = None
    tempering: bool = False
    correlations: bool = False


class Flip(mc.Update):
    """Stands for a user's own update."""

    def step(self, model, key, x):
        return jnp.where(jax.random.bernoulli(key), -x, x), {}


def _normal(key, _):
    return jax.random.normal(key)


def cases(size):
    """By name. `size` is the length of the square lattices."""
    ising, potts = mc.Ising(size, beta="critical"), mc.Potts(size, q=10, beta=1.24)
    density = mc.Density(lambda x: -0.5 * (x**2).sum(), np.zeros(10))
    betas = np.linspace(0.3, 0.5, 8)
    one = {
        "ising-metropolis": (ising, mc.Metropolis()),
        "ising-heat-bath": (ising, mc.HeatBath()),
        "ising-triangular-field": (mc.Ising(size // 3 * 3, beta=0.2, lattice="triangular", field=0.1), mc.Metropolis()),
        "ising-sequential": (ising, mc.Metropolis("sequential")),
        "ising-random-order": (ising, mc.Metropolis("random")),
        "potts-heat-bath": (potts, mc.HeatBath()),
        "potts-planes": (mc.Potts(size, q=3, beta="critical"), mc.HeatBath()),
        "potts-metropolis": (potts, mc.Metropolis()),
        "swendsen-wang": (ising, mc.SwendsenWang()),
        "wolff": (ising, mc.Wolff(2)),
        "potts-wolff": (potts, mc.Wolff(2)),
        "fleas-hop": (mc.Ehrenfest(), mc.Hop()),
        "fleas-direct": (mc.Ehrenfest(), mc.Direct()),
        "gaussian": (mc.Gaussian(), mc.RandomWalk(3)),
        "density-walk": (density, mc.RandomWalk(1)),
        "hastings": (density, mc.Hastings(lambda key, x: x + jax.random.normal(key, x.shape), None)),
        "gibbs": (mc.Density(density.log_density, np.zeros(2)), mc.Gibbs(_normal, _normal)),
        "langevin": (density, mc.Langevin(0.3)),
        "hmc": (density, mc.HMC(0.3, 5)),
        "cycle": (density, mc.Cycle(mc.RandomWalk(1), Flip())),
        "mixture": (density, mc.Mixture(mc.RandomWalk(1), mc.Langevin(0.3))),
        "markov-chain": (mc.MarkovChain([[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0.2, 0.1, 0.7]]), None),
        "ornstein-uhlenbeck": (mc.OrnsteinUhlenbeck(), None),
        "wiener": (mc.Wiener(), None),
        "lattice-walk": (mc.LatticeWalk(3), None),
        "molecular-dynamics": (mc.MolecularDynamics(lambda x: x**2 / 2, 1.0, 0.25), None),
    }
    return {name: Case([model], update) for name, (model, update) in one.items()} | {
        "ising-correlations": Case([ising], correlations=True),
        "ising-sweep": Case([mc.Ising(size, beta=beta) for beta in betas]),
        "potts-sweep": Case([mc.Potts(size, q=5, beta=2 * beta) for beta in betas]),
        "ising-tempering": Case([mc.Ising(size, beta=beta) for beta in betas], tempering=True),
    }


class Tile(NamedTuple):
    arguments: tuple  # of `fill`
    ensemble: object  # its first point's
    chains: int
    sites: int  # of a chain; 1 off a lattice


def tile_of(case, chains):
    """The first tile of a run with this many chains in all. Call it while `pretending`."""
    options = options_with(chains=chains // len(case.models), correlations=case.correlations)
    requests = [request_of(model, case.update, options) for model in case.models]
    jobs = [Job(requests, options)] if case.tempering else [Job([each], options) for each in requests]
    points = [point for job in jobs for point in job.points]
    for point in points:
        point.prepare(seed=0)
    ensembles = [point.ensemble for point in points]
    with mock.patch("jaxmc.engine.layout.batch_bytes", return_value=2**34):
        track = Track(ensembles, len(jobs[0].points), workers=1, thinned=False)
    code, one = track.program(ensembles[: track.depth], jobs[0].ladder), ensembles[0]
    state = joined(code.kernel, one.idle().pieces * track.depth)
    stream = stream_of(code.kernel, [Stream.at(one.key, 0, 0)] * track.depth)
    arguments = code, state, track.zeros(track.depth), stream, np.int32(0), np.int32(1), None
    sites = one.blueprint.configuration.size if one.blueprint.bits else 1
    return Tile(arguments, one, track.width * track.depth, sites)
