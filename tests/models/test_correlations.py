"""The correlation function and the second-moment length, against sums over all configurations."""

from dataclasses import dataclass

import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean, slow_cases
from twins import all_states, boltzmann, shape_of


@dataclass(frozen=True)
class Stay(mc.Update):
    def step(self, model, key, s):
        return s


def products(model):
    """(sites, sites): the correlation of every pair."""
    s, weights = all_states(model).reshape(-1, np.prod(shape_of(model))), boltzmann(model)
    q = getattr(model, "q", 2)
    return np.average((q * (s[:, :, None] == s[:, None]) - 1) / (q - 1), 0, weights)


@slow_cases(
    ("model", "update", "spacing"),
    [
        (mc.Ising((6, 2), beta=0.3), None, 1),
        (mc.Ising((4, 3), beta=0.3, field=0.2), mc.HeatBath("random"), 1),
        (mc.Ising((6, 2), beta=0.3, coupling=(-1, 1)), mc.Wolff(1), 1),
        (mc.Potts((4, 2), q=3, beta=0.4, lattice="triangular"), mc.SwendsenWang(), np.sqrt(3) / 2),
        (mc.Ising((4, 2), beta=0.3, coupling=-1), mc.Cycle(Stay(), mc.HeatBath()), 1),
        (mc.Ising((3, 2), beta=0.4, lattice="honeycomb"), None, 1.5),
    ],
    ids=str,
    in_ci=2,
)
def test_correlations_agree_with_enumeration(model, update, spacing):
    result = mc.simulate(model, update, chains=2048, steps=1000, correlations=True, seed=1)
    shape, pairs = shape_of(model), products(model)
    site, index = np.arange(len(pairs)), np.indices(shape).reshape(len(shape), -1)
    for r in range(1, shape[0] // 2 + 1):
        truth = pairs[site, np.roll(site.reshape(shape), r, 0).ravel()].mean()
        assert_mean(result["correlation"][r], truth, 2e-3)
    assert result["correlation"].mean[0] == 1

    signs = np.sign(pairs[0])  # the pattern of the ground state
    wave = signs * np.exp(2j * np.pi * (index[0] + (index[-1] / 3 if model.lattice == "honeycomb" else 0)) / shape[0])
    uniform = (signs @ pairs @ signs) / len(site) - len(site) * mc.exact.enumeration(model).get("magnetization", 0) ** 2
    longest = (wave.conj() @ pairs @ wave).real / len(site)
    assert_mean(result["structure_factor"], longest, 0.01)
    assert_mean(
        result["correlation_length"], spacing * np.sqrt(uniform / longest - 1) / (2 * np.sin(np.pi / shape[0])), 0.01
    )
    assert result.reliable


@pytest.mark.slow
def test_the_length_of_a_long_chain():
    result = mc.simulate(mc.Ising(32, beta=0.6, lattice="chain"), chains=4096, steps=2000, correlations=True, seed=1)
    t = np.tanh(0.6)
    assert_mean(result["correlation_length"], np.sqrt(t) / (1 - t), 0.02)
    assert_mean(result["correlation"][3], t**3, 3e-4)


@pytest.mark.slow
def test_asking_for_correlations_changes_no_chain():
    plain, asked = (mc.simulate(mc.Ising(8, beta=0.4), chains=64, correlations=c, seed=1) for c in (False, True))
    assert np.array_equal(plain.state, asked.state)
    assert set(asked) - set(plain) == {"correlation", "correlation_length", "structure_factor"}


@pytest.mark.slow
def test_a_frozen_lattice_has_no_reliable_length():
    result = mc.simulate(mc.Ising(8, beta=20), chains=64, steps=50, correlations=True, seed=1)
    assert (result["correlation"].mean == 1).all()
    assert not result["correlation_length"].reliable
