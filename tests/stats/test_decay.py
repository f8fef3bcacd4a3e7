"""Streaming autocovariances, and the times that are read from them."""

import numpy as np
import pytest

from helpers import agrees, ar1
from jaxmc.stats import decay
from jaxmc.stats.groups import jackknife_error
from jaxmc.stats.lags import Lags
from jaxmc.stats.moments import Moments


def streamed(series, cuts=(), bin_size=1, lags=64):
    found, earlier = Lags.empty(len(series), lags, bin_size, 0.1), None
    for part in np.split(series, cuts, axis=1):
        found, earlier = found.add(part, earlier)
    return found


def two_modes(rng, slow, fast, share, chains=256, steps=4000):
    modes = [ar1(rng, np.exp(-1 / tau), chains, steps) for tau in (slow, fast)]
    return 5 + np.sqrt(1 - share) * modes[0] + np.sqrt(share) * modes[1]


@pytest.mark.parametrize("chains", [20, 300])
def test_the_stream_has_every_pair_however_it_is_cut(chains):
    series = np.random.default_rng(0).standard_normal((chains, 200))
    covariances, variance = streamed(series, [3, 3, 10, 150], lags=16).covariances()
    values = series - 0.1
    expected = [np.mean(values[:, k:] * values[:, : 200 - k]) - values.mean() ** 2 for k in range(16)]
    np.testing.assert_allclose(covariances[0], expected, atol=1e-12)
    np.testing.assert_allclose(variance[[0, 1]], [series.var(), series[1:].var()])


def test_the_exponential_time_scatters_as_its_error_says():
    rng = np.random.default_rng(1)
    covariances = [streamed(ar1(rng, np.exp(-1 / 10), 64, 1000)).covariances()[0] for _ in range(150)]
    times = np.array([decay.exponential_time(each, decay.WINDOWS[1]) for each in covariances])
    pulls = (times[:, 0] - 10) / jackknife_error(times.T)
    assert abs(pulls.mean()) < 0.4
    assert 0.72 < pulls.std() < 1.3


def test_a_faster_mode_moves_the_window_until_it_has_gone():
    rng = np.random.default_rng(2)
    sizes = [streamed(two_modes(rng, slow, slow / 6, 0.3)).covariances()[0] for slow in (8, 10, 12)]
    window, times = decay.plateau(sizes)
    assert window > 1
    assert agrees(times[1][0], jackknife_error(times[1]), 10, 0.3)
    early = decay.exponential_time(sizes[1], decay.WINDOWS[0])
    assert not agrees(early[0], jackknife_error(early), 10, 0.3)
    assert decay.plateau([streamed(two_modes(rng, 10, 1, 0)).covariances()[0]])[0] == 0


@pytest.mark.parametrize("bin_size", [1, 5])
def test_the_integrated_time_counts_a_weak_slow_tail_at_any_bin_size(bin_size):
    found = streamed(two_modes(np.random.default_rng(3), 20, 1, 0.8), [500], bin_size, 128)
    times = bin_size * decay.integrated_time(*found.covariances())
    truth = 0.2 / (2 * np.tanh(1 / 40)) + 0.8 / (2 * np.tanh(1 / 2))
    assert agrees(times[0], jackknife_error(times), truth, 0.2)


def test_noise_has_no_exponential_time_and_half_a_step_of_integrated_time():
    covariances, variances = streamed(np.random.default_rng(4).standard_normal((64, 2000))).covariances()
    assert np.isnan(decay.exponential_time(covariances, decay.WINDOWS[0])).all()
    times = decay.integrated_time(covariances, variances)
    assert agrees(times[0], jackknife_error(times), 0.5, 0.02)


def test_moments_of_a_stream_are_those_of_the_whole():
    vectors = 1e6 + np.random.default_rng(5).standard_normal((100, 3)).cumsum(1)
    found = Moments.empty(3).add(vectors[:1]).add(vectors[1:70]).add(vectors[70:])
    np.testing.assert_allclose(found.mean, vectors.mean(0))
    np.testing.assert_allclose(found.covariance, np.cov(vectors.T))
