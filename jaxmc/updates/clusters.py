"""The updates of Swendsen and Wang, and of Wolff. Their random numbers are drawn here, so every route gets the same.

A bond between like spins is open with probability 1 - exp(-βΔ), where Δ is the cost of making them unlike. An
unfrustrated antiferromagnet is a ferromagnet once each spin is taken relative to the ground state.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.compiling import on_cpu
from jaxmc.lattice import Lattice
from jaxmc.models import Ising, Potts
from jaxmc.rng import UPDATE, Stream, U, index_below, threefry, threshold
from jaxmc.updates import growth, spreading
from jaxmc.updates.bits import numbers_of, planes_of, union
from jaxmc.updates.kernel import Tallies, pytree, static
from jaxmc.updates.scalar import Route
from jaxmc.updates.sites import Parts, bond_tables, take, whole
from jaxmc.updates.spins import SpinKernel, Spins

COLOUR = UPDATE + 1  # the purpose of the words that colour the clusters
FLOOD_SITES = 2**14  # beyond this a flood leaves the cache
FLOOD_DRAW, FLOOD_BUDGET = 64, 640  # what drawing all bonds costs, and growing N spins, in units of lattice length


@pytree
class ClusterKernel(SpinKernel):
    thresholds: Any  # (slots,)
    order: str = static()  # the name of the order parameter
    route: Route = static()

    @property
    def _doubled(self) -> bool:
        return min(self.sites.lattice.lengths) == 2

    def _relative(self, colours: Array) -> Array:
        ground = self.ground_state()
        return colours ^ ground[0] if ground else colours

    def _report(self, size: Array) -> Tallies:
        """The cluster that holds a random site has the mean size N ⟨m²⟩."""
        return {"cluster_size": size, f"improved_{self.order}2": size / self.sites.lattice.sites}


@pytree
class SwendsenWangKernel(ClusterKernel):
    numbers: Any  # (slots, sites): of the bond to each neighbour

    def _opened(self, colours: Array, stream: Stream) -> Array:
        """For each site and chain, a bit for each open bond. Both ends of a bond draw the same word."""

        def draw(bonds: Array) -> Array:
            return stream.pair(colours.shape[1], bonds[:, None])[0]

        if on_cpu():  # it pays to draw each word once; joining two halves makes XLA keep them
            halves = jnp.array_split(lax.iota(U, self.numbers.size // 2), 2)
            draw = partial(take, jnp.concatenate([draw(half) for half in halves]))
        around = zip(self.sites.neighbours([colours], 0), jnp.unstack(self.numbers), strict=True)
        return union(
            ((colours == other) & (draw(bonds) < self.thresholds[slot])).astype(U) << U(slot)
            for slot, (other, bonds) in enumerate(around)
        )

    def advance(self, state: Parts, stream: Stream) -> tuple[Parts, Tallies]:
        (sites, chains), neighbours = state[0].shape, self.sites.tables[0]
        opened = self._opened(self._relative(state[0]), stream)
        if self.route == "parallel":
            lowest, sizes = spreading.label(opened, neighbours)
        else:
            lowest, sizes = growth.label(opened, neighbours, self._doubled)
        colours = index_below(stream.pair(chains, lowest, COLOUR)[0], self.spins.q)
        weighted = (sizes.astype(np.float32) ** 2).sum(0) / sites
        count = self.spins.differing([(sizes, jnp.zeros_like(sizes))])
        return (self._relative(colours),), self._report(weighted) | {"cluster_count": count}


@pytree
class WolffKernel(ClusterKernel):
    """Each site draws for the bonds that leave it. A bond is tried from one end at most, so the law is Wolff's."""

    returning: Any  # (slots, sites): where each neighbour keeps its bond to the site, in a flat (slots, sites)
    clusters: Any

    @property
    def lanes(self) -> int:
        return 32 if self.route == "parallel" else 1

    def _draw(self, stream: Stream) -> growth.Draw:
        key, limits, q = stream.cluster_key(), jnp.unstack(self.thresholds), self.spins.q

        def draw(chain: Array, cluster: Array) -> tuple[Array, Callable[[Array], Array], Callable[[Array], Array]]:
            def words(site: Any, call: int) -> list[Array]:
                return threefry(key, [stream.first + chain, site, cluster, jnp.uint32(call)])

            def opened(site: Array) -> Array:
                drawn = [word for first in range(0, len(limits), 4) for word in words(site, 1 + first)]
                return union((drawn[slot] < limit).astype(U) << U(slot) for slot, limit in enumerate(limits))

            def recoloured(old: Array) -> Array:
                other = index_below(colour, q - 1) if q > 2 else jnp.uint32(0)
                return other + (other >= old).astype(U)

            seed, colour, *_ = words(U(0), 0)
            return index_below(seed, self.sites.lattice.sites), recoloured, opened

        return draw

    def advance(self, state: Parts, stream: Stream) -> tuple[Parts, Tallies]:
        colours, neighbours, draw = self._relative(state[0]), self.sites.tables[0], self._draw(stream)
        if self.route == "parallel":
            packed = self.spins.lanes == 32
            planes = [colours] if packed else planes_of(colours, (self.spins.q - 1).bit_length())
            planes, sizes = spreading.flip(planes, neighbours, self.returning, self.clusters, draw)
            colours = planes[0] if packed else numbers_of(planes)
        else:
            colours, sizes = growth.flip(colours, neighbours, self._doubled, self.clusters, draw)
        return (self._relative(colours),), self._report(sizes / self.clusters.astype(np.float32))


def _flood_is_faster(lattice: Lattice, clusters: int) -> bool:
    """On a CPU. For each cluster a flood draws every bond, and makes passes in proportion to the lattice's length."""
    return (
        lattice.sites <= FLOOD_SITES and clusters * (FLOOD_DRAW + lattice.basis * sum(lattice.lengths)) <= FLOOD_BUDGET
    )


def cluster_kernel(model: Ising | Potts, clusters: int | None, route: Route) -> ClusterKernel:
    """Wolff's with that many clusters, or else that of Swendsen and Wang."""
    lattice = model._geometry
    costs = [2 * abs(model._couplings[d]) if isinstance(model, Ising) else 1 for d in lattice.slots]
    thresholds = threshold([-np.expm1(-model.beta * cost) for cost in costs])
    numbers, returning = bond_tables(lattice)
    shared = whole(lattice), thresholds, model._order
    if clusters is None:
        return SwendsenWangKernel(Spins.of(model), *shared, route, numbers)
    if route == "faster":
        route = "parallel" if _flood_is_faster(lattice, clusters) else "scalar"
    lanes = 32 if route == "parallel" and isinstance(model, Ising) else 1
    return WolffKernel(Spins.of(model, lanes), *shared, route, returning, U(clusters))
