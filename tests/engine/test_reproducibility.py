"""A chain's path depends on the seed, the parameters, the start and its index, and on nothing else."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import slow_cases
from jaxmc.engine.device import capacity, tiling


@dataclass(frozen=True)
class Jitter(mc.Update):
    def step(self, model, key, x):
        return 0.5 * x + jax.random.normal(key)


def banana(x):
    return -(x[0] ** 2) / 2 - (x[1] - x[0] ** 2) ** 2 - jnp.abs(x[2])


CASES = [
    (mc.Ising((6, 7), beta=0.4), None, "energy"),
    (mc.Potts(4, q=5, beta=1.1), None, "energy"),
    (mc.Ehrenfest(), None, "n"),
    (mc.Gaussian(), None, "x"),
    (mc.Density(banana, [0, 0, 0]), None, "x"),
    (mc.Gaussian(), Jitter(), "x"),
]
each_case = slow_cases(("model", "update", "name"), CASES, ids=str)


def run(model, update, name, **changes):
    return mc.simulate(
        model, update, **{"chains": 1100, "steps": 90, "warmup": 10, "seed": 1, "record": [name]} | changes
    )


@pytest.mark.slow
@each_case
def test_paths_do_not_depend_on_the_number_of_chains(model, update, name):
    many = run(model, update, name)
    for chains in 1, 45:
        few = run(model, update, name, chains=chains)
        assert np.array_equal(few.series(name), many.series(name)[:chains])
        assert np.array_equal(few.state, many.state[:chains])


@pytest.mark.slow
@each_case
def test_paths_and_estimates_do_not_depend_on_threads_or_tiles(model, update, name, monkeypatch):
    usual = run(model, update, name)
    monkeypatch.setattr(capacity, "workers", lambda: 3)
    monkeypatch.setattr(capacity, "tile_width", lambda *_: 32)
    split = run(model, update, name)
    assert np.array_equal(split.series(name), usual.series(name))
    for key in usual:
        assert np.array_equal(split[key].mean, usual[key].mean)
        assert np.array_equal(split[key].error, usual[key].error)
        assert np.allclose(split[key].tau_int, usual[key].tau_int, equal_nan=True)


@each_case
def test_results_do_not_depend_on_chunks_to_the_last_bit(model, update, name, monkeypatch):
    usual = run(model, update, name, steps=1100)
    monkeypatch.setattr(tiling, "MAX_CHUNK", 37)
    chopped = run(model, update, name, steps=1100)
    assert np.array_equal(chopped.series(name), usual.series(name))
    for key in usual:
        for field in "mean", "error", "tau_int", "ess":
            assert np.array_equal(getattr(chopped[key], field), getattr(usual[key], field), equal_nan=True)


@slow_cases(("model", "update", "name"), [CASES[0], CASES[3]], ids=str)
def test_warm_up_and_thinning_select_from_one_path(model, update, name, monkeypatch):
    whole = run(model, update, name, warmup=0, steps=220).series(name)
    assert np.array_equal(run(model, update, name, warmup=130).series(name), whole[:, 130:])
    assert np.array_equal(run(model, update, name, warmup=70, thin=5, steps=30).series(name), whole[:, 74::5])
    monkeypatch.setattr(tiling, "MAX_CHUNK", 2)  # a measurement now spans several chunks
    assert np.array_equal(run(model, update, name, warmup=70, thin=5, steps=30).series(name), whole[:, 74::5])


@each_case
def test_a_result_reports_all_that_repeats_it(model, update, name):
    first = run(model, update, name, seed=None, warmup="auto")
    again = run(model, first.update, name, seed=first.seed, warmup=first.warmup)
    assert np.array_equal(again.series(name), first.series(name))
    assert run(model, update, name, seed=None).seed != first.seed


@pytest.mark.slow
def test_users_observables_change_no_chain():
    model, _, name = CASES[0]
    plain = run(model, None, name, warmup="auto")
    watched = run(model, None, name, warmup="auto", observables={"corner": lambda s: s[0, 0]})
    assert np.array_equal(plain.series(name), watched.series(name))


def test_the_rounded_parameters_key_the_stream():
    def energies(beta, seed=1):
        return run(mc.Ising((6, 7), beta=beta), None, "energy", seed=seed).series("energy")

    assert 0.42 != 0.42000000000000004
    assert np.array_equal(energies(0.42000000000000004), energies(0.42))
    for other in energies(0.42000001), energies(0.42, seed=2):
        assert abs(np.corrcoef(other[:, -1], energies(0.42)[:, -1])[0, 1]) < 5 / np.sqrt(1100)


def test_densities_that_differ_inside_their_functions_are_independent():
    def final(stiffness):
        model = mc.Density(lambda x: -(jnp.asarray(stiffness) * x**2).sum(), np.zeros(20))
        return run(model, mc.RandomWalk(0.3), "x").state[:, 0]

    stiffness = np.ones(20, np.float32)
    first = final(stiffness)
    assert np.array_equal(first, final(stiffness.copy()))
    stiffness[10] = 1.0001
    assert abs(np.corrcoef(first, final(stiffness))[0, 1]) < 5 / np.sqrt(1100)


@each_case
def test_x64_and_strict_promotion_work_and_leave_discrete_chains_alone(model, update, name):
    usual = run(model, update, name)
    with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        wide = run(model, update, name)
    if usual.state.dtype.kind == "f":
        assert (usual.state.dtype, wide.state.dtype) == (np.float32, np.float64)
        assert (np.abs(wide[name].mean - usual[name].mean) < 5 * np.hypot(wide[name].error, usual[name].error)).all()
    else:
        assert np.array_equal(wide.series(name), usual.series(name))
