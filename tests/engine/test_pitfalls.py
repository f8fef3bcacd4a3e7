"""Situations in which a simulation can be confidently wrong."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean, slow_cases
from jaxmc import exact

COLD = mc.Ising(16, beta=0.6)


def right_or_flagged(estimate, truth):
    return not estimate.reliable or abs(estimate.mean - truth) < 4 * estimate.error


@pytest.mark.slow
def test_far_below_the_transition_the_susceptibility_is_small_and_the_magnetisation_zero():
    result = mc.simulate(COLD, chains=1024, seed=1, observables={"corner": lambda s: s[0, 0]})
    assert result.reliable
    assert result.warmup <= 256
    assert_mean(result["magnetization"], 0, 0.04)
    assert_mean(result["corner"], 0, 0.04)
    assert_mean(result["abs_magnetization"], exact.onsager(0.6)["abs_magnetization"], 1e-4)
    assert 0.03 < result["susceptibility"].mean < 0.1  # the signed magnetisation would give 146


@pytest.mark.slow
@pytest.mark.parametrize(("chains", "start"), [(1, None), (3, None), (1024, "ordered")])
def test_a_magnetisation_that_never_turns_over_is_never_confident(chains, start):
    observables = {"corner": lambda s: s[0, 0], "bond": lambda s: s[0, 0] * s[0, 1]}
    for seed in range(4):
        result = mc.simulate(
            COLD, chains=chains, steps=12_000 // min(chains, 12), start=start, seed=seed, observables=observables
        )
        assert not result["magnetization"].reliable
        assert not result["corner"].reliable
        assert not result.derive(lambda m: 2 * m["magnetization"]).reliable
        assert_mean(result["bond"], -exact.kaufman(16, 0.6)["energy"] / 2, 0.01)


@pytest.mark.slow
def test_a_potts_colour_that_never_changes_is_never_confident():
    first = {"first": lambda s: (s == 0).mean()}
    result = mc.simulate(mc.Potts(8, q=3, beta=1.6), chains=64, start="ordered", seed=1, observables=first)
    assert result["energy"].reliable
    assert "symmetry" in result["first"].reason


@slow_cases(("chains", "start"), [(1, None), (4, None), (256, None), (256, "ordered"), (256, "random")])
def test_a_weak_field_below_the_transition(chains, start):
    model = mc.Ising(16, beta=0.6, field=0.001)
    result = mc.simulate(model, chains=chains, steps=4000, start=start, seed=1)
    assert right_or_flagged(result["magnetization"], 0.974 * np.tanh(0.6 * 0.001 * 256 * 0.974))


@pytest.mark.slow
def test_a_strong_field_needs_no_second_phase():
    result = mc.simulate(mc.Ising(16, beta=0.6, field=-0.2), chains=256, seed=1)
    assert result.reliable
    assert -1 < result["magnetization"].mean < -0.974


@slow_cases("start", [None, "ordered", "random"])
def test_ten_state_potts_stays_in_its_phase_and_says_so(start):
    warmup = "auto" if start is None else 1000
    result = mc.simulate(mc.Potts(64, q=10, beta="critical"), chains=16, steps=200, start=start, warmup=warmup, seed=1)
    assert not result.reliable
    assert not result["energy"].reliable
    assert "phase" in result["energy"].reason


def test_an_even_thin_sees_one_parity_of_the_fleas():
    result = mc.simulate(mc.Ehrenfest(), thin=2, seed=1)
    assert not result["distribution"].mean[1::2].any()
    assert not result["distribution"].reliable.any()
    assert "parity" in result["distribution"].reason[24]
    assert not result.reliable
    assert mc.simulate(mc.Ehrenfest(), thin=3, seed=1).reliable


@pytest.mark.slow
def test_a_short_odd_window_sees_one_parity_too_often():
    result = mc.simulate(mc.Ehrenfest(), chains=65_536, steps=21, seed=1, observables={"odd": lambda n: n % 2})
    middle = result["distribution"][25]
    assert abs(middle.mean - exact.fleas_distribution()[25]) > 5 * middle.error
    assert "parity" in result["distribution"].reason[25]
    assert not result["odd"].reliable
    assert_mean(result["n"], 25, 0.02)


UNSOUND = [
    (mc.Ising(8, beta=0), 0),
    (mc.Ising(8, beta=1, coupling=0, field=0.5), -0.5 * np.tanh(0.5)),
    (mc.Ising(8, beta=0.5, coupling=(1, 0)), -(np.tanh(0.5) + np.tanh(0.5) ** 7) / (1 + np.tanh(0.5) ** 8)),
    (mc.Potts(8, q=2, beta=0), -1),
]


@slow_cases(("model", "energy"), UNSOUND, ids=str)
def test_where_plain_metropolis_fails_it_is_refused_and_the_default_is_sound(model, energy):
    with pytest.raises(ValueError, match=r"not ergodic.*HeatBath"):
        mc.simulate(model, mc.Metropolis())
    result = mc.simulate(model, seed=1)
    assert result.update == mc.HeatBath()
    assert_mean(result["energy"], energy, 1e-3)


@pytest.mark.slow
def test_plain_metropolis_on_a_tiny_lattice_is_biased_and_says_so():
    model = mc.Ising(2, beta=0.1)
    named, default = mc.simulate(model, mc.Metropolis(), seed=1)["energy"], mc.simulate(model, seed=1)["energy"]
    truth = exact.kaufman(2, 0.1)["energy"]
    assert abs(named.mean - truth) > 5 * named.error
    assert "HeatBath" in named.reason
    assert_mean(default, truth, 2e-3)


@pytest.mark.slow
@slow_cases("update", [mc.Metropolis(), mc.HeatBath()], ids=str)
@slow_cases("beta", [30, 1e308])
def test_a_huge_beta_freezes_the_ground_state_without_nan(beta, update):
    for model in mc.Ising(8, beta=beta), mc.Potts(8, q=3, beta=beta):
        result = mc.simulate(model, update, seed=1)
        assert (result["energy"].mean, result["energy"].error, result["specific_heat"].mean) == (-2, 0, 0)
        assert all(np.isfinite([estimate.mean, estimate.error]).all() for estimate in result.values())
        assert "never changed" in result["energy"].reason
        assert not result.reliable


def test_a_log_density_of_minus_infinity_is_a_wall():
    result = mc.simulate(mc.Density(lambda x: jnp.where(jnp.abs(x - 1) < 1, 0.0, -jnp.inf), 0.1), seed=1)
    assert_mean(result["x"], 1, 2e-3)


@pytest.mark.parametrize("beyond", [jnp.nan, jnp.inf])
def test_a_log_density_of_nan_is_reported(beyond):
    model = mc.Density(lambda x: jnp.where(x > 0, -x, beyond), 1.0)
    result = mc.simulate(model, seed=1)
    assert "log_density was NaN" in result["x"].reason
    assert np.isfinite(result["x"].mean)
    with pytest.raises(ValueError, match=r"log_density is .* at the start"):
        mc.simulate(model, start=-1.0)


@slow_cases(("model", "start"), [(mc.Gaussian(mean=1e7), 1e7), (mc.Density(lambda x: 1e7 - x**2, 0.0), None)], ids=str)
def test_float32_that_is_too_coarse_is_reported(model, start):
    assert "float32 is too coarse" in mc.simulate(model, start=start, seed=1)["x"].reason
