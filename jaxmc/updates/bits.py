"""Arithmetic on words that hold one bit for each of 32 chains. Chain 32 w + b is bit b of word w, the last axis."""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.rng import UPDATE, Stream, U

Planes = list[Array]

ALL = U(0xFFFFFFFF)
PLANES = 10  # leading bits of each chain's random number that are drawn for all 32 chains at once


def union(masks: Iterable[Array]) -> Array:
    return reduce(lax.bitwise_or, masks)


def pack_bits(bits: Array) -> Array:
    """(n, chains) booleans -> (n, words)."""
    weights = (U(1) << np.arange(32, dtype=U)).reshape(1, 1, 32)
    return (bits.reshape(len(bits), -1, 32).astype(U) * weights).sum(-1, dtype=U)


def unpack_bits(words: Array) -> Array:
    """(n, words) -> (n, chains) booleans."""
    return ((words[..., None] >> np.arange(32, dtype=U).reshape(1, 1, 32)) & U(1)).astype(bool).reshape(len(words), -1)


def planes_of(numbers: Array, count: int) -> Planes:
    """(n, chains) words -> their lowest `count` bits, each (n, words)."""
    return [pack_bits((numbers >> i) & 1) for i in range(count)]


def numbers_of(planes: Planes) -> Array:
    return union(unpack_bits(plane).astype(U) << U(i) for i, plane in enumerate(planes))


def exactly(masks: Sequence[Array]) -> list[Array]:
    """For k = 0, 1, ..., the chains for which exactly k of the masks are set."""
    at_least = [masks[0]]
    for mask in masks[1:]:
        carried = [mask, *(mask & some for some in at_least)]
        at_least = [*(some | carry for some, carry in zip(at_least, carried, strict=False)), carried[-1]]
    return [~at_least[0], *(a & ~b for a, b in pairwise(at_least)), at_least[-1]]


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
