"""The autocorrelation function, its times, and the spectrum."""

import numpy as np
import pytest
from scipy import signal

import jaxmc as mc
from families import ar, oscillating
from helpers import agrees


def replicas(process, chains, steps, count=100):
    rng = np.random.default_rng(0)
    return [mc.autocorrelation(process.draw(rng, chains, steps)) for _ in range(count)]


def pulls(found, name, truth, lag=()):
    value, error = (np.array([np.asarray(getattr(each, n))[lag] for each in found]) for n in (name, f"{name}_error"))
    return (value - truth) / error


@pytest.mark.parametrize("lengths", [(101,), (64, 64, 64), (1, 30, 77)], ids=len)
def test_the_transform_gives_the_plain_sums(lengths):
    rng = np.random.default_rng(0)
    chains = [rng.standard_normal(length) + 1e6 for length in lengths]
    found, mean = mc.autocorrelation(chains), np.concatenate(chains).mean()
    plain = [
        np.concatenate([(c[t:] - mean) * (c[: max(len(c) - t, 0)] - mean) for c in chains]).mean() for t in found.lag
    ]
    assert found.rho == pytest.approx(np.array(plain) / plain[0], abs=1e-8)
    assert found.tau == pytest.approx(0.5 + np.cumsum(found.rho) - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "chains", "steps"),
    [(ar(0), 1, 2000), (ar(0.9), 1, 20_000), (ar(0.9), 64, 400), (ar(-0.9), 4, 4000), (oscillating(20, 30), 2, 10_000)],
    ids=["white", "one chain", "ensemble", "anticorrelated", "oscillating"],
)
def test_every_error_is_the_scatter_between_replicas(process, chains, steps):
    found, rho = replicas(process, chains, steps), process.covariance(np.arange(5000))
    checks = [pulls(found, "rho", rho[lag], lag) for lag in (1, 7, 60)]
    checks += [pulls(found, "tau", rho[: lag + 1].sum() - 0.5, lag) for lag in (3, 20)]
    for each in [*checks, pulls(found, "tau_int", rho.sum() - 0.5)]:
        assert abs(each.mean()) < 0.8
        assert abs(each.std() - 1) < 5 / np.sqrt(200)


@pytest.mark.parametrize("phi", [0.5, 0.9, -0.9])
def test_the_exponential_and_the_one_over_e_time(phi):
    found, time = replicas(ar(phi), 4, 10_000, 60), -1 / np.log(abs(phi))
    assert np.median([each.tau_1e for each in found]) == pytest.approx(time, rel=0.03)
    assert np.median([each.tau_exp for each in found]) == pytest.approx(time, rel=0.08)
    assert abs(pulls(found, "tau_exp", time).std() - 1) < 5 / np.sqrt(120)


@pytest.mark.parametrize(("weight", "precision"), [(1, 0.15), (0.15, 0.4)])
def test_the_three_times_differ_where_there_are_two_modes(weight, precision):
    process = ar(0.5) + weight * ar(0.99)
    (found,) = replicas(process, 64, 30_000, 1)
    assert agrees(found.tau_exp, found.tau_exp_error, 99.5, precision * 99.5)
    tau = (1.5 + weight**2 * 99.5) / (1 + weight**2)
    assert agrees(found.tau_int, found.tau_int_error, tau, 0.05 * tau)
    assert found.tau_1e < 0.7 * found.tau_int


@pytest.mark.parametrize("period", [2, 3, 7.3])
def test_a_periodic_chain(period):
    wave = np.cos(2 * np.pi * np.arange(50_000) / period)
    found = mc.autocorrelation(ar(0.5).draw(np.random.default_rng(0), 4, 50_000) + 2 * wave)
    assert agrees(found.tau_int, found.tau_int_error, 1.5 / (1 + 4 * np.mean(wave**2)), 0.03)
    assert np.isnan(found.tau_1e)


def test_the_parity_of_the_fleas_does_not_close_the_window():
    series = mc.simulate(mc.Ehrenfest(10), chains=512, steps=2000, seed=1, record="n").series("n") == 5
    found, spread = mc.autocorrelation(series), mc.estimate(series)
    assert found.rho[1] < 0
    assert agrees(found.tau_int, np.hypot(found.tau_int_error, found.tau_int / 16), series.size / spread.ess / 2, 0.1)


def test_short_chains_have_no_window_and_a_constant_no_function():
    assert all(each.window == 0 and np.isnan(each.tau_int) for each in replicas(ar(0.99), 64, 64, 5))
    assert np.isnan(mc.autocorrelation(np.full(100, 0.1)).rho).all()
    with pytest.raises(ValueError, match="one number for each step"):
        mc.autocorrelation(np.zeros((2, 10, 3)))


@pytest.mark.parametrize("steps", [1000, 1001])
def test_the_periodogram_is_that_of_scipy(steps):
    values = ar(0.5).draw(np.random.default_rng(0), 3, steps)
    frequency, density = signal.periodogram(values, 2 * np.pi, return_onesided=False)
    found = mc.spectrum(values)
    assert found.frequency == pytest.approx(np.abs(frequency[1 : steps // 2 + 1]))
    assert found.periodogram == pytest.approx(density.mean(0)[1 : steps // 2 + 1])


@pytest.mark.parametrize("chains", [1, 100])
def test_the_spectral_density_of_a_known_series(chains):
    rng = np.random.default_rng(0)
    found = [mc.spectrum(ar(0.7).draw(rng, chains, 4000)) for _ in range(100)]
    for index in 10, 300, 1999:
        truth = (1 - 0.49) / (1 - 1.4 * np.cos(found[0].frequency[index]) + 0.49) / (2 * np.pi)
        densities = np.array([each.density[index] for each in found])
        assert agrees(densities.mean(), densities.std() / 10, truth, 0.03 * truth)
        assert densities.std() == pytest.approx(np.mean([each.density_error[index] for each in found]), rel=0.35)
