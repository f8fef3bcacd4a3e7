"""Houdayer's (2001) exchange of clusters between the two replicas of a sample.

A cluster is a connected set of sites at which the replicas differ. They agree all around it, so exchanging it keeps the
sum of their energies, and it keeps the clusters too. Each is exchanged with the chance ½, bar the largest: that would
do little but swap the names of the replicas, and hide from the verdict how slowly they move.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmc.counting import take
from jaxmc.geometry.graph import NO_BOND
from jaxmc.kernels.base import Kernel, Route, Tallies
from jaxmc.kernels.cluster import flood, union_find
from jaxmc.kernels.graph.sweeps import RowKernel
from jaxmc.kernels.lattice.bits import union
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.spin_kinds import Held
from jaxmc.rng import Stream, U
from jaxmc.tracing import pytree, static


@pytree
class ClusterExchange(RowKernel):
    neighbours: Any  # (slots, sites)
    joined: Any  # (slots, sites, 1): whether a slot holds a bond
    parallel: bool = static()

    def advance(self, state: Held, stream: Stream) -> tuple[Held, Tallies]:
        (colours,), present = state, self.hamiltonian.present
        first, second = colours[:, ::2], colours[:, 1::2]
        unlike = first != second if present is None else (first != second) & (present[:, ::2] > 0)
        around = enumerate(zip(jnp.unstack(self.neighbours), jnp.unstack(self.joined), strict=True))
        opened = union((unlike & take(unlike, others) & bond).astype(U) << U(slot) for slot, (others, bond) in around)
        lowest, sizes = (flood if self.parallel else union_find).label(opened, self.neighbours)
        heads = stream._replace(first=stream.first >> U(1)).pair(first.shape[1], lowest)[0] >> U(31) == 1
        exchanged = unlike & heads & (lowest != jnp.argmax(sizes * unlike, 0).astype(U)[None])
        both = jnp.stack([jnp.where(exchanged, second, first), jnp.where(exchanged, first, second)], -1)
        return (both.reshape(colours.shape),), {"exchanged_fraction": jnp.repeat(exchanged.mean(0, np.float32), 2)}


def houdayer_kernel(model: Any, update: Any, blueprint: Blueprint, route: Route) -> Kernel:
    graph = model._graph
    neighbours, bonds = graph._adjacency
    joined = (bonds != NO_BOND) & (graph.weights[bonds] != 0)
    return ClusterExchange(blueprint.hamiltonian, neighbours.astype(U), joined[..., None], route == "parallel")
