"""The updates of Swendsen and Wang, and of Wolff. Their random numbers are drawn here, so every route gets the same.

A bond between like spins is open with probability 1 - exp(-βΔ), where Δ is the cost of making them unlike. An
unfrustrated antiferromagnet is a ferromagnet once each spin is taken relative to the ground state.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.compiling import on_cpu
from jaxmc.counting import take
from jaxmc.geometry.lattice import Lattice
from jaxmc.kernels.base import Kernel, Route, Tallies
from jaxmc.kernels.cluster import flood, growth, union_find
from jaxmc.kernels.lattice.bits import numbers_of, planes_of, union
from jaxmc.kernels.lattice.spins import Parts, Sites, SpinKernel, Spins, bond_tables, whole
from jaxmc.kernels.scalar import read
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.colours import Colours
from jaxmc.rng import UPDATE, Stream, U, index_below, threefry, threshold
from jaxmc.tracing import pytree, static
from jaxmc.updates.cluster import SwendsenWang, Wolff

COLOUR = UPDATE + 1  # the purpose of the words that colour the clusters
FLOOD_SITES = 2**12  # beyond this a flood takes more passes than growing even the largest clusters costs
FLOOD_DRAW, FLOOD_BUDGET = 64, 640  # what drawing all bonds costs, and growing N spins, in units of lattice length


@pytree
class ClusterKernel(SpinKernel):
    thresholds: Any  # (slots,), or (slots, sites, 1 or chains)
    estimator: str = static()  # the name under which the share of the lattice in a cluster is reported
    route: Route = static()

    def _relative(self, colours: Array) -> Array:
        ground = self.ground_state()
        return colours ^ ground[0] if ground else colours

    def _report(self, size: Array, sites: int) -> Tallies:
        """The update's own observables. The cluster that holds a random site has the mean size N ⟨m²⟩."""
        return {"cluster_size": size, self.estimator: size / sites}


@pytree
class SwendsenWangKernel(ClusterKernel):
    numbers: Any  # (slots, sites): of the bond to each neighbour

    def _opened(self, colours: Array, stream: Stream) -> Array:
        """For each site and chain, a bit for each open bond. Both ends of a bond draw the same word."""

        def draw(bonds: Array) -> Array:
            return stream.pair(colours.shape[1], bonds[:, None])[0]

        if on_cpu() and self.numbers.size > 3:  # it pays to draw each word once; joining two halves makes XLA keep them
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
        lowest, sizes = (flood if self.route == "parallel" else union_find).label(opened, neighbours)
        colours = index_below(stream.pair(chains, lowest, COLOUR)[0], self.spins.q)
        weighted = (sizes.astype(np.float32) ** 2).sum(0) / sites
        count = self.spins.differing([(sizes, jnp.zeros_like(sizes))])
        return (self._relative(colours),), self._report(weighted, sites) | {"cluster_count": count}


@pytree
class WolffKernel(ClusterKernel):
    """Each site draws for the bonds that leave it. A bond is tried from one end at most, so the law is Wolff's."""

    returning: Any  # (slots, sites): where each neighbour keeps its bond to the site, in a flat (slots, sites)
    clusters: Any
    doubled: bool = static()  # whether two sites may share several bonds

    @property
    def lanes(self) -> int:
        return 32 if self.route == "parallel" else 1

    def _limits(self, site: Array, chain: Array) -> Sequence[Array]:
        """Return the thresholds of the bonds of these sites and chains, by slot."""
        if self.thresholds.ndim == 1:
            return jnp.unstack(self.thresholds)
        own = chain if self.thresholds.shape[2] > 1 else jnp.zeros_like(chain)
        slots = map(U, range(len(self.thresholds)))
        return [
            take(self.thresholds[slot], site, own) if site.ndim else read(self.thresholds, slot, site, own)
            for slot in slots
        ]

    def _draw(self, stream: Stream) -> growth.Draw:
        key, q = stream.cluster_key(), self.spins.q

        def draw(chain: Array, cluster: Array) -> tuple[Array, Callable[[Array], Array], Callable[[Array], Array]]:
            def words(site: Any, call: int) -> list[Array]:
                return threefry(key, [stream.first + chain, site, cluster, jnp.uint32(call)])

            def opened(site: Array) -> Array:
                limits = self._limits(site, chain)
                drawn = [word for first in range(0, len(limits), 4) for word in words(site, 1 + first)]
                return union((drawn[slot] < limit).astype(U) << U(slot) for slot, limit in enumerate(limits))

            def recoloured(old: Array) -> Array:
                other = index_below(colour, q - 1) if q > 2 else jnp.uint32(0)
                return other + (other >= old).astype(U)

            seed, colour, *_ = words(U(0), 0)
            return index_below(seed, self.returning.shape[1]), recoloured, opened

        return draw

    def advance(self, state: Parts, stream: Stream) -> tuple[Parts, Tallies]:
        colours, neighbours, draw = self._relative(state[0]), self.sites.tables[0], self._draw(stream)
        if self.route == "parallel":
            packed = self.spins.lanes == 32
            planes = [colours] if packed else planes_of(colours, (self.spins.q - 1).bit_length())
            planes, sizes = flood.flip(planes, neighbours, self.returning, self.clusters, draw)
            colours = planes[0] if packed else numbers_of(planes)
        else:
            colours, sizes = growth.flip(colours, neighbours, self.doubled, self.clusters, draw)
        return (self._relative(colours),), self._report(sizes / self.clusters.astype(np.float32), len(colours))


def _flood_is_faster(lattice: Lattice, clusters: int) -> bool:
    """Whether a CPU floods faster than it grows. A flood draws every bond, and its passes grow with the length."""
    return (
        lattice.sites <= FLOOD_SITES and clusters * (FLOOD_DRAW + lattice.basis * sum(lattice.lengths)) <= FLOOD_BUDGET
    )


def _shared(model: Colours) -> tuple[Sites, Any, str]:
    """Return the sites, the thresholds for a bond in each slot to be open, and the name of the estimator."""
    chances = [-np.expm1(-model.beta * model._breaking[direction]) for direction in model._geometry.slots]
    return whole(model._geometry), threshold(chances), f"improved_{model._order}2"


def swendsen_wang_kernel(model: Colours, update: SwendsenWang, blueprint: Blueprint, route: Route) -> Kernel:
    return SwendsenWangKernel(Spins.of(model), *_shared(model), route, bond_tables(model._geometry.graph)[0])


def wolff_kernel(model: Colours, update: Wolff, blueprint: Blueprint, route: Route) -> Kernel:
    assert update.clusters
    if route == "faster":
        route = "parallel" if _flood_is_faster(model._geometry, update.clusters) else "scalar"
    spins = Spins.of(model)
    spins = Spins.of(model, 32) if route == "parallel" and spins.ising else spins
    returning, doubled = bond_tables(model._geometry.graph)[1], min(model._geometry.lengths) == 2
    return WolffKernel(spins, *_shared(model), route, returning, U(update.clusters), doubled)
