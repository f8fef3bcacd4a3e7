"""A graph cut into fronts: sets of sites that share no bond, and so can move at once."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from jaxmc.counting import take
from jaxmc.geometry.graph import NO_BOND, Adjacency, Graph, Indices
from jaxmc.kernels.lattice.orders import equal_fronts
from jaxmc.models.lattice.hamiltonian import Hamiltonian, Sample, plus, times
from jaxmc.rng import U
from jaxmc.tracing import pytree

FEW_COLOURS, FEW_SLOTS = 8, 18  # up to these a sweep is written out, with an array for each sublattice


@pytree
class Front:
    """Some sites with their bonds. Stacked fronts have a further first axis."""

    sites: Any  # (n,): their places in the flat lattice
    neighbours: Any  # (slots, n)
    weights: Any  # (slots, n, 1), with 0 in an empty slot; or None if all are 1
    field: Any  # (n, 1), or None
    bonds: Any  # (slots, n): their numbers, if a sample gives them factors; or None

    def weights_in(self, sample: Sample | None, slots: Any = slice(None)) -> Any:
        """Return the weights of these slots in each chain's sample, or None if all are 1."""
        drawn = None if sample is None or self.bonds is None else take(sample.bonds, self.bonds[slots])
        return times(None if self.weights is None else self.weights[slots], drawn)

    def field_in(self, sample: Sample | None) -> Any:
        """Return the field in each chain's sample, or None if there is none."""
        return plus(self.field, None if sample is None or sample.fields is None else take(sample.fields, self.sites))


def front_of(hamiltonian: Hamiltonian, sites: Indices, around: Adjacency) -> Front:
    """Make the front of these sites, which may be stacked, as (fronts, n). `around` is that of all of them, flat."""
    neighbours, bonds = (np.moveaxis(each.reshape(-1, *sites.shape), 0, -2) for each in around)
    weights, dtype = None, hamiltonian.energies.numbers.dtype
    if hamiltonian.weights is not None or (bonds == NO_BOND).any():
        full = 1 if hamiltonian.weights is None else hamiltonian.weights[bonds]
        weights = np.where(bonds[..., None] == NO_BOND, 0, full).astype(dtype)
    field = None if hamiltonian.fields is None else hamiltonian.fields[sites]
    drawn = hamiltonian.sample is not None and hamiltonian.sample.bonds is not None
    return Front(
        sites.astype(U), neighbours.astype(U), weights, field, np.maximum(bonds, 0).astype(U) if drawn else None
    )


def is_simple(graph: Graph) -> bool:
    """Return whether a graph has few enough sublattices and bonds at a site for a sweep to be written out."""
    return bool(graph._degrees.max() <= FEW_SLOTS and graph._colouring.max() < FEW_COLOURS)


def grouped(labels: Indices) -> list[Indices]:
    """Return the indices that have the label 0, those that have the label 1, and so on."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


@lru_cache(maxsize=8)
def sublattices(graph: Graph) -> list[Indices]:
    """Return the sites of each colour of the graph."""
    return grouped(graph._colouring)


def among_others(graph: Graph, parts: Sequence[Indices], own: int, neighbours: Indices) -> Indices:
    """Return where these neighbours of one sublattice lie, in the other sublattices one after another."""
    others = np.concatenate([*parts[:own], *parts[own + 1 :]])
    place = np.zeros(graph.sites, np.intp)
    place[others] = np.arange(len(others))
    return place[neighbours]


def by_degree(degrees: Indices, groups: Sequence[Indices]) -> list[Indices]:
    """Stack groups of things that can move at once as (fronts, n), apart for each fourfold range of their degree.

    A table of neighbours is as deep as its best connected site, so a hub must not share one with all others.
    """
    classes = np.log2(np.maximum(degrees - 1, 2)).astype(int) // 2
    own = ([group[classes[group] == each] for group in groups] for each in np.unique(classes))
    return [equal_fronts([front for front in fronts if len(front)]).astype(np.intp) for fronts in own]
