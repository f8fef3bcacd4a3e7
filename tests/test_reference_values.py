"""Simulations against exact and published numbers. Autocorrelation times tell updates apart, which means cannot."""

import numpy as np
import pytest

import jaxmc as mc
from helpers import agrees, assert_mean, tau_agrees
from jaxmc import exact

DYNAMICS = {  # tau of energy and of |m| on 4 x 4 at the critical point
    mc.HeatBath(): (1.63766, 1.95995),
    mc.Metropolis(): (1.221, 1.307),
    mc.Metropolis(lazy=True): (3.80746, 4.04657),
}


@pytest.mark.parametrize("update", DYNAMICS, ids=str)
def test_dynamics_of_four_by_four(update):
    result = mc.simulate(mc.Ising(4, beta="critical"), update, chains=4096, steps=8192, seed=1)
    for other, taus in DYNAMICS.items():
        for name, tau in zip(("energy", "abs_magnetization"), taus, strict=True):
            assert tau_agrees(result[name], tau, 0.03) == (other == update)


@pytest.mark.parametrize(
    "model",
    [
        mc.Ising(4, beta="critical"),
        mc.Ising(4, beta=0.3, field=0.5),
        mc.Ising(4, beta=0.5, coupling=-1, field=1),
        mc.Ising((3, 5), beta=0.6, coupling=-1),
        mc.Potts(3, q=3, beta="critical"),
        mc.Potts((2, 3), q=10, beta="critical"),
    ],
    ids=str,
)
def test_every_observable_agrees_with_enumeration(model):
    result = mc.simulate(model, chains=4096, steps=1000, seed=2)
    assert result.reliable
    for name, value in exact.enumeration(model).items():
        assert_mean(result[name], value, 0.02)


@pytest.mark.parametrize(("size", "beta"), [(20, 0.4), (16, "critical"), ((9, 14), 0.5)])
def test_energy_and_specific_heat_agree_with_kaufman(size, beta):
    model = mc.Ising(size, beta=beta)
    result = mc.simulate(model, chains=4096, steps=2000, seed=3)
    truth, wrong = exact.kaufman(size, beta), exact.kaufman(size, 1.002 * model.beta)
    assert_mean(result["energy"], truth["energy"], 4e-4)
    assert_mean(result["specific_heat"], truth["specific_heat"], 4e-3)
    assert not agrees(result["energy"].mean, result["energy"].error, wrong["energy"], 4e-4)


def test_bergs_ten_state_potts_energy():
    result = mc.simulate(mc.Potts(20, q=10, beta=1.24), chains=1024, steps=2000, seed=4)
    assert_mean(result["energy"], -0.643584, 1e-4, truth_error=7.4e-5)


@pytest.mark.parametrize("half_width", [0.1, 1, 1.7, 3, 3.7])
def test_gaussian_metropolis(half_width):
    steps = 65_536 if half_width < 1 else 8192
    result = mc.simulate(mc.Gaussian(), mc.RandomWalk(half_width), chains=4096, steps=steps, seed=5)
    for name, moment in ("x", 0), ("x2", 1), ("x4", 3):
        assert_mean(result[name], moment, 0.03)
        assert tau_agrees(result[name], exact.gaussian_tau(half_width, name), 0.03)
    acceptance = result["acceptance"]
    assert_mean(acceptance, exact.gaussian_acceptance(half_width), 2e-4)
    assert not agrees(acceptance.mean, acceptance.error, exact.gaussian_acceptance(1.02 * half_width), 2e-4)
    assert not tau_agrees(result["x"], 2 * exact.gaussian_tau(half_width), 0.03)  # Berg's convention


@pytest.mark.parametrize(("update", "tau"), [(mc.Hop(), 24.5), (mc.Direct(), 0.5)], ids=str)
def test_fleas(update, tau):
    result = mc.simulate(mc.Ehrenfest(50), update, chains=4096, steps=131_072 if tau > 1 else 4096, seed=6)
    assert_mean(result["n"], 25, 2e-3)
    assert tau_agrees(result["n"], tau, 0.005)
    assert not tau_agrees(result["n"], tau - 0.5 if tau > 1 else 1, 0.005)  # Ambegaokar and Troyer's convention
    histogram, truth = result["distribution"], exact.fleas_distribution(50)
    good = histogram.reliable
    assert good[11:40].all()
    assert not good[:5].any()
    assert (np.abs(histogram.mean - truth)[good] < 5 * histogram.error[good]).all()
    assert histogram.error.max() < 1e-4
    assert histogram.mean.sum() == pytest.approx(1, abs=1e-14)
    assert result.reliable


def test_fleas_relax_as_they_should():
    n = mc.simulate(mc.Ehrenfest(50), chains=16_384, steps=100, warmup=0, record=["n"], seed=7).series("n")[:, 1:]
    error = n.std(0) / np.sqrt(len(n))
    assert (np.abs(n.mean(0) - exact.fleas_relaxation(50, np.arange(2, 101))) < 5 * error).all()
    assert (np.abs(n.mean(0) - exact.fleas_relaxation(50, np.arange(1, 100))) > 5 * error).any()
