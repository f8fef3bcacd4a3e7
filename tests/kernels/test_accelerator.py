"""What an accelerator would run: it lowers for CUDA, and on the CPU it gives the chains that a CPU's routes give."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import accelerator
import jaxmc as mc
from helpers import slow_cases
from jaxmc.kernels.base import Kernel

CASES = accelerator.cases(size=6)


def lowered(function, arguments):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    return jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()


def faults(text):
    """Any call that leaves the program is a custom one, a transfer or a feed."""
    return set(re.findall(r"custom_call|stablehlo\.(?:send|recv|infeed|outfeed)|[<x]f64>", text))


def descendants(cls):
    return {each for child in cls.__subclasses__() for each in (child, *descendants(child))}


def kinds_in(kernel):
    inner = (x for value in vars(kernel).values() for x in (value if isinstance(value, tuple) else [value]))
    return set(type(kernel).__mro__).union(*(kinds_in(x) for x in inner if isinstance(x, Kernel)))


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_with_no_callback_and_no_float64():
    seen = set()
    with accelerator.pretending():
        for name, case in CASES.items():
            arguments = accelerator.tile_of(case, chains=256).arguments
            assert not faults(lowered(accelerator.fill, arguments)), name
            seen |= kinds_in(arguments[0].kernel)
    assert {kind for kind in descendants(Kernel) if kind.__module__.startswith("jaxmc.")} <= seen


@slow_cases("name", ["ising-metropolis", "potts-heat-bath", "swendsen-wang", "fleas-hop"])
def test_a_discrete_model_needs_no_float64_even_with_x64(name):
    with jax.enable_x64(True), accelerator.pretending():
        assert not faults(lowered(accelerator.fill, accelerator.tile_of(CASES[name], chains=64).arguments))


def test_the_check_finds_a_callback_and_a_float64():
    x = np.ones(3, np.float32)
    with jax.enable_x64(True):
        assert faults(lowered(lambda x: x.astype(jnp.float64).sum().astype(x.dtype), [x]))
    assert faults(jax.jit(lambda x: jax.pure_callback(np.sin, x, x)).lower(x).as_text())


@slow_cases(
    ("model", "update", "more"),
    [
        (mc.Ising(6, beta=0.4, coupling=(1, -1)), None, {}),
        (mc.Potts((5, 6), q=5, beta=1.1), None, {"correlations": True}),
        (mc.Potts(4, q=2, beta=1), None, {}),
        (mc.Potts(4, q=3, beta=1), None, {}),
        (mc.Gaussian(), None, {}),
        (mc.Ehrenfest(), None, {}),
        (mc.Potts(4, q=3, beta="critical"), mc.Wolff(2), {}),
        (mc.Ising(6, beta="critical"), mc.SwendsenWang(), {}),
        (mc.Potts(6, q=256, beta=2.5), None, {}),
        (mc.Ising(5, beta=0.3), mc.Metropolis("sequential", hits=2, lazy=True), {}),
        (mc.Ising(4, beta=0.6, disorder=mc.Disorder("bimodal", vacancies=0.1)), None, {"correlations": True}),
        (mc.Ising(4, beta=0.6, disorder=mc.Disorder("gaussian")), mc.Cycle(mc.Metropolis(), mc.Houdayer()), {}),
    ],
    ids=str,
    in_ci=6,
    quick=0,
)
def test_an_accelerators_run_has_the_chains_and_the_means_of_a_cpus(model, update, more):
    def run():
        return mc.simulate(model, update, chains=45, steps=21, warmup=3, seed=1, **more)

    own = run()
    with accelerator.pretending():
        other = run()
    assert np.array_equal(own.state, other.state)
    for name in own:
        assert np.allclose(own[name].mean, other[name].mean, rtol=1e-6, equal_nan=True), name
