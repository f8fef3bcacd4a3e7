"""Models and updates that a user writes for one chain, and densities that need tuning."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxmc as mc
from helpers import assert_mean, slow_cases
from jaxmc import exact
from jaxmc.parameters import identity


@dataclass(frozen=True)
class Rotor(mc.Model):
    beta: float

    def initial(self, key):
        return jax.random.uniform(key, minval=-np.pi, maxval=np.pi)

    def log_density(self, angle):
        return jnp.where(jnp.abs(angle) < np.pi, self.beta * jnp.cos(angle), -jnp.inf)

    def observe(self, angle):
        return {"sin": jnp.sin(angle), "cos": jnp.cos(angle)}


@dataclass(frozen=True)
class FlipOne(mc.Update):
    """Metropolis on one random spin. With `greed` other than 1 it is wrong."""

    greed: float = 1

    def step(self, model, key, s):
        where, whether = jax.random.split(key)
        new = s.at[tuple(jax.random.randint(where, (2,), 0, len(s)))].multiply(-1)
        accepted = jnp.log(jax.random.uniform(whether)) < self.greed * (model.log_density(new) - model.log_density(s))
        return jnp.where(accepted, new, s), {"acceptance": accepted}


@pytest.mark.slow
def test_a_model_of_ones_own_takes_the_random_walk():
    result = mc.simulate(Rotor(2.0), seed=1)
    assert list(result) == ["sin", "cos", "acceptance"]
    assert result.parameters["beta"] == 2
    assert_mean(result["cos"], special.i1(2) / special.i0(2), 2e-3)


def test_an_update_of_ones_own_moves_a_built_in_model():
    model = mc.Ising(3, beta=0.3)
    truth = exact.enumeration(model)
    right, wrong = (mc.simulate(model, FlipOne(greed), steps=2000, seed=1) for greed in (1, 1.1))
    for name in "energy", "binder":
        assert_mean(right[name], truth[name], 5e-3)
        assert abs(wrong[name].mean - truth[name]) > 5 * wrong[name].error
    assert 0.1 < right["acceptance"].mean < 0.9


def test_an_update_that_ignores_its_key_is_caught():
    class Logistic(mc.Update):
        def step(self, model, key, x):
            return 3.99 * x * (1 - x)

    assert not mc.simulate(mc.Gaussian(), Logistic(), start=0.3, chains=64, seed=1)["x"].reliable


@slow_cases("scales", [1e-6, 1e6, [1e-3, 1, 1e3], np.ones(40)], ids=["tiny", "huge", "mixed", "many"])
def test_the_width_is_tuned_to_the_density(scales):
    scales = np.asarray(scales, np.float32)
    model = mc.Density(lambda x: -0.5 * jnp.sum((x / scales) ** 2), np.zeros(scales.shape))
    result = mc.simulate(
        model, chains=256, steps=2000, seed=1, observables={"r2": lambda x: jnp.mean((x / scales) ** 2)}
    )
    assert result.reliable
    assert_mean(result["r2"], 1, 0.01)
    assert 0.18 < result["acceptance"].mean < 0.5
    ratio = np.asarray(result.update.half_width) / scales * np.sqrt(scales.size)
    assert ((ratio > 2.5) & (ratio < 6.5)).all()  # the best is near 2.38 √3


def test_a_correlated_density_has_its_covariance():
    covariance = np.array([[1, 0.9], [0.9, 1]])
    model = mc.Density(lambda x: -0.5 * x @ jnp.asarray(np.linalg.inv(covariance)) @ x, [5, -5])
    found = mc.simulate(model, seed=1, observables={"xx": lambda x: jnp.outer(x, x)})["xx"]
    for index in np.ndindex(2, 2):
        assert_mean(found[index], covariance[index], 0.01)


@pytest.mark.slow
def test_tuning_waits_for_the_chains_to_arrive():
    result = mc.simulate(mc.Density(lambda x: -0.5 * jnp.sum(x**2), np.full(5, 1000.0)), chains=256, seed=1)
    assert all(1 < width < 3 for width in result.update.half_width)
    assert_mean(result["x"][0], 0, 0.02)


def test_a_plain_class_may_hold_anything_and_its_data_key_the_stream():
    class Fit(mc.Model):
        initial, log_density, observe = Rotor.initial, Rotor.log_density, Rotor.observe

        def __init__(self, data):
            vars(self).update(beta=1.0, data=data, library=jnp, key=jax.random.key(0), itself=self)

    first, same, other = (identity(Fit(np.full(5000, value))) for value in (1.0, 1.0, 2.0))
    assert first == same != other
    assert mc.simulate(Fit(np.ones(3)), mc.RandomWalk(3), seed=1).reliable
