"""What all lattice kernels share: how a tile's spins are held in arrays (sites, chains), and how they are counted.

A set bit or a 1 is a spin down. The state is always words, because on a CPU XLA does not vectorise a gather of bytes.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxmc.compiling import on_cpu
from jaxmc.counting import count_byte_values, count_differing, count_values, take, total
from jaxmc.geometry.graph import NO_BOND, Graph, Indices
from jaxmc.geometry.lattice import Lattice
from jaxmc.kernels.base import Kernel, Tallies
from jaxmc.kernels.lattice import bits
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.ising import Ising
from jaxmc.models.lattice.ising_bonds import Bonds
from jaxmc.rng import U
from jaxmc.tracing import pytree, static

Parts = tuple[Array, ...]
Shifts = tuple[tuple[int, ...], ...]  # for each slot, the distances from a row to that of its neighbour, cyclically

MOST_SHIFTS = 4  # in one slot; with more, a gather is faster


def _sources(parts: Sequence[Any], own: int) -> list[Any]:
    """The parts in which the neighbours of this one lie."""
    return [*parts[:own], *parts[own + 1 :]] or [parts[own]]


def _shifts(table: NDArray[np.uint32], rows: int) -> Shifts:
    """Find the shifts of a (slots, n) table of neighbours among so many rows. If they are many, return none."""
    distances = (table - np.arange(table.shape[1])) % rows
    shifts = [np.flatnonzero(np.bincount(slot)) for slot in distances]
    regular = table.shape[1] <= rows and max(map(len, shifts)) <= MOST_SHIFTS
    return tuple(tuple(slot.tolist()) for slot in shifts) if regular else ()


def _shifted(column: Array, table: Array, shifts: Shifts) -> list[Array]:
    """Take the rows that each slot of the table names from a (rows, 1) column, by choosing among shifted copies.

    A CPU gathers single words slowly, and reads these copies in order.
    """
    twice, site = lax.optimization_barrier(jnp.concatenate([column[:, 0]] * 2)), lax.iota(U, table.shape[1])
    taken = []
    for rows, own in zip(jnp.unstack(table), shifts, strict=True):
        distance = jnp.where(rows < site, rows + U(len(column)), rows) - site
        chosen = twice[own[0] :][: len(site)]
        for shift in own[1:]:
            chosen = jnp.where(distance == shift, twice[shift:][: len(site)], chosen)
        taken.append(chosen[:, None])
    return taken


@pytree
class Sites:
    """A lattice cut into parts: its sublattices, or one part with all sites in order."""

    members: tuple[Any, ...]  # for each part (n,): the places of its sites in the flat lattice
    tables: tuple[Any, ...]  # for each part (slots, n): its neighbours, as rows of its joined sources
    lattice: Lattice = static()
    shifts: tuple[Shifts, ...] = static()  # for each part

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
        if sources.shape[1:] == (1,) and self.shifts[own] and on_cpu():
            return _shifted(sources, self.tables[own], self.shifts[own])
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
    neighbours, tables, shifts = lattice.graph._adjacency.neighbours, [], []
    for own, sites in enumerate(members):
        sources = np.concatenate(_sources(members, own))
        row = np.zeros(lattice.sites, U)
        row[sources] = np.arange(len(sources))
        tables.append(row[neighbours[:, sites]])
        shifts.append(_shifts(tables[-1], len(sources)))
    return Sites(tuple(sites.astype(U) for sites in members), tuple(tables), lattice, tuple(shifts))


@lru_cache(maxsize=8)
def sublattices(lattice: Lattice) -> Sites:
    colours = lattice.graph._colouring
    return _sites(lattice, [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)])


@lru_cache(maxsize=8)
def whole(lattice: Lattice) -> Sites:
    return _sites(lattice, [np.arange(lattice.sites)])


@lru_cache(maxsize=8)
def bond_tables(graph: Graph) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Both (slots, sites): the number of each bond, and the flat place in such a table of its other end.

    An empty slot has the number 0, and is its own other end.
    """
    numbers = graph._adjacency.bonds
    ends = np.argsort(numbers, axis=None)[np.count_nonzero(numbers == NO_BOND) :].reshape(-1, 2)
    opposite = np.arange(numbers.size, dtype=U)
    opposite[ends] = ends[:, ::-1]
    return np.maximum(numbers, 0).astype(U), opposite.reshape(numbers.shape)


@pytree
class Spins:
    q: int = static()
    ising: Bonds | None = static()
    lanes: int = static()  # chains in a word: 1, 4 with a byte for each, or 32 with a bit

    @classmethod
    def of(cls, model: LatticeModel, lanes: int = 1) -> "Spins":
        return cls(len(model._values), model._bonds if isinstance(model, Ising) else None, lanes)

    def packed(self, rows: Array) -> Array:
        """Pack (n, chains) colours into (n, words)."""
        return rows.astype(U) if self.lanes == 1 else bits.pack_bits(rows, self.lanes)

    def differing(self, pairs: Sequence[tuple[Array, Array]]) -> Array:
        return count_differing(pairs, self.lanes)


@pytree
class SpinKernel(Kernel):
    spins: Spins
    sites: Sites

    @property
    def lanes(self) -> int:
        return self.spins.lanes

    @property
    def spin_bits(self) -> int:
        return 32 // self.spins.lanes

    def pack(self, configurations: Array) -> Parts:
        rows = configurations.reshape(len(configurations), -1).T
        return self.sites.split(self.spins.packed(rows < 0 if self.spins.ising else rows))

    def rows(self, state: Parts) -> Array:
        rows = self.sites.join(state)
        return bits.unpack_bits(rows, 4) if self.spins.lanes == 4 else rows

    def unpack(self, state: Parts) -> Array:
        rows = self.rows(state)
        rows = bits.unpack_bits(rows) if self.spins.ising and self.spins.lanes == 32 else rows
        plain = 1 - 2 * rows.astype(np.int8) if self.spins.ising else rows.astype(np.int16)
        return plain.T.reshape(-1, *self.sites.lattice.shape)

    def select(self, chosen: Array, state: Parts, other: Parts) -> Parts:
        mask = self.spins.packed(chosen[None]) * (bits.ALL >> U(32 - 32 // self.spins.lanes))
        return tuple(own ^ (mask & (own ^ theirs)) for own, theirs in zip(state, other, strict=True))

    def gathered(self, state: Parts, sources: Array) -> Parts:
        return tuple(bits.gathered(part, sources, self.spins.lanes) for part in state)

    def ground_state(self) -> Parts | None:
        """The ground state of an antiferromagnet, each part as (sites, 1). Any other model has None."""
        if not (self.spins.ising and self.spins.ising.staggered):
            return None
        return self.sites.split(self.spins.ising.ground_rows(self.spins.lanes == 32))

    def _unlike(self, state: Parts, directions: Sequence[int]) -> Array:
        pairs, times = self.sites.bonds(state, directions)
        count = self.spins.differing(pairs)
        return count if times == 1 else count // U(times)

    def tally(self, state: Parts) -> Tallies:
        ising, lattice = self.spins.ising, self.sites.lattice
        if ising is None:
            like = U(lattice.bond_count(tuple(lattice.directions))) - self._unlike(state, lattice.directions)
            count = count_byte_values if self.spins.lanes == 4 else count_values
            return {"like": like, "colours": total(count(part, self.spins.q) for part in state)}
        down = self.spins.differing([(part, jnp.zeros_like(part)) for part in state])
        tallies = {"unlike": [self._unlike(state, group) for group in ising.groups], "down": down}
        if ground := self.ground_state():
            tallies["against"] = self.spins.differing(list(zip(state, ground, strict=True)))
        return tallies
