"""Chains on random numbers that are independent in pairs: their masks, their paths and their error bars."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import accelerator
import jaxmc as mc
import pairwise_coverage
from helpers import CHANCE, TIMES, assert_mean, assert_same, slow_cases
from jaxmc.kernels.lattice import bits, pairwise
from jaxmc.rng import Stream, U, run_key, threshold

ROWS, WORDS = 1024, pairwise.WORDS
MODEL = mc.Ising(6, beta=0.4)
PAIRWISE = {"independence": "pairwise", "seed": 1}


@partial(jax.jit, static_argnames=("calls", "same_words"))
def counted(limit, calls, same_words):
    """For each batch of calls: the accepted chains, and the accepted pairs within words and within groups."""

    def count(clock):
        stream = jax.tree.map(jnp.asarray, Stream.at(run_key("masks"), 0, 0)).later(clock)
        words = pairwise.random_words(stream, lax.iota(U, ROWS)[:, None], WORDS)
        if same_words:
            words = [jnp.broadcast_to(word[:, :1], (ROWS, WORDS)) for word in words]
        k = lax.population_count(bits.below(words, [jnp.full((ROWS, WORDS), bits.ALL)], limit)).astype(float)
        return jnp.stack([k.sum(), (k * (k - 1)).sum(), (k.sum(1) * (k.sum(1) - 1)).sum()])

    return lax.map(count, jnp.arange(calls, dtype=U))


def inflation(probability, chains, calls, same_words=False):
    """By how much the variance of the mean of a word, or of a group, exceeds that of independent chains."""
    limit = threshold([probability])
    p, sets = limit[0] / 2**32, ROWS * pairwise.GROUP // chains
    with jax.enable_x64(True):
        accepted, *pairs = np.asarray(counted(limit, calls, same_words)).T / sets
    assert abs(accepted.mean() - chains * p) < 5 * stats.sem(accepted)
    excess = pairs[chains > 32] - 2 * (chains - 1) * p * accepted + chains * (chains - 1) * p**2
    excess /= chains * p * (1 - p)
    return excess.mean(), stats.sem(excess)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("probability", [0.1716, 1e-2, 2.0**-11, 1e-4, 1e-5])
def test_sharing_bits_within_a_word_inflates_the_variance_by_under_a_thousandth(probability):
    excess, error = inflation(probability, 32, 2**15 if probability > 0.1 else 2**13)
    assert excess + 5 * error < 1e-3


def accepted_together(distance, limit):
    """The exact chance that one chain accepts in each of two words so far apart, bar the second tie word.

    Their numbers are x and x + a distance, with x and a uniform, under one random xor of the leading ten bits.
    """
    grain = distance & -distance  # the numbers agree below this, and are independent above it
    return sum(len(range(low, limit, grain)) ** 2 for low in range(grain)) * grain / 2**64


@pytest.mark.parametrize("probability", [0.1716, 1e-2, 2.0**-11, 1e-4, 1e-5])
def test_the_low_bits_that_two_words_share_inflate_it_by_far_less(probability):
    limit = int(threshold(probability))
    p = limit / 2**32
    covariance = sum(2 * (WORDS - d) * (accepted_together(d, limit) - p * p) for d in range(1, WORDS))
    assert 32 * abs(covariance) / (WORDS * p * (1 - p)) < 1e-5


@pytest.mark.long
@slow_cases("probability", [1e-2, 0.1716, 2.0**-11, 1e-4, 1e-5], quick=0)
def test_the_masks_of_a_whole_group_have_the_variance_of_independent_ones(probability):
    """Rare draws make many chains accept together, so this estimate is noisier than that within a word."""
    excess, error = inflation(probability, pairwise.GROUP, 2**13)
    assert abs(excess) < 5 * error < 0.02


def test_words_that_shared_their_numbers_would_fail_that():
    excess, error = inflation(1e-2, pairwise.GROUP, 64, same_words=True)
    assert excess - 5 * error > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "update"),
    [(MODEL, None), (MODEL, mc.HeatBath("sequential")), (mc.Potts(4, q=3, beta=1), None)],
    ids=str,
)
def test_a_chain_does_not_depend_on_how_many_others_run_or_where(model, update):
    def state(chains):
        return mc.simulate(model, update, chains=chains, steps=6, warmup=0, **PAIRWISE).state

    many = state(5000)
    assert np.array_equal(state(200), many[:200])
    with accelerator.pretending():
        assert np.array_equal(state(4200), many[:4200])
    full = mc.simulate(model, update, chains=200, steps=6, warmup=0, seed=1).state
    assert not np.array_equal(full, many[:200])


def test_pairwise_chains_are_right_and_go_on_from_a_file_only_as_such(tmp_path):
    options = {"chains": 512, "warmup": 64, "out": tmp_path / "run.nc", **PAIRWISE}
    mc.simulate(MODEL, steps=100, **options)
    with pytest.raises(ValueError, match="a run with independence 'pairwise', not 'full'"):
        mc.simulate(MODEL, steps=400, **options | {"independence": "full"})
    result = mc.simulate(MODEL, steps=400, **options)
    assert_same(result, mc.simulate(MODEL, steps=400, **options | {"out": None}), rounded=TIMES)
    assert_mean(result["energy"], mc.exact.kaufman(6, 0.4)["energy"], 0.003)
    with pytest.raises(ValueError, match="independence cannot be 'some'"):
        mc.simulate(MODEL, independence="some")


@pytest.mark.slow
def test_a_sweep_has_the_chains_of_its_points_and_a_ladder_is_right():
    models, options = [mc.Ising(6, beta=beta) for beta in (0.3, 0.4, 0.5)], {"chains": 512, "steps": 400, **PAIRWISE}
    assert_same(mc.sweep(models, **options)[1], mc.simulate(models[1], **options), rounded=TIMES)
    for result in mc.sweep(models, tempering=True, **options):
        assert_mean(result["energy"], mc.exact.kaufman(6, result.model.beta)["energy"], 0.003)


@pytest.mark.slow
def test_a_kernel_that_is_not_packed_keeps_its_chains():
    runs = [mc.simulate(MODEL, mc.Wolff(1), chains=8, steps=20, warmup=0, **own) for own in (PAIRWISE, {"seed": 1})]
    assert_same(*runs)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("chains", pairwise_coverage.RUNS)
def test_intervals_cover_the_exact_values_at_the_right_rate(chains):
    for (name, level), count in pairwise_coverage.covered(chains, 200).items():
        assert stats.binomtest(count, 200, level).pvalue > CHANCE, (name, level, count)
