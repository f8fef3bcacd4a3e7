"""Arithmetic on words that hold one bit for each of 32 chains. Chain 32 w + b is bit b of word w, the last axis."""

from collections.abc import Iterable, Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.rng import UPDATE, Stream, U

ALL = U(0xFFFFFFFF)
PLANES = 10  # leading bits of each chain's random number that are drawn for all 32 chains at once


def union(masks: Iterable[Array]) -> Array:
    return reduce(lax.bitwise_or, masks)


def total(terms: Iterable[Array]) -> Array:
    """A sum written out. XLA vectorises this over the chains, which it does not do for a reduction."""
    return reduce(lax.add, terms)


def strips(array: Array, count: int) -> Sequence[Array]:
    """Cut the second-last axis into `count` equal strips, or fewer if it is shorter, padding it with zeros."""
    *lead, rows, chains = array.shape
    count = min(count, rows)
    padded = jnp.pad(array, [(0, 0)] * len(lead) + [(0, -rows % count), (0, 0)])
    return jnp.unstack(padded.reshape(*lead, count, -1, chains), axis=-3)


def pack_bits(bits: Array) -> Array:
    """(n, chains) booleans -> (n, words)."""
    weights = (U(1) << np.arange(32, dtype=U)).reshape(1, 1, 32)
    return (bits.reshape(len(bits), -1, 32).astype(U) * weights).sum(-1, dtype=U)


def unpack_bits(words: Array) -> Array:
    """(n, words) -> (n, chains) booleans."""
    return ((words[..., None] >> np.arange(32, dtype=U).reshape(1, 1, 32)) & U(1)).astype(bool).reshape(len(words), -1)


def count_bits(arrays: Sequence[Array]) -> Array:
    """Each chain's number of set bits in up to 15 arrays (n, words), as (chains,). It adds in nibbles, then bytes."""
    if len({array.shape for array in arrays}) > 1:
        return total(count_bits([array]) for array in arrays)
    rows = [strip for array in arrays for strip in strips(array, max(1, 8 // len(arrays)))]
    nibbles = strips(jnp.stack([total((row >> U(k)) & U(0x11111111) for row in rows) for k in range(4)]), 16)
    octets = jnp.concatenate([total((row >> U(k)) & U(0x0F0F0F0F) for row in nibbles) for k in (0, 4)])
    counts = jnp.concatenate([((octets >> U(k)) & U(255)).sum(1, dtype=U) for k in range(0, 32, 8)])
    return counts.T.ravel()


def exactly(masks: Sequence[Array]) -> list[Array]:
    """For k = 0, 1, ..., the chains for which exactly k of the masks are set."""
    at_least = [masks[0]]
    for mask in masks[1:]:
        carried = [mask, *(mask & some for some in at_least)]
        at_least = [*(some | carry for some, carry in zip(at_least, carried, strict=False)), carried[-1]]
    return [~at_least[0], *(a & ~b for a, b in zip(at_least, at_least[1:], strict=False)), at_least[-1]]


def random_words(stream: Stream, site: Array, words: int) -> list[Array]:
    """The words that `below` needs, for each site."""
    return [word for call in range((PLANES + 2) // 4) for word in stream.quad(words, site, UPDATE + call)]


def below(words: Sequence[Array], masks: Sequence[Array], thresholds: Array) -> Array:
    """The chains whose random 32-bit number is below their threshold. Those in masks[i] have thresholds[i].

    The leading bits are compared one plane at a time. A chain that is still tied after them (1 in 1024) is decided
    by a whole word: the lowest such chain has its own, and any others share a second. Chains therefore share bits
    only where three tie at once, and no chain depends on a higher one.
    """

    def chosen(options: Sequence[Array]) -> Array:
        result = options[0]
        for mask, option in zip(masks[1:], options[1:], strict=True):
            result = (mask & option) | (~mask & result)
        return result

    limits = jnp.unstack(thresholds)
    tied = union(masks)
    less = jnp.zeros_like(tied)
    for plane in range(PLANES):
        bit = chosen([U(0) - ((limit >> U(31 - plane)) & U(1)) for limit in limits])
        less |= tied & ~words[plane] & bit
        tied &= ~(words[plane] ^ bit)
    lowest = tied & (U(0) - tied)
    for chains, word in (lowest, words[PLANES]), (tied ^ lowest, words[PLANES + 1]):
        less |= chains & chosen([jnp.where(word < limit << U(PLANES), ALL, U(0)) for limit in limits])
    return less
