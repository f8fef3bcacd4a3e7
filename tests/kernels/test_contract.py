"""What every pair of model and update must do: the right law in one step, and the right law in the long run."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmc as mc
from helpers import CHANCE, all_states, boltzmann, chi_squared, energies, shape_of, state_numbers, sweep_law
from jaxmc.lattice import Lattice, sublattices

CHAINS = 2**16
LATTICE_PAIRS = [
    (mc.Ising(3, beta=0.3), mc.HeatBath()),
    (mc.Ising((2, 4), beta=0.3), mc.Metropolis(lazy=True, hits=2)),
    (mc.Ising((2, 3), beta=0.4, field=0.7, coupling=(1, -0.5)), mc.Metropolis(rule="barker")),
    (mc.Ising((4, 2), beta=0.4, field=-0.3, coupling=-1), mc.Metropolis(rule="barker", lazy=True)),
    (mc.Potts(3, q=3, beta=0.9), mc.HeatBath()),
    (mc.Potts(2, q=10, beta=1.1), mc.HeatBath()),
    (mc.Potts((2, 3), q=4, beta=0.8), mc.Metropolis()),
    (mc.Potts((2, 4), q=3, beta=0.8), mc.Metropolis(lazy=True, hits=3, rule="barker")),
]
PLAIN = mc.Ising((4, 3), beta=0.3), mc.Metropolis()  # it has the right step, but is not ergodic on so few sites


@pytest.mark.parametrize(("model", "update"), [*LATTICE_PAIRS, PLAIN], ids=str)
def test_one_sweep_has_the_law_of_its_slow_twin(model, update):
    states = all_states(model)
    start = states[len(states) * 5 // 17]
    result = mc.simulate(model, update, chains=CHAINS, steps=1, warmup=0, start=start, seed=1)
    found = state_numbers(model, result.state)
    other = mc.Metropolis() if update != mc.Metropolis() else mc.HeatBath()
    assert chi_squared(found, sweep_law(model, update, start)) > CHANCE
    assert chi_squared(found, sweep_law(model, other, start)) < CHANCE


@pytest.mark.parametrize(("model", "update"), LATTICE_PAIRS, ids=str)
def test_lattice_chains_reach_the_boltzmann_distribution(model, update):
    result = mc.simulate(model, update, chains=CHAINS, steps=1, warmup=500, seed=2)
    found = state_numbers(model, result.state)
    assert chi_squared(found, boltzmann(model)) > CHANCE
    assert chi_squared(found, boltzmann(dataclasses.replace(model, beta=1.08 * model.beta))) < CHANCE
    assert np.allclose(result.chain_means("energy") * np.prod(shape_of(model)), energies(model, result.state))


@pytest.mark.parametrize(
    "model",
    [
        mc.Ising((33, 14), beta=0.4, coupling=(0.5, -1), field=0.1),
        mc.Ising(64, beta=2),
        mc.Potts((7, 37), q=10, beta=1.0),
        mc.Potts(20, q=256, beta=4),
    ],
    ids=str,
)
def test_the_kernel_measures_what_is_in_the_state(model):
    result = mc.simulate(model, chains=37, steps=1, warmup=3, start="both", seed=3)
    s, sites = result.state, np.prod(shape_of(model))
    assert s.shape == (37, *shape_of(model))
    assert np.allclose(result.chain_means("energy"), energies(model, s) / sites, rtol=1e-13)
    if isinstance(model, mc.Potts):
        fractions = (s[..., None] == np.arange(model.q)).mean((1, 2))
        m2 = (model.q * (fractions**2).sum(1) - 1) / (model.q - 1)
        assert np.allclose(result.chain_means("magnetization2"), m2, rtol=1e-12)
    else:
        assert np.allclose(result.chain_means("magnetization"), s.mean((1, 2)), rtol=1e-13)
    if "staggered_magnetization" in result:
        assert np.allclose(result.chain_means("staggered_magnetization"), (s * (-1) ** np.arange(14)).mean((1, 2)))


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 3), (5, 4), (7, 9), (6, 8)])
def test_sublattices_share_no_bond_and_cover_the_lattice(shape):
    lattice = Lattice("square", shape)
    colours = lattice.colours()
    assert (colours[lattice.bonds()] != colours).all()
    assert colours.max() == (2 if np.any(np.mod(shape, 2)) else 1)
    assert sorted(np.concatenate([table.sites for table in sublattices(lattice)])) == list(range(lattice.sites))


@pytest.mark.parametrize("fleas", [7, 50, 300])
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


@pytest.mark.parametrize(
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
