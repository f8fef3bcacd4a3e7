"""Clusters found on all sites and chains at once: the route for an accelerator. Arrays are (sites, chains).

The results are those of `union_find` and `growth`.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.compiling import on_cpu
from jaxmc.counting import count_bits, take
from jaxmc.kernels.cluster.growth import Draw
from jaxmc.kernels.lattice.bits import Planes, planes_of, union
from jaxmc.rng import U

PASSES = 8  # of the flood, for each check whether it has ended


def label(opened: Array, neighbours: Array) -> tuple[Array, Array]:
    """Labels fall to the least that they touch, and pointer jumping makes the passes few (Shiloach and Vishkin)."""
    along = partial(lax.broadcasted_iota, U, opened.shape)

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, least, chain = carry[0], carry[0], along(1)
        for slot, others in enumerate(jnp.unstack(neighbours)):
            least = jnp.where((opened >> U(slot)) & U(1), jnp.minimum(least, take(labels, others)), least)
        hooked = least.at[labels, chain].min(least, mode="promise_in_bounds", wrap_negative_indices=False)
        for _ in range(2):
            hooked = take(hooked, hooked, chain)
        return hooked, (least != labels).any()

    labels = lax.while_loop(lambda c: c[1], spread, (along(0), jnp.bool_(True)))[0]
    return labels, jnp.zeros_like(labels).at[labels, along(1)].add(U(1))


def _open_bonds(opened: Callable[[Array], Array], shape: tuple[int, ...], slots: int) -> list[Array]:
    """The open bonds of each slot, as (sites, words). For a row of chains, `opened` gives a bit for each slot.

    XLA must be kept from drawing the random words again for each slot. On a CPU only loops do that, and several
    chains share a word on the way.
    """
    if not on_cpu():
        bonds = opened(lax.iota(U, 32 * shape[1])[None]).astype(np.min_scalar_type(2**slots - 1))
        return planes_of(lax.optimization_barrier(bonds), slots)
    width = 1 << (slots - 1).bit_length()
    first, ones = lax.iota(U, shape[1])[None] << U(5), U(sum(1 << bit for bit in range(0, 32, width)))

    def fields(offset: Array) -> Array:
        def add(i: Array, word: Array) -> Array:
            return word | opened(first + offset + i * U(width)) << i * U(width)

        word: Array = lax.fori_loop(U(0), U(32 // width), add, jnp.zeros(shape, U))
        return word

    words = jnp.unstack(lax.map(fields, lax.iota(U, width)))
    return [union(((word >> U(slot)) & ones) << U(i) for i, word in enumerate(words)) for slot in range(slots)]


def _flood(reached: Array, leaving: list[Array], neighbours: Array, returning: Array) -> Array:
    """Spread `reached` along the open bonds `leaving` by each slot. `returning` finds those that lead to a site."""
    tables = jnp.unstack(neighbours)
    arriving = jnp.unstack(take(jnp.concatenate(leaving), returning))

    def step(_: Array, reached: Array) -> Array:
        reached = lax.optimization_barrier(reached)
        return reached | union(bonds & take(reached, others) for bonds, others in zip(arriving, tables, strict=True))

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        before = lax.fori_loop(1, PASSES, step, carry[0], unroll=not on_cpu())
        after = step(carry[1], before)
        return after, (after != before).any()

    return lax.while_loop(lambda carry: carry[1], spread, (reached, jnp.bool_(True)))[0]


def flip(planes: Planes, neighbours: Array, returning: Array, clusters: Array, draw: Draw) -> tuple[Planes, Array]:
    """Each cluster is a flood of bits from its seed. `planes` holds the bits of the colours, each (sites, words)."""
    sites, words = shape = planes[0].shape
    site, chain = lax.iota(U, sites)[:, None], lax.iota(U, 32 * words)
    word, bit = chain >> U(5), chain & U(31)

    def cluster(number: Array, carry: tuple[Planes, Array]) -> tuple[Planes, Array]:
        planes, sizes = carry
        seed, recoloured, _ = draw(chain, number)
        old = union(((take(plane, seed, word) >> bit) & U(1)) << U(i) for i, plane in enumerate(planes))
        olds, changes = (planes_of(colour[None], len(planes)) for colour in (old, old ^ recoloured(old)))
        alike = ~union(plane ^ own for plane, own in zip(planes, olds, strict=True))
        bonds = _open_bonds(lambda chains: draw(chains, number)[2](site), shape, len(neighbours))
        seeds = jnp.zeros(shape, U).at[seed, word].add(U(1) << bit, mode="promise_in_bounds")
        inside = _flood(seeds, [each & alike for each in bonds], neighbours, returning) & alike
        flipped = [plane ^ (inside & change) for plane, change in zip(planes, changes, strict=True)]
        return flipped, sizes + count_bits([inside])

    result: tuple[Planes, Array] = lax.fori_loop(U(0), clusters, cluster, (planes, jnp.zeros_like(chain)))
    return result
