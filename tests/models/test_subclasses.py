"""A user's override is used or refused, different parameters give different streams, and names steer nothing."""

import enum
import fractions
import types
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean, slow_cases

BRIEF = {"chains": 64, "steps": 8, "warmup": 0, "seed": 1}


class Wide(mc.Gaussian):
    def log_density(self, x):
        return -(x**2) / 8


class Free(mc.Ising):
    def log_density(self, s):
        return 0.0 * s.sum()


@pytest.mark.parametrize("update", [None, mc.HMC(1, 2)], ids=repr)
def test_the_density_of_a_subclass_of_gaussian_is_used(update):
    assert_mean(mc.simulate(Wide(), update, seed=1)["x2"], 4, 0.03)


@pytest.mark.slow
def test_the_density_of_a_subclass_of_ising_is_used_by_hastings_and_refused_elsewhere():
    model = Free(3, beta=0.4)
    fresh = mc.Hastings(lambda key, s: jax.random.rademacher(key, s.shape), None)
    result = mc.simulate(model, fresh, chains=256, steps=200, record="energy", seed=1)
    assert_mean(result["magnetization2"], 1 / 9, 0.002)
    for call in (
        lambda: mc.simulate(model),
        lambda: mc.simulate(model, mc.Cycle(fresh, mc.Wolff())),
        lambda: mc.simulate(model, fresh, start="exact"),
        lambda: mc.exact.enumeration(model),
        lambda: mc.exact.transfer_matrix(model),
        lambda: mc.reweight(result, beta=0.41),
    ):
        with pytest.raises(ValueError, match="Free overrides log_density"):
            call()


@pytest.mark.parametrize(
    ("base", "arguments", "method"),
    [
        (mc.Ising, {"size": 4, "beta": 1}, "observe"),
        (mc.Potts, {"size": 4, "q": 3, "beta": 1}, "initial"),
        (mc.Gaussian, {}, "observe"),
        (mc.Ehrenfest, {}, "log_density"),
        (mc.OrnsteinUhlenbeck, {}, "log_density"),
        (mc.Density, {"log_density": jnp.cos, "start": 0}, "log_density"),
    ],
)
def test_an_override_that_would_be_ignored_is_refused(base, arguments, method):
    with pytest.raises(ValueError, match=f"Mine overrides {method}"):
        mc.simulate(type("Mine", (base,), {method: lambda self, x: x})(**arguments))


def test_so_is_the_step_of_a_built_in_update():
    still = type("Still", (mc.RandomWalk,), {"step": lambda self, model, key, x: x})(1.0)
    with pytest.raises(ValueError, match="Still overrides step"):
        mc.simulate(mc.Gaussian(), mc.Mixture(mc.Langevin(1), still))


@dataclass(frozen=True)
class Shifted(mc.Model):
    shift: object = None

    def initial(self, key):
        return jax.random.normal(key)

    def observe(self, x):
        hidden = self.shift(x) if callable(self.shift) else getattr(self.shift, "by", 0)
        return {"x": x, "shifted": x + hidden}


class Private(Shifted):
    def __init__(self, by):
        vars(self).update(_by=by, shift=None)

    def observe(self, x):
        return {"x": x, "shifted": x + self._by}


class Afresh(mc.Update):
    def __init__(self, label=0):
        self.label = label

    def step(self, model, key, x):
        return jax.random.normal(key)


Kind = enum.Enum("Kind", "ONE OTHER")
PAIRS = {
    "enum": (Kind.ONE, Kind.OTHER),
    "enum in a tuple": ((1, Kind.ONE), (1, Kind.OTHER)),
    "complex": (1j, 2j),
    "fraction": (fractions.Fraction(1, 3), fractions.Fraction(2, 3)),
    "set": (frozenset("ab"), frozenset("ac")),
    "texts": (np.array(["a"]), np.array(["b"])),
    "function": (jnp.sin, jnp.cos),
    "object": (types.SimpleNamespace(by=1), types.SimpleNamespace(by=2)),
}
RUNS = {name: [(Shifted(value), Afresh()) for value in pair] for name, pair in PAIRS.items()} | {
    "private": [(Private(by), Afresh()) for by in (1, 2)],
    "part of a cycle": [(Shifted(), mc.Cycle(Afresh(label))) for label in (1, 2)],
}


@slow_cases("name", RUNS, quick=2)
def test_different_parameters_give_different_streams(name):
    first, second = (mc.simulate(*run, **BRIEF).state for run in RUNS[name])
    assert not np.isin(first, second).any()
    assert np.array_equal(first, mc.simulate(*RUNS[name][0], **BRIEF).state)


def test_a_sweep_runs_points_that_differ_in_an_enum_apart():
    first, second = mc.sweep([Shifted(kind) for kind in Kind], Afresh(), **BRIEF)
    assert second.model.shift is Kind.OTHER
    assert not np.isin(first.state, second.state).any()


def test_an_update_that_is_no_dataclass_prints_its_parameters():
    assert "\nAfresh(label=0)\n" in str(mc.simulate(Shifted(), Afresh(), **BRIEF))


@pytest.mark.slow
def test_the_name_of_an_observable_changes_nothing():
    model, keywords = mc.Ising(8, beta="critical"), {"chains": 64, "steps": 400, "seed": 1}
    own = {"improved_action": lambda s: 100 + s[0, 0] * s[0, 1]}
    plain = mc.simulate(model, mc.Wolff(2), **keywords)
    named = mc.simulate(model, mc.Wolff(2), observables=own, record=("energy", *own), **keywords)
    assert named.sweeps_per_step == plain.sweeps_per_step
    assert "improved_action" in mc.reweight(named, beta=0.44)
    own = {
        "cluster_size": own["improved_action"],
        "exchange_rate": lambda s: jnp.exp(12.0 * s[0].mean() - 9.0 * s[4].mean()),
    }
    named = mc.simulate(model, observables=own, record=("energy", *own), **keywords)
    assert "cluster_size" in mc.reweight(named, beta=0.44)
    assert not named["exchange_rate"].reliable
    assert not named.reliable
