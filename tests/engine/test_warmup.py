"""With thousands of short chains the error bar shrinks, and the bias from the start does not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean, slow_cases
from jaxmc import exact
from jaxmc.engine.methods.equilibrium import warmup

CASES = [
    (mc.Ehrenfest(), "n", 25, 0.02),
    (mc.Gaussian(), "x2", 1, 0.003),
    (mc.Ising(16, beta="critical"), "energy", -1.4530648528, 6e-4),
    (mc.Potts(3, q=3, beta="critical"), "energy", -1.7421222147, 1e-3),
]
each_case = slow_cases(("model", "name", "truth", "error"), CASES, ids=str)


@pytest.mark.long
@each_case
def test_very_many_very_short_chains_are_right(model, name, truth, error):
    result = mc.simulate(model, chains=65_536, steps=20, seed=1)
    assert result.reliable
    assert_mean(result[name], truth, error)


@each_case
def test_without_a_warm_up_they_are_wrong_and_say_so(model, name, truth, error):
    result = mc.simulate(model, chains=65_536, steps=20, warmup=0, seed=1)
    assert abs(result[name].mean - truth) > 5 * result[name].error
    assert "warm-up was too short" in result[name].reason
    assert not result.reliable
    if "specific_heat" in result:
        assert not result["specific_heat"].reliable


def test_a_short_warm_up_is_caught_where_the_run_shows_no_drift():
    result = mc.simulate(mc.Gaussian(), mc.RandomWalk(0.1), chains=4096, steps=4, warmup=500, seed=1)
    assert abs(result["x2"].mean - 1) > 5 * result["x2"].error
    assert "too short" in result["x2"].reason


def test_a_long_enough_warm_up_by_hand_is_accepted():
    assert_mean(mc.simulate(mc.Ehrenfest(), chains=65_536, steps=20, warmup=500, seed=2)["n"], 25, 0.02)


def test_no_warm_up_is_fine_where_the_bias_is_negligible():
    assert_mean(mc.simulate(mc.Gaussian(), chains=4, steps=100_000, warmup=0, seed=1)["x2"], 1, 0.01)
    assert mc.simulate(mc.Ehrenfest(), mc.Direct(), chains=65_536, steps=20, warmup=0, seed=1).reliable
    start = mc.simulate(mc.Gaussian(), chains=4096, steps=1, seed=1).state
    assert mc.simulate(mc.Gaussian(), chains=4096, steps=100, warmup=0, start=start, seed=2).reliable


def test_the_warm_up_outlasts_a_distant_start():
    result = mc.simulate(mc.Gaussian(mean=500), chains=4096, steps=50, seed=1)
    assert result.warmup > 500 / 0.75  # the mean speed downhill is a quarter of the half-width
    assert_mean(result["x"], 500, 0.01)


@slow_cases("chains", [64, 65_536])
def test_the_bias_that_is_left_is_small_against_the_error_bar(chains):
    result = mc.simulate(mc.Ehrenfest(), chains=chains, steps=20, seed=3)
    assert 25 - exact.fleas_relaxation(50, result.warmup) < 0.1 * result["n"].error
    assert result.warmup <= 1024


def test_the_warm_up_is_bounded_and_says_when_that_was_too_little():
    result = mc.simulate(mc.Gaussian(mean=1e5), chains=64, steps=100, seed=1)
    assert result.warmup == warmup.LONGEST
    assert not result.reliable
    assert "bound of the automatic warm-up" in result["x"].reason


def test_a_bias_that_only_the_run_can_see_lengthens_the_warm_up():
    """A slow, steady approach hides under fast noise while the warm-up is short."""

    class Creeping(mc.Model):
        def initial(self, key):
            return jnp.array([0.0, 0.1])

        def observe(self, x):
            return {"sum": x.sum()}

    class Step(mc.Update):
        def step(self, model, key, x):
            return jnp.array([jax.random.normal(key), 0.998 * x[1]])

    result = mc.simulate(Creeping(), Step(), chains=1024, steps=4000, seed=1)
    assert result.warmup > 4000
    assert_mean(result["sum"], 0, 6e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("chains", "steps"), [(16_384, 100), (16_384, 200), (1024, 600)])
def test_no_warm_up_by_hand_leaves_a_bias_of_an_error_bar_unflagged(chains, steps):
    accepted = []
    for updates in range(50, 401, 25):
        n = mc.simulate(mc.Ehrenfest(), chains=chains, steps=steps, warmup=updates, seed=1)["n"]
        bias = 25 - exact.fleas_relaxation(50, updates + 1 + np.arange(steps)).mean()
        accepted += [bias / n.error] if n.reliable else []
    assert len(accepted) >= 4
    assert max(accepted) < 1
