"""Wolff's clusters, grown site by site, one chain after the other: the route for a CPU, on any lattice.

Marks and queues have a spare last entry, for the writes that must come to nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmc.counting import total
from jaxmc.kernels.scalar import chain_by_chain, read, write
from jaxmc.rng import U

# A chain and one of its clusters -> the seed's site; a function from the old colour to the new; and a function from
# a site to its open bonds, one bit for each slot.
Draw = Callable[[Array, Array], tuple[Array, Callable[[Array], Array], Callable[[Array], Array]]]

LARGE = 12  # once a cluster holds one site in so many, it pays to draw the bonds of all sites at once


class Growing(NamedTuple):
    """A cluster on its way. The sites in the queue before `head` have been visited, and those up to `tail` wait."""

    marks: Array
    queue: Array
    head: Array
    tail: Array
    site: Array  # the last one visited
    joins: Array  # a bit for each of its neighbours that is still to be marked and queued

    def unfinished(self) -> Array:
        return (self.head < self.tail) | (self.joins != 0)


class Grower:
    """Grows clusters over `neighbours`, (sites, slots). If `doubled`, two slots may hold the same neighbour."""

    def __init__(self, neighbours: Array, doubled: bool) -> None:
        self.neighbours, self.doubled = neighbours, doubled
        self.slots = neighbours.shape[1]

    def _around(self, site: Array) -> list[Array]:
        return [read(self.neighbours, site, U(slot)) for slot in range(self.slots)]

    def _joining(self, marks: Array, old: Array, site: Array, opened: Array) -> Array:
        around = self._around(site)
        joins = opened & total((read(marks, other) == old).astype(U) << U(k) for k, other in enumerate(around))
        for later in range(self.slots if self.doubled else 0):
            for k in range(later):
                joins &= ~(((joins >> U(k)) & (around[k] == around[later]).astype(U)) << U(later))
        return joins

    def grow(
        self, marks: Array, queue: Array, seed: Array, old: Any, new: Array, opened: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array]:
        """Mark as `new` all that open bonds reach from the seed through sites marked `old`. The size comes last."""

        def visit(opened: Callable[[Array], Array], carry: Growing) -> Growing:
            marks, queue, head, tail, site, joins = carry
            for slot, other in enumerate(self._around(site)):
                joined = (joins >> U(slot)) & U(1)
                marks = write(marks, other | (joined - U(1)), new)
                queue, tail = write(queue, tail, other), tail + joined
            site = read(queue, head)
            return Growing(marks, queue, head + U(1), tail, site, self._joining(marks, old, site, opened(site)))

        def on_all_bonds(carry: Growing) -> Growing:
            zero = carry.head >> U(31)  # without it XLA would draw before the loop, and so for small clusters too
            drawn = opened(lax.iota(U, sites) + zero)
            return lax.while_loop(Growing.unfinished, partial(visit, partial(read, drawn)), carry)

        sites, start = len(self.neighbours), (U(0), U(1), seed, U(0))
        carry = Growing(write(marks, seed, new), write(queue, U(0), seed), *map(jnp.asarray, start))
        carry = lax.while_loop(lambda c: c.unfinished() & (c.head < sites // LARGE), partial(visit, opened), carry)
        carry = lax.while_loop(Growing.unfinished, on_all_bonds, carry)  # once at most; a `cond` would copy the arrays
        return carry.marks, carry.queue, carry.head


def flip(colours: Array, neighbours: Array, doubled: bool, clusters: Array, draw: Draw) -> tuple[Array, Array]:
    """Grow and recolour `clusters` clusters in each chain of (sites, chains). Also return the sum of their sizes."""
    sites = len(colours)

    def flipped(chain: Array, colours: Array, neighbours: Array) -> tuple[Array, Array]:
        grower = Grower(neighbours, doubled)

        def cluster(number: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            marks, queue, old, sizes = carry
            seed, recoloured, opened = draw(chain, number)
            marks, queue, size = grower.grow(marks, queue, seed, old, recoloured(old), opened)
            return marks, queue, read(marks, draw(chain, number + U(1))[0]), sizes + size

        old = read(colours, draw(chain, jnp.uint32(0))[0])
        start: Any = jnp.pad(colours, (0, 1)), jnp.zeros(sites + 1, U), old, U(0)
        marks, *_, sizes = lax.fori_loop(U(0), clusters, cluster, start)
        return marks[:sites], sizes

    return chain_by_chain(flipped, colours, neighbours.T)
