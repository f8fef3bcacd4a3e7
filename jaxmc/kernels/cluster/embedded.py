"""Clusters for any lattice model on any graph, by embedding colours in its spins (Wolff, 1989).

The embedding gives each site a colour, and each bond its chance to be open between like colours. The kernels for
Potts spins then recolour the clusters, and the spins follow their colours.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.counting import take
from jaxmc.geometry.graph import NO_BOND, Graph
from jaxmc.kernels.base import Kernel, Route, Tallies
from jaxmc.kernels.cluster.updates import ClusterKernel, SwendsenWangKernel, WolffKernel
from jaxmc.kernels.graph.local import beta_of
from jaxmc.kernels.graph.moves import chosen
from jaxmc.kernels.graph.sweeps import RowKernel
from jaxmc.kernels.lattice.spins import Spins, bond_tables
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.hamiltonian import rows_of, times
from jaxmc.models.lattice.spin_kinds import Held, dot, unit
from jaxmc.rng import UPDATE, Stream, U, threshold
from jaxmc.tracing import pytree, static
from jaxmc.updates.base import CLUSTER_FRACTION
from jaxmc.updates.cluster import SwendsenWang, Wolff

MIRROR = UPDATE + 2  # the purpose of the words that choose the plane of a reflection
BELOW_ONE = 1 - 2.0**-24


@pytree
class Neighbours:
    """What a cluster kernel needs to know of a graph, in the place of a lattice's `Sites`."""

    tables: tuple[Any, ...]  # one, (slots, sites)

    def neighbours(self, parts: Any, own: int) -> list[Array]:
        return [take(parts[0], slot) for slot in jnp.unstack(self.tables[0])]


@pytree
class Recoloured(RowKernel):
    """Ising and Potts spins, which are colours already. Those of an antiferromagnet count from its ground state."""

    clusters: ClusterKernel
    ground: Any  # (sites, 1), or 0

    @property
    def lanes(self) -> int:
        return self.clusters.lanes

    def advance(self, state: Held, stream: Stream) -> tuple[Held, Tallies]:
        clusters, present = self.clusters, self.hamiltonian.present
        if present is not None:
            joined = (present[None] * take(present, clusters.sites.tables[0])).astype(U)
            clusters = replace(clusters, thresholds=clusters.thresholds * joined)
        (colours,), reported = clusters.advance((state[0] ^ self.ground,), stream)
        return (colours ^ self.ground,), reported


@pytree
class Reflected(RowKernel):
    """Spins whose colour is the side of a mirror on which they lie. All clusters of one update share the mirror."""

    clusters: ClusterKernel
    beta: Any
    bonds: Any  # (slots, sites): their numbers, and for an empty slot one beyond the last
    negatives: tuple[int, ...] = static()  # of a discrete spin: the colour of each value's negative

    @property
    def lanes(self) -> int:
        return self.clusters.lanes

    def _mirrored(self, spins: Held, stream: Stream) -> tuple[Held, Array]:
        """Return the mirror images of the spins, and their heights above the mirror."""
        spin = self.hamiltonian.spin
        if spin.values:
            return (take(np.array(self.negatives, U), spins[0]),), spin.shown(spins)
        if not spin.shape:
            return (-spins[0],), spins[0]
        normal = spin.random(stream.pair(spins[0].shape[1], jnp.zeros((1, 1), U), MIRROR), 1)
        height = dot(spins, normal)
        return unit(tuple(part - 2 * height * along for part, along in zip(spins, normal, strict=True))), height

    def advance(self, state: Held, stream: Stream) -> tuple[Held, Tallies]:
        (mirrored, height), hamiltonian = self._mirrored(state, stream), self.hamiltonian
        first, second = jnp.unstack(hamiltonian.ends)
        other, bond = rows_of(state, second), hamiltonian.energies.bond
        cost = abs(bond(rows_of(mirrored, first), other) - bond(rows_of(state, first), other))
        cost = times(hamiltonian.factors, cost)
        limits = (jnp.minimum(-jnp.expm1(-self.beta * cost), BELOW_ONE) * 2.0**32).astype(U)
        clusters = replace(self.clusters, thresholds=take(jnp.pad(limits, ((0, 1), (0, 0))), self.bonds))
        (colours,), reported = clusters.advance((below := (height < 0).astype(U),), stream)
        return chosen(colours != below, mirrored, state), reported


def _has_doubled_bonds(graph: Graph) -> bool:
    """Return whether two sites share several bonds."""
    neighbours, bonds = graph._adjacency
    ordered = np.sort(np.where(bonds == NO_BOND, -1 - np.arange(len(neighbours))[:, None], neighbours), 0)
    return bool((ordered[1:] == ordered[:-1]).any())


def _clusters(graph: Graph, update: Any, colours: int, thresholds: Any, estimator: str, route: Route) -> ClusterKernel:
    neighbours, (numbers, returning) = graph._adjacency.neighbours, bond_tables(graph)
    route = "parallel" if route == "parallel" else "scalar"
    common: Any = Spins(colours, None, 1), Neighbours((neighbours.astype(U),)), thresholds, estimator, route
    if isinstance(update, Wolff):
        return WolffKernel(*common, returning, U(update.clusters or 1), _has_doubled_bonds(graph))  # type: ignore[call-arg]
    return SwendsenWangKernel(*common, numbers)  # type: ignore[call-arg]


def recoloured_kernel(model: Any, update: SwendsenWang | Wolff, blueprint: Blueprint, route: Route) -> Kernel:
    graph, signs = model._graph, blueprint.hamiltonian.signs
    chances = np.append(-np.expm1(-model.beta * model._gap * abs(graph.weights)), 0)[graph._adjacency.bonds]
    ground = graph._ground_signs if (graph.weights < 0).any() else None
    follows = ground is None and signs is None and not model._diluted  # only then does a cluster measure the order
    estimator = f"improved_{model._order}2" if follows else CLUSTER_FRACTION
    clusters = _clusters(graph, update, len(model._values), threshold(chances)[..., None], estimator, route)
    return Recoloured(blueprint.hamiltonian, clusters, U(0) if ground is None else (ground[:, None] < 0).astype(U))


def reflected_kernel(model: LatticeModel, update: SwendsenWang | Wolff, blueprint: Blueprint, route: Route) -> Kernel:
    graph, spin = model._graph, blueprint.hamiltonian.spin
    bonds = np.where(graph._adjacency.bonds == NO_BOND, len(graph.edges), graph._adjacency.bonds).astype(U)
    negatives = tuple(next(spin.mirrors()).tolist()) if spin.values else ()
    clusters = _clusters(graph, update, 2, None, CLUSTER_FRACTION, route)
    return Reflected(blueprint.hamiltonian, clusters, beta_of(model), bonds, negatives)
