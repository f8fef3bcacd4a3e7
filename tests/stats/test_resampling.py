"""The jackknife and the bootstrap."""

import math
import tracemalloc

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import ar1, assert_mean, slow_cases

METHODS = {
    "jackknife": mc.jackknife,
    "bootstrap": lambda *arguments, **options: mc.bootstrap(*arguments, seed=1, **options),
    "moving": lambda *arguments, **options: mc.bootstrap(*arguments, seed=1, moving=True, **options),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def kurtosis(x4, x2):
    return x4 / (3 * x2**2)


def series(phi, chains, steps, seed=0):
    return ar1(np.random.default_rng(seed), phi, chains, steps)


@pytest.mark.long
@pytest.mark.slow
@each_method
def test_the_error_of_delia(method):
    """Exactly √(8/3)/100. One sample's estimate of it scatters by a sixth, so this takes the root mean square."""
    found = [method(kurtosis, x**4, x**2) for x in series(0, 100, 10_000)]
    assert np.sqrt(np.mean([each.error**2 for each in found])) == pytest.approx(0.0163, rel=0.08)
    assert np.mean([each.reliable for each in found]) > 0.7  # x⁴ is skewed, and some samples show it
    assert np.std([(each.mean - 1) / each.error for each in found]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("shape", "block"), [((1, 600), 1), ((1, 600), 20), ((30, 20), "chains")])
def test_the_jackknife_is_the_textbook(shape, block):
    x = series(0, *shape)
    blocks = x.reshape(-1, 20 if block == "chains" else block)
    rest = [np.delete(blocks, i, 0) for i in range(len(blocks))]
    plain, n = np.array([kurtosis(np.mean(r**4), np.mean(r**2)) for r in rest]), len(blocks)
    found = mc.jackknife(kurtosis, x**4, x**2, block=block)
    assert found.mean == pytest.approx(kurtosis(np.mean(x**4), np.mean(x**2)), rel=1e-13)
    assert found.resamples == pytest.approx(plain, rel=1e-12)
    assert found.error == pytest.approx(np.sqrt((n - 1) * plain.var()), rel=1e-9)
    assert found.bias == pytest.approx((n - 1) * (plain.mean() - found.mean), rel=1e-6)
    assert (found.dof, found.block) == (n - 1, block)


@each_method
def test_the_bias_of_a_variance(method):
    x = series(0, 1, 50)[0]
    options = {} if method is mc.jackknife else {"resamples": 100_000}
    found = method(lambda x2, x: x2 - x**2, x**2, x, block=1, **options)
    assert found.mean == pytest.approx(x.var())
    assert found.bias == pytest.approx(-x.var() / 49, rel=0.15 if options else 1e-9)


@each_method
@slow_cases("lengths", [(20_000,), (4999,) * 4, (200,) * 100, (1, 7000, 13_001)], ids=len)
def test_a_function_of_correlated_series(method, lengths):
    """With y = x + noise, only the noise moves the ratio of their means."""
    rng, found = np.random.default_rng(0), []
    for _ in range(25):
        x = [ar1(rng, 0.5, 1, n)[0] + 10 for n in lengths]
        found.append(method(lambda a, b: b / a, x, [each + 0.1 * ar1(rng, 0.7, 1, len(each))[0] for each in x]))
    assert np.median([each.error for each in found]) == pytest.approx(0.01 * np.sqrt(17 / 3 / 20_000), rel=0.12)
    assert sum(each.reliable for each in found) >= 21
    assert np.median([each.tau_int for each in found]) == pytest.approx(17 / 6, rel=0.1)


@pytest.mark.slow
@each_method
def test_the_error_against_the_block_size(method):
    x = series(0.9, 1, 100_000)
    found, binning = method(lambda mean: mean, x, block=[1, 8, 512, 20_000]), mc.binning(x)
    assert [each.error for each in found[:3]] == pytest.approx(binning.error[[0, 3, 9]], rel=0.15)
    assert [each.reliable for each in found] == [False, False, True, False]
    assert "too short" in found[1].reason
    assert "degrees of freedom" in found[3].reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "most_calls"), [(np.exp, 400), (jnp.exp, 400), (math.exp, 1_000_400), (lambda m: np.exp(m.sum()), 1_000_400)]
)
def test_a_jackknife_of_a_million_values(f, most_calls):
    x, calls = series(0, 1, 1_000_000)[0].astype(np.float32), []
    found = mc.jackknife(lambda mean: calls.append(0) or f(mean), x, block=1)
    assert found.error == pytest.approx(1e-3, rel=0.01)
    assert found.resamples[7] == pytest.approx(np.exp(np.delete(x, 7).mean(dtype=float)), rel=1e-13)
    assert found.resamples.shape == (1_000_000,)
    assert len(calls) < most_calls


@each_method
def test_arrays_go_in_and_come_out(method):
    x = series(0.5, 64, 600).reshape(32, 2, 600).swapaxes(1, 2) + np.array([1, 2])
    found = method(lambda mean: jnp.stack([mean[0] + mean[1], mean[0] * mean[1], mean[1]]), x)
    for index, truth in enumerate([3, 2, 2]):
        assert_mean(found[index], truth, 0.05)
    assert np.array_equal(found[1].resamples, found.resamples[:, 1])
    with pytest.raises(ValueError, match="read-only"):
        found.resamples[0] = 0


@each_method
def test_faults_of_the_series_and_of_the_function_show(method):
    x = series(0.5, 64, 400)
    assert "drifts" in method(np.exp, x + 3 * 0.8 ** np.arange(400)).reason
    assert "series 1, and there" in method(np.add, x, 1e-9 * series(0.999, 64, 400)).reason
    assert not method(np.negative, np.random.default_rng(0).pareto(1.8, 10_000)).reliable
    assert "far from linear" in method(np.square, x - x.mean() + 1e-3).reason
    assert "NaN" in method(np.log, x - x.mean() + 1e-4).reason


@pytest.mark.slow
@pytest.mark.parametrize("moving", [False, True])
def test_the_median_by_the_bootstrap(moving):
    """Repeating each value ten times leaves the error that of 2000 values, π / 2√n for a Cauchy distribution."""
    rng = np.random.default_rng(0)
    options = {"of": "samples", "resamples": 200, "moving": moving}
    found = [mc.bootstrap(np.median, rng.standard_cauchy(2000).repeat(10), seed=i, **options) for i in range(20)]
    assert np.mean([each.error for each in found]) == pytest.approx(np.pi / 2 / np.sqrt(2000), rel=0.18)
    assert sum(each.reliable for each in found) >= 17
    assert "too short" in mc.bootstrap(np.median, rng.random(2000).repeat(10), block=1, seed=1, **options).reason


def test_samples_keep_their_pairs_and_a_maximum_is_refused():
    x, noise = series(0, 2, 5000)
    found = mc.bootstrap(lambda a, b: np.corrcoef(a, b)[0, 1], x, x + noise, of="samples", seed=1, resamples=300)
    assert_mean(found, 0.5**0.5, 0.01)
    assert "few values" in mc.bootstrap(np.max, x, of="samples", seed=1, resamples=300).reason


@pytest.mark.slow
@pytest.mark.parametrize("of", ["means", "samples"])
def test_the_seed_repeats_a_bootstrap_and_its_memory_is_flat(of):
    x = series(0.5, 1, 20_000)
    runs = [
        mc.bootstrap(np.mean, x, of=of, seed=seed, resamples=n).resamples for seed, n in ((1, 50), (1, 300), (2, 50))
    ]
    assert np.array_equal(runs[0], runs[1][:50])
    assert len({*runs[1], *runs[2]}) == 350
    peaks = []
    for resamples in 300, 6000:
        tracemalloc.start()
        mc.bootstrap(np.mean, x, of=of, resamples=resamples, block=10)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 50 * 6000  # a few copies of the resamples themselves


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (([1, 2], np.mean), {}, TypeError, "f must be a function"),
        ((np.exp,), {}, TypeError, "at least one series"),
        ((np.add, [1, 2], [1, 2, 3]), {}, ValueError, "series 0 has 1 x 2, series 1 1 x 3"),
        ((str, [1, 2]), {}, TypeError, "f must return a number"),
        ((np.exp, [1, 2]), {"block": 0}, ValueError, "block must be"),
        ((np.exp, [1, 2]), {"block": 3}, ValueError, "block must be at most 2"),
        ((np.exp, [1, 2]), {"block": "auto"}, ValueError, "block must be"),
        ((np.exp, [1, 2]), {"resamples": 1}, ValueError, "resamples must be"),
        ((np.exp, [1, 2]), {"resamples": 1e12}, ValueError, "resamples must be at most"),
        ((np.exp, [1, 2]), {"of": "sample"}, ValueError, "did you mean 'samples'"),
        ((np.exp, [1, 2]), {"moving": True, "block": "chains"}, ValueError, "moving=True needs"),
    ],
)
def test_bad_arguments(arguments, options, error, message):
    with pytest.raises(error, match=message):
        mc.bootstrap(*arguments, **options)
