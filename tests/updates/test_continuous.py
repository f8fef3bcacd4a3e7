"""Hastings, Gibbs and the gradient updates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxmc as mc
from helpers import CHANCE, agrees, assert_mean, slow_cases, tau_agrees

RHO = 0.8
PAIR = mc.Density(lambda x: -(x[0] ** 2 - 2 * RHO * x[0] * x[1] + x[1] ** 2) / (2 * (1 - RHO**2)), [0, 0])
GAMMA = mc.Density(lambda x: jnp.where(x > 0, 2 * jnp.log(x) - x, -jnp.inf), 1.0)


def rescale(key, x):
    return x * jnp.exp(jax.random.normal(key))


def jacobian(x, y):
    return jnp.log(y / x)


def given(other):
    return lambda key, x: RHO * x[other] + np.sqrt(1 - RHO**2) * jax.random.normal(key)


def both_at_once(key, x):
    return jax.random.multivariate_normal(key, jnp.zeros(2), jnp.array([[1, RHO], [RHO, 1]]))


UPDATES = {
    "hastings": (GAMMA, mc.Hastings(rescale, jacobian)),
    "langevin at a wall": (GAMMA, mc.Langevin(1.0)),
    "hmc at a wall": (GAMMA, mc.HMC(0.6, 5)),
    "gibbs": (PAIR, mc.Gibbs(given(1), given(0))),
    "gibbs on a block": (PAIR, mc.Gibbs(both_at_once)),
    "langevin": (PAIR, mc.Langevin([0.2, 0.3])),
    "hmc": (PAIR, mc.HMC(0.6, 4)),
    "cycle": (PAIR, mc.Cycle(mc.Gibbs(given(1)), mc.RandomWalk())),
    "mixture": (GAMMA, mc.Mixture(mc.RandomWalk(1), mc.Hastings(rescale, jacobian), mc.HMC(0.3, 3))),
}


@slow_cases("name", UPDATES, quick=2)
def test_every_update_reaches_its_density(name):
    model, update = UPDATES[name]
    x = mc.simulate(model, update, chains=2**15, steps=1, warmup=400, seed=1).state
    cases = (
        [(x, stats.gamma(3))]
        if model is GAMMA
        else [(x @ [1, s], stats.norm(0, (2 + 2 * s * RHO) ** 0.5)) for s in (1, -1)]
    )
    for values, law in cases:
        assert stats.kstest(values, law.cdf).pvalue > CHANCE
        assert stats.kstest(1.1 * values, law.cdf).pvalue < CHANCE


def test_hastings_without_its_ratio_samples_another_density():
    assert_mean(mc.simulate(GAMMA, mc.Hastings(rescale, None), seed=1)["x"], 2, 0.01)


@pytest.mark.slow
def test_gibbs_has_its_textbook_dynamics():
    result = mc.simulate(PAIR, mc.Gibbs(given(1), given(0)), chains=4096, steps=4096, seed=1)
    assert tau_agrees(result["x"][0], (1 + RHO**2) / (2 - 2 * RHO**2), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "step"), [(1, 0.5), (2, 0.4), (0.5, 0.3)])
def test_langevin_is_biased_unless_it_is_adjusted(sigma, step):
    plain, adjusted = (
        mc.simulate(mc.Gaussian(sigma=sigma), mc.Langevin(step, flag), chains=4096, steps=4096, seed=1)
        for flag in (False, True)
    )
    variance = sigma**2 / (1 - step / (2 * sigma**2))
    assert agrees(plain["x2"].mean, plain["x2"].error, variance, 2e-3 * variance)
    assert tau_agrees(plain["x"], sigma**2 / step - 0.5, 0.02)
    assert not plain.reliable
    assert "unadjusted Langevin has a bias" in plain["x2"].reason
    assert_mean(adjusted["x2"], sigma**2, 2e-3 * sigma**2)
    assert adjusted.reliable


@pytest.mark.slow
def test_leapfrog_on_an_oscillator():
    """It turns through a known angle, and conserves the energy of an oscillator that is a little softer."""
    step, leaps = 0.8, 3
    plain, adjusted = (
        mc.simulate(mc.Gaussian(), mc.HMC(step, leaps, a), chains=4096, steps=2048, seed=1) for a in (False, True)
    )
    rho = np.cos(leaps * np.arccos(1 - step**2 / 2))
    assert agrees(plain["x2"].mean, plain["x2"].error, 1 / (1 - step**2 / 4), 2e-3)
    assert tau_agrees(plain["x2"], (1 + rho**2) / (2 - 2 * rho**2), 0.02)
    assert "unadjusted HMC" in plain["x2"].reason
    assert_mean(adjusted["x2"], 1, 2e-3)

    leap = np.array([[1 - step**2 / 2, step], [step**3 / 4 - step, 1 - step**2 / 2]])
    trajectory = np.linalg.matrix_power(leap, leaps)
    accepted = integrate.quad(lambda a: min(1, 1 / ((trajectory @ [np.cos(a), np.sin(a)]) ** 2).sum()), 0, np.pi)[0]
    assert_mean(adjusted["acceptance"], accepted / np.pi, 2e-4)


@pytest.mark.parametrize("update", [mc.Langevin(3.0, adjusted=False), mc.HMC(3.0, 200)], ids=str)
def test_a_step_that_is_far_too_long_gives_no_reliable_result(update):
    result = mc.simulate(mc.Gaussian(), update, chains=64, steps=300, warmup=100, seed=1)
    assert not result.reliable
    assert np.isfinite(result.state).all()


def test_a_ratio_of_nan_is_reported():
    update = mc.Hastings(rescale, lambda x, y: jnp.log(y / x) + 0 * jnp.sqrt(8 - y))
    assert "log_ratio was NaN" in mc.simulate(GAMMA, update, chains=64, seed=1)["x"].reason


def test_functions_of_the_same_name_get_streams_of_their_own():
    def run(scale):
        update = mc.Gibbs(lambda key, x: scale * jax.random.normal(key))
        return mc.simulate(mc.Gaussian(), update, steps=1, warmup=0, seed=1).state

    assert np.array_equal(run(1.0), run(1.0))
    assert abs(np.corrcoef(run(1.0), run(1.001))[0, 1]) < 5 / 32
