"""Fleas and walkers reach their distributions."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmc as mc
from helpers import CHANCE, chi_squared, slow_cases
from jaxmc.kernels.lattice.potts_bytes import potts_heat_bath

CHAINS = 2**16


@slow_cases("fleas", [7, 50, 300])
def test_hopping_fleas_reach_the_binomial_of_their_parity(fleas):
    n = mc.simulate(mc.Ehrenfest(fleas), chains=CHAINS, steps=2, warmup=10 * fleas, seed=4).state
    even = np.arange(fleas + 1) % 2 == 0
    assert chi_squared(n, mc.exact.fleas_distribution(fleas) * even) > CHANCE
    assert chi_squared(n, stats.binom.pmf(np.arange(fleas + 1), fleas, 0.51) * even) < CHANCE


def test_direct_fleas_are_binomial_at_once():
    n = mc.simulate(mc.Ehrenfest(), mc.Direct(), chains=CHAINS, steps=1, warmup=0, seed=5).state
    assert chi_squared(n, mc.exact.fleas_distribution()) > CHANCE


def exponential(x):
    return jnp.where(x > 0, -x, -jnp.inf)


@pytest.mark.long
@slow_cases(
    ("model", "update", "law"),
    [
        (mc.Gaussian(3, 2), None, stats.norm(3, 2)),
        (mc.Gaussian(), mc.RandomWalk(2, rule="barker"), stats.norm()),
        (mc.Density(exponential, 1.0), None, stats.expon()),
        (mc.Density(lambda x: exponential(x).sum(), np.ones((2, 2))), mc.RandomWalk(rule="barker"), stats.expon()),
    ],
    ids=["gaussian", "barker", "wall", "matrix"],
)
def test_walkers_reach_their_density(model, update, law):
    x = mc.simulate(model, update, chains=CHAINS // 2, steps=1, seed=6).state.reshape(CHAINS // 2, -1)[:, -1]
    assert stats.kstest(x, law.cdf).pvalue > CHANCE
    assert stats.kstest(1.08 * x, law.cdf).pvalue < CHANCE


def test_the_potts_heat_bath_tells_apart_all_ways_for_eight_neighbours_to_agree():
    """Groups of 5, 1, 1, 1 and of 4, 4 have the same sum of cubes."""
    model = SimpleNamespace(q=6, beta=0.7, _geometry=SimpleNamespace(slots=(0,) * 8))
    words = np.random.default_rng(0).integers(2**32, size=CHAINS, dtype=np.uint32)
    for around in [0] * 5 + [1, 2, 3], [0] * 4 + [1] * 4:
        neighbours = [jnp.full(CHAINS, colour, np.uint32) for colour in around]
        drawn = np.asarray(potts_heat_bath(model).attempt(neighbours[0], neighbours, [words]))
        assert chi_squared(drawn, np.exp(model.beta * np.bincount(around, minlength=model.q))) > CHANCE
