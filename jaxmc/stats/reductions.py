"""The first levels of binning, where nearly all of the work is, as JAX reductions in float64."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

LEAF_LEVEL = 4
LEAF = 1 << LEAF_LEVEL  # steps in the bins that the device hands on

Arrays = dict[str, Array]
Values = Callable[[Any], Arrays]  # a pytree that turns one step of a block into float64 observables


def _rows(values: Values, block: Any, begin: Any, count: int) -> Arrays:
    return jax.vmap(values)(jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, begin, count), block))


rows = jax.jit(_rows, static_argnames="count")


@jax.jit
def leaves(values: Values, block: Any, begin: Any, end: Any) -> tuple[Arrays, Arrays]:
    """The means (bins, ..., chains) of the bins of `LEAF` steps in [begin, end), and their summed scatter.

    `block` holds arrays with the steps first. The sums are written out, because XLA then vectorises them over the
    chains, which it does not do for a reduction.
    """

    def add(leaf: Array, sums: tuple[Arrays, Arrays]) -> tuple[Arrays, Arrays]:
        means, scatter = {}, {}
        for name, series in _rows(values, block, leaf * LEAF, LEAF).items():
            first, *others = jnp.unstack(series)
            offsets = [other - first for other in others]
            total = reduce(lax.add, offsets)
            squares = reduce(lax.add, map(lax.square, offsets))
            means[name] = lax.dynamic_update_index_in_dim(sums[0][name], first + total / LEAF, leaf, 0)
            scatter[name] = sums[1][name] + (squares - total * total / LEAF)
        return means, scatter

    shapes = jax.eval_shape(jax.vmap(values), block)
    means = {name: jnp.zeros((len(series) // LEAF, *series.shape[1:])) for name, series in shapes.items()}
    scatter = {name: jnp.zeros(series.shape[1:]) for name, series in shapes.items()}
    sums: tuple[Arrays, Arrays] = lax.fori_loop(begin, end, add, (means, scatter))
    return sums


@partial(jax.jit, static_argnames=("entries", "size"))
def histograms(block: Array, begin: Any, end: Any, entries: int, size: int) -> Array:
    """(steps, chains) integers -> counts (bins of `size` steps, entries, chains), over the steps in [begin, end)."""
    steps, chains = block.shape
    step, chain = (lax.broadcasted_iota(jnp.int32, block.shape, axis) for axis in (0, 1))
    place = (step // size * entries + jnp.clip(block.astype(jnp.int32), 0, entries - 1)) * chains + chain
    weight = ((step >= begin) & (step < end)).astype(jnp.int32)
    counts = jnp.zeros(steps // size * entries * chains, jnp.int32)
    counts = counts.at[place.ravel()].add(weight.ravel(), mode="promise_in_bounds", wrap_negative_indices=False)
    return counts.reshape(-1, entries, chains)
