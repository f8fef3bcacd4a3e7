"""The bit arithmetic against NumPy, and the promise that the chains of one word are independent."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from helpers import slow_cases
from jaxmc import counting
from jaxmc.kernels.lattice import bits
from jaxmc.rng import Stream, U, run_key, threshold

ROWS, WORDS, CALLS = 1024, 64, 2**13


def plain(words):
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, bitorder="little").astype(bool)


def random_words(seed, *shape):
    return np.random.default_rng(seed).integers(2**32, size=shape, dtype=U)


@pytest.fixture(params=["cpu", "accelerator"])
def counter(request, monkeypatch):
    """Compiles a function of `counting` afresh, for either kind of device."""
    monkeypatch.setattr(counting, "on_cpu", lambda: request.param == "cpu")
    return lambda function, values, *static: jax.jit(lambda values: function(values, *static))(values)


@slow_cases(("arrays", "rows"), [(1, 1), (2, 37), (4, 512), (6, 1009), (15, 300), (18, 34)], quick=2)
def test_count_bits_even_when_every_bit_is_set(arrays, rows, counter):
    words = random_words(rows, arrays, rows, 3)
    words[..., 0] = bits.ALL
    assert np.array_equal(counter(counting.count_bits, list(words)), plain(words).sum((0, 1)))


@pytest.mark.parametrize(("entries", "rows"), [(2, 1), (8, 255), (10, 200), (51, 1009), (200, 64)])
def test_count_values_even_when_all_are_alike(entries, rows, counter):
    values = random_words(rows, rows, 5) % entries
    values[:, 0] = entries - 1
    expected = (values[:, None] == np.arange(entries)[:, None]).sum(0)
    assert np.array_equal(counter(counting.count_values, values, entries), expected)


@pytest.mark.parametrize(("arrays", "rows"), [(1, 1), (2, 37), (4, 512), (15, 1009), (18, 34)])
def test_count_set_bytes_even_when_every_byte_is_set(arrays, rows, counter):
    octets = np.random.default_rng(rows).choice(np.uint8([0, 0, 1, 127, 128, 255]), (arrays, rows, 12))
    octets[..., :4] = 128
    assert np.array_equal(counter(counting.count_set_bytes, list(octets.view(U))), (octets > 0).sum((0, 1)))


@pytest.mark.parametrize("entries", [10, 256])
def test_count_byte_values_keeps_the_order_of_the_chains(entries, counter):
    octets = np.random.default_rng(entries).integers(entries, size=(200, 12), dtype=np.uint8)
    expected = (octets[:, None] == np.arange(entries)[:, None]).sum(0)
    assert np.array_equal(counter(counting.count_byte_values, octets.view(U), entries), expected)


def test_packing_puts_chain_32w_plus_b_in_bit_b_of_word_w():
    words = random_words(0, 5, 3)
    assert np.array_equal(bits.unpack_bits(words), plain(words))
    assert np.array_equal(bits.pack_bits(plain(words)), words)


@settings(max_examples=20)
@given(st.integers(1, 6), st.integers(0, 1000))
def test_exactly_counts_the_masks(count, seed):
    masks = random_words(seed, count, 8)
    expected = plain(masks).sum(0) == np.arange(count + 1)[:, None]
    assert np.array_equal(plain(np.array(bits.exactly(list(masks)))), expected)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 2**32 - 1), min_size=2, max_size=2), st.integers(0, 1000))
def test_below_is_a_comparison_of_32_bit_numbers(limits, seed):
    *words, which, active = random_words(seed, bits.PLANES + 4, 4096)
    limit = np.where(plain(which), limits[1], limits[0])
    lead = sum(plain(word).astype(np.int64) << (31 - plane) for plane, word in enumerate(words[: bits.PLANES]))
    tied = (plain(active) & (lead >> 22 == limit >> 22)).reshape(-1, 32)
    tail = np.where(tied.cumsum(1) == 1, words[-2][:, None], words[-1][:, None]).ravel() >> bits.PLANES
    found = jax.jit(bits.below)(words, [~which & active, which & active], np.array(limits, U))
    assert tied.any()
    assert np.array_equal(plain(found), plain(active) & (lead + tail < limit))


@partial(jax.jit, static_argnames="shared_tail")
def accepted_in_a_word(limit, shared_tail):
    """For each call and word, the sums over the rows of k and k², for k chains of a word accepted."""

    def draw(clock):
        stream = jax.tree.map(jnp.asarray, Stream.at(run_key("masks"), 0, 0)).later(clock)
        words = bits.random_words(stream, lax.iota(U, ROWS)[:, None], WORDS)
        if shared_tail:
            words[-1] = words[-2]
        return lax.population_count(bits.below(words, [jnp.full((ROWS, WORDS), bits.ALL)], limit))

    def add(sums, clock):
        k = draw(clock)
        return sums + (k | (k * (k - 1) // 2) << 12), None

    def batch(clocks):  # 64 calls fit k in the low 12 bits, and the pairs above them
        sums = lax.scan(add, jnp.zeros((ROWS, WORDS), U), clocks)[0]
        return (sums & 4095).sum(), (sums >> 12).sum()

    return lax.map(batch, jnp.arange(CALLS // (16 if shared_tail else 1)).reshape(-1, 64))


def inflation(probability, shared_tail=False):
    """By how much the variance of a word's mean exceeds that of 32 independent chains, and the error of that."""
    limit = threshold([probability])
    p = limit[0] / 2**32
    accepted, pairs = (np.asarray(x, float) / (64 * ROWS * WORDS) for x in accepted_in_a_word(limit, shared_tail))
    assert abs(accepted.mean() - 32 * p) < 5 * np.sqrt(32 * p * (1 - p) / (len(accepted) * 64 * ROWS * WORDS))
    excess = (2 * pairs - 62 * p * accepted + 32 * 31 * p**2) / (32 * p * (1 - p))  # Σ (x - p)(y - p) over pairs
    return excess.mean(), excess.std(ddof=1) / np.sqrt(len(excess))


@pytest.mark.slow
@pytest.mark.parametrize("probability", [0.1716, 1e-2, 2.0**-11, 1e-4, 1e-5])
def test_sharing_bits_inflates_the_variance_by_under_a_thousandth(probability):
    excess, error = inflation(probability)
    assert excess + 5 * error < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("probability", [2.0**-11, 1e-5])
def test_a_single_tie_word_would_inflate_it_more(probability):
    excess, error = inflation(probability, shared_tail=True)
    assert excess - 5 * error > 1e-3
