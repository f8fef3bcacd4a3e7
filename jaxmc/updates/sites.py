"""How a tile's spins are cut into arrays (sites, chains), and the index tables that lead from one to another."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc.lattice import Indices, Lattice, colouring
from jaxmc.rng import U
from jaxmc.updates.kernel import pytree, static

Parts = tuple[Array, ...]


def take(array: Array, *indices: Array) -> Array:
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sources(parts: Sequence[Any], own: int) -> list[Any]:
    """The parts in which the neighbours of this one lie."""
    return [*parts[:own], *parts[own + 1 :]] or [parts[own]]


@pytree
class Sites:
    """The parts are the sublattices, or there is one with all sites in order."""

    members: tuple[Any, ...]  # for each part (n,): the places of its sites in the flat lattice
    tables: tuple[Any, ...]  # for each part (slots, n): its neighbours, as rows of its joined sources
    lattice: Lattice = static()

    def split(self, rows: Array) -> Parts:
        return tuple(take(rows, members) for members in self.members) if len(self.members) > 1 else (rows,)

    def join(self, parts: Parts) -> Array:
        if len(parts) == 1:
            return parts[0]
        rows = jnp.concatenate(parts)
        return jnp.zeros_like(rows).at[jnp.concatenate(self.members)].set(rows, unique_indices=True)

    def neighbours(self, parts: Sequence[Array], own: int) -> list[Array]:
        """For each slot, that neighbour of every site of one part."""
        sources = jnp.concatenate(_sources(parts, own))
        return [take(sources, rows) for rows in jnp.unstack(self.tables[own])]

    def stars(self) -> Array:
        """(sites, 1 + slots): each site and its neighbours, where there is one part."""
        return jnp.concatenate([self.members[0][None], self.tables[0]]).T

    def bonds(self, parts: Parts, directions: Sequence[int]) -> tuple[list[tuple[Array, Array]], int]:
        """The spins at the two ends of the bonds in these directions, and how often that lists each bond."""
        slots = [slot for slot, direction in enumerate(self.lattice.slots) if direction in directions]
        owners, times = range(len(parts)), 1
        if len(parts) == 2:  # every bond has one end on either sublattice
            owners = range(1, 2)
        elif self.lattice.basis == 1:
            slots = [slot for slot in slots if self.lattice.leads_away(slot)]
        else:
            times = 2
        around = {own: self.neighbours(parts, own) for own in owners}
        return [(parts[own], around[own][slot]) for own in owners for slot in slots], times


def _sites(lattice: Lattice, members: list[Indices]) -> Sites:
    neighbours, tables = lattice.neighbours()[0], []
    for own, sites in enumerate(members):
        sources = np.concatenate(_sources(members, own))
        row = np.zeros(lattice.sites, U)
        row[sources] = np.arange(len(sources))
        tables.append(row[neighbours[:, sites]])
    return Sites(tuple(sites.astype(U) for sites in members), tuple(tables), lattice)


@lru_cache(maxsize=8)
def sublattices(lattice: Lattice) -> Sites:
    colours = colouring(lattice)
    return _sites(lattice, [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)])


@lru_cache(maxsize=8)
def whole(lattice: Lattice) -> Sites:
    return _sites(lattice, [np.arange(lattice.sites)])


@lru_cache(maxsize=8)
def bond_tables(lattice: Lattice) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Both (slots, sites): the number of each bond, and the flat place in such a table of its other end."""
    numbers = lattice.neighbours()[1]
    ends = np.argsort(numbers, axis=None).reshape(-1, 2)
    opposite = np.empty(numbers.size, U)
    opposite[ends] = ends[:, ::-1]
    return numbers.astype(U), opposite.reshape(numbers.shape)
