"""The sweep that Ising and Potts kernels share. The state is one array (sites, ...) for each sublattice."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.lattice import Sublattice
from jaxmc.rng import Stream, U
from jaxmc.updates.kernel import Kernel, Tallies, pytree, static

COUNTED_SITES = 64  # all sites are alike in equilibrium, so the acceptance is counted on this many only

Spins = tuple[Array, ...]


def take(array: Array, rows: Array) -> Array:
    return array.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def acceptance_probability(log_ratio: Any, barker: bool) -> Any:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-log_ratio)) if barker else np.exp(np.minimum(log_ratio, 0))


@pytree
class Checkerboard(Kernel):
    tables: tuple[Sublattice, ...]
    shape: tuple[int, ...] = static()
    hits: int = static()

    @abstractmethod
    def attempt(self, spins: Array, neighbours: Sequence[Array], site: Array, stream: Stream) -> Array:
        """One attempt on every spin of a sublattice. `site`, (sites, 1), addresses their random words."""

    @abstractmethod
    def count_changes(self, before: Array, after: Array) -> Array:
        """For each chain, the number of these spins that differ."""

    def split(self, rows: Array) -> Spins:
        return tuple(take(rows, table.sites) for table in self.tables)

    def join(self, state: Spins) -> Array:
        sites = jnp.concatenate([table.sites for table in self.tables])
        rows = jnp.concatenate(state)
        return jnp.zeros_like(rows).at[sites].set(rows, unique_indices=True)

    def neighbours(self, state: Sequence[Array], colour: int) -> list[Array]:
        others = jnp.concatenate([*state[:colour], *state[colour + 1 :]])
        return [take(others, rows) for rows in jnp.unstack(self.tables[colour].neighbours)]

    def bonds(self, state: Spins, directions: Sequence[int]) -> list[tuple[Array, Array]]:
        """The spins at the two ends of every bond in these directions, each bond once."""
        if len(state) == 2:  # every bond has one end on either sublattice
            around = self.neighbours(state, 1)
            return [(state[1], around[d + back]) for d in directions for back in (0, len(around) // 2)]
        return [(spins, self.neighbours(state, colour)[d]) for colour, spins in enumerate(state) for d in directions]

    def _visit(self, state: Sequence[Array], colour: int, offset: int, stream: Stream) -> tuple[Array, Array]:
        """A sublattice before and after its last hit."""
        spins, neighbours = state[colour], self.neighbours(state, colour)

        def hit(number: Any, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            site = lax.iota(U, len(spins))[:, None] + (U(offset) + jnp.asarray(number).astype(U) * U(len(spins)))
            return pair[1], self.attempt(pair[1], neighbours, site, stream)

        pair: tuple[Array, Array] = (
            hit(0, (spins, spins)) if self.hits == 1 else lax.fori_loop(0, self.hits, hit, (spins, spins))
        )
        return pair

    def advance(self, state: Spins, stream: Stream) -> tuple[Spins, Tallies]:
        swept, offset = list(state), 0
        for colour, spins in enumerate(state):
            before, swept[colour] = self._visit(swept, colour, offset, stream)
            offset += self.hits * len(spins)
        counted = min(1 << (len(before).bit_length() - 1), COUNTED_SITES)  # a power of two divides exactly
        changes = self.count_changes(before[:counted], swept[-1][:counted])
        return tuple(swept), {"acceptance": changes.astype(np.float32) / counted}
