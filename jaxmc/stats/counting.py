"""Counting for every chain at once, eight counters to a word. The chains are the last axis.

On a CPU, XLA vectorises sums that are written out, but not reductions or scatters. So these add strips of rows in
nibbles, then in bytes, and leave only a few rows to a reduction. On an accelerator it is launches and traffic that
cost, so there each count reads the spins in one launch.
"""

from collections.abc import Iterable, Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from jaxmc.compiling import on_cpu
from jaxmc.rng import U

FEW_VALUES = 128  # up to here, packed counters are faster than a scatter; an accelerator scatters well
FEW_ROWS = 16  # an accelerator adds this many in the launch that needs their sum


def total(terms: Iterable[Array]) -> Array:
    return reduce(lax.add, terms)


def strips(array: Array, most: int, padding: int = 0) -> Sequence[Array]:
    """Deal the second-last axis into at most `most` equal strips. It pads only if there is no useful divisor.

    The strips interleave, so that adding them reads the memory in order.
    """
    *lead, rows, chains = array.shape
    count = max(n for n in range(1, most + 1) if rows % n == 0)
    if 3 * count <= min(most, rows):
        count = most
        array = jnp.pad(array, [(0, 0)] * len(lead) + [(0, -rows % count), (0, 0)], constant_values=U(padding))
    return jnp.unstack(array.reshape(*lead, -1, count, chains), axis=-2)


def _add_nibbles(nibbles: Array) -> Array:
    """(n, rows, chains) words -> (8, n, chains): each of their eight nibbles, summed over the rows."""
    rows = strips(nibbles, 17)
    octets = jnp.concatenate([total((row >> U(k)) & U(0x0F0F0F0F) for row in rows) for k in (0, 4)])
    counts = jnp.concatenate([((octets >> U(k)) & U(255)).sum(-2, dtype=U) for k in range(0, 32, 8)])
    return counts.reshape(8, len(nibbles), -1)


def _bytes_of(words: Array) -> Array:
    """(rows, n, ...) -> (rows, n, 4, ...)"""
    return (words[:, :, None] >> lax.broadcasted_iota(U, (1, 1, 4, *words.shape[2:]), 2) * U(8)) & U(255)


def _count_bits_at_once(arrays: Sequence[Array]) -> Array:
    """The sums are arrays of their own and of one shape, so that XLA makes those of several counts in one launch."""
    rows = [strip for array in arrays for strip in strips(array, min(32, 255 // len(arrays)))]
    groups = [rows[first : first + 15] for first in range(0, len(rows), 15)]
    nibbles = [[total((row >> U(k)) & U(0x11111111) for row in group) for group in groups] for k in range(4)]
    octets = [total((row >> U(k)) & U(0x0F0F0F0F) for row in sums) for k in (0, 4) for sums in nibbles]
    if len(rows[0]) > FEW_ROWS:
        return _bytes_of(jnp.stack(lax.optimization_barrier(octets), -1)).sum(0, dtype=U).ravel()
    return jnp.stack([total(jnp.unstack(_bytes_of(each))) for each in lax.optimization_barrier(octets)], -1).ravel()


def count_bits(arrays: Sequence[Array]) -> Array:
    """Up to 15 arrays (rows, words) -> (32 words,): how often each bit of each word is set."""
    if len({array.shape for array in arrays}) > 1:
        return total(count_bits([array]) for array in arrays)
    if not on_cpu():
        return _count_bits_at_once(arrays)
    if arrays[0].shape[1] == 1:  # a gather of single words is slow, and joining the arrays makes XLA do it only once
        arrays = [jnp.concatenate(arrays)]
    rows = [strip for array in arrays for strip in strips(array, max(1, 8 // len(arrays)))]
    nibbles = jnp.stack([total((row >> U(k)) & U(0x11111111) for row in rows) for k in range(4)])
    return _add_nibbles(nibbles).reshape(32, -1).T.ravel()


def _one_at(bit: Array) -> Array:
    """A word with that bit set, or 0 if it has no such bit. A negative one has wrapped round, and gives 0 too."""
    return jnp.where(bit < 32, U(1) << bit, U(0))


def count_values(values: Array, entries: int) -> Array:
    """(rows, chains) words -> (entries, chains): how often each value occurs. Larger ones are ignored."""
    if entries > (FEW_VALUES if on_cpu() else FEW_VALUES // 4):
        chain = lax.broadcasted_iota(U, values.shape, 1)
        return jnp.zeros((entries, values.shape[1]), U).at[values.astype(U), chain].add(U(1), mode="drop")
    if not on_cpu():
        return (values[None] == lax.broadcasted_iota(values.dtype, (entries, 1, 1), 0)).sum(1, dtype=U)
    shifts = [row << U(2) for row in strips(values, 15, padding=entries)]
    words = range(0, entries, 8)
    nibbles = jnp.stack([total(_one_at(shift - U(4 * first)) for shift in shifts) for first in words])
    return _add_nibbles(nibbles).swapaxes(0, 1).reshape(-1, values.shape[1])[:entries]


def count_true(marks: Sequence[Array]) -> Array:
    """Boolean arrays (rows, chains) -> (chains,): how many are true."""
    if len({mark.shape for mark in marks}) > 1:
        return total(count_true([mark]) for mark in marks)
    each = total(mark.astype(U) for mark in marks)
    if not on_cpu():
        return each.sum(0, dtype=U)
    return total(U(n) * count for n, count in enumerate(jnp.unstack(count_values(each, len(marks) + 1))))


def count_byte_values(words: Array, entries: int) -> Array:
    """Like `count_values`, where chain 4 w + b is byte b of word w."""
    if not on_cpu():
        return count_values(_bytes_of(words).reshape(len(words), -1), entries)
    counts = count_values(jnp.concatenate([(words >> U(k)) & U(255) for k in range(0, 32, 8)], -1), entries)
    return counts.reshape(entries, 4, -1).swapaxes(1, 2).reshape(entries, -1)


def count_set_bytes(arrays: Sequence[Array]) -> Array:
    """Up to 15 arrays (rows, words) -> (4 words,): how often each byte of each word is not 0."""
    if len({array.shape for array in arrays}) > 1:
        return total(count_set_bytes([array]) for array in arrays)
    low = U(0x7F7F7F7F)
    marks = total(((((array & low) + low) | array) >> U(7)) & U(0x01010101) for array in arrays)
    if not on_cpu():
        return _bytes_of(total(strips(marks, 17))).sum(0, dtype=U).ravel()
    rows = strips(marks, 17)
    halves = jnp.stack([total((row >> U(k)) & U(0x00FF00FF) for row in rows) for k in (0, 8)])
    return jnp.concatenate([(halves & U(0xFFFF)).sum(1, dtype=U), (halves >> U(16)).sum(1, dtype=U)]).T.ravel()


def count_differing(pairs: Sequence[tuple[Array, Array]], lanes: int) -> Array:
    """For each chain, in how many rows the two arrays of a pair differ, over all pairs. A word has `lanes` chains."""
    if lanes == 1:
        return count_true([a != b for a, b in pairs])
    return (count_bits if lanes == 32 else count_set_bytes)([a ^ b for a, b in pairs])
