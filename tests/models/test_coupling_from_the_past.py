"""Coupling from the past, against enumeration and Kaufman's formula."""

import itertools

import jax
import numpy as np
import pytest

import jaxmc as mc
from helpers import CHANCE, TIMES, assert_mean, assert_same, chi_squared, slow_cases
from jaxmc.models.lattice import coupling_from_the_past as past

SMALL = mc.Ising(3, beta=0.3)


def fit(model, spins, scale=1):
    states = np.array(list(itertools.product([1, -1], repeat=spins[0].size)))
    weights = np.exp(scale * np.asarray(jax.vmap(model.log_density)(states.reshape(-1, *spins.shape[1:])), float))
    return chi_squared((spins.reshape(len(spins), -1) < 0) @ 2 ** np.arange(spins[0].size)[::-1], weights)


@slow_cases(
    "model",
    [SMALL, mc.Ising(2, beta=0.4, lattice="honeycomb", coupling=(1.5, 0, 0.5), field=-0.3)],
    ids=["odd square", "honeycomb in a field"],
)
def test_samples_have_the_boltzmann_distribution(model):
    spins = mc.exact.coupling_from_the_past(model, 100_000, seed=1).values
    assert fit(model, spins) > CHANCE > fit(model, spins, 1.05)


@pytest.mark.slow
def test_a_sample_does_not_depend_on_the_depths_or_the_calls(monkeypatch):
    many = mc.exact.coupling_from_the_past(SMALL, 3000, seed=1).values
    monkeypatch.setattr(past, "CALL_SWEEPS", 2)
    monkeypatch.setitem(past.GROUP_SPINS, True, 1)
    assert np.array_equal(mc.exact.coupling_from_the_past(SMALL, 100, seed=1), many[:100])


@pytest.mark.slow
def test_an_exact_start_needs_no_warm_up_and_resumes(tmp_path):
    model, out = mc.Ising(8, beta="critical"), tmp_path / "run.nc"
    found = mc.simulate(model, start="exact", chains=1024, steps=2, seed=1, out=out)
    assert (found.warmup, found.reliable) == (0, True)
    assert_mean(found["energy"], mc.exact.kaufman(8, model.beta)["energy"], 0.012)
    longer = [mc.simulate(model, start="exact", chains=1024, steps=8, seed=1, out=each) for each in (out, None)]
    assert_same(*longer, TIMES)


def test_what_it_cannot_do_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="needs a ferromagnet"):
        mc.simulate(mc.Ising(4, beta=0.3, coupling=-1), start="exact")
    with pytest.raises(ValueError, match="cannot reach this model"):
        mc.simulate(mc.Ising(64, beta=0.6), start="exact")
    with pytest.raises(TypeError, match="must be an Ising model"):
        mc.exact.coupling_from_the_past(mc.Potts(4, q=3, beta=1), 1)
    monkeypatch.setattr(past, "DEEPEST", 1)
    with pytest.raises(ValueError, match="cannot reach this model"):
        mc.exact.coupling_from_the_past(mc.Ising(3, beta=3), 1)
