"""All clusters of all chains, by union-find: the route for a CPU. Arrays are (sites, chains).

Each site points to a lower site of its cluster, its parent. One pass over the sites, on whole rows of chains, settles
most bonds. Only the rest need a scalar loop: one for every five sites of the critical square lattice.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmc.counting import take
from jaxmc.kernels.lattice.bits import ALL, union
from jaxmc.kernels.scalar import counting_loop, native, read, write
from jaxmc.rng import U


def _row(rows: Array, site: Array) -> Array:
    row: Array = lax.dynamic_index_in_dim(rows, site, keepdims=False, allow_negative_indices=False)
    return row


@native
def _first_parents(opened: Array, around: Array) -> Array:
    """Give each site the least parent of the lower sites that it is bonded to. `around` is (sites, slots)."""

    def attach(site: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        parents, bonds = write(carry[0], site - U(1), carry[1]), _row(opened, site)
        offers = (
            _row(parents, read(around, site, slot)) | (((bonds >> slot) & U(1)) - U(1))  # a closed bond offers ALL
            for slot in map(U, range(around.shape[1]))
        )
        return parents, reduce(jnp.minimum, offers, site)

    parents, last = counting_loop(1, len(opened), attach, (jnp.full_like(opened, ALL), jnp.zeros_like(opened[0])))
    return write(parents, U(len(opened) - 1), last)


def _unsettled(opened: Array, parents: Array, neighbours: Array) -> Array:
    """Return the open bonds to lower sites that have another parent, as a bit for each slot. Site 0 has none."""
    site = lax.iota(U, len(opened))
    return opened & union(
        ((take(parents, others) != parents) & (others < site)[:, None]).astype(U) << U(slot)
        for slot, others in enumerate(jnp.unstack(neighbours))
    )


@native
def _linked(bonds: Array) -> tuple[Array, Array]:
    """List each chain's sites that have any of these bonds. Return the first, and for each site the next, or else 0."""

    def link(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(row[1] != 0, row[0], following), following

    return lax.scan(link, jnp.zeros_like(bonds[0]), (lax.iota(U, len(bonds)), bonds), reverse=True)


def _join(parents: Array, chain: Array, one: Array, other: Array) -> Array:
    """Join the trees of two sites by Rem's method: the side with the higher parent takes the other's, and climbs."""

    def climb(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        parents, x, y, above_x, above_y = carry
        x, y = jnp.where(above_x < above_y, y, x), jnp.where(above_x < above_y, x, y)
        higher, lower = jnp.maximum(above_x, above_y), jnp.minimum(above_x, above_y)
        parents = lax.dynamic_update_slice(parents, lower.reshape(1, 1), (x, chain), allow_negative_indices=False)
        return parents, higher, y, read(parents, higher, chain), lower

    x, y = read(parents, one, chain), read(parents, other, chain)
    start: Any = parents, x, y, read(parents, x, chain), read(parents, y, chain)
    joined: Array = lax.while_loop(lambda carry: carry[3] != carry[4], climb, start)[0]
    return joined


@native
def _settled(parents: Array, bonds: Array, first: Array, following: Array, around: Array) -> Array:
    """Join the two ends of all these bonds, chain by chain. `first` and `following` are as from `_linked`."""

    def settle_chain(chain: Array, parents: Array) -> Array:
        def settle_bond(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            parents, site, left = carry
            slot = U(31) - lax.clz(left)
            parents, left = _join(parents, chain, site, read(around, site, slot)), left ^ (U(1) << slot)
            later = read(following, site, chain)
            return parents, jnp.where(left == 0, later, site), jnp.where(left == 0, read(bonds, later, chain), left)

        site = read(first, chain)
        return lax.while_loop(lambda carry: carry[2] != 0, settle_bond, (parents, site, read(bonds, site, chain)))[0]

    return counting_loop(0, parents.shape[1], settle_chain, parents)


@native
def _roots(parents: Array) -> Array:
    """Return the root of each site's tree. A parent is lower than its child, so its root is known by then."""
    chain = lax.iota(U, parents.shape[1])

    def follow(site: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        roots = write(carry[0], site - U(1), carry[1])
        return roots, take(roots, _row(roots, site), chain)

    roots, last = counting_loop(1, len(parents), follow, (parents, jnp.zeros_like(chain)))
    return write(roots, U(len(parents) - 1), last)


def label(opened: Array, neighbours: Array) -> tuple[Array, Array]:
    """Name each site's cluster by its lowest site, and return those names and the sizes at the lowest sites.

    `opened` has a bit for each open bond, at both of its ends. `neighbours` is (slots, sites).
    """
    parents = _first_parents(opened, neighbours.T)
    bonds = _unsettled(opened, parents, neighbours)
    lowest = _roots(_settled(parents, bonds, *_linked(bonds), neighbours.T))
    places = (lowest * U(lowest.shape[1]) + lax.broadcasted_iota(U, lowest.shape, 1)).ravel()
    sizes = jnp.zeros_like(places).at[places].add(U(1), mode="promise_in_bounds", wrap_negative_indices=False)
    return lowest, sizes.reshape(lowest.shape)
