"""What a result offers, against the recorded series."""

import pickle
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean, slow_cases


@cache
def gaussian(chains, steps=3001):
    observables = {"pair": lambda x: jnp.stack([x, jnp.abs(x)]), "tail": lambda x: x > jnp.arange(30) / 20}
    record = ["x", "x2", "x4", "pair", "tail", "acceptance"]
    return mc.simulate(mc.Gaussian(), chains=chains, steps=steps, seed=1, record=record, observables=observables)


@slow_cases(("chains", "steps"), [(1, 9001), (40, 3001), (300, 3001), (300, 20)])
def test_streaming_statistics_are_those_of_the_series(chains, steps):
    result = gaussian(chains, steps)
    for name, estimate in result.items():
        series = result.series(name)
        assert series.shape == (chains, steps, *np.shape(estimate.mean))
        assert np.allclose(result.chain_means(name), series.mean(1), rtol=1e-12, atol=1e-14)
        assert np.allclose(estimate.ess, series.var((0, 1), ddof=1) / estimate.error**2, rtol=1e-10)
        if chains > 1:
            assert np.allclose(estimate.error, series.mean(1).std(0, ddof=1) / np.sqrt(chains), rtol=1e-10)
            assert np.all(estimate.dof == chains - 1)
    assert np.array_equal(result.state, result.series("x")[:, -1])


@pytest.mark.slow
@pytest.mark.parametrize("chains", [40, 300])
def test_binning_is_that_of_the_series(chains):
    result = gaussian(chains)
    binning, x = result.binning("x"), result.series("x")
    assert binning.size.tolist() == [2**level for level in range(12)]
    for size, count, error in zip(binning.size, binning.count, binning.error, strict=True):
        bins = x[:, : 3001 // size * size].reshape(chains, -1, size).mean(2)
        sampled = chains >= 256 and 1 < size < 32
        assert count == bins.size
        assert error == pytest.approx(np.sqrt(bins.var(ddof=1) * size / x.size), rel=0.02 if sampled else 1e-10)


@slow_cases(("fleas", "chains", "steps"), [(50, 3, 5003), (50, 300, 1500), (200, 1100, 1300), (50, 300, 7)])
def test_each_histogram_entry_has_the_statistics_of_its_own_series(fleas, chains, steps):
    result = mc.simulate(mc.Ehrenfest(fleas), chains=chains, steps=steps, seed=1, record="n")
    visits = result.series("n")[..., None] == np.arange(fleas + 1)
    histogram, p = result["distribution"], visits.mean((0, 1))
    assert np.allclose(result.chain_means("distribution"), visits.mean(1), rtol=1e-12, atol=1e-15)
    assert np.allclose((histogram.ess * histogram.error**2)[p > 0], (p * (1 - p))[p > 0] / (1 - 1 / (chains * steps)))
    mean = result.derive(lambda m: m["distribution"] @ np.arange(fleas + 1))
    assert mean.mean == pytest.approx(result["n"].mean)
    assert mean.error == pytest.approx(result["n"].error, rel=1e-9 if chains > 3 else 0.3)


@pytest.mark.parametrize("chains", [1, 300])
def test_derive_works_with_numpy_and_jax_in_float64(chains):
    result = gaussian(chains, 90_001 if chains == 1 else 3001)
    plain, traced = (result.derive(lambda m, xp=xp: xp.log(m["x4"] / (3 * m["x2"] ** 2))) for xp in (np, jnp))
    assert_mean(plain, 0, 0.05)
    assert (traced.mean, traced.error, traced.tau_int) == pytest.approx((plain.mean, plain.error, plain.tau_int))
    assert result.derive(lambda m: np.diff(m["tail"])).mean.shape == (29,)


@pytest.mark.slow
def test_built_in_functions_of_means_are_pooled_and_not_averaged():
    result = mc.simulate(mc.Ising(6, beta=0.4), chains=300, steps=10, seed=1, record=["energy", "magnetization"])
    e, m = result.series("energy"), result.series("magnetization")
    assert result["specific_heat"].mean == pytest.approx(0.4**2 * 36 * e.var())
    assert result["susceptibility"].mean == pytest.approx(0.4 * 36 * np.abs(m).var())
    assert result["binder"].mean == pytest.approx(1 - np.mean(m**4) / (3 * np.mean(m**2) ** 2))
    same = result.derive(lambda means: 0.4**2 * 36 * (means["energy2"] - means["energy"] ** 2))
    assert same.error == pytest.approx(result["specific_heat"].error)
    assert set(np.unique(result.state)) == {-1, 1}
    assert result.parameters.items() >= {"size": 6, "beta": 0.4, "temperature": 2.5, "hits": 1}.items()
    assert "energy2" in result
    assert "energy2" not in str(result)


def test_mistakes_in_reading_a_result_say_what_there_is():
    result = gaussian(40)
    with pytest.raises(KeyError, match="did you mean 'acceptance'"):
        result["aceptance"]
    with pytest.raises(KeyError, match="plain means"):
        result.derive(lambda m: m["y"])
    with pytest.raises(TypeError, match="f must"):
        result.derive(lambda m: "x")
    with pytest.raises(KeyError, match="record="):
        mc.simulate(mc.Ehrenfest(), chains=3, steps=2).series("n")


def test_names_stay_text_in_the_terminal_and_in_html():
    name = "[bold]<b>a & b</b>:smile:\x1b[2J"
    result = mc.simulate(mc.Gaussian(), chains=40, steps=10, observables={name: jnp.sin})
    assert "[bold]<b>a & b</b>:smile:\\x1b[2J" in str(result)
    assert "\x1b" not in str(result)
    assert "&lt;b&gt;a &amp; b" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_a_constant_beside_moving_observables_does_not_spoil_the_result():
    result = mc.simulate(mc.Gaussian(), chains=40, seed=1, observables={"one": lambda x: 1.0})
    assert (result["one"].mean, result["one"].error, result["one"].reliable) == (1, 0, False)
    assert result.reliable


@pytest.mark.slow
def test_a_result_survives_a_process_boundary():
    result = mc.simulate(mc.Ising(6, beta=0.4), chains=300, steps=10, seed=1, correlations=True)
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    assert np.array_equal(copy.state, result.state)
