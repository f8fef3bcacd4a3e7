"""Simulations against exact and published numbers. Autocorrelation times tell updates apart, which means cannot."""

import numpy as np
import pytest

import jaxmc as mc
from helpers import agrees, assert_mean, slow_cases, tau_agrees
from jaxmc import exact
from reference_values import BERG_CLUSTERS, BERG_TAUS, BINDER, DYNAMICS

pytestmark = pytest.mark.long


@slow_cases("update", DYNAMICS, ids=str)
def test_dynamics_of_four_by_four(update):
    result = mc.simulate(mc.Ising(4, beta="critical"), update, chains=4096, steps=8192, seed=1)
    for other, taus in DYNAMICS.items():
        for name, tau in zip(("energy", "abs_magnetization"), taus, strict=True):
            if other == update:
                assert tau_agrees(result[name], tau, 0.01)
            elif abs(taus[0] / DYNAMICS[update][0] - 1) > 0.01:  # the two fixed orders are too close to tell apart
                assert not tau_agrees(result[name], tau, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "update", "tau", "error"),
    [*BERG_TAUS[:2], *BERG_TAUS[6:]],
    ids=str,
)
def test_bergs_autocorrelation_times(model, update, tau, error):
    result = mc.simulate(model, update, chains=4096 if model.size < 40 else 192, steps=4096, seed=1)
    assert tau_agrees(result["energy"], tau / 2, 0.04, error / 2)
    assert not tau_agrees(result["energy"], tau, 0.04, error)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "size", "error"), BERG_CLUSTERS, ids=str)
def test_bergs_cluster_sizes(model, size, error):
    assert_mean(mc.simulate(model, mc.Wolff(), chains=256, steps=600, seed=1)["cluster_size"], size, 3e-3 * size, error)


@pytest.mark.slow
def test_the_critical_binder_cumulant():
    """The finite-size correction at L = 32 is 3e-4, which is under one error bar here."""
    result = mc.simulate(mc.Ising(32, beta="critical"), mc.Wolff(), chains=1024, steps=300, seed=1)
    assert_mean(result["binder"], BINDER["square"][0], 6e-4)
    assert_mean(result["energy"], exact.kaufman(32, "critical")["energy"], 6e-4)


@slow_cases(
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


@slow_cases(("size", "beta"), [(20, 0.4), (16, "critical"), ((9, 14), 0.5)])
def test_energy_and_specific_heat_agree_with_kaufman(size, beta):
    model = mc.Ising(size, beta=beta)
    result = mc.simulate(model, chains=4096, steps=2000, seed=3)
    truth, wrong = exact.kaufman(size, beta), exact.kaufman(size, 1.002 * model.beta)
    assert_mean(result["energy"], truth["energy"], 4e-4)
    assert_mean(result["specific_heat"], truth["specific_heat"], 4e-3)
    assert not agrees(result["energy"].mean, result["energy"].error, wrong["energy"], 4e-4)


@pytest.mark.slow
def test_bergs_ten_state_potts_energy():
    result = mc.simulate(mc.Potts(20, q=10, beta=1.24), chains=1024, steps=2000, seed=4)
    assert_mean(result["energy"], -0.643584, 1e-4, truth_error=7.4e-5)


@slow_cases("half_width", [0.1, 1, 1.7, 3, 3.7])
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


@slow_cases(("update", "tau"), [(mc.Direct(), 0.5), (mc.Hop(), 24.5)], ids=str)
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
