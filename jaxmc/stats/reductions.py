"""The first levels of binning, where nearly all of the work is, as JAX reductions in float64."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc.compiling import hot_jit
from jaxmc.rng import U
from jaxmc.stats.counting import FEW_VALUES, count_values, total

LEAF_LEVEL = 5
LEAF = 1 << LEAF_LEVEL  # steps in the bins that the device hands on
COMPARED = 16  # steps that a histogram takes in at once

Arrays = dict[str, Array]
Values = Callable[[Any], Arrays]  # a pytree that turns one step of a block into float64 observables


def _rows(values: Values, block: Any, begin: Any, count: int) -> Arrays:
    return jax.vmap(values)(jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, begin, count), block))


rows = jax.jit(_rows, static_argnames="count")


@hot_jit()
def leaves(values: Values, block: Any, begin: Any, end: Any) -> tuple[Arrays, Arrays]:
    """The means (bins, ..., chains) of the bins of `LEAF` steps in [begin, end), and their summed scatter.

    `block` holds arrays with the steps first.
    """

    def add(leaf: Array, sums: tuple[Arrays, Arrays]) -> tuple[Arrays, Arrays]:
        means, scatter = {}, {}
        for name, series in _rows(values, block, leaf * LEAF, LEAF).items():
            first, *others = jnp.unstack(series)
            offsets = [other - first for other in others]
            linear = total(offsets)
            squares = total(map(lax.square, offsets))
            means[name] = lax.dynamic_update_index_in_dim(sums[0][name], first + linear / LEAF, leaf, 0)
            scatter[name] = sums[1][name] + (squares - linear * linear / LEAF)
        return means, scatter

    shapes = jax.eval_shape(jax.vmap(values), block)
    means = {name: jnp.zeros((len(series) // LEAF, *series.shape[1:])) for name, series in shapes.items()}
    scatter = {name: jnp.zeros(series.shape[1:]) for name, series in shapes.items()}
    sums: tuple[Arrays, Arrays] = lax.fori_loop(begin, end, add, (means, scatter))
    return sums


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
