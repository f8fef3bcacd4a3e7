"""Compilations, memory, long sums and Ctrl-C."""

import gc
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean
from jaxmc.engine.device import ensemble, tile, tiling
from jaxmc.tracing import traced


def device_bytes():
    gc.collect()
    return sum(array.nbytes for array in jax.live_arrays())


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda x: mc.Ising(6, beta=x),
        lambda x: mc.Ising(6, beta=x, field=x, coupling=1 + x),
        lambda x: mc.Potts(4, q=10, beta=4 * x),
        lambda x: mc.Gaussian(x, 1 + x),
        lambda x: mc.Ehrenfest(),
        lambda x: mc.Density(lambda y: -(y**4), x),
    ],
    ids=["ising", "field", "potts", "gaussian", "fleas", "density"],
)
def test_other_numbers_compile_nothing_and_keep_nothing(make, compilations):
    def run(x, **options):
        assert mc.simulate(make(x), chains=300, observables={"sum": lambda s: jnp.sum(s * s)}, **options).steps

    jax.clear_caches()
    run(0.2, steps=10, seed=1)
    assert compilations
    compilations.clear()
    held = device_bytes()
    for x, steps, warmup in (0.35, 777, "auto"), (0.5, 3001, 5), (0.9, 1, 100):
        run(x, steps=steps, seed=steps, warmup=warmup)
    assert not compilations
    assert device_bytes() <= held


def test_a_function_whose_closure_changes_is_compiled_again():
    table = np.zeros(1000, np.float32)

    def lookup(n):
        return jax.jit(lambda i: jnp.asarray(table)[i + 400])(n)

    means = []
    for value in 1, 2:
        table = np.where(np.abs(np.arange(1000) - 425) < 50, value, 0).astype(np.float32)
        means.append(mc.simulate(mc.Ehrenfest(), chains=2, steps=2, observables={"f": lookup})["f"].mean)
    assert means == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "chains", "steps"), [(mc.Ehrenfest(), 512, 2**12), (mc.Gaussian(), 2, 2**17)], ids=str
)
def test_memory_grows_with_the_logarithm_of_the_run(model, chains, steps, monkeypatch):
    def peaks(steps):
        on_device = []
        monkeypatch.setattr(
            ensemble.Ensemble, "snapshot", lambda self: on_device.append(device_bytes()) or snapshot(self)
        )
        tracemalloc.start()
        mc.simulate(model, chains=chains, steps=steps, warmup=0, seed=1)
        on_host = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([on_host, max(on_device)])

    snapshot = ensemble.Ensemble.snapshot
    peaks(10)
    assert (peaks(64 * steps - 1) < 2 * peaks(steps - 1)).all()  # the shorter run already fills a few blocks


@pytest.mark.slow
@pytest.mark.long
def test_a_hundred_million_steps_lose_nothing():
    result = mc.simulate(mc.Ehrenfest(3), chains=1, steps=10**8, seed=1, observables={"big": lambda n: n + 2**30})
    assert_mean(result["n"], 1.5, 2e-4)
    assert result["distribution"].mean @ np.arange(4) == pytest.approx(result["n"].mean, rel=1e-13)
    assert result["big"].mean - 2**30 == pytest.approx(result["n"].mean, abs=1e-6)
    assert result["big"].error == pytest.approx(result["n"].error, rel=1e-3)


def interrupt_at(monkeypatch, clock):
    """Ctrl-C arrives while a chunk is half done: its first tile has advanced, and no other."""
    fill = tile.Tile._fill

    def interrupted(self, *counts):
        if self.stream.low >= clock and self.span.start > 0:
            raise KeyboardInterrupt
        return fill(self, *counts)

    monkeypatch.setattr(tiling, "MAX_CHUNK", 700)
    monkeypatch.setattr(tile.Tile, "_fill", interrupted)


def test_ctrl_c_keeps_what_was_measured(monkeypatch):
    options = {"chains": 4096, "warmup": 100, "seed": 1, "record": ["x"]}
    with monkeypatch.context() as patch:
        interrupt_at(patch, 1200)
        with pytest.warns(UserWarning, match="interrupted"):
            cut = mc.simulate(mc.Gaussian(), steps=5000, **options)
    assert cut.interrupted
    assert 400 <= cut.steps < 2000
    whole = mc.simulate(mc.Gaussian(), steps=cut.steps, **options)
    assert not whole.interrupted
    assert np.array_equal(cut.series("x"), whole.series("x"))
    assert np.array_equal(cut.state, whole.state)
    assert (cut["x2"].mean, cut["x2"].error) == (whole["x2"].mean, whole["x2"].error)


def test_ctrl_c_in_the_warm_up_is_raised(monkeypatch):
    interrupt_at(monkeypatch, 1)
    with pytest.raises(KeyboardInterrupt):
        mc.simulate(mc.Gaussian(), chains=4096, warmup=10_000)


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray], ids=["numpy", "jax"])
@pytest.mark.parametrize(
    "use",
    [
        lambda data: lambda x: jnp.sum(x * data),
        lambda data: lambda x: data,
        lambda data: jax.jit(lambda x: jnp.sum(x * data)),
        lambda data: lambda x: jax.lax.cond(x > 0, jax.jit(lambda: jnp.max(data * x)), lambda: x),
        lambda data: lambda x: jax.lax.scan(lambda c, y: (c + jnp.sum(y * data), c), x, jnp.ones(3))[0],
        lambda data: lambda x, key=jax.random.key(int(data.sum())): x * jax.random.normal(key),  # noqa: B008
    ],
    ids=["plain", "returned", "jit", "cond", "scan", "key"],
)
def test_functions_are_told_apart_by_their_data_wherever_that_is(use, array):
    first, same, other = (
        traced("f", use(array(np.arange(5000) == i, np.float32) * i), 1.0) for i in (2500, 2500, 2501)
    )
    assert first == same != other
