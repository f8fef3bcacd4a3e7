"""The first levels of binning, where nearly all of the work is, as JAX reductions in float64."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.compiling import hot_jit
from jaxmc.rng import U
from jaxmc.stats.counting import FEW_VALUES, count_values, total

LEAF_LEVEL = 5
LEAF = 1 << LEAF_LEVEL  # steps in the bins that the device hands on
SUMMED = 8  # steps in one pass over the sums; more compile slowly, and collide in the cache
COMPARED = 16  # steps that a histogram takes in at once

Arrays = dict[str, Array]
Values = Callable[[Any], Arrays]  # a pytree that turns one step of a block into float64 observables


@partial(jax.jit, static_argnames="count")
def rows(values: Values, block: Any, begin: Any, count: int) -> Arrays:
    return jax.vmap(values)(jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, begin, count), block))


def _moments(offsets: list[Array]) -> Array:
    """Their sum and that of their squares. As one complex array, a CPU makes both in one pass."""
    return lax.complex(total(offsets), total(map(lax.square, offsets)))


@hot_jit()
def leaves(values: Values, block: Any, begin: Any, end: Any) -> tuple[Arrays, Arrays]:
    """The means (bins, ..., chains) of the bins of `LEAF` steps in [begin, end), and their summed scatter.

    `block` holds arrays with the steps first.
    """

    def at(step: Array) -> Arrays:
        row = partial(lax.dynamic_index_in_dim, index=step, keepdims=False, allow_negative_indices=False)
        return values(jax.tree.map(row, block))

    def add(leaf: Array, found: tuple[Arrays, Arrays]) -> tuple[Arrays, Arrays]:
        first = at(leaf * LEAF)

        def add_steps(part: Array, sums: Arrays) -> Arrays:
            steps = [at(leaf * LEAF + part * SUMMED + i) for i in range(SUMMED)]
            return {name: sums[name] + _moments([step[name] - first[name] for step in steps]) for name in first}

        sums = lax.fori_loop(np.int32(0), np.int32(LEAF // SUMMED), add_steps, jax.tree.map(lax.complex, zeros, zeros))
        means, scatter = {}, {}
        for name, both in sums.items():
            means[name] = lax.dynamic_update_index_in_dim(found[0][name], first[name] + both.real / LEAF, leaf, 0)
            scatter[name] = found[1][name] + (both.imag - both.real**2 / LEAF)
        return means, scatter

    zeros = {name: jnp.zeros(value.shape) for name, value in jax.eval_shape(at, begin).items()}
    bins = len(jax.tree.leaves(block)[0]) // LEAF
    means = {name: jnp.zeros((bins, *zero.shape)) for name, zero in zeros.items()}
    found: tuple[Arrays, Arrays] = lax.fori_loop(begin, end, add, (means, zeros))
    return found


@hot_jit(static_argnums=(2, 3))
def histograms(block: Array, bins: Any, entries: int, size: int) -> Array:
    """(steps, chains) integers -> counts (bins, entries, chains), for the first `bins` bins of `size` steps."""
    chains = block.shape[1]
    octets = block if block.dtype == jnp.uint8 else jnp.minimum(block.astype(U), 255).astype(jnp.uint8)

    def compare(part: Array, counts: Array) -> Array:
        entry = lax.broadcasted_iota(jnp.uint8, (entries, 1), 0)
        values = jnp.unstack(lax.dynamic_slice_in_dim(octets, part * COMPARED, COMPARED))
        return counts + total((row[None] == entry).astype(jnp.uint8) for row in values).astype(counts.dtype)

    def add(i: Array, counts: Array) -> Array:
        if entries > FEW_VALUES:
            found = count_values(lax.dynamic_slice_in_dim(block, i * size, size).astype(U), entries)
        else:
            parts = size // COMPARED
            found = lax.fori_loop(i * parts, (i + 1) * parts, compare, jnp.zeros((entries, chains), jnp.uint16))
        return counts.at[i].set(found.astype(U))

    counts: Array = lax.fori_loop(jnp.int32(0), bins, add, jnp.zeros((len(block) // size, entries, chains), U))
    return counts
